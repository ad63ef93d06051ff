"""Each guarantee in a seeded simulation, beside the variant that must break it."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

from uicp import DoublyRobust, NaiveCP, PrivilegedCP, TriplyRobust, UncertainImputation, WeightedCP
from uicp.methods import Method
from uicp.methods.toy import toy_coverages, toy_data
from uicp.thresholds import weighted_threshold

WRONG = {"believed_rates": (0.3, 0.3)}  # equal weights: as if there were none


def margin(coverages):
    """Four standard errors of the mean."""
    return 4 * stats.sem(coverages)


def follows_the_beta_law(coverages, n, rank):
    """Coverage of the score of a given rank among n has the law Beta(rank, n + 1 - rank)."""
    law = stats.beta(rank, n + 1 - rank)
    close = abs(coverages.mean() - law.mean()) < 4 * law.std() / np.sqrt(len(coverages))
    return close and stats.kstest(coverages, law.cdf).pvalue > 1e-4


class Uncorrected(Method):
    """Weighted calibration without the mass at infinity."""

    def calibrate(self, data):
        return partial(weighted_threshold, data.scores[data.clean], data.weights[data.clean], 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "holds"),
    [
        (NaiveCP(), True),
        (WeightedCP(), True),
        (DoublyRobust(), True),
        (UncertainImputation(cross_fit=True), True),
        (Uncorrected(), False),
    ],
    ids=repr,
)
def test_finite_sample_correction(method, holds):
    coverages = toy_coverages(method, 200, n=20, rates=(0, 0))
    assert follows_the_beta_law(coverages, n=20, rank=19) == holds


@pytest.mark.slow
@pytest.mark.parametrize("method", [WeightedCP(), PrivilegedCP()], ids=repr)
def test_true_weights_cover_in_small_samples(method):
    coverages = toy_coverages(method, 400, n=70)
    assert coverages.mean() > 0.9 - margin(coverages)


def test_weighting_needs_the_mass_at_infinity():
    coverages = toy_coverages(Uncorrected(), 400, n=70)
    assert coverages.mean() < 0.9 - margin(coverages)


@pytest.mark.parametrize(
    ("method", "toy", "excess"),
    [
        (NaiveCP(), {"rates": (0.3, 0.3)}, 0.002),
        (WeightedCP(), {}, 0.005),
        (PrivilegedCP(), {}, 0.01),
        (UncertainImputation("exact"), WRONG, 0.002),
        (UncertainImputation(n_draws=5, cross_fit=True), WRONG, 0.002),
        (TriplyRobust(), WRONG, 0.002),
        (TriplyRobust(imputation=UncertainImputation("marginal")), {}, 0.01),
        (DoublyRobust(n_draws=5), WRONG, 0.002),
        (DoublyRobust("marginal", n_draws=5), {}, 0.002),
    ],
    ids=repr,
)
def test_covers_and_no_more_than_it_must(method, toy, excess):
    coverages = toy_coverages(method, 40, n=2000, **toy)
    assert 0.9 - margin(coverages) < coverages.mean() < 0.9 + excess + margin(coverages)


@pytest.mark.parametrize(
    "method",
    [
        NaiveCP(),
        WeightedCP(),
        PrivilegedCP(),
        UncertainImputation("marginal"),
        TriplyRobust(imputation=UncertainImputation("marginal")),
        DoublyRobust("marginal", n_draws=5),
    ],
    ids=repr,
)
def test_fails_with_neither_weights_nor_matched_errors(method):
    coverages = toy_coverages(method, 10, n=2000, **WRONG)
    assert coverages.mean() < 0.85 - margin(coverages)


class Recorder:
    """An imputer that notes which rows borrow from which."""

    needs_reference = True

    def __init__(self):
        self.calls = []

    def draw(self, rows, reference, n_draws, rng):
        self.calls.append((rows, reference))
        return np.zeros((n_draws, rows.sum()))


@pytest.mark.parametrize(
    "method", [UncertainImputation(), UncertainImputation(cross_fit=True), DoublyRobust()], ids=repr
)
def test_errors_come_from_clean_rows_of_other_groups(method):
    data = toy_data(0, n=300)
    data.imputer, data.groups = Recorder(), np.arange(300) // 3
    method.calibrate(data)
    assert data.imputer.calls
    for rows, reference in data.imputer.calls:
        assert rows.any() and reference.any() and not data.corrupted[reference].any()
        assert not set(data.groups[rows]) & set(data.groups[reference])
