"""The calibration methods, and the names by which the estimators know them."""

from uicp.methods.base import CalibrationData, Imputer, Method
from uicp.methods.doubly_robust import DoublyRobust
from uicp.methods.naive import NaiveCP
from uicp.methods.naive_imputation import NaiveImputation
from uicp.methods.privileged import PrivilegedCP
from uicp.methods.triply_robust import TriplyRobust
from uicp.methods.uncertain_imputation import UncertainImputation
from uicp.methods.weighted import WeightedCP

METHODS: dict[str, type[Method]] = {
    "naive": NaiveCP,
    "naive_imputation": NaiveImputation,
    "weighted": WeightedCP,
    "privileged": PrivilegedCP,
    "uncertain_imputation": UncertainImputation,
    "triply_robust": TriplyRobust,
    "doubly_robust": DoublyRobust,
}

__all__ = [
    "METHODS",
    "CalibrationData",
    "DoublyRobust",
    "Imputer",
    "Method",
    "NaiveCP",
    "NaiveImputation",
    "PrivilegedCP",
    "TriplyRobust",
    "UncertainImputation",
    "WeightedCP",
]
