site_name: wearline
site_description: Bayesian deterioration models of bridges, pavements and pipes
use_directory_urls: false  # so that the built site opens from a folder
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette:
    primary: blue grey
  features: [navigation.sections, content.code.copy]

extra_css: [equations.css]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - l2m4m:LaTeX2MathMLExtension  # equations become MathML, so the site needs no script or network

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true

nav:
  - Choosing a model: index.md
  - Tutorial:
      - From a file to a programme: tutorial.md
      - Coming from msm: msm.md
  - How-to guides:
      - Read your data: data.md
      - Read the National Bridge Inventory: nbi.md
      - Fit a model: fitting.md
      - Check a model: diagnostics.md
      - When a fit goes wrong: troubleshooting.md
      - Forecast condition and life: forecasts.md
      - Make a network's outlook: outlook.md
      - Plan works under a budget: programme.md
      - Weigh risks and repair policies: risk.md
      - Value an inspection: value-of-information.md
      - Write reports and papers: papers.md
  - The models:
      - Markov hazard: markov-hazard.md
      - Combining extensions: terms.md
      - Groups (mixed hazard): mixed-hazard.md
      - Ageing: ageing.md
      - Repairs: repairs.md
      - Lost pairs: lost-pairs.md
      - Misrating: misrating.md
      - Maps of a network: maps.md
      - Any moves between ratings: moves.md
      - The network as maintained: network-model.md
      - Linked inspections: copula-hazard.md
      - Gaussian fields: fields.md
      - Pavement trends: pavements.md
      - Cost frontier: cost-frontier.md
      - Slope scans: slopes.md
      - Counting methods: baselines.md
  - Reference:
      - Glossary: glossary.md
      - Command line: command-line.md
      - File formats: files.md
      - Saved fits: saved-fits.md
      - Results on real data: real-data.md
      - Published figures reproduced: reproduced.md
      - Performance: performance.md
      - Architecture: architecture.md
      - Sources: sources.md
      - Python API:
          - Reading, models and fits: api/wearline.md
          - terms: api/terms.md
          - forecast: api/forecast.md
          - risk: api/risk.md
          - voi: api/voi.md
          - diagnostics: api/diagnostics.md
          - studies: api/studies.md
          - efficiency: api/efficiency.md
          - baselines: api/baselines.md
          - pointcloud: api/pointcloud.md
          - plots: api/plots.md
          - report: api/report.md
          - kernels: api/kernels.md
