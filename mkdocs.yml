# Read by Zensical, which `make docs` runs.
site_name: saea-orchestrator
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
nav:
  - Start here: index.md
  - Install: install.md
  - Tutorials:
      - tutorials/python-function.md
      - tutorials/solver.md
      - tutorials/corners.md
      - tutorials/load-cases.md
      - tutorials/coarse-mesh.md
      - tutorials/calibration.md
  - How to:
      - how-to/save-calls.md
      - how-to/noise.md
      - how-to/solvers.md
      - how-to/resume.md
      - how-to/python.md
      - how-to/ask-tell.md
      - how-to/other-tools.md
      - how-to/excel.md
      - how-to/dakota-pymoo.md
      - how-to/clusters.md
      - how-to/queues.md
      - how-to/own-algorithm.md
      - how-to/bench.md
  - troubleshooting.md
  - glossary.md
  - Reference:
      - reference/study.md
      - reference/study-keys.md
      - reference/evaluators.md
      - reference/cli.md
      - reference/python.md
      - reference/monitoring.md
      - reference/algorithms.md
      - reference/problems.md
  - Explanation:
      - explanation/architecture.md
      - explanation/auto.md
      - explanation/auto-multi.md
      - explanation/structure.md
      - explanation/noise.md
      - explanation/gaussian-process.md
      - explanation/reliability.md
      - explanation/benchmarks.md
      - explanation/solver-examples.md
      - The five papers:
          - explanation/papers/adaptive-constraints.md
          - explanation/papers/adsapso.md
          - explanation/papers/cdnnea.md
          - explanation/papers/maoea-egng.md
          - explanation/papers/smaofa.md
  - contributing.md
