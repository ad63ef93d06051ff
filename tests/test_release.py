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
import pickletools
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock
from release import models, program, second, surface

from uicp import experiments
from uicp.models._boosting import XGBOOST_HAS_EXACT_LEAVES

RELEASES = FIRST, SECOND, THIRD = "4e90d81", "4689971", "d239e78"
CASES, PARTS = models.CASES | second.CASES, program.PARTS | second.PARTS

NEW_DEFAULTS = re.compile(
    r"/(cv|--folds)/default was (None|1|5) and is now '?auto'?$"
    r"|/calibration_size/default was 0.3 and is now None$"
)

RECALIBRATED_OTHERWISE = {
    SECOND: ["default, survey"],  # a new calibration on so few rows now spends no beta
    # The calibration rows no longer rescale the probabilities of the classes.
    THIRD: ["default classifier", "default classifier, cv", "default models of classes"],
}
TESTS = Path(__file__).parent

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::uicp.OverlapWarning")]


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


@pytest.fixture(scope="session")
def release(request, tmp_path_factory):
    """A folder with the release and what it recorded. The workers of pytest-xdist share one."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    shared = Path(os.environ.get("UICP_RELEASES", base), request.param)  # to keep between runs
    with FileLock(f"{shared}.lock"):
        if not shared.exists():
            own = tmp_path_factory.mktemp("release")
            unpack(request.param, own)
            done = record(own, own)
            assert done.returncode == 0, done.stderr
            own.rename(shared)
    return shared


def in_releases(first, added=()):
    """Run a test on the names in `first` for each release, and on those `added` for later ones."""
    pairs = [(commit, name) for commit in RELEASES for name in first]
    pairs += [(commit, name) for commit in RELEASES[1:] for name in added]
    return pytest.mark.parametrize(("release", "name"), pairs, indirect=["release"])


def skip_if_corrected(release, name):
    """From XGBoost 3.4 on, the first release fitted poor quantiles. The second fits them anew."""
    stored = (release / f"model-{name}.pickle").read_bytes()
    if release.name == FIRST and not XGBOOST_HAS_EXACT_LEAVES and b"QuantileBooster" in stored:
        pytest.skip(f"Release {SECOND} corrected this fit, and the same test holds us to that one.")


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


def assert_same_when_fitted_anew(now, then, release):
    """Since the second release, an effect given one outcome spends all of alpha on the other."""
    if release.name == FIRST and "given the outcome" in then:
        shorter, longer = now["given the outcome"], then["given the outcome"]
        then = {key: value for key, value in then.items() if key != "given the outcome"}
        assert shorter.shape == longer.shape
        assert np.diff(shorter).mean() < np.diff(longer).mean()
    assert_same(now, then)


# What is public keeps working


@in_releases(["names", "command"])
def test_nothing_public_is_gone_or_changed(release, name):
    then = json.loads((release / "surface.json").read_text("utf-8"))[name]
    changes = surface.broken(then, getattr(surface, name)())
    assert [change for change in changes if not NEW_DEFAULTS.search(change)] == []


@in_releases(program.PARTS, second.PARTS)
def test_a_released_program_gives_the_same_answers(release, name, tmp_path):
    then = load(release, "program")[name]
    for table in then.values() if name == "commands" else []:
        if "set" in table:
            del table["prediction"]  # the default model's probabilities now refer to all rows
    assert_same(PARTS[name](tmp_path), then)


@in_releases(models.CASES, second.CASES)
def test_the_same_seed_and_models_give_the_same_answers(release, name):
    case = case_named(name)
    skip_if_corrected(release, name)
    if case.default_models:
        pytest.skip("The default corruption model has been corrected since this release.")
    now, then = case.use(case.make()), load(release, f"answers-{name}")
    if name == "default models of classes":
        pytest.skip("Its probabilities, and the sets that come from them, now refer to all rows.")
    if (release.name, name) == (
        FIRST,
        "networks",
    ):  # its FullPlusLinear had a solver that rounds otherwise
        for use in then:
            pair = [side[use]["diagnosis"].pop("partial_correlations") for side in (now, then)]
            pd.testing.assert_frame_equal(*pair, rtol=1e-12, atol=0)
    assert_same_when_fitted_anew(now, then, release)


# What was stored keeps opening


@in_releases(models.CASES, second.CASES)
def test_a_stored_model_answers_as_it_did(release, name):
    case, model = case_named(name), load(release, f"model-{name}")
    then = load(release, f"answers-{name}")
    for twin in (model, pickle.loads(pickle.dumps(model))):
        if name.startswith("unfitted"):
            skip_if_corrected(release, name)
            assert_same_when_fitted_anew(case.use(twin), then, release)
        elif name in RECALIBRATED_OTHERWISE.get(release.name, ()):
            assert_same(case.use(twin)["as stored"], then["as stored"])
        else:
            assert_same(case.use(twin), then)


@in_releases([], second.SAVED)
def test_a_saved_file_answers_as_it_did(release, name, tmp_path):
    applied = second.run(tmp_path, "apply", release / f"{name}.uicp", release / "new.csv")
    assert_same(applied, load(release, "applied")[name])


@pytest.mark.parametrize("release", [SECOND], indirect=True)
def test_the_stored_models_hold_every_class_that_a_model_can(release):
    """Otherwise a class could move or be renamed, and no test above would notice."""
    stored = {
        text
        for path in release.glob("model-*.pickle")
        for _, text, _ in pickletools.genops(path.read_bytes())
        if isinstance(text, str)
    }
    sources = [path.read_text("utf-8") for path in release.glob("uicp/models/*.py")]
    classes = {name for source in sources for name in re.findall(r"(?m)^class (\w+)", source)}
    bases = {"Booster", "Ensemble", "Network", "QuantileMixin", "_Forest", "_LabelBooster"}
    only_in_fit = {"Grower", "_Errors", "Sample", "WarpedRows", "Recipe", "Member", "Stack", "Rows"}
    optional = {"MeanNetwork", "QuantileNetwork", "CorruptionNetwork", "FullPlusLinear"}
    optional.add("LeastSquares")  # a part of FullPlusLinear, which is stored only with torch
    assert classes - bases - only_in_fit - optional - stored == set()


@in_releases(["default regressor", "default classifier", "default effect"])
def test_a_stored_model_has_every_parameter_of_a_new_one(release, name):
    stored, new = load(release, f"model-{name}"), CASES[name].make()
    if release.name != THIRD:
        new.set_params(cv=None)  # a stored model goes on splitting, as it always did
    assert stored.get_params() == new.get_params()
    assert repr(stored) == repr(new)


@pytest.mark.parametrize("release", RELEASES, indirect=True)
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
