# The manual, which `make docs` builds. tools/manual_hooks.py adds the home page and the reference.
site_name: trafficengine
site_dir: build/manual
use_directory_urls: false  # so that the pages open from a folder, with no server
hooks: [tools/manual_hooks.py]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - Build a scenario:
          - your-city.md
          - importing.md
          - sumo.md
          - schemes.md
          - routes.md
          - signals.md
          - calibration.md
          - counts.md
      - Read the results:
          - results.md
          - tables.md
          - pictures.md
          - air.md
          - uncertainty.md
          - sweeps.md
      - Optimise and control:
          - gradients.md
          - feedback.md
          - learning.md
          - assignment.md
      - Extend it:
          - plugins.md
          - architecture.md
  - The model:
      - model.md
      - step-error.md
      - trust.md
      - limits.md
      - performance.md
      - gallery.md
  - Reference:
      - reference/commands.md
      - network-format.md
      - reference/trafficengine.md
      - reference/trafficengine.plugin.md
      - reference/trafficengine.testing.md
      - reference/trafficengine.gym.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: { primary: blue grey }
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [engine]
          options:
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            line_length: 90
