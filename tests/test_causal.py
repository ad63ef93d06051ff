"""ConformalEffect, in studies whose potential outcomes are both known."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression

from uicp import InfiniteThresholdWarning, NaiveCP
from uicp.causal import ConformalEffect
from uicp.exceptions import OverlapWarning, UninformativeWarning
from uicp.methods import METHODS
from uicp.metrics import coverage

pytestmark = pytest.mark.filterwarnings("error")


class Untouchable(LinearRegression):
    def fit(self, X, y):
        raise AssertionError("trained before the input was checked")


def study(n, seed, through="Z"):
    """Each outcome varies most where it is seldom seen, and is high when the other is low."""
    rng = np.random.default_rng(seed)
    X, Z, noise = rng.uniform(-1, 1, (n, 2)), rng.uniform(-1, 1, (n, 1)), rng.normal(size=n)
    cause = Z[:, 0] if through == "Z" else X[:, 1]
    y0, y1 = X[:, 0] + np.exp(1.5 * cause) * noise, 3 * X[:, 0] - np.exp(-1.5 * cause) * noise
    p = expit(2.5 * cause)
    treated = rng.random(n) < p
    return X, Z, np.where(treated, y1, y0), treated, p, y0, y1


def linear(**options):
    models = {"label_model": LinearRegression(), "propensity_model": LogisticRegression()}
    return ConformalEffect(**{"estimator": LinearRegression(), **models, **options})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "known", "through"),
    [
        ("naive", False, "Z"),
        ("weighted", True, "Z"),
        ("privileged", True, "Z"),
        ("privileged", False, "X"),
        ("triply_robust", False, "Z"),
    ],
)
def test_coverage(method, known, through):
    X_new, Z_new, y_new, treated_new, p_new, y0, y1 = study(8000, 99, through)
    extra, results = {"propensity": p_new} if known else {"Z": Z_new}, []
    for seed in range(6):
        X, Z, y, treated, p, *_ = study(5000, seed, through)
        model = linear(method=method, calibration_size=0.7, random_state=seed)
        model.fit(X, y, treated=treated, Z=Z, propensity=p if known else None)
        control, treatment = model.predict_outcomes(X_new, **extra)
        before = model.predict_interval(X_new, **extra)
        after = model.predict_interval_given_outcome(X_new, y_new, treated=treated_new, **extra)
        pairs = [(y0, control), (y1, treatment), (y1 - y0, before), (y1 - y0, after)]
        pairs += [((y1 - y0)[kind], after[kind]) for kind in (treated_new, ~treated_new)]
        results.append([coverage(*pair) for pair in pairs])
    means = np.mean(results, axis=0)
    if method == "naive":
        assert (means[:2] < 0.9).all() and means[3] < 0.85
    else:
        assert (means[:3] > [0.94, 0.94, 0.9]).all() and (means[:2] < 0.975).all()
        assert (means[3:] > 0.885).all() and (means[3:] < 0.93).all()


def test_a_known_outcome_spends_the_whole_of_alpha_on_the_other():
    rng = np.random.default_rng(0)
    X, y, treated = rng.normal(size=(8000, 1)), rng.normal(size=8000), rng.random(8000) < 0.5

    class Own(NaiveCP):
        def calibrate(self, data):
            return super().calibrate(data)

    def half_length(method, y):
        model = linear(method=method, calibration_size=0.8, random_state=0)
        model.fit(X, y, treated=treated)
        after = model.predict_interval_given_outcome(X[:2], [0, 0], treated=[True, False])
        return np.diff(after).mean() / 2

    gaps = np.where(np.arange(8000) < 5, np.nan, y)
    assert half_length("privileged", y) == pytest.approx(norm.ppf(0.95), abs=0.08)
    assert half_length("naive", gaps) == pytest.approx(norm.ppf(0.975), abs=0.08)
    assert half_length(Own(), y) == pytest.approx(norm.ppf(0.975), abs=0.08)


@pytest.mark.parametrize("method", METHODS)
def test_several_alphas_and_the_split(method):
    X, Z, y, treated, *_ = study(2000, 0)
    model = linear(method=method, alpha=0.2, alpha_split=0.7, random_state=0)
    model.fit(X, y, treated=treated, Z=Z)
    assert (model.control_.alpha, model.treated_.alpha) == (0.06, 0.14)
    for predict in [
        lambda **kw: model.predict_interval(X, Z=Z, **kw),
        lambda **kw: model.predict_interval_given_outcome(X, y, treated=treated, Z=Z, **kw),
    ]:
        both = predict(alpha=[0.2, 0.5])
        assert np.array_equal(both, np.stack([predict(), predict(alpha=0.5)], axis=-1))
        assert (np.diff(both[..., 0]) > np.diff(both[..., 1])).all()


@pytest.mark.slow
def test_default_models_on_a_frame_with_lost_outcomes():
    X, Z, y, treated, _, y0, y1 = study(2000, 0)
    frame = pd.DataFrame({"a": X[:, 0], "b": np.where(X[:, 1] > 0, "u", "v")}, range(5, 2005))
    y[::10] = np.nan
    kept, model = y.copy(), ConformalEffect(alpha=0.2, random_state=0)
    model.fit(frame, y, treated=treated, Z=Z[:, 0])
    bounds = model.predict_interval(frame)
    assert coverage(y1 - y0, bounds) > 0.8 and np.array_equal(y, kept, equal_nan=True)
    assert np.array_equal(
        pickle.loads(pickle.dumps(model)).predict_interval(frame[["b", "a"]]), bounds
    )
    after = model.predict_interval_given_outcome(frame, y, treated=treated)
    assert np.array_equal(after[::10], bounds[::10])
    assert clone(model).get_params() == model.get_params()


def test_weighted_matches_columns_and_says_what_it_needs():
    X, Z, y, treated, p, *_ = study(3000, 0)
    X, Z = pd.DataFrame(X, columns=["a", "b"]), pd.DataFrame({"z": Z[:, 0], "a": X[:, 0]})
    model = linear(method="weighted", alpha=0.3, random_state=0).fit(X, y, treated=treated, Z=Z)
    turned = model.predict_interval(X[["b", "a"]], Z=Z[["a", "z"]])
    assert np.array_equal(turned, model.predict_interval(X, Z=Z))
    with pytest.raises(ValueError, match="needs Z"):
        model.predict_interval(X)
    with pytest.raises(ValueError, match="needs propensity"):
        model.fit(X, y, treated=treated, propensity=p).predict_interval(X)
    assert np.isfinite(model.fit(X, y, treated=treated).predict_interval(X)).all()


def test_a_small_study_gives_infinite_intervals():
    X, _, y, treated, *_ = study(40, 0)
    with pytest.warns(InfiniteThresholdWarning):
        model = linear(random_state=0).fit(X, y, treated=treated, propensity=0.5)
    with pytest.warns(InfiniteThresholdWarning):
        after = model.predict_interval_given_outcome(X, y, treated=treated)
    assert (model.predict_interval(X) == [-np.inf, np.inf]).all() and np.isinf(after).all()


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"alpha": 1.5}, {}, "alpha"),
        ({"alpha_split": 1}, {}, "alpha_split"),
        ({"calibration_size": 0}, {}, "calibration_size"),
        ({"method": "best"}, {}, "method"),
        ({"propensity_model": LinearRegression()}, {}, "propensity_model"),
        (
            {"propensity_model": FrozenEstimator(LogisticRegression().fit([[0], [1]], [0, 1]))},
            {},
            "frozen",
        ),
        ({}, {"treated": [1] * 20}, "but not all"),
        ({}, {"treated": [0, 2] * 10}, "treated"),
        ({}, {"treated": [0, None] * 10}, "treated"),
        ({}, {"treated": ["yes", "no"] * 10}, "treated"),
        ({}, {"treated": [0, 1]}, "treated"),
        ({}, {"treated": None}, "treated"),
        ({}, {"y": [1, np.nan] * 10}, "but not all"),
        ({}, {"y": [1, np.inf] * 10}, "infinite"),
        ({"limits": (1, 0)}, {}, "limits"),
        ({"limits": (0, 5)}, {}, "outside limits"),
        ({}, {"propensity": 1}, "propensity"),
        ({}, {"propensity": [0.5, 0] * 10}, "propensity"),
        ({}, {"propensity": [0.5]}, "propensity"),
        ({}, {"Z": np.ones(3)}, "Z must"),
        ({}, {"y": pd.Series(range(20)), "propensity": pd.Series(0.5, range(1, 21))}, "indexes"),
        ({}, {"y": pd.Series(range(20)), "groups": pd.Series(range(20), range(1, 21))}, "indexes"),
    ],
)
def test_bad_input_is_refused_before_training(options, arguments, message):
    model = ConformalEffect(Untouchable(), **options)
    with pytest.raises(ValueError, match=message):
        model.fit(np.eye(20), **{"y": np.arange(20), "treated": [0, 1] * 10, **arguments})
    with pytest.raises(NotFittedError):
        model.predict_interval(np.eye(20))


def with_drop_out(n, seed):
    """The treated lose their outcomes where those vary most. The controls lose none."""
    X, Z, y, treated, p, y0, y1 = study(n, seed)
    loss = expit(-Z[:, 0] - 1)
    lost = treated & (np.random.default_rng([seed, 1]).random(n) < loss)
    return X, Z, np.where(lost, np.nan, y), treated, p, loss, y0, y1


def test_a_known_propensity_is_multiplied_by_the_estimated_chance_of_keeping_the_outcome():
    X, Z, y, treated, p, loss, *_ = with_drop_out(20_000, 0)
    model = linear(cv=2, random_state=0).fit(X, y, treated=treated, Z=Z, propensity=p)
    control, treatment = (
        arm._fit.calibrated().data.corruption_probability
        for arm in (model.control_, model.treated_)
    )
    np.testing.assert_array_equal(np.sort(control), np.sort(p))  # a model keeps its rows sorted
    np.testing.assert_allclose(np.sort(1 - treatment), np.sort(p * (1 - loss)), rtol=0.1)
    assert model.control_.corruption_model_ is None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["weighted", "privileged"])
def test_coverage_with_a_known_propensity_and_lost_outcomes(method):
    warnings.simplefilter("ignore", OverlapWarning)  # some units have a 4% chance of being seen
    X_new, Z_new, _, _, p_new, _, _, y1 = with_drop_out(8000, 99)
    covered = []
    for seed in range(20):
        X, Z, y, treated, p, *_ = with_drop_out(12_000, seed)
        model = linear(method=method, calibration_size=0.7, random_state=seed)
        model.fit(X, y, treated=treated, Z=Z, propensity=p)
        covered.append(coverage(y1, model.predict_outcomes(X_new, Z=Z_new, propensity=p_new)[1]))
    assert 0.94 < np.mean(covered) < 0.97


def test_the_model_of_drop_out_is_never_taken_for_the_whole_chance():
    X, Z, y, treated, p, *_ = with_drop_out(3000, 0)
    model = linear(method="weighted", random_state=0).fit(X, y, treated=treated, Z=Z, propensity=p)
    with pytest.raises(ValueError, match="needs Z"):
        model.predict_interval(X, propensity=p)
    with pytest.raises(ValueError, match="needs corruption_probability"):
        model.treated_.predict_interval(X, Z=np.hstack([X, Z]))
    X, Z, y, treated, *_ = with_drop_out(3000, 1)
    with pytest.warns(UserWarning, match="Half of them are used to train it"):
        model.treated_.conformalize(X, y, Z=np.hstack([X, Z]), corrupted=~treated)


def test_limits_bound_the_outcomes_and_the_effect():
    warnings.simplefilter("ignore", UninformativeWarning)  # such narrow limits leave little to say
    X, Z, y, treated, p, *_ = study(3000, 0)
    y, given = np.clip(y, 0, 2), {"treated": treated, "Z": Z, "propensity": p}
    free, bound = (
        linear(limits=ends, random_state=0).fit(X, y, **given) for ends in (None, (0, 2))
    )
    np.testing.assert_array_equal(
        bound.predict_outcomes(X), np.clip(free.predict_outcomes(X), 0, 2)
    )
    assert np.abs(bound.predict_interval(X)).max() == 2 < np.abs(free.predict_interval(X)).max()
    with pytest.raises(ValueError, match="outside limits"):
        bound.predict_interval_given_outcome(X[:1], [3], treated=[True])


def test_gamma_reaches_both_arms_and_every_answer():
    X, Z, y, treated, p, *_ = study(8000, 0)
    model = linear(alpha=0.3, random_state=0).fit(X, y, treated=treated, Z=Z, propensity=p)
    control, treatment = (
        arm.predict_interval(X, gamma=1.5) for arm in (model.control_, model.treated_)
    )
    np.testing.assert_array_equal(
        model.predict_interval(X, gamma=1.5), treatment - control[:, ::-1]
    )
    narrow, wide = (
        np.diff(model.predict_interval_given_outcome(X, y, treated=treated, gamma=gamma))
        for gamma in (1, 1.5)
    )
    assert (narrow < wide).all()
    with pytest.raises(ValueError, match="gamma must be"):
        model.predict_interval(X, gamma=0.5)


def test_the_diagnosis_holds_both_arms():
    X, Z, y, treated, *_ = study(900, 0)
    model = linear(alpha=0.3, alpha_split=2 / 3, random_state=0)
    with pytest.raises(NotFittedError):
        model.diagnose()
    diagnosis = model.fit(X, y, treated=treated, Z=Z).diagnose()
    for arm, own in [("control", model.control_), ("treated", model.treated_)]:
        for name, table in own.diagnose().tables.items():
            np.testing.assert_array_equal(
                diagnosis.tables[name].loc[arm].astype(str), table.astype(str)
            )
        assert sum(f"the {arm} arm" in text for text in diagnosis.warnings) == len(
            own.diagnose().warnings
        )
    assert diagnosis.warnings and "TREATED ARM" in repr(diagnosis)
    assert "Control arm" in diagnosis._repr_html_()
    assert len(diagnosis.plot().axes) == 2 * len(model.treated_.diagnose().plot().axes)
