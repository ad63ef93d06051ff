"""by, class_conditional, side, limits, sample_weight and gamma.

Each is held to a literal implementation, and to a simulation in which ignoring it fails.
"""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from worlds import VALID, classes, classifier, covered, literal_threshold, numbers, regressor

from uicp import (
    ConformalClassifier,
    ConformalRegressor,
    InfiniteThresholdWarning,
    SlipWarning,
    fill_labels,
)
from uicp.diagnostics import make_interval_scorer
from uicp.exceptions import SlipError
from uicp.methods import METHODS, Method
from uicp.metrics import interval_score
from uicp.thresholds import conformal_threshold

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::uicp.OverlapWarning", "ignore::uicp.InfiniteThresholdWarning"
)

SMALL, NEW = numbers(150, 1), numbers(20, 2)
LINE = FrozenEstimator(LinearRegression().fit(numbers(500).X, numbers(500).truth))
ERRORS = (SMALL.truth - LINE.predict(SMALL.X)).to_numpy()
CLEAN, WEIGHTS = ~SMALL.lost, 1 / (1 - SMALL.p)


def exact(sample_weight=None, gamma=1, **parameters):
    """How far the bounds of weighted CP lie from the frozen line, given the true probabilities."""
    model = ConformalRegressor(LINE, method="weighted", **parameters)
    model.conformalize(
        SMALL.X, SMALL.y, corruption_probability=SMALL.p, sample_weight=sample_weight
    )
    bounds = model.predict_interval(NEW.X, corruption_probability=NEW.p, gamma=gamma)
    return bounds - LINE.predict(NEW.X)[:, None]


def simulate(make, measure, world=numbers, repeats=8, n=3000):
    """The mean of `measure(model, new rows)` over several fits."""
    new, found = world(20_000, 1000), []
    for seed in range(repeats):
        rows = world(n, seed)
        found.append(measure(make().fit(rows.X, rows.y, Z=rows.Z), new))
    return np.mean(found, axis=0)


def hits(model, new, **options):
    return covered(new.truth, model.predict_interval(new.X, Z=new.Z, **options))


# by


def test_by_is_weighted_cp_within_each_group():
    expected = []
    for site, p in zip(NEW.X["site"], NEW.p, strict=True):
        rows = CLEAN & (SMALL.X["site"] == site).to_numpy()
        expected.append(literal_threshold(abs(ERRORS[rows]), WEIGHTS[rows], 1 / (1 - p)))
    assert exact(by="site")[:, 1] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", VALID)
def test_by_covers_the_noisy_site(method):
    def by_site(model, new):
        return pd.Series(hits(model, new)).groupby(new.X["site"]).mean()

    world = partial(numbers, noisy=4)
    assert simulate(partial(regressor, method=method), by_site, world, 2)[1] < 0.78
    found = simulate(partial(regressor, method=method, by="site"), by_site, world)
    assert ((0.885 < found) & (found < 0.96)).all()


def test_a_small_or_unseen_group_is_infinite_and_named_once():
    rows = numbers(1000)
    X = rows.X.assign(site=np.where(np.arange(1000) < 12, 7, rows.X["site"]))
    with pytest.warns(InfiniteThresholdWarning, match="site='7'") as caught:
        model = regressor(by="site").fit(X, rows.y, Z=rows.Z)
    assert len(caught) == 1 and model.threshold_ is None
    with pytest.warns(InfiniteThresholdWarning, match=r"site='9' \(never seen") as caught:
        bounds = model.predict_interval(pd.DataFrame({"x": 0.0, "site": [0, 7, 9, 9]}))
    assert len(caught) == 1
    assert np.isinf(bounds).all(axis=1).tolist() == [False, True, True, True]


def test_by_with_a_frozen_model_that_lacks_the_column_and_with_the_same_groups():
    rows = numbers(12_000, noisy=4)
    line = FrozenEstimator(LinearRegression().fit(SMALL.X[["x"]], SMALL.truth))
    sites = rows.X.assign(site=2 * (rows.X.index % 3) + rows.X["site"])
    for model, groups in [(regressor(line), None), (regressor(cv=3), sites["site"])]:
        model.set_params(by="site").fit(sites, rows.y, Z=rows.Z, groups=groups)
        quiet, noisy = np.diff(model.predict_interval(pd.DataFrame({"x": 0, "site": [0, 1]})))
        assert 1.3 * quiet < noisy < np.inf


def test_by_takes_positions_several_columns_and_gaps():
    rows = numbers(3000)
    named = regressor(by="site").fit(rows.X, rows.y, Z=rows.Z).predict_interval(NEW.X)
    placed = regressor(by=1).fit(rows.X.to_numpy(), rows.y, Z=rows.Z)
    assert placed.predict_interval(NEW.X.to_numpy()) == pytest.approx(named)
    X = rows.X.assign(sex=np.where(np.arange(3000) % 2, "f", None))
    model = ConformalRegressor(by=["site", "sex"], method="naive", random_state=0).fit(X, rows.y)
    assert len(table := model.diagnose().tables["coverage_by_group"]) == 4
    assert "site='1', sex missing" in table.index


@pytest.mark.parametrize(
    ("by", "message"),
    [("z", "a column of Z will not do"), ("x", "pd.qcut"), (SMALL.X["site"], "values, and not")],
)
def test_a_wrong_by_is_refused(by, message):
    with pytest.raises(ValueError, match=message):
        regressor(by=by).fit(SMALL.X, SMALL.y, Z=SMALL.Z)


# class_conditional


@pytest.mark.slow
def test_class_conditional_is_weighted_cp_within_each_class():
    rows, new = classes(600, 1), classes(200, 2)
    base = LogisticRegression().fit(classes(500).X, classes(500).truth)
    model = ConformalClassifier(FrozenEstimator(base), method="weighted", class_conditional=True)
    model.conformalize(rows.X, rows.y, corruption_probability=rows.p)
    sets = model.predict_set(new.X, corruption_probability=new.p)
    for k, name in enumerate(base.classes_):
        own = (rows.y == name).to_numpy()
        scores, weights = 1 - base.predict_proba(rows.X[own])[:, k], 1 / (1 - rows.p[own])
        limits = [literal_threshold(scores, weights, 1 / (1 - p)) for p in new.p]
        assert np.array_equal(sets[:, k], 1 - base.predict_proba(new.X)[:, k] <= limits)


@pytest.mark.slow
@pytest.mark.parametrize("method", VALID)
def test_class_conditional_finds_the_rare_class(method):
    def by_class(model, new):
        sets = model.predict_set(new.X, Z=new.Z)
        return [sets[new.truth == name, k].mean() for k, name in enumerate(model.classes_)]

    make = partial(classifier, method=method)
    assert simulate(make, by_class, classes, 2)[1] < 0.6
    found = simulate(partial(make, class_conditional=True), by_class, classes, 12, n=8000)
    assert ((0.87 < found) & (found < 0.96)).all()  # the standard error is about 0.008


def test_diagnose_shows_the_rare_class_and_names_the_remedy():
    rows = classes(4000)
    report = classifier().fit(rows.X, rows.y, Z=rows.Z).diagnose()
    assert report.tables["coverage_by_class"]["coverage"]["rare"] < 0.6
    assert any("class_conditional=True" in text for text in report.warnings)
    mended = classifier(class_conditional=True).fit(rows.X, rows.y, Z=rows.Z).diagnose()
    assert not any("Uneven" in text for text in mended.warnings)


def test_diagnose_shows_a_group_that_is_left_behind():
    rows = numbers(6000, noisy=9)
    X = rows.X.assign(site=rows.X["site"] * (np.arange(6000) % 3 == 0))
    y = rows.y.where(X["site"] == rows.X["site"], 2 * X["x"] + rows.y % 1)
    report = regressor().fit(X, y, Z=rows.Z).diagnose()
    assert any("site='1'" in text and "by=" in text for text in report.warnings)


def test_diagnose_names_the_shorter_method_when_naive_calibration_decides():
    rng = np.random.default_rng(0)
    X, easy = rng.normal(size=(4000, 1)), rng.random(4000) < 0.6
    y = np.where(easy & (rng.random(4000) < 0.8), np.nan, rng.normal(size=4000) * (3 - 2.5 * easy))
    model = regressor().fit(X, y, Z=easy * 1.0)
    text = " ".join(str(model.diagnose()).split())
    assert 'method="doubly_robust" would probably give shorter' in text and "risk" in text
    assert regressor(method="doubly_robust").fit(X, y, Z=easy * 1.0).threshold_ < model.threshold_


# side and limits


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_one_side_is_a_quantile_of_the_signed_errors(side, sign):
    scores = sign * ERRORS[CLEAN]
    expected = [literal_threshold(scores, WEIGHTS[CLEAN], 1 / (1 - p)) for p in NEW.p]
    far, near = (sign * exact(side=side)).T[::sign]
    assert np.isneginf(far).all() and near == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", VALID)
@pytest.mark.parametrize(("side", "end"), [("upper", 1), ("lower", 0)])
def test_one_side_spends_all_of_alpha(method, side, end):
    def one_end(model, new):
        bound = model.predict_interval(new.X, Z=new.Z)[:, end]
        return np.mean(new.truth <= bound if end else new.truth >= bound)

    make = partial(regressor, method=method)
    one, both = (
        simulate(partial(make, side=side), one_end, repeats=5),
        simulate(make, one_end, repeats=2),
    )
    assert 0.885 < one < 0.95 and one < both - 0.015


def test_the_default_model_aims_at_the_one_quantile():
    rows, new = numbers(1500), numbers(3000, 1)
    model = ConformalRegressor(side="upper", random_state=0).fit(rows.X, rows.y, Z=rows.Z)
    assert model.estimator_.quantiles == pytest.approx((0.1, 0.9))
    assert 0.88 < hits(model, new).mean() < 0.96
    assert (model.predict(new.X) <= model.predict_interval(new.X)[:, 1]).all()


def test_limits_cut_the_bounds_and_lose_no_label():
    rows, new = numbers(2000), numbers(2000, 1)
    y, truth = rows.y.clip(0, 4), new.truth.clip(0, 4)
    free, held = (regressor(limits=r).fit(rows.X, y, Z=rows.Z) for r in ((None, None), (0, 4)))
    wide, cut = free.predict_interval(new.X), held.predict_interval(new.X)
    assert wide.min() < 0 and np.array_equal(cut, wide.clip(0, 4))
    assert (covered(truth, cut) >= covered(truth, wide)).all()
    assert held.predict(new.X).min() == 0
    upper = regressor(limits=(0, None), side="upper").fit(rows.X, y, Z=rows.Z)
    assert (upper.predict_interval(new.X)[:, 0] == 0).all()


def test_only_a_clean_label_outside_the_limits_is_an_error():
    y = SMALL.truth.abs().mask(SMALL.lost, -5)
    with pytest.raises(ValueError, match=r"outside limits.*-5"):
        regressor(limits=(0, None)).fit(SMALL.X, y)
    model = regressor(limits=(0, None), method="naive").fit(SMALL.X, y, corrupted=SMALL.lost)
    assert model.predict_interval(NEW.X).min() == 0


@pytest.mark.parametrize(
    "parameter",
    [{"side": "up"}, {"limits": (1, 0)}, {"limits": 0}, {"limits": (np.nan, 1)}],
    ids=str,
)
def test_a_wrong_side_or_range_is_refused(parameter):
    with pytest.raises(ValueError, match=next(iter(parameter))):
        regressor(**parameter).fit(SMALL.X, SMALL.y)


def test_the_one_sided_score_is_least_at_the_quantile():
    y = np.arange(1, 100)
    scores = [interval_score(y, [[-np.inf, b]] * 99, side="upper") for b in y]
    assert y[np.argmin(scores)] == 90


# sample_weight


def test_weights_multiply_and_the_new_row_gets_the_largest():
    survey = np.random.default_rng(0).uniform(1, 3, 150)
    masses = (survey * WEIGHTS)[CLEAN]
    expected = [
        literal_threshold(abs(ERRORS[CLEAN]), masses, survey.max() / (1 - p)) for p in NEW.p
    ]
    assert exact(survey)[:, 1] == pytest.approx(expected)
    assert exact(1e9 * survey)[:, 1] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", VALID)
def test_weights_restore_a_site_that_was_sampled_thinly(method):
    new, found = numbers(5000, 1000, noisy=4), []
    for seed in range(8):
        rows = numbers(8000, seed, noisy=4)
        chance = np.where(rows.X["site"], 0.2, 1)
        kept = np.random.default_rng(100 + seed).random(8000) < chance
        fit = partial(regressor(method=method).fit, rows.X[kept], rows.y[kept], Z=rows.Z[kept])
        found.append([hits(fit(sample_weight=w), new).mean() for w in (None, 1 / chance[kept])])
    ignored, weighted = np.mean(found, axis=0)
    assert ignored < 0.875 and 0.885 < weighted < 0.94


def test_a_heavy_row_counts_whichever_side_of_the_split_it_falls_on():
    rows, weights = numbers(300), np.r_[100, np.ones(299)]
    for seed in range(6):
        model = regressor(method="naive", random_state=seed)
        assert model.fit(rows.X, rows.truth, sample_weight=weights).threshold_ == np.inf
    bounds = (
        model.set_params(by="site")
        .fit(rows.X, rows.truth, sample_weight=weights)
        .predict_interval(rows.X)
    )
    assert np.array_equal(np.isinf(bounds[:, 1]), rows.X["site"] == rows.X["site"][0])


@pytest.mark.slow
def test_equal_weights_give_the_unweighted_answer():
    rows = numbers(400)
    fit = partial(ConformalRegressor(random_state=0).fit, rows.X, rows.y, Z=rows.Z)
    plain = fit().predict_interval(NEW.X)
    assert np.array_equal(fit(sample_weight=np.full(400, 3.7)).predict_interval(NEW.X), plain)


class Remembers:
    def fit(self, X, y, sample_weight=None):
        self.weights_ = sample_weight
        return super().fit(X, y, sample_weight)


class Line(Remembers, LinearRegression):
    pass


class Logit(Remembers, LogisticRegression):
    pass


def test_weights_reach_every_model_and_a_pipelines_last_step():
    rows = numbers(600)
    models = {"label_model": Line(), "corruption_model": make_pipeline(StandardScaler(), Logit())}
    model = regressor(make_pipeline(StandardScaler(), Line()), **models)
    model.fit(rows.X, rows.y, Z=rows.Z, sample_weight=1 + rows.X["site"])
    for fitted in (model.estimator_[-1], model.label_model_, model.corruption_model_[-1]):
        assert fitted.weights_.max() / fitted.weights_.min() == pytest.approx(2)


def test_weights_move_the_default_models():
    rng = np.random.default_rng(0)
    X, heavy = rng.normal(size=(1200, 1)), rng.random(1200) < 0.3
    Z, weights = rng.normal(size=1200), np.where(heavy, 9, 1)
    y = np.where(rng.random(1200) < 0.1 + 0.3 * heavy, np.nan, 5.0 * heavy + rng.normal(size=1200))
    fit = partial(ConformalRegressor(random_state=0).fit, X, y, Z=Z)

    def centres(model):
        chance = model.corruption_model_.predict_proba(Z[:, None])[:, 1]
        guesses = model.label_model_.predict(np.c_[X, Z])
        return np.mean([model.predict(X), guesses, 20 * chance], axis=1)

    assert (centres(fit(sample_weight=weights)) > centres(fit()) + 1.5).all()
    labels = np.where(np.isnan(y), np.nan, heavy)
    blend = ConformalClassifier(random_state=0).fit(X, labels, Z=Z, sample_weight=weights)
    assert blend.predict_proba(X)[:, 1].mean() > 0.6


def test_weights_are_never_dropped_silently():
    rows = numbers(1000)
    weights = 1 + rows.X["site"]
    with pytest.raises(ValueError, match="estimator cannot be trained with sample_weight"):
        regressor(KNeighborsRegressor()).fit(rows.X, rows.y, Z=rows.Z, sample_weight=weights)
    model = regressor(calibration_size=0).fit(rows.X, rows.y, Z=rows.Z, sample_weight=weights)
    with pytest.raises(SlipError, match="conformalize was not"):
        model.conformalize(SMALL.X, SMALL.y, Z=SMALL.Z)


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, 0])
def test_bad_weights_are_refused(bad):
    with pytest.raises(ValueError, match="sample_weight"):
        regressor().fit(SMALL.X, SMALL.y, sample_weight=np.r_[np.full(149, bad), bool(bad)])


def test_rows_of_weight_zero_change_nothing():
    weights = np.arange(150) % 3
    kept = weights > 0
    model = ConformalRegressor(LINE, method="naive")
    whole = model.conformalize(SMALL.X, SMALL.y, sample_weight=weights).threshold_
    assert (
        whole
        == model.conformalize(SMALL.X[kept], SMALL.y[kept], sample_weight=weights[kept]).threshold_
    )


# gamma


def test_gamma_takes_the_worst_odds_on_each_side_of_the_threshold():
    scores, odds = abs(ERRORS[CLEAN]), WEIGHTS[CLEAN] - 1

    def is_enough(s, p):
        below, above = 1 + odds[scores <= s] / 1.5, 1 + odds[scores > s] * 1.5
        return below.sum() >= 0.9 * (below.sum() + above.sum() + 1 + 1.5 * p / (1 - p))

    expected = [min((s for s in scores if is_enough(s, p)), default=np.inf) for p in NEW.p]
    assert exact(gamma=1.5)[:, 1] == pytest.approx(expected)


@pytest.mark.parametrize("method", VALID)
def test_gamma_covers_when_large_errors_hide_themselves(method):
    def world(n, seed):
        rows = numbers(n, seed)
        large = abs(rows.truth - 2 * rows.X["x"]) > 3
        p = expit(0.3 * rows.Z["z"] - 0.7 + np.log(2) * np.where(large, 1, -1))
        rows.lost = np.random.default_rng(100 + seed).random(n) < p
        return rows

    def measure(model, new):
        return [hits(model, new, gamma=gamma).mean() for gamma in (1, 3)]

    ignored, allowed = simulate(partial(regressor, method=method), measure, world, 4)
    assert ignored < 0.885 and 0.895 < allowed < 0.97


def test_gamma_is_the_diagnostics_highest_threshold():
    rows = numbers(2000)
    model = regressor(method="privileged").fit(rows.X, rows.y, Z=rows.Z)
    for gamma, highest in model.diagnose().tables["sensitivity"]["highest"].items():
        assert np.diff(model.predict_interval(NEW.X, gamma=gamma)) == pytest.approx(2 * highest)
    with pytest.raises(ValueError, match="gamma"):
        model.predict_interval(NEW.X, gamma=0.5)


# Together


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("plan", ["split", "cv", "frozen"])
def test_all_options_work_together_and_survive_a_pickle_and_a_clone(method, plan):
    rows, kinds = numbers(3000), classes(3000)
    shared = {"method": method, "by": "site", "cv": 3 if plan == "cv" else None}
    logit = FrozenEstimator(LogisticRegression().fit(classes(500, 5).X, classes(500, 5).truth))
    line, logit = (LINE, logit) if plan == "frozen" else (None, None)
    cases = [
        (regressor(line, side="upper", limits=(-50, None), **shared), rows, "predict_interval"),
        (classifier(logit, class_conditional=True, **shared), kinds, "predict_set"),
    ]
    for model, world, name in cases:
        given = {"Z": world.Z, "sample_weight": 1 + np.arange(3000) % 2}
        model.fit(world.X, world.y, **given)
        copies = (
            model,
            pickle.loads(pickle.dumps(model)),
            clone(model).fit(world.X, world.y, **given),
        )
        answers = [getattr(copy, name)(NEW.X, Z=NEW.Z, gamma=1.3) for copy in copies]
        assert all(np.array_equal(answer, answers[0]) for answer in answers)
        plain = getattr(model, name)(NEW.X, Z=NEW.Z, alpha=[0.1, 0.2])
        assert (answers[0] >= plain[..., 0]).all() and (plain[..., 0] >= plain[..., 1]).all()
        assert "coverage_by_group" in model.diagnose().tables


def test_options_that_change_after_fit_do_not_change_the_meaning_of_its_threshold():
    rows = numbers(1000)
    model = regressor(by="site").fit(rows.X, rows.y, Z=rows.Z)
    before = model.predict_interval(NEW.X)
    assert np.array_equal(model.set_params(side="upper", by=None).predict_interval(NEW.X), before)


class Plain(Method):
    def calibrate(self, data):
        return partial(conformal_threshold, data.scores[data.clean])


def test_a_users_method_takes_by_and_side_and_refuses_what_it_would_ignore():
    rows, kinds = numbers(1000), classes(1000)
    own, naive = (
        regressor(method=method, by="site", side="lower").fit(rows.X, rows.y)
        for method in (Plain(), "naive")
    )
    assert np.array_equal(own.predict_interval(NEW.X), naive.predict_interval(NEW.X))
    with pytest.raises(ValueError, match="'gamma'"):
        own.predict_interval(NEW.X, gamma=2)
    with pytest.raises(ValueError, match="'sample_weight'"):
        own.fit(rows.X, rows.y, sample_weight=1 + rows.X["site"])
    with pytest.raises(ValueError, match="'class_conditional'"):
        classifier(method=Plain(), class_conditional=True).fit(kinds.X, kinds.y)


# The scorer


def test_the_scorer_estimates_the_score_of_all_the_labels():
    rows, new = numbers(2000), numbers(20_000, 1)
    model = regressor(method="naive", alpha=0.2).fit(rows.X, rows.y)
    bounds = model.predict_interval(new.X)
    whole = interval_score(new.truth, bounds, 0.2)
    scorer = make_interval_scorer(new.X, new.y, corruption_probability=new.p)
    error = abs(-scorer(model, new.X, new.y) - whole)
    assert error < abs(interval_score(new.truth[~new.lost], bounds[~new.lost], 0.2) - whole) / 3
    with pytest.raises(ValueError, match="was not given"):
        scorer(model, rows.X, rows.y)


def test_a_grid_search_chooses_by_interval_score():
    rows = numbers(900)
    grid = {"estimator": [DummyRegressor(), LinearRegression()]}
    given = {"Z": rows.Z, "sample_weight": 1 + rows.X["site"]}
    scorer = make_interval_scorer(rows.X, rows.y, random_state=0, **given)
    search = GridSearchCV(regressor(), grid, scoring=scorer, cv=KFold(2), error_score="raise")
    search.fit(rows.X, rows.y, **given)
    assert search.best_index_ == 1 and np.isfinite(search.best_score_)


@pytest.mark.parametrize("negative", [0, 1, 2])
def test_the_floor_at_zero_keeps_the_guarantee_exact(negative):
    """Each of 20 rows is the new one in turn, so at most two may be missed."""
    y = np.arange(1.0, 21)
    y[:negative] = -0.5
    zero, X, missed = FrozenEstimator(DummyRegressor().fit([[0]], [0])), np.zeros((19, 1)), 0
    for new in range(20):
        model = ConformalRegressor(zero, allow=[SlipWarning])
        [[lower, upper]] = model.fit(X, known := np.delete(y, new)).predict_interval(X[:1])
        assert (lower == 0) == (known.min() >= 0)
        missed += not lower <= y[new] <= upper
    assert missed == 2


def test_the_floor_follows_every_label_that_the_model_has_seen():
    rows, later = numbers(600), numbers(600, 1)
    for first, second in [(abs(rows.y), later.y), (rows.y, abs(later.y))]:
        model = regressor().fit(rows.X, first, Z=rows.Z)
        assert (model.predict_interval(later.X).min() == 0) == (first.min() >= 0)
        assert model.conformalize(later.X, second, Z=later.Z).predict_interval(rows.X).min() < 0
    assert fill_labels(rows.X, abs(rows.y), estimator=LinearRegression())["lower"].min() == 0
