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

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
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
  - Guides:
      - Walk-throughs:
          - From a layer to a paper: own-comparison.md
          - Your own channels: own-channels.md
          - 3GPP channels from Sionna: own-3gpp.md
          - Change the model: own-model.md
          - Your own method: own-method.md
          - Your own band layer: own-band-layer.md
          - Your own policy: own-policy.md
          - Your own utility: own-utility.md
          - Your own transmitter: own-transmitter.md
      - Solving:
          - solvers.md
          - layers.md
          - From pilots to beams: pilots.md
          - Priorities and floors: fairness.md
          - OFDM: ofdm.md
          - ideal-networks.md
          - real-parts.md
          - rf-hardware.md
          - moving-users.md
          - proofs.md
          - black-boxes.md
      - Running:
          - channels.md
          - training.md
          - evaluation.md
          - Long runs: long-runs.md
  - Results:
      - Overview: results.md
      - Solvers:
          - speed.md
          - speed-transmitter.md
          - learning.md
          - results-pilots.md
          - results-black-boxes.md
          - results-proofs.md
          - results-real-parts.md
      - Transmitters:
          - results-winners.md
          - results-fairness.md
          - results-ofdm.md
          - hardware.md
          - results-ideal-networks.md
          - estimation-error.md
          - simulated-link.md
  - Reference:
      - api.md
      - architecture.md
      - laws.md
      - channel-files.md
