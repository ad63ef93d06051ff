// No table hides a column without a sign.
for (const table of document.querySelectorAll("main table")) {
  const box = Object.assign(document.createElement("div"), { className: "table-box" });
  box.innerHTML = '<p class="more">Scroll sideways for more columns ↔</p><div tabindex="0"></div>';
  table.replaceWith(box);
  const frame = box.lastChild;
  frame.append(table);
  const mark = () => box.classList.toggle("wide", frame.scrollWidth > frame.clientWidth + 1);
  const observer = new ResizeObserver(() => requestAnimationFrame(mark));
  [box, table].forEach((element) => observer.observe(element));

  if (table.closest(".cell-output") && /[✓✗?]\s/.test(table.textContent) && table.tHead) {
    table.classList.add("verdicts");
    const columns = table.tHead.rows[0].cells;
    for (const cell of table.querySelectorAll("td")) cell.dataset.column = columns[cell.cellIndex].textContent;
  }
}

// A tap or Enter shows a figure at a size at which its text can be read, whatever the screen.
for (const figure of document.querySelectorAll("main img")) {
  figure.tabIndex = 0;
  figure.onkeydown = (event) => event.key === "Enter" && (event.preventDefault(), figure.click());
  figure.onclick = () => {
    const dialog = Object.assign(document.createElement("dialog"), { className: "enlarged" });
    dialog.innerHTML = '<button class="btn btn-secondary">Close</button>';
    const width = Math.max(0.7 * figure.naturalWidth, 1.3 * figure.width);
    dialog.append(Object.assign(new Image(width), { src: figure.src, alt: figure.alt }));
    dialog.onclick = dialog.onclose = () => dialog.remove();
    document.body.append(dialog);
    dialog.showModal();
  };
}

// A phone has no margin for the page's contents, so they are folded in above the text.
for (const list of document.querySelectorAll("#TOC > ul")) {
  const contents = Object.assign(document.createElement("details"), { className: "contents" });
  contents.innerHTML = "<summary>On this page</summary>";
  contents.append(list.cloneNode(true));
  for (const element of contents.querySelectorAll("ul, a")) {
    ["id", "class", "data-scroll-target"].forEach((name) => element.removeAttribute(name));
  }
  document.querySelector("#title-block-header").after(contents);
}
