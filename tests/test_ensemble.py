"""The quantile ensemble and the scale models, on awkward tables and labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.estimator_checks import check_estimator
from threadpoolctl import threadpool_limits

from uicp.models import _curves as _sample
from uicp.models._adapter import read_base
from uicp.models._composite import Median
from uicp.models.ensemble import QuantileEnsemble
from uicp.models.location_scale import LocationScaleRegressor, ResidualScale

pytestmark = pytest.mark.filterwarnings("error")

KINDS = [QuantileEnsemble, LocationScaleRegressor, ResidualScale]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(2000, 3))
Y = 3 * X[:, 0] + RNG.normal(size=2000)


@pytest.fixture(autouse=True)
def few_trees(monkeypatch, request):
    """Most tests are about input and output, for which the smallest effort will do."""
    if "real_effort" not in request.fixturenames:
        tiny = _sample.Effort(folds=2, rate=0.3, rounds=5, trees=3)
        monkeypatch.setattr(_sample.Effort, "of", lambda n, light: tiny)
        monkeypatch.setattr(_sample.Effort, "of_learner", lambda n, light: tiny)


@pytest.fixture
def real_effort():
    pass


def outputs(model, table):
    if isinstance(model, QuantileEnsemble):
        return np.column_stack(model.predict_with_median(table))
    if isinstance(model, LocationScaleRegressor):
        centre, scale = model.predict_with_scale(table)
        assert (scale > 0).all()
        return np.column_stack([centre, scale])
    scale = model.predict(table)
    assert (scale > 0).all()
    return scale[:, None]


def interval_score(band, y):
    misses = np.maximum(band[:, 0] - y, 0) + np.maximum(y - band[:, 1], 0)
    return np.mean(band[:, 1] - band[:, 0] + 20 * misses)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_scikit_learn_checks(kind):
    reason = "repeated rows fall into different folds"
    failures = {
        f"check_sample_weight_equivalence_on_{form}_data": reason for form in ("dense", "sparse")
    }
    if kind is QuantileEnsemble:
        for form in ("array", "matrix"):
            failures[f"check_estimator_sparse_{form}"] = "predict gives one column a quantile"
    check_estimator(kind(), expected_failed_checks=failures, on_skip=None)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("n", [1, 2, 3, 30])
def test_few_rows(kind, n):
    assert np.isfinite(outputs(kind().fit(X[:n], Y[:n]), X[:50])).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("groups", [[0] * 40, [0] * 38 + [1, 2], list("ab") * 20])
def test_few_or_uneven_groups(kind, groups):
    assert np.isfinite(outputs(kind().fit(X[:40], Y[:40], groups=groups), X[:50])).all()


@pytest.mark.parametrize("kind", KINDS)
def test_text_gaps_and_unseen_categories(kind):
    table = pd.DataFrame({"x": X[:200, 0], "town": list("abcd") * 50, "empty": np.nan, "one": 1})
    table.loc[::7, ["x", "town"]] = np.nan
    model = kind().fit(table, Y[:200])
    assert np.isfinite(outputs(model, pd.concat([table, table.assign(town="new", x=1e30)]))).all()


def test_a_wide_sparse_table():
    table = sparse.random(60, 600, density=0.1, random_state=0, format="csr")
    model = QuantileEnsemble().fit(table, Y[:60])
    assert np.array_equal(model.predict(table), model.predict(table.toarray()))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unit", [2.0**-600, 2.0**600])
def test_the_unit_of_the_label_does_not_matter(kind, unit):
    plain, scaled = (kind(random_state=0).fit(X[:100], k * Y[:100]) for k in (1, unit))
    assert np.allclose(outputs(scaled, X[:20]) / unit, outputs(plain, X[:20]))


@pytest.mark.parametrize("value", [0, -7.3])
def test_a_constant_label(value):
    y = np.full(50, value)
    assert (outputs(QuantileEnsemble().fit(X[:50], y), X[:9]) == value).all()
    assert (outputs(LocationScaleRegressor().fit(X[:50], y), X[:9])[:, 0] == value).all()


def test_the_band_sits_exactly_on_common_values(real_effort):
    model = QuantileEnsemble(light=True, random_state=0)
    assert (model.fit(X[:400], np.maximum(Y[:400], 0)).predict(X[X[:, 0] < 0])[:, 0] == 0).all()
    coin = model.fit(X[:400, 1:], Y[:400] > 0).predict(X[400:, 1:])
    assert (coin == [0, 1]).all(axis=1).mean() > 0.99


def test_levels_keep_their_order_and_never_cross():
    model = QuantileEnsemble((0.995, 0.005, 0.45, 0.55)).fit(X[:200], Y[:200])
    ordered = outputs(model, X)[:, [1, 2, 4, 3, 0]]
    assert (np.diff(ordered) >= 0).all()
    assert QuantileEnsemble([0.9]).fit(X[:50], Y[:50]).predict(X).shape == (2000, 1)


@pytest.mark.parametrize("wrong", [25, 1e7, -1e30])
def test_a_wild_label_does_little_harm(real_effort, wrong):
    model = QuantileEnsemble(light=True, random_state=0).fit(X[:1000], np.r_[wrong, Y[1:1000]])
    ideal = 3 * X[1000:, :1] + [-1.645, 1.645]
    assert interval_score(model.predict(X[1000:]), Y[1000:]) < 1.08 * interval_score(
        ideal, Y[1000:]
    )


def test_weights_choose_the_population():
    shifted = np.arange(600) % 2
    model = QuantileEnsemble([0.2, 0.8], random_state=0)
    model.fit(X[:600, 1:], X[:600, 0] + 10 * shifted, np.where(shifted, 1, 0.01))
    assert np.allclose(np.median(model.predict(X[:, 1:]), axis=0), [9.16, 10.84], atol=0.4)


def test_copies_of_a_row_in_one_group_do_not_shrink_the_band(real_effort):
    rows = np.arange(100).repeat(5)
    model = QuantileEnsemble(light=True, random_state=0).fit(X[rows], Y[rows], groups=rows)
    low, high = model.predict(X[100:]).T
    assert np.mean((low <= Y[100:]) & (Y[100:] <= high)) > 0.8


@pytest.mark.parametrize("kind", KINDS)
def test_same_result_after_pickling_in_blocks_and_with_other_threads(kind, monkeypatch):
    model = kind(random_state=0)
    with threadpool_limits(1):
        expected = outputs(model.fit(X[:300], Y[:300]), X[:50])
    with threadpool_limits(2):
        stored = pickle.dumps(clone(model).fit(X[:300], Y[:300]))
    monkeypatch.setattr(_sample, "BLOCK_ROWS", 17)
    assert np.array_equal(outputs(pickle.loads(stored), X[:50]), expected)
    assert not any(row.tobytes() in stored for row in [*X[:20], *X[:20].astype(np.float32)])


def test_a_large_table_is_sampled_with_its_predictions(monkeypatch):
    monkeypatch.setattr(_sample, "_MAX_ROWS", 500)
    residuals = np.exp(X[:, 0]) * X[:, 1]
    model = ResidualScale(random_state=0).fit(X[:, 2:], residuals, prediction=X[:, 0])
    assert np.corrcoef(np.log(model.predict(X[:, 2:], X[:, 0])), X[:, 0])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (QuantileEnsemble((0, 0.9)), {}, "quantiles"),
        (QuantileEnsemble(0.9), {}, "quantiles"),
        (QuantileEnsemble(), {"y": np.r_[np.nan, Y[1:20]]}, "finite"),
        (QuantileEnsemble(), {"sample_weight": -np.ones(20)}, "sample_weight"),
        (LocationScaleRegressor(4), {}, "n_privileged"),
        (ResidualScale(), {"prediction": np.ones(3)}, "prediction"),
    ],
)
def test_bad_input(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.fit(**{"X": X[:20], "y": Y[:20], **arguments})


def test_the_prediction_cannot_be_forgotten():
    with pytest.raises(ValueError, match="both fit and predict"):
        ResidualScale().fit(X[:20], Y[:20], prediction=X[:20, 0]).predict(X)


def test_the_threads_of_a_large_table_change_no_digit(monkeypatch):
    for module in ("_curves", "_parts"):
        monkeypatch.setattr(f"uicp.models.{module}.BLOCK_ROWS", 100)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 3))
    y, answers = X[:, 0] * X[:, 1] + rng.normal(size=500), []
    for threads in (1, 3):
        with threadpool_limits(threads, user_api="openmp"):
            answers.append(QuantileEnsemble(light=True, random_state=0).fit(X, y).predict(X))
    assert np.array_equal(*answers)


def test_a_tiny_unit_changes_nothing():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    X[:2] = [[0, 0], [1, 1]]  # with a unit that is a power of two, nothing is then rounded
    y = 5 * (X[:, 0] > 0.5) * X[:, 1] + rng.normal(size=400) * X[:, 0]
    usual, tiny = (
        QuantileEnsemble(light=True, random_state=0).fit(X * u, y).predict(X * u)
        for u in (1, 2**-27)
    )
    assert tiny == pytest.approx(usual)


def folds_of(kind, table, **options):
    parts = [slice(start, start + 100) for start in (0, 100, 200)]
    return [kind(random_state=0, **options).fit(table[part], Y[part]) for part in parts]


@pytest.mark.parametrize("n_rows", [1, 300])
@pytest.mark.parametrize("quantiles", [(0.05, 0.95), (0.9, 0.2), (0.5, 0.9), (0.6, 0.9)])
@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(X[:300]).assign(second=1e12 + np.arange(300)),
        pd.DataFrame(X[:300]).assign(
            town=np.random.default_rng(0).choice(list("abcde"), 300),
            late=np.where(np.arange(300) < 100, np.nan, Y[:300]),
        ),
        sparse.random(300, 600, density=0.05, format="csr", random_state=0),
    ],
    ids=["numbers", "text and gaps", "wide"],
)
def test_folds_that_read_a_table_together_answer_as_each_does_alone(table, quantiles, n_rows):
    folds, rows = folds_of(QuantileEnsemble, table, quantiles=quantiles), table[:n_rows]
    alone = np.median([read_base(fold, rows) for fold in folds], axis=0)
    assert np.array_equal(read_base(Median(folds, "estimator"), rows), alone)


def test_the_folds_of_a_subclass_keep_their_own_way_of_predicting():
    class Shifted(QuantileEnsemble):
        def predict_with_median(self, X):
            return tuple(part + 100 for part in super().predict_with_median(X))

    shifted, usual = (Median(folds_of(kind, X), "") for kind in (Shifted, QuantileEnsemble))
    assert read_base(shifted, X[:5]) == pytest.approx(read_base(usual, X[:5]) + 100)


def test_a_large_table_is_learned_as_well_in_long_steps_as_in_short_ones(real_effort, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(16_000, 6))
    y = np.sin(x[:, 0]) * x[:, 1] + (x[:, 2] > 0) * (x[:, 3] > 0) + rng.normal(0, 0.3, len(x))

    def score():
        model = QuantileEnsemble(random_state=0).fit(x[:6000], y[:6000])
        return interval_score(model.predict(x[6000:]), y[6000:])

    in_long_steps = score()
    monkeypatch.setattr(_sample, "MANY_ROWS", 6000)
    in_short_steps = score()
    assert in_long_steps != in_short_steps and in_long_steps < 1.02 * in_short_steps


@pytest.mark.parametrize(("light", "trees"), [(True, 8), (False, 21)])
def test_only_a_light_fit_drops_trees(real_effort, light, trees):
    rng, n = np.random.default_rng(0), 7000
    x = rng.normal(size=(n + 2000, 1))
    y = x[:, 0] + rng.normal(size=len(x))
    model = QuantileEnsemble(light=light, random_state=0).fit(x[:n], y[:n])
    model = pickle.loads(pickle.dumps(model))
    parts = model._candidates
    forests = [parts.centre.forest, parts.label_forest.trees, parts.residual_forest.trees]
    assert [len(forest.roots) for forest in forests] == [trees] * 3
    low, high = model.predict(x[n:]).T
    assert np.mean((low <= y[n:]) & (y[n:] <= high)) == pytest.approx(0.9, abs=0.03)
