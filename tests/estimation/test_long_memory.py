"""Components, long memory and unit roots, against published figures and other packages."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import stvol as sv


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
