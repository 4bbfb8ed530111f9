# `python3 run.py docs` builds the site. Neither the build nor the pages use the network.
site_name: stvol
site_description: Volatility models on JAX, for one series or thousands

nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - data.md
      - screen.md
      - analyze.md
      - fitting.md
      - models.md
      - tests.md
      - forecasting.md
      - panels.md
      - backtesting.md
      - realized.md
      - simulation.md
      - theory.md
      - reports.md
      - saving.md
      - scaling.md
      - Write your own model: extending.md
      - migrating.md
  - Reference:
      - reference/index.md
      - reference/data.md
      - reference/analysis.md
      - reference/fitting.md
      - reference/models.md
      - reference/tests.md
      - reference/forecasting.md
      - reference/backtesting.md
      - reference/simulation.md
      - reference/theory.md
      - reference/reports.md
      - reference/saving.md
      - reference/extending.md
      - reference/errors.md
      - reference/commands.md
      - reference/formats.md
  - Background:
      - validation.md
      - performance.md
      - papers.md
      - Architecture: architecture.md
      - The solver and the kernels: solver.md
      - Contributing: contributing.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# Material gets fixes until May 2027. Its successor, Zensical, builds from this file too.
theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.tabs]

extra_css: [assets/manual.css]
extra:
  generator: false
  # Without a file of this name, the offline plugin would fetch one from another host.
  polyfills: [assets/iframe-worker.js]

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - scripts.manual.equations:Equations
  - scripts.manual.commands:Commands

plugins:
  - search:
      # Splitting at dots lets "fit_many" find "stvol.fit_many".
      separator: '[\s\-,:()\[\]="/]+|\.(?!\d)'
  - offline
  - autorefs:
      link_titles: false
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts.manual.reference]
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              warn_missing_types: false
              warn_unknown_params: false  # tests/test_docstrings.py checks them
            line_length: 88
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_labels: false
            show_root_heading: true
            show_source: false
