"""Each calendar is written out in full, cut short, and must be continued as it was written."""

import sys

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import run_cli

MODEL = sv.Model(sv.GARCH(), mean_regressors="m").with_params({"mean[m]": 1.0})
NEW_YORK = "America/New_York"
# The holidays and the half days of the New York Stock Exchange, from its own announcements.
CLOSED = pd.to_datetime(
    [f"2018-{day}" for day in ("01-01", "01-15", "02-19", "03-30", "05-28", "07-04", "09-03")]
    + ["2018-11-22", "2018-12-05", "2018-12-25", "2019-01-01", "2019-01-21", "2019-02-18"]
    + ["2019-04-19", "2019-05-27"]
)
HALF_DAYS = pd.to_datetime(["2018-07-03", "2018-11-23", "2018-12-24"])
OPEN = pd.bdate_range("2018-01-01", "2019-06-28").difference(CLOSED)


def noise(index):
    return pd.Series(np.random.default_rng(0).standard_normal(len(index)), index)


def without_frequency(index):
    return pd.DatetimeIndex(index, freq=None) if isinstance(index, pd.DatetimeIndex) else index


def targets(y, horizon, **options):
    return list(sv.forecast(sv.evaluate(sv.GARCH(), y[-1500:]), horizon, **options).target)


def assert_continued(index, ends, horizon=12, **options):
    index = without_frequency(index)
    for end in ends:
        n = end if isinstance(end, int) else index.get_loc(end) + 1
        assert targets(noise(index[:n]), horizon, **options) == list(index[n : n + horizon]), end


def days(start, end, week="1111100"):
    return pd.bdate_range(start, end, freq="C", weekmask=week)


def bars(dates, *sessions, step="5min", zone=None):
    times = [pd.timedelta_range(f"{a}:00", f"{b}:00", freq=step) for a, b in sessions]
    offsets = np.concatenate(times)
    return pd.DatetimeIndex((dates.to_numpy()[:, None] + offsets).ravel()).tz_localize(zone)


def new_york(first, last, step="5min"):
    """With the half days, whose last bar is three hours early."""
    index = bars(OPEN, (first, last), step=step)
    early = index.normalize() + pd.Timedelta(f"{last}:00") - pd.Timedelta(hours=3)
    return index[~(index.normalize().isin(HALF_DAYS) & (index > early))]


def currency(step):
    """From Sunday at five in New York until Friday at five."""
    index = pd.date_range("2021-02-01", "2021-04-30", freq=step, tz=NEW_YORK)
    return index[(index.tz_localize(None) + pd.Timedelta(hours=7)).day_of_week < 5]


@pytest.mark.parametrize("week", ["1111100", "1111001", "1111110", "1010100", "0000100", "1111111"])
def test_a_series_keeps_its_own_week_in_a_table_of_all_days(week):
    table, own = pd.date_range("2021-01-01", "2022-06-30"), days("2021-01-01", "2022-08-31", week)
    for cut in range(1, 8):
        y = noise(table[:-cut]).where(table[:-cut].isin(own))
        assert targets(y, 6) == list(own[own > y.last_valid_index()][:6])


def test_a_panel_has_a_week_for_each_series_and_reads_x_on_its_days():
    table = pd.date_range("2021-01-01", "2021-12-19")  # It ends on a Sunday.
    coin = noise(table)
    panel = {"coin": coin, "stock": coin.where(table.day_of_week < 5)}
    x = noise(pd.date_range("2021-01-01", "2022-01-31")).to_frame("m")
    found = sv.forecast({name: sv.evaluate(MODEL, y, x=x) for name, y in panel.items()}, 7, x=x)
    for name, due in (("coin", x.index), ("stock", x.index[x.index.day_of_week < 5])):
        due = due[due > table[-1]][:7]
        assert list(found.target[name]) == list(due)
        np.testing.assert_allclose(found.mean[name], x.m[due])
    assert list(found.notes) == [[], []]
    later = sv.update(sv.evaluate(sv.GARCH(), panel["stock"]), [0.1, 0.2])
    assert list(later.resid.dropna().index[-2:]) == list(days("2021-12-20", "2021-12-21"))


def test_holidays_gaps_and_one_saturday_do_not_change_the_week():
    past = OPEN[OPEN <= "2019-01-25"].union(pd.to_datetime(["2019-01-19"]))
    due = list(days("2019-01-28", "2019-02-05"))
    assert targets(noise(past), 7) == due
    assert targets(noise(past[(past < "2018-11-01") | (past > "2019-01-22")]), 7) == due
    thin = noise(pd.date_range("2016-01-01", "2019-01-25"))
    traded = (np.random.default_rng(1).random(len(thin)) < 0.4) & (thin.index.day_of_week < 5)
    assert targets(thin.where(traded | (thin.index == "2019-01-25")), 7) == due


def test_a_market_that_changed_its_week_keeps_the_new_one():
    index = days("2024-01-01", "2026-01-01", "1111001").append(days("2026-01-05", "2026-12-31"))
    assert_continued(index, ["2025-12-11", "2026-01-30", "2026-03-05", "2026-08-07"])
    assert_continued(index, ["2026-01-06", "2026-01-09", "2026-01-20"], calendar="XTAE")


def test_a_table_that_knows_holidays_passes_them_on():
    y = noise(pd.bdate_range("2018-01-02", "2018-12-31", freq="C", holidays=CLOSED))
    y.iloc[100] = np.nan
    assert targets(y, 1) == [pd.Timestamp("2019-01-02")]


WEEKDAYS = days("2021-02-01", "2021-04-30")
HOURS = pd.date_range("2021-02-01", "2021-04-30", freq="h")
INTRADAY = {
    "five minutes": bars(WEEKDAYS, ("09:35", "16:00")),
    "in its zone": bars(WEEKDAYS, ("09:35", "16:00"), zone=NEW_YORK),
    "lunch": bars(WEEKDAYS, ("09:05", "11:30"), ("12:35", "15:00"), zone="Asia/Tokyo"),
    "Tokyo in UTC": bars(WEEKDAYS, ("08:50", "15:00"), zone="Asia/Tokyo").tz_convert("UTC"),
    "Sunday to Thursday": bars(days("2021-02-01", "2021-04-30", "1111001"), ("10:05", "15:00")),
    "a short Friday": bars(WEEKDAYS[WEEKDAYS.day_of_week < 4], ("09:00", "16:00"), step="30min")
    .union(bars(WEEKDAYS[WEEKDAYS.day_of_week == 4], ("09:00", "12:00"), step="30min")),
    "two fixings": bars(WEEKDAYS, ("10:30", "10:30"), ("15:00", "15:00")),
    "hourly weekdays": HOURS[HOURS.day_of_week < 5],
    "hourly currency": currency("h"),
    "currency by the quarter": currency("15min"),
    "as periods": HOURS[HOURS.day_of_week < 5].to_period("h"),
    "as text": bars(WEEKDAYS, ("09:35", "16:00")).strftime("%Y-%m-%d %H:%M:%S"),
    "as Arrow": bars(WEEKDAYS, ("09:35", "16:00")).astype("timestamp[ns][pyarrow]"),
}  # fmt: skip


@pytest.mark.parametrize("index", INTRADAY.values(), ids=INTRADAY)
def test_bars_follow_the_session(index):
    week = len(index) // 13
    assert_continued(index, [5 * week + k * week // 7 for k in range(8)], horizon=week + 3)


def test_the_bar_after_the_close_opens_the_next_trading_day():
    index = bars(days("2021-03-01", "2021-03-12"), ("09:35", "16:00"))
    for kept in (index, index[-200:], index[np.random.default_rng(0).random(780) > 0.1]):
        y = noise(kept.union(index[-1:]))
        assert targets(y, 79) == list(
            bars(days("2021-03-15", "2021-03-16"), ("09:35", "16:00"))[:79]
        )
    around_the_clock = noise(index).reindex(pd.date_range(index[0], "2021-03-14", freq="5min"))
    fit = sv.evaluate(sv.GARCH(), around_the_clock)
    assert sv.forecast(fit).target[1] == pd.Timestamp("2021-03-15 09:35")


def test_a_half_day_does_not_shorten_the_session_but_new_hours_lengthen_it():
    assert_continued(new_york("09:35", "16:00"), ["2018-11-29 16:00"], horizon=200)
    old, new = days("2024-09-02", "2024-11-01"), days("2024-11-05", "2024-12-20")
    index = bars(old, ("09:05", "15:00")).append(bars(new, ("09:05", "15:30")))
    assert_continued(index, ["2024-11-08 15:30", "2024-11-20 15:30"], horizon=400)


@pytest.mark.parametrize("stored", ["UTC", None, "Europe/Oslo"])
def test_a_session_stored_in_another_zone_moves_with_its_own_clock(stored):
    index = bars(days("2020-09-01", "2021-04-30"), ("10:00", "16:00"), step="h", zone=NEW_YORK)
    ends = [index.get_loc(f"2021-03-{day} 16:00") + 1 for day in (12, 15, 26)]
    assert_continued(index.tz_convert(stored), ends)


def test_days_and_hours_cross_a_change_of_clocks():
    london = days("2020-01-01", "2021-04-30").tz_localize("Europe/London")
    for index in (london, london.tz_convert("UTC")):
        assert_continued(index, [london.get_loc("2021-03-25") + 1, len(index) - 15])
    for step in ("h", "4h"):
        coin = pd.date_range("2021-03-01", "2021-11-30", freq=step, tz="UTC")
        coin = coin.tz_convert("Europe/Oslo").delete(-300)
        assert_continued(coin, [int(coin.searchsorted("2021-10-30 20:00"))])


SLOW = {
    **{
        rule: pd.date_range("2001-01-01", periods=80, freq=rule)
        for rule in (
            "W-WED",
            "2W-FRI",
            "36h",
            "3D",
            "MS",
            "BMS",
            "BME",
            "QE",
            "BQE",
            "YE",
            "WOM-3FRI",
        )
    },
    "the fifteenth": pd.date_range("2001-01-01", periods=80, freq="MS") + pd.Timedelta(days=14),
    "months as text": pd.period_range("2001-01", periods=80, freq="M").astype(str),
    "quarters among months": pd.period_range("2001-01", periods=240, freq="M")[::3],
    "days as numbers": days("2021-01-01", "2021-04-30").strftime("%Y%m%d").astype(int),
}


@pytest.mark.parametrize("index", SLOW.values(), ids=SLOW)
def test_slower_series_keep_their_rule(index):
    assert_continued(index, [60, 61, 62])


def last_of_each(period, dates=OPEN):
    return pd.DatetimeIndex(dates.to_series().groupby(dates.to_period(period)).last().to_numpy())


def test_a_holiday_moves_one_weekly_or_monthly_date_and_no_other():
    weeks, months = last_of_each("W"), last_of_each("M")
    assert_continued(weeks, ["2019-04-18", "2019-04-26"], horizon=4)
    assert_continued(months, ["2019-02-28"], horizon=4)
    assert targets(noise(last_of_each("W", OPEN[OPEN <= "2019-02-04"])), 1) == [weeks[58]]
    in_a_daily_table = noise(OPEN).where(OPEN.isin(months[:-3]))
    assert targets(in_a_daily_table, 3) == list(months[-3:])


def test_trades_at_no_fixed_times_have_no_calendar():
    gaps = np.random.default_rng(0).integers(1, 900, 600)
    for unit in ("s", "h"):
        index = pd.Timestamp("2021-01-04") + pd.to_timedelta(gaps.cumsum(), unit)
        assert targets(noise(index), 1)[0].endswith(" + 1")
        with pytest.raises(sv.DataError, match="too irregular"):
            targets(noise(index), 1, calendar="XNYS")


def test_x_without_a_holiday_is_not_read_on_the_weekend():
    y, x = noise(OPEN[OPEN <= "2019-01-18"]), noise(pd.date_range("2018", "2020")).to_frame("m")
    fit, x = sv.evaluate(MODEL, y, x=x), x.drop(pd.Timestamp("2019-01-21"))
    for given in (x, x["2019-01-19":]):
        with pytest.warns(sv.StvolWarning, match="no row for 2019-01-21"):
            found = sv.forecast(fit, 2, x=given)
        np.testing.assert_allclose(found.mean, x.m["2019-01-22":"2019-01-23"])
    with pytest.raises(sv.DataError, match="x has 0 row"):
        sv.forecast(fit, 1, x=x[:"2019-01-20"])


@pytest.mark.parametrize("style", ["%m/%d/%Y", "%d %b %Y", "%Y%m%d", "%Y-%m-%d %H:%M:%S+01:00"])
def test_dates_as_text_read_x_on_the_series_own_days(style):
    table = pd.date_range("2018-01-01", "2019-01-31")
    x = noise(table.strftime(style)).to_frame("m")
    y = x.m.where(table.isin(OPEN))[table <= "2019-01-20"]
    fit = sv.evaluate(MODEL, y, x=x)
    for calendar, day in ((None, "2019-01-21"), ("XNYS", "2019-01-22")):
        found, label = sv.forecast(fit, x=x, calendar=calendar), pd.Timestamp(day).strftime(style)
        assert (found.target[1], found.mean[1]) == (label, pytest.approx(x.m[label]))
    with pytest.raises(sv.DataError, match=r"no (row|finite value) for"):
        sv.forecast(fit, x=x.drop(label), calendar="XNYS")
    assert pd.Timestamp(targets(y, 1, calendar="XNYS")[0]).day == 22


def test_a_weekly_series_does_not_take_the_days_of_x_for_weeks():
    weeks, x = last_of_each("W"), noise(OPEN).to_frame("m")
    fit = sv.evaluate(MODEL, noise(weeks[weeks <= "2019-04-12"]), x=x)
    with pytest.raises(sv.DataError, match="no row for 2019-04-19"):
        sv.forecast(fit, 2, x=x)
    with pytest.warns(sv.StvolWarning, match="no row for 2019-04-19"):
        by_x = sv.forecast(fit, 2, x=x.loc[weeks])
    for found in (by_x, sv.forecast(fit, 2, x=x, calendar="XNYS")):
        np.testing.assert_allclose(found.mean, x.m[["2019-04-18", "2019-04-26"]])


LAYOUTS = {
    "dates": OPEN,
    "at the close": OPEN + pd.Timedelta(hours=16),
    "in New York": OPEN.tz_localize(NEW_YORK),
    "midnight in UTC": OPEN.tz_localize("UTC"),
    "the close in Tokyo": bars(OPEN, ("16:00", "16:00"), zone=NEW_YORK).tz_convert("Asia/Tokyo"),
    "periods": OPEN.to_period("D"),
    "text": OPEN.strftime("%Y-%m-%d"),
    "numbers": OPEN.strftime("%Y%m%d").astype(int),
    "objects": pd.Index(OPEN.date),
}


@pytest.mark.parametrize("index", LAYOUTS.values(), ids=LAYOUTS)
def test_an_exchange_adds_its_holidays(index):
    assert_continued(index, [OPEN.get_loc("2018-12-31") + 1], horizon=110, calendar="XNYS")


def test_an_exchange_overrules_a_frequency_and_names_the_rows_of_x():
    x = noise(pd.date_range("2018", "2020")).to_frame("m")
    fit = sv.evaluate(MODEL, noise(pd.bdate_range("2018-01-01", "2018-12-31")), x=x)
    for given in (x, x.m["2019-01-02":"2019-01-03"].to_numpy()):
        found = sv.forecast(fit, 2, x=given, calendar="nyse")
        assert list(found.target) == list(days("2019-01-02", "2019-01-03"))
        np.testing.assert_allclose(found.mean, x.m[found.target])
    with pytest.raises(sv.DataError, match="no finite value for 2019-01-02"):
        sv.forecast(fit, 2, x=x.drop(pd.Timestamp("2019-01-02")), calendar="XNYS")


@pytest.mark.parametrize(
    "hours",
    [("09:35", "16:00"), ("09:30", "15:55"), ("09:30", "15:30", "h"), ("04:30", "20:00", "30min")],
)
def test_an_exchange_adds_its_half_days(hours):
    index = new_york(*hours)
    ends = [int(index.searchsorted(day)) for day in ("2018-11-02", "2018-11-21", "2018-12-25")]
    aware = index.tz_localize(NEW_YORK)
    for labels in (index, aware, aware.tz_convert("UTC")):
        assert_continued(labels, ends, horizon=240, calendar="XNYS")
    if hours[0] != "04:30":
        assert_continued(aware.tz_convert(None), ends, horizon=240, calendar="XNYS")


def test_an_exchange_gives_one_days_bars_their_session():
    index = bars(
        days("2019-04-26", "2019-05-07"), ("09:01", "11:30"), ("12:31", "15:00"), step="min"
    )
    golden_week = (index > "2019-04-27") & (index < "2019-05-07")
    assert_continued(index[~golden_week], [100, 300], horizon=250, calendar="XTKS")


def test_an_evening_session_belongs_to_the_next_trading_day():
    index = pd.date_range("2018-10-01", "2019-01-10", freq="h", tz="America/Chicago")
    day = (index.tz_localize(None) + pd.Timedelta(hours=7)).normalize()
    index = index[(day.day_of_week < 5) & (index.hour != 16) & ~day.isin(CLOSED[9:11])]
    assert_continued(index, ["2018-12-28 15:00"], horizon=60, calendar="CMES")


def test_an_exchange_moves_weeks_and_months_only_if_their_labels_are_trading_days():
    assert_continued(last_of_each("W"), ["2019-04-05"], horizon=4, calendar="XNYS")
    fridays = pd.date_range("2018-01-01", "2019-06-01", freq="W-FRI")
    assert_continued(fridays, ["2019-04-05"], horizon=4, calendar="XNYS")
    months = pd.date_range("2015-01-01", "2018-02-28", freq="BME")
    assert targets(noise(without_frequency(months)), 1, calendar="XNYS") == [OPEN[60]]


def test_a_panel_takes_a_calendar_for_each_series():
    stock, coin = noise(OPEN[OPEN < "2019"]), noise(pd.date_range("2018-01-01", "2018-12-31"))
    data = {"stock": stock, "coin": coin, "plain": stock.to_numpy()}
    fits = {name: sv.evaluate(sv.GARCH(), y) for name, y in data.items()}
    due = [pd.Timestamp("2019-01-02"), pd.Timestamp("2019-01-01")]
    assert list(sv.forecast(fits, calendar={"stock": "XNYS"}).target.iloc[0]) == [*due, len(stock)]
    with (
        pytest.warns(sv.StvolWarning, match="'plain'.*needs rows labelled by dates"),
        pytest.warns(sv.StvolWarning, match="'coin'.*when XNYS is closed"),
    ):
        found = sv.forecast(fits, calendar="XNYS")
    assert list(found.target.iloc[0])[:2] == due


def test_a_calendar_that_cannot_be_had_is_refused(y, monkeypatch):
    fit = sv.evaluate(sv.GARCH(), y)
    for calendar, message in (("XNYZ", "'XNYS'"), (5, "code of an"), ({"Z": "XNYS"}, "'Z'")):
        with pytest.raises(sv.ModelError, match=message):
            sv.forecast(fit, calendar=calendar)
    with pytest.raises(sv.DataError, match="XSHG are known here from"):
        sv.forecast(fit, 10_000, calendar="XSHG")
    monkeypatch.setitem(sys.modules, "exchange_calendars", None)
    with pytest.raises(sv.ModelError, match=r"stvol\[calendars\]"):
        sv.forecast(fit, calendar="XNYS")


def test_the_command_line_takes_a_calendar(tmp_path, capsys):
    sv.save(sv.evaluate(sv.GARCH(), noise(OPEN[OPEN < "2019"])), path := tmp_path / "fit.stvol")
    code, out, _ = run_cli(capsys, "forecast", path, "--horizon", 1, "--calendar", "XNYS")
    assert (code, "2019-01-02" in out) == (0, True)
    code, _, err = run_cli(capsys, "forecast", path, "--calendar", "Mars")
    assert (code, "no calendar 'Mars'" in err) == (2, True)
