"""fill_labels: intervals and sets for the corrupted rows themselves."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from worlds import VALID, classes, covered, literal_threshold, numbers, regressor

from uicp import fill_labels
from uicp.exceptions import NothingToCorrectWarning, ReusedRowsWarning

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore::uicp.exceptions.DiagnosisWarning",
    "ignore::uicp.OverlapWarning",
    "ignore::uicp.InfiniteThresholdWarning",
)

fill = partial(
    fill_labels,
    estimator=LinearRegression(),
    label_model=LinearRegression(),
    corruption_model=LogisticRegression(),
    random_state=0,
)
ROWS = numbers(600)


def test_it_weights_by_the_odds_of_corruption():
    line = LinearRegression().fit(numbers(500, 1).X, numbers(500, 1).truth)
    with pytest.warns(ReusedRowsWarning, match="pass it untrained"):
        filled = fill_labels(
            ROWS.X,
            ROWS.y,
            Z=ROWS.Z,
            estimator=FrozenEstimator(line),
            corruption_probability=ROWS.p,
            allow=[ReusedRowsWarning],
        )
    scores, odds = abs(ROWS.truth - line.predict(ROWS.X)).to_numpy(), ROWS.p / (1 - ROWS.p)
    expected = [literal_threshold(scores[~ROWS.lost], odds[~ROWS.lost], o) for o in odds[ROWS.lost]]
    assert (filled["upper"] - filled["prediction"]).tolist() == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", VALID)
def test_it_covers_the_lost_labels_where_predict_interval_does_not(method):
    found = []
    for seed in range(5):
        rows = numbers(3000, seed)
        bounds = fill(rows.X, rows.y, Z=rows.Z, method=method)[["lower", "upper"]].to_numpy()
        usual = regressor().fit(rows.X, rows.y, Z=rows.Z).predict_interval(rows.X[rows.lost])
        truth = rows.truth[rows.lost]
        shrinkage = np.median(np.diff(bounds) / np.diff(usual))
        found.append([covered(truth, bounds).mean(), covered(truth, usual).mean(), shrinkage])
    filled, usual, shrinkage = np.mean(found, axis=0)
    assert 0.885 < filled < 0.95 and usual < 0.87 and shrinkage < 0.7


def test_the_weights_matter_when_the_lost_labels_are_the_noisy_ones():
    found = []
    for seed in range(5):
        rows = numbers(3000, seed)
        truth = rows.X["x"] + np.exp(rows.Z["z"]) * np.random.default_rng(99 + seed).normal(
            size=3000
        )
        for method in ("naive", "weighted"):
            filled = fill(rows.X, truth.mask(rows.lost), Z=rows.Z, method=method)
            found.append(covered(truth[rows.lost], filled[["lower", "upper"]]).mean())
    naive, weighted = np.reshape(found, (5, 2)).mean(axis=0)
    assert naive < 0.8 and 0.885 < weighted < 0.94


def test_the_default_keeps_the_index_and_never_reads_a_corrupted_value():
    index = pd.Index([f"row {k}" for k in range(600)])
    X, Z, truth = (part.set_axis(index) for part in (ROWS.X, ROWS.Z, ROWS.truth))
    filled = fill_labels(X, truth.mask(ROWS.lost), Z=Z, cv=2, random_state=0)
    assert list(filled) == ["prediction", "lower", "upper"] and filled.index.equals(
        index[ROWS.lost]
    )
    wrong = truth.mask(ROWS.lost, 1e6)
    assert filled.equals(fill_labels(X, wrong, Z=Z, corrupted=ROWS.lost, cv=2, random_state=0))
    assert covered(truth[ROWS.lost], filled[["lower", "upper"]]).mean() > 0.85


def test_arrays_give_positions_and_the_same_answer():
    frames = fill(ROWS.X, ROWS.y, Z=ROWS.Z, by="site")
    for Z in (ROWS.Z, ROWS.Z.to_numpy()):
        arrays = fill(ROWS.X.to_numpy(), ROWS.y.to_numpy(), Z=Z, by=1)
        pd.testing.assert_frame_equal(arrays, frames)


def test_the_estimators_options_apply():
    y = ROWS.y.abs()
    options = {"side": "upper", "limits": (0, None), "sample_weight": 1 + ROWS.X["site"]}
    plain, careful = (fill(ROWS.X, y, Z=ROWS.Z, gamma=gamma, **options) for gamma in (1, 2))
    assert (plain["lower"] == 0).all() and (careful["upper"] > plain["upper"]).mean() > 0.5


def test_classes_get_sets():
    rows, found = classes(6000), {}
    models = {"estimator": LogisticRegression(), "label_model": LogisticRegression()}
    truth = rows.truth[rows.lost]
    for conditional in (False, True):
        filled = fill(rows.X, rows.y, Z=rows.Z, class_conditional=conditional, **models)
        assert list(filled) == ["prediction", "set"]
        found[conditional] = pd.Series(map(tuple.__contains__, filled["set"], truth), truth.index)
    assert 0.88 < found[False].mean() < 0.93 and found[False][truth == "rare"].mean() < 0.8
    assert found[True].groupby(truth).mean().min() > 0.86


def test_classes_that_are_numbers_must_be_declared():
    y = (ROWS.truth > 0).astype(float).mask(ROWS.lost)
    with pytest.raises(ValueError, match="classes=True"):
        fill_labels(ROWS.X, y, Z=ROWS.Z, class_conditional=True)
    filled = fill_labels(ROWS.X, y, Z=ROWS.Z, classes=True, cv=None, random_state=0)
    assert set(filled["prediction"]) == {0, 1}


def test_nothing_to_fill():
    with pytest.warns(NothingToCorrectWarning, match="nothing to fill"):
        filled = fill_labels(ROWS.X, ROWS.truth, Z=ROWS.Z)
    assert filled.shape == (0, 3)


def test_the_diagnosis_speaks_of_the_lost_labels():
    rows = numbers(6000)
    truth = rows.X["x"] + np.exp(rows.Z["z"] / 2) * np.random.default_rng(7).normal(size=6000)
    filled, report = fill(rows.X, truth.mask(rows.lost), Z=rows.Z, return_diagnosis=True)
    actual = covered(truth[rows.lost], filled[["lower", "upper"]]).mean()
    estimates = report.tables["thresholds"]["coverage"]
    assert estimates["this model"] == pytest.approx(actual, abs=0.02) and estimates["naive"] < 0.82


def test_a_frozen_pair_on_x_with_groups_from_z():
    other = numbers(500, 1)
    pair = [FrozenEstimator(LinearRegression().fit(other.X, other.truth + k)) for k in (-2, 2)]
    Z = ROWS.Z.assign(even=ROWS.Z.index % 2)
    with pytest.warns(ReusedRowsWarning):
        filled = fill(
            ROWS.X, ROWS.y, Z=Z, estimator=tuple(pair), by="even", allow=[ReusedRowsWarning]
        )
    assert covered(ROWS.truth[ROWS.lost], filled[["lower", "upper"]]).mean() > 0.85
