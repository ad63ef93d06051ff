"""One table means the same in every format, and all that is wrong with it is said at once."""

import csv
import datetime as dt
import io
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table, text

from uicp.cli import main
from uicp.cli._files.reading import read_table
from uicp.cli._files.writing import write_table
from uicp.cli._problem import Roles, Source, read_problem


class Code(str):
    """Digits with leading zeros, which a workbook stores as a number with a format."""


def random_table(seed, n=80):
    rng = np.random.default_rng(seed)
    start = dt.datetime(int(rng.integers(1950, 2030)), 1, 1)
    kinds = {
        "number": lambda: float(f"{rng.normal() * 10.0 ** rng.integers(-2, 5):.4f}1"),
        "count": lambda: int(rng.integers(-50, 50)),
        "word": lambda: str(rng.choice(["Süd", "a, b", 'the "best"', "Nord"])),
        "code": lambda: Code(f"{rng.choice([7, 101, 2345]):05}"),
        "flag": lambda: bool(rng.integers(2)),
        "day": lambda: start.date() + dt.timedelta(int(rng.integers(30))),
        "moment": lambda: start + dt.timedelta(hours=int(rng.integers(30)), minutes=7),
        "clock": lambda: dt.time(int(rng.integers(24)), 15 * int(rng.integers(4))),
        "wait": lambda: dt.timedelta(hours=int(rng.integers(20, 60)), minutes=30),
    }
    kinds["y"] = kinds["number"] if seed % 2 else kinds["flag"]
    return {
        str(name): [None if rng.random() < 0.15 else kinds[name]() for _ in range(n)]
        for name in rng.permutation(list(kinds))
    }


def rows_of(columns):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def seconds(cell):
    return (
        cell.total_seconds()
        if isinstance(cell, dt.timedelta)
        else 60 * (60 * cell.hour + cell.minute)
    )


def shown(cell):
    if isinstance(cell, dt.timedelta):
        return f"{seconds(cell) // 3600:.0f}:30:00"
    return "" if cell is None else str(cell)


DISPLAY = {
    Code: "00000",
    dt.date: "yyyy-mm-dd",
    dt.datetime: "yyyy-mm-dd hh:mm:ss",
    dt.time: "hh:mm:ss",
    dt.timedelta: "[h]:mm:ss",
}


def as_csv(path, rows, delimiter=","):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(map(shown, row) for row in rows)


def filled(rows):
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if cell is not None:
                yield (
                    i,
                    j,
                    int(cell) if type(cell) is Code else cell,
                    DISPLAY.get(type(cell), "General"),
                )


def as_xlsx(path, rows):
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        for i, j, cell, display in filled(rows):
            page.write(i, j, cell, book.add_format({"num_format": display}))


def as_xls(path, rows):
    page = (book := xlwt.Workbook(style_compression=2)).add_sheet("a")
    for i, j, cell, display in filled(rows):
        value = seconds(cell) / 86_400 if isinstance(cell, dt.timedelta) else cell
        page.write(i, j, value, xlwt.easyxf(num_format_str=display))
    book.save(path)


def ods_cell(cell):
    if cell is None:
        return table.TableCell()
    if isinstance(cell, range):
        return table.TableCell(numbercolumnsrepeated=len(cell))
    if isinstance(cell, bool):
        kind = {"valuetype": "boolean", "booleanvalue": str(cell).lower()}
    elif isinstance(cell, Code | int | float):
        kind = {"valuetype": "float", "value": int(cell) if type(cell) is Code else cell}
    elif isinstance(cell, dt.date):
        kind = {"valuetype": "date", "datevalue": cell.isoformat()}
    elif isinstance(cell, dt.time | dt.timedelta):
        kind = {"valuetype": "time", "timevalue": "PT{}H{}M{}S".format(*shown(cell).split(":"))}
    else:
        kind = {"valuetype": "string"}
    (element := table.TableCell(**kind)).addElement(text.P(text=shown(cell)))
    return element


def as_ods(path, rows):
    """A number in place of a row stands for so many empty ones, and so does a range of cells."""
    book, page = opendocument.OpenDocumentSpreadsheet(), table.Table(name="a")
    for cells in rows:
        is_gap = isinstance(cells, int)
        page.addElement(row := table.TableRow(**{"numberrowsrepeated": cells} if is_gap else {}))
        for cell in [None] if is_gap else cells:
            row.addElement(ods_cell(cell))
    book.spreadsheet.addElement(page)
    with path.open("wb") as file:
        book.write(file)


def as_parquet(path, rows):
    pq.write_table(pa.table({name: cells for name, *cells in zip(*rows, strict=True)}), path)


def statistical(write, epoch, day, second, displays):
    """`day` and `second` are the counts for one of each. These formats have no true and false."""

    def stored(cell):
        if isinstance(cell, dt.datetime):
            return (cell - epoch).total_seconds() * second
        if isinstance(cell, dt.date):
            return (cell - epoch.date()).days * day
        if isinstance(cell, dt.timedelta) and "wait" not in displays:
            return shown(cell)
        if isinstance(cell, dt.time | dt.timedelta):
            return seconds(cell) * second
        return str(cell) if isinstance(cell, bool | str) else cell

    def save(path, rows):
        frame = pd.DataFrame([list(map(stored, row)) for row in rows[1:]], columns=rows[0])
        texts = frame.select_dtypes(exclude="number")
        frame[texts.columns] = texts.fillna("")
        write(frame, path, variable_format=displays)

    return save


Y1960, NAMES = dt.datetime(1960, 1, 1), ["day", "moment", "clock", "wait"]
STATA = dict(zip(NAMES, ["%tdDD/NN/CCYY", "%tc", "%tcHH:MM"], strict=False))
SPSS = dict(zip(NAMES, ["DATE11", "DATETIME20", "TIME8", "TIME9"], strict=True))
SAS = dict(zip(NAMES, ["DATE9", "DATETIME20", "TIME8", "TIME9"], strict=True))
FORMATS = {
    "tsv": lambda path, rows: as_csv(path, rows, "\t"),
    "xlsx": as_xlsx,
    "xls": as_xls,
    "ods": as_ods,
    "parquet": as_parquet,
    "dta": statistical(pyreadstat.write_dta, Y1960, 1, 1000, STATA),
    "sav": statistical(pyreadstat.write_sav, dt.datetime(1582, 10, 14), 86_400, 1, SPSS),
    "xpt": statistical(pyreadstat.write_xport, Y1960, 1, 1, SAS),
}


@pytest.fixture
def fill(tmp_path, capsys):
    def run(write, rows, *options):
        write(path := tmp_path / "table", rows)
        code = main(["fill", str(path), "--target", "y", "--folds", "2", *options])
        out, said = capsys.readouterr()
        if code:
            return None, said
        options = {"dtype": str, "keep_default_na": False, "sep": "\t" if "\t" in out else ","}
        return pd.read_csv(io.StringIO(out), **options), said

    return run


@pytest.mark.parametrize("seed", range(8))
def test_every_format_gives_the_model_the_same_values_and_keeps_its_cells(tmp_path, seed):
    columns, problems = random_table(seed), {}
    for form, write in ({"csv": as_csv} | FORMATS).items():
        write(path := tmp_path / "table", rows_of(columns))
        problem = problems[form] = read_problem(Source(path), Roles("y"))
        pd.testing.assert_frame_equal(problem.X, problems["csv"].X, check_exact=True, obj=form)
        pd.testing.assert_series_equal(problem.y, problems["csv"].y, check_exact=True, obj=form)
        write_table(out := tmp_path / "out.csv", problem.table.sheet, {})
        written = pd.read_csv(out, dtype=str, keep_default_na=False).to_dict("list")
        assert written == {name: list(map(shown, cells)) for name, cells in columns.items()}, form


@pytest.mark.parametrize(("seed", "form"), [(0, "xlsx"), (0, "dta"), (1, "parquet")])
def test_another_format_gives_the_same_answers(fill, seed, form):
    columns = random_table(seed)
    expected = fill(as_csv, rows_of(columns))[0]
    assert (expected["prediction"] != "").sum() == columns["y"].count(None) > 0
    found, said = fill(FORMATS[form], rows_of(columns))
    assert found is not None, said
    pd.testing.assert_frame_equal(found[expected.columns], expected)


def plain_rows(n=60):
    rng = np.random.default_rng(0)
    return [["x", "w", "y"]] + [
        [round(rng.normal(), 3), round(rng.normal(), 3), round(rng.normal(), 3) if i % 5 else None]
        for i in range(n)
    ]


def test_true_and_false_in_a_workbook_keep_the_ends_of_numbers(fill):
    rows = plain_rows(200)
    rows[1:] = [[x, w, None if y is None else x + y > 0] for x, w, y in rows[1:]]
    found = fill(as_xlsx, rows)[0].query("y == '' and set != ''")
    ends = {"False": ("0.0", "0.0"), "False|True": ("0.0", "1.0"), "True": ("1.0", "1.0")}
    assert found["set"].map(ends).tolist() == list(zip(found["lower"], found["upper"], strict=True))
    assert found["set"].nunique() == 3
    assert "set" not in fill(as_xlsx, rows, "--limits", "0", "1")[0]


def test_all_the_problems_of_a_file_are_named_in_one_run(fill):
    rows = plain_rows()
    rows[3][0], rows[9][0], rows[5][1], rows[7][2] = "A", "B", "QX 1", "soon"
    found, said = fill(as_csv, rows)
    assert found is None and said.count("uicp: error:") == 3
    assert all(repr(word) in said for word in ("A", "B", "QX 1", "soon"))
    said = fill(as_csv, rows, "--ignore", "u,v", "--groups", "g")[1]
    assert all(f"no column {name!r}" in said for name in "uvg")
    rows[20].pop(), rows[30].pop()
    assert re.search("line 21: 2 value.*31", fill(as_csv, rows)[1])


@pytest.mark.parametrize("write", [as_csv, as_xlsx])
@pytest.mark.parametrize(
    ("place", "row"),
    [
        (1, [None, None, "EUR"]),
        (1, ["years", None, "EUR"]),
        (61, [None, "checked by", "the office"]),
    ],
)
def test_units_and_notes_are_left_out(tmp_path, capsys, write, place, row):
    def values(rows):
        write(path := tmp_path / "table", rows)
        problem = read_problem(Source(path), Roles("y"))
        return problem.X.assign(y=problem.y)

    rows = plain_rows()
    pd.testing.assert_frame_equal(values([*rows[:place], row, *rows[place:]]), values(rows))
    assert f"on line {place + 1}." in capsys.readouterr().err


def test_a_column_that_is_lost_with_the_label_is_named(fill):
    rows = plain_rows(300)
    rows[2:] = [[x, y and w, y] for x, w, y in rows[2:]]
    assert re.search("left before 'w'", fill(as_csv, rows)[1])


def test_a_code_is_named_when_no_label_is_blank(fill):
    rows = [[x, w, y or -200] for x, w, y in plain_rows()]
    assert "--missing=-200" in fill(as_csv, rows)[1]


def test_a_very_long_cell_is_read(tmp_path):
    limit, rows = csv.field_size_limit(), [["note", "y"], ["a" * 140_000, 1], ["b", 2]]
    as_csv(path := tmp_path / "a.csv", rows)
    assert read_table(path, ["y"]).cells.iat[0, 0] == rows[1][0]
    assert csv.field_size_limit() == limit


def test_an_error_in_a_cell_that_does_not_say_where_it_is(tmp_path):
    with xlsxwriter.Workbook(memory := io.BytesIO()) as book:
        (page := book.add_worksheet()).write_column(0, 0, ["x", 1, 2, 3])
        page.write_column(0, 1, ["y", 4, 5, 6])
        page.write_formula(2, 1, "=1/0", None, "#DIV/0!")
    with zipfile.ZipFile(memory) as old, zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'(<c|<row) r="\w+"', rb"\1", old.read(name)))
    with pytest.raises(ValueError, match="line 3, column 'y': '#DIV/0!'"):
        read_problem(Source(path), Roles("y"))


def test_formulas_of_an_xls_file_that_were_never_calculated(fill):
    rows = plain_rows()
    rows[4][2] = xlwt.Formula("A5*2")
    assert "cell C5 of 'a': a formula with no stored result" in fill(as_xls, rows)[1]


MEASURING = r"""
import os, pathlib, re, sys, time
from uicp.cli._problem import Roles, Source, read_problem
def peak():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1])
for line in sys.stdin:
    if not os.fork():
        memory, start = peak(), time.process_time()
        read_problem(Source(pathlib.Path(line.strip())), Roles("y"))
        print(peak() - memory, time.process_time() - start, flush=True)
        os._exit(0)
    if os.wait()[1]:
        print("failed", flush=True)
"""


@pytest.fixture(scope="module")
def cost_of_reading():
    """Bytes and seconds of processor time. One process imports uicp, and forks for each file."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", MEASURING], text=True, **pipes) as process:

        def cost(path):
            print(path, file=process.stdin, flush=True)
            return map(float, process.stdout.readline().split())

        yield cost


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="The peak is read from /proc.")


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("form", ["xlsx", "ods"])
def test_a_stray_cell_far_below_costs_little(tmp_path, cost_of_reading, form):
    rows = [[f"{x}{k}" if x == "x" else x for k in range(38)] + [w, y] for x, w, y in plain_rows()]
    note = ["Source: the office"]
    if form == "ods":
        as_ods(path := tmp_path / "a.ods", [*rows, 999_938, note])
    else:
        as_xlsx(path := tmp_path / "a.xlsx", [*rows, *[[]] * 999_938, note])
    memory, time = cost_of_reading(path)
    assert memory < 100e6 and time < 5
    assert read_table(path, ["y"]).cells.index[-2:].tolist() == [61, 1_000_000]


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("form", ["xlsx", "ods"])
def test_columns_far_to_the_right_cost_little_and_keep_their_cells(
    tmp_path, cost_of_reading, form, capsys
):
    write, gap = (as_ods, [range(16_000)]) if form == "ods" else (as_xlsx, [None] * 16_000)
    rows = rows_of(random_table(1, n=500))
    write(near := tmp_path / f"near.{form}", rows)
    write(far := tmp_path / f"far.{form}", [[row[0], *gap, *row[1:]] for row in rows])
    memory, time = cost_of_reading(far)
    assert memory < 100e6 and time < 5
    found, expected = read_table(far, ["y"]), read_table(near, ["y"])
    assert found.header == expected.header and found.cells.equals(expected.cells)
    assert "skipped 16,000 empty column(s)" in capsys.readouterr().err


def test_a_merged_cell_moves_with_its_column(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        page = book.add_worksheet()
        page.write_column(0, 0, ["y", 1, 2, 3])
        page.write_column(0, 300, ["ward", None, None, "b"])
        page.merge_range(1, 300, 2, 305, "a")
        page.merge_range(1, 200, 2, 201, None)
        page.write_column(0, 400, ["x", 4, 5, 6])
    cells = read_table(path, ["y"]).cells.to_numpy().tolist()
    assert cells == [[1, "a", 4], [2, "a", 5], [3, "b", 6]]


@on_linux
@pytest.mark.slow
def test_thousands_of_separators_at_the_end_of_each_line_cost_little(tmp_path, cost_of_reading):
    as_csv(path := tmp_path / "a.csv", [[*row, *[None] * 16_000] for row in plain_rows()])
    assert list(cost_of_reading(path))[1] < 5
    assert read_table(path, ["y"]).header == plain_rows()[0]


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize(("columns", "digits"), [(3, 2), (20, 2), (20, 5), (20, 6)])
def test_a_csv_file_is_read_within_fifteen_times_its_size(
    tmp_path, cost_of_reading, columns, digits
):
    shape = 12_000_000 // (digits + 1) // columns, columns
    numbers = np.random.default_rng(0).integers(10 ** (digits - 1), 10**digits, shape)
    frame = pd.DataFrame(numbers).add_prefix("x").rename(columns={"x0": "y"})
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    memory, time = cost_of_reading(path)
    assert memory / path.stat().st_size < 15 and time < 60
