"""uicp beside its libraries: their settings, their absence, and what it relies on in them."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
import xgboost
from scipy import sparse
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits
from worlds import classes, classifier, numbers, regressor

import uicp
from uicp import ConformalClassifier, ConformalRegressor, Population, SlipWarning
from uicp.diagnostics import make_interval_scorer
from uicp.models import MeanModel, QuantileEnsemble
from uicp.models._boosting import binned, read_booster

ROWS = numbers(600)

WITHOUT_PYARROW = """
import pickle, sys

class Absent:
    def find_spec(self, name, *_):
        if name.partition(".")[0] == "pyarrow":
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Absent())
"""


def run_without_pyarrow(code, **options):
    command = [sys.executable, "-W", "ignore", "-c", WITHOUT_PYARROW + code]
    return subprocess.run(command, capture_output=True, **options)


@pytest.mark.slow
def test_models_fitted_with_pyarrow_load_without_it():
    pytest.importorskip("pyarrow")
    X = ROWS.X.assign(site=ROWS.X["site"].map({0: "a", 1: "b"}).astype("string[pyarrow]"))
    kinds = classes(600).y.astype("string[pyarrow]")
    models = [
        ConformalRegressor(by="site", random_state=0).fit(X, ROWS.y, Z=ROWS.Z),
        ConformalClassifier(random_state=0).fit(X, kinds, Z=ROWS.Z),
        Population(random_state=0).fit(X, ROWS.y, Z=X["site"].rename("ward")),
    ]
    ask = """(
        models[0].predict_interval(new := pd.DataFrame({"x": [0.5], "site": ["b"]})).tolist(),
        models[1].predict_set(new).tolist(),
        models[2].mean("site").to_numpy().tolist(),
        [str(model.diagnose()) for model in models],
    )"""
    load = "import pandas as pd; models = pickle.load(sys.stdin.buffer)"
    done = run_without_pyarrow(f"{load}\nprint(ascii({ask}))", input=pickle.dumps(models))
    assert done.stdout.decode().strip() == ascii(eval(ask)), done.stderr.decode()


@pytest.mark.slow
def test_polars_without_pyarrow_works_or_names_the_remedy():
    pytest.importorskip("polars")
    table = "polars.DataFrame({'x': range(99), 'site': ['a', 'b', 'c'] * 33})"
    done = run_without_pyarrow(
        f"import polars, uicp; uicp.ConformalRegressor().fit({table}, range(99))", text=True
    )
    assert not done.returncode or "pip install pyarrow" in done.stderr.splitlines()[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "as_kind",
    [
        lambda days: pd.period_range("2020-01-01", periods=600, freq="D")[days],
        lambda days: (pd.Timestamp(2020, 1, 1) + pd.to_timedelta(days, "D")).date,
        lambda days: (pd.Timestamp(2020, 1, 1) + pd.to_timedelta(days, "min")).time,
        lambda days: pd.Series(pd.to_timedelta(days, "D").to_pytimedelta(), dtype=object),
    ],
    ids=["period", "date", "time", "timedelta"],
)
def test_dates_times_and_durations_are_read_in_their_order(as_kind):
    days = np.random.default_rng(0).permutation(600)
    X = pd.DataFrame({"when": as_kind(days)})
    model = ConformalRegressor(random_state=0).fit(X[:500], days[:500] + ROWS.Z["z"][:500])
    assert np.abs(model.predict(X[500:]) - days[500:]).mean() < 10  # 150 if the order is lost


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y %H:%M", "%H:%M:%S"])
def test_dates_and_times_as_text_draw_a_warning(form):
    when = pd.date_range("2020-01-01", periods=200, freq="1441min").strftime(form)
    with pytest.warns(SlipWarning, match="'when'"):
        ConformalRegressor(cv=None).fit(pd.DataFrame({"when": when}), ROWS.truth[:200])


def test_classes_from_pd_cut():
    bands = pd.cut(ROWS.truth, [-99.0, -1, 1, 99]).mask(ROWS.lost)
    model = classifier().fit(ROWS.X, bands, Z=ROWS.Z)
    assert sorted(map(str, model.classes_)) == sorted(map(str, bands.cat.categories))
    assert str(model.predict(pd.DataFrame({"x": [3.0], "site": [0]}))[0]) == "(1.0, 99.0]"


@pytest.mark.slow
def test_pandas_output_changes_nothing_for_a_wide_sparse_table():
    X = sparse.random(600, 3000, 0.01, "csr", random_state=0)
    fit = ConformalRegressor(cv=None, random_state=0).fit
    expected = fit(X, ROWS.y, Z=ROWS.Z).predict_interval(X[:5])
    with sklearn.config_context(transform_output="pandas"):
        assert (fit(X, ROWS.y, Z=ROWS.Z).predict_interval(X[:5]) == expected).all()


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_a_backend_changes_neither_the_answer_nor_the_threads_of_blas(backend):
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    model = ConformalRegressor(cv=4, random_state=0)
    expected = model.fit(ROWS.X, ROWS.y, Z=ROWS.Z).predict_interval(ROWS.X)
    with threadpool_limits(2, "blas"), joblib.parallel_config(backend), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*use of fork")
        before = threads()
        model.set_params(n_jobs=2, verbose=True).fit(ROWS.X, ROWS.y, Z=ROWS.Z)
        assert threads() == before
    assert model.predict_interval(ROWS.X) == pytest.approx(expected)


def test_ctrl_c_waits_until_xgboost_has_binned_the_rows(monkeypatch):
    finished = []

    def bin_rows(*_):
        signal.raise_signal(signal.SIGINT)
        finished.append(True)

    monkeypatch.setattr(xgboost, "QuantileDMatrix", bin_rows)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            binned(np.ones((2, 1)), np.ones(2))
        assert finished and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"cv": 3}, {"side": "upper"}, {"adaptive": True}, {"limits": (-20, 20)}, {"by": "site"}],
    ids=str,
)
@pytest.mark.parametrize("base", [None, LinearRegression()], ids=["default", "linear"])
def test_the_command_predicts_as_the_model_does(base, options):
    model = regressor(base, **{"cv": None} | options).fit(ROWS.X, ROWS.y, Z=ROWS.Z)
    answers = model._answers(ROWS.X, None, None, 1).to_numpy()
    assert answers[:, 0] == pytest.approx(model.predict(ROWS.X))
    assert answers[:, 1:] == pytest.approx(model.predict_interval(ROWS.X))


# What uicp relies on, although its libraries do not promise it


def test_scikit_learn_stores_a_left_child_straight_after_its_parent():
    [tree] = ExtraTreesRegressor(1, random_state=0).fit(ROWS.X, ROWS.truth).estimators_
    inner = np.flatnonzero(tree.tree_.children_left > 0)
    assert len(inner) > 20 and (tree.tree_.children_left[inner] == inner + 1).all()


def test_a_search_hands_its_weights_to_the_interval_scorer():
    weights = 1 + ROWS.X["site"].to_numpy()
    scorer = make_interval_scorer(ROWS.X, ROWS.y, Z=ROWS.Z, sample_weight=weights)
    search = GridSearchCV(regressor(), {"alpha": [0.1]}, scoring=scorer, cv=2, error_score="raise")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*does not support sample_weight")
        search.fit(ROWS.X, ROWS.y, Z=ROWS.Z, sample_weight=weights)
    assert np.isfinite(search.best_score_)


def test_xgboost_grows_one_tree_from_given_gradients_and_shows_its_leaves():
    rows = binned(np.float32([[0], [0], [1], [1]]), np.zeros(4))
    booster = xgboost.Booster({"eta": 1, "lambda": 0, "base_score": 0}, [rows])
    booster.boost(rows, 0, grad=np.float32([1, 1, -2, -2]), hess=np.ones(4))
    assert booster.predict(rows).tolist() == [-1, -1, 2, 2]
    [tree] = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]["model"]["trees"]
    assert tree["split_conditions"][1:] == [-1, 2]  # a leaf keeps its value there
    booster.update(rows, 1)  # the labels are zero, so a second tree undoes the first
    assert booster.predict(rows).tolist() == [0, 0, 0, 0]


IN_A_NEW_PROCESS = """
import pickle, sys
model, X = pickle.load(sys.stdin.buffer)
pickle.dump(model.predict(X), sys.stdout.buffer)
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"


def assert_answers_in_a_new_process(kind, folder, variables, prelude=""):
    X = np.random.default_rng(0).normal(size=(300, 2))
    model = kind(random_state=0).fit(X, X[:, 0] * X[:, 1])
    done = subprocess.run(
        [sys.executable, "-B", "-c", prelude + IN_A_NEW_PROCESS],
        input=pickle.dumps((model, X)),
        stdout=subprocess.PIPE,
        cwd=folder,
        env=os.environ | variables,
        check=True,
        timeout=300,
    )
    assert np.array_equal(pickle.loads(done.stdout), model.predict(X))


@pytest.mark.slow
def test_a_model_answers_where_numba_can_keep_no_cache(tmp_path):
    shutil.copytree(
        Path(uicp.__file__).parent, tmp_path / "uicp", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "uicp/models/__pycache__").touch()  # a file where a folder must go
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], os.devnull)
    light = partial(QuantileEnsemble, light=True)
    assert_answers_in_a_new_process(light, tmp_path, nowhere | {"NUMBA_BOUNDSCHECK": "1"})
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="It limits the size of files.")
def test_a_model_answers_where_the_disk_is_full(tmp_path):
    assert_answers_in_a_new_process(MeanModel, None, {"NUMBA_CACHE_DIR": str(tmp_path)}, FULL_DISK)
    assert list(tmp_path.iterdir()) and not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_a_model_answers_with_empty_files_in_the_cache_and_replaces_them(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert_answers_in_a_new_process(MeanModel, None, cache)
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"")
    assert_answers_in_a_new_process(MeanModel, None, cache)
    assert {file.stat().st_size > 0 for file in tmp_path.rglob("*.nbi")} == {True}


FIT_AFTER_A_FORK = """
import multiprocessing
import numpy as np
from uicp import ConformalClassifier, ConformalRegressor, Population

rng = np.random.default_rng(0)
X, Z = rng.normal(size=(400, 2)), rng.normal(size=400)
y = np.where(rng.random(400) < 0.3, np.nan, X[:, 0] + Z)

def answers():
    options = {"cv": 2, "random_state": 0}
    return [
        ConformalRegressor(method="weighted", **options).fit(X, y).predict_interval(X).tolist(),
        ConformalClassifier(**options).fit(X, np.sign(y), Z=Z).predict_set(X).tolist(),
        Population(**options).fit(X, y, Z=Z).mean().to_numpy().tolist(),
    ]

in_the_parent = answers()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(answers).get(timeout=120) == in_the_parent
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux supports a fork with threads.")
def test_a_forked_child_fits_and_predicts_after_its_parent_has():
    command = [sys.executable, "-W", "ignore", "-c", FIT_AFTER_A_FORK]
    threads = {"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
    subprocess.run(command, env=os.environ | threads, check=True, timeout=400)


@pytest.mark.parametrize("rows", [1, 63, 64, 65, 1000])
@pytest.mark.parametrize("depth", [1, 6])
def test_the_copy_of_a_booster_predicts_what_xgboost_does(rows, depth):
    rng = np.random.default_rng(depth)
    X = np.column_stack([rng.integers(-3, 4, 4000), rng.integers([3, 256], size=(4000, 2))])
    y, X = X[:, 0] * X[:, 1] + np.sin(X[:, 2]), np.float32(X)
    X[rng.random(X.shape) < 0.1] = np.nan
    train = xgboost.DMatrix(X[1000:], y[1000:], feature_types=[*"qcc"], enable_categorical=True)
    booster = xgboost.train({"max_depth": depth}, train, 30)
    expected = booster.inplace_predict(X[:rows])
    assert read_booster(booster).totals(X[:rows]) == pytest.approx(expected, abs=1e-5)


def test_a_booster_without_a_split_is_copied_and_a_narrow_table_is_refused():
    X = np.float32([[0, 0], [0, 1]] * 10)
    flat, split = (
        xgboost.train({"base_score": 0}, xgboost.DMatrix(X, y), 3) for y in (X[:, 0] + 1, X[:, 1])
    )
    assert read_booster(flat).totals(X) == pytest.approx(flat.inplace_predict(X))
    with pytest.raises(ValueError, match="read 2 columns, got 1"):
        read_booster(split).totals(X[:, :1])


def test_trees_in_a_form_that_is_not_known_are_refused(monkeypatch):
    booster = xgboost.train({}, xgboost.DMatrix(np.eye(2), [0, 1]), 1)
    as_text = booster.save_raw("json")
    monkeypatch.setattr(booster, "save_raw", lambda form: as_text)
    with pytest.raises(RuntimeError, match="cannot read the trees of XGBoost"):
        read_booster(booster)
