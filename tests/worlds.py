"""Small simulated tables, and estimators that are quick to fit on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from uicp import ConformalClassifier, ConformalRegressor, SlipWarning
from uicp._basics.findings import checking
from uicp._engine.estimator import Choices, check, read_call

VALID = ["weighted", "privileged", "uncertain_imputation", "triply_robust", "doubly_robust"]


@dataclass
class World:
    X: pd.DataFrame
    Z: pd.DataFrame
    truth: pd.Series
    p: np.ndarray
    lost: np.ndarray

    @property
    def y(self):
        return self.truth.mask(self.lost)


def job_of(model, X, y, whom="everyone", **given):
    """The checked call, ready to be planned and trained."""
    choices = Choices.of(model)
    with checking([SlipWarning]):
        return check(choices, *read_call(choices, X, y, **given), y, whom)


def numbers(n, seed=0, noisy=1):
    """Labels go missing where z is large. At site "b" their noise is `noisy` times as large."""
    rng = np.random.default_rng(seed)
    x, z, site = rng.normal(size=n), rng.normal(size=n), rng.random(n) < 0.3
    truth = 2 * x + 1.5 * z + rng.normal(size=n) * np.where(site, noisy, 1)
    p = expit(1.2 * z - 1.2)
    X = pd.DataFrame({"x": x, "site": site.astype(int)})
    return World(X, pd.DataFrame({"z": z}), pd.Series(truth, name="y"), p, rng.random(n) < p)


def classes(n, seed=0):
    """One row in ten is of the class "rare". Most of those have a large z, and lose their label."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=n), rng.normal(size=n)
    truth = np.where(rng.random(n) < expit(x + 1.5 * z - 3.2), "rare", "common")
    p = expit(z - 1.2)
    X = pd.DataFrame({"x": x, "site": rng.integers(2, size=n)})
    return World(X, pd.DataFrame({"z": z}), pd.Series(truth, dtype=object), p, rng.random(n) < p)


def regressor(estimator=None, **parameters):
    models = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}
    estimator = LinearRegression() if estimator is None else estimator
    return ConformalRegressor(estimator, **{"random_state": 0} | models | parameters)


def classifier(estimator=None, **parameters):
    models = {"label_model": LogisticRegression(), "corruption_model": LogisticRegression()}
    estimator = LogisticRegression() if estimator is None else estimator
    return ConformalClassifier(estimator, **{"random_state": 0} | models | parameters)


def covered(y, bounds):
    bounds = np.asarray(bounds)
    return np.asarray((bounds[:, 0] <= y) & (y <= bounds[:, 1]))


def literal_threshold(scores, masses, test_mass, alpha=0.1):
    """The smallest score at or below which 1 - alpha of all the mass lies."""
    wanted = (1 - alpha) * (sum(masses) + test_mass)
    return min((s for s in scores if sum(masses[scores <= s]) >= wanted), default=np.inf)
