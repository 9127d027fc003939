site_name: milac-unfold
site_description: Energy-efficient MiLAC beamforming, by classical solvers and their deep unfolding
copyright: Code under the MIT licence. The bundled scenario is © OpenStreetMap contributors, ODbL.
strict: true
use_directory_urls: false  # so that site/index.html opens without a server

validation:
  nav: {omitted_files: warn, not_found: warn, absolute_links: warn}
  links: {not_found: warn, anchors: warn, absolute_links: warn, unrecognized_links: warn}

theme:
  name: material
  font: false  # the default fonts come from the web
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]

extra_css: [assets/manual.css]
extra:
  polyfills: [assets/iframe-worker.js]  # which the plugin `offline` would fetch from the web

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source; never import it
            docstring_style: null
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true

nav:
  - Start:
      - Overview: index.md
      - start.md
      - install.md
      - upgrade.md
  - Guides:
      - channels.md
      - training.md
      - evaluation.md
      - own-layer.md
      - own-comparison.md
      - own-model.md
      - rates-and-bands.md
      - real-parts.md
      - amplifiers.md
      - boards.md
      - cells.md
      - pilots.md
      - long-runs.md
  - Results:
      - results.md
      - results-speed.md
      - results-transmitter.md
      - results-learning.md
      - results-winners.md
      - results-hardware.md
      - results-boards.md
      - results-cells.md
  - Reference:
      - solvers.md
      - limits.md
      - channel-files.md
      - architecture.md
      - api.md
