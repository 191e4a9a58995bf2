# `make docs` gathers the pages into docs_dir, and adds those of the API.
site_name: recon
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
not_in_nav: /checkpoints/*.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_toc_entry: false
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            filters: ["!^_", "^__call__$"]
            docstring_options: {warn_missing_types: false}

nav:
  - Home: README.md
  - Concepts: docs/concepts.md
  - Gallery: docs/gallery.md
  - Tutorials: docs/tutorials.md
  - Glossary: docs/glossary.md
  - Restoring:
      - docs/restoring.md
      - docs/files.md
      - docs/faults.md
      - docs/uncertainty.md
      - docs/microscopy.md
      - docs/scanners.md
  - Research:
      - docs/methods.md
      - docs/papers.md
      - docs/training.md
      - docs/clusters.md
      - docs/extending.md
  - Results:
      - docs/results.md
      - docs/results/real.md
      - docs/results/simulated.md
      - docs/results/deq.md
      - docs/results/papers.md
      - docs/results/uncertainty.md
      - docs/results/speed.md
  - Configs:
      - docs/config.md
      - docs/keys.md
  - API:
      - api/recon.md
      - api/methods.md
      - api/steps.md
      - api/priors.md
      - api/networks.md
      - api/physics.md
      - api/solvers.md
      - api/bayes.md
      - api/losses.md
      - api/training.md
      - api/evaluation.md
      - api/files.md
  - Developing:
      - CONTRIBUTING.md
      - docs/architecture.md
