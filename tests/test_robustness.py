"""The theory of inexact weights, against the paper's definitions in exact fractions."""

import math
from fractions import Fraction as F

import numpy as np
import pytest

from uicp.robustness import WeightErrorAnalysis
from uicp.thresholds import privileged_threshold, weighted_threshold


def quantile(scores, weights, test_weight, level):
    total = sum(weights) + test_weight
    if total == 0:
        return math.nan
    for t in sorted(set(scores)):
        if sum(w for s, w in zip(scores, weights, strict=True) if s <= t) / total >= level:
            return t
    return math.inf


def literal_threshold(case, errors, method):
    w = [w + e for w, e in zip(case["w"], errors, strict=True)]
    scores, kept = ([v[i] for i in case["clean"]] for v in (case["scores"], w))
    if method == "weighted":
        return quantile(scores, kept, w[-1], 1 - case["alpha"])
    each = [quantile(scores, kept, wi, 1 - case["alpha"] + case["beta"]) for wi in w[:-1]]
    if any(map(math.isnan, each)):
        return math.nan
    return quantile(each, [F(1)] * len(each), F(1), 1 - case["beta"])


def sums(case):
    """n + 1, k, W_k, W_{n+1}, and the two sums of positions, as in the paper."""
    rows = [*case["clean"], -1]
    true = literal_threshold(case, [0] * len(case["w"]), "weighted")
    below = [i for i in rows if [*case["scores"], math.inf][i] <= true]
    totals = (sum(case[key][i] for i in part) for key in "wu" for part in (below, rows))
    return len(rows), len(below), *totals


def lemma_1(case, delta):
    m, k, Wk, W, _, _ = sums(case)
    sign = W * k - m * Wk
    if sign < 0:
        return delta >= 0 or delta < -W / m
    return -W / m < delta <= 0 if sign > 0 else delta != -W / m


def lemma_2(case, low, high):
    m, k, Wk, W, Uk, U = sums(case)
    sign, bound = W * k - m * Wk, -(high * U + W) / (m - U)
    if low == bound:
        return False  # the weights sum to zero
    if low / (high - low) * sign == U * Wk - Uk * W:
        return True  # the mass is unchanged
    second = low > bound
    if sign == 0:
        return second == (Uk / U <= Wk / W)
    first = low / (high - low) <= (U * Wk - Uk * W) / sign
    return first == second if sign > 0 else first != second


def draw(seed):
    """A tiny case with ties, zeros and equal weights, and its analysis."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 13))
    corrupted = np.append(False, rng.random(n - 1) < 0.25)
    w = np.full(n + 1, 4) if seed % 7 == 0 else np.append(rng.integers(0, 13, n), 3)
    u = np.append(rng.integers(0, 5, n), rng.integers(1, 4))
    case = {
        "scores": rng.integers(0, 6 if seed % 2 else 1000, n).tolist(),
        "w": [F(int(v), 4) for v in w],
        "u": [F(int(v), 4) for v in u],
        "clean": np.flatnonzero(~corrupted).tolist(),
        "alpha": F(int(rng.integers(3, 8)), 10),
        "beta": F(1, 5),
    }
    analysis = WeightErrorAnalysis(
        np.where(corrupted, np.nan, case["scores"]),
        w[:-1] / 4,
        w[-1] / 4,
        corrupted=corrupted,
        positions=u / 4,
        alpha=float(case["alpha"]),
        beta=0.2,
    )
    return case, analysis


DELTAS = [F(k, 2) for k in (-7, -4, -3, -2, -1, 0, 1, 5)]
RANGES = [(low, high) for low in DELTAS for high in DELTAS if low <= high]


@pytest.mark.parametrize("method", ["weighted", "privileged"])
def test_thresholds_equal_the_definitions(method):
    seen = []
    for seed in range(25):
        case, analysis = draw(seed)
        errors = ([low + (high - low) * u for u in case["u"]] for low, high in RANGES)
        expected = np.array([literal_threshold(case, e, method) for e in errors], dtype=float)
        true = literal_threshold(case, [0] * len(case["w"]), "weighted")
        grid = np.array(RANGES, dtype=float).T
        np.testing.assert_array_equal(analysis.threshold(*grid, method=method), expected)
        np.testing.assert_array_equal(analysis.is_valid(*grid, method=method), expected >= true)
        seen.extend(expected)
    assert np.isnan(seen).any() and np.isinf(seen).any() and np.isfinite(seen).any()


def test_regions_equal_the_lemmas():
    signs = set()
    for seed in range(80):
        case, analysis = draw(seed)
        expected = [lemma_1(case, a) if a == b else lemma_2(case, a, b) for a, b in RANGES]
        assert analysis.in_theorem_region(*np.array(RANGES, dtype=float).T).tolist() == expected
        m, k, Wk, W, _, _ = sums(case)
        signs.add(np.sign(float(W * k - m * Wk)))
    assert signs == {-1, 0, 1}


def test_boundaries_are_the_papers_lines():
    checked = 0
    for seed in range(30):
        case, analysis = draw(seed)
        m, k, Wk, W, Uk, U = sums(case)
        tilt, total = analysis.boundaries()
        assert total @ [float(-(2 * U + W) / (m - U)), 2, 1] == pytest.approx(0, abs=1e-9)
        if (numerator := U * Wk - Uk * W) and (sign := W * k - m * Wk):
            assert tilt.any()
            assert tilt @ [1, float(sign / numerator + 1), 1] == pytest.approx(0, abs=1e-9)
            checked += 1
    assert checked > 10


def test_positive_weights_give_the_librarys_thresholds():
    rng = np.random.default_rng(0)
    scores, weights, corrupted = rng.random(900), 1 + rng.random(900), rng.random(900) < 0.2
    analysis = WeightErrorAnalysis(scores, weights, 1.5, corrupted=corrupted)
    for delta in (-0.9, 0, 2):
        w = weights + delta
        weighted = weighted_threshold(scores[~corrupted], w[~corrupted], 1.5 + delta, 0.1)
        assert analysis.threshold(delta) == weighted
        privileged = privileged_threshold(scores, w, corrupted, 0.1, 0.005)
        assert analysis.threshold(delta, method="privileged") == privileged


def test_equal_weights_tolerate_any_constant_error_despite_rounding():
    analysis = WeightErrorAnalysis(np.arange(99), np.full(99, 0.1), 0.1)
    errors = [[-5, -0.1], [0, 0.3]]
    assert analysis.in_theorem_region(errors).tolist() == [[True, False], [True, True]]
    assert analysis.is_valid(errors).tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scores": [1, np.nan]}, "scores"),
        ({"weights": [1]}, "weights"),
        ({"weights": [1, -1]}, "never negative"),
        ({"weights": [1, np.inf]}, "weights must be finite"),
        ({"test_weight": [1, 1]}, "test_weight"),
        ({"test_weight": np.nan}, "test_weight"),
        ({"corrupted": [True, True]}, "not corrupted"),
        ({"positions": [0, 1]}, "positions must be 3"),
        ({"positions": [0, 1, 2]}, "positions"),
        ({"alpha": 10}, "alpha"),
    ],
)
def test_bad_data(change, message):
    with pytest.raises(ValueError, match=message):
        WeightErrorAnalysis(**{"scores": [1, 2], "weights": [1, 1], "test_weight": 1} | change)


def test_bad_errors():
    analysis = WeightErrorAnalysis([1, 2], [1, 1], 1, beta=0.2)
    for args, message in [((1, 0), "at least"), ((0, 1), "positions"), ((np.nan,), "delta_min")]:
        with pytest.raises(ValueError, match=message):
            analysis.in_theorem_region(*args)
    for method, message in [("naive", "method"), ("privileged", "beta must be smaller")]:
        with pytest.raises(ValueError, match=message):
            analysis.threshold(0, method=method)
