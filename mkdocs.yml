site_name: sweepcube
use_directory_urls: false # so that the pages open from a folder
exclude_docs: "*.py*"
hooks: [docs/site_pages.py]

theme:
  name: readthedocs
  highlightjs: false # it would come from the network

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [engine]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

validation: { omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn }

nav:
  - index.md
  - Learn: [tutorial.md, counts-to-policy.md, recipes.md, coming-from.md]
  - Models:
      - model-file.md
      - arrays.md
      - series.md
      - events.md
      - python-functions.md
      - sbml.md
      - fractal-fractional.md
      - models.md
  - Sweeps:
      - study-file.md
      - solvers.md
      - solver-details.md
      - collocation.md
      - cube.md
      - clusters.md
      - other-simulators.md
      - black-boxes.md
  - Analysis: [methods.md, chaos.md, queries.md, epidemics.md, fitting.md, posterior.md, plots.md]
  - Reference: [command-line.md, python.md, reference.md, warnings.md, limits.md, performance.md, upgrading.md]
  - Development: [architecture.md, contributing.md]
