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

    The variance is positive at any values, and the persistence is $\phi$. $A$ starts at zero,
    unless `presample` is `"backcast"` or a number. `GARCH` says how to give values and lags, and
    how to lift the constraints.

    Args:
        components: the number of autoregressions that add up to $A$. It must be 1.
        omega: the value around which $\ln \sigma_t$ moves, of either sign. Default 0.0.
        phi: the weight of the last $A$, at least 0. Reported as `phi[1]`. Default 0.95.
        kappa: the weight of the score, at least 0. Reported as `kappa[1]`. Default 0.05.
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
