"""The models that a user might have stored, each with the questions that they would ask of it."""

import copy
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor
from xgboost import XGBClassifier

import uicp
from uicp import ConformalClassifier, ConformalRegressor
from uicp.causal import ConformalEffect
from uicp.methods import Method
from uicp.models.classes import ClassBooster
from uicp.models.linear import FullPlusLinear
from uicp.models.propensity import CorruptionBooster
from uicp.models.trees import MeanBooster, QuantileBooster
from uicp.residuals import KMeansSampler, LinearSampler
from uicp.thresholds import conformal_threshold

METHODS = [
    "naive",
    "naive_imputation",
    "weighted",
    "privileged",
    "uncertain_imputation",
    "triply_robust",
    "doubly_robust",
]
SAMPLERS = ["linear", "kmeans", "exact", "marginal"]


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
        self.y = np.where(self.corrupted, np.nan, self.truth)
        self.true_classes = np.array(["low", "mid", "high"])[np.digitize(self.truth, [0, 3])]
        self.classes = np.where(self.corrupted, None, self.true_classes)
        self.groups = np.arange(n) // 3
        if text:
            self.X = pd.DataFrame(self.X, columns=["age", "dose", "noise"]).assign(
                town=np.where(self.truth > 1, "Ayr", rng.choice(["Bath", "Cork", None], n)),
                plan=pd.Categorical(rng.choice(["basic", "full"], n)),
                dose=lambda X: X["dose"].mask(rng.random(n) < 0.1),
            )
            clinic = np.array(["north", "east", "south", "west"])[level.astype(int)]
            self.Z = pd.DataFrame({"clinic": clinic, "visits": self.Z[:, 1]})


@dataclass
class Rows:
    """Rows to fit on, to calibrate on later and to predict, and how a user passes them."""

    text: bool = False
    with_z: bool = True
    known: bool = False
    grouped: bool = False
    flagged: bool = False
    clean: bool = False

    def __post_init__(self):
        self.first, self.later, self.new = (
            Study(n, seed, self.text) for seed, n in enumerate([500, 300, 25])
        )

    def give(self, step, study):
        """Call a model's `fit` or `conformalize` with a study."""
        classifier = isinstance(step.__self__, ConformalClassifier)
        y = study.classes if classifier else study.y
        if self.clean:
            y = study.true_classes if classifier else study.truth
        options = self.weights(study)
        if self.flagged:
            y, options["corrupted"] = np.where(study.corrupted, -99, y), study.corrupted
        if self.grouped:
            options["groups"] = study.groups
        return step(study.X, y, **options)

    def weights(self, study):
        options = {"Z": study.Z} if self.with_z else {}
        return options | ({"corruption_probability": study.p} if self.known else {})

    def fit(self, model):
        return self.give(model.fit, self.first)

    def conformalize(self, model):
        return self.give(model.conformalize, self.later)

    def answers(self, model):
        """What a calibrated regressor or classifier says of the new rows, and of itself."""
        X, classifier = self.new.X, isinstance(model, ConformalClassifier)
        predict = model.predict_set if classifier else model.predict_interval
        options = self.weights(self.new) if model.method_.needs_test_probability else {}
        answers = {
            "predict": model.predict(X),
            "own alpha": predict(X, **options),
            "other alphas": predict(X, alpha=[0.2, 0.35], **options),
            "threshold_": model.threshold_,
            "method_": type(model.method_).__name__,
            "n_features_in_": getattr(model, "n_features_in_", None),
            "diagnosis": model.diagnose().tables,
        }
        if classifier:
            answers |= {"predict_proba": model.predict_proba(X), "classes_": model.classes_}
        if self.text:
            answers["feature_names_in_"] = model.feature_names_in_
        return answers

    def use(self, model):
        again = self.conformalize(copy.deepcopy(model))
        return {"as stored": self.answers(model), "conformalized again": self.answers(again)}


PLAIN, TEXT = Rows(), Rows(text=True)


class Cautious(Method):
    """A user's own method, which reads every part of the calibration data."""

    needs_probability = needs_imputer = True

    def __init__(self, margin=0.5):
        self.margin = margin

    def calibrate(self, data):
        scores, rng = data.scores.copy(), np.random.default_rng(data.seed)
        drawn = data.imputer.draw(data.corrupted, data.clean, 1, rng)[0]
        scores[data.corrupted] = np.maximum(drawn, data.imputer.best_guess(data.corrupted))
        return partial(conformal_threshold, scores + self.margin * data.weights.mean())


class NormalSampler:
    """A user's own sampler, which inherits from nothing."""

    def fit(self, Z, y):
        self.floor_ = np.std(y) / 10
        return self

    def sample(self, Z_reference, residuals, Z, n_draws, rng):
        return rng.normal(0, self.floor_ + residuals.std(), size=(len(Z), n_draws))


@dataclass
class Case:
    make: Callable  # returns the object to store
    use: Callable  # returns its answers, in dictionaries that may be nested
    needs: str | None = None  # an optional package
    default_models: bool = False  # if so, a later version may train other models

    def lacks(self):
        return self.needs is not None and importlib.util.find_spec(self.needs) is None


def regressor(estimator=None, **options):
    """A regressor with the default models of the first release, passed explicitly."""
    models = {"label_model": MeanBooster(), "corruption_model": CorruptionBooster()}
    estimator = QuantileBooster() if estimator is None else estimator
    return ConformalRegressor(estimator, **(models | options), random_state=0)


def classifier(estimator=None, **options):
    models = {"label_model": ClassBooster(), "corruption_model": CorruptionBooster()}
    estimator = ClassBooster() if estimator is None else estimator
    return ConformalClassifier(estimator, **(models | options), random_state=0)


def linear(**options):
    """A regressor that is quick to fit, for the cases that are not about the models."""
    models = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}
    return regressor(LinearRegression(), **(models | options))


def fitted(model, rows=PLAIN, **options):
    return Case(lambda: rows.fit(copy.deepcopy(model)), rows.use, **options)


def unfitted(model):
    return Case(lambda: model, lambda model: PLAIN.answers(PLAIN.fit(copy.deepcopy(model))))


def uncalibrated(model, **options):
    return Case(
        lambda: PLAIN.fit(copy.deepcopy(model)),
        lambda model: PLAIN.answers(PLAIN.conformalize(copy.deepcopy(model))),
        **options,
    )


def switch_method(model):
    again = copy.deepcopy(model).set_params(method="doubly_robust")
    return PLAIN.answers(PLAIN.conformalize(again))


def frozen(build, base, label_model=None):
    """An estimator around trained models. Without `label_model`, it trains the auxiliary ones."""
    old = Study(300, seed=9)
    y = old.true_classes if build is classifier else old.truth
    options = {}
    if label_model is not None:
        options = {
            "label_model": FrozenEstimator(label_model.fit(np.hstack([old.X, old.Z]), y)),
            "corruption_model": FrozenEstimator(LogisticRegression().fit(old.Z, old.corrupted)),
        }
    return build(FrozenEstimator(base.fit(old.X, y)), **options)


def effect(model, known=False, **options):
    study, new = Study(900, seed=3), PLAIN.new

    def make():
        given = {"propensity": study.p} if known else {"Z": study.Z}
        y = study.truth + 2 * study.corrupted
        return copy.deepcopy(model).fit(study.X, y, treated=study.corrupted, **given)

    def use(model):
        given = {"propensity": new.p} if known else {"Z": new.Z}
        given = given if model.method == "weighted" else {}
        return {
            "own alpha": model.predict_interval(new.X, **given),
            "other alphas": model.predict_interval(new.X, alpha=[0.4, 0.5], **given),
            "outcomes": np.array(model.predict_outcomes(new.X, **given)),
            "given the outcome": model.predict_interval_given_outcome(
                new.X, new.truth, treated=new.corrupted, **given
            ),
            "control": model.control_.diagnose().tables,
            "treated": model.treated_.diagnose().tables,
        }

    return Case(make, use, **options)


def pinned_effect(**options):
    models = {"label_model": MeanBooster(), "propensity_model": CorruptionBooster()}
    return ConformalEffect(QuantileBooster(), **models, alpha=0.3, random_state=0, **options)


def alone(model, X, y, new, *methods):
    return Case(
        lambda: copy.deepcopy(model).fit(X, y),
        lambda model: {name: getattr(model, name)(new) for name in methods},
    )


def read_diagnosis(diagnosis):
    return {
        "tables": diagnosis.tables,
        "warnings": len(diagnosis.warnings),
        "not_computed": dict.fromkeys(diagnosis.not_computed),
        "heading": repr(diagnosis).splitlines()[0],
        "html": "<table" in diagnosis._repr_html_(),
    }


def networks():
    from uicp.models.networks import CorruptionNetwork, MeanNetwork, QuantileNetwork

    small = {"hidden_layer_sizes": (8,), "max_epochs": 3, "device": "cpu", "verbose": False}
    label_model = FullPlusLinear(MeanNetwork(**small), n_privileged=2)
    auxiliary = {"label_model": label_model, "corruption_model": CorruptionNetwork(**small)}
    return PLAIN.fit(regressor(QuantileNetwork(**small), **auxiliary))


def forest():
    from uicp.models.forests import QuantileForest

    return PLAIN.fit(regressor(QuantileForest(n_estimators=5)))


PAIR = tuple(QuantileRegressor(quantile=level, alpha=0) for level in (0.05, 0.95))
XGB = XGBClassifier(n_estimators=5, max_depth=2)
MANY = Study(1500, seed=4, text=True)  # enough rows for the corruption model's linear index

CASES = {
    "default regressor": fitted(ConformalRegressor(random_state=0), default_models=True),
    "default regressor, text": fitted(
        ConformalRegressor(alpha=0.15, random_state=0), TEXT, default_models=True
    ),
    "default regressor, uncalibrated": uncalibrated(
        ConformalRegressor(calibration_size=0, random_state=0), default_models=True
    ),
    "default classifier": fitted(ConformalClassifier(random_state=0), default_models=True),
    "default effect": effect(ConformalEffect(alpha=0.3, random_state=0), default_models=True),
    **{f"regressor, {name}": fitted(regressor(method=name)) for name in METHODS},
    **{
        f"sampler {name}": fitted(linear(method=uicp.UncertainImputation(name)))
        for name in SAMPLERS
    },
    "method objects": fitted(
        linear(
            method=uicp.TriplyRobust(
                uicp.PrivilegedCP(beta=0.02),
                uicp.UncertainImputation(LinearSampler(3), n_draws=3, cross_fit=True),
            )
        )
    ),
    "sampler object": fitted(linear(method=uicp.DoublyRobust(KMeansSampler(3), n_draws=20))),
    "own method": fitted(linear(method=Cautious())),
    "own sampler": fitted(linear(method=uicp.UncertainImputation(NormalSampler()))),
    "point regressor": fitted(linear()),
    "pair": fitted(regressor(PAIR)),
    "text": fitted(regressor(), TEXT),
    "no Z": fitted(linear(), Rows(with_z=False)),
    "no corrupted label": fitted(linear(), Rows(clean=True, with_z=False)),
    "flagged labels": fitted(linear(), Rows(flagged=True)),
    "groups": fitted(regressor(), Rows(grouped=True)),
    "known probabilities": fitted(linear(), Rows(known=True)),
    "known probabilities, weighted": fitted(linear(method="weighted"), Rows(known=True)),
    "uncalibrated regressor": uncalibrated(regressor(calibration_size=0)),
    "uncalibrated classifier": uncalibrated(classifier(calibration_size=0)),
    "another method later": Case(lambda: PLAIN.fit(linear()), switch_method),
    "unfitted regressor": unfitted(regressor(method=uicp.DoublyRobust())),
    "unfitted classifier": unfitted(classifier()),
    "unfitted effect": Case(pinned_effect, lambda model: (case := effect(model)).use(case.make())),
    **{
        f"classifier, {name}": fitted(
            classifier(LogisticRegression(), label_model=LogisticRegression(), method=name)
        )
        for name in METHODS
    },
    "classifier, text and APS": fitted(
        classifier(conformity_score="aps", keep_top_class=True), TEXT
    ),
    "classifier, XGBClassifier": fitted(classifier(XGB, label_model=XGB)),
    "effect": effect(pinned_effect(alpha_split=0.6)),
    "effect, weighted": effect(pinned_effect(method="weighted")),
    "effect, known propensity": effect(pinned_effect(method="privileged"), known=True),
    "frozen base model": Case(
        lambda: PLAIN.give(frozen(regressor, LinearRegression()).conformalize, PLAIN.first),
        PLAIN.use,
    ),
    "frozen regressor": fitted(frozen(regressor, LinearRegression(), LinearRegression())),
    "frozen classifier": fitted(frozen(classifier, LogisticRegression(), LogisticRegression())),
    "QuantileBooster": alone(
        QuantileBooster(random_state=0), MANY.X, MANY.truth, TEXT.new.X, "predict", "predict_median"
    ),
    "MeanBooster": alone(MeanBooster(random_state=0), MANY.X, MANY.truth, TEXT.new.X, "predict"),
    "CorruptionBooster": alone(
        CorruptionBooster(random_state=0), MANY.Z, MANY.corrupted, TEXT.new.Z, "predict_proba"
    ),
    "ClassBooster": alone(
        ClassBooster(random_state=0), MANY.X, MANY.true_classes, TEXT.new.X, "predict_proba"
    ),
    "Diagnosis": Case(lambda: PLAIN.fit(linear()).diagnose(), read_diagnosis),
    "networks": Case(networks, PLAIN.use, needs="torch"),
    "forest": Case(forest, PLAIN.use, needs="quantile_forest"),
}
