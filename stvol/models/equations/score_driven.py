"""An equation that is driven by the score of the model's own density."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.densities import Normal
from stvol.models.distribution import Distribution
from stvol.models.parameters import Scalar, log_of, param
from stvol.models.state import Past
from stvol.models.volatility import Volatility

# The default values with two components: a slow one, and a fast one.
_OF_TWO = {"phi": (0.995, 0.9), "kappa": (0.02, 0.03)}


class ScoreDriven(Volatility):
    r"""A score-driven equation: the log volatility follows the score of the model's own density.

    With $e_t$ the shock and $\sigma_t$ its conditional standard deviation,

    $$
    \ln \sigma_t = \omega + A_t, \qquad
    A_t = \phi A_{t-1} + \kappa u_{t-1} - \gamma \, \text{sign}(e_{t-1}) (u_{t-1} + 1)
    $$

    The score $u_t$ is the derivative of day t's log density by $\ln \sigma_t$, for whatever density
    the model has. With $z_t = e_t / \sigma_t$ it is $z_t^2 - 1$ under `Normal`, and under
    `StudentT`

    $$
    u_t = \frac{(\nu + 1) z_t^2}{\nu - 2 + z_t^2} - 1
    $$

    That is bounded, as it is under `SkewT`, so one outlier moves the volatility little. Use the
    model with one of those two densities, for returns with jumps. It is then the Beta-t-EGARCH
    model of Harvey and Chakravarty (2008), with the leverage term of Harvey and Sucarrat (2014),
    and reproduces the NASDAQ fit of Sucarrat (2013). Their $\omega$ is the logarithm of the t's
    scale, and ours of the standard deviation.

    With two components, a slow one takes up the long run, and the leverage term moves the other:

    $$
    \ln \sigma_t = \omega + A_t + B_t, \qquad A_t = \phi_1 A_{t-1} + \kappa_1 u_{t-1}
    $$

    $$
    B_t = \phi_2 B_{t-1} + \kappa_2 u_{t-1} - \gamma \, \text{sign}(e_{t-1}) (u_{t-1} + 1)
    $$

    Only that term tells the two apart, so they are weakly identified where $\gamma$ is near zero.

    The variance is positive at any values, and the persistence is the greatest $\phi$. $A$ starts
    at zero, unless `presample` is `"backcast"` or a number. `GARCH` says how to give values and
    lags, and how to lift the constraints.

    Args:
        components: 1 or 2.
        omega: the value around which $\ln \sigma_t$ moves, of either sign. Default 0.0.
        phi: the weight of the last $A$, at least 0. Reported as `phi[1]`. Default 0.95, or
            (0.995, 0.9) with two components.
        kappa: the weight of the score, at least 0. Reported as `kappa[1]`. Default 0.05, or
            (0.02, 0.03) with two components.
        gamma: the leverage term. Positive if falls raise the volatility more than rises do. Default
            0.0.

    References:
        Harvey and Chakravarty (2008), Beta-t-(E)GARCH, working paper, University of Cambridge.

        Harvey and Sucarrat (2014), EGARCH models with fat tails, skewness and leverage,
        Computational Statistics and Data Analysis.

        Sucarrat (2013), betategarch: simulation, estimation and forecasting of Beta-Skew-t-EGARCH
        models, The R Journal.

    Examples:
        A fall of 50 standard deviations raises the variance little more than one of 5:

        >>> import stvol as sv
        >>> model = sv.Model(sv.ScoreDriven(), dist=sv.StudentT(nu=5))
        >>> sv.theory.news_impact(model, [-50, -5, 0], variance=1.0).round(2).tolist()
        [1.65, 1.55, 0.9]
    """

    components: int = eqx.field(static=True, default=1)
    omega: Scalar = param(0.0, unit=None)
    phi: Scalar = param(0.95, lower=0.0, lags="components")
    kappa: Scalar = param(0.05, lower=0.0, lags="components")
    gamma: Scalar = param(0.0, null=0.0)
    _dist: Distribution | None = eqx.field(default=None, init=False, repr=False)

    power: ClassVar[int] = 0

    def __check_init__(self) -> None:
        object.__setattr__(self, "components", whole_number("components", self.components, 1, 2))
        if self.components == 1:
            return
        for name, usual in _OF_TWO.items():
            if isinstance(value := getattr(self, name), Real):
                if value != dict(self.declarations())[name].start:
                    raise ModelError(f"{name} needs a value for each of the two components")
                object.__setattr__(self, name, usual)

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        return self._moved(variance, shock, None)[0]

    def initial_state(self, level: Scalar) -> Any:
        # The first of two components is the state. The last is whatever is left of the level.
        return level / 2 - self.omega if self.components == 2 else None

    def next_state(self, past: Past, state: Any) -> tuple[Scalar, Any]:
        if state is None:
            return super().next_state(past, state)
        return self._moved(past.level[0], past.shock[0], state)

    def _moved(self, log_variance: Scalar, shock: Scalar, first: Any) -> tuple[Scalar, Any]:
        log_sd, dist = log_variance / 2, Normal() if self._dist is None else self._dist
        u = jax.grad(lambda at: dist.log_density(shock * jnp.exp(-at)) - at)(log_sd)
        news = self.kappa[-1] * u + self.gamma * jnp.sign(-shock) * (u + 1)
        if first is None:
            return 2 * (self.omega + self.phi[0] * (log_sd - self.omega) + news), None
        second = self.phi[1] * (log_sd - self.omega - first) + news
        first = self.phi[0] * first + self.kappa[0] * u
        return 2 * (self.omega + first + second), first

    def given(self, dist: Distribution) -> Self:
        return self.replace(_dist=dist)

    def rescale(self, scale: Scalar) -> Self:
        return self.replace(omega=self.omega + log_of(scale))

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        if self.components == 1:
            return {"kappa": alpha / 2, "phi": alpha + beta}
        # Either component may be the slow one, so the first is fast where the second is slow.
        memory = alpha + beta
        other = 1 - (1 - memory) / 10 if memory < 0.96 else 1 - min(20 * (1 - memory) + alpha, 0.9)
        return {"phi[1]": other, "kappa[1]": 0.02, "phi[2]": memory, "kappa[2]": alpha / 4}

    @property
    def rugged(self) -> bool:  # type: ignore[override]
        return self.components == 2

    def faces(self) -> list[dict[str, float]]:
        return super().faces() + [{"phi[1]": 0.0, "kappa[1]": 0.0}] * (self.components == 2)

    def embed(self, smaller: Volatility) -> Self | None:
        if not isinstance(smaller, ScoreDriven) or smaller.components >= self.components:
            return None
        return self.replace(
            omega=smaller.omega,
            phi=(_OF_TWO["phi"][0], *smaller.phi),
            kappa=(0.0, *smaller.kappa),
            gamma=smaller.gamma,
        )

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        if self.components == 1:
            return {"phi": ("kappa", "gamma")}
        return {"phi[1]": ("kappa[1]",), "phi[2]": ("kappa[2]", "gamma")}

    def _first_level(self) -> Scalar:
        return 2 * self.omega
