"""Components, long memory and unit roots, against published figures and other packages."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from arch import arch_model

import stvol as sv
from tests.support import garch_series, run_cli


@pytest.fixture(scope="module")
def sp500(data_dir):
    return pd.read_csv(data_dir / "sp500_1987_2009.csv")["ret"].to_numpy()


@pytest.fixture(scope="module")
def nasdaq(data_dir):
    return pd.read_csv(data_dir / "nasdaq100_2001_2013.csv")["ret"].to_numpy()


def no_mean(equation, dist=None):
    return sv.Model(equation, sv.ZeroMean(), dist)


@pytest.mark.parametrize(
    ("equation", "presample", "estimates", "loglik"),
    [
        (sv.FIGARCH(), "backcast", [0.03606, 0.2337, 0.4544, 0.5857], -7534.2466),
        (sv.HARCH(), "backcast", [0.17072, 0.02490, 0.25157, 0.62719], -7578.0674),
        (sv.EWMA(None), "backcast", [0.942798], -7607.6301),
        (sv.EWMA(0.94), "backcast", [0.94], -7607.8805),
        (sv.IGARCH(), "variance", [0.009852, 0.090274], -7553.3902),
        (sv.NGARCH(), "variance", [0.019686, 0.070094, 0.993332, 0.850985], -7445.5335),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_sp500_from_1987(sp500, equation, presample, estimates, loglik):
    """The figures under "backcast" are those of `arch`, and the others of a plain loop."""
    fit = sv.fit(no_mean(equation), sp500, presample=presample)
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    np.testing.assert_allclose(fit.params, estimates, rtol=2e-4)


TAUS = 4 * np.sqrt(2) ** np.arange(14)


class RiskMetrics2006(sv.Volatility):
    """A weighted mean of 14 moving averages (Zumbach 2007), which begin at `firsts`."""

    firsts: tuple = eqx.field(static=True)

    def initial_state(self, level):
        return jnp.array(self.firsts), 0.0

    def next_state(self, past, state):
        averages, begun = state
        averages += begun * (1 - np.exp(-1 / TAUS)) * (past.shock[0] ** 2 - averages)
        weights = 1 - np.log(TAUS) / np.log(1560)
        return (weights * averages).sum() / weights.sum(), (averages, 1.0)


def test_riskmetrics_2006_as_in_arch(sp500):
    def first(tau):
        days = int(tau * np.log(100))
        return float(np.average(sp500[:days] ** 2, weights=np.exp(-np.arange(days) / tau)))

    fit = sv.evaluate(sv.Model(RiskMetrics2006(tuple(map(first, TAUS)))), sp500)
    assert fit.loglik == pytest.approx(-7555.8626, abs=1e-4)


def skew_of(xi):
    return (xi**2 - 1) / (xi**2 + 1)


class FromTheFirstDay(sv.ComponentGARCH):
    """The pre-sample value is the variance and the trend of the first day itself."""

    def initial_state(self, level):
        return level, 0.0

    def first_day(self, v):
        return v, v

    def next_state(self, past, state):
        trend, begun = state
        pairs = zip(super().next_state(past, trend), self.first_day(trend), strict=True)
        variance, trend = (jnp.where(begun > 0, later, first) for later, first in pairs)
        return variance, (trend, 1.0)


class AsInRugarch(FromTheFirstDay):
    def first_day(self, v):
        trend = self.omega / (1 - self.rho)
        return v + trend, trend


def test_the_components_of_rugarch(nasdaq):
    """Its published likelihood is from 2013, when it took the first innovation for zero."""
    equation = AsInRugarch(
        omega=0.008419, alpha=0.021006, beta=0.931799, rho=0.995956, phi=0.044147
    )
    dist = sv.SkewT(nu=11.0551, skew=skew_of(0.912973))
    fit = sv.evaluate(no_mean(equation, dist), nasdaq)
    assert fit.loglik == pytest.approx(-5629.8505, abs=1e-3)
    at_zero, at_first = (float(dist.log_density(z)) for z in (0.0, fit.std_resid.iloc[0]))
    assert fit.loglik + at_zero - at_first == pytest.approx(-5617.186, abs=1e-3)


def test_the_components_of_a_plain_loop(nasdaq):
    fit = sv.fit(no_mean(FromTheFirstDay(), sv.SkewT()), nasdaq, constraints="positive", starts=1)
    assert fit.loglik == pytest.approx(-5631.2544, abs=1e-4)
    estimates = [0.008343, 0.020335, 0.934954, 0.996711, 0.045116, 9.1108, skew_of(0.916030)]
    np.testing.assert_allclose(fit.params, estimates, rtol=2e-4)


@pytest.mark.parametrize(
    ("equation", "peer"),
    [(sv.FIGARCH(), {"vol": "FIGARCH"}), (sv.HARCH(), {"vol": "HARCH", "p": [1, 5, 22]})],
    ids=["FIGARCH", "HARCH"],
)
def test_forecasts_equal_those_of_arch(equation, peer):
    y = garch_series(n=1100)
    fit = sv.evaluate(equation, y, presample="backcast")
    expected = arch_model(y, **peer).fix(fit.params.to_numpy()).forecast(horizon=30).variance
    np.testing.assert_allclose(sv.forecast(fit, 30).variance, expected.iloc[-1], rtol=1e-9)


def test_a_given_decay_is_kept_and_the_mean_is_zero(y, tmp_path):
    sv.save(sv.fit(sv.EWMA(0.97), y, presample=1.0), tmp_path / "fit.stvol")
    fit = sv.load(tmp_path / "fit.stvol")
    assert (fit.model.name, fit.params.to_dict()) == ("EWMA(0.97)", {"decay": 0.97})
    assert sv.fit(fit.model, y).params["decay"] == 0.97
    expected = pd.Series([1.0, *y**2]).ewm(alpha=0.03, adjust=False).mean()
    np.testing.assert_allclose(fit.variance, expected[:-1])
    np.testing.assert_allclose(sv.forecast(fit, 50).variance, expected.iloc[-1])
    sv.save(sv.EWMA(None), tmp_path / "model.stvol")
    assert sv.load(tmp_path / "model.stvol").estimated


@pytest.mark.parametrize("decay", [0, 1, 94, "0.94", np.nan])
def test_a_decay_is_checked(decay):
    with pytest.raises(sv.ModelError, match="between 0 and 1, or be None"):
        sv.EWMA(decay)


def test_a_moving_average_is_simulated_from_the_variance_of_its_data(y):
    paths = sv.simulate(sv.fit(sv.EWMA(), y / 100), 20, seed=0)
    assert not paths.notes
    assert paths.variance[0, 0] == pytest.approx(np.mean((y / 100) ** 2))
    assert sv.simulate(sv.EWMA(), 20, seed=0).variance[0, 0] == pytest.approx(1.0)


def test_a_unit_root_by_construction_raises_no_alarm(y):
    fit = sv.fit(sv.IGARCH(), y)
    assert (fit.converged, fit.notes) == (True, [])
    assert fit.persistence == pytest.approx(1.0, abs=1e-12)
    assert fit.table()["t_ratio"].notna().all()
    with pytest.raises(sv.ModelError, match="no long-run variance to target"):
        sv.fit(sv.Model(sv.IGARCH(), targeting=True), y)
    # The data have a persistence of 0.95.
    result = sv.lm_test(sv.fit(sv.IGARCH(), garch_series(n=2000)), against=sv.GARCH())
    assert (result.df, result.pvalue < 0.01) == (1, True)


def test_the_model_and_the_baseline_of_a_backtest_are_told_apart(y, tmp_path, capsys):
    result = sv.backtest([sv.EWMA(), sv.EWMA(0.8)], y, window=800, refit_every=200, workers=1)
    loss = result.summary()["qlike"]
    assert list(loss.index) == ["EWMA(0.94)", "EWMA(0.8)", "EWMA"]
    assert loss["EWMA(0.94)"] == pytest.approx(loss["EWMA"], rel=1e-9)
    assert loss["EWMA(0.8)"] != pytest.approx(loss["EWMA"], rel=1e-3)
    np.exp(y.cumsum() / 100).to_csv(tmp_path / "prices.csv")
    options = "-m", "ewma", "--window", 800, "--refit-every", 200
    code, out, _ = run_cli(capsys, "backtest", tmp_path / "prices.csv", *options)
    assert (code, "EWMA(0.94)" in out) == (0, True)
