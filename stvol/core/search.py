"""The search for the highest maximum: which starts are tried, and in what order.

Each stage looks only at a series' own earlier results, so the answer for a series does not
depend on what else is in the batch.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from stvol.core.climb import Climber, Outcome
from stvol.core.solver import Status, Task

BASIC_STARTS = 4
MAX_PASSES = 400
# With more parameters than a few, as in a network, BFGS needs passes in proportion to them.
_FEW, _PASSES_EACH = 12, 300
_FACE_STARTS = 4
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
        deep: (N,) where to go deep even if the first starts agree.
    """

    lower: np.ndarray
    upper: np.ndarray
    starts: np.ndarray
    faces: np.ndarray
    grid: np.ndarray
    kinked: np.ndarray
    stepped: np.ndarray
    deep: np.ndarray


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
            others = self.climb(self.everyone, starts[:, 1:BASIC_STARTS], known=self.best)
            self.keep(self.everyone, others)
            gap = np.repeat(first, len(others.x) // len(first)) - others.loglik
            joined = (others.status == Status.MERGED) & (others.gain > 0.02 * gap)
            apart = ~(joined | (np.abs(gap) < 0.01))
            unsure = apart.reshape(len(first), -1).any(1) | ~self.best.converged
            unsure |= (self.best.active > 0).any(1)
            if starts.shape[1] > BASIC_STARTS:
                self.go_deep(np.flatnonzero(unsure | self.plan.deep))
        unfinished = np.flatnonzero(~self.best.converged & np.isfinite(self.best.loglik))
        self.improve(unfinished, self.best.x[unfinished, None], known=False)
        self.probe()
        return self.best._replace(passes=self.passes)

    def go_deep(self, series: np.ndarray) -> None:
        """The remaining starts, each smaller model's maximum as a start, and the grid."""
        if not len(series):
            return
        plan, starts = self.plan, self.plan.starts[series]
        size, n_faces = starts.shape[2], len(plan.faces)
        pins = np.tile(plan.faces, (len(series), 1))[:, None]
        further, on_faces = self.together(
            self.orders(series, starts[:, BASIC_STARTS:], known=self.best.take(series)),
            self.orders(
                np.repeat(series, n_faces),
                np.repeat(starts[:, :_FACE_STARTS], n_faces, axis=0),
                pins=pins,
                known=self.best.take(np.repeat(series, n_faces)),
            ),
        )
        self.keep(series, further)
        tops = self.best.x[series, None]
        if n_faces:
            found = on_faces.take(_top(on_faces.merit.reshape(len(pins), -1), 1)[:, 0])
            tops = found.x.reshape(len(series), n_faces, size)
            # No fit may score below a model nested in it.
            beaten = (found.merit.reshape(-1, n_faces) > self.best.merit[series, None]).any(1)
            released = beaten | plan.deep[series]
            self.improve(series[released], tops[released])
        if plan.grid.shape[1]:
            tried = self.climb(
                series, tops[:, :1], pins=plan.grid[series], budget=_SCREENING_PASSES
            )
            value = np.nan_to_num(tried.loglik + np.minimum(tried.gain, 1.0), nan=-np.inf)
            self.improve(series, tried.x[_top(value.reshape(len(series), -1), _SCREENED_KEPT)])

    def probe(self) -> None:
        """Look around maxima where a gradient misleads, and climb on from what is higher."""
        plan, best = self.plan, self.best
        movable = (plan.lower < plan.upper) & (plan.kinked | plan.stepped)
        with np.errstate(all="ignore"):
            jumps = self.climber.problem.layout.build(best.theta.T).volatility.rough
        rough = plan.stepped.any() | (np.asarray(jumps) & (plan.starts.shape[1] > 1))
        # With one kinked coordinate, the solver has itself bracketed the maximum.
        doubtful = rough | ((best.status == Status.KINK) & (movable.sum(1) > 1))
        series = np.flatnonzero(doubtful & movable.any(1) & np.isfinite(best.merit))
        for attempt in range(12):
            if not len(series):
                return
            before, offsets = (
                best.loglik[series],
                _probe_offsets(plan.kinked | plan.stepped, attempt),
            )
            reach = np.where(plan.stepped, 0.1, np.maximum(best.curvature[series], 1.0) ** -0.5)
            tried = self.climb(series, best.x[series, None] + offsets * reach[:, None], budget=1)
            top = _best_of(tried, len(series))
            higher = top.merit > before + _WORTHWHILE
            series = series[higher]
            self.improve(series, top.x[higher, None], known=False)

    def improve(self, series: np.ndarray, x: np.ndarray, known: bool = True) -> None:
        """Climb from (series, starts, K), and keep what beats the best so far."""
        if len(series):
            self.keep(
                series, self.climb(series, x, known=self.best.take(series) if known else None)
            )

    def keep(self, series: np.ndarray, found: Outcome) -> None:
        winners = better(self.best.take(series), _best_of(found, len(series)))
        for kept, new in zip(self.best, winners, strict=True):
            kept[series] = new

    def climb(self, series: np.ndarray, x: np.ndarray, **how: Any) -> Outcome:
        """Climb from (series, starts, K). The result has a row for each start of each series."""
        return self.together(self.orders(series, x, **how))[0]

    def together(self, *orders: list[np.ndarray]) -> list[Outcome]:
        """Several sets of climbs as one batch, which leaves fewer lanes idle."""
        series, x, *task = (np.concatenate(field) for field in zip(*orders, strict=True))
        found = self.climber.run(series, x, Task(*task))
        np.add.at(self.passes, series, found.passes)
        ends = np.cumsum([0, *(len(order[0]) for order in orders)])
        return [found.take(slice(*span)) for span in itertools.pairwise(ends)]

    def orders(
        self,
        series: np.ndarray,
        x: np.ndarray,
        *,
        pins: np.ndarray | None = None,
        known: Outcome | None = None,
        budget: int | None = None,
    ) -> list[np.ndarray]:
        """For each start: its series, its coordinates, and the fields of its `Task`."""
        lower, upper = self.plan.lower[series, None], self.plan.upper[series, None]
        if pins is not None:
            pins = np.clip(pins, lower, upper)
            lower, upper = np.fmax(lower, pins), np.fmin(upper, pins)
        x = np.clip(x, lower, upper)
        if budget is None:
            budget = MAX_PASSES if x.shape[2] <= _FEW else _PASSES_EACH * x.shape[2]
        known_x, value = x, np.full(len(series), -np.inf)
        if known is not None:
            known_x, value = known.x[:, None], np.where(known.converged, known.merit, value)
        vectors = [
            np.broadcast_to(vector, x.shape).reshape(-1, x.shape[2])
            for vector in (x, lower, upper, self.plan.kinked, known_x)
        ]
        basin = np.where(self.plan.deep[series], 1.0, 4.0)
        scalars = (series, value, basin, np.full(len(series), budget), self.climber.lengths[series])
        each, *rest = (np.repeat(scalar, x.shape[1]) for scalar in scalars)
        return [each, *vectors, *rest]


def _rank(found: Outcome) -> np.ndarray:
    """Higher is better. A confirmed maximum beats an unconfirmed point that is no higher."""
    return np.where(found.status == Status.MERGED, -np.inf, found.merit + 1e-4 * found.converged)


def _top(values: np.ndarray, count: int) -> np.ndarray:
    """For each row, the flat positions of its greatest values."""
    order = np.argsort(-values, axis=1, kind="stable")[:, :count]
    return order + values.shape[1] * np.arange(len(values))[:, None]


def _best_of(found: Outcome, n_series: int) -> Outcome:
    return found.take(_top(_rank(found).reshape(n_series, -1), 1)[:, 0])


def better(first: Outcome, second: Outcome) -> Outcome:
    """Row by row. The first stays unless the second is higher by more than rounding."""
    wins = _rank(second) > _rank(first) + 1e-7
    return Outcome(*(np.where(wins, b.T, a.T).T for a, b in zip(first, second, strict=True)))


def _probe_offsets(moved: np.ndarray, attempt: int) -> np.ndarray:
    """Fixed displacements in standard errors, from a thousandth to two, in opposite pairs."""
    count = int(moved.sum())
    half = 24 if count == 1 else 96
    directions = np.random.default_rng(attempt).standard_normal((half, count))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = 2.0 * np.linspace(0.08, 1.0, half) ** 3
    offsets = np.zeros((2 * half, len(moved)))
    offsets[:, moved] = np.concatenate([directions, -directions]) * np.tile(radii, 2)[:, None]
    return offsets
