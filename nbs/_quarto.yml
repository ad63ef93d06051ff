# nbdev-docs renders a copy of this folder, after the processors that pyproject.toml names.
project:
  type: website
  pre-render: python -m tools.before
  post-render: python -m tools.after
  resources: [assets/*.js]

website:
  page-navigation: true
  bread-crumbs: false
  search: {type: overlay, limit: 30}
  navbar:
    collapse-below: lg
    left:
      - {text: Start here, href: index.ipynb}
      - {text: Guides, href: guides/which_method.ipynb}
      - {text: Case studies, href: studies/actg175.ipynb}
      - {text: The methods, href: api/methods/naive.ipynb}
      - {text: The replication, href: experiments/00_overview.ipynb}
      - {text: Reference, href: api/index.qmd}
      - {text: Internals, href: contributing.qmd}

from: markdown+gfm_auto_identifiers+lists_without_preceding_blankline-citations-subscript-superscript
filters: [assets/links.lua, assets/readme.lua]

format:
  html:
    theme:
      light: [default, assets/light.scss, assets/site.scss]
      dark: [default, assets/dark.scss, assets/site.scss]
    respect-user-color-scheme: true
    highlight-style: a11y
    grid: {sidebar-width: 210px, body-width: 900px, margin-width: 190px, gutter-width: 1.2rem}
    toc: true
    toc-depth: 3
    toc-expand: true
    code-copy: true
    html-table-processing: none
    tbl-colwidths: false
    html-math-method: {method: katex, url: /assets/katex/}
    include-after-body:
      text: <script src="/assets/site.js"></script><script src="/assets/search.js"></script>

metadata-files: [nbdev.yml, sidebar.yml]
