"""ConformalClassifier, its scores, its default model and the set metrics."""

import math
import pickle
import tracemalloc
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_digits
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from xgboost import XGBClassifier

from uicp import ConformalClassifier, InfiniteThresholdWarning, OverlapWarning
from uicp.exceptions import NewValuesWarning, SlipError
from uicp.methods import METHODS
from uicp.metrics import coverage, mean_size, set_coverage
from uicp.models import ChanceModel
from uicp.scores import APSScore, LACScore

pytestmark = pytest.mark.filterwarnings("error")


class Columns(ClassifierMixin, BaseEstimator):
    """Reads its probabilities from the last k columns."""

    def __init__(self, k=3):
        self.k = k

    def fit(self, X=None, y=None):
        self.classes_ = np.arange(self.k)
        return self

    def predict_proba(self, X):
        return np.asarray(X)[:, -self.k :]


class Untouchable(GaussianNB):
    def fit(self, X, y):
        raise AssertionError("trained before the input was checked")


def given(k=3):
    return FrozenEstimator(Columns(k).fit())


def population(n, seed, k=5):
    """X holds the base model's probabilities and Z the true ones. Hard rows lose their labels."""
    rng = np.random.default_rng(seed)
    margins, hard = 3 * rng.normal(size=(n, k)), rng.random(n) < 0.3
    Z = softmax(np.where(hard[:, None], margins / 4, margins), axis=1)
    y = (np.log(Z) + rng.gumbel(size=(n, k))).argmax(axis=1)
    p = np.where(hard, 0.8, 0.05)
    return softmax(margins, axis=1), y, Z, p, rng.random(n) < p


def quick(**options):
    models = dict.fromkeys(["estimator", "label_model", "corruption_model"], GaussianNB())
    return ConformalClassifier(**{**models, "random_state": 0, **options})


@pytest.fixture(scope="module")
def blobs():
    rng = np.random.default_rng(0)
    y, Z = rng.integers(3, size=600), rng.normal(size=(600, 1))
    X = rng.normal(size=(600, 3)) + 1.5 * np.eye(3)[y]
    return X, y, Z, rng.random(600) < np.where(Z[:, 0] > 0, 0.3, 0.1)


# Coverage


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "score"),
    [*((name, "lac") for name in METHODS), ("uncertain_imputation", "aps"), ("weighted", "aps")],
)
def test_coverage_with_true_models(method, score):
    X_new, y_new, _, p_new, _ = population(6000, 99)
    model = ConformalClassifier(given(5), method=method, label_model=given(5))
    covered = []
    for seed in range(12):
        X, y, Z, p, corrupted = population(2000, seed)
        model.set_params(conformity_score=score, random_state=seed)
        model.fit(X, y, Z=Z, corrupted=corrupted, corruption_probability=p)
        sets = model.predict_set(X_new, corruption_probability=p_new)
        covered.append(set_coverage(y_new, sets, model.classes_))
    low, high = (0.7, 0.86) if method.startswith("naive") else (0.888, 0.925)
    assert low < np.mean(covered) < high


@pytest.mark.slow
def test_coverage_with_default_models():
    covered = []
    for seed in range(4):  # one draw has a standard deviation of 1.4 points
        X, y, Z, p, corrupted = population(12_000, seed, k=3)
        labels, Z = np.where(corrupted, np.nan, y)[:6000], p[:6000]
        model = ConformalClassifier(random_state=0).fit(X[:6000], labels, Z=Z)
        covered.append(set_coverage(y[6000:], model.predict_set(X[6000:]), model.classes_))
    assert 0.885 < np.mean(covered) < 0.92


def test_clean_labels_give_mapies_lac_sets():
    mapie = pytest.importorskip("mapie.classification")
    X, y = load_digits(return_X_y=True)
    X = X[:, :24] / 16
    base = LogisticRegression().fit(X[:700], y[:700])
    theirs = mapie.SplitConformalClassifier(base, [0.95, 0.9, 0.8], "lac", prefit=True)
    expected = theirs.conformalize(X[700:1199], y[700:1199]).predict_set(X[1199:])[1]
    ours = ConformalClassifier(FrozenEstimator(base)).fit(X[700:1199], y[700:1199])
    assert np.array_equal(ours.predict_set(X[1199:], alpha=[0.05, 0.1, 0.2]), expected)
    assert ours.label_model_ is None and ours.corruption_model_ is None


@pytest.mark.parametrize("method", METHODS)
def test_noisy_labels_equal_missing_ones_and_alphas_nest(blobs, method):
    X, y, Z, corrupted = blobs
    noisy = quick(method=method).fit(X, np.where(corrupted, 0, y), Z=Z, corrupted=corrupted)
    missing = quick(method=method).fit(X, np.where(corrupted, np.nan, y), Z=Z)
    sets = noisy.predict_set(X, Z=Z, alpha=[0.3, 0.1])
    assert sets.shape == (600, 3, 2) and sets.dtype == bool
    assert np.array_equal(sets[:, :, 1], missing.predict_set(X, Z=Z))
    assert (sets[:, :, 0] <= sets[:, :, 1]).all() and sets[:, :, 0].sum() < sets[:, :, 1].sum()


@pytest.mark.parametrize("method", ["triply_robust", "doubly_robust"])
def test_memory_is_linear(method):
    X, y, Z, p, corrupted = population(50_000, 0)
    model = ConformalClassifier(given(5), method=method, label_model=given(5))
    tracemalloc.start()
    model.fit(X, y, Z=Z, corrupted=corrupted, corruption_probability=p).predict_set(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * X.nbytes


def test_diagnose_sees_that_naive_sets_under_cover():
    X, y, Z, p, corrupted = population(3000, 0)
    model = ConformalClassifier(given(5), label_model=given(5), random_state=0)
    model.fit(X, y, Z=Z, corrupted=corrupted, corruption_probability=p)
    assert "under-covers" in str(model.diagnose())


# Ties, zeros and empty sets


def test_aps_equals_its_definition_in_fractions():
    counts = np.random.default_rng(0).multinomial(8, [0.2] * 5, size=300)
    exact = [[Fraction(int(row[row > c].sum()), 8) for c in row] for row in counts]
    assert APSScore().table(counts / 8).tolist() == exact


@pytest.mark.parametrize("score", [LACScore(), APSScore()])
def test_a_class_of_probability_zero_scores_one_and_changes_nothing(score):
    p = np.random.default_rng(0).dirichlet(np.ones(7), size=200)
    wider = score.table(np.insert(p, 2, 0, axis=1))
    assert (wider[:, 2] == 1).all() and np.array_equal(np.delete(wider, 2, axis=1), score.table(p))


@pytest.mark.parametrize("score", ["lac", "aps"])
def test_every_row_is_covered_by_the_others_despite_ties(score):
    """Leaving each row out in turn gives the exact coverage under exchangeability."""
    rng = np.random.default_rng(1)
    X = rng.multinomial(4, [1 / 3] * 3, size=30) / 4
    y = np.array([rng.choice(3, p=p) for p in X])
    y[:2] = 3, 4  # each of these classes is unknown when its row is left out
    hits = 0
    for row in np.eye(30, dtype=bool):
        model = ConformalClassifier(given(), alpha=0.2, conformity_score=score)
        members = model.fit(X[~row], y[~row]).predict_set(X[row])[0]
        hits += y[row][0] in model.classes_[members]
    assert math.ceil(0.8 * 30) <= hits <= 28


@pytest.mark.parametrize("score", ["lac", "aps"])
def test_hard_probabilities(score):
    guess = np.arange(99) % 3
    X, model = np.eye(3)[guess], ConformalClassifier(given(), conformity_score=score)
    wrong = (guess + (np.arange(99) < 9)) % 3
    assert np.array_equal(model.fit(X, wrong).predict_set(X), X == 1)
    with pytest.warns(InfiniteThresholdWarning, match="probability 0"):
        assert model.predict_set(X, alpha=0.09).all()


def test_empty_sets_and_the_top_class():
    X, new = np.tile([0.9, 0.1, 0], (19, 1)), [[0.2, 0.5, 0.3], [0, 0, 1]]
    model = ConformalClassifier(given()).fit(X, [0] * 19)
    assert model.predict_set(new).tolist() == [[0, 0, 0], [0, 0, 1]]
    kept = model.set_params(keep_top_class=True).predict_set(new)
    assert kept.tolist() == [[0, 1, 0], [0, 0, 1]]


def test_a_new_score_waits_for_a_new_calibration(blobs):
    X, y, *_ = blobs
    model = quick().fit(X, y)
    before = model.predict_set(X)
    assert np.array_equal(model.set_params(conformity_score="aps").predict_set(X), before)


def test_too_few_rows_give_full_sets_and_one_warning():
    X = np.tile([0.9, 0.1, 0], (8, 1))
    with pytest.warns(InfiniteThresholdWarning, match="about 9") as caught:
        assert ConformalClassifier(given()).fit(X, [0] * 8).predict_set(X).all()
    assert len(caught) == 1


# Classes


@pytest.mark.parametrize(
    ("names", "dtype"),
    [
        (["b", "c", "a"], object),
        (["b", "c", "a"], "string"),
        (["b", "c", "a"], "category"),
        ([5, 70, -1], "Int64"),
        ([5, 70, -1], float),
        ([5, 70, -1], object),
    ],
)
def test_columns_follow_classes(blobs, names, dtype):
    X, y, Z, corrupted = blobs
    labels = pd.Series(np.array(names, dtype=object)[y], dtype=dtype).mask(corrupted)
    model = quick(method="privileged").fit(X, labels, Z=Z)
    plain = quick(method="privileged").fit(X, y, Z=Z, corrupted=corrupted)
    assert model.classes_.tolist() == sorted(names)
    assert np.array_equal(model.predict_set(X), plain.predict_set(X)[:, [2, 0, 1]])
    assert model.score(X, labels) == plain.score(X, y, corrupted=corrupted) > 0.7


def test_boolean_labels(blobs):
    X, y, Z, corrupted = blobs
    model = quick().fit(X, pd.Series(y == 0, dtype="boolean").mask(corrupted), Z=Z)
    assert model.classes_.dtype == bool and model.score(X, y == 0) > 0.8


@pytest.mark.parametrize("method", METHODS)
def test_classes_on_one_side_of_the_split(blobs, method):
    X, y, Z, corrupted = blobs
    labels = np.where(corrupted, None, np.array(["b", "c", "d"])[y])
    model = quick(method=method, calibration_size=0).fit(X[:300], labels[:300], Z=Z[:300])
    before = model.predict_proba(X)
    late = np.flatnonzero((np.arange(600) >= 300) & (y != 1))  # no "c"
    labels[late[:3]] = "a"
    model.conformalize(X[late], labels[late], Z=Z[late])
    assert model.classes_.tolist() == ["a", "b", "c", "d"]
    assert np.array_equal(model.predict_proba(X), np.insert(before, 0, 0, axis=1))
    assert model.predict_set(X, Z=Z).any(axis=0).tolist() == [False, True, True, True]


def test_a_common_new_class_gives_full_sets():
    X = np.tile([0.9, 0.1, 0], (19, 1))
    model = ConformalClassifier(given()).fit(X, [0] * 17 + [7, 7])
    with pytest.warns(InfiniteThresholdWarning, match="no class is ruled out"):
        assert model.predict_set(X[:1]).tolist() == [[True] * 4]


@pytest.mark.parametrize("value", [9, "?", 0.5])
def test_a_value_seen_only_among_corrupted_labels_is_no_class(blobs, value):
    X, y, Z, corrupted = blobs
    labels = y.astype(object)
    labels[corrupted] = value
    with pytest.warns(UserWarning, match="only in rows marked as corrupted") as caught:
        model = quick().fit(X, labels, Z=Z, corrupted=corrupted)
    assert caught[0].filename == __file__
    expected = quick().fit(X, y, Z=Z, corrupted=corrupted).predict_set(X)
    assert np.array_equal(model.predict_set(X), expected)


def test_a_gap_spelled_as_text_is_pointed_out(blobs):
    X, y, _, corrupted = blobs
    with pytest.raises(SlipError, match="'nan'"):
        quick().fit(X, np.where(corrupted, np.nan, y).astype(str))


def test_no_overlap_warns():
    X, y, _, p, corrupted = population(1000, 0)
    with pytest.warns(OverlapWarning):
        ConformalClassifier(given(5), method="doubly_robust", label_model=given(5)).fit(
            X, y, corrupted=corrupted | (p > 0.5), corruption_probability=np.where(p > 0.5, 1, p)
        )


# Models


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: make_pipeline(StandardScaler(), m)])
def test_xgboost_takes_text_labels(blobs, wrap):
    X, y, Z, corrupted = blobs
    names, trees = np.array(["z", "m", "a"])[y], wrap(XGBClassifier(n_estimators=3, max_depth=2))
    model = quick(estimator=trees, label_model=trees).fit(X, names, Z=Z, corrupted=corrupted)
    assert model.score(X, names) > 0.7


def test_class_weight_names_the_callers_labels(blobs):
    X, y, *_ = blobs
    model = quick(estimator=LogisticRegression(class_weight={1: 1000, 2: 1, 3: 1})).fit(X, y + 1)
    assert (model.predict(X) == 1).mean() > 0.7


@pytest.mark.slow
def test_frames(blobs):
    X, y, Z, corrupted = blobs
    frame = pd.DataFrame(
        {
            "text": np.where(X[:, 0] > 0.7, "high", "low"),
            "level": pd.Categorical(X[:, 1] > 0.7),
            "count": pd.Series(X[:, 2].round(), dtype="Int64").mask(Z[:, 0] > 1),
        }
    ).set_axis(range(1000, 1600))
    copy, labels = frame.copy(), pd.Series(y, frame.index).mask(corrupted)
    named = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["text", "level"]))
    for base in [None, make_pipeline(named, LogisticRegression())]:
        model = ConformalClassifier(base, random_state=0).fit(frame, labels, Z=Z)
        assert model.score(frame, labels) > 0.6
        assert np.array_equal(model.predict_set(frame.iloc[:, ::-1]), model.predict_set(frame))
        model.set_params(allow=[NewValuesWarning])
        with pytest.warns(NewValuesWarning, match="text"):
            assert model.predict_set(frame.assign(text="new")).any()
        with pytest.raises(ValueError, match="level"):
            model.predict_set(frame.drop(columns="level"))
    pd.testing.assert_frame_equal(frame, copy)


@pytest.mark.slow
def test_pickle_clone_and_seed(blobs):
    X, y, Z, corrupted = blobs
    state, labels = np.random.get_state()[1].copy(), np.where(corrupted, np.nan, y)
    model = ConformalClassifier(random_state=3).fit(X, labels, Z=Z, groups=np.arange(600) // 3)
    saved = pickle.dumps(model)
    for other in [
        pickle.loads(saved),
        clone(model).fit(X, labels, Z=Z, groups=np.arange(600) // 3),
    ]:
        assert np.array_equal(other.predict_set(X), model.predict_set(X))
    assert not any(value.tobytes() in saved for value in [*X[:100, 0], *Z[:100, 0]])
    assert np.array_equal(np.random.get_state()[1], state)


def test_the_default_model_with_one_class():
    model = ChanceModel(random_state=0).fit(np.eye(9), ["a"] * 9)
    assert model.predict_proba(np.eye(9)).tolist() == [[1]] * 9


@pytest.mark.slow
def test_scikit_learns_checks():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the checks' tables are too small for a finite threshold
        results = check_estimator(ConformalClassifier(), on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    # A row of weight 2 is not two rows, which a split could put on different sides.
    unlike = {f"check_sample_weight_equivalence_on_{form}_data" for form in ("dense", "sparse")}
    assert len(results) > 40 and set(failed) == unlike


# Bad input


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"conformity_score": "raps"}, {}, "conformity_score"),
        ({"conformity_score": ["lac"]}, {}, "conformity_score"),
        ({"keep_top_class": "no"}, {}, "keep_top_class"),
        ({"alpha": 1}, {}, "alpha"),
        ({"method": "best"}, {}, "method"),
        ({"estimator": LinearRegression()}, {}, "estimator.*predict_proba"),
        ({"label_model": LinearRegression()}, {}, "label_model.*predict_proba"),
        ({"label_model": given()}, {"y": ["a", "b"] * 10}, "label_model was trained on"),
        ({}, {"y": [None] * 20}, "Every label"),
        ({}, {"corrupted": [True] * 20}, "Every label"),
        ({}, {"y": [0, 1]}, "y must have one entry"),
        ({}, {"y": [0, np.inf] * 10}, "infinite"),
        ({}, {"y": [0, 0.5] * 10}, "ConformalRegressor"),
        ({}, {"y": [0, "a"] * 10}, "all text or all whole numbers"),
        ({}, {"y": np.eye(20)}, "1d array"),
        ({}, {"y": pd.Series([[0], [1]] * 10)}, "one class for each row"),
        ({}, {"y": pd.date_range("2020", periods=20)}, "dates"),
        ({}, {"y": pd.Series([0, 1] * 10), "Z": pd.Series(0, range(1, 21))}, "indexes"),
    ],
)
def test_bad_input_is_refused_before_training_and_loses_nothing(blobs, options, arguments, message):
    X, y, *_ = blobs
    model = quick().fit(X, y + 5)
    before, parameters = model.predict_set(X), model.get_params(deep=False)
    with pytest.raises(ValueError, match=message):
        model.set_params(**{"estimator": Untouchable(), **options})
        model.fit(X[:20], **{"y": [0, 1] * 10, **arguments})
    assert np.array_equal(model.set_params(**parameters).predict_set(X), before)
    assert model.classes_.tolist() == [5, 6, 7]


@pytest.mark.parametrize("row", [[np.nan, 0.5, 0.5], [2, -1, 0], [0.9, 0.9, 0.9], [0.5, 0.5]])
def test_improper_probabilities_are_refused(row):
    with pytest.raises(ValueError, match=r"estimator\.predict_proba"):
        ConformalClassifier(given()).fit([row] * 20, [0, 1] * 10)


SETS = np.eye(2, dtype=bool)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: coverage([0, 1], SETS), "set_coverage"),
        (lambda: mean_size(SETS[:, :, None]), "one at a time"),
        (lambda: mean_size(SETS / 2), "booleans"),
        (lambda: set_coverage([0, None], SETS, [0, 1]), "missing"),
        (lambda: set_coverage([0], SETS, [0, 1]), "each of 2 rows"),
        (lambda: set_coverage([0, 1], SETS, [0, 1, 2]), "classes_"),
        (lambda: set_coverage(["0", "1"], SETS, [0, 1]), "among classes"),
        (lambda: LACScore()(SETS, [0, -1]), "column numbers"),
        (lambda: APSScore().table([[2, -1]]), "probabilities"),
    ],
)
def test_metrics_and_scores_refuse_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
