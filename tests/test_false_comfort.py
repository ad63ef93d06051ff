"""Ordinary tables on which a wrong answer used to look right."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor

from uicp import (
    ConformalClassifier,
    ConformalEffect,
    ConformalRegressor,
    InfiniteThresholdWarning,
    OverlapWarning,
    fill_labels,
)
from uicp._basics.findings import words_of
from uicp.cli import main
from uicp.exceptions import (
    BlankColumnWarning,
    CensoringWarning,
    LabelLeakWarning,
    RepeatedRowsWarning,
    SlipError,
    SlipWarning,
    TextColumnWarning,
    TwoValuesWarning,
    UninformativeWarning,
)
from uicp.metrics import coverage

pytestmark = pytest.mark.filterwarnings("error")
OWN = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}


def linear(**options):
    return ConformalRegressor(LinearRegression(), **OWN | options, random_state=0)


def logistic(**options):
    models = {"label_model": LogisticRegression(), "corruption_model": LogisticRegression()}
    return ConformalClassifier(LogisticRegression(), **models | options, random_state=0)


def visits(each=10, patients=100, seed=0, shared=1):
    rng, patient = np.random.default_rng(seed), np.arange(each * patients) // each
    X = rng.normal(size=(patients, 5))[patient] + rng.normal(0, 0.1, (len(patient), 5))
    noise = shared * rng.normal(size=patients)[patient] + rng.normal(0, 0.4, len(patient))
    return X, X[:, 0] + noise, patient


@pytest.mark.parametrize("each", [2, 10, 30])
@pytest.mark.parametrize("shuffled", [False, True])
def test_near_twins_are_held_out_together(each, shuffled):
    X, y, patient = visits(each, 300)
    order = np.random.default_rng(0).permutation(len(y)) if shuffled else slice(None)
    model = ConformalRegressor(KNeighborsRegressor(1), random_state=0)
    with pytest.warns(RepeatedRowsWarning, match="clusters") as caught:
        model.fit(X[order], y[order])
    assert str(caught[0].message) in model.diagnose().warnings
    X_new, y_new, _ = visits(1, 2000, seed=1)
    assert coverage(y_new, model.predict_interval(X_new)) > 0.82
    linear().fit(X, y, groups=patient)
    with pytest.warns(RepeatedRowsWarning):
        logistic().fit(X[order], y[order] > 0)


def test_twins_with_errors_of_their_own_and_tables_of_few_values_are_sound():
    linear().fit(*visits(shared=0)[:2])
    rng = np.random.default_rng(0)
    for X in (rng.integers(3, size=(1000, 4)), rng.normal(size=(1000, 1))):
        linear().fit(X, np.sin(3 * X).sum(axis=1) + rng.normal(0, 0.01, 1000))


def test_filling_minds_twins_only_if_the_lost_rows_have_none():
    X, y, patient = visits()
    options = {"estimator": LinearRegression(), "corruption_probability": np.full(1000, 0.25)}
    fill_labels(X, np.where(np.arange(1000) % 4, y, np.nan), **options)
    with pytest.warns(UserWarning) as caught:
        fill_labels(X, np.where(patient % 4, y, np.nan), **options)
    assert RepeatedRowsWarning in [warning.category for warning in caught]


def test_censored_values_are_refused_and_if_allowed_change_no_result():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 2))
    time, end = np.exp(X[:, 0] / 3 + rng.normal(size=2000)), rng.uniform(2, 4, 2000)
    with pytest.raises(SlipError, match="lie above the prediction"):
        linear().fit(X, np.minimum(time, end), corrupted=time > end)
    with pytest.warns(CensoringWarning):
        model = linear(allow=[CensoringWarning]).fit(X, np.minimum(time, end), corrupted=time > end)
    assert "censored" in model.diagnose().warnings[0]
    for placeholder in (np.nan, -99, 0, 0.5):
        other = linear().fit(X, np.where(time > end, placeholder, time), corrupted=time > end)
        np.testing.assert_array_equal(model.predict_interval(X), other.predict_interval(X))
    flagged = rng.random(2000) < 0.3
    linear().fit(X, time + flagged * rng.normal(size=2000), corrupted=flagged)


def test_a_label_of_two_values_is_pointed_to_classes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    y = np.where(rng.random(1000) < 0.2, np.nan, X[:, 0] + rng.normal(size=1000) > 0)
    with pytest.warns(TwoValuesWarning, match="use ConformalClassifier"):
        linear().fit(X, y)
    with pytest.warns(TwoValuesWarning, match="pass classes=True"):
        fill_labels(X, y, estimator=LinearRegression(), **OWN)
    fill_labels(X, y, estimator=LinearRegression(), classes=False, **OWN)


def test_effects_that_hold_every_possible_value_draw_a_warning():
    rng = np.random.default_rng(0)
    X, treated = rng.normal(size=(2000, 2)), rng.random(2000) < 0.5
    model = ConformalEffect(LinearRegression(), method="privileged", limits=(0, 1), random_state=0)
    model.fit(X, rng.random(2000) < 0.4 + 0.2 * treated, treated=treated, propensity=0.5)
    with pytest.warns(UninformativeWarning, match="say nothing"):
        assert np.abs(model.predict_interval(X)).max() == 1
    model.fit(
        X, expit(X[:, 0] + treated + rng.normal(0, 0.2, 2000)), treated=treated, propensity=0.5
    ).predict_interval(X)


def test_a_listed_class_without_a_label_is_kept():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 2))
    y = np.where(rng.random(900) < 0.2, None, np.where(X[:, 0] > 0, "b", "c"))
    with pytest.warns((InfiniteThresholdWarning, OverlapWarning), match="class 'a'") as caught:
        model = logistic(classes=["c", "b", "a"], class_conditional=True).fit(X, y)
    assert "doubly_robust" not in str(caught[-1].message)
    assert model.classes_.tolist() == ["a", "b", "c"] and model.predict_set(X)[:, 0].all()
    with pytest.warns(OverlapWarning, match="No clean label has the class 'a'"):
        assert logistic(classes=list("abc")).fit(X, y).predict_proba(X).shape == (900, 3)
    with pytest.warns(UserWarning):
        own = {"estimator": LogisticRegression(), "class_conditional": True}
        assert all(
            "a" in members for members in fill_labels(X, y, classes=list("abc"), **own)["set"]
        )


@pytest.mark.parametrize(
    ("classes", "complaint"),
    [(["b"], "lacks 'c'"), ([0, 1], "lacks"), ("bc", "must list"), (["b", "c", None], "no gap")],
)
def test_classes_must_list_every_class(classes, complaint):
    with pytest.raises(ValueError, match=complaint):
        logistic(classes=classes).fit(np.arange(40.0)[:, None], ["b", "c"] * 20)


@pytest.mark.parametrize("method", ["triply_robust", "privileged"])
def test_class_probabilities_refer_to_all_rows(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 2))
    truth = rng.random(6000) < expit(X[:, 0] - 0.6)
    Z = truth ^ (rng.random(6000) < 0.1)
    p = np.where(Z, 0.2, 0.85)
    y = np.where(rng.random(6000) < p, np.nan, truth)
    model = logistic(method=method).fit(X, y, Z=Z, corruption_probability=p)
    chances = model.predict_proba(X)
    assert model.estimator_.predict_proba(X)[:, 1].mean() > truth.mean() + 0.15
    assert chances[:, 1].mean() == pytest.approx(truth.mean(), abs=0.03)
    np.testing.assert_array_equal(model.predict(X), chances.argmax(axis=1))
    model.fit(X, np.where(rng.random(6000) < 0.5, np.nan, truth))
    np.testing.assert_array_equal(model.predict_proba(X), model.estimator_.predict_proba(X))


def test_with_routing_a_search_passes_groups_flags_and_weights():
    X, y, groups = visits()
    flags, weights = np.arange(1000) % 5 == 0, 1 + groups % 3
    given = {"corrupted": flags, "groups": groups, "sample_weight": weights}
    search = GridSearchCV(linear(), {"alpha": [0.2]}, cv=GroupKFold(2), error_score="raise")
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, np.where(flags, -999, y), **given)
    assert search.best_score_ > 0  # the untrusted labels would make it negative
    assert search.best_estimator_.threshold_ == linear(alpha=0.2).fit(X, y, **given).threshold_


def test_like_warnings_are_one_list():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.normal(size=(300, 19))).add_prefix("c"), rng.normal(size=300)
    calls = {
        TextColumnWarning: lambda: ConformalRegressor().fit(X.astype(str), y),
        LabelLeakWarning: lambda: linear(allow=[SlipWarning]).fit(0 * X + y[:, None], y),
        BlankColumnWarning: lambda: (
            ConformalRegressor(allow=[SlipWarning]).fit(X, y).predict(X * np.nan)
        ),
    }
    for category, call in calls.items():
        with pytest.warns(category) as caught:
            call()
        [warning] = caught
        assert all(repr(name) in str(warning.message) for name in X)


def test_python_says_what_the_command_says(tmp_path, capsys):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.normal(size=160).round(3), "patient_id": np.arange(160) // 4})
    Z = pd.DataFrame({"severity": np.arange(160.0) * 7 % 160})
    y = pd.Series(rng.normal(size=160).round(3), name="y").mask(Z["severity"] >= 130)
    X.join(Z).join(y).to_csv(tmp_path / "t.csv", index=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fill_labels(X, y, Z=Z, cv=2, random_state=0)
        assert (
            main(f"fill {tmp_path / 't.csv'} --target y --privileged severity --folds 2".split())
            == 0
        )
    lines = capsys.readouterr().err.splitlines()
    said = {line.removeprefix("uicp: warning: ") for line in lines if "warning:" in line}
    assert len(said) >= 3 and said == {words_of(warning.message).command for warning in caught}
    assert any("'patient_id'" in line and "--groups" in line for line in said)


def test_the_diagnosis_opens_with_a_verdict_and_keeps_its_tables_a_call_away():
    rng = np.random.default_rng(0)
    X, Z = rng.normal(size=(3000, 2)), rng.random(3000)
    y = np.where(rng.random(3000) < 0.6 * Z, np.nan, X[:, 0] + (1 + 3 * Z) * rng.normal(size=3000))
    sound = linear().fit(X, y, Z=Z).diagnose()
    small = linear(cv=5).fit(X[:100], y[:100], Z=Z[:100]).diagnose()
    assert repr(sound).splitlines()[2].startswith("No warnings, which does not prove")
    assert repr(small).splitlines()[2].startswith("Do not rely on the coverage")
    for diagnosis in (sound, small):
        assert len(repr(diagnosis).splitlines()) < 20 and "this model  " not in repr(diagnosis)
        assert "this model  " in diagnosis.details() and "by construction" in " ".join(
            diagnosis.details().split()
        )
        assert diagnosis._repr_html_().count("<table") == len(diagnosis.tables)


@pytest.mark.parametrize("changing", [1, 3])
def test_columns_that_change_between_visits_do_not_hide_the_twins(changing):
    X, y, _ = visits()
    more = np.c_[np.arange(1000) % 10, np.random.default_rng(1).normal(size=(1000, 2))]
    order = np.random.default_rng(2).permutation(1000)
    with pytest.warns(RepeatedRowsWarning, match="near twins"):
        linear().fit(np.c_[X, more[:, :changing]][order], y[order])


def test_a_refit_forgets_the_correction_of_the_probabilities():
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(3000, 1)), rng.random(3000) < 0.4
    p = np.where(truth, 0.2, 0.8)
    model = logistic(method="privileged")
    model.fit(X, np.where(rng.random(3000) < p, np.nan, truth), corruption_probability=p)
    assert (
        model.predict_proba(X)[:, 1].mean() < 0.5 < model.estimator_.predict_proba(X)[:, 1].mean()
    )
    model.set_params(calibration_size=0).fit(X, truth)
    np.testing.assert_array_equal(model.predict_proba(X), model.estimator_.predict_proba(X))


def test_a_category_without_a_label_is_not_dropped_silently():
    y = pd.Series(pd.Categorical(["b", "c"] * 100, ["a", "b", "c"]))
    with pytest.warns(OverlapWarning, match="class 'a'"):
        assert logistic().fit(np.arange(200.0)[:, None], y).predict_set([[5.0]])[0, 0]


def test_an_effect_says_which_arm_lacks_overlap():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    treated = (X[:, 1] > 1.2) | (rng.random(1000) < 0.5)
    model = ConformalEffect(LinearRegression(), method="naive", random_state=0)
    with pytest.warns(OverlapWarning, match=r"X\[1\] is at least.*concerns the control arm"):
        model.fit(X, rng.normal(size=1000), treated=treated)


@pytest.mark.parametrize("cell", [b"\xff", 10**400, (1, 2)], ids=["bytes", "huge", "tuple"])
def test_the_checks_pass_over_cells_that_only_the_users_model_reads(cell):
    if isinstance(cell, int) and pd.__version__.startswith("2."):
        pytest.skip("pandas 2 cannot look at a column that holds so large a number.")
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=200), "odd": pd.Series([cell] * 200, dtype=object)})
    y = np.where(np.arange(200) % 4, rng.normal(size=200), np.nan)
    model = ConformalRegressor(DummyRegressor(), method="naive").fit(X, y)
    assert np.isfinite(model.threshold_)
