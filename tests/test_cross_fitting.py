"""`cv`: every row trains and calibrates, and no row is scored by a model that saw it."""

import pickle
import tracemalloc

import joblib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from uicp import ConformalClassifier, ConformalRegressor, InfiniteThresholdWarning
from uicp._engine import estimator as engine
from uicp._tables.rows import balanced_folds
from uicp.causal import ConformalEffect
from uicp.methods import METHODS
from uicp.metrics import coverage, set_coverage

pytestmark = pytest.mark.filterwarnings("ignore::uicp.OverlapWarning")


def population(n, seed=0):
    """X, Z, the true labels and the labels that are seen. The noisiest go missing."""
    rng = np.random.default_rng(seed)
    X, Z = rng.normal(size=(n, 2)), rng.random((n, 1))
    y = X[:, 0] + (1 + 4 * Z[:, 0] ** 2) * rng.normal(size=n)
    return X, Z, y, np.where(rng.random(n) < 0.05 + 0.65 * Z[:, 0] ** 2, np.nan, y)


X, Z, TRUE, Y = population(400)
X_NEW, Z_NEW, Y_NEW, _ = population(3000, seed=99)
CLASSES = np.where(np.isnan(Y), np.nan, np.digitize(Y, [-1, 1]))


def linear(**params):
    models = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}
    return ConformalRegressor(LinearRegression(), **{"cv": 5, "random_state": 0} | models | params)


def logistic(**params):
    models = dict.fromkeys(["estimator", "label_model", "corruption_model"], LogisticRegression())
    return ConformalClassifier(**{"cv": 5, "random_state": 0} | models | params)


@pytest.fixture
def records(monkeypatch):
    """The held-out record of each calibration."""
    found, cross_fit = [], engine.cross_fit

    def keep(*arguments):
        models, record = cross_fit(*arguments)
        found.append(record)
        return models, record

    monkeypatch.setattr(engine, "cross_fit", keep)
    return found


def entry(record, row):
    """All that the models say about one row."""
    bins = [sampler.coef_ for served, sampler in record.samplers if served[row]]
    return np.hstack([record.predictions[row], record.probability[row], record.guesses[row], *bins])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "y", "value"),
    [
        (ConformalRegressor(cv=3, random_state=0), Y, 50),
        (ConformalRegressor(cv=KFold(3), random_state=0), Y, np.nan),
        (ConformalClassifier(cv=KFold(3), random_state=0), CLASSES, 0),
        (ConformalClassifier(cv=KFold(3), random_state=0), CLASSES, np.nan),
    ],
    ids=["label", "flag", "class", "flag of a class"],
)
def test_a_rows_label_does_not_move_its_own_entry(records, model, y, value):
    row, changed = np.flatnonzero(CLASSES == 2)[0], y.copy()
    changed[row] = value
    before, after = (clone(model).fit(X, labels, Z=Z) and records[-1] for labels in (y, changed))
    np.testing.assert_array_equal(entry(before, row), entry(after, row))
    moved = (before.predictions != after.predictions).reshape(len(y), -1).any(axis=1)
    assert 0 < moved.mean() < 0.67  # the other two folds did train on it


class Spy(BaseEstimator):
    """Notes the first column of the rows that it is fitted on and asked about."""

    def fit(self, X, y):
        self.seen_, self.asked_ = set(X[:, 0]), set()
        return self

    def predict(self, X):
        self.asked_ |= set(X[:, 0])
        return np.zeros(len(X))

    def predict_proba(self, X):
        return self.predict(X)[:, None] + [0.8, 0.2]


@pytest.mark.parametrize("cv", [4, GroupKFold(4)])
def test_every_group_is_held_out_once_and_whole(cv):
    patient = np.arange(400) // 7
    model = ConformalRegressor(Spy(), label_model=Spy(), corruption_model=Spy(), cv=cv)
    model.fit(patient[:, None], Y, groups=patient)
    for average in (model.estimator_, model.label_model_, model.corruption_model_):
        assert sorted(k for spy in average.estimators_ for k in spy.asked_) == list(range(58))
        assert not any(spy.seen_ & spy.asked_ for spy in average.estimators_)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 3), min_size=6, max_size=60), st.integers(2, 6), st.integers(0, 99))
def test_folds_are_balanced_and_never_empty(strata, k, seed):
    strata, rng = np.array(strata), np.random.default_rng(seed)
    fold = balanced_folds(strata, k, None, rng)
    for rows in [fold, *(fold[strata == kind] for kind in range(4))]:
        assert np.ptp(np.bincount(rows, minlength=k)) <= 1
    groups = np.minimum(np.arange(len(strata)), k - 1 + seed % 3)  # one may be huge
    assert set(balanced_folds(strata, k, groups, rng)) == set(range(k))


def test_the_classifiers_folds_share_out_classes_and_corrupted_rows():
    y = np.repeat([0, 1, 2, np.nan], [60, 20, 5, 15])
    model = logistic(estimator=Spy(), method="naive")
    Spy.classes_ = [0, 1]
    try:
        model.fit(np.arange(100)[:, None], y)
    finally:
        del Spy.classes_
    for spy in model.estimator_.estimators_:
        held = np.nan_to_num(y[sorted(spy.asked_)], nan=3).astype(int)
        assert np.bincount(held).tolist() == [12, 4, 1, 3]


def test_the_threshold_and_the_intervals_by_hand():
    splits = list(KFold(4).split(X))
    lines = [LinearRegression().fit(X[train], TRUE[train]) for train, _ in splits]
    errors = [
        line.predict(X[held]) - TRUE[held] for line, (_, held) in zip(lines, splits, strict=True)
    ]
    threshold = np.sort(np.abs(np.concatenate(errors)))[361 - 1]  # 0.9 * 401, rounded up
    centre = np.median([line.predict(X_NEW) for line in lines], axis=0)
    for cv in (KFold(4), splits):
        model = linear(cv=cv).fit(X, TRUE)
        assert model.threshold_ == pytest.approx(threshold)
        np.testing.assert_allclose(model.predict(X_NEW), centre)
        bounds = centre[:, None] + [-threshold, threshold]
        np.testing.assert_allclose(model.predict_interval(X_NEW), bounds)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_cross_fits(method):
    covered = []
    for seed in range(10):
        X, Z, _, y = population(600, seed)
        model = linear(method=method, random_state=seed).fit(X, y, Z=Z)
        covered.append(coverage(Y_NEW, model.predict_interval(X_NEW, Z=Z_NEW)))
    low, high = (0.75, 0.87) if method.startswith("naive") else (0.88, 0.93)
    assert low < np.mean(covered) < high
    assert "600 calibration rows" in repr(model.diagnose())
    stored = pickle.loads(pickle.dumps(model))
    assert coverage(Y_NEW, stored.predict_interval(X_NEW, Z=Z_NEW)) == covered[-1]

    classifier = logistic(method=method).fit(X, np.where(np.isnan(y), y, y > 0), Z=Z)
    sets = classifier.predict_set(X_NEW, Z=Z_NEW)
    assert set_coverage(Y_NEW > 0, sets, classifier.classes_) > 0.82


@pytest.mark.parametrize("cv", [4, 5])
def test_one_dissenting_fold_does_not_uncover_a_label(cv):
    """Confident models put the threshold on a tie, which a mean of the folds would step off."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 4))
    y = (X[:, 0] + X[:, 1] + 0.1 * rng.normal(size=8000) > 0).astype(int)
    classifier = logistic(estimator=DecisionTreeClassifier(), cv=cv).fit(X[:600], y[:600])
    assert classifier.threshold_ == 0
    assert set_coverage(y[600:], classifier.predict_set(X[600:]), classifier.classes_) > 0.9
    trees = DecisionTreeRegressor(), DecisionTreeRegressor()
    regressor = linear(cv=cv).set_params(estimator=trees).fit(X[:600], y[:600])
    assert (
        regressor.threshold_ == 0 and coverage(y[600:], regressor.predict_interval(X[600:])) > 0.9
    )


def test_a_subclass_that_sets_only_the_released_parameters_still_fits():
    class Mine(ConformalRegressor):
        def __init__(self):
            self.estimator, self.method, self.alpha = LinearRegression(), "naive", 0.1
            self.label_model = self.corruption_model = None
            self.calibration_size, self.random_state = 0.3, 0

    assert Mine().fit(X, TRUE).threshold_ == linear(cv=None).fit(X, TRUE).threshold_


def test_treatment_effects_cross_fit():
    treated = np.arange(400) % 2 == 0
    model = ConformalEffect(LinearRegression(), method="privileged", cv=4)
    model.fit(X, TRUE + 3 * treated, treated=treated, propensity=0.5)
    for arm in (model.control_, model.treated_):
        assert len(arm.estimator_.estimators_) == 4
        assert "400 calibration rows" in repr(arm.diagnose())
    assert coverage(np.full(3000, 3), model.predict_interval(X_NEW)) > 0.9


def test_a_class_that_one_fold_never_sees_keeps_its_column():
    y = np.where(np.arange(400) == 0, "rare", np.where(TRUE > 0, "up", "down"))
    model = logistic().fit(X, y)
    p = model.predict_proba(X_NEW)
    assert model.classes_.tolist() == ["down", "rare", "up"] and (p[:, 1] > 0).all()
    np.testing.assert_allclose(p.sum(axis=1), 1)


def test_frozen_auxiliary_models_and_other_splitters_serve():
    frozen = FrozenEstimator(LogisticRegression().fit(Z_NEW, Z_NEW[:, 0] + X_NEW[:, 0] > 1.2))
    for cv in (StratifiedKFold(3), LeaveOneOut()):
        model = linear(cv=cv, corruption_model=frozen, method="privileged")
        model.fit(X[:60], Y[:60], Z=Z[:60])
        np.testing.assert_allclose(
            model.corruption_model_.predict_proba(Z), frozen.predict_proba(Z)
        )


def test_conformalize_keeps_the_folds_models():
    model = linear().fit(X, Y, Z=Z)
    centre, (X2, Z2, _, y2) = model.predict(X_NEW), population(2000, seed=5)
    model.conformalize(X2, y2, Z=Z2)
    assert np.array_equal(model.predict(X_NEW), centre)
    assert "2,000 calibration rows" in repr(model.diagnose())
    assert 0.87 < coverage(Y_NEW, model.predict_interval(X_NEW)) < 0.93


@pytest.mark.slow
def test_the_workers_change_nothing():
    def bounds(n_jobs):
        model = ConformalRegressor(cv=3, n_jobs=n_jobs, random_state=0)
        return model.fit(X, Y, Z=Z).predict_interval(X_NEW)

    alone = bounds(None)
    assert np.array_equal(bounds(2), alone)
    distributed = pytest.importorskip("dask.distributed")
    local = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster),
        distributed.get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        assert np.array_equal(bounds(-1), alone)
    assert any("_fit_fold" in str(task["key"]) for task in stream.data)


def test_prediction_memory_does_not_grow_with_the_folds():
    rows, peaks = np.zeros((100_000, 2)), []
    for k in (4, 40):
        model = linear(cv=k).fit(X, TRUE)
        tracemalloc.start()
        model.predict_interval(rows)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


class Untrainable(LinearRegression):
    def fit(self, X, y):
        raise AssertionError("The error must come before any training.")


LINE = FrozenEstimator(LinearRegression().fit(X, TRUE))
ROWS = np.arange(400)


@pytest.mark.parametrize(
    ("params", "groups", "message"),
    [
        ({"estimator": LINE}, None, "frozen"),
        ({"estimator": (Untrainable(), LINE)}, None, "frozen"),
        ({"cv": 401}, None, "400 sample"),
        ({"cv": 5}, ROWS % 4, "4 group"),
        ({"cv": 2}, np.isnan(Y), "no clean label"),
        ({"cv": TimeSeriesSplit(3)}, None, "leave out 100 row"),
        ({"cv": RepeatedKFold(n_repeats=2)}, None, "overlap in 400"),
        ({"cv": ShuffleSplit(5, random_state=0)}, None, "exactly once"),
        ({"cv": []}, None, "leave out 400"),
        ({"cv": [(ROWS, ROWS)]}, None, "names a row twice"),
        ({"cv": [(ROWS, ROWS + 400)]}, None, "row numbers below 400"),
        ({"cv": [1, 2]}, None, "pair of"),
        ({"cv": list(KFold(4).split(X))}, ROWS % 10, "one group in different folds"),
        *(
            ({"cv": cv}, None, "cv must be")
            for cv in (0, 1, True, 2.5, "5", KFold, np.array(5), KFold(3).split(X))
        ),
        ({"verbose": "no"}, None, "verbose must be"),
        ({"n_jobs": 0}, None, "n_jobs must be"),
    ],
)
def test_bad_folds_are_refused_before_any_training(params, groups, message):
    model = linear().set_params(**{"estimator": Untrainable()} | params)
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y, Z=Z, groups=groups)


def test_too_few_rows_point_to_cv_which_is_then_enough():
    with pytest.warns(InfiniteThresholdWarning, match="cv=5"):
        linear(cv=None).fit(X[:20], TRUE[:20])
    assert np.isfinite(linear().fit(X[:20], TRUE[:20]).threshold_)
