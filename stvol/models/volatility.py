"""The interface of a variance or range equation."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.models.distribution import Distribution
from stvol.models.grid import Grid
from stvol.models.observation import RANGES, RETURNS, Observation
from stvol.models.parameters import MAX_ORDER, Scalar
from stvol.models.recursive import MadeUpPast, Recursive
from stvol.models.state import Past


class Volatility(Recursive):
    """A recursion for the conditional variance. Declare parameters and write `step`.

    Everything else is an optional hook. The recursion's value is called its *level*: the
    conditional standard deviation to the power `power`, or the log variance if `power` is 0.
    """

    is_range: ClassVar[bool] = False
    # Several maxima are the rule, so the default search always goes deep.
    rugged: ClassVar[bool] = False
    # How a day with a range of zero is treated, for models that take its logarithm.
    zero_rule: ClassVar[str] = ""

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        """The next level, from the last level and the last shock."""
        raise ModelError(f"{type(self).__name__} must define step(variance, shock)")

    def next_level(self, past: Past) -> Scalar:
        """The next level from all that is known. Override it for more lags, time or columns."""
        return self.step(past.level[0], past.shock[0])

    def initial_state(self, level: Scalar) -> Any:
        """What the equation carries besides its lags, after a past at `level`.

        It may be a number, an array, a `Window`, or a tuple or a dict of those. By default it is
        None. An equation that has a state writes `next_state` in place of `step`.
        """
        return None

    def next_state(self, past: Past, state: Any) -> tuple[Scalar, Any]:
        """The next level and the next state, from all that is known and from the last state."""
        return self.next_level(past), state

    @property
    def lags(self) -> tuple[int, int]:
        """How many earlier shocks and earlier levels `next_level` reads."""
        return 1, 1

    @property
    def columns(self) -> tuple[str, ...]:
        """The user's columns that `next_level` reads."""
        return ()

    @property
    def power(self) -> Scalar:
        return self._observation.power

    @property
    def rough(self) -> Scalar:
        """Whether the likelihood jumps, or has cusps, as the mean moves. Maxima are then probed."""
        return False

    @property
    def logarithmic(self) -> bool:
        return isinstance(self.power, int) and self.power == 0

    def to_level(self, scale: Scalar) -> Scalar:
        """The level at a conditional standard deviation, or at an expected range."""
        if self.logarithmic:
            return jnp.log(scale) * self._observation.power
        return scale**self.power

    def to_scale(self, level: Scalar) -> Scalar:
        """The inverse of `to_level`."""
        if self.logarithmic:
            return jnp.exp(level * (1 / self._observation.power))
        if isinstance(self.power, int) and self.power <= 2:
            return jnp.sqrt(level) if self.power == 2 else level
        return jnp.exp(jnp.log(level) / self.power)

    def given(self, dist: Distribution) -> Self:
        """This equation, holding whatever it needs to know about the innovations."""
        return self

    def limits(self) -> Mapping[str, "Volatility"]:
        """The equations that must all be stationary, where time or a column moves this one."""
        return {"": self}

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        """Starting values for unit-variance data, with these weights on news and on the past."""
        values = {"alpha": alpha, "beta": beta, "omega": 1 - alpha - beta}
        return values if all(hasattr(self, name) for name in values) else {}

    def faces(self) -> list[dict[str, float]]:
        """Values of fields or parameters at which this equation becomes a smaller one."""
        nulls = {name: d.null for name, d in self.declarations() if d.null is not None}
        return [nulls] if nulls else []

    def grid(self, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid | None:
        """Values to screen, for parameters that a gradient does not lead to. `y` is scaled."""
        return None

    def embed(self, smaller: "Volatility") -> Self | None:
        """This equation with the values that make it `smaller`, where names alone do not say."""
        return None

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        """For a field, the fields that leave it unidentified when they are all zero."""
        return {}

    def bound_note(self, field: str, upper: bool) -> str:
        """What it means that an estimate of `field` lies on a bound."""
        return ""

    def _first_level(self) -> Scalar | None:
        """The first day's level, where the equation's own parameters give it."""
        return None

    @property
    def _observation(self) -> Observation:
        return RANGES if self.is_range else RETURNS

    def _step_after(self, made_up: MadeUpPast) -> Any:
        (n_shocks, n_levels), level = self.lags, self.to_level(made_up.scale)
        lags = tuple(made_up.shocks[:n_shocks]), (level,) * n_levels, tuple(made_up.data)
        return self.next_state(Past(*lags, made_up.time, made_up.x), self.initial_state(level))


class Range(Volatility):
    """A recursion for the expected high-low range: `step(expected, last_range)`."""

    is_range: ClassVar[bool] = True


class Lagged(Volatility):
    """An equation of any order, written as its first-order `step`.

    The level is the sum of one step for each lag, taken with that lag's parameters. The fields
    named in `once` enter at the first lag only.
    """

    p: int = eqx.field(static=True, default=1)
    q: int = eqx.field(static=True, default=1)

    once: ClassVar[tuple[str, ...]] = ("omega",)

    def __check_init__(self) -> None:
        for order in ("p", "q"):
            object.__setattr__(self, order, whole_number(order, getattr(self, order), 0, MAX_ORDER))

    @property
    def lags(self) -> tuple[int, int]:
        return self.p, max(self.p, self.q)

    def next_level(self, past: Past) -> Scalar:
        shocks, levels = self.lags
        return sum(
            self.at_lag(lag).step(
                past.level[lag] if lag < levels else 1.0, past.shock[lag] if lag < shocks else 1.0
            )
            for lag in range(max(shocks, levels, 1))
        )

    def at_lag(self, lag: int) -> Self:
        """The first-order equation of one lag, counted from zero."""
        changes = dict.fromkeys(self.once if lag else (), 0.0)
        for name, declared in self.declarations():
            if declared.lags:
                values = getattr(self, name)
                changes[name] = values[lag] if lag < len(values) else 0.0
        return self.replace(**changes)

    def each_lag(self) -> list[tuple[int, Self]]:
        """Each lagged shock's number, with its first-order equation."""
        return [(lag + 1, self.at_lag(lag)) for lag in range(self.p)]

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return super().start_at(alpha if self.p else 0.0, beta if self.q else 0.0)

    def faces(self) -> list[dict[str, float]]:
        shorter = [
            {f"{name}[{order}]": 0.0 for name, d in self.declarations() if d.lags == kind}
            for kind, order in (("p", self.p), ("q", self.q))
            if order > 1
        ]
        both = [shorter[0] | shorter[1]] if len(shorter) == 2 else []
        return super().faces() + shorter + both

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        return {"beta": ("alpha", "gamma")} if self.p else {}

    def options(self) -> list[str]:
        others = [option for option in super().options() if option[:2] not in ("p=", "q=")]
        return others if (self.p, self.q) == (1, 1) else [f"{self.p}, {self.q}", *others]
