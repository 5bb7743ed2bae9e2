site_name: aamd
site_description: Fast convex models with a proof of accuracy
site_dir: build/site
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
hooks: [scripts/site.py]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
extra_css: [site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warnings: false }
            extensions: [scripts/docstrings.py]
            inherited_members: true
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            heading_level: 3
nav:
  - Home: index.md
  - Models:
      - solving.md
      - tables.md
      - formulas.md
      - families.md
      - paths.md
      - inference.md
      - after-the-fit.md
      - worked-analyses.md
      - many-models.md
      - absorbed-effects.md
      - mixed-models.md
      - smooth-terms.md
      - from-r-and-statsmodels.md
      - estimators.md
      - dask.md
  - Other uses:
      - minimize.md
      - mirror-maps.md
      - scipy-progress-plots.md
      - cpp.md
  - Evidence:
      - method.md
      - paper.md
      - benchmarks.md
      - minimize-benchmarks.md
      - limits.md
  - reference.md
  - development.md
  - CHANGELOG.md
