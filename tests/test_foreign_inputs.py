"""Models and inputs that are not scikit-learn's usual ones reach each other unchanged."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from worlds import classes, classifier, covered, numbers, regressor

from uicp import ConformalClassifier, ConformalRegressor, fill_labels

pytestmark = pytest.mark.filterwarnings("error::uicp.SlipWarning", "ignore::uicp.OverlapWarning")

ROWS, NEW = numbers(1000), numbers(1000, 1)
EXPECTED = regressor().fit(ROWS.X, ROWS.y, Z=ROWS.Z).predict_interval(NEW.X)


class CopiesItsArguments(RegressorMixin, BaseEstimator):
    """As CatBoost does with cat_features, which makes `clone` refuse it."""

    def __init__(self, columns):
        self.columns = list(columns)

    def fit(self, X, y):
        self.line_ = LinearRegression().fit(X[self.columns], y)
        return self

    def predict(self, X):
        return self.line_.predict(X[self.columns])


def test_a_model_that_clone_refuses_is_copied():
    own = CopiesItsArguments(["x", "site"])
    with pytest.raises(RuntimeError):
        clone(own)
    model = clone(regressor(own)).fit(ROWS.X, ROWS.y, Z=ROWS.Z)
    assert model.predict_interval(NEW.X) == pytest.approx(EXPECTED) and not hasattr(own, "line_")


def test_a_pipeline_for_polars_is_handed_polars():
    pl = pytest.importorskip("polars")
    select = FunctionTransformer(lambda frame: frame.select(pl.all().cast(pl.Float64)).to_numpy())
    models = {
        "label_model": make_pipeline(select, LinearRegression()),
        "corruption_model": make_pipeline(select, LogisticRegression()),
    }
    X, Z, new = map(pl.from_pandas, (ROWS.X, ROWS.Z, NEW.X))
    model = regressor(models["label_model"], **models).fit(X, pl.from_pandas(ROWS.y), Z=Z)
    assert model.predict_interval(new) == pytest.approx(EXPECTED)
    assert model.predict_interval(NEW.X) == pytest.approx(EXPECTED)


def test_a_model_that_fails_on_polars_is_not_tried_again():
    pl = pytest.importorskip("polars")
    seen = []

    def for_pandas(frame):
        seen.append(type(frame))
        return frame.iloc[:, :1]

    model = regressor(make_pipeline(FunctionTransformer(for_pandas), LinearRegression()))
    with pytest.raises(AttributeError, match="iloc"):
        model.fit(pl.from_pandas(ROWS.X), ROWS.y, Z=ROWS.Z)
    assert seen == [pl.DataFrame]


def test_the_default_models_read_polars_as_they_read_pandas():
    pl = pytest.importorskip("polars")
    X, proxy = ROWS.X[:300], (ROWS.truth + ROWS.Z["z"] / 3)[:300]
    answers = [
        ConformalRegressor(cv=2, random_state=0)
        .fit(table, ROWS.y[:300], proxy=proxy)
        .predict_interval(table)
        for table in (X, pl.from_pandas(X))
    ]
    assert np.array_equal(*answers)


def documents(world):
    return pd.Series([f"about level{round(2 * x) + 20} at site{s}" for x, s in world.X.to_numpy()])


def images(world):
    return np.tile(world.X.to_numpy()[:, :, None], 3)


def flatten(images):
    return images.reshape(len(images), -1)


@pytest.mark.parametrize("cv", [None, 2])
@pytest.mark.parametrize(
    ("shape", "reader"),
    [
        (documents, TfidfVectorizer()),
        (lambda world: documents(world).tolist(), TfidfVectorizer()),
        (images, FunctionTransformer(flatten)),
    ],
)
def test_documents_and_images_reach_the_users_model(shape, reader, cv):
    model = ConformalRegressor(make_pipeline(reader, Ridge()), cv=cv, random_state=0)
    bounds = model.fit(shape(ROWS), ROWS.y, Z=ROWS.Z).predict_interval(shape(NEW))
    assert covered(NEW.truth, bounds).mean() > 0.87
    assert np.diff(bounds).mean() < 1.3 * np.diff(EXPECTED).mean()
    assert "overlap" in model.diagnose().tables


def test_documents_with_classes_and_with_labels_to_fill():
    rows = classes(1000)
    model = ConformalClassifier(make_pipeline(TfidfVectorizer(), LogisticRegression()))
    sets = (
        model.set_params(random_state=0)
        .fit(documents(rows), rows.y, Z=rows.Z)
        .predict_set(documents(rows))
    )
    assert sets[np.arange(1000), (rows.truth == "rare") * 1].mean() > 0.87
    reader = make_pipeline(TfidfVectorizer(), Ridge())
    filled = fill_labels(documents(ROWS), ROWS.y, Z=ROWS.Z, estimator=reader, cv=2, random_state=0)
    assert covered(ROWS.truth[ROWS.lost], filled[["lower", "upper"]]).mean() > 0.85


@pytest.mark.parametrize(("shape", "advice"), [(documents, "TfidfVectorizer"), (images, "reshape")])
def test_the_default_model_says_what_to_do_with_them(shape, advice):
    with pytest.raises(ValueError, match=advice):
        ConformalRegressor().fit(shape(ROWS), ROWS.y, Z=ROWS.Z)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [None, Ridge()])
def test_a_wide_sparse_table_stays_sparse(estimator):
    rows = numbers(2000)
    noise = sparse.random(2000, 4998, density=0.002, random_state=0)
    X = sparse.hstack([noise, rows.X.to_numpy()], format="csr")
    model = ConformalRegressor(estimator, random_state=0)
    tracemalloc.start()
    bounds = model.fit(X[:1500], rows.y[:1500], Z=rows.Z[:1500]).predict_interval(X[1500:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1500 * 5000 * 8 / 3
    assert covered(rows.truth[1500:], bounds).mean() > 0.86
    assert np.diff(bounds).mean() < 1.3 * np.diff(EXPECTED).mean()


def test_a_search_over_the_classifier_works_with_plain_folds():
    rows = classes(1000)
    search = GridSearchCV(
        classifier(), {"estimator__C": [1e-6, 1]}, cv=KFold(2), error_score="raise"
    )
    assert search.fit(rows.X, rows.y, Z=rows.Z).best_score_ > 0.9
