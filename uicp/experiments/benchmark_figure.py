"""A second address of part of `uicp.experiments.figures`, which published pages import."""

from uicp.experiments.figures import METHOD_NAMES as METHOD_NAMES
from uicp.experiments.figures import plot_benchmark as plot_benchmark
