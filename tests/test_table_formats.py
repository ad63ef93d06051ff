"""Workbooks, and the files of Stata, SPSS and SAS."""

import datetime
import gzip
import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from odf import office, opendocument, style, table, teletype, text

from uicp.cli._files.reading import read_table
from uicp.cli._files.writing import write_table
from uicp.cli._problem import Roles, Source, read_problem

DAY = datetime.date(1970, 2, 1)
TABLE = pd.DataFrame(
    {"age": [30, 41.5, 52], "seen": [DAY] * 3, "ward": ["Süd", "", "Nord"], "y": [1.5, np.nan, 3]}
)
ROWS = [list(TABLE), *([None if pd.isna(c) or c == "" else c for c in r] for r in TABLE.to_numpy())]
ERROR = object()


def xlsx(path, rows, merges=()):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
        page = book.add_worksheet()
        for top, left, bottom, right in merges:
            page.merge_range(top, left, bottom, right, "")
        for (i, j), cell in np.ndenumerate(np.array(rows, dtype=object)):
            page.write_formula(i, j, "=1/0", None, "#DIV/0!") if cell is ERROR else page.write(
                i, j, cell
            )


def xls(path, rows, merges=()):
    book = xlwt.Workbook()
    page = book.add_sheet("data", cell_overwrite_ok=True)
    for top, left, bottom, right in merges:
        page.merge(top, bottom, left, right)
    for (i, j), cell in np.ndenumerate(np.array(rows, dtype=object)):
        if cell is ERROR:
            page.row(i).set_cell_error(j, "#DIV/0!")
        elif cell is not None:
            page.write(
                i, j, cell, xlwt.easyxf(num_format_str="yyyy-mm-dd" if cell == DAY else "General")
            )
    book.save(path)


def ods(path, rows, merges=()):
    book, page = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    spans = {(t, left): (b - t + 1, right - left + 1) for t, left, b, right in merges}
    for i, cells in enumerate(rows):
        page.addElement(row := table.TableRow())
        for j, value in enumerate(cells):
            kind = {"valuetype": "float", "value": value}
            if value is None:
                kind = {}
            elif value is ERROR or isinstance(value, str):
                kind = {"valuetype": "string"}
            elif value == DAY:
                kind = {"valuetype": "date", "datevalue": str(value)}
            down, across = spans.get((i, j), (1, 1))
            row.addElement(
                cell := table.TableCell(numberrowsspanned=down, numbercolumnsspanned=across, **kind)
            )
            if value is ERROR:  # as LibreOffice writes one
                calc = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"
                cell.setAttrNS(calc, "value-type", "error")
            if value is not None:
                cell.addElement(text.P(text="#DIV/0!" if value is ERROR else str(value)))
        row.addElement(table.TableCell(numbercolumnsrepeated=16_000))
    page.addElement(row := table.TableRow(numberrowsrepeated=1_000_000))
    row.addElement(table.TableCell(numbercolumnsrepeated=16_000))
    book.spreadsheet.addElement(page)
    book.save(str(path))


WORKBOOKS = [xlsx, xls, ods]
WRITERS = {
    **{write.__name__: lambda path, write=write: write(path, ROWS) for write in WORKBOOKS},
    "dta": lambda path: pyreadstat.write_dta(TABLE, path),
    "old dta": lambda path: TABLE.astype({"seen": "M8[s]"}).to_stata(
        path, write_index=False, convert_dates={"seen": "td"}, version=114
    ),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "zsav": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "old xpt": lambda path: pyreadstat.write_xport(TABLE, path, file_format_version=5),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.bin"  # the first bytes give the format


def read(path, missing=(), **roles):
    return read_problem(Source(path, missing=missing), Roles("y", **roles))


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_table(path, form):
    WRITERS[form](path)
    problem = read(path)
    expected = TABLE.drop(columns="y").assign(seen=31.0, ward=["Süd", np.nan, "Nord"])
    pd.testing.assert_frame_equal(problem.X, expected)
    np.testing.assert_array_equal(problem.y, TABLE["y"])


@pytest.mark.parametrize("form", WRITERS)
def test_a_damaged_file_is_never_blamed_on_its_encoding(path, form):
    WRITERS[form](path)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(ValueError, match=r"is not a readable (xls|Stata|SPSS|SAS)"):
        read(path)


@pytest.mark.parametrize("write", WORKBOOKS)
def test_merged_cells_repeat_their_value_unless_they_are_a_title(path, write):
    rows = [["Wards", None], ["ward", "y"], ["A", 1], [None, 2], ["B", 3], ["Note: made up", None]]
    write(path, rows, merges=[(0, 0, 0, 1), (2, 0, 3, 0), (5, 0, 5, 1)])
    assert read(path).X["ward"].tolist() == ["A", "A", "B"]


@pytest.mark.parametrize("write", WORKBOOKS)
def test_an_error_in_a_cell_is_not_a_missing_value(path, write):
    write(path, [["x", "y"], [5, 1], [6, 2], [7, ERROR]])
    with pytest.raises(ValueError, match="line 4, column 'y': '#DIV/0!'"):
        read(path)
    assert read(path, missing=["#DIV/0!"]).lost.tolist() == [False, False, True]


def test_an_error_of_a_newer_excel_is_named_too(path):
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        for i, row in enumerate([["x", "y"], [5, 1], [6, 2], [7]]):
            page.write_row(i, 0, row)
        page.write_formula(3, 1, "=A1:A2", None, "#NUM!")
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(b"#NUM!", b"#SPILL!"))
    with pytest.raises(ValueError, match="line 4, column 'y': '#SPILL!'"):
        read(path)


def test_empty_cells_with_a_format_cost_nothing_and_a_stray_value_is_named(path):
    for stray in (None, "oops"):
        with xlsxwriter.Workbook(path) as book:
            page, colour = book.add_worksheet(), book.add_format({"bg_color": "red"})
            page.write_row(0, 0, ["x", "y"])
            page.write_row(1, 0, [5, 1])
            page.write(2**20 - 1, 2**14 - 1, stray, colour)
        if stray is None:
            assert read_table(path, ["y"]).cells.to_numpy().tolist() == [[5, 1]]
    with pytest.raises(ValueError, match="row 1,048,576 and column 16,384"):
        read(path)


CODED = pd.DataFrame(
    {"health": [1, 2, 9, 1], "pain": [1, 5, 10, 5], "smokes": [2, 1, 1, 2], "y": [1, 2, 1, 2]}
)
LABELS = {
    "health": {1: "1 Poor", 2: "2 Fair", 9: "Refused"},
    "pain": {1: "None at all", 10: "Worst"},
    "smokes": {1: "Yes", 2: "No"},
    "y": {1: "Alive", 2: "Dead"},
}


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(path, write, capsys):
    write(CODED, path, variable_value_labels=LABELS)
    problem = read(path, missing=["refused"])
    assert problem.X["health"].fillna("").tolist() == ["1 Poor", "2 Fair", "", "1 Poor"]
    assert problem.X["pain"].tolist() == [1, 5, 10, 5] and "10 (Worst)" in capsys.readouterr().err
    assert problem.X["smokes"].tolist() == [0, 1, 1, 0]
    assert problem.y.tolist() == ["Alive", "Dead"] * 2
    assert read(path, target_type="number").y.tolist() == [1, 2, 1, 2]
    write_table(None, problem.table.sheet, {})
    assert capsys.readouterr().out.splitlines()[1] == "1 Poor,1,No,Alive"


def test_bare_codes_in_a_new_file_get_the_labels_of_training(path):
    pyreadstat.write_sav(CODED, path, variable_value_labels=LABELS)
    recipe, new = read(path, features=["health,smokes"]).features, path.with_name("new.csv")
    new.write_text("health,smokes\n1,2\n2 Fair,yes\n2,1")
    found = recipe.follow(Source(new).open(["health"]), "")
    assert found.to_numpy().tolist() == [["1 Poor", 0], ["2 Fair", 1], ["2 Fair", 1]]
    new.write_text("health,smokes\n1,0")
    with pytest.raises(ValueError, match="none of the codes"):
        recipe.follow(Source(new).open(["health"]), "")


def test_a_merged_text_is_not_spread_over_numbers(path):
    header = [["Baseline", None, None, "y"], ["ward", "age", "dose", None]]
    rows = [*header, ["A", 30, 5, 1], ["B", 40, 6, 2], ["lost", None, None, 3]]
    xlsx(path, rows, merges=[(0, 0, 0, 2), (0, 3, 1, 3), (4, 0, 4, 2)])
    X = read(path).X
    assert list(X) == ["age", "dose", "ward"] and X["age"].isna().tolist() == [False, False, True]


def test_declared_missing_codes_are_missing_and_still_written(path, capsys):
    spss = pd.DataFrame({"x": [5, -1, 7, 8], "y": [1.5, 98, 99, 2.5]})
    pyreadstat.write_sav(spss, path, missing_ranges={"x": [-1], "y": [{"lo": 97, "hi": 99}]})
    problem = read(path)
    assert problem.lost.tolist() == [False, True, True, False] and np.isnan(problem.X["x"][1])
    write_table(None, problem.table.sheet, {})
    out, err = capsys.readouterr()
    assert out.splitlines()[2] == "-1,98" and "declares 98, 99 as missing" in err
    stata = spss.assign(y=[1.5, "a", np.nan, 2.5])
    pyreadstat.write_dta(stata, path, missing_user_values={"y": ["a"]})
    assert read(path).lost.tolist() == [False, True, True, False]


def test_statas_short_floats_are_read_as_they_are_shown(path):
    pd.DataFrame({"x": np.float32([11.6, 0.1]), "y": [1, 2]}).to_stata(path, write_index=False)
    assert read(path).X["x"].tolist() == [11.6, 0.1]


def test_a_sas_table_with_its_catalog():
    # Python has no writer for these. The ReadStat C library wrote them, from the rows below.
    problem = read(Path(__file__).with_name("sas") / "wards.sas7bdat")
    expected = TABLE.drop(columns="y").assign(seen=31.0, ward=["South", np.nan, "North"])
    pd.testing.assert_frame_equal(problem.X, expected)
    np.testing.assert_array_equal(problem.y, TABLE["y"])  # the gap is the special code .A


def archive(name):
    with zipfile.ZipFile(memory := io.BytesIO(), "w") as file:
        file.writestr(name, "x,y\n1,2")
    return memory.getvalue()


FOREIGN = {
    "gzip": gzip.compress(b"x,y"),
    "zip": archive("table.csv"),
    "xlsb": archive("xl/workbook.bin"),
    "Word": archive("word/document.xml"),
    "R": b"RDX3\nX\n\0\0\0\3\xff",
    "PDF": b"%PDF-1.7\xff",
    "SQLite": b"SQLite format 3\0\xff",
    "HTML": b"<html><table><tr><td>y",
    "JSON": b"[[1, 2], [3, 4]]",
    "pickle": pickle.dumps(TABLE),
    "PNG": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "SAS catalog": (Path(__file__).with_name("sas") / "formats.sas7bcat").read_bytes(),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_file_of_another_kind_gets_the_list_of_formats(path, kind):
    path.write_bytes(FOREIGN[kind])
    with pytest.raises(ValueError, match=r"CSV.*xlsx.*Parquet.*Stata"):
        read(path)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        (b"\0" * 12 + b"\xc2\xea\x81\x60", "not a readable SAS file"),
    ],
    ids=["encrypted", "SAS"],
)
def test_a_file_that_only_starts_like_a_table_is_refused(path, content, named):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=named):
        read(path)


def test_a_table_may_start_like_markup_or_be_padded_with_nulls(path):
    path.write_bytes(b"<18,y\na\0\0,1\nb\0\0,2")
    assert read_table(path, ["y"]).cells[0].tolist() == ["a", "b"]


def test_only_the_sheet_that_is_read_must_be_calculated(path, capsys):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("sums").write_formula(0, 0, "=1+1")
        for title in ("old", "data"):
            page = book.add_worksheet(title)
            page.write_column(0, 0, ["y", title, "a\r\nb", "Order_x0020_ID"])
        book.get_worksheet_by_name("old").hide()
    assert read_table(path, ["y"]).cells[0].tolist() == ["data", "a\r\nb", "Order_x0020_ID"]
    assert "the sheet 'data'" in capsys.readouterr().err


def test_a_number_that_cannot_be_the_date_that_its_format_says_is_not_lost(path):
    with xlsxwriter.Workbook(path) as book:
        (page := book.add_worksheet()).write(0, 0, "y")
        page.write(1, 0, 20240105, book.add_format({"num_format": "yyyy-mm-dd"}))
    with pytest.raises(ValueError, match=r"A2.*20240105"):
        read(path)


def test_the_text_of_an_ods_cell_and_a_hidden_sheet(path):
    book = opendocument.OpenDocumentSpreadsheet()
    book.automaticstyles.addElement(hidden := style.Style(name="hidden", family="table"))
    hidden.addElement(style.TableProperties(display="false"))
    for options in ({"name": "old", "stylename": hidden}, {"name": "data"}):
        book.spreadsheet.addElement(page := table.Table(**options))
        for lines in (["y"], ["a   b\tc", "d & e"]):
            page.addElement(row := table.TableRow())
            row.addElement(cell := table.TableCell(valuetype="string"))
            cell.addElement(note := office.Annotation())
            note.addElement(text.P(text="A comment"))
            for line in lines:
                cell.addElement(paragraph := text.P())
                teletype.addTextToElement(paragraph, line)
    book.save(str(path))
    sheet = read_table(path, ["y"])
    assert sheet.header == ["y"] and sheet.cells[0].tolist() == ["a   b\tc\nd & e"]


def test_a_transport_file_of_two_data_sets_is_refused(path):
    parts = []
    for name in ("VISITS", "PEOPLE"):
        rows = pd.DataFrame({"x": ["é", "b"], "y": [1.5, 2]})
        pyreadstat.write_xport(rows, path, table_name=name, file_format_version=5)
        parts.append(path.read_bytes())
    assert read_table(path, ["y"], encoding="latin-1").cells[0].tolist() == ["Ã©", "b"]
    path.write_bytes(parts[0] + parts[1][240:])
    with pytest.raises(ValueError, match="holds the data sets 'VISITS', 'PEOPLE'"):
        read(path)


@pytest.mark.parametrize("calculated", [False, True])
def test_formulas_that_all_store_zero_were_never_calculated(path, capsys, calculated):
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["x", "y"])
        for k in range(4):
            page.write(k + 1, 0, k * k)
            page.write_formula(k + 1, 1, f"={k}*2", None, 2 * k * calculated)
        page.set_row(2, options={"hidden": True})
    if calculated:
        assert read(path).y.tolist() == [0, 2, 4, 6]
        assert "1 hidden row(s)" in capsys.readouterr().err
    else:
        with pytest.raises(ValueError, match=r"cell B2 .* a formula with no stored result"):
            read(path)


def test_a_short_float_of_parquet_is_written_as_it_is_shown(path):
    pd.DataFrame({"x": np.float32([11.6, np.nan]), "y": [1, 2]}).to_parquet(path)
    write_table(out := path.with_name("out.csv"), read_table(path, ["y"]), {})
    assert out.read_text().split() == ["x,y", "11.6,1", ",2"]
