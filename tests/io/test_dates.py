"""Dates in digits, times beside them, and dates that repeat."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.cli.inputs import Source


def written(times, form, header="Date,X\n"):
    return header + "".join(f"{time:{form}},{k}.5\n" for k, time in enumerate(times, start=1))


@pytest.mark.parametrize("header", ["Date,X\n", ""])
@pytest.mark.parametrize(
    ("form", "first", "count", "step"),
    [
        ("%y%m%d", "2022-04-04", 5, "B"),  # no day beyond 12
        ("%y%m%d", "2020-03-04", 7, "B"),  # 200304 is a month that has passed, too
        ("%y%m%d", "1999-12-01", 60, "B"),
        ("%y%m%d", "2005-01-03", 30, "B"),
        ("%y%m%d", "2015-01-31", 30, "ME"),
        ("%d%m%y", "2021-12-01", 40, "B"),
        ("%m%d%Y", "2021-12-01", 40, "B"),
        ("%Y%m", "2003-01-01", 30, "MS"),  # 200301 is a day, too
        ("%Y%m", "2010-01-01", 12, "MS"),
        ("%Y%m", "1999-03-01", 12, "QS-MAR"),
        ("%Y%m%d%H", "2024-01-12", 30, "h"),
        ("%Y%m%d %H%M%S", "2024-01-12 09:58", 5, "min"),
        ("%Y%m%dT%H%M%S", "2024-01-12 09:58", 5, "min"),
    ],
)
def test_dates_in_digits(file, header, form, first, count, step):
    times = pd.date_range(first, periods=count, freq=step)
    for order in (times, times[::-1]):
        assert sv.read_prices(file(written(order, form, header))).index.tolist() == times.tolist()


def test_digits_are_dates_in_a_later_column_too(file):
    times = pd.date_range("2024-01-12 10:00", periods=60, freq="h")
    path = file(written(times[::-1], "ZZ,D,%Y%m%d,%H%M%S", header=""))
    assert sv.read_prices(path).index.tolist() == times.tolist()


def test_digits_that_a_spreadsheet_grouped_with_points_are_dates(file):
    rows = "".join(f"A;20.240.1{day};{day},5\n" for day in (29, 30, 31))
    table = sv.read_prices(file("Ticker;Date;Close\n" + rows))
    assert table.index.equals(pd.date_range("2024-01-29", "2024-01-31"))
    assert table["A"].tolist() == [29.5, 30.5, 31.5]


def test_digits_that_read_two_ways_are_refused(file):
    months = pd.date_range("2021-01-01", periods=6, freq="MS")
    path = file(written(months, "%y%m%d"))
    with pytest.raises(sv.DataError, match=r"line 2 .* 2021-01-01 or 2001-01-21.* date_format="):
        sv.read_prices(path)
    assert sv.read_prices(path, date_format="%y%m%d").index.tolist() == months.tolist()


def test_a_slip_among_six_digits_is_named(file):
    text = written(pd.bdate_range("2022-04-04", periods=30), "%y%m%d").replace("220406", "220436")
    with pytest.raises(sv.DataError, match="line 4 has '220436'"):
        sv.read_prices(file(text))


@pytest.mark.parametrize("clock", ["%H%M%S", "%H%M", "%H:%M"])
@pytest.mark.parametrize("options", [{}, {"date_format": "%y%m%d"}])
def test_times_beside_the_dates(file, clock, options):
    times = pd.DatetimeIndex([f"2022-04-0{d} {h}:30" for d in (4, 5, 6) for h in (9, 10, 11)])
    path = file(written(times, f"%y%m%d,{clock}", "Date,Time,X\n"))
    for source in (path, pd.read_csv(path)):
        assert sv.read_prices(source, **options).index.tolist() == times.tolist()


@pytest.mark.parametrize("first", ["2023-03-20", "2023-10-23"])
def test_daily_bars_keep_their_days_when_the_clocks_change(file, first):
    days = pd.date_range(first, periods=14)
    stamps = (days - pd.Timedelta(hours=2)).tz_localize("UTC").tz_convert("Europe/Paris")
    found = sv.read_prices(file(written(stamps, "%Y-%m-%d %H:%M%z")))
    assert found.index.tolist() == days.tolist()


def test_repeated_dates_are_counted_and_one_row_can_be_kept(file):
    days = pd.to_datetime(["2024-01-16", "2024-01-16", "2024-01-15", "2024-01-12", "2024-01-12"])
    path = file(written(days, "%F"))
    with pytest.raises(sv.DataError, match=r"2 dates in all: 2024-01-12, 2024-01-16.*repeated="):
        sv.read_prices(path)
    assert sv.read_prices(path, repeated="first")["X"].tolist() == [4.5, 3.5, 1.5]
    last = Source([path], repeated="last").load().table["X"]
    np.testing.assert_allclose(last, 100 * np.diff(np.log([5.5, 3.5, 2.5])))


@pytest.mark.parametrize("glue", [",", " ", ""])
@pytest.mark.parametrize("form", ["%F", "%d.%m.%Y", "%Y%m%d"])
def test_a_file_that_lost_its_line_breaks_says_so(file, glue, form):
    text = written(pd.bdate_range("2024-01-12", periods=9), form)
    with pytest.raises(sv.DataError, match="line breaks are missing"):
        sv.read_prices(file(text.replace("\n", glue)))
