site_name: fe_ibc
site_dir: build/manual
use_directory_urls: false  # so that it opens from disk
strict: true
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
hooks: [scripts/manual_pages.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [manual.css]
extra: { polyfills: [iframe-worker.js] }  # the name keeps the offline plugin from fetching one
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables, { toc: { permalink: true } }]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start: [Overview: index.md, install.md, first-run.md, changelog.md]
  - Worked studies: [study-bicrystal.md, study-grain-size.md, study-ebsd.md, study-fatigue.md, study-heterostructures.md]
  - Guides:
      [how-to.md, microstructures.md, loads.md, results.md, input-files.md, materials.md, fitting.md, slip-transfer.md, custom-laws.md, coupling.md, demos.md]
  - Reference: [case-file.md, outputs.md, api.md, reference.md]
  - Theory and evidence: [model.md, numerics.md, paper.md, verification.md, validation.md, performance.md]
  - Maintainers: [architecture.md]
