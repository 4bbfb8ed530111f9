"""The climbs made for some series, and the best that each series has reached."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stvol.models.structure import Polynomials
from stvol.solver.climb import Climber, Outcome
from stvol.solver.sqp import Task

MAX_PASSES = 400
# With more parameters than a few, as in a network, BFGS needs passes in proportion to them.
_FEW, _PASSES_EACH = 12, 300


class Plan(NamedTuple):
    """The search for N series, in the solver's K coordinates.

    Attributes:
        lower: (N, K).
        upper: (N, K).
        starts: (N, S, K). Those after the first few are tried only where the search goes deep.
        nested: (F, K). Values that make the model a smaller one; NaN marks what stays free.
        grid: (N, G, K). Values to screen from the first nested model's maximum; NaN marks the rest.
        kinked: (K,) coordinates in which the likelihood may have kinks.
        stepped: (K,) coordinates in which it is a step function.
        multimodal: (K,) coordinates in which it may have a second maximum close to the first.
        linear_mean: for a series, y and the (n, K) matrix whose product with the coordinates is
            the mean, as far as that is linear in them.
        deep: (N,) where to go deep even if the first starts agree.
        polynomials: those of a mean whose roots can cancel.
        fewer: for a model with hidden regimes, the maximum of the one with a regime fewer: a row of
            its own parameters at unit scale, or of NaN, for each series.
        has_cusp: the density has one away from zero, which every parameter moves a little.
    """

    lower: np.ndarray
    upper: np.ndarray
    starts: np.ndarray
    nested: np.ndarray
    grid: np.ndarray
    kinked: np.ndarray
    stepped: np.ndarray
    multimodal: np.ndarray
    linear_mean: Callable[[int], tuple[np.ndarray, np.ndarray]]
    deep: np.ndarray
    polynomials: Polynomials | None = None
    fewer: np.ndarray | None = None
    has_cusp: bool = False


class Attempts:
    """It begins with a climb from each series' first start."""

    def __init__(self, climber: Climber, plan: Plan) -> None:
        self.climber, self.plan = climber, plan
        self.passes = np.zeros(len(plan.starts))
        self.everyone = np.arange(len(plan.starts))
        self.best = self.climb(self.everyone, plan.starts[:, :1])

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
        return self._run(*self.orders(series, x, **how))

    def together(self, *orders: list[np.ndarray]) -> list[Outcome]:
        """Several sets of climbs as one batch, which leaves fewer lanes idle."""
        found = self._run(*(np.concatenate(field) for field in zip(*orders, strict=True)))
        ends = np.cumsum([0, *(len(order[0]) for order in orders)])
        return [found.take(slice(*span)) for span in itertools.pairwise(ends)]

    def _run(self, series: np.ndarray, x: np.ndarray, *task: np.ndarray) -> Outcome:
        found = self.climber.run(series, x, Task(*task))
        np.add.at(self.passes, series, found.passes)
        return found

    def orders(
        self,
        series: np.ndarray,
        x: np.ndarray,
        *,
        pins: np.ndarray | None = None,
        known: Outcome | None = None,
        budget: int | None = None,
        kinked: np.ndarray | None = None,
    ) -> list[np.ndarray]:
        """For each start: its series, its coordinates, and the fields of its `Task`."""
        lower, upper = self.plan.lower[series, None], self.plan.upper[series, None]
        if pins is not None:
            pins = np.clip(pins, lower, upper)
            lower, upper = np.fmax(lower, pins), np.fmin(upper, pins)
        x = np.minimum(np.maximum(x, lower), upper)
        if budget is None:
            budget = MAX_PASSES if x.shape[2] <= _FEW else _PASSES_EACH * x.shape[2]
        known_x, value = x, np.full(len(series), -np.inf)
        if known is not None:
            known_x, value = known.x[:, None], np.where(known.converged, known.merit, value)
        vectors = np.empty((5, *x.shape))
        kinked = self.plan.kinked if kinked is None else kinked
        for i, vector in enumerate((x, lower, upper, kinked, known_x)):
            vectors[i] = vector
        basin = np.where(self.plan.deep[series], 1.0, 4.0)
        scalars = (series, value, basin, np.full(len(series), budget), self.climber.lengths[series])
        each, *rest = (scalar.repeat(x.shape[1]) for scalar in scalars)
        return [each, *vectors.reshape(5, -1, x.shape[2]), *rest]


def top(values: np.ndarray, count: int) -> np.ndarray:
    """For each row, the flat positions of its greatest values."""
    order = np.argsort(-values, axis=1, kind="stable")[:, :count]
    return order + values.shape[1] * np.arange(len(values))[:, None]


def _best_of(found: Outcome, n_series: int) -> Outcome:
    return found.take(top(found.rank.reshape(n_series, -1), 1)[:, 0])


def better(first: Outcome, second: Outcome) -> Outcome:
    """Row by row. The first stays unless the second is higher by more than rounding."""
    wins = second.rank > first.rank + 1e-7
    return Outcome(*(np.where(wins, b.T, a.T).T for a, b in zip(first, second, strict=True)))
