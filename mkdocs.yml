site_name: epaopt
site_description: Least-cost pipe sizing for EPANET networks, checked by simulation
use_directory_urls: false # so that the built site also opens from a folder

theme:
  name: readthedocs
  highlightjs: false # it would be loaded from the network

extra_css:
  - site.css

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - User's guide:
      - guide/first-design.md
      - guide/results.md
      - guide/epanet-gui.md
      - guide/rehabilitation.md
      - guide/buildable.md
      - guide/budget.md
      - guide/fires-and-outages.md
      - guide/subdivision.md
      - guide/fire-flow-walkthrough.md
      - guide/energy-bill.md
      - guide/village-scheme.md
      - guide/no-design.md
      - guide/what-if.md
      - guide/scripting.md
      - guide/glossary.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/input-files.md
      - reference/tables.md
      - reference/study-files.md
      - reference/real-networks.md
      - reference/construction.md
      - reference/fire-flow.md
      - reference/economics.md
      - reference/systems.md
      - reference/studies.md
      - reference/report.md
      - reference/gis.md
      - reference/validation.md
      - reference/platforms.md
      - Methods:
          - reference/search.md
          - reference/methods/tree.md
          - reference/lower-bound.md
          - reference/methods/constraints.md
          - reference/methods/lp.md
          - reference/methods/lpg.md
          - reference/methods/ilp.md
          - reference/methods/ohgl.md
          - reference/methods/annual-cost.md
          - reference/methods/baselines.md
      - reference/benchmarks.md
      - reference/architecture.md
