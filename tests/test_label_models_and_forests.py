"""Full+Linear and the quantile forest."""

import pickle
import sys

import joblib
import numpy as np
import pandas as pd
import pytest
from quantile_forest import RandomForestQuantileRegressor
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

from uicp.models.forests import QuantileForest
from uicp.models.linear import FullPlusLinear
from uicp.models.networks import MeanNetwork

X = np.random.default_rng(0).normal(size=(100, 4))
y = X[:, 0] ** 2 + X @ [1, 2, 3, 4]


@pytest.mark.parametrize("count", [0, 1, 2, 4])
def test_full_plus_linear_is_least_squares_on_z_and_the_frozen_output(count):
    tree = DecisionTreeRegressor(max_depth=2, random_state=0).fit(X[:30], y[:30])
    design = np.c_[np.ones(100), X[:, 4 - count :], tree.predict(X)]
    expected = design @ np.linalg.lstsq(design, y, rcond=None)[0]
    model = FullPlusLinear(FrozenEstimator(tree), count).fit(X, y)
    np.testing.assert_allclose(model.predict(X), expected)


def test_the_units_of_z_do_not_matter():
    tree = DecisionTreeRegressor(max_depth=2, random_state=0)
    a, b = (FullPlusLinear(tree).fit(T, y).predict(T) for T in (X, X * [1, 1, 1, 1e15]))
    np.testing.assert_allclose(a, b)
    assert not hasattr(tree, "tree_")


def test_the_default_is_the_papers_network(monkeypatch):
    monkeypatch.setattr(MeanNetwork, "fit", lambda self, X, y: self)
    monkeypatch.setattr(MeanNetwork, "predict", lambda self, X: X[:, 0])
    full = FullPlusLinear(random_state=3).fit(X, y).full_
    assert full.get_params() == MeanNetwork(random_state=3).get_params()


def test_full_sees_the_callers_data_frame():
    table = pd.DataFrame({"site": ["a", "b"] * 50, "z": X[:, 0]})
    labels = 5 * (table.site == "a") + table.z
    full = make_pipeline(make_column_transformer((OneHotEncoder(), ["site"])), LinearRegression())
    np.testing.assert_allclose(FullPlusLinear(full).fit(table, labels).predict(table), labels)


@pytest.mark.parametrize("count", [-1, 5, 1.5, None])
def test_a_bad_count_is_named(count):
    with pytest.raises(ValueError, match="n_privileged"):
        FullPlusLinear(n_privileged=count).fit(X, y)


def test_missing_z_is_refused_before_training():
    with pytest.raises(ValueError, match="Z contains NaN"):
        FullPlusLinear(full="never fitted").fit(X * [1, 1, 1, np.nan], y)


@pytest.mark.parametrize("levels", [(0.5,), (0.05, 0.95), (0.1, 0.5, 0.7)])
def test_the_forest_is_the_packages(levels):
    reference = RandomForestQuantileRegressor(10, random_state=0).fit(X, y)
    expected = reference.predict(X, quantiles=list(levels)).reshape(100, len(levels))
    np.testing.assert_array_equal(
        QuantileForest(levels, 10, random_state=0).fit(X, y).predict(X), expected
    )


def test_a_fitted_forest_can_be_stored(tmp_path):
    forest = QuantileForest(n_estimators=3).fit(X, y)
    joblib.dump(forest, tmp_path / "forest")
    for copy in pickle.loads(pickle.dumps(forest)), joblib.load(tmp_path / "forest", mmap_mode="c"):
        np.testing.assert_array_equal(copy.predict(X), forest.predict(X))


def test_the_forest_takes_a_generator():
    a, b = (QuantileForest(n_estimators=3, random_state=np.random.default_rng(0)) for _ in "ab")
    np.testing.assert_array_equal(a.fit(X, y).predict(X), b.fit(X, y).predict(X))


def test_the_forest_names_bad_levels_and_its_extra(monkeypatch):
    with pytest.raises(ValueError, match="quantiles"):
        QuantileForest((0.95, 0.05)).fit(X, y)
    monkeypatch.setitem(sys.modules, "quantile_forest", None)
    with pytest.raises(ImportError, match=r"uicp\[experiments\]"):
        QuantileForest().fit(X, y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learn_checks():
    check_estimator(FullPlusLinear(LinearRegression()))
    failures = {"check_regressors_train": "predict gives one column a quantile"}
    failures["check_estimators_pickle"] = "quantile-forest cannot read a read-only memory map"
    check_estimator(QuantileForest(n_estimators=2), expected_failed_checks=failures)
