site_name: codegen
strict: true
use_directory_urls: false
exclude_docs: "*.py\n__pycache__/"
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Introduction: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Control problems: control.md
  - Eigenvalues: eigenvalues.md
  - Derivatives: derivatives.md
  - Specs: spec.md
  - Method:
      - method/index.md
      - method/operators.md
      - method/papers-scheme.md
      - method/centred.md
      - method/quasilinear.md
      - method/boundaries.md
      - method/time.md
      - method/solvers.md
      - method/estimates.md
  - Checks: checks.md
  - The paper: paper.md
  - The command: command.md
  - Python: python.md
  - API: api.md
  - Files: files.md
  - MPI: mpi.md
  - Benchmarks: benchmarks.md
  - Architecture: architecture.md
  - Glossary: glossary.md
  - Bibliography: bibliography.md

theme:
  name: material
  font: false # the site fetches nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight]
extra_css: [style.css]
hooks: [docs/formulas.py]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true # the options of solve are put into its docstring on import
            heading_level: 3
            members: false
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature: false
            show_source: false
            docstring_section_style: list
