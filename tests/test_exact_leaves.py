"""`QuantileBooster` is equally good whether XGBoost or uicp sets the leaves of its trees."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xgboost
from scipy.stats import norm

from uicp.metrics import interval_score
from uicp.models import _boosting
from uicp.models.trees import QuantileBooster

needs_xgboost_3 = pytest.mark.skipif(
    xgboost.__version__.startswith("2."), reason="uicp's leaves need XGBoost 3, and serve from 3.4."
)


@pytest.fixture(params=["as installed", pytest.param("leaves set by uicp", marks=needs_xgboost_3)])
def either_way(request, monkeypatch):
    if request.param == "leaves set by uicp":
        monkeypatch.setattr(_boosting, "XGBOOST_HAS_EXACT_LEAVES", False)


def prices(n, seed):
    """A skewed label with text and gaps among its features, and its true 5% and 95% quantiles."""
    rng = np.random.default_rng(seed)
    size, town = rng.normal(size=n), rng.integers(4, size=n)
    X = pd.DataFrame({"size": size, "town": np.array(list("abcd"))[town]})
    X["age"] = np.where(rng.random(n) < 0.2, np.nan, rng.random(n))
    typical = np.exp(0.7 * size + np.array([0, 1, -0.5, 0.3])[town])
    band = np.outer(typical, np.exp(0.3 * norm.ppf([0.05, 0.95])))
    return X, typical * np.exp(0.3 * rng.normal(size=n)), band


X, y, _ = prices(5000, seed=0)
X_NEW, Y_NEW, BAND = prices(5000, seed=1)


def test_the_band_reaches_the_tail_of_a_skewed_label(either_way):
    band = QuantileBooster(random_state=0).fit(X, y).predict(X_NEW)
    assert interval_score(Y_NEW, band) < 1.35 * interval_score(Y_NEW, BAND)


@pytest.mark.skipif(not _boosting.XGBOOST_HAS_EXACT_LEAVES, reason="It needs XGBoost before 3.4.")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sample_weight": np.random.default_rng(0).integers(4, size=5000)},
        {"groups": np.zeros(5000)},
    ],
    ids=["plain", "weighted", "nothing held out"],
)
@needs_xgboost_3
def test_the_leaves_are_those_that_xgboost_used_to_set(options, monkeypatch):
    theirs = QuantileBooster(max_rounds=10, random_state=0).fit(X, y, **options)
    monkeypatch.setattr(_boosting, "XGBOOST_HAS_EXACT_LEAVES", False)
    ours = QuantileBooster(max_rounds=10, random_state=0).fit(X, y, **options)
    np.testing.assert_allclose(ours.predict(X_NEW), theirs.predict(X_NEW), atol=1e-4)


def test_boosting_stops_early_on_noise(either_way):
    model = QuantileBooster(random_state=0).fit(X, np.random.default_rng(0).permutation(y))
    assert max(len(trees.roots) for trees in model.boosters_) < 15


def test_weights_choose_the_population(either_way):
    labels = np.tile([0.0, 10.0], 200)
    model = QuantileBooster(random_state=0).fit(X[:400], labels, sample_weight=labels)
    np.testing.assert_allclose(model.predict(X_NEW), 10, atol=1e-5)


@pytest.mark.parametrize("n", [1, 2, 10])
def test_a_few_equal_labels_are_predicted_as_they_are(n, either_way):
    model = QuantileBooster((0.95, 0.05), random_state=0).fit(X[:n], np.full(n, 7.0))
    assert (pickle.loads(pickle.dumps(model)).predict(X_NEW) == 7).all()
