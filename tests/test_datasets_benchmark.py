"""The benchmark's tables: a made-up file on a loopback server, and the real ones where present."""

import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

from uicp.datasets import benchmark, fetch_benchmark
from uicp.datasets._files import Download, digest

TEXT = ["species", "island", "sex"]
TABLE = pd.DataFrame(
    {
        "bill_length_mm": [1.5, np.nan, 3.0],
        "bill_depth_mm": [4.0, 5.0, 6.0],
        "flipper_length_mm": [7.0, np.nan, 9.0],
        "body_mass_g": [10.0, 11.0, 12.0],
        "species": ["a", "b", "a"],
        "island": ["None", "far away", "None"],
        "sex": ["f", np.nan, "m"],
    }
)
CSV = TABLE.assign(year=2000).to_csv(index_label="rownames", lineterminator="\n")


@pytest.fixture
def served(monkeypatch, tmp_path_factory):
    """The file that a loopback server offers as the penguins, which are made to be TABLE."""
    root = tmp_path_factory.mktemp("server")
    (root / "penguins.csv").write_bytes(CSV.encode())
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root)) as server:
        url = f"http://127.0.0.1:{server.server_port}/penguins.csv"
        known = {"n_rows": 3, "digest": digest(TABLE, TEXT)}
        source = Download(url, hashlib.sha256(CSV.encode()).hexdigest())
        file = replace(benchmark._FILES["penguins"], sources=[source], **known)
        monkeypatch.setitem(benchmark._FILES, "penguins", file)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        thread = threading.Thread(target=server.serve_forever, args=(0.002,))
        thread.start()
        yield root / "penguins.csv"
        server.shutdown()
        thread.join()


def assert_is_the_table(data):
    pd.testing.assert_frame_equal(data.X.join([data.Z, data.y])[list(TABLE)], TABLE)
    assert (data.y.name, list(data.Z), data.X.shape[1]) == ("species", ["flipper_length_mm"], 5)


def test_a_download_keeps_text_and_gaps_and_happens_once(served, tmp_path):
    assert_is_the_table(fetch_benchmark("penguins", data_home=tmp_path))
    served.unlink()
    assert_is_the_table(fetch_benchmark("penguins", data_home=tmp_path))


def test_a_download_with_another_checksum_leaves_no_file(served, tmp_path):
    served.write_text(CSV.replace("2000", "2001"))
    with pytest.raises(FileNotFoundError, match="SHA256"):
        fetch_benchmark("penguins", data_home=tmp_path)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "content",
    [
        TABLE[list(TABLE)[::-1]].to_csv(sep=";", na_rep="NA").encode("utf-16"),
        CSV.replace(",", " , ").replace("\n", "\r\n").encode("utf-8-sig"),
    ],
    ids=["reordered", "padded"],
)
def test_a_file_saved_again_is_the_same_table(content, served, tmp_path):
    (tmp_path / "penguins.csv").write_bytes(content)
    assert_is_the_table(fetch_benchmark("penguins", data_home=tmp_path))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("far away", "nearby", "were edited"),
        ("None", "", "were edited"),
        ("1.5", "", "were edited"),
        ("1.5", "1.5mm", "row 1, column bill_length_mm holds '1.5mm'"),
        ("island", "place", "lacks the column 'island'"),
    ],
)
def test_another_table_is_refused(old, new, message, served, tmp_path):
    (tmp_path / "penguins.csv").write_text(CSV.replace(old, new))
    with pytest.raises(ValueError, match=message):
        fetch_benchmark("penguins", data_home=tmp_path)


def test_an_unknown_name_lists_the_tables():
    with pytest.raises(ValueError, match="one of auto, concrete"):
        fetch_benchmark("Auto.csv")


@pytest.mark.parametrize("name", benchmark._FILES)
def test_the_real_files_pass_their_checks(name):
    try:
        data = fetch_benchmark(name, download_if_missing=False)
    except FileNotFoundError:
        pytest.skip(f"the file of {name} is not in UICP_DATA")
    assert data.y.notna().all() and 0.1 < data.corruption_probability.mean() < 0.3
