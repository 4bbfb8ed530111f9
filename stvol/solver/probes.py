"""Trying points around a maximum, where the gradient cannot tell that a higher one is near.

Displacements are rows, in standard errors. They are fixed, and depend on one series alone.
"""

import itertools
from collections.abc import Callable

import numpy as np

from stvol.solver.attempts import Attempts
from stvol.solver.sqp import Status

# A point must add this much to the log-likelihood to be moved to.
_WORTHWHILE = 2e-4
_PATIENCE, _MOST_ROUNDS = 3, 32
_RADII = np.array([0.06, 0.12, 0.25, 0.5, 1.0, 2.0])
_NEAREST = 48
# How far to one side of zero a residual is put. Rounding is far less, and a cusp hardly lower.
_BESIDE = 1e-12


def probe(attempts: Attempts) -> np.ndarray:
    """Move each series' best to any higher point found near it. Where may there be more?"""
    plan, best = attempts.plan, attempts.best
    thorough, none = plan.starts.shape[1] > 1, np.zeros(len(best.x), bool)
    if not (thorough or plan.stepped.any() or (best.status == Status.KINK.value).any()):
        return none
    free = (plan.lower < plan.upper) & np.isfinite(best.merit)[:, None]
    with np.errstate(all="ignore"):
        declared = attempts.climber.problem.layout.build(best.theta.T).volatility.rough
    jumps = none | plan.stepped.any() | (np.asarray(declared) & thorough)
    nonsmooth = free & (plan.kinked | plan.stepped)
    several = nonsmooth.sum(1) > 1
    # With one kinked coordinate, the solver has itself bracketed the maximum.
    nonsmooth &= (jumps | (several & (best.status == Status.KINK)))[:, None]
    multimodal = free & plan.multimodal & thorough & ~nonsmooth

    def along_axes(i: int, _: int) -> np.ndarray:
        return _along_axes(multimodal[i].sum()) * _errors(attempts, i)[multimodal[i]]

    def among_cells(i: int, number: int) -> np.ndarray:
        errors, offsets = _errors(attempts, i)[nonsmooth[i]], _scattered(nonsmooth[i].sum(), number)
        if jumps[i]:
            y, design = plan.linear_mean(i)
            found = corners(y - design @ best.x[i], design[:, nonsmooth[i]] * errors, number)
            offsets = np.concatenate([offsets, found])
        return offsets * errors

    moved = _explore(attempts, multimodal, along_axes, 1 + none, stay=False)
    patience = np.where(jumps & several, _PATIENCE, 1)
    moved |= _explore(attempts, nonsmooth, among_cells, patience, stay=True)
    if (plan.stepped & plan.kinked).any():
        _refit_beside_thresholds(attempts, nonsmooth.any(1).nonzero()[0])
    return moved | (jumps & nonsmooth.any(1))


def _refit_beside_thresholds(attempts: Attempts, series: np.ndarray) -> None:
    """Climb in all but the thresholds, since a mean's other parameters were only probed."""
    if len(series):
        x = attempts.best.x[series, None]
        found = attempts.climb(series, x, pins=np.where(attempts.plan.stepped, x, np.nan))
        found.status[found.converged] = Status.KINK
        attempts.keep(series, found)


def _explore(
    attempts: Attempts,
    varied: np.ndarray,
    steps: Callable[[int, int], np.ndarray],
    patience: np.ndarray,
    stay: bool,
) -> np.ndarray:
    """Try `steps(series, round)` in the `varied` coordinates, until `patience` rounds running fail.

    A point is judged by what it would reach with the other coordinates fitted again. The best is
    climbed from; with `stay`, in those others alone. The result marks the series that moved.
    """
    best, left = attempts.best, patience * varied.any(1)
    moved = np.zeros(len(varied), bool)
    for number in range(_MOST_ROUNDS):
        series = left.nonzero()[0]
        if not len(series):
            break
        offsets = [steps(i, number) for i in series.tolist()]
        counts = [len(own) for own in offsets]
        owners = np.repeat(series, counts)
        x = best.x[owners]
        x[varied[owners]] += np.concatenate([own.ravel() for own in offsets])
        x, pins = x[:, None], np.where(varied[owners], x, np.nan)[:, None]
        tried = attempts.climb(owners, x, pins=pins, budget=1)
        promise = np.nan_to_num(tried.merit + np.minimum(0.8 * tried.gain, 1.0), nan=-np.inf)
        spans = itertools.pairwise(np.cumsum([0, *counts]))
        tops = np.array([first + promise[first:end].argmax() for first, end in spans])
        wanted = best.loglik[series] + _WORTHWHILE
        tops = tops[promise[tops] > wanted]
        if len(tops):
            found = attempts.climb(owners[tops], x[tops], pins=pins[tops] if stay else None)
            found.status[found.converged & stay] = Status.KINK
            attempts.keep(owners[tops], found)
        rose = best.loglik[series] > wanted
        left[series] = np.where(rose, patience[series], left[series] - 1)
        moved[series[rose]] = True
    return moved


def _errors(attempts: Attempts, i: int) -> np.ndarray:
    """Each coordinate's standard error with the others held, or a stand-in where it has none."""
    plan = attempts.plan
    errors = np.maximum(attempts.best.curvature[i], 1.0) ** -0.5
    # On a cusp, one observation's unbounded derivative makes the mean look exactly known.
    least = plan.kinked * 0.5 / np.sqrt(attempts.climber.lengths[i])
    return np.where(plan.stepped, 0.1, np.maximum(errors, least))


def _along_axes(count: int) -> np.ndarray:
    """One coordinate at a time, both ways."""
    return np.kron(np.eye(count), np.concatenate([_RADII, -_RADII])[:, None])


def _scattered(count: int, seed: int) -> np.ndarray:
    """In all directions, from a thousandth to two standard errors away, in opposite pairs."""
    half = 24 if count == 1 else 48
    directions = np.random.default_rng(seed).standard_normal((half, count))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = directions * 2.0 * np.linspace(0.08, 1.0, half)[:, None] ** 3
    return np.concatenate([offsets, -offsets])


def corners(residuals: np.ndarray, slopes: np.ndarray, seed: int) -> np.ndarray:
    """Points at which some of the smallest residuals are just beside zero.

    Where a residual changes sign, the likelihood jumps or has a cusp. Those planes cut the space
    into cells, many too thin to be hit by chance, and a cell is highest at one of its corners.
    `slopes` says how much each residual falls for one standard error of each coordinate.
    """
    count, norms = slopes.shape[1], np.linalg.norm(slopes, axis=1)
    rows = np.flatnonzero(norms > 0)
    if not len(rows):
        return np.zeros((0, count))
    distinct = np.unique(np.abs(residuals[rows]) / norms[rows], return_index=True)[1]
    rows = rows[distinct[:_NEAREST]]
    rng, draws = np.random.default_rng([1, seed]), 64 if count == 1 else 256
    # Each draw takes its planes from a pool of the nearest, whose size is uniform in logs.
    pools = (count + 1) * (len(rows) / (count + 1)) ** rng.random((draws, 1))
    keys = rng.random((draws, len(rows))) + (np.arange(len(rows)) >= pools)
    chosen = np.sort(np.argsort(keys, axis=1)[:, :count], axis=1)
    sides = rng.choice([-1, 0, 1], chosen.shape, p=[0.45, 0.1, 0.45])  # 0 leaves a plane out
    chosen, sides = np.split(np.unique(np.hstack([chosen * sides**2, sides]), axis=0), 2, axis=1)
    planes = slopes[rows[chosen]] * (sides != 0)[..., None]
    falls = residuals[rows[chosen]] - _BESIDE * sides
    offsets = (np.linalg.pinv(planes, rcond=1e-9) @ falls[..., None])[..., 0]
    return offsets[np.linalg.norm(offsets, axis=1) < 3]
