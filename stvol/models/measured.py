"""A return that is observed together with a realised measure of its variance.

Given the past and the day's return, the measure's logarithm is a location plus an independent
error. The equation never sees the measure's column: once a day is over, it is handed that error.
So it cannot look ahead, and wherever no error is handed over, as in an exact forecast or on a day
without a measure, it goes on with the measure that it expected.
"""

import abc
import dataclasses
from collections.abc import Mapping
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from stvol.data.measures import UNNAMED, MeasureName
from stvol.errors import ModelError
from stvol.models.densities import Gamma, Normal
from stvol.models.layout import Parameter
from stvol.models.observation import RETURNS, Observation, observation_of, observation_of_equation
from stvol.models.parameters import Scalar
from stvol.models.tree import walk
from stvol.models.volatility import Volatility

Size = int | tuple[int, ...]


class NormalError(NamedTuple):
    """An error of the log measure that is normal, with mean zero."""

    variance: Scalar

    def log_density(self, error: Scalar) -> Scalar:
        return Normal().log_density(error / jnp.sqrt(self.variance)) - jnp.log(self.variance) / 2

    def expect(self, function: Any) -> Any:
        return Normal().expect(lambda z: function(z * jnp.sqrt(self.variance)))

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        if not self.variance >= 0:
            raise ModelError(f"the variance of the measure's error cannot be {self.variance:g}")
        return np.sqrt(self.variance) * rng.standard_normal(size)


class LogGammaError(NamedTuple):
    """An error of the log measure whose exponential has a gamma density of mean 1."""

    shape: Scalar

    def log_density(self, error: Scalar) -> Scalar:
        return self._gamma.log_density(jnp.exp(error)) + error

    def expect(self, function: Any) -> Any:
        return self._gamma.expect(lambda ratio: function(jnp.log(ratio)))

    def sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return np.log(self._gamma.checked_sample(rng, size))

    @property
    def _gamma(self) -> Gamma:
        return Gamma().replace(shape=self.shape)


@dataclasses.dataclass(frozen=True)
class WithMeasure(Observation, abc.ABC):
    """The law of a return and its measure. What it inherits describes the return alone.

    A subclass is the measure's equation. Its one further draw is the measure's error, and `measure`
    is the name of the measure's column.
    """

    measure: str = UNNAMED

    @abc.abstractmethod
    def error_law(self, model: Any) -> NormalError | LogGammaError:
        """The density of the log measure about its location."""

    @abc.abstractmethod
    def location(self, equation: Any, z: Scalar, level: Scalar, state: Any) -> Scalar:
        """That of a day's log measure, given its innovation, its level and the state."""

    @abc.abstractmethod
    def after_error(self, state: Any, error: Scalar) -> Any:
        """The state once the day's error is known. `next_state` left it as if that were zero."""

    @abc.abstractmethod
    def with_level(self, equation: Any, factor: Scalar) -> Volatility:
        """The equation for returns that are `factor` times as large, beside the same measure."""

    def before_sample(self, state: Any, mean: Scalar) -> Any:
        """The initial state, for a sample in which the measure has this mean."""
        return state

    def further_draws(self, model: Any, rng: np.random.Generator, size: Size) -> tuple[np.ndarray]:
        return (self.error_law(model).sample(rng, size),)

    def read(
        self, model: Any, measure: Scalar, state: Any, shock: Scalar, level: Scalar
    ) -> tuple[Scalar, Any]:
        """A day's error and the state after it. On a day without a measure the error is zero."""
        equation, present = model.volatility, measure > 0
        location = self.location(equation, shock / equation.to_scale(level), level, state)
        error = jnp.where(present, jnp.log(jnp.where(present, measure, 1.0)) - location, 0.0)
        return error, self.after_error(state, error)

    def drawn(
        self, model: Any, error: Scalar, state: Any, z: Scalar, level: Scalar
    ) -> tuple[Scalar, Any]:
        """The measure of a day with this error, and the state after it."""
        measure = jnp.exp(self.location(model.volatility, z, level, state) + error)
        return measure, self.after_error(state, error)


class Measured(Volatility):
    """An equation of the variance together with one of a realised measure."""

    measure: str | None = eqx.field(static=True, default=None, kw_only=True)

    # The measure's equation, and the fields that belong to it and not to that of the variance.
    _law: ClassVar[type[WithMeasure]]
    _of_measure: ClassVar[tuple[str, ...]]

    def __check_init__(self) -> None:
        if isinstance(self.measure, Integral):
            object.__setattr__(self, "measure", str(self.measure))
        if not (self.measure is None or (isinstance(self.measure, str) and self.measure)):
            raise ModelError("measure is the name of a column: pass its values to fit() as x=")

    @property
    def _observation(self) -> WithMeasure:
        return self._law(**vars(RETURNS), measure=MeasureName(self.measure or UNNAMED))


def measure_name(model: Any) -> str:
    """The column of the model's realised measure, or "" if it has none."""
    observation = observation_of(model)
    return observation.measure if isinstance(observation, WithMeasure) else ""


def columns_in_unit(x: Mapping[str, Any], observation: Observation, unit: Any) -> Mapping[str, Any]:
    """The columns for data divided by `unit`. A measure follows the data; regressors do not."""
    if not isinstance(observation, WithMeasure):
        return x
    return {**x, observation.measure: x[observation.measure] / unit**2}


def of_measure(parameter: Parameter) -> bool:
    """Whether it belongs to the equation of a measure."""
    return issubclass(parameter.part, Measured) and parameter.field in parameter.part._of_measure


def with_level(equation: Volatility, factor: Scalar) -> Volatility:
    """The equation with its scale multiplied by `factor`. A measure keeps its own size."""
    if isinstance(observation := observation_of_equation(equation), WithMeasure):
        return observation.with_level(equation, factor)
    return equation.rescale(factor)


def named_like(equation: Volatility, other: Volatility) -> Volatility:
    """The equation with the measure of `other`, if it names none of its own."""
    if isinstance(equation, Measured) and isinstance(other, Measured) and equation.measure is None:
        return equation.replace(measure=other.measure)
    return equation


def check_measure(equation: Volatility, regressors: tuple[str, ...] = ()) -> None:
    """Refuse a model in which the measure would be lost, or would be known too early."""
    for path, part in walk(equation):
        if path and isinstance(part, Measured):
            raise ModelError(
                f"{type(equation).__name__} takes an equation of returns alone, and {part.name} "
                "is a joint model of returns and a realised measure: fit that by itself"
            )
    if isinstance(equation, Measured) and (name := equation.measure or UNNAMED) in regressors:
        raise ModelError(
            f"{name!r} is the realised measure, which is not known before that day's return: as "
            "a regressor, give an earlier value of it under another name"
        )
