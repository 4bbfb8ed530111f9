"""Estimating a model on every window of every series, as lanes of a few batches.

A window's estimates depend on that window and on earlier ones, never on later ones. That holds to
the last digit, because the number of lanes, which affects rounding, is fixed.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from stvol.data.series import Series, attempt
from stvol.errors import StvolError
from stvol.estimation.options import Options
from stvol.estimation.planning import Job
from stvol.estimation.preparation import fewest_observations, prepare
from stvol.estimation.rows import Row
from stvol.estimation.solving import Progress, solve
from stvol.estimation.status import not_fitted
from stvol.forecasting.origin import Request
from stvol.forecasting.update import last_rows, starting_values
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.runtime.lanes import lanes_for

_BATCH = 8192
_DAYS_BETWEEN_SEARCHES = 20
# In shorter windows of stock returns, one new day can make another local maximum the highest.
_SHORTEST_WARM_WINDOW = 750
# A warm start that needs more passes over the data than this has left the maximum it began at.
_MOST_WARM_PASSES = 12


@dataclasses.dataclass(frozen=True)
class Scheme:
    """The forecasting scheme: the arguments of `backtest` for all models and series, checked."""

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

    def pool_origins(self, rows: pd.Index) -> range:
        """The same for a panel model, in rows of the panel."""
        return range(self.window, len(rows) - self.request.horizon + 1)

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
        passes: how many passes over the data its searches took.
        unimodal: the search met no sign of another maximum.
        status: how the fit ended, or why there is none.
    """

    def __init__(
        self, model: Model, series: Series, scheme: Scheme, bounds: np.ndarray | None = None
    ) -> None:
        """`bounds` are the starts and the ends, if they are not the scheme's."""
        self.model, self.series, self.scheme = model, series, scheme
        ends = np.array(scheme.origins(series)[:: scheme.refit_every])
        starts = 0 * ends if scheme.expanding else ends - scheme.window
        self.starts: np.ndarray = starts if bounds is None else bounds[0]
        self.ends: np.ndarray = ends if bounds is None else bounds[1]
        count = len(self.ends)
        self.theta = np.full((count, len(layout_of(model))), np.nan)
        self.loglik, self.v = np.full((2, count), np.nan)
        self.passes, self.unimodal = np.zeros(count, int), np.zeros(count, bool)
        self.converged, self.status = np.zeros(count, bool), np.full(count, "", object)

    @property
    def days(self) -> tuple[pd.Index, pd.Index]:
        """The first day of each window, and the last."""
        return self.series.index[self.starts], self.series.index[self.ends - 1]

    def has_clear_maximum(self, k: int) -> bool:
        long = self.ends[k] - self.starts[k] >= _SHORTEST_WARM_WINDOW
        return long and self.converged[k] and self.unimodal[k]

    def keep(self, k: int, found: Row | StvolError) -> None:
        """Record a window's result, unless it already has a better one."""
        if not isinstance(found, Row):
            self.status[k] = self.status[k] if self.converged[k] else not_fitted(found)
            return
        self.passes[k] += found.passes
        if not self.converged[k] or (found.converged and found.loglik > self.loglik[k] - 1e-7):
            self.theta[k], self.loglik[k] = found.theta, found.loglik
            self.converged[k], self.status[k] = found.converged, str(found.status)
            self.v[k], self.unimodal[k] = found.data.sample.v, found.unimodal


# A series' windows, the number of one of them, and its starting values.
Task = tuple[Windows, int, Mapping[str, float]]


def estimate(
    model: Model, series: Sequence[Series], scheme: Scheme, workers: int | None, progress: Progress
) -> list[Windows]:
    """Search in full at intervals, and start the windows in between from those estimates.

    A warm start is used only after a search that found one clear maximum, and its result stands
    only if it converged close by. Every other window gets the search that `fit` would give it.
    """
    found = [Windows(model, one, scheme) for one in series]
    layout, lanes = layout_of(model), scheme.lanes(series)
    stride = max(1, _DAYS_BETWEEN_SEARCHES // scheme.refit_every) if scheme.warm_start else 1
    least = scheme.fewest_terms(model)

    def job(options: Options, one: Windows, k: int, start: Mapping[str, float]) -> Job:
        rows = last_rows(one.series, one.ends[k], one.ends[k] - one.starts[k])
        return Job(prepare(rows, model, options, least, layout), start, scheme.fixed)

    def fit_batch(tasks: list[Task], options: Options, report: Progress | None) -> None:
        jobs = {number: attempt(job, options, *task) for number, task in enumerate(tasks)}
        if report:
            report(sum(isinstance(one, StvolError) for one in jobs.values()))
        fits = solve(model, jobs, options, workers=workers, lanes=lanes, progress=report)
        for (one, k, _), result in zip(tasks, fits.values(), strict=True):
            one.keep(k, result)

    def fit(tasks: list[Task], options: Options, report: Progress | None) -> None:
        for first in range(0, len(tasks), _BATCH):
            fit_batch(tasks[first : first + _BATCH], options, report)

    searched = [(one, k, scheme.start) for one in found for k in range(0, len(one.ends), stride)]
    fit(searched, scheme.options, progress)
    warm: list[Task] = []
    cold: list[Task] = []
    for one, last, _ in searched:
        following = range(last + 1, min(last + stride, len(one.ends)))
        if one.has_clear_maximum(last):
            start = starting_values(layout, one.theta[last], scheme.fixed)
            warm += [(one, k, start) for k in following]
        else:
            cold += [(one, k, scheme.start) for k in following]
    fit(warm, dataclasses.replace(scheme.options, starts=1), None)
    again = [
        (one, k, scheme.start)
        for one, k, _ in warm
        if not one.converged[k] or one.passes[k] > _MOST_WARM_PASSES
    ]
    progress(len(warm) - len(again))
    fit(cold + again, scheme.options, progress)
    return found
