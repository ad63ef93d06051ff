"""Learning from noisy labels: what is gained, and what must never depend on the proxy."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import PredefinedSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from worlds import VALID, job_of

from uicp import ConformalClassifier, ConformalRegressor, Population, fill_labels
from uicp._checks.chances import review_probabilities
from uicp._crossfit.training import cross_fit
from uicp._engine.estimator import folds_for
from uicp.cli import main
from uicp.exceptions import (
    CensoringWarning,
    OverlapWarning,
    ProxyWarning,
    SlipError,
)
from uicp.metrics import coverage, interval_score, set_coverage

pytestmark = [
    pytest.mark.filterwarnings("ignore::uicp.exceptions.DiagnosisWarning"),
    pytest.mark.filterwarnings("error::uicp.exceptions.ProxyWarning"),
]
slow = pytest.mark.slow


def world(n=1500, seed=0, rate=0.12, d=60):
    """A line in many features. Rows with a large proxy are verified more often."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + 2000, d))
    y = X.sum(axis=1) / 3 + rng.normal(size=len(X))
    proxy = 10 + 2 * y[:n] + rng.normal(size=n) / 2
    chance = rate * (0.5 + pd.Series(proxy).rank(pct=True).to_numpy())
    verified = rng.random(n) < chance
    return X[:n], np.where(verified, y[:n], np.nan), proxy, y[:n], X[n:], y[n:], 1 - chance


def linear(**options):
    return ConformalRegressor(**{"estimator": Ridge(), "random_state": 0} | options)


def documents(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.integers(2, size=n)
    words = rng.integers(200, size=(n, 6)) + 200 * (rng.random((n, 6)) < 0.2 + 0.6 * y[:, None])
    texts = pd.Series([" ".join(f"w{word}" for word in row) for row in words])
    said = np.where(y ^ (rng.random(n) < 0.15), "yes", "no")
    return texts, y, said, rng.random(n) < 0.12


def tfidf():
    return make_pipeline(TfidfVectorizer(), LogisticRegression())


def forms(proxy, y):
    rng = np.random.default_rng(1)
    gaps = np.where(rng.random(len(y)) < 0.3, np.nan, proxy)
    votes = proxy[:, None] + rng.normal(size=(len(y), 3))
    return {
        "list": proxy.tolist(),
        "gaps": pd.Series(gaps, dtype="Float64"),
        "wild": np.where(np.arange(len(y)) % 500 == 7, 1e12, proxy),
        "raters": np.where(rng.random(votes.shape) < 0.3, np.nan, votes),
        "words": pd.qcut(proxy, 8, labels=list("hgfedcba")).astype(str),
        "only where lost": np.where(np.isnan(y), proxy, np.nan),
        "strays": np.where(np.isnan(y) | (np.cumsum(~np.isnan(y)) < 3), proxy, np.nan),
        "bands": pd.qcut(proxy, 8, labels=[*"1234567", "8+"]),
        "pivot": pd.DataFrame(votes, columns=pd.MultiIndex.from_product([["vote"], list("abc")])),
    }


@slow
@pytest.mark.parametrize("form", forms(*world(d=1)[2:0:-1]))
def test_an_own_model_learns_from_every_form_of_proxy(form):
    X, y, proxy, _, X_new, y_new, _ = world()
    errors = [
        np.mean((linear().fit(X, y, **given).predict(X_new) - y_new) ** 2)
        for given in ({"Z": proxy}, {"proxy": forms(proxy, y)[form]})
    ]
    assert errors[1] < 0.85 * errors[0]


@slow
def test_a_pipeline_learns_from_a_proxy_in_another_spelling():
    texts, y, said, verified = documents(3000)
    old, new = slice(2000), slice(2000, None)
    hits = [
        ConformalClassifier(tfidf(), random_state=0)
        .fit(texts[old], np.where(verified, y, np.nan)[old], **{name: said[old]})
        .score(texts[new], y[new])
        for name in ("Z", "proxy")
    ]
    assert 1 - hits[1] < 0.8 * (1 - hits[0])


def test_a_wrapper_that_fails_on_weights_is_not_retried_silently():
    class Wrapper(KNeighborsClassifier):
        def fit(self, X, y, **options):
            return super().fit(X, y, **options)

    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 3))
    truth = (X[:, 0] + rng.normal(size=600) > 0) * 1.0
    y, proxy = np.where(np.arange(600) < 150, truth, np.nan), truth + rng.normal(size=600) / 4
    model = ConformalClassifier(Wrapper(25), method="naive", calibration_size=0, random_state=0)
    with pytest.warns(ProxyWarning, match="could not be trained with weights.*sample_weight"):
        model.fit(X, y, proxy=proxy)


def test_a_classifier_that_refuses_weights_gets_each_row_once():
    X, y, proxy, *_ = world(600, rate=0.3, d=2)
    model = ConformalClassifier(KNeighborsClassifier(25), method="naive", calibration_size=0)
    assert model.fit(X, np.sign(y), proxy=proxy).estimator_.n_samples_fit_ == 600


@slow
@pytest.mark.parametrize("kind", ["good", "misleading", "misleading where lost"])
def test_coverage_does_not_depend_on_the_proxy(kind):
    covered = []
    for seed in range(25):
        X, y, proxy, truth, X_new, y_new, p = world(1000, seed, rate=0.3, d=10)
        proxy = proxy if kind == "good" else truth + 8 * X[:, 0] ** 3
        proxy = np.where(np.isnan(y), proxy, np.nan) if "lost" in kind else proxy
        model = linear(method="privileged", random_state=seed)
        model.fit(X, y, proxy=proxy, corruption_probability=p)
        covered.append(coverage(y_new, model.predict_interval(X_new)))
    assert np.mean(covered) > 0.9 - 2 * np.std(covered) / 5


@slow
@pytest.mark.parametrize("kind", [ConformalRegressor, ConformalClassifier])
@pytest.mark.parametrize("recorded", [True, False])
def test_no_calibration_label_or_proxy_reaches_the_models_that_score_it(kind, recorded):
    X, y, proxy, *_ = world(900, rate=0.3, d=30)
    if kind is ConformalClassifier:
        y, proxy = np.sign(y), np.sign(proxy - 10)
    proxy = proxy if recorded else np.where(np.isnan(y), proxy, np.nan)
    held = np.arange(900) < 300

    def answers(y, proxy):
        model = kind(cv=PredefinedSplit(np.arange(900) // 300), random_state=0)
        job = job_of(model, X, y, proxy=proxy)
        models, record = cross_fit(job.rows, job.learners, folds_for(job))
        label_model, table = models.label_model.estimators_[0], X
        if recorded:
            table = pd.DataFrame(X).rename(columns=str).assign(proxy=1.0)
        guess = label_model.predict if kind is ConformalRegressor else label_model.predict_proba
        return record.predictions, guess(table), models.taught

    before, after = answers(y, proxy), answers(np.where(held, -y, y), np.where(held, -proxy, proxy))
    assert before[2] > 300
    np.testing.assert_array_equal(before[0][held], after[0][held])
    np.testing.assert_array_equal(before[1], after[1])
    assert not np.allclose(before[0][~held], after[0][~held])


@slow
@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in [*VALID, "naive", "naive_imputation"]]
    + [{"cv": 3, "n_jobs": 2}, {"by": 0}, {"side": "upper"}, {"adaptive": True}]
    + [{"label_model": LinearRegression(), "corruption_model": LogisticRegression()}],
)
def test_it_works_with_each_option(options):
    X, y, proxy, _, X_new, y_new, _ = world(2500, rate=0.3, d=8)
    X[:, 0], X_new[:, 0] = np.sign(X[:, 0]), np.sign(X_new[:, 0])
    rng = np.random.default_rng(0)
    proxy[::20] = np.nan
    rows = {"groups": np.arange(2500) // 2, "sample_weight": rng.integers(3, size=2500)}
    model = linear(**options).fit(X, y, proxy=proxy, **rows)
    assert "learned from the proxy" in " ".join(str(model.diagnose()).split())
    least = 0.5 if options.get("method") == "naive_imputation" else 0.82
    assert least < coverage(y_new, model.predict_interval(X_new)) < 0.99


def test_counts_are_taught_as_counts():
    class Strict(PoissonRegressor):
        def fit(self, X, y):
            assert len(y) > 300 and (y >= 0).all() and not (y % 1).any()
            return super().fit(X, y)

    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    y = rng.poisson(np.exp(X[:, 0]))
    noisy, y = y + rng.normal(size=600) / 2, np.where(rng.random(600) < 0.3, y, np.nan)
    linear(estimator=Strict(), method="naive").fit(X, y, proxy=noisy)


def test_only_a_recorded_proxy_joins_z():
    X, y, proxy, *_ = world(800, rate=0.3, d=3)
    lost, Z = np.isnan(y), X[:, 0] ** 2
    noisy = np.where(lost, proxy, y)
    for given, width in [
        (proxy, 2),
        (noisy, 1),
        (2.2 * noisy, 1),
        (np.where(lost, proxy, None), 1),
        (Z, 1),
    ]:
        model = linear(method="privileged", corruption_model=LogisticRegression())
        model.set_params(allow=[CensoringWarning])  # the flagged values are all too high
        model.fit(X, noisy, Z=Z, proxy=given, corrupted=lost)
        assert model.corruption_model_.n_features_in_ == width
        assert np.isfinite(model.threshold_)
        recorded = given is proxy or given is Z
        assert model.diagnose().tables["proxy"]["recorded"].item() == recorded
        assert ("does not serve as Z" in " ".join(str(model.diagnose()).split())) != recorded


@slow
def test_a_frozen_model_gains_in_calibration_only():
    rng = np.random.default_rng(0)
    X, size = rng.normal(size=(8000, 1)), rng.random(8000)
    truth = X[:, 0] + 5 * size**2
    y = np.where(rng.random(8000) < 0.5 - 0.45 * size, truth, np.nan)
    base = LinearRegression().fit(X, X[:, 0])
    model = linear(estimator=FrozenEstimator(base))
    blind = coverage(truth, model.conformalize(X, y).predict_interval(X))
    model.conformalize(X, y, proxy=truth - X[:, 0] + rng.normal(size=8000) / 10)
    assert blind < 0.85 < 0.88 < coverage(truth, model.predict_interval(X))
    np.testing.assert_array_equal(model.predict(X), base.predict(X))


@slow
def test_conformalize_holds_the_proxy_to_that_of_fit():
    X, y, proxy, *_ = world(2000, rate=0.3, d=3)
    a, b = slice(1000), slice(1000, None)
    model = linear(calibration_size=0).fit(X[a], y[a], proxy=proxy[a])
    assert np.isfinite(model.conformalize(X[b], y[b], proxy=proxy[b]).threshold_)
    for wrong in (None, np.where(np.isnan(y), proxy, np.nan)[b]):
        with pytest.raises(ValueError, match=r"fitted with the proxy \['proxy'\]"):
            model.conformalize(X[b], y[b], proxy=wrong)
    assert np.isfinite(
        model.conformalize(X[b], y[b], proxy=pd.Series(proxy[b], name="p")).threshold_
    )
    with pytest.raises(ValueError, match="held numbers"):
        model.conformalize(X[b], y[b], proxy=np.where(proxy > 10, "high", "low")[b])
    model = linear(calibration_size=0).fit(X[a], y[a])
    with pytest.warns(UserWarning, match="that reads this proxy"):
        model.conformalize(X[b], y[b], proxy=proxy[b])


@slow
def test_probabilities_refer_to_all_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 2))
    y = X[:, 0] + 2 * rng.normal(size=6000) > 0
    said = y ^ (rng.random(6000) < 0.1)
    verified = rng.random(6000) < np.where(said, 0.3, 0.05)
    assert y[verified].mean() > 0.75
    for base in (None, LogisticRegression()):
        model = ConformalClassifier(base, random_state=0).fit(
            X, np.where(verified, y, np.nan), proxy=said
        )
        assert abs(model.predict_proba(X)[:, 1].mean() - y.mean()) < 0.05
        assert set_coverage(y, model.predict_set(X), model.classes_) > 0.87


@slow
def test_the_diagnosis_says_what_trusting_would_cover():
    X, y, _, truth, X_new, y_new, _ = world(3000, rate=0.3, d=3)
    shrunk = X.sum(axis=1) / 3 + 0.4 * (truth - X.sum(axis=1) / 3)
    really = coverage(y_new, linear().fit(X, shrunk).predict_interval(X_new))
    y = np.where(np.arange(3000) % 3, np.nan, truth)
    diagnosis = linear(cv=5).fit(X, y, proxy=shrunk).diagnose()
    found = diagnosis.tables["proxy"].iloc[0]
    assert really < 0.6 and abs(found["coverage if trusted"] - really) < 0.06
    assert abs(found["correlation"] - np.corrcoef(shrunk, truth)[0, 1]) < 0.03
    plain = linear().fit(X, y).diagnose()
    assert "proxy" not in plain.details() and "proxy" not in plain.not_computed


@slow
def test_rare_verification_is_no_lack_of_overlap():
    X, y, proxy, *_ = world(30_000, rate=0.01, d=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", OverlapWarning)
        linear(cv=2).fit(X, y, proxy=proxy)


@pytest.mark.parametrize(("beyond", "is_lacking"), [(100, False), (800, True)])
def test_a_few_rows_beyond_every_rare_label_are_chance(beyond, is_lacking):
    p = np.where(np.arange(20_000) < beyond, 0.995, 0.99)
    lost = np.arange(20_000) < 19_800
    assert bool(review_probabilities(p, ~lost, "given")) == is_lacking


@slow
@pytest.mark.parametrize("options", [{}, {"cv": None}, {"estimator": Ridge()}])
def test_filling_reads_each_rows_own_proxy(options):
    X, y, proxy, truth, *_ = world(2000, rate=0.3, d=5)
    proxy[::25] = np.nan
    lengths = []
    for given in ({}, {"proxy": proxy}):
        filled = fill_labels(X, y, random_state=0, **options, **given)
        lengths.append((filled["upper"] - filled["lower"]).mean())
    assert list(filled) == ["prediction", "lower", "upper"] and lengths[1] < 0.6 * lengths[0]
    assert coverage(truth[np.isnan(y)], filled[["lower", "upper"]]) > 0.85


@slow
def test_filled_probabilities_rank_the_wrong_proxies_first():
    texts, y, said, verified = documents()
    labels = pd.Series(np.where(y, "yes", "no")).where(verified)
    filled = fill_labels(
        texts, labels, proxy=said, estimator=tfidf(), probabilities=True, random_state=0
    )
    assert list(filled) == ["prediction", "set", "no", "yes"]
    np.testing.assert_allclose(filled["no"] + filled["yes"], 1)
    doubt = np.where(said[~verified] == "yes", filled["no"], filled["yes"])
    wrong = ((said == "yes") != y)[~verified]
    assert wrong[np.argsort(-doubt)[:100]].mean() > 3 * wrong.mean()
    with pytest.raises(ValueError, match="is for classes"):
        fill_labels(*world(d=2)[:2], probabilities=True)


@pytest.mark.parametrize(
    ("proxy", "message"),
    [
        (np.zeros(7), "one entry for each of the 300 rows"),
        ("self_report", "looks like column names"),
        (np.full(300, np.inf), "infinite or too large"),
        ([[1.0, 2.0]] * 299 + [[1.0]], "holds lists"),
        ([f"{k}.5" for k in range(299)] + ["lots"], "numbers as text, and 'lots'"),
        (pd.Series(np.arange(300.0), index=range(1, 301)), "different indexes"),
        (pd.DataFrame(np.ones((300, 2)), columns=["a", "a"]), "repeats a column name"),
    ],
)
def test_a_bad_proxy_is_refused(proxy, message):
    X, y, *_ = world(300, rate=0.4, d=2)
    with pytest.raises(ValueError, match=message):
        linear().fit(pd.DataFrame(X), y, proxy=proxy)


def test_a_proxy_that_cannot_serve_as_expected_is_refused():
    X, y, proxy, truth, *_ = world(400, rate=0.5, d=2)
    with pytest.raises(SlipError, match="proxy was passed"):
        linear().fit(X, truth, proxy=proxy)
    with pytest.raises(SlipError, match="nothing to learn"):
        linear(method="naive").fit(X, y, proxy=np.where(np.isnan(y), np.nan, proxy))
    frozen = FrozenEstimator(LogisticRegression().fit(X, np.isnan(y)))
    with pytest.raises(SlipError, match="corruption_model is frozen"):
        linear(method="privileged", corruption_model=frozen).fit(X, y, proxy=proxy)


@pytest.mark.parametrize("case", ["copy", "other unit", "rounded", "whole", "classes"])
def test_agreement_that_is_too_exact_is_refused_until_the_user_settles_it(case):
    X, y, proxy, truth, *_ = world(1200, rate=0.5, d=2)
    lost, model = np.isnan(y), linear(method="naive")
    proxy = np.where(lost, proxy, y)
    spelled = {"other unit": (2.54 * proxy).round(2), "rounded": proxy.round(1)}
    proxy = (spelled | {"whole": (10 * proxy).round()}).get(case, proxy)
    if case == "classes":
        y, proxy = np.sign(y), np.sign(truth)
        model = ConformalClassifier(LogisticRegression(), method="naive")

    def recorded(**given):
        return model.fit(X, y, **given).diagnose().tables["proxy"]["recorded"].item()

    with pytest.raises(SlipError, match=r"in Z too.*blank it") as caught:
        recorded(proxy=proxy)
    assert caught.value.checks == [ProxyWarning]
    assert recorded(proxy=proxy, Z=proxy) and not recorded(proxy=np.where(lost, proxy, np.nan))
    with pytest.warns(ProxyWarning):
        model.set_params(allow=[ProxyWarning])
        assert recorded(proxy=proxy)


def judged(n=2000, seed=0):
    """A 99% judge that is right in all 60 verified rows, half of which it flagged."""
    rng = np.random.default_rng(seed)
    truth = (rng.random(n) < 0.11) * 1
    judge, verified = truth ^ (rng.random(n) < 0.01), np.zeros(n, dtype=bool)
    for verdict in (0, 1):
        verified[np.flatnonzero((judge == verdict) & (truth == verdict))[:30]] = True
    return rng.normal(size=(n, 2)), truth, judge, verified


def test_a_judge_that_agrees_with_every_label_is_used():
    X, truth, judge, verified = judged()
    y = np.where(verified, truth, np.nan)
    share = Population(random_state=0).fit(X, y, proxy=judge).mean().iloc[0]
    assert share["labelled_only"] == 0.5 and abs(share["estimate"] - truth.mean()) < 0.03
    filled = fill_labels(X, y, proxy=judge, classes=True, cv=2, random_state=0)
    assert (filled["prediction"] == truth[~verified]).mean() > 0.97


@slow
def test_labels_that_equal_a_good_judges_are_not_taken_for_the_judge():
    X, truth, judge, verified = judged()
    y, model = np.where(verified, truth, judge), ConformalClassifier(cv=3, random_state=0)
    with pytest.warns(ProxyWarning, match="not y itself"):
        model.fit(X, y, proxy=judge, corrupted=~verified)
    assert abs(model.predict_proba(X)[:, 1].mean() - truth.mean()) < 0.04
    for own, again in [(y, y), (y[:], y[:]), (pd.Series(y, name="y"), pd.DataFrame({"y": y}))]:
        model.fit(X, own, proxy=again, corrupted=~verified)
        assert not model.diagnose().tables["proxy"]["recorded"].item()


def test_a_perfect_judge_of_a_random_sample_is_accepted():
    X, truth, *_ = judged()
    y = np.where(np.arange(2000) < 400, truth, np.nan)
    share = Population(random_state=0).fit(X, y, proxy=truth).mean().iloc[0]
    assert share["estimate"] == pytest.approx(truth.mean(), abs=0.003)


def test_a_book_value_that_is_often_exact_is_used():
    rng = np.random.default_rng(0)
    truth = rng.lognormal(6, 0.9, 2000)
    book = np.where(rng.random(2000) < 0.8, truth, truth * rng.uniform(1, 1.5, 2000))
    y = np.where(rng.random(2000) < 0.02 + 0.08 * pd.Series(book).rank(pct=True), truth, np.nan)
    mean = Population(random_state=0).fit(None, y, proxy=book).mean().iloc[0]
    assert mean["lower"] < truth.mean() < mean["upper"] < mean["labelled_only"]


@slow
def test_many_raters_with_few_votes_draw_no_warning():
    rng = np.random.default_rng(0)
    truth, voted = rng.integers(2, size=1500), rng.random((1500, 100)) < 0.03
    votes = np.where(voted, truth[:, None] ^ (rng.random(voted.shape) < 0.15), np.nan)
    y = np.where(rng.random(1500) < 0.1, truth, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        share = Population(random_state=0).fit(None, y, proxy=votes).mean().iloc[0]
    assert share["lower"] < truth.mean() < share["upper"]


def test_a_proxy_of_numbers_as_text_is_read():
    X, y, proxy, *_ = world(400, rate=0.4, d=2)
    fits = [linear().fit(X, y, proxy=own) for own in (proxy, list(map(repr, proxy.tolist())))]
    assert fits[0].threshold_ == fits[1].threshold_


def test_agreement_is_not_invented():
    X, y, _, truth, *_ = world(600, rate=0.5, d=2)
    y = pd.Series(np.where(truth > 0, "hi", "lo")).mask(np.isnan(y))
    swapped = np.where(truth + X[:, 0] > 0, "lo", "hi").astype(object)
    swapped[0] = "unsure"
    proxies = pd.DataFrame({"swapped": swapped, "names": [f"row {i}" for i in range(600)]})
    model = ConformalClassifier(LogisticRegression(), method="naive").fit(X, y, proxy=proxies)
    agreement = model.diagnose().tables["proxy"]["agreement"]
    assert agreement["swapped"] < 0.4 and np.isnan(agreement["names"])


@slow
def test_the_command_takes_a_proxy_and_points_to_it(tmp_path, capsys):
    X, y, proxy, *_ = world(600, rate=0.4, d=2)
    table = pd.DataFrame(X, columns=["a", "b"])
    old, new, out, report = (str(tmp_path / name) for name in ("o.csv", "n.csv", "r.csv", "r.html"))
    table.to_csv(new, index=False)
    table.assign(y=y, said=proxy).to_csv(old, index=False)
    common = ["--target", "y", "--folds", "1", "--output", out]
    assert main(["predict", old, new, *common, "--proxy", "said", "--report", report]) == 0
    said = capsys.readouterr().err
    assert "'said' was recorded apart" in said and "numbers: 'a', 'b'." in said
    assert "How good is the noisy stand-in?" in (tmp_path / "r.html").read_text()

    table.assign(y=np.where(np.isnan(y), proxy, y), bad=np.isnan(y)).to_csv(old, index=False)
    assert main(["predict", old, new, *common, "--corrupted", "bad", "--allow", "censoring"]) == 0
    assert "pass --proxy y to learn" in capsys.readouterr().err
    assert main(["predict", old, new, *common, "--corrupted", "bad", "--proxy", "y"]) == 0
    assert "does not serve as a privileged column" in capsys.readouterr().err
    assert np.isfinite(pd.read_csv(out)["upper"]).all()


@slow
def test_the_default_model_learns_alike_from_z_and_from_a_proxy():
    X, y, proxy, _, X_new, y_new, p = world()
    noise = np.random.default_rng(1).normal(size=len(y))
    calls = {
        "neither": {"corruption_probability": p},
        "Z": {"Z": pd.DataFrame({"proxy": proxy})},
        "proxy": {"proxy": proxy},
        "Z and noise": {"Z": proxy, "proxy": noise},
    }
    bounds = {}
    for name, given in calls.items():
        model = ConformalRegressor(cv=3, random_state=0).fit(X, y, **given)
        bounds[name] = pickle.loads(pickle.dumps(model)).predict_interval(X_new)
    scores = {name: interval_score(y_new, own, 0.1) for name, own in bounds.items()}
    np.testing.assert_array_equal(bounds["Z"], bounds["proxy"])
    assert 0.86 < coverage(y_new, bounds["Z"]) < 0.95 and scores["Z"] < 0.9 * scores["neither"]
    assert scores["Z and noise"] == pytest.approx(scores["Z"], rel=0.03)


def test_z_alone_does_not_teach_a_model_of_your_own():
    X, y, proxy, *_ = world(600, rate=0.3, d=5)
    model = linear(calibration_size=0).fit(X, y, Z=proxy)
    np.testing.assert_allclose(model.estimator_.coef_, Ridge().fit(X[y == y], y[y == y]).coef_)


@slow
def test_no_calibration_rows_z_reaches_the_model_that_scores_it():
    X, y, z, *_ = world(900, rate=0.3, d=30)
    held, found = np.arange(900) < 300, []
    for own in (z, np.where(held, -z, z)):
        model = ConformalRegressor(cv=PredefinedSplit(np.arange(900) // 300), random_state=0)
        job = job_of(model, X, y, Z=own)
        found.append(cross_fit(job.rows, job.learners, folds_for(job))[1].predictions)
    np.testing.assert_array_equal(found[0][held], found[1][held])
    assert not np.allclose(found[0][~held], found[1][~held])
