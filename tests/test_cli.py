"""The `uicp` command, called in this process."""

import io
import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from uicp import ConformalRegressor
from uicp._basics.findings import Finding
from uicp.cli import _experiments, main
from uicp.cli._options import make_parser
from uicp.cli._problem import sources
from uicp.datasets import make_synthetic
from uicp.experiments import read_results
from uicp.experiments.protocol import SCALES, Scale
from uicp.methods import METHODS

PREDICT = ["predict", "train.csv", "new.csv", "--target", "y", "--privileged", "z"]


@pytest.fixture
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    dose, z = rng.normal(size=(2, 400)).round(4)
    train = pd.DataFrame({"dose": dose, "ward": rng.choice(["Nord", "Süd"], 400), "z": z})
    train["y"] = (dose + z + rng.normal(size=400)).round(4)
    train.loc[(z > 0) & (rng.random(400) < 0.3), "y"] = np.nan
    new = pd.DataFrame({"id": ["007", "1" * 20], "ward": ["Süd", "Nord"], "dose": [-0.5, 1.25]})
    train.to_csv("train.csv", index=False)
    new.to_csv("new.csv", index=False)
    return train, new


def results(capsys):
    return pd.read_csv(io.StringIO(capsys.readouterr().out), dtype={"id": str})


def assert_librarys(out, train, new, fit=None, Z_new=None, **params):
    features = ["dose", "ward"]
    model = ConformalRegressor(**params)
    model.fit(train[features], train["y"], Z=train[["z"]], **fit or {})
    bounds = model.predict_interval(new[features], Z=Z_new)
    assert np.isfinite(bounds).all()
    np.testing.assert_allclose(out[["lower", "upper"]], bounds)
    np.testing.assert_allclose(out["prediction"], model.predict(new[features]))


@pytest.mark.slow
def test_predict_gives_the_librarys_intervals_however_the_files_were_saved(tables, capsys):
    train, new = tables
    assert main(PREDICT) == 0
    out = results(capsys)
    assert list(out) == [*new, "prediction", "lower", "upper"]
    pd.testing.assert_frame_equal(out[list(new)], new)
    assert_librarys(out, train, new, random_state=0)

    train.iloc[:, ::-1].to_csv("train.csv", sep=";", decimal=",", encoding="cp1252", na_rep="NA")
    new.to_excel("new.xlsx", index=False)
    assert main([*PREDICT[:2], "new.xlsx", *PREDICT[3:], "--output", "out.parquet"]) == 0
    assert capsys.readouterr().out == ""
    pd.testing.assert_frame_equal(pd.read_parquet("out.parquet"), out)


@pytest.mark.slow
def test_predict_passes_its_options_on(tables, capsys):
    train, new = tables
    bad = train["y"].isna()
    train = train.assign(y=train["y"].fillna(99), bad=bad, note=train["z"])
    new = new.assign(z=[0.0, 1.0])
    train.to_csv("train.csv", index=False)
    new.to_csv("new.csv", index=False)
    options = "--corrupted bad --ignore note --method weighted --alpha 0.3 --seed 5".split()
    assert main(PREDICT + options) == 0
    params = {"method": "weighted", "alpha": 0.3, "random_state": 5}
    assert_librarys(results(capsys), train, new, {"corrupted": bad}, new[["z"]], **params)


def test_a_warning_takes_one_line(tables, monkeypatch, capsys):
    diagnosis = SimpleNamespace(findings=[Finding("few", "Few rows.\nAdd some.")])
    monkeypatch.setattr(ConformalRegressor, "diagnose", lambda self: diagnosis)
    assert main([*PREDICT, "--alpha", "0.001", "--method", "naive"]) == 0
    out, err = capsys.readouterr()
    assert out.count(",-inf,inf") == 2 and "uicp: warning: Few rows. Add some.\n" in err
    assert all(line.startswith("uicp: ") for line in err.splitlines())
    assert any("warning" in line and "infinite" in line for line in err.splitlines())


def test_a_file_option_given_twice_is_for_train_then_new():
    options = "--decimal comma --decimal point --dates dmy".split()
    args = make_parser().parse_args([*PREDICT, *options])
    assert [(s.decimal, s.date_order) for s in sources(args, [args.train, args.new])] == [
        (",", "dmy"),
        (".", "dmy"),
    ]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "Choose a command"),
        (PREDICT[:3], "--target"),
        ([*PREDICT, "--ignore", "wrad"], "Did you mean 'ward'?"),
        ([*PREDICT, "--target", "dos"], "Did you mean 'dose'?"),
        ([*PREDICT, "--target", "ward", "--target-type", "number"], "not a plain number"),
        ([*PREDICT, "--by-class"], "--target-type class"),
        ([*PREDICT, "--target", "ward", "--ignore", "y", "--side", "upper"], "read as classes"),
        ([*PREDICT, "--by", "z"], "cannot be privileged"),
        ([*PREDICT, "--weights", "dose"], "a weight of 0 or more"),
        ([*PREDICT, "--weights", "sample_weight"], "no column 'sample_weight'"),
        ([*PREDICT, "--probability", "dose"], "between 0 and 1"),
        ([*PREDICT, "--groups", "y"], "both --target and --groups"),
        ([*PREDICT, "--folds", "5", "--calibration-size", "0.5"], "--folds 1"),
        ([*PREDICT, "--limits", "0", "many"], "--limits"),
        ([*PREDICT, "--gamma", "0.5"], "--gamma"),
        ([*PREDICT, "--report", "report.pdf"], "must end in"),
        (["fill", *PREDICT[1:2], *PREDICT[3:], "--output", "link.csv"], "one of the inputs"),
        (["apply", "train.csv", "new.csv"], "is not a model"),
        ([*PREDICT, "--ignore", "dose,y"], "both --target and --ignore"),
        (PREDICT[:5], "no column 'z'"),
        ([*PREDICT, "--method", "weighted"], "--method weighted needs it"),
        ([*PREDICT, "--method", "priviledged"], "did you mean 'privileged'?"),
        ([*PREDICT, "--alpha", "nan"], "--alpha"),
        ([*PREDICT, "--seed", "-1"], "--seed"),
        ([*PREDICT, "--encoding", "klingon"], "--encoding"),
        ([*PREDICT, *["--sheet", "a"] * 3], "--sheet once"),
        ([*PREDICT, "--output", "./new.csv"], "one of the inputs"),
        ([*PREDICT, "--output", "link.csv"], "one of the inputs"),
        ([*PREDICT, "--output", "out.json"], "must end in"),
        ([*PREDICT, "--output", "absent/out.csv"], "folder is missing"),
        (["predict", "absent.csv", *PREDICT[2:]], "absent.csv: No such file"),
        (["predict", ".", *PREDICT[2:]], "directory"),
        ([*PREDICT[:2], "scored.csv", *PREDICT[3:]], "already has a column 'lower'"),
        (["demo", "--dataset", "hous"], "did you mean 'house'?"),
        (["demo", "--plot", "figure.bmp"], "must end in"),
        (["demo", "--splits", "0"], "--splits"),
        (["reproduce", "hard_weight"], "did you mean 'hard_weights'?"),
    ],
)
def test_a_mistake_ends_in_one_line_before_any_training(
    tables, tmp_path, monkeypatch, capsys, args, message
):
    monkeypatch.delattr("uicp._engine.estimator.cross_fit")
    (tmp_path / "link.csv").symlink_to("train.csv")
    tables[1].assign(lower=0).to_csv("scored.csv", index=False)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(args) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and err.startswith("uicp: error: ") and message in err
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.slow
def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(_experiments._DEMO_DATA, "synthetic", lambda: make_synthetic(6000))
    assert main(["demo", "--splits", "1", "--plot", str(tmp_path / "demo.PNG")]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    coverage = {row[0]: float(row[1].rstrip("%")) for row in rows if row and row[0] in METHODS}
    assert list(coverage) == list(METHODS)
    assert coverage["naive"] < 86 and 87 < coverage["triply_robust"] < 95
    assert (tmp_path / "demo.PNG").read_bytes().startswith(b"\x89PNG")


def test_reproduce(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("UICP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(SCALES, "quick", Scale("quick", n_splits=1, max_rows=2000))
    assert main(["reproduce", "degenerate-parts", "--output-dir", str(tmp_path)]) == 0
    assert read_results(tmp_path / "degenerate_parts.csv").attrs["scale"]["name"] == "quick"
    assert "not the paper's scale" in capsys.readouterr().err


def test_python_dash_m(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["uicp", "demo", "--splits", "x"])
    with pytest.raises(SystemExit, match="2"):
        runpy.run_module("uicp", run_name="__main__")
    assert "--splits" in capsys.readouterr().err
