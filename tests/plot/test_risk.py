import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stvol as sv


def edges(band, step):
    points = band.get_paths()[0].vertices
    heights = points[points[:, 0] == step, 1]
    return heights.min(), heights.max()


@pytest.mark.parametrize("kind", ["daily", "cumulative"])
def test_the_fan_holds_its_shares(garch, ax, kind):
    ahead = sv.forecast(garch, 10)
    assert sv.plot.forecast(ahead, kind, ax=ax) is ax
    tomorrow = stats.norm(0.03, ahead.volatility[1])
    for band, share in zip(ax.collections, (0.98, 0.9, 0.5), strict=True):
        assert band.get_label() == f"{share:.0%}"
        np.testing.assert_allclose(edges(band, 1), tomorrow.interval(share))
    variance = ahead.cumulative_variance if kind == "cumulative" else ahead.variance
    width = np.ptp(edges(ax.collections[1], 10))
    assert width == pytest.approx(2 * 1.645 * np.sqrt(variance[10]), rel=0.05)


def test_the_history_leads_up_to_the_origin(garch, y, ax):
    sv.plot.forecast(sv.forecast(garch, 2), "cumulative", history=3, ax=ax)
    steps, level = ax.lines[1].get_data()
    assert steps.tolist() == [-2, -1, 0]
    np.testing.assert_allclose(level, [-y.iloc[-2:].sum(), -y.iloc[-1], 0], atol=1e-12)


@pytest.mark.parametrize("model", ["garch", "carr"])
def test_the_fan_of_volatility_opens_from_tomorrows(request, ax, model):
    ahead = sv.forecast(request.getfixturevalue(model), 5)
    median, expected = sv.plot.forecast(ahead, "volatility", ax=ax).lines
    assert median.get_ydata()[0] == pytest.approx(ahead.volatility[1])
    np.testing.assert_allclose(expected.get_ydata(), ahead.volatility)
    low, high = edges(ax.collections[0], 5)
    assert low < ahead.volatility[5] < high


def test_one_step_of_a_range_is_a_visible_band(carr, ax):
    ahead = sv.forecast(carr, 1)
    sv.plot.forecast(ahead, history=0, ax=ax)
    expected = stats.expon(scale=ahead.mean[1]).interval(0.98)
    np.testing.assert_allclose([edges(ax.collections[0], x) for x in (0.6, 1.4)], [expected] * 2)


def test_a_panel_of_forecasts_needs_a_name(garch, ax):
    ahead = sv.forecast({"a": garch, "b": garch}, 2)
    with pytest.raises(sv.ModelError, match=r"forecast\[name\]"):
        sv.plot.forecast(ahead)
    assert sv.plot.forecast(ahead["b"], ax=ax).get_title().startswith("b: ")


def test_breaches_are_the_days_beyond_the_value_at_risk(y, ax):
    result = sv.backtest(sv.GARCH(), y, window=500, refit_every=500)
    assert sv.plot.breaches(result, 0.95, ax=ax) is ax
    _, limit, marks = ax.lines
    hit = result.actual[result.actual < -result.value_at_risk(0.05)]
    assert len(hit) > 10
    np.testing.assert_array_equal(limit.get_ydata(), -result.value_at_risk(0.05))
    np.testing.assert_array_equal(marks.get_xdata(), hit.index)
    assert limit.get_label() == f"GARCH: {len(hit)} of 500 breached, 25.0 expected"


def test_breaches_of_a_panel(y, ax):
    with pytest.warns(sv.StvolWarning):
        result = sv.backtest(
            sv.GARCH(), pd.DataFrame({"a": y, "b": np.nan}), window=500, refit_every=500
        )
    with pytest.raises(sv.ModelError, match="series= as one of 'a', 'b'"):
        sv.plot.breaches(result)
    with pytest.raises(sv.DataError, match="empty"):
        sv.plot.breaches(result, series="b")
    with pytest.raises(sv.ModelError, match="has 'GARCH', 'EWMA'"):
        sv.plot.breaches(result, series="a", model="GJR")
    limit = sv.plot.breaches(result, series="a", model="EWMA", ax=ax).lines[1].get_ydata()
    np.testing.assert_allclose(limit, stats.norm.ppf(0.01) * np.sqrt(result.baseline["a"]))


def test_a_range_model_has_no_breaches(y):
    result = sv.backtest(sv.CARR(), y.abs() + 0.2, window=500, refit_every=500)
    with pytest.raises(sv.ModelError, match="model of the range"):
        sv.plot.breaches(result)


def test_a_fan_needs_no_expected_variance(y, ax):
    fit = sv.evaluate(sv.Model(sv.EGARCH(), dist=sv.StudentT()), y)
    with pytest.warns(sv.StvolWarning):
        ahead = sv.forecast(fit, 3)
    (median,) = sv.plot.forecast(ahead, "volatility", ax=ax).lines
    np.testing.assert_allclose(median.get_ydata() ** 2, ahead.median_variance, rtol=1e-6)
