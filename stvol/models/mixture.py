"""An observation that comes from one of several regimes, each with a scale of its own."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from stvol.models import markov
from stvol.models.distribution import Distribution
from stvol.models.held import Held, first_held
from stvol.models.observation import (
    RANGES,
    RETURNS,
    Conditional,
    Observation,
    Regimes,
    observation_of_equation,
)
from stvol.models.parameters import Scalar
from stvol.models.regimes import chain_of, regimes_of
from stvol.models.volatility import Volatility, first_level_of


class Switches(NamedTuple):
    """The state of an equation with regimes: each one's chance on the coming day, and its run."""

    chances: markov.Chances
    runs: tuple[Held, ...]


class Mixture(Observation):
    """The model's density at each regime's scale, weighted by the chance of that regime.

    The equation's state is a `Switches`, and its scale is that of the whole mixture.
    """

    def log_density(self, model: Any, y: Scalar, given: Conditional) -> Scalar:
        chances, scales, _ = self.regimes(model, given)
        return bayes(model.dist, chances, scales, y - given.mean)[1]

    def further_draws(
        self, model: Any, rng: np.random.Generator, size: int | tuple[int, ...]
    ) -> tuple[np.ndarray, ...]:
        return (rng.random(size),)

    def shock(self, model: Any, z: Scalar, given: Conditional, *further: Scalar) -> Scalar:
        # The regime is drawn given the earlier data alone, which gives the data their law.
        (uniform,), (chances, scales, _) = further, self.regimes(model, given)
        scale = scales[0]
        for k in range(1, len(scales)):
            scale = jnp.where(uniform < sum(chances[:k]), scale, scales[k])
        return scale * z

    def regimes(self, model: Any, given: Conditional, y: Scalar = None) -> Regimes:
        chances, scales = given.state.chances, self.scales(model.volatility, *given[1:3])
        if y is None:
            return Regimes(chances, scales)
        return Regimes(chances, scales, bayes(model.dist, chances, scales, y - given.mean)[0])

    def scale(self, equation: Volatility, state: Switches) -> Scalar:
        """The standard deviation of the mixture, or its expected range."""
        sizes = [scale**self.power for scale in _own_scales(equation, state)]
        return self.scale_of(markov.weighted(state.chances, sizes))

    def scales(self, equation: Volatility, scale: Scalar, state: Switches) -> tuple[Scalar, ...]:
        """Those of the regimes, where the mixture has this `scale`.

        It differs from that of the state only by the terms of a test, which so move every regime in
        proportion.
        """
        factor = scale * (1 / self.scale(equation, state))
        return tuple(factor * own for own in _own_scales(equation, state))


# The mixture of each observation that can be mixed.
MIXTURES = {one: Mixture(*dataclasses.astuple(one)) for one in (RETURNS, RANGES)}


def bayes(
    dist: Distribution, chances: markov.Chances, scales: Sequence[Scalar], shock: Scalar
) -> tuple[markov.Chances, Scalar]:
    """The chance of each regime once a shock is seen, and the log density of that shock."""
    inverses = [1 / scale for scale in scales]
    logs = [dist.log_density(shock * inverse) for inverse in inverses]
    # A shock far out in every regime would otherwise leave nothing but zeros.
    peak = lax.stop_gradient(functools.reduce(jnp.maximum, logs))
    joint = [
        chance * inverse * jnp.exp(log - peak)
        for chance, inverse, log in zip(chances, inverses, logs, strict=True)
    ]
    total = sum(joint)
    return tuple(one * (1 / total) for one in joint), peak + jnp.log(total)


def begun(equation: Volatility, levels: Sequence[Scalar]) -> Switches:
    """The state with each regime at its level, and the chain at its long-run shares."""
    runs = (first_held(*pair) for pair in zip(regimes_of(equation), levels, strict=True))
    return Switches(markov.stationary(chain_of(equation)), tuple(runs))


def first_state(equation: Volatility) -> Switches:
    """That of the first day, where the parameters of each regime fix its first level."""
    return begun(equation, [first_level_of(one) for one in regimes_of(equation)])


def level_of(equation: Volatility, state: Switches) -> Scalar:
    """The level of the whole mixture."""
    mixture: Any = observation_of_equation(equation)
    return equation.to_level(mixture.scale(equation, state))


def raised(equation: Volatility, state: Switches, amount: Scalar) -> tuple[Scalar, Switches]:
    """The day's level and state, with `amount` added to each regime's equation."""
    runs = tuple(with_level(run, run.levels[0] + amount) for run in state.runs)
    return level_of(equation, state._replace(runs=runs)), state._replace(runs=runs)


def with_level(run: Held, level: Scalar) -> Held:
    return run._replace(levels=(level, *run.levels[1:]))


def _own_scales(equation: Volatility, state: Switches) -> list[Scalar]:
    pairs = zip(regimes_of(equation), state.runs, strict=True)
    return [regime.to_scale(run.levels[0]) for regime, run in pairs]
