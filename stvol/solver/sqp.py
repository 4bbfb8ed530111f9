"""The constrained solver, as one pure step that takes an evaluation and names the next point.

It is sequential quadratic programming. The curvature is the expected information, corrected by
BFGS updates near a maximum, so it starts as scoring and ends superlinearly. Bounds are
never crossed and are reached exactly; joint constraints enter an exact penalty. Lanes run along
the last axis and never affect one another.

A likelihood in |shock| has kinks as the mean parameters move, and a maximum may sit on one. When
a line search goes badly, those parameters get a trust region of their own. Its radius shrinks each
time that they overshoot, and grows when they do not. If it shrinks to nothing, and the other
parameters then converge, the point is reported as `KINK`, not as `CONVERGED`.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp

from stvol.core.dual import outer, select
from stvol.runtime.sample import Array
from stvol.solver import quadratic
from stvol.solver.problem import Evaluation
from stvol.solver.quadratic import times

# The stop rule: a Newton step would add less than this to the log-likelihood.
TOLERANCE = 1e-10
# A line search is given up when the most that it could still add is below this.
_FUTILE = 1e-8
# A failed line search still ends at a maximum if a whole scoring step promised less than this.
_ROUNDING = 1e-6
# The radius at a kink becomes zero once it allows less gain than this, or is this short in
# standard errors.
_LEAST_KINK_GAIN, _LEAST_KINK_RADIUS = 1e-7, 1e-10
# After the other parameters converge, that trust region is lifted and the climb goes on. The point
# is final when a whole such cycle adds less than this to the log-likelihood.
_SETTLED = 1e-4
_FEASIBLE = 1e-9
# BFGS takes over after a step that promised less than this; before, scoring is better.
_NEAR = 0.3
# No parameter moves so far in one step that it alone would shift the average observation's
# density by more than this, in the information's metric. Near a unit root that makes steps
# proportional to the distance from it, which is the shape of the ridge there.
_REACH = 0.4


class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    KINK = 2
    MERGED = 3  # dropped on its way to a maximum that another start had found, or to a lower one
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
    basin: Array  # how near, in squared standard errors, a step must come to count as joining it
    budget: Array
    n: Array  # the number of terms in the likelihood


class Iterate(NamedTuple):
    """Where a climb stands, and the step that it is trying."""

    x: Array
    at: Evaluation
    goal: Array  # where a full step leads
    length: Array  # the share of that step now on trial
    slope: Array  # of the penalised likelihood along the step
    gain: Array  # what the full step promises
    size: Array  # the full step's longest side, in the units of `_REACH`
    radius: Array  # and the most that the next may have
    multipliers: Array
    penalties: Array
    curvature: Array  # scaled as the information is to a unit diagonal, and so following it
    learned: Array  # whether the curvature holds any BFGS update
    kink_radius: Array  # the most that a kinked coordinate may move, in its standard errors
    kink_step: Array  # how far the full step moves one, in the same units
    loglik_at_lift: Array  # the log-likelihood when that radius was last lifted
    passes: Array
    status: Array

    @property
    def trial(self) -> Array:
        """The point to evaluate next."""
        return jnp.where(self.length == 1, self.goal, self.x + self.length * (self.goal - self.x))


def initial(x: Array, at: Evaluation) -> Iterate:
    """The state before the first pass. Only the shapes of `at` matter."""
    zero, none = jnp.zeros_like(at.loglik), jnp.zeros_like(at.slack)
    return Iterate(
        x=x,
        at=at,
        goal=x,
        length=zero + 1,
        slope=zero,
        gain=zero,
        size=zero,
        radius=zero + _REACH,
        multipliers=none,
        penalties=none,
        curvature=jnp.zeros_like(at.information),
        learned=zero != 0,
        kink_radius=zero + jnp.inf,
        kink_step=zero,
        loglik_at_lift=zero - jnp.inf,
        passes=zero,
        status=zero,
    )


def step(state: Iterate, tried: Evaluation, task: Task) -> Iterate:
    """Take the evaluation of `state.trial`."""
    first = state.passes == 0
    finite = jnp.isfinite(tried.loglik + tried.score.sum(0) + tried.slack.sum(0))
    finite &= jnp.isfinite(tried.information.sum((0, 1)) + tried.jacobian.sum((0, 1)))
    merit = _merit(state.at, state.penalties)
    rise = _merit(tried, state.penalties) - merit
    noise = 1e-14 * jnp.abs(merit)
    accepted = finite & (first | (rise >= 1e-4 * state.length * state.slope - noise))
    shorter = _shorter(state, tried, jnp.where(finite, rise, jnp.nan))

    kink_radius, tightened = _next_kink_radius(state, tried, task, accepted, shorter)
    futile = (shorter * state.slope < _FUTILE) | (shorter < 1e-12)
    failed = ~accepted & ~tightened & futile
    hopeless = failed & ~state.learned

    radius = jnp.where(state.length < 1, state.length * state.size, 2 * state.radius)
    moved = state._replace(x=state.trial, at=tried, radius=jnp.clip(radius, _REACH / 10, _REACH))
    here = select(accepted, moved, state)._replace(kink_radius=kink_radius)
    forget = first | failed | (state.gain >= _NEAR) | (tightened & jnp.isinf(state.kink_radius))
    instructive = finite & ~tightened
    here = _learn(here, state, tried, task, forget, instructive)
    planned, residual = _plan(here, task)
    replanned = accepted | failed | tightened
    after = select(replanned, planned, here._replace(length=shorter))

    # BFGS mistakes a kink for curvature, so a small step counts only if the gradient is small too.
    small = replanned & (after.gain < TOLERANCE)
    stationary = (small & (residual < _ROUNDING)) | (hopeless & (state.gain < _ROUNDING))
    # A short radius proves a kink only if it is needed again after the others have converged.
    held_back = stationary & (after.kink_step >= 0.999 * kink_radius)
    lift = held_back & (after.at.loglik - state.loglik_at_lift > _SETTLED)
    stationary &= ~lift
    after = select((small & ~stationary) | lift, _in_place(after, lift), after)

    outcome = jnp.where(after.passes + 1 >= task.budget, Status.OUT_OF_PASSES, Status.RUNNING)
    for condition, status in (
        (accepted & _merges(after, task), Status.MERGED),
        (hopeless & ~lift, Status.STALLED),
        (stationary, Status.CONVERGED),
        (stationary & held_back, Status.KINK),
    ):
        outcome = jnp.where(condition, status, outcome)
    outside = (outcome != Status.RUNNING) & (outcome != Status.MERGED)
    outside &= after.at.slack.min(0) < -_FEASIBLE
    outcome = jnp.where(outside & (outcome != Status.OUT_OF_PASSES), Status.INFEASIBLE, outcome)
    outcome = jnp.where(first & ~finite, Status.BAD_START, outcome)
    return after._replace(passes=after.passes + 1, status=outcome.astype(float))


def activity(tried: Evaluation) -> Array:
    """For each joint constraint: 1 where it binds, -1 where it is violated, and else 0."""
    binds = tried.slack <= 1e-8 * jnp.abs(tried.jacobian).max(1)
    return jnp.where(tried.slack < -_FEASIBLE, -1.0, binds * 1.0)


def _merit(tried: Evaluation, penalties: Array) -> Array:
    return tried.loglik - (penalties * jnp.maximum(-tried.slack, 0.0)).sum(0)


def _shorter(state: Iterate, tried: Evaluation, rise: Array) -> Array:
    """The next length after a rejection: a parabola's top, or where the two tangents meet."""
    length, slope = state.length, state.slope
    parabola = jnp.clip(0.5 * slope * length / (slope * length - rise), 0.1, 0.5)
    there = (tried.score * (state.goal - state.x)).sum(0)
    corner = (rise / length - there) / (slope - there)
    sharp = (there < 0) & (corner > -0.01) & (corner < parabola)
    share = jnp.where(sharp, jnp.maximum(corner, 1e-3), parabola)
    return length * jnp.where(jnp.isfinite(share), share, 0.25)


def _next_kink_radius(
    state: Iterate, tried: Evaluation, task: Task, accepted: Array, shorter: Array
) -> tuple[Array, Array]:
    """The next radius at a kink, and whether a rejected step is blamed on a kink."""
    along = (state.goal - state.x) * task.kinked
    before, there = (state.at.score * along).sum(0), (tried.score * along).sum(0)
    limited, taken = jnp.isfinite(state.kink_radius), state.length * state.kink_step
    turn = ((state.at.score - tried.score) * (state.goal - state.x)).sum(0)
    kink = (shorter < 0.05) & (before - there > 0.5 * jnp.abs(turn))
    bad_search = kink | (shorter < 1e-3) | (shorter * state.slope < _FUTILE)
    blamed = (
        ~accepted & (state.kink_step > 0) & (bad_search | (limited & (before > 0.3 * state.slope)))
    )
    overshot = accepted & limited & (before > 0) & (there < 0)
    longer = (
        jnp.where(accepted & (taken >= 0.999 * state.kink_radius), 1.5, 1.0) * state.kink_radius
    )
    kink_radius = jnp.where(
        blamed, shorter * state.kink_step, jnp.where(overshot, 0.5 * taken, longer)
    )
    allowed = jnp.abs(before) * kink_radius / state.kink_step
    spent = (blamed & (allowed < _LEAST_KINK_GAIN)) | (kink_radius < _LEAST_KINK_RADIUS)
    return jnp.where(spent, 0.0, kink_radius), blamed


def _scaling(state: Iterate, task: Task) -> tuple[Array, Array, Array]:
    """Which coordinates are pinned, the information's root diagonal, and the identity."""
    size = len(state.x)
    pinned = (task.lower >= task.upper) | ((state.kink_radius == 0) & (task.kinked > 0))
    identity = jnp.eye(size).reshape(size, size, *[1] * (state.x.ndim - 1))
    return pinned, jnp.sqrt(jnp.maximum((state.at.information * identity).sum(0), 1e-8)), identity


def _learn(
    here: Iterate, before: Iterate, tried: Evaluation, task: Task, forget: Array, instructive: Array
) -> Iterate:
    """The curvature after one trial. A rejected one teaches too: it shows what was missed."""
    _, width, _ = _scaling(here, task)

    def lagrangian(at: Evaluation) -> Array:
        return at.score + (at.jacobian * before.multipliers[:, None]).sum(0)

    smooth = jnp.where(jnp.isfinite(before.kink_radius), 1 - task.kinked, 1.0)
    move = (before.trial - before.x) * width * smooth
    change = (lagrangian(before.at) - lagrangian(tried)) / width * smooth
    keep = before.learned & ~forget
    curvature = jnp.where(keep, before.curvature, here.at.information / outer(width, width))
    image = times(curvature, move)
    expected, found = (move * image).sum(0), (move * change).sum(0)
    # Powell's damping keeps the matrix positive definite.
    trust = jnp.where(found < 0.2 * expected, 0.8 * expected / (expected - found), 1.0)
    change = trust * change + (1 - trust) * image
    update = outer(change, change / (move * change).sum(0)) - outer(image, image / expected)
    used = instructive & ~forget & (expected > 1e-30)
    return here._replace(curvature=curvature + jnp.where(used, update, 0.0), learned=keep | used)


def _plan(state: Iterate, task: Task) -> tuple[Iterate, Array]:
    """The next full step, and the squared gradient that is left, in units of the information."""
    x, at = state.x, state.at
    pinned, width, identity = _scaling(state, task)
    unit = jnp.where(pinned, 0.0, 1 / width)
    curvature = jnp.where(pinned[:, None] | pinned[None], 0.0, state.curvature)
    curvature += identity * jnp.where(pinned, 1.0, 1e-10)
    rows = at.jacobian * unit[None]
    norms = jnp.maximum(jnp.sqrt((rows**2).sum(1)), 1e-100)
    allowed = jnp.minimum(
        state.radius * jnp.sqrt(task.n), jnp.where(task.kinked > 0, state.kink_radius, jnp.inf)
    )
    reach = jnp.minimum(jnp.maximum(jnp.abs(x), 1.0), allowed / width)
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
        size=jnp.abs(solution.step).max(0) / jnp.sqrt(task.n),
        kink_step=jnp.abs(jnp.where(pinned, 0.0, solution.step * task.kinked)).max(0),
        multipliers=multipliers,
        penalties=penalties,
    )
    return planned, (image**2).sum(0)


def _in_place(state: Iterate, lift: Array) -> Iterate:
    """Spend a pass where the lane stands, so as to plan afresh without memory."""
    return state._replace(
        goal=state.x,
        length=jnp.ones_like(state.length),
        slope=0 * state.slope,
        gain=state.gain + jnp.inf,
        kink_step=0 * state.kink_step,
        kink_radius=jnp.where(lift, jnp.inf, state.kink_radius),
        loglik_at_lift=jnp.where(lift, state.at.loglik, state.loglik_at_lift),
    )


def _merges(state: Iterate, task: Task) -> Array:
    """Whether the next step leads to the known maximum, or levels off far below it."""
    gap = state.goal - task.known_x
    distance = (gap * times(state.at.information, gap)).sum(0)
    deficit = task.known_loglik - state.at.loglik
    joins = (deficit > 0) & (distance < task.basin) & (state.gain < 1.5 * task.basin)
    patience = jnp.where(jnp.isfinite(state.kink_radius), 1e-2, 1e-4)
    return joins | ((deficit > 0.5) & (state.gain < patience * deficit))
