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

markdown_extensions: [tables, pymdownx.superfences]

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
  - Coming from msm: msm.md
  - Data:
      - Reading data: data.md
      - File formats: files.md
      - National Bridge Inventory: nbi.md
  - Models:
      - Markov hazard: markov-hazard.md
      - Combining extensions: terms.md
      - Mixed hazard: mixed-hazard.md
      - Linked inspections: copula-hazard.md
      - Repairs: repairs.md
      - Lost pairs: lost-pairs.md
      - Misrating: misrating.md
      - Ageing: ageing.md
      - Maps of a network: maps.md
      - Gaussian fields: fields.md
      - Pavement trends: pavements.md
      - Cost frontier: cost-frontier.md
      - Slope scans: slopes.md
      - Counting methods: baselines.md
  - Fits:
      - Fitting: fitting.md
      - Checking a model: diagnostics.md
      - Saved fits: saved-fits.md
  - Decisions:
      - Forecasts and risk: forecasts.md
      - Risk and repair plans: risk.md
      - Value of information: value-of-information.md
  - Publishing:
      - Reports and papers: papers.md
      - Command line: command-line.md
  - API reference:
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
  - The project:
      - Performance: performance.md
      - Architecture: architecture.md
      - Sources: sources.md
