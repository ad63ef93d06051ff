project:
  output-dir: _docs

website:
  title: "uicp"
  site-url: "/"
  description: "Conformal prediction with corrupted labels"
  repo-branch: main
  repo-url: ""

format-links:
  - html
  - format: commonmark
    text: Markdown
