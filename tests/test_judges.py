"""Planning labels, and the questions of an evaluation: any statistic, metrics and ranks."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression

from uicp import ConformalRegressor, Population, fill_labels, plan_labels
from uicp.cli import main
from uicp.exceptions import PlanWarning
from uicp.metrics import coverage

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::uicp.exceptions.PlanWarning", "error::RuntimeWarning"
)
ENDS = ["lower", "upper"]


def judged(n=2000, seed=0):
    """Four systems, of which the last two are equal. The judge errs most where it scores high."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"system": np.resize(list("abcd"), n), "item": np.arange(n) // 4})
    X["level"] = X["system"].map({"a": 0, "b": 1, "c": 2, "d": 2})
    judge = pd.Series(X["level"] + 2 * rng.normal(size=n), name="judge")
    return X, judge, (judge + np.where(judge > 3, 2, 0.3) * rng.normal(size=n)).rename("human")


def linear(**options):
    return Population(LinearRegression(), LogisticRegression(), 3, 0, **options)


def holds(answer, truth):
    return ((answer["lower"] <= truth) & (truth <= answer["upper"])).to_numpy()


def mean(table, label, weights):
    return np.average(label, weights=weights)


# Plans


def test_every_row_is_chosen_with_the_chance_that_the_plan_states():
    X, judge, _ = judged(120)
    X["system"] = np.where(X.index < 20, "rare", "common")
    plans = [
        plan_labels(X, proxy=judge, budget=20, by="system", random_state=k) for k in range(400)
    ]
    assert all(len(plan.rows) == 20 and (plan.rows < 20).sum() == 10 for plan in plans)
    rates = np.mean([plan.waves for plan in plans], axis=0)
    np.testing.assert_allclose(rates, plans[0].chances, atol=0.09)
    np.testing.assert_allclose(plans[0].chances[[0, -1]], [0.5, 0.1])


def test_a_rare_error_does_not_shape_its_own_chance():
    judge = pd.Series(np.arange(3000) < 300, dtype=float)
    first = plan_labels(None, proxy=judge, budget=100, random_state=0)
    y, (*others, own) = judge.where(first.waves > 0), first.rows[-3:]
    y = y.mask(y.index.isin([*others, *first.rows[:3]]), 1 - judge)
    without, with_error = (
        plan_labels(None, labels, proxy=judge, budget=200, after=first, random_state=0).chances
        for labels in (y, y.mask(y.index == own, 1))
    )
    assert with_error[own] == pytest.approx(without[own], rel=0.02)
    assert with_error[:300].mean() < 0.95 * without[:300].mean()


def test_the_same_seed_serves_for_a_second_wave():
    judge, chosen = np.linspace(0, 1, 60), []
    for seed in range(500):
        first = plan_labels(None, proxy=judge, budget=6, random_state=seed)
        chosen.append(
            plan_labels(None, proxy=judge, budget=6, after=first, random_state=seed).waves > 0
        )
    np.testing.assert_allclose(np.mean(chosen, axis=0), 0.2, atol=0.06)


def test_two_waves_cover_and_beat_random_labels():
    X, judge, y = judged()
    X, found = X[["level"]], []
    for seed in range(120):
        first = plan_labels(X, proxy=judge, budget=60, random_state=seed)
        known = y.where(first.waves > 0)
        plan = plan_labels(X, known, proxy=judge, budget=120, after=first, random_state=seed)
        assert len(plan.rows) == 120 and not first.waves[plan.rows].any() and plan.chances.min() > 0
        own, lucky = linear(scope="table"), np.random.default_rng(seed).permutation(2000) < 180
        planned = own.fit(X, y.where(plan.waves > 0), proxy=judge, plan=plan).mean()
        random = own.fit(X, y.where(lucky), Z=judge, corruption_probability=np.full(2000, 0.91))
        found.append([*planned.iloc[0][["estimate", "std_error"]], random.mean().iat[0, 1]])
    estimates, errors, others = np.transpose(found)
    scores = (estimates - y.mean()) / errors
    assert abs(scores.mean()) < 0.25 and 0.8 < scores.std() < 1.15
    assert errors.mean() < 0.9 * others.mean()


def test_a_plan_takes_credit_for_a_curve_that_the_model_misses():
    _, judge, _ = judged()
    y, found = np.sin(judge) + np.random.default_rng(1).normal(size=2000) / 2, []
    for seed in range(60):
        plan = plan_labels(None, proxy=judge, budget=150, random_state=seed)
        own, known = linear(scope="table"), y.where(plan.waves > 0)
        told = own.fit(None, known, Z=judge, corruption_probability=1 - plan.chances).mean()
        found.append([*own.fit(None, known, Z=judge, plan=plan).mean().iloc[0, :2], told.iat[0, 1]])
    estimates, errors, uncredited = np.transpose(found)
    assert errors.mean() < 0.75 * uncredited.mean() and 0.75 < estimates.std() / errors.mean() < 1.2


def test_clusters_are_chosen_whole_and_remembered():
    X, judge, y = judged()
    first = plan_labels(X, proxy=judge, budget=80, groups=X["item"], random_state=0)
    plan = plan_labels(X, y.where(first.waves > 0), proxy=judge, budget=80, after=first)
    plan = pickle.loads(pickle.dumps(plan))
    assert X["item"].iloc[plan.rows].value_counts().tolist() == [4] * 20
    assert linear().fit(X[["level"]], y.where(plan.waves > 0), plan=plan).clusters_ == "given"
    with pytest.raises(ValueError, match="splits clusters"):
        linear().fit(X[["level"]], y.where(plan.waves > 0), plan=plan, groups=X["system"])


def test_labels_from_before_the_plan_stand_for_themselves_alone():
    X, judge, y = judged()
    picked = y > y.quantile(0.95)
    plan = plan_labels(X, y.where(picked), proxy=judge, budget=200, random_state=0)
    assert not picked[plan.rows].any()
    known = y.where(picked | (plan.waves > 0))
    assert holds(linear(scope="table").fit(None, known, proxy=judge, plan=plan).mean(), y.mean())


def test_labels_that_depart_from_the_plan():
    X, judge, y = judged()
    plan = plan_labels(X, proxy=judge, budget=300, random_state=0)
    known, own, X = y.where(plan.waves > 0), linear(scope="table"), X[["level"]]
    extra = np.flatnonzero(plan.waves == 0)[0]
    with pytest.warns(PlanWarning, match=f"positions {extra}"):
        answer = own.fit(X, known.mask(y.index == extra, 50), Z=judge, plan=plan).mean()
    assert answer.equals(own.fit(X, known, Z=judge, plan=plan).mean())
    skipped = np.random.default_rng(0).random(2000) < expit(judge - 3)
    with pytest.warns(PlanWarning, match="lost labels"):
        answer = own.fit(X, known.mask(skipped), Z=judge, plan=plan).mean()
    assert holds(answer, y.mean()) and answer["labelled_only"].item() < answer["lower"].item()
    with pytest.raises(ValueError, match="order"):
        own.fit(X, known.to_numpy()[::-1], Z=judge, plan=plan)
    with pytest.raises(ValueError, match="2,000 rows"):
        own.fit(X[:900], known[:900], plan=plan)
    with pytest.raises(ValueError, match="corruption_probability"):
        own.fit(X, known, plan=plan, corruption_probability=1 - plan.chances)


@pytest.mark.parametrize("skipped", [0, 20])
def test_the_estimators_take_a_plan(skipped):
    warnings.simplefilter("ignore", PlanWarning)
    X, judge, y = judged(4000)
    X = X[["level"]].assign(judge=judge)
    plan = plan_labels(X, budget=600, random_state=0)
    known = y.where(plan.waves > 0).mask(y.index.isin(plan.rows[:skipped]))
    filled = fill_labels(X, known, plan=plan, estimator=LinearRegression(), random_state=0)
    model = ConformalRegressor(LinearRegression(), cv=3, random_state=0).fit(X, known, plan=plan)
    assert 0.87 < coverage(y[filled.index], filled[ENDS]) < 0.94
    assert 0.87 < coverage(y, model.predict_interval(X)) < 0.95


@pytest.mark.parametrize("budget", [0, 2001, 0.1, True, "10"])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(ValueError, match="budget"):
        plan_labels(None, proxy=judged()[1], budget=budget)


def test_the_labels_needed_reach_the_margin():
    _, judge, _ = judged(6000)
    y, ratios = judge + np.random.default_rng(1).normal(size=6000), []
    for seed in range(20):
        plan, own = (
            plan_labels(None, proxy=judge, budget=100, random_state=seed),
            linear(scope="table"),
        )
        more = own.fit(None, y.where(plan.waves > 0), Z=judge, plan=plan).labels_needed(0.1) - 100
        plan = plan_labels(
            None, y.where(plan.waves > 0), proxy=judge, budget=more, after=plan, random_state=seed
        )
        answer = own.fit(None, y.where(plan.waves > 0), Z=judge, plan=plan).mean()
        ratios.append(answer.eval("upper - lower").item() / 0.2)
    assert np.mean(np.abs(np.subtract(ratios, 1)) < 0.15) >= 0.7 and abs(np.mean(ratios) - 1) < 0.07
    with pytest.raises(ValueError, match="more rows"):
        linear().fit(None, y.where(plan.waves > 0), Z=judge, plan=plan).labels_needed(0.01)


# Any statistic


@pytest.mark.parametrize("design", ["plain", "table", "clusters", "strata", "whole"])
def test_the_bootstrap_of_a_mean_agrees_with_the_equation(design):
    X, judge, y = judged()
    rng = np.random.default_rng(0)
    y = y + rng.normal(size=100)[X.index // 20] + (X.index // 200)
    survey = {"groups": X.index // 20, "sample_weight": rng.uniform(1, 3, 2000)}
    given = {"clusters": survey, "strata": survey | {"strata": X.index // 200}}.get(design, {})
    y = y.where((rng.random(2000) < 0.3) | (design == "whole"))
    own = linear(scope="table" if design == "table" else "population")
    own.fit(X[["level"]].assign(block=X.index // 200), y, Z=judge, **given)
    ours, solved = own.estimate(mean, by="level"), own.mean("level")
    assert ours.index.equals(solved.index) and ours["labels"].equals(solved["labels"])
    assert ((ours["estimate"] - solved["estimate"]).abs() < solved["std_error"] / 2).all()
    np.testing.assert_allclose(ours["std_error"], solved["std_error"], rtol=0.15)


def test_workers_change_no_result_and_a_series_names_its_figures():
    X, judge, y = judged(400)
    own = linear().fit(X[["level"]], y.where(y.index < 100), Z=judge)

    def both(table, label, weights):
        return pd.Series(
            {"mean": mean(table, label, weights), "judge": weights @ table["judge"] / weights.sum()}
        )

    answer = own.estimate(both)
    assert answer.index.tolist() == ["mean", "judge"] and answer.equals(
        own.set_params(n_jobs=2).estimate(both)
    )


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (lambda table, label, weights: table["absent"], "KeyError"),
        (lambda table, label, weights: np.nan, "finite"),
        (lambda table, label, weights: label.mean(), "ignores its weights"),
        (lambda table, label, weights: "high", "must return a number"),
        (lambda table, label, weights: (label * weights).mean(), "number of rows"),
        ("mean", "must be a function"),
    ],
)
def test_a_bad_statistic_gets_a_clear_error(statistic, message):
    X, judge, y = judged(400)
    with pytest.raises(ValueError, match=message):
        linear().fit(X[["level"]], y.where(y.index < 100), Z=judge).estimate(statistic)


def classified(n, seed, classes=2):
    rng = np.random.default_rng(seed)
    scores = pd.DataFrame(2 * rng.normal(size=(n, classes))).add_prefix("s")
    names = np.array(["cat", "dog", "fox"])
    y = pd.Series(names[(scores + rng.gumbel(size=scores.shape)).to_numpy().argmax(axis=1)])
    return scores.assign(said=names[scores.to_numpy().argmax(axis=1)]), y


@pytest.mark.parametrize("classes", [2, 3])
def test_with_every_label_the_metrics_are_scikit_learns(classes):
    X, y = classified(500, 0, classes)
    w, scores = np.random.default_rng(0).uniform(1, 3, 500), list(X.columns[:-1])
    own = Population().fit(X, y, sample_weight=w)
    ours = own.metrics("said", scores if classes == 3 else "s1")["estimate"]
    kind = {"average": "macro"} if classes == 3 else {"average": "binary", "pos_label": "dog"}
    theirs = metrics.precision_recall_fscore_support(y, X["said"], sample_weight=w, **kind)[:3]
    aucs = [
        metrics.roc_auc_score(y == c, X[s], sample_weight=w)
        for c, s in zip(own.classes_, scores, strict=True)
    ]
    accuracy = metrics.accuracy_score(y, X["said"], sample_weight=w)
    np.testing.assert_allclose(
        ours[:5], [accuracy, *theirs, np.mean(aucs) if classes == 3 else aucs[1]]
    )
    assert classes == 2 or np.isclose(ours["auc: fox"], aucs[2])


@pytest.mark.slow
def test_metrics_and_a_noisy_predictor_cover():
    def ask(X, y, **given):
        own = Population(LogisticRegression(), cv=3, random_state=0).fit(X, y, **given)
        return pd.concat([own.metrics("dog", "s1"), own.regression("s0", outcome="outcome")])

    def drawn(n, seed):
        X, y = classified(n, seed)
        outcome = 2 * (y == "dog") + np.random.default_rng(seed + 1000).normal(size=n)
        return X.assign(dog=X.pop("said") == "dog", outcome=outcome), y == "dog"

    truth = np.r_[ask(*drawn(20_000, 99))["estimate"][:5], 0, 0, 2]
    found = []
    for seed in range(40):
        X, y = drawn(1500, seed)
        answer = ask(X, y.where(y.index < 150), corruption_probability=np.full(1500, 0.9))
        assert answer[:5][ENDS].stack().between(0, 1).all()
        found.append(holds(answer, truth))
    assert np.mean(found) > 0.92 and np.mean(found, axis=0).min() > 0.85


def test_a_fixed_table_is_not_read_again_for_every_replicate():
    (X, judge, y), sizes = judged(), []

    def counted(table, label, weights):
        sizes.append(len(label))
        return mean(table, label, weights)

    linear(scope="table").fit(X[["level"]], y.where(y.index % 19 == 0), proxy=judge).estimate(
        counted
    )
    assert sum(size >= len(y) for size in sizes) < 10 < len(sizes)


def test_a_statistic_gets_a_judges_votes_as_they_were_passed():
    X, y = classified(1000, 0)
    y, votes = y == "dog", (X["said"] == "dog").rename("votes")
    own = Population(random_state=0).fit(None, y.where(y.index < 200), proxy=votes)
    ours = own.estimate(
        lambda table, label, w: metrics.f1_score(label, table["votes"], sample_weight=w)
    )
    np.testing.assert_allclose(ours[ENDS].iloc[0], own.metrics("votes").loc["f1", ENDS], atol=0.015)


def test_a_class_that_is_never_predicted_counts_in_the_average():
    X, y = classified(500, 0, 3)
    X["said"] = X["said"].replace("fox", "cat")
    theirs = metrics.precision_score(y, X["said"], average="macro", zero_division=0)
    assert np.isclose(Population().fit(X, y).metrics("said").loc["precision", "estimate"], theirs)


def test_a_judge_that_never_erred_is_not_taken_as_exact():
    said = pd.Series(np.arange(3000) % 10 == 0, name="said")
    answer = (
        Population(random_state=0).fit(None, said.where(said.index < 60), Z=said).metrics("said")
    )
    assert answer.loc["precision", "lower"] < 0.7 and answer.loc["accuracy", "lower"] < 0.96


def test_a_gap_in_a_predictor_points_to_the_outcome():
    _, judge, y = judged(200)
    with pytest.raises(ValueError, match="outcome="):
        Population().fit(judge.mask(judge > 3).to_frame(), y).regression("judge")


# Ranks


def test_ranks_and_pairs_hold_together():
    covered, each = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"system": np.arange(240) % 8})
        own = Population().fit(X, rng.normal(size=240))
        ranks, pairs = own.rank("system"), own.difference("system", pairs=True)
        covered.append(holds(pairs, 0).all())
        each.append((ranks["best_rank"] == 1).all() and (ranks["worst_rank"] == 8).all())
    assert len(pairs) == 28 and covered == each and 0.91 < np.mean(covered) < 0.99


def test_clear_differences_fix_the_ranks():
    X, judge, y = judged(4000)
    own = Population(scope="table", random_state=0).fit(
        X[["system"]], y.where(y.index < 600), Z=judge
    )
    ranks = own.rank("system")
    assert ranks.loc[["a", "b"], ["rank", "best_rank", "worst_rank"]].to_numpy().tolist() == [
        [4] * 3,
        [3] * 3,
    ]
    assert ranks["labels"].tolist() == [150] * 4
    pairs, plain = own.difference("system", pairs=True), own.difference("system")
    np.testing.assert_allclose(pairs.xs("a", level="reference")["estimate"], plain["estimate"])


# The command


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_whole_loop_in_a_spreadsheet(tmp_path, capsys, suffix):
    X, judge, y = judged(1200)
    table = X[["system"]].assign(judge=judge.round(3), id=[f"r{k}" for k in y.index])
    table.to_csv(path := tmp_path / "0.csv", index=False)
    truth, roles = y.set_axis(table["id"]), ["--target", "human", "--proxy", "judge"]
    for wave, budget in [(1, 80), (2, 160)]:
        out = tmp_path / f"{wave}.{suffix}"
        assert main(["plan", str(path), *roles, "--budget", str(budget), "--output", str(out)]) == 0
        table = pd.read_csv(out) if suffix == "csv" else pd.read_excel(out, engine="openpyxl")
        marked = table["to_label"] == "yes"
        assert marked.sum() == budget and len(table) == 1200
        table["human"] = table["id"].map(truth).where(marked, table["human"])
        table.sample(frac=1, random_state=0).to_csv(
            path := tmp_path / f"filled{wave}.csv", index=False
        )
    asked = ["--rank", "system", "--metrics", "judge", "--scope", "table"]
    files = ["--output", str(out := tmp_path / "out.csv"), "--report", str(tmp_path / "out.html")]
    assert main(["estimate", str(path), *roles, *asked, *files]) == 0
    answer = pd.read_csv(out, index_col="figure")
    assert answer.loc["system=a", "best_rank"] == 4 and answer.loc["mae", "labels"] == 240
    assert holds(answer.loc[["mae"]], (y - judge).abs().mean())
    table.dropna(subset="human").to_csv(path, index=False)
    assert (
        main(["estimate", str(path), *roles]) == 2
        and "plan" in capsys.readouterr().err.splitlines()[-1]
    )


def test_a_predictor_whose_known_labels_are_all_alike_asks_for_more():
    X, judge, y = judged()
    population = linear().fit(X[["level"]], 0 * y.where(y.index % 19 == 0), proxy=judge)
    with pytest.raises(ValueError, match="Label more rows"):
        population.regression([], outcome="level")
