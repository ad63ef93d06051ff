"""The tables that a user fits on, and what they ask of a fitted estimator."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from uicp import ConformalClassifier

GRADES = np.array(["low", "mid", "high"])


def graded(numbers):
    return GRADES[np.digitize(numbers, [0, 3])]


class Study:
    """Rows whose labels go missing more often, and vary more, at the higher levels of Z."""

    def __init__(self, n, seed, text=False):
        rng = np.random.default_rng(seed)
        self.X = rng.normal(size=(n, 3))
        self.Z = rng.integers(4, size=(n, 2)).astype(float)
        level = self.Z[:, 0]
        self.truth = 2 * self.X[:, 0] + level + (1 + level) * rng.normal(size=n)
        self.p = 0.1 + 0.12 * level
        self.corrupted = rng.random(n) < self.p
        self.true_classes = graded(self.truth)
        self.groups = np.arange(n) // 3
        self.weights = 1 + self.groups % 3
        if text:
            self.X = pd.DataFrame(self.X, columns=["age", "dose", "noise"]).assign(
                town=np.where(self.truth > 1, "Ayr", rng.choice(["Bath", "Cork", None], n)),
                plan=pd.Categorical(rng.choice(["basic", "full"], n)),
                dose=lambda X: X["dose"].mask(rng.random(n) < 0.1),
            )
            clinic = np.array(["north", "east", "south", "west"])[level.astype(int)]
            self.Z = pd.DataFrame({"clinic": clinic, "visits": self.Z[:, 1]})
        self.guesses = self.truth[:, None] + rng.normal(size=(n, 3))
        self.raters = pd.DataFrame(graded(self.guesses), columns=["ann", "bob", "cat"])
        self.raters = self.raters.mask(rng.random((n, 3)) < 0.2)

    @property
    def y(self):
        return np.where(self.corrupted, np.nan, self.truth)

    @property
    def classes(self):
        return np.where(self.corrupted, None, self.true_classes)


def add_site(study):
    study.X = np.column_stack([study.X, study.X[:, 1] > 0])


def lose_by_x(study):
    study.corrupted = study.corrupted | ((study.X[:, 1] > 0.5) & (study.groups % 4 > 0))


def lose_high_grades(study):
    """Z nearly gives the class away, so the clean rows misstate the share of each class."""
    study.Z = np.column_stack([study.guesses[:, 0] > 2.5, study.Z[:, 1]])
    study.corrupted = (study.Z[:, 0] == 1) & (np.arange(len(study.Z)) % 4 > 0)


def lose_none(study):
    study.corrupted = np.zeros_like(study.corrupted)


def as_documents(study):
    study.X = np.array([f"level{round(a)} other{round(b)}" for a, b, _ in 2 * study.X], object)


def as_wide_sparse(study):
    words = sparse.random(len(study.X), 3000, 0.002, random_state=0)
    study.X = sparse.hstack([study.X, words], format="csr")


ARGUMENTS = {
    "Z": lambda study: {"Z": study.Z},
    "known": lambda study: {"corruption_probability": study.p},
    "groups": lambda study: {"groups": study.groups},
    "weights": lambda study: {"sample_weight": study.weights},
    "proxy": lambda study: {"proxy": study.guesses[:, 0]},
    "proxies": lambda study: {"proxy": study.guesses},
    "rater": lambda study: {"proxy": study.raters["ann"]},
    "raters": lambda study: {"proxy": study.raters},
}


def arguments(study, names):
    return {key: value for name in names for key, value in ARGUMENTS[name](study).items()}


@dataclass
class Rows:
    """Rows to fit on, to calibrate on later and to predict, and what is passed with them."""

    passed: str = "Z"  # keys of ARGUMENTS
    change: object = None  # a function that alters each study
    text: bool = False
    n: int = 500  # to fit on
    gamma: bool = False  # whether to ask about a hidden cause too

    def __post_init__(self):
        studies = [Study(n, seed, self.text) for seed, n in enumerate([self.n, 300, 25])]
        for study in studies if self.change else []:
            self.change(study)
        self.first, self.later, self.new = studies

    def give(self, step, study):
        """Call a model's `fit` or `conformalize` with a study."""
        y = study.classes if isinstance(step.__self__, ConformalClassifier) else study.y
        return step(study.X, y, **arguments(study, self.passed.split()))

    def fit(self, model):
        return self.give(model.fit, self.first)

    def predictions(self, model):
        X, classifier = self.new.X, isinstance(model, ConformalClassifier)
        predict = model.predict_set if classifier else model.predict_interval
        needed = {"Z", "known"} if model.method_.needs_test_probability else set()
        options = arguments(self.new, needed.intersection(self.passed.split()))
        answers = {
            "predict": model.predict(X),
            "own alpha": predict(X, **options),
            "other alphas": predict(X, alpha=[0.2, 0.35], **options),
            "threshold_": model.threshold_,
        }
        if self.gamma:
            answers["gamma"] = predict(X, gamma=1.2, **options)
        if classifier:
            answers |= {"predict_proba": model.predict_proba(X), "classes_": model.classes_}
        return answers

    def ask(self, model):
        """What a calibrated regressor or classifier says of the new rows, and of itself."""
        return self.predictions(model) | {
            "method_": type(model.method_).__name__,
            "n_features_in_": getattr(model, "n_features_in_", None),
            "feature_names_in_": getattr(model, "feature_names_in_", None),
            "parameters": plain_parameters(model),
            "diagnosis": findings(model.diagnose()),
        }

    def conformalize(self, model):
        return self.predictions(self.give(model.conformalize, self.later))


def plain_parameters(model):
    parameters = model.get_params(deep=False)
    parameters.pop("calibration_size", None)  # its default was 0.3, and is now None
    return {k: v for k, v in parameters.items() if isinstance(v, str | int | float | None)}


def findings(diagnosis):
    return {
        "tables": diagnosis.tables,
        "warnings": len(diagnosis.warnings),
        "not_computed": dict.fromkeys(diagnosis.not_computed),
    }
