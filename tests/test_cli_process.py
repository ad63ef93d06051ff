"""The command as a process: its start, signals, a full disk, a closed pipe and little memory."""

import os
import signal
import subprocess
import sys
import time
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from worlds import numbers

from uicp.cli._options import make_parser

resource = pytest.importorskip("resource", reason="These tests need POSIX.")

FILL = "fill table.csv --target y --folds 1 --method naive".split()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    rows = numbers(300)
    rows.X.join(rows.y).to_csv("table.csv", index=False)


def start(arguments, before="", **options):
    code = f"import sys\nfrom uicp.cli import main\n{before}\nsys.exit(main())"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([sys.executable, "-c", code, *arguments], **options)


def finish(process):
    """The exit code and the last line, once it is known that nothing is left behind."""
    lines = process.communicate(timeout=300)[1].splitlines()
    assert all(line.startswith("uicp: ") for line in lines), lines
    assert os.listdir() == ["table.csv"]
    return process.returncode, lines[-1] if lines else ""


def test_help_imports_nothing_heavy_and_has_examples():
    after = "import atexit; atexit.register(lambda: print('numpy' in sys.modules))"
    assert start(["--help"], after).communicate()[0].endswith("False\n")
    [commands] = make_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        [example] = [
            line for line in parser.format_help().split("\n") if line.startswith("  uicp ")
        ]
        assert make_parser().parse_args(example.split()[1:]).command == name


@pytest.mark.parametrize("module", ["numpy", "sklearn"])
def test_ctrl_c_during_the_imports(module):
    hook = f"lambda e, args: e == 'import' and args[0] == {module!r} and signal.raise_signal(2)"
    assert finish(start(FILL, f"import signal; sys.addaudithook({hook})")) == (130, "")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_while_writing(number):
    slow = "import os, signal, time; signal.signal(1, signal.SIG_DFL); "
    slow += "os.fsync = lambda _: time.sleep(300)"
    process = start([*FILL, "--output", "out.xlsx"], slow)
    while len(os.listdir()) == 1 and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(number)
    assert finish(process)[0] == 128 + number


def test_a_signal_that_leaves_an_archive_half_written():
    half = (
        "import io, signal, zipfile, uicp.cli as cli\n"
        "def write(argv):\n"
        "    archive = zipfile.ZipFile(io.BytesIO(), 'w')\n"
        "    sheet = archive.open('sheet', 'w')\n"
        "    sheet.close = lambda: None\n"
        "    signal.raise_signal(15)\n"
        "cli._run = write"
    )
    assert finish(start([], half)) == (143, "")


def test_a_signal_inside_a_callback_from_c():
    callback = (
        "import ctypes, signal, time, uicp.cli as cli\n"
        "swallowed = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(15))\n"
        "cli._run = lambda argv: [swallowed(), *(time.sleep(0.01) for _ in range(3000))]"
    )
    assert finish(start([], callback)) == (143, "")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["out.xlsx", "out.parquet"])
def test_a_full_disk(name):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    code, line = finish(
        start([*FILL, "--output", name], f"sys.dont_write_bytecode = True; {limit}")
    )
    assert code == 2 and line.startswith(f"uicp: error: {name}: ")


@pytest.mark.slow
def test_a_closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    assert finish(start(FILL, stdout=writing))[0] == 141


def long_parquet():
    note = pa.DictionaryArray.from_arrays([0] * 20_000, ["a" * 33_000])
    pq.write_table(pa.table({"note": note, "y": [1] * 20_000}), "big", store_schema=False)


def long_xlsx():
    with xlsxwriter.Workbook("big") as book:
        book.add_worksheet().write_column(0, 0, ["a" * 32_000] * 40_000)


def far_xlsx():
    with xlsxwriter.Workbook("big") as book:
        page = book.add_worksheet()
        page.write(0, 0, "y")
        page.write(2**20 - 1, 2**14 - 1, 1)


def repeated_ods():
    names = "urn:oasis:names:tc:opendocument:xmlns"
    content = (
        f'<d xmlns:t="{names}:table:1.0" xmlns:o="{names}:office:1.0"><t:table t:name="a">'
        '<t:table-row t:number-rows-repeated="1000000"><t:table-cell o:value-type="float" '
        'o:value="1" t:number-columns-repeated="16000"/></t:table-row></t:table></d>'
    )
    with zipfile.ZipFile("big", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("content.xml", content)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap.")
@pytest.mark.parametrize("write", [long_parquet, long_xlsx, far_xlsx, repeated_ods])
def test_a_small_file_that_opens_to_a_huge_one_is_refused_within_a_cap(write):
    write()
    caps = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2); "
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30))"
    )
    process = start(["fill", "big", "--target", "y"], caps)
    said = process.communicate(timeout=300)[1]
    assert process.returncode == 2 and said.count("\n") == 1 and "the limit of" in said


@pytest.mark.slow
@pytest.mark.parametrize("stream", [1, 2])
def test_a_closed_stream_sends_no_message_into_the_file(stream):
    process = start([*FILL, "--output", "filled.csv"], preexec_fn=lambda: os.close(stream))
    assert "Traceback" not in process.communicate(timeout=300)[1] and process.returncode == 0
    with open("filled.csv") as file:
        lines = file.read().splitlines()
    assert len(lines) == 301 and lines[0].startswith("x,site,y,")
