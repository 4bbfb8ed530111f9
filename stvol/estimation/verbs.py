"""`fit`, `fit_many` and `evaluate`."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stvol.data.columns import is_by_series
from stvol.data.series import Series, attempt, one_series, panel, with_columns
from stvol.errors import ConvergenceWarning, DataError, DataWarning, StvolError, StvolWarning
from stvol.estimation import kernels
from stvol.estimation.options import Options
from stvol.estimation.panel import Fits
from stvol.estimation.planning import Job
from stvol.estimation.preparation import Prepared, fewest_observations, prepare, suspicion
from stvol.estimation.result import EVALUATED, Fit, Record
from stvol.estimation.solving import check_start, solve
from stvol.models.layout import layout_of
from stvol.models.model import Model, as_model
from stvol.models.parameters import named_values
from stvol.models.volatility import Volatility
from stvol.runtime.executors.remote import map_chunks, split
from stvol.runtime.lanes import lanes_for

Values: TypeAlias = Mapping[str, float] | pd.Series


def fit(
    model: Model | Volatility,
    data: Any,
    *,
    x: Any = None,
    starts: int | None = None,
    start: Values | None = None,
    fixed: Values | None = None,
    constraints: str = "stationary",
    presample: str | float = "variance",
    hold_back: int = 0,
    optimizer: Any = None,
) -> Fit:
    """Estimate a model on one series by maximum likelihood.

    Args:
        model: a `Model`, or a bare equation, which gets a constant mean and the normal density
            (for ranges, no mean and the exponential density).
        data: a Series, an array or a list, in any units. NaN marks a day without an observation.
        x: the columns that the model names. A row of `x` acts on the same row of `data`, so lag
            what is not known in advance. Pandas input is aligned by label.
        starts: how many starting points to climb from. By default four, and more where those
            disagree or the model is known for several maxima.
        start: values by name for the first starting point, in the data's units.
        fixed: values by name that are held, in the data's units.
        constraints: `"stationary"` keeps the variance positive and persistence below 1;
            `"positive"` only the first; `"none"` asks for positive variances in the sample alone.
        presample: the variance before the sample. `"variance"` is the mean squared residual at
            the current parameters; `"average"` also averages the earlier shock terms over the
            residuals; `"backcast"` is the rule of the `arch` package; a number fixes it.
        hold_back: leave at least this many first observations out of the likelihood.
        optimizer: an optax transformation to descend with before the solver finishes.

    Raises:
        DataError: the series cannot be used. The message names the cause and the row.
        ModelError: an option, a name or a value is impossible.
    """
    model = as_model(model)
    options = Options(starts, constraints, presample, hold_back, optimizer)
    series = with_columns(one_series(data), model.columns, x)
    result = fit_series(model, {series.name: series}, options, start, fixed, lanes=1)[series.name]
    if isinstance(result, StvolError):
        raise result
    if doubt := suspicion(series, model):
        warnings.warn(doubt, DataWarning, stacklevel=2)
    if not result.converged:
        warnings.warn(f"{model.name}: {result.status}", ConvergenceWarning, stacklevel=2)
    return result


def fit_many(
    model: Model | Volatility,
    data: Any,
    *,
    x: Any = None,
    starts: int | None = None,
    start: Values | None = None,
    fixed: Values | None = None,
    constraints: str = "stationary",
    presample: str | float = "variance",
    hold_back: int = 0,
    optimizer: Any = None,
    workers: int | None = None,
    executor: Any = None,
) -> Fits:
    """Estimate a model on every series of a panel, as one batch. The options are those of `fit`.

    A series that cannot be fitted gets a status with the reason, and does not affect the others.

    Args:
        data: a DataFrame or 2-D array with a column for each series, or a mapping of name to
            series. Series may differ in length and have gaps.
        x: columns shared by all series, or a mapping from each series' name to its own table.
        workers: how many threads to use. By default one for each core.
        executor: a `concurrent.futures` executor or a Dask client to do the work instead.
    """
    model = as_model(model)
    options = Options(starts, constraints, presample, hold_back, optimizer)
    series = panel_with_columns(panel(data), model, x)
    if executor is None:
        results = fit_series(model, series, options, start, fixed, workers=workers)
    else:
        results = _fit_elsewhere(model, series, options, start, fixed, executor)
    fits = Fits(model, results)
    warn_of_panel(fits)
    return fits


def evaluate(
    model: Model | Volatility,
    data: Any,
    *,
    x: Any = None,
    presample: str | float = "variance",
    hold_back: int = 0,
) -> Fit:
    """A `Fit` at the values that the model holds. Nothing is optimised and nothing constrained.

    Where the variance turns negative or overflows, the log-likelihood is NaN, and the status and
    a warning name the row.
    """
    model = as_model(model)
    options = Options(presample=presample, hold_back=hold_back, constraints="none")
    series = with_columns(one_series(data), model.columns, x)
    result = evaluated(model, prepare(series, model, options, least=1), options)
    if doubt := suspicion(series, model):
        warnings.warn(doubt, DataWarning, stacklevel=2)
    if result.status != EVALUATED:
        warnings.warn(f"{model.name}: {result.status}", StvolWarning, stacklevel=2)
    return result


def evaluated(model: Model, data: Prepared, options: Options) -> Fit:
    recursion = options.recursion(model)
    theta = recursion.layout.vector(model)
    path = kernels.filtered(recursion, [data.sample], theta[None])[0]
    held = np.array([parameter.held for parameter in recursion.layout.parameters])
    none = np.zeros(len(theta), dtype=int)
    record = Record(theta, float(path.loglik.sum()), EVALUATED, held, none, np.zeros(0, bool))
    if not np.isfinite(record.loglik):
        t = int(np.argmin(np.isfinite(path.loglik)))
        what = recursion.observation.quantity
        negative = path.level[t] <= 0 and not model.volatility.logarithmic
        fault = f"the {what} turns negative or zero" if negative else f"the {what} overflows"
        if 0 < path.scale[t] < np.inf:
            fault = "the density has no finite value"
        status = f"invalid: {fault} at {data.series.label(t - data.nobs)}"
        record = dataclasses.replace(record, loglik=np.nan, status=status)
    result = Fit(model, data, options, record)
    result.__dict__["_filtered"] = path
    return result


def fit_series(
    model: Model,
    series: Mapping[Hashable, Series | StvolError],
    options: Options,
    start: Values | None = None,
    fixed: Values | None = None,
    *,
    workers: int | None = None,
    lanes: int | None = None,
) -> dict[Hashable, Fit | StvolError]:
    """A fit or an error for each clean series, without warnings."""
    layout = layout_of(model)
    first = {} if start is None else named_values("start", start)
    held = {} if fixed is None else named_values("fixed", fixed)
    layout.positions([*first, *held])
    least = fewest_observations(len(layout) - len(held))

    def job(one: Series) -> Job:
        made = Job(prepare(one, model, options, least, layout), first, held)
        if first:
            check_start(model, made, options)
        return made

    results = {
        name: attempt(job, one) if isinstance(one, Series) else one for name, one in series.items()
    }
    jobs = {name: made for name, made in results.items() if isinstance(made, Job)}
    found = solve(model, [*jobs.values()], options, workers=workers, lanes=lanes)
    return results | dict(zip(jobs, found, strict=True))


def _fit_elsewhere(
    model: Model,
    series: Mapping[Hashable, Series | StvolError],
    options: Options,
    start: Values | None,
    fixed: Values | None,
    executor: Any,
) -> dict[Hashable, Fit | StvolError]:
    """`fit_series` in chunks. Each has the lanes that the whole panel would, and so its bits."""
    fit_series(model, {}, options, start, fixed)  # A misspelt name is refused before any is sent.
    clean = [one for one in series.values() if isinstance(one, Series)]
    longest = max((len(one.y) for one in clean), default=1)
    shape = (longest, len(model.columns), len(clean), options.fewest_for_lanes)
    task = functools.partial(_fit_chunk, model, options, start, fixed, shape)
    chunks = [dict(enumerate(part)) for part in split(clean, executor)]
    found = itertools.chain.from_iterable(map_chunks(task, chunks, executor))
    return {name: next(found) if isinstance(one, Series) else one for name, one in series.items()}


def _fit_chunk(
    model: Model,
    options: Options,
    start: Values | None,
    fixed: Values | None,
    shape: tuple[int, int, int, int],
    series: Mapping[Hashable, Series],
) -> list[Fit | StvolError]:
    # The worker chooses the lanes, since its device may not be the caller's.
    return [*fit_series(model, series, options, start, fixed, lanes=lanes_for(*shape)).values()]


def panel_with_columns(
    series: Mapping[Hashable, Series | StvolError], model: Model, x: Any
) -> dict[Hashable, Series | StvolError]:
    """Each series with the model's columns, which are shared or given for each by name."""
    separate = is_by_series(x, model.columns)
    if x is None or not model.columns:
        with_columns(Series(None, np.zeros(0), pd.RangeIndex(0)), model.columns, x)
        return dict(series)

    def joined(name: Hashable, one: Series) -> Series:
        if separate and name not in x:
            raise DataError(f"x has neither the model's columns nor an entry for {name!r}")
        return with_columns(one, model.columns, x[name] if separate else x)

    return {
        name: attempt(joined, name, one) if isinstance(one, Series) else one
        for name, one in series.items()
    }


def warn_of_panel(fits: Fits) -> None:
    """One warning of each kind for a whole panel."""
    doubts = {name: suspicion(one._data.series, fits.model) for name, one in fits.items()}
    unfinished = {name: one.status for name, one in fits.items() if not one.converged}
    for reasons, what, category in (
        (fits.failures, "could not be fitted", DataWarning),
        ({name: doubt for name, doubt in doubts.items() if doubt}, "look wrong", DataWarning),
        (unfinished, "did not converge", ConvergenceWarning),
    ):
        if reasons:
            name, reason = next(iter(reasons.items()))
            message = f"{len(reasons)} series {what}; the first is {name!r}: {reason}"
            warnings.warn(message, category, stacklevel=3)
