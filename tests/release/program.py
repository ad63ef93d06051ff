"""Short programs on the public names. Each asserts what it relies on, and returns its answers.

Nothing that they return depends on the default models, which a later version may improve.
"""

import contextlib
import dataclasses
import io
import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

import uicp
from release.models import METHODS, PLAIN, TEXT, Cautious, NormalSampler, linear
from uicp import datasets, experiments, metrics, scores, thresholds
from uicp.cli import main
from uicp.diagnostics import estimate_coverage, threshold_range
from uicp.methods import CalibrationData
from uicp.robustness import WeightErrorAnalysis


def fitted_attributes(folder):
    model, new = TEXT.fit(uicp.ConformalRegressor(random_state=0)), TEXT.new
    widened = model.estimator_.predict(new.X) + np.array([-1, 1]) * model.threshold_
    np.testing.assert_allclose(model.predict_interval(new.X), widened)
    np.testing.assert_allclose(model.corruption_model_.predict_proba(new.Z).sum(axis=1), 1)
    assert model.label_model_.predict(pd.concat([new.X, new.Z], axis=1)).shape == (len(new.X),)
    assert isinstance(model.method_, uicp.TriplyRobust)
    assert model.score(new.X, new.y) > 0

    sets = PLAIN.fit(uicp.ConformalClassifier(method="naive", random_state=0))
    expected = 1 - sets.estimator_.predict_proba(PLAIN.new.X) <= sets.threshold_
    np.testing.assert_array_equal(sets.predict_set(PLAIN.new.X), expected)
    return {"features": model.feature_names_in_, "classes": sets.classes_}


def own_corruption_model(folder):
    model = uicp.ConformalRegressor(corruption_model=LogisticRegression(), random_state=0)
    assert PLAIN.fit(model).corruption_model_.n_features_in_ == PLAIN.first.Z.shape[1]
    return {}


def every_method_on_one_fit(folder):
    model, bounds = PLAIN.fit(clone(linear(calibration_size=0))), {}
    own = [Cautious(margin=1), uicp.DoublyRobust(NormalSampler(), n_draws=10)]
    for position, method in enumerate([*METHODS, *own]):
        PLAIN.conformalize(model.set_params(method=method))
        bounds[position] = model.predict_interval(PLAIN.new.X, Z=PLAIN.new.Z)
    return bounds


def too_few_rows(folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bounds = PLAIN.fit(linear()).predict_interval(PLAIN.new.X, alpha=0.001)
    assert uicp.InfiniteThresholdWarning in [warning.category for warning in caught]
    return {"bounds": bounds}


def arithmetic(folder):
    study = PLAIN.first
    band, clean = study.X[:, :1] * 2 + [-3, 6], ~study.corrupted
    errors = scores.CQRScore()(band, study.truth)
    data = CalibrationData(errors, study.corrupted, study.p)
    weights = data.weights
    bounds = scores.CQRScore().interval(band, uicp.PrivilegedCP().threshold(data, 0.1))
    estimate = estimate_coverage(study.y, bounds, corruption_probability=study.p, random_state=0)
    return {
        "conformal": thresholds.conformal_threshold(errors, 0.1),
        "weighted": thresholds.weighted_threshold(errors[clean], weights[clean], [1, 2], 0.1),
        "privileged": thresholds.privileged_threshold(errors, weights, study.corrupted, 0.1, 0.01),
        "range": threshold_range(errors[clean], weights[clean], 2, 0.1, 1.5),
        "wrong weights": WeightErrorAnalysis(errors[clean], weights[clean], 2).threshold(0.1),
        "coverage": metrics.coverage(study.truth, bounds),
        "length": metrics.mean_length(bounds),
        "interval score": metrics.interval_score(study.truth, bounds, 0.1),
        "estimate": dataclasses.asdict(estimate),
    }


def synthetic_data(folder):
    data = datasets.make_synthetic(300, "undercover", 1)
    return {
        "X": data.X,
        "Z": data.Z,
        "y": data.y,
        "probability": data.corruption_probability,
        "corrupted": data.draw_corrupted(0),
    }


def evaluate(split, models):
    rows = split.calibration
    length = 2 * thresholds.conformal_threshold(np.abs(rows.y[~rows.corrupted]), 0.1)
    covered = np.abs(split.test.y_clean) <= length / 2
    return [{"method": "naive", "coverage": covered.mean(), "length": length}]


def own_experiment(folder):
    experiment = experiments.Experiment("own", ("synthetic_undercover",), evaluate, roles=())
    scale = experiments.Scale(n_splits=2, max_rows=500)
    experiments.run(experiment, scale, folder, cache_dir=folder / "cache", progress=False)
    return {"results": experiments.read_results(folder / "own.csv")}


def command(folder):
    study, train, new, out = TEXT.first, *(folder / f"{name}.csv" for name in ("a", "b", "out"))
    table = study.X.join(study.Z).assign(price=study.truth, bad=study.corrupted)
    table.to_csv(train, index=False)
    TEXT.new.X.to_csv(new, index=False)
    flags = (
        "--target price --privileged clinic,visits --corrupted bad --ignore noise --text plan "
        "--method doubly-robust --alpha 0.2 --seed 1 --missing ? --decimal point --dates dmy "
        "--encoding utf-8"
    )
    with contextlib.redirect_stderr(io.StringIO()) as said:
        code = main(["predict", str(train), str(new), *flags.split(), "--output", str(out)])
        assert code == 0, said.getvalue()
        assert main(["predict", str(train), str(new), "--target", "absent"]) == 2
    written = pd.read_csv(out)
    assert metrics.coverage(TEXT.new.truth, written[["lower", "upper"]]) > 0.5
    return {"columns": list(written), "copied": written[list(TEXT.new.X)]}


PARTS = {
    part.__name__: part
    for part in [
        fitted_attributes,
        own_corruption_model,
        every_method_on_one_fit,
        too_few_rows,
        arithmetic,
        synthetic_data,
        own_experiment,
        command,
    ]
}
