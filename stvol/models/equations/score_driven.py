"""An equation that is driven by the score of the model's own density."""

from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.densities import Normal
from stvol.models.distribution import Distribution
from stvol.models.parameters import Scalar, log_of, param
from stvol.models.volatility import Volatility


class ScoreDriven(Volatility):
    """ln sd = omega + A, with A = phi A + kappa u + gamma sign(-e) (u + 1).

    u is the score of the last observation: the derivative of its log density by ln sd. Under
    Student's t it is bounded, so no single return can move the volatility far. This is the
    Beta-t-EGARCH model of Harvey and Chakravarty (2008), with the leverage term of Harvey and
    Sucarrat (2014), for any density. A positive `gamma` means that falls count for more.

    A starts at zero, unless `presample` is `"backcast"` or a number.

    Args:
        components: how many autoregressions add up to A. It must be 1.
    """

    components: int = eqx.field(static=True, default=1)
    omega: Scalar = param(0.0, unit=None)
    phi: Scalar = param(0.95, lower=0.0, lags="components")
    kappa: Scalar = param(0.05, lower=0.0, lags="components")
    gamma: Scalar = param(0.0, null=0.0)
    _dist: Distribution | None = eqx.field(default=None, init=False, repr=False)

    power: ClassVar[int] = 0

    def __check_init__(self) -> None:
        if whole_number("components", self.components, 1) != 1:
            raise ModelError(f"ScoreDriven has one component, not {self.components}")
        object.__setattr__(self, "components", 1)

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        log_sd = variance / 2  # here `variance` is its logarithm
        dist = Normal() if self._dist is None else self._dist
        u = jax.grad(lambda at: dist.log_density(shock * jnp.exp(-at)) - at)(log_sd)
        news = self.kappa[0] * u + self.gamma * jnp.sign(-shock) * (u + 1)
        return 2 * (self.omega + self.phi[0] * (log_sd - self.omega) + news)

    def given(self, dist: Distribution) -> Self:
        return self.replace(_dist=dist)

    def rescale(self, scale: Scalar) -> Self:
        return self.replace(omega=self.omega + log_of(scale))

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return {"kappa": alpha / 2, "phi": alpha + beta}

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"phi": ("kappa", "gamma")}

    def _first_level(self) -> Scalar:
        return 2 * self.omega
