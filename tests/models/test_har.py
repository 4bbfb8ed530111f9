"""HAR and HARQ: the published figures, and that a realised variance is treated as one."""

import json

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from tests.support import run_cli

HAR = sv.Model(sv.ConstantVariance(), sv.HAR())
HARQ = sv.Model(sv.ConstantVariance(), sv.HAR(quarticity="rq"))


@pytest.fixture(scope="module")
def days():
    rng, logs = np.random.default_rng(0), [0.0]
    for shock in rng.standard_normal(599):
        logs.append(0.95 * logs[-1] + 0.15 * shock)
    rv = np.exp(logs + 0.2 * rng.standard_normal(600))
    index = pd.bdate_range("2020-01-01", periods=600, name="date")
    return pd.DataFrame({"rv": rv, "rq": rv**2 * rng.uniform(1, 2, 600)}, index)


def averages(y):
    return [1.0, y[-1], np.mean(y[-5:]), np.mean(y[-22:])]


def test_the_figures_of_bollerslev_patton_and_quaedvlieg(data_dir):
    table = pd.read_csv(data_dir / "sp500_rv_1997_2013.csv")
    fit = sv.fit(HAR, table["rv"])
    assert fit.nobs == 4074
    np.testing.assert_allclose(
        fit.params[:4], [0.1123142, 0.2273436, 0.4903494, 0.1863766], atol=6e-8
    )
    values = sv.fit(HARQ, table["rv"], x=table).params
    values["ar[1]"] += values["ar_shift[1]"] * np.sqrt(table["rq"]).mean()
    expected = [-0.009806, 0.592877, 0.358626, 0.097615, -0.360197, 2.3569625]
    np.testing.assert_allclose(values, expected, atol=6e-7)


def test_harq_forecasts_from_the_last_quarticity_and_then_as_har(days, tmp_path):
    fit, y = sv.fit(HARQ, days["rv"], x=days), days["rv"].tolist()
    sv.save(fit, tmp_path / "fit.stvol")
    found = sv.forecast(sv.load(tmp_path / "fit.stvol"), 3)
    first = fit.params[:5] @ [*averages(y), days["rq"].iloc[-1] ** 0.5 * y[-1]]
    y.append(first)
    plain = sv.fit(HAR, days["rv"]).params[:4]
    for _ in range(2):
        y.append(plain @ averages(y))
    assert found.method == "exact"
    np.testing.assert_allclose(found.mean, y[-3:], rtol=1e-7)
    path = sv.simulate(
        fit, 1, seed=0, start="last", x={"rq": [9.0]}, innovations=lambda _, n: np.zeros(n)
    )
    assert path.data.item() == pytest.approx(first)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_reads_no_later_quarticity(days, horizon):
    options = {"window": 560, "refit_every": 100, "horizon": horizon, "x_known_ahead": True}
    found = sv.backtest(HARQ, days["rv"], x=days, **options)
    fit = sv.update(sv.fit(HARQ, days["rv"][:560], x=days), days["rv"][:570], x=days)
    assert found.mean.iloc[10] == pytest.approx(sv.forecast(fit, horizon).mean[horizon])


def test_a_backtest_judges_the_mean(days):
    rv = days["rv"]
    found = sv.backtest(HAR, rv, window=400, refit_every=100)
    summary = found.summary()
    for name, mean in ((HAR.name, found.mean), ("EWMA", rv.ewm(alpha=0.06).mean().shift()[400:])):
        assert summary.loc[name, "squared_error"] == pytest.approx(((rv - mean) ** 2).mean())
        assert summary.loc[name, "qlike"] == pytest.approx((np.log(mean) + rv / mean).mean())
    assert "breach_rate" not in summary
    with pytest.raises(sv.ModelError, match="no loss"):
        found.value_at_risk()
    of_logs = sv.backtest(HAR, np.log(rv), window=400, refit_every=100).summary()
    assert of_logs["qlike"].isna().all()
    assert of_logs.loc[HAR.name, "dm_statistic"] < 0


@pytest.mark.parametrize("shift", [-9.0, 0.0, 9.0])
def test_a_logarithm_in_any_units_is_taken_as_it_is(days, shift):
    fit = sv.fit(HAR, np.log(days["rv"]) + shift)
    assert not fit.notes
    with pytest.raises(sv.ModelError, match="no loss"):
        sv.forecast(fit).value_at_risk()


def test_the_command_line_forecasts_the_variance_itself(days, tmp_path, capsys):
    days.to_csv(path := tmp_path / "rv.csv")
    command = ["forecast", str(path), "-c", "rv", "--x", str(path), "-m", "ConstantVariance"]
    command += ["--mean", "HAR(quarticity='rq')", "--horizon", "1", "--level", "0.05", "--json"]
    (row,) = json.loads(run_cli(capsys, *command)[1])["forecasts"]
    expected = sv.forecast(sv.fit(HARQ, days["rv"], x=days))
    assert row["mean"] == pytest.approx(expected.mean[1])
    assert row["quantile_0.95"] == pytest.approx(expected.quantile(0.95)[1])


def test_bad_input(days):
    with pytest.raises(sv.DataError, match="negative for 2020-01-0"):
        sv.fit(HARQ, days["rv"], x=np.log(days / 10))
    with pytest.warns(sv.DataWarning, match="as smooth as prices"):
        sv.fit(HAR, days["rv"].cumsum())
    with pytest.raises(sv.ModelError, match="known only after its row"):
        sv.Model(sv.GARCH(), HARQ.mean, variance_regressors="rq")
    for lags in ((), (5, 1), (1, 0), (1, 300)):
        with pytest.raises(sv.ModelError, match="lags must"):
            sv.HAR(lags)
