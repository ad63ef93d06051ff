// Each formula arrives as \(...\) in a span, or \[...\] in a div.
for (const element of document.querySelectorAll(".arithmatex")) {
  const options = { displayMode: element.tagName === "DIV", throwOnError: false };
  katex.render(element.textContent.trim().slice(2, -2), element, options);
}
