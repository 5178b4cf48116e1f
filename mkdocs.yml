# pip install ".[docs]" && mkdocs build --strict
site_name: mungo-gym
site_description: Reinforcement learning with objectives written in logic
use_directory_urls: false # so that site/index.html can be read without a server

hooks: [docs/site/pages.py]
watch: [README.md, CHANGELOG.md, CONTRIBUTING.md, agents, mungo_gym, notebooks]
exclude_docs: |
  *.py
  __pycache__/

not_in_nav: /files/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: {primary: teal, accent: teal}
  features: [content.code.copy, navigation.footer, navigation.indexes]
extra_css: [site/style.css]

markdown_extensions:
  - attr_list
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - tables
  - toc: {permalink: true, toc_depth: 2}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            line_length: 100
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_overloads: false
            show_source: false
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

# docs/site/pages.py makes the pages that are not in docs/, and fills the empty sections.
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Concepts: concepts.md
  - Setting a task:
      - Maps: maps.md
      - Models from Python: python-models.md
      - Models: models.md
      - Objectives: objectives.md
      - Costs: costs.md
      - Reward machines: reward-machines.md
      - Environments: environments.md
      - Any Gymnasium env: any-env.md
      - Catalogue: catalogue.md
  - Learning:
      - Reward schemes: reward-schemes.md
      - Agents: agents.md
      - Deep RL: deep-rl.md
      - Families of tasks: families.md
      - Other frameworks: frameworks.md
      - Shields: shields.md
      - Branching processes: branching.md
  - Verifying:
      - Checking: checking.md
      - Properties: properties.md
      - Wrappers: wrappers.md
      - Evaluating: evaluating.md
      - Pictures: pictures.md
  - Reference:
      - Options: options.md
      - What works with what: pairs.md
      - The command line: command-line.md
      - Performance: performance.md
  - API: []
  - Notebooks: []
  - Training scripts: []
  - The project:
      - Changelog: changelog.md
      - Contributing: contributing.md
      - Architecture: architecture.md
