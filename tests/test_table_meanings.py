"""Rows and columns that are not what they seem, and the many ways of saving one table."""

import csv
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from uicp.cli._problem import Roles, Source, read_problem, summarise_problem

RNG = np.random.default_rng(0)
BASE = pd.DataFrame(
    {
        "ward": RNG.choice(["A", "B"], 60),
        "age": RNG.integers(20, 90, 60),
        "y": RNG.normal(10, 2, 60).round(1),
    }
)
CSV = BASE.to_csv(index=False)


@pytest.fixture
def read(tmp_path):
    def read(content, new=None, **roles):
        train, other = tmp_path / "train.csv", tmp_path / "new.csv"
        train.write_text(
            content if isinstance(content, str) else content.to_csv(index=False), "utf-8"
        )
        summarise_problem(problem := read_problem(Source(train), Roles("y", **roles)))
        if new is not None:
            other.write_text(new, "utf-8")
            return problem.features.follow(Source(other).open(list(problem.X)), "")
        return problem

    return read


def line(name, statistic, table=BASE):
    return f"{name},{table['age'].agg(statistic):.1f},{table['y'].agg(statistic):.2f}\n"


HEADER, BODY = CSV.split("\n", 1)
BLOCKS = [BASE[k : k + 20] for k in (0, 20, 40)]
SUBTOTALS = "".join(b.to_csv(index=False, header=False) + line("", "sum", b) for b in BLOCKS)
QUESTIONS = "Your ward?,Your age?,Hours of sleep?\n"
EXTRAS = {
    "total": (CSV + f"Total (all wards),,{BASE['y'].sum():.1f}\n", "totals, on line 62"),
    "total in another language": (CSV + line("Yhteensä", "sum"), "totals"),
    "total without a name": (CSV + line("A", "sum"), "totals"),
    "total on top": (f"{HEADER}\n{line('All', 'sum')}{BODY}", "totals, on line 2"),
    "mean": (CSV + line("Keskiarvo", "mean"), "means"),
    "mean without a name": (CSV + line("", "mean"), "means"),
    "statistics": (CSV + line("N", "count") + line("M", "mean") + line("SD", "std"), "statistics"),
    "subtotals": (f"{HEADER}\n{SUBTOTALS}{line('All', 'sum')}", "lines 22, 43, 64, 65"),
    "standard errors": (CSV + line("Mean", "mean") + line("SE", "sem"), "statistics, on line 63"),
    "median": (CSV + line("Median", "median"), "statistics"),
    "mean on top": (f"{HEADER}\n{line('Mean', 'mean')}{BODY}", "means, on line 2"),
    "count": (CSV + "n = 60,,\n", "footnotes"),
    "source in two cells": (CSV + "Source:,Hospital registry,\n", "footnotes"),
    "footnote": (CSV + ",,\nSource: ward survey,,\n", "footnote"),
    "short footnote": (CSV + "Confidential data\n", "footnote"),
    "total and footnote": (CSV + line("Sum", "sum") + "* rounded\n", "totals"),
    "questions": (f"{HEADER}\n{QUESTIONS}{BODY}", "headings, on line 2"),
    "units": (f"{HEADER}\n,years,hours\n{BODY}", "headings"),
    "Qualtrics": (f'{HEADER}\n{QUESTIONS}"{{""ImportId"":""QID1""}}",b,c\n{BODY}', "lines 2, 3"),
}


@pytest.mark.parametrize("name", EXTRAS)
def test_a_row_that_is_no_observation_is_left_out_with_a_note(read, name, capsys):
    content, note = EXTRAS[name]
    problem = read(content)
    assert note in capsys.readouterr().err
    assert (
        problem.y.tolist() == BASE["y"].tolist()
        and problem.X["age"].tolist() == BASE["age"].tolist()
    )
    assert len(read(CSV, new=content)) == 60


@pytest.mark.slow
def test_ordinary_rows_are_never_taken_for_one(read):
    rng = np.random.default_rng(1)
    for n in rng.integers(3, 80, 150):
        table = pd.DataFrame(
            {
                "name": [f"Pat Doe{k}" for k in range(n)],
                "visit": np.arange(n) % 3 + 1,
                "ward": rng.choice(list("ABCDEFG"), n),
                "y": rng.poisson(rng.choice([0.1, 2, 50]), n),
            }
        )
        assert len(read(table, ignore=["name"]).y) == n
    flags = pd.DataFrame(1 * (rng.random((100, 40)) < 0.3)).add_prefix("x").assign(y=0)
    flags.iloc[-1] = 0  # the commonest value of every column, and so their rounded mean
    assert len(read(flags).y) == 100
    assert len(read(CSV + "A,,\n").y) == len(read(CSV + "C,,\n").y) == 61


def test_more_rows_that_are_data(read, tmp_path):
    rng = np.random.default_rng(2)
    changes = pd.DataFrame(rng.normal(0, 5, (200, 300)).round()).add_prefix("x").assign(y=1)
    assert len(read(changes).y) == 200
    names = BASE.assign(ward=[f"Pat Doe{k}" for k in range(60)]).to_csv(index=False)
    assert len(read(names + "Maria de la Cruz,,\n").y) == 61
    assert len(read(CSV, new="ward,age\nA,10\nB,30\naverage,20")) == 3
    path = tmp_path / "other.csv"
    path.write_text(f"{HEADER}\nA,ND,ND\n{BODY}")
    assert len(read_problem(Source(path, missing=["ND"]), Roles("y")).y) == 61
    path.write_text(EXTRAS["total and footnote"][0])
    assert len(read_problem(Source(path, keep_rows=True), Roles("y")).y) == 62
    BASE.assign(a=True, b=False).drop(columns="age").assign(y=BASE["ward"]).to_parquet(path)
    assert len(read_problem(Source(path), Roles("y")).y) == 60


def test_a_minus_beside_a_plus_is_an_answer(read):
    assert read("x,y\n5,+\n6,-\n7,\n8,-").y.fillna("").tolist() == ["+", "-", "", "-"]
    assert read("x,y\n5,ill\n6,-").y.fillna("").tolist() == ["ill", ""]


def test_genotypes_stay_apart(read):
    assert read(BASE.assign(gene=["AA", "Aa", "aa", "BB"] * 15)).X["gene"].nunique() == 4


@pytest.mark.parametrize("values", [["<5", "7", "8"], ["5 kg", "6 kg", "8 kg"]])
def test_a_target_of_measurements_never_becomes_classes_unasked(read, values):
    with pytest.raises(ValueError, match="--target-type class"):
        read(BASE.assign(y=values * 20))


def test_none_is_an_answer_among_categories_and_a_gap_among_numbers(read, capsys):
    problem = read("alcohol,dose,y\nNone,None,1\n,5,2\nHeavy,NA,3\nNA,7,4")
    assert problem.X["alcohol"].fillna("").tolist() == ["None", "", "Heavy", ""]
    assert problem.X["dose"].isna().tolist() == [True, False, True, False]
    assert "read as missing: 'NA', 'None'" in capsys.readouterr().err


def test_spellings_of_a_category_are_merged_unless_it_is_text(read, capsys):
    content = "ward,y\nNord,1\nNord,2\nnord,3\nNord.,4\n\uff2eord,5\nSüd,7"
    assert read(content).X["ward"].tolist() == ["Nord"] * 5 + ["Süd"]
    assert "read 'nord' as 'Nord'" in capsys.readouterr().err
    assert read(content, new="ward\nSÜD")["ward"].tolist() == ["Süd"]
    assert read(content, text=["ward"]).X["ward"].nunique() == 5


@pytest.mark.parametrize("name", ["PatientID", "rownames", "subjectId", "SEQN", "record no"])
def test_identifiers_are_left_out_unless_asked_for(read, name):
    table = BASE.assign(**{name: 1001 + 3 * np.arange(60)})
    assert name not in read(table).X and name in read(table, features=[name]).X


def test_a_repeated_identifier_is_a_feature_unless_it_names_the_groups(read):
    table = BASE.assign(patient_id=np.arange(60) // 6)
    assert "patient_id" in read(table).X
    problem = read(table, groups="patient_id")
    assert len(problem.groups.value_counts()) == 10 and "patient_id" not in problem.X


@pytest.mark.parametrize(
    "values",
    [
        ["<18", "18-64", "65+"],
        ["1 Poor", "2 Fair", "3 Good"],
        ["0", "1", "2+"],
        ["1 Low", "2", "3"],
    ],
)
def test_bands_and_answers_are_categories(read, values):
    assert read(BASE.assign(x=values * 20)).X["x"].tolist() == values * 20


def test_a_detection_limit_among_measurements_is_refused(read):
    with pytest.raises(ValueError, match="'<5'"):
        read(BASE.assign(x=["<5", *range(6, 65)]))


def test_a_repeated_name_can_be_ignored(read):
    assert list(read("x,note,note,y\n5,a,b,1\n6,c,d,2", ignore=["note"]).X) == ["x"]


def test_serial_dates_against_written_ones(read):
    serial, written = "seen,y\n45292,1\n45300,2", "seen,y\n2024-01-15,1\n2024-01-16,2"
    with pytest.raises(ValueError, match="has dates, where the training table has numbers"):
        read(serial, new=written)
    with pytest.raises(ValueError, match="has numbers, where the training table has dates"):
        read(written, new=serial)


def test_the_kind_of_the_target(read):
    assert read("x,y\n5,yes\n6,No\n7,Yes\n8,yes\n9,").y.dropna().tolist() == [
        "yes",
        "No",
        "yes",
        "yes",
    ]
    assert read("x,y\n5,1\n6,2.0\n7,2").y.tolist() == [1, 2, 2]
    assert read("x,y\n5,1\n6,2.0\n7,2", target_type="class").y.tolist() == ["1", "2", "2"]
    assert read("x,y\n5,yes\n6,no", target_type="number").y.tolist() == [1, 0]
    with pytest.raises(ValueError, match="60 different values"):
        read(BASE.assign(y=[f"free text {k} here" for k in range(60)]))


# Any way of saving gives the same table

DATES = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %B %Y", "%b %d, %Y", "%d%b%Y", "%Y/%m/%d 00:00"]
FIRST = (1234.25, "Köln", datetime.date(2021, 3, 25), True)  # it settles every ambiguity
records = st.tuples(
    st.none() | st.integers(-(10**8), 10**8).map(lambda k: k / 8),
    st.sampled_from([None, "Köln", "Paris, TX", 'the "Hague"', "a;b"]),
    st.none() | st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)),
    st.none() | st.booleans(),
)
ways = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
        "separator": st.sampled_from(",;\t|"),
        "marks": st.sampled_from([". ", ".,", ", ", ",.", ".'", "."]),  # decimal, thousands
        "case": st.sampled_from([str, str.lower, str.upper, str.title]),
        "date": st.sampled_from(DATES),
        "flags": st.sampled_from([("no", "yes"), ("false", "true"), ("0", "1")]),
        "gap": st.sampled_from(["", "NA", "n/a", ".", "null"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "title": st.sampled_from([[], [["Visits, 2021"]], [["Export"], [], ["by ward", "all"]]]),
        "empty": st.lists(st.integers(1, 9), max_size=3),
        "order": st.permutations(range(5)),
    }
)


def saved(rows, way):
    marks = str.maketrans({".": way["marks"][0], ",": way["marks"][1:]})
    spell = [
        lambda cost: f"{cost:,}".translate(marks),
        str,
        lambda day: day.strftime(way["date"]),
        lambda flag: way["flags"][flag],
    ]
    lines = [["cost", "town", "seen", "member", "y"]]
    for k, row in enumerate(rows):
        lines.append(
            [
                *(way["gap"] if v is None else f(v) for f, v in zip(spell, row, strict=True)),
                str(k % 2),
            ]
        )
    lines = [[way["case"](cells[j]) for j in way["order"]] for cells in lines]
    for place in way["empty"]:
        lines.insert(place, [""] * 5 * (place % 2))
    options = {
        "delimiter": way["separator"],
        "lineterminator": way["end"],
        "quoting": way["quoting"],
    }
    csv.writer(out := io.StringIO(), **options).writerows(way["title"] + lines)
    return out.getvalue().encode(way["encoding"])


@pytest.mark.slow
@settings(
    derandomize=True,
    max_examples=150,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(st.lists(records, max_size=7), ways)
def test_any_way_of_saving_gives_the_same_table(tmp_path, rows, way):
    rows, path = [FIRST, *rows], tmp_path / "table.csv"
    path.write_bytes(saved(rows, way))
    X = read_problem(Source(path), Roles("y")).X.rename(columns=str.lower)
    cost, town, seen, member = zip(*rows, strict=True)
    days = [day and (day - datetime.date(1970, 1, 1)).days for day in seen]
    expected = np.array([cost, days, member], dtype=float).T
    np.testing.assert_array_equal(X[["cost", "seen", "member"]], expected)
    assert X["town"].fillna("").str.lower().tolist() == [(name or "").lower() for name in town]
