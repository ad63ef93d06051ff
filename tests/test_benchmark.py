"""The benchmark's plumbing, with stand-ins for the methods. Its notebooks run the real ones."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from uicp.cli import main
from uicp.datasets import fetch_benchmark, make_synthetic
from uicp.experiments import (
    _peers,
    benchmark,
    make_sample,
    read_benchmark,
    reproduce,
    runner,
    samples,
    summary_of_noise,
    summary_of_population,
    summary_over_tables,
)
from uicp.experiments.protocol import CLASS_TABLES
from uicp.experiments.samples import Sets

DATA = make_synthetic(400)
PART = "benchmark_intervals_120"


@pytest.fixture
def calls(monkeypatch, tmp_path):
    """Counts the fits of each side. Our intervals are infinite, and every table is a small one."""
    counts = Counter()

    def answer(side, width):
        def intervals(*arguments, **options):
            counts[side] += 1
            return np.tile([-width, width], (len(arguments[-1].X_test), 1))

        return intervals

    def sets(*arguments, **options):
        p = np.full((len(arguments[-1].X_test), 2), 0.5)
        return Sets(p > 0, p, [False, True])

    def load(name, download, accept_meps_terms):
        y = DATA.y > 0 if name in CLASS_TABLES else DATA.y
        return replace(DATA, name=name, X=DATA.X.assign(site="north"), y=y)

    monkeypatch.setattr(benchmark, "_intervals", answer("ours", np.inf))
    monkeypatch.setattr(benchmark, "_sets", sets)
    monkeypatch.setattr(_peers, "_mapie_lac", lambda problem, *_: sets(problem))
    for name in ("_mapie_cqr", "_mapie_cv_plus", "_quantile_forest"):
        monkeypatch.setattr(_peers, name, answer("peers", 9.0))
    monkeypatch.setattr(runner, "load_dataset", load)
    monkeypatch.setenv("UICP_CACHE", str(tmp_path / "cache"))
    return counts


def test_a_change_to_uicp_reruns_our_rows_and_not_the_peers(calls, monkeypatch):
    def fits(splits):
        calls.clear()
        reproduce(PART, datasets=["auto"], splits=splits, progress=False)
        return calls["ours"], calls["peers"]

    assert fits([0]) == (4, 6)  # two benchmark, on clean and missing labels
    assert fits([0]) == (0, 0)
    assert fits([0, 1]) == (4, 6)
    monkeypatch.setattr(benchmark, "_OUR_SOURCE", "edited")
    assert fits([0]) == (4, 0)
    monkeypatch.setattr(benchmark, "_versions", lambda part: {"scikit-learn": "newer"})
    assert fits([0]) == (4, 6)
    other = replace(DATA, name="auto", X=DATA.X.assign(site="south"))
    monkeypatch.setattr(runner, "load_dataset", lambda name, **options: other)
    assert fits([0]) == (4, 6)


def test_the_command_writes_each_part_and_keeps_infinite_rows(calls, monkeypatch, tmp_path, capsys):
    for name, part in benchmark._PARTS.items():
        monkeypatch.setitem(benchmark._PARTS, name, part._replace(datasets=part.datasets[:1]))
    assert main(["reproduce", "benchmark", "--output-dir", str(tmp_path)]) == 0
    assert "Sets at 1,000 rows: 1 table, 2 splits." in capsys.readouterr().err
    results = read_benchmark(tmp_path)
    assert list(results.attrs["parts"]) == [
        n for n in benchmark.BENCHMARKS[1:] if n.split("_")[1] in ("intervals", "sets")
    ]
    assert np.isinf(results.query("method == 'uicp' and task == 'intervals'")["length"]).all()
    ours = summary_over_tables(results).xs("uicp", level="method")
    assert len(ours) == 10 and np.isfinite(ours["ratio"]).all()
    assert (ours.loc["intervals", "infinite"] == 1).all()


@pytest.mark.slow
def test_the_noisy_parts_are_run_and_read_apart_from_the_others(calls, tmp_path, capsys):
    options = ["--datasets", "cps", "--splits", "0", "--output-dir", str(tmp_path)]
    assert main(["reproduce", "benchmark_noisy_grid", *options]) == 0
    assert "Noisy labels at 3,000 rows: 1 table" in capsys.readouterr().err
    summary = summary_of_noise(read_benchmark(tmp_path, "benchmark_noisy"))
    assert set(summary.index.get_level_values("verified")) == {100}  # of 280 rows
    assert len(summary) == 4 and (summary["over_without"] == 1).all()
    with pytest.raises(FileNotFoundError):
        read_benchmark(tmp_path)


@pytest.mark.slow
def test_the_population_parts_judge_every_method_on_the_same_draws(
    calls, monkeypatch, tmp_path, capsys
):
    pytest.importorskip("ppi_py")
    monkeypatch.setattr(samples, "DRAWS", 2)
    options = ["--datasets", "bio", "--splits", "0", "--output-dir", str(tmp_path)]
    assert main(["reproduce", "benchmark_population", *options]) == 0
    assert "Confidence intervals at 1,000 rows: 1 table" in capsys.readouterr().err
    means = summary_of_population(read_benchmark(tmp_path, "benchmark_population")).loc["mean"]
    assert set(means.index.get_level_values("method")) == {
        "uicp",
        "labelled",
        "ppi",
        "ppi_oracle",
        "matching",
        "imputation",
    }
    assert (means["draws"] == 2).all() and (means["length"] > 0).all()


@pytest.mark.slow
def test_the_judges_part_measures_every_budget_on_the_tables_own_figures(calls, monkeypatch):
    pytest.importorskip("ppi_py")
    monkeypatch.setattr(samples, "DRAWS", 1)
    results = reproduce("benchmark_judges", datasets=["wilms"], splits=[0], progress=False)
    found = summary_of_population(results).droplevel(["dataset", "label", "chosen"])
    lengths = found.loc["mean", "length"].unstack("method")[["uicp", "ppi", "active"]]
    assert lengths.index.tolist() == [50, 100, 300] and (lengths.loc[300] < lengths.loc[50]).all()
    assert {"mae", "rmse", "coefficient", "labels_needed"} <= set(found.index.unique("figure"))
    assert found["coverage"].mean() > 0.7


def test_a_draw_holds_no_hidden_label():
    [found] = samples.make_draws(DATA, 0)
    assert found.truth["mean"] == DATA.y.mean()
    lost = np.concatenate([draw.labels.isna() for draw in found.samples])
    assert abs(lost.mean() - DATA.corruption_probability.mean()) < 0.02
    assert set(found.samples[0].X) == {*DATA.X, "rank", "half"}


@pytest.mark.parametrize("data", [DATA, fetch_benchmark("digits")], ids=["numbers", "classes"])
def test_no_hidden_or_test_label_reaches_a_method(data):
    problem = make_sample(data, 0, size=120).problems["missing"]
    secret = ~data.y.index.isin(problem.y.dropna().index)
    again = make_sample(replace(data, y=data.y.mask(secret, -1)), 0, size=120).problems["missing"]
    for name in ("X", "Z", "y", "X_test"):
        assert getattr(problem, name).equals(getattr(again, name))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"datasets": ["digits"]}, "datasets must list some of bio"),
        ({"datasets": "auto"}, "datasets must list"),
        ({"scale": "full"}, "scale must be"),
        ({"splits": [-1]}, "splits must list"),
    ],
)
def test_bad_options_are_refused_before_any_fit(options, message, calls):
    with pytest.raises(ValueError, match=message):
        reproduce(PART, **options)
    assert not calls


def test_a_summary_refuses_a_method_that_lacks_a_split(calls):
    results = reproduce(PART, datasets=["auto"], progress=False)
    with pytest.raises(ValueError, match="each method and split"):
        summary_over_tables(results.iloc[1:])


@pytest.mark.slow
def test_our_entry_runs_on_clean_and_on_missing_labels():
    sample = make_sample(make_synthetic(600), 0, size=120)
    rows = benchmark.our_rows(sample, {}, are_classes=False)
    assert {row["labels"] for row in rows if row["coverage"] > 0.7} == {"clean", "missing"}
