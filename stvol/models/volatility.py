"""The interface of a variance or range equation."""

import functools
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
    """The base class of variance equations. Subclass it to write your own.

    Declare the parameters with `param`, and write `step`, a function of scalars, with `jax.numpy`:
    `jnp.where` takes the place of `if`. Fits, standard errors, tests, simulation, forecasts and
    theory all come from that function, and stationarity is imposed for you. `check_model` checks
    the result.

    The value that the equation computes is called its *level*. It is the conditional variance,
    unless `power` makes it another power of the standard deviation, or the log variance.

    Every other hook is optional:

    - For more inputs: `next_level` with `lags` and `columns`; `initial_state` and `next_state`;
      `given`.
    - For units and constraints: `power`, `rescale`, `constraints`, `limits`, `held`.
    - To guide the search: `start_at`, `faces`, `grid`, `rugged`, `rough`.
    - For tests and notes: `embed`, `gates`, `bound_note`, `zero_rule`, `options`.

    The remaining members are there to be called, not overridden. For orders `p` and `q`, subclass
    `Lagged`; for ranges, `Range`.

    Attributes:
        is_range: whether it is an equation of the expected range. Default False.
        rugged: set it to True if the likelihood usually has several local maxima. `fit` then always
            tries all of its starts, nested models and grid, and not only where the first four
            starts leave doubt. It does so anyway for higher orders and for transitions. Default
            False.
        zero_rule: for a range equation that takes a logarithm, a phrase that says how it treats a
            range of zero. The fit's notes quote it where there is such a day. By default empty.

    Examples:
        >>> import stvol as sv
        >>> class Tilted(sv.Volatility):
        ...     omega: float = sv.param(0.05, lower=1e-8, unit=2)
        ...     alpha: float = sv.param(0.05, lower=0.0)
        ...     gamma: float = sv.param(0.0, lower=-1.0, upper=1.0, null=0.0)
        ...     beta: float = sv.param(0.9, lower=0.0)
        ...
        ...     def step(self, variance, shock):
        ...         news = shock * (shock - self.gamma * abs(shock))
        ...         return self.omega + self.alpha * news + self.beta * variance
        >>> sv.theory.news_impact(Tilted(gamma=0.5), [-2, 2], variance=1.0).round(2).tolist()
        [1.25, 1.05]
    """

    is_range: ClassVar[bool] = False
    rugged: ClassVar[bool] = False
    zero_rule: ClassVar[str] = ""

    def step(self, variance: Scalar, shock: Scalar) -> Scalar:
        """The next level, from the last level and the last shock.

        Args:
            variance: the last level. Despite the name, it is a variance only if `power` is 2.
            shock: the last residual; for a range equation, the last range.
        """
        raise ModelError(f"{type(self).__name__} must define step(variance, shock)")

    def next_level(self, past: Past) -> Scalar:
        """The next level, from all that is known. By default it calls `step`.

        Write it in place of `step` to read more lags, time or columns of `x`, and declare those in
        `lags` and `columns`.

        Args:
            past: earlier shocks, levels and observations, the time, and the coming row of `x`.
        """
        return self.step(past.level[0], past.shock[0])

    def initial_state(self, level: Scalar) -> Any:
        """The start of what the equation carries from day to day besides its lags. Default None.

        A state is a number, an array, a `Window`, or a tuple or a dict of those. It may hold up to
        64 numbers, not counting windows. An equation that has one writes `next_state` in place of
        `step`.

        Args:
            level: the level to assume for every earlier day.
        """
        return None

    def next_state(self, past: Past, state: Any) -> tuple[Scalar, Any]:
        """The next level and the next state, as a pair. By default it calls `next_level`.

        Read the last level from `past.level`, and keep no copy in the state: regressors and the
        terms of a test are fed back through it. The persistence is then the largest root of the
        level and the state together, and forecasts are exact where both are linear. An equation
        that is not linear in its state has no persistence, and `fit` cannot impose stationarity.

        Args:
            past: earlier shocks, levels and observations, the time, and the coming row of `x`.
            state: the last state. The next must have the same structure and shapes.
        """
        return self.next_level(past), state

    @property
    def lags(self) -> tuple[int, int]:
        """How many earlier shocks, and how many earlier levels, it reads. By default `(1, 1)`."""
        return 1, 1

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of `x` that it reads from `past.x`. By default none."""
        return ()

    @property
    def power(self) -> Scalar:
        """The level is the standard deviation, or the expected range, to this power.

        By default it is 2 for returns and 1 for ranges. The integer 0 means the log variance, or
        the log of the expected range. Set it in the class, as `power = 1`, or make it a property
        that returns a parameter, as `APARCH` does.
        """
        return self._observation.power

    @property
    def rough(self) -> Scalar:
        """Whether the likelihood has jumps or cusps in the mean's parameters. By default False.

        A term in the sign of a shock makes jumps, and a power of its size below 1 makes cusps. A
        gradient cannot see past either, so `fit` then also tries points around its maximum, and
        takes standard errors beside a cusp, not on it. Set `rough = True` in the class, or make it
        a property of the parameters.
        """
        return False

    @property
    def logarithmic(self) -> bool:
        """Whether the level is a logarithm, which `power = 0` declares."""
        return isinstance(self.power, int) and self.power == 0

    def to_level(self, scale: Scalar) -> Scalar:
        """The level that corresponds to a standard deviation.

        Args:
            scale: the conditional standard deviation, or the expected range.
        """
        if self.logarithmic:
            return jnp.log(scale) * self._observation.power
        return scale**self.power

    def to_scale(self, level: Scalar) -> Scalar:
        """The conditional standard deviation, or the expected range, that corresponds to a level.

        Args:
            level: a value of the equation.
        """
        if self.logarithmic:
            return jnp.exp(level * (1 / self._observation.power))
        if isinstance(self.power, int) and self.power <= 2:
            return jnp.sqrt(level) if self.power == 2 else level
        return jnp.exp(jnp.log(level) / self.power)

    def given(self, dist: Distribution) -> Self:
        """A copy that holds what the equation needs to know of the density. By default itself.

        Every step is taken by this copy. `EGARCH` stores `dist.expect(jnp.abs)` in a field, with
        `self.replace(...)`.

        Args:
            dist: the model's density, at its current parameters.
        """
        return self

    def limits(self) -> Mapping[str, "Volatility"]:
        """The equations that must each be stationary, by a label. By default only this one.

        Override it where time or a column moves the equation, and give a copy that is fixed at each
        extreme. A label, such as `" in the high regime"`, is appended to the name of its
        constraint. The persistence that is reported is the greatest of theirs.
        """
        return {"": self}

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        """Starting values by field or parameter name, for data of unit variance.

        The search calls it with several pairs of weights, from long memory to short. An equation
        with fields named `omega`, `alpha` and `beta` that mean what they do in GARCH needs no
        override.

        Args:
            alpha: the weight of the last shock, as in GARCH.
            beta: the weight of the last level.
        """
        values = {"alpha": alpha, "beta": beta, "omega": 1 - alpha - beta}
        return values if all(hasattr(self, name) for name in values) else {}

    def faces(self) -> list[dict[str, float]]:
        """The models nested in this one, each as the values that restrict it to that model.

        Where it searches in full, `fit` maximises each nested model and goes on from there, so as
        not to end below any. Each is a dict of values for data of unit variance, by parameter name,
        or by field for all of its lags. By default there is one, with every parameter at its
        `null`. `APARCH` adds `{"delta": 1.0}`, among others.
        """
        nulls = {name: d.null for name, d in self.declarations() if d.null is not None}
        return [nulls] if nulls else []

    def grid(self, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Grid | None:
        """Values for a grid search, for parameters such as thresholds. By default None.

        Use it where a gradient does not lead to the maximum. The result has the attributes
        `points`, `bounds` and `steps`, which `Transition.grid` describes. Without an override, each
        transition that the equation holds gets its own grid.

        Args:
            y: the series, divided by its scale.
            x: the model's columns, by name.
        """
        return None

    def embed(self, smaller: "Volatility") -> Self | None:
        """A copy whose values make it equal to another equation; None, the default, if unknown.

        Tests of nested models match parameters by name, and set the rest to their `null`. Override
        this where that does not give the smaller model, as for `GJR` within `APARCH`.

        Args:
            smaller: the equation of the null hypothesis, with its values.
        """
        return None

    def gates(self) -> Mapping[str, tuple[str, ...]]:
        """Which parameters lose their identification when others are zero. By default none.

        It maps a field to the fields that it acts through. In GARCH, `beta` is not identified if
        every `alpha` is zero, which is `{"beta": ("alpha",)}`. Where those cannot be told from
        zero, the fit's notes say that the field may be unidentified.
        """
        return {}

    def bound_note(self, field: str, upper: bool) -> str:
        """A phrase for the fit's notes on what an estimate on a bound means. By default empty.

        Args:
            field: the parameter's field, such as `"slope"`.
            upper: whether it is on its upper bound, and not its lower.
        """
        return ""

    def _held_by_sample(self, x: Mapping[str, np.ndarray]) -> dict[str, float]:
        """The values that a fit takes from the sample's columns, for fields that are `held`."""
        return {}

    def _first_level(self) -> Scalar | None:
        """The level of the first day, if the parameters fix it. None leaves it to `presample`."""
        return None

    @property
    def _observation(self) -> Observation:
        return RANGES if self.is_range else RETURNS

    def _step_after(self, made_up: MadeUpPast) -> Any:
        (n_shocks, n_levels), level = self.lags, self.to_level(made_up.scale)
        lags = tuple(made_up.shocks[:n_shocks]), (level,) * n_levels, tuple(made_up.data)
        own = self.initial_state(level) if made_up.own is None else made_up.own
        return self.next_state(Past(*lags, made_up.time, made_up.x), own)

    def _in_data_units(self, value: Scalar) -> Scalar:
        return self.to_scale(value)


def held_by_sample(equation: Volatility, x: Mapping[str, np.ndarray]) -> dict[str, float]:
    return equation._held_by_sample(x)


@functools.singledispatch
def known_starts_of(equation: Volatility) -> list[dict[str, float]]:
    """A start near each place where its maxima lie, if those are few. No others are then needed."""
    return []


def first_level_of(equation: Volatility) -> Scalar | None:
    return equation._first_level()


class Range(Volatility):
    """The base class of equations for the expected high-low range. Subclass it to write your own.

    The range is its conditional expectation times a positive innovation of mean 1. Write
    `step(expected, last_range)`, which gives the next expected range. Starts and bounds are for
    ranges of mean 1, and the intercept has `unit=1`.

    The hooks are those of `Volatility`, with earlier ranges in the place of shocks. For orders `p`
    and `q`, subclass `Lagged` and set `is_range = True`.

    Examples:
        >>> import stvol as sv
        >>> class Capped(sv.Range):
        ...     omega: float = sv.param(0.1, lower=1e-8, unit=1)
        ...     alpha: float = sv.param(0.2, lower=0.0)
        ...     beta: float = sv.param(0.7, lower=0.0)
        ...
        ...     def step(self, expected, last_range):
        ...         news = 2 * expected * last_range / (expected + last_range)
        ...         return self.omega + self.alpha * news + self.beta * expected
        >>> sv.theory.news_impact(Capped(), [0, 1, 9], variance=1.0).round(3).tolist()
        [0.8, 1.0, 1.16]
    """

    is_range: ClassVar[bool] = True


class Lagged(Volatility):
    """The base class of equations with orders `p` and `q`, written as their first-order `step`.

    Declare the weights of shocks with `lags="p"`, and those of earlier levels with `lags="q"`. The
    level is the sum of one `step` for each lag, taken with that lag's level, shock and parameters.
    Inside `step` each parameter is one number, which is zero beyond its order. The hooks are those
    of `Volatility`.

    Args:
        p: the number of lagged shocks, 0 to 30. Default 1.
        q: the number of lagged levels, 0 to 30. Default 1.

    Attributes:
        once: the fields that enter at the first lag only, and are zero in the other steps. By
            default `("omega",)`. A parameter without lags that is not listed is shared by all.

    Examples:
        >>> import stvol as sv
        >>> class Absolute(sv.Lagged):
        ...     omega: float = sv.param(0.05, lower=1e-8, unit=1)
        ...     alpha: float = sv.param(0.1, lower=0.0, lags="p")
        ...     beta: float = sv.param(0.85, lower=0.0, lags="q")
        ...     power = 1
        ...
        ...     def step(self, sd, shock):
        ...         return self.omega + self.alpha * abs(shock) + self.beta * sd
        >>> model = Absolute(2, 1, alpha=(0.06, 0.04))
        >>> round(sv.theory.persistence(model), 2)  # (0.06 + 0.04) E|z| + 0.85
        0.93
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
        """The first-order equation of one lag: a copy in which each parameter is one number.

        This and `each_lag` are for use in hooks such as `constraints`. Do not override them.

        Args:
            lag: counted from 0.
        """
        changes = dict.fromkeys(self.once if lag else (), 0.0)
        for name, declared in self.declarations():
            if declared.lags:
                values = getattr(self, name)
                changes[name] = values[lag] if lag < len(values) else 0.0
        return self.replace(**changes)

    def each_lag(self) -> list[tuple[int, Self]]:
        """For each of the `p` lagged shocks, its number from 1 and its first-order equation."""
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
