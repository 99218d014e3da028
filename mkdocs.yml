site_name: flower-aircomp
site_description: Federated learning over an emulated wireless channel
strict: true
use_directory_urls: false
hooks: [tools/site/hooks.py]
not_in_nav: /files/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

extra:
  generator: false
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.superfences
  - pymdownx.highlight
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-experiment.md
      - tutorials/your-own-scheme.md
      - tutorials/your-flower-app.md
      - tutorials/a-papers-table.md
  - The radio:
      - conventions.md
      - schemes.md
      - channels.md
      - cell.md
      - codes.md
      - difference-coding.md
      - compression.md
      - impairments.md
      - privacy.md
      - rivals.md
      - paper.md
  - Experiments:
      - settings.md
      - data.md
      - experiments.md
      - run-folder.md
  - Your code:
      - papers.md
      - own-scheme.md
      - extending.md
      - python.md
  - Reference:
      - stages.md
      - api.md
  - Deploying:
      - deployment.md
      - faults.md
      - performance.md
  - More:
      - glossary.md
      - Changelog: changelog.md
      - architecture.md
