"""The constrained solver, as one pure step that takes a pass's report and names the next point.

It is sequential quadratic programming. The curvature is the expected information, corrected by
BFGS updates from the last few steps, so it starts as scoring and ends superlinearly. Bounds are
never crossed and are reached exactly; joint constraints enter an exact penalty. Lanes run along
the last axis and never affect one another.

A likelihood in |shock| has kinks as the mean parameters move, and a maximum may sit on one. When
a line search fails, those parameters are frozen until the rest have converged, and then tried
again. A point that survives this is reported as `KINK`, not as `CONVERGED`.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from stvol.core import quadratic
from stvol.core.dual import outer, select
from stvol.core.problem import Report
from stvol.core.quadratic import times
from stvol.core.sample import Array

# The stop rule: a Newton step would add less than this to the log-likelihood.
TOLERANCE = 1e-10
# A line search is given up when the most that it could still add is below this.
_FUTILE = 1e-8
# A failed line search still ends at a maximum if a whole scoring step promised less than this.
_ROUNDING = 1e-6
# Freezing and thawing end when a whole cycle adds less than this.
_CYCLE = 1e-5
_FEASIBLE = 1e-9
_MEMORY = 4
# Secant pairs are kept only from steps that promised less than this; before, scoring is better.
_NEAR = 10.0


class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    KINK = 2
    MERGED = 3  # dropped on its way to a maximum that another start had found
    OUT_OF_PASSES = 4
    STALLED = 5
    INFEASIBLE = 6
    BAD_START = 7


class Task(NamedTuple):
    """What a lane is to solve. Equal bounds pin a coordinate."""

    lower: Array
    upper: Array
    kinked: Array  # 1 for coordinates in which the likelihood may have kinks
    known_x: Array  # a maximum already found, and its value (minus infinity if there is none)
    known_loglik: Array
    budget: Array


class State(NamedTuple):
    x: Array
    at: Report
    goal: Array  # where a full step leads
    length: Array  # the share of that step now on trial
    slope: Array  # of the penalised likelihood along the step
    gain: Array  # what the full step promises
    multipliers: Array
    penalties: Array
    moves: Array  # the last steps, oldest first
    changes: Array  # and the fall of the Lagrangian's gradient over each
    frozen: Array
    mark: Array  # the penalised likelihood when the last freeze ended
    passes: Array
    status: Array

    @property
    def trial(self) -> Array:
        """The point to evaluate next."""
        return jnp.where(self.length == 1, self.goal, self.x + self.length * (self.goal - self.x))


def initial(x: Array, at: Report) -> State:
    """The state before the first pass. Only the shapes of `at` matter."""
    zero, memory = jnp.zeros_like(at.loglik), jnp.zeros((_MEMORY, *x.shape))
    none = jnp.zeros_like(at.slack)
    return State(
        x, at, x, zero + 1, zero, zero, none, none, memory, memory, zero != 0, zero - jnp.inf, zero, zero
    )


def step(state: State, report: Report, task: Task) -> State:
    """Take the report on `state.trial`."""
    first = state.passes == 0
    finite = jnp.isfinite(report.loglik + report.score.sum(0) + report.slack.sum(0))
    finite &= jnp.isfinite(report.information.sum((0, 1)) + report.jacobian.sum((0, 1)))
    merit = _merit(state.at, state.penalties)
    rise = _merit(report, state.penalties) - merit
    noise = 1e-14 * jnp.abs(merit)
    accepted = finite & (first | (rise >= 1e-4 * state.length * state.slope - noise))
    shorter = _shorter(state, report, jnp.where(finite, rise, jnp.nan))

    can_freeze = ~state.frozen & ((task.kinked > 0) & (task.lower < task.upper)).any(0)
    cycled = merit - state.mark < _CYCLE
    futile = (shorter * state.slope < _FUTILE) | (shorter < 1e-12)
    failed = ~accepted & (futile | (can_freeze & ~cycled & (shorter < 0.004)))
    had_memory = (state.moves != 0).any((0, 1))
    hopeless = failed & ~had_memory & ~(can_freeze & ~cycled)
    freeze = failed & can_freeze & ~cycled

    moved = _remember(state, report, accepted & ~first)._replace(x=state.trial, at=report)
    forgotten = state._replace(
        moves=0 * state.moves, changes=0 * state.changes, frozen=state.frozen | freeze
    )
    planned, residual = _plan(select(accepted, moved, forgotten), task)
    after = select(accepted | failed, planned, state._replace(length=shorter))

    # BFGS mistakes a kink for curvature, so a small step counts only if the gradient is small too.
    small = (accepted | failed) & (after.gain < TOLERANCE)
    level = (small & (residual < _ROUNDING)) | (hopeless & (state.gain < _ROUNDING))
    thaw = level & after.frozen
    again = thaw | (small & ~level)
    after = select(again, _in_place(after, thaw), after)

    outcome = jnp.where(after.passes + 1 >= task.budget, Status.OUT_OF_PASSES, Status.RUNNING)
    for condition, status in (
        (accepted & _merges(after, task), Status.MERGED),
        (hopeless & ~level, Status.STALLED),
        (hopeless & ~level & can_freeze, Status.KINK),
        (level & ~thaw, Status.CONVERGED),
    ):
        outcome = jnp.where(condition, status, outcome)
    outside = (outcome != Status.RUNNING) & (outcome != Status.MERGED)
    outside &= after.at.slack.min(0) < -_FEASIBLE
    outcome = jnp.where(outside & (outcome != Status.OUT_OF_PASSES), Status.INFEASIBLE, outcome)
    outcome = jnp.where(first & ~finite, Status.BAD_START, outcome)
    return after._replace(passes=after.passes + 1, status=outcome.astype(float))


def activity(report: Report) -> Array:
    """For each joint constraint: 1 where it binds, -1 where it is violated, and else 0."""
    binds = report.slack <= 1e-8 * jnp.abs(report.jacobian).max(1)
    return jnp.where(report.slack < -_FEASIBLE, -1.0, binds * 1.0)


def _merit(report: Report, penalties: Array) -> Array:
    return report.loglik - (penalties * jnp.maximum(-report.slack, 0.0)).sum(0)


def _shorter(state: State, report: Report, rise: Array) -> Array:
    """The next length after a rejection: a parabola's top, or where the two tangents meet."""
    length, slope = state.length, state.slope
    parabola = jnp.clip(0.5 * slope * length / (slope * length - rise), 0.1, 0.5)
    there = (report.score * (state.goal - state.x)).sum(0)
    corner = (rise / length - there) / (slope - there)
    sharp = (there < 0) & (corner > -0.01) & (corner < parabola)
    share = jnp.where(sharp, jnp.maximum(corner, 1e-3), parabola)
    return length * jnp.where(jnp.isfinite(share), share, 0.25)


def _remember(state: State, report: Report, stepped: Array) -> State:
    def lagrangian(at: Report) -> Array:
        return at.score + (at.jacobian * state.multipliers[:, None]).sum(0)

    def pushed(memory: Array, newest: Array) -> Array:
        kept = jnp.concatenate([memory[1:], newest[None]])
        return jnp.where(stepped & (state.gain < _NEAR), kept, 0.0)

    return state._replace(
        moves=pushed(state.moves, state.trial - state.x),
        changes=pushed(state.changes, lagrangian(state.at) - lagrangian(report)),
    )


def _plan(state: State, task: Task) -> tuple[State, Array]:
    """The next full step, and the squared gradient that is left, in units of the information."""
    x, at = state.x, state.at
    pinned = (task.lower >= task.upper) | (state.frozen & (task.kinked > 0))
    identity = jnp.eye(len(x)).reshape(len(x), len(x), *[1] * (x.ndim - 1))
    width = jnp.sqrt(jnp.maximum((at.information * identity).sum(0), 1e-8))
    unit = jnp.where(pinned, 0.0, 1 / width)

    def update(i: Array, curvature: Array) -> Array:
        move, change = state.moves[i] * width, state.changes[i] * unit
        image = times(curvature, move)
        expected, found = (move * image).sum(0), (move * change).sum(0)
        # Powell's damping keeps the matrix positive definite.
        trust = jnp.where(found < 0.1 * expected, 0.9 * expected / (expected - found), 1.0)
        change = trust * change + (1 - trust) * image
        used = expected > 1e-30
        added = jnp.where(used, change / (move * change).sum(0), 0.0)
        removed = jnp.where(used, image / expected, 0.0)
        return curvature + outer(added, jnp.where(used, change, 0.0)) - outer(removed, image)

    curvature = lax.fori_loop(0, _MEMORY, update, at.information * outer(unit, unit))
    curvature += identity * jnp.where(pinned, 1.0, 1e-10)
    rows = at.jacobian * unit[None]
    norms = jnp.maximum(jnp.sqrt((rows**2).sum(1)), 1e-100)
    reach = jnp.maximum(jnp.abs(x), 1.0)
    lower, upper = jnp.maximum(task.lower, x - reach), jnp.minimum(task.upper, x + reach)
    solution = quadratic.maximise(
        curvature,
        at.score * unit,
        rows / norms[:, None],
        jnp.concatenate([jnp.where(pinned, -1.0, (lower - x) * width), -at.slack / norms]),
        jnp.concatenate([jnp.where(pinned, 1.0, (upper - x) * width), jnp.inf * norms]),
    )
    side = solution.side[: len(x)]
    inner = jnp.clip(x + solution.step * unit, lower, upper)
    goal = jnp.where(side > 0, lower, jnp.where(side < 0, upper, inner))

    multipliers = jnp.maximum(solution.multipliers[len(x) :], 0.0) / norms
    penalties = jnp.maximum(1.5 * multipliers, 0.5 * state.penalties + 0.75 * multipliers)
    violation = jnp.maximum(-at.slack, 0.0)
    slope = (at.score * (goal - x)).sum(0) + (penalties * violation).sum(0)
    image = times(curvature, solution.step)
    gain = slope - 0.5 * (solution.step * image).sum(0)
    planned = state._replace(
        goal=goal,
        length=jnp.ones_like(gain),
        slope=slope,
        gain=gain,
        multipliers=multipliers,
        penalties=penalties,
    )
    return planned, (image**2).sum(0)


def _in_place(state: State, thaw: Array) -> State:
    """Spend a pass where the lane stands, so as to plan afresh without memory."""
    return state._replace(
        goal=state.x,
        length=jnp.ones_like(state.length),
        slope=0 * state.slope,
        gain=state.gain + jnp.inf,
        frozen=state.frozen & ~thaw,
        mark=jnp.where(thaw, _merit(state.at, state.penalties), state.mark),
    )


def _merges(state: State, task: Task) -> Array:
    """Whether the next step leads to the known maximum, and promises nothing better."""
    gap = state.goal - task.known_x
    distance = (gap * times(state.at.information, gap)).sum(0)
    below = state.at.loglik < task.known_loglik
    return below & (distance < 1.0) & (state.gain < 2.0)
