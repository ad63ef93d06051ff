"""ConformalRegressor on awkward and on bad input."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeClassifier

from uicp import (
    ConformalRegressor,
    InfiniteThresholdWarning,
    OverlapWarning,
    PrivilegedCP,
    TriplyRobust,
    UncertainImputation,
)
from uicp.exceptions import SlipError
from uicp.metrics import coverage
from uicp.residuals import LinearSampler

N = 600
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(N, 2)), columns=["a", "b"])
Z = pd.DataFrame({"z": rng.normal(size=N)})
CLEAN = X["a"] + Z["z"] + rng.normal(size=N)
Y = CLEAN.mask(rng.random(N) < 0.2)


def model(**params):
    return ConformalRegressor(**{"estimator": LinearRegression(), "random_state": 0, **params})


class Untrainable(BaseEstimator):
    def fit(self, X, y):
        raise AssertionError("training began before the input was checked")

    predict = fit


class Gives(BaseEstimator):
    """Predicts a function of the first column."""

    def __init__(self, function):
        self.function = function

    def fit(self, X, y):
        return self

    def predict(self, X):
        return self.function(np.asarray(X)[:, 0])


BAD = [
    *[({"alpha": alpha}, {}, "alpha must be") for alpha in (0, 1, 90, np.nan, "0.1", [0.1])],
    ({"method": "triple"}, {}, "method must be one of"),
    ({"method": PrivilegedCP}, {}, "method must be one of"),
    ({"method": PrivilegedCP(beta=0.1)}, {}, "beta must be smaller"),
    ({"method": PrivilegedCP(beta="small")}, {}, "beta must be"),
    ({"method": UncertainImputation("nearest")}, {}, "sampler must be"),
    ({"method": UncertainImputation(LinearSampler(0))}, {}, "n_bins must be"),
    ({"method": UncertainImputation(n_draws=0)}, {}, "n_draws must be"),
    ({"method": TriplyRobust(privileged="privileged")}, {}, "must be method objects"),
    *[({"calibration_size": size}, {}, "calibration_size") for size in (-0.1, 1, 100, "half")],
    ({"estimator": "xgboost"}, {}, "estimator must be"),
    ({"estimator": [Untrainable()] * 3}, {}, r"\(lower, upper\) pair"),
    ({"label_model": LinearRegression}, {}, "label_model must be"),
    ({"corruption_model": LinearRegression()}, {}, "corruption_model must be"),
    ({"random_state": "seed"}, {}, "random_state must be"),
    ({}, {"X": X["a"]}, "X must be a table"),
    ({}, {"X": X[:0]}, "X has 0 sample"),
    ({}, {"X": X.replace(X["b"][5], np.inf)}, "X: Column 'b' has an infinite"),
    ({}, {"Z": Z.replace(Z["z"][5], -np.inf)}, "Z: Column 'z' has an infinite"),
    ({}, {"y": Y * np.nan}, "Every label in y"),
    ({}, {"corrupted": np.ones(N, dtype=bool)}, "Every label in y"),
    ({}, {"y": Y.fillna(np.inf)}, "y has an infinite"),
    ({}, {"y": ["high"] * N}, "y must hold numbers"),
    ({}, {"y": X}, "y should be a 1d"),
    *[
        ({}, {name: np.zeros(N - 1)}, f"{name} must have one entry")
        for name in ("y", "Z", "corrupted", "corruption_probability", "groups")
    ],
    ({}, {"y": Y[::-1]}, "X and y have different indexes"),
    ({}, {"X": X.to_numpy(), "Z": Z[::-1]}, "y and Z have different indexes"),
    ({}, {"corrupted": np.arange(N)}, "corrupted must hold only"),
    ({}, {"corrupted": ["no"] * N}, "corrupted must hold only"),
    ({}, {"corrupted": [None] * N}, "corrupted has gaps"),
    ({}, {"corruption_probability": np.full(N, 20)}, "between 0 and 1"),
    ({}, {"corruption_probability": np.full(N, np.nan)}, "between 0 and 1"),
    ({}, {"corruption_probability": Y.notna()}, "is 1 on a row whose label is clean"),
    ({}, {"groups": np.zeros(N)}, "groups has 1 group"),
    ({}, {"groups": [None] * N}, "groups has gaps"),
]


@pytest.fixture(scope="module")
def fitted():
    return model().fit(X, Y, Z=Z)


@pytest.mark.parametrize(("params", "inputs", "message"), BAD)
def test_errors_come_before_training_and_change_nothing(fitted, params, inputs, message):
    before, own = fitted.predict_interval(X), fitted.get_params(deep=False)
    fitted.set_params(**{"estimator": Untrainable(), **params})
    with pytest.raises(ValueError, match=message):
        fitted.fit(**{"X": X, "y": Y, "Z": Z, **inputs})
    assert np.array_equal(fitted.set_params(**own).predict_interval(X), before)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: np.c_[x, x, x], "must predict 1 or 2"), (lambda x: x * np.nan, "predicted NaN")],
)
def test_a_failure_after_training_changes_nothing(function, message):
    fitted = model().fit(X, Y, Z=Z)
    before = fitted.predict_interval(X)
    with pytest.raises(ValueError, match=message):
        fitted.set_params(estimator=Gives(function)).fit(X[["a"]], Y)
    assert np.array_equal(fitted.predict_interval(X), before)


def test_steps_out_of_order():
    with pytest.raises(NotFittedError, match="FrozenEstimator"):
        model().conformalize(X, Y)
    trained = model().fit(X, Y, Z=Z).set_params(calibration_size=0).fit(X, Y, Z=Z)
    with pytest.raises(NotFittedError, match="call conformalize"):
        trained.predict_interval(X)  # and not the stale calibration of the first fit
    with pytest.raises(ValueError, match="fitted with Z"):
        trained.conformalize(X, Y)
    with pytest.raises(ValueError, match="fitted without Z"):
        trained.fit(X, Y).conformalize(X, Y, Z=Z)
    with pytest.raises(ValueError, match="needs Z"):
        model(method="weighted").fit(X, Y, Z=Z).predict_interval(X)


@pytest.mark.parametrize("alpha", [0, 1.5, [], [0.1, 2], "0.1", [[0.1]]])
def test_bad_alpha_at_prediction(fitted, alpha):
    with pytest.raises(ValueError, match="alpha must be"):
        fitted.predict_interval(X, alpha=alpha)


@pytest.mark.parametrize(
    "labels",
    [
        Y.astype("Float64"),
        Y.astype(object).where(Y.notna(), pd.NA),
        [None if np.isnan(value) else value for value in Y],
        np.ma.array(Y.fillna(0), mask=Y.isna()),
    ],
    ids=["nullable", "NA", "None", "masked"],
)
def test_every_spelling_of_a_missing_label(fitted, labels):
    assert model().fit(X, labels, Z=Z).threshold_ == fitted.threshold_


@pytest.mark.parametrize(
    "index", [np.arange(N)[::-1] + 50, np.zeros(N), [f"r{k}" for k in range(N)]]
)
def test_rows_go_by_position(fitted, index):
    moved = model().fit(X.set_axis(index), Y.set_axis(index), Z=Z["z"].set_axis(index))
    assert moved.threshold_ == fitted.threshold_


def test_columns_go_by_name(fitted):
    expected = fitted.predict_interval(X)
    np.testing.assert_allclose(fitted.predict_interval(X[["b", "a"]].join(Z)), expected)
    with pytest.raises(ValueError, match=r"lacks the columns \['b'\]"):
        fitted.predict_interval(X[["a"]])
    with pytest.raises(ValueError, match="repeats a column name"):
        fitted.predict_interval(X[["a", "b", "a"]])
    with pytest.warns(UserWarning, match="order of training"):
        np.testing.assert_allclose(fitted.predict_interval(X.to_numpy()), expected)


def test_too_few_rows_give_infinity_and_one_warning():
    zero = FrozenEstimator(DummyRegressor().fit([[0]], [0]))
    with pytest.warns(InfiniteThresholdWarning, match="about 9 such rows are needed") as caught:
        small = ConformalRegressor(zero, limits=(None, None)).fit(X[:8], np.arange(1, 9))
        assert small.predict_interval(X[:1]).tolist() == [[-np.inf, np.inf]]
    assert len(caught) == 1 and caught[0].filename == __file__
    assert small.predict_interval(X[:1], alpha=0.5).tolist() == [[-5, 5]]
    assert ConformalRegressor(zero).fit(X[:9], np.arange(1, 10)).threshold_ == 9
    with pytest.warns(InfiniteThresholdWarning, match="about 199 such rows"):
        model(method=PrivilegedCP(beta=0.005)).fit(X, Y, Z=Z)


def test_a_tiny_alpha_is_legal():
    rows = np.random.default_rng(0).normal(size=(20_000, 2))
    labels = np.where(np.arange(20_000) % 10 == 0, np.nan, rows[:, 1])
    assert 2.5 < model(alpha=0.002, method="privileged").fit(rows[:, :1], labels).threshold_ < 4


def test_an_empty_interval_is_its_midpoint():
    wide = Gives(lambda x: np.c_[5 - np.abs(x), 5 + np.abs(x)])
    calibrated = model(estimator=wide).fit(np.full((100, 1), 10.0), np.full(100, 5.0))
    assert calibrated.threshold_ == -10
    assert calibrated.predict_interval([[1], [12]]).tolist() == [[5, 5], [3, 7]]


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [None, DummyRegressor(strategy="constant", constant=0.9)])
def test_ties_do_not_lose_coverage(estimator):
    labels = pd.Series(np.where(np.arange(N) % 25 == 0, CLEAN + 9, 0.2))
    bounds = model(estimator=estimator).fit(X, labels.mask(Y.isna()), Z=Z).predict_interval(X)
    assert coverage(labels, bounds) >= 0.96


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uicp.InfiniteThresholdWarning")
@pytest.mark.parametrize("n", [300, 3000])
@pytest.mark.parametrize("method", ["triply_robust", "privileged", "uncertain_imputation"])
def test_a_region_with_no_clean_label(method, n):
    x, z = np.random.default_rng(1).normal(size=(2, n, 1))
    with pytest.warns(OverlapWarning, match="overlap"):
        model(method=method).fit(x, np.where(z > 0.4, np.nan, x + z)[:, 0], Z=z)


def test_a_probability_of_one_is_not_clipped():
    overfit = model(method="privileged", corruption_model=DecisionTreeClassifier())
    with pytest.warns(OverlapWarning), pytest.warns(InfiniteThresholdWarning, match="exactly 1"):
        assert overfit.fit(X, Y, Z=Z).threshold_ == np.inf


@pytest.mark.parametrize("seed", range(4))
def test_a_single_missing_label_is_no_trouble(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted = model(random_state=seed).fit(X, CLEAN.mask(X.index == 3), Z=Z)
    assert 0.85 < coverage(CLEAN, fitted.predict_interval(X)) < 0.97


def test_the_easy_mistakes_are_refused():
    trained = model(calibration_size=0).fit(X[:300], Y[:300], Z=Z[:300])
    with pytest.raises(SlipError, match="very labels that fit trained on"):
        trained.conformalize(X[:300], Y[:300], Z=Z[:300])
    kept = Y.notna() & (X.index >= 300)
    with pytest.raises(SlipError, match="left the corrupted rows out"):
        trained.conformalize(X[kept], Y[kept], Z=Z[kept])
    with pytest.raises(SlipError, match="not of being observed"):
        model().fit(X, Y, Z=Z, corruption_probability=np.full(N, 0.8))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        trained.conformalize(X[300:], Y[300:], Z=Z[300:], corruption_probability=np.full(300, 0.2))
        trained.set_params(method="naive").conformalize(X[kept], Y[kept])


def test_conformalize_uses_the_frozen_model_that_is_set_now():
    zero, ten = (FrozenEstimator(DummyRegressor().fit([[0]], [value])) for value in (0, 10))
    fitted = ConformalRegressor(zero).conformalize(X[:9], np.arange(1, 10))
    fitted.set_params(estimator=ten).conformalize(X[:9], np.arange(1, 10))
    assert fitted.predict_interval(X[:1]).tolist() == [[1, 19]]


@pytest.mark.parametrize(("origin", "unit"), [(1e10, 1), (0, 1e-60)])
def test_z_survives_any_origin_and_unit(origin, unit):
    labels = CLEAN.mask((Z["z"] > 0) & (X.index % 3 > 0))
    fitted = model().fit(X, labels, Z=origin + unit * Z)
    low, high = fitted.corruption_model_.predict_proba(origin + unit * Z.head(2).assign(z=[-1, 1]))[
        :, 1
    ]
    assert low < 0.1 and high > 0.5


def test_numbers_stored_as_text_in_z_draw_a_warning():
    with pytest.warns(UserWarning, match="Z: Column 'z' is text"):
        model().fit(X, Y, Z=Z.astype(str))


@pytest.mark.slow
@pytest.mark.parametrize("row", range(6))
def test_a_text_column_that_is_empty_in_the_training_rows(row):
    notes = X.assign(note=pd.Series([None] * N, dtype=object).mask(X.index == row, "see file"))
    assert np.isfinite(model(estimator=None).fit(notes, CLEAN).predict_interval(notes)).all()
