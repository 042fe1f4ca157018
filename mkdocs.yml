site_name: grbsearch
theme: readthedocs
nav:
  - index.md
  - Manual:
      - install.md
      - tutorial.md
      - campaign.md
      - data.md
      - own-data.md
      - outputs.md
      - cluster.md
      - python.md
      - api.md
  - Method:
      - method/index.md
      - method/blind-search.md
      - method/fitting.md
      - method/followup.md
      - method/population.md
      - method/simulation.md
  - Validation:
      - validation/index.md
      - validation/search.md
      - validation/limits.md
      - validation/grb950830.md
      - validation/fits.md
      - validation/performance.md
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            filters: ["!^_"]
