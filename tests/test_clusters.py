"""Rows that belong together are found and counted once, and independent rows are left alone."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor

from uicp import ConformalRegressor, Population
from uicp.exceptions import DiagnosisWarning, RepeatedRowsWarning, SlipError
from uicp.metrics import coverage

pytestmark = pytest.mark.filterwarnings("error")


def panel(people=200, years=7, seed=0):
    rng, person = np.random.default_rng(seed), np.arange(people * years) // years
    X = pd.DataFrame(
        {
            "school": rng.integers(8, 18, people)[person],
            "height": rng.normal(size=people)[person],
            "town": rng.choice(list("abcde"), people)[person],
            "weeks": rng.normal(size=len(person)),
            "year": 1976 + np.arange(len(person)) % years,
        }
    )
    y = X["school"] / 5 + rng.normal(size=people)[person] + rng.normal(size=len(person)) / 3
    return X, y, person


def error(X, y, **options):
    return Population().fit(X, y, **options).mean()["std_error"].item()


def copied(times):
    X, y, _ = panel(400, 1)
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(400), times))
    return X.iloc[rows], y.iloc[rows], rows


def with_identifier():
    X, y, person = panel()
    order = np.random.default_rng(0).permutation(len(y))
    return X[["weeks"]].assign(PatientID=person).iloc[order], y.iloc[order], person[order]


def only(columns, X, y, person):
    return X[columns], y, person


TABLES = {
    "three copies": lambda: copied(3),
    "some copies": lambda: copied(np.arange(400) % 4 + 1),
    "copies with few values": lambda: only(["school", "town"], *copied(np.arange(400) % 4 + 1)),
    "an identifier": with_identifier,
    "a panel": panel,
    "a panel without years": lambda: only(["school", "height", "town", "weeks"], *panel()),
    "a panel that only the years show": lambda: only(["weeks", "year"], *panel()),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_standard_error_is_that_of_the_true_groups(name):
    X, y, groups = TABLES[name]()
    with pytest.warns(RepeatedRowsWarning, match="clusters"):
        found = error(X, y)
    assert found == pytest.approx(error(X, y, groups=groups), rel=0.1)
    with pytest.warns(RepeatedRowsWarning, match="groups="):
        plain = Population(allow=[RepeatedRowsWarning]).fit(X, y).mean()["std_error"].item()
    assert plain == pytest.approx(y.sem()) and plain < 0.7 * found


@pytest.mark.parametrize("name", ["three copies", "a panel", "a panel without years"])
def test_new_people_are_covered(name):
    (X, y, _), (X_new, y_new, _) = TABLES[name](), panel(3000, 1, seed=1)
    columns, y = ["school", "height"], y.mask(np.random.default_rng(0).random(len(y)) < 0.2)
    model = ConformalRegressor(KNeighborsRegressor(1), method="naive", cv=5, random_state=0)
    with pytest.warns(RepeatedRowsWarning):
        model.fit(X[columns], y, Z=X.drop(columns=columns))
    assert coverage(y_new, model.predict_interval(X_new)) > 0.86


@pytest.mark.parametrize(
    "keys",
    [["y"], ["height"], ["site"], ["town", "y"], ["site", "height"], ["school", "town", "weeks"]],
    ids=str,
)
def test_a_sorted_table_is_not_widened(keys):
    (X, y, _), rng = panel(2000, 1), np.random.default_rng(1)
    site = rng.integers(50, size=2000)
    X = X.assign(site=site.astype(str), region=site // 10, tall=X["height"] + X["weeks"] / 4)
    y = y + np.sin(site) + X["height"] ** 2
    order = X.assign(y=y).sort_values(keys).index
    assert error(X.astype({"site": "category"}).loc[order], y[order]) == pytest.approx(y.sem())


@pytest.mark.parametrize("period", [4, 12, 24])
@pytest.mark.parametrize("effect", [np.abs, np.square, np.sin])
def test_a_season_that_drives_the_label_is_no_panel(period, effect):
    rng, count = np.random.default_rng(0), np.arange(1200) % period
    level = 2 * effect(6 * count / period)
    X = pd.DataFrame({"month": count, "heat": level + rng.normal(size=1200)})
    X["season"], y = np.take(list("abcd"), 4 * count // period), level + rng.normal(size=1200)
    assert error(X, y) == pytest.approx(pd.Series(y).sem())


def test_a_panel_with_a_steep_trend_is_found():
    X, y, _ = only(["weeks", "year"], *panel())
    with pytest.warns(RepeatedRowsWarning, match="200 clusters"):
        error(X, y + 3 * X["year"])


def test_a_splitter_that_was_not_told_of_the_clusters_is_refused():
    X, y, _ = panel()
    with pytest.raises(SlipError) as caught:
        Population(cv=KFold(5, shuffle=True)).fit(X, y)
    assert caught.value.checks == [RepeatedRowsWarning]


def test_a_question_about_each_cluster_by_name_has_an_answer():
    X, y, _ = panel(1000, 1)
    X["model_id"] = np.arange(1000) % 10
    with pytest.warns(RepeatedRowsWarning):
        means = Population().fit(X, y).mean(by="model_id")
    np.testing.assert_allclose(means["std_error"], y.groupby(X["model_id"]).sem())


def test_three_clusters_give_no_interval_even_with_every_label():
    X, y, _ = panel(300, 1)
    with pytest.warns(DiagnosisWarning, match="Too few clusters"):
        mean = Population().fit(X, y, groups=np.arange(300) % 3).mean().iloc[0]
    assert mean["estimate"] == pytest.approx(y.mean()) and mean["upper"] == np.inf
