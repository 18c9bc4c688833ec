site_name: emgvision
site_dir: build/site
strict: true
use_directory_urls: false
hooks: [tools/site_files.py]
watch: [README.md, CHANGELOG.md]
theme:
  name: material
  font: false  # they would come from Google
  palette: {primary: blue grey}
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
plugins: [search]
extra_css: [docs/site.css]
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: README.md
  - Tutorials:
      - docs/tutorials/first-sitting.md
      - docs/tutorials/detector.md
      - docs/tutorials/assisted-joint.md
  - How-to:
      - docs/how-to/sitting.md
      - docs/how-to/recordings.md
      - docs/how-to/inertial.md
      - docs/how-to/labelling.md
      - docs/how-to/calibration.md
      - docs/how-to/training.md
      - docs/how-to/live.md
      - docs/how-to/joints.md
      - docs/how-to/export.md
      - docs/how-to/boards.md
      - docs/how-to/python.md
      - docs/how-to/studies.md
      - docs/how-to/comparison.md
  - Explanations:
      - docs/explanations/method.md
      - docs/explanations/accuracy.md
      - docs/explanations/speed.md
  - Reference:
      - docs/reference/commands.md
      - docs/reference/conventions.md
      - docs/reference/python.md
      - docs/reference/glossary.md
      - Shipped weights:
          - weights/armband/README.md
          - weights/forearm/README.md
          - weights/simulated/README.md
          - weights/decider/README.md
          - weights/start/README.md
      - Public data:
          - datasets/biopatrec.md
          - datasets/kanoga.md
          - datasets/myo-readings.md
          - datasets/ninapro-db2.md
  - Changelog: CHANGELOG.md
  - Development: docs/development.md
