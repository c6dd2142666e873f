# The manual as a site: `nox -s docs`.
site_name: ckmap
site_dir: build/manual
use_directory_urls: false  # so that it opens from the disk
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/generated_pages.py]

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            allow_inspection: false  # the sources are read, so nothing has to be compiled
            docstring_options: {warnings: false}  # keywords of a TypedDict are not in the signature
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_source: false

nav:
  - index.md
  - Using ckmap:
      - tutorial.md
      - api.md
      - your-data.md
      - arrays.md
      - radios.md
      - grids.md
      - positions.md
      - sionna.md
      - scale.md
      - embedding.md
      - upgrading.md
  - Methods and results:
      - builder.md
      - default-methods.md
      - performance.md
      - paper-methods.md
      - reproduce.md
      - baselines.md
      - simulator.md
      - kernels.md
  - Reference:
      - command-line.md
      - file-formats.md
      - ckmap: reference/ckmap.md
      - ckmap.io: reference/ckmap.io.md
      - ckmap.simulation: reference/ckmap.simulation.md
      - ckmap.baselines: reference/ckmap.baselines.md
      - ckmap.experiments: reference/ckmap.experiments.md
      - ckmap.kernels: reference/ckmap.kernels.md
      - ckmap.sionna: reference/ckmap.sionna.md
  - development.md
