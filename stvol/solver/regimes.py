"""The further stages of the search for a model with hidden regimes.

Rival maxima mostly differ in the memory of one regime, or in how long the regimes last. So the
search splits each regime of the model with one fewer, and then restarts one piece at a time.
"""

import itertools

import numpy as np

from stvol.models.regimes import places_in, smaller_layout
from stvol.solver.collapse import GuardedAttempts
from stvol.solver.long_run import long_runs
from stvol.solver.sqp import Status
from stvol.solver.starts import LEAVING, chain_with, declared_starts, rescaled_regimes, single

# The two halves of a split regime have its scale divided and multiplied by this.
_SPREAD = 1.5
# The declared starts at which a regime is restarted.
_RESTARTS = (0, 1, 2, 4, 5, 8, 9, 11)
_MOST_ROUNDS = 4
_WORTHWHILE = 0.01


def search_regimes(attempts: GuardedAttempts) -> None:
    if attempts.plan.fewer is not None:
        _from_fewer(attempts, attempts.plan.fewer)
    best = attempts.best
    series = np.flatnonzero(np.isfinite(best.rank))
    for _ in range(_MOST_ROUNDS):
        if not len(series):
            break
        before = best.loglik[series]
        starts = np.array([_restarts(attempts, i) for i in series.tolist()])
        attempts.improve(series, _coordinates(attempts, series, starts))
        series = series[best.loglik[series] > before + _WORTHWHILE]
    if attempts.met_spike.any() and len(attempts.plan.nested):
        _stop_at_nested(attempts, np.flatnonzero(attempts.met_spike))


def number_regimes(attempts: GuardedAttempts) -> None:
    """Put each best point's regimes in order of long-run scale, where no fixed value names them."""
    best, plan, layout = attempts.best, attempts.plan, attempts.climber.problem.layout
    moved = []
    for i in np.flatnonzero(np.isfinite(best.merit)).tolist():
        runs = long_runs(layout, best.theta[i], attempts.climber.samples[i].x)
        # Integrated equations have no long run, and are ordered by their scales in the sample.
        usual = attempts.filtered(i, best.theta[i])[2].scales.mean(0)
        order = places_in(layout).relabelled(np.lexsort((usual, runs.scale)))
        alike = all(np.array_equal(b[i], b[i, order]) for b in (plan.lower, plan.upper))
        if alike and (order != np.sort(order)).any():
            moved.append(i)
            for values in (best.x, best.theta, best.curvature):
                values[i] = values[i, order]
    if moved:
        x = best.x[moved, None]
        best.active[moved] = attempts.climb(np.array(moved), x, pins=x, budget=1).active


def _from_fewer(attempts: GuardedAttempts, fewer: np.ndarray) -> None:
    """Climb from the smaller model's maximum, as it is and with each regime split in two."""
    series, plan = np.flatnonzero(np.isfinite(fewer).all(1)), attempts.plan
    if not len(series):
        return
    count = len(places_in(attempts.climber.problem.layout).regimes)
    splits = [(regime, 1.0, LEAVING[0]) for regime in range(count - 1)]
    splits += itertools.product(range(count - 1), [_SPREAD], LEAVING)
    starts = np.stack([_split(attempts, fewer[series], *split) for split in splits], axis=1)
    x = _coordinates(attempts, series, starts)
    attempts.improve(series, x)
    # Every climb from the smaller model may end in a spike. That model itself is then the maximum.
    lower, upper, same = plan.lower[series], plan.upper[series], x[:, :1]
    allowed = ((lower < upper) | np.isclose(same[:, 0], lower)).all(1)
    if allowed.any():
        series, same = series[allowed], same[allowed]
        found = attempts.climb(series, same, pins=same)
        # It must not displace a maximum that it only equals.
        found.loglik[found.loglik < attempts.best.rank[series] + 1e-4] = -np.inf
        attempts.keep(series, found)


def _stop_at_nested(attempts: GuardedAttempts, series: np.ndarray) -> None:
    """Keep a nested model's maximum from which every climb ends in a spike, as unconfirmed."""
    plan = attempts.plan
    starts = np.concatenate([plan.starts[series, : len(LEAVING)], attempts.best.x[series, None]], 1)
    x, pins = np.tile(starts, (1, len(plan.nested), 1)), plan.nested.repeat(starts.shape[1], 0)
    found = attempts.climb(series, x, pins=pins, known=attempts.best.take(series))
    found.status[found.converged] = Status.STALLED
    attempts.keep(series, found)


def _split(
    attempts: GuardedAttempts,
    fewer: np.ndarray,
    regime: int,
    spread: float,
    leaving: tuple[float, float],
) -> np.ndarray:
    """Rows of values whose last regime is a twin of this one, and its equal at a spread of 1."""
    problem = attempts.climber.problem
    places = places_in(problem.layout)
    count = len(places.regimes)
    smaller = places_in(smaller_layout(problem.layout, count - 1))
    source = [*range(count - 1), regime]
    factors, twins = np.ones(count), [regime, count - 1]
    factors[twins] = 1 / spread, spread
    regimes = rescaled_regimes(problem, fewer[:, smaller.regimes[source]], factors)
    # A move into the old regime is shared between the twins, and so is a stay in it.
    shares = np.ones((count, count))
    shares[:, twins] = 0.5
    shares[np.ix_(twins, twins)] = chain_with(leaving, 2)
    matrices = smaller.matrices(fewer)[:, source][:, :, source] * shares
    return places.joined(fewer[:, smaller.shared], regimes, matrices)


def _restarts(attempts: GuardedAttempts, i: int) -> np.ndarray:
    """A series' best point, with each regime or else the chain back at one of several starts."""
    problem, theta = attempts.climber.problem, attempts.best.theta[i]
    places, (_, _, found) = places_in(problem.layout), attempts.filtered(i, theta)
    usual = np.exp(np.average(np.log(found.scales), 0, found.filtered + 1e-12))
    one = single(problem)
    fresh = declared_starts(one, max(_RESTARTS) + 1)[:, places_in(one.layout).regimes[0]]
    fresh = np.unique(fresh[list(_RESTARTS)], axis=0)[:, None].repeat(len(usual), 1)
    fresh = rescaled_regimes(problem, fresh, usual)
    own, matrix, starts = theta[places.regimes], places.matrices(theta), []
    for regime, values in itertools.product(np.eye(len(own), dtype=bool), fresh):
        starts.append((np.where(regime[:, None], values, own), matrix))
    ranks = np.argsort(np.argsort(usual))
    starts += [(own, chain_with(leaving, len(own))[np.ix_(ranks, ranks)]) for leaving in LEAVING]
    return places.joined(theta[places.shared], *map(np.array, zip(*starts, strict=True)))


def _coordinates(attempts: GuardedAttempts, series: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Of (series, starts, K) values."""
    return attempts.climber.problem.coordinates(theta, attempts.climber.units.size[series, None])
