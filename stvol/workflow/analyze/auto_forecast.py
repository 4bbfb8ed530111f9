"""`Auto`'s part in an analysis: one estimation on the whole panel, and each series' forecast."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol.data.series import Series
from stvol.errors import StvolError
from stvol.estimation.derived import paths
from stvol.estimation.pooling.result import PooledFits
from stvol.estimation.result import panel_of
from stvol.estimation.rows import Row, derive
from stvol.forecasting.blind_spots import time_of_day_factor
from stvol.forecasting.forecast import panel_members
from stvol.forecasting.origin import Request
from stvol.forecasting.result import SeriesForecast
from stvol.forecasting.risk import residual_tail
from stvol.runtime.parallel import as_worker, collect
from stvol.workflow.auto.auto import auto_pool
from stvol.workflow.screening.screen import Panel, ScreenedPanel

# The probability of the value-at-risk, and how many periods ahead the tables reach.
TAIL, HORIZON = 0.01, 10


@dataclasses.dataclass(frozen=True)
class AutoForecast:
    """One series' next return, by Auto.

    Attributes:
        tail: the innovations' 1% quantile, and their mean below it.
        time_of_day: the factor by which an intraday series' next return tends to be larger than
            `volatility` says.
    """

    fit: Row
    mean: float
    volatility: float
    tail: tuple[float, float]
    time_of_day: float

    @functools.cached_property
    def ahead(self) -> pd.DataFrame:
        """By step, the `volatility`, and the `value_at_risk` of the sum up to that step.

        They are simulated, and NaN if that is refused.
        """
        steps = pd.RangeIndex(1, HORIZON + 1, name="step")
        table = pd.DataFrame(np.nan, steps, ["volatility", "value_at_risk"])
        with contextlib.suppress(StvolError):
            found = _forecast(self.fit, HORIZON)
            table["volatility"] = found.moments.volatility
            table["value_at_risk"] = -found.tail([TAIL], cumulative=True).quantile[0]
        return table


class AutoResult(NamedTuple):
    """The fits, if there are any, and each series' forecast or the reason why it has none."""

    fits: PooledFits | None
    forecasts: dict[Hashable, AutoForecast | str]


def run_auto(given: Panel, screening: ScreenedPanel | None, workers: int | None) -> AutoResult:
    """It gives no warning, and a failure is a part of the result."""
    if screening is not None:
        screening = screening._replace(series=_named(screening.series))
    try:
        fits = PooledFits(auto_pool(_named(given), screening, workers))
        panel = panel_of(fits)
        derive(paths, panel.rows.values(), workers)
        forecasts = {name: _next_return(fit) for name, fit in panel.members.items()}
    except CancelledError:
        raise
    except Exception as error:  # Whatever went wrong, the rest of the analysis stands.
        reason = str(error) if isinstance(error, StvolError) else f"it failed with {error!r}"
        return AutoResult(None, dict.fromkeys(given, reason))
    return AutoResult(fits, forecasts)


@contextlib.contextmanager
def in_background(task: Callable[[], AutoResult]) -> Iterator[Callable[[], AutoResult]]:
    """Start the task on a thread, and give a function that waits for it. Leaving stops it."""
    stop, thread = threading.Event(), ThreadPoolExecutor(1, thread_name_prefix="stvol")
    future = thread.submit(as_worker(lambda _: task(), stop), None)
    try:
        # Unlike the future's own wait, that of `collect` can be interrupted on Windows.
        yield lambda: dict(collect(lambda one: one, [future]))[0]
    finally:
        stop.set()
        thread.shutdown(wait=False)


def _named(panel: Panel) -> Panel:
    """A pool finds its series by their names, and one that was given alone may have none."""
    return {
        name: dataclasses.replace(one, name=name) if isinstance(one, Series) else one
        for name, one in panel.items()
    }


def _next_return(fit: Row | StvolError) -> AutoForecast | str:
    if not isinstance(fit, Row):
        return str(fit)
    try:
        found = _forecast(fit, 1)
    except StvolError as error:
        return str(error)
    tail = residual_tail(found.origin.residuals, TAIL)
    return AutoForecast(fit, *found.moments.tomorrow, tail, time_of_day_factor(fit))


def _forecast(fit: Row, horizon: int) -> SeriesForecast:
    """One at a time, since each holds thousands of residuals. A refusal is raised."""
    (found,) = panel_members({fit.series.name: fit}, Request(horizon), workers=1).values()
    assert isinstance(found, SeriesForecast)
    return found
