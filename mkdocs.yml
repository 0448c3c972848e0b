site_name: gr-cpscm
site_dir: build/site
use_directory_urls: false  # so that the built manual opens from disk
theme:
  name: readthedocs
  highlightjs: false  # it would load from another site

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            merge_init_into_class: true
            docstring_options:
              warnings: false  # a class's docstring describes the arguments of its constructor

# A new page goes here, in docs/index.md and in README.md.
nav:
  - Home: index.md
  - Tutorial:
      - Getting started: getting-started.md
  - How-to:
      - Install: how-to/install.md
      - Simulator: how-to/simulator.md
      - Dashboard: how-to/dashboard.md
      - Recordings: how-to/recordings.md
      - Hardware: how-to/hardware.md
      - Two radios to a ping: how-to/ping.md
      - Other radios: how-to/other-radios.md
      - Virtual USRP: how-to/virtual-usrp.md
      - Studies: how-to/studies.md
      - Sizing: how-to/sizing.md
  - Reference:
      - Python: python.md
      - Cell file: reference/cell-file.md
      - Blocks: reference/blocks.md
      - Command line: reference/command-line.md
      - Control plane: reference/control-plane.md
      - Air format: reference/air-format.md
      - Control on the air: reference/air-control.md
      - Downlink format: reference/downlink-format.md
      - Performance: reference/performance.md
  - Explanation:
      - Concepts: concepts.md
      - Algorithms: explanation/algorithms.md
      - Live cell: explanation/live-cell.md
  - Project:
      - Contributing: contributing.md
