"""Conformal prediction when training labels are missing or noisy."""

from typing import TYPE_CHECKING

from uicp._basics.lazy import export_lazily
from uicp._legacy.opening import find_old_modules

__all__ = [
    "ConformalClassifier",
    "ConformalEffect",
    "ConformalRegressor",
    "DoublyRobust",
    "InfiniteThresholdWarning",
    "NaiveCP",
    "NaiveImputation",
    "OverlapWarning",
    "Population",
    "PrivilegedCP",
    "SlipWarning",
    "TriplyRobust",
    "UncertainImputation",
    "WeightedCP",
    "fill_labels",
]

if TYPE_CHECKING:
    from uicp.causal import ConformalEffect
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
    from uicp.population import Population
    from uicp.regression import ConformalRegressor

export_lazily(__name__, "causal classification exceptions filling methods population regression")
find_old_modules()
