"""Files as survey tools, crowd platforms and judges export them."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from uicp.cli import main
from uicp.cli._problem import Roles, Source, read_problem

RNG = np.random.default_rng(0)
N = 40
X = RNG.normal(size=N).round(2)
Y = [None if k % 4 == 1 else ["no", "yes"][k % 3 > 0] for k in range(N)]
TABLE = pd.DataFrame({"id": range(101, 101 + N), "x": X, "y": Y})
LINES = TABLE.to_csv(index=False).splitlines()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "export"


@pytest.fixture
def read(path):
    def read(lines=None, target="y", date_order=None, **roles):
        if lines is not None:
            path.write_text("\n".join(lines), "utf-8")
        return read_problem(Source(path, date_order=date_order), Roles(target, **roles))

    return read


def assert_is_the_table(problem):
    assert problem.X["x"].tolist() == X.tolist()
    assert problem.y.fillna("").tolist() == [label or "" for label in Y]


@pytest.mark.parametrize("second", [",Open-Ended Response,Response", "id,,Response"])
def test_a_second_row_of_the_header_is_no_answer(read, second):
    assert_is_the_table(read([LINES[0], second, *LINES[1:]]))


@pytest.mark.parametrize("target", ["y", "Uses: Tram"])
def test_the_choices_of_a_question_are_named_by_both_rows(read, target):
    choices = ["Bus", "Tram", *"ABCDEFG"]
    rows = [
        f"{line},{','.join(c * (k % (j + 2) > 0) for j, c in enumerate(choices))}"
        for k, line in enumerate(LINES[1:])
    ]
    problem = read(["id,x,y,Uses,,,,,,,,", f",,Response,{','.join(choices)}", *rows], target)
    assert len(problem.y) == N and problem.X["Uses: Bus"].count() == N / 2


def test_a_first_row_without_its_identifier_is_still_data(read):
    rows = [f"{k or ''},{'ab'[k % 2]},{y or ''}" for k, y in enumerate(Y)]
    assert len(read(["id,x,y", *rows]).y) == N


def test_rows_may_leave_off_their_empty_last_cells(read):
    assert_is_the_table(read([line.rstrip(",") for line in LINES]))
    assert_is_the_table(read([f"{LINES[0]},Approve,Reject", *LINES[1:]]))


@pytest.mark.parametrize("fault", ["cut", "some", "broken", "broken twice", "spaces"])
def test_short_rows_that_may_be_damage_are_refused(read, fault):
    full = [f"{k},note {k % 3},{k % 2}" for k in range(N)]
    lines = {
        "cut": [*full, "40,no"],
        "some": ["7,a,", *(line[:-2] if k % 5 == 0 else line for k, line in enumerate(full))],
        "broken": [line.replace("note 1", "note\n1") for line in full],
        "broken twice": [line.replace("note 1", "a\nnote\n1") for line in full],
        "spaces": [line.replace("note 1", "").replace("note ", "") for line in full],
    }[fault]
    lines = [line.replace(",", " ") if fault == "spaces" else line for line in ["id,x,y", *lines]]
    with pytest.raises(ValueError, match="under a header of 3"):
        read(lines)


@pytest.mark.parametrize(
    ("form", "order"),
    [("%m/%d/%y 0:00", None), ("%d-%b-%y", None), ("%d.%m.%y", "dmy"), ("%y/%m/%d", "ymd")],
)
def test_years_of_two_digits_keep_their_order_across_2000(read, form, order):
    days = pd.date_range("1955-01-20", periods=N, freq="651D")
    rows = [f"{day:{form}},{k}" for k, day in enumerate(days)]
    found = read(["seen,y", *rows], date_order=order).X["seen"]
    assert found.tolist() == (days - pd.Timestamp(0)).days.tolist()


@pytest.mark.parametrize(
    ("days", "order", "named"),
    [
        ("25/03/21 05/04/21 17/06/21", "mdy", "25/03/21"),
        ("01/02/2024 03/04/2024", "ymd", "01/02/2024"),
        ("25/03/21 05/04/21 31/04/21", "dmy", "31/04/21"),
        ("25/03/21 05/04/21 31/04/21", None, "--dates"),
        ("21/03/25 21/02/30", "ymd", "21/02/30"),
        ("21-Jan-05 22-Feb-06", "ymd", "21-Jan-05"),
    ],
)
def test_a_date_that_does_not_fit_the_order_is_refused(read, days, order, named):
    with pytest.raises(ValueError, match=named):
        read(["seen,y", *(f"{day},{k}" for k, day in enumerate(days.split()))], date_order=order)


def test_an_odd_first_record_is_data_and_half_an_emoji_is_copied(read, path):
    first = {"user": None, "topic": "law\ud83d", "y": None}
    rest = [{"user": f"u{k}", "topic": "ab"[k % 2], "y": y} for k, y in enumerate(Y)]
    assert len(read(map(json.dumps, [first, *rest])).y) == N + 1
    output = path.with_suffix(".csv")
    assert main(["plan", str(path), "--target", "y", "--budget", "5", "--output", str(output)]) == 0
    assert pd.read_csv(output)["topic"][0] == r"law\ud83d"


def test_a_list_is_not_cut_to_fit_a_worksheet(path, capsys):
    pq.write_table(pa.table({"x": X, "y": Y, "e": [[1 / 3] * 3000] * N}), path)
    options = "--target y --budget 5 --ignore e --output".split()
    assert main(["plan", str(path), *options, str(path.with_suffix(".xlsx"))]) == 2
    assert "too long for a worksheet" in capsys.readouterr().err


@pytest.mark.parametrize("as_lines", [True, False])
def test_json_records_are_read_and_copied_as_they_are(read, path, as_lines):
    records = [
        {"id": 2**62 + k, "x": x, "raw": {"says": ["é\u2028", k]}} | ({"y": y} if y else {})
        for k, (x, y) in enumerate(zip(X.tolist(), Y, strict=True))
    ]
    del records[3]["id"]
    lines = [json.dumps(record, ensure_ascii=False) for record in records]
    assert_is_the_table(read(lines if as_lines else [json.dumps(records, indent=2)]))
    output = path.with_suffix(".csv")
    assert main(["plan", str(path), "--target", "y", "--budget", "5", "--output", str(output)]) == 0
    copied = pd.read_csv(output, dtype=str).iloc[1]
    assert copied["id"] == str(2**62 + 1) and json.loads(copied["raw"]) == records[1]["raw"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"x": 1, "y": 2}\n\n{"x": 1, "y"', "line 3"),
        ('{"results": [{"x": 1, "y": 2}]}', "list of records"),
        ('[{"x": 1, "y": 2}, 3]', "list of records"),
        ('{"x":' + "[" * 100_000, "not a whole JSON record"),
    ],
    ids=["cut", "wrapped", "mixed", "deep"],
)
def test_json_that_is_no_table_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read([text])


@pytest.mark.parametrize(
    "column",
    [
        pa.array([None, *range(2**62, 2**62 + N - 1)]),
        pa.array(range(2**63, 2**63 + N), pa.uint64()),
        pa.array([b"\xff", b"\xfe"] * (N // 2)),
        pa.array([[0.5, k] for k in range(N)]),
        pa.array([{"a": k % 2} for k in range(N)]),
        pa.array(range(10**7, 10**7 + N), pa.date32()),
        pa.array(["a", "b"] * (N // 2), getattr(pa, "string_view", pa.large_string)()),
    ],
    ids=lambda column: str(column.type),
)
def test_any_type_of_parquet_is_read_and_copied(read, path, column):
    try:
        pq.write_table(pa.table({"x": X, "y": Y, "other": column}), path)
    except pa.ArrowNotImplementedError:
        pytest.skip("This pyarrow cannot write that type.")
    assert_is_the_table(read())
    output = path.with_suffix(".parquet")
    assert main(["plan", str(path), "--target", "y", "--budget", "5", "--output", str(output)]) == 0
    assert pq.read_table(output)["other"].equals(pq.read_table(path)["other"])


def save_workbook(path, others, form="General"):
    page = (book := openpyxl.Workbook()).active
    page.append(["x", "y", "other"])
    for row, cells in enumerate(zip(X, Y, others, strict=True), 2):
        page.append(cells)
        page.cell(row, 3).number_format = form
    book.save(path)


@pytest.mark.parametrize(("cell", "form"), [("=A2", "General"), (1e9, "yyyy-mm-dd")])
def test_an_unreadable_cell_matters_only_if_its_column_is_used(read, path, cell, form):
    save_workbook(path, [cell] * N, form)
    assert_is_the_table(read(ignore=["other"]))
    with pytest.raises(ValueError, match=r"cell C2.*--ignore"):
        read()


def test_a_duration_shown_as_a_clock_keeps_its_days(read, path):
    hours = [50 * k for k in range(N) if k != 29] + [1]  # Excel counts a 29 February 1900
    save_workbook(path, [datetime.timedelta(hours=h) for h in hours], "h:mm")
    assert read().X["other"].tolist() == hours
