"""What the default models, and `adaptive=True`, promise through the regressor."""

import pickle

import numpy as np
import pytest
from scipy.special import expit
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression

from uicp import ConformalRegressor, PrivilegedCP, UncertainImputation
from uicp._crossfit import training as progress
from uicp.diagnostics import estimate_coverage
from uicp.metrics import coverage, interval_score
from uicp.models import ChanceModel
from uicp.models.location_scale import ResidualScale

pytestmark = pytest.mark.filterwarnings("ignore::uicp.OverlapWarning")


def skewed(n, seed):
    """X, Z, the true labels and the labels that are seen. Large labels vary most."""
    rng = np.random.default_rng(seed)
    X, Z = rng.normal(size=(n, 3)), rng.normal(size=(n, 2))
    y = np.exp(0.8 * X[:, 0] + 0.2 * Z[:, 0] + 0.3 * rng.normal(size=n))
    return X, Z, y, np.where(rng.random(n) < 0.7 * expit(3 * Z[:, 0] - 2), np.nan, y)


X, Z, TRUE, Y = skewed(2000, 0)
X_NEW, _, Y_NEW, _ = skewed(4000, 1)


@pytest.fixture(scope="module")
def default():
    return ConformalRegressor(random_state=0).fit(X, Y, Z=Z)


@pytest.mark.slow
def test_the_threshold_is_added_to_each_side_of_the_band(default):
    band, t = default.estimator_.predict(X_NEW), default.threshold_
    np.testing.assert_allclose(default.predict_interval(X_NEW), (band + np.array([-t, t])).clip(0))
    assert default.corruption_model_.predict_proba(Z).shape == (2000, 2)


def test_every_level_covers_is_nested_and_holds_the_prediction(default):
    levels, point = [0.5, 0.3, 0.1, 0.02], default.predict(X_NEW)
    bounds = default.predict_interval(X_NEW, alpha=levels)
    assert ((bounds[:, 0].T <= point) & (point <= bounds[:, 1].T)).all()
    assert (np.diff(bounds[:, 0]) <= 0).all() and (np.diff(bounds[:, 1]) >= 0).all()
    for k, alpha in enumerate(levels):
        assert -0.03 < coverage(Y_NEW, bounds[:, :, k]) - (1 - alpha) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("wild", [1e7, -1e30])
def test_one_wild_label_in_a_thousand_costs_little(default, wild):
    spoiled = Y.copy()
    spoiled[np.flatnonzero(~np.isnan(Y))[[5, 900]]] = wild
    model = ConformalRegressor(random_state=0).fit(X, spoiled, Z=Z)
    with_them, without = (
        interval_score(Y_NEW, m.predict_interval(X_NEW)) for m in (model, default)
    )
    assert with_them < 1.08 * without


def test_x_refines_the_default_weights_but_not_a_model_of_ones_own():
    rng = np.random.default_rng(0)
    X, z = rng.normal(size=(20_000, 3)), rng.normal(size=20_000)
    hard = expit(4 * (z + X[:, 1] - 1))
    y = (1 + 4 * hard) * rng.normal(size=20_000)
    seen, old = np.where(rng.random(20_000) < 0.8 * hard, np.nan, y), slice(10_000)

    def fitted(corruption_model):
        model = ConformalRegressor(
            DummyRegressor(), method="privileged", corruption_model=corruption_model, random_state=0
        )
        return model.fit(X[old], seen[old], Z=z[old])

    default, own = fitted(None), fitted(ChanceModel())
    covered = [coverage(y[10_000:], m.predict_interval(X[10_000:])) for m in (default, own)]
    assert covered[0] > 0.89 > 0.87 > covered[1]

    frozen = FrozenEstimator(default.corruption_model_)
    assert fitted(frozen).threshold_ == default.threshold_
    with pytest.raises(ValueError, match="not given X"):
        estimate_coverage(seen[-500:], [[-5, 5]] * 500, Z=z[-500:], corruption_model=frozen)


def test_a_sampler_of_ones_own_works_in_the_labels_units():
    class Thousand:
        def fit(self, Z, y):
            return self

        def sample(self, Z_reference, residuals, Z, n_draws, rng):
            return np.full((len(Z), n_draws), 1000.0)

    model = ConformalRegressor(DummyRegressor(), method=UncertainImputation(Thousand()))
    assert 995 < model.fit(X[:600], Y[:600], Z=Z[:600]).threshold_ < 1005


def cheap(estimator, **params):
    models = {"label_model": LinearRegression(), "corruption_model": LogisticRegression()}
    return ConformalRegressor(estimator, random_state=0, **models | params)


LINE = FrozenEstimator(LinearRegression().fit(*skewed(500, 2)[::2]))


@pytest.mark.parametrize(
    "params",
    [
        {"estimator": LinearRegression()},
        {"estimator": LinearRegression(), "cv": 2},
        {"estimator": LINE},
    ],
    ids=["split", "cv", "frozen"],
)
def test_adaptive_widths_follow_the_errors(params):
    given = {"Z": Z, "corruption_probability": 0.7 * expit(3 * Z[:, 0] - 2)}
    plain, adaptive = (
        cheap(**params, adaptive=a, limits=(None, None)).fit(X, Y, **given) for a in (False, True)
    )
    fixed, bounds = plain.predict_interval(X_NEW), adaptive.predict_interval(X_NEW)
    top = X_NEW[:, 0] > np.quantile(X_NEW[:, 0], 0.9)
    others = (clone(adaptive).set_params(random_state=s).fit(X, Y, **given) for s in range(6))
    assert 0.885 < np.mean([coverage(Y_NEW, own.predict_interval(X_NEW)) for own in others]) < 0.935
    assert coverage(Y_NEW[top], bounds[top]) > 0.8 > 0.72 > coverage(Y_NEW[top], fixed[top])
    assert interval_score(Y_NEW, bounds) < 0.85 * interval_score(Y_NEW, fixed)
    np.testing.assert_allclose(adaptive.predict(X_NEW), plain.predict(X_NEW))
    np.testing.assert_allclose(bounds.mean(axis=1), plain.predict(X_NEW), atol=1e-12)
    assert np.array_equal(pickle.loads(pickle.dumps(adaptive)).predict_interval(X_NEW), bounds)
    assert "thresholds" in adaptive.diagnose().tables


def test_a_frozen_models_scale_never_trains_on_the_rows_that_calibrate(monkeypatch):
    sizes, fit = [], ResidualScale.fit
    monkeypatch.setattr(
        ResidualScale, "fit", lambda self, X, *a, **k: sizes.append(len(X)) or fit(self, X, *a, **k)
    )
    model = cheap(LINE, adaptive=True)
    for _ in range(2):  # with no fit, each call gives half of its own rows to the scale
        assert "200 calibration rows" in repr(model.conformalize(X[:400], TRUE[:400]).diagnose())
    assert "120 calibration rows" in repr(model.fit(X[:400], TRUE[:400]).diagnose())
    assert "400 calibration rows" in repr(model.conformalize(X[-400:], TRUE[-400:]).diagnose())
    assert sizes == [200, 200, 280]


def test_adaptive_leaves_a_band_as_it_is_and_must_be_a_boolean():
    band = tuple(DummyRegressor(strategy="quantile", quantile=q) for q in (0.05, 0.95))
    plain, adaptive = (cheap(band, adaptive=a).fit(X, TRUE) for a in (False, True))
    assert np.array_equal(plain.predict_interval(X_NEW), adaptive.predict_interval(X_NEW))
    ends = DummyRegressor(strategy="constant", constant=np.quantile(TRUE, [0.05, 0.95]))
    frozen = cheap(FrozenEstimator(ends.fit(X, Z)), adaptive=True).fit(X[:25], TRUE[:25])
    assert "25 calibration rows" in repr(frozen.diagnose())
    with pytest.raises(ValueError, match="adaptive must be True or False"):
        cheap(band, adaptive="yes").fit(X, TRUE)


@pytest.mark.parametrize(("cv", "step"), [(None, "label model"), (2, "fold 2 of 2")])
def test_verbose_shows_progress_and_changes_nothing(cv, step, capsys, monkeypatch):
    tqdm = progress.tqdm
    monkeypatch.setattr(progress, "tqdm", lambda **k: tqdm(**k | {"delay": 0, "mininterval": 0}))
    quiet = cheap(LinearRegression(), cv=cv).fit(X, Y, Z=Z)
    assert capsys.readouterr().err == ""
    assert (
        cheap(LinearRegression(), cv=cv, verbose=True).fit(X, Y, Z=Z).threshold_ == quiet.threshold_
    )
    shown = capsys.readouterr().err
    assert step in shown and "Done: 100%" in shown


@pytest.mark.parametrize("adaptive", [False, True])
def test_changing_adaptive_asks_for_a_new_fit(adaptive):
    model = cheap(LinearRegression(), adaptive=adaptive, calibration_size=0).fit(
        X[:200], TRUE[:200]
    )
    with pytest.raises(ValueError, match="Call fit again"):
        model.set_params(adaptive=not adaptive).conformalize(X[200:], TRUE[200:])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uicp.InfiniteThresholdWarning")
def test_a_small_table_gets_finite_intervals_from_the_largest_possible_weight():
    def infinite(method):
        model = ConformalRegressor(DummyRegressor(), method=method, random_state=0)
        rows = [slice(start, start + 80) for start in range(0, 1600, 80)]
        return sum(model.fit(X[r], Y[r], Z=Z[r, 0]).threshold_ == np.inf for r in rows)

    assert infinite("privileged") <= 2 < 10 <= infinite(PrivilegedCP(beta=1 / 25))
