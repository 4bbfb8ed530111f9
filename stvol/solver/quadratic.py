"""Small quadratic programmes, many at once, by the dual method of Goldfarb and Idnani (1983).

The method runs on a tableau, so every step is elementwise arithmetic over lanes. Each row pairs
a quantity (a variable, or a constraint's value) with its multiplier. One of the two is held: the
quantity at a limit if the row is active, and otherwise the multiplier at zero. The tableau says
how the other one follows.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from stvol.core.dual import outer, select
from stvol.runtime.sample import Array

_VIOLATED = 1e-11
_DEPENDENT = 1e-12


class Solution(NamedTuple):
    step: Array
    multipliers: Array  # of the variables' limits, then of the constraints
    side: Array  # 1 where a row is held at its lower limit, -1 at its upper, else 0


class _Tableau(NamedTuple):
    matrix: Array
    following: Array
    held: Array
    side: Array
    entering: Array  # 1 or -1 in the row that is being driven to a limit
    hopeless: Array  # rows that no step can satisfy


def times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector[None]).sum(1)


def maximise(
    curvature: Array, gradient: Array, rows: Array, lower: Array, upper: Array
) -> Solution:
    """Maximise `gradient u - u curvature u / 2`, with u and then `rows u` between the limits.

    The curvature must be positive definite with a diagonal near one, and `rows` of unit length.
    """
    size, lanes = len(gradient), gradient.shape[1:]
    corner = jnp.zeros((len(rows), len(rows), *lanes))
    system = jnp.concatenate(
        [
            jnp.concatenate([curvature, -jnp.swapaxes(rows, 0, 1)], axis=1),
            jnp.concatenate([rows, corner], axis=1),
        ]
    )
    constant = jnp.concatenate([-gradient, jnp.zeros((len(rows), *lanes))])
    index = lax.broadcasted_iota(int, constant.shape, 0)

    def wanted(tableau: _Tableau) -> Array:
        """The row to drive next: the one under way, or else the most violated."""
        below, above = lower - tableau.following, tableau.following - upper
        closed = (tableau.side != 0) | tableau.hopeless
        violation = jnp.where(closed, 0.0, jnp.maximum(below, above))
        worst = _first(index, (violation == violation.max(0)) & (violation > _VIOLATED))
        fresh = jnp.where(worst, jnp.where(below > above, 1.0, -1.0), 0.0)
        return jnp.where((tableau.entering != 0).any(0), tableau.entering, fresh)

    def release(k: Array, matrix: Array) -> Array:
        return _pivot(matrix, index == k, matrix[:, k], matrix[k], matrix[k, k])

    def advance(carry: tuple[Array, _Tableau]) -> tuple[Array, _Tableau]:
        tableau = _drive(carry[1], index, lower, upper)
        return carry[0] + 1, tableau._replace(entering=wanted(tableau))

    free = lax.fori_loop(0, size, release, system)
    zero = jnp.zeros_like(constant)
    tableau = _Tableau(free, -times(free, constant), zero, zero, zero, zero != 0)
    tableau = lax.while_loop(
        lambda carry: (carry[0] < 4 * len(constant)) & (carry[1].entering != 0).any(),
        advance,
        (0, tableau._replace(entering=wanted(tableau))),
    )[1]

    # One round of refinement restores the digits that a nearly singular curvature costs.
    active = tableau.side != 0
    own = active == (index < size)  # rows that are held as the untouched system holds them
    given = jnp.where(own, tableau.held, tableau.following)
    error = times(system, given) + constant - jnp.where(own, tableau.following, tableau.held)
    following = tableau.following + jnp.where(own, error, 0.0)
    following -= times(tableau.matrix, jnp.where(own, 0.0, error))
    step = jnp.where(active, tableau.held, following)[:size]
    return Solution(step, jnp.where(active, following, 0.0), tableau.side)


def _drive(tableau: _Tableau, index: Array, lower: Array, upper: Array) -> _Tableau:
    """Raise the entering multiplier until its row reaches its limit, or another one lets go."""
    matrix, following, held, side, entering, hopeless = tableau
    target = entering != 0
    rate = times(matrix, entering)
    own_rate = (rate * entering).sum(0)
    limit = jnp.where(entering > 0, lower, upper)
    distance = jnp.where(target, (limit - following) * entering, 0.0).sum(0)
    to_limit = jnp.where(own_rate > _DEPENDENT, distance / own_rate, jnp.inf)
    to_zero = jnp.where(side * rate < -_DEPENDENT, jnp.maximum(-following / rate, 0.0), jnp.inf)
    length = jnp.minimum(to_limit, to_zero.min(0))
    arrives = to_limit <= length
    chosen = jnp.where(arrives, target, _first(index, to_zero == length))

    weights = chosen.astype(float)
    column, row = times(matrix, weights), (matrix * weights[:, None]).sum(0)
    held = held + length * entering
    moved = _Tableau(
        _pivot(matrix, chosen, column, row, (column * weights).sum(0)),
        jnp.where(chosen, held, following + length * rate),
        jnp.where(chosen, jnp.where(arrives, limit, 0.0), held),
        jnp.where(chosen, entering, side),
        jnp.where(arrives, 0.0, entering),
        hopeless,
    )
    stuck = tableau._replace(entering=0 * entering, hopeless=hopeless | target)
    return select(jnp.isfinite(length), moved, stuck)


def _pivot(matrix: Array, chosen: Array, column: Array, row: Array, element: Array) -> Array:
    """Exchange what is held and what follows in the chosen row."""
    cleared = jnp.where(chosen[:, None] | chosen[None], 0.0, matrix)
    left = jnp.where(chosen, 1.0, column) / element
    return cleared + outer(left, jnp.where(chosen, 1.0, -row))


def _first(index: Array, mask: Array) -> Array:
    return index == jnp.where(mask, index, len(index)).min(0)
