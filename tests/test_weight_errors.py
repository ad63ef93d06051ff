"""The two experiments on inexact weights, with a linear band in place of the network."""

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression

from uicp import ConformalRegressor, PrivilegedCP
from uicp.datasets import make_synthetic
from uicp.experiments import _definitions
from uicp.experiments.claims import verdicts
from uicp.experiments.protocol import BETA, impute_linearly, make_split
from uicp.metrics import coverage, mean_length


@pytest.fixture(scope="module")
def case():
    split = make_split(make_synthetic(6000), 0, max_rows=6000)
    band = impute_linearly(split.learning)[:, None] + [-0.5, 0.5]
    return split, {"quantile": LinearRegression().fit(split.learning.X, band)}


def calibrated(split, models, method):
    model = ConformalRegressor(
        FrozenEstimator(models["quantile"]), method=method, calibration_size=0
    )
    for step, rows in [(model.fit, split.learning), (model.conformalize, split.calibration)]:
        step(rows.X, rows.y, Z=rows.Z, corruption_probability=rows.corruption_probability)
    return model


def test_no_error_gives_the_estimators_intervals(case):
    split, models = case
    rows = pd.DataFrame(_definitions._constant_error(split, models))
    for method, chosen in [
        ("naive", rows["method"] == "naive"),
        (PrivilegedCP(BETA), rows["delta"] == 0),
    ]:
        bounds = calibrated(split, models, method).predict_interval(split.test.X)
        expected = [[coverage(split.test.y_clean, bounds), mean_length(bounds)]]
        np.testing.assert_allclose(rows.loc[chosen, ["coverage", "length"]], expected)
    assert rows.query("theorem == 1")["delta"].between(-1.1, 0).all()


def test_the_maps_reference_is_weighted_cp_at_the_test_point(case):
    split, models = case
    rows = _definitions._varying_error(split, models)
    X, Z, law = _definitions._TEST_X, _definitions._TEST_Z, split.data.law
    bounds = calibrated(split, models, "weighted").predict_interval(
        split.x_scaler.transform(X), corruption_probability=law.corruption_probability(Z)
    )
    y = law.sample_y(X.repeat(100_000, 0), Z.repeat(100_000, 0), 1)
    expected = coverage(split.y_scaler.transform(y[:, None])[:, 0], bounds.repeat(100_000, 0))
    oracle = rows[rows["method"] == "weighted_oracle"]
    assert oracle["errors"].nunique() == 10
    np.testing.assert_allclose(oracle["length"], mean_length(bounds))
    np.testing.assert_allclose(oracle["coverage"], expected, atol=0.005)
    assert rows.query("exact == 1")["valid"].all()


def test_privileged_cp_is_held_against_itself_with_the_true_weights(case):
    split, models = case
    rows = _definitions._varying_error(split, models)
    bounds = calibrated(split, models, PrivilegedCP(BETA)).predict_interval(
        split.x_scaler.transform(_definitions._TEST_X)
    )
    oracle, maps = (rows[rows["method"] == name] for name in ("privileged_oracle", "privileged"))
    np.testing.assert_allclose(oracle["length"], mean_length(bounds))
    assert maps["valid"].equals((maps["coverage"] >= oracle["coverage"].iloc[0]).astype(float))


def test_the_claims_take_the_least_favourable_error():
    rows = {"delta": [-0.5, 0, 1, 2], "theorem": [1, 1, 0, 0], "coverage": [0.95, 0.89, 0.88, 0.8]}
    results = pd.DataFrame(rows).assign(
        dataset="synthetic_undercover", method="privileged", split=0
    )
    judged = verdicts("constant_weight_error", results).query("splits > 0")
    assert judged["mean"].tolist() == pytest.approx([89, 88])
    assert judged["verdict"].tolist() == ["not reproduced", "reproduced"]
