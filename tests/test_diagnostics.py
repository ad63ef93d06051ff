"""model.diagnose(), the coverage estimate and the sensitivity range."""

import itertools
import pickle
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit
from scipy.stats import binomtest
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier

import uicp
from uicp import ConformalRegressor, InfiniteThresholdWarning, OverlapWarning
from uicp.diagnostics import estimate_coverage, threshold_range
from uicp.diagnostics._evidence import Summary
from uicp.diagnostics._verdicts import Evidence, diagnose
from uicp.diagnostics.coverage import weighted_coverage, worst_coverage
from uicp.exceptions import SlipError, WeightsWarning
from uicp.methods import METHODS, CalibrationData
from uicp.methods.toy import toy_data, true_coverage
from uicp.metrics import partial_correlation
from uicp.thresholds import weighted_threshold


def population(n, rng):
    """X, Z, the true labels, those that are seen, and each row's chance of losing its label."""
    x, z, noise = rng.normal(size=n), rng.random(n), rng.normal(size=n)
    y, p = 2 * x + z + (1 + 4 * z**2) * noise, expit(6 * z - 4.5)
    return x[:, None], z[:, None], y, np.where(rng.random(n) < p, np.nan, y), p


X, Z, Y, SEEN, P = population(3000, np.random.default_rng(0))
BOUNDS = 2 * X + [-4, 5]
WEIGHT_CHECKS = {"naive_cp", "overlap", "calibration", "balance", "sensitivity"}
SUBGROUP_CHECKS = {"coverage_by_group", "coverage_by_class"}
RESIDUAL_CHECKS = {"residual_bins", "partial_correlations"}
CHECKS = {"thresholds", "sample_size", *WEIGHT_CHECKS, *SUBGROUP_CHECKS, *RESIDUAL_CHECKS}


def linear(**parameters):
    models = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}
    return ConformalRegressor(LinearRegression(), random_state=0, **models | parameters)


def kinds(report):
    return [warning.split(":")[0] for warning in report.warnings]


# The report


@pytest.mark.parametrize(
    ("method", "known"),
    [(name, False) for name in METHODS]
    + [("naive", True), ("weighted", True), ("triply_robust", True)],
)
def test_every_method_reports_what_applies_and_survives_pickling(method, known):
    model = linear(method=method).fit(X, SEEN, Z=Z, corruption_probability=P if known else None)
    report, absent = model.diagnose(), set(SUBGROUP_CHECKS)
    if not (known or model.method_.needs_probability):
        absent |= WEIGHT_CHECKS
    if not model.method_.needs_imputer or method == "naive_imputation":
        absent |= RESIDUAL_CHECKS
    assert set(report.not_computed) == absent
    assert set(report.tables) == set(CHECKS) - absent
    assert all(
        reason in report._repr_html_().replace("&quot;", '"')
        for reason in report.not_computed.values()
    )
    assert bool(report.warnings) == method.startswith("naive")
    if method != "weighted":
        assert report.tables["thresholds"]["threshold"]["this model"] == model.threshold_
    assert str(pickle.loads(pickle.dumps(model)).diagnose()) == str(report)
    assert pickle.loads(pickle.dumps(report)).warnings == report.warnings


def test_clean_labels():
    report = linear().fit(X, Y).diagnose()
    assert set(report.tables) == {"thresholds", "sample_size"} and report.warnings == []
    reasons = {why for name, why in report.not_computed.items() if name not in SUBGROUP_CHECKS}
    assert reasons == {"no calibration label is corrupted"}


def test_the_deciding_part_is_named_at_any_alpha():
    model = linear().fit(X, SEEN, Z=Z)
    report = model.diagnose(alpha=0.2, gammas=2)
    parts = report.tables["thresholds"]["threshold"].drop("this model")
    assert f"came from {parts.idxmax().replace('_', ' ')}" in " ".join(str(report).split())
    assert np.diff(model.predict_interval(X[:1], alpha=0.2)) == pytest.approx(2 * parts.max())
    assert list(report.tables["sensitivity"].index) == [2]


@pytest.mark.parametrize(
    "method", [uicp.PrivilegedCP(0.03), uicp.TriplyRobust(uicp.PrivilegedCP(0.03))]
)
def test_sensitivity_starts_from_the_models_own_beta(method):
    table = linear(method=method).fit(X, SEEN, Z=Z).diagnose().tables["sensitivity"]
    alone = linear(method=uicp.PrivilegedCP(0.03)).fit(X, SEEN, Z=Z)
    assert table["lowest"][1] == table["highest"][1] == alone.threshold_
    assert (table.diff().iloc[1:] * [-1, 1, -1] > 0).all().all()


def test_partial_correlations_are_those_of_the_clean_calibration_rows():
    model = linear(calibration_size=0).fit(X[:1000], SEEN[:1000], Z=Z[:1000])
    model.conformalize(X[1000:], SEEN[1000:], Z=Z[1000:])
    rows = ~np.isnan(SEEN) & (np.arange(3000) >= 1000)
    residuals = Y[rows] - model.label_model_.predict(np.hstack([X, Z])[rows])
    found = model.diagnose().tables["partial_correlations"]["correlation"]["upper end"]
    assert found == pytest.approx(
        partial_correlation(residuals, model.predict(X[rows]), Z[rows]), abs=1e-5
    )


def test_cross_fitted_bins_count_each_corrupted_label_once():
    model = linear(method="doubly_robust").fit(X, SEEN, Z=Z)
    imputed = model.diagnose().tables["residual_bins"]["imputed"].sum()
    assert imputed == model._fit.calibrated().data.corrupted.sum()


def test_no_value_of_x_or_z_is_kept():
    stored = pickle.dumps(linear().fit(X, SEEN, Z=Z))
    assert not any(value.tobytes() in stored for value in np.append(X[:100], Z[:100]))


@pytest.mark.parametrize("n", [8, 40])
@pytest.mark.parametrize("method", ["triply_robust", "weighted", "doubly_robust", "naive"])
@pytest.mark.filterwarnings("ignore::uicp.InfiniteThresholdWarning", "error::RuntimeWarning")
def test_tiny_data(method, n):
    model = linear(method=method).fit(X[:n], SEEN[:n], Z=Z[:n], corruption_probability=P[:n])
    assert "Few effective labels" in kinds(model.diagnose())
    assert n > 8 or "Infinite threshold" in kinds(model.diagnose())


@pytest.mark.filterwarnings("ignore::uicp.OverlapWarning", "error::RuntimeWarning")
def test_infinite_weights_are_explained():
    with pytest.warns(InfiniteThresholdWarning):
        model = linear(corruption_model=DecisionTreeClassifier()).fit(X, SEEN, Z=Z)
    report = model.diagnose()
    assert {"Infinite threshold", "Miscalibrated probabilities"} <= set(kinds(report))
    assert "infinite weight" in report.not_computed["sensitivity"]
    plt.close(report.plot())


def test_awkward_tables_and_markup_in_names():
    frame = pd.DataFrame({"<b>$_$": Z[:, 0], "text": np.where(Z[:, 0] > 0.5, "a", "b")})
    frame["gaps"] = pd.array(np.where(X[:, 0] > 1, None, 1), dtype="Int64")
    model = linear(label_model=None, corruption_model=DummyClassifier())
    report = model.fit(X, SEEN, Z=frame, groups=np.arange(3000) // 3).diagnose()
    assert "Imbalance" in kinds(report)
    assert "&lt;b&gt;$_$" in report._repr_html_() and "<b>$_$" not in report._repr_html_()
    figure = report.plot()
    figure.axes[3].get_tightbbox()  # lays out the names
    assert len(figure.axes) == 6
    plt.close(figure)


@pytest.mark.parametrize("method", ["triply_robust", "weighted"])
def test_the_order_of_the_calibration_rows_does_not_matter(method):
    data, method = toy_data(0, n=2000, believed_rates=(0.05, 0.5)), METHODS[method]()
    order, rule = np.random.default_rng(0).permutation(2000), method.calibrate(data)
    parts = data.scores, data.corrupted, data.corruption_probability
    first, second = (
        diagnose(Evidence(CalibrationData(*(p[rows] for p in parts)), Summary(), method, rule, 0.1))
        for rows in (np.arange(2000), order)
    )
    assert first.warnings and first.details() == second.details()


def test_a_stored_diagnosis_is_plain_and_holds_nothing_for_each_row():
    table = pd.DataFrame({"x": X[:, 0], "even": np.arange(len(X)) % 3 == 0})
    small, large = (linear(cv=2).fit(table[:n], SEEN[:n], Z=Z[:n]).diagnose() for n in (1000, 3000))
    assert large.__getstate__()["own"] == []
    assert len(pickle.dumps(large)) - len(pickle.dumps(small)) < 2000  # under a byte for each row
    assert pickle.loads(pickle.dumps(large)).details() == large.details()


def test_findings_give_codes_groups_and_the_commands_words():
    table = pd.DataFrame({"x": X[:, 0], "by={y}": np.where(Z[:, 0] > 0.8, None, "low")})
    model = linear(method="naive").set_params(estimator=DummyRegressor())
    found = {f.code: f for f in model.fit(table, Y * (1 + 9 * (Z[:, 0] > 0.8))).diagnose().findings}
    groups, uneven = found["coverage_by_group"], found["uneven_by_group"]
    assert {groups.values["groups"][name] for name in groups.table.index} == {
        (("by={y}", "low"),),
        (("by={y}", None),),
    }
    assert "by={y} missing" in str(uneven) and "by={y} = (blank)" in uneven.command
    assert "--by" in uneven.command and found["no_classes"].values["omits"] == "coverage_by_class"


def test_sparse_x_standing_in_for_z():
    report = linear().fit(sparse.csr_matrix(np.hstack([X, Z])), SEEN).diagnose()
    assert "X[1]" in report.tables["balance"].index
    assert "X stands in for Z" in report.not_computed["partial_correlations"]


def test_classifier():
    labels = np.where(np.isnan(SEEN), np.nan, np.digitize(Y, [-1, 2]))
    models = dict.fromkeys(["estimator", "label_model", "corruption_model"], LogisticRegression())
    report = uicp.ConformalClassifier(random_state=0, **models).fit(X, labels, Z=Z).diagnose()
    assert set(report.not_computed) == RESIDUAL_CHECKS | {"coverage_by_group"}
    assert report.warnings == []
    assert "classes" in report.not_computed["residual_bins"]


def test_diagnose_refuses_bad_input():
    for model in [linear(), linear(calibration_size=0).fit(X, Y)]:
        with pytest.raises(NotFittedError):
            model.diagnose()
    model = linear().fit(X, Y)
    for name, value in [("alpha", 90), ("gammas", []), ("gammas", [0.5]), ("gammas", "2")]:
        with pytest.raises(ValueError, match=name):
            model.diagnose(**{name: value})


def test_only_plot_needs_matplotlib(monkeypatch):
    for name in list(sys.modules):
        if name.startswith("matplotlib"):
            monkeypatch.setitem(sys.modules, name, None)
    report = linear().fit(X, Y).diagnose()
    with pytest.raises(ImportError):
        report.plot()


def test_the_interval_holds_the_truth_and_is_not_idle():
    samples = [toy_data(seed, "marginal") for seed in range(100)]
    found = [weighted_coverage(data.scores <= 4, data) for data in samples]
    assert np.mean([f.lower <= true_coverage(4) <= f.upper for f in found]) >= 0.9
    assert np.mean([f.upper - f.lower for f in found]) < 5 * np.std([f.coverage for f in found])


# estimate_coverage


@pytest.mark.parametrize("hits", [0, 17, 20])
def test_clean_labels_give_the_exact_binomial_interval(hits):
    found = estimate_coverage(np.arange(20), [[-np.inf, hits - 1]] * 20, confidence=0.9)
    assert (found.lower, found.upper) == pytest.approx(binomtest(hits, 20).proportion_ci(0.9))


def test_copies_of_a_row_add_nothing_if_grouped():
    once = estimate_coverage(Y[:100], BOUNDS[:100])
    rows = np.repeat(np.arange(100), 4)
    copied = estimate_coverage(Y[rows], BOUNDS[rows], groups=rows)
    assert (copied.lower, copied.upper) == pytest.approx((once.lower, once.upper))


def test_corrupted_values_are_never_used_and_inputs_are_kept():
    flags, bounds = np.isnan(SEEN[:300]), BOUNDS[:300].copy()
    bounds[:5] = -np.inf, np.inf
    noisy, frozen = np.where(flags, 1e6, Y[:300]), LogisticRegression().fit(Z, np.isnan(SEEN))
    shared = {"Z": Z[:300], "corruption_model": FrozenEstimator(frozen), "random_state": 0}
    found = estimate_coverage(noisy, bounds, corrupted=flags, **shared)
    assert found == estimate_coverage(SEEN[:300], bounds, **shared)
    assert (noisy[flags] == 1e6).all() and np.isinf(bounds[:5]).all()


def test_prediction_sets():
    sets = np.array([[True, False], [True, False], [True, True], [True, True]])
    assert estimate_coverage(["a", "b", "b", "new"], sets, classes=["a", "b"]).coverage == 0.5
    assert estimate_coverage([0.0, 1.0, 1.0, 1.0], sets, classes=[0, 1]).coverage == 0.75


def test_a_region_with_no_label_is_announced():
    p = np.where(Z[:300, 0] > 0.8, 1.0, 0.0)
    with pytest.warns(OverlapWarning, match="held-out rows"):
        estimate_coverage(np.where(p == 1, np.nan, Y[:300]), BOUNDS[:300], corruption_probability=p)


def test_dropped_rows_are_refused():
    with pytest.raises(SlipError, match="corrupted rows must be passed too"):
        estimate_coverage(Y, BOUNDS, corruption_probability=P)


@pytest.mark.parametrize("wrong", [1 - P, np.full(len(P), P.mean())])
def test_wrong_probabilities_are_refused_unless_allowed(wrong):
    with pytest.raises(SlipError) as caught:
        estimate_coverage(SEEN, BOUNDS, Z=Z, corruption_probability=wrong)
    assert caught.value.checks == [WeightsWarning]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        estimate_coverage(SEEN, BOUNDS, Z=Z, corruption_probability=wrong, allow=[WeightsWarning])
    assert said[0].category is WeightsWarning


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Z": None}, "pass what explains them as Z"),
        ({"Z": Z[:10]}, "Z must have one entry for each of the 3000 rows of y"),
        ({"bounds": BOUNDS[:, ::-1]}, "bounds has NaN, or a lower bound"),
        ({"bounds": BOUNDS[:, :, None]}, "one at a time"),
        ({"bounds": BOUNDS > 0}, "pass classes"),
        ({"classes": [0, 1]}, "bounds must be booleans"),
        ({"bounds": BOUNDS > 0, "classes": ["a", "b"]}, "Spell them alike"),
        ({"y": np.full(3000, np.nan)}, "Some must be clean"),
        ({"y": np.full(3000, np.inf)}, "infinite label"),
        ({"y": np.append(1, np.full(2999, np.nan))}, "too few clean labels"),
        ({"y": pd.Series(SEEN), "Z": pd.DataFrame(Z)[::-1]}, "different indexes"),
        ({"corruption_probability": np.ones(3000)}, "not of being observed"),
        ({"corruption_probability": P + 1}, "between 0 and 1"),
        ({"corruption_model": LinearRegression()}, "corruption_model must be"),
        ({"corruption_model": DecisionTreeClassifier()}, "no chance"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_estimate_coverage_refuses_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        estimate_coverage(**{"y": SEEN, "bounds": BOUNDS, "Z": Z} | change)


# threshold_range


@pytest.mark.filterwarnings("ignore::uicp.exceptions.AlphaWarning")
def test_range_and_worst_coverage_match_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(40):
        n, gamma, alpha = rng.integers(1, 7), rng.uniform(1, 5), rng.choice([0.2, 0.5, 0.7])
        scores = rng.integers(5, size=n)  # with ties
        weights = 1 + rng.exponential(size=n + 1) * (rng.random(n + 1) < 0.8)
        odds = [*itertools.product([1 / gamma, gamma], repeat=n + 1)]
        allowed = 1 + (weights - 1) * np.vstack([odds, gamma ** rng.uniform(-1, 1, (10, n + 1))])
        every = [weighted_threshold(scores, w[:n], w[n], alpha) for w in allowed]
        found = threshold_range(scores, weights[:n], weights[n], alpha, gamma)
        assert found == (min(every), max(every))
        worst = min(np.average(scores <= 2, weights=w[:n]) for w in allowed)
        known, lost = np.ones(n), weights[:n] - 1
        assert worst_coverage(scores <= 2, known, lost, gamma) == pytest.approx(worst)


def test_the_highest_threshold_covers_when_labels_hide_themselves():
    rng, coverages = np.random.default_rng(0), []
    for _ in range(50):  # the odds are 1/2 for small scores and 2 for large ones, and 1 is believed
        scores = rng.random(500)
        data = CalibrationData(scores, rng.random(500) < np.where(scores > 0.8, 2 / 3, 1 / 3))
        clean = scores[data.clean]
        coverages.append([threshold_range(clean, 2 + 0 * clean, 2, 0.1, g)[1] for g in (1, 2)])
    ignored, allowed = np.mean(coverages, axis=0)  # a uniform score's threshold is its coverage
    assert ignored < 0.85 and 0.895 < allowed < 0.92


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gamma": 0.5}, "gamma"),
        ({"gamma": np.nan}, "gamma"),
        ({"weights": [0.5, 0.5]}, "at least 1"),
        ({"weights": [2]}, "weights"),
        ({"test_weight": np.nan}, "test_weight"),
        ({"test_weight": [2, 2]}, "test_weight"),
        ({"scores": [1, np.nan]}, "scores"),
        ({"alpha": 1}, "alpha"),
    ],
)
def test_threshold_range_refuses_bad_input(change, message):
    good = {"scores": [1, 2], "weights": [2, 2], "test_weight": 2, "alpha": 0.5, "gamma": 2}
    with pytest.raises(ValueError, match=message):
        threshold_range(**good | change)
