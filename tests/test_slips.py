"""Ordinary mistakes get a warning of their own, and sound use gets none."""

import os
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from worlds import classes, classifier, numbers, regressor

import uicp
from uicp import ConformalClassifier, ConformalRegressor, SlipWarning
from uicp import exceptions as slips
from uicp._engine.checks.features import check_columns
from uicp.causal import ConformalEffect
from uicp.datasets.benchmark import BENCHMARK_TABLES
from uicp.diagnostics import estimate_coverage
from uicp.experiments.protocol import load_dataset
from uicp.metrics import interval_score
from uicp.thresholds import conformal_threshold, privileged_threshold, weighted_threshold

pytestmark = pytest.mark.filterwarnings("error::uicp.SlipWarning", "ignore::uicp.OverlapWarning")

ROWS, NEW, KINDS = numbers(1000), numbers(300, 1), classes(1000)
X, Y, Z = ROWS.X, ROWS.y, ROWS.Z


def warns(category, match, call):
    """Exactly one warning of a slip, which points at this file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    [found] = [w for w in caught if issubclass(w.category, SlipWarning)]
    assert (found.category, found.filename) == (category, __file__) and match in str(found.message)
    return result


def blind(**parameters):
    """An estimator whose models accept any table."""
    models = {"label_model": DummyRegressor(), "corruption_model": DummyClassifier()}
    return regressor(DummyRegressor(), **models | parameters)


@pytest.mark.parametrize(
    "call",
    [
        lambda: regressor().fit(X, ROWS.truth + ROWS.lost, Z=Z),
        lambda: regressor().fit(X, Y.fillna(Y.mean()), Z=Z),
        lambda: regressor(cv=2).fit(X[~ROWS.lost], Y.dropna(), Z=Z[~ROWS.lost]),
        lambda: classifier().fit(KINDS.X, KINDS.y.fillna("unknown"), Z=KINDS.Z),
        lambda: classifier().fit(KINDS.X, np.where(KINDS.lost, -1, KINDS.y == "rare"), Z=KINDS.Z),
        lambda: regressor(FrozenEstimator(DummyRegressor().fit(X, ROWS.truth))).conformalize(
            NEW.X, NEW.truth, Z=NEW.Z
        ),
    ],
)
def test_z_with_nothing_to_correct(call):
    warns(slips.NothingToCorrectWarning, "corrupted=", call)


@pytest.mark.parametrize("some_are_nan", [False, True])
@pytest.mark.parametrize(
    ("code", "offset"), [(-999, 0), (9999, 0), (0, 100), (-1, 15), (99, 0), (-9, 20), (123456, 0)]
)
def test_a_code_for_a_missing_label(code, offset, some_are_nan):
    y = (Y + offset).fillna(code).mask(some_are_nan & (np.arange(1000) % 2 == 0) & ROWS.lost)
    warns(slips.MissingCodeWarning, f"y is {code} in", lambda: regressor().fit(X, y))
    regressor().fit(X, y, corrupted=ROWS.lost)  # marked, so it does no harm


@pytest.mark.parametrize(
    "call",
    [
        lambda: regressor(alpha=0.9).fit(X, Y, Z=Z),
        lambda: classifier(alpha=0.9).fit(KINDS.X, KINDS.y, Z=KINDS.Z),
        lambda: regressor().fit(X, Y, Z=Z).predict_interval(X, alpha=[0.1, 0.9]),
        lambda: regressor().fit(X, Y, Z=Z).diagnose(alpha=0.9),
        lambda: uicp.fill_labels(X, Y, alpha=0.9, estimator=LinearRegression(), method="naive"),
        lambda: ConformalEffect(LinearRegression(), alpha=0.9, method="naive").fit(
            X, ROWS.truth, treated=ROWS.lost
        ),
        lambda: interval_score([1], [[0, 2]], alpha=0.9),
        lambda: conformal_threshold([1, 2, 3], 0.9),
        lambda: weighted_threshold([1, 2, 3], [1, 1, 1], 1, 0.9),
        lambda: privileged_threshold([1, 2, 3], [1, 1, 1], [False] * 3, 0.9, 0.1),
    ],
)
def test_alpha_meant_as_the_coverage(call):
    warns(slips.AlphaWarning, "alpha=0.1", call)


@pytest.mark.parametrize(
    "copy", [Y, ROWS.truth * 1.8 + 32, -ROWS.truth, np.exp(ROWS.truth), ROWS.truth.round(1)]
)
def test_the_label_among_the_features(copy):
    warns(slips.LabelLeakWarning, "'copy'", lambda: blind().fit(X.assign(copy=copy), Y, Z=Z))


@pytest.mark.parametrize("copy", [KINDS.truth.str.upper(), (KINDS.truth == "rare") * 7])
def test_the_class_among_the_features(copy):
    model = ConformalClassifier(DummyClassifier(), method="naive")
    warns(slips.LabelLeakWarning, "'copy'", lambda: model.fit(KINDS.X.assign(copy=copy), KINDS.y))


@pytest.mark.parametrize(
    ("make", "code", "known"),
    [
        (classifier, "NA", KINDS.y),
        (classifier, -999, KINDS.y == "rare"),
        (regressor, 99, KINDS.y == "rare"),
    ],
)
def test_a_code_beside_two_values(make, code, known):
    y = np.where(KINDS.lost, code, known)
    warns(slips.MissingCodeWarning, str(code), lambda: make().fit(KINDS.X, y))


def test_a_good_feature_is_no_copy():
    close = ROWS.truth + 0.2 * np.random.default_rng(5).normal(size=1000)
    assert np.isfinite(blind().fit(X.assign(close=close), Y, Z=Z).threshold_)


@pytest.mark.parametrize("share", [1, 0.4])
@pytest.mark.parametrize("name", ["predict_interval", "predict"])
def test_a_column_goes_blank(share, name):
    ask = getattr(blind().fit(X, Y, Z=Z), name)
    gaps = NEW.X.assign(x=NEW.X["x"].mask(np.arange(300) < 300 * share))
    warns(slips.BlankColumnWarning, "'x'", lambda: ask(gaps))


def test_codes_come_back_as_numbers():
    codes = np.arange(1000) % 9 + 1
    model = blind().fit(X.assign(code=[f"{k:02}" for k in codes]), Y, Z=Z)
    warns(slips.NewValuesWarning, "'code'", lambda: model.predict_interval(X.assign(code=codes)))
    model.predict_interval(NEW.X.assign(code=["10"] * 3 + ["01"] * 297))  # as is usual


@pytest.mark.slow
@pytest.mark.parametrize("form", ["{:.3f}", "${:.2f}", "{:.1f}%"])
def test_numbers_stored_as_text(form):
    text = X.assign(x=X["x"].abs().map(form.format))
    model = ConformalRegressor(method="naive", random_state=0)
    warns(slips.TextColumnWarning, "X: Column 'x'", lambda: model.fit(text[:300], Y[:300]))


@pytest.mark.parametrize("repeats", [3, np.arange(1000) % 4 + 1])
def test_rows_repeated_by_a_join(repeats):
    rows = np.repeat(np.arange(1000), repeats)
    parts, model = (X.iloc[rows], Y.iloc[rows]), regressor()
    warns(slips.RepeatedRowsWarning, "groups=", lambda: model.fit(*parts, Z=Z.iloc[rows]))
    model.fit(*parts, Z=Z.iloc[rows], groups=rows)


@pytest.mark.parametrize("columns", [1, 3, 8])
def test_few_distinct_rows_are_no_slip(columns):
    rng = np.random.default_rng(columns)
    table = rng.integers(2, size=(4000, columns))
    y = rng.poisson(1 + table.sum(axis=1))
    model = regressor(calibration_size=0).fit(table[:2000], y[:2000])
    assert np.isfinite(model.conformalize(table[2000:], y[2000:]).threshold_)
    assert np.isfinite(regressor().fit(table, y).threshold_)


@pytest.mark.parametrize("rows", [np.arange(600)[::-1], np.arange(500, 1000), np.arange(600)])
def test_training_rows_calibrate(rows):
    model = regressor(calibration_size=0).fit(X[:600], Y[:600], Z=Z[:600])
    again = X.iloc[rows], Y.iloc[rows]
    warns(
        slips.ReusedRowsWarning, "fit trained", lambda: model.conformalize(*again, Z=Z.iloc[rows])
    )
    model.conformalize(X[600:], Y[600:], Z=Z[600:])


def test_the_checks_keep_no_raw_value():
    table = X.assign(name=np.where(X["site"], "a private name", "another"))
    stored = pickle.dumps(blind(method="naive", calibration_size=0).fit(table, Y))
    assert b"private name" not in stored
    assert not any(value.tobytes() in stored for value in X["x"].to_numpy())


class TwoColumns(RegressorMixin, BaseEstimator):
    def __init__(self, band):
        self.band = band

    def fit(self, X, y):
        self.line_ = LinearRegression().fit(X, y)
        return self

    def predict(self, X):
        mean = self.line_.predict(X)
        return np.c_[mean - 2, mean + 3] if self.band else np.c_[mean, np.full(len(X), 3.0)]


@pytest.mark.parametrize("offset", [0, 100])
def test_a_mean_and_a_variance_are_no_band(offset):
    model = regressor(TwoColumns(band=False))
    warns(slips.NotQuantilesWarning, "variance", lambda: model.fit(X, Y + offset, Z=Z))
    regressor(TwoColumns(band=True)).fit(X, Y + offset, Z=Z)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"corrupted": np.flatnonzero(ROWS.lost)}, "row numbers"),
        ({"Z": ["z"]}, r"Z=table\[\['z'\]\]"),
        ({"Z": "z"}, r"Z=table\['z'\]"),
        ({"groups": "site"}, r"groups=table\['site'\]"),
        ({"sample_weight": "w"}, r"sample_weight=table\['w'\]"),
        ({"corruption_probability": 0.3}, r"np.full\(1000, 0.3\)"),
    ],
)
def test_an_error_names_the_slip(arguments, message):
    with pytest.raises(ValueError, match=message):
        regressor().fit(X, Y, **arguments)


def test_the_same_errors_come_from_other_doors():
    with pytest.raises(ValueError, match="column names"):
        estimate_coverage(Y, [[0, 1]] * 1000, Z=["z"])
    with pytest.raises(ValueError, match=r"treated=\(arm == "):
        ConformalEffect().fit(X, ROWS.truth, treated=np.where(ROWS.lost, "a", "b"))


# No false alarm on any real table


def read_other(name):
    """The tables that have no loader, or a slow one."""
    files = {
        "actg": ("ACTG175.txt", r"\s+", "cd496", ["cd420", "cd820", "offtrt", "cens"], ["r"]),
        "nslm": ("synthetic_data.csv", ",", "Y", ["X1"], []),
        "wilms": ("nwtco.csv", ",", "histol", ["instit", "rel"], []),
        "star": ("STAR.csv", ",", "read1", ["readk", "mathk", "math1"], []),
    }
    file, separator, label, privileged, drop = files[name]
    table = pd.read_csv(Path(os.environ.get("UICP_DATA", ""), file), sep=separator)
    X = table.drop(columns=[label, *privileged, *drop])
    if name == "wilms":
        kept = (table["rel"] == 1) | (table["instit"] == 2) | table["in.subcohort"]
        return table[["age", "stage", "study"]], table[label].where(kept), table[privileged]
    y = table[label].mask(table["Z"] == 1) if name == "nslm" else table[label]
    return X, y, table[privileged]


PAPER = ["bio", "house", "facebook1", "meps19", "synthetic_undercover", "synthetic_hard"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*PAPER, *BENCHMARK_TABLES, "nslm", "actg", "wilms", "star"])
def test_sound_use_is_silent(name):
    try:
        if name in ("nslm", "actg", "wilms", "star"):
            X, y, Z = read_other(name)
        else:
            data = load_dataset(name)
            X, y, Z = data.X, data.y.mask(data.draw_corrupted(0)), data.Z
    except (FileNotFoundError, ImportError) as error:
        pytest.skip(str(error))
    model = blind(method="privileged")
    if name in ("penguins", "credit", "hpc", "digits", "wilms"):
        model = classifier(
            DummyClassifier(), method="privileged", corruption_model=DummyClassifier()
        )
    rng = np.random.default_rng(0)
    for size in (150, 150, 600, 3000, len(X)):
        first, second, new = np.array_split(rng.permutation(len(X))[:size], 3)
        both = np.r_[first, second]
        check_columns(X.iloc[both], "X")
        check_columns(Z.iloc[both], "Z")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", uicp.InfiniteThresholdWarning)
            model.fit(X.iloc[both], y.iloc[both], Z=Z.iloc[both])
            model.conformalize(X.iloc[new], y.iloc[new], Z=Z.iloc[new])
        assert all(len(model.predict(X.iloc[new[:k]])) == k for k in (1, 5, 50))
