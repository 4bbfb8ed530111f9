"""The search for the highest maximum: which starts are tried, and in what order.

Each stage looks only at a series' own earlier results, so the answer for a series does not
depend on what else is in the batch.
"""

from typing import NamedTuple

import numpy as np

from stvol.core.climb import Climber, Outcome
from stvol.core.solver import Status, Task

BASIC_STARTS = 4
MAX_PASSES = 400
_SCREENING_PASSES = 5
_SCREENED_KEPT = 4
# A probe must add this much to the log-likelihood for the climb to resume from it.
_WORTHWHILE = 2e-4


class Plan(NamedTuple):
    """The search for N series, in the solver's K coordinates.

    Attributes:
        lower: (N, K).
        upper: (N, K).
        starts: (N, S, K). Those after the first few are tried only where the search goes deep.
        faces: (F, K). Values that make the model a smaller one; NaN marks what stays free.
        grid: (N, G, K). Values to screen from the first face's maximum; NaN marks the rest.
        kinked: (K,) coordinates in which the likelihood may have kinks.
        stepped: (K,) coordinates in which it is a step function.
        deep: go deep for every series, not just where the first starts disagree.
        rough: probe around every maximum, not just those on a kink.
    """

    lower: np.ndarray
    upper: np.ndarray
    starts: np.ndarray
    faces: np.ndarray
    grid: np.ndarray
    kinked: np.ndarray
    stepped: np.ndarray
    deep: bool
    rough: bool


def search(climber: Climber, plan: Plan) -> Outcome:
    """The best point found for each series. Its `passes` counts those of all starts."""
    return _Search(climber, plan).run()


class _Search:
    def __init__(self, climber: Climber, plan: Plan) -> None:
        self.climber, self.plan = climber, plan
        self.passes = np.zeros(len(plan.starts))
        self.everyone = np.arange(len(plan.starts))
        self.best = self.climb(self.everyone, plan.starts[:, :1])

    def run(self) -> Outcome:
        starts = self.plan.starts
        if starts.shape[1] > 1:
            first = self.best.merit
            others = self.improve(self.everyone, starts[:, 1:BASIC_STARTS])
            apart = (others.status != Status.MERGED) & ~(
                np.abs(others.loglik - np.repeat(first, len(others.x) // len(first))) < 1e-4
            )
            unsure = apart.reshape(len(first), -1).any(1) | ~self.best.converged
            if starts.shape[1] > BASIC_STARTS:
                self.go_deep(np.flatnonzero(unsure | self.plan.deep))
        self.resume(np.flatnonzero(~self.best.converged & np.isfinite(self.best.loglik)))
        self.probe()
        return self.best._replace(passes=self.passes)

    def go_deep(self, series: np.ndarray) -> None:
        if not len(series):
            return
        starts = self.plan.starts[series]
        self.improve(series, starts[:, BASIC_STARTS:])
        if not len(self.plan.faces):
            tops = self.best.x[series, None]
        else:
            tops = self.face_maxima(series)
            self.improve(series, tops)
        if self.plan.grid.shape[1]:
            grid = self.plan.grid[series]
            tried = self.climb(series, tops[:, :1], pins=grid, budget=_SCREENING_PASSES)
            value = np.nan_to_num(tried.loglik + np.minimum(tried.gain, 1.0), nan=-np.inf)
            kept = _top(value.reshape(len(series), -1), _SCREENED_KEPT)
            self.improve(series, tried.x[kept])

    def face_maxima(self, series: np.ndarray) -> np.ndarray:
        """(series, faces, K): the best point of each smaller model, from the basic starts."""
        faces, size = self.plan.faces, self.plan.faces.shape[1]
        repeated = np.repeat(series, len(faces))
        pins = np.tile(faces, (len(series), 1))[:, None]
        starts = self.plan.starts[repeated]
        first = self.climb(repeated, starts[:, :1], pins=pins)
        count = BASIC_STARTS + 2
        others = self.climb(repeated, starts[:, 1:count], pins=pins, known=first)
        return _better(first, _best_of(others, len(repeated))).x.reshape(len(series), -1, size)

    def resume(self, series: np.ndarray) -> None:
        """Climb on from an unfinished best point, with the solver's memory cleared."""
        if len(series):
            self.improve(series, self.best.x[series, None], known=False)

    def probe(self) -> None:
        """Look around maxima where a gradient cannot be trusted, and climb on from what is higher."""
        plan, best = self.plan, self.best
        movable = (plan.lower < plan.upper) & (plan.kinked | plan.stepped)
        doubtful = (best.status == Status.KINK) | plan.rough | plan.stepped.any()
        series = np.flatnonzero(doubtful & movable.any(1) & np.isfinite(best.merit))
        offsets = _probe_offsets(plan.kinked | plan.stepped, many=plan.rough or plan.stepped.any())
        for _ in range(12):
            if not len(series):
                return
            before = best.loglik[series]
            reach = np.where(plan.stepped, 0.1, np.maximum(best.curvature[series], 1.0) ** -0.5)
            tried = self.climb(series, best.x[series, None] + offsets * reach[:, None], budget=1)
            top = _best_of(tried, len(series))
            higher = top.merit > before + _WORTHWHILE
            series = series[higher]
            if len(series):
                self.improve(series, top.x[higher, None], known=False)

    def improve(self, series: np.ndarray, x: np.ndarray, known: bool = True) -> Outcome:
        """Climb from (series, starts, K), and keep what beats the best so far."""
        incumbent = self.best.take(series)
        found = self.climb(series, x, known=incumbent if known else None)
        winners = _better(incumbent, _best_of(found, len(series)))
        for kept, new in zip(self.best, winners, strict=True):
            kept[series] = new
        return found

    def climb(
        self,
        series: np.ndarray,
        x: np.ndarray,
        *,
        pins: np.ndarray | None = None,
        known: Outcome | None = None,
        budget: int = MAX_PASSES,
    ) -> Outcome:
        """Climb from (series, starts, K). The result has a row for each start of each series."""
        lower, upper = self.plan.lower[series, None], self.plan.upper[series, None]
        if pins is not None:
            pins = np.clip(pins, lower, upper)
            lower, upper = np.fmax(lower, pins), np.fmin(upper, pins)
        x = np.clip(x, lower, upper)
        count = x.shape[1]

        def flat(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, x.shape).reshape(-1, x.shape[2])

        value = np.full(len(series), -np.inf)
        if known is not None:
            value = np.where(known.converged, known.merit, value)
        task = Task(
            flat(lower),
            flat(upper),
            flat(self.plan.kinked),
            flat(x if known is None else known.x[:, None]),
            np.repeat(value, count),
            np.full(len(series) * count, budget),
        )
        found = self.climber.run(np.repeat(series, count), flat(x), task)
        np.add.at(self.passes, np.repeat(series, count), found.passes)
        return found


def _rank(found: Outcome) -> np.ndarray:
    """Higher is better. A confirmed maximum beats an unconfirmed point that is no higher."""
    return np.where(found.status == Status.MERGED, -np.inf, found.merit + 1e-4 * found.converged)


def _top(values: np.ndarray, count: int) -> np.ndarray:
    """For each row, the flat positions of its greatest values."""
    order = np.argsort(-values, axis=1, kind="stable")[:, :count]
    return order + values.shape[1] * np.arange(len(values))[:, None]


def _best_of(found: Outcome, n_series: int) -> Outcome:
    return found.take(_top(_rank(found).reshape(n_series, -1), 1)[:, 0])


def _better(first: Outcome, second: Outcome) -> Outcome:
    """Row by row. The first stays unless the second is higher by more than rounding."""
    wins = _rank(second) > _rank(first) + 1e-7
    return Outcome(*(np.where(wins, b.T, a.T).T for a, b in zip(first, second, strict=True)))


def _probe_offsets(moved: np.ndarray, many: bool) -> np.ndarray:
    """Fixed displacements in standard errors, from a thousandth to two, in opposite pairs."""
    count = int(moved.sum())
    half = (24 if many else 8) * min(count, 3)
    directions = np.random.default_rng(0).standard_normal((half, count))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = 2.0 * np.linspace(0.08, 1.0, half) ** 3
    offsets = np.zeros((2 * half, len(moved)))
    offsets[:, moved] = np.concatenate([directions, -directions]) * np.tile(radii, 2)[:, None]
    return offsets
