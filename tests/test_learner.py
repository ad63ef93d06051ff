"""The learner on awkward tables, with weights and groups, and under scikit-learn's checks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.utils.estimator_checks import check_estimator

from uicp import ConformalClassifier, Population
from uicp.metrics import set_coverage
from uicp.models import ChanceModel, MeanModel, learner

pytestmark = pytest.mark.filterwarnings("error")


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    size, site = rng.normal(size=n), rng.choice(["north", "south", None], n)
    X = pd.DataFrame({"size": np.where(rng.random(n) < 0.1, np.nan, size), "site": site})
    return X, np.where(2 * size + (site == "north") + rng.logistic(size=n) > 0, "yes", "no")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ChanceModel, MeanModel])
def test_scikit_learns_checks(kind):
    reason = "The folds are random, so copies of a row may be parted where its weight is not."
    expected = {
        f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in ("dense", "sparse")
    }
    check_estimator(kind(light=True), expected_failed_checks=expected, on_skip=None)


@pytest.mark.parametrize(
    "columns",
    [
        {"text": list("abc") * 10},
        {"constant": 1.0, "empty": np.full(30, np.nan)},
        {"identifier": [f"row {k}" for k in range(30)]},
        {"day": pd.date_range("2020-01-01", periods=30), "flag": np.arange(30) > 28},
        {"wild": [1e30, *np.linspace(0, 1e-9, 29)]},
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_awkward_columns_and_a_class_of_one_row(columns):
    X, y = pd.DataFrame(columns), ["rare", *["a"] * 20, *["b"] * 9]
    model = ChanceModel(light=True, random_state=0).fit(X, y)
    p = model.predict_proba(X)
    assert list(model.classes_) == ["a", "b", "rare"]
    assert (p > 0).all() and np.allclose(p.sum(axis=1), 1)


def test_one_class():
    model = ChanceModel().fit(np.eye(9), ["a"] * 9)
    assert model.predict_proba(np.eye(9)).tolist() == [[1]] * 9


@pytest.mark.parametrize("groups", [None, np.arange(20) // 2, np.zeros(20)])
def test_every_class_is_learned_even_if_no_row_can_be_held_out(groups):
    y = np.arange(20) // 2
    model = ChanceModel(random_state=0).fit(np.eye(10)[y], y, groups=groups)
    assert (model.predict(np.eye(10)) == np.arange(10)).all()


def test_groups_keep_copies_of_a_row_from_vouching_for_each_other():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(100), 6)
    X, y = rng.normal(size=(100, 4))[groups], rng.integers(2, size=100)[groups]
    new = rng.normal(size=(500, 4))
    spread = [
        ChanceModel(random_state=0).fit(X, y, groups=given).predict_proba(new)[:, 1].std()
        for given in (groups, None)
    ]
    assert spread[0] < 0.15 and spread[1] > 0.3  # the truth is 1/2 for every row


def test_weights_set_the_population_and_only_their_ratios_matter():
    X, y = np.zeros((400, 1)), np.arange(400) % 2
    p = [
        ChanceModel(random_state=0).fit(X, y, scale * (1 + 2 * y)).predict_proba(X[:1])[0, 1]
        for scale in (1, 1000)
    ]
    assert p[0] == pytest.approx(0.75, abs=0.02) and p[1] == pytest.approx(p[0])


def test_the_label_of_a_row_of_weight_zero_changes_nothing():
    X, y = table(60)
    weights = np.arange(60) % 3
    fits = [
        ChanceModel(random_state=0).fit(X, labels, weights)
        for labels in (y, np.where(weights == 0, "other", y))
    ]
    assert np.array_equal(fits[0].predict_proba(X), fits[1].predict_proba(X))


@pytest.mark.parametrize("weights", [[1, -1, 1], [1, np.nan, 1], [0, 0, 0], [1, 1]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        ChanceModel().fit(np.eye(3), [0, 1, 1], weights)


def test_a_large_table_keeps_its_rarest_class_and_none_of_its_rows(monkeypatch):
    monkeypatch.setattr(learner, "_MOST_ROWS", 900)
    X, y = table(4000)
    y[1234] = "odd"
    X["secret"] = secret = np.random.default_rng(1).normal(size=4000).astype(np.float32)
    model = ChanceModel(light=True, random_state=0).fit(X, y)
    whole = model.predict_proba(X)
    monkeypatch.setattr("uicp.models._parts.BLOCK_ROWS", 700)
    assert whole.shape == (4000, 3) and np.allclose(model.predict_proba(X), whole)

    stored = pickle.dumps(model)
    assert np.allclose(pickle.loads(stored).predict_proba(X), whole)
    kept = [x.tobytes() in stored or np.float64(x).tobytes() in stored for x in secret[:500]]
    assert np.mean(kept) < 0.15  # the trees split at some of the 256 bins' edges


def test_it_serves_as_base_and_label_model():
    X, y = table(2500)
    z = np.random.default_rng(2).normal(size=2500) + (y == "yes")
    observed = pd.Series(y).mask(np.random.default_rng(3).random(2500) < np.where(z > 1, 0.6, 0.1))
    model = ConformalClassifier(ChanceModel(), label_model=ChanceModel(), random_state=0)
    model.fit(X[:1500], observed[:1500], Z=z[:1500])
    assert 0.86 < set_coverage(y[1500:], model.predict_set(X[1500:]), model.classes_) < 0.97


def test_many_judges_are_pooled_through_their_consensus():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=3000)
    judges, widths = truth[:, None] + 2 * rng.normal(size=(3000, 30)), []
    y = np.where(np.arange(3000) < 60, truth, np.nan)
    for proxy in (judges, judges.mean(axis=1)):
        mean = Population(random_state=0).fit(None, y, proxy=proxy).mean()
        widths.append(mean["std_error"].item())
    assert widths[0] < 1.1 * widths[1]


def two_arms(seed, n=600):
    """The label and its loss both depend on a product. The true mean is 0."""
    rng = np.random.default_rng(seed)
    arm, z = rng.integers(2, size=n), rng.normal(size=n)
    y = z * (1 + arm) + rng.normal(size=n) / 2
    lost = rng.random(n) < expit(1.2 * z * (2 * arm - 1) - 0.3)
    return pd.DataFrame({"arm": arm}), np.where(lost, np.nan, y), z


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_populations_models_find_a_product():
    errors = []
    for seed in range(12):
        X, y, z = two_arms(seed)
        mean = Population(random_state=0).fit(X, y, Z=z).mean().iloc[0]
        errors.append(mean["estimate"] / mean["std_error"])
    assert abs(np.mean(errors)) < 0.75


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("is_labelled", [True, False])
@pytest.mark.parametrize("wild", [20, 999])
def test_one_wild_cell_of_z_changes_little(wild, is_labelled):
    X, y, z = two_arms(0)
    spoiled = np.where(np.arange(600) == np.argmax(np.isnan(y) != is_labelled), wild, z)
    sound, found = (
        Population(random_state=0).fit(X, y, Z=own).mean().iloc[0] for own in (z, spoiled)
    )
    assert abs(found["estimate"] - sound["estimate"]) < sound["std_error"] / 2
    assert found["std_error"] < 1.15 * sound["std_error"]
