"""Tables on which the weights are hard to learn: uicp covers, or says why it may not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression

from uicp import ConformalRegressor, OverlapWarning, PrivilegedCP, WeightedCP
from uicp._checks.chances import review_regions
from uicp._tables.rows import Rows
from uicp.datasets.synthetic import make_hard
from uicp.exceptions import DiagnosisWarning, SlipError, WeightsWarning
from uicp.methods import CalibrationData
from uicp.metrics import coverage
from uicp.models.propensity import fit_default_corruption


def linear(**options):
    models = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}
    return ConformalRegressor(LinearRegression(), **models | options, random_state=0)


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["age", "dose"])
    Z = pd.DataFrame({"severity": rng.random(n)})
    return X, Z, X["age"].to_numpy() + rng.normal(size=n), rng


def find_unlabelled_region(rows):
    return next((str(f) for f in review_regions(rows) if f.code == "no_overlap"), None)


def messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught]


def test_a_stratum_with_two_labels_in_sixty_rows_gets_the_weight_of_its_counts():
    rare, rng = np.arange(600) < 60, np.random.default_rng(0)
    lost = np.where(rare, np.arange(600) >= 2, rng.random(600) < 0.15)
    rows = Rows(rng.normal(size=(600, 2)), np.where(lost, np.nan, 0), rare[:, None] * 1.0)
    p = fit_default_corruption(rows, seed=0).predict_proba([[0], [1]])[:, 1]
    assert 1 / (1 - p) == pytest.approx([1 / 0.85, 60 / 2], rel=0.1)


def test_many_weak_columns_of_z_are_added_up():
    data = make_hard("wide_z", 3000)
    rows = Rows(data.X, data.y.mask(data.draw_corrupted(0)).to_numpy(), data.Z)
    p = fit_default_corruption(rows[np.arange(3000) < 500], seed=0).predict_proba(data.Z[500:])
    assert np.corrcoef(p[:, 1], data.corruption_probability[500:])[0, 1] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("cv", [None, "auto"])
def test_a_rare_stratum_is_covered_or_named(cv):
    covered = []
    for seed in range(10):
        data = make_hard("rare_stratum", 3500, seed)
        y, model = data.y.mask(data.draw_corrupted(seed)), ConformalRegressor(cv=cv, random_state=0)
        said = messages(lambda: model.fit(data.X[:500], y[:500], Z=data.Z[:500]))  # noqa: B023
        if not any("Z['z0'] is" in text for text in said):
            covered.append(coverage(data.y[500:], model.predict_interval(data.X[500:])))
    assert 0 < len(covered) < 10 and np.mean(covered) > 0.88


@pytest.mark.parametrize(
    ("column", "starved", "words"),
    [
        (np.arange(400.0), lambda z: z >= 370, "of the 30 rows where Z['z'] is at least 370"),
        (np.arange(400.0), lambda z: z < 30, "of the 30 rows where Z['z'] is at most 29"),
        (np.arange(400) // 25, lambda z: z == 7, "of the 25 rows where Z['z'] is 7"),
        (np.repeat(list("abcdefghij"), 40), lambda z: z == "c", "40 rows where Z['z'] is 'c'"),
        (np.where(np.arange(400) < 20, np.nan, np.arange(400)), pd.isna, "Z['z'] is blank"),
        (np.arange(400) // 5 * 37 % 101, lambda z: z % 9 == 0, "values of Z['z'], in"),
        (pd.date_range("2020-01-01", periods=400), lambda z: z.dt.year > 2020, "at least 2021"),
    ],
)
def test_the_region_without_labels_is_named(column, starved, words):
    Z, X = pd.DataFrame({"z": column}), np.zeros((400, 1))
    y = np.where(np.arange(400) % 10 == 4, np.nan, 1)
    y[[29, 30, 369]] = 1
    assert find_unlabelled_region(Rows(X, y, Z)) is None
    assert words in find_unlabelled_region(Rows(X, np.where(starved(Z["z"]), np.nan, y), Z))


@pytest.mark.parametrize("rate", [0.3, 0.7, 0.95])
def test_labels_that_are_lost_at_random_starve_no_region(rate):
    for seed in range(10):
        X, Z, y, rng = table(500, seed)
        assert not find_unlabelled_region(Rows(X, np.where(rng.random(500) < rate, np.nan, y), Z))


def test_the_counts_do_not_pass_through_the_corruption_model():
    X, Z, y, _ = table(1000)
    with pytest.warns(OverlapWarning, match=r"none of the \d+ rows where Z\['severity'\] is at"):
        linear(corruption_model=DummyClassifier()).fit(
            X, np.where(Z["severity"] > 0.9, np.nan, y), Z=Z
        )


@pytest.mark.parametrize("cv", [None, 3])
def test_without_overlap_no_coverage_is_estimated_and_no_false_remedy_is_given(cv):
    X, Z, y, rng = table(1500)
    y[(Z["severity"] > 0.8) | (rng.random(1500) < 0.2)] = np.nan
    model = linear(cv=cv)
    said = messages(lambda: model.fit(X, y, Z=Z))
    diagnosis = model.diagnose()
    assert diagnosis.warnings[0] == said[0] and "No method or setting" in said[0]
    assert diagnosis.tables["sensitivity"].isna().all(axis=None)
    assert diagnosis.tables["thresholds"]["coverage"].isna().all()
    assert diagnosis.tables["naive_cp"]["weighted"].isna().all()
    everything = " ".join([*said, diagnosis.details()])
    assert not any(words in everything for words in ["doubly_robust", "add rows", "Add to Z"])


def test_a_column_that_marks_the_missing_labels_gets_one_remedy():
    X, Z, y, rng = table(600)
    lost = rng.random(600) < 0.3
    model = linear()
    with pytest.warns(UserWarning) as caught:
        model.fit(X.assign(measured=~lost), np.where(lost, np.nan, y), Z=Z)
    assert "X['measured'] tells exactly which labels are missing" in str(caught[0].message)
    assert "Add to Z" not in model.diagnose().details()


@pytest.mark.parametrize("shape", [lambda x: 1.5 * x, lambda x: 2 * np.abs(x) - 1.5])
def test_given_probabilities_that_miss_a_cause_in_x_are_refused(shape):
    X, Z, y, rng = table(2000)
    true = expit(shape(X["dose"].to_numpy()) + Z["severity"].to_numpy() - 1)
    y[rng.random(2000) < true] = np.nan
    given_z = np.polyval(np.polyfit(Z["severity"], true, 1), Z["severity"])
    assert messages(lambda: linear().fit(X, y, Z=Z, corruption_probability=true)) == []
    with pytest.raises(SlipError, match=r"X\['dose'\]") as caught:
        linear().fit(X, y, Z=Z, corruption_probability=given_z)
    assert caught.value.checks == [WeightsWarning]


def test_true_probabilities_of_whole_groups_draw_no_warning():
    for seed in range(5):
        X, Z, y, rng = table(2000, seed)
        groups = np.arange(2000) // 20
        y[(rng.random(100) < 0.4)[groups]] = np.nan
        given = {"corruption_probability": np.full(2000, 0.4), "groups": groups}
        said = messages(lambda: linear().fit(X.assign(site=groups % 10), y, Z=Z, **given))  # noqa: B023
        assert not any("given probabilities" in text for text in said)


def test_fit_warns_of_weights_that_miss_a_cause_and_names_a_remedy_that_applies():
    X, Z, y, rng = table(3000)
    y[rng.random(3000) < 0.8 * Z["severity"]] = np.nan
    with pytest.warns(DiagnosisWarning, match="Imbalance.*Use the default corruption_model"):
        linear(corruption_model=DummyClassifier()).fit(X, y, Z=Z)


def test_no_beta_is_spent_on_few_rows_when_the_largest_weight_is_known():
    rng = np.random.default_rng(0)
    p = np.where(np.arange(36) < 9, 0.6, 0.05)
    data = CalibrationData(rng.random(36), np.arange(36) < 5, p, largest_probability=0.7)
    for alpha in np.arange(0.09, 0.5, 0.01).round(2):
        assert PrivilegedCP().threshold(data, alpha) == WeightedCP().threshold(data, alpha, [0.7])
    assert np.isfinite(PrivilegedCP().threshold(data, 0.08))


def test_a_region_that_a_sum_of_columns_defines_is_found():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        X, Z = rng.normal(size=(2, 500, 4))
        y = np.where((Z.sum(axis=1) > 2.56) | (rng.random(500) < 0.15), np.nan, 1)
        assert "judged by all the columns of Z" in find_unlabelled_region(Rows(X, y, Z))


@pytest.mark.filterwarnings("ignore::uicp.exceptions.DiagnosisWarning")
def test_the_diagnosis_doubts_weights_that_several_columns_decide_from_few_labels():
    rng = np.random.default_rng(0)
    X, Z = rng.normal(size=(2, 1500, 4))
    coin, y = rng.random(1500), rng.normal(size=1500)
    thin = linear(cv=5).fit(
        X, np.where(coin < np.where(Z.sum(1) > 2.56, 0.95, 0.15), np.nan, y), Z=Z
    )
    assert any(w.startswith("Few labels where they matter") for w in thin.diagnose().warnings)
    y = np.where(coin < 0.2, np.nan, y)
    for rows, columns, warns in [(300, 4, True), (300, 1, False), (1500, 4, False)]:
        said = linear(cv=5).fit(X[:rows], y[:rows], Z=Z[:rows, :columns]).diagnose().warnings
        assert any(w.startswith("Few rows to learn from") for w in said) is warns


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_intervals_widen_where_two_hundred_rows_cannot_show_the_weights():
    covered = []
    for seed in range(30):  # one draw has a standard deviation of 3 points
        data = make_hard("many_sites", 2200, seed)
        y = data.y.mask(data.draw_corrupted(seed))[:200]
        model = ConformalRegressor(random_state=0).fit(data.X[:200], y, Z=data.Z[:200])
        covered.append(coverage(data.y[200:], model.predict_interval(data.X[200:])))
    assert 0.875 < np.mean(covered) < 0.93
