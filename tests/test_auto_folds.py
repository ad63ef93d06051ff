"""cv="auto" cross-fits a table with few clean labels, and otherwise splits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from worlds import job_of

from uicp import ConformalClassifier, ConformalRegressor, NaiveCP, fill_labels
from uicp._crossfit.folds import folds_and_refit
from uicp._crossfit.training import cross_fit
from uicp._engine.estimator import folds_for
from uicp.cli import main
from uicp.models import ChanceModel, QuantileEnsemble

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Mine(NaiveCP):
    pass


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    X, Z = rng.normal(size=(n, 2)), rng.random(n)
    truth = X[:, 0] + (1 + Z) * rng.normal(size=n)
    return X, np.where(rng.random(n) < 0.4 * Z, np.nan, truth), Z, truth


def plan(model, X, y, whom="everyone", **given):
    """The number of folds, found without training."""
    return len(folds_for(job_of(model, X, y, whom, **given)))


@pytest.mark.parametrize(
    ("rows", "clean", "folds"),
    [(600, 9, 1), (600, 10, 6), (1499, 1000, 6), (1500, 10, 4), (4000, 2999, 4), (4000, 3000, 1)],
)
def test_the_number_of_clean_labels_decides(rows, clean, folds):
    X, _, _, y = table(rows)
    y[clean:] = np.nan
    assert plan(ConformalRegressor(), X, y) == folds
    assert plan(ConformalClassifier(), X, np.sign(y)) == folds
    assert plan(ConformalRegressor(), X, y, "lost") == (5 if folds == 1 else folds)


@pytest.mark.parametrize(
    "options",
    [
        {"cv": None},
        {"calibration_size": 0.3},
        {"calibration_size": 0.5},
        {"calibration_size": 0},
        {"estimator": LinearRegression()},
        {"estimator": FrozenEstimator(LinearRegression().fit([[0, 0]], [0]))},
        {"label_model": LinearRegression()},
        {"method": Mine()},
    ],
    ids=str,
)
def test_the_users_choices_keep_the_split(options):
    X, y, *_ = table(300)
    model = ConformalRegressor(**options)
    assert plan(clone(model), X, y) == plan(pickle.loads(pickle.dumps(model)), X, y) == 1


@pytest.mark.parametrize("options", [{}, {"corruption_model": LogisticRegression()}], ids=str)
def test_equal_parameters_give_equal_folds(options):
    (X, y, *_), model = table(300), ConformalRegressor(**options)
    rebuilt = ConformalRegressor(**model.get_params(deep=False))
    for twin in (rebuilt, clone(model), pickle.loads(pickle.dumps(model))):
        assert twin.calibration_size is None and plan(twin, X, y) == 6


def test_a_finite_sample_guarantee_or_too_few_groups_keep_the_split():
    X, y, Z, truth = table(300)
    assert plan(ConformalRegressor(), X, truth) == 1
    assert plan(ConformalRegressor(), X, y, corruption_probability=0.4 * Z) == 1
    assert plan(ConformalRegressor(), X, y, groups=np.arange(300) % 4) == 1
    assert plan(ConformalRegressor(), X, y, groups=np.arange(300) % 40) == 6


@pytest.mark.slow
def test_the_attributes_keep_their_meaning_and_conformalize_still_works():
    X, y, Z, _ = table(300)
    model = ConformalRegressor(random_state=0).fit(X, y, Z=Z)
    assert "300 calibration rows" in repr(model.diagnose())
    assert isinstance(model.estimator_, QuantileEnsemble) and not model.estimator_.light
    widened = model.estimator_.predict(X) + np.array([-1, 1]) * model.threshold_
    np.testing.assert_allclose(model.predict_interval(X), widened)
    assert model.corruption_model_.predict_proba(Z[:, None]).shape == (300, 2)
    before, (X, y, Z, _) = model.estimator_, table(200, seed=1)
    assert "200 calibration rows" in repr(model.conformalize(X, y, Z=Z).diagnose())
    assert model.estimator_ is before


@pytest.mark.slow
def test_the_classifier_has_one_model_too():
    X, y, Z, _ = table(250)
    model = ConformalClassifier(method="privileged", random_state=0).fit(X, np.sign(y), Z=Z)
    assert isinstance(model.estimator_, ChanceModel)
    assert "250 calibration rows" in repr(model.diagnose())


def test_with_a_refit_no_label_reaches_its_own_entry():
    X, y, Z, _ = table(60)
    first, records = np.flatnonzero(~np.isnan(y))[0], []
    for label in (y[first], 1000):
        y[first] = label
        models = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}
        model = ConformalRegressor(LinearRegression(), **models, random_state=0)
        job = job_of(model, X, y, Z=Z)
        folds = folds_and_refit(job.rows, job.learners.task.strata(job.rows), seed=0)
        final, record = cross_fit(job.rows, job.learners, folds)
        records.append(record)
    assert len(folds) == 6 and (sum(mask for mask, _ in record.samplers) == 1).all()
    for name in ("predictions", "guesses"):
        moved = getattr(records[0], name) != getattr(records[1], name)
        assert not moved[first] and moved.sum() == 48
    everyone = LinearRegression().fit(X[~np.isnan(y)], y[~np.isnan(y)])
    np.testing.assert_allclose(final.estimator.coef_, everyone.coef_)


def test_folds_are_advised_only_where_they_would_help():
    X, y, Z, _ = table(40)
    own = {"method": "privileged", "corruption_model": LogisticRegression(), "alpha": 0.02}
    frozen = FrozenEstimator(LinearRegression().fit([[0, 0]], [0]))
    for estimator, cv, advised in [
        (LinearRegression(), None, True),
        (LinearRegression(), 5, False),
        (frozen, "auto", False),
    ]:
        with pytest.warns(UserWarning, match="infinite") as caught:
            model = ConformalRegressor(estimator, cv=cv, **own).fit(X, y, Z=Z)
        said = [str(warning.message) for warning in caught] + model.diagnose().warnings
        of_size = [words for words in said if "infinite" in words.lower() or "Few eff" in words]
        assert len(of_size) >= 2 and all(("cv=5" in words) is advised for words in of_size)
    with pytest.warns(UserWarning) as caught:
        fill_labels(np.c_[X, Z > 0.5], y, estimator=LinearRegression(), by=2, **own)
    assert not any("cv=5" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_the_command_follows_the_same_rule(tmp_path):
    X, y, Z, _ = table(250)
    rows = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "z": Z, "y": y}).round(4)
    rows.to_csv(path := tmp_path / "t.csv", index=False)
    flags = f"--target y --privileged z --method naive --output {tmp_path / 'o.csv'}".split()
    for more, options in {
        "": {},
        "--folds 1": {"cv": None},
        "--calibration-size 0.3": {"cv": None},
    }.items():
        assert main(["predict", str(path), str(path), *flags, *more.split()]) == 0
        model = ConformalRegressor(method="naive", random_state=0, **options)
        bounds = model.fit(rows[["a", "b"]], rows["y"], Z=rows[["z"]]).predict_interval(rows)
        np.testing.assert_allclose(pd.read_csv(tmp_path / "o.csv")[["lower", "upper"]], bounds)
