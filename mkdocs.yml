site_name: implicitq_jax
theme:
  name: material
  font: false
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_bases: false
            show_root_full_path: false
            merge_init_into_class: true
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - when.md
  - Guide:
      - rules.md
      - refinement.md
      - propagation.md
      - solvers.md
      - store.md
      - reuse.md
      - stochastic.md
      - hard-models.md
      - slurm.md
      - distribution.md
      - reliability.md
      - design.md
      - circuit.md
      - inputs.md
      - samplers.md
      - jax.md
      - gradients.md
      - scale.md
      - plots.md
      - command-line.md
  - Evidence:
      - performance.md
      - paper.md
      - airfoil.md
  - method.md
  - api.md
  - contributing.md
