"""A stored default model is plain data, which gives no rows away and opens anywhere.

After a deliberate change to the format, `python tests/test_model_format.py` lists the kinds anew.
"""

import copy
import importlib
import io
import json
import os
import pickle
import platform
import subprocess
import sys
from collections import defaultdict
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release.answers import as_json, assert_same
from release.models import CASES, METHODS, SITES, Case, classifier, fitted, regressor
from scipy.stats import rankdata

from uicp import ConformalClassifier, ConformalEffect, ConformalRegressor, Population, storage
from uicp.methods import UncertainImputation

KINDS = Path(__file__).with_name("stored_kinds.txt")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:release")


def with_method(method):
    """One fit serves every method."""

    def make():
        model = copy.deepcopy(model_of("by")).set_params(by=None, method=method)
        return SITES.give(model.conformalize, SITES.later)

    return Case(make, SITES.ask)


SHARED_WITH_THE_RELEASES = [
    "default regressor, text",
    "default, cv and survey",
    "default, X decides too",
    "default, wide sparse",
    "default classifier",
    "default classifier, cv",
    "few rows",
    "proxy",
    "proxy, raters",
    "default effect",
    "effect, lost outcomes and known propensity",
    "Population, classes",
    "Population, survey",
]
MODELS = {
    **{name: CASES[name] for name in SHARED_WITH_THE_RELEASES},
    "by": fitted(regressor, SITES, by=3),
    "by, classes": fitted(classifier, SITES, by=3, method="weighted"),
    **{name: with_method(name) for name in METHODS},
    **{
        f"sampler {name}": with_method(UncertainImputation(name))
        for name in ["kmeans", "exact", "marginal"]
    },
}


@cache
def model_of(name):
    return MODELS[name].make()


@cache
def answers_of(name):
    return MODELS[name].ask(model_of(name))


def stored_again(model):
    return pickle.loads(pickle.dumps(model))


# A pickle names nothing that is free to change


class NotingUnpickler(pickle.Unpickler):
    def __init__(self, stored):
        super().__init__(io.BytesIO(stored))
        self.named = set()

    def find_class(self, module, name):
        self.named.add((module, name))
        return super().find_class(module, name)


def not_ours_and_public(stored):
    (unpickler := NotingUnpickler(stored)).load()
    return {
        f"{module}.{name}"
        for module, name in unpickler.named
        if module.partition(".")[0] != "uicp"
        or "._" in module
        or name not in importlib.import_module(module).__all__
    }


@pytest.mark.parametrize("name", MODELS)
def test_a_default_model_names_only_our_public_classes_and_answers_alike(name):
    stored = pickle.dumps(model_of(name))
    assert not_ours_and_public(stored) == set()
    assert_same(MODELS[name].ask(pickle.loads(stored)), answers_of(name))


def test_two_classes_cannot_share_a_kind():
    with pytest.raises(TypeError, match="already has the kind"):
        type("Other", (storage.Stored,), {}, kind="models")


def test_a_model_of_your_own_is_named():
    named = not_ours_and_public(pickle.dumps(CASES["regressor, naive"].make()))
    assert any(name.endswith("LinearRegression") for name in named)


# The format changes only on purpose


def note_kinds(node, kinds):
    if isinstance(node, dict) and list(node) == ["part"]:
        kind, attributes = node["part"]
        kinds[kind] |= set(attributes)
        node = list(attributes.values())
    if isinstance(node, dict | list):
        for each in node.values() if isinstance(node, dict) else node:
            note_kinds(each, kinds)


def kinds_in_use():
    kinds = defaultdict(set)
    for model in map(model_of, MODELS):
        note_kinds({"part": [model._kind, model.__getstate__()["state"]]}, kinds)
    return kinds


def test_the_kinds_and_their_attributes_are_those_listed():
    """A change here breaks the models that users have stored, unless it comes with an upgrade."""
    lines = [line.partition(":") for line in KINDS.read_text("utf-8").splitlines()]
    listed = {kind: set(attributes.split()) for kind, _, attributes in lines}
    assert listed.pop("format") == {str(storage.FORMAT)}
    assert kinds_in_use() == listed


@pytest.mark.parametrize(
    "kind", [ConformalRegressor, ConformalClassifier, ConformalEffect, Population]
)
def test_a_newer_format_says_to_upgrade(kind, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(storage, "FORMAT", storage.FORMAT + 1)
        stored = pickle.dumps(kind())
    with pytest.raises(ValueError, match=rf"format {storage.FORMAT + 1}.*Upgrade uicp"):
        pickle.loads(stored)


# A stored model does not give its rows back

# Thue and Morse's sequence has no trend and no period, so neither a sorted array nor the nodes of
# a series of trees follow it.
PATTERN = np.array([0, 1, 1, 0, 1, 0, 0, 1, 1, 0, 0, 1, 0, 1, 1, 0])
SHORTEST = 150  # by chance, a correlation of this length has a spread of 0.08


def wave(n, repeats=1):
    return np.tile(PATTERN, repeats)[np.arange(n) * len(PATTERN) * repeats // n]


def fit_on_waves(model, **more):
    """Z, the labels and the chance of losing one all follow the pattern down the table."""
    rng, z = np.random.default_rng(0), wave(800)
    X = rng.normal(size=(len(z), 2)) + np.outer(z, [2, 0])
    y, lost = X[:, 1] + 8 * z + rng.normal(size=len(z)), rng.random(len(z)) < 0.1 + 0.4 * z
    given = {"Z": z[:, None]} | {name: make(y, z, rng) for name, make in more.items()}
    if isinstance(model, ConformalEffect):
        return model.fit(X, y, treated=lost, **given)
    y = (y > 4) * 1.0 if isinstance(model, ConformalClassifier) else y
    return model.fit(X, np.where(lost, np.nan, y), **given)


def columns_in(part, path="model", seen=None):
    """Every long run of numbers that an object holds, however deeply, each with its path."""
    seen = {} if seen is None else seen
    if id(part) in seen or isinstance(part, type | str):
        return
    seen[id(part)] = part
    if isinstance(part, pd.DataFrame):
        inner = {"index": part.index, **{name: column for name, column in part.items()}}
    elif isinstance(part, pd.Series):
        inner = {"index": part.index, "values": np.asarray(part)}
    elif isinstance(part, pd.Index | pd.Categorical):
        inner = {"values": np.asarray(getattr(part, "codes", part))}
    elif isinstance(part, np.ndarray) and part.dtype.kind in "biuf":
        for axis in np.flatnonzero(np.array(part.shape) >= SHORTEST):
            runs = np.moveaxis(part, axis, -1).reshape(-1, part.shape[axis])
            yield from ((path, run) for run in runs[:5])
        return
    elif isinstance(part, list | tuple | np.ndarray):
        values = list(np.ravel(part) if isinstance(part, np.ndarray) else part)
        are_numbers = all(isinstance(value, int | float) for value in values)
        inner = {"values": np.array(values, float)} if are_numbers else dict(enumerate(values))
    else:
        inner = part if isinstance(part, dict) else getattr(part, "__dict__", {})
    for name, each in inner.items():
        yield from columns_in(each, f"{path}.{name}", seen)


def in_the_order_of_the_table(model):
    """Any subset of the rows keeps the pattern, and folds that are laid end to end repeat it."""
    found = set()
    for path, run in columns_in(model):
        ranks = rankdata(np.nan_to_num(run.astype(float), nan=-np.inf))
        waves = [wave(len(run), repeats) for repeats in (1, 2, 5)] if np.ptp(ranks) else []
        if any(abs(np.corrcoef(ranks, each)[0, 1]) > 0.35 for each in waves):
            found.add(path)
    return found


def like_hashes(model):
    """Nothing here is counted in millions, so many different integers that large are hashes."""
    return {
        path
        for path, run in columns_in(model)
        if run.dtype.kind in "iu" and len(np.unique(run[np.abs(run / 1e7) > 1])) > SHORTEST / 2
    }


def noisy(y, z, rng):
    return y + rng.normal(size=len(y))


@pytest.mark.parametrize(
    ("build", "more"),
    [
        (regressor, {}),
        (partial(regressor, cv=2, method="doubly_robust"), {"proxy": noisy}),
        (partial(regressor, method="weighted"), {"sample_weight": lambda y, z, rng: 1 + z}),
        (partial(classifier, class_conditional=True), {}),
        (classifier, {"groups": lambda y, z, rng: np.arange(len(y)) // 2}),
        (partial(ConformalEffect, alpha=0.3, random_state=0), {}),
    ],
    ids=["regressor", "cv and proxy", "survey", "each class", "groups", "effect"],
)
def test_a_stored_model_has_no_hash_of_a_row_and_nothing_in_the_order_of_the_table(build, more):
    model = stored_again(fit_on_waves(build(), **more))
    assert any(columns_in(model))
    assert in_the_order_of_the_table(model) == set()
    assert like_hashes(model) == set()


def test_kept_rows_and_hashes_are_noticed():
    """`Population` is documented to keep its rows."""
    assert in_the_order_of_the_table(stored_again(fit_on_waves(Population(cv=2, random_state=0))))
    hashes = np.sort(pd.util.hash_array(np.arange(200.0)))
    assert like_hashes({"kept": [hashes]}) == {"model.kept.0"}


# A stored model answers in another process

FORKING = """
import multiprocessing, pickle, sys
import numpy as np
from xgboost import XGBRegressor
from release.answers import assert_same
from test_model_format import MODELS

stored = pickle.load(sys.stdin.buffer)
XGBRegressor(n_estimators=2, n_jobs=2).fit(np.eye(50), np.arange(50))  # this starts its threads
models = {name: pickle.loads(model) for name, (model, _) in stored.items()}

def check():
    for name, model in models.items():
        assert_same(MODELS[name].ask(model), stored[name][1], name)

def check_and_fit():
    check()
    MODELS["Population, classes"].make()

check()
child = multiprocessing.get_context("fork").Process(target=check_and_fit, daemon=True)
child.start()
child.join(120)
child.kill()
assert child.exitcode == 0, "The child hung or failed."
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux supports a fork with threads.")
def test_a_loaded_model_predicts_in_a_forked_child():
    names = ["default regressor, text", "default classifier", "weighted", "Population, survey"]
    done = subprocess.run(
        [sys.executable, "-c", FORKING],
        input=pickle.dumps({n: (pickle.dumps(model_of(n)), answers_of(n)) for n in names}),
        cwd=Path(__file__).parent,
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr.decode()


@pytest.fixture
def own_folder():
    """Within the folder that UICP_EXCHANGE names, each set of dependencies has one of its own."""
    if "UICP_EXCHANGE" not in os.environ:
        pytest.skip("UICP_EXCHANGE names no folder to share with runs under other dependencies.")
    xgboost = importlib.import_module("xgboost").__version__  # its distribution has two names
    versions = [f"{name}-{version(name)}" for name in ["numpy", "pandas", "scipy", "scikit-learn"]]
    name = "_".join([f"python-{platform.python_version()}", *versions, f"xgboost-{xgboost}"])
    return Path(os.environ["UICP_EXCHANGE"], name)


def test_the_models_are_left_for_other_dependencies(own_folder):
    own_folder.mkdir(parents=True, exist_ok=True)
    for name in MODELS:
        (own_folder / f"{name}.pickle").write_bytes(pickle.dumps(model_of(name)))
    answers = json.dumps({name: as_json(answers_of(name)) for name in MODELS})
    (own_folder / "unfinished").write_text(answers, "utf-8")
    (own_folder / "unfinished").replace(own_folder / "answers.json")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_from_other_dependencies_answers_alike(own_folder, name):
    others = [
        path for path in own_folder.parent.glob("*/answers.json") if path.parent != own_folder
    ]
    if not others:
        pytest.skip("No run under other dependencies has left its models yet.")
    for path in others:
        model = pickle.loads(path.with_name(f"{name}.pickle").read_bytes())
        then = json.loads(path.read_text("utf-8"))[name]
        assert_same(as_json(MODELS[name].ask(model)), then, f"the answers from {path.parent.name}")


if __name__ == "__main__":
    lines = [f"{kind}: {' '.join(sorted(names))}" for kind, names in sorted(kinds_in_use().items())]
    KINDS.write_text("\n".join([f"format: {storage.FORMAT}", *map(str.strip, lines), ""]), "utf-8")
