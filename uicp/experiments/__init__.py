"""The paper's experiments: its protocol, a resumable runner, and verdicts on its claims.

Figures are in `uicp.experiments.figures`, which imports matplotlib.
"""

from uicp.experiments.catalogue import EXPERIMENTS, describe, get_results, reproduce
from uicp.experiments.claims import verdict_table, verdicts
from uicp.experiments.protocol import Scale
from uicp.experiments.runner import Experiment, read_results, run

__all__ = [
    "EXPERIMENTS",
    "Experiment",
    "Scale",
    "describe",
    "get_results",
    "read_results",
    "reproduce",
    "run",
    "verdict_table",
    "verdicts",
]
