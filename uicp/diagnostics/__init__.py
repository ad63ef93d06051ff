"""What the observed data says about whether to trust a model. Not in the paper."""

from uicp.diagnostics.coverage import CoverageEstimate, estimate_coverage
from uicp.diagnostics.report import Diagnosis
from uicp.diagnostics.coverage import make_interval_scorer
from uicp.diagnostics.coverage import threshold_range

__all__ = [
    "CoverageEstimate",
    "Diagnosis",
    "estimate_coverage",
    "make_interval_scorer",
    "threshold_range",
]
