"""ConformalRegressor: what it computes, and how it behaves as a scikit-learn estimator."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from quantile_forest import RandomForestQuantileRegressor
from sklearn.base import BaseEstimator, clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks
from xgboost import XGBRegressor

from uicp import ConformalRegressor, InfiniteThresholdWarning, NaiveCP, UncertainImputation
from uicp.datasets import make_synthetic
from uicp.methods import METHODS
from uicp.metrics import coverage
from uicp.models import MeanModel

pytestmark = pytest.mark.filterwarnings("error::uicp.InfiniteThresholdWarning")

DATA = make_synthetic(6000, random_state=0)
Y = DATA.y.mask(DATA.draw_corrupted(0))
X, y, Z, P = DATA.X[:2000], Y[:2000], DATA.Z[:2000], DATA.corruption_probability[:2000]
X_NEW, Y_NEW, Z_NEW = DATA.X[2000:], DATA.y[2000:], DATA.Z[2000:]


def linear(estimator=None, **params):
    tree = DecisionTreeClassifier(min_samples_leaf=80)
    models = {"label_model": LinearRegression(), "corruption_model": tree}
    params = {"random_state": 0, **models, **params}
    return ConformalRegressor(LinearRegression() if estimator is None else estimator, **params)


def weights_are_not_repeats(estimator):
    reason = "a row of weight 2 is not two rows, which a split could put on different sides"
    forms = ("dense", "sparse")
    return {f"check_sample_weight_equivalence_on_{form}_data": reason for form in forms}


@pytest.mark.slow
@parametrize_with_checks([ConformalRegressor()], expected_failed_checks=weights_are_not_repeats)
def test_scikit_learn_checks(estimator, check):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InfiniteThresholdWarning)  # the checks use very few rows
        check(estimator)


def test_import_is_light():
    code = "import sys, uicp; assert not {'torch', 'matplotlib', 'nbdev'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_clean_labels_give_mapies_intervals():
    pytest.importorskip("mapie")
    from mapie.regression import ConformalizedQuantileRegressor, SplitConformalRegressor

    train, calibration = slice(1000), slice(1000, 2000)
    models = [
        HistGradientBoostingRegressor(loss="quantile", quantile=q, max_iter=10).fit(
            X[train], DATA.y[train]
        )
        for q in (0.05, 0.95, 0.5)
    ]
    rows = X[calibration], DATA.y[calibration]
    theirs = ConformalizedQuantileRegressor(models, prefit=True).conformalize(*rows)
    ours = ConformalRegressor(tuple(map(FrozenEstimator, models[:2]))).conformalize(*rows)
    expected = theirs.predict_interval(X_NEW, symmetric_correction=True)[1][:, :, 0]
    np.testing.assert_allclose(ours.predict_interval(X_NEW), expected, rtol=0, atol=1e-12)

    theirs = SplitConformalRegressor(models[2], confidence_level=[0.9, 0.8]).conformalize(*rows)
    ours = ConformalRegressor(FrozenEstimator(models[2])).fit(*rows)
    expected = theirs.predict_interval(X_NEW)[1]
    np.testing.assert_allclose(ours.predict_interval(X_NEW, alpha=[0.1, 0.2]), expected, atol=1e-12)


@pytest.mark.slow
def test_the_default_covers_where_naive_calibration_does_not():
    results = []
    for seed in range(8):
        data = make_synthetic(8000, random_state=seed)
        labels = data.y.mask(data.draw_corrupted(seed))
        model = ConformalRegressor(calibration_size=0, random_state=seed)
        model.fit(data.X[:600], labels[:600], Z=data.Z[:600])
        for method in ["triply_robust", "naive"]:
            model.set_params(method=method)
            model.conformalize(data.X[2000:6000], labels[2000:6000], Z=data.Z[2000:6000])
            results.append(coverage(data.y[6000:], model.predict_interval(data.X[6000:])))
    default, naive = np.reshape(results, (-1, 2)).T
    assert 0.9 - 3 * default.std(ddof=1) / np.sqrt(8) < default.mean() < 0.93
    assert naive.mean() < 0.86


@pytest.mark.parametrize("method", METHODS)
def test_only_needed_models_are_fitted_and_hidden_labels_never_matter(method):
    model = linear(method=method).fit(X, y, Z=Z)
    assert (model.label_model_ is not None) == METHODS[method].needs_imputer
    assert (model.corruption_model_ is not None) == METHODS[method].needs_probability
    noisy = linear(method=method).fit(X, y.fillna(-1e9), Z=Z, corrupted=y.isna())
    bounds = model.predict_interval(X_NEW, Z=Z_NEW)
    assert np.array_equal(noisy.predict_interval(X_NEW, Z=Z_NEW), bounds)
    assert np.array_equal(
        pickle.loads(pickle.dumps(model)).predict_interval(X_NEW, Z=Z_NEW), bounds
    )

    clean = linear(method=method).fit(X, DATA.y[:2000])
    assert clean.label_model_ is clean.corruption_model_ is None
    assert isinstance(clean.method_, NaiveCP)
    assert clean.threshold_ == linear(method="naive").fit(X, DATA.y[:2000]).threshold_


def test_known_probabilities_replace_the_corruption_model():
    model = linear(method="weighted").fit(X, y, corruption_probability=P)
    assert model.corruption_model_ is None
    low, high = np.diff(model.predict_interval(X[:2], corruption_probability=[0, 0.9]))[:, 0]
    assert low < high
    with pytest.raises(ValueError, match="needs corruption_probability"):
        model.predict_interval(X, Z=Z)


def test_weighting_still_applies_when_the_corrupted_rows_were_dropped():
    kept = y.notna()
    model = linear(method="weighted").fit(X[kept], y[kept], corruption_probability=P[kept])
    bounds = model.predict_interval(
        X_NEW, corruption_probability=DATA.corruption_probability[2000:]
    )
    assert coverage(Y_NEW, bounds) > 0.87


def test_without_z_the_features_explain_the_corruption():
    both, new = X.join(Z), X_NEW.join(Z_NEW)
    implied = linear(method="weighted").fit(both, y).predict_interval(new)
    explicit = linear(method="weighted").fit(both, y, Z=both).predict_interval(new, Z=new)
    assert np.array_equal(implied, explicit)
    assert linear().fit(both, y, Z=Z).label_model_.n_features_in_ == 16  # Z may repeat columns


def test_several_alphas_are_nested_and_equal_single_calls():
    model = linear().fit(X, y, Z=Z)
    bounds = model.predict_interval(X_NEW, alpha=[0.5, 0.1, 0.2])
    assert bounds.shape == (4000, 2, 3)
    assert np.array_equal(bounds[:, :, 1], model.predict_interval(X_NEW))
    assert np.array_equal(bounds[:, :, 2], model.predict_interval(X_NEW, alpha=0.2))
    assert (np.diff(bounds[:, 1, [0, 2, 1]]) > 0).all()
    assert model.predict_interval(X_NEW, alpha=[0.1]).shape == (4000, 2, 1)


class Spy(BaseEstimator):
    """Notes the first column of the rows that it is fitted on and asked about."""

    def fit(self, X, y):
        self.seen_, self.asked_ = set(np.asarray(X)[:, 0]), set()
        return self

    def predict(self, X):
        self.asked_ |= set(np.asarray(X)[:, 0])
        return np.zeros(len(X))

    def predict_proba(self, X):
        return np.column_stack([self.predict(X) + 0.8, self.predict(X) + 0.2])


def test_groups_stay_on_one_side():
    patient = np.arange(2000) // 7
    model = ConformalRegressor(Spy(), label_model=Spy(), corruption_model=Spy(), random_state=0)
    model.fit(patient[:, None], y, groups=[f"p{k}" for k in patient])
    for spy in (model.estimator_, model.label_model_, model.corruption_model_):
        assert spy.seen_ and spy.asked_ and not spy.seen_ & spy.asked_


def test_a_frozen_model_needs_no_fit_and_its_helpers_train_on_other_rows():
    base = LinearRegression().fit([[0], [1]], [0, 0])
    model = linear(FrozenEstimator(base), label_model=Spy(), corruption_model=Spy())
    model.conformalize(np.arange(2000)[:, None], y)
    assert model.estimator_.estimator is base
    assert len(model.corruption_model_.seen_) == len(model.corruption_model_.asked_) == 1000
    assert not model.corruption_model_.seen_ & model.label_model_.asked_


def test_corruption_that_first_appears_in_calibration_is_not_ignored():
    model = ConformalRegressor(LinearRegression(), calibration_size=0, random_state=0)
    model.fit(X, DATA.y[:2000], Z=Z)
    with pytest.warns(UserWarning, match="Half of them are used to train"):
        model.conformalize(X_NEW, Y[2000:], Z=Z_NEW)
    assert coverage(DATA.y[:2000], model.predict_interval(X)) > 0.87


def test_conformalize_replaces_the_calibration():
    model = linear(calibration_size=0).fit(X, y, Z=Z)
    first = model.conformalize(X_NEW, Y[2000:], Z=Z_NEW).threshold_
    assert model.conformalize(X_NEW, 2 * Y[2000:], Z=Z_NEW).threshold_ > first
    assert model.conformalize(X_NEW, Y[2000:], Z=Z_NEW[Z.columns[::-1]]).threshold_ == first


@pytest.mark.parametrize("sampler", ["linear", "kmeans", "exact", "marginal"])
def test_samplers_take_text_and_gaps(sampler):
    band = pd.cut(DATA.corruption_probability, [-1, 0.5, 1], labels=["low", "high"]).astype(object)
    method = UncertainImputation(sampler, n_draws=10, cross_fit=True)
    model = linear(method=method, label_model=MeanModel(), calibration_size=0.8)
    model.fit(DATA.X, Y, Z=band.mask(DATA.X.iloc[:, 0] > 4.8))
    assert (coverage(DATA.y, model.predict_interval(DATA.X)) > 0.87) == (sampler != "marginal")


def quantile_trees(level):
    return HistGradientBoostingRegressor(loss="quantile", quantile=level, max_iter=5)


@pytest.mark.parametrize(
    "estimator",
    [
        XGBRegressor(objective="reg:quantileerror", quantile_alpha=[0.05, 0.95], n_estimators=5),
        (quantile_trees(0.95), quantile_trees(0.05)),
        (quantile_trees(0.05), quantile_trees(0.95)),
        RandomForestQuantileRegressor(5, default_quantiles=[0.05, 0.95], min_samples_leaf=20),
        make_pipeline(StandardScaler(), LinearRegression()),
    ],
    ids=["xgboost", "crossed", "pair", "forest", "pipeline"],
)
def test_any_model_with_the_right_output(estimator):
    model = linear(estimator).fit(X, DATA.y[:2000])
    assert abs(coverage(Y_NEW, model.predict_interval(X_NEW)) - 0.9) < 0.05
    assert model.predict(X_NEW).shape == (4000,)


def test_frames_reach_the_models_untouched():
    frame = X.assign(town=np.resize(["a", "b", "c"], 2000))
    by_name = make_pipeline(
        make_column_transformer((OneHotEncoder(), ["town"])), LinearRegression()
    )
    model = linear(by_name, label_model=by_name).fit(frame, y, Z=Z)
    assert np.isfinite(model.predict_interval(frame)).all()
    assert list(model.label_model_.feature_names_in_) == [*frame, *Z]


def messy(n):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "a [m] <1>": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
            7: rng.choice(np.array(["x", "y", None], dtype=object), n),
            ("t", 1): pd.Categorical(rng.choice([10, 20], n)),
            "flag": pd.array(rng.choice([True, False, None], n), dtype="boolean"),
            "count": pd.array(rng.choice([1, 2, None], n), dtype="Int64"),
            "name": pd.array([f"row {k}" for k in range(n)], dtype="string"),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(99, size=n), "D"),
            "blank": np.nan,
        }
    )
    return frame, 10.0 * (frame[7] == "x") + rng.normal(size=n)


@pytest.mark.slow
@pytest.mark.parametrize("with_z", [False, True])
def test_defaults_take_a_small_messy_table(with_z):
    frame, labels = messy(1300)
    hidden = labels.mask(np.arange(1300) % 5 == 0)[:300]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = ConformalRegressor(random_state=0)
        model.fit(frame[:300], hidden, Z=frame.iloc[:300, :4] if with_z else None)
        bounds = model.predict_interval(frame[300:])
    assert coverage(labels[300:], bounds) > 0.85
    assert np.abs(model.predict(frame[300:]) - labels[300:]).mean() < 1.5  # it read the text
    assert np.array_equal(model.predict_interval(frame[300:301]), bounds[:1])
    assert np.array_equal(model.predict_interval(frame[300:].astype(object)), bounds)
    unseen = frame[:1].copy()
    unseen[7], unseen["count"] = "never seen", None
    assert np.isfinite(model.predict_interval(unseen)).all()


def test_one_seed_decides_everything_and_inputs_are_left_alone():
    copies = X.copy(), y.copy(), Z.copy()
    state = np.random.get_state()[1].copy(), np.random.get_state()[2]
    model = ConformalRegressor(RandomForestRegressor(2), method=UncertainImputation("kmeans"))
    a, b, c, _ = (
        clone(model).set_params(random_state=seed).fit(X, y, Z=Z).predict_interval(X_NEW)
        for seed in (1, 1, 2, None)
    )
    assert np.array_equal(a, b) and not np.array_equal(a, c)
    np.testing.assert_equal(np.random.get_state()[1:3], state)
    assert all(kept.equals(given) for kept, given in zip(copies, (X, y, Z), strict=True))


@pytest.mark.slow
def test_a_fitted_model_keeps_no_rows():
    stored = pickle.dumps(ConformalRegressor(random_state=0).fit(X, y, Z=Z.iloc[:, 0]))
    for column in (X.iloc[:, 0], Z.iloc[:, 0]):
        assert not any(value.tobytes() in stored for value in column.to_numpy()[:300])


def test_pipeline_and_cross_validation_route_z():
    pipeline = make_pipeline(StandardScaler(), linear())
    groups = np.arange(2000) // 4
    with sklearn.config_context(enable_metadata_routing=True):
        params = {"Z": Z, "groups": groups, "corrupted": y.isna()}
        folds = cross_validate(
            pipeline,
            X,
            y,
            params=params,
            cv=GroupKFold(2),
            return_estimator=True,
            error_score="raise",
        )
    assert np.isfinite(folds["test_score"]).all()
    for fitted in folds["estimator"]:
        assert list(fitted[-1].corruption_model_.feature_names_in_) == list(Z)
        assert coverage(Y_NEW, fitted[-1].predict_interval(fitted[:-1].transform(X_NEW))) > 0.82
