"""The sums of an equation's long windows, for every day at once and before the scan.

A first scan finds what enters each window. The fast Fourier transform convolves that with the
weights, and the scan proper reads the sums as it would a column.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stvol.core.differentiated import Equation
from stvol.core.dual import Dual, lanewise
from stvol.core.filtering import Filter, Filtered
from stvol.core.presample import beginning, starts_itself
from stvol.core.recursion import state_sizes
from stvol.core.step import BoundStep
from stvol.core.windowed_step import WindowedStep, windows_in, without_windows
from stvol.models.common import InPanel
from stvol.models.model import Model
from stvol.models.observation import Observation
from stvol.models.state import Past
from stvol.runtime.sample import Array
from stvol.runtime.special import once

# A window of fewer values is faster in the scan.
_SHORTEST = 12
# One transform gives the sums of at least so many days, which are five years of trading.
_BLOCK = 1280
# So many lanes are transformed together, which fills the vectors of the library.
_GROUP = 4


def equation_for(scan: Filter) -> Equation:
    """The equation with its windows convolved, where they can be, and else as it is written.

    Each sum then has the rounding error of the largest value in its block, later ones included. So
    this serves totals over the sample, and not the path from which forecasts are made.
    """
    recursion = scan.recursion
    stepped = () if scan.addition is None else scan.addition.stepped_parameters
    if (
        state_sizes(recursion.layout)[0] < _SHORTEST
        or stepped is None
        or type(recursion.observation) is not Observation  # Another may read the whole state.
        or isinstance(scan.template.volatility, InPanel)
        or starts_itself(scan)
    ):
        return Equation()
    of_one_lane = jax.tree.map(lambda a: a[(..., *[0] * scan.zero.ndim)], scan.today(0))
    step = WindowedStep(recursion.layout, of_one_lane)
    if not (step.sums and step.is_convolution):
        return Equation()
    first = windows_in(beginning(scan)[0].equation)
    reach = max(scan.own_mean_width, *(window.width for window in first))
    moving = sorted({*range(reach), *(k for k in step.parameters_of_pushed() if k < scan.width)})
    # An added term may move the weights, but not what they multiply.
    return _Convolved(scan, step, first, moving) if set(stepped).isdisjoint(moving) else Equation()


class _Pushes(Equation):
    """As much of the equation as says what enters its windows. Its level means nothing."""

    def __init__(self, step: WindowedStep, zero: Array) -> None:
        self._step, self._zero = step, zero

    def carried(self, own: Any) -> Any:
        numbers = jax.tree.leaves(without_windows(own), lambda node: isinstance(node, Dual))
        return [numbers[k] for k in self._step.free], [Dual(self._zero) for _ in windows_in(own)]

    def step(self, model: Model, past: Past, own: Any) -> tuple[Array, Any]:
        return jnp.ones(()), self._step.pushed(model, past, own[0])


class _Convolved(Equation):
    """The equation without its windows, whose sums it reads from columns.

    An array with derivatives is kept as a stack: its value, then its derivative by each of the
    parameters that can move it. `windows` are the first values, and `by_history` the parameters
    that move those or what follows them.
    """

    def __init__(
        self, scan: Filter, step: WindowedStep, windows: Sequence[Dual], by_history: Sequence[int]
    ) -> None:
        self._step, self._layout = step, scan.recursion.layout
        histories = _histories(scan, step, windows, by_history)
        by_weights = [k for k in step.parameters_of_constants() if k < scan.width]
        weights, scalars = _constants(scan, step, by_weights)
        self._moving = sorted({*by_history, *by_weights})
        self._scalars = [_as_dual(stack, by_weights) for stack in scalars]

        def product(history: Array, weights: Array) -> Array:
            terms = [
                *zip(by_history, history[1:] * weights[0], strict=True),
                *zip(by_weights, history[0] * weights[1:], strict=True),
            ]
            slopes = [sum(term for j, term in terms if j == k) for k in self._moving]
            return jnp.stack([history[0] * weights[0], *slopes])

        lengths = jnp.atleast_1d(scan.sample.n).astype(int)
        order, self._places = _by_length(lengths), _places(lengths).reshape(scan.zero.shape)
        # A loop that may be differentiated in reverse must have a static length.
        days = scan.steps if isinstance(scan.steps, int) else lengths
        self._sums = []
        for one, stack in zip(step.sums, weights, strict=True):
            first, later, stack = map(jnp.atleast_3d, (*histories[one.window], stack))
            self._sums.append(_convolved(first, later, stack, days, order, product))
        self._names = [f"(from windows {k})" for k in range(len(weights) + len(scalars))]

    def carried(self, own: Any) -> Any:
        return without_windows(own)

    def columns(self, t: Array) -> Mapping[str, Dual]:
        stacks = (once(_taken(sums, (slice(None), self._places, t))) for sums in self._sums)
        found = [*(_as_dual(stack, self._moving) for stack in stacks), *self._scalars]
        return dict(zip(self._names, found, strict=True))

    def step(self, model: Model, past: Past, own: Any) -> tuple[Array, Any]:
        return self._step.rest(model, past, own, [past.x[name] for name in self._names])

    def for_added_terms(self, theta: Sequence[Array], own: Any) -> BoundStep:
        def step(model: Model, past: Past) -> tuple[Array, Any]:
            moves = jnp.stack(self._layout.values(model)) - jnp.stack(theta)
            found = [past.x[name].resized(len(moves)) for name in self._names]
            given = [one.value + (one.tangent * moves).sum() for one in found]
            return self._step.rest(model, past, own, given)

        return BoundStep(step)


def _histories(
    scan: Filter, step: WindowedStep, first: Sequence[Dual], moving: Sequence[int]
) -> list[tuple[Array, Array]]:
    """For each window, the stacks of its `first` values and of all that enter it, oldest first."""

    def stacked(dual: Dual) -> Array:
        tangent = dual.resized(scan.width).tangent
        return jnp.stack([dual.value, *(tangent[k] for k in moving)])

    def entering(_: Array, day: Filtered) -> list[Array]:
        # The rows past a lane's end hold another series, which must not reach its sums.
        return [jnp.where(day.valid, stacked(dual), 0.0) for dual in day.state[1]]

    recursion = dataclasses.replace(scan.recursion, addition=None)
    ahead = Filter(recursion, scan.theta, scan.sample, bool(scan.width))
    ahead.steps, ahead.equation = scan.steps, _Pushes(step, scan.zero)
    pairs = zip(first, ahead.stacked(entering), strict=True)
    return [(stacked(window)[:, ::-1].swapaxes(0, 1), later) for window, later in pairs]


def _constants(scan: Filter, step: WindowedStep, moving: Sequence[int]) -> tuple[list, list]:
    """The stacks of `step.constants`."""

    def of_one_lane(theta: Sequence[Array]) -> Any:
        return step.constants(scan.recursion.layout.build(theta))

    def moved(values: Array) -> Any:
        own = dict(zip(moving, values, strict=True))
        return lanewise(of_one_lane, scan.zero)([own.get(k, v) for k, v in enumerate(scan.theta)])

    at = jnp.array([scan.theta[k] for k in moving], float)
    units = np.multiply.outer(np.eye(len(at)), np.ones(at.shape[1:]))
    found = jax.vmap(lambda unit: jax.jvp(moved, (at,), (unit,)), out_axes=(None, 0))(units)
    return jax.tree.map(lambda value, slopes: jnp.concatenate([value[None], slopes]), *found)


def _places(lengths: Array) -> Array:
    """Each lane's place, with the longest first. A compiled loop cannot call a library to sort."""
    lanes = jnp.arange(len(lengths))
    key = lanes - len(lengths) * lengths
    return (key[None] < key[:, None]).sum(1)


def _by_length(lengths: Array) -> Array:
    lanes = jnp.arange(len(lengths))
    return (lanes * (_places(lengths) == lanes[:, None])).sum(1)


def _as_dual(stack: Array, moving: Sequence[int]) -> Dual:
    slopes = dict(zip(moving, stack[1:], strict=True))
    rows = [slopes.get(k, jnp.zeros_like(stack[0])) for k in range(max(moving, default=-1) + 1)]
    return Dual(stack[0], jnp.stack(rows) if rows else None)


def _convolved(
    first: Array, later: Array, weights: Array, days: Array, order: Array, product: Any
) -> Array:
    """Each day's weighted sum of the values before it, by overlap-save, as (rows, lanes, time).

    The lanes of the result are in this `order`, which has the most `days` first, so that the work
    ends at the first lane without any. The stacks `first` and `later` are (time, rows, lanes),
    `weights` is (rows, lag, lanes), and `product` joins their transforms. The size of a block
    depends on the window alone, so a lane gets the same bits in any batch.
    """
    from scipy.fft import next_fast_len

    length, group = len(first), math.gcd(len(order), _GROUP)
    size = next_fast_len(length + max(length, _BLOCK), real=True)
    hop = size - length + 1
    spare = jnp.zeros((-len(later) % hop, *later.shape[1:]))
    history = jnp.concatenate([first, later, spare])

    def transform(stack: Array, lanes: Array) -> Array:
        return jnp.fft.rfft(_taken(stack, (..., lanes)).swapaxes(1, 2), size)

    def of_group(number: Array, sums: Array) -> Array:
        lanes = lax.dynamic_slice_in_dim(order, number * group, group)
        of_weights = transform(weights, lanes)

        def of_block(block: Array, sums: Array) -> Array:
            values = lax.dynamic_slice_in_dim(history, block * hop, size).swapaxes(0, 1)
            found = jnp.fft.irfft(product(transform(values, lanes), of_weights), size)
            corner = 0, number * group, block * hop
            return lax.dynamic_update_slice(sums, found[..., -hop:], corner)

        longest = days if isinstance(days, int) else days[lanes[0]]
        return lax.fori_loop(0, -(-longest // hop), of_block, sums)

    busy = len(order) if isinstance(days, int) else (days > 0).sum()
    height = len(jax.eval_shape(product, first[0], weights[:, 0]))
    blank = jnp.zeros((height, len(order), len(history) - length))
    return lax.fori_loop(0, -(-busy // group), of_group, blank)


def _taken(array: Array, index: tuple[Any, ...]) -> Array:
    """`array[index]`, without the checks that would slow a loop."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
