"""Quantile, label and corruption models. Each is imported on first use."""

from typing import TYPE_CHECKING

from uicp._basics.lazy import export_lazily

__all__ = [
    "ClassBlend",
    "ClassBooster",
    "CorruptionBooster",
    "CorruptionNetwork",
    "FullPlusLinear",
    "LocationScaleRegressor",
    "MeanBooster",
    "MeanNetwork",
    "QuantileBooster",
    "QuantileEnsemble",
    "QuantileForest",
    "QuantileNetwork",
    "ResidualScale",
    "fit_stacked",
]

if TYPE_CHECKING:
    from uicp.models.class_blend import ClassBlend
    from uicp.models.trees import ClassBooster
    from uicp.models.ensemble import QuantileEnsemble
    from uicp.models.forests import QuantileForest
    from uicp.models.linear import FullPlusLinear
    from uicp.models.location_scale import LocationScaleRegressor, ResidualScale
    from uicp.models.networks import CorruptionNetwork, MeanNetwork, QuantileNetwork, fit_stacked
    from uicp.models.propensity import CorruptionBooster
    from uicp.models.trees import MeanBooster, QuantileBooster

export_lazily(
    __name__, "class_blend classes ensemble forests linear location_scale networks propensity trees"
)
