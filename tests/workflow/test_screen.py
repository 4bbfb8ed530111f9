import doctest

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.data.frequency import periods_per_year
from tests.support import garch_series

DAY = 400


@pytest.fixture
def prices():
    """Five unrelated stocks, each with a volatility of about 1%."""
    returns = pd.DataFrame({name: garch_series(seed) for seed, name in enumerate("abcde")})
    return 100 * np.exp(returns.cumsum() / 100)


def spoiled(prices, rows, factor, column="a"):
    prices = prices.copy()
    prices.loc[prices.index[rows], column] *= factor
    return sv.log_returns(prices)


def listed(screening):
    return screening.findings[["series", "row", "kind", "action"]].to_numpy().tolist()


def test_clean_data_come_back_as_they_are(prices):
    returns = sv.log_returns(prices)
    screening = sv.screen(returns)
    assert screening.findings.empty
    pd.testing.assert_frame_equal(screening.returns, returns)
    pd.testing.assert_series_equal(sv.screen(returns["a"]).returns, returns["a"])


@pytest.mark.parametrize("factor", [0.01, 0.5, 0.8, 1.25, 10])
@pytest.mark.parametrize("unit", [1, 0.01, 100])
def test_a_tick_is_mended_as_if_its_price_were_missing(prices, factor, unit):
    screening = sv.screen(unit * spoiled(prices, [DAY], factor))
    first, second = prices.index[DAY : DAY + 2]
    assert listed(screening) == [["a", first, "tick", "set aside"], ["a", second, "tick", "mended"]]
    pd.testing.assert_frame_equal(screening.returns, unit * spoiled(prices, [DAY], np.nan))


def test_a_wrong_level_that_lasts_for_days_is_one_tick(prices):
    screening = sv.screen(spoiled(prices, slice(DAY, DAY + 4), 3)["a"])
    assert screening.findings["row"].tolist() == prices.index[[DAY, DAY + 4]].tolist()
    assert screening.returns.sum() == pytest.approx(sv.log_returns(prices)["a"].sum())


def test_small_ticks_are_known_by_their_equal_size(prices):
    """In the turbulent stretch the tick is only a few standard deviations."""
    returns = sv.log_returns(prices)["a"]
    returns.iloc[600:800] *= 5
    for day in (100, 200, 300, 700):
        returns.iloc[day : day + 2] = [20.0, returns.iloc[day + 1] - 20]
    findings = sv.screen(returns).findings
    assert findings.query("action == 'set aside'")["row"].tolist() == list(
        returns.index[[100, 200, 300, 700]]
    )


@pytest.mark.parametrize(
    ("factor", "kind", "words"),
    [
        (1 / 2, "split", "2 for 1"),
        (2 / 3, "split", "3 for 2"),
        (1 / 7, "split", "7 for 1"),
        (10, "split", "1 for 10"),
        (100, "unit", "unit"),
        (0.001, "unit", "unit"),
    ],
)
@pytest.mark.parametrize("unit", [1, 0.01])
def test_a_split_or_a_change_of_unit_is_set_aside(prices, factor, kind, words, unit):
    returns = unit * spoiled(prices, slice(DAY, None), factor)
    screening = sv.screen(returns)
    assert listed(screening) == [["a", prices.index[DAY], kind, "set aside"]]
    assert words in screening.findings["reason"][0]
    assert screening.findings["value"][0] == returns.loc[prices.index[DAY], "a"]
    assert screening.returns.isna().sum().tolist() == [1, 0, 0, 0, 0]


def test_no_split_is_sought_in_other_units(prices):
    screening = sv.screen(spoiled(prices, slice(DAY, None), 0.5), units="other")
    assert not screening.returns.isna().any().any()
    with pytest.raises(sv.ModelError, match="units"):
        sv.screen(prices, units="basis points")


def test_a_move_that_the_panel_shares_is_data(prices):
    returns = sv.log_returns(prices)
    returns.iloc[DAY : DAY + 2] = [[-15.0] * 5, [14.0] * 5]
    alone, together = sv.screen(returns["a"]), sv.screen(returns)
    assert alone.findings["kind"].tolist() == ["tick", "tick"]
    assert "no other series" in alone.findings["reason"][0]
    pd.testing.assert_frame_equal(together.returns, returns)
    assert together.findings["reason"].str.contains("moved with it").all()


def test_a_fault_in_a_whole_row_is_no_crash(prices):
    prices.iloc[DAY] *= 10
    assert sv.screen(sv.log_returns(prices)).returns.abs().max().max() < 10


def test_a_halving_with_aftershocks_is_kept_and_said_to_be_doubtful(prices):
    returns = sv.log_returns(prices)
    returns.iloc[DAY : DAY + 5, 0] = [-75.0, -9.0, 5.0, 4.0, -5.0]
    screening = sv.screen(returns)
    pd.testing.assert_frame_equal(screening.returns, returns)
    assert "turbulence follows" in screening.findings["reason"][0]


def test_a_last_price_that_jumps_is_kept_with_a_doubt(prices):
    (finding,) = sv.screen(spoiled(prices, [-1], 1.2)).findings.itertuples()
    assert (finding.action, "too recent" in finding.reason) == ("kept", True)


def test_a_stale_run_goes_with_the_return_that_ends_it(prices):
    prices.iloc[DAY : DAY + 12, 0] = prices.iloc[DAY - 1, 0]
    screening = sv.screen(sv.log_returns(prices))
    run = screening.findings.iloc[0]
    assert [run["kind"], run["row"], run["last_row"], run["count"]] == [
        "stale",
        *prices.index[[DAY, DAY + 11]],
        12,
    ]
    missing = screening.returns["a"].isna()
    assert missing.index[missing].equals(prices.index[DAY : DAY + 13])


def test_thin_trading_is_kept(y):
    thin = y.where(np.random.default_rng(0).random(len(y)) < 0.4, 0.0)
    screening = sv.screen(thin)
    pd.testing.assert_series_equal(screening.returns, thin, check_names=False)
    assert screening.findings["action"].tolist() == ["kept"]


def test_filled_weekends_are_set_aside(prices):
    filled = sv.log_returns(prices["a"].asfreq("D", method="ffill"))
    kept = sv.screen(filled).returns.dropna()
    pd.testing.assert_series_equal(kept, sv.log_returns(prices["a"]), check_freq=False)


@pytest.mark.parametrize("dated", [True, False])
def test_a_return_over_a_long_gap_is_set_aside(prices, dated):
    prices.iloc[DAY : DAY + 40, 0] = np.nan
    prices.iloc[600:604, 0] = np.nan  # a holiday
    prices = prices if dated else prices.reset_index(drop=True)
    screening = sv.screen(sv.log_returns(prices))
    assert listed(screening) == [["a", prices.index[DAY + 40], "gap", "set aside"]]


def test_one_bad_series_spoils_nothing_and_is_not_lost(prices):
    returns = spoiled(prices, [DAY], 2).assign(words="none", flat=0.0, empty=np.nan)
    with pytest.warns(sv.DataWarning, match="2 series could not be screened"):
        screening = sv.screen(returns[::-1])
    assert set(screening.findings["series"]) == {"a"}
    pd.testing.assert_frame_equal(
        screening.returns.drop(columns="a"), returns.drop(columns="a"), check_freq=False
    )


def test_arrays_and_mappings_keep_their_form(prices):
    returns = spoiled(prices, [DAY], 2)
    expected = sv.screen(returns).returns
    np.testing.assert_array_equal(sv.screen(returns.to_numpy()).returns, expected)
    ragged = {name: column.iloc[k:] for k, (name, column) in enumerate(returns.items())}
    pd.testing.assert_series_equal(sv.screen(ragged).returns["a"], expected["a"])


def test_real_crashes_stay_whole():
    returns = sv.log_returns(sv.example("us-stocks"))
    screening = sv.screen(returns)
    changed = screening.returns != returns
    assert changed.sum().sum() <= returns.size / 20_000
    assert not changed.loc["2008"].any().any()
    assert not changed.loc["2020-03"].any().any()
    apple = screening.findings.query("series == 'AAPL'").iloc[0]
    assert (apple["action"], "cannot be told apart" in apple["reason"]) == ("kept", True)


def test_turbulence_after_a_peg_is_no_tick():
    y = np.random.default_rng(0).normal(0, 0.1, 500)
    tick = y.copy()
    y[-10:] = [-18, 2.2, -1.1, 1.4, -0.9, 1.2, -1.5, 1.0, -2.3, 0.1]
    tick[[-9, -2]] = [2.2, -2.3]
    assert sv.screen(tick).findings["action"].tolist() == ["set aside", "mended"]
    np.testing.assert_array_equal(sv.screen(y).returns, y)


def trading_hours(days):
    every = pd.date_range("2024-01-01", periods=24 * 100, freq="h")
    return every[(every.day_of_week < 5) & (every.hour >= 10) & (every.hour <= 16)][: 7 * days]


def test_the_example_in_the_docstring_runs():
    (example,) = doctest.DocTestFinder().find(sv.screen, globs={})
    assert doctest.DocTestRunner().run(example) == (0, 4)


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (pd.bdate_range("2020", periods=900), 252),
        (pd.bdate_range("2020", periods=900).delete(slice(300, 600)), 252),
        (pd.date_range("2020", periods=900), 365),
        (pd.date_range("2020", periods=200, freq="W"), 52),
        (pd.period_range("2000", periods=200, freq="M"), 12),
        (pd.date_range("2020", periods=900, freq="h"), 8770),
        (pd.RangeIndex(900), np.nan),
        (pd.date_range("2017", "2020", freq="W").append(pd.bdate_range("2020", periods=300)), 252),
        (pd.bdate_range("2015", "2020").append(pd.date_range("2020-01-05", "2021", freq="W")), 52),
        # Monday to Friday holds no weekend, and the next days must not count for more than it.
        (trading_hours(5), np.nan),
        (trading_hours(10), 1830),
        (trading_hours(60), 1830),
    ],
)
def test_periods_per_year(index, periods):
    np.testing.assert_equal(periods_per_year(index), periods)
