"""The figures show the numbers that they are given, infinite ones included."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from uicp.experiments.figures import plot_against
from uicp.methods import METHODS
from uicp.plotting import METHOD_COLORS, plot_intervals, plot_results

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def results():
    return pd.DataFrame(
        {
            "dataset": "mine",
            "method": ["privileged", "privileged", "my own", "my own", "naive", "naive"],
            "split": [0, 1] * 3,
            "coverage": [1.0, 0.9, 0.7, 0.8, 0.8, 0.9],
            "length": [np.inf, 4, 1, 2, 2, 3],
        }
    )


def dots(ax):
    return [line.get_ydata()[0] for line in ax.lines if line.get_markerfacecolor() == "white"]


def test_every_method_has_a_colour_of_its_own():
    assert set(METHODS) <= set(METHOD_COLORS)
    assert len(set(METHOD_COLORS.values())) == len(METHOD_COLORS)


def test_means_colours_target_and_infinity(results):
    before, open_figures = results.copy(), plt.get_fignums()
    figure = plot_results(results, alpha=0.2)
    coverage, length = figure.axes
    assert dots(coverage) == pytest.approx([0.85, 0.95, 0.75])
    assert dots(length) == [2.5, 1.5] and [t.get_text() for t in length.texts] == ["∞\n1/2"]
    assert [line.get_ydata()[0] for line in coverage.lines if "80%" in line.get_label()] == [0.8]
    colours = {to_hex(box.get_facecolor()) for box in coverage.patches}
    assert len(colours) == 3 and {METHOD_COLORS["naive"], METHOD_COLORS["privileged"]} < colours
    assert results.equals(before) and plt.get_fignums() == open_figures


def test_nothing_finite_and_unequal_data_sets(results):
    other = results.head(1).assign(dataset="other")
    figure = plot_results(pd.concat([results.assign(length=np.inf), other]))
    figure.savefig(io.BytesIO(), dpi=20)
    assert [len(ax.texts) for ax in figure.axes] == [0, 0, 3, 1]
    low, high = figure.axes[1].get_ylim()
    assert low < 0.7 and high > 1


def test_plot_against_marks_an_infinite_mean(results):
    figure = plot_against(results.assign(z_noise=0.0), "z_noise")
    assert [text.get_text() for text in figure.axes[1].texts] == ["∞"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="length"), "with the columns"),
        (lambda table: table.head(0), "at least one row"),
        (lambda table: table.assign(length=np.nan), "no missing value"),
        (lambda table: table.assign(coverage=90), "fractions"),
    ],
)
def test_bad_results(results, change, message):
    with pytest.raises(ValueError, match=message):
        plot_results(change(results))


def test_bad_alpha(results):
    with pytest.raises(ValueError, match="alpha"):
        plot_results(results, alpha=90)


def test_a_name_with_dollar_signs_stays_text():
    y = pd.Series([1.0, 2.0], name="Price ($^) less tax ($)")
    ax = plot_intervals([[0, 2], [1, 3]], y, x=y)
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == y.name and not ax.yaxis.label.get_parse_math()
