"""`fit`, `fit_many` and `evaluate`."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stvol._warning import warn_caller, warn_of_series
from stvol.data.columns import is_by_series
from stvol.data.measures import with_own_measures
from stvol.data.series import Series, attempt, one_series, panel, with_columns
from stvol.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ModelError,
    StvolError,
    StvolWarning,
)
from stvol.estimation import derived
from stvol.estimation.components import factor_by_day
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel, merged
from stvol.estimation.panel_model import Given, Search, pooled
from stvol.estimation.planning import Job
from stvol.estimation.pooling.result import PooledFits, warn_of_pool
from stvol.estimation.preparation import Prepared, fewest_observations, prepare, suspicion
from stvol.estimation.record import Record
from stvol.estimation.result import Fit, Fits
from stvol.estimation.rows import Row, derive
from stvol.estimation.solving import check_start, solve
from stvol.estimation.status import Code
from stvol.models.layout import layout_of
from stvol.models.model import Model, PanelModel, as_model
from stvol.models.parameters import named_values
from stvol.models.regimes import require_chain
from stvol.models.slow_factor import SlowFactor
from stvol.models.volatility import Volatility
from stvol.runtime.executors.remote import map_chunks, split
from stvol.runtime.lanes import lanes_for
from stvol.runtime.parallel import worker_count

Values: TypeAlias = Mapping[str, float] | pd.Series


def fit(
    model: Model | Volatility | PanelModel,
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
    r"""Estimate a model on one series by maximum likelihood.

    The mean, the variance equation and the density are estimated jointly. With $e_t$ the shock,
    $\sigma_t$ its conditional standard deviation and $f$ the density, the log-likelihood is

    $$
    \ell = \sum_t \left( \ln f(e_t / \sigma_t) - \ln \sigma_t \right)
    $$

    For a range model, the range and its expected value take the place of $e_t$ and $\sigma_t$. The
    sum includes its constants and is in the data's units. It has a term for each observation,
    except the first ones that an autoregression is conditional on.

    These likelihoods often have several maxima, so the search climbs from four starts, and from
    more where several maxima are likely. With both AR and MA terms it also scans the places where
    the two share a root. It never starts from the values that the model holds: give `start` for
    that. Bounds are reached exactly. Terms in $|e|$ or $\text{sign}(e)$ put kinks and jumps in the
    likelihood as the mean moves, and a maximum on one counts as converged, with a note. APARCH with
    delta below 1 and an in-mean term can end unconverged, and says so.

    Args:
        model: a `Model`, or a bare equation, which gets a constant mean and the normal density
            (for ranges, no mean and the exponential density). Or `Auto()`.
        data: one series of returns or ranges, in any units: of pandas, Polars, Arrow or xarray, an
            array or a list. NaN marks a day without an observation. Dates are sorted. Those that
            read two ways, as 01/02/2024 does, are kept or reversed if either reading runs
            steadily, and are otherwise an error. Rows labelled by asset and date are refused:
            `read_prices` gives each asset a column.
        x: the columns that the model names, in any of those forms. A row of `x` acts on the same
            row of `data`, so lag what is not known in advance. Pandas input is aligned by label,
            and a gap is an error that names the row. A column numbered 0 is named `0` or `"0"`.
            A realised measure is the exception: it stands on the row of the day that it measures,
            and may have gaps.
        starts: how many starting points to climb from, 1 to 1,000. With 1 it climbs once.
        start: values by name for the first starting point, in the data's units.
        fixed: values by name that are held, in the data's units, such as `{"alpha[1]": 0}`.
        constraints: `"stationary"` keeps the variance positive and the persistence at or below
            $1 - 10^{-6}$. `"positive"` keeps only the first. `"none"` asks for positive variances
            in the sample alone; the bounds of densities, of transitions and of APARCH's gamma and
            delta remain.
        presample: the rule for $v$, the variance before the sample. With `"variance"`, $v$ is the
            mean squared residual at the current parameters (for ranges, the mean range), and
            earlier shock terms are their average over $e = \pm\sqrt{v}$. `"average"` averages
            those terms over the sample's residuals instead. `"backcast"` is the rule of the `arch`
            package: $v$ weighs the first 75 squared starting residuals by $0.94^i$, and is held.
            A number is $v$ itself.
        hold_back: leave at least this many first observations out of the likelihood, so that
            models with different lags cover the same days.
        optimizer: an optax transformation to descend with before the solver finishes.

    Returns:
        A `Fit`, with the estimates, their standard errors and the fitted volatility.

    Raises:
        DataError: the series cannot be used. The message names the cause and the row. A fit needs
            30 observations, and three for each estimated parameter.
        ModelError: an option, a name or a value is impossible.

    Warns:
        ConvergenceWarning: no maximum was confirmed. The fit has the best point found.
        DataWarning: the data look like prices or levels, or otherwise unlike what the model is for.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> fit = sv.fit(sv.GJR(), returns)
        >>> fit.params.drop("mu").round(2).to_dict()
        {'omega': 0.06, 'alpha[1]': 0.03, 'gamma[1]': 0.25, 'beta[1]': 0.81}
        >>> restricted = sv.fit(sv.GJR(), returns, fixed={"gamma[1]": 0})
        >>> round(fit.loglik - restricted.loglik, 1)
        23.1
    """
    model = model if isinstance(model, PanelModel) else as_model(model)
    options = Options(starts, constraints, presample, hold_back, optimizer)
    series = with_columns(one_series(data), model.columns, x)
    if isinstance(model, PanelModel):
        return _fit_pool(model, {series.name: series}, options, start, fixed, None)[series.name]
    found = fit_series(model, {series.name: series}, options, start, fixed, lanes=1).only()
    _warn_of_fit(found, ConvergenceWarning)
    return Fit(found)


def fit_many(
    model: Model | Volatility | PanelModel,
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
    """Estimate one model on every series of a panel, as one batch.

    Each series gets its own estimates, by the method of `fit`, and the batch is several times
    faster than a loop. A series that cannot be fitted gets a status with the reason, and does not
    affect the others.

    Args:
        model: as for `fit`; or `Pooled` or `Auto`, which are estimated on the panel as a whole.
        data: a table or a 2-D array with a column for each series, or a mapping of name to series,
            with at most 10,000 series. They may differ in length and have gaps.
        x: columns shared by all series, or a mapping from each series' name to its own table.
            Realised measures are a table with the columns of `data`.
        starts: as for `fit`.
        start: as for `fit`, the same for every series.
        fixed: as for `fit`, the same for every series.
        constraints: as for `fit`.
        presample: as for `fit`.
        hold_back: as for `fit`.
        optimizer: as for `fit`.
        workers: how many threads to use. By default one for each core.
        executor: a `concurrent.futures` executor or a Dask client to do the work instead. It is
            left open, and `workers` is not used. `monte_carlo` says how tasks run and fail.

    Returns:
        A `Fits`, which maps each name to its `Fit`, and has tables with a row for each series.
        For `Pooled` and `Auto` it is a `PooledFits`.

    Raises:
        DataError: the data are not a panel.
        ModelError: an option or a parameter's name is impossible.

    Warns:
        DataWarning: some series could not be fitted, or look unlike what the model is for. A 2-D
            array also gets one if it seems transposed: its volatility does not cluster down the
            columns, and either it clusters along the rows or the array is wider than long.
        ConvergenceWarning: some fits did not converge.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))
        >>> fits = sv.fit_many(sv.GJR(), returns[["garch", "gjr"]])
        >>> fits.params.drop(columns="mu").round(2)
               omega  alpha[1]  gamma[1]  beta[1]
        garch   0.10      0.13      0.03     0.75
        gjr     0.06      0.03      0.25     0.81
    """
    model = model if isinstance(model, PanelModel) else as_model(model)
    options = Options(starts, constraints, presample, hold_back, optimizer)
    series = panel_with_columns(panel(data), model, x)
    if isinstance(model, PanelModel):
        if executor is not None:
            raise ModelError(f"{model.name} is one estimation, which no executor can share out")
        return _fit_pool(model, series, options, start, fixed, workers)
    fit_all = functools.partial(fit_series, model, options=options, start=start, fixed=fixed)
    if executor is None:
        found = fit_all(series, workers=workers)
    else:
        found = _fit_elsewhere(fit_all, series, options, executor)
    warn_of_panel(found)
    return Fits(model, found)


def evaluate(
    model: Model | Volatility,
    data: Any,
    *,
    x: Any = None,
    presample: str | float = "variance",
    hold_back: int = 0,
) -> Fit:
    """Run a model over a series at the values that it holds, without estimating anything.

    Use it for published or earlier estimates. No constraint is imposed on the values. The result
    forecasts, updates and is tested as any fit is.

    Args:
        model: a `Model` or a bare equation, with values from its constructor or `with_params`.
        data: one series, as for `fit`.
        x: the columns that the model names, as for `fit`.
        presample: the variance before the sample, as for `fit`.
        hold_back: leave at least this many first observations out of the likelihood.

    Returns:
        A `Fit` whose status is `"evaluated"`, and whose `converged` is false.

    Raises:
        DataError: the series cannot be used.
        ModelError: an option is impossible.

    Warns:
        StvolWarning: the variance turns negative or overflows. The log-likelihood is then NaN, and
            the status names the row.
        DataWarning: as for `fit`.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.evaluate(sv.GARCH(omega=0.05, alpha=0.1, beta=0.85), returns)
        >>> fit.status, round(fit.loglik, 1)
        ('evaluated', -2036.2)
        >>> fit.volatility.tail(3).round(2).tolist()
        [0.83, 0.82, 0.85]
    """
    model = as_model(model)
    options = Options(presample=presample, hold_back=hold_back, constraints="none")
    series = with_columns(one_series(data), model.columns, x)
    found = Row(evaluated(model, [prepare(series, model, options, least=1)], options), 0)
    _warn_of_fit(found, StvolWarning)
    return Fit(found)


def evaluated(model: Model, data: Sequence[Prepared], options: Options) -> Record:
    """The model at the values that it holds, on each series."""
    require_chain(model.volatility)
    layout = layout_of(model)
    theta = np.full((len(data), len(layout)), layout.vector(model))
    held = [parameter.held for parameter in layout.parameters]
    record = Record.unsearched(model, options, data, theta, held, Code.EVALUATED)
    return refiltered(record, range(len(data)))


def refiltered(record: Record, rows: Sequence[int], workers: int | None = 1) -> Record:
    """The record, with the likelihood of these rows computed at the values that they hold.

    The values were not fitted to these data, so a status of "converged" becomes "evaluated". A row
    whose likelihood has no value becomes invalid.
    """
    fits = [Row(record, row) for row in rows]
    paths = derive(derived.paths, fits, workers)
    loglik = np.array([path.loglik.sum() for path in paths])
    code = np.where(record.converged, Code.EVALUATED.value, record.code)[list(rows)]
    detail = record.detail[list(rows)]
    for k in np.flatnonzero(~np.isfinite(loglik)):
        loglik[k], (code[k], detail[k]) = np.nan, _first_fault(fits[k])
    found = record.amended(rows, loglik=loglik, code=code, detail=detail)
    found.memo.keep(derived.paths, rows, paths)
    return found


def _first_fault(fit: Row) -> tuple[Code, str]:
    """Why the likelihood has no value, and the label of the first row that has none."""
    if isinstance(fit.template.volatility, SlowFactor) and (bad := factor_by_day(fit) <= 0).any():
        # That spoils the pre-sample value too, and with it the rows before.
        return Code.NEGATIVE, fit.series.label(int(np.argmax(bad)) - fit.nobs)
    path = fit.path
    t = int(np.argmin(np.isfinite(path.loglik)))
    negative = path.level[t] <= 0 and not fit.template.volatility.logarithmic
    code = Code.NEGATIVE if negative else Code.OVERFLOW
    return Code.NO_DENSITY if 0 < path.scale[t] < np.inf else code, fit.series.label(t - fit.nobs)


def fit_series(
    model: Model,
    series: Mapping[Hashable, Series | StvolError],
    options: Options,
    start: Values | None = None,
    fixed: Values | None = None,
    *,
    workers: int | None = None,
    lanes: int | None = None,
) -> FittedPanel:
    """A row or an error for each clean series, without warnings."""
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

    jobs = {
        name: attempt(job, one) if isinstance(one, Series) else one for name, one in series.items()
    }
    return solve(model, jobs, options, workers=workers, lanes=lanes, layout=layout)


def _fit_pool(
    model: PanelModel,
    series: Given,
    options: Options,
    start: Values | None,
    fixed: Values | None,
    workers: int | None,
) -> PooledFits:
    first = {} if start is None else named_values("start", start)
    held = {} if fixed is None else named_values("fixed", fixed)
    worker_count(workers)  # It refuses an impossible number before any work is done.
    pool = pooled(model, series, Search(options, first, held), workers)
    warn_of_pool(pool)
    return PooledFits(pool)


def _fit_elsewhere(
    fit_all: Callable[..., FittedPanel],
    series: Mapping[Hashable, Series | StvolError],
    options: Options,
    executor: Any,
) -> FittedPanel:
    """`fit_all` on chunks of the panel, as tasks of an executor.

    Each chunk gets as many lanes as the whole panel would, so the results agree to the last bit.
    """
    model = fit_all({}).model  # With no series, this refuses a misspelt name before any is sent.
    clean = [one for one in series.values() if isinstance(one, Series)]
    longest = max((len(one.y) for one in clean), default=1)
    shape = (longest, len(model.columns), len(clean), options.fewest_for_lanes)
    task = functools.partial(_fit_chunk, fit_all, shape)
    chunks = [dict(enumerate(part)) for part in split(clean, executor)]
    names = (name for name, one in series.items() if isinstance(one, Series))
    parts = [
        FittedPanel(model, part.records, {next(names): at for at in part.places.values()})
        for part in map_chunks(task, chunks, executor)
    ]
    return merged(model, options, series, parts)


def _fit_chunk(
    fit_all: Callable[..., FittedPanel], shape: tuple[int, int, int, int], series: Mapping
) -> FittedPanel:
    # The worker chooses the lanes, since its device may not be the caller's.
    return fit_all(series, lanes=lanes_for(*shape))


def panel_with_columns(
    series: Mapping[Hashable, Series | StvolError], model: Model | PanelModel, x: Any
) -> dict[Hashable, Series | StvolError]:
    """Each series with the model's columns, which are shared or given for each by name."""
    x = with_own_measures(x, model.columns, list(series))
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


def warn_of_status(fit: Row, category: type[Warning]) -> None:
    if not (fit.converged or fit.status.is_sound):
        warn_caller(f"{fit.template.name}: {fit.status}", category)


def _warn_of_fit(fit: Row, category: type[Warning]) -> None:
    if doubt := suspicion(fit.series, fit.template):
        warn_caller(doubt, DataWarning)
    warn_of_status(fit, category)


def doubts_of(found: FittedPanel) -> dict[Hashable, str]:
    """What each fitted series looks like, where that is not what the model is for."""
    doubts = ((name, suspicion(data.series, found.model)) for name, data in found.prepared())
    return {name: doubt for name, doubt in doubts if doubt}


def warn_of_panel(found: FittedPanel) -> None:
    """One warning of each kind for a whole panel."""
    warn_of_series("could not be fitted", found.failures, DataWarning)
    warn_of_series("look wrong", doubts_of(found), DataWarning)
    warn_of_series("did not converge", found.unconverged(), ConvergenceWarning)
