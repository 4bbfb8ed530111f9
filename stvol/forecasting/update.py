"""`update`: a fit carried over data that arrived after it."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of, whole_number
from stvol._warning import warn_caller, warn_of_series
from stvol.data.measures import with_own_measures
from stvol.data.series import Series, attempt
from stvol.errors import ConvergenceWarning, DataWarning, ModelError, StvolError, StvolWarning
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel, gathered, merged
from stvol.estimation.planning import Job
from stvol.estimation.pooling.pool import whole_pool
from stvol.estimation.pooling.result import PooledFits, pool_of
from stvol.estimation.preparation import Prepared, fewest_observations, prepare
from stvol.estimation.record import Record
from stvol.estimation.result import Fit, Fits, panel_of, row_of
from stvol.estimation.rows import Row
from stvol.estimation.solving import solve
from stvol.estimation.verbs import refiltered, warn_of_panel, warn_of_status
from stvol.forecasting.forecast import columns_of
from stvol.forecasting.new_rows import doubt_about, extended, new_series_of
from stvol.forecasting.update_pool import updated_pool
from stvol.models.layout import Layout
from stvol.models.measured import measure_name

# For each series that has a fit: its old data and its new, or why they cannot be joined.
Longer = Mapping[Hashable, Series | StvolError]


def update(
    fit: Fit | Fits,
    new_data: Any,
    *,
    x: Any = None,
    refit: bool = False,
    window: int | None = None,
    workers: int | None = None,
) -> Any:
    """Carry a fit, or a panel's fits, over data that arrived after it.

    Without `refit` the filter goes on from its last state. The estimates, the pre-sample value and
    every earlier variance stay as they were, and the status becomes `"evaluated"`.

    Pass only the new rows, or the whole longer series. Rows that the fit already has are skipped,
    and must agree with it. Plain values have no labels, so an overlap with the fit is recognised by
    value. That takes three distinct values other than zero, and a shorter overlap counts as new
    data. New values get the labels of `Forecast.target`, which know no holidays, so pass labels
    where you have them.

    The series of `Pooled` and `Auto` are updated together. One whose new rows are at fault is left
    as it was, with a warning. Rows that come late, after others of the same date, revise the
    common factor from that date on. With `refit`, `window` counts the panel's rows, and a series
    that was too short may now join.

    Args:
        fit: the result of `fit`, `fit_many`, `evaluate` or `update`.
        new_data: the later rows, or for one series a single number. Labels must be of the same kind
            as the fit's. For a panel, a table, one row of a table, or a mapping by series.
        x: the model's columns on the new rows, with any realised measure. For a panel, shared or
            a mapping by series; measures may be a table with the columns of the data.
        refit: estimate again with the fit's options, starting from its estimates.
        window: with `refit`, keep only this many last observations.
        workers: how many threads to use on a panel. By default one for each core.

    Returns:
        A `Fit` on the old data and the new, or for a panel a `Fits`. What was given is not changed.

    Raises:
        DataError: a row that the fit has differs, or the labels cannot be compared with the fit's.
            In a panel such a series moves to `failures` instead, with a warning.
        ModelError: an argument is impossible, such as `window` without `refit`.

    Warns:
        DataWarning: the new data seem to be in other units, follow a long gap, repeat the last day
            at another hour, or are a Series of another name. Or a panel's new data lack a series.
        ConvergenceWarning: a refit did not converge.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> fit = sv.fit(sv.GJR(), returns[:-200])
        >>> later = sv.update(fit, returns[-200:])
        >>> later.nobs - fit.nobs, later.status, later.params.equals(fit.params)
        (200, 'evaluated', True)
        >>> again = sv.update(fit, returns, refit=True, window=1000)
        >>> again.nobs, again.status
        (1000, 'converged')
    """
    one_of("refit", refit, (False, True))
    if window is not None and not refit:
        raise ModelError("window says what to estimate on, so it needs refit=True")
    if window is not None:
        whole_number("window", window, 1)
    if isinstance(fit, PooledFits):
        new_rows = new_series_of(new_data, list(panel_of(fit)))
        return PooledFits(updated_pool(pool_of(fit), new_rows, x, refit, window, workers))
    if isinstance(fit, Fits):
        for row in panel_of(fit).rows.values():
            whole_pool(row, "update", alone=False)
        before = panel_of(fit)
        after = _update_panel(before, new_data, x, refit, window, workers)
        same = [name for name, data in after.prepared() if data is before.rows[name].data]
        return Fits(fit.model, after, {name: fit[name] for name in same})
    if not isinstance(fit, Fit):
        raise ModelError(f"update takes the result of fit or fit_many, not {type(fit).__name__}")
    old = row_of(fit)
    if pool := whole_pool(old, "update"):
        return PooledFits(updated_pool(pool, {fit.name: new_data}, x, refit, window, workers))[
            fit.name
        ]
    series = extended(old.series, new_data, old.template.columns, x)
    alone = gathered(old.template, {0: old})
    longer: Longer = {0: series}
    new = (_refitted(alone, longer, window, 1) if refit else _continued(alone, longer, 1)).only()
    if doubt := doubt_about(old.template, old.series, series) or _other_name(fit.name, new_data):
        warn_caller(doubt, DataWarning)
    warn_of_status(new, ConvergenceWarning if refit else StvolWarning)
    return Fit(new) if refit or _has_grown(old, series) else fit


def starting_values(layout: Layout, theta: np.ndarray, fixed: Mapping[str, float]) -> dict:
    """Estimates as a `start`: all but those that are held."""
    pairs = zip(layout.parameters, theta.tolist(), strict=True)
    return {p.name: value for p, value in pairs if not p.held and p.name not in fixed}


def _update_panel(
    old: FittedPanel, new_data: Any, x: Any, refit: bool, window: int | None, workers: int | None
) -> FittedPanel:
    given = new_series_of(new_data, list(old))
    x = with_own_measures(x, old.model.columns, list(old))

    def longer(name: Hashable, fit: Row) -> Series:
        if name not in given:
            return fit.series
        own = x[name] if x is not None and measure_name(old.model) else columns_of(name, fit, x)
        return extended(fit.series, given[name], fit.template.columns, own)

    series = {name: attempt(longer, name, fit) for name, fit in old.rows.items()}
    new = _refitted(old, series, window, workers) if refit else _continued(old, series, workers)
    lost = {name: why for name, why in new.failures.items() if name in old.rows and not refit}
    invalid = {name: str(fit.status) for name, fit in new.rows.items() if fit.status.is_invalid}
    warn_of_series("could not be updated", {**lost, **invalid}, DataWarning)
    doubts = {
        name: doubt_about(old.model, old.rows[name].series, one)
        for name, one in series.items()
        if isinstance(one, Series)
    }
    warn_of_series("look wrong", doubts, DataWarning)
    absent = {name: "it is not in the data" for name in old.rows if name not in given}
    warn_of_series("were left as they were", absent, DataWarning)
    if refit:
        warn_of_panel(new)
    return new


def _has_grown(fit: Row, series: Series) -> bool:
    return len(series.y) > len(fit.series.y)


def _continued(old: FittedPanel, series: Longer, workers: int | None) -> FittedPanel:
    """Each fit filtered over its longer series. Its pre-sample value and the T of t / T stay."""

    def longer(fit: Row, one: Series) -> Prepared:
        if not _has_grown(fit, one):
            return fit.data
        checked = prepare(one, fit.template, fit.options, 1, fit.layout).sample
        sample = checked._replace(span=fit.data.sample.span, v=fit.data.sample.v)
        return dataclasses.replace(fit.data, series=one, sample=sample)

    members = dict(old)
    by_record: dict[Record, dict[Hashable, Prepared]] = {}
    for name, one in series.items():
        found = attempt(longer, old.rows[name], one) if isinstance(one, Series) else one
        if isinstance(found, StvolError):
            members[name] = found
        else:
            by_record.setdefault(old.rows[name].record, {})[name] = found
    for record, data in by_record.items():
        earlier = record.take([old.rows[name].at for name in data])
        later = dataclasses.replace(earlier, data=tuple(data.values()), wider=None)
        grown = np.flatnonzero(later.nobs > earlier.nobs).tolist()
        later = refiltered(later, grown, workers)
        members |= {name: Row(later, at) for at, name in enumerate(data)}
    return gathered(old.model, members)


def _refitted(
    old: FittedPanel, series: Longer, window: int | None, workers: int | None
) -> FittedPanel:
    first = next((old.rows[n] for n, one in series.items() if isinstance(one, Series)), None)
    if first is None:
        return gathered(old.model, {**old, **series})  # type: ignore[dict-item]
    model, options = first.template, first.options
    if not first.passes:  # `evaluate` lifts the constraints, which a search needs.
        options = Options(presample=options.presample, hold_back=options.hold_back)

    def job(fit: Row, one: Series) -> Job:
        fixed = fit.fixed_values
        one = one if window is None else last_rows(one, len(one.y), window)
        least = fewest_observations(len(fit.layout) - len(fixed))
        start = starting_values(fit.layout, fit.theta, fixed)
        return Job(prepare(one, model, options, least, fit.layout), start, fixed)

    jobs = dict(old) | {
        name: attempt(job, old.rows[name], one) if isinstance(one, Series) else one
        for name, one in series.items()
    }
    found = solve(model, jobs, options, workers=workers)
    # Bounds move with the data, so the old estimates can lie outside them: then start afresh.
    afresh = {
        name: dataclasses.replace(made, start={})
        for name in found.failures
        if isinstance(made := jobs[name], Job)
    }
    if not afresh:
        return found
    return merged(model, options, jobs, [found, solve(model, afresh, options, workers=workers)])


def last_rows(series: Series, end: int, count: int) -> Series:
    """The `count` observations before position `end`, or as many as there are."""
    rows = slice(max(end - count, 0), end)
    x = {name: column[rows] for name, column in series.x.items()}
    return Series(series.name, series.y[rows], series.index[rows], x=x)


def _other_name(own: Hashable, new_data: Any) -> str:
    name = new_data.name if isinstance(new_data, pd.Series) else None
    if name is None or own is None or str(name) == str(own):
        return ""
    return f"the fit is of {own}, and the data of {name}: they are taken as one series"
