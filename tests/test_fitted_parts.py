"""A fitted model is plain arrays, which are checked when they are read from a file."""

import copy
import pickle
import zlib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

from uicp import models
from uicp.storage import from_bytes, to_bytes

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=300), "town": RNG.choice([*"abcd", None], 300)})
Y = X["x"] * (X["town"] == "a") * 4 + X["town"].isna() + RNG.normal(size=300) / 3
WIDE = sparse.random(300, 600, density=0.05, format="csr", random_state=0)
FITS = {
    "ensemble": (models.QuantileEnsemble(light=True), X, Y),
    "ensemble, wide": (models.QuantileEnsemble(light=True), WIDE, Y),
    "location and scale": (models.LocationScaleRegressor(1, light=True), X, Y),
    "scale": (models.ResidualScale(light=True), X, Y),
    "quantile booster": (models.QuantileBooster(max_rounds=5), X, Y),
    "mean": (models.MeanModel(), X, Y),
    "two classes": (models.ChanceModel(), X, Y > 0),
    "three classes": (models.ChanceModel(), X, np.digitize(Y, [0, 1])),
    "full plus linear": (models.FullPlusLinear(models.MeanModel(), 1), X[["town", "x"]], Y),
}


@cache
def fitted(name):
    model, table, labels = FITS[name]
    return clone(model).set_params(random_state=0).fit(table, labels)


@pytest.mark.parametrize("name", FITS)
def test_a_public_model_is_stored_without_a_pickle_and_answers_alike(name):
    model, table = fitted(name), FITS[name][1]
    answer = "predict_proba" if hasattr(model, "predict_proba") else "predict"
    twin = from_bytes(to_bytes(model))
    assert np.array_equal(getattr(twin, answer)(table), getattr(model, answer)(table))


def test_a_network_in_full_plus_linear_names_only_public_classes():
    pytest.importorskip("torch")
    full = models.MeanNetwork(max_epochs=1)
    stored = pickle.dumps(models.FullPlusLinear(full).fit(X[["x"]], Y), protocol=2)
    assert stored.count(b"cuicp.") == 2 and b"cuicp.models._" not in stored


def parts_of_kind(node, kind):
    if isinstance(node, dict) and node.get("part", [None])[0] == kind:
        yield node["part"][1]
    if isinstance(node, dict | list):
        for each in node.values() if isinstance(node, dict) else node:
            yield from parts_of_kind(each, kind)


def predict_after(damage, kind):
    state = copy.deepcopy(fitted("ensemble").__getstate__())
    for part in parts_of_kind(state, kind):
        damage(part)
    (model := models.QuantileEnsemble()).__setstate__(state)
    return model.predict(X)


def changing(name, change):
    def damage(part):
        dtype, data = part[name]["tuple"]
        array = np.frombuffer(zlib.decompress(data), dtype)
        array = change(array.astype(np.int64) if array.dtype.kind in "iu" else array)
        part[name]["tuple"] = [array.dtype.str, zlib.compress(array.tobytes())]

    return damage


CHANGES = {"large": lambda a: a + 10**6, "negative": lambda a: -1 - a, "short": lambda a: a[1:]}
INDICES = {
    "trees": ["roots", "column", "left", "right", "category_nodes", "category_codes"],
    "quantile trees": ["starts", "bins"],
}


@pytest.mark.parametrize(
    ("kind", "name", "change"),
    [
        *((kind, n, c) for kind, names in INDICES.items() for n in names for c in CHANGES),
        *(("trees", name, "short") for name in ["threshold", "missing_left", "intercepts"]),
        *(("quantile trees", name, "short") for name in ["shares", "edges"]),
    ],
)
def test_arrays_that_would_lead_a_compiled_loop_astray_are_refused(kind, name, change):
    with pytest.raises(ValueError, match=r"damaged|The trees read"):
        predict_after(changing(name, CHANGES[change]), kind)


def test_a_node_with_two_parents_is_refused():
    with pytest.raises(ValueError, match="damaged"):
        predict_after(lambda part: part.update(right=part["left"]), "trees")


@pytest.mark.parametrize(("kind", "name"), [("trees", "_width"), ("curves", "_tables")])
def test_a_file_cannot_supply_what_is_derived_from_the_checked_arrays(kind, name):
    with pytest.raises((TypeError, ValueError), match=r"_width|damaged"):
        predict_after(lambda part: part.update({name: 0}), kind)


def test_curves_for_a_column_that_is_not_there_are_refused():
    def move(part):
        part["scores"]["dict"][0][0] = 99

    with pytest.raises(ValueError, match="damaged"):
        predict_after(move, "curves")


def test_the_corruption_model_keeps_common_values_of_z_and_forgets_rare_ones():
    rng = np.random.default_rng(0)
    sizes = np.tile([1, 2, 12, 12], 150)
    site = rng.permutation(np.arange(600).repeat(sizes))
    lost = rng.random(600) < 0.3
    model = models.ChanceModel(1, random_state=0).fit(site[:, None], lost[site])
    p = model.predict_proba(np.arange(600)[:, None])[:, 1]
    assert np.abs(p - lost)[sizes > 2].mean() < 0.05
    assert np.corrcoef(p[sizes <= 2], lost[sizes <= 2])[0, 1] < 0.5  # the trees learn a little
    [encoder] = parts_of_kind(model.__getstate__(), "standardising")
    assert len(encoder["indicators"]) == 300
