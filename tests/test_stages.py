"""Rows that drop out in stages leave their later columns blank, and those gaps are no cause."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from studies import needs

from uicp import ConformalRegressor, Population, fill_labels
from uicp.cli import main
from uicp.exceptions import SlipError
from uicp.metrics import coverage

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::uicp.OverlapWarning", "error::RuntimeWarning"
)
FIRST, VISITS, ENDS = ["arm", "start"], ["first", "second", "third"], ["lower", "upper"]
EFFECT = 0.25 * (1 + 0.8 + 0.8**2 + 0.8**3)


def trial(n, seed=0, odds=(-2.5, -2.5, -2.5), slope=1):
    """The table that is seen, and the whole one. After each visit, high scores tend to leave."""
    rng = np.random.default_rng(seed)
    whole = pd.DataFrame({"arm": np.arange(n) % 2, "start": rng.normal(size=n)})
    for name in [*VISITS, "end"]:
        whole[name] = 0.8 * whole.iloc[:, -1] + 0.25 * whole["arm"] + 0.6 * rng.normal(size=n)
    leaves = rng.random((n, 3)) < expit(np.array(odds) + slope * whole[VISITS].to_numpy())
    return whole.mask(np.column_stack([np.zeros((n, 3), bool), leaves.cumsum(axis=1) > 0])), whole


def fit(seen, **options):
    return Population(**{"cv": 2, "random_state": 0} | options).fit(
        seen[FIRST], seen["end"], Z=seen[VISITS]
    )


def misses(answer, truth):
    """By how many standard errors."""
    return ((answer["estimate"] - truth).abs() / answer["std_error"]).max()


def is_staged(model):
    return "about_stages" in [finding.code for finding in model.diagnose().findings]


@pytest.fixture(scope="module")
def large():
    seen, whole = trial(6000)
    seen["high"], whole["high"] = (
        (seen["second"] > 0).mask(seen["second"].isna()),
        whole["second"] > 0,
    )
    return Population(cv=2, random_state=0).fit(seen.drop(columns="end"), seen["end"]), whole


def test_every_question_finds_what_the_whole_table_would_give(large):
    population, whole = large
    y = whole["end"]
    for answer, truth in [
        (population.mean(), y.mean()),
        (population.quantile(0.75), y.quantile(0.75)),
        (population.share(above=1), (y > 1).mean()),
    ]:
        assert (
            misses(answer, truth)
            < 2
            < misses(answer.assign(estimate=answer["labelled_only"]), truth) / 4
        )
    assert misses(population.difference("arm", adjust="start"), EFFECT) < 2.5


def test_a_question_about_a_later_column_speaks_for_those_who_left_too(large):
    population, whole = large
    answer = population.mean("high")
    assert len(answer) == 2 and misses(answer, whole.groupby("high")["end"].mean().to_numpy()) < 2
    line = np.polyfit(whole["third"], whole["end"], 1)[::-1]
    assert misses(population.regression("third"), line) < 2


def test_it_is_stored(large):
    loaded = pickle.loads(pickle.dumps(large[0]))
    assert loaded.quantile(0.5, "high").equals(large[0].quantile(0.5, "high"))


@pytest.mark.slow
@pytest.mark.parametrize("scope", ["population", "table"])
def test_small_trials_are_covered(scope):
    found = []
    for seed in range(80):
        seen, whole = trial(250, seed, odds=(-1.5, -2, -3), slope=0.5)
        truth = whole["end"].mean() if scope == "table" else EFFECT / 2
        found.append(misses(fit(seen, scope=scope).mean(), truth))
    assert 0.75 < np.sqrt(np.mean(np.square(found))) < 1.2


def test_the_antidepressant_trial_agrees_with_sequential_regression():
    table = pd.read_csv(needs("antidepressant.csv"))
    X, Z = table[["THERAPY", "BASVAL"]], table[["change_v4", "change_v5", "change_v6"]]
    population = Population(random_state=0).fit(X, table["change_v7"], Z=Z)
    [answer] = population.difference("THERAPY", adjust="BASVAL").itertuples()
    assert abs(answer.estimate - 2.8) < 0.2 and abs(answer.std_error - 1.12) < 0.06
    assert 1.1 < answer.critical_gamma < 2


def test_models_of_your_own_see_only_the_rows_that_stayed():
    seen, whole = trial(1500)
    own = fit(seen, label_model=LinearRegression(), corruption_model=LogisticRegression())
    assert misses(own.mean(), whole["end"].mean()) < 2


def test_a_column_that_was_recorded_with_the_label_is_refused_only_if_it_is_alone():
    seen, whole = trial(1000, odds=(-2, -2, -50))
    assert misses(fit(seen).mean(), whole["end"].mean()) < 2
    with pytest.raises(SlipError, match="third"):
        Population().fit(seen[FIRST], seen["end"], Z=seen["third"])


@pytest.mark.parametrize(("rate", "flagged"), [(0.12, False), (0.02, True)])
def test_a_gap_stays_a_cause_if_labelled_rows_have_it_or_a_column_names_it(rate, flagged):
    rng = np.random.default_rng(0)
    sick = rng.random(2000) < 0.5
    X = pd.DataFrame(
        {"test": np.where(sick, rng.normal(size=2000), np.nan), "named": sick & flagged}
    )
    y = np.where(
        rng.random(2000) < np.where(sick, 0.8, rate), 2 * sick + rng.normal(size=2000), np.nan
    )
    population = Population(cv=2, random_state=0).fit(X, y)
    assert misses(population.mean(), 1) < 2.5 and is_staged(population) == flagged


@pytest.mark.parametrize("later", ["X", "Z"])
def test_lost_labels_and_new_rows_are_covered(later):
    found = []
    for seed in range(3):
        (seen, whole), (new, truth) = trial(1200, seed), trial(3000, seed + 10)
        columns, given = (FIRST + VISITS, {}) if later == "X" else (FIRST, {"Z": seen[VISITS]})
        filled = fill_labels(seen[columns], seen["end"], **given, random_state=seed)[ENDS]
        model = ConformalRegressor(random_state=seed).fit(seen[columns], seen["end"], **given)
        bounds = model.predict_interval(new[columns])
        assert (
            is_staged(model)
            and np.isfinite(bounds).all()
            and np.isfinite(filled).mean().min() > 0.99
        )
        found.append([coverage(whole["end"][filled.index], filled), coverage(truth["end"], bounds)])
    assert np.all(np.abs(np.mean(found, axis=0) - 0.905) < 0.03)


def test_a_survey_that_some_broke_off(tmp_path, capsys):
    rng = np.random.default_rng(0)
    names = ["sex", "age", "region", "income"]
    table = pd.DataFrame({name: rng.choice(["a", "b", "c"], 450) for name in ["smoker", *names]})
    table.loc[rng.random(450) < 0.15, "income"] = None
    table.loc[rng.random(450) < 0.09, names] = None
    table.loc[table["income"].first_valid_index(), "region"] = None
    table.to_csv(path := tmp_path / "survey.csv", index=False)
    out = tmp_path / "out.csv"
    assert main(["estimate", str(path), "--target", "income", "--output", str(out)]) == 0
    assert "in stages" in capsys.readouterr().err
    answer = pd.read_csv(out)
    assert (answer["upper"] - answer["lower"]).max() < 0.11
    np.testing.assert_allclose(answer["estimate"], answer["labelled_only"], atol=0.01)
