"""The paper's experiments, verdicts on its claims, and the benchmark against other libraries.

Figures are in `uicp.experiments.figures`, which imports matplotlib.
"""

from uicp.experiments.benchmark import (
    BENCHMARKS,
    read_benchmark,
    summary_by_table,
    summary_of_noise,
    summary_of_population,
    summary_over_tables,
)
from uicp.experiments.catalogue import EXPERIMENTS, check_results, describe, get_results, reproduce
from uicp.experiments.claims import verdict_table, verdicts
from uicp.experiments.protocol import Scale
from uicp.experiments.runner import read_results
from uicp.experiments.samples import make_sample

__all__ = [
    "BENCHMARKS",
    "EXPERIMENTS",
    "Scale",
    "check_results",
    "describe",
    "get_results",
    "make_sample",
    "read_benchmark",
    "read_results",
    "reproduce",
    "summary_by_table",
    "summary_of_noise",
    "summary_of_population",
    "summary_over_tables",
    "verdict_table",
    "verdicts",
]
