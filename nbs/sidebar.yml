# One sidebar for each part of the book. A page that is missing here fails the build.
website:
  sidebar:
    - title: Start here
      contents:
        - index.ipynb
        - guides/primer.ipynb
        - guides/quick_start.ipynb
    - title: Guides
      contents:
        - section: A new row
          contents:
            - guides/which_method.ipynb
            - guides/options.ipynb
            - guides/noisy_labels.ipynb
            - guides/your_models.ipynb
        - section: The lost labels
          contents:
            - guides/lost_labels.ipynb
        - section: The population
          contents:
            - guides/population.ipynb
        - section: Evaluating with a judge
          contents:
            - guides/judges.ipynb
        - section: For every question
          contents:
            - guides/command_line.ipynb
            - guides/slips.ipynb
            - guides/colab.ipynb
            - changelog.qmd
        - section: The evidence
          contents:
            - guides/benchmark.ipynb
            - guides/comparison.ipynb
            - guides/performance.ipynb
    - title: Case studies
      contents:
        - studies/actg175.ipynb
        - studies/wilms.ipynb
        - studies/politeness.ipynb
        - studies/star.ipynb
        - studies/obesity.ipynb
        - studies/summeval.ipynb
    - title: The methods
      contents:
        - section: Chapters
          contents:
            - api/methods/naive.ipynb
            - api/methods/weighted.ipynb
            - api/methods/privileged.ipynb
            - api/methods/naive_imputation.ipynb
            - api/methods/uncertain_imputation.ipynb
            - api/methods/triply_robust.ipynb
            - api/methods/doubly_robust.ipynb
        - section: Building blocks
          contents:
            - api/scores.ipynb
            - api/thresholds.ipynb
            - api/residuals.ipynb
            - api/robustness.ipynb
            - api/methods/base.ipynb
            - api/methods/toy.ipynb
    - title: The replication
      contents:
        - experiments/00_overview.ipynb
        - experiments/01_meps_introduction.ipynb
        - experiments/02_constant_weight_error.ipynb
        - experiments/03_varying_weight_error.ipynb
        - experiments/04_degenerate_parts.ipynb
        - experiments/05_hard_weights.ipynb
        - experiments/06_missing_response.ipynb
        - experiments/07_triply_robust.ipynb
        - experiments/08_nslm.ipynb
        - experiments/09_imputation_models.ipynb
        - experiments/10_assumptions.ipynb
        - experiments/11_weak_information.ipynb
    - title: Reference
      contents:
        - api/index.qmd
        - section: Estimators
          contents:
            - api/regression.ipynb
            - api/classification.ipynb
            - api/causal.ipynb
            - api/filling.ipynb
            - api/population.ipynb
            - api/planning.ipynb
            - api/plans.ipynb
            - api/exceptions.ipynb
            - api/storage.ipynb
        - section: Diagnostics
          contents:
            - api/diagnostics/report.ipynb
            - api/diagnostics/coverage.ipynb
            - api/metrics.ipynb
            - api/plotting.ipynb
        - section: Models
          contents:
            - api/models/ensemble.ipynb
            - api/models/learner.ipynb
            - api/models/location_scale.ipynb
            - api/models/trees.ipynb
            - api/models/networks.ipynb
            - api/models/forests.ipynb
            - api/models/linear.ipynb
        - section: Data sets
          contents:
            - api/datasets/base.ipynb
            - api/datasets/synthetic.ipynb
            - api/datasets/studies.ipynb
            - api/datasets/benchmark.ipynb
            - api/datasets/paper.ipynb
        - section: Running experiments
          contents:
            - api/experiments/catalogue.ipynb
            - api/experiments/protocol.ipynb
            - api/experiments/runner.ipynb
            - api/experiments/claims.ipynb
            - api/experiments/benchmark.ipynb
            - api/experiments/samples.ipynb
            - api/experiments/figures.ipynb
        - api/cli/main.ipynb
    - title: Internals
      collapse-level: 1
      contents:
        - contributing.qmd
        - section: Tables and rows
          contents:
            - api/tables/columns.ipynb
            - api/tables/values.ipynb
            - api/tables/text.ipynb
            - api/tables/schema.ipynb
            - api/tables/encoding.ipynb
            - api/tables/proxies.ipynb
            - api/tables/grouping.ipynb
            - api/tables/rows.ipynb
        - section: Cross-fitting
          contents:
            - api/crossfit/folds.ipynb
            - api/crossfit/tasks.ipynb
            - api/crossfit/training.ipynb
            - api/crossfit/stages.ipynb
            - api/record.ipynb
        - section: From the record to an interval
          contents:
            - api/engine/estimator.ipynb
            - api/engine/calibration.ipynb
            - api/engine/answers.ipynb
            - api/methods/mixtures.ipynb
        - section: From the record to the population
          contents:
            - api/inference/fitting.ipynb
            - api/inference/balancing.ipynb
            - api/inference/equations.ipynb
            - api/inference/quantiles.ipynb
            - api/inference/support.ipynb
            - api/inference/questions.ipynb
            - api/inference/ranks.ipynb
            - api/inference/resampling.ipynb
            - api/inference/statistics.ipynb
            - api/inference/forecast.ipynb
        - section: Checks and findings
          contents:
            - api/basics/findings.ipynb
            - api/checks/labels.ipynb
            - api/checks/leaks.ipynb
            - api/checks/chances.ipynb
            - api/checks/clusters.ipynb
            - api/diagnostics/evidence.ipynb
            - api/diagnostics/verdicts.ipynb
        - section: Inside the models
          contents:
            - api/models/adapter.ipynb
            - api/models/composite.ipynb
            - api/models/parts.ipynb
            - api/models/boosting.ipynb
            - api/models/curves.ipynb
            - api/models/ridge.ipynb
            - api/models/propensity.ipynb
            - api/models/teacher.ipynb
            - api/models/stacking.ipynb
        - section: The command
          contents:
            - api/cli/example.ipynb
            - api/cli/options.ipynb
            - api/cli/messages.ipynb
            - api/cli/problem.ipynb
            - api/cli/saved.ipynb
            - api/cli/intervals.ipynb
            - api/cli/plan.ipynb
            - api/cli/estimate.ipynb
            - api/cli/wording.ipynb
            - api/cli/report.ipynb
            - api/cli/experiments.ipynb
        - section: Users' files
          contents:
            - api/cli/files/sheet.ipynb
            - api/cli/files/reading.ipynb
            - api/cli/files/workbooks.ipynb
            - api/cli/files/columns.ipynb
            - api/cli/files/totals.ipynb
            - api/cli/files/writing.ipynb
        - section: Inside the experiments
          contents:
            - api/datasets/files.ipynb
            - api/experiments/definitions.ipynb
            - api/experiments/peers.ipynb
            - api/experiments/judging.ipynb
            - api/experiments/comparison.ipynb
            - api/experiments/studies.ipynb
        - section: Older formats
          contents:
            - api/legacy/opening.ipynb
            - api/legacy/estimators.ipynb
            - api/legacy/models.ipynb
            - api/legacy/learners.ipynb
            - api/legacy/diagnoses.ipynb
            - api/legacy/population.ipynb
            - api/legacy/command.ipynb
        - section: Small tools
          contents:
            - api/types.ipynb
            - api/basics/arguments.ipynb
            - api/basics/atomic.ipynb
