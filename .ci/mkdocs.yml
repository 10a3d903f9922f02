site_name: jaxlife
docs_dir: ../docs
site_dir: ../site
theme: readthedocs
nav:
  - index.md
  - Worked examples: [tour.md, weibull.md, accelerated.md, fleet.md, demonstration.md, new_paper.md]
  - Describing a test: [data.md, families.md, plans.md, models.md, stress.md]
  - Inference: [methods.md, intervals.md, objectives.md, bayes.md, quantities.md, checks.md, plots.md]
  - Before and beyond one test: [studies.md, design.md, papers.md]
  - Extending: [extending.md, gradients.md]
  - Reference: [cli.md, api.md, limits.md, evidence.md, performance.md, architecture.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            heading_level: 3
            filters: ["!^_", "!^tree_"]
            docstring_options: { warnings: false }
