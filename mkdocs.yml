site_name: hyptest
site_description: Hypothesis tests for applied economists
use_directory_urls: false  # so that the pages also open from a folder

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Contents: index.md
  - tutorial.md
  - How to:
      - Pre-trends: how-to/pre-trends.md
      - Equivalence (TOST): how-to/equivalence.md
      - U-shape (Lind and Mehlum): how-to/u-shape.md
      - Monotonicity (Patton and Timmermann): how-to/monotonicity.md
      - Chow and suest: how-to/chow.md
      - Concavity: how-to/concavity.md
      - Parallel trends that may fail: how-to/parallel-trends.md
      - An instrument with a direct effect: how-to/direct-effect.md
      - Between estimated bounds: how-to/between-bounds.md
      - bounds.md
      - instruments.md
      - small-samples.md
      - Hausman and Durbin-Watson: specification.md
      - many-restrictions.md
      - margins.md
      - derived.md
      - tables.md
      - figures.md
      - wording.md
      - translation.md
      - upgrading.md
  - Explanation:
      - inequalities.md
      - nonlinear.md
      - which-test.md
      - power.md
      - bootstrap.md
      - Calibration:
          - calibration.md
          - calibration-grid.md
          - calibration-cases.md
          - power-calibration.md
      - performance.md
      - architecture.md
  - Reference:
      - api.md
      - reference.md
      - language.md
      - data.md
      - models.md
      - panels.md
      - likelihood.md
      - other-libraries.md
      - what-works.md
      - formulas.md
      - distributions.md
      - templates.md
      - limits.md

exclude_docs: |
  *.py
  __pycache__/
not_in_nav: |
  /examples/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/site_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true

extra_javascript:
  - https://unpkg.com/mathjax@3/es5/tex-mml-chtml.js
