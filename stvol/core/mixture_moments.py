"""The expected variance of a mixture of regimes, where each regime's equation is linear.

The chances that the data give to the regimes are not linear, but the hidden regimes do not depend
on the data. So the expected state given each regime obeys a linear recursion, as in Haas, Mittnik
and Paolella (2004). Whether an equation is linear is tried on its step, as for any other.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from stvol.core.expectation import Expectations, cancel, expectations, has_linear_scale
from stvol.core.recursion import Recursion
from stvol.core.step import State, Step, Today
from stvol.models import markov
from stvol.models.held import Held, next_held
from stvol.models.mixture import with_level
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.models.regimes import chain_of, regimes_of
from stvol.models.state import Past, is_known
from stvol.runtime.sample import Array

_PROBES = 12


class _Given(NamedTuple):
    """Expectations given the day's regime.

    Attributes:
        runs: the run of every regime.
        sizes: the variances, or the expected ranges, that the earlier shocks were drawn with.
    """

    runs: tuple[Held, ...]
    sizes: tuple[Array, ...]


class _Ahead:
    """The expected days after a state. Its first day is known."""

    def __init__(self, model: Model, start: State, first: Today) -> None:
        self.model, self.start, self.observation = model, start, observation_of(model)
        self.regimes = regimes_of(model.volatility.given(model.dist))
        self.matrix, self.n_shocks = chain_of(model.volatility), model.volatility.lags[0]
        self.chances, runs = Step(model).level(start, first)[1]
        self.givens = (_Given(runs, (runs[0].levels[0],) * (self.n_shocks - 1)),) * len(runs)

    def size(self, chances: markov.Chances, givens: tuple[_Given, ...]) -> Array:
        """The day's expected variance, or its expected range."""
        return markov.weighted(chances, [one.runs[k].levels[0] for k, one in enumerate(givens)])

    def day_later(
        self, chances: markov.Chances, givens: tuple[_Given, ...], today: Today, unseen: Array
    ) -> tuple[markov.Chances, tuple[_Given, ...]]:
        """`unseen` of the latest shocks came after the start."""
        stepped = [self._stepped(k, one, today, unseen) for k, one in enumerate(givens)]
        later = markov.day_later(chances, self.matrix)

        def given(j: int) -> _Given:
            came_from = [c * row[j] / later[j] for c, row in zip(chances, self.matrix, strict=True)]
            return jax.tree.map(lambda *values: markov.weighted(came_from, values), *stepped)

        return later, tuple(map(given, range(len(later))))

    def is_linear(self, today: Today) -> Array:
        """Each equation is so alone, and also under shocks whose variance is not its own."""
        scale, rng = (
            self.observation.scale_of(self.size(self.chances, self.givens)),
            np.random.default_rng(0),
        )
        found = []
        for regime, run in zip(regimes_of(self.model.volatility), self.givens[0].runs, strict=True):
            near = self.start._replace(levels=run.levels, equation=run.state)
            found.append(
                has_linear_scale(self.model.replace(volatility=regime), near, scale, today)
            )

        def scattered(leaf: Any) -> Any:
            if is_known(leaf):
                return jax.tree.map(functools.partial(jnp.full, (_PROBES, 3)), leaf)
            one, other = np.exp(rng.uniform(-3, 3, (2, _PROBES, *jnp.shape(leaf))))
            return leaf * np.stack([one, other, 0.3 * one + 0.7 * other], axis=1)

        def following(givens: tuple[_Given, ...]) -> Array:
            return ravel_pytree(self.day_later(self.chances, givens, today, self.n_shocks)[1])[0]

        probes = jax.tree.map(scattered, self.givens, is_leaf=is_known)
        one, other, between = jnp.moveaxis(jax.vmap(jax.vmap(following))(probes), 1, 0)
        return jnp.stack([*found, cancel(0.3 * one, 0.7 * other, -between)]).all()

    def _stepped(self, regime: int, given: _Given, today: Today, unseen: Array) -> _Given:
        sizes, seen = (given.runs[regime].levels[0], *given.sizes), jnp.stack(self.start.shocks)

        def after(z: Array) -> tuple[Held, ...]:
            shocks = tuple(
                jnp.where(lag < unseen, self.observation.scale_of(size) * z, seen[lag - unseen])
                for lag, size in enumerate(sizes)
            )
            past = Past(shocks, (), self.start.data, *today)
            runs = map(next_held, self.regimes, [past] * len(self.regimes), given.runs)
            added = self.model.variance_effects.total(today.x)
            return tuple(with_level(run, run.levels[0] + added) for run in runs)

        return _Given(self.model.dist.expect(after), sizes[:-1])


def mixture_expectations(
    recursion: Recursion, theta: Array, start: State, ahead: Today, steps: Array
) -> Expectations:
    """`expectations`, for a model with regimes."""
    found, model = (
        expectations(recursion, theta, start, ahead, steps),
        recursion.layout.build(list(theta)),
    )

    def known(t: Array) -> Today:
        return jax.tree.map(lambda column: column[t], ahead)

    days = _Ahead(model, start, known(0))

    def body(t: Array, carry: Any) -> Any:
        (chances, givens), scales = carry
        later = days.day_later(chances, givens, known(t), t)
        return later, scales.at[t].set(days.observation.scale_of(days.size(*later)))

    scale = lax.fori_loop(1, steps, body, ((days.chances, days.givens), found.scale))[1]
    return found._replace(
        scale=scale, linear_scale=days.is_linear(known(jnp.minimum(1, steps - 1)))
    )


class LinearSystem(NamedTuple):
    """In the long run the expected state v goes to `slopes @ v + intercept`, if `holds`.

    The expected variance, or the expected range, is `weights @ v`.
    """

    slopes: Array
    intercept: Array
    weights: Array
    holds: Array


def long_run_system(model: Model, near: State, today: Today) -> LinearSystem:
    """With time and the columns held. It is found at the state `near`."""
    days = _Ahead(model, near, today)
    shares, (vector, unravel) = markov.stationary(days.matrix), ravel_pytree(days.givens)

    def following(vector: Array) -> Array:
        return ravel_pytree(days.day_later(shares, unravel(vector), today, days.n_shocks)[1])[0]

    slopes = jax.jacfwd(following)(vector)
    weights = jax.grad(lambda vector: days.size(shares, unravel(vector)))(vector)
    intercept = following(vector) - (slopes * vector).sum(1)
    return LinearSystem(slopes, intercept, weights, days.is_linear(today))
