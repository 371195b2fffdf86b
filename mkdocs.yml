site_name: tieline
site_description: Distributed AC optimal power flow over a simulated or a real communication network
strict: true
use_directory_urls: false  # so that the built site also opens from disk
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # which would come from another site
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

nav:
  - Start:
      - Overview: index.md
      - Should you use it?: limits.md
      - installing.md
      - tutorial.md
  - Recipes:
      - recipes/delay.md
      - recipes/loss-and-bad-data.md
      - recipes/compression.md
      - recipes/lying-region.md
      - recipes/dead-control-centre.md
      - recipes/tracking.md
      - recipes/emission-cap.md
      - recipes/battery-day.md
      - recipes/secure-dispatch.md
      - recipes/who-pays.md
      - recipes/slow-feeders.md
      - recipes/learned-start.md
      - recipes/anderson.md
      - recipes/learned-penalty.md
      - recipes/closed-loop.md
      - recipes/real-network.md
  - The problem:
      - Grids and partitions: cases.md
      - pypsa.md
      - Joined grids: feeders.md
      - constraints.md
      - Ramps and batteries: periods.md
      - Contingencies: contingencies.md
      - scarcity.md
  - Operators:
      - operators.md
      - operator-files.md
      - privacy.md
  - Explanation:
      - how-it-works.md
      - glossary.md
      - waiting.md
      - network.md
      - backbones.md
      - real-network.md
      - Filters: filters.md
      - starts.md
      - deadlines.md
      - series.md
      - tracking.md
      - methods.md
      - central.md
      - The method flow: flow.md
      - The method tree: tree.md
  - Results:
      - Findings: findings.md
      - Guo, Hug and Tonguz, repeated: paper.md
      - Alkhraijah and others, repeated: nonideal.md
      - Benchmarks: benchmarks.md
  - Reference:
      - commands.md
      - python.md
      - scenario-keys.md
      - outputs.md
      - studies.md
      - requirements.md
      - figures.md
      - stepping.md
      - own-method.md
      - own-agent.md
      - Clusters: clusters.md
      - upgrading.md
      - architecture.md
