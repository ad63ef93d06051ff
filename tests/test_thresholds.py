"""The thresholds against a literal, exact-fraction reading of the paper's definitions."""

import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uicp._basics.arguments import first_reaching
from uicp.scores import AbsoluteScore, CQRScore
from uicp.thresholds import conformal_threshold, privileged_threshold, weighted_threshold

pytestmark = pytest.mark.filterwarnings("ignore::uicp.exceptions.AlphaWarning")

seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)
levels = st.integers(1, 99).map(lambda k: Fraction(k, 100)) | st.sampled_from(
    [Fraction(1, 3), Fraction(2, 7), Fraction(1, 2)]
)
scores = st.integers(-3, 6).map(float) | st.floats(-1e6, 1e6)
tenths = st.integers(0, 30).map(lambda k: Fraction(k, 10))
rows = st.lists(st.tuples(scores, tenths, st.booleans()), max_size=25)


def quantile(level, atoms):
    """The smallest value at which the normalised mass of (value, mass) pairs reaches the level."""
    total = sum(mass for _, mass in atoms)
    reached = (t for t, _ in atoms if sum(m for s, m in atoms if s <= t) >= level * total)
    return min(reached)


def floats(values):
    return [float(value) for value in values]


@seeded
@given(st.lists(scores, max_size=40), levels)
def test_plain(values, alpha):
    expected = quantile(1 - alpha, [(s, 1) for s in [*values, math.inf]])
    assert conformal_threshold(values, float(alpha)) == expected


@seeded
@given(rows, st.lists(tenths.filter(bool), max_size=4), levels)
def test_weighted(data, tests, alpha):
    atoms = [(s, w) for s, w, _ in data]
    expected = [quantile(1 - alpha, [*atoms, (math.inf, w)]) for w in tests]
    values, weights = [s for s, _ in atoms], floats(w for _, w in atoms)
    assert weighted_threshold(values, weights, floats(tests), float(alpha)).tolist() == expected


@seeded
@given(rows, levels, levels)
def test_privileged_equals_the_loop(data, alpha, share):
    data = [(s, w + Fraction(1, 10), m) for s, w, m in data]
    beta = alpha * share
    clean = [(s, w) for s, w, m in data if not m]
    each = [quantile(1 - alpha + beta, [*clean, (math.inf, w)]) for _, w, _ in data]
    expected = quantile(1 - beta, [(q, 1) for q in [*each, math.inf]])
    values = [math.nan if m else s for s, _, m in data]
    weights, corrupted = floats(w for _, w, _ in data), [m for *_, m in data]
    assert privileged_threshold(values, weights, corrupted, float(alpha), float(beta)) == expected


@seeded
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(-4, 6)), max_size=12), levels)
def test_signed_masses_take_the_first_crossing(atoms, alpha):
    target = 6 * (1 - alpha)
    reached = [t for t, _ in atoms if sum(m for s, m in atoms if s <= t) >= target]
    values, masses = np.array(atoms, dtype=float).reshape(-1, 2).T
    assert first_reaching(values, masses, float(target)) == min(reached, default=math.inf)


@pytest.mark.parametrize("weight", [1e-300, 0.1, 1 / 3, 1.25, 1e300])
@pytest.mark.parametrize("n", [8, 9, 19, 99, 99_999])
def test_equal_weights_give_the_plain_threshold(n, weight):
    values = np.arange(1.0, n + 1)
    for alpha in [0.1, 1 - 0.9, 0.7, 0.001, 0.05]:
        plain = conformal_threshold(values, alpha)
        assert weighted_threshold(values, np.full(n, weight), weight, alpha) == plain


def test_weighted_memory_is_linear():
    values = np.random.default_rng(0).random(20_000)
    tracemalloc.start()
    weighted_threshold(values, values, values, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * values.nbytes


def test_infinite_weights_are_not_clipped():
    assert weighted_threshold([1, 2, 3], [1, 1, 1], [0, np.inf], 0.5).tolist() == [2, np.inf]
    assert weighted_threshold([1, 2, 3], [np.inf, 1, 1], 1, 0.5) == np.inf


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        *[(conformal_threshold, ([1], a), "alpha") for a in (0, 1, -0.1, 90, np.nan, "0.1", None)],
        (conformal_threshold, ([1, np.nan], 0.1), "scores contains NaN"),
        (conformal_threshold, ([[1, 2]], 0.1), "scores must be one-dim"),
        (weighted_threshold, ([1, 2], [1], 1, 0.1), "weights must be of shape"),
        (weighted_threshold, ([1], [-1], 1, 0.1), "weights must be non-negative"),
        (weighted_threshold, ([1], [1], np.nan, 0.1), "test_weights must be non-negative"),
        (weighted_threshold, ([1], [0], 0, 0.1), "sum to zero"),
        (privileged_threshold, ([1], [1], [0], 0.1, 0.1), "beta must be smaller"),
        (privileged_threshold, ([1], [1], [0], 0.1, 0), "beta must be a number"),
        (privileged_threshold, ([1], [1], [2], 0.1, 0.01), "corrupted must hold"),
        (privileged_threshold, ([1], [-1], [1], 0.1, 0.01), "weights must be non-negative"),
        (privileged_threshold, ([np.nan], [1], [0], 0.1, 0.01), "scores contains NaN"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)


@seeded
@given(*[st.floats(-1e12, 1e12)] * 3)
def test_a_label_lies_in_the_interval_at_its_own_score(lower, upper, y):
    for score, predictions in [(CQRScore(), [[lower, upper]]), (AbsoluteScore(), [lower])]:
        [[low, high]] = score.interval(predictions, score(predictions, [y]))
        assert low <= y <= high
