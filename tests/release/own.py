"""A user's own classes. Stored models name them, and they hold parts of uicp that it cannot see."""

from functools import partial

import numpy as np

import uicp
from uicp.methods import Method
from uicp.thresholds import conformal_threshold


def cautious_scores(data):
    """Reads every part of the calibration data that the first release had."""
    scores, rng = data.scores.copy(), np.random.default_rng(data.seed)
    drawn = data.imputer.draw(data.corrupted, data.clean, 1, rng)[0]
    scores[data.corrupted] = np.maximum(drawn, data.imputer.best_guess(data.corrupted))
    return scores + 0.01 * data.weights.mean()


class Cautious(Method):
    """Its rule holds only scores."""

    needs_probability = needs_imputer = True

    def calibrate(self, data):
        return partial(conformal_threshold, cautious_scores(data))


class Lazy(Cautious):
    """Its rule keeps the calibration data and the imputer, and uses them at every call."""

    def calibrate(self, data):
        return partial(self.late_threshold, data)

    def late_threshold(self, data, alpha):
        built_in = uicp.PrivilegedCP().threshold(data, alpha)
        return (conformal_threshold(cautious_scores(data), alpha) + built_in) / 2


class LazyByClass(Cautious):
    supports = frozenset({"class_conditional"})

    def calibrate(self, data):
        return partial(uicp.DoublyRobust(n_draws=5).threshold, data)


class Committee(Cautious):
    """Its rule is an object of its own, which holds a rule of each built-in method."""

    def calibrate(self, data):
        return MeanRule(data)


class MeanRule:
    def __init__(self, data):
        kinds = [uicp.NaiveCP, uicp.NaiveImputation, uicp.PrivilegedCP, uicp.UncertainImputation]
        kinds += [uicp.TriplyRobust, uicp.DoublyRobust]
        self.rules = [kind().calibrate(data) for kind in kinds]
        self.weighted = uicp.WeightedCP().calibrate(data)

    def __call__(self, alpha):
        return np.mean([*(rule(alpha) for rule in self.rules), *self.weighted(alpha, [0.3])])


class NormalSampler:
    """A sampler that inherits from nothing."""

    def fit(self, Z, y):
        self.floor_ = np.std(y) / 10
        return self

    def sample(self, Z_reference, residuals, Z, n_draws, rng):
        return rng.normal(0, self.floor_ + residuals.std(), size=(len(Z), n_draws))


class Padded(uicp.ConformalRegressor):
    """A subclass with a parameter and a fitted attribute of its own, which hides most of ours."""

    def __init__(self, estimator=None, padding=0.1, label_model=None, corruption_model=None):
        auxiliary = {"label_model": label_model, "corruption_model": corruption_model}
        super().__init__(estimator, **auxiliary, random_state=0)
        self.padding = padding

    def fit(self, X, y, **options):
        super().fit(X, y, **options)
        self.margin_ = self.padding * np.nanstd(y)
        return self

    def predict_interval(self, X, **options):
        return super().predict_interval(X, **options) + self.margin_
