"""Rows are put in order of time, however their dates are written and wherever they stand."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import stvol as sv
from stvol.data.dates.recognise import dates_of
from stvol.data.series import one_series, with_columns
from tests.support import garch_series

DAYS = pd.bdate_range("1999-11-01", periods=120)
STEPS = np.random.default_rng(0).normal(size=len(DAYS))
PRICES = 50.5 * np.exp(STEPS.cumsum() / 100)

TEXTS = ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d", "%Y%m%d"]
TEXTS += ["%y%m%d", "%d%m%Y", "%Y年%m月%d日", "%m/%d/%Y 4:00 PM", "%Y%m%d 160000"]
LABELS = {form: DAYS.strftime(form) for form in TEXTS} | {
    **{f"number {f}": DAYS.strftime(f).astype(int) for f in ("%Y%m%d", "%y%m%d", "%m%d%Y")},
    "floats": DAYS.strftime("%Y%m%d").astype(float),
    "nullable": DAYS.strftime("%Y%m%d").astype(int).astype("Int64"),
    "categories": pd.CategoricalIndex(DAYS.strftime("%m/%d/%Y")),
    "Unix seconds": pd.Index(DAYS.as_unit("s").asi8),
    "Unix milliseconds": pd.Index(DAYS.as_unit("ms").asi8),
    "day numbers": (DAYS - pd.Timestamp("1899-12-30")).days,
}
MONTHS = pd.date_range("2001-01-01", periods=len(DAYS), freq="MS")
COARSE = {
    **{form: MONTHS.strftime(form) for form in ("%d/%m/%Y", "%m/%d/%Y", "%b %Y", "%m/%Y")},
    "months": MONTHS.strftime("%Y%m").astype(int),
    "quarters": pd.period_range("1990", periods=len(DAYS), freq="Q").strftime("Q%q %Y"),
    "weeks": pd.date_range("2019-01-07", periods=len(DAYS), freq="7D").strftime("%G-W%V"),
    "years": pd.Index(np.arange(1900, 2020), name="Year"),
}


@pytest.mark.parametrize("labels", [*LABELS.values(), *COARSE.values()], ids=[*LABELS, *COARSE])
def test_newest_first_is_turned_round(labels):
    prices = pd.Series(PRICES, labels)
    for given in (prices, prices.iloc[::-1]):
        returns = sv.log_returns(given)
        assert returns.index.tolist() == labels[1:].tolist()
        np.testing.assert_allclose(returns, STEPS[1:], atol=1e-10)
    ranges = sv.log_range((prices + 1).iloc[::-1], prices.iloc[::-1])
    np.testing.assert_allclose(ranges, 100 * np.log1p(1 / PRICES))


@pytest.mark.parametrize("form", LABELS)
def test_the_days_are_the_ones_written(form):
    assert dates_of(LABELS[form]).tz_localize(None).normalize().tolist() == DAYS.tolist()


@pytest.mark.parametrize("form", ["%m/%d/%Y", "%Y%m%d", "number %Y%m%d", "number %y%m%d"])
@pytest.mark.parametrize("library", [pd, pl])
def test_a_column_of_dates_orders_the_rows_and_is_no_series(form, library):
    table = library.DataFrame({"when": LABELS[form][::-1].tolist(), "a": PRICES[::-1].copy()})
    returns = sv.log_returns(table)
    assert list(returns) == ["a"]
    np.testing.assert_allclose(returns["a"], STEPS[1:], atol=1e-10)


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%Y%m%d"])
def test_the_verbs_run_forwards(y, form):
    labels = y.index.strftime(form)
    labels = labels.astype(int) if form == "%Y%m%d" else labels
    backwards, right = y.set_axis(labels).iloc[::-1], sv.fit(sv.GARCH(), y)
    fit = sv.fit(sv.GARCH(), backwards)
    assert (fit.loglik, sv.forecast(fit).origin) == (right.loglik, labels[-1])
    fits = sv.fit_many(sv.GARCH(), backwards.rename_axis("day").reset_index())
    assert fits.loglik.to_dict() == {"Y": pytest.approx(right.loglik)}
    later = sv.update(sv.evaluate(right.model, backwards.iloc[200:]), backwards.iloc[:200])
    np.testing.assert_allclose(later.variance.iloc[-100:], right.variance[-100:])


@pytest.mark.parametrize("form", ["%m/%d/%Y", "number %m%d%Y"])
def test_later_rows_are_told_by_their_dates_though_these_do_not_sort(form):
    labels = LABELS[form]
    y, x = pd.Series(STEPS, labels), pd.DataFrame({"z": PRICES}, labels).iloc[::-1]
    model = sv.Model(sv.GARCH(), mean_regressors="z").with_params({"mean[z]": 0.01, "mu": 0.0})
    fit = sv.evaluate(model, y.iloc[5:44], x=x)
    np.testing.assert_allclose(sv.forecast(fit, 3, x=x.iloc[:-44]).mean, 0.01 * PRICES[44:47])
    assert sv.update(fit, y.iloc[::-1], x=x).variance.index.equals(labels[5:])
    with pytest.raises(sv.DataError, match="before the fit begins"):
        sv.update(fit, y.iloc[:5], x=x)


def test_shuffled_dates_are_sorted_unless_they_read_two_ways():
    shuffled = pd.Series(PRICES, LABELS["%m/%d/%Y"]).sample(frac=1, random_state=0)
    np.testing.assert_allclose(sv.log_returns(shuffled), STEPS[1:], atol=1e-10)
    with pytest.raises(sv.DataError, match="none tells the day from the month"):
        sv.log_returns(
            pd.Series([1, 2, 3], ["01/02/2024", "02/01/2024", "03/01/2023"]).iloc[[0, 2, 1]]
        )


@pytest.mark.parametrize("form", ["%m/%d/%Y", "number %Y%m%d"])
def test_repeated_and_stacked_dates_are_refused(form):
    prices = pd.Series(PRICES, LABELS[form])
    with pytest.raises(sv.DataError, match="1999-11-01 appears more than once, as do 119 more"):
        sv.log_returns(pd.concat([prices, prices]))
    with pytest.raises(sv.DataError, match="several levels"):
        sv.log_returns(pd.concat({"a": prices, "b": prices}))


def test_one_bad_label_does_not_hide_that_the_rest_descend():
    prices = pd.Series(PRICES, ["Total", *LABELS["%m/%d/%Y"][1:]])
    assert len(sv.log_returns(prices)) == len(DAYS) - 1
    with pytest.raises(sv.DataError, match="'Total' is no date"):
        sv.log_returns(prices.iloc[::-1])


@pytest.mark.parametrize("first", [0, 150, 3000, 40_000, 200_001])
def test_row_numbers_that_descend_keep_their_order(first):
    numbered = pd.Series(PRICES, np.arange(first, first + len(DAYS))[::-1])
    for prices in (numbered, numbered.drop(numbered.index[5::9])):
        np.testing.assert_allclose(sv.log_returns(prices), 100 * np.diff(np.log(prices)))


def test_numbers_that_may_be_years_get_a_warning():
    with pytest.warns(sv.DataWarning, match="run down from 2019 to 1900"):
        sv.log_returns(pd.Series(PRICES, np.arange(2019, 1899, -1)))


def test_whole_prices_are_no_dates():
    rng = np.random.default_rng(1)
    for level in (120, 1010, 2000, 41_120, 201_005, 20_100_105):
        prices = pd.DataFrame(level + rng.integers(-3, 4, (60, 2)).cumsum(axis=0))
        assert sv.log_returns(prices).shape == (59, 2)


def test_regressors_meet_the_data_by_date_in_any_form():
    y = garch_series(n=len(DAYS)).set_axis(LABELS["number %Y%m%d"])
    model = sv.Model(sv.GARCH(), mean_regressors="z").with_params({"mean[z]": 1.0, "mu": 0.0})
    x = pd.DataFrame({"z": STEPS}, LABELS["%m/%d/%Y"]).iloc[::-1]
    for given in (x, x.reset_index()):
        np.testing.assert_allclose(sv.evaluate(model, y, x=given).resid, y - STEPS)
    table = pd.DataFrame({"date": DAYS, "y": y.to_numpy(), "z": STEPS}).iloc[::-1]
    found = sv.evaluate(model, table[["date", "y"]], x=table[["z"]])
    np.testing.assert_allclose(found.resid, y - STEPS)
    with pytest.raises(sv.DataError, match="dates in x do not ascend"):
        sv.evaluate(model, table["y"], x=table)


def test_rows_of_data_can_be_dropped_but_steps_of_a_forecast_cannot():
    series, x = one_series([1.0, 2.0]), {"z": [1.0, np.nan]}
    with pytest.raises(sv.DataError, match="fill them, or drop those rows"):
        with_columns(series, ["z"], x)
    with pytest.raises(sv.DataError, match=r"fill them$"):
        with_columns(series, ["z"], x, future=True)
