"""The models and programs that use what the second release, 4689971, added."""

import contextlib
import copy
import io

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

import uicp
from release.models import (
    MANY,
    METHODS,
    PLAIN,
    TEXT,
    Case,
    Rows,
    Study,
    alone,
    classifier,
    effect,
    fitted,
    linear,
    read_diagnosis,
    regressor,
)
from uicp import ConformalClassifier, ConformalRegressor, fill_labels
from uicp.causal import ConformalEffect
from uicp.cli import main
from uicp.models.class_blend import ClassBlend
from uicp.models.ensemble import QuantileEnsemble
from uicp.models.location_scale import LocationScaleRegressor, ResidualScale
from uicp.models.propensity import CorruptionBooster
from uicp.models.trees import QuantileBooster


class Options(Rows):
    """Rows whose answers include those under a hidden cause."""

    def answers(self, model):
        predict = getattr(model, "predict_set", None) or model.predict_interval
        options = self.weights(self.new) if model.method_.needs_test_probability else {}
        return super().answers(model) | {"gamma": predict(self.new.X, gamma=1.2, **options)}


class Surveyed(Options):
    def give(self, step, study):
        y = study.classes if isinstance(step.__self__, ConformalClassifier) else study.y
        return step(study.X, y, sample_weight=1 + study.groups % 3, **self.weights(study))


def rewritten(change, kind=Options):
    """Rows whose studies were all passed through `change`."""
    rows = kind()
    for study in (rows.first, rows.later, rows.new):
        change(study)
    return rows


def add_site(study):
    study.X = np.column_stack([study.X, study.X[:, 1] > 0])


def lose_by_x(study):
    study.y = np.where(study.X[:, 1] > 0.5, np.where(study.groups % 4, np.nan, study.y), study.y)


def as_documents(study):
    study.X = np.array([f"level{round(a)} other{round(b)}" for a, b, _ in 2 * study.X], object)


def as_wide_sparse(study):
    words = sparse.random(len(study.X), 3000, 0.002, random_state=0)
    study.X = sparse.hstack([study.X, words], format="csr")


CODES = np.arange(3000.0)[:, None] % 500
OPTIONS, SITES = Options(), rewritten(add_site)
# Passed explicitly, so that the answers hold even if a later version changes its defaults.
OWN = {"corruption_model": CorruptionBooster(), "cv": None, "random_state": 0}
LOGISTIC = {"estimator": LogisticRegression(), "label_model": LogisticRegression()}


def default(kind=ConformalRegressor, rows=OPTIONS, **options):
    return fitted(kind(random_state=0, **options), rows, default_models=True)


def linear_effect(**options):
    models = {"label_model": LinearRegression(), "propensity_model": LogisticRegression()}
    return ConformalEffect(LinearRegression(), **models, alpha=0.3, random_state=0, **options)


def reused(model):
    """An estimator around the frozen models of another."""

    def make():
        old = OPTIONS.give(copy.deepcopy(model).fit, Study(400, seed=8))
        names = ["estimator", "label_model", "corruption_model"]
        parts = {name: FrozenEstimator(getattr(old, f"{name}_")) for name in names}
        return OPTIONS.fit(ConformalRegressor(**parts, random_state=0))

    return Case(make, OPTIONS.use)


CASES = {
    "default, cv": default(cv=3),
    "default, X decides too": default(rows=rewritten(lose_by_x)),
    "default, wide sparse": default(rows=rewritten(as_wide_sparse)),
    "default, survey": default(rows=Surveyed()),
    "default classifier, cv": default(ConformalClassifier, cv=3),
    "default effect, cv": effect(
        ConformalEffect(alpha=0.3, cv=2, random_state=0), default_models=True
    ),
    "default base and label models": fitted(ConformalRegressor(**OWN), OPTIONS),
    "default models of classes": fitted(ConformalClassifier(**OWN), Options(text=True)),
    "cv": fitted(linear(cv=4), OPTIONS),
    "cv, weighted": fitted(linear(cv=KFold(3), method="weighted"), OPTIONS),
    "cv, groups": fitted(regressor(cv=2), Options(grouped=True)),
    "cv, classes": fitted(classifier(**LOGISTIC, cv=4), OPTIONS),
    "by": fitted(linear(by=3), SITES),
    "by, weighted": fitted(linear(by=3, method="weighted"), SITES),
    "by, classes": fitted(classifier(**LOGISTIC, by=3, class_conditional=True), SITES),
    "class_conditional": fitted(classifier(**LOGISTIC, class_conditional=True), OPTIONS),
    "side and limits": fitted(linear(side="upper", limits=(-30, None)), OPTIONS),
    "side, default base": fitted(ConformalRegressor(side="lower", **OWN), OPTIONS),
    "adaptive": fitted(linear(adaptive=True), OPTIONS),
    "adaptive, cv and side": fitted(linear(adaptive=True, cv=2, side="upper"), OPTIONS),
    **{f"survey, {name}": fitted(linear(method=name), Surveyed()) for name in METHODS},
    "survey, by": fitted(linear(by=3), rewritten(add_site, Surveyed)),
    "survey, classes": fitted(classifier(**LOGISTIC, class_conditional=True), Surveyed()),
    "documents": fitted(
        ConformalRegressor(make_pipeline(TfidfVectorizer(), Ridge()), **OWN),
        rewritten(as_documents),
    ),
    "ensemble in a pipeline": fitted(regressor(make_pipeline(QuantileEnsemble())), OPTIONS),
    "frozen booster": reused(regressor(QuantileBooster())),
    "frozen ensemble": reused(ConformalRegressor(**OWN)),
    "effect, cv": effect(linear_effect(cv=3)),
    "effect, doubly robust": effect(linear_effect(method="doubly_robust")),
    "QuantileEnsemble": alone(
        QuantileEnsemble(random_state=0),
        MANY.X,
        np.exp(MANY.truth / 3),
        TEXT.new.X,
        "predict",
        "predict_median",
    ),
    "LocationScaleRegressor": alone(
        LocationScaleRegressor(1, random_state=0), MANY.X, MANY.truth, TEXT.new.X, "predict_scale"
    ),
    "ResidualScale": alone(
        ResidualScale(random_state=0), MANY.X, MANY.truth, TEXT.new.X, "predict"
    ),
    "ClassBlend": alone(
        ClassBlend(random_state=0), MANY.X, MANY.true_classes, TEXT.new.X, "predict_proba"
    ),
    "CorruptionBooster, many cells": alone(
        CorruptionBooster(random_state=0), CODES, CODES[:, 0] % 3 == 0, CODES[:25], "predict_proba"
    ),
    "Diagnosis, by": Case(lambda: SITES.fit(linear(by=3)).diagnose(), read_diagnosis),
}


def filling(folder):
    study, text, own = PLAIN.first, TEXT.first, {"corruption_model": LogisticRegression()}
    calls = {
        "default models": (
            text.X,
            text.y,
            {"Z": text.Z, "corruption_model": CorruptionBooster(), "cv": 5},
        ),
        "known": (study.X, study.y, {"corruption_probability": study.p, "cv": None, "gamma": 1.2}),
        "classes": (study.X, study.classes, own | LOGISTIC | {"method": "doubly_robust"}),
        "each class": (study.X, study.classes, own | LOGISTIC | {"class_conditional": True}),
        "by": (study.X, study.y, own | {"estimator": LinearRegression(), "by": 4}),
    }
    for method in METHODS:
        models = {"estimator": LinearRegression(), "label_model": LinearRegression()}
        survey = {"sample_weight": 1 + study.groups % 3, "groups": study.groups}
        calls[method] = study.X, study.y, own | models | survey | {"method": method}
    calls["default label model"] = study.X, study.y, own | {"method": "doubly_robust", "cv": 2}
    answers = {}
    for name, (X, y, options) in calls.items():
        options = {"Z": study.Z, "random_state": 0, "return_diagnosis": True} | options
        filled, diagnosis = fill_labels(X, y, **options)
        answers[name] = {"filled": filled, "diagnosis": diagnosis.tables}
    return answers


def default_attributes(folder):
    model, new = PLAIN.fit(ConformalRegressor(random_state=0)), PLAIN.new
    band, median = model.estimator_.predict_with_median(new.X)
    np.testing.assert_array_equal(band, model.estimator_.predict(new.X))
    np.testing.assert_array_equal(median, model.predict(new.X))
    assert model.estimator_.weights_.shape == (3, 3) and model.estimator_.n_wild_ == 0
    assert len(PLAIN.fit(linear(cv=4)).estimator_.estimators_) == 4
    assert issubclass(uicp.SlipWarning, UserWarning)
    return {"levels": model.estimator_.levels_}


def run(folder, *words):
    """The table that a command writes."""
    output = folder / "output.csv"
    output.unlink(missing_ok=True)
    with contextlib.redirect_stderr(io.StringIO()) as said:
        code = main([*map(str, words), *(["--output", str(output)] * (words[0] != "fit"))])
    assert code == 0, said.getvalue()
    return pd.read_csv(output) if output.exists() else None


def write_tables(folder):
    for name, study in {"train": TEXT.first, "new": TEXT.new}.items():
        design = {"chance": study.p, "weight": 1 + study.groups % 3, "home": study.groups}
        table = study.X.join(study.Z).assign(price=study.y, grade=study.classes, **design)
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder / "train.csv", folder / "new.csv"


COLUMNS = "--features age,dose,town,plan --privileged clinic,visits".split()
KNOWN = "--probability chance --target"
FLAGS = {
    "numbers": f"{KNOWN} price --folds 1 --calibration-size 0.4 --side upper --limits -30 none",
    "survey": f"{KNOWN} price --folds 2 --jobs 1 --weights weight --groups home --by plan",
    "classes": f"{KNOWN} grade --folds 2 --target-type class --by-class --score aps",
    "weighted": f"{KNOWN} grade --folds 1 --keep-top-class --method weighted --keep-rows",
}


def commands(folder):
    (train, new), answers = write_tables(folder), {}
    for name, flags in FLAGS.items():
        answers[f"fill {name}"] = run(folder, "fill", train, *COLUMNS, *flags.split())
        answers[name] = run(folder, "predict", train, new, *COLUMNS, *flags.split(), "--gamma", 1.1)
    return answers


PARTS = {part.__name__: part for part in [filling, default_attributes, commands]}
SAVED = FLAGS | {"default": "--target price", "default classes": "--target grade"}


def save_models(folder):
    """Write a .uicp file for each entry of SAVED, and return what `uicp apply` answers from it."""
    (train, new), answers = write_tables(folder), {}
    for name, flags in SAVED.items():
        run(folder, "fit", train, *COLUMNS, *flags.split(), "--save", folder / f"{name}.uicp")
        answers[name] = run(folder, "apply", folder / f"{name}.uicp", new)
    return answers
