site_name: mps-ld
theme: readthedocs
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Scans and the transition: scans.md
  - Cloning: cloning.md
  - Solving: solving.md
  - Spectra: spectra.md
  - Models and conventions: models.md
  - Your own model: own-models.md
  - The infinite chain: infinite.md
  - Driven chains: driven.md
  - Relaxation: relaxation.md
  - Histories: histories.md
  - Accuracy: accuracy.md
  - Performance: performance.md
  - The paper and theory: paper.md
  - Files: files.md
  - Methods: methods.md
  - Architecture: architecture.md
  - API reference: api.md
