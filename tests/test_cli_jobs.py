"""fill, fit and apply, and the flags of the estimators."""

import gzip
import hashlib
import io
import json
import os
import pickle
import shutil
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from worlds import classes, numbers

from uicp import ConformalClassifier, ConformalRegressor, fill_labels
from uicp.cli import main
from uicp.storage import FORMAT

ROWS, KINDS = numbers(500), classes(700)
TABLE = ROWS.X.join(ROWS.Z).join(ROWS.y).round(4)
CLASSES = KINDS.X.join(KINDS.Z).round(4).assign(y=KINDS.y)
FEATURES, LABEL = ["site", "x"], "--target y --privileged z"


@pytest.fixture
def uicp(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("numbers.csv", index=False)
    CLASSES.to_csv("classes.csv", index=False)

    def run(arguments, code=0):
        assert main(arguments.split()) == code
        out, run.said = capsys.readouterr()
        return pd.read_csv(io.StringIO(out)) if out else None

    return run


@pytest.mark.slow
def test_fill_writes_every_row_and_answers_only_for_the_lost_labels(uicp):
    out = uicp("fill numbers.csv --target y --folds 2 --privileged z site")
    pd.testing.assert_frame_equal(out[list(TABLE)], TABLE)
    filled = fill_labels(TABLE[["x"]], TABLE["y"], Z=TABLE[["site", "z"]], cv=2, random_state=0)
    pd.testing.assert_frame_equal(out[list(filled)], filled.reindex(TABLE.index))


def test_fill_with_nothing_to_fill(uicp):
    TABLE.dropna().to_csv("whole.csv", index=False)
    assert uicp(f"fill whole.csv {LABEL} --report r.html")["lower"].isna().all()
    assert "nothing to fill" in uicp.said and "--missing" in uicp.said


def test_a_column_that_records_what_is_missing_is_named(uicp):
    TABLE.assign(measured=TABLE["y"].notna()).to_csv("marked.csv", index=False)
    uicp(f"fill marked.csv {LABEL} --folds 1")
    assert "'measured' tells exactly which labels are missing" in uicp.said


def test_every_flag_reaches_the_regressor(uicp):
    table = TABLE.assign(w=1 + TABLE.index % 2, pair=TABLE.index // 2, p=ROWS.p.round(4))
    table.to_csv("all.csv", index=False)
    flags = (
        "--folds 2 --jobs 1 --groups pair --weights w --probability p --by site --side upper "
        "--limits -20 none --gamma 1.2 --alpha 0.3"
    )
    out = uicp(f"predict all.csv numbers.csv {LABEL} {flags}")
    model = ConformalRegressor(
        cv=2, by=["site"], side="upper", limits=(-20, None), alpha=0.3, random_state=0
    )
    given = {
        "groups": table["pair"],
        "sample_weight": table["w"],
        "corruption_probability": table["p"],
    }
    model.fit(table[FEATURES], table["y"], Z=table[["z"]], **given)
    bounds = model.predict_interval(table[FEATURES], gamma=1.2)
    assert np.isfinite(bounds).all() and out[["lower", "upper"]].to_numpy() == pytest.approx(bounds)


@pytest.mark.filterwarnings("ignore::uicp.InfiniteThresholdWarning")
def test_every_flag_reaches_the_classifier(uicp):
    flags = "--by-class --score aps --keep-top-class --calibration-size 0.5 --alpha 0.4"
    out = uicp(f"predict classes.csv classes.csv {LABEL} {flags}")
    options = {"conformity_score": "aps", "keep_top_class": True, "calibration_size": 0.5}
    model = ConformalClassifier(class_conditional=True, alpha=0.4, random_state=0, **options)
    sets = model.fit(CLASSES[FEATURES], CLASSES["y"], Z=CLASSES[["z"]]).predict_set(CLASSES)
    assert out["set"].tolist() == ["|".join(model.classes_[row]) for row in sets]
    assert list(out)[-2:] == ["prediction", "set"] and out["set"].nunique() > 1


def test_a_flag_makes_numeric_codes_classes(uicp):
    CLASSES.assign(y=CLASSES["y"].map({"common": 1, "rare": 2})).to_csv("codes.csv", index=False)
    assert "lower" in uicp(f"fill codes.csv {LABEL} --folds 1")
    assert "--target-type class" in uicp.said
    sets = uicp(f"fill codes.csv {LABEL} --folds 1 --target-type class")["set"]
    assert "1|2" in set(sets) and sets[CLASSES["y"].notna()].isna().all()


@pytest.mark.slow
def test_a_table_that_is_too_small_names_the_flag_unless_it_is_given(uicp):
    TABLE[:25].to_csv("small.csv", index=False)
    uicp(f"predict small.csv small.csv {LABEL} --folds 1")
    assert "Pass --folds 5, which lets every row calibrate" in uicp.said
    uicp(f"predict small.csv small.csv {LABEL} --folds 2 --alpha 0.01")
    assert "infinite" in uicp.said and "--folds" not in uicp.said and "cv=" not in uicp.said


def test_a_label_of_zeros_and_ones_is_predicted_well(uicp):
    age = np.random.default_rng(0).integers(20, 80, 300)
    pd.DataFrame({"age": age, "y": (age > 50) * 1}).to_csv("binary.csv", index=False)
    Path("new.csv").write_text("age\n25\n75")
    assert uicp("predict binary.csv new.csv --target y")["prediction"].tolist() == pytest.approx(
        [0, 1], abs=0.05
    )


@pytest.mark.slow
def test_a_saved_model_reads_next_months_file_as_it_read_the_first(uicp):
    TABLE.assign(site=TABLE["site"].map({0: "Nord", 1: "Süd"}), zip="01").to_csv(
        "past.csv", index=False
    )
    Path("may.csv").write_text("ZIP;X;Site\n01;1,250;süd\n01;-99;Nord\n", "utf-8")
    flags = f"{LABEL} --text zip --missing=-99 --decimal comma"
    direct = main(f"predict past.csv may.csv {flags} --output direct.csv".split())
    assert direct == 0 and uicp(f"fit past.csv {flags} --save model.uicp") is None
    uicp("apply model.uicp may.csv --output later.csv")
    assert Path("later.csv").read_bytes() == Path("direct.csv").read_bytes()

    stored = Path("model.uicp").read_bytes()
    assert json.loads(gzip.decompress(stored.partition(b"\n")[2]))  # plain data, and no pickle
    for content, message in [
        (b"uicp model, format %d\n" % FORMAT + gzip.compress(MKDIR), "damaged"),
        (stored.replace(b"format %d" % FORMAT, b"format %d" % (FORMAT + 1), 1), "Upgrade uicp"),
        (stored[:1000], "damaged"),
        (stored.replace(b"format %d" % FORMAT, b"format 2", 1), "damaged"),
        (stored.replace(b"format %d" % FORMAT, b"format 3", 1), "checksum is wrong"),
        *[
            (stored[:k] + bytes([stored[k] ^ 1]) + stored[k + 1 :], "damaged")
            for k in (40, 5000, -9)
        ],
    ]:
        Path("model.uicp").write_bytes(content)
        uicp("apply model.uicp may.csv", code=2)
        assert message in uicp.said and uicp.said.count("\n") == 1


# Files of formats 2 and 3, which hold a pickle

MKDIR = b"cos\nmkdir\n(Vran\ntR."


def inside(outer, packed):
    """An object of this class, whose attributes are a compressed pickle of their own."""
    return b"c" + outer + b"\n)\x81" + pickle.dumps(zlib.compress(packed), 3)[2:-1] + b"b."


@pytest.mark.parametrize("number", [2, 3])
@pytest.mark.parametrize(
    ("body", "name"),
    [
        (MKDIR, "os:mkdir"),
        (b"(Vran\nios\nmkdir\n.", "os:mkdir"),
        (b"cfunctools\npartial\n(cos\nmkdir\nVran\ntR)R.", "os:mkdir"),
        (b"cbuiltins\ngetattr\n.", "builtins:getattr"),
        (b"\x80\x04Vpandas\nVDataFrame.to_csv\n\x93.", "pandas:DataFrame.to_csv"),
        (b"cuicp.cli\nmain\n.", "uicp.cli:main"),
        (b"cmarker\nthing\n.", "marker:thing"),
        (inside(b"uicp.regression\nConformalRegressor", MKDIR), "os:mkdir"),
        (inside(b"uicp.models._ensemble.walking\nTrees", MKDIR), "os:mkdir"),
    ],
)
def test_an_old_file_that_names_anything_else_is_refused(uicp, monkeypatch, number, body, name):
    Path("marker.py").write_text("import os; os.mkdir('ran')")
    monkeypatch.syspath_prepend(Path.cwd())
    checksum = f"sha256 {hashlib.sha256(body).hexdigest()}\n" * (number == 3)
    Path("m.uicp").write_bytes(f"uicp model, format {number}\n{checksum}".encode() + body)
    uicp("apply m.uicp numbers.csv", code=2)
    assert f"it names {name!r}" in uicp.said and uicp.said.count("\n") == 1
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    "body",
    [
        b"cfunctools\npartial\n(Vos:mkdir\ntR(N(Vran\nt}Ntb.",  # a name that is passed as text
        b"cfunctools\npartial\n(cpandas\nDataFrame\ntR(N)}Ntb.",  # a class that is no rule
        b"cuicp.regression\nConformalRegressor\n(N}Vfit\nNstb.",  # a change to a class
        b"cnumpy\nndarray\n(I1\ntR.",  # a call to a name that is only an argument
        pickle.dumps([1, 2]),
        b"",
    ],
)
def test_an_old_file_that_misuses_the_admitted_names_is_refused(uicp, body):
    Path("m.uicp").write_bytes(b"uicp model, format 2\n" + body)
    uicp("apply m.uicp numbers.csv", code=2)
    assert "may be damaged" in uicp.said and uicp.said.count("\n") == 1
    assert callable(ConformalRegressor.fit)


# One trial, in the formats that its analysts use


@pytest.mark.slow
def test_a_real_trial_gives_the_same_intervals_in_every_format(uicp):
    path = Path(os.environ.get("UICP_DATA", ""), "ACTG175.txt")
    if not path.is_file():
        pytest.skip("ACTG175.txt is not in UICP_DATA.")
    table = pd.read_csv(shutil.copy(path, "trial.txt"), sep=" ")
    table.to_excel("trial.xlsx", index=False)
    pyreadstat.write_dta(table.rename(columns={"str2": "Str2"}), "trial.dta")  # a reserved word
    pyreadstat.write_sav(table, "trial.sav")
    flags = "--target cd496 --features age,wtkg,cd40,arms --folds 1 --privileged cd420 offtrt"
    found = []
    for form in ("txt", "xlsx", "dta", "sav"):
        uicp(f"fill trial.{form} --output out.csv {flags}")
        found.append(pd.read_csv("out.csv").rename(columns=str.lower))
        pd.testing.assert_frame_equal(found[-1], found[0], check_exact=True)
    assert found[0]["upper"].count() == 797
