# Built by `python -m tools.docs`, which writes the pages and expands the patterns in `nav`.
site_name: uicp
site_description: Conformal prediction when training labels are missing or noisy.
docs_dir: _proc
site_dir: _docs
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# A pattern takes, in alphabetical order, the pages that no other line names. Pages of private
# modules go to "Internals" by themselves. A page that is left over fails the build.
nav:
  - Start here:
      - index
      - guides/primer
      - guides/quick_start
      - guides/your_data
      - guides/which_method
  - Case studies:
      - studies/actg175
      - studies/wilms
      - studies/politeness
      - studies/obesity
      - studies/star
  - How-to guides:
      - Asking more of an interval:
          - guides/cross_fitting
          - guides/lost_labels
          - guides/groups_and_classes
          - guides/bounds
          - guides/survey_weights
          - guides/hidden_causes
          - guides/effects
      - Everyday use:
          - guides/slips
          - guides/your_models
          - guides/from_mapie
          - guides/saving
          - guides/cluster
          - guides/colab
          - guides/*
      - Without Python:
          - guides/command_line
          - guides/files
  - The methods:
      - Chapters:
          - api/methods/naive
          - api/methods/weighted
          - api/methods/privileged
          - api/methods/naive_imputation
          - api/methods/uncertain_imputation
          - api/methods/triply_robust
          - api/methods/doubly_robust
          - guides/noisy_labels
          - guides/population
      - How they compare:
          - guides/comparison
          - guides/benchmark
          - guides/hard_tables
          - guides/diagnostic_rates
          - guides/performance
      - Building blocks:
          - api/scores
          - api/thresholds
          - api/residuals
          - api/robustness
          - api/methods/base
          - api/methods/*
  - The replication:
      - experiments/*
  - Reference:
      - api/index
      - Estimators:
          - api/regression
          - api/classification
          - api/causal
          - api/filling
          - api/population
          - api/exceptions
      - Diagnostics:
          - api/diagnostics/report
          - api/diagnostics/*
          - api/metrics
          - api/plotting
      - Models:
          - api/models/ensemble
          - api/models/location_scale
          - api/models/trees
          - api/models/propensity
          - api/models/class_blend
          - api/models/classes
          - api/models/networks
          - api/models/*
      - Data sets:
          - api/datasets/base
          - api/datasets/synthetic
          - api/datasets/corruption
          - api/datasets/*
      - Running experiments:
          - api/experiments/catalogue
          - api/experiments/protocol
          - api/experiments/training
          - api/experiments/runner
          - api/experiments/*
      - api/cli/main
      - Internals:
          - contributing

theme:
  name: material
  font: false
  palette: {primary: blue grey, accent: deep orange}
  icon: {logo: material/arrow-expand-horizontal}
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
plugins:
  - search: {separator: '[\s\-.,:=()\[\]"]+'}
  - offline
markdown_extensions:
  - attr_list
  - md_in_html
  - sane_lists
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.details
  - pymdownx.highlight
  - pymdownx.superfences
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/katex/katex.min.css, assets/site.css]
extra_javascript: [assets/katex/katex.min.js, assets/maths.js]
