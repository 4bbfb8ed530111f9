"""Tables of Arrow, Polars and xarray give what those of pandas do."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import stvol as sv
from tests.support import garch_series


def as_xarray(frame, array=False):
    dataset = pytest.importorskip("xarray").Dataset.from_dataframe(frame.rename_axis("time"))
    return dataset.to_dataarray("asset") if array else dataset


def as_arrow(frame, dates=lambda index: index.date):
    return pa.table({"day": dates(frame.index), **{n: c.to_numpy() for n, c in frame.items()}})


TABLES = {
    "Arrow": as_arrow,
    "Arrow, from pandas": pa.Table.from_pandas,
    "Arrow batch": lambda frame: as_arrow(frame).to_batches()[0],
    "Polars": lambda frame: pl.from_arrow(as_arrow(frame)),
    "lazy Polars": lambda frame: pl.from_arrow(as_arrow(frame)).lazy(),
    "Polars with text": lambda frame: pl.from_arrow(as_arrow(frame, lambda i: list(i.astype(str)))),
    "Dataset": as_xarray,
    "DataArray, time last": lambda frame: as_xarray(frame, array=True),
}
MODEL = sv.Model(sv.GARCH(), mean_regressors="z").with_params({"mean[z]": 0.5, "mu": 0.0})


@pytest.fixture(params=TABLES)
def backwards(request):
    return lambda frame: TABLES[request.param](frame.iloc[::-1])


@pytest.fixture
def x(y):
    days = pd.bdate_range(y.index[0], periods=len(y) + 3)
    return pd.DataFrame({"z": np.sin(np.arange(len(days))), "unused": 1.0}, days)


def test_as_data(y, backwards):
    frame = pd.DataFrame({"a": y, "b": garch_series(1)})
    right = sv.fit_many(sv.GARCH(), frame)
    assert sv.fit_many(sv.GARCH(), backwards(frame)).params.equals(right.params)
    fit = sv.evaluate(right["a"].model, backwards(frame[["a"]][:900]))
    later = sv.update(fit, backwards(frame[["a"]][900:]))
    np.testing.assert_allclose(later.variance.iloc[-100:], right["a"].variance[-100:])
    prices = np.exp(frame.cumsum() / 100)
    np.testing.assert_allclose(sv.log_returns(backwards(prices)), frame[1:], atol=1e-10)
    np.testing.assert_allclose(sv.read_prices(backwards(prices)), prices)
    np.testing.assert_allclose(sv.forecasting.ewma(backwards(frame)), sv.forecasting.ewma(frame))


def test_as_regressors(y, x, backwards):
    fit = sv.evaluate(MODEL, y, x=backwards(x))
    np.testing.assert_allclose(fit.resid, y - 0.5 * x["z"][:-3])
    for future in (x, x[-3:]):
        np.testing.assert_allclose(sv.forecast(fit, 3, x=backwards(future)).mean, 0.5 * x["z"][-3:])


def test_a_simulation_reads_its_regressors_forwards(x, backwards):
    right = sv.simulate(MODEL, len(x), seed=0, x={"z": x["z"].to_numpy()}).data
    for given in (backwards(x), x[::-1], x[::-1].reset_index(), x.reset_index()):
        np.testing.assert_array_equal(sv.simulate(MODEL, len(x), seed=0, x=given).data, right)


def test_dates_in_x_only_order_the_steps_of_an_undated_fit(y, x):
    fit = sv.evaluate(MODEL, y.to_numpy(), x=x["z"][:-3].to_numpy())
    for future in (x[-3:], x[:-4:-1]):
        ahead = sv.forecast(fit, 3, x=future.reset_index())
        np.testing.assert_allclose(ahead.mean, 0.5 * x["z"][-3:])


def test_a_labelled_array_meets_a_series_by_date(y):
    proxy = as_xarray((y**2).to_frame()[::-1])["Y"]
    np.testing.assert_allclose(sv.forecasting.squared_error(proxy, y**2 + 2), 4)


def test_columns_without_dates_meet_by_position(y, x):
    z = x[:-3]
    for given in (pa.table({"z": z["z"].to_numpy()}), pl.Series("z", z["z"]), pa.array(z["z"])):
        np.testing.assert_allclose(sv.evaluate(MODEL, y, x=given).resid, y - 0.5 * z["z"])
    found = sv.evaluate(MODEL, pa.chunked_array([y[:5], y[5:]]), x=as_arrow(z))
    np.testing.assert_allclose(found.resid, y - 0.5 * z["z"])
    with pytest.raises(sv.DataError, match="1003 rows and the data 1000"):
        sv.evaluate(MODEL, y, x=pl.DataFrame({"z": x["z"].to_numpy()}))


def test_the_rows_of_one_polars_frame_stay_together(y, x):
    z = x["z"][:-3]
    frame = pl.DataFrame({"day": y.index.to_numpy(), "y": y.to_numpy(), "z": z.to_numpy()})
    turned = frame.reverse()
    found = sv.evaluate(MODEL, turned.select("day", "y"), x=turned.select("z"))
    np.testing.assert_allclose(found.resid, y - 0.5 * z)
    returns = sv.log_returns((frame["y"].cum_sum() / 100).exp())
    found = sv.evaluate(MODEL, returns, x=frame.select("z"))
    np.testing.assert_allclose(found.resid, (y - 0.5 * z)[1:], atol=1e-9)


def test_a_labelled_array_in_a_mapping_meets_by_date(y, x):
    found = sv.evaluate(MODEL, y, x={"z": as_xarray(x[:-3].iloc[::-1])["z"]})
    np.testing.assert_allclose(found.resid, y - 0.5 * x["z"][:-3])


def test_what_is_no_table_of_numbers_is_refused(y):
    with pytest.raises(sv.DataError, match="holds text"):
        sv.fit(sv.GARCH(), pa.table({"day": y.index, "y": ["a"] * len(y)}))
    cube = as_xarray(y.to_frame(), array=True).expand_dims(field=2)
    with pytest.raises(sv.DataError, match="only time and the series"):
        sv.fit_many(sv.GARCH(), cube)


@pytest.mark.parametrize("names", [[0, 4], ["0", "4"], np.array([0, 4]), pd.Index([0, 4])])
def test_numbered_regressors(y, names):
    dummies = pd.get_dummies(pd.Series(y.index.day_of_week, y.index))
    values = {"mu": 0.0, "mean[0]": 1.0, "mean[4]": -2.0}
    model = sv.Model(sv.GARCH(), mean_regressors=names).with_params(values)
    for x in (dummies, dict(dummies)):
        found = sv.evaluate(model, y, x=x)
        np.testing.assert_allclose(found.resid, y - 1.0 * dummies[0] + 2.0 * dummies[4])


def test_a_regressor_in_place_of_its_name_is_refused(y):
    for values in (y, pd.Series(range(5)), [0.5], [1, "1"]):
        with pytest.raises(sv.ModelError, match="pass the columns to fit"):
            sv.Model(sv.GARCH(), variance_regressors=values)
