"""`uicp estimate` gives the answers of `Population`, and says them in plain words."""

import base64
import html
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lxml.html import fromstring
from test_population import table

from uicp import Population
from uicp.cli import main

X, Y, Z, TRUTH, CHANCE = table(500)
ROWS = X.assign(z=Z, y=Y, smoker=np.where(X.index % 2, "Yes", "No")).round(4)
COLUMNS = ["estimate", "std_error", "lower", "upper", "labelled_only", "labels"]


@pytest.fixture
def uicp(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(flags, rows=ROWS, code=0):
        rows.to_csv("t.csv", index=False)
        assert main(["estimate", "t.csv", "--target", "y", "--folds", "2", *flags.split()]) == code
        out, run.said = capsys.readouterr()
        return pd.read_csv(io.StringIO(out)) if out else None

    return run


def paragraphs(path):
    page = Path(path).read_text("utf-8")
    return [html.unescape(text) for text in re.findall("<p>(.*?)</p>", page)]


def test_every_question_and_flag_reaches_the_population(uicp):
    rows = ROWS.drop(columns="smoker").assign(
        w=1 + ROWS.index % 3, g=ROWS.index // 5, p=CHANCE.round(4)
    )
    out = uicp(
        "--privileged z --weights w --groups g --probability p --alpha 0.1 --gamma 1.5 --seed 3 "
        "--mean --by ARM --quantile 0.25,0.5 --difference arm --reference B --regression x,arm",
        rows,
    )
    given = {
        "sample_weight": rows["w"],
        "groups": rows["g"].astype(str),
        "corruption_probability": rows["p"],
    }
    fitted = Population(cv=2, random_state=3).fit(
        rows[["arm", "x"]], rows["y"], Z=rows[["z"]], **given
    )
    options = {"alpha": 0.1, "gamma": 1.5}
    expected = [
        fitted.difference("arm", "b", **options),
        fitted.mean("arm", **options),
        fitted.quantile([0.25, 0.5], "arm", **options),
        fitted.regression(["x", "arm"], **options),
    ]
    np.testing.assert_allclose(out.iloc[:, 2:], pd.concat(expected, ignore_index=True))
    assert out["figure"].tolist()[:4] == ["arm=a minus arm=b", "arm=a", "arm=b", "arm=a, q=0.25"]
    assert out["figure"].iloc[-1] == "arm=b (against arm=a)"
    assert "90% confidence interval" in uicp.said and "a factor of 1.5" in uicp.said


def test_the_report_opens_with_the_answer(uicp):
    out = uicp("--privileged z --report r.html")
    assert out.columns.tolist() == ["question", "figure", *COLUMNS]
    [row] = out.itertuples()
    figures = [f"{value:.2f}" for value in (row.estimate, row.lower, row.upper, row.labelled_only)]
    assert re.findall(r"\d\.\d+", paragraphs("r.html")[0]) == figures
    assert "This file cannot test that" in " ".join(paragraphs("r.html"))
    assert "belong together" not in paragraphs("r.html")[-1]


def systems(n=1600):
    """Eight systems, of which g and c are nearly equal, and far better than the others."""
    rng = np.random.default_rng(0)
    means = dict(zip("abcdefgh", [1, 0.5, 3, 0, 1.5, -1, 3.05, 0.2], strict=True))
    system = pd.Series(np.resize(list(means), n))
    y = system.map(means) + rng.normal(size=n)
    y -= y.groupby(system).transform("mean") - system.map(means)
    return pd.DataFrame({"system": system, "judge": y + rng.normal(size=n) / 2, "y": y}).round(3)


@pytest.mark.parametrize("question", ["--by system", "--rank system", "--by system --quantile 0.5"])
def test_the_report_names_the_winner_and_its_rival_and_is_sorted(uicp, question):
    rows = systems().eval("y = y.where(index < 480)")
    out = uicp(f"--proxy judge {question} --report r.html", rows)
    names = out.sort_values("estimate", ascending=False)["figure"].str[7].tolist()
    answer, page = paragraphs("r.html")[0], fromstring(Path("r.html").read_text("utf-8"))
    assert re.findall(r"\b[a-h]\b", answer) == names[:2] and set(names[:2]) == {"g", "c"}
    cells = [[cell.text for cell in row] for row in page.find(".//tbody")]
    assert [row[0] for row in cells] == names
    assert len({len(digits) for row in cells for digits in re.findall(r"\.(\d+)", str(row))}) == 1
    picture = base64.b64decode(page.find(".//img").get("src").partition(",")[2]).decode()
    assert re.findall(r">([a-h])</text>", picture) == names and "of y</text>" in picture


def test_the_proxy_is_worth_the_labels_that_would_be_as_precise(uicp):
    rows = systems().drop(columns="system")
    out = uicp("--proxy judge --report r.html", rows.eval("y = y.where(index < 200)"))
    [worth] = re.findall(r"worth about (\d+) labels", " ".join(paragraphs("r.html")))
    assert int(worth) == pytest.approx(rows["y"].var() / out["std_error"].item() ** 2, rel=0.15)


@pytest.mark.parametrize("skipped", [0, 10])
def test_a_planned_audit_hears_of_hidden_causes_only_if_rows_were_skipped(uicp, skipped):
    (rows := systems()).drop(columns="y").to_csv("all.csv", index=False)
    flags = "--target y --proxy judge --by system --budget 320 --output p.csv --report p.html"
    assert main(["plan", "all.csv", *flags.split()]) == 0
    assert "320 of 1,600 rows" in paragraphs("p.html")[0]
    assert Path("p.html").read_text("utf-8").count("<td>40</td>") == 8
    planned = pd.read_csv("p.csv")
    planned["y"] = rows["y"][planned["to_label"] == "yes"].iloc[skipped:]
    uicp("--proxy judge --difference system --metrics judge --report r.html", planned)
    assert ("hidden cause" in " ".join([*paragraphs("r.html"), uicp.said])) == bool(skipped)


def test_the_report_says_when_uicp_found_rows_that_belong_together(uicp):
    uicp("--privileged z --report r.html", ROWS.assign(patient_id=ROWS.index * 7 % 125))
    assert "rows that belong together" in paragraphs("r.html")[-1]


def test_classes_are_shares_in_the_files_own_words(uicp):
    rows = ROWS.assign(y=(Y > 1).map({True: "Yes", False: "no"}).where(Y.notna()))
    rows = rows.rename(columns={"arm": "class"})
    out = uicp("--privileged z --by class --difference smoker --regression smoker", rows)
    assert out["figure"].tolist()[1] == "smoker=Yes minus smoker=No, Yes"
    assert out["figure"].iloc[-1] == "smoker=Yes (against smoker=No)"
    assert re.search(r"y is “Yes” is highest for class=b, at about \d+%", uicp.said)
    assert "the log odds that y is “Yes”" in uicp.said and "percentage points" in uicp.said


def test_a_proxy_is_enough_without_features(uicp):
    rows = pd.DataFrame({"y": Y, "said": (2 * TRUTH + Z).round(1)})
    uicp("--proxy said --output o.xlsx", rows)
    [row] = pd.read_excel("o.xlsx").itertuples()
    assert row.lower < TRUTH.mean() < row.upper


def test_a_figure_without_labels_is_not_given(uicp):
    rows = ROWS.assign(y=Y.mask(X["arm"] == "b"))
    out = uicp("--privileged z --difference arm --report r.html", rows)
    assert np.isnan(out["estimate"].item()) and out["upper"].item() == np.inf
    assert paragraphs("r.html")[0].startswith("This file cannot estimate the mean of y for arm=b")
    assert "Use these results with care" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--difference arn", "Did you mean 'arm'"),
        ("--difference arm,smoker", "--difference takes one column"),
        ("--difference arm --reference c", "--reference must be one of 'a', 'b'"),
        ("--reference a", "needs that option"),
        ("--quantile 50", "between 0 and 1"),
        ("--folds 1", "at least 2"),
        ("--by x", "'x' makes 494 groups"),
        ("--by y", "given to both --target and --by"),
        ("--output t.csv", "one of the inputs"),
    ],
)
def test_a_bad_request_gets_one_plain_error(uicp, flags, message):
    assert uicp(flags, code=2) is None and message in uicp.said.splitlines()[-1]
