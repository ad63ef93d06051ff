"""The loaders: generated files and a loopback server, and the real tables where present."""

import hashlib
import io
import math
import os
import struct
import subprocess
import sys
import threading
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import pooch
import pytest

from uicp.datasets import (
    _files,
    fetch_actg175,
    fetch_alphafold,
    fetch_arena,
    fetch_bio,
    fetch_facebook,
    fetch_house,
    fetch_meps,
    fetch_nhanes,
    fetch_nslm,
    fetch_politeness,
    fetch_star,
    fetch_summeval,
    fetch_wilms,
    paper,
)
from uicp.datasets._files import digest
from uicp.experiments.runner import Experiment, run

REAL = os.environ.get("UICP_DATA")


def real(name):
    if not REAL or not Path(REAL, name).is_file():
        pytest.skip(f"{name} is not in UICP_DATA")
    return Path(REAL, name)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.rpartition("/")[2]
        self.server.requests.append(name)
        if name not in self.server.files:
            return self.send_error(404)
        body = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if self.server.hangs_up else body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path_factory):
    """Point every source at an empty loopback server, and the user's cache at an empty folder."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.hangs_up = {}, [], False
        server.cache = tmp_path_factory.mktemp("user") / "cache"

        download = _files._download

        def download_locally(source, *arguments):
            url = f"http://127.0.0.1:{server.server_port}{urlsplit(source.url).path}"
            return download(source._replace(url=url), *arguments)

        monkeypatch.setattr(_files, "_download", download_locally)
        monkeypatch.setattr(pooch, "os_cache", lambda name: server.cache)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("UICP_DATA", raising=False)
        thread = threading.Thread(target=server.serve_forever, args=(0.002,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def generated(file, n=60):
    """Return random rows in a file's columns, and the file that accepts them."""
    columns = file.numeric.split()
    values = np.random.default_rng(n).uniform(0, 2000, (n, len(columns))).round(3)
    table = pd.DataFrame(values, columns=columns)
    return table, replace(file, n_rows=n, digest=file.digest and digest(table))


def csv(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n", **options}).encode()


@pytest.fixture
def table(monkeypatch):
    """A small generated table that `fetch_bio` takes for the published one."""
    table, file = generated(paper._BIO)
    mirror = file.sources[1]._replace(sha256=hashlib.sha256(csv(table)).hexdigest())
    monkeypatch.setattr(paper, "_BIO", replace(file, sources=[file.sources[0], mirror]))
    return table


BIO_ZIP = "physicochemical+properties+of+protein+tertiary+structure.zip"


def test_downloads_once_with_progress(server, table, tmp_path, capsys):
    server.files[BIO_ZIP] = zipped({"CASP.csv": csv(table)})
    home = tmp_path / "new földer" / "data"
    for _ in range(2):
        assert fetch_bio(data_home=home).y.equals(table["RMSD"])
    assert server.requests == [BIO_ZIP]
    assert os.listdir(home) == ["CASP.csv"]
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    "first",
    [None, b"<html>Sign in</html>", zipped({"other.csv": "1"}), zipped({"CASP.csv": "a,b\n1,2"})],
    ids=["404", "no zip", "no member", "another table"],
)
def test_the_mirror_steps_in(server, table, tmp_path, first):
    server.files = {"CASP.csv": csv(table)} | ({BIO_ZIP: first} if first else {})
    assert fetch_bio(data_home=tmp_path).y.equals(table["RMSD"])
    assert server.requests == [BIO_ZIP, "CASP.csv"]
    (tmp_path / "ordinary").touch()
    assert (tmp_path / "CASP.csv").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_a_wrong_checksum_is_refused(server, table, tmp_path):
    server.files["CASP.csv"] = csv(table) + b"\n"
    with pytest.raises(FileNotFoundError, match=r"(?s)404.*SHA256.*save it as"):
        fetch_bio(data_home=tmp_path)
    assert os.listdir(tmp_path) == []


def test_a_lost_connection_leaves_nothing(server, table, tmp_path):
    server.files = {BIO_ZIP: zipped({"CASP.csv": csv(table)}), "CASP.csv": csv(table)}
    server.hangs_up = True
    with pytest.raises(FileNotFoundError, match="download failed"):
        fetch_bio(data_home=tmp_path)
    assert os.listdir(tmp_path) == []
    server.hangs_up = False
    assert fetch_bio(data_home=tmp_path).y.equals(table["RMSD"])


def test_an_interrupt_leaves_nothing(server, table, tmp_path, monkeypatch):
    def interrupted(source, target):
        target.write(source.read(100))
        assert not (tmp_path / "CASP.csv").exists()
        raise KeyboardInterrupt

    server.files[BIO_ZIP] = zipped({"CASP.csv": csv(table)})
    monkeypatch.setattr("shutil.copyfileobj", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fetch_bio(data_home=tmp_path)
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("download", [False, True])
@pytest.mark.parametrize(
    ("fetch", "options", "name"),
    [
        (fetch_bio, {}, "CASP.csv"),
        (fetch_house, {}, "kc_house_data.csv"),
        (fetch_facebook, {}, "Features_Variant_1.csv"),
        (fetch_facebook, {"variant": 2}, "Features_Variant_2.csv"),
        (fetch_meps, {"accept_terms": True}, "h181.ssp"),
        (fetch_nslm, {}, "synthetic_data.csv"),
        (fetch_actg175, {}, "ACTG175.txt"),
        (fetch_wilms, {}, "nwtco.csv"),
        (fetch_star, {}, "STAR.csv"),
        (fetch_nhanes, {}, "DEMO_I.XPT"),
        (fetch_politeness, {}, "politeness_dataset.csv"),
    ],
)
def test_the_error_says_what_to_put_where(server, tmp_path, fetch, options, name, download):
    with pytest.raises(FileNotFoundError) as error:
        fetch(data_home=tmp_path, download_if_missing=download, **options)
    assert f"save it as {tmp_path / name}" in str(error.value)
    assert bool(server.requests) == download
    assert os.listdir(tmp_path) == []


def test_argument_then_environment_then_cache(server, table, tmp_path, monkeypatch):
    server.files["CASP.csv"] = csv(table)
    fetch_bio()
    monkeypatch.setenv("UICP_DATA", str(tmp_path / "environment"))
    fetch_bio()
    fetch_bio(data_home=str(tmp_path / "argument"))
    for folder in (server.cache, tmp_path / "environment", tmp_path / "argument"):
        assert os.listdir(folder) == ["CASP.csv"]


def test_a_read_only_folder(server, table, tmp_path, monkeypatch):
    access = os.access  # permission bits would not stop an administrator
    monkeypatch.setattr(os, "access", lambda p, *a, **k: p != tmp_path and access(p, *a, **k))
    server.files[BIO_ZIP] = zipped({"CASP.csv": csv(table)})
    with pytest.warns(UserWarning, match="read-only"):
        fetch_bio(data_home=tmp_path)
    assert os.listdir(tmp_path) == []
    assert fetch_bio(data_home=tmp_path, download_if_missing=False).y.equals(table["RMSD"])
    (server.cache / "CASP.csv").rename(tmp_path / "CASP.csv")
    assert fetch_bio(data_home=tmp_path).y.equals(table["RMSD"])
    assert server.requests == [BIO_ZIP]


def test_bad_arguments(server, tmp_path):
    (tmp_path / "CASP.csv").touch()
    with pytest.raises(NotADirectoryError, match="Pass the folder"):
        fetch_bio(data_home=tmp_path / "CASP.csv")
    with pytest.raises(TypeError, match="data_home"):
        fetch_bio(data_home=3)
    with pytest.raises(ValueError, match="variant must be 1 or 2"):
        fetch_facebook(3)
    with pytest.raises(TypeError, match="accept_terms"):
        fetch_meps(accept_terms="no")
    with pytest.raises(TypeError, match="download_if_missing"):
        fetch_house(download_if_missing="False")
    assert server.requests == []


RESAVED = {
    "header in lower case": lambda t: t.rename(columns=str.lower).to_csv(index=False).encode(),
    "CRLF": lambda t: csv(t, lineterminator="\r\n"),
    "BOM": lambda t: b"\xef\xbb\xbf" + csv(t),
    "UTF-16 with tabs": lambda t: csv(t, sep="\t").decode().encode("utf-16"),
    "semicolons": lambda t: csv(t, sep=";"),
    "quoted": lambda t: csv(t, quoting=1),
    "padded": lambda t: csv(t).replace(b",", b" , "),
    "with an index": lambda t: csv(t, index=True),
    "columns reversed": lambda t: csv(t.iloc[:, ::-1]),
    "empty rows": lambda t: b"\n" + csv(t) + b",,,,,,,,,\n\n",
    "exponents": lambda t: csv(t, float_format="%.10E"),
}
DAMAGED = {
    "empty": (lambda t: b"", "not a CSV table"),
    "a spreadsheet": (lambda t: zipped({"sheet.xml": csv(t)}), "not a CSV table"),
    "no header": (lambda t: csv(t, header=False), "lacks the column 'RMSD'"),
    "cut short": (lambda t: csv(t[:-1]), "row count is 59, not 60"),
    "decimal commas": (lambda t: csv(t, sep=";", decimal=","), "data row 1, column RMSD holds '"),
    "a gap": (lambda t: csv(t.assign(F2=t.F2.mask(t.index == 4))), "row 5, column F2 holds no"),
    "rounded": (lambda t: csv(t.round(1)), "edited, rounded or sorted"),
    "sorted": (lambda t: csv(t.sort_values("F1")), "edited, rounded or sorted"),
    "one value edited": (lambda t: csv(t.replace(t.F9[7], t.F9[7] + 0.01)), "edited"),
}


@pytest.mark.parametrize("how", RESAVED)
def test_a_resaved_file_is_read_right(table, tmp_path, how):
    (tmp_path / "CASP.csv").write_bytes(RESAVED[how](table))
    data = fetch_bio(data_home=tmp_path)
    read = pd.concat([data.X, data.Z, data.y], axis="columns")
    pd.testing.assert_frame_equal(read, table, check_like=True, rtol=1e-12)


@pytest.mark.parametrize("how", DAMAGED)
def test_a_damaged_file_is_refused_and_kept(server, table, tmp_path, how):
    damage, message = DAMAGED[how]
    content = damage(table)
    (tmp_path / "CASP.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        fetch_bio(data_home=tmp_path)
    assert (tmp_path / "CASP.csv").read_bytes() == content and server.requests == []


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_facebook_zip(server, tmp_path, monkeypatch, ending):
    tables, members = {}, {}
    for variant in (1, 2):
        tables[variant], layout = generated(paper._FACEBOOK[variant], n=50 * variant)
        monkeypatch.setitem(paper._FACEBOOK, variant, layout)
        name = f"Features_Variant_{variant}.csv"
        members[f"__MACOSX/Dataset/Training/._{name}"] = b"\x00\x05\x16\x07"
        content = csv(tables[variant], header=False, lineterminator=ending)
        members[f"Dataset/Training/{name}"] = content
    server.files["facebook+comment+volume+dataset.zip"] = zipped(members)
    reported = hashlib.sha256(csv(tables[2], header=False, lineterminator="\r\n")).hexdigest()
    monkeypatch.setattr(paper, "_REPORTED_SHA256_2", reported)
    for variant, table in tables.items():
        data = fetch_facebook(variant, data_home=tmp_path)
        assert (data.name, data.X.shape) == (f"facebook{variant}", (50 * variant, 52))
        assert data.Z.iloc[:, 0].equals(table.iloc[:, 30]) and data.y.equals(table.iloc[:, -1])

    second = tmp_path / "Features_Variant_2.csv"
    second.write_bytes(csv(tables[2] + 1, header=False))
    with pytest.warns(UserWarning, match="unverified"):
        fetch_facebook(2, data_home=tmp_path)
    second.write_bytes(csv(tables[1], header=False))
    with pytest.raises(ValueError, match="row count is 50, not 100"):
        fetch_facebook(2, data_home=tmp_path)
    second.write_bytes(csv(tables[2], header=False, index=True))
    with pytest.raises(ValueError, match="55 columns, not 54"):
        fetch_facebook(2, data_home=tmp_path)


def ibm(value):
    """Encode a number as an IBM hexadecimal float."""
    if value == 0:
        return bytes(8)
    exponent = -(-math.frexp(value)[1] // 4)
    fraction = int(math.ldexp(abs(value), 56 - 4 * exponent))
    return bytes([128 * (value < 0) + 64 + exponent]) + fraction.to_bytes(7, "big")


def xport(table):
    """Write a numeric table in the SAS transport format, version 5."""

    def header(kind, digits="0" * 30):
        return f"HEADER RECORD*******{kind:8}HEADER RECORD!!!!!!!{digits}  "

    def padded(content):
        return content + b" " * (-len(content) % 80)

    stamp = "01JAN17:00:00:00"
    cards = [
        header("LIBRARY"),
        f"{'SAS     SAS     SASLIB  9.4':64}{stamp}",
        stamp,
        header("MEMBER", "000000000000000001600000000140"),
        header("DSCRPTR"),
        f"{'SAS     H181    SASDATA 9.4':64}{stamp}",
        stamp,
        header("NAMESTR", f"000000{table.shape[1]:04}{'0' * 20}"),
    ]
    fields = b"".join(
        struct.pack(">4h8s68xl52x", 1, 0, 8, j + 1, name.ljust(8).encode(), 8 * j)
        for j, name in enumerate(table)
    )
    values = table.to_numpy(dtype=float).ravel().tolist()
    codes = {value: ibm(value) for value in set(values)}
    rows = b"".join(map(codes.get, values))
    start = "".join(card.ljust(80) for card in cards).encode()
    return start + padded(fields) + header("OBS").encode() + padded(rows)


def respondents(n):
    return pd.DataFrame(1.0, index=range(n), columns=list(paper._RAW_NAMES)).assign(PANEL=19.0)


@pytest.mark.parametrize(
    ("column", "value", "kept"),
    [
        ("PANEL", 20, False),
        *((name, -1, False) for name in ["REGION53", "AGE53X", "MARRY53X", "ASTHDX"]),
        *((name, -1, False) for name in ["OBTOTV15", "OPTOTV15", "ERTOT15", "IPNGTD15"]),
        ("HHTOTD15", -9, False),
        *((name, -7, False) for name in ["EDUCYR", "HIDEG", "FTSTU53X", "PHQ242", "INSCOV15"]),
        *((name, -1, True) for name in ["EDUCYR", "HIDEG", "FTSTU53X", "PHQ242"]),
        *((name, -9, True) for name in ["PCS42", "MCS42", "K6SUM42"]),
        ("AGE53X", 0, True),
    ],
)
def test_meps_filters(column, value, kept):
    raw = respondents(2)
    raw.loc[1, column] = value
    assert list(paper._prepare(raw).index) == ([0, 1] if kept else [0])


def count_rows(split, models):
    return [{"method": "count", "coverage": 1.0, "length": len(split.data.y)}]


def patients():
    visits = np.random.default_rng(0).poisson(4 * np.arange(40))
    return respondents(40).assign(
        AGE53X=np.arange(40) // 4, OBTOTV15=visits, ERTOT15=0, PHQ242=0, PCS42=25.93, UNUSED=7
    )


def test_meps_downloads_only_on_accepted_terms(server, tmp_path, monkeypatch):
    raw = patients()
    layout = replace(paper._MEPS, n_rows=40, digest=digest(paper._prepare(raw)))
    monkeypatch.setattr(paper, "_MEPS", layout)
    both_panels = pd.concat([raw[:3].assign(PANEL=20), raw])
    server.files["h181ssp.zip"] = zipped({"h181.ssp": xport(both_panels)})
    with pytest.raises(FileNotFoundError, match=r"meps_19_reg.csv.*accept_terms=True"):
        fetch_meps(data_home=tmp_path)
    assert server.requests == []

    data = fetch_meps(data_home=tmp_path, accept_terms=True)
    assert data.y.tolist() == list(raw["OBTOTV15"] + 3)
    assert (data.X["PHQ242=0"] == 1).all() and (data.X["PCS42"] == 25.93).all()
    assert data.Z["AGE"][0] == 0
    again = fetch_meps(data_home=tmp_path)
    assert again.corruption_probability.equals(data.corruption_probability)
    assert server.requests == ["h181ssp.zip"]

    (tmp_path / "h181.ssp").unlink()
    monkeypatch.setenv("UICP_DATA", str(tmp_path))
    options = {"download": True, "cache_dir": tmp_path / "cache", "splits": [0]}
    experiment = Experiment("count", ("meps19",), count_rows)
    with pytest.raises(FileNotFoundError, match=r"accept_meps_terms=True.*--accept-meps-terms"):
        run(experiment, **options)
    assert len(server.requests) == 1
    assert run(experiment, accept_meps_terms=True, **options)["length"].tolist() == [40]


@pytest.mark.filterwarnings("ignore:xport file may be corrupted")
@pytest.mark.parametrize("size", [0, 100, 700, 8000, 9001])
def test_a_cut_xport_file_is_refused(tmp_path, size):
    (tmp_path / "h181.ssp").write_bytes(xport(respondents(9))[:size])
    with pytest.raises(ValueError, match=r"h181\.ssp cannot be used"):
        fetch_meps(data_home=tmp_path)


def test_meps_recipe_reproduces_the_published_table(tmp_path):
    raw = pd.read_csv(real("h181_panel19_partial.csv"), index_col=0)
    published = pd.read_csv(real("meps_19_reg.csv"), index_col=0).reset_index(drop=True)
    (tmp_path / "h181.ssp").write_bytes(xport(raw))
    built = paper._MEPS.read(tmp_path / "h181.ssp")
    pd.testing.assert_frame_equal(built, published.astype(float), check_exact=True)


def test_meps_indicators_may_be_written_as_words(tmp_path, monkeypatch):
    table = paper._prepare(patients())
    words = table.astype(dict.fromkeys(paper._INDICATORS, bool))
    (tmp_path / "meps_19_reg.csv").write_bytes(csv(words, index=True))
    monkeypatch.setattr(paper, "_MEPS", replace(paper._MEPS, n_rows=40, digest=digest(table)))
    data = fetch_meps(data_home=tmp_path)
    assert data.X.equals(table[data.X.columns])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fetch", "file", "name", "shape", "privileged"),
    [
        (fetch_bio, "CASP.csv", "bio", (45_730, 8), ["F3"]),
        (fetch_house, "kc_house_data.csv", "house", (21_613, 17), ["sqft_living"]),
        (fetch_facebook, "Features_Variant_1.csv", "facebook1", (40_949, 52), ["CC2"]),
        (fetch_meps, "meps_19_reg.csv", "meps19", (15_785, 138), ["K6SUM42", "AGE", "WLKLIM=1"]),
    ],
)
def test_real_tables(fetch, file, name, shape, privileged):
    data = fetch(data_home=real(file).parent, download_if_missing=False)
    assert (data.name, data.X.shape, list(data.Z)) == (name, shape, privileged)
    assert privileged[0] not in data.X and data.y.name not in data.X
    p = data.corruption_probability
    assert all(part.index.equals(pd.RangeIndex(shape[0])) for part in (data.X, data.Z, data.y, p))
    assert p.mean() == pytest.approx(0.2) and p.max() < 1
    assert 0.75 < (p == 0).mean() < 0.78  # 77%, less the rows that tie at that quantile
    assert p.groupby([data.Z[column] for column in data.Z]).nunique().max() == 1
    assert np.average(data.y, weights=p) > data.y.mean()


@pytest.mark.parametrize(
    ("fetch", "file", "n_rows"),
    [(fetch_bio, "CASP.csv", 45_730), (fetch_house, "kc_house_data.csv", 21_613)],
)
def test_real_files_pass_their_checksums(server, tmp_path, fetch, file, n_rows):
    server.files[file] = real(file).read_bytes()
    assert len(fetch(data_home=tmp_path).y) == n_rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fetch", "file", "privileged", "lost", "unknown"),
    [
        (fetch_actg175, "ACTG175.txt", ["cd420", "cd820", "offtrt", "cens"], 797, 797),
        (fetch_wilms, "nwtco.csv", ["instit", "rel"], 2670, 0),
        (fetch_star, "STAR.csv", ["readk", "mathk", "math1"], 1415, 0),
    ],
)
def test_case_studies(server, tmp_path, fetch, file, privileged, lost, unknown):
    server.files[file] = real(file).read_bytes()
    data = fetch(data_home=tmp_path)
    assert (list(data.Z), data.corrupted.sum(), data.y.isna().sum()) == (privileged, lost, unknown)
    assert not {data.y.name, *privileged} & set(data.X)
    parts = data.X, data.Z, data.y, data.corrupted, data.corruption_probability
    assert all(part.index.equals(pd.RangeIndex(len(data.y))) for part in parts)

    table = pd.read_csv(tmp_path / file, sep=None, engine="python")
    table.to_csv(tmp_path / file, sep=";", index=False)
    assert fetch(data_home=tmp_path).X.equals(data.X) and server.requests == [file]
    table.assign(**{data.y.name: table[data.y.name] + 1}).to_csv(tmp_path / file, index=False)
    with pytest.raises(ValueError, match="edited"):
        fetch(data_home=tmp_path)


ARENA = "human gpt-4-0125-preview claude-3-opus-20240229 gpt-3.5-turbo"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fetch", "files"),
    [
        (fetch_nhanes, ["DEMO_I.XPT", "BMX_I.XPT", "WHQ_I.XPT"]),
        (fetch_politeness, ["politeness_dataset.csv"]),
        (fetch_summeval, [f"summeval_{who}_annotations.json" for who in ("human", "llm")]),
        (fetch_arena, [f"arena_{who}.json" for who in ARENA.split()]),
        (fetch_alphafold, ["alphafold.npz"]),
    ],
)
def test_tables_with_noisy_labels(server, tmp_path, fetch, files):
    published = [file.removeprefix("summeval_").removeprefix("arena_") for file in files]
    for file, name in zip(files, published, strict=True):
        server.files[name] = real(file).read_bytes()
    data = fetch(data_home=tmp_path)
    assert server.requests == published and data.y.notna().all()
    assert all(
        part.index.equals(pd.RangeIndex(len(data.y))) for part in (data.X, data.y, data.proxy)
    )
    for damaged in (server.files[published[0]][:200_000], b"<html>Not found</html>", b""):
        (tmp_path / files[0]).write_bytes(damaged)
        with pytest.raises(ValueError, match="cannot be used"):
            fetch(data_home=tmp_path)


OLD_PROCESSOR = {  # each library then leaves out its AVX2 and AVX-512 code
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX2 FMA3 AVX512F AVX512_SKX",
    "ATEN_CPU_CAPABILITY": "default",
    "MKL_CBWR": "COMPATIBLE",
    "OMP_NUM_THREADS": "1",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fetch", "file"), [(fetch_meps, "meps_19_reg.csv"), (fetch_nslm, "synthetic_data.csv")]
)
def test_a_fitted_mechanism_is_the_same_on_another_processor(fetch, file, tmp_path):
    if fetch is fetch_nslm:
        pytest.importorskip("torch")
    here = fetch(data_home=real(file).parent, download_if_missing=False)
    code = (
        f"import numpy, uicp.datasets as d; data = d.{fetch.__name__}(download_if_missing=False); "
        f"numpy.save({str(tmp_path / 'there.npy')!r}, [data.y, data.corruption_probability])"
    )
    environment = os.environ | OLD_PROCESSOR | {"UICP_DATA": REAL}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    y, probability = np.load(tmp_path / "there.npy")
    np.testing.assert_array_equal(y, here.y)
    np.testing.assert_allclose(probability, here.corruption_probability, rtol=1e-6)


def test_nslm(server, tmp_path, monkeypatch):
    server.files["synthetic_data.csv"] = real("synthetic_data.csv").read_bytes()
    pytest.importorskip("torch")

    labels = []

    class Brief(paper._PreciseNetwork):
        def fit(self, X, y, *, validation):
            labels.append((y, validation[1]))
            self.set_params(max_epochs=3, learning_rate=1e-2)
            return super().fit(X, y, validation=validation)

    monkeypatch.setattr(paper, "_PreciseNetwork", Brief)
    data, again = fetch_nslm(data_home=tmp_path), fetch_nslm(data_home=tmp_path)
    assert data.y.equals(again.y) and data.Z.equals(again.Z)
    assert (data.name, data.X.shape, data.Z.shape) == ("nslm", (10_391, 10), (10_391, 1))

    study = pd.read_csv(real("synthetic_data.csv"))
    controls = study["Y"][study["Z"] == 0]
    np.testing.assert_allclose(np.sort(np.concatenate(labels[0])), np.sort(controls))
    assert len(labels[0][0]) / len(controls) == pytest.approx(0.8, abs=0.02)

    z, p = data.Z["z"], data.corruption_probability
    assert z.std() == pytest.approx(0.2, abs=4 * 0.2 / (2 * len(z)) ** 0.5)
    factor = 2 - z.between(*z.quantile([0.1, 0.9]), inclusive="neither")
    assert (p / factor).mean() == pytest.approx(study["Z"].mean(), abs=1e-3)
    assert p.min() > 0 and p.max() <= 0.8
    mean = (data.y - factor * z)[study["Z"] == 0]
    assert np.mean((controls - mean) ** 2) < 0.8 * controls.var()
    assert data.treatment_effect.agg(["min", "max"]).tolist() == pytest.approx([0.098, 0.278])
