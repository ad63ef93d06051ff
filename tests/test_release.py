"""The two promises, held against each release as git history has it.

The code in tests/release/ runs once under the release, in a process of its own, and stores its
models and answers. The tests run the same code under today's package and compare.
"""

import copy
import csv
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release import program, surface
from release.models import CASES

from uicp import experiments

RELEASES = ["4e90d81"]

TESTS = Path(__file__).parent

pytestmark = pytest.mark.filterwarnings("ignore::uicp.OverlapWarning")


def unpack(commit, folder):
    """Put a commit's package and results tables into a folder."""
    wanted = ["uicp", ":(glob)nbs/**/results/*"]
    try:
        archive = subprocess.run(
            ["git", "archive", "--format=zip", commit, *wanted],
            cwd=TESTS.parent,
            capture_output=True,
            check=True,
        )
    except (FileNotFoundError, subprocess.CalledProcessError) as error:
        said = getattr(error, "stderr", b"git is not installed").decode().strip()
        reason = f"Release {commit} is read from git history, so this needs a full clone ({said})."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)


def record(package, folder):
    """Run tests/release/ under the uicp in the folder `package`."""
    path = os.pathsep.join([str(package), str(TESTS)])
    return subprocess.run(
        [sys.executable, "-m", "release", str(folder)],
        cwd=package,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    """A folder with the release and what it recorded. The workers of pytest-xdist share one."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / request.param
    if not shared.exists():
        own = tmp_path_factory.mktemp("release")
        unpack(request.param, own)
        done = record(own, own)
        assert done.returncode == 0, done.stderr
        try:
            own.rename(shared)
        except OSError:  # another worker finished first
            shutil.rmtree(own)
    return shared


@pytest.fixture(autouse=True)
def quantile_loss_of_the_release(request, monkeypatch):
    """The first release left quantiles to XGBoost's own loss, even where that is the smooth one."""
    if "release" in request.fixturenames and request.getfixturevalue("release").name == "4e90d81":
        monkeypatch.setattr("uicp.models._boosting.XGBOOST_HAS_EXACT_LEAVES", True)


def load(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def case_named(name):
    if CASES[name].lacks():
        pytest.skip(f"{CASES[name].needs} is not installed.")
    return CASES[name]


def assert_same(now, then, where="answers"):
    """Every answer of the release is unchanged, to the last bit. There may be new ones."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where} has lost {key!r}."
            assert_same(now[key], value, f"{where}[{key!r}]")
    elif isinstance(then, pd.DataFrame):
        pd.testing.assert_frame_equal(now[then.columns], then, check_exact=True, obj=where)
    else:
        assert np.shape(now) == np.shape(then), where
        np.testing.assert_array_equal(now, then, err_msg=where)


def assert_same_when_fitted_anew(now, then):
    """A new fit spends the whole of alpha on the unseen outcome, so that one answer is shorter."""
    if "given the outcome" in then:
        shorter, longer = now["given the outcome"], then["given the outcome"]
        then = {key: value for key, value in then.items() if key != "given the outcome"}
        assert shorter.shape == longer.shape
        assert np.diff(shorter).mean() < np.diff(longer).mean()
    assert_same(now, then)


# What is public keeps working


@pytest.mark.parametrize("part", ["names", "command"])
def test_nothing_public_is_gone_or_changed(release, part):
    then = json.loads((release / "surface.json").read_text("utf-8"))[part]
    assert surface.broken(then, getattr(surface, part)()) == []


@pytest.mark.parametrize("name", program.PARTS)
def test_a_released_program_gives_the_same_answers(release, name, tmp_path):
    assert_same(program.PARTS[name](tmp_path), load(release, "program")[name])


@pytest.mark.parametrize("name", [name for name in CASES if not CASES[name].default_models])
def test_the_same_seed_and_models_give_the_same_answers(release, name):
    case = case_named(name)
    now, then = case.use(case.make()), load(release, f"answers-{name}")
    if name == "networks":  # the release's FullPlusLinear had a solver that rounds otherwise
        for use in then:
            pair = [side[use]["diagnosis"].pop("partial_correlations") for side in (now, then)]
            pd.testing.assert_frame_equal(*pair, rtol=1e-12, atol=0)
    assert_same_when_fitted_anew(now, then)


# What was stored keeps opening


@pytest.mark.parametrize("name", CASES)
def test_a_stored_model_answers_as_it_did(release, name):
    case, model = case_named(name), load(release, f"model-{name}")
    then = load(release, f"answers-{name}")
    check = assert_same_when_fitted_anew if name == "unfitted effect" else assert_same
    check(case.use(model), then)
    check(case.use(pickle.loads(pickle.dumps(model))), then)


@pytest.mark.parametrize("name", ["default regressor", "default classifier", "default effect"])
def test_a_stored_model_has_every_parameter_of_a_new_one(release, name):
    stored, new = load(release, f"model-{name}"), CASES[name].make()
    assert stored.get_params() == new.get_params()
    assert repr(stored) == repr(new)


def test_the_results_tables_open_whole(release):
    records = sorted(release.glob("nbs/**/results/*.json"))
    assert len(records) >= 14
    for path in [*records, release / "own.json"]:
        results = experiments.read_results(path.with_suffix(".csv"))
        header, *rows = csv.reader(path.with_suffix(".csv").read_text("utf-8").splitlines())
        assert list(results) == header
        for name, cells in zip(header, zip(*rows, strict=True), strict=True):
            if results[name].dtype.kind in "if":
                numbers = [float(cell or "nan") for cell in cells]
                np.testing.assert_allclose(results[name], numbers, rtol=1e-10)
            else:
                assert results[name].fillna("").astype(str).tolist() == list(cells)
        assert_same(results.attrs, json.loads(path.read_text("utf-8")))
        assert rows[0][header.index("dataset")] in experiments.describe(results)


# The checks above notice what they are there to notice


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda X, y, *, alpha=0.2: None, "alpha/default was 0.1 and is now 0.2"),
        (lambda y, X, *, alpha=0.1: None, "X/position was 0 and is now 1"),
        (lambda X, *, y, alpha=0.1: None, "y/kind was POSITIONAL_OR_KEYWORD"),
        (lambda X, y, *, level=0.1: None, "alpha is gone"),
        (lambda X, y, *, alpha=0.1, cv: None, "cv is new and required"),
    ],
)
def test_a_changed_signature_is_noticed(changed, complaint):
    then = surface.describe(lambda X, y, *, alpha=0.1: None)
    assert complaint in "\n".join(surface.broken(then, surface.describe(changed)))
    assert not surface.broken(then, surface.describe(lambda X, y, *, cv=None, alpha=0.1: None))


def test_a_lost_flag_is_noticed():
    then = surface.command()
    now = copy.deepcopy(then)
    del now["commands"]["predict"]["arguments"]["--sheet"]
    assert surface.broken(then, now) == ["/commands/predict/arguments/--sheet is gone"]


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)]
)
def test_absent_history_skips_except_in_ci(ci, outcome, monkeypatch, tmp_path):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="git history") as end:
        unpack("0" * 40, tmp_path)
    assert end.type is outcome
