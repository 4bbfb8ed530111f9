import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import garch_series


def cells(ax, block=0):
    return ax.collections[block].get_array().filled(np.nan)


def labels(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


@pytest.fixture(scope="module")
def panel():
    noise = np.random.default_rng(0).normal(size=1000)
    return pd.DataFrame({"z": garch_series(alpha=0.15, beta=0.8), "$x$": noise, 7: np.nan})


def test_an_analysis_shows_pvalues_beside_ranks(panel, ax):
    analysis = sv.analyze(panel, procedure="hagerud", max_ar=1, level=0.01)
    assert sv.plot.heatmap(analysis, ax=ax) is ax
    assert labels(ax.yaxis) == ["z", r"\$x\$", "7"]
    assert labels(ax.xaxis)[-2:] == ["GARCH", "ConstantVariance"]
    column = labels(ax.xaxis).index("no ARCH")
    np.testing.assert_array_equal(cells(ax)[:, column], analysis.verdicts["arch_pvalue"])
    np.testing.assert_array_equal(cells(ax, 1), [[1, np.nan], [np.nan, 1], [np.nan, np.nan]])


def test_a_comparison_shows_its_ranks(panel, ax):
    comparison = sv.compare([sv.ConstantVariance(), sv.GARCH()], panel.iloc[:, :2])
    np.testing.assert_array_equal(cells(sv.plot.heatmap(comparison, ax=ax)), [[2, 1], [1, 2]])
    with pytest.raises(sv.ModelError, match="no pvalues"):
        sv.plot.heatmap(comparison, "pvalues")


def test_tests_of_a_panel_are_columns(panel, ax):
    tests = {"mean": sv.diagnostics.ljung_box(panel), "tails": sv.diagnostics.jarque_bera(panel)}
    sv.plot.heatmap(tests, ax=ax)
    assert labels(ax.xaxis) == ["mean", "tails"]
    np.testing.assert_array_equal(cells(ax).T, [test.pvalue for test in tests.values()])


def test_a_battery_keeps_its_order_and_every_pvalue_has_its_shade(ax):
    index = pd.MultiIndex.from_product([["b", "a"], ["z", "y", "x"]], names=["series", "test"])
    pvalues = [0.0, 0.005, 0.049, 0.051, 0.5, 1.0]
    sv.plot.heatmap(pd.DataFrame({"pvalue": pvalues, "note": ""}, index), ax=ax)
    assert (labels(ax.yaxis), labels(ax.xaxis)) == (["b", "a"], ["z", "y", "x"])
    assert cells(ax).ravel().tolist() == pvalues
    lightness = ax.collections[0].to_rgba(np.array(pvalues))[:, :3].sum(1)
    assert np.sign(np.diff(lightness)).tolist() == [1, 1, 1, 1, 0]


def test_a_large_panel_keeps_every_row_and_names_some(ax):
    table = pd.DataFrame(np.random.default_rng(0).random((500, 3))).rename("s{}".format)
    sv.plot.heatmap(table, ax=ax)
    assert cells(ax).shape == (500, 3)
    assert len(labels(ax.yaxis)) <= 60
    assert labels(ax.yaxis) == [f"s{int(place)}" for place in ax.get_yticks()]


def test_returns_are_not_taken_for_pvalues(panel):
    with pytest.raises(sv.DataError, match="'z' does not hold p-values"):
        sv.plot.heatmap(panel)
