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
_MOST_ASYMMETRIC = 0.99999


class EGARCH(Lagged):
    """ln h = omega + alpha (|z| - E|z|) + gamma z + beta ln h: Nelson (1991)."""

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
    """sd = omega + (alpha + gamma 1(e < 0)) |e| + beta sd: Zakoian (1994)."""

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
    """sd^d = omega + alpha (|e| - gamma e)^d + beta sd^d: Ding, Granger and Engle (1993)."""

    omega: Scalar = param(0.05, lower=TINY, unit=None)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(
        0.0, lower=-_MOST_ASYMMETRIC, upper=_MOST_ASYMMETRIC, lags="p", null=0.0, domain=True
    )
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
