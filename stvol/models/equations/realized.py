"""Equations that are driven by a realised measure of each day's variance."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax.numpy as jnp

from stvol.models.measured import LogGammaError, Measured, NormalError, WithMeasure
from stvol.models.parameters import TINY, Scalar, log_of, param
from stvol.models.state import Past
from stvol.models.volatility import Lagged, Volatility

Pair = tuple[Scalar, Scalar]


class _LogLinearMeasure(WithMeasure):
    """The measurement equation of `RealizedGARCH`."""

    def error_law(self, model: Any) -> NormalError:
        return NormalError(model.volatility.s2)

    def location(self, equation: Any, z: Scalar, level: Scalar, state: Any) -> Scalar:
        leverage = equation.tau1 * z + equation.tau2 * (z**2 - 1)
        return equation.xi + equation.phi * level + leverage

    def after_error(self, state: tuple[Scalar, ...], error: Scalar) -> tuple[Scalar, ...]:
        return error, *state[1:]

    def with_level(self, equation: Any, factor: Scalar) -> Volatility:
        shift = 2 * log_of(factor)
        omega = equation.omega + shift * (1 - sum(equation.beta))
        return equation.replace(omega=omega, xi=equation.xi - shift * equation.phi)


class RealizedGARCH(Lagged, Measured):
    r"""Realised GARCH: the log variance follows a realised measure, which is modelled with it.

    With $h_t$ the conditional variance, $z_t$ the shock over its standard deviation, and $x_t$ a
    measure of that day's variance, such as `realized_measures` and `range_variance` give,

    $$
    \ln h_t = \omega + \sum_{i=1}^p \alpha_i \ln x_{t-i} + \sum_{j=1}^q \beta_j \ln h_{t-j}
    $$

    $$
    \ln x_t = \xi + \phi \ln h_t + \tau_1 z_t + \tau_2 (z_t^2 - 1) + w_t
    $$

    where $w_t$ is normal with variance `s2`. The persistence is $\sum \beta_j + \phi \sum \alpha_i$
    and is kept below 1. No sign is restricted. Before the sample $h$ is the `presample` variance,
    and $\ln x$ is $\xi + \phi \ln h$.

    Pass the measure as `x`, on the row of the day that it measures: the model lags it. It is a
    variance, in the units of the returns squared, and need not cover the night. On a day when it is
    missing or zero, its expected value stands in. `Fit.loglik` is the joint log-likelihood of the
    returns and of $\ln x$. Only `Fit.partial_loglik` can be compared with a model of returns alone.

    Forecasts need no future measures, and are simulated beyond one day. Under `StudentT` or `SkewT`
    the variance then has no finite expectation, because of the term in $z_t^2$.

    Args:
        p: the number of lagged measures, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        measure: the measure's column in `x`. It needs no name if it is the only one besides any
            regressors, or if `x` has a column for each series of a panel.
        omega: the intercept of the log variance. Default 0.06.
        alpha: the weight of each lagged log measure. Default 0.4.
        beta: the weight of each lagged log variance. Default 0.55.
        xi: the intercept of the log measure. Default -0.15.
        phi: its slope on the log variance, which is usually near 1. Default 1.0.
        tau1: its slope on the innovation. Negative if falls raise the measure more than rises do.
            Default -0.07.
        tau2: its slope on the squared innovation. Default 0.07.
        s2: the variance of its error, from 0.0001 to 100. Default 0.15.

    References:
        Hansen, Huang and Shek (2012), Realized GARCH: a joint model for returns and realized
        measures of volatility, Journal of Applied Econometrics. Their $\gamma$ is `alpha` here, and
        their order (1, 2) is `RealizedGARCH(p=2, q=1)`.

    Examples:
        >>> import stvol as sv
        >>> paths = sv.simulate(sv.RealizedGARCH(), 2000, seed=1)
        >>> fit = sv.fit(sv.RealizedGARCH(), paths.data[0], x=paths.measure[0])
        >>> fit.params[["alpha[1]", "beta[1]", "phi"]].round(2).tolist()
        [0.38, 0.6, 0.97]
    """

    omega: Scalar = param(0.06, unit=None)
    alpha: Scalar = param(0.4, lags="p")
    beta: Scalar = param(0.55, lags="q")
    xi: Scalar = param(-0.15, unit=None)
    phi: Scalar = param(1.0)
    tau1: Scalar = param(-0.07, null=0.0)
    tau2: Scalar = param(0.07, null=0.0)
    s2: Scalar = param(0.15, lower=1e-4, upper=100.0, domain=True)

    power: ClassVar[int] = 0
    _law: ClassVar[type[WithMeasure]] = _LogLinearMeasure
    _of_measure: ClassVar[tuple[str, ...]] = ("xi", "phi", "tau1", "tau2", "s2")

    def initial_state(self, level: Scalar) -> tuple[Scalar, ...]:
        """The last `p` errors $w$. With the lagged shocks and levels they give the measures."""
        return (0.0,) * max(self.p, 1)

    def next_state(self, past: Past, state: tuple[Scalar, ...]) -> tuple[Scalar, tuple]:
        level = self.omega + sum(b * h for b, h in zip(self.beta, past.level, strict=False))
        for alpha, shock, h, error in zip(self.alpha, past.shock, past.level, state, strict=False):
            location = self._observation.location(self, shock / self.to_scale(h), h, state)
            level += alpha * (location + error)
        return level, (0.0, *state[:-1])

    def rescale(self, scale: Scalar) -> Self:
        shift = 2 * log_of(scale)
        omega = self.omega + shift * (1 - sum(self.alpha) - sum(self.beta))
        return self.replace(omega=omega, xi=self.xi + shift * (1 - self.phi))

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        news, memory = _weights(alpha, beta)
        return {"omega": 0.15 * news, "alpha": news, "beta": memory}


class _MultiplicativeMeasure(WithMeasure):
    """The measure of `HEAVY`: its expected value, the first of the state, times a gamma error."""

    def error_law(self, model: Any) -> LogGammaError:
        return LogGammaError(model.volatility.shape)

    def location(self, equation: Any, z: Scalar, level: Scalar, state: Pair) -> Scalar:
        return jnp.log(state[0])

    def after_error(self, state: Pair, error: Scalar) -> Pair:
        return state[0], state[0] * jnp.exp(error)

    def with_level(self, equation: Any, factor: Scalar) -> Volatility:
        return equation.replace(omega=equation.omega * factor**2, alpha=equation.alpha * factor**2)

    def before_sample(self, state: Pair, mean: Scalar) -> Pair:
        return mean, mean


class HEAVY(Measured):
    r"""HEAVY: the variance follows a realised measure, which has a GARCH equation of its own.

    With $h_t$ the conditional variance, $x_t$ a measure of that day's variance, such as
    `realized_measures` and `range_variance` give, and $m_t$ the conditional mean of that measure,

    $$
    h_t = \omega + \alpha x_{t-1} + \beta h_{t-1}, \qquad
    m_t = \omega_m + \alpha_m x_{t-1} + \beta_m m_{t-1}
    $$

    All are positive, $\beta < 1$ and $\alpha_m + \beta_m < 1$. The larger of those two is the
    persistence. Before the sample $h$ is the `presample` variance, and $m$ and $x$ are the mean of
    the measure. Forecasts replace each future $x$ by its $m$, which is exact.

    The ratio $x_t / m_t$ has a gamma density of mean 1. Whatever its `shape`, the estimates are
    those of the two separate quasi-likelihoods of Shephard and Sheppard. The ratio is simulated
    independently of the return, so the news impact curve is flat. `method="bootstrap"` draws the
    two in pairs, which keeps their dependence in the risk of several days.

    Pass the measure as `x`, as `RealizedGARCH` describes. `Fit.loglik` is the joint log-likelihood
    of the returns and of $\ln x$. Only `Fit.partial_loglik` can be compared with a model of returns
    alone.

    Args:
        measure: the measure's column in `x`. It needs no name if it is the only one besides any
            regressors, or if `x` has a column for each series of a panel.
        omega: the intercept of the variance, above 0. Default 0.05.
        alpha: its weight on the last measure, at least 0. It may exceed 1 where the measure misses
            the night. Default 0.3.
        beta: its weight on the last variance, at least 0. Default 0.65.
        omega_m: the intercept of the expected measure, above 0. Default 0.05.
        alpha_m: its weight on the last measure, at least 0. Default 0.4.
        beta_m: its weight on its own last value, at least 0. Default 0.55.
        shape: that of the gamma density, from 0.1 to 1,000. The variance of the ratio is its
            inverse. Default 4.0.

    References:
        Shephard and Sheppard (2010), Realising the future: forecasting with high-frequency-based
        volatility (HEAVY) models, Journal of Applied Econometrics.

    Examples:
        >>> import stvol as sv
        >>> paths = sv.simulate(sv.HEAVY(), 2000, seed=1)
        >>> fit = sv.evaluate(sv.HEAVY(), paths.data[0], x=paths.measure[0])
        >>> ahead = sv.forecast(fit, 100)
        >>> ahead.method, ahead.variance[[1, 10, 100]].round(2).tolist()
        ('exact', [0.62, 0.72, 1.0])
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.3, lower=0.0)
    beta: Scalar = param(0.65, lower=0.0)
    omega_m: Scalar = param(0.05, lower=TINY, unit=2)
    alpha_m: Scalar = param(0.4, lower=0.0)
    beta_m: Scalar = param(0.55, lower=0.0)
    shape: Scalar = param(4.0, lower=0.1, upper=1000.0, domain=True)

    _law: ClassVar[type[WithMeasure]] = _MultiplicativeMeasure
    _of_measure: ClassVar[tuple[str, ...]] = ("omega_m", "alpha_m", "beta_m", "shape")

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 1

    def initial_state(self, level: Scalar) -> Pair:
        """The last expected measure, and the last measure."""
        return level, level

    def next_state(self, past: Past, state: Pair) -> tuple[Scalar, Pair]:
        expected, measure = state
        expected = self.omega_m + self.alpha_m * measure + self.beta_m * expected
        return self.omega + self.alpha * measure + self.beta * past.level[0], (expected, expected)

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        news, memory = _weights(alpha, beta)
        values = {"omega": 1 - news - memory, "alpha": news, "beta": memory}
        return values | {f"{name}_m": value for name, value in values.items()}

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"beta": ("alpha",), "beta_m": ("alpha_m",)}


def _weights(alpha: float, beta: float) -> tuple[float, float]:
    """GARCH's weights at the same persistence, with more on a measure, which is less noisy."""
    news = (alpha + beta) * 3 * alpha / (3 * alpha + beta)
    return news, alpha + beta - news
