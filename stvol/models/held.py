"""Running an equation inside another, on earlier levels and a state of its own."""

from typing import Any, NamedTuple

from stvol.models.parameters import Scalar
from stvol.models.state import Past
from stvol.models.volatility import Volatility


class Held(NamedTuple):
    """What a held equation carries from day to day, as a piece of its holder's state.

    Attributes:
        levels: its own levels, the latest first. There is always at least one.
        state: what its `next_state` left.
    """

    levels: tuple[Scalar, ...]
    state: Any


def first_held(equation: Volatility, level: Scalar) -> Held:
    """After a past at this level, which is in the held equation's own power."""
    return Held((level,) * max(equation.lags[1], 1), equation.initial_state(level))


def next_held(equation: Volatility, past: Past, held: Held) -> Held:
    """A day later, with that day's level first.

    The equation reads the holder's shocks, time and columns, so the holder's `lags` and `columns`
    must cover its own. It must have been `given` the density.
    """
    n_shocks, n_levels = equation.lags
    own = past._replace(shock=past.shock[:n_shocks], level=held.levels[:n_levels])
    level, state = equation.next_state(own, held.state)
    return Held((level, *held.levels[:-1]), state)
