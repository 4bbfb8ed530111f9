"""The conditional distribution of an observation: its log density, draws and information."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from stvol.models.densities import Normal, UnitExponential
from stvol.models.distribution import Distribution
from stvol.models.parameters import Scalar


class Conditional(NamedTuple):
    """The conditional moments of the coming observation, as one step of the model gives them.

    Attributes:
        mean: the conditional mean; zero for a range.
        scale: the conditional standard deviation, or the expected range.
        state: the equation's own state, as `next_state` left it.
    """

    mean: Scalar
    scale: Scalar
    state: Any = None


class Regimes(NamedTuple):
    """The hidden regimes of an observation. Each field has an entry for each regime.

    Attributes:
        chances: given the days before.
        scales: the standard deviation, or the expected range, within the regime.
        filtered: the chances given the observation too, if it is known.
    """

    chances: Any
    scales: Any
    filtered: Any = None


@dataclasses.dataclass(frozen=True)
class Observation:
    """The conditional distribution of an observation: its mean plus its scale times an innovation.

    Returns and ranges are two instances. A subclass may give another distribution.

    Attributes:
        quantity: what the equation is a model of, in words.
        power: that quantity is the scale to this power.
        signs: the signs that a shock can have.
        per_volatility: the scale divided by the standard deviation of the return.
        quasi_density: makes the default density, whose quasi-likelihood gives consistent estimates
            whatever the true one.
    """

    quantity: str
    power: int
    signs: tuple[int, ...]
    per_volatility: float
    quasi_density: Callable[[], Distribution]

    def log_density(self, model: Any, y: Scalar, given: Conditional) -> Scalar:
        return model.dist.log_density((y - given.mean) / given.scale) - jnp.log(given.scale)

    def further_draws(
        self, model: Any, rng: np.random.Generator, size: int | tuple[int, ...]
    ) -> tuple[np.ndarray, ...]:
        """What simulated days need besides their innovations: arrays of floats, each of this size.

        There are none by default. They must be independent from day to day, and may depend on the
        values that `model` holds.
        """
        return ()

    def shock(self, model: Any, z: Scalar, given: Conditional, *further: Scalar) -> Scalar:
        """The observation less its mean, from a day's innovation `z` and its `further_draws`."""
        return given.scale * z

    def regimes(self, model: Any, given: Conditional, y: Scalar = None) -> Regimes | None:
        """Its regimes, if it is a mixture of the model's density at several scales."""
        return None

    @property
    def has_regimes(self) -> bool:
        return type(self).regimes is not Observation.regimes

    @property
    def is_location_scale(self) -> bool:
        """Whether this is a location-scale family, for which `information` can be computed.

        If not, the outer product of the scores stands in for the expected information.
        """
        return type(self).log_density is Observation.log_density

    def information(self, model: Any, scores: Callable[[Scalar], Any]) -> Any:
        """The Fisher information E[s s'], where `scores(y)` gives s at mean 0 and scale 1."""
        return model.dist.expect(lambda y: jnp.outer(*[scores(y)] * 2))

    def scale_of(self, quantity: Scalar) -> Scalar:
        """The scale at a variance, or at an expected range."""
        return quantity if self.power == 1 else jnp.sqrt(quantity)


RETURNS = Observation("variance", 2, (1, -1), 1.0, Normal)
# The expected range of a Brownian motion over one period is sqrt(8 / pi) standard deviations.
RANGES = Observation("expected range", 1, (1,), math.sqrt(8 / math.pi), UnitExponential)


def observation_of(model: Any) -> Observation:
    return observation_of_equation(model.volatility)


def further_draws(
    model: Any, rng: np.random.Generator, size: int | tuple[int, ...]
) -> tuple[np.ndarray, ...]:
    return observation_of(model).further_draws(model, rng, size)


def observation_of_equation(equation: Any) -> Observation:
    return equation._observation
