"""A factor in log volatility that a panel's series share, and an equation that carries it."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from stvol.models.distribution import Distribution
from stvol.models.observation import Observation, observation_of_equation
from stvol.models.parameters import Scalar, param
from stvol.models.part import Part
from stvol.models.state import Past
from stvol.models.volatility import Volatility, first_level_of

# The column through which a series reads the factor. The panel fills it in, and never the user.
FACTOR = "common factor"


class CommonFactor(Part):
    """f' = phi f + kappa u - gamma v, for the scores u by the log scale and v by the location.

    Ranges have no location, and so are not `signed`.
    """

    signed: bool = eqx.field(static=True, default=True)
    factor_phi: Scalar = param(0.95, lower=0.0, upper=0.9995)
    factor_kappa: Scalar = param(0.03, lower=0.0, null=0.0)
    factor_gamma: Scalar = param(0.0, null=0.0)

    def step(self, dist: Distribution, factor: Scalar, z: Scalar) -> Scalar:
        """The next factor if all series had this innovation. The panel takes the mean of these."""
        slope = jax.grad(dist.log_density)(z)
        leverage = self.factor_gamma * slope if self.signed else 0.0
        return self.factor_phi * factor - self.factor_kappa * (1 + z * slope) + leverage

    def held(self) -> tuple[str, ...]:
        return () if self.signed else ("factor_gamma",)


class InPanel(Volatility):
    """An equation that reads the common factor. It has the field `factor`, a `CommonFactor`."""

    factor: eqx.AbstractVar[CommonFactor]

    def driving_log_scale(self, log_scale: Any, state: Any) -> Any:
        """The log scale that standardises a day's shock for the factor. By default its own."""
        return log_scale

    def reported(self, state: Any) -> Any:
        """What a pass over the panel is to keep of each day's state. By default nothing."""
        return None


class WithFactor(InPanel):
    """An equation in logarithms, whose scale is multiplied by the exponential of the factor.

    The equation itself sees shocks and levels from which the factor is taken out again.
    """

    equation: Volatility
    factor: CommonFactor

    power: ClassVar[int] = 0

    def initial_state(self, level: Scalar) -> Any:
        return self.equation.initial_state(level), (0.0,) * max(self.lags)

    def next_state(self, past: Past, state: Any) -> tuple[Scalar, Any]:
        (own, earlier), power = state, self._observation.power
        without = past._replace(
            shock=tuple(e * jnp.exp(-f) for e, f in zip(past.shock, earlier, strict=False)),
            level=tuple(h - power * f for h, f in zip(past.level, earlier, strict=False)),
        )
        level, own = self.equation.next_state(without, own)
        return level + power * past.x[FACTOR], (own, (past.x[FACTOR], *earlier)[:-1])

    def given(self, dist: Distribution) -> Self:
        return self.replace(equation=self.equation.given(dist))

    def rescale(self, scale: Scalar) -> Self:
        return self.replace(equation=self.equation.rescale(scale))

    def limits(self) -> Mapping[str, Volatility]:
        return self.equation.limits()

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return self.equation.start_at(alpha, beta)

    def faces(self) -> list[dict[str, float]]:
        return [*self.equation.faces(), {"factor_kappa": 0.0, "factor_gamma": 0.0}]

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"factor_phi": ("factor_kappa", "factor_gamma")}

    @property
    def name(self) -> str:
        return f"{self.equation.name} + common factor"

    @property
    def lags(self) -> tuple[int, int]:
        return self.equation.lags

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.equation.columns, FACTOR)

    @property
    def is_range(self) -> bool:  # type: ignore[override]
        return self.equation.is_range

    @property
    def rough(self) -> Scalar:
        return self.equation.rough

    @property
    def _observation(self) -> Observation:
        return observation_of_equation(self.equation)

    def _first_level(self) -> Scalar | None:
        return first_level_of(self.equation)
