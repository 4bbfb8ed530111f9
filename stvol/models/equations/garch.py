"""Equations in the variance itself: GARCH and its asymmetric relatives."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp

from stvol.models.parameters import TINY, Scalar, param
from stvol.models.state import Past
from stvol.models.volatility import Lagged, Volatility


class ConstantVariance(Volatility):
    """h = omega."""

    omega: Scalar = param(1.0, lower=TINY, unit=2, domain=True)

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def next_level(self, past: Past) -> Scalar:
        return self.omega


class GARCH(Lagged):
    """h = omega + alpha e² + beta h, with `p` lagged shocks and `q` lagged variances."""

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.omega + self.alpha * shock**2 + self.beta * variance


class ARCH(GARCH):
    """h = omega + alpha e², with `p` lagged shocks."""

    q: int = eqx.field(static=True, default=0, init=False)

    def options(self) -> list[str]:
        return [str(self.p)]


class GJR(Lagged):
    """h = omega + (alpha + gamma 1(e < 0)) e² + beta h: Glosten, Jagannathan and Runkle (1993)."""

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        weight = self.alpha + jnp.where(shock < 0, self.gamma, 0.0)
        return self.omega + weight * shock**2 + self.beta * variance

    def constraints(self) -> Mapping[str, Scalar]:
        return {f"alpha[{i}] + gamma[{i}] >= 0": m.alpha + m.gamma for i, m in self.each_lag()}


class GQARCH(Lagged):
    """h = omega + alpha e² + gamma e + beta h: Sentana (1995)."""

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, unit=1, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self.omega + self.alpha * shock**2 + self.gamma * shock + self.beta * variance

    def constraints(self) -> Mapping[str, Scalar]:
        # The sum of gamma² / (4 alpha) must not exceed omega. With several lags an alpha of zero
        # would divide by zero, so each is raised by far less than any estimate can resolve.
        if self.p == 1:
            slack = 4 * self.omega * self.alpha[0] - self.gamma[0] ** 2
            return {"gamma[1]^2 <= 4 omega alpha[1]": slack}
        dip = sum(m.gamma**2 / (4 * (m.alpha + TINY)) for _, m in self.each_lag())
        return {"sum of gamma^2 / (4 alpha) <= omega": self.omega - dip}


class VSARCH(Lagged):
    """h = omega + alpha e² + gamma sign(e) e² / h + beta h: Hagerud (1997), equation 9."""

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, unit=2, lags="p", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        weight = self.alpha + self.gamma * jnp.sign(shock) / variance
        return self.omega + weight * shock**2 + self.beta * variance

    def constraints(self) -> Mapping[str, Scalar]:
        return {
            f"{sign}gamma[{i}] (1 - beta) <= omega alpha[{i}]": (
                self.omega * m.alpha - side * m.gamma * (1 - sum(self.beta))
            )
            for i, m in self.each_lag()
            for sign, side in (("", 1), ("-", -1))
        }
