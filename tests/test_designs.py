"""Strata, a table that is the population, shares beyond a line, adjusted and paired differences."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, stdtrit
from sklearn.linear_model import LinearRegression, LogisticRegression
from studies import needs

from uicp import ConformalRegressor, Population, datasets
from uicp.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")


def linear(**options):
    return Population(LinearRegression(), LogisticRegression(), cv=2, random_state=0, **options)


def survey(seed=0):
    """Twelve strata of two to four areas, which are numbered within each."""
    rng = np.random.default_rng(seed)
    areas = pd.DataFrame([(h, k) for h in range(12) for k in range(2 + h % 3)], columns=["h", "k"])
    areas["level"] = areas["h"] / 2 + rng.normal(size=len(areas)) / 2
    table = areas.loc[areas.index.repeat(rng.integers(10, 30, len(areas)))].reset_index(drop=True)
    table["x"], table["w"] = rng.normal(size=len(table)), rng.uniform(1, 4, len(table))
    table["rural"] = (table["k"] > 0) & (rng.random(len(table)) < 0.7)  # absent from some areas
    return table.assign(y=table.pop("level") + table["x"] + rng.normal(size=len(table)))


def fit_survey(table, **design):
    design = {"groups": table["k"], "strata": table["h"], "sample_weight": table["w"]} | design
    return Population().fit(table[["x", "rural"]], table["y"], **design)


def holds(answer, truth):
    return answer["lower"].item() <= truth <= answer["upper"].item()


def length(answer):
    return (answer["upper"] - answer["lower"]).item()


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_stratified_mean_has_the_textbook_error():
    table = survey()
    sizes = table.groupby("h")["y"].agg(["size", "var"])
    weights = (1 + table["h"]) / table.groupby("h")["y"].transform("size")
    shares = (1 + sizes.index) / (1 + sizes.index).to_numpy().sum()
    error = np.sqrt((shares**2 * sizes["var"] / sizes["size"]).sum())
    mean = fit_survey(table, groups=None, sample_weight=weights).mean()
    assert np.isclose(mean["std_error"].item(), error)
    assert np.isclose(length(mean), 2 * stdtrit(len(table) - 12, 0.975) * error)


R = """
suppressMessages(library(survey))
d <- svydesign(~k, strata = ~h, weights = ~w, nest = TRUE, data = read.csv(file("stdin")))
by <- svyby(~y, ~rural, d, svymean)
cat(SE(svymean(~y, d)), SE(by), SE(svyglm(y ~ rural, d))[2], SE(svyglm(y ~ x + rural, d)))
"""


@pytest.mark.slow
@pytest.mark.parametrize("source", ["simulated", "nhanes"])
def test_the_errors_are_those_of_the_survey_package(source):
    probe = ["Rscript", "-e", "library(survey)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R and its survey package")
    table = survey()
    if source == "nhanes":
        data = datasets.fetch_nhanes(data_home=needs("DEMO_I.XPT").parent)
        table = pd.DataFrame({"h": data.strata, "k": data.groups, "w": data.sample_weight})
        table = table.assign(y=data.y, x=data.X["RIDAGEYR"], rural=data.X["RIAGENDR"] == 2)
    text = table.astype({"rural": int}).to_csv()
    done = subprocess.run(["Rscript", "-e", R], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    fitted = fit_survey(table)
    answers = [fitted.mean(), fitted.mean("rural"), fitted.difference("rural")]
    ours = pd.concat([*answers, fitted.regression(["x", "rural"])])["std_error"]
    np.testing.assert_allclose(ours, np.array(done.stdout.split(), float), rtol=1e-5)


def test_several_columns_name_a_cluster_or_a_stratum():
    table = survey()
    joined, halves = 10 * table["h"] + table["k"], np.column_stack(divmod(table["h"], 6))
    for design, same in [
        ({"groups": table[["h", "k"]], "strata": None}, {"groups": joined, "strata": None}),
        ({"strata": halves}, {"groups": joined}),
    ]:
        pd.testing.assert_frame_equal(*(fit_survey(table, **own).mean() for own in (design, same)))
    model = ConformalRegressor(LinearRegression(), random_state=0)
    X, y = table[["x"]], table["y"]
    one, other = (model.fit(X, y, groups=own).threshold_ for own in (joined, table[["h", "k"]]))
    assert one == other


def test_bad_strata_are_named():
    table = survey()
    with pytest.raises(ValueError, match=r"single cluster.*'s3'"):
        lonely = table.query("h != 3 or k == 0")
        fit_survey(lonely, strata="s" + lonely["h"].astype(str))
    with pytest.raises(ValueError, match="strata has gaps"):
        fit_survey(table, strata=table["h"].mask(table.index == 5))
    with pytest.raises(ValueError, match="strata must have one entry"):
        fit_survey(table, strata=table["h"][1:])


@pytest.mark.slow
def test_a_stratified_interval_covers_with_lost_labels():
    covered, gains, truth = [], [], np.average(np.arange(12) / 2, weights=2 + np.arange(12) % 3)
    for seed in range(150):
        table = survey(seed)
        y = table["y"].mask(np.random.default_rng([1, seed]).random(len(table)) < expit(table["x"]))
        weights = 1 / table.groupby(["h", "k"])["y"].transform("size")
        given = {"Z": table[["x"]], "groups": table[["h", "k"]], "sample_weight": weights}
        own, plain = (
            linear().fit(table[["h"]], y, **given, strata=strata).mean()
            for strata in (table["h"], None)
        )
        covered.append(holds(own, truth))
        gains.append(length(own) / length(plain))
    assert 0.91 < np.mean(covered) < 0.99 and np.mean(gains) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("picked", ["rows", "clusters"])
def test_intervals_for_a_table_cover_its_own_figures(picked):
    rng = np.random.default_rng(0)
    X, groups = pd.DataFrame({"arm": rng.integers(2, size=1000)}), np.arange(1000) // 4
    judge = rng.normal(size=1000)
    y = pd.Series(judge + X["arm"] + (rng.normal(size=250)[groups] + rng.normal(size=1000)) / 4)
    truths = [y.mean(), y.groupby(X["arm"]).mean().diff()[1], y.median(), (y < 0).mean()]
    covered, gains = [], []
    for _ in range(150):
        luck = rng.random(1000) if picked == "rows" else rng.random(250)[groups]
        given = {"proxy": judge, "groups": None if picked == "rows" else groups}
        own, wide = (
            linear(scope=scope).fit(X, y.where(luck < 0.3), **given)
            for scope in ("table", "population")
        )
        answers = own.mean(), own.difference("arm"), own.quantile(0.5), own.share(below=0)
        covered.append(list(map(holds, answers, truths)))
        gains.append(length(answers[0]) / length(wide.mean()))
    assert 0.9 < np.mean(covered, axis=0).min() and np.mean(covered) < 0.98
    assert np.mean(gains) < 0.7


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_figure_of_the_table_is_exact_if_its_rows_have_their_labels():
    table = survey()
    y, few = table["y"], table.index < 3
    whole = Population(scope="table").fit(table[["x"]].assign(few=few), y)
    for answer, truth in [
        (whole.mean(), y.mean()),
        (whole.mean("few")[1:], y[few].mean()),
        (whole.quantile(0.5), y.median()),
        (whole.share(below=-1.5), (y < -1.5).mean()),
        (whole.regression("x")[1:], np.polyfit(table["x"], y, 1)[0]),
    ]:
        np.testing.assert_allclose(answer[["estimate", "lower", "upper"]], truth)
        assert answer["std_error"].item() == 0
    partly = linear(scope="table").fit(
        table[["x", "rural"]], y.mask(table["rural"] & (y.index % 2))
    )
    means = partly.mean("rural", gamma=2)
    np.testing.assert_allclose(means.loc[False, ["lower", "upper"]], y[~table["rural"]].mean())
    assert means.loc[True, "std_error"] > 0
    with pytest.raises(ValueError, match="scope must be"):
        Population(scope="sample").fit(None, y)


def test_a_share_with_every_label_is_the_mean_of_its_indicator():
    table = survey().sample(frac=1, random_state=0)
    X, y = table[["x", "rural"]], table["y"].round()
    for lines, flags in [
        ({"below": 2}, y < 2),
        ({"above": 2}, y > 2),
        ({"above": 1, "below": 4}, y.isin([2, 3])),
    ]:
        ours = Population().fit(X, y).share(**lines, by="rural")
        pd.testing.assert_frame_equal(ours, Population().fit(X, 1.0 * flags).mean("rural"))


@pytest.mark.slow
def test_a_share_covers_where_the_labelled_rows_mislead():
    rng, found = np.random.default_rng(0), []
    for _ in range(200):
        z = rng.normal(size=800)
        y = np.where(rng.random(800) < expit(z), np.nan, 0.8 * z + 0.6 * rng.normal(size=800))
        answer = linear().fit(None, y, Z=z).share(above=1)
        found.append((holds(answer, 0.158655), answer["labelled_only"].item()))
    covered, alone = np.mean(found, axis=0)
    assert 0.91 < covered < 0.99 and alone < 0.1


@pytest.mark.parametrize(
    "lines", [{}, {"below": "3"}, {"below": np.nan}, {"above": [1, 2]}, {"below": 1, "above": 2}]
)
def test_a_share_needs_sound_lines(lines):
    with pytest.raises(ValueError, match="above"):
        Population().fit(None, survey()["y"]).share(**lines)


def test_an_adjusted_difference_is_the_analysis_of_covariance():
    ols = pytest.importorskip("statsmodels.formula.api").ols
    table = survey().assign(site=lambda t: "s" + (t["h"] // 4).astype(str))
    fitted = Population().fit(table[["rural", "x", "site"]], table["y"])
    theirs = ols("y ~ rural + x + site", table).fit(cov_type="HC1")
    expected = [theirs.params["rural[T.True]"], theirs.bse["rural[T.True]"]]
    ours = fitted.difference("rural", adjust=["x", "site"]).iloc[0]
    np.testing.assert_allclose(ours[["estimate", "std_error"]], expected)
    with pytest.raises(ValueError, match="collinear"):
        fitted.difference("rural", adjust="rural")


def test_adjusting_shortens_a_difference_with_lost_labels():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": rng.integers(2, size=800), "baseline": rng.normal(size=800)})
    y = 0.5 * X["arm"] + 2 * X["baseline"] + rng.normal(size=800)
    fitted = linear().fit(X, y.mask(rng.random(800) < expit(X["baseline"] - 1)))
    adjusted = fitted.difference("arm", adjust="baseline")
    assert holds(adjusted, 0.5) and length(adjusted) < 0.7 * length(fitted.difference("arm"))
    edge = fitted.difference("arm", gamma=adjusted["critical_gamma"].item(), adjust="baseline")
    assert abs(edge["lower"].item()) < 0.01


def paired(rng, judge_noise, model):
    """Two systems answer 500 questions, of which about 100 are checked."""
    question, X = np.arange(1000) // 2, pd.DataFrame({"system": np.arange(1000) % 2})
    y = 0.2 * X["system"] + rng.normal(size=500)[question] + rng.normal(size=1000) / 3
    y = y.rename("score")
    proxy, checked = y + judge_noise * rng.normal(size=1000), (rng.random(500) < 0.2)[question]
    ours = model.fit(X, y.where(checked), proxy=proxy, groups=question).difference("system")
    alone = Population().fit(X[checked], y[checked], groups=question[checked]).difference("system")
    return holds(ours, 0.2), length(ours) / length(alone)


@pytest.mark.slow
@pytest.mark.parametrize(("judge_noise", "most"), [(0.2, 0.75), (1, 1.01)])
def test_paired_rows_keep_the_gain_of_their_pairing(judge_noise, most):
    rng = np.random.default_rng(0)
    covered, ratio = np.mean([paired(rng, judge_noise, linear()) for _ in range(100)], axis=0)
    assert covered > 0.9 and ratio < most


def estimate(capsys, path, options):
    code = main(["estimate", str(path), "--target", "y", *options.split()])
    out, err = capsys.readouterr()
    return (pd.read_csv(io.StringIO(out)) if code == 0 else None), err


def test_the_command_asks_the_same(tmp_path, capsys):
    (table := survey()).to_csv(path := tmp_path / "survey.csv", index=False)
    fitted, report = fit_survey(table), tmp_path / "report.html"
    asked = f"--weights w --difference rural --adjust x --above -1 --below 2 --report {report}"
    expected = pd.concat([fitted.difference("rural", adjust="x"), fitted.share(2, -1)])
    for groups in ("k", "h,k"):
        found, said = estimate(capsys, path, f"--strata h --groups {groups} {asked}")
        np.testing.assert_allclose(found[["lower", "upper"]], expected[["lower", "upper"]])
    assert found["figure"].str.contains("adjusted for x|above -1 and below 2").all()
    assert "adjusted for x" in said and "strata" in report.read_text("utf-8")

    found, said = estimate(capsys, path, f"--features x --scope table --report {report}")
    np.testing.assert_allclose(found[["lower", "upper"]], table["y"].mean())
    assert "In this table" in said and "fair sample" not in report.read_text("utf-8")
    for options, message in {
        "--adjust x": "--difference",
        "--above 3 --below 2": "No label can be",
        "--strata h,k --groups k": "single cluster",
        "--strata nowhere": "nowhere",
    }.items():
        found, said = estimate(capsys, path, options)
        assert found is None and message in said
