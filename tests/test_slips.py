"""Ordinary mistakes are repaired or refused, whatever the warning filters, and sound use is not."""

import os
import pickle
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from worlds import classes, classifier, numbers, regressor

import uicp
from uicp import ConformalClassifier, ConformalRegressor, Population, SlipWarning, fill_labels
from uicp import exceptions as slips
from uicp._checks.leaks import check_columns
from uicp._tables.schema import fingerprints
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


def refused(category, match, call):
    """A SlipError from this one check, although every warning is ignored."""
    with warnings.catch_warnings(), pytest.raises(slips.SlipError) as caught:
        warnings.simplefilter("ignore")
        call()
    assert caught.value.checks == [category] and match in str(caught.value)


class Untrainable(DummyRegressor):
    def fit(self, X, y):
        raise AssertionError("Training began.")


@pytest.mark.parametrize(
    "call",
    [
        lambda X, y, **options: regressor(Untrainable(), **options).fit(X, y),
        lambda X, y, **options: fill_labels(X, y, estimator=Untrainable(), **options),
        lambda X, y, **options: ConformalEffect(Untrainable(), **options).fit(
            X, y, treated=ROWS.lost
        ),
    ],
)
def test_one_error_names_every_slip_before_any_training(call):
    y = ROWS.truth.mask(X.index % 10 == 0, -999).mask(X.index % 7 == 0)
    checks = {slips.AlphaWarning, slips.MissingCodeWarning, slips.LabelLeakWarning}
    with pytest.raises(slips.SlipError) as caught:
        call(X.assign(copy=2 * y).fillna(0), y, alpha=0.9)
    assert set(caught.value.checks) == checks and isinstance(caught.value, ValueError)
    assert pickle.loads(pickle.dumps(caught.value)).checks == caught.value.checks
    with pytest.warns(slips.AlphaWarning), pytest.raises(slips.SlipError) as caught:
        call(X, y, alpha=0.9, allow=[slips.AlphaWarning])
    assert caught.value.checks == [slips.MissingCodeWarning]


def test_an_allowed_check_warns_and_the_model_keeps_the_warning():
    model = regressor(allow=[slips.MissingCodeWarning])
    warns(slips.MissingCodeWarning, "-999", lambda: model.fit(X, Y.fillna(-999)))
    assert "-999" in model.diagnose().warnings[0]
    population = Population(allow=[SlipWarning])
    warns(slips.MissingCodeWarning, "-999", lambda: population.fit(X, Y.fillna(-999)))
    assert population.mean()["estimate"].item() == pytest.approx(Y.fillna(-999).mean())


@pytest.mark.parametrize("allow", ["MissingCodeWarning", slips.AlphaWarning, [ValueError], None])
def test_allow_takes_a_list_of_classes(allow):
    with pytest.raises(ValueError, match="allow must be a list"):
        regressor(allow=allow).fit(X, Y)


def test_a_refused_fit_leaves_the_model_as_it_was():
    model = regressor().fit(X, Y, Z=Z)
    before = model.predict_interval(NEW.X)
    refused(slips.MissingCodeWarning, "-999", lambda: model.fit(X, Y.fillna(-999)))
    np.testing.assert_array_equal(model.predict_interval(NEW.X), before)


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
        lambda: classifier().fit(KINDS.X, KINDS.y.fillna("other"), Z=KINDS.Z),
        lambda: Population().fit(X, ROWS.truth, proxy=Z),
        lambda: regressor(FrozenEstimator(DummyRegressor().fit(X, ROWS.truth))).conformalize(
            NEW.X, NEW.truth, Z=NEW.Z
        ),
    ],
)
def test_z_with_nothing_to_correct(call):
    refused(slips.NothingToCorrectWarning, "corrupted=", call)


@pytest.mark.parametrize("some_are_nan", [False, True])
@pytest.mark.parametrize(
    ("code", "offset"), [(-999, 0), (9999, 0), (0, 100), (-1, 15), (99, 0), (-9, 20), (123456, 0)]
)
def test_a_code_for_a_missing_label(code, offset, some_are_nan):
    y = (Y + offset).fillna(code).mask(some_are_nan & (np.arange(1000) % 2 == 0) & ROWS.lost)
    refused(slips.MissingCodeWarning, f"is {code} in", lambda: regressor().fit(X, y))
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
        lambda: Population().fit(X, ROWS.truth).mean(alpha=0.9),
    ],
)
def test_alpha_meant_as_the_coverage(call):
    refused(slips.AlphaWarning, "alpha=0.1", call)


@pytest.mark.parametrize(
    "call",
    [
        lambda: interval_score([1], [[0, 2]], alpha=0.9),
        lambda: conformal_threshold([1, 2, 3], 0.9),
        lambda: weighted_threshold([1, 2, 3], [1, 1, 1], 1, 0.9),
        lambda: privileged_threshold([1, 2, 3], [1, 1, 1], [False] * 3, 0.9, 0.1),
    ],
)
def test_a_plain_formula_only_warns_of_such_an_alpha(call):
    warns(slips.AlphaWarning, "alpha=0.1", call)


@pytest.mark.parametrize(
    "copy",
    [Y.fillna(0), ROWS.truth * 1.8 + 32, -ROWS.truth, np.exp(ROWS.truth), ROWS.truth.round(1)],
)
def test_the_label_among_the_features(copy):
    refused(slips.LabelLeakWarning, "'copy'", lambda: blind().fit(X.assign(copy=copy), Y, Z=Z))


@pytest.mark.parametrize("copy", [KINDS.truth.str.upper(), (KINDS.truth == "rare") * 7])
def test_the_class_among_the_features(copy):
    model = ConformalClassifier(DummyClassifier(), method="naive")
    refused(slips.LabelLeakWarning, "'copy'", lambda: model.fit(KINDS.X.assign(copy=copy), KINDS.y))


@pytest.mark.parametrize(
    ("make", "code", "known"),
    [
        (classifier, "NA", KINDS.y),
        (classifier, -999, KINDS.y == "rare"),
        (classifier, "Refused", KINDS.y),
        (regressor, 99, KINDS.y == "rare"),
    ],
)
def test_a_code_beside_two_values(make, code, known):
    y = np.where(KINDS.lost, code, known)
    refused(slips.MissingCodeWarning, str(code), lambda: make().fit(KINDS.X, y))


RNG = np.random.default_rng(3)
SCALES = {
    "1 to 5": RNG.integers(1, 6, 1000),
    "0 to 10": RNG.binomial(10, 0.65, 1000),
    "1 to 10": RNG.integers(1, 11, 1000),
    "count": RNG.poisson(0.9, 1000) * RNG.integers(1, 3, 1000),
    "household": 1 + RNG.binomial(6, 0.3, 1000),
    "amount": RNG.normal(600, 150, 1000),
    "spending": RNG.lognormal(7, 0.7, 1000).round() * (RNG.random(1000) < 0.7),
    "-2 to 2": RNG.integers(-2, 3, 1000),
    "-1 to 1": RNG.integers(-1, 2, 1000),
    "change": RNG.poisson(4, 1000) - RNG.poisson(0.3, 1000),
}


@pytest.mark.parametrize(
    ("scale", "codes", "count"),
    [
        ("1 to 5", [7, 8, 9], 60),
        ("1 to 5", [9], 5),
        ("1 to 5", [-1, 98, 99], 30),
        ("1 to 10", [-1], 40),
        ("0 to 10", [-1], 80),
        ("count", [-1], 50),
        ("household", [9], 80),
        ("amount", [999_999], 2),
        ("amount", [-999], 1),
    ],
)
def test_every_code_is_named(scale, codes, count):
    y = np.r_[np.resize(codes, count), SCALES[scale][count:]]
    with pytest.raises(slips.SlipError) as caught:
        Population().fit(None, y)
    assert [slip.codes for slip in caught.value.args] == [codes]


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("n", [60, 1000])
def test_a_sound_scale_has_no_code(scale, n):
    y = SCALES[scale][:n]
    assert Population().fit(None, y).mean()["estimate"].item() == pytest.approx(y.mean())


@pytest.mark.parametrize("make", [regressor, classifier, Population])
def test_minus_one_is_a_code_if_the_call_expects_a_loss(make):
    y = np.where(KINDS.lost, -1, KINDS.y == "rare")
    refused(slips.MissingCodeWarning, "-1", lambda: make().fit(KINDS.X, y, proxy=KINDS.Z))


def test_a_good_feature_is_no_copy():
    close = ROWS.truth + 0.2 * np.random.default_rng(5).normal(size=1000)
    assert np.isfinite(blind().fit(X.assign(close=close), Y, Z=Z).threshold_)


@pytest.mark.parametrize(("share", "expected"), [(1, refused), (0.7, refused), (0.3, warns)])
@pytest.mark.parametrize("name", ["predict_interval", "predict"])
def test_a_column_goes_blank(share, expected, name):
    ask = getattr(blind().fit(X, Y, Z=Z), name)
    gaps = NEW.X.assign(x=NEW.X["x"].mask(np.arange(300) < 300 * share))
    expected(slips.BlankColumnWarning, "'x'", lambda: ask(gaps))
    assert len(ask(gaps[:1])) == 1


def test_codes_come_back_as_numbers():
    codes = np.arange(1000) % 9 + 1
    model = blind().fit(X.assign(code=[f"{k:02}" for k in codes]), Y, Z=Z)
    refused(slips.NewValuesWarning, "'code'", lambda: model.predict_interval(X.assign(code=codes)))
    model.predict_interval(NEW.X.assign(code=["10"] * 3 + ["01"] * 297))  # as is usual


def test_new_people_are_no_new_values():
    person, model = np.arange(1000) // 4, blind()
    model.fit(X.assign(name=[f"p{k}" for k in person]), Y, Z=Z, groups=person)
    assert len(model.predict(NEW.X.assign(name="someone else"))) == 300


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("n", [3, 300])
def test_an_array_in_another_order(n):
    table, new = (part.assign(age=50 + 15 * np.sin(part.index)) for part in (X, NEW.X[:n]))
    model = regressor().fit(table, Y, Z=Z)
    np.testing.assert_array_equal(model.predict(new.to_numpy()), model.predict(new))
    swapped = new[["age", "site", "x"]].to_numpy()
    refused(slips.ColumnOrderWarning, "'age'", lambda: model.predict_interval(swapped))
    effect = ConformalEffect(LinearRegression(), method="naive").fit(table, Y, treated=X.index % 2)
    refused(slips.ColumnOrderWarning, "'age'", lambda: effect.predict_interval(swapped))
    assert len(model.predict(new.assign(x=new["x"] + 3, site=1).to_numpy())) == n


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta((400 + 100 * Z["z"]).round(), "D")
AS_TEXT = {
    "point": (Z["z"].round(3), Z["z"].map("{:.3f}".format)),
    "comma": (Z["z"].round(2), Z["z"].map("{:.2f}".format).str.replace(".", ",")),
    "gap": (
        Z["z"].round(3).mask(X.index < 5),
        Z["z"].map("{:.3f}".format).mask(X.index < 5, "n/a"),
    ),
    "iso": (DAYS, DAYS.dt.strftime("%Y-%m-%d")),
    "day first": (DAYS, DAYS.dt.strftime("%d/%m/%Y")),
    "month first": (DAYS, DAYS.dt.strftime("%m/%d/%Y")),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uicp.exceptions.DiagnosisWarning")
@pytest.mark.parametrize("form", AS_TEXT)
@pytest.mark.parametrize(
    "answer",
    [
        lambda X: Population(random_state=0).fit(X, Y[:300]).mean(),
        lambda X: fill_labels(X[["x"]], Y[:300], Z=X[["z"]], cv=None, random_state=0),
        lambda X: ConformalRegressor(cv=None, random_state=0).fit(X, Y[:300]).predict_interval(X),
    ],
)
def test_numbers_and_dates_as_text_give_the_same_answer(form, answer):
    proper, text = (X.assign(z=column)[:300] for column in AS_TEXT[form])
    before = text.copy()
    found = warns(slips.TextColumnWarning, "'z' is text, and was read as", lambda: answer(text))
    np.testing.assert_allclose(found, answer(proper), rtol=1e-6)
    pd.testing.assert_frame_equal(text, before)


@pytest.mark.parametrize(
    "text",
    [
        X["x"].abs().map("${:.2f}".format),
        X["x"].abs().map("{:.1f}%".format),
        X["x"].map("{:.3f}".format).mask(X.index == 5, "about 5"),
        [f"{k % 9 + 1},{k:03}" for k in range(1000)],
        [f"{k % 12 + 1}/{k % 11 + 1}/2020" for k in range(1000)],
    ],
)
def test_text_in_doubt_is_refused(text):
    refused(slips.TextColumnWarning, "'z'", lambda: ConformalRegressor().fit(X.assign(z=text), Y))
    refused(slips.TextColumnWarning, "'z'", lambda: Population().fit(X.assign(z=text), Y))


def test_labels_that_are_measurements_as_text_are_numbers():
    text = Y.map(repr, na_action="ignore")
    fills = [fill_labels(X, y, estimator=LinearRegression(), random_state=0) for y in (Y, text)]
    pd.testing.assert_frame_equal(*fills)


def test_codes_and_coarse_causes_are_no_slips():
    family, dose = pd.Series(X.index // 5).astype(str).replace("136", "136A"), SCALES["1 to 10"]
    table = X.assign(family=family.sample(frac=1, random_state=0).to_numpy(), dose=dose)
    model = ConformalRegressor(method="naive", cv=None).fit(table, dose + Z["z"] / 30)
    assert np.isfinite(model.threshold_)


def test_a_model_of_ones_own_gets_text_as_it_is():
    class Reader(DummyRegressor):
        def fit(self, X, y):
            assert isinstance(X["z"].iloc[0], str)
            return super().fit(X, y)

    text = X.assign(z=AS_TEXT["point"][1])
    assert np.isfinite(ConformalRegressor(Reader(), method="naive").fit(text, Y).threshold_)
    refused(slips.TextColumnWarning, "'z'", lambda: ConformalRegressor(Reader()).fit(text, Y))


def test_columns_that_are_blank_with_the_label_are_named_together():
    table = X.assign(reviewer=np.where(ROWS.lost, None, "a"), seconds=Z["z"].mask(ROWS.lost))
    for call in (Population().fit, ConformalRegressor().fit, fill_labels):
        refused(uicp.OverlapWarning, "X['reviewer'] and X['seconds']", partial(call, table, Y))


def test_true_chances_are_not_refused_and_reversed_ones_are():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        table = rng.normal(size=(300, 3))
        p = expit(3 * (seed % 2) + table[:, 0])
        y = np.where(rng.random(300) < p, np.nan, rng.normal(size=300))
        fit = partial(blind(method="naive", calibration_size=0).fit, table, y)
        fit(corruption_probability=p)
        refused(slips.WeightsWarning, "observed", partial(fit, corruption_probability=1 - p))


def test_a_frozen_model_does_not_fill_labels_unless_it_is_vouched_for():
    frozen = FrozenEstimator(LinearRegression().fit(X, ROWS.truth))
    refused(slips.ReusedRowsWarning, "frozen", lambda: fill_labels(X, Y, estimator=frozen))


@pytest.mark.parametrize("columns", [1, 3, 8])
def test_few_distinct_rows_are_no_slip(columns):
    rng = np.random.default_rng(columns)
    table = rng.integers(2, size=(4000, columns))
    y = rng.poisson(1 + table.sum(axis=1))
    model = regressor(calibration_size=0).fit(table[:2000], y[:2000])
    for own in (pickle.loads(pickle.dumps(model)), model):
        assert np.isfinite(own.conformalize(table[2000:], y[2000:]).threshold_)
    assert np.isfinite(regressor().fit(table, y).threshold_)


@pytest.mark.parametrize("rows", [np.arange(600)[::-1], np.arange(500, 1000), np.arange(600)])
def test_training_rows_calibrate(rows):
    model = regressor(calibration_size=0).fit(X[:600], Y[:600], Z=Z[:600])
    again = X.iloc[rows], Y.iloc[rows]
    refused(
        slips.ReusedRowsWarning, "fit trained", lambda: model.conformalize(*again, Z=Z.iloc[rows])
    )
    model.conformalize(X[600:], Y[600:], Z=Z[600:])


@pytest.mark.parametrize(
    ("trained", "again"),
    [(60, np.arange(60)[::-1]), (1000, np.arange(1000)), (1000, np.arange(200, 1000))],
)
def test_a_stored_model_refuses_its_training_rows_without_their_hashes(trained, again):
    model = regressor(calibration_size=0).fit(X[:trained], Y[:trained], Z=Z[:trained])
    stored = pickle.dumps(model)
    assert sum(key.tobytes() in stored for key in fingerprints(X[:trained]).astype(np.uint32)) < 2
    opened, table = pickle.loads(stored), (X.iloc[again], Y.iloc[again])
    refused(
        slips.ReusedRowsWarning, "trained", lambda: opened.conformalize(*table, Z=Z.iloc[again])
    )
    opened.conformalize(NEW.X, NEW.y, Z=NEW.Z)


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
    refused(slips.NotQuantilesWarning, "variance", lambda: model.fit(X, Y + offset, Z=Z))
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
        "star": ("STAR.csv", ",", "read1", ["readk", "mathk"], ["math1"]),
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
@pytest.mark.filterwarnings("ignore::uicp.exceptions.DiagnosisWarning")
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
