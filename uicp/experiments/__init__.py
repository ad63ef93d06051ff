"""The paper's experiments: its protocol, a resumable runner, and verdicts on its claims.

The benchmark against other libraries goes through the same runner. Figures are in
`uicp.experiments.figures` and `uicp.experiments.benchmark_figure`, which import matplotlib.
"""

from uicp.experiments.benchmark import BENCHMARKS, read_benchmark, run_benchmark
from uicp.experiments.benchmark_summary import summary_by_table, summary_over_tables
from uicp.experiments.catalogue import EXPERIMENTS, describe, get_results, reproduce
from uicp.experiments.checking import check_results
from uicp.experiments.claims import verdict_table, verdicts
from uicp.experiments.noise_summary import summary_of_noise
from uicp.experiments.population_summary import summary_of_population
from uicp.experiments.protocol import Scale
from uicp.experiments.runner import Experiment, read_results, run

__all__ = [
    "BENCHMARKS",
    "EXPERIMENTS",
    "Experiment",
    "Scale",
    "check_results",
    "describe",
    "get_results",
    "read_benchmark",
    "read_results",
    "reproduce",
    "run",
    "run_benchmark",
    "summary_by_table",
    "summary_of_noise",
    "summary_of_population",
    "summary_over_tables",
    "verdict_table",
    "verdicts",
]
