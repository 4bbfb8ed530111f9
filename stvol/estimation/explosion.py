"""Whether a fitted mean is explosive, and from which values.

One regime of a nonlinear mean may be explosive while the whole is stable, so no root decides it.
The mean is run without shocks, from pasts on a ladder that reaches far to both sides of the data.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from stvol.core.recursion import Recursion
from stvol.core.step import State, Step, Today, initial_state
from stvol.estimation.derived import once_per_row
from stvol.estimation.record import Record
from stvol.models.means import ARMA, lagged_columns_of
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array
from stvol.runtime.settings import own_settings

# The distances of the starts from the mean of the data, in standard deviations.
_LADDER = np.append(np.geomspace(0.5, 100, 25), 1e4)
# A path runs off if it gets this much farther in a second stretch of days than in the first.
_DAYS, _GROWTH = 500, 1.1
# The quantiles at which time and the mean's columns are held.
_SHARES = np.linspace(0, 1, 5)


class Explosion(NamedTuple):
    """Without shocks the mean runs off from values under `below`, and from those over `above`.

    Attributes:
        anywhere: it does so from every value.
        always: it does so at every value of time and of its columns.
        seen: the least and the greatest observation.
    """

    below: float
    above: float
    anywhere: bool
    always: bool
    seen: tuple[float, float]

    def __str__(self) -> str:
        sides = {"below": self.below, "above": self.above}
        limits = [f"{side} about {at:.3g}" for side, at in sides.items() if np.isfinite(at)]
        where = (
            f"{' or '.join(limits)} (the data lie from {self.seen[0]:.3g} to {self.seen[1]:.3g})"
        )
        return (
            f"the mean is explosive{'' if self.always else ' in one regime'}: without shocks it "
            f"runs off from {'any value' if self.anywhere else 'values ' + where}"
        )


@once_per_row
def explosions(record: Record, rows: Sequence[int]) -> list[Explosion | None]:
    """None where the mean is stable, or is not checked.

    An ARMA mean is not, since `analyze` would compile a kernel for every order. Nor is one with
    lagged columns, which move with the series and so cannot be held.
    """
    mean = record.template.mean
    if not mean.lags[0] or type(mean) is ARMA or lagged_columns_of(mean):
        return [None] * len(rows)
    return [_explosion(record, row) for row in rows]


def _explosion(record: Record, row: int) -> Explosion | None:
    data, own = record.data[row], record.template.mean.columns
    y, distances = data.sample.y, np.outer([-1, 1], _LADDER) * data.sample.y.std()
    x = {
        name: np.quantile(column, _SHARES) if name in own else np.full(len(_SHARES), column.mean())
        for name, column in data.sample.x.items()
    }
    with own_settings():
        kernel = _kernel(record.problem.recursion)
        found = kernel(
            record.theta[row], data.scale, y.mean(), distances.ravel(), Today(_SHARES, x)
        )
    first, second = np.asarray(found).reshape(2, len(_SHARES), *distances.shape)
    away = ~(second <= np.maximum(_GROWTH * first, np.ptp(y))) | np.isinf(second)
    if not away.any():
        return None
    nearest = np.where(away.any(0), np.abs(distances), np.inf).min(1)
    below, above = y.mean() + nearest * [-1, 1]
    anywhere, always = away.all((1, 2)).any(), away.any((1, 2)).all()
    return Explosion(below, above, bool(anywhere), bool(always), (y.min(), y.max()))


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    """How far each path gets from `centre` in each of two stretches: (stretch, setting, start)."""

    def run(theta: Array, scale: Array, centre: Array, distances: Array, days: Today) -> Array:
        model = recursion.layout.build(list(theta))
        level = model.volatility.to_level(scale)

        def path(distance: Array, today: Today) -> Array:
            def day(t: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
                state, farthest = carry
                mean, own = Step(model).mean(state, today, level)
                reached = jnp.where(jnp.arange(2) == t // _DAYS, jnp.abs(mean - centre), 0.0)
                following = state._replace(data=(mean, *state.data)[:-1], mean=own)
                return following, jnp.maximum(farthest, reached)

            start = initial_state(model, level, 0.0, centre + distance)._replace(equation=None)
            return lax.fori_loop(0, 2 * _DAYS, day, (start, jnp.zeros(2)))[1]

        return jnp.moveaxis(jax.vmap(jax.vmap(path, (0, None)), (None, 0))(distances, days), -1, 0)

    return Kernel(run, inline=True)
