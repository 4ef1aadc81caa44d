# Zensical reads this file. Build the site with `python docs/make_site.py`, which fills docs_dir.
site_name: hyptest
site_description: Hypothesis tests for applied economists
docs_dir: build/manual
use_directory_urls: false  # so that the pages also open from a folder

theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [site.css]

nav:
  - Contents: index.md
  - Start:
      - tutorial.md
      - reading.md
      - which-test.md
      - translation.md
  - Guides:
      - hypotheses.md
      - inequalities.md
      - nonlinear.md
      - power.md
      - small-samples.md
      - Bounds:
          - bounds.md
          - how-to/parallel-trends.md
          - how-to/direct-effect.md
          - how-to/between-bounds.md
      - tables.md
      - recipes.md
      - papers.md
  - Reference:
      - language.md
      - data.md
      - models.md
      - other-libraries.md
      - reference.md
      - templates.md
      - formulas.md
      - accuracy.md
      - upgrading.md
      - architecture.md

validation:
  invalid_links: true
  invalid_link_anchors: true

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
