"""Realised measures and range estimators, against reference figures and plain formulas."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import intraday_prices


@pytest.fixture(scope="module")
def prices():
    return intraday_prices(days=6)


@pytest.fixture(scope="module")
def bars():
    return intraday_prices(days=300).resample("D").ohlc().dropna()


def by_hand(day):
    r = 100 * np.diff(np.log(day.to_numpy()))
    rv, bv = (r**2).sum(), np.pi / 2 * np.abs(r[1:] * r[:-1]).sum()
    return [rv, bv, len(r) / 3 * (r**4).sum(), max(rv - bv, 0), r.sum(), len(r)]


def test_the_first_day_of_highfrequencys_sample(data_dir):
    prices = sv.read_prices(data_dir / "one_minute_prices.csv")
    both = prices.assign(product=prices["stock"] * prices["market"])
    first = sv.realized_measures(both, "1min").iloc[0]
    # The package's figures are for returns as fractions.
    assert first["rv", "product"] == pytest.approx(0.00081828e4, abs=5e-5)
    found = first[[("rv", "stock"), ("bv", "stock"), ("rq", "stock")]]
    np.testing.assert_allclose(found, [2.782798, 2.805938, 12.33723], rtol=3e-7)
    returns = sv.log_returns(prices.iloc[:391])
    covariance = (first["rv", "product"] - first["rv", "stock"] - first["rv", "market"]) / 2
    assert covariance == pytest.approx(returns["stock"] @ returns["market"])


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("parkinson", 0.2913491),
        ("garman_klass", 0.3057917),
        ("rogers_satchell", 0.3417797),
        ("yang_zhang", 0.4851773),
    ],
)
def test_range_estimators_equal_those_of_ttr(data_dir, method, expected):
    last = sv.read_ohlc(data_dir / "nikkei225_ohlc_1991_2005.csv").tail(30)
    assert sv.range_variance(last, method, 20).iloc[-1] == pytest.approx(expected, abs=5e-8)


@pytest.mark.parametrize(("interval", "stride"), [(None, 1), ("1min", 1), ("5min", 5)])
def test_each_day_stands_alone(prices, interval, stride):
    expected = [by_hand(day[::stride]) for _, day in prices.groupby(prices.index.date)]
    found = sv.realized_measures(prices, interval)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert list(found) == ["rv", "bv", "rq", "jump", "return", "count"]
    assert found.index.equals(pd.DatetimeIndex(prices.index.normalize().unique()))


def test_ticks_are_sampled_on_the_clock_and_a_return_spans_a_gap():
    clock = ["09:31:10", "09:33", "09:35", "09:35", "09:39:59", "09:41"]
    clock += ["11:02", "11:04", "11:09", "11:12"]
    times = pd.to_datetime([f"2024-03-01 {time}" for time in clock], format="mixed")
    ticks = pd.Series(100 + np.random.default_rng(0).random(10), times)
    expected = by_hand(ticks.iloc[[0, 3, 4, 5, 7, 8, 9]])
    for given in (ticks, ticks[::-1], ticks.rename_axis("time").reset_index()):
        np.testing.assert_allclose(sv.realized_measures(given).iloc[0], expected)


def test_a_day_is_the_exchanges(prices):
    expected = sv.realized_measures(prices)
    local = prices.tz_localize("Australia/Sydney")
    utc = local.tz_convert("UTC")
    pd.testing.assert_frame_equal(sv.realized_measures(local), expected)
    for given in (utc, utc.tz_localize(None)):
        found = sv.realized_measures(given, timezone="Australia/Sydney")
        pd.testing.assert_frame_equal(found, expected)
    with pytest.warns(sv.DataWarning) as caught:
        sv.realized_measures(utc)
    assert "span the market's night: give the exchange's zone" in str(caught[0].message)


def test_a_ragged_panel_with_thin_days_and_a_bad_series(prices):
    days = prices.index.normalize().unique()
    late = prices[days[1] :].drop(prices[days[2] : days[3]].index[30:])
    panel = pd.DataFrame({"whole": prices, "late": late, "bad": -prices})
    with pytest.warns(sv.DataWarning) as caught:
        found = sv.realized_measures(panel)
    assert str(caught[0].message).startswith("bad is left empty: the price on")
    assert str(caught[1].message).endswith(f"the first is {days[2].date()} of late")
    alone = sv.realized_measures(prices)["rv"]
    np.testing.assert_array_equal(found["rv"]["whole"], alone)
    np.testing.assert_array_equal(found["rv"]["late"], alone.drop(days[[0, 2]]).reindex(days))
    assert found["rv"]["bad"].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda p: p.resample("D").last().dropna(), {}, "need intraday prices"),
        (lambda p: p.to_numpy(), {}, "labelled by date and time"),
        (lambda p: p - p.iloc[5], {}, "no logarithm"),
        (lambda p: p, {"interval": 5}, "such as '5min'"),
        (lambda p: p, {"interval": "often"}, "such as '5min'"),
        (lambda p: p, {"interval": "4h"}, "no day has 5 returns at an interval of 4h"),
        (lambda p: p, {"timezone": "Mars/Olympus"}, "unknown timezone"),
    ],
)
def test_unusable_prices_are_refused(prices, change, options, message):
    with pytest.raises(sv.StvolError, match=message):
        sv.realized_measures(change(prices), **options)


def test_only_yang_zhang_covers_the_night(bars):
    whole = (sv.log_returns(bars["close"]) ** 2).mean()
    session = (100 * np.log(bars["close"] / bars["open"])).pow(2).mean()
    assert session < 0.75 * whole
    assert sv.range_variance(bars).mean() == pytest.approx(whole, rel=0.15)
    for method in ("parkinson", "garman_klass", "rogers_satchell"):
        assert sv.range_variance(bars, method).mean() == pytest.approx(session, rel=0.15)
    ranges = sv.log_range(bars["high"], bars["low"])
    found = sv.range_variance(bars[["high", "low"]], "parkinson")
    np.testing.assert_allclose(found, sv.forecasting.parkinson(ranges))


def test_a_panel_of_bars_passes_over_each_assets_gaps(bars):
    gappy, swapped = bars.drop(bars.index[10]), bars.assign(high=bars["low"], low=bars["high"])
    panel = pd.concat({"a": bars, "b": gappy, "c": swapped}, axis=1, sort=True).swaplevel(axis=1)
    with pytest.warns(sv.DataWarning, match="c is left empty: the high is below the low"):
        found = sv.range_variance(panel.rename(columns=str.title, level=0)[::-1], window=5)
    np.testing.assert_allclose(found["a"], sv.range_variance(bars, window=5))
    np.testing.assert_allclose(found["b"], sv.range_variance(gappy, window=5).reindex(bars.index))


def test_impossible_bars_are_named(bars):
    adjusted = bars.assign(close=bars["close"].where(bars.index != bars.index[3], bars["low"] / 2))
    with pytest.warns(sv.DataWarning, match=f"outside the day's range on {bars.index[3].date()}"):
        assert np.isnan(sv.range_variance(adjusted, "garman_klass").iloc[3])
    with pytest.raises(sv.DataError, match="have no 'open'"):
        sv.range_variance(bars.drop(columns="open"))
    with pytest.raises(sv.DataError, match="no open on any day"):
        sv.range_variance(bars.assign(open=np.nan))
    with pytest.raises(sv.ModelError, match="garman_klass"):
        sv.range_variance(bars, "gk")
