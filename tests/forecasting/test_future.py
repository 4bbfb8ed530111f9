import numpy as np
import pandas as pd
import pytest

import stvol as sv

MODEL = sv.Model(sv.GARCH(), mean_regressors="m", variance_regressors="v").with_params(
    {"mean[m]": 0.5, "variance[v]": 0.2}
)


@pytest.fixture
def x(y):
    days = pd.bdate_range(y.index[0], periods=len(y) + 5)
    return pd.DataFrame(np.random.default_rng(0).random((len(days), 2)), days, ["m", "v"])


def test_future_columns_enter_on_their_own_day(y, x):
    fit, ahead = sv.evaluate(MODEL, y, x=x), x.iloc[-5:-2]
    h = [
        0.05 + 0.08 * fit.resid.iloc[-1] ** 2 + 0.87 * fit.variance.iloc[-1] + 0.2 * ahead.v.iloc[0]
    ]
    for v in ahead.v[1:]:
        h.append(0.05 + 0.95 * h[-1] + 0.2 * v)
    plain = (ahead.to_numpy(), ahead.reset_index(drop=True), ahead.to_dict("list"))
    for given in (x, x[::-1], ahead, dict(x), *plain):
        found = sv.forecast(fit, 3, x=given)
        np.testing.assert_allclose(found.variance, h)
        np.testing.assert_allclose(found.mean, 0.5 * ahead.m)
    assert sv.forecast(fit, 1, x=x).variance[1] == pytest.approx(h[0])
    drawn = sv.forecast(fit, 3, x=x, method="simulation")
    assert abs(drawn.variance[3] - h[2]) < 4 * drawn.simulation_error[3]


def test_the_rows_of_x_name_the_targets(y, x):
    without_holiday = x.drop(x.index[-4])
    fit = sv.evaluate(MODEL, y, x=x)
    with pytest.warns(sv.StvolWarning, match="no row for 2018-11-02"):
        found = sv.forecast(fit, 3, x=without_holiday)
    assert list(found.target) == list(without_holiday.index[-4:-1])
    with_weekends = x.resample("D").ffill()
    assert sv.forecast(fit, 5, x=with_weekends).table().equals(sv.forecast(fit, 5, x=x).table())


def test_numbered_rows_are_aligned_by_number(y, x):
    numbered = x.reset_index(drop=True)
    fit = sv.evaluate(MODEL, y.to_numpy(), x=numbered[:1000])
    for given in (numbered, numbered[1000:], numbered[1000:1003].reset_index(drop=True)):
        np.testing.assert_allclose(sv.forecast(fit, 3, x=given).mean, 0.5 * x.m[1000:1003])
    with pytest.raises(sv.DataError, match="row 1001"):
        sv.forecast(fit, 3, x=numbered.drop(1001))


def test_missing_future_values_are_an_error_that_names_the_row(y, x):
    fit, holed = sv.evaluate(MODEL, y, x=x), x.copy()
    holed.iloc[-4, 1] = np.nan
    for given, message in (
        (None, "3 row.* after 2018-10-31"),
        (x[:-4], "1 row.* after 2018-10-31"),
        (holed, "'v'.*2018-11-02"),
        (x[["m"]], "no column 'v'"),
        (x.to_numpy(), "1005 row.* horizon is 3"),
        (x.tz_localize("UTC"), "cannot be compared"),
    ):
        with pytest.raises(sv.DataError, match=message):
            sv.forecast(fit, 3, x=given)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(102),
        pd.bdate_range("2020-01-06", periods=103).delete(80),
        pd.DatetimeIndex(pd.date_range("2020-01-01", periods=102, tz="Europe/Oslo"), freq=None),
        pd.DatetimeIndex(pd.date_range("2020-01-03", periods=102, freq="W-FRI"), freq=None),
        pd.bdate_range("2020-01-05", periods=103, freq="C", weekmask="1111001").delete(80),
        pd.DatetimeIndex(pd.date_range("2000-01-31", periods=102, freq="ME"), freq=None),
        pd.DatetimeIndex(pd.date_range("2000-01-31", periods=102, freq="5min"), freq=None),
        pd.bdate_range("2020-01-06", periods=102).strftime("%Y-%m-%d"),
        pd.Index(pd.bdate_range("2020-01-06", periods=102).date),
        pd.period_range("2000-01", periods=102, freq="M"),
        pd.bdate_range("2020-01-06", periods=102).to_period("D"),
    ],
)
def test_targets_continue_the_calendar(y, index):
    found = sv.forecast(sv.evaluate(sv.GARCH(), pd.Series(y.to_numpy()[:96], index[:96])), 6)
    assert found.origin == index[95]
    assert list(found.target) == list(index[96:])


def test_other_labels_are_counted_from_the_origin(y):
    named = pd.Series(y.to_numpy()[:3], ["a", "b", "c"])
    fit = sv.evaluate(sv.GARCH(), named)
    assert list(sv.forecast(fit, 2).target) == ["c + 1", "c + 2"]
    assert list(sv.forecast(sv.update(fit, 0.5)).target) == ["c + 2"]


@pytest.mark.parametrize("style", ["%m/%d/%Y", "%d.%m.%Y", "%Y%m%d"])
def test_labels_that_are_no_timestamps_find_their_own_rows(y, x, style):
    labels = x.index.strftime(style)
    x = x.set_axis(labels.astype(int) if style == "%Y%m%d" else labels)
    fit = sv.evaluate(MODEL, y.set_axis(x.index[:1000]), x=x)
    for given in (x, x[1000:], *[x[::-1]] * (style == "%Y%m%d")):
        np.testing.assert_allclose(sv.forecast(fit, 3, x=given).mean, 0.5 * x.m[1000:1003])
    with pytest.raises(sv.DataError, match="x has 0 row"):
        sv.forecast(fit, 3, x=x[:900])


def test_a_gap_in_x_is_warned_of_under_any_calendar(y, x):
    for labels in (x.index.to_period("D"), x.index.strftime("%Y-%m-%d"), pd.Index(x.index.date)):
        own = x.set_axis(labels)
        fit = sv.evaluate(MODEL, y.set_axis(labels[:1000]), x=own)
        with pytest.warns(sv.StvolWarning, match="no row for .*2018-11-02"):
            sv.forecast(fit, 3, x=own.drop(labels[-4]))


def test_wrapped_labels_find_their_rows_in_x(y, x):
    wrappings = (
        lambda index: pd.MultiIndex.from_arrays([index]),
        lambda index: index.astype("timestamp[us][pyarrow]"),
        pd.CategoricalIndex,
    )
    for wrap in wrappings:
        own = x.set_axis(wrap(x.index))
        fit = sv.evaluate(MODEL, y.set_axis(wrap(y.index)).iloc[:990], x=own.iloc[:990])
        for given in (own, x):
            later = sv.update(fit, y.iloc[985:], x=given)
            np.testing.assert_allclose(sv.forecast(later, 3, x=given).mean, 0.5 * x.m[1000:1003])
