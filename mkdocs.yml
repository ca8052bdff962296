site_name: mcp-clearing
site_description: Clear the European day-ahead electricity market as a mixed complementarity problem
use_directory_urls: false # So that the built site also opens from disk.

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Prepare a case:
      - files.md
      - importing.md
  - Clear and analyse:
      - commands.md
      - python.md
      - results.md
      - studies.md
  - Understand the method:
      - rules.md
      - approaches.md
      - equations.md
      - glossary.md
  - Check the evidence:
      - benchmarks.md
      - reproduction.md
  - Build on it:
      - pyomo.md
      - extending.md
      - contributing.md
      - targets.md
  - releases.md

exclude_docs: |
  *.py
  *.pyc
  *.toml

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The theme's own fonts would be fetched from the network.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

extra_css:
  - manual.css

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - docs/site_hook.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

watch:
  - README.md
  - CONTRIBUTING.md
  - mcp_clearing
