site_name: jaxflow
site_description: Flow-equation diagonalization of disordered spin and fermion models, and matrices, in JAX
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
hooks: [docs/reference.py]
exclude_docs: |
  *.py
  __pycache__/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            extensions: [docs/reference.py:FilledDocstrings]
            show_bases: false
            heading_level: 2
            merge_init_into_class: true
            inherited_members: false
            docstring_options: { warnings: false }
validation:
  anchors: warn
nav:
  - Begin:
      - index.md
      - tutorial.md
  - State a model:
      - models.md
      - conventions.md
      - input.md
      - conversions.md
  - The jobs:
      - observables.md
      - dynamics.md
      - drives.md
      - circuits.md
      - qudits.md
      - effective.md
  - Trust a number:
      - errors.md
      - methods.md
      - derivation.md
  - Run at scale:
      - gradients.md
      - sweeps.md
      - files.md
      - performance.md
  - Look up:
      - reference.md
      - matrices.md
      - paper.md
      - architecture.md
