"""The protocol, the runner, and every experiment's real code at a tiny scale."""

import dataclasses
import functools
import importlib.util
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from uicp.cli import main
from uicp.datasets import make_synthetic
from uicp.experiments import (
    EXPERIMENTS,
    Scale,
    _definitions,
    check_results,
    describe,
    get_results,
    protocol,
    read_results,
    reproduce,
    runner,
    verdicts,
)
from uicp.experiments.catalogue import find_experiment
from uicp.experiments.protocol import SCALES, impute_linearly, load_dataset, make_split, seed_for
from uicp.experiments.runner import Experiment, run

RESULTS = Path(__file__).parents[1] / "nbs" / "experiments" / "results"
TINY = Scale("tiny", 2, 2000, max_epochs=2, learning_rate=0.01, n_trees=3)
HARD = ["synthetic_hard"]

needs_torch = pytest.mark.skipif(
    not importlib.util.find_spec("torch"), reason="The paper's networks need torch."
)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def tiny(cache):
    return functools.partial(reproduce, scale=TINY, cache_dir=cache, progress=False)


@pytest.fixture
def fitted(monkeypatch):
    """The (split, role) of every model that the runner trains."""
    calls, fit = [], runner.fit_models

    def record(splits, role, scale, device):
        calls.extend((split.index, role) for split in splits)
        return fit(splits, role, scale, device)

    monkeypatch.setattr(runner, "fit_models", record)
    return calls


def serve(monkeypatch, data):
    monkeypatch.setattr(runner, "load_dataset", lambda name, **consent: data)


@pytest.mark.parametrize("name", EXPERIMENTS)
@needs_torch
def test_every_experiment_runs(name, tiny, tmp_path):
    results = tiny(name, output_dir=tmp_path, datasets=["synthetic_undercover"], splits=[0])
    stored = read_results(tmp_path / f"{name}.csv")
    assert list(stored)[:5] == ["dataset", "method", "split", "coverage", "length"]
    assert stored["coverage"].between(0, 1).all() and (stored["length"] >= 0).all()
    assert np.allclose(stored["coverage"], results["coverage"])
    assert stored.attrs == results.attrs and stored.attrs["format"] == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Lack of overlap", "ignore:At alpha")  # barely trained weights
@pytest.mark.parametrize("dataset", ["facebook1", "facebook2", "bio", "house", "meps19"])
@needs_torch
def test_missing_response_on_real_tables(dataset, tiny):
    try:
        results = tiny("missing_response", datasets=[dataset], splits=[0]).set_index("method")
    except FileNotFoundError:
        pytest.skip(f"the file of {dataset} is not in UICP_DATA")
    assert abs(results.loc["clean_labels_oracle", "coverage"] - 0.9) < 0.07  # 3.3 SD
    parts = results.loc[["naive", "privileged", "uncertain_imputation"], "length"]
    assert results.loc["triply_robust", "length"] == parts.max()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bio", "meps19", "nslm"])
@needs_torch
def test_hidden_and_test_labels_change_no_interval(name, monkeypatch, tmp_path):
    """The rows are synthetic. Their name selects networks, forests or boosters."""
    data = dataclasses.replace(make_synthetic(2000), name=name)
    split = make_split(data, 0)
    secret = data.draw_corrupted(seed_for(0, "corruption"))
    test_x1 = split.x_scaler.inverse_transform(split.test.X)[:, 0]
    secret |= np.isclose(data.X[["x1"]].to_numpy(), test_x1, rtol=1e-12, atol=0).any(axis=1)
    results = []
    for k, y in enumerate([data.y, data.y.mask(secret, 1e6)]):
        serve(monkeypatch, dataclasses.replace(data, y=y))
        options = {"datasets": [name], "splits": [0], "cache_dir": tmp_path / str(k)}
        results.append(reproduce("missing_response", TINY, progress=False, **options))
    honest = results[0]["method"] != "clean_labels_oracle"
    assert (results[0]["length"] == results[1]["length"]).tolist() == honest.tolist()
    assert (results[1].query("length < 100")["coverage"] == 0).all()


@pytest.mark.slow
@needs_torch
def test_models_are_shared_and_never_stale(fitted, tmp_path, monkeypatch):
    options = {"datasets": HARD, "cache_dir": tmp_path, "progress": False}
    both = reproduce("hard_weights", TINY, **options)
    assert len(fitted) == len(set(fitted)) == 6
    reproduce("assumptions", TINY, **options)
    assert len(fitted) == 6

    longer = reproduce("hard_weights", dataclasses.replace(TINY, max_epochs=3), **options)
    assert len(fitted) == 12 and not longer["length"].equals(both["length"])
    data = load_dataset("synthetic_hard")
    serve(monkeypatch, dataclasses.replace(data, X=data.X**2))
    reproduce("hard_weights", TINY, **options)
    assert len(fitted) == 18


@needs_torch
def test_a_split_alone_gives_the_same_rows(tiny, tmp_path):
    both = tiny("hard_weights")
    alone = tiny("hard_weights", splits=[1], cache_dir=tmp_path)
    pd.testing.assert_frame_equal(alone, both.query("split == 1").reset_index(drop=True), rtol=1e-4)


@needs_torch
def test_training_resumes(tiny, fitted, tmp_path, monkeypatch):
    dump, written = joblib.dump, []

    def die_while_writing_the_fourth(value, path, **options):
        written.append(path)
        if len(written) == 4:
            path.write(b"half a file")
            raise KeyboardInterrupt
        dump(value, path, **options)

    monkeypatch.setattr(joblib, "dump", die_while_writing_the_fourth)
    with pytest.raises(KeyboardInterrupt):
        tiny("hard_weights", cache_dir=tmp_path, output_dir=tmp_path / "out")
    assert len(list((tmp_path / "models").iterdir())) == 3 and not os.listdir(tmp_path / "out")
    fitted.clear()
    resumed = tiny("hard_weights", cache_dir=tmp_path)
    assert sorted(fitted) == [(0, "corruption"), (1, "corruption"), (1, "label")]
    pd.testing.assert_frame_equal(resumed, tiny("hard_weights"), rtol=1e-4)


EVALUATED = []


def fails_once(split, models):
    EVALUATED.append(split.index)
    if len(EVALUATED) == 2:
        raise KeyboardInterrupt
    return [{"method": "none", "coverage": 1.0, "length": math.inf, "rows": len(split.test)}]


@pytest.mark.parametrize(("max_rows", "expected"), [(2000, [0, 1, 1]), (1000, [0, 1, 0, 1])])
def test_evaluation_resumes_only_with_the_same_settings(max_rows, expected, tmp_path):
    EVALUATED.clear()
    experiment = Experiment("mine", tuple(HARD), fails_once)
    with pytest.raises(KeyboardInterrupt):
        run(experiment, TINY, cache_dir=tmp_path)
    run(experiment, dataclasses.replace(TINY, max_rows=max_rows), tmp_path, cache_dir=tmp_path)
    stored = read_results(tmp_path / "mine.csv")
    assert EVALUATED == expected
    assert stored[["length", "rows"]].to_numpy().tolist() == [[math.inf, max_rows / 5]] * 2


@pytest.mark.slow
@needs_torch
def test_dask_gives_the_serial_results(tiny, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask", n_jobs=2):
            results = tiny("hard_weights", cache_dir=tmp_path)
        assert any(client.run(lambda: "torch" in __import__("sys").modules).values())
    pd.testing.assert_frame_equal(results, tiny("hard_weights"))


@needs_torch
def test_absent_files_are_recorded_as_not_run(tiny, monkeypatch, tmp_path):
    monkeypatch.setenv("UICP_DATA", str(tmp_path))
    results = tiny("missing_response", datasets=["facebook2", *HARD], splits=[0])
    assert results.attrs["not_run"] == ["facebook2"] and set(results["dataset"]) == set(HARD)
    assert "Not run, for want of the data file: facebook2." in describe(results)
    assert set(verdicts("missing_response", results)["verdict"]) == {"not run"}
    with pytest.raises(FileNotFoundError, match=r"CASP\.csv"):
        tiny("missing_response")


@needs_torch
def test_a_notebook_without_results_or_data_says_so(monkeypatch, tmp_path, cache, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("UICP_DATA", str(tmp_path))
    monkeypatch.setenv("UICP_CACHE", str(cache))
    monkeypatch.setitem(SCALES, "quick", TINY)
    results = get_results("assumptions")
    said = " ".join(capsys.readouterr().out.split())
    assert "runs the quick scale" in said and "not the paper's scale" in said
    assert set(results["dataset"]) == {"synthetic_undercover"} and not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "missing"}, "Choose from"),
        ({"scale": "full"}, "scale must be"),
        ({"datasets": "bio"}, "datasets must list"),
        ({"datasets": ["boi"]}, "Unknown data set"),
        ({"splits": 3}, "splits must list"),
        ({"splits": [-1]}, "splits must list"),
        ({"output_dir": __file__}, "output_dir must be a folder"),
        ({"cache_dir": __file__}, "cache_dir must be a folder"),
    ],
)
def test_bad_input_is_refused_before_training(options, message, tiny, fitted, tmp_path):
    with pytest.raises(ValueError, match=message):
        tiny(**{"name": "hard_weights", "cache_dir": tmp_path} | options)
    assert not fitted


@pytest.mark.parametrize("field", ["n_splits", "max_rows", "n_trees", "learning_rate"])
def test_bad_scale(field):
    with pytest.raises(ValueError, match=field):
        Scale(**{field: 0})


def test_stored_formats(tmp_path):
    path = tmp_path / "old.csv"
    path.write_text("dataset,method,split,coverage,length\nbio,naive,0,0.85,inf\n")
    assert "no record" in describe(read_results(path))
    path.with_suffix(".json").write_text(json.dumps({"format": 2}))
    with pytest.raises(ValueError, match="Upgrade uicp"):
        read_results(path)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_committed_results_match_their_record(name):
    results = read_results(RESULTS / f"{name}.csv")
    record = results.attrs
    assert record["scale"] | {"n_splits": 30} == dataclasses.asdict(SCALES["paper"])
    splits = results.groupby("dataset")["split"].unique()
    assert {dataset: sorted(numbers) for dataset, numbers in splits.items()} == record["splits"]
    assert {*record["splits"], *record["not_run"]} == set(find_experiment(name).datasets)
    judged = verdicts(name, results)
    assert set(judged.query("verdict == 'not run'")["dataset"]) == set(record["not_run"])


@functools.cache
def committed(name):
    """Three splits of the committed results, which is enough to doctor."""
    return read_results(RESULTS / f"{name}.csv").query("split < 3")


def judge(name, results):
    """The verdict on each claim and data set that has committed results."""
    judged = verdicts(name, results).set_index(["claim", "dataset"])["verdict"]
    return judged[judged.index.isin(set(committed(name)["dataset"]), level="dataset")]


def doctored(rows):
    """Tables with finite figures that lean each way on every quantity that a claim measures."""
    for coverage in (0.85, 0.91, 0.95):
        yield rows.assign(coverage=coverage)
    if "triply_robust_oracle" in set(rows["method"]):
        for method in ("triply_robust", "triply_robust_oracle"):
            yield rows.assign(length=1.0 + (rows["method"] == method))
    if "pc_upper" in rows:
        yield from (rows.assign(pc_upper=value) for value in (0.0, 0.2))
    if "z_noise" in rows:
        yield from (rows.assign(coverage=0.9 + step * rows["z_noise"]) for step in (-0.01, 0.01))
    if "valid" in rows:
        for valid in (rows["theorem"], 1 - rows["theorem"]):
            yield rows.assign(valid=valid, coverage=(0.8 + 0.15 * valid).fillna(0.9))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_claim_can_fail_and_can_hold(name):
    outcomes = pd.concat([judge(name, rows) for rows in doctored(committed(name))], axis=1)
    assert len(outcomes)
    for claim, row in outcomes.iterrows():
        assert {"reproduced", "not reproduced"} <= set(row), claim


@pytest.mark.parametrize("name", EXPERIMENTS)
@pytest.mark.parametrize("length", [math.inf, math.nan])
def test_one_split_without_a_finite_length_leaves_every_claim_open(name, length):
    rows = committed(name)
    rows = rows.assign(length=rows["length"].mask(rows["split"] == 0, length))
    assert set(judge(name, rows)) == {"inconclusive"}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_missing_figures_and_rows_decide_no_claim(name):
    rows = committed(name)
    blank = rows.assign(coverage=math.nan, length=math.nan)
    assert set(judge(name, blank)) == {"inconclusive"}
    assert set(judge(name, rows[:0])) == {"not run"}


@pytest.mark.parametrize(
    ("name", "spoilt", "claim"),
    [
        ("missing_response", "method == 'triply_robust'", "is longer"),
        ("missing_response", "method == 'uncertain_imputation'", "not much longer"),
        ("constant_weight_error", "delta in (-0.9, 3)", "covers at every error in"),
        ("varying_weight_error", "method == 'weighted_oracle'", "Held against WCP"),
        ("weak_information", "z_noise == 3", "raises"),
    ],
)
def test_a_comparison_needs_every_side_finite(name, spoilt, claim):
    rows = committed(name).copy()
    rows.loc[rows.eval(spoilt), ["coverage", "length"]] = 1.0, math.inf
    assert set(judge(name, rows).filter(like=claim)) == {"inconclusive"}


@pytest.mark.parametrize(
    ("name", "side", "claim"),
    [
        ("missing_response", "method == 'triply_robust'", "is longer"),
        ("weak_information", "z_noise == 3", "raises"),
    ],
)
def test_a_comparison_is_not_won_by_a_tie_or_against_nothing(name, side, claim):
    tied = committed(name).query("split == 0").assign(coverage=0.9, length=1.0)
    assert set(judge(name, tied).filter(like=claim)) == {"inconclusive"}
    assert set(judge(name, tied.query(side)).filter(like=claim)) == {"not run"}


def test_a_broken_union_is_not_rescued_by_the_true_quantiles(monkeypatch, tmp_path):
    monkeypatch.setattr(
        _definitions, "_intervals", lambda split, *_: np.zeros((len(split.test), 2))
    )
    results = reproduce("degenerate_parts", TINY, cache_dir=tmp_path, progress=False)
    assert judge("degenerate_parts", results).tolist() == ["reproduced"] + 4 * ["not reproduced"]


@pytest.mark.parametrize("page", sorted(RESULTS.parent.glob("*.ipynb"))[1:], ids=lambda p: p.stem)
def test_a_page_notices_a_change_in_any_verdict_that_it_shows(page):
    cells = ["".join(cell["source"]) for cell in json.loads(page.read_text("utf-8"))["cells"]]
    (name,) = set(re.findall(r'verdicts\("(\w+)"', "".join(cells)))
    (shows,) = (cell for cell in cells if "verdict_table(" in cell)
    (asserts,) = (cell for cell in cells if "assert set(verdict.values())" in cell)
    names = {"RUN": "committed", "verdicts": verdicts, "verdict_table": len}
    names["results"] = read_results(RESULTS / f"{name}.csv")
    exec(shows, names)
    exec(asserts, names)
    judged = names["judged"]
    for row in judged.index[judged["splits"] > 0]:
        names["judged"] = judged.assign(verdict=judged["verdict"].mask(judged.index == row, "?"))
        with pytest.raises(AssertionError):
            exec(asserts, names)


def test_a_committed_split_is_reproduced(tmp_path):
    """The one experiment that trains nothing is cheap enough to rerun at the paper's scale."""
    again = reproduce("degenerate_parts", "paper", splits=[7], cache_dir=tmp_path)
    stored = read_results(RESULTS / "degenerate_parts.csv").query("split == 7")
    pd.testing.assert_frame_equal(again, stored.reset_index(drop=True), rtol=1e-6)


@needs_torch
def test_the_device_reaches_the_networks_and_a_wrong_one_is_refused(tiny, fitted, tmp_path):
    with pytest.raises(ValueError, match="device='cuda:99' is not available"):
        tiny("hard_weights", device="cuda:99", cache_dir=tmp_path)
    assert not fitted
    tiny("hard_weights", device="cpu", splits=[0], cache_dir=tmp_path)
    assert [joblib.load(path).device for path in tmp_path.glob("models/*")] == 3 * ["cpu"]


@pytest.mark.parametrize("role", ["quantile", "label"])
def test_the_base_and_label_models_learn_from_linearly_imputed_labels(role):
    split = make_split(make_synthetic(1000), 0)
    (_, train), (_, validation) = protocol._examples(split, role)
    rows = split.learning
    design = np.column_stack([np.ones(len(rows)), rows.XZ])
    line = design @ np.linalg.lstsq(design[~rows.corrupted], rows.y[~rows.corrupted], None)[0]
    expected = np.where(rows.corrupted, line, rows.y)
    np.testing.assert_allclose(np.append(train, validation), expected, atol=1e-6)


@pytest.mark.slow
def test_collinear_columns_are_imputed_alike_on_any_number_of_threads():
    """On split 2 of MEPS, a singular value decomposition does not converge on some machines."""
    try:
        rows = make_split(load_dataset("meps19"), 2).learning
    except FileNotFoundError:
        pytest.skip("the file of meps19 is not in UICP_DATA")
    with threadpool_limits(1):
        one = impute_linearly(rows)
    with threadpool_limits(2):
        np.testing.assert_array_equal(impute_linearly(rows), one)
    assert np.isfinite(one).all()


def test_the_command_checks_a_committed_split(tmp_path, capsys):
    command = ["reproduce", "degenerate_parts", "--splits", "3", "--check"]
    assert main([*command, str(RESULTS)]) == 0
    assert "All 16 rows agree" in capsys.readouterr().err

    results = read_results(RESULTS / "degenerate_parts.csv")
    rows = results.index[results["split"] == 3]
    results.loc[rows[0], "coverage"] += 0.004
    runner.write_results(results.drop(rows[-1]), tmp_path / "degenerate_parts.csv")
    assert main([*command, str(tmp_path)]) == 2
    assert "These 2 of 16 rows do not agree" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"datasets": ["bio"]}, "no rows of 'bio'"),
        ({"splits": [30]}, "no split 30"),
        ({"datasets": "bio"}, "must be lists"),
        ({"splits": 0}, "must be lists"),
    ],
)
def test_a_check_of_rows_that_are_not_stored_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        check_results(RESULTS / "degenerate_parts.csv", **options)


@pytest.mark.slow
def test_import_is_light():
    code = "import sys, uicp.experiments; print({'torch', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
