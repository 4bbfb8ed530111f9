"""`advance`, driven by innovations in place of data."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from stvol.core.dual import lanewise
from stvol.core.mixture import as_arrays
from stvol.core.recursion import Recursion
from stvol.core.step import State, Step, Today, advance, initial_state
from stvol.models.means import lagged_columns_of
from stvol.models.measured import WithMeasure
from stvol.models.model import Model
from stvol.models.observation import Conditional, Regimes, observation_of
from stvol.models.regimes import regimes_of
from stvol.runtime.sample import Array, Sample

# The innovations, and then the observation's further draws. All have one shape.
Draws = tuple[Array, ...]


class Drivers(NamedTuple):
    """What moves the paths. Each has time along its first axis.

    Attributes:
        z: the innovations, with lanes along the last axis.
        time: t / T.
        x: the user's columns.
        regime: which row of parameters is in force, if there are several.
        further: the observation's further draws, each of the shape of `z`.
    """

    z: Array
    time: Array
    x: Mapping[str, Array]
    regime: Array = None
    further: tuple[Array, ...] = ()


class Paths(NamedTuple):
    """(time, lanes) arrays, and the state from which they would go on."""

    y: Array
    mean: Array
    scale: Array
    end: State
    measure: Array = None  # the realised measure, if the model has one


def draw(model: Model, state: State, today: Today, z: Array, *further: Array) -> tuple[State, Any]:
    """A day of one series, from its draws: the next state, and its data, mean, scale and measure.

    A scale that is not positive becomes NaN.
    """

    def scale_of(level: Array) -> Array:
        scale = model.volatility.to_scale(level)
        return jnp.where(scale > 0, scale, jnp.nan)

    def observe(mean: Array, level: Array, own: Any) -> tuple[Array, Array]:
        given = Conditional(mean, scale_of(level), own)
        shock = observation_of(model).shock(model, z, given, *further)
        return mean + shock, shock

    state, day = advance(Step(model), state, today, observe)
    measure = None
    if isinstance(observation := observation_of(model), WithMeasure):
        measure, own = observation.drawn(model, further[0], state.equation, z, day.level)
        state = state._replace(equation=own)
    return state, (day.y, day.mean, scale_of(day.level), measure)


def run(recursion: Recursion, theta: Array, start: State, drivers: Drivers, steps: Array) -> Paths:
    """The first `steps` rows of paths from `start`, which has lanes. Later rows are zero.

    `theta` is (regimes, K, lanes), or (regimes, K) where the lanes share their parameters.
    """
    return run_with_regimes(recursion, theta, start, drivers, steps)[0]


def run_with_regimes(
    recursion: Recursion, theta: Array, start: State, drivers: Drivers, steps: Array
) -> tuple[Paths, Regimes | None]:
    """The same, with the hidden regimes of a model that has some, as (time, regimes, lanes)."""

    def one(theta: Any, *inputs: Any) -> Any:
        model = recursion.layout.build(theta)
        state, row = draw(model, *inputs)
        regimes = recursion.observation.regimes(model, Conditional(row[1], row[2], state.equation))
        return state, (row, as_arrays(regimes))

    def body(t: Array, carry: Any) -> Any:
        z, time, x, regime, further = jax.tree.map(lambda column: column[t], drivers)
        values = tuple(theta[0] if len(theta) == 1 else theta[regime])
        today = jax.tree.map(lambda value: jnp.broadcast_to(value, z.shape), Today(time, x))
        if theta.ndim == 2:
            state, rows = lanewise(functools.partial(one, values), z)(carry[0], today, z, *further)
        else:
            state, rows = lanewise(one, z)(values, carry[0], today, z, *further)
        store = functools.partial(lax.dynamic_update_index_in_dim, index=t, axis=0)
        return state, jax.tree.map(store, carry[1], rows)

    zeros, hidden = jnp.zeros(drivers.z.shape), None
    if count := len(regimes_of(recursion.template.volatility)):
        hidden = Regimes(*[zeros[:, None].repeat(count, 1)] * 2)
    blank = zeros, zeros, zeros, zeros if isinstance(recursion.observation, WithMeasure) else None
    first = start, (blank, hidden)
    end, ((y, mean, scale, measure), hidden) = lax.fori_loop(0, steps, body, first)
    return Paths(y, mean, scale, end, measure), hidden


def in_lanes(state: Any, lanes: int) -> Any:
    """The state of one series, repeated in each lane. NumPy arrays stay such."""
    return jax.tree.map(lambda leaf: leaf[..., None].repeat(lanes, -1), state)


def regenerated(
    recursion: Recursion, theta: Array, sample: Sample, warm: Draws, draws: Draws
) -> tuple[Array, Array]:
    """The data that `draws` give, and any realised measure, with a lane for each of their columns.

    `sample` is one series. Its columns, and the rows that an autoregression is conditional on,
    stay as they are. The recursion first runs through the draws `warm`, to forget its start.
    """
    model, first = recursion.layout.build(list(theta)), recursion.n_conditioning
    length, lanes = draws[0].shape
    scale, given = recursion.observation.scale_of(sample.v), sample.y[:first]
    start = initial_state(model, model.volatility.to_level(scale), scale)
    start = in_lanes(start._replace(data=tuple(given[::-1])), lanes)

    def paths(start: State, draws: Draws, time: Array, rows: Array, steps: Array) -> Paths:
        z, *further = (column[: len(rows)] for column in draws)
        lagged = lagged_columns_of(model.mean)
        x = {name: column[first + rows - (name in lagged)] for name, column in sample.x.items()}
        return run(recursion, theta[None], start, Drivers(z, time, x, further=(*further,)), steps)

    n, early, days = sample.n.astype(int), jnp.arange(len(warm[0])), jnp.arange(length - first)
    warmed = paths(start, warm, 0.0 * early, early % n, len(early)).end._replace(data=start.data)
    found = paths(warmed, draws, (days + 1) / sample.span, days, n)
    measure = jax.tree.map(lambda rows: jnp.pad(rows, ((first, 0), (0, 0))), found.measure)
    return jnp.concatenate([in_lanes(given, lanes), found.y]), measure
