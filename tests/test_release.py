"""The two promises, held against each release.

A program that follows a release's user docs keeps working, or CHANGELOG.md says how to upgrade it.
What users stored with a release opens whole, and answers as it did.

The code in tests/release/ runs once under each release, as git history has it, and stores models
and their answers. The tests open those models with today's package and ask the same questions.
"""

import csv
import json
import os
import pickle
import pickletools
import re
import subprocess
import sys
import zlib
from pathlib import Path

import joblib
import numpy as np
import pytest
from filelock import FileLock
from release import docs, files, surface
from release.answers import assert_same
from release.history import RELEASES, SECOND, TESTS, THIRD, from_history
from release.models import CASES, DUMPED

from uicp import experiments

# What the docs of a release show and today's package lacks on purpose. A module stands for all its
# names. CHANGELOG.md must give the upgrade step for each.
BREAKS = [
    "uicp.methods._toy",
    "uicp.methods._pictures",
    "uicp.models._stack",
    "uicp.models._neural.stack",
    "uicp.experiments._benchmark.samples",
]

# Their stored answers hold, but a later release has improved what `conformalize` does with them.
# The same goes for every model whose corruption model is the default one.
RECALIBRATED_OTHERWISE = {THIRD: ["tilted classifier"]}  # calibration no longer rescales classes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def record(commit, folder):
    from_history(commit, "uicp", ":(glob)nbs/**/results/*").extractall(folder)
    done = subprocess.run(
        [sys.executable, "-m", "release", str(RELEASES.index(commit) + 1)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(TESTS)])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="session")
def release(request, tmp_path_factory):
    """A folder with the release and what it recorded. The workers of pytest-xdist share one."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    shared = Path(os.environ.get("UICP_RELEASES", base), request.param)  # to keep between runs
    with FileLock(f"{shared}.lock"):
        if not shared.exists():
            unfinished = shared.with_suffix(".unfinished")
            assert not unfinished.exists(), "The release could not be recorded for an earlier test."
            unfinished.mkdir()
            record(request.param, unfinished)
            unfinished.rename(shared)
    return shared


def in_releases(cases):
    """Run a test on each name in `cases`, for every release that could store it."""
    pairs = [
        (commit, name)
        for number, commit in enumerate(RELEASES, start=1)
        for name, case in cases.items()
        if case.since <= number
    ]
    return pytest.mark.parametrize(("release", "name"), pairs, indirect=["release"])


def load(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


# What the user docs show keeps working


def is_part_of(path, module):
    return f"{path}.".startswith(f"{module}.")


@pytest.mark.parametrize("release", RELEASES, indirect=True)
def test_the_names_arguments_and_flags_of_the_docs_still_exist(release):
    lost = docs.shown_by(release.name).lost(load(release, "surface"))
    assert {path for path in lost if not any(is_part_of(path, name) for name in BREAKS)} == set()


@pytest.mark.parametrize("name", BREAKS)
def test_each_break_is_real_and_has_an_upgrade_step(name):
    assert not surface.find(name)
    assert f"`{name}`" in (TESTS.parent / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.parametrize("page", ["README", "quick start"])
@pytest.mark.parametrize("commit", RELEASES)
def test_the_first_examples_still_run(commit, page):
    program, later = docs.programs(commit)[page], RELEASES[RELEASES.index(commit) + 1 :]
    if any(docs.programs(other)[page] == program for other in later):
        pytest.skip("A later release shows the same program.")
    exec(program, variables := {})
    assert np.isfinite(variables["bounds"]).all()


# What was stored keeps opening


def has_default_weights(model):
    own = getattr(model, "corruption_model", "none")
    return own is None or hasattr(getattr(own, "estimator", None), "refinement_")


@in_releases(CASES)
def test_a_stored_model_answers_as_it_did(release, name):
    if (case := CASES[name]).lacks():
        pytest.skip(f"{case.needs} is not installed.")
    model, then = load(release, f"model-{name}"), load(release, f"answers-{name}")
    twin = pickle.loads(pickle.dumps(model))
    assert_same(case.ask(model), then)
    assert_same(case.ask(twin), then, "the answers once it is stored again")
    if case.go_on is not None:
        later = case.go_on(twin)
        before = load(release, f"later-{name}")
        if name in RECALIBRATED_OTHERWISE.get(release.name, ()) or has_default_weights(model):
            assert np.shape(later["own alpha"]) == np.shape(before["own alpha"])
            assert np.isfinite(later["own alpha"]).sum() >= np.isfinite(before["own alpha"]).sum()
        else:
            assert_same(later, before, "the later answers")


@in_releases({name: CASES[name] for name in DUMPED})
def test_a_stored_model_answers_as_it_did_through_joblib(release, name):
    model = joblib.load(release / f"model-{name}.joblib")
    assert_same(CASES[name].ask(model), load(release, f"answers-{name}"))


@in_releases(files.SAVED)
def test_a_saved_file_answers_as_it_did(release, name, tmp_path):
    assert_same(files.apply(name, release, tmp_path / "out.csv"), load(release, "applied")[name])


@in_releases({name: CASES[name] for name in ["default regressor", "default effect", "Population"]})
def test_a_stored_model_has_every_parameter_of_a_new_one(release, name):
    stored = load(release, f"model-{name}")
    parameters = stored.get_params()
    new = type(stored)().set_params(**parameters)
    assert new.get_params() == parameters
    assert repr(stored) == repr(new)


@pytest.mark.parametrize("release", [SECOND, THIRD], indirect=True)
def test_a_release_that_meets_a_model_of_today_says_to_upgrade(release):
    done = subprocess.run(
        [sys.executable, "-c", "import pickle, sys; pickle.load(sys.stdin.buffer)"],
        input=pickle.dumps(load(release, "model-default regressor, text")),
        cwd=release,
        capture_output=True,
    )
    assert b"Upgrade uicp" in done.stderr.splitlines()[-1]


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
        assert results.attrs.items() >= json.loads(path.read_text("utf-8")).items()
        assert rows[0][header.index("dataset")] in experiments.describe(results)


# The checks above notice what they are there to notice


@pytest.mark.parametrize("release", [THIRD], indirect=True)
@pytest.mark.parametrize(
    ("target", "replacement", "loss"),
    [
        ("uicp.metrics.coverage_by_group", None, "uicp.metrics.coverage_by_group"),
        ("uicp.population.Population.difference", None, "Population.difference"),
        ("uicp.population.Population.mean", lambda self, by, alpha: 0, "Population.mean(gamma=)"),
        ("uicp.metrics.interval_score", lambda alpha, y, bounds: 0, "interval_score(alpha=)"),
        ("release.surface.help_of", lambda command: "usage: --target", "uicp fit --save"),
    ],
)
def test_a_loss_of_what_the_docs_show_is_noticed(release, target, replacement, loss, monkeypatch):
    shown, then = docs.shown_by(THIRD), load(release, "surface")
    assert loss not in shown.lost(then)
    if replacement is None:
        monkeypatch.delattr(target)
    else:
        monkeypatch.setattr(target, replacement)
    assert loss in shown.lost(then)


def test_a_name_that_no_page_shows_is_free_to_go():
    then = {"names": {"uicp.spare": surface.describe(len)}, "fitted": {}, "flags": {}}
    assert docs.Shown([("A spare function.", [])]).lost(then) == set()
    assert docs.Shown([("Call `spare`.", [])]).lost(then) == {"uicp.spare"}


# Bases, protocols, and classes that live only while a release fits, answers or reads a file.
NEVER_STORED = """
    Answer Association Batches BinSampler Booster ChanceModel Change ClassLabels Classification
    Column ConformalEstimator CoverageEstimate Curves Distribution Division Doubts Ensemble
    Equations Estimate Evidence Faults FaultsError FileWords Fold Given Grid Grower Guesser HeldOut
    HiddenCause Imputer Labels Learner Level MeanModel Member Method Network NewRows NotComputed
    Packed Parser Problem Progress Proxy QuantileMixin Question Questions Regions Regression
    Remembering ResidualSampler Roles RowEvidence RowSet Rows Sample Score SeparationError Sheet
    Solution Source Stack Task Terms Trainer TrainingRecipe TypedTable Versioned WarpedRows
    WeightErrorAnalysis Wording _Additive _Answering _BinSampler _Body _Book _Classification
    _Errors _Expansion _FillingClassifier _FillingRegressor _FirstImputer _Fitting _Forest _Grower
    _LabelBooster _Lesson _Parser _Pickler _ReadDocuments _Reading _Regression _Stamp _Starved
    _Survey _Tables
""".split()


def texts_in(stored):
    """The strings of a pickle, and of the compressed pickles that format 3 holds within it."""
    for _, value, _ in pickletools.genops(stored):
        if isinstance(value, str):
            yield value
        elif isinstance(value, bytes) and value.startswith(zlib.compress(b"", 1)[:2]):
            yield from texts_in(zlib.decompress(value))


@pytest.mark.parametrize("release", RELEASES, indirect=True)
def test_the_stored_models_hold_every_class_that_a_model_can(release):
    """Otherwise a class could lack its upgrade, and no test above would notice."""
    if any(case.lacks() for case in CASES.values()):
        pytest.skip("Some models are stored only with optional packages.")
    pickles = [path.read_bytes() for path in release.glob("model-*.pickle")]
    saved = [path.read_bytes() for path in release.glob("*.uicp")]
    pickles += [file[file.index(pickle.PROTO) :] for file in saved]
    stored = {text for each in pickles for text in texts_in(each)}
    classes = {
        name
        for path in release.glob("uicp/**/*.py")
        if not re.match(
            "experiments|datasets|exceptions|_types", path.relative_to(release).parts[1]
        )
        for name in re.findall(r"(?m)^class (\w+)", path.read_text("utf-8"))
    }
    assert len(classes) > 30
    of_networks = {"Recipe"} if release.name == RELEASES[0] else set()
    assert classes - stored - set(NEVER_STORED) - of_networks == set()


@pytest.mark.parametrize(
    ("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)]
)
def test_absent_history_skips_except_in_ci(ci, outcome, monkeypatch):
    monkeypatch.setenv("CI", ci)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="git history") as end:
        from_history("0" * 40, "uicp")
    assert end.type is outcome
