"""`uicp estimate` gives the answers of `Population`, and says them in plain words."""

import html
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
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
    assert "90% confidence interval" in uicp.said and "a factor of up to 1.5" in uicp.said


def test_the_report_opens_with_the_answer(uicp):
    out = uicp("--privileged z --report r.html")
    assert out.columns.tolist() == ["question", "figure", *COLUMNS]
    [row] = out.itertuples()
    assert paragraphs("r.html")[0] == (
        f"In the population, the mean of y is estimated to be {row.estimate:.2f}, with a 95% "
        f"confidence interval from {row.lower:.2f} to {row.upper:.2f}. The rows with a known y "
        f"alone would give {row.labelled_only:.2f}."
    )
    assert "This file cannot test that" in " ".join(paragraphs("r.html"))
    assert "belong together" not in paragraphs("r.html")[-1]
    assert "data:image/svg" in Path("r.html").read_text("utf-8")


def test_the_report_says_when_uicp_found_rows_that_belong_together(uicp):
    uicp("--privileged z --report r.html", ROWS.assign(patient_id=ROWS.index * 7 % 125))
    assert "rows that belong together" in paragraphs("r.html")[-1]


def test_classes_are_shares_in_the_files_own_words(uicp):
    rows = ROWS.assign(y=(Y > 1).map({True: "Yes", False: "no"}).where(Y.notna()))
    rows = rows.rename(columns={"arm": "class"})
    out = uicp("--privileged z --by class --difference smoker --regression smoker", rows)
    assert out["figure"].tolist()[1] == "smoker=Yes minus smoker=No, Yes"
    assert out["figure"].iloc[-1] == "smoker=Yes (against smoker=No)"
    assert re.search(r"the share whose y is “Yes” where class=a is estimated to be \d+%", uicp.said)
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
    assert paragraphs("r.html")[0].startswith("This file cannot estimate the mean of y where arm=b")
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
