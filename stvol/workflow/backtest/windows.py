"""Estimating a model on every window of every series, as lanes of a few batches.

A window's estimates depend on that window and on earlier ones, never on later ones. The lane
count is fixed, so neither do their last digits.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stvol.data.series import Series, attempt
from stvol.errors import StvolError
from stvol.estimation.options import Options
from stvol.estimation.planning import Job
from stvol.estimation.preparation import fewest_observations, prepare
from stvol.estimation.rows import Row
from stvol.estimation.solving import solve
from stvol.estimation.status import not_fitted
from stvol.forecasting.origin import Request
from stvol.forecasting.update import last_rows, starting_values
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.runtime.lanes import lanes_for

_BATCH = 8192
# A full search is due when this many days are new.
_NEW_DAYS = 20
# In shorter windows of stock returns, the highest maximum can move to another hill overnight.
_STEADY_WINDOW = 750
# A climb from a neighbour's estimates that takes longer than this has left their hill.
_SHORT_CLIMB = 12


@dataclasses.dataclass(frozen=True)
class Design:
    """The arguments of `backtest` that hold for every model and series, checked."""

    window: int
    refit_every: int
    expanding: bool
    request: Request
    cumulative: bool
    options: Options
    start: Mapping[str, float]
    fixed: Mapping[str, float]
    warm_start: bool
    x_known_ahead: bool
    decay: float

    def origins(self, series: Series) -> range:
        """For each forecast, how many observations it has seen."""
        return range(self.window, len(series.y) - self.request.horizon + 1)

    def fewest_terms(self, model: Model) -> int:
        return fewest_observations(len(layout_of(model)) - len(self.fixed))

    def lanes(self, series: Sequence[Series]) -> int:
        longest = max(len(one.rows) for one in series) if self.expanding else self.window
        return lanes_for(longest, len(series[0].x))


class Windows:
    """One model's estimates on one series. Arrays have a row for each window.

    Attributes:
        ends: the position after each window's last observation, and `starts` that of its first.
        v: the pre-sample value of `Sample`.
        good: the fit converged. `status` has its words, or why there is no fit.
    """

    def __init__(self, model: Model, series: Series, design: Design) -> None:
        self.model, self.series, self.design = model, series, design
        self.ends = np.array(design.origins(series)[:: design.refit_every])
        self.starts = 0 * self.ends if design.expanding else self.ends - design.window
        count = len(self.ends)
        self.theta = np.full((count, len(layout_of(model))), np.nan)
        self.loglik, self.v = np.full((2, count), np.nan)
        self.passes, self.sole = np.zeros(count, int), np.zeros(count, bool)
        self.good, self.status = np.zeros(count, bool), np.full(count, "", object)

    def has_clear_maximum(self, k: int) -> bool:
        long = self.ends[k] - self.starts[k] >= _STEADY_WINDOW
        return long and self.good[k] and self.sole[k]

    def keep(self, k: int, found: Row | StvolError) -> None:
        """Record a window's result, unless it already has a better one."""
        if not isinstance(found, Row):
            self.status[k] = self.status[k] if self.good[k] else not_fitted(found)
            return
        self.passes[k] += found.passes
        if not self.good[k] or (found.converged and found.loglik > self.loglik[k] - 1e-7):
            self.theta[k], self.loglik[k] = found.theta, found.loglik
            self.good[k], self.status[k] = found.converged, str(found.status)
            self.v[k], self.sole[k] = found.data.sample.v, found.unimodal


Task = tuple[Windows, int, Mapping[str, float]]


def estimate(
    model: Model,
    series: Sequence[Series],
    design: Design,
    workers: int | None,
    progress: Callable[[int], Any],
) -> list[Windows]:
    """Search in full at intervals, and climb from the last such search in between.

    That shortcut is taken only where the search found one clear maximum, and its result stands
    only if it converged close by. Every other window gets the search that `fit` would give it.
    """
    found = [Windows(model, one, design) for one in series]
    layout, lanes = layout_of(model), design.lanes(series)
    stride = max(1, _NEW_DAYS // design.refit_every) if design.warm_start else 1

    def run(tasks: list[Task], options: Options, told: Callable[[int], Any] | None) -> None:
        for first in range(0, len(tasks), _BATCH):
            _solve_batch(model, tasks[first : first + _BATCH], options, workers, lanes, told)

    anchors = [(one, k, design.start) for one in found for k in range(0, len(one.ends), stride)]
    run(anchors, design.options, progress)
    near: list[Task] = []
    far: list[Task] = []
    for one, anchor, _ in anchors:
        following = range(anchor + 1, min(anchor + stride, len(one.ends)))
        if one.has_clear_maximum(anchor):
            start = starting_values(layout, one.theta[anchor], design.fixed)
            near += [(one, k, start) for k in following]
        else:
            far += [(one, k, design.start) for k in following]
    run(near, dataclasses.replace(design.options, starts=1), None)
    strayed = [
        (one, k, design.start)
        for one, k, _ in near
        if not one.good[k] or one.passes[k] > _SHORT_CLIMB
    ]
    progress(len(near) - len(strayed))
    run(far + strayed, design.options, progress)
    return found


def _solve_batch(
    model: Model,
    tasks: Sequence[Task],
    options: Options,
    workers: int | None,
    lanes: int,
    progress: Callable[[int], Any] | None,
) -> None:
    design = tasks[0][0].design
    least, layout = design.fewest_terms(model), layout_of(model)

    def job(one: Windows, k: int, start: Mapping[str, float]) -> Job:
        rows = last_rows(one.series, one.ends[k], one.ends[k] - one.starts[k])
        return Job(prepare(rows, model, options, least, layout), start, design.fixed)

    jobs = {number: attempt(job, *task) for number, task in enumerate(tasks)}
    if progress:
        progress(sum(isinstance(one, StvolError) for one in jobs.values()))
    found = solve(model, jobs, options, workers=workers, lanes=lanes, progress=progress)
    for (one, k, _), result in zip(tasks, found.values(), strict=True):
        one.keep(k, result)
