"""Conformal prediction when training labels are missing or noisy."""

from importlib import import_module
from typing import TYPE_CHECKING

from uicp._legacy.paths import register_old_modules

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

if TYPE_CHECKING:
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
else:

    def __getattr__(name: str) -> object:
        """Import the package on first use, so that the command can answer --help without it."""
        if not name.startswith("__"):
            for home in ("classification", "exceptions", "filling", "methods", "regression"):
                found = vars(import_module(f"uicp.{home}"))
                globals().update({key: found[key] for key in __all__ if key in found})
        if name not in globals():
            raise AttributeError(f"module 'uicp' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


register_old_modules()
