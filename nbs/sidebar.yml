# One sidebar for each part of the book. A page that is missing here fails the build.
website:
  sidebar:
    - title: Start here
      contents:
        - index.ipynb
        - guides/primer.ipynb
        - guides/quick_start.ipynb
        - guides/which_method.ipynb
    - title: Case studies
      contents:
        - studies/actg175.ipynb
        - studies/wilms.ipynb
        - studies/politeness.ipynb
        - studies/obesity.ipynb
        - studies/star.ipynb
    - title: How-to guides
      contents:
        - section: Asking more of an interval
          contents:
            - guides/cross_fitting.ipynb
            - guides/lost_labels.ipynb
            - guides/groups_and_classes.ipynb
            - guides/bounds.ipynb
            - guides/survey_weights.ipynb
            - guides/hidden_causes.ipynb
            - guides/effects.ipynb
        - section: Everyday use
          contents:
            - guides/command_line.ipynb
            - guides/slips.ipynb
            - guides/your_models.ipynb
            - guides/saving.ipynb
            - guides/colab.ipynb
            - changelog.qmd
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
            - guides/noisy_labels.ipynb
            - guides/population.ipynb
        - section: How they compare
          contents:
            - guides/comparison.ipynb
            - guides/benchmark.ipynb
            - guides/diagnostic_rates.ipynb
            - guides/performance.ipynb
        - section: Building blocks
          contents:
            - api/scores.ipynb
            - api/thresholds.ipynb
            - api/residuals.ipynb
            - api/robustness.ipynb
            - api/methods/base.ipynb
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
            - api/exceptions.ipynb
        - section: Diagnostics
          contents:
            - api/diagnostics/report.ipynb
            - api/diagnostics/coverage.ipynb
            - api/diagnostics/scoring.ipynb
            - api/diagnostics/sensitivity.ipynb
            - api/metrics.ipynb
            - api/plotting.ipynb
        - section: Models
          contents:
            - api/models/ensemble.ipynb
            - api/models/location_scale.ipynb
            - api/models/trees.ipynb
            - api/models/propensity.ipynb
            - api/models/class_blend.ipynb
            - api/models/classes.ipynb
            - api/models/networks.ipynb
            - api/models/forests.ipynb
            - api/models/linear.ipynb
        - section: Data sets
          contents:
            - api/datasets/base.ipynb
            - api/datasets/synthetic.ipynb
            - api/datasets/corruption.ipynb
            - api/datasets/actg175.ipynb
            - api/datasets/benchmark.ipynb
            - api/datasets/bio.ipynb
            - api/datasets/case_study.ipynb
            - api/datasets/facebook.ipynb
            - api/datasets/house.ipynb
            - api/datasets/meps.ipynb
            - api/datasets/nhanes.ipynb
            - api/datasets/noisy.ipynb
            - api/datasets/nslm.ipynb
            - api/datasets/politeness.ipynb
            - api/datasets/star.ipynb
            - api/datasets/wilms.ipynb
        - section: Running experiments
          contents:
            - api/experiments/catalogue.ipynb
            - api/experiments/protocol.ipynb
            - api/experiments/training.ipynb
            - api/experiments/runner.ipynb
            - api/experiments/benchmark.ipynb
            - api/experiments/benchmark_figure.ipynb
            - api/experiments/benchmark_summary.ipynb
            - api/experiments/checking.ipynb
            - api/experiments/claims.ipynb
            - api/experiments/definitions.ipynb
            - api/experiments/figures.ipynb
            - api/experiments/noise_summary.ipynb
            - api/experiments/population_summary.ipynb
            - api/experiments/weight_error_figures.ipynb
        - api/cli/main.ipynb
    - title: Internals
      collapse-level: 1
      contents:
        - contributing.qmd
        - section: uicp
          contents:
            - api/record.ipynb
            - api/types.ipynb
        - section: uicp._basics
          contents:
            - api/basics/alerts.ipynb
            - api/basics/arguments.ipynb
            - api/basics/atomic.ipynb
            - api/basics/lazy.ipynb
            - api/basics/masses.ipynb
            - api/basics/packing.ipynb
            - api/basics/compiling.ipynb
            - api/basics/refusals.ipynb
        - section: uicp._engine
          contents:
            - api/engine/calibration.ipynb
            - api/engine/classes.ipynb
            - api/engine/estimator.ipynb
            - api/engine/example.ipynb
            - api/engine/folds.ipynb
            - api/engine/group_thresholds.ipynb
            - api/engine/holding_out.ipynb
            - api/engine/numbers.ipynb
            - api/engine/progress.ipynb
            - api/engine/proxy_in_z.ipynb
            - api/engine/state.ipynb
            - api/engine/task.ipynb
            - api/engine/training.ipynb
        - section: uicp._engine.checks
          contents:
            - api/engine/checks/clusters.ipynb
            - api/engine/checks/codes.ipynb
            - api/engine/checks/features.ipynb
            - api/engine/checks/labels.ipynb
            - api/engine/checks/overlap.ipynb
            - api/engine/checks/panels.ipynb
            - api/engine/checks/parameters.ipynb
            - api/engine/checks/probabilities.ipynb
            - api/engine/checks/recalibration.ipynb
            - api/engine/checks/twins.ipynb
        - section: uicp._inference
          contents:
            - api/inference/census.ipynb
            - api/inference/diagnosis.ipynb
            - api/inference/equations.ipynb
            - api/inference/fitting.ipynb
            - api/inference/hidden.ipynb
            - api/inference/learning.ipynb
            - api/inference/quantiles.ipynb
            - api/inference/questions.ipynb
            - api/inference/support.ipynb
            - api/inference/terms.ipynb
        - section: uicp._legacy
          contents:
            - api/legacy/paths.ipynb
            - api/legacy/state.ipynb
        - section: uicp._tables
          contents:
            - api/tables/cells.ipynb
            - api/tables/columns.ipynb
            - api/tables/drift.ipynb
            - api/tables/encoding.ipynb
            - api/tables/fingerprints.ipynb
            - api/tables/grouping.ipynb
            - api/tables/labels.ipynb
            - api/tables/proxies.ipynb
            - api/tables/proxy_kinds.ipynb
            - api/tables/regions.ipynb
            - api/tables/rows.ipynb
            - api/tables/splitting.ipynb
            - api/tables/text.ipynb
            - api/tables/values.ipynb
        - section: uicp.cli
          contents:
            - api/cli/answers.ipynb
            - api/cli/apply.ipynb
            - api/cli/arguments.ipynb
            - api/cli/demo.ipynb
            - api/cli/estimate.ipynb
            - api/cli/example.ipynb
            - api/cli/fill.ipynb
            - api/cli/fit.ipynb
            - api/cli/limits.ipynb
            - api/cli/messages.ipynb
            - api/cli/options.ipynb
            - api/cli/predict.ipynb
            - api/cli/questions.ipynb
            - api/cli/reproduce.ipynb
            - api/cli/request.ipynb
            - api/cli/signals.ipynb
        - section: uicp.cli._files
          contents:
            - api/cli/files/columns.ipynb
            - api/cli/files/destinations.ipynb
            - api/cli/files/problem.ipynb
            - api/cli/files/reading.ipynb
            - api/cli/files/recipe.ipynb
            - api/cli/files/saved.ipynb
            - api/cli/files/sheet.ipynb
            - api/cli/files/target.ipynb
            - api/cli/files/writing.ipynb
        - section: uicp.cli._files.cleaning
          contents:
            - api/cli/files/cleaning/categories.ipynb
            - api/cli/files/cleaning/headers.ipynb
            - api/cli/files/cleaning/identifiers.ipynb
            - api/cli/files/cleaning/totals.ipynb
            - api/cli/files/cleaning/types.ipynb
        - section: uicp.cli._files.formats
          contents:
            - api/cli/files/formats/calendars.ipynb
            - api/cli/files/formats/ods.ipynb
            - api/cli/files/formats/parquet.ipynb
            - api/cli/files/formats/statistical.ipynb
            - api/cli/files/formats/text.ipynb
            - api/cli/files/formats/workbooks.ipynb
            - api/cli/files/formats/xls.ipynb
            - api/cli/files/formats/xlsx.ipynb
        - section: uicp.cli._report
          contents:
            - api/cli/report/estimates.ipynb
            - api/cli/report/figures.ipynb
            - api/cli/report/findings.ipynb
            - api/cli/report/glossary.ipynb
            - api/cli/report/inputs.ipynb
            - api/cli/report/markup.ipynb
            - api/cli/report/missingness.ipynb
            - api/cli/report/naming.ipynb
            - api/cli/report/negatives.ipynb
            - api/cli/report/page.ipynb
            - api/cli/report/results.ipynb
            - api/cli/report/sentences.ipynb
            - api/cli/report/verdict.ipynb
        - section: uicp.datasets
          contents:
            - api/datasets/download.ipynb
            - api/datasets/hard.ipynb
            - api/datasets/rdatasets.ipynb
            - api/datasets/reading.ipynb
            - api/datasets/seeding.ipynb
        - section: uicp.diagnostics
          contents:
            - api/diagnostics/explanations.ipynb
            - api/diagnostics/panels.ipynb
            - api/diagnostics/proxy_summary.ipynb
            - api/diagnostics/subgroups.ipynb
            - api/diagnostics/summary.ipynb
        - section: uicp.diagnostics._checks
          contents:
            - api/diagnostics/checks/coverage.ipynb
            - api/diagnostics/checks/evidence.ipynb
            - api/diagnostics/checks/imputation.ipynb
            - api/diagnostics/checks/proxy.ipynb
            - api/diagnostics/checks/subgroups.ipynb
            - api/diagnostics/checks/weights.ipynb
        - section: uicp.experiments._benchmark
          contents:
            - api/experiments/benchmark/draws.ipynb
            - api/experiments/benchmark/entries.ipynb
            - api/experiments/benchmark/measures.ipynb
            - api/experiments/benchmark/noise.ipynb
            - api/experiments/benchmark/peers.ipynb
            - api/experiments/benchmark/rivals.ipynb
            - api/experiments/benchmark/samples.ipynb
        - section: uicp.experiments._studies
          contents:
            - api/experiments/studies/hard_tables.ipynb
            - api/experiments/studies/methods.ipynb
            - api/experiments/studies/models.ipynb
            - api/experiments/studies/options.ipynb
            - api/experiments/studies/targets.ipynb
            - api/experiments/studies/weight_errors.ipynb
        - section: uicp.methods
          contents:
            - api/methods/imputers.ipynb
            - api/methods/mixtures.ipynb
            - api/methods/pictures.ipynb
            - api/methods/toy.ipynb
        - section: uicp.models
          contents:
            - api/models/least_squares.ipynb
            - api/models/quantiles.ipynb
        - section: uicp.models._adapters
          contents:
            - api/models/adapters/adaptive.ipynb
            - api/models/adapters/combined.ipynb
            - api/models/adapters/fitting.ipynb
            - api/models/adapters/handing.ipynb
            - api/models/adapters/reading.ipynb
            - api/models/adapters/tilt.ipynb
        - section: uicp.models._corruption
          contents:
            - api/models/corruption/line.ipynb
            - api/models/corruption/probabilities.ipynb
            - api/models/corruption/refinement.ipynb
        - section: uicp.models._ensemble
          contents:
            - api/models/ensemble/centre.ipynb
            - api/models/ensemble/walking.ipynb
            - api/models/ensemble/reading_boosters.ipynb
            - api/models/ensemble/forests.ipynb
            - api/models/ensemble/ridge.ipynb
            - api/models/ensemble/sample.ipynb
            - api/models/ensemble/warp.ipynb
        - section: uicp.models._mean
          contents:
            - api/models/mean/curves.ipynb
            - api/models/mean/model.ipynb
        - section: uicp.models._neural
          contents:
            - api/models/neural/perceptron.ipynb
            - api/models/neural/stack.ipynb
        - section: uicp.models._proxy
          contents:
            - api/models/proxy/features.ipynb
            - api/models/proxy/guessing.ipynb
            - api/models/proxy/informed.ipynb
            - api/models/proxy/pupils.ipynb
            - api/models/proxy/teacher.ipynb
        - section: uicp.models._xgboost
          contents:
            - api/models/xgboost/binning.ipynb
            - api/models/xgboost/boosting.ipynb
            - api/models/xgboost/condensing.ipynb
            - api/models/xgboost/exact_leaves.ipynb
