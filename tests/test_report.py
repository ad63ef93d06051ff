"""What the command's report tells a colleague, and what it must not."""

import base64
import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import expit
from worlds import classes, numbers

import uicp.cli._intervals
from uicp.cli import main
from uicp.plotting import plot_intervals

ROWS, KINDS = numbers(500), classes(700)
TABLE = ROWS.X.join(ROWS.Z).join(ROWS.y).round(4)
CLASSES = KINDS.X.join(KINDS.Z).round(4).assign(y=KINDS.y)
POSITIVE = TABLE.assign(y=np.exp(TABLE["y"] / 3).round(2))
QUIET = "How far to trust these results"
DOUBTFUL = "Use these results with care"
FILL, PREDICT = "fill t.csv --folds 2", "predict t.csv t.csv"


def as_text(markup):
    return " ".join(html.unescape(re.sub("<.*?>", " ", re.sub("</?span.*?>", "", markup))).split())


@pytest.fixture
def write(tmp_path, monkeypatch, capsys):
    """Run the command on a table, and return the text of each section of its report."""
    monkeypatch.chdir(tmp_path)

    def run(table, arguments):
        table.to_csv("t.csv", index=False)
        output = "" if "--save" in arguments else "--output out.csv"
        assert main(f"{arguments} --target y {output} --report r.html".split()) == 0
        run.said = capsys.readouterr().err
        parts = re.findall("(?s)<h2>(.*?)</h2>(.*?)</section>", Path("r.html").read_text("utf-8"))
        sections = {html.unescape(title): as_text(body) for title, body in parts}
        run.text = " ".join(sections.values())
        assert not re.search(r"\b(nan|inf)\b", run.text, re.IGNORECASE)
        return sections

    return run


@pytest.fixture
def missing(write):
    """The section on what is missing, from the quickest fit that writes one."""
    return lambda table: write(table, "estimate t.csv --folds 2 --allow overlap")["What is missing"]


# The answer


@pytest.mark.parametrize("scope", ["table", "population"])
def test_a_whole_table_with_equal_groups_has_no_winner(write, scope):
    groups = np.repeat(list("ABC"), [30, 70, 110])
    table = pd.DataFrame({"g": groups, "y": np.where(np.arange(210) % 10 < 3, "yes", "no")})
    answer = write(table, f"estimate t.csv --scope {scope} --rank g --difference g")["The answer"]
    assert "cannot be told apart" in answer and "not clearly different" in answer
    assert "clearly higher" not in answer and "clearly not" not in answer
    assert (pd.read_csv("out.csv").query("question == 'rank'")["rank"] == 1).all()


def test_a_group_without_an_interval_is_not_the_answer(write):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.repeat(list("ABC"), [150, 150, 1]), "x": rng.normal(size=301)})
    y = table["g"].map({"A": 0, "B": 1, "C": 9}) + rng.normal(size=301)
    table["y"] = y.mask(table.index % 3 == 1)
    answer = write(table, "estimate t.csv --by g --difference g --folds 2")["The answer"]
    assert "highest for g=B" in answer and "g=B minus g=A" in answer and "g=C minus" not in answer


def test_an_estimated_median_is_not_called_exact(write):
    ratings = pd.Series(np.resize([4, 4, 4, 4, 3, 5, 4], 500)).mask(np.arange(500) % 3 == 0)
    write(ROWS.X.assign(y=ratings), "estimate t.csv --quantile 0.5 --folds 2")
    assert "confidence interval 4.0" in write.said and "exact" not in write.said


# The names of groups


def test_a_range_with_ties_is_named_by_its_real_size(missing):
    stay = np.append(np.zeros(980, dtype=int), np.arange(1, 21))
    table = pd.DataFrame({"stay": stay, "y": np.where(stay > 0, np.nan, 1.5)})
    text = missing(table)
    assert "0% of the 980 rows where it is “0”" in text and "fifth" not in text
    assert "100% of the 20 rows with its highest values" in text


def test_a_middle_range_is_named_by_its_ranks(missing):
    age = np.random.default_rng(0).permutation(100) + 0.5
    table = pd.DataFrame({"age": age, "y": np.where((age > 40) & (age < 60), np.nan, 1.5)})
    text = missing(table)
    assert "100% of the 20 rows ranked 41 to 60 from its lowest value" in text


@pytest.mark.parametrize(
    "low, high",
    [("no", "yes"), ("FALSCH", "WAHR"), ("2020-01-31", "2021-06-30"), ("1000001", "1000002")],
)
def test_values_are_shown_as_the_file_writes_them(missing, low, high):
    table = pd.DataFrame({"c": [low, high] * 20, "y": [1.5, np.nan] * 20})
    text = missing(table)
    assert f"0% of the 20 rows where it is “{low}” 100% of the 20 rows where it is “{high}”" in text


def test_groups_are_named_in_the_files_words(write):
    smoker = np.resize(["No", "no", "No", "Yes"], len(TABLE))
    job = np.resize(np.array(["it's", "a='0'", None]), len(TABLE))
    table = TABLE.assign(a=smoker, b_a=job)
    sections = write(table, "fit t.csv --save m.uicp --folds 1 --by a,b_a --alpha 0.001")
    for text in (sections[DOUBTFUL], sections["Does any group fall short?"]):
        assert "a = “No”, b_a = “it's”" in text and "a = “Yes”, b_a = “a='0'”" in text
        assert "b_a = (blank)" in text


@pytest.mark.slow
def test_a_group_that_falls_short_is_shown_and_a_single_row_is_not(write):
    dose = np.where(TABLE.index == TABLE["y"].dropna().index[5], 7.25, 2.5)
    write(TABLE.assign(dose=dose), FILL)
    assert "7.25" not in write.text and "1 here, are too small to judge" in write.text
    sections = write(CLASSES, f"{FILL} --alpha 0.3")
    assert re.search(r"“rare” \d+ Falls short: ", sections["Does any value of y fall short?"])


# Figures that are no evidence


@pytest.mark.slow
@pytest.mark.parametrize("by", ["", "--by site"])
def test_labels_lost_for_their_size_get_no_reassuring_figure(write, by):
    rng = np.random.default_rng(0)
    truth = pd.Series(rng.normal(size=1000))
    table = pd.DataFrame({"x": rng.normal(size=1000), "site": rng.choice(["no", "yes"], 1000)})
    lost = rng.random(1000) < expit(8 * (truth - 0.7))
    sections = write(table.assign(y=truth.mask(lost)), f"{FILL} {by}")
    out = pd.read_csv("out.csv")
    assert truth.between(out["lower"], out["upper"])[lost].mean() < 0.4
    assert "This file cannot test that" in sections[QUIET] and "cannot see" in sections[QUIET]
    assert re.findall(r"\d+%", sections[QUIET]) == ["90%"]  # the aim
    assert "%" not in sections["What if the rows without a value were ignored?"]
    groups = sections["Does any group fall short?"]
    assert "%" not in groups and "site = “yes”" in groups
    assert re.search(r"fall to 1.5 \d+% 2 \d+% 3 \d+% The", write.text)  # and no strength of 1
    jargon = "calibrat|threshold|corrupt|label|asymptotic|finite-sample|fold|feature|class"
    assert not re.search(jargon, write.text)


@pytest.mark.slow
def test_estimates_that_lack_overlap_are_withheld(write, monkeypatch):
    fill_labels = uicp.cli._intervals.fill_labels

    def without_estimates(*arguments, **options):
        answers, diagnosis = fill_labels(*arguments, **options)
        for name in ("thresholds", "coverage_by_group"):
            diagnosis.tables[name][["coverage", "lower", "upper"]] = np.nan
        diagnosis.tables["naive_cp"][["weighted", "standard error"]] = np.nan
        diagnosis.tables["sensitivity"][:] = np.nan
        return answers, diagnosis

    monkeypatch.setattr(uicp.cli._intervals, "fill_labels", without_estimates)
    sections = write(TABLE, FILL)
    assert "resemble no row that has one" in sections[DOUBTFUL]
    for title, text in sections.items():
        if title.startswith(("What if", "Does any")):
            assert text.startswith("No figure is given, because") and "%" not in text


@pytest.mark.slow
def test_a_table_with_nothing_missing_is_not_told_of_missing_values(write):
    whole = TABLE.assign(y=ROWS.truth, p=0.2)
    sections = write(whole, f"{PREDICT} --ignore p")
    assert "no correction was made" in write.text and "triply_robust" not in write.text
    assert not any(title.startswith("What if") for title in sections)
    write(whole, f"{PREDICT} --probability p --method weighted")
    assert "is called weighted" in write.text


@pytest.mark.slow
@pytest.mark.parametrize("asked, fitted", [(1, 2), (2, None)])
def test_the_plan_is_read_from_the_model_and_not_the_flag(write, monkeypatch, asked, fitted):
    fill_labels = uicp.cli._intervals.fill_labels
    monkeypatch.setattr(
        uicp.cli._intervals, "fill_labels", lambda *a, **k: fill_labels(*a, **k | {"cv": fitted})
    )
    table = TABLE.assign(p=ROWS.p, w=np.minimum(TABLE.index, 1))
    write(table, f"fill t.csv --folds {asked} --probability p --weights w")
    assert ("took turns" in write.text) == ("is approximate" in write.text) == bool(fitted)
    assert ("set aside" in write.text) == ("is proved" in write.text) == (not fitted)


# The results


@pytest.mark.slow
def test_the_report_says_not_to_average_the_predictions(write):
    text = write(POSITIVE, FILL)["The intervals"]
    assert "is a median" in text and "comes out too low" in text


@pytest.mark.slow
def test_unbounded_rows_are_counted_and_the_warning_is_explained(write):
    job = np.where(TABLE.index.isin(TABLE.index[ROWS.lost][:2]), "no", "yes")
    sections = write(TABLE.assign(job=job), f"{FILL} --by job")
    assert f"For 2 of the {ROWS.lost.sum()} rows" in sections[DOUBTFUL]
    assert "job = “no”" in sections[DOUBTFUL] and "An arrow" in sections["The intervals"]
    assert "The threshold is the margin" in as_text(Path("r.html").read_text("utf-8"))


@pytest.mark.parametrize("layout", ["constrained", None])
def test_an_unbounded_interval_is_an_arrow_and_the_legend_hides_nothing(layout):
    bounds = np.arange(1000.0)[:, None] + [-5, 5]
    bounds[501] = -np.inf, np.inf
    figure = Figure(figsize=(5, 3.5), layout=layout)
    ax = plot_intervals(bounds, np.arange(1000.0), max_rows=7, ax=figure.add_subplot())
    figure.draw_without_rendering()
    up, down, _ = ax.lines
    assert (up.get_marker(), up.get_label()) == ("^", "No upper bound (1 of 1,000)")
    assert down.get_ydata()[0] < -5 and up.get_ydata()[0] > 1004
    assert len(ax.collections[0].get_segments()) == 7
    legend = ax.get_legend().get_window_extent()
    assert 0 <= legend.y0 and legend.y1 <= ax.xaxis.label.get_window_extent().y0


def test_intervals_without_any_bound_get_no_scale():
    ax = plot_intervals([[-np.inf, np.inf]] * 3, ax=Figure().add_subplot())
    assert len(ax.get_yticks()) == 0


# The page

BROKEN_WORDS = """() => {
  const broken = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  for (let node; (node = texts.nextNode()); )
    for (const word of node.data.matchAll(/(--)?\\w+/g)) {
      const range = new Range();
      range.setStart(node, word.index);
      range.setEnd(node, word.index + word[0].length);
      if (range.getClientRects().length > 1) broken.push(word[0]);
    }
  return broken;
}"""
SCROLLS = "[...document.querySelectorAll('html, section')].some(e => e.scrollWidth > e.clientWidth)"


@pytest.mark.slow
def test_no_word_is_broken_on_a_phone_or_a_desk(write, browser):
    job = np.where(ROWS.Z["z"] > 0, "Telecommunications", "Administration")
    table = POSITIVE.rename(columns={"z": "days_in_intensive_care_last_year"}).assign(job=job)
    write(table, FILL)
    page = browser.new_page()
    page.goto(Path("r.html").resolve().as_uri())
    for width in (360, 390, 700, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(BROKEN_WORDS) == [] and not page.evaluate(SCROLLS)


NASTY = "<script>alert(1)</script>&$x_1$測"


@pytest.fixture(scope="module", params=["numbers", "classes"])
def report(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    table = TABLE if request.param == "numbers" else CLASSES.replace({"rare": NASTY})
    table = table.assign(
        site=table["site"].map({0: "long" * 30, 1: NASTY}), secret="row" + table.index.astype(str)
    )
    table.rename(columns={"y": NASTY}).to_csv(folder / "table.csv", index=False)
    flags = f"--privileged z --folds 2 --by site --output {folder}/out.csv --report {folder}/r.html"
    assert main(["fill", str(folder / "table.csv"), "--target", NASTY, *flags.split()]) == 0
    return folder / "r.html", table


@pytest.mark.slow
def test_the_report_has_its_sections_and_no_raw_row(report):
    path, table = report
    page = path.read_text("utf-8")
    titles = re.findall("<h2>(.*?)</h2>", page)
    assert titles[0] in (QUIET, DOUBTFUL)
    for word in ["column", "missing", "ignored", "similar rows", "hidden cause", "group", "The "]:
        assert any(word in title for title in titles[1:])
    assert "not checked" not in page and "with its highest values" in page
    [picture] = [base64.b64decode(s).decode() for s in re.findall('base64,(.*?)"', page)]
    assert (
        "&lt;script&gt;" in page and "&lt;script&gt;" in picture and "<script" not in page + picture
    )
    assert "row17" not in page and str(path.parent) not in page
    assert not any(f"{value:.4f}" in page for value in table["x"])


@pytest.mark.slow
def test_the_report_in_a_browser(report, browser):
    page, events = browser.new_page(), []
    page.on("request", lambda request: events.append(request.url))
    for trouble in ("dialog", "pageerror", "console"):
        page.on(trouble, lambda event: events.append(str(event)))
    page.goto(report[0].as_uri())
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("document.images[0].naturalWidth") > 0
    assert NASTY in page.inner_text("h1")
    assert [event for event in events if not event.startswith("data:")] == [report[0].as_uri()]
