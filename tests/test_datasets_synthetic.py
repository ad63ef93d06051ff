"""The corruption recipe and the synthetic data, against the paper's formulas."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from uicp.datasets import make_synthetic
from uicp.datasets.base import fit_recipe

MECHANISMS = ["undercover", "overcover", "hard"]


def literal_recipe(s, mechanism):
    """The appendix's steps one by one, with bisection for the power."""
    v = s - min(np.quantile(s, 0.05), 0)
    v = v / np.quantile(v, 0.95) * 2.5
    v[v < 0] = 0
    v = 1 - np.exp(-v)
    if mechanism == "hard":
        v[[literal_t(z) <= 1.2 for z in s]] = 0
        v[v < np.median(v)] = 0
    elif mechanism == "overcover":
        v[v > np.quantile(v, 0.3)] = 0
    else:
        v[v < np.quantile(v, 0.77)] = 0
    r = 0.2 + 0.7 * (v - v.min()) / (v.max() - v.min())
    r[v == 0] = 0
    low, high = 0, 50
    for _ in range(60):
        power = (low + high) / 2
        low, high = (power, high) if np.mean(r**power) > 0.2 else (low, power)
    return r**power


def literal_t(z):
    top = math.atan(0.3 * math.sqrt(6 * math.sin(z) ** 2)) ** (1 / 3)
    top -= 0.8 * math.tanh(math.cos(z**4))
    bottom = 0.5 / (1 + math.exp(-z / 2)) + 0.5
    return top / bottom + 0.5 + math.sin(z**2 / 5) * math.cos(z**4 / 8)


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("n", [301, 4000])
def test_mechanisms_follow_the_paper(mechanism, n):
    data = make_synthetic(n, mechanism, random_state=3)
    expected = literal_recipe(data.Z.to_numpy() @ data.law.beta_z, mechanism)
    np.testing.assert_allclose(data.corruption_probability, expected, atol=1e-9)
    assert data.name == f"synthetic_{mechanism}"


def test_recipe_on_tied_positive_counts():
    counts = np.random.default_rng(0).poisson(5, 1000).astype(float)
    before = counts.copy()
    np.testing.assert_allclose(fit_recipe(counts)(counts), literal_recipe(counts, "undercover"))
    np.testing.assert_array_equal(counts, before)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([0] * 80 + [1] * 20, {}, "only 20 of 100"),
        ([0] * 99 + [1], {}, "too many ties"),
        (range(10), {"eligible": np.zeros(10, bool)}, "only 0 of 10"),
        ([2, 2, 2], {}, "two different"),
        ([], {}, "two different"),
        ([1, np.nan], {}, "NaN"),
    ],
)
def test_recipe_refuses(values, options, message):
    with pytest.raises(ValueError, match=message):
        fit_recipe(values, **options)


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_300_rows_are_enough(mechanism):
    for seed in range(40):
        p = make_synthetic(300, mechanism, seed).corruption_probability
        assert p.mean() == pytest.approx(0.2) and p.min() == 0 and p.max() < 1


def test_too_few_rows_get_a_clear_error():
    # Of five rows, one lies above the 77% quantile: a fifth exactly, which is too few.
    with pytest.raises(ValueError, match="n_samples=5 is too few"):
        make_synthetic(5)


@pytest.mark.slow
def test_a_million_rows_follow_the_law():
    n = 1_000_000
    data = make_synthetic(n, "hard")
    assert (data.X.shape, data.Z.shape) == ((n, 10), (n, 3))
    assert data.corruption_probability.mean() == pytest.approx(0.2)

    levels = np.array([0.001, 0.05, 0.3, 0.5, 0.95, 0.999])
    below = (data.y.to_numpy()[:, None] <= data.law.quantiles(data.X, levels)).mean(axis=0)
    assert (abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / n)).all()

    index = data.Z.to_numpy() @ data.law.beta_z
    sd = 1 * (index < -3) + 2 * ((index >= -3) & (index <= 1)) + 8 * (index > 1)
    noise = (data.y - 0.3 * data.X.to_numpy() @ data.law.beta_x - 0.8 * index - 0.2) / sd
    assert stats.kstest(noise[:100_000], "norm").pvalue > 1e-3
    assert stats.kstest(data.X["x7"][:100_000], "uniform", (1, 4)).pvalue > 1e-3

    # Var Z = 4 + E[N²] / 3, where E[N²] = E[rate + rate²] and E cos(kE) = exp(-k² / 2).
    cos2, cos4 = (1 + math.exp(-2)) / 2, (3 + 4 * math.exp(-2) + math.exp(-8)) / 8
    variance = 4 + (cos2 + 0.1 + cos4 + 0.2 * cos2 + 0.01) / 3
    np.testing.assert_allclose(data.Z.cov(), variance * np.eye(3), atol=4 * 6.5 / n**0.5)


def test_mechanisms_share_the_table_and_sizes_share_the_weights():
    first, *others = (make_synthetic(500, mechanism, 1) for mechanism in MECHANISMS)
    for other in others:
        assert first.X.equals(other.X) and first.Z.equals(other.Z) and first.y.equals(other.y)
        assert not first.corruption_probability.equals(other.corruption_probability)
    assert make_synthetic(900, random_state=1).law.beta_z == first.law.beta_z
    assert make_synthetic(500, random_state=2).law.beta_z != first.law.beta_z
    assert sum(first.law.beta_x) == pytest.approx(1) == sum(first.law.beta_z)


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_the_law_is_one_function_of_z(mechanism):
    data = pickle.loads(pickle.dumps(make_synthetic(300, mechanism)))
    one_by_one = [data.law.corruption_probability(row)[0] for row in data.Z.to_numpy()]
    np.testing.assert_allclose(one_by_one, data.corruption_probability, rtol=1e-12)
    new = data.law.corruption_probability(make_synthetic(2000, random_state=1).Z * 5)
    assert new.min() == 0 and new.max() <= data.corruption_probability.max() + 1e-12


def test_draws_follow_the_probabilities_whatever_else_uses_the_seed():
    data = make_synthetic(50_000, "hard", random_state=0)
    p = data.corruption_probability.to_numpy()
    corrupted = data.draw_corrupted(0)
    assert corrupted.dtype == bool and not corrupted[p == 0].any()
    for rows in (p > 0, p > 0.7, np.random.default_rng(0).random(len(p)) < 0.5):
        assert abs(np.sum((corrupted - p)[rows])) < 4 * np.sum((p * (1 - p))[rows]) ** 0.5


@pytest.mark.parametrize("make", [np.int64, np.random.default_rng, np.random.RandomState])
def test_every_kind_of_seed_repeats(make):
    first, again, other = (make_synthetic(300, random_state=make(s)) for s in (4, 4, 5))
    assert first.y.equals(again.y) and not first.y.equals(other.y)
    assert (first.draw_corrupted(make(1)) == first.draw_corrupted(make(1))).all()


def test_a_generator_gives_fresh_labels_each_time():
    data, rng = make_synthetic(300), np.random.default_rng(0)
    assert (data.law.sample_y(data.X, data.Z, rng) != data.law.sample_y(data.X, data.Z, rng)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: make_synthetic(mechanism="under"), "mechanism must be one of"),
        (lambda d: make_synthetic(1e4), "n_samples must be an integer"),
        (lambda d: make_synthetic(0), "n_samples must be an integer"),
        (lambda d: d.draw_corrupted(-1), "random_state must"),
        (lambda d: d.draw_corrupted(0.5), "random_state must"),
        (lambda d: d.law.quantiles(d.X, [5, 95]), "levels must"),
        (lambda d: d.law.quantiles(d.Z, [0.5]), "X must have 10 columns"),
        (lambda d: d.law.sample_y(d.X, d.Z[:5], 0), "as many rows"),
        (lambda d: d.law.corruption_probability([0, np.nan, 0]), "Z contains NaN"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(make_synthetic(300))
