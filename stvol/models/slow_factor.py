"""A slow factor times any equation, and what the engine asks of such a product."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx

from stvol.errors import ModelError
from stvol.models.distribution import Distribution
from stvol.models.measured import Measured, check_measure
from stvol.models.observation import Observation, observation_of_equation
from stvol.models.parameters import Scalar
from stvol.models.part import Part
from stvol.models.state import Known, Past
from stvol.models.volatility import Volatility, first_level_of

Columns = Mapping[str, Scalar]


class Relocation(NamedTuple):
    """Other values of a factor's parameters, by name.

    The held equation's variance, or expected range, is to be multiplied by `multiple` with them.
    """

    values: dict[str, float]
    multiple: float


class SlowFactor(Volatility):
    """The variance, or the expected range, is a factor times that of a held equation.

    The factor depends on the parameters, the time and the day's columns, and not on the shocks. The
    held equation sees shocks and levels from which their own day's factor is taken out again.
    Before the sample the factor counts as 1, so pre-sample values are the held equation's.

    A subclass has the field `equation` and writes `_factor`. It extends `columns`, `start_at` and
    `faces` for its own parameters.
    """

    equation: eqx.AbstractVar[Volatility]

    def __check_init__(self) -> None:
        name, held = type(self).__name__, self.equation
        if not isinstance(held, Volatility):
            found = f"the class {held.__name__}" if isinstance(held, type) else repr(held)
            found = f"the model {held.name}" if isinstance(held, Part) else found
            raise ModelError(
                f"{name} takes an equation such as GARCH(), not {found}; the mean and the density "
                f"go around it, as in Model({name}(GARCH()), dist=StudentT())"
            )
        check_measure(self)
        if not can_take_factor(held):
            raise ModelError(
                f"{name} multiplies one conditional variance, and the likelihood of {held.name} "
                "rests on more than that"
            )

    def _factor(self, time: Scalar, x: Columns) -> Scalar:
        """The positive number that multiplies the day's variance, or its expected range."""
        raise NotImplementedError

    def _mean_factor(self, x_means: Columns) -> Scalar:
        """The factor's mean over the sample, which variance targeting needs."""
        raise ModelError(f"{self.name} has no one variance to target: leave targeting out")

    def initial_state(self, level: Scalar) -> Any:
        return self.equation.initial_state(level), Known((1.0,) * max(1, *self.lags))

    def next_state(self, past: Past, state: Any) -> tuple[Scalar, Any]:
        own, earlier = state
        without = past._replace(
            shock=tuple(e / s for e, s in zip(past.shock, earlier.values, strict=False)),
            level=tuple(
                _times(self, level, 1 / s)
                for level, s in zip(past.level, earlier.values, strict=False)
            ),
        )
        level, own = self.equation.next_state(without, own)
        return _multiplied(self, level, (own, earlier), past.time, past.x)

    def given(self, dist: Distribution) -> Self:
        return self.replace(equation=self.equation.given(dist))

    def rescale(self, scale: Scalar) -> Self:
        """The same for data in other units. The factor has none."""
        return self.replace(equation=self.equation.rescale(scale))

    def limits(self) -> Mapping[str, Volatility]:
        return self.equation.limits()

    def start_at(self, alpha: float, beta: float) -> dict[str, float]:
        return self.equation.start_at(alpha, beta)

    def faces(self) -> list[dict[str, float]]:
        return [*super().faces(), *self.equation.faces()]

    def bound_note(self, field: str, upper: bool) -> str:
        return self.equation.bound_note(field, upper)

    @property
    def lags(self) -> tuple[int, int]:
        return self.equation.lags

    @property
    def columns(self) -> tuple[str, ...]:
        return self.equation.columns

    @property
    def power(self) -> Scalar:
        return self.equation.power

    @property
    def rough(self) -> Scalar:
        return self.equation.rough

    @property
    def rugged(self) -> bool:  # type: ignore[override]
        return self.equation.rugged

    @property
    def is_range(self) -> bool:  # type: ignore[override]
        return self.equation.is_range

    @property
    def zero_rule(self) -> str:  # type: ignore[override]
        return self.equation.zero_rule

    @property
    def _observation(self) -> Observation:
        return observation_of_equation(self.equation)

    def _first_level(self) -> Scalar | None:
        """That of the held equation, before the factor multiplies it."""
        return first_level_of(self.equation)


def can_take_factor(equation: Volatility) -> bool:
    """Whether its likelihood rests on one scale alone, and not on regimes or on a measure."""
    one_scale = observation_of_equation(equation).is_location_scale
    return one_scale and not isinstance(equation, Measured)


def without_factor(equation: Volatility) -> Volatility:
    """The equation that is left when every slow factor is 1."""
    return without_factor(equation.equation) if isinstance(equation, SlowFactor) else equation


def with_equation(equation: Volatility, held: Volatility) -> Volatility:
    """Its slow factors, if it has any, times another equation."""
    if not isinstance(equation, SlowFactor):
        return held
    return equation.replace(equation=with_equation(equation.equation, held))


def own_factor(equation: SlowFactor, time: Scalar, x: Columns) -> Scalar:
    """Its factor, without any that the held equation has."""
    return equation._factor(time, x)


def factor_of(equation: Volatility, time: Scalar, x: Columns) -> Scalar:
    """What multiplies the variance, or the expected range, of `without_factor(equation)`."""
    if not isinstance(equation, SlowFactor):
        return 1.0
    return own_factor(equation, time, x) * factor_of(equation.equation, time, x)


def scale_factor_of(equation: Volatility, time: Scalar, x: Columns) -> Scalar:
    """What multiplies its scale."""
    return observation_of_equation(equation).scale_of(factor_of(equation, time, x))


def times_factor(equation: Volatility, amount: Scalar, time: Scalar, x: Columns) -> Scalar:
    """What the level gains when `amount` is added to that of `without_factor(equation)`."""
    if not isinstance(equation, SlowFactor) or equation.logarithmic:
        return amount
    return amount * equation.to_level(scale_factor_of(equation, time, x))


def mean_factor_of(equation: Volatility, x_means: Columns) -> Scalar:
    if not isinstance(equation, SlowFactor):
        return 1.0
    return equation._mean_factor(x_means) * mean_factor_of(equation.equation, x_means)


@functools.singledispatch
def relocations_of(equation: Volatility, times: Sequence[float] | None) -> list[Relocation]:
    """What the search is to try next, given the values that it holds. By default nothing.

    With `times`, only those values and the ones that make the factor jump by such a time.
    """
    return []


def with_factor(
    equation: Volatility, level: Scalar, state: Any, time: Scalar, x: Columns
) -> tuple[Scalar, Any]:
    """A day's level and state, where `without_factor(equation)` has this level and stands still."""
    if not isinstance(equation, SlowFactor):
        return level, state
    level, own = with_factor(equation.equation, level, state[0], time, x)
    return _multiplied(equation, level, (own, state[1]), time, x)


def _multiplied(
    equation: SlowFactor, level: Scalar, state: Any, time: Scalar, x: Columns
) -> tuple[Scalar, Any]:
    own, earlier = state
    today = observation_of_equation(equation).scale_of(own_factor(equation, time, x))
    return _times(equation, level, today), (own, Known((today, *earlier.values[:-1])))


def _times(equation: Volatility, level: Scalar, multiple: Scalar) -> Scalar:
    """The level at which the scale is this multiple of what it is at `level`."""
    change = equation.to_level(multiple)
    return level + change if equation.logarithmic else level * change
