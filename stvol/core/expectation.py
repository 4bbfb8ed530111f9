"""Expectations several steps ahead, and numerical checks of when they are exact and finite.

Feeding expected values back into the step gives the true expectation if the step is a sum of one
term for each lag, and each term's mean over the innovation is linear in that lag's variance. Both
are tried on the step itself at scattered pasts, so no model has to declare them.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stvol.core.recursion import Recursion
from stvol.core.simulation import Lags
from stvol.models.volatility import Past
from stvol.runtime.sample import Array

_PROBES = 12
_ROUNDING = 1e-10
# Innovations far into a tail, where the growth of an integrand decides whether it converges.
_LADDER = 10.0 ** np.concatenate([np.arange(1, 6, 0.5), np.arange(6, 31, 4)])


class Expectations(NamedTuple):
    """The step fed with its own expected values. The first three have time along their axis.

    Attributes:
        mean: exact on the first day, and on all if `linear_mean`.
        scale: the root of the expected variance, or the expected range. It is exact on the first
            day, and on all if `linear_scale`.
        response: how the data respond to a unit shock on the first day, if `linear_mean`.
        linear_mean: the mean is linear in earlier data and shocks, and ignores the variance.
        linear_scale: the expected variance, or range, is linear in earlier ones.
        tails: (3, sides, rungs). After ever larger innovations z: ln(|z| density), ln of the next
            variance (or expected range), and ln of the size of the next mean.
    """

    mean: Array
    scale: Array
    response: Array
    linear_mean: Array
    linear_scale: Array
    tails: Array


def expectations(
    recursion: Recursion,
    theta: Array,
    start: Lags,
    time: Array,
    x: Mapping[str, Array],
    steps: Array,
) -> Expectations:
    """The first `steps` rows ahead of one series. `time` and `x` have a row for each."""
    step = _Step(recursion, theta)
    model, depth = step.model, step.depth

    def known(t: Array) -> Any:
        return jax.tree.map(lambda column: column[t], (time, x))

    def body(t: Array, carry: Any) -> Any:
        (shocks, levels, data, impulses, responses), columns = carry
        level = step.expected(shocks, levels, data, known(t), jnp.arange(depth) < t)
        scale = model.volatility.to_scale(level)
        mean = step.mean(shocks, data, known(t), scale)
        echo = step.mean(impulses, responses, known(t), scale)
        echo -= step.mean(0 * impulses, 0 * responses, known(t), scale)
        impulse = jnp.where(t == 0, scale, 0.0)
        newest = (0.0, level, mean, impulse, impulse + echo)
        lags = (shocks, levels, data, impulses, responses)
        rows = (mean, scale, impulse + echo)
        return (
            tuple(jnp.append(new, old)[:-1] for new, old in zip(newest, lags, strict=True)),
            tuple(column.at[t].set(row) for column, row in zip(columns, rows, strict=True)),
        )

    shocks, levels = (jnp.pad(lags, (0, depth - len(lags))) for lags in start[:2])
    first = (shocks, levels, start.data, 0 * shocks, 0 * start.data)
    mean, scale, response = lax.fori_loop(0, steps, body, (first, (0 * time,) * 3))[1]

    def settings(column: Array) -> Array:
        average = jnp.where(jnp.arange(len(column)) < steps, column, 0.0).sum() / steps
        return jnp.tile(jnp.stack([column[0], column[steps - 1], average]), _PROBES // 3)

    checks = step.linear(scale[0], jax.tree.map(settings, (time, x)), known(0))
    tails = step.tails(scale[0], known(jnp.minimum(1, steps - 1)))
    return Expectations(mean, scale, response / scale[0], *checks, tails)


class _Step:
    """A model's step on arrays of lags, all `depth` long. `known` is the time and the columns."""

    def __init__(self, recursion: Recursion, theta: Array) -> None:
        self.model = recursion.layout.build(list(theta))
        self.volatility = self.model.volatility
        self.depth, self.n_data = max(1, *recursion.memory), recursion.n_conditioning
        self.power = 1 if self.model.is_range else 2

    def level(self, shocks: Array, levels: Array, data: Array, known: Any) -> Array:
        n_shocks, n_levels = self.volatility.lags
        past = Past(tuple(shocks[:n_shocks]), tuple(levels[:n_levels]), tuple(data), *known)
        return self.model.next_level(past)

    def mean(self, shocks: Array, data: Array, known: Any, scale: Array) -> Array:
        past = Past(tuple(shocks[: self.model.mean.lags[1]]), (), tuple(data), *known)
        return self.model.next_mean(past, scale)

    def expected(
        self, shocks: Array, levels: Array, data: Array, known: Any, unseen: Array
    ) -> Array:
        """The mean level over the shocks marked `unseen`. In a sum over lags one z serves all."""
        scales = self.volatility.to_scale(levels)
        return self.model.dist.expect(
            lambda z: self.level(jnp.where(unseen, scales * z, shocks), levels, data, known)
        )

    def linear(self, scale: Array, known: Any, usual: Any) -> tuple[Array, Array]:
        """Whether the mean and the expected variance are linear, at pairs of pasts near and far."""
        rng = np.random.default_rng(0)
        reach = np.geomspace(0.3, 5.0, _PROBES)[:, None, None]
        sizes = np.exp(reach * rng.uniform(-1, 1, (_PROBES, 2, self.depth)))
        z = 1.5 * rng.standard_normal(sizes.shape)
        shocks = sizes * (np.abs(z) if self.model.is_range else z)
        data = rng.standard_normal((_PROBES, 2, self.n_data)) * sizes[:, :, :1]

        def at_pair(scales: Array, shocks: Array, data: Array, known: Any) -> tuple[Array, Array]:
            levels = scales**self.power
            flat = _cancel(self.volatility.to_scale(levels[0, 0]), -scales[0, 0])
            flat &= self._separable(shocks, levels, data, known)
            flat &= self._affine(levels, data[0], known)
            return self._affine_mean(scales[:, 0], shocks, data, known, usual), flat

        found = jax.vmap(at_pair)(scale * sizes, scale * shocks, scale * data, known)
        return found[0].all(), found[1].all()

    def _separable(self, shocks: Array, levels: Array, data: Array, known: Any) -> Array:
        """Changing the lags one at a time adds up to changing them all, and the data too."""

        def changed(lags: Array, side: Array) -> Array:
            e, h = (jnp.where(lags, pair[1], pair[0]) for pair in (shocks, levels))
            return self.level(e, h, jnp.where(side, data[1], data[0]), known)

        which = np.vstack([np.ones(self.depth), np.zeros(self.depth), np.eye(self.depth)]) > 0
        values = jax.vmap(changed)(which, np.arange(len(which)) == 0)
        return _cancel(values[0], (self.depth - 1) * values[1], -values[2:].sum())

    def _affine(self, levels: Array, data: Array, known: Any) -> Array:
        points = jnp.stack([levels[0], levels[1], 0.3 * levels[0] + 0.7 * levels[1]])
        values = jax.vmap(lambda at: self.expected(at, at, data, known, True))(points)
        return _cancel(0.3 * values[0], 0.7 * values[1], -values[2])

    def _affine_mean(
        self, scales: Array, shocks: Array, data: Array, known: Any, usual: Any
    ) -> Array:
        return _cancel(
            self.mean(shocks[1], data[1], known, scales[1]),
            -self.mean(shocks[0], data[0], known, scales[0]),
            -self.mean(shocks[1] - shocks[0], data[1] - data[0], usual, scales[0]),
            self.mean(0 * shocks[0], 0 * data[0], usual, scales[0]),
        )

    def tails(self, scale: Array, known: Any) -> Array:
        levels = jnp.full(self.depth, self.volatility.to_level(scale))

        def after(z: Array) -> Array:
            shocks, data = jnp.full(self.depth, scale * z), jnp.full(self.n_data, scale * z)
            level = self.level(shocks, levels, data, known)
            following = self.volatility.to_scale(level)
            log_size = level if self.volatility.logarithmic else self.power * jnp.log(following)
            mean = self.mean(shocks, data, known, following)
            weight = self.model.dist.log_density(z) + jnp.log(jnp.abs(z))
            return jnp.stack([weight, log_size, jnp.log(jnp.abs(mean))])

        sides = np.outer((1,) if self.model.is_range else (1, -1), _LADDER)
        return jax.vmap(after, out_axes=1)(sides.ravel()).reshape(3, *sides.shape)


def converges(log_weight: np.ndarray, log_value: np.ndarray) -> bool:
    """Whether an integrand from `tails` still falls at the last rungs that can be computed."""
    with np.errstate(invalid="ignore"):
        sides = log_weight + log_value
    for side in sides:
        rungs = side[side < np.inf]
        if len(rungs) > 1 and rungs[-1] > -np.inf and rungs[-1] > rungs[-2] - 1e-6:
            return False
    return True


def _cancel(*terms: Array) -> Array:
    return jnp.abs(sum(terms)) <= _ROUNDING * sum(jnp.abs(term) for term in terms)
