"""Answers that must agree with each other, and with what the table says."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from uicp import ConformalClassifier, OverlapWarning, Population, fill_labels

pytestmark = pytest.mark.filterwarnings("ignore::uicp.exceptions.DiagnosisWarning")


def favoured(n, seed):
    """A local reading decides which rows are verified, so the rare class is most of the labels."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 2))
    truth = rng.random(n) < expit(X[:, 0] - 2)
    reading = truth ^ (rng.random(n) < 0.05)
    verified = rng.random(n) < np.where(reading, 0.8, 0.08)
    return X, np.where(verified, truth, np.nan), reading, truth


@pytest.mark.parametrize("cv", [None, 3])
def test_sets_come_from_the_probabilities(cv):
    (X, y, reading, _), (X_new, _, _, truth) = favoured(4000, 0), favoured(4000, 1)
    models = {"label_model": LogisticRegression(), "corruption_model": LogisticRegression()}
    model = ConformalClassifier(LogisticRegression(), **models, cv=cv, random_state=0)
    p, sets = model.fit(X, y, Z=reading).predict_proba(X_new), model.predict_set(X_new)
    assert np.nanmean(y) > 0.5 and abs(p[:, 1].mean() - truth.mean()) < 0.04
    np.testing.assert_array_equal(sets, 1 - p <= model.threshold_)
    assert sets[np.arange(4000), truth * 1].mean() > 0.88


def test_no_calibration_label_changes_the_probabilities():
    (X, y, reading, _), model = favoured(4000, 0), ConformalClassifier(LogisticRegression())
    model.set_params(method="privileged", calibration_size=0).fit(
        X[:2000], y[:2000], Z=reading[:2000]
    )
    before = model.predict_proba(X)
    assert before[:, 1].mean() < 0.25
    model.conformalize(X[2000:], 1 - y[2000:], Z=reading[2000:])
    np.testing.assert_array_equal(model.predict_proba(X), before)


def with_refusals(share=0.1, n=600):
    """No row that the judge calls a refusal is verified."""
    rng = np.random.default_rng(0)
    truth = rng.choice(["pass", "fail", "refusal"], n, p=[0.55 - share, 0.45, share])
    judge = np.where(rng.random(n) < 0.1, "pass", truth)
    y = pd.Series(truth, dtype=object).where((truth != "refusal") & (rng.random(n) < 0.2))
    return rng.normal(size=(n, 1)), y, judge, truth


@pytest.mark.slow
@pytest.mark.parametrize("told_by", ["list", "categories", "proxy"])
def test_a_class_without_a_label_stays_in_the_sets_and_has_an_upper_bound(told_by):
    X, y, judge, truth = with_refusals(0.1 if told_by == "proxy" else 0.01)
    names = ["fail", "pass", "refusal"]
    listed = {"classes": names} if told_by == "list" else {}
    given = {"proxy": judge} if told_by == "proxy" else {}
    y = y.astype(pd.CategoricalDtype(names)) if told_by == "categories" else y
    with pytest.warns(OverlapWarning):
        model = ConformalClassifier(cv=2, random_state=0, **listed).fit(X, y, **given)
        filled = fill_labels(X, y, cv=2, random_state=0, **listed, **given)
        shares = Population(random_state=0, **listed).fit(X, y, **given).mean()
    sets = model.predict_set(X)
    assert sets[:, 2].all() and sets[np.arange(600), model.predict_proba(X).argmax(axis=1)].all()
    assert all("refusal" in members for members in filled["set"])
    share = (truth == "refusal").mean()
    assert shares.loc["refusal", "upper"] > share and shares["lower"].sum() < 1 - share


def test_an_answer_of_the_proxy_that_verified_rows_explain_is_no_class():
    X, y, judge, _ = with_refusals(0)
    unsure = np.where(np.arange(600) % 6, judge, "unsure")
    assert Population().fit(X, y, proxy=unsure).classes_.tolist() == ["fail", "pass"]


@pytest.mark.parametrize("label", ["pass", True, 1.0])
def test_forty_passes_give_an_interval_up_to_all(label):
    X = np.random.default_rng(0).normal(size=(500, 1))
    y = pd.Series([label] * 40 + [None] * 460)
    share = Population(random_state=0).fit(X, y).mean().iloc[0]
    assert 0.88 < share["lower"] < 0.93 and share["estimate"] == pytest.approx(share["upper"]) == 1


def test_without_a_lost_label_no_hidden_cause_is_reported():
    rng, arm = np.random.default_rng(0), np.arange(200) % 2
    population = Population().fit(pd.DataFrame({"arm": arm}), arm + rng.normal(size=200))
    difference = population.difference("arm").iloc[0]
    assert difference["lower"] > 0 and np.isnan(difference["critical_gamma"])
    assert "nothing was corrected" in repr(population.diagnose())


@pytest.mark.slow
def test_a_rating_has_no_tail_to_warn_of():
    for seed in range(15):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=400)
        y = np.clip(np.round(4 + z + rng.normal(size=400)), 1, 5)
        y[rng.random(400) < expit(1.2 - z)] = np.nan
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            Population(random_state=0).fit(None, y, Z=z).mean()
        assert not any("logarithm" in str(warning.message) for warning in caught)
