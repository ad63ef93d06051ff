"""Dates, times and durations mean the same in every format, and are written back as they were."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt
from odf import opendocument, table

from uicp._legacy.command import read_model
from uicp.cli._files.reading import read_table
from uicp.cli._files.writing import write_table
from uicp.cli._problem import Roles, Source, read_problem
from uicp.cli._saved import Recipe

HOURS, CLOCKS = [47, 2.5, 0, 100.25], ["47:00:00", "02:30:00", "00:00:00", "100:15:00"]
Y = [1.5, 2.5, 3.5, 4.5]


def statistical(write, values, display, **options):
    rows = pd.DataFrame({"t": np.array(values, dtype=float), "y": Y})
    return lambda path: write(rows, path, variable_format={"t": display}, **options)


def xlsx(path):
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["t", "y"])
        page.write_column(1, 0, np.divide(HOURS, 24), book.add_format({"num_format": "[h]:mm:ss"}))
        page.write_column(1, 1, Y)


def xls(path):
    page = (book := xlwt.Workbook()).add_sheet("a")
    for i, (t, y) in enumerate([("t", "y"), *zip(np.divide(HOURS, 24), Y, strict=True)]):
        page.write(i, 0, t, xlwt.easyxf(num_format_str="[h]:mm:ss"))
        page.write(i, 1, y)
    book.save(path)


def ods(path):
    book, page = opendocument.OpenDocumentSpreadsheet(), table.Table(name="a")
    rows = [[table.TableCell(valuetype="string", stringvalue=name) for name in "ty"]]
    for clock, y in zip(CLOCKS, Y, strict=True):
        span = "PT{}H{}M{}S".format(*clock.split(":"))
        rows.append(
            [
                table.TableCell(valuetype="time", timevalue=span),
                table.TableCell(valuetype="float", value=y),
            ]
        )
    for cells in rows:
        page.addElement(row := table.TableRow())
        for cell in cells:
            row.addElement(cell)
    book.spreadsheet.addElement(page)
    with path.open("wb") as file:
        book.write(file)


DURATIONS = {
    "csv": lambda path: pd.DataFrame({"t": CLOCKS, "y": Y}).to_csv(path, index=False),
    "parquet": lambda path: pd.DataFrame({"t": pd.to_timedelta(HOURS, "h"), "y": Y}).to_parquet(
        path
    ),
    "sav": statistical(pyreadstat.write_sav, np.multiply(HOURS, 3600), "TIME8"),
    "xpt": statistical(pyreadstat.write_xport, np.multiply(HOURS, 3600), "TIME8."),
    "xlsx": xlsx,
    "xls": xls,
    "ods": ods,
}


def read(path):
    """The column t for the model, and as it is written back."""
    problem = read_problem(Source(path), Roles("y", features=["t"]))
    write_table(out := path.with_name("out.csv"), problem.table.sheet, {})
    return problem.X["t"].tolist(), pd.read_csv(out)["t"].tolist()


@pytest.mark.parametrize("form", DURATIONS)
def test_a_duration_is_a_number_of_hours(tmp_path, form):
    DURATIONS[form](path := tmp_path / f"t.{form}")
    assert read(path) == (HOURS, CLOCKS)


def test_a_bad_time_is_named(tmp_path):
    (path := tmp_path / "t.csv").write_text("t,y\n02:30,1\n9:15 PM,2\n14:75,3\n")
    with pytest.raises(ValueError, match="line 4, column 't': '14:75' is not a time"):
        read(path)


FIRSTS = [dt.date(1959, 7, 1), dt.date(1960, 1, 1), dt.date(2021, 1, 1), dt.date(2021, 7, 1)]
DAYS = np.array([(day - dt.date(1960, 1, 1)).days for day in FIRSTS])
SECONDS = 86_400 * np.array([(day - dt.date(1582, 10, 14)).days for day in FIRSTS])


@pytest.mark.parametrize(
    ("write", "values", "display"),
    [
        (pyreadstat.write_dta, DAYS, "%tdDD/NN/CCYY"),
        (pyreadstat.write_dta, [-6, 0, 732, 738], "%tm"),
        (pyreadstat.write_dta, [-2, 0, 244, 246], "%tq"),
        (pyreadstat.write_dta, [-1, 0, 122, 123], "%th"),
        (pyreadstat.write_sav, SECONDS, "MOYR8"),
        (pyreadstat.write_xport, DAYS, "MONYY7."),
    ],
)
def test_a_date_is_a_date_whatever_its_display_format(tmp_path, write, values, display):
    statistical(write, values, display)(path := tmp_path / "t")
    assert read(path) == ((DAYS - 3653).tolist(), list(map(str, FIRSTS)))


def test_a_date_that_is_declared_missing_is_missing(tmp_path, capsys):
    never = 265_611_830_400.0
    write = statistical(
        pyreadstat.write_sav, [*SECONDS[:3], never], "DATE11", missing_ranges={"t": [never]}
    )
    write(path := tmp_path / "t.sav")
    days, written = read(path)
    assert np.isnan(days).tolist() == [False, False, False, True]
    assert f"declares {written[3]} as missing" in capsys.readouterr().err


def test_the_calendars_agree_with_pyreadstat_where_it_converts(tmp_path):
    moments = pd.DataFrame(
        {
            "a": [dt.datetime(1959, 3, 4, 5, 6, 7)],
            "b": [dt.date(2021, 10, 12)],
            "c": [dt.time(2, 30)],
        }
    )
    for name in ("dta", "sav", "xport"):
        getattr(pyreadstat, f"write_{name}")(moments, path := tmp_path / name)
        assert read_table(path, ["a"]).cells.iloc[0].tolist() == moments.iloc[0].tolist()


def released(kinds):
    """A recipe as a file of format 2 holds it."""
    state = pickle.dumps(
        {"kinds": kinds, "spellings": {}, "labels": {}, "left_out": {}, "profile": None}, 0
    )
    return read_model(b"cuicp.cli._files.recipe\nRecipe\n)\x81" + state[:-1] + b"b.", 2)[0]


def test_a_released_model_gets_the_values_that_it_was_trained_on(tmp_path):
    statistical(pyreadstat.write_dta, [-6, 0, 732, 738], "%tm")(months := tmp_path / "t.dta")
    xls(times := tmp_path / "t.xls")
    counts = released({"t": "number"}).follow(Source(months).open(["t"]), "")
    days = released({"t": "date"}).follow(Source(times).open(["t"]), "")
    assert counts["t"].tolist() == [-6, 0, 732, 738]
    np.testing.assert_allclose(days["t"], np.divide(HOURS, 24) - 25_568, rtol=1e-12)
    with pytest.raises(ValueError, match="has dates, where the training table has numbers"):
        Recipe({"t": "number"}).follow(Source(months).open(["t"]), "")
