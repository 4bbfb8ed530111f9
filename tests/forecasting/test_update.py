import pickle

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.estimation.result import row_of
from tests.support import garch_series


@pytest.fixture
def fit(y):
    return sv.fit(sv.GARCH(), y[:800])


def test_the_filter_goes_on_from_the_last_state(y, fit):
    later = sv.update(fit, y[800:])
    mu, omega, alpha, beta = fit.params
    h = list(fit.variance)
    for value in y[799:]:
        h.append(omega + alpha * (value - mu) ** 2 + beta * h[-1])
    assert later.params.equals(fit.params)
    assert later.nobs == 1000
    assert later.variance[:800].equals(fit.variance)
    assert later.variance.index.equals(y.index)
    np.testing.assert_allclose(later.variance, h[:-1], rtol=1e-12)
    terms = -0.5 * (np.log(2 * np.pi * later.variance) + later.std_resid**2)
    assert later.loglik == pytest.approx(terms.sum())
    found = sv.forecast(pickle.loads(pickle.dumps(later)), 2)
    assert found.origin == y.index[-1]
    assert found.variance[1] == pytest.approx(h[-1], rel=1e-12)
    assert "1,000" in later.summary()
    assert later.status == "evaluated"


def test_neither_time_nor_the_presample_value_moves(y):
    model = sv.Model(sv.TVGARCH()).with_params({"omega_shift[1]": 0.08})
    fit = sv.evaluate(model, y[:100])
    later = sv.update(sv.update(fit, 3 * y[100:101]), 3 * y[101:])
    assert later.variance[:100].equals(fit.variance)
    assert later.variance.iloc[100] == pytest.approx(sv.forecast(fit, 2).variance[1], rel=1e-12)


def test_new_data_in_any_form(y, fit):
    expected = sv.update(fit, y[800:]).variance
    for given in (y, y[790:], y[800:][::-1], y[800:].to_frame(), list(y[800:]), y.to_numpy()):
        pd.testing.assert_series_equal(sv.update(fit, given).variance, expected, check_freq=False)
    assert sv.update(fit, y.iloc[800]).variance.iloc[-1] == expected.iloc[800]
    for nothing in (y[:800], y[:0], y[800:803] * np.nan):
        assert sv.update(fit, nothing) is fit


def test_rows_without_dates(y):
    values = y.to_numpy()
    fit = sv.evaluate(sv.GARCH(), values[:800])
    expected = sv.update(fit, values[800:]).variance
    assert list(expected.index) == list(range(1000))
    for given in (
        values,
        pd.Series(values)[800:],
        pd.Series(values)[700:],
        pd.Series(values[800:]),
    ):
        assert sv.update(fit, given).variance.equals(expected)


def test_plain_values_may_overlap_the_fit_anywhere(y):
    values = y.to_numpy()
    fit = sv.evaluate(sv.GARCH(), values[100:800])
    expected = sv.update(fit, values[800:805]).variance
    for first in (0, 100, 500, 797):
        assert sv.update(fit, values[first:805]).variance.equals(expected)
    with pytest.raises(sv.DataError, match="differs"):
        sv.update(fit, values.round(4))


def test_coarse_new_values_are_not_taken_for_old_ones(y):
    values = y.round(1).to_numpy()
    fit = sv.evaluate(sv.GARCH(), values[:100])
    for end in range(110, 1001, 10):
        fit = sv.update(fit, values[end - 10 : end])
    assert fit.nobs == 1000
    assert sv.update(sv.update(fit, [0.1] * 3), [0.1] * 3).nobs == 1006


def test_labels_of_every_kind_are_continued(y):
    text, zoned = y.set_axis(y.index.strftime("%m/%d/%Y")), y.tz_localize("Europe/Oslo")
    levels = pd.concat({"k": y}, names=["ticker", "day"])
    for data, given in ((text, text), (zoned, zoned.tz_convert("UTC")), (levels, levels)):
        later = sv.update(sv.evaluate(sv.GARCH(), data.iloc[100:800]), given)
        rows = later.variance.index
        assert rows.equals(data.index[100:])
        assert (rows.dtype, rows.names) == (data.index.dtype, data.index.names)


def test_labels_that_do_not_follow_the_fits_are_refused(y):
    iso, text = (y.set_axis(y.index.strftime(f)) for f in ("%Y-%m-%d", "%x"))
    numbers = y.set_axis(np.arange(5000, 6000))
    for data, given, message in (
        (iso, text, "cannot be compared"),
        (iso, y, "cannot be compared"),
        (text, y, "cannot be compared"),
        (numbers, numbers.iloc[:799:-1], "5998 comes after row 5999"),
        (numbers, numbers.iloc[[800, 800]], "one row for each label"),
        (y, [[1.0, 2.0], [3.0]], "not a number"),
    ):
        with pytest.raises(sv.DataError, match=message):
            sv.update(sv.evaluate(sv.GARCH(), data.iloc[:800]), given)


def test_data_that_do_not_continue_the_fit_are_noticed(y):
    fit = sv.evaluate(sv.GARCH(), y[100:800].rename("A"))
    with pytest.warns(sv.DataWarning, match="of A, and the data of B"):
        sv.update(fit, y[800:].rename("B"))
    with pytest.warns(sv.DataWarning, match="16:00:00: that day now counts twice"):
        sv.update(fit, y[799:].shift(16, freq="h").rename("A"))
    with pytest.raises(sv.DataError, match="before the fit begins"):
        sv.update(fit, y[:100])


def test_missing_days_are_skipped(y, fit):
    holed = y[800:].mask(y.index[800:] == y.index[850])
    later = sv.update(fit, holed)
    assert later.variance.equals(sv.update(fit, holed.dropna()).variance)
    assert any("1 missing" in note for note in later.notes)


def test_bad_new_data_name_the_row(y, fit):
    revised, infinite = y.copy(), y.copy()
    revised.iloc[799] += 1
    infinite.iloc[801] = np.inf
    for given, message in (
        (revised, "2018-01-24 is not after.*differs"),
        (revised.to_numpy(), "row 799.*differs"),
        (infinite, "2018-01-26.*infinite"),
        (y[800:].tz_localize("UTC"), "cannot be compared"),
    ):
        with pytest.raises(sv.DataError, match=message):
            sv.update(fit, given)
    for factor in (100, 0.01):
        with pytest.warns(sv.DataWarning, match="units"):
            sv.update(fit, factor * y[800:])
    with pytest.warns(sv.DataWarning, match="has not seen the days between"):
        sv.update(fit, y[900:])
    with pytest.raises(sv.ModelError, match="needs refit"):
        sv.update(fit, y, window=500)


def test_columns_arrive_with_the_data(y):
    x = pd.DataFrame(np.random.default_rng(0).random((1000, 2)), y.index, ["m", "v"])
    model = sv.Model(sv.GARCH(), mean_regressors="m", variance_regressors="v")
    model = model.with_params({"mean[m]": 0.5, "variance[v]": 0.2})
    fit, whole = (sv.evaluate(model, data, x=x, presample=1.0) for data in (y[:800], y))
    for data, given in (
        (y[800:], x),
        (y, x.to_numpy()),
        (y[800:], x[800:].to_numpy()),
        (list(y[800:]), x),
    ):
        np.testing.assert_array_equal(sv.update(fit, data, x=given).variance, whole.variance)
    with pytest.raises(sv.DataError, match="pass them as x="):
        sv.update(fit, y)
    with pytest.raises(sv.DataError, match="2018-10-31"):
        sv.update(fit, y, x=x[:-1])


def test_a_refit_finds_the_maximum_and_keeps_the_options(y, fit):
    assert sv.update(fit, y, refit=True).loglik == pytest.approx(sv.fit(sv.GARCH(), y).loglik)
    options = {"fixed": {"mu": 0.0}, "starts": 1}
    rolled = sv.update(sv.fit(sv.GARCH(), y[:800], **options), y[800:805], refit=True, window=800)
    fresh = sv.fit(sv.GARCH(), y[5:805], **options)
    np.testing.assert_allclose(rolled.params, fresh.params, rtol=1e-4)
    assert rolled.converged
    assert row_of(rolled).passes < row_of(fresh).passes


def test_a_panel():
    frame = pd.DataFrame({name: garch_series(seed) for seed, name in enumerate("abc")})
    frame.iloc[795:800, 1] = np.nan
    fits = sv.fit_many(sv.GARCH(), frame[:800])
    later = sv.update(fits, frame[800:])
    for name in frame:
        assert later[name].variance.equals(sv.update(fits[name], frame[name]).variance)
    assert list(sv.update(fits, frame.iloc[800]).nobs) == [801, 796, 801]
    assert sv.update(fits, frame, refit=True).converged.all()
    frame.iloc[900, 2] = np.inf
    with pytest.warns(sv.DataWarning, match="could not be updated.*'c'.*infinite"):
        assert list(sv.update(fits, frame)) == ["a", "b"]
    with pytest.warns(sv.DataWarning, match="left as they were"):
        assert sv.update(fits, frame[["a"]])["b"] is fits["b"]
    with pytest.raises(sv.DataError, match="never fitted"):
        sv.update(fits, frame.assign(d=1.0))


@pytest.mark.parametrize("dtype", ["timestamp[us][pyarrow]", "date32[pyarrow]", object])
def test_dates_of_any_dtype_have_a_calendar(y, dtype):
    days = y.index
    y = y.set_axis(pd.Index(days.date if dtype == "date32[pyarrow]" else days, dtype=dtype))
    fit = sv.fit(sv.GARCH(), y.iloc[:900])
    longer = sv.update(sv.update(fit, y.to_numpy()[900:903]), y.iloc[901:])
    assert [pd.Timestamp(day) for day in longer.variance.index] == list(days)


def test_a_gap_is_seen_among_dates_as_text(y):
    y = y.set_axis(y.index.strftime("%Y-%m-%d"))
    with pytest.warns(sv.DataWarning, match="days between"):
        sv.update(sv.fit(sv.GARCH(), y.iloc[:900]), y.iloc[950:])


@pytest.mark.parametrize(
    ("zone", "end", "step", "following"),
    [
        ("Africa/Cairo", "2023-04-27", "D", "2023-04-28 01:00+03:00"),  # It had no midnight.
        ("America/New_York", "2021-11-07 05:00", "h", "2021-11-07 06:00-05:00"),
        ("America/New_York", "2021-11-06", "D", "2021-11-07 00:00-04:00"),
    ],
)
def test_the_next_row_across_a_change_of_clocks(y, zone, end, step, following):
    times = pd.DatetimeIndex(pd.date_range(end=end, periods=len(y), freq=step, tz=zone), freq=None)
    fit = sv.update(sv.fit(sv.GARCH(), y.set_axis(times)), 0.5)
    assert fit.variance.index[-1] == pd.Timestamp(following)


@pytest.mark.parametrize("wrapped", [True, False])
def test_a_multiindex_of_one_level_takes_plain_values_and_then_labelled_rows(y, wrapped):
    levelled = y.set_axis(pd.MultiIndex.from_arrays([y.index], names=["day"]))
    fit = sv.evaluate(sv.GARCH(), levelled[:800])
    later = sv.update(sv.update(fit, y.to_numpy()[800:805]), (levelled if wrapped else y)[803:])
    pd.testing.assert_series_equal(later.variance, sv.update(fit, levelled).variance)
    assert later.variance.index.equals(levelled.index)
    assert sv.forecast(later).target[1] == pd.Timestamp("2018-11-01")


@pytest.mark.parametrize("kind", ["timestamp[ns]", "timestamp[s, tz=Europe/Oslo]", "date32"])
def test_a_loaded_fit_with_arrow_labels_takes_overlapping_rows(y, kind, tmp_path):
    dates = y.index.tz_localize("Europe/Oslo") if "tz" in kind else y.index
    arrow = y.set_axis(dates.astype(f"{kind}[pyarrow]"))
    fit = sv.evaluate(sv.GARCH(), arrow[:800])
    sv.save(fit, tmp_path / "fit.stvol")
    expected = sv.update(sv.evaluate(sv.GARCH(), y[:800]), y).variance.to_numpy()
    for start in (fit, sv.load(tmp_path / "fit.stvol")):
        later = sv.update(start, arrow.iloc[790:])
        np.testing.assert_array_equal(later.variance, expected)
        assert pd.Timestamp(sv.forecast(later).target[1]).day == 1
