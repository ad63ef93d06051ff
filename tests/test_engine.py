"""What each model is shown, and what the record and the calibrations hold."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from worlds import numbers

from uicp import ConformalEffect, ConformalRegressor, PrivilegedCP, fill_labels
from uicp._crossfit.folds import k_folds, twenty_rows, without_weightless
from uicp._crossfit.tasks import Regression
from uicp._crossfit.training import Learners, cross_fit
from uicp._record import Target
from uicp._tables.rows import Rows
from uicp.methods import CalibrationData, DoublyRobust
from uicp.methods.privileged import level_and_test_weight
from uicp.models import QuantileEnsemble
from uicp.models._composite import Median, Pair
from uicp.residuals import LinearSampler

pytestmark = pytest.mark.filterwarnings("ignore::uicp.OverlapWarning")

WORLD = numbers(300)


def record_of(world, weights=None, corruption_model=None):
    rows = Rows(world.X, world.y.to_numpy(), world.Z, weights=weights)
    model = LogisticRegression() if corruption_model is None else corruption_model
    task = Regression(LinearRegression(), LinearRegression())
    learners = Learners(task, 0, model, chances=True, sampler="linear")
    return cross_fit(rows, learners, k_folds(rows, 3, task.strata(rows), seed=0))[1]


@pytest.fixture
def training_weights(monkeypatch):
    """The weights that each default base model is given, by the row's position."""
    found, fit = [], QuantileEnsemble.fit

    def note(self, X, y, sample_weight=None, **options):
        found.append(pd.Series(sample_weight, X.index))
        return fit(self, X, y, sample_weight, **options)

    monkeypatch.setattr(QuantileEnsemble, "fit", note)
    return found


def test_the_default_model_trains_on_capped_roots_of_known_weights(training_weights):
    p = np.where(np.arange(300) < 20, 0.999, WORLD.p)
    survey = np.tile([0.5, 1.5], 150)
    model = ConformalRegressor(method="naive", calibration_size=0)
    model.fit(WORLD.X, WORLD.y, corruption_probability=p, sample_weight=survey)
    [weights] = training_weights
    expected = (np.minimum((1 - p) ** -0.5, 10) * survey)[~WORLD.lost]
    np.testing.assert_allclose(weights / weights.mean(), expected / expected.mean())


def test_the_default_model_trains_on_roots_of_estimated_weights(training_weights):
    model = ConformalRegressor(
        method="privileged", corruption_model=LogisticRegression(), calibration_size=0
    ).fit(WORLD.X, WORLD.y)
    clean = model.corruption_model_.predict_proba(WORLD.X[~WORLD.lost])[:, 0]
    np.testing.assert_allclose(training_weights[0], clean**-0.5)


@pytest.mark.parametrize("classes", [False, True])
def test_the_label_model_of_fill_labels_is_shown_z_once(classes):
    shown = []

    class Spy(LogisticRegression if classes else LinearRegression):
        def fit(self, X, y):
            shown.append(list(X))
            return super().fit(X, y)

    y = np.sign(WORLD.y) if classes else WORLD.y
    models = {"estimator": Spy(), "label_model": Spy(), "corruption_model": LogisticRegression()}
    fill_labels(WORLD.X, y, Z=WORLD.Z, classes=classes, method="doubly_robust", cv=2, **models)
    assert shown == [["x", "site", "z"]] * 4


def test_the_mean_is_a_short_function_of_the_record():
    world = numbers(20_000)
    record = record_of(world)
    errors = np.nan_to_num(record.rows.y - record.guesses)
    mean = np.mean(record.guesses + errors / (1 - record.probability))
    assert abs(mean - world.truth.mean()) < 0.03 < 0.3 < abs(world.y.mean() - world.truth.mean())


def test_calibrating_for_one_target_leaves_the_record_as_it_was():
    record = record_of(WORLD)
    first = DoublyRobust().threshold(record.data(Target()), 0.2)
    stored = pickle.dumps(record)
    assert DoublyRobust().threshold(record.data(Target(only_corrupted=True)), 0.2) != first
    assert pickle.dumps(record) == stored
    assert DoublyRobust().threshold(record.data(Target()), 0.2) == first


def test_an_effect_keeps_no_row():
    X = np.random.default_rng(0).normal(size=(400, 2))
    models = {"label_model": LinearRegression(), "propensity_model": LogisticRegression()}
    model = ConformalEffect(LinearRegression(), alpha=0.4, random_state=0, **models)
    stored = pickle.dumps(model.fit(X, X[:, 0] ** 2, treated=np.arange(400) % 2, Z=X[:, 1] ** 3))
    assert not any(value.tobytes() in stored for value in [*X.ravel(), *X[:, 1] ** 3])
    assert X[0, 0].tobytes() in pickle.dumps(X)


def test_the_default_weighs_new_rows_by_its_folds():
    rng = np.random.default_rng(0)
    X, Z = rng.normal(size=(250, 1)), rng.random((250, 1))
    y = np.where(rng.random(250) < 0.5 * Z[:, 0], np.nan, rng.normal(size=250))
    model = ConformalRegressor(method="weighted", random_state=0).fit(X, y, Z=Z)
    folds = model.corruption_model_.estimators_
    assert len(folds) == 5
    light = ConformalRegressor(method="naive", cv=2, random_state=0).fit(X, y).estimator_
    assert [fold.light for fold in light.estimators_] == [True, True]


def test_a_row_of_weight_zero_does_not_train():
    rows, weights = twenty_rows(), np.arange(20.0) % 4
    rows = replace(rows, weights=weights)
    folds = without_weightless(k_folds(rows, 2, np.zeros(20, int), 0), rows)
    assert not any((fold.train | fold.held)[weights == 0].any() for fold in folds)


def test_filling_does_not_warn_of_a_small_group_that_lost_no_label():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=600), np.arange(600) < 3]
    y = np.where((np.arange(600) % 3 == 0) & (X[:, 1] == 0), np.nan, rng.normal(size=600))
    given = {"corruption_probability": np.full(600, 1 / 3), "random_state": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        filled = fill_labels(X, y, estimator=LinearRegression(), by=1, method="privileged", **given)
    assert np.isfinite(filled).all(axis=None)


def test_the_new_rows_weight_is_the_conformal_quantile_of_the_weights():
    weights = np.arange(1.0, 20)
    data = CalibrationData(np.arange(19), np.zeros(19, bool), 1 - 1 / weights)
    assert level_and_test_weight(data, 0.1, 0.5)[1] == pytest.approx(18)  # rank 0.9 * 20


def test_under_gamma_the_new_rows_known_share_is_the_smallest():
    shares = np.r_[0.1, np.ones(29)]
    data = CalibrationData(np.arange(30), np.zeros(30, bool), np.zeros(30), sample_weight=shares)
    rule = PrivilegedCP(beta=0.05).calibrate(data)
    # The new row's mass is 0.1 + 0.9 * 5, and 0.75 * (29.1 + 4.6) is first reached at the score 26.
    assert rule(0.3, gamma=5) == 26


def test_a_clean_row_stands_for_its_odds_when_the_lost_rows_are_covered():
    data = CalibrationData([1, 2], [False, False], [0.5, 0.75], only_corrupted=True)
    assert data._stands_for().tolist() == [1, 3]


def test_an_even_number_of_folds_gives_the_wider_of_the_middle_bands():
    X = np.zeros((1, 1))
    bands = [Pair(*(DummyRegressor().fit(X, [end]) for end in (-k, k))) for k in (1, 3)]
    assert Median(bands, "estimator").predict(X).tolist() == [[-3, 3]]


def test_a_wild_label_does_not_reach_the_default_sampler():
    class Watching(LinearSampler):
        def fit(self, Z, y):
            self.largest = np.max(y)
            return super().fit(Z, y)

    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(500, 1)), np.r_[1e9, rng.normal(size=499)]
    sampler = Regression(None, None).fit_sampler(Watching(), None, Rows(X, y), seed=0)
    assert sampler.largest < 1e3
