"""Equations on another scale than the variance: its logarithm, its root, any power."""

import math
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp

from stvol.models.distribution import Distribution
from stvol.models.equations.garch import GARCH, GJR
from stvol.models.parameters import TINY, Scalar, log_of, param
from stvol.models.volatility import Lagged, Volatility

_NORMAL_MEAN_ABS = math.sqrt(2 / math.pi)
_MAX_GAMMA = 0.99999


class EGARCH(Lagged):
    r"""Exponential GARCH: the log variance follows the size and the sign of past innovations.

    With $h_t$ the conditional variance, and $z_t$ the shock over its standard deviation,

    $$
    \ln h_t = \omega + \sum_{i=1}^p (\alpha_i (|z_{t-i}| - E|z|) + \gamma_i z_{t-i})
    + \sum_{j=1}^q \beta_j \ln h_{t-j}
    $$

    The variance is positive at any values, so regressors in the variance may have either sign. The
    persistence is the sum of the betas. $E|z|$ is taken under the model's own density; the `arch`
    package uses the normal's $\sqrt{2 / \pi}$ for every density, which shifts $\omega$.

    A large shock raises the variance exponentially. Under `StudentT`, `SkewT` or `JohnsonSU` the
    variance therefore has no finite expectation beyond one day: prefer `ScoreDriven` for heavy
    tails, or the density `NIG`. `GARCH` says how to give values and lags, and how to lift the
    constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        omega: the intercept of the log variance, of either sign. Default 0.0.
        alpha: the weight of the size of each lagged innovation, at least 0. Default 0.15.
        gamma: the weight of each lagged innovation. Negative if falls raise the variance more than
            rises do. Default 0.0.
        beta: the weight of each lagged log variance, at least 0. Default 0.95.

    References:
        Nelson (1991), Conditional heteroskedasticity in asset returns: a new approach,
        Econometrica.

    Examples:
        >>> import stvol as sv
        >>> model = sv.EGARCH(gamma=-0.1)
        >>> sv.theory.news_impact(model, [-2, 0, 2], variance=1.0).round(2).tolist()
        [1.46, 0.89, 0.98]
    """

    omega: Scalar = param(0.0, unit=None)
    alpha: Scalar = param(0.15, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, lags="p", null=0.0)
    beta: Scalar = param(0.95, lower=0.0, lags="q")
    _mean_abs: Scalar = eqx.field(default=None, init=False, repr=False)

    power: ClassVar[int] = 0

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        z = shock * jnp.exp(-0.5 * variance)  # here `variance` is its logarithm
        size = jnp.abs(z) - (_NORMAL_MEAN_ABS if self._mean_abs is None else self._mean_abs)
        return self.omega + self.alpha * size + self.gamma * z + self.beta * variance

    def given(self, dist: Distribution) -> Self:
        return self.replace(_mean_abs=dist.expect(jnp.abs))

    def rescale(self, scale: Scalar) -> Self:
        return self.replace(omega=self.omega + 2 * log_of(scale) * (1 - sum(self.beta)))

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return {"alpha": 2 * alpha, "beta": alpha + beta}


class TGARCH(Lagged):
    r"""Threshold GARCH: the standard deviation follows the size of past shocks, by their sign.

    With $e_t$ the shock and $\sigma_t$ its conditional standard deviation,

    $$
    \sigma_t = \omega + \sum_{i=1}^p (\alpha_i + \gamma_i I(e_{t-i} < 0)) |e_{t-i}|
    + \sum_{j=1}^q \beta_j \sigma_{t-j}
    $$

    It is `GJR` written in the standard deviation, so one large shock weighs less. A rise has the
    weight $\alpha$ and a fall $\alpha + \gamma$. The `arch` package calls it TARCH or ZARCH.

    The persistence is that of $\sigma_t$: with $z$ the innovation,
    $(\alpha + \gamma / 2) E|z| + \beta$, summed over lags. `GARCH` says how to give values and
    lags, and how to lift the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged standard deviations, 0 to 30. Default 1.
        omega: the intercept, above 0, in the data's units. Default 0.06.
        alpha: the weight of the size of each lagged shock, at least 0. Default 0.08.
        gamma: the further weight of a fall at each lag, with $\alpha_i + \gamma_i \ge 0$. Positive
            if falls raise the volatility more than rises do. Default 0.0.
        beta: the weight of each lagged standard deviation, at least 0. Default 0.87.

    References:
        Zakoian (1994), Threshold heteroskedastic models, Journal of Economic Dynamics and Control.

    Examples:
        >>> import stvol as sv
        >>> model = sv.TGARCH(alpha=0.03, gamma=0.1)
        >>> variance = sv.theory.news_impact(model, [-2, 0, 2], variance=1.0)
        >>> (variance**0.5).round(3).tolist()
        [1.19, 0.93, 0.99]
    """

    omega: Scalar = param(0.06, lower=TINY, unit=1)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    power: ClassVar[int] = 1

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        weight = self.alpha + jnp.where(shock < 0, self.gamma, 0.0)
        return self.omega + weight * jnp.abs(shock) + self.beta * variance

    def constraints(self) -> Mapping[str, Scalar]:
        return {f"alpha[{i}] + gamma[{i}] >= 0": m.alpha + m.gamma for i, m in self.each_lag()}

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return super().start_at(alpha, beta) | {"omega": 1 - 0.75 * alpha - (self.q > 0) * beta}


class APARCH(Lagged):
    r"""Asymmetric power ARCH: the power of the standard deviation is estimated too.

    With $e_t$ the shock and $\sigma_t$ its conditional standard deviation,

    $$
    \sigma_t^\delta = \omega + \sum_{i=1}^p \alpha_i (|e_{t-i}| - \gamma_i e_{t-i})^\delta
    + \sum_{j=1}^q \beta_j \sigma_{t-j}^\delta
    $$

    It nests `GJR` at $\delta = 2$, `TGARCH` at $\delta = 1$, and `GARCH` at $\delta = 2$ and
    $\gamma = 0$, so use it to let the data choose among them. The persistence is that of
    $\sigma_t^\delta$: with $z$ the innovation, $\alpha E(|z| - \gamma z)^\delta + \beta$, summed
    over lags.

    With $\delta < 1$ the likelihood has a cusp wherever a residual is zero. The standard errors of
    the mean are then only a guide, and a fit with an in-mean term can end unconverged, and says so.
    `GARCH` says how to give values and lags, and how to lift the constraints. The bounds on `gamma`
    and `delta` always hold.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged standard deviations, 0 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged shock's term, at least 0. Default 0.08.
        gamma: the asymmetry at each lag, strictly between -1 and 1. Positive if falls raise the
            volatility more than rises do. Default 0.0.
        beta: the weight of each lagged $\sigma^\delta$, at least 0. Default 0.87.
        delta: the power, from 0.3 to 4. Default 1.5.

    References:
        Ding, Granger and Engle (1993), A long memory property of stock market returns and a new
        model, Journal of Empirical Finance.

    Examples:
        >>> import stvol as sv
        >>> model = sv.APARCH(gamma=0.5, delta=2.0)  # GJR, with alpha 0.02 and gamma 0.16
        >>> sv.theory.news_impact(model, [-2, 0, 2], variance=1.0).round(3).tolist()
        [1.64, 0.92, 1.0]
    """

    omega: Scalar = param(0.05, lower=TINY, unit=None)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, lower=-_MAX_GAMMA, upper=_MAX_GAMMA, lags="p", null=0.0, domain=True)
    beta: Scalar = param(0.87, lower=0.0, lags="q")
    delta: Scalar = param(1.5, lower=0.3, upper=4.0, null=2.0, domain=True)

    rugged: ClassVar[bool] = True

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        # A shock of exactly zero is kept out of the logarithm, or its derivatives would be NaN.
        size = jnp.where(shock == 0, 1.0, jnp.abs(shock) - self.gamma * shock)
        news = jnp.where(shock == 0, 0.0, jnp.exp(self.delta * jnp.log(size)))
        return self.omega + self.alpha * news + self.beta * variance

    @property
    def power(self) -> Scalar:
        return self.delta

    @property
    def rough(self) -> Scalar:
        return self.delta < 1

    def rescale(self, scale: Scalar) -> Self:
        return self.replace(omega=self.omega * scale**self.delta)

    def faces(self) -> list[dict[str, float]]:
        return [*super().faces(), {"delta": 2.0}, {"delta": 1.0}, {"delta": 0.5}]

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return dict.fromkeys(("gamma", "beta", "delta"), ("alpha",))

    def embed(self, smaller: Volatility) -> Self | None:
        if not isinstance(smaller, GARCH | GJR | TGARCH) or smaller.p > self.p:
            return None
        delta = float(smaller.power)
        lags = [smaller.at_lag(lag) for lag in range(self.p)]
        up = [m.alpha ** (1 / delta) for m in lags]
        down = [max(m.alpha + getattr(m, "gamma", 0.0), 0.0) ** (1 / delta) for m in lags]
        sides = list(zip(up, down, strict=True))
        gamma = [(d - u) / (d + u) if d + u else 0.0 for u, d in sides]
        return self.replace(
            omega=smaller.omega,
            alpha=tuple(((u + d) / 2) ** delta for u, d in sides),
            gamma=tuple(min(max(g, -1 + 1e-12), 1 - 1e-12) for g in gamma),
            beta=tuple(smaller.at_lag(lag).beta for lag in range(self.q)),
            delta=delta,
        )
