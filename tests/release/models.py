"""The models that a user might have pickled, each with the questions that they would ask of it."""

import importlib.util
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pkgutil import resolve_name

import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from xgboost import XGBClassifier

import uicp
from release import own
from release.rows import (
    Rows,
    Study,
    add_site,
    arguments,
    as_documents,
    as_wide_sparse,
    findings,
    lose_by_x,
    lose_high_grades,
    lose_none,
    plain_parameters,
)
from uicp import ConformalClassifier, ConformalRegressor
from uicp.causal import ConformalEffect
from uicp.residuals import KMeansSampler, LinearSampler


@dataclass
class Case:
    make: Callable  # returns the object to store
    ask: Callable  # returns its answers, in dictionaries that may be nested
    go_on: Callable | None = None  # changes it, as `conformalize` does, and returns new answers
    needs: str | None = None  # an optional package
    since: int = 1  # the first release that could store it

    def lacks(self):
        return self.needs is not None and importlib.util.find_spec(self.needs) is None


@cache
def made(name):
    return CASES[name].make()


PLAIN, TEXT, MANY = Rows(), Rows(text=True), Study(1500, seed=4, text=True)


# Regressors and classifiers


def learner(path, *arguments, **options):
    return resolve_name(f"uicp.models.{path}")(*arguments, **options)


def build(kind, **options):
    """An estimator that splits its rows unless it is told otherwise, which is quicker."""
    split = {"cv": None} if "cv" in kind().get_params() else {}
    return kind(**(split | options), random_state=0)


regressor, classifier = partial(build, ConformalRegressor), partial(build, ConformalClassifier)


def linear(**options):
    """A regressor that is quick to fit, for the cases that are not about the models."""
    models = {"estimator": LinearRegression(), "label_model": LinearRegression()}
    return regressor(**(models | {"corruption_model": LogisticRegression()} | options))


def logistic(**options):
    names = ["estimator", "label_model", "corruption_model"]
    return classifier(**({name: LogisticRegression() for name in names} | options))


def boosted(**options):
    """A regressor with the default models of the first release."""
    return regressor(
        estimator=learner("trees:QuantileBooster"),
        label_model=learner("trees:MeanBooster"),
        corruption_model=learner("propensity:CorruptionBooster"),
        **options,
    )


def networks():
    small = {"hidden_layer_sizes": (8,), "max_epochs": 3, "device": "cpu", "verbose": False}
    mean = learner("networks:MeanNetwork", **small)
    return regressor(
        estimator=learner("networks:QuantileNetwork", **small),
        label_model=learner("linear:FullPlusLinear", mean, n_privileged=2),
        corruption_model=learner("networks:CorruptionNetwork", **small),
    )


def fitted(builder, rows=PLAIN, needs=None, **options):
    return Case(lambda: rows.fit(builder(**options)), rows.ask, rows.conformalize, needs)


def uncalibrated(builder):
    return Case(
        lambda: PLAIN.fit(builder(calibration_size=0)), plain_parameters, PLAIN.conformalize
    )


def unfitted(builder, fit, **options):
    """A later version may fit it otherwise, so only the shape of its intervals is kept."""
    return Case(
        partial(builder, **options),
        plain_parameters,
        lambda model: {"shape": fit(model).predict_interval(PLAIN.new.X).shape},
    )


def frozen_classifier():
    old = Study(300, seed=9)
    models = {
        "estimator": LogisticRegression().fit(old.X, old.true_classes),
        "label_model": LogisticRegression().fit(np.hstack([old.X, old.Z]), old.true_classes),
        "corruption_model": LogisticRegression().fit(old.Z, old.corrupted),
    }
    return classifier(**{name: FrozenEstimator(model) for name, model in models.items()})


def frozen_base():
    old = Study(300, seed=9)
    model = linear(estimator=FrozenEstimator(LinearRegression().fit(old.X, old.truth)))
    return PLAIN.give(model.conformalize, PLAIN.first)


def parts_of(name):
    names = ["estimator", "label_model", "corruption_model"]
    return {part: getattr(made(name), f"{part}_") for part in names}


def frozen_parts(name):
    return regressor(**{part: FrozenEstimator(model) for part, model in parts_of(name).items()})


# Models that are stored without an estimator


def parts(name, rows, method="predict"):
    X, Z = rows.new.X, rows.new.Z
    both = pd.concat([X, Z], axis=1) if rows.text else np.hstack([X, Z])
    return Case(
        partial(parts_of, name),
        lambda models: {
            "estimator": getattr(models["estimator"], method)(X),
            "label_model": getattr(models["label_model"], method)(both),
            "corruption_model": models["corruption_model"].predict_proba(Z),
        },
    )


def alone(path, y, *methods, X=MANY.X, **options):
    return Case(
        lambda: learner(path, random_state=0, **options).fit(X, y),
        lambda model: {name: getattr(model, name)(X[:25]) for name in methods},
    )


def read_diagnosis(diagnosis):
    shown = [repr(diagnosis), diagnosis._repr_html_()]
    return findings(diagnosis) | {"shown": [len(text) > 100 for text in shown]}


def diagnosis(name):
    return Case(lambda: made(name).diagnose(), read_diagnosis)


def search():
    study, scorer = PLAIN.first, resolve_name("uicp.diagnostics:make_interval_scorer")
    scoring = scorer(study.X, study.y, corruption_probability=study.p)
    grid = GridSearchCV(linear(), {"method": ["naive", "privileged"]}, scoring=scoring, cv=2)
    return grid.fit(study.X, study.y, Z=study.Z)


def ask_search(grid):
    score = grid.score(PLAIN.first.X[:200], PLAIN.first.y[:200])
    return PLAIN.ask(grid.best_estimator_) | {"score": score, "best": grid.best_params_}


# Treatment effects

TRIAL = Study(900, seed=3)
default_effect = partial(build, ConformalEffect, alpha=0.3)


def linear_effect(**options):
    models = {"label_model": LinearRegression(), "propensity_model": LogisticRegression()}
    return default_effect(estimator=LinearRegression(), **models, **options)


def fit_effect(model, known=False, lost=False):
    y = TRIAL.truth + 2 * TRIAL.corrupted
    y = np.where(lost & (TRIAL.guesses[:, 0] - TRIAL.truth + TRIAL.X[:, 1] > 1.5), np.nan, y)
    given = {"propensity": TRIAL.p} if known else {"Z": TRIAL.Z}
    return model.fit(TRIAL.X, y, treated=TRIAL.corrupted, **given)


def effect(builder, known=False, lost=False, **options):
    def ask(model):
        new = PLAIN.new
        given = {"propensity": new.p} if known else {"Z": new.Z}
        given = given if model.method == "weighted" else {}
        return {
            "own alpha": model.predict_interval(new.X, **given),
            "other alphas": model.predict_interval(new.X, alpha=[0.4, 0.5], **given),
            "outcomes": np.array(model.predict_outcomes(new.X, **given)),
            "given the outcome": model.predict_interval_given_outcome(
                new.X, new.truth, treated=new.corrupted, **given
            ),
            "parameters": plain_parameters(model),
            "control": findings(model.control_.diagnose()),
            "treated": findings(model.treated_.diagnose()),
            **({"both": findings(model.diagnose())} if hasattr(model, "diagnose") else {}),
        }

    return Case(lambda: fit_effect(builder(**options), known, lost), ask)


# The population


def population(y, passed="Z", study=TEXT.first, by="plan", terms=("age", "clinic"), **options):
    def make():
        model = uicp.Population(**({"cv": 2} | options), random_state=0)
        return model.fit(study.X, y, **arguments(study, passed.split()))

    def ask(model):
        answers = {
            "mean": model.mean(),
            "mean by": model.mean(by, alpha=0.1, gamma=1.3),
            "difference": model.difference(by),
            "classes_": model.classes_,
            "parameters": plain_parameters(model),
            "diagnosis": findings(model.diagnose()),
        }
        if not pd.isna(y).any():  # it was 1, and is now NaN, as CHANGELOG.md says
            del answers["difference"]["critical_gamma"]
        if model.classes_ is None:
            answers["quantile"] = model.quantile([0.25, 0.5], by)
            answers["hidden cause"] = model.quantile(0.5, gamma=1.3)
        if model.classes_ is None or len(model.classes_) == 2:
            answers["regression"] = model.regression(list(terms), gamma=1.1)
        return answers

    return Case(make, ask)


def since(number, cases):
    return {name: replace(case, since=number) for name, case in cases.items()}


METHODS = "naive naive_imputation weighted privileged uncertain_imputation doubly_robust".split()
PAIR = tuple(QuantileRegressor(quantile=level, alpha=0) for level in (0.05, 0.95))
CODES = np.arange(3000.0)[:, None] % 500
XGB = XGBClassifier(n_estimators=5, max_depth=2)

FIRST = {
    # From the third release on, so few rows are cross-fitted by default.
    "default regressor": fitted(ConformalRegressor, random_state=0),
    "default regressor, text": fitted(regressor, TEXT, alpha=0.15),
    "default classifier": fitted(classifier, TEXT, conformity_score="aps", keep_top_class=True),
    "default effect": effect(default_effect),
    "parts of the default regressor": parts("default regressor", PLAIN),
    "parts of the default regressor, text": parts("default regressor, text", TEXT),
    "parts of the default classifier": parts("default classifier", TEXT, "predict_proba"),
    "boosters, groups": fitted(boosted, Rows("Z groups")),
    **{f"regressor, {name}": fitted(linear, method=name) for name in METHODS},
    **{
        f"sampler {name}": fitted(linear, method=uicp.UncertainImputation(name))
        for name in ["exact", "marginal"]
    },
    "sampler object": fitted(linear, method=uicp.DoublyRobust(KMeansSampler(3), n_draws=20)),
    "method objects": fitted(
        linear,
        method=uicp.TriplyRobust(
            uicp.PrivilegedCP(beta=0.02),
            uicp.UncertainImputation(LinearSampler(3), n_draws=3, cross_fit=True),
        ),
    ),
    "own method": fitted(linear, method=own.Cautious()),
    "own method that keeps its data": fitted(linear, method=own.Lazy()),
    "own method that keeps its data, classes": fitted(logistic, method=own.Lazy()),
    "own method that keeps its data, pair": fitted(linear, estimator=PAIR, method=own.Lazy()),
    "own method that wraps ours": fitted(linear, method=own.Committee()),
    "own sampler": fitted(linear, method=uicp.UncertainImputation(own.NormalSampler())),
    "own subclass": fitted(
        own.Padded,
        estimator=LinearRegression(),
        label_model=LinearRegression(),
        corruption_model=LogisticRegression(),
    ),
    "pair": fitted(linear, estimator=PAIR),
    "no Z": fitted(linear, Rows("")),
    "no corrupted label": fitted(linear, Rows("", lose_none)),
    "known probabilities": fitted(linear, Rows("Z known")),
    "known probabilities, weighted": fitted(linear, Rows("Z known"), method="weighted"),
    "uncalibrated regressor": uncalibrated(linear),
    "uncalibrated classifier": uncalibrated(logistic),
    "another method later": Case(
        lambda: PLAIN.fit(linear()),
        PLAIN.ask,
        lambda model: PLAIN.conformalize(model.set_params(method="doubly_robust")),
    ),
    "unfitted regressor": unfitted(linear, PLAIN.fit, method=uicp.DoublyRobust()),
    "unfitted effect": unfitted(linear_effect, fit_effect),
    "classifier, weighted": fitted(logistic, method="weighted"),
    "classifier, doubly_robust": fitted(logistic, method="doubly_robust"),
    "classifier, XGBClassifier": fitted(logistic, estimator=XGB, label_model=XGB),
    "effect, weighted": effect(linear_effect, method="weighted", alpha_split=0.6),
    "effect, known propensity": effect(linear_effect, known=True, method="privileged"),
    "frozen base model": Case(frozen_base, PLAIN.ask, PLAIN.conformalize),
    "frozen classifier": fitted(frozen_classifier),
    "QuantileBooster": alone("trees:QuantileBooster", MANY.truth, "predict", "predict_median"),
    "ClassBooster": alone("classes:ClassBooster", MANY.true_classes, "predict_proba"),
    # MANY has enough rows for the corruption model's linear index.
    "CorruptionBooster": alone(
        "propensity:CorruptionBooster", MANY.corrupted, "predict_proba", X=MANY.Z
    ),
    "CorruptionBooster, many cells": alone(
        "propensity:CorruptionBooster", CODES[:, 0] % 3 == 0, "predict_proba", X=CODES
    ),
    "Diagnosis": diagnosis("another method later"),
    "networks": fitted(networks, needs="torch"),
    "forest": fitted(
        lambda: linear(estimator=learner("forests:QuantileForest", n_estimators=5)),
        needs="quantile_forest",
    ),
}

HIDDEN, SURVEY = Rows(gamma=True), Rows("Z weights", gamma=True)
SITES, DOCUMENTS = Rows(change=add_site, gamma=True), Rows(change=as_documents)
READER = make_pipeline(TfidfVectorizer(), Ridge())

SECOND = {
    "default, cv and survey": fitted(regressor, SURVEY, cv=2),
    "default, X decides too": fitted(regressor, Rows(change=lose_by_x, gamma=True), side="lower"),
    "default, wide sparse": fitted(regressor, Rows(change=as_wide_sparse)),
    "default classifier, cv": fitted(classifier, HIDDEN, cv=2),
    "cv, weighted": fitted(linear, HIDDEN, cv=KFold(3), method="weighted"),
    "cv, groups": fitted(linear, Rows("Z groups", gamma=True), cv=4),
    "by": fitted(linear, Rows("Z weights", add_site, gamma=True), by=3),
    "by, weighted": fitted(linear, SITES, by=3, method="weighted"),
    "by, classes": fitted(logistic, SITES, by=3, class_conditional=True),
    "side and limits": fitted(linear, HIDDEN, side="upper", limits=(-30, None)),
    "adaptive": fitted(linear, HIDDEN, adaptive=True),
    "adaptive, cv and side": fitted(linear, HIDDEN, adaptive=True, cv=2, side="upper"),
    **{f"survey, {name}": fitted(linear, SURVEY, method=name) for name in METHODS},
    "survey, classes": fitted(logistic, SURVEY, class_conditional=True),
    "own method that keeps its data, each class": fitted(
        logistic, method=own.LazyByClass(), class_conditional=True
    ),
    "own method that keeps its data, adaptive": fitted(
        linear, method=own.Lazy(), adaptive=True, side="upper"
    ),
    # Here the second release spent a beta that new calibration data, or a diagnosis, would not.
    "own method that keeps its data, default": Case(
        lambda: PLAIN.fit(regressor(method=own.Lazy())), PLAIN.predictions
    ),
    "documents": fitted(regressor, DOCUMENTS, estimator=READER),
    "ensemble in a pipeline": fitted(
        lambda: linear(estimator=make_pipeline(learner("ensemble:QuantileEnsemble")))
    ),
    "frozen parts": fitted(partial(frozen_parts, "default regressor, text"), TEXT),
    "effect, cv": effect(linear_effect, cv=3, method="doubly_robust"),
    "search": Case(search, ask_search),
    "QuantileEnsemble": alone(
        "ensemble:QuantileEnsemble", np.exp(MANY.truth / 3), "predict", "predict_median"
    ),
    "ResidualScale": alone("location_scale:ResidualScale", MANY.truth, "predict"),
    "Diagnosis, by": diagnosis("by"),
}

LABELLED = TEXT.first
IS_HIGH = pd.Series(LABELLED.true_classes == "high", dtype="boolean").mask(LABELLED.corrupted)
OWN_MODELS = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}

THIRD = {
    "few rows": fitted(ConformalClassifier, Rows(n=120, gamma=True), cv="auto", random_state=0),
    "tilted classifier": fitted(logistic, Rows(change=lose_high_grades, gamma=True)),
    "classes listed": fitted(logistic, classes=["low", "mid", "high", "unseen"]),
    "proxy": fitted(regressor, Rows("Z proxy", text=True, gamma=True)),
    "proxy, several, no Z": fitted(regressor, Rows("proxies"), cv=2),
    "proxy, own models": fitted(linear, Rows("Z proxy weights"), method="doubly_robust"),
    "proxy, classes": fitted(classifier, Rows("rater")),
    "proxy, raters": fitted(classifier, Rows("Z raters", text=True), class_conditional=True),
    "proxy, documents": fitted(regressor, Rows("Z proxy", as_documents), estimator=READER),
    "effect, limits": effect(linear_effect, limits=(-20, 25)),
    "effect, lost outcomes": effect(linear_effect, lost=True),
    "effect, lost outcomes and known propensity": effect(default_effect, known=True, lost=True),
    "Population": population(LABELLED.y),
    "Population, classes": population(LABELLED.classes, "Z raters"),
    "Population, two classes": population(IS_HIGH, "Z known", by=["plan", "clinic"]),
    "Population, survey": population(LABELLED.y, "Z groups weights proxy"),
    "Population, clusters": population(LABELLED.y, "Z groups", by="clinic"),
    "Population, no corrupted label": population(LABELLED.truth),
    "Population, own models": population(
        PLAIN.first.y, study=PLAIN.first, by=3, terms=(0, 4), **OWN_MODELS
    ),
    "Population, unfitted": Case(lambda: uicp.Population(cv=3), plain_parameters),
    "Diagnosis, proxy": diagnosis("proxy, raters"),
    "Diagnosis, arms": diagnosis("effect, lost outcomes"),
    "Diagnosis, Population": diagnosis("Population, survey"),
}

CASES = FIRST | since(2, SECOND) | since(3, THIRD)
DUMPED = ["default regressor, text", "default classifier", "Population"]  # by joblib as well
