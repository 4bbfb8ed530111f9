"""The switching models of Fornari and Mele (1997)."""

import itertools
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.equations.garch import GJR
from stvol.models.parameters import TINY, Scalar, param
from stvol.models.volatility import Lagged, Volatility


class SignSwitching(Lagged):
    r"""Sign-switching ARCH: the sign of a shock moves the intercept, whatever its size.

    With $e_t$ the shock and $h_t$ its conditional variance,

    $$
    h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2 + \sum_{j=1}^q \beta_j h_{t-j}
    + \sum_{k=1}^r \gamma_k \, \text{sign}(e_{t-k})
    $$

    This is equation 4 of Fornari and Mele (1997), for an asymmetry that does not grow with the
    shock. The sign of zero is 0. The persistence is the sum of the alphas and betas.

    The likelihood jumps wherever a change of the mean turns a residual's sign. A maximum on such a
    jump counts as converged, with a note. `GARCH` says how to give values and lags, and how to lift
    the constraints.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged variances, 0 to 30. Default 1.
        r: the number of lagged signs, 1 to 5. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        gamma: the weight of each lagged sign, in the units of a variance. The sum of $|\gamma_k|$
            is at most $\omega$. Negative if falls raise the variance more than rises do. Default
            0.0.
        beta: the weight of each lagged variance, at least 0. Default 0.87.

    References:
        Fornari and Mele (1997), Sign- and volatility-switching ARCH models: theory and applications
        to international stock markets, Journal of Applied Econometrics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.SignSwitching(gamma=-0.04)
        >>> sv.theory.news_impact(model, [-2, -0.5, 0.5, 2], variance=1.0).round(3).tolist()
        [1.28, 0.98, 0.9, 1.2]
    """

    r: int = eqx.field(static=True, default=1)
    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, unit=2, lags="r", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    rough: ClassVar[bool] = True

    def __check_init__(self) -> None:
        whole_number("r", self.r, 1, 5)  # there are 2^r constraints, one for each pattern of signs

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        news = self.alpha * shock**2 + self.gamma * jnp.sign(shock)
        return self.omega + news + self.beta * variance

    @property
    def lags(self) -> tuple[int, int]:
        return max(self.p, self.r), self.q

    def constraints(self) -> Mapping[str, Scalar]:
        slack = {}
        for signs in itertools.product((1, -1), repeat=self.r):
            terms = " ".join(f"{'+-'[s < 0]} gamma[{i + 1}]" for i, s in enumerate(signs))
            total = sum(sign * gamma for sign, gamma in zip(signs, self.gamma, strict=True))
            slack[f"omega {terms} >= 0"] = self.omega + total
        return slack


class VolatilitySwitching(Lagged):
    r"""Volatility-switching ARCH: the asymmetry can reverse between small and large shocks.

    With $e_t$ the shock and $h_t$ its conditional variance,

    $$
    h_t = \omega + \sum_{i=1}^p \alpha_i e_{t-i}^2 + \sum_{j=1}^q \beta_j h_{t-j}
    + \text{sign}(e_{t-1}) v_{t-1}
    $$

    $$
    v_t = \delta_0 e_t^2 - \delta_1 h_t - \delta_2
    $$

    This is equation 11 of Fornari and Mele (1997). $v_t$ compares the squared shock with what was
    expected. With all three deltas negative, a large fall raises the variance more than a large
    rise, and a small fall less than a small rise; `theory.reversal_probability` says how often. The
    model nests `GJR` at $\delta_1 = \delta_2 = 0$, and `SignSwitching` at
    $\delta_0 = \delta_1 = 0$.

    For a symmetric density the persistence is the sum of the alphas and betas. The likelihood jumps
    wherever a change of the mean turns a residual's sign. A maximum on such a jump counts as
    converged, with a note. `GARCH` says how to give values and lags, and how to lift the
    constraints.

    Args:
        p: the number of lagged shocks, 1 to 30. Default 1.
        q: the number of lagged variances, 1 to 30. Default 1.
        omega: the intercept, above 0. Default 0.05.
        alpha: the weight of each lagged squared shock, at least 0. Default 0.08.
        beta: the weight of each lagged variance, at least 0. Default 0.87.
        delta0: the weight of the squared shock in $v$, with $|\delta_0| \le \alpha_1$. Negative if
            large falls raise the variance more than large rises do. Default 0.0.
        delta1: the weight of the variance in $v$, with $|\delta_1| \le \beta_1$. Negative if small
            rises raise the variance more than small falls do. Default 0.0.
        delta2: the constant in $v$, with $|\delta_2| \le \omega$, in the units of a variance. Its
            sign reads as that of `delta1`. Default 0.0.

    References:
        Fornari and Mele (1997), Sign- and volatility-switching ARCH models: theory and applications
        to international stock markets, Journal of Applied Econometrics.

    Examples:
        >>> import stvol as sv
        >>> model = sv.VolatilitySwitching(delta0=-0.04, delta1=-0.04)
        >>> sv.theory.news_impact(model, [-2, -0.5, 0.5, 2], variance=1.0).round(3).tolist()
        [1.36, 0.91, 0.97, 1.12]
    """

    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    beta: Scalar = param(0.87, lower=0.0, lags="q")
    delta0: Scalar = param(0.0, null=0.0)
    delta1: Scalar = param(0.0, null=0.0)
    delta2: Scalar = param(0.0, unit=2, null=0.0)

    once: ClassVar[tuple[str, ...]] = ("omega", "delta0", "delta1", "delta2")
    rough: ClassVar[bool] = True
    rugged: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not (self.p and self.q):
            raise ModelError("VolatilitySwitching needs p and q of at least 1")

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        surprise = self.delta0 * shock**2 - self.delta1 * variance - self.delta2
        symmetric = self.omega + self.alpha * shock**2 + self.beta * variance
        return symmetric + jnp.sign(shock) * surprise

    def constraints(self) -> Mapping[str, Scalar]:
        pairs = (
            ("alpha[1]", self.alpha[0], "delta0", self.delta0),
            ("beta[1]", self.beta[0], "delta1", self.delta1),
            ("omega", self.omega, "delta2", self.delta2),
        )
        return {
            f"{sign}{name} <= {limit_name}": limit - side * delta
            for limit_name, limit, name, delta in pairs
            for sign, side in (("", 1), ("-", -1))
        }

    def faces(self) -> list[dict[str, float]]:
        gjr, sign_switching = {"delta1": 0.0, "delta2": 0.0}, {"delta0": 0.0, "delta1": 0.0}
        return [*super().faces(), gjr, sign_switching]

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"beta": ("alpha", *self.once[1:])}

    def embed(self, smaller: Volatility) -> Self | None:
        if not isinstance(smaller, GJR | SignSwitching) or len(smaller.gamma) != 1:
            return None
        gamma = smaller.gamma[0]
        shift, delta2 = (gamma / 2, 0.0) if isinstance(smaller, GJR) else (0.0, -gamma)
        alpha = [smaller.at_lag(lag).alpha for lag in range(self.p)]
        return self.replace(
            omega=smaller.omega,
            alpha=(alpha[0] + shift, *alpha[1:]),
            beta=tuple(smaller.at_lag(lag).beta for lag in range(self.q)),
            delta0=-shift,
            delta1=0.0,
            delta2=delta2,
        )
