"""Reading and writing users' tables. No model is fitted here."""

import csv
import datetime
import io
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from uicp._basics.atomic import atomic
from uicp.cli import _options as _limits
from uicp.cli._files.columns import TypedTable
from uicp.cli._files.reading import read_table
from uicp.cli._files.writing import check_table, write_table
from uicp.cli._problem import Roles, Source, read_problem, summarise_problem

ROWS = [
    ["cost", "town", "member", "joined", "z", "y"],
    ["1234.5", "Köln", "true", "1970-01-31", "3", "-1.5"],
    ["0.25", "Paris, TX", "false", "1970-02-01", "4", ""],
    ["1234567", "Köln", "", "1970-01-02", "5", "2"],
]
FEATURES = pd.DataFrame(
    {
        "cost": [1234.5, 0.25, 1234567],
        "joined": [30.0, 31, 1],
        "member": [1, 0, np.nan],
        "town": ["Köln", "Paris, TX", "Köln"],
    }
)


def text(rows=ROWS, swap=None, **options):
    out = io.StringIO()
    rows = ([(swap or {}).get(cell, cell) for cell in row] for row in rows)
    csv.writer(out, **{"lineterminator": "\n"} | options).writerows(rows)
    return out.getvalue()


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(out)
    return out.getvalue()


TYPED = pd.read_csv(io.StringIO(text()), parse_dates=["joined"])
TYPED_ROWS = [ROWS[0], *TYPED.astype(object).where(TYPED.notna(), None).to_numpy().tolist()]
COMMAS = {"1234.5": "1.234,5", "0.25": "0,25", "1234567": "1.234.567", "-1.5": "-1,5"}
DAY_FIRST = {"1970-01-31": "31.01.1970", "1970-02-01": "01.02.1970", "1970-01-02": "2.1.1970"}
MONTH_FIRST = {"1970-01-31": "1/31/1970", "1970-02-01": "2/1/1970", "1970-01-02": "Jan 2, 1970"}
SAVED = {
    "plain": text(),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "decomposed accents": text(swap={"Köln": "Ko\u0308ln"}),
    "crlf": text(lineterminator="\r\n"),
    "cr": text(lineterminator="\r"),
    "spaces between values": text(delimiter=" ", swap={"": "NA"}),
    "tabs": text(delimiter="\t").encode("utf-16"),
    "quotes": text(quoting=csv.QUOTE_ALL),
    "decimal commas": text(swap=COMMAS, delimiter=";"),
    "quoted decimal commas": text(swap=COMMAS),
    "thousands": text(swap={"1234.5": "1,234.5", "1234567": "12,34,567"}),
    "typography": text(swap={"1234.5": "1\u202f234.5", "-1.5": "\u22121.5", "3": "\uff13"}),
    "exponents": text(swap={"1234.5": "1.2345E+03", "3": "3.0"}),
    "title": "Visits, by town; 2024\nexported,today\n\n" + text(),
    "sep line": "sep=;\n" + text(delimiter=";"),
    "two-row header": "a,a,b,b,c,c\n" + text(),
    "empty rows": text([ROWS[0], ["-"] * 6, ROWS[1], [], [" "], [""] * 6, *ROWS[2:], []]),
    "trailing separator": text([[*row, ""] for row in ROWS]),
    "pandas index": TYPED.to_csv(),
    "pandas index, twice": TYPED.rename_axis("Unnamed: 0").to_csv(),
    "R row names": text([ROWS[0], *([str(i), *ROWS[i]] for i in (1, 2, 3))]),
    "headers": text([[f" {name.upper()} " for name in ROWS[0]], *ROWS[1:]]),
    "spaces": text(swap={"Köln": " Köln ", "0.25": " 0.25 "}),
    "column order": text([row[::-1] for row in ROWS]),
    **{f"missing {word}": text(swap={"": word}) for word in ("NA", "#N/A", "null", ".", "NaN")},
    **{f"flags {a}": text(swap={"true": a, "false": b}) for a, b in ("TF", "10", ("Yes", "NO"))},
    "Stata dates": text(swap={"1970-01-31": "31jan1970", "1970-02-01": "01FEB1970:00:00:00"}),
    "footnotes": text() + "\nSource: the wards\n* provisional,,,,,\nNote: a, b\n",
    "day first": text(swap=DAY_FIRST),
    "month first": text(swap=MONTH_FIRST),
    "xlsx": workbook(notes=[["About"]], data=[["Title"], [], *TYPED_ROWS]),
    "xlsx of text": workbook(data=ROWS),
    "parquet": TYPED.set_axis([7, 9, 8]).to_parquet(),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def prepare(train, new, roles):
    problem = read_problem(train, roles)
    problem.X_new = problem.features.follow(new.open(list(problem.X)), "")
    summarise_problem(problem)
    return problem


@pytest.mark.parametrize("form", SAVED)
def test_the_same_table_however_it_was_saved(save, form):
    plain, other = Source(save(text(), "plain.csv")), Source(save(SAVED[form]))
    for train, new in [(other, plain), (plain, other)]:
        problem = prepare(train, new, Roles("y", ["z"]))
        for X in (problem.X, problem.X_new):
            pd.testing.assert_frame_equal(X.rename(columns=str.lower), FEATURES)
        np.testing.assert_array_equal(problem.y, [-1.5, np.nan, 2])
        assert problem.Z.to_numpy().tolist() == [[3], [4], [5]]


def read(path, options=None, **roles):
    source = Source(path, **options or {})
    return prepare(source, source, Roles("y", **roles))


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        (
            "x;y\n1.234;1\n5;2",
            "line 2, column 'x': '1.234'.*--decimal",
            {"decimal": ","},
            [1234, 5],
        ),
        ("x\ty\n5\t1\n1.234\t2", "line 3.*--decimal", {"decimal": "."}, [5, 1.234]),
        ('x,y\n"1,234",1\n5,2', "'1,234'.*--decimal", {"decimal": "."}, [1234, 5]),
        ('x,y\n1.234,"1,5"\n5,2', "'1.234'.*--decimal", {"decimal": ","}, [1234, 5]),
        ("x,y\n1/2/1970,1\n1/1/1970,2", "'1/2/1970'.*--dates", {"date_order": "dmy"}, [31, 0]),
        ("x,y\n5,1\n#REF!,2", "'x': '#REF!'.*--missing", {"missing": ["#ref!"]}, [5, np.nan]),
        (
            "x,y\nжилищ,1".encode("cp1251"),
            "line 2.*--encoding",
            {"encoding": "cp1251"},
            ["жилищ"],
        ),
        (
            workbook(a=[["x", "y"], [5, 1]], b=[["x", "y"], [6, 1]]),
            r"\['a', 'b'\].*--sheet",
            {"sheet": "B"},
            [6],
        ),
    ],
    ids=["point", "tabs", "comma", "conflict", "dates", "stray", "encoding", "sheet"],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    save, content, message, options, expected
):
    path = save(content)
    with pytest.raises(ValueError, match=message):
        read(path)
    np.testing.assert_array_equal(read(path, options).X["x"], expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n\n", "no rows"),
        ("x,y\n5,1\n6,2,3\n7,3", "line 3: 3 value"),
        ("x,y\n5,1,5\n6,2,5", "line 2: 3 value"),
        ("x,w,y\n5,1,1\n6,2", "line 3: 2 value"),
        ('x,y\n"5,1\n6,2\n', "line 2: not valid CSV"),
        ("x,x,y\n5,6,1", "2 columns 'x'"),
        ("x,y\n$5,1\n$6,2", r"'\$5'.*--text"),
        ("x,y\n5 kg,1\n6 kg,2", "'5 kg'.*--text"),
        ("x,y\n5%,1\n6%,2", "'5%'.*--text"),
        ("x,y\n10²,1\n6,2", "'10²'"),
        ("x,y\nkg,cm\n5,1", "line 2, column 'y': 'cm'"),
        ("x,y\nR$ 19.60,1\nR$ 7.50,2", "currency sign"),
        ("x,y\nkr 19,1\nkr 7,2", "currency sign"),
        (workbook(a=[["x", "y"], [5, 1], ["#DIV/0!", 2]]), "line 3, column 'x': '#DIV/0!'"),
        ("x;y\n1.5;1\n2,5;2", "column 'x'.*not a plain number"),
        ("x,y\n1e999,1\n6,2", "infinite"),
        ("x,y\n01/02/24,1", "--dates"),
        ("x,y\n1/13/37,1", "century"),
        ("x,y\n13/01/2024,1\n01/13/2024,2", "not a date"),
        ("x,y\n5,\n6,NA", "every 'y' is missing"),
        ("id,y\n5,1\n6,2", "no column left"),
        ("x,y\né,1\n".encode() + "é,2".encode("cp1252"), "line 3.*mixes"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"PAR1\x15broken", "not a readable Parquet"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (workbook(a=[["x", "y"], [5, "=A2"]]), "cell B2.*no stored result"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_a_bad_table_is_refused(save, content, message):
    with pytest.raises(ValueError, match=message):
        read(save(content))


def test_a_missing_code_matches_however_the_number_is_written(save):
    problem = read(save("x,y\n5,-999.0\n-999,2"), {"missing": ["-999"]})
    np.testing.assert_array_equal([problem.X["x"], problem.y], [[5, np.nan], [np.nan, 2]])


def test_nothing_is_left_out_silently(save, capsys):
    rows = [f"{i + 1},{900 - i},P-{i},,{i % 3},{i}" for i in range(25)]
    problem = read(save("Title\nrow,patient_id,code,blank,x,y\n\n" + "\n".join(rows)))
    assert list(problem.X) == ["x"] and len(problem.X) == 25
    notes = capsys.readouterr().err
    for part in ("above the header", "1 empty row", "'row'", "'patient_id'", "'code'", "'blank'"):
        assert part in notes


def test_new_is_read_as_train_was(save):
    train = Source(save("sex,zip,age,y\nM,02134,30,1\nF,10001,40,2", "train.csv"))
    roles = Roles("y", text=["zip"])
    X = prepare(train, Source(save("sex,zip,age\nF,02135,")), roles).X_new
    assert X.iloc[0, 1:].tolist() == ["F", "02135"]
    with pytest.raises(ValueError, match="'age': 'n' is not a plain number"):
        prepare(train, Source(save("sex,zip,age\nF,02134,n")), roles)


def test_names_that_differ_only_in_case(save):
    train = Source(save("x,X,y\n5,6,1", "train.csv"))
    assert prepare(train, train, Roles("y")).X_new.to_dict("records") == [{"x": 5, "X": 6}]
    with pytest.raises(ValueError, match="no column 'X'"):
        prepare(train, Source(save("x\n5")), Roles("y"))


def test_corrupted_column(save):
    problem = read(save("x,bad,y\n5,yes,1\n6,0,2\n7,,"), corrupted="bad")
    assert problem.corrupted.tolist() == [True, False, False] and list(problem.X) == ["x"]
    for value in ("", "2", "maybe"):
        with pytest.raises(ValueError, match="line 3, column 'bad'"):
            read(save(f"x,bad,y\n5,no,1\n6,{value},2"), corrupted="bad")


@pytest.mark.parametrize(
    ("form", "limit", "value"),
    [
        ("plain", "MAX_BYTES", 50),
        # A workbook holds the time of its writing, so its size must stay out of the test's name.
        pytest.param("xlsx", "MAX_BYTES", len(SAVED["xlsx"]) + 1, id="xlsx-unpacked"),
        ("xlsx", "MAX_CELLS", 10),
        ("parquet", "MAX_CELLS", 10),
    ],
)
def test_size_limits(save, monkeypatch, form, limit, value):
    monkeypatch.setattr(_limits, limit, value)
    with pytest.raises(ValueError, match=f"limit of {value:,}"):
        read(save(SAVED[form]))


def test_csv_and_xlsx_need_no_extra(save, monkeypatch):
    for name in ("pyarrow", "pyreadstat", "xlrd"):
        monkeypatch.setitem(sys.modules, name, None)
    assert read_table(save(text()), ["y"]).header == read_table(save(SAVED["xlsx"]), ["y"]).header
    for content, name in [(SAVED["parquet"], "pyarrow"), (b"$FL2", "pyreadstat")]:
        with pytest.raises(ImportError, match=f"pip install {name}"):
            read_table(save(content), ["y"])


def copy(source, name):
    sheet = read_table(source, ["id"])
    path = source.with_name(name)
    check_table(path, sheet, ["upper"])
    write_table(path, sheet, {"upper": np.array([0.5, np.inf])}, TypedTable(sheet).mark)
    return path


NEW = 'id,long,x,=note\n007,12345678901234567890,-1.50,=1+1\n010,1,2,"a\r""b"" "\n'


def test_text_output_keeps_cells_and_disarms_formulas(save, capsys):
    with copy(save(NEW), "out.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["id", "long", "x", "'=note", "upper"],
            ["007", "12345678901234567890", "-1.50", "'=1+1", "0.5"],
            ["010", "1", "2", 'a\r"b" ', "inf"],
        ]
    assert "apostrophe before 2" in capsys.readouterr().err


def test_text_output_follows_the_input(save):
    out = copy(save("id;x\né;1,5\nb;2".encode("cp1252")), "out.csv")
    assert out.read_text("utf-8") == "\ufeffid;x;upper\né;1,5;0,5\nb;2;inf\n"


def test_xlsx_output(save):
    header, first, second = openpyxl.load_workbook(copy(save(NEW), "out.xlsx")).active
    assert [c.value for c in first] == ["007", "12345678901234567890", -1.5, "=1+1", 0.5]
    assert first[3].data_type == header[3].data_type == "s" and second[4].value == "inf"


def test_a_cell_that_looks_like_the_markup_of_a_workbook_stays_text(save):
    out = copy(save("id\n<r>A & B</r>\n<r><t>C</t></r>"), "out.xlsx")
    assert read_table(out, ["id"]).cells[0].tolist() == ["<r>A & B</r>", "<r><t>C</t></r>"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_the_encoding_is_named_unless_it_is_utf_8(save, capsys, encoding):
    cells = ["€5", "½°", "café\N{RIGHT SINGLE QUOTATION MARK}s"]
    path = save("\n".join(["x", *cells]).encode(encoding))
    assert read_table(path, ["x"]).cells[0].tolist() == cells
    said = capsys.readouterr().err
    assert said == "" if "utf-8" in encoding else f"read as {encoding}." in said


def test_valid_text_is_read_however_odd_it_looks(save):
    assert read_table(save("x\n±€½"), ["x"]).cells[0].tolist() == ["±€½"]


def test_the_option_for_an_encoding_leaves_a_unicode_file_alone(save):
    assert read_table(save("x\nжилищ"), ["x"], encoding="cp1251").cells[0].tolist() == ["жилищ"]


def test_parquet_output(save):
    first = pq.read_table(copy(save(NEW), "out.parquet")).to_pylist()[0]
    assert list(first.values()) == ["007", "12345678901234567890", -1.5, "=1+1", 0.5]


def test_typed_input_survives(save, tmp_path):
    day = datetime.date(2024, 1, 2)
    table = pa.table({"id": [2**60 + 1, None], "on": [day, None], "ok": [True, None]})
    pq.write_table(table, source := tmp_path / "new.parquet")
    assert pq.read_table(copy(source, "out.parquet")).drop_columns("upper").equals(table)
    lines = copy(source, "out.csv").read_text().split()
    assert lines[1:] == [f"{2**60 + 1},2024-01-02,True,0.5", ",,,inf"]
    row = openpyxl.load_workbook(copy(source, "out.xlsx")).active[2]
    assert [c.value for c in row] == [str(2**60 + 1), datetime.datetime(2024, 1, 2), True, 0.5]
    assert row[2].value is True


def test_zeros_that_a_cell_format_shows_are_kept(save):
    book = openpyxl.load_workbook(io.BytesIO(workbook(a=[["id"], [7], ["x"]])))
    book["a"]["A2"].number_format = "000"
    book.save(source := save(b"", "new.xlsx"))
    assert copy(source, "out.csv").read_text().split()[1] == "007,0.5"


def test_a_failed_write_leaves_the_old_file(save, tmp_path):
    path = save("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
