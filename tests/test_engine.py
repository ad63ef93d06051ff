"""What each model is shown, and what the record and the calibrations hold."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression
from worlds import numbers, regressor

from uicp import ConformalEffect, ConformalRegressor, fill_labels
from uicp._engine.folds import cross_fit
from uicp._engine.holding_out import hold_out
from uicp._engine.training import Models, Trainer
from uicp._record import Target
from uicp._tables.rows import RowSet
from uicp.methods import DoublyRobust
from uicp.models import QuantileEnsemble

pytestmark = pytest.mark.filterwarnings("ignore::uicp.OverlapWarning")

WORLD = numbers(300)


def record_of(world, weights=None, corruption_model=None):
    rows = RowSet(world.X, world.y.to_numpy(), world.Z, weights=weights)
    model = LogisticRegression() if corruption_model is None else corruption_model
    trainer = Trainer(regressor()._task(), model, DoublyRobust(), Models(), seed=0)
    return hold_out(trainer, rows, cross_fit(rows, 3, rows.corrupted.astype(int), seed=0))[1]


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
    model.fit(WORLD.X, WORLD.y, Z=WORLD.Z, corruption_probability=p, sample_weight=survey)
    [weights] = training_weights
    expected = (np.minimum((1 - p) ** -0.5, 10) * survey)[~WORLD.lost]
    np.testing.assert_allclose(weights / weights.mean(), expected / expected.mean())


def test_the_default_model_trains_on_roots_of_estimated_weights(training_weights):
    model = ConformalRegressor(
        method="privileged", corruption_model=LogisticRegression(), calibration_size=0
    ).fit(WORLD.X, WORLD.y, Z=WORLD.Z)
    clean = model.corruption_model_.predict_proba(WORLD.Z[~WORLD.lost])[:, 0]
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
