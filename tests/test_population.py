"""`Population` equals statsmodels, is right with either model, and is never falsely sure."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier
from studies import needs

from uicp import OverlapWarning, Population, datasets
from uicp.exceptions import (
    DiagnosisWarning,
    MissingCodeWarning,
    NothingToCorrectWarning,
    ProxyWarning,
    RepeatedRowsWarning,
    ReusedRowsWarning,
    SlipError,
    TwoValuesWarning,
    WeightsWarning,
)
from uicp.plotting import plot_estimates

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
ENDS = ["lower", "upper"]


def table(n=1500, seed=0):
    """The mean is 1.5, the arms differ by 1, and high values of z lose their labels."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(["a", "b"], n)})
    z = pd.Series(rng.normal(size=n), name="z")
    truth = 1 + 0.5 * X["x"] + (X["arm"] == "b") + z + 0.7 * rng.normal(size=n)
    chance = expit(z - 0.3)
    return X, truth.mask(rng.random(n) < chance), z, truth, chance


def fit(X, y, classes="auto", **given):
    return Population(random_state=0, classes=classes).fit(X, y, **given)


def holds(answer, truth):
    return ((answer["lower"] <= truth) & (truth <= answer["upper"])).to_numpy()


def width(answer):
    return (answer["upper"] - answer["lower"]).to_numpy()


@pytest.fixture(scope="module")
def fitted():
    X, y, z, *_ = table()
    return fit(X, y, Z=z)


# Every label present


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_with_every_label_it_equals_statsmodels(weighted, clustered):
    smf = pytest.importorskip("statsmodels.formula.api")
    X, _, z, y, _ = table(600)
    rows = X.assign(y=y, z=z, high=(y > 1.5) * 1)
    w = np.exp(0.3 * z.to_numpy()) if weighted else np.ones(600)
    groups = np.arange(600) // 15 if clustered else np.arange(600)
    given = {"Z": z, "sample_weight": w, "groups": groups if clustered else None}
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": groups}, "use_t": True}

    def same(answer, result, terms=slice(None)):
        theirs = np.column_stack([result.params, result.bse, result.conf_int()])[terms]
        np.testing.assert_allclose(answer.iloc[:, :4], theirs, rtol=1e-4)
        np.testing.assert_allclose(answer["labelled_only"], answer["estimate"])

    def linear(formula):
        return smf.wls(formula, rows, weights=w).fit(
            **robust if clustered else {"cov_type": "HC1", "use_t": True}
        )

    population = fit(X, y, **given)
    same(population.mean(), linear("y ~ 1"))
    same(population.difference("arm"), linear("y ~ arm"), [1])
    same(population.regression(["arm", "x", "z"]), linear("y ~ arm + x + z"))
    from statsmodels.api import families

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        logistic = smf.glm("high ~ arm + x", rows, family=families.Binomial(), var_weights=w).fit(
            **robust
        )
    same(fit(X, y > 1.5, **given).regression(["arm", "x"]), logistic)


def test_with_every_label_quantiles_are_numpys():
    X, _, _, y, _ = table(400)
    levels = [0.1, 0.333, 0.5]
    answer = fit(X, y).quantile(levels)
    np.testing.assert_allclose(
        answer["estimate"], np.quantile(y, levels, method="averaged_inverted_cdf")
    )
    assert answer.index.tolist() == levels and answer["estimate"].equals(answer["labelled_only"])


def test_nhanes_gives_the_published_share():
    needs("DEMO_I.XPT")
    data = datasets.fetch_nhanes()
    given = {"sample_weight": data.sample_weight, "groups": data.groups}
    assert round(100 * fit(None, data.y >= 30, **given).mean().loc[True, "estimate"], 1) == 39.8


# The answers


def test_answers_find_the_truth_where_the_labelled_rows_do_not(fitted):
    mean, median = fitted.mean(), fitted.quantile(0.5)
    assert holds(mean, 1.5) and holds(median, 1.5) and max(width(mean), width(median)) < 0.3
    assert max(mean["labelled_only"].item(), median["labelled_only"].item()) < 1.25
    regression = fitted.regression(["x", "arm"])
    assert regression.index.tolist() == ["intercept", "x", "arm=b"]
    assert holds(regression, [1, 0.5, 1]).all()


def test_the_questions_agree_with_each_other(fitted):
    means, difference = fitted.mean("arm")["estimate"], fitted.difference("arm")
    assert difference.index.tolist() == ["b"] and difference.attrs["reference"] == "a"
    np.testing.assert_allclose(difference["estimate"], means["b"] - means["a"])
    np.testing.assert_allclose(
        difference.iloc[0, :5], fitted.regression("arm").iloc[1, :5], atol=1e-3
    )
    flipped = fitted.difference("arm", reference="b")
    np.testing.assert_allclose(flipped[ENDS], -difference[ENDS[::-1]])
    assert width(fitted.mean(alpha=0.2)) < 0.7 * width(fitted.mean())


def test_shares_sum_to_one_and_keep_the_names_of_the_classes():
    X, y, z, truth, _ = table()
    grade = pd.cut(truth, [-99, 0.5, 2, 99], labels=["low", "middle", "top"])
    shares = fit(X, grade.mask(y.isna()), Z=z).mean("arm")
    assert shares.index.names == ["arm", "class"] and shares.index[1] == ("a", "middle")
    np.testing.assert_allclose(shares["estimate"].groupby("arm").sum(), 1)
    actual = pd.crosstab(X["arm"], grade, normalize="index").to_numpy().ravel()
    assert holds(shares, actual).all() and not holds(shares, shares["labelled_only"]).all()


def test_a_mean_counts_large_labels():
    warnings.filterwarnings("ignore", "A heavy tail")
    rng = np.random.default_rng(0)
    z = rng.normal(size=8000)
    income = np.exp(0.5 * z + rng.normal(size=8000))
    answer = fit(None, np.where(rng.random(8000) < expit(z), np.nan, income), Z=z).mean()
    assert holds(answer, np.exp(0.625)) and answer["lower"].item() > 1.65


def test_weights_define_the_population_and_a_zero_leaves_a_row_out():
    X, y, z, *_ = table(3000)
    only_b = (X["arm"] == "b").to_numpy()
    assert holds(fit(X, y, Z=z, sample_weight=np.where(only_b, 9, 1)).mean(), 1.9)
    left_out = fit(X, y, Z=z, sample_weight=3.0 * only_b).mean()
    assert holds(left_out, 2) and left_out["labels"].item() == y[only_b].count()


def test_copies_of_a_row_in_one_cluster_add_nothing():
    X, y, z, *_ = table(500)
    copies = np.arange(500).repeat(4)
    many = X.iloc[copies], y.iloc[copies]
    ratio = width(fit(*many, Z=z.iloc[copies], groups=copies).mean()) / width(fit(X, y, Z=z).mean())
    assert 0.85 < ratio < 1.2


def test_units_change_nothing(fitted):
    X, y, z, *_ = table()
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(X["x"], unit="D")
    other = fit(X.assign(x=days), 1e9 + 1e6 * y, Z=z)
    np.testing.assert_allclose((other.mean()[ENDS] - 1e9) / 1e6, fitted.mean()[ENDS], atol=0.01)
    np.testing.assert_allclose(
        other.regression("x").loc["x", ENDS] / 1e6, fitted.regression("x").loc["x", ENDS], atol=0.01
    )


def test_a_proxy_shortens_the_interval_whatever_its_unit_or_gaps():
    X, _, _, truth, _ = table(3000)
    rng = np.random.default_rng(1)
    proxy = (50 - 8 * (truth + 0.3 * rng.normal(size=3000))).mask(rng.random(3000) < 0.03)
    y = truth.where(rng.random(3000) < 0.1)
    with_proxy = fit(None, y, proxy=proxy).mean()
    assert holds(with_proxy, 1.5) and width(with_proxy) < 0.6 * width(fit(X, y).mean())


def test_corrupted_values_change_nothing(fitted):
    X, y, z, *_ = table()
    assert fit(X, y.fillna(777), Z=z, corrupted=y.isna()).mean().equals(fitted.mean())


# Either model may be wrong


class Wild(LinearRegression):
    """Noise of a huge scale, with a few far larger values."""

    def predict(self, X):
        return 1e4 * np.tan(1e3 * np.asarray(X, dtype=float)[:, 0])


def numbers(X):
    return X.assign(arm=(X["arm"] == "b") * 1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label_model", "corruption_model", "right"),
    [
        (LinearRegression(), DummyClassifier(), True),
        (DummyRegressor(), LogisticRegression(), True),
        (Wild(), LogisticRegression(), True),
        (DummyRegressor(), DummyClassifier(), False),
    ],
    ids=["label model", "corruption model", "wild label model", "neither"],
)
def test_it_covers_if_either_model_is_right(label_model, corruption_model, right):
    covered = []
    for seed in range(150):
        X, y, z, *_ = table(1000, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            own = Population(label_model, corruption_model, 3, seed).fit(numbers(X), y, Z=z)
            answers = [own.mean(), own.quantile(0.5), own.difference("arm"), own.regression("z")]
        found = pd.concat(answers)
        covered.append(
            np.where(np.isfinite(width(found)), holds(found, [1.5, 1.5, 1, 1.5, 1]), np.nan)
        )
    assert np.isnan(covered).mean() < 0.05
    rates = np.nanmean(covered, axis=0)
    assert (rates.min() > 0.89 and rates.mean() > 0.925) if right else rates[:2].max() < 0.05


def test_a_poor_label_model_is_no_worse_than_weighting_alone():
    X, y, z, _, p = table(2000)
    w = y.notna() / (1 - p)
    errors = w * (y - np.average(y.fillna(0), weights=w))
    weighting = 2 * 1.96 * np.sqrt((errors**2).sum()) / w.sum()
    for model in (
        Wild(),
        DummyRegressor(strategy="constant", constant=1e6),
        KNeighborsRegressor(1),
    ):
        own = Population(model, random_state=0).fit(numbers(X), y, Z=z, corruption_probability=p)
        assert width(own.mean()) < weighting


def test_small_chances_of_a_label_are_not_capped():
    rng = np.random.default_rng(0)
    flagged = rng.random(30_000) < 0.5
    y = np.where(
        rng.random(30_000) < np.where(flagged, 0.005, 0.9),
        5 * flagged + rng.normal(size=30_000),
        np.nan,
    )
    assert holds(Population(DummyRegressor(), random_state=0).fit(None, y, Z=flagged).mean(), 2.5)


# A hidden cause


@pytest.mark.parametrize("as_class", [False, True])
def test_gamma_bounds_hold_under_the_worst_cause_and_are_not_loose(as_class):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=20_000), "arm": rng.random(20_000) < 0.5})
    clean = rng.random(20_000) < 0.5
    # The lost rows are the labelled ones, with the top quarter of the errors 3 times as likely.
    top = rng.random(20_000) < np.where(clean, 0.25, 0.75)
    level = np.where(top, rng.uniform(0.75, 1, 20_000), rng.uniform(0, 0.75, 20_000))
    truth = pd.Series(top if as_class else X["x"] + 4 * level)
    population = fit(X, truth.where(clean))
    plain, some, enough = (population.mean(gamma=gamma).iloc[-1] for gamma in (1, 2, 3))
    assert plain["upper"] < some["upper"] < truth.mean() < enough["upper"] < truth.mean() + 0.07
    assert enough["estimate"] == plain["estimate"] and enough["lower"] < some["lower"]
    if not as_class:
        medians = [population.quantile(0.5, gamma=gamma)["upper"].item() for gamma in (2, 3)]
        assert medians[0] < truth.median() < medians[1] < truth.median() + 0.15
    wide, narrow = (population.regression("x", gamma=gamma) for gamma in (2, 1))
    assert (wide["lower"] < narrow["lower"]).all() and (wide["upper"] > narrow["upper"]).all()


def test_the_conclusion_is_lost_at_the_critical_gamma(fitted):
    gamma = fitted.difference("arm")["critical_gamma"].item()
    before, after = (
        fitted.difference("arm", gamma=gamma * by)["lower"].item() for by in (0.99, 1.01)
    )
    assert gamma > 2 and before > 0 > after
    X, y, z, *_ = table()
    assert fit(X.assign(odd=X.index % 2), y, Z=z).difference("odd")["critical_gamma"].item() == 1


def test_gamma_changes_nothing_if_no_label_is_lost():
    X, _, _, y, _ = table(300)
    assert fit(X, y).mean(gamma=5).equals(fit(X, y).mean())


# Never a confident interval


@pytest.mark.parametrize("known", [False, True])
def test_without_overlap_every_interval_is_withheld(known):
    X, _, z, truth, _ = table()
    given = {"corruption_probability": (z > 1) * 1.0} if known else {}
    with pytest.warns(OverlapWarning, match="Lack of overlap"):
        population = fit(X, truth.mask(z > 1), Z=z, **given)
    for question, arguments in [
        ("mean", ()),
        ("difference", ["arm"]),
        ("quantile", [0.5]),
        ("regression", ["x"]),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            answer = getattr(population, question)(*arguments)
        assert any(warning.category is OverlapWarning for warning in caught)
        assert np.isinf(answer[ENDS]).all(axis=None) and answer["std_error"].isna().all()
    assert "Lack of overlap" in population.diagnose().warnings[0]


def test_a_large_group_without_labels_leaves_the_others_as_they_would_be():
    X, y, z, *_ = table(2400)
    X.loc[:799, "arm"], y[:800], z[:800] = "c", np.nan, z[:800] + 2
    with pytest.warns(OverlapWarning, match="Lack of overlap"):
        population = fit(X, y, Z=z)
    with pytest.warns(OverlapWarning, match="No clean label is known for arm=c"):
        means = population.mean("arm")
    alone = fit(X[800:], y[800:], Z=z[800:]).mean("arm")
    np.testing.assert_allclose(means[ENDS][:2], alone[ENDS], atol=0.04)
    with pytest.warns(OverlapWarning, match="some rows of the table resemble no labelled row"):
        assert np.isnan(population.mean()["estimate"].item())


@pytest.mark.parametrize("case", ["heavy stratum", "small group", "known chances"])
def test_few_rows_without_labels_can_be_much_of_a_figure(case):
    X, _, _, truth, _ = table(3000)
    X = X.assign(few=X.index < 50, part=X.index < 120)
    chance = np.where(X["few"], 0.99, 0.4 * (case != "known chances"))
    y = truth.mask(X["few"] | (np.random.default_rng(1).random(3000) < chance))
    given = {
        "heavy stratum": {"sample_weight": np.where(X["few"], 30, 1)},
        "known chances": {"corruption_probability": chance},
    }.get(case, {})
    warnings.simplefilter("ignore", UserWarning)
    population = fit(X, y, **given)
    with pytest.warns(OverlapWarning, match="resemble no labelled row"):
        answer = population.mean(None if case == "heavy stratum" else "part")
    assert np.isinf(width(answer)).tolist() == (
        [True] if case == "heavy stratum" else [False, True]
    )


def test_the_means_of_the_folds_are_no_guess():
    X, _, z, truth, _ = table(400)
    y = truth.where(X.index < 40)
    own = Population(DummyRegressor(), cv=40, random_state=0)
    answer = own.fit(numbers(X), y, Z=z, corruption_probability=np.full(400, 0.9)).mean()
    assert abs(answer["std_error"].item() / y.sem() - 1) < 0.05


def test_a_label_model_that_fails_in_one_group_does_not_widen_it():
    X, _, _, truth, _ = table(4000)
    y = (truth + 8 * X["x"] * (X["arm"] == "a") - 0.5 * X["x"]).where(X.index % 5 == 0)
    chances = {"corruption_probability": np.full(4000, 0.8)}
    errors = [
        Population(model, random_state=0).fit(numbers(X), y, **chances).mean("arm")["std_error"]
        for model in (LinearRegression(), DummyRegressor())
    ]
    assert errors[0][1] < 1.02 * errors[1][1] and errors[0][0] < 0.55 * errors[1][0]


def test_too_few_labels():
    X, _, z, truth, _ = table(500)
    with pytest.raises(ValueError, match="Too few labels: y has 9"):
        fit(X, truth.where(X.index < 9), Z=z)
    with pytest.warns(DiagnosisWarning, match="Few labels"):
        population = fit(X, truth.where(X.index < 20), Z=z)
    with pytest.warns(DiagnosisWarning) as caught:
        population.mean()
    assert any("Few labels" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_thirty_labels_still_cover():
    covered = []
    for seed in range(150):
        X, _, z, truth, _ = table(400, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            covered.append(holds(fit(X, truth.where(X.index < 30), Z=z).mean(), 1.5))
    assert np.mean(covered) > 0.91


@pytest.mark.parametrize(("labels", "warning"), [(0, OverlapWarning), (3, DiagnosisWarning)])
def test_a_group_with_hardly_a_label_is_withheld_and_the_others_are_not(labels, warning):
    X, y, z, truth, _ = table()
    X.loc[:11, "arm"], y[:12] = "c", truth[:12].where(truth.index[:12] < labels)
    population = fit(X, y, Z=z)
    for ask in (population.mean, population.difference, lambda by: population.quantile(0.5, by)):
        with pytest.warns(warning, match="arm=c"):
            answer = ask("arm")
        assert np.isinf(width(answer)).tolist() == [False] * (len(answer) - 1) + [True]
        assert np.isnan(answer["estimate"].iloc[-1]) == (labels == 0)
    with pytest.warns(warning, match="arm=c"):
        assert np.isinf(width(population.difference("arm", "c"))).all()
    if labels:
        with pytest.warns(warning, match="arm=c"):
            assert np.isinf(width(population.regression("arm"))).tolist() == [False, False, True]
    else:
        with pytest.raises(ValueError, match="No clean label is known for 'arm=c'"):
            population.regression("arm")


def test_labels_in_few_clusters_are_not_enough():
    X, _, z, truth, _ = table()
    groups = X.index // 100
    warnings.simplefilter("ignore", UserWarning)
    with pytest.warns(DiagnosisWarning, match="Too few clusters"):
        population = fit(X, truth.where(groups < 3), Z=z, groups=groups)
        assert np.isinf(width(population.mean()))


def test_a_class_that_no_label_shows_is_not_ruled_out():
    X, y, z, *_ = table(400)
    with pytest.warns(OverlapWarning, match="class 'yes'"):
        population = fit(X, y.map({}).mask(y.notna(), "no").astype(object), ["no", "yes"], Z=z)
    with pytest.warns(DiagnosisWarning, match="A rare class"):
        unseen = population.mean().loc["yes"]
    assert unseen["estimate"] == unseen["lower"] == 0 and unseen["upper"] > 2.7 / y.count()


def test_a_proxy_that_never_erred_is_not_taken_as_exact():
    rng = np.random.default_rng(0)
    proxy = pd.Series(rng.random(50_000) < 0.5, name="guess")
    answer = fit(None, proxy.where(proxy.index < 100), Z=proxy).mean()
    assert (width(answer) > 0.05).all()


def test_labels_that_are_all_the_same_say_nothing():
    X, y, z, *_ = table(300)
    with pytest.warns(DiagnosisWarning, match="are the same"):
        assert np.isinf(width(fit(X, 7 + 0 * y, Z=z).mean()))


def test_one_huge_label_stretches_the_interval_upwards():
    X, y, z, *_ = table(300)
    y[y.first_valid_index()] = 500
    [answer] = fit(X, y, Z=z).mean().itertuples()
    assert answer.upper - answer.estimate > 1.5 * (answer.estimate - answer.lower) > 3


def test_an_extreme_quantile_has_an_open_end(fitted):
    with pytest.warns(DiagnosisWarning, match="infinite end"):
        assert fitted.quantile(0.9999)["upper"].item() == np.inf


@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize("column", ["score", "site"])
def test_separation_is_refused(column, complete):
    X, y, z, truth, _ = table()
    X = X.assign(score=truth, site=np.where((truth > 1.5) & (X.index % 3 == 0), "north", "south"))
    with warnings.catch_warnings(), pytest.raises(ValueError, match=f"Separation.*{column}"):
        warnings.simplefilter("ignore", UserWarning)
        fit(X, (truth > 1.5).where(y.notna() | complete), Z=z).regression(["x", column])


def test_collinear_columns_are_named():
    X, y, z, *_ = table(600)
    X = X.assign(twice=2 * X["x"] + 1, one=1, nearly=X["x"].where(y.notna() | (X.index > 9), 0))
    population = fit(X, y, Z=z)
    for columns, message in [
        (["arm", "x", "twice"], "'x', 'twice' are collinear:"),
        (["x", "one"], "'one' is constant"),
        (["x", "nearly"], "collinear among the labelled rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            population.regression(columns)


# Inputs


def test_arrays_name_their_columns_by_position():
    X, y, z, *_ = table(600)
    flag = (z > 0).to_numpy() * 1.0
    population = fit(numbers(X).to_numpy(), y.to_numpy(), Z=np.column_stack([z, flag]))
    assert population.regression([0, 2]).index.tolist() == ["intercept", "column 0", "column 2"]
    assert population.difference(3)["lower"].item() > 1
    assert len(population.mean([1, 3])) == 4


def test_classes_keep_their_order_which_decides_the_sign():
    X, y, z, *_ = table(600)
    banded = pd.cut(y, [-99, -50, 1.5, 99])  # the first band is empty
    named = banded.cat.rename_categories(["none", "low", "high"])
    for labels, last in [(banded, "(1.5, 99.0]"), (named, "high")]:
        with pytest.warns(OverlapWarning, match="No clean label has the class"):
            population = fit(X, labels, Z=z)
        assert population.classes_[-1] == last and population.regression("x")["lower"].iloc[1] > 0
    assert fit(X, named, ["high", "low"], Z=z).regression("x")["upper"].iloc[1] < 0


def test_awkward_names_and_groups():
    X, y, z, *_ = table(600)
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(X.index % 2, unit="D")
    X = X.assign(
        q=X["arm"], alike=[1, "1"] * 300, day=day, gaps=(X.index % 3.0).where(X.index % 3 > 0)
    )
    population = fit(X.assign(z=z), y, Z=pd.DataFrame({"z": z, "x": -z}))
    assert (
        plot_estimates(population.quantile(0.5, "q")).get_yticklabels()[0].get_text()
        == "q=a, q=0.5"
    )
    assert len(population.difference("alike")) == 1 and len(population.regression("z")) == 2
    assert population.difference("day", "2020-01-02").index[0] == day[0]
    assert population.difference("gaps", np.nan).index.tolist() == [1, 2]
    with pytest.raises(ValueError, match="Two different columns are called 'x'"):
        population.regression("x")


def test_gaps_in_by_are_a_group_and_gaps_in_a_regression_are_refused():
    X, y, z, *_ = table()
    population = fit(X.mask(np.tile(X.index % 3 == 0, (2, 1)).T), y, Z=z)
    means = population.mean("arm")
    assert len(means) == 3 and means["labels"].sum() == y.count()
    assert population.regression("arm").index[-1] == "arm missing"
    with pytest.raises(ValueError, match="'x' has 500 missing"):
        population.regression("x")


@pytest.mark.parametrize("kind", ["documents", "own model", "sparse", "images", "polars"])
def test_other_kinds_of_x(kind):
    X, y, z, truth, _ = table(600)
    texts = [
        f"{'very ' * int(x > 1)}{'good' if x > 0 else 'bad'} word{k % 50}"
        for k, x in enumerate(X["x"])
    ]
    model = make_pipeline(CountVectorizer(), LinearRegression()) if kind == "own model" else None
    table_ = {
        "sparse": lambda: sparse.random(600, 900, 0.01, random_state=0),
        "images": lambda: X["x"].to_numpy()[:, None, None] * np.ones((2, 2)),
        "polars": lambda: pytest.importorskip("polars").from_pandas(X),
    }.get(kind, lambda: texts)()
    answer = Population(model, random_state=0).fit(table_, y.to_numpy(), Z=z.to_numpy()).mean()
    assert holds(answer, truth.mean()) and width(answer) < 0.45


def test_it_clones_pickles_and_keeps_its_own_copy_of_the_rows():
    X, y, z, *_ = table(400)
    arrays = numbers(X).to_numpy(copy=True)
    model = Population(cv=KFold(3), random_state=0, n_jobs=2)
    before = model.fit(arrays, y.to_numpy(), Z=z).regression(0)
    assert (
        clone(model)
        .set_params(n_jobs=None)
        .fit(arrays, y.to_numpy(), Z=z)
        .regression(0)
        .equals(before)
    )
    arrays[:] = 0
    with pytest.raises(ValueError):
        model.fit(arrays, y[:5])
    assert pickle.loads(pickle.dumps(model)).regression(0).equals(before)


def test_slips_are_refused():
    X, y, z, truth, p = table(600)
    frozen = FrozenEstimator(LinearRegression().fit(numbers(X).assign(z=z), truth))
    for warning, call in [
        (MissingCodeWarning, lambda: fit(X, y.fillna(-999))),
        (WeightsWarning, lambda: fit(X, y, Z=z, corruption_probability=p / 3)),
        (NothingToCorrectWarning, lambda: fit(X, truth, proxy=truth + z)),
        (WeightsWarning, lambda: fit(X, truth, corruption_probability=p)),
        (ProxyWarning, lambda: fit(X, y, Z=z, proxy=y.fillna(z))),
        (ReusedRowsWarning, lambda: Population(frozen).fit(numbers(X), y, Z=z)),
    ]:
        with pytest.raises(SlipError) as caught:
            call()
        assert caught.value.checks == [warning]
    with pytest.warns(TwoValuesWarning):
        fit(X, (truth > 1) * 1).regression("x")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.mean("ward"), "by must name columns of X or Z.*'ward'"),
        (lambda p: p.mean(np.ones(1500)), "values, and not names"),
        (lambda p: p.mean("x"), "makes 1,500 groups"),
        (lambda p: p.mean(["arm", "arm"]), "twice"),
        (lambda p: p.mean(alpha=5), "alpha must be"),
        (lambda p: p.mean(gamma=0.5), "gamma must be"),
        (lambda p: p.difference(None), "at least two groups"),
        (lambda p: p.difference("arm", "c"), "reference must be one of the groups 'a', 'b'"),
        (lambda p: p.quantile(50), "q must hold shares"),
        (lambda p: p.quantile([]), "q must hold shares"),
        (lambda p: p.regression("y ~ x"), "columns must name"),
    ],
)
def test_bad_questions(fitted, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(fitted)


def test_bad_fits():
    X, y, z, truth, _ = table(300)
    three = fit(X, pd.qcut(truth, 3, labels=list("abc")))
    for call, message in [
        (lambda: fit(None, y), "Nothing explains"),
        (lambda: fit(X, None), "requires y"),
        (lambda: fit(X, y[:10]), "one entry for each"),
        (lambda: fit(X, y.map(str, na_action="ignore"), True), "convert them to numbers"),
        (lambda: Population(cv=None).fit(X, y), "cv must be a number of folds"),
        (lambda: Population(LinearRegression).fit(X, y), "label_model must be"),
        (lambda: Population(None, DecisionTreeClassifier()).fit(X, y, Z=z), "exactly 1"),
        (lambda: three.quantile(0.5), "Classes have no quantiles"),
        (lambda: three.regression("x"), "needs two classes"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotFittedError):
        Population().mean()


# Diagnosis and plot


def test_the_diagnosis_finds_wrong_chances(fitted):
    X, y, z, *_ = table()
    good = fitted.diagnose()
    assert good.warnings == [] and 0.6 < good.tables["label_model"]["explained"].item() < 0.8
    assert "Balance" in good.details() and "<table" in good._repr_html_() and good.plot().axes
    flat = Population(corruption_model=DummyClassifier(), random_state=0).fit(X, y, Z=z)
    assert "Use the default corruption_model" in " ".join(flat.diagnose().warnings)


def test_the_forest_plot_draws_every_answer(fitted):
    import matplotlib.pyplot as plt

    for answer in [
        fitted.mean(),
        fitted.quantile([0.2, 0.5], "arm"),
        fitted.regression(["x", "arm"]),
    ]:
        ax = plot_estimates(answer)
        ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
        np.testing.assert_allclose(ends, answer[ENDS])
        assert len(ax.get_yticklabels()) == len(answer)
    odd = fitted.difference("arm").rename(index={"b": "from $5 to $^"}).assign(upper=np.inf)
    ax = plot_estimates(odd)
    ax.figure.canvas.draw()
    assert np.isfinite(ax.get_xlim()).all() and "No bound" in [
        t.get_text() for t in ax.get_legend().texts
    ]
    plt.close("all")
    with pytest.raises(ValueError, match="an answer of Population"):
        plot_estimates(pd.DataFrame({"a": [1]}))


def test_repeated_rows_draw_a_warning_unless_they_are_grouped():
    X, _, z, y, _ = table(400)
    twice = np.repeat(np.arange(400), 2)
    X, y, z = (part.iloc[twice].reset_index(drop=True) for part in (X, y, z))
    with pytest.warns(RepeatedRowsWarning, match="groups="):
        fit(X, y, Z=z)
    assert np.isfinite(fit(X, y, Z=z, groups=twice).mean()[ENDS]).all(axis=None)


def test_censored_values_are_refused():
    X, _, z, truth, _ = table()
    rng = np.random.default_rng(1)
    truth, seen_until = truth + 5 * rng.normal(size=len(X)), rng.normal(4, 1, len(X))
    with pytest.raises(SlipError, match="censored"):
        fit(
            X,
            np.minimum(truth, seen_until),
            Z=z,
            corrupted=truth > seen_until,
            sample_weight=z > -2,
        )


# Skewed labels, and weak overlap


def skewed(seed, n=600):
    """Three labels in four are 0, the mean is 1, and large ones are lost more often."""
    rng = np.random.default_rng(seed)
    X, z = pd.DataFrame({"arm": rng.random(n) < 0.5}), rng.normal(size=n)
    size = np.exp(0.5 * z + rng.normal(size=n) - 0.625) * np.where(X["arm"], 6.4, 1.6)
    truth = pd.Series(size * (rng.random(n) < 0.25))
    return X, truth.mask(rng.random(n) < expit(1 + 0.7 * z)), z


def test_a_skewed_label_is_covered_where_a_symmetric_interval_is_not():
    found = []
    for seed in range(150):
        X, y, z = skewed(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            own = Population(LinearRegression(), LogisticRegression(), 3, seed).fit(X, y, Z=z)
            answer = pd.concat([own.mean(), own.difference("arm"), own.regression("arm")[1:]])
        gaps = (answer["estimate"] - [1, 1.2, 1.2]).abs()
        found.append([holds(answer, [1, 1.2, 1.2]), gaps < 2 * answer["std_error"]])
    lopsided, symmetric = np.mean(found, axis=0)
    assert lopsided.mean() > 0.91 and symmetric.mean() < lopsided.mean() - 0.03


def test_the_mirror_image_of_a_label_has_the_mirror_image_of_its_interval():
    X, y, z = skewed(0, 2000)
    own = Population(LinearRegression(), LogisticRegression(), random_state=0)
    up, down = (own.fit(X, labels, Z=z).mean().iloc[0] for labels in (y, 100 - y))
    assert up["upper"] - up["estimate"] > 1.2 * (up["estimate"] - up["lower"])
    np.testing.assert_allclose(100 - down[["upper", "lower"]], up[ENDS], rtol=1e-4)


def test_no_row_stands_for_far_more_than_its_chance_implies():
    rng = np.random.default_rng(0)
    z = np.r_[3, rng.normal(size=299), np.full(100, 3)]  # one labelled row is like the lost ones
    y = np.where(np.arange(400) < 300, z + rng.normal(size=400), np.nan)
    own = Population(LinearRegression(), random_state=0, allow=[WeightsWarning])
    warnings.simplefilter("ignore", UserWarning)
    own.fit(None, y, Z=z, corruption_probability=np.full(400, 0.25))
    assert 400 * own.diagnose().tables["sample_size"]["largest share"].item() < 4


def test_a_few_rows_without_overlap_widen_the_interval():
    X, y, z, *_ = table(1500)
    X["site"] = X.index < 75
    with pytest.warns(OverlapWarning, match="75 rows where X..site.. is True"):
        blind = fit(X, y.mask(X["site"]), Z=z).mean()
    assert holds(blind, 1.5) and 1.3 < width(blind) / width(fit(X, y, Z=z).mean()) < 2.5


@pytest.mark.parametrize("as_class", [False, True])
def test_a_regression_on_many_levels_equals_statsmodels(as_class):
    sm = pytest.importorskip("statsmodels.api")
    X, _, _, y, _ = table(3000)
    X["level"], y = (X.index % 30).astype(str), y > 1.5 if as_class else y
    design = sm.add_constant(pd.get_dummies(X[["x", "level"]], drop_first=True, dtype=float))
    theirs = (sm.Logit if as_class else sm.OLS)(y, design)
    theirs = theirs.fit(cov_type="HC1", **{"disp": False} if as_class else {})
    ours = fit(X, y).regression(["x", "level"])
    np.testing.assert_allclose(ours["estimate"], theirs.params, atol=1e-6)
    np.testing.assert_allclose(ours["std_error"], theirs.bse, rtol=0.01)
