import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import stvol as sv

NAMES = ["=1+1", "<b>A&B</b>", "$x$", "\\", r"$\nonsense{$", r"a\$b$", "_hidden"]


def printed(text):
    """The characters that Matplotlib sets for a piece of text, which must not be mathematics."""
    characters, is_math = text._preprocess_math(text.get_text())
    assert not is_math
    return characters


def test_the_band_is_two_volatilities_about_the_mean(garch, y, ax):
    assert sv.plot.volatility(garch, ax=ax) is ax
    data, upper, lower = ax.lines
    np.testing.assert_array_equal(data.get_ydata(), y)
    np.testing.assert_array_equal(upper.get_xdata(), y.index)
    np.testing.assert_allclose(upper.get_ydata(), 0.03 + 2 * garch.volatility)
    np.testing.assert_allclose(lower.get_ydata(), 0.03 - 2 * garch.volatility)


def test_a_range_model_shows_its_expected_range(carr, ax):
    _, expected = sv.plot.volatility(carr, ax=ax).lines
    np.testing.assert_allclose(expected.get_ydata(), carr.expected_range)


def test_fits_of_other_series_do_not_share_a_band(garch, y):
    with pytest.raises(sv.ModelError, match="one series"):
        sv.plot.volatility(garch, sv.evaluate(garch.model, 2 * y))


@pytest.mark.parametrize(
    ("relabel", "first"),
    [
        (lambda days: days.tz_localize("Asia/Tokyo"), np.datetime64("2015-01-01")),
        (lambda days: days.to_period("D"), np.datetime64("2015-01-01")),
        (lambda days: days.strftime("%Y-%m-%d"), np.datetime64("2015-01-01")),
        (lambda days: pd.Index(days.date), np.datetime64("2015-01-01")),
        (lambda days: pd.RangeIndex(50, 50 + len(days)), 50),
        (lambda days: days.strftime("day %j of %Y"), 0),
    ],
)
def test_any_index_gives_a_time_axis(garch, y, ax, relabel, first):
    fit = sv.evaluate(garch.model, y.set_axis(relabel(y.index)))
    assert sv.plot.volatility(fit, ax=ax).lines[1].get_xdata()[0] == first


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text(garch, y, ax, name):
    sv.plot.volatility({name: sv.evaluate(garch.model, y.rename(name))}, ax=ax)
    assert printed(ax.title).strip().startswith(f"{name}: ")
    assert [printed(text).strip() for text in ax.legend().get_texts()] == [name]


def test_residual_checks_agree_with_scipy_and_statsmodels(garch, ax):
    from statsmodels.tsa.stattools import acf

    assert sv.plot.residuals(garch, lags=7, ax=ax) is ax
    series, qq, plain, squared = ax.figure.axes
    z = garch.std_resid.to_numpy()
    np.testing.assert_array_equal(series.lines[0].get_ydata(), z)
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    np.testing.assert_allclose(qq.lines[0].get_xydata().T, [normal, np.sort(z)], atol=1e-9)
    for panel, values in ((plain, z), (squared, z**2)):
        heights = [bar.get_height() for bar in panel.containers[0]]
        np.testing.assert_allclose(heights, acf(values, nlags=7)[1:])


def test_the_four_checks_keep_to_the_place_of_their_axes(garch):
    left, right = Figure().subplots(1, 2)
    sv.plot.residuals(garch, ax=left)
    quarters = [one.get_position() for one in left.figure.axes if one is not right]
    assert len(quarters) == 4
    assert max(box.x1 for box in quarters) < right.get_position().x0


def test_a_long_quantile_plot_is_thinned_but_keeps_its_tails(carr, ax):
    fit = sv.evaluate(carr.model, np.random.default_rng(0).exponential(size=4000))
    x, z = sv.plot.residuals(fit, "qq", ax=ax).lines[0].get_data()
    assert len(z) <= 2000
    np.testing.assert_array_equal(z[-50:], np.sort(fit.std_resid)[-50:])
    assert x[-1] == pytest.approx(stats.expon.isf(0.5 / 4000))


def test_a_new_figure_changes_no_setting_and_an_error_leaves_none(garch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    pyplot.close("all")  # Other tests may have left some.
    before, units = dict(matplotlib.rcParams), dict(matplotlib.units.registry)
    pyplot.close(sv.plot.volatility(garch).figure)
    with pytest.raises(sv.ModelError, match="no transition"):
        sv.plot.transition(garch)
    assert pyplot.get_fignums() == []
    assert dict(matplotlib.rcParams) == before
    assert dict(matplotlib.units.registry) == units


@pytest.mark.parametrize("name", sv.plot.__all__)
def test_the_wrong_kind_of_argument_is_refused_by_name(name):
    with pytest.raises(sv.ModelError, match=rf"plot\.{name} takes .* not (this )?str"):
        getattr(sv.plot, name)("closes.csv")


def test_the_report_loads_no_matplotlib():
    code = (
        "import sys, stvol; stvol.write_report, stvol.to_latex; print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
