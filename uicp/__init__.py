"""Conformal prediction when training labels are missing or noisy."""

from uicp._legacy import register_old_paths
from uicp.classification import ConformalClassifier
from uicp.exceptions import InfiniteThresholdWarning, OverlapWarning, SlipWarning
from uicp.filling import fill_labels
from uicp.methods import (
    DoublyRobust,
    NaiveCP,
    NaiveImputation,
    PrivilegedCP,
    TriplyRobust,
    UncertainImputation,
    WeightedCP,
)
from uicp.regression import ConformalRegressor

register_old_paths()

__all__ = [
    "ConformalClassifier",
    "ConformalRegressor",
    "DoublyRobust",
    "InfiniteThresholdWarning",
    "NaiveCP",
    "NaiveImputation",
    "OverlapWarning",
    "PrivilegedCP",
    "SlipWarning",
    "TriplyRobust",
    "UncertainImputation",
    "WeightedCP",
    "fill_labels",
]
