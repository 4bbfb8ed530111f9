"""`update`: a fit carried over data that arrived after it."""

import dataclasses
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of, whole_number
from stvol.data.dates.recognise import dates_of
from stvol.data.labels import row_label
from stvol.data.series import Series, attempt
from stvol.errors import ConvergenceWarning, DataWarning, ModelError, StvolError, StvolWarning
from stvol.estimation.options import Options
from stvol.estimation.panel import Fits
from stvol.estimation.planning import Job
from stvol.estimation.preparation import fewest_observations, prepare, suspicion
from stvol.estimation.result import EVALUATED, Fit
from stvol.estimation.solving import solve
from stvol.estimation.verbs import evaluated, warn_of_panel
from stvol.forecasting.forecast import columns_of
from stvol.forecasting.new_rows import extended, new_series_of
from stvol.models.layout import Layout
from stvol.runtime.parallel import spread
from stvol.runtime.sample import Sample

# New values this many times larger or smaller than the old are probably in other units.
_OTHER_UNITS = 25
# A wait for the new data of this many times the longest so far is no holiday.
_LONG_GAP = 3


def update(
    fit: Fit | Fits,
    new_data: Any,
    *,
    x: Any = None,
    refit: bool = False,
    window: int | None = None,
    workers: int | None = None,
) -> Any:
    """The fit, or a panel's fits, on the old data and the new.

    Without `refit` the filter goes on from its last state: the estimates and every earlier
    variance stay as they were, and the status becomes `"evaluated"`.

    Args:
        fit: the result of `fit`, `fit_many`, `evaluate` or `update`.
        new_data: the later rows, or for one series a single number. Rows that the fit already has
            are skipped if they agree. Rows without labels are recognised by their values, from
            three on; the new ones get the labels of `Forecast.target`.
        x: the model's columns on the new rows.
        refit: estimate again with the fit's options, starting from its estimates.
        window: with `refit`, keep only this many last observations.
        workers: how many threads to use on a panel. By default one for each core.
    """
    one_of("refit", refit, (False, True))
    if window is not None and not refit:
        raise ModelError("window says what to estimate on, so it needs refit=True")
    if window is not None:
        whole_number("window", window, 1)
    if isinstance(fit, Fits):
        return _update_panel(fit, new_data, x, refit, window, workers)
    if not isinstance(fit, Fit):
        raise ModelError(f"update takes the result of fit or fit_many, not {type(fit).__name__}")
    series = extended(fit._data.series, new_data, fit._template.columns, x)
    result = _refitted({0: (fit, series)}, window, 1)[0] if refit else _continued(fit, series)
    if isinstance(result, StvolError):
        raise result
    if doubt := _doubt(fit, series) or _other_name(fit, new_data):
        warnings.warn(doubt, DataWarning, stacklevel=2)
    if result.status not in (EVALUATED, "converged"):
        category = ConvergenceWarning if refit else StvolWarning
        warnings.warn(f"{fit._template.name}: {result.status}", category, stacklevel=2)
    return result


def starting_values(layout: Layout, theta: np.ndarray, fixed: Mapping[str, float]) -> dict:
    """Estimates as a `start`: all but those that are held."""
    pairs = zip(layout.parameters, theta.tolist(), strict=True)
    return {p.name: value for p, value in pairs if not p.held and p.name not in fixed}


def _update_panel(
    fits: Fits, new_data: Any, x: Any, refit: bool, window: int | None, workers: int | None
) -> Fits:
    arrived = new_series_of(new_data, list(fits._results))

    def longer(name: Hashable) -> Series:
        fit = fits[name]
        if name not in arrived:
            return fit._data.series
        columns = fit._template.columns
        return extended(fit._data.series, arrived[name], columns, columns_of(name, fit, x))

    series = {name: attempt(longer, name) for name in fits}
    pairs = {name: (fits[name], one) for name, one in series.items() if isinstance(one, Series)}
    if refit:
        found = _refitted(pairs, window, workers)
    else:
        made = spread(lambda pair: attempt(_continued, *pair), pairs.values(), workers)
        found = dict(zip(pairs, made, strict=True))
    result = Fits(fits.model, fits._results | series | found)
    invalid = {n: one.status for n, one in result.items() if one.status.startswith("invalid")}
    lost = {name: why for name, why in result.failures.items() if name in fits and not refit}
    for what, reasons in (
        ("could not be updated", lost | invalid),
        ("look wrong", {name: doubt for name, pair in pairs.items() if (doubt := _doubt(*pair))}),
        ("were left as they were", {n: "it is not in the data" for n in fits if n not in arrived}),
    ):
        if reasons:
            name, reason = next(iter(reasons.items()))
            message = f"{len(reasons)} series {what}; the first is {name!r}: {reason}"
            warnings.warn(message, DataWarning, stacklevel=3)
    if refit:
        warn_of_panel(result)
    return result


def _continued(fit: Fit, series: Series) -> Fit:
    """The pre-sample value and the unit of time stay those of the fit."""
    old, model = fit._data, fit._template
    if len(series.y) == len(old.series.y):
        return fit
    checked = prepare(series, model, fit._options, least=1).sample
    sample = Sample(checked.y, checked.x, checked.n, old.sample.span, old.sample.v)
    data = dataclasses.replace(old, series=series, sample=sample)
    found = evaluated(fit.model, data, fit._options)
    sound = found.status == EVALUATED
    status = fit.status if sound and not fit.converged else found.status
    record = dataclasses.replace(fit._record, loglik=found.loglik, status=status)
    result = Fit(model, data, fit._options, record)
    result.__dict__["_filtered"] = found._filtered
    return result


def _refitted(
    pairs: Mapping[Hashable, tuple[Fit, Series]], window: int | None, workers: int | None
) -> dict[Hashable, Fit | StvolError]:
    if not pairs:
        return {}
    first = next(iter(pairs.values()))[0]
    model, options = first._template, first._options
    if not first._record.passes:  # `evaluate` lifts the constraints, which a search needs.
        options = Options(presample=options.presample, hold_back=options.hold_back)

    def job(fit: Fit, series: Series) -> Job:
        rows = zip(fit._layout.parameters, fit._record.theta, fit._record.fixed, strict=True)
        fixed = {p.name: float(value) for p, value, pinned in rows if pinned and not p.held}
        series = series if window is None else last_rows(series, len(series.y), window)
        least = fewest_observations(len(fit._layout) - len(fixed))
        start = starting_values(fit._layout, fit._record.theta, fixed)
        return Job(prepare(series, model, options, least), start, fixed)

    results = {name: attempt(job, *pair) for name, pair in pairs.items()}
    jobs = {name: made for name, made in results.items() if isinstance(made, Job)}
    # Bounds move with the data, so the old estimates can lie outside them: then start afresh.
    for _ in range(2):
        results |= zip(jobs, solve(model, [*jobs.values()], options, workers=workers), strict=True)
        jobs = {
            name: dataclasses.replace(made, start={})
            for name, made in jobs.items()
            if isinstance(results[name], StvolError)
        }
    return results


def last_rows(series: Series, end: int, count: int) -> Series:
    """The `count` observations before position `end`, or as many as there are."""
    rows = slice(max(end - count, 0), end)
    x = {name: column[rows] for name, column in series.x.items()}
    return Series(series.name, series.y[rows], series.index[rows], x=x)


def _other_name(fit: Fit, new_data: Any) -> str:
    name = new_data.name if isinstance(new_data, pd.Series) else None
    if name is None or fit.name is None or str(name) == str(fit.name):
        return ""
    return f"the fit is of {fit.name}, and the data of {name}: they are taken as one series"


def _doubt(fit: Fit, series: Series) -> str:
    old = fit._data.series.y
    new = series.y[len(old) :]
    if not len(new):
        return ""
    ratio = np.abs(new).mean() / (np.abs(old).mean() or np.nan)
    if ratio > _OTHER_UNITS or (len(new) >= 10 and 0 < ratio < 1 / _OTHER_UNITS):
        return f"the new values are {ratio:.3g} times the size of the old: are the units the same?"
    times = dates_of(series.index[: len(old) + 1])
    if isinstance(times, pd.DatetimeIndex) and len(old) > 1:
        gaps, days = np.diff(times.asi8), times.tz_localize(None).normalize()
        seam = f"the fit ends on {row_label(times[-2])} and the new data begin on "
        if gaps[-1] > _LONG_GAP * gaps[:-1].max():
            return f"{seam}{row_label(times[-1])}: the filter has not seen the days between"
        if days[-1] == days[-2] and days[:-1].is_unique:
            return f"{seam}{row_label(times[-1])}: that day now counts twice"
    arrived = last_rows(series, len(series.y), len(new))
    return suspicion(arrived, fit._template) if len(new) >= 30 else ""
