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
    """h = omega + alpha e² + gamma sign(e) + beta h, with `r` lagged signs."""

    r: int = eqx.field(static=True, default=1)
    omega: Scalar = param(0.05, lower=TINY, unit=2)
    alpha: Scalar = param(0.08, lower=0.0, lags="p")
    gamma: Scalar = param(0.0, unit=2, lags="r", null=0.0)
    beta: Scalar = param(0.87, lower=0.0, lags="q")

    rough: ClassVar[bool] = True

    def __check_init__(self) -> None:
        whole_number("r", self.r, 1, 5)  # each pattern of signs is one constraint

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
    """h = omega + alpha e² + beta h + sign(e) (delta0 e² - delta1 h - delta2)."""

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
