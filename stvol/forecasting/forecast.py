"""`forecast`: the days after a fit, or after each fit of a panel."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np

from stvol._checks import quoted
from stvol._message import Message
from stvol._warning import warn_caller, warn_of_series
from stvol.data.calendars.exchange import checked_name
from stvol.data.calendars.labels import ends_early
from stvol.data.columns import is_by_series
from stvol.data.measures import regressors_among
from stvol.data.periods import daily_names
from stvol.data.series import attempt
from stvol.data.slow_ahead import held_ahead
from stvol.errors import DataError, ModelError, StvolError, StvolWarning
from stvol.estimation.derived import paths
from stvol.estimation.result import Fit, Fits, panel_of, row_of
from stvol.estimation.rows import Row, derive
from stvol.forecasting.blind_spots import blind_spots
from stvol.forecasting.future import future_of
from stvol.forecasting.lagged_columns import with_known_columns
from stvol.forecasting.mean_caveats import remarks_of_mean, warnings_of_mean
from stvol.forecasting.moments import moments_ahead
from stvol.forecasting.origin import Origin, Request
from stvol.forecasting.result import Forecast, SeriesForecast
from stvol.forecasting.risk import regimes_on
from stvol.models.means import lagged_columns_of
from stvol.models.measured import measure_name
from stvol.runtime.parallel import spread

_MAX_STEPS_IN_ALL = 20_000_000

Calendars = str | Mapping[Any, str | None] | None


def forecast(
    fit: Fit | Fits | Mapping[Any, Fit],
    horizon: int = 1,
    *,
    method: str = "auto",
    seed: int = 0,
    n_paths: int = 10_000,
    x: Any = None,
    calendar: Calendars = None,
    workers: int | None = None,
) -> Forecast:
    r"""Forecast the mean, the variance and the risk of the days after a fit's last observation.

    The estimates are taken as true. With $T$ the last day, the variance at step $k$ is
    $\text{Var}(y_{T+k} \mid y_1, \ldots, y_T)$. For GARCH(1, 1) with a constant mean, $h_{T+1}$ is
    known at $T$, and after it

    $$
    E_T h_{T+k} = \omega + (\alpha + \beta) E_T h_{T+k-1}
    $$

    **Exact or simulated.** Means and variances are exact where their expectation is linear, as it
    is here. That is found by trying the model's step at scattered pasts, so it holds for your own
    models too. GARCH, GJR, TVGARCH and CARR are exact. So are GQARCH, VSARCH, LSTGARCH and the
    switching models, under a symmetric density. EGARCH, TGARCH, APARCH, ESTGARCH, the other range
    models and anything with `in_mean` or a `STAR` mean are simulated. Step 1 is never simulated,
    and quantiles and risk figures after it always are. A transition in time goes on past the
    sample: t / T rises above 1, with T as in the fit.

    **Dates ahead.** Each series continues its own observations, whatever other rows its table has.

    | series | `Forecast.target` |
    |---|---|
    | daily | its own weekdays: Monday to Friday, Sunday to Thursday, or all seven |
    | intraday, given two days | its own bars on each weekday, past lunch, night and weekend |
    | weekly, monthly or slower | its own rule: Fridays, a month's last weekday, the 15th |
    | no pattern, or under ten dates | a count from the origin, such as `"2024-03-28 + 1"` |

    An index's `freq` is followed as it stands. A change of week or of hours is taken up once it has
    shown four times. Bars stored in another zone than their market's move with the market's summer
    time, if the data span a change of clocks.

    Holidays and half days come only from a `calendar`. Times without a zone are then taken as the
    exchange's, or as UTC where they fit its hours only so. Weekly and monthly dates move off a
    holiday only if the past ones were all trading days. A series that trades on weekdays when the
    exchange never does keeps its own week, with a warning.

    Args:
        fit: a fit; or for a panel the result of `fit_many`, or any mapping of name to fit.
        horizon: how many steps, up to 10,000; for a panel, up to 20 million over all series. Step 1
            is the first observation after the data.
        method: `"auto"` is exact where it can be, and otherwise `"simulation"`, which averages over
            paths drawn from the fitted density. `"exact"` refuses to simulate means and variances.
            `"bootstrap"` draws from the standardised residuals as they are, and takes quantiles and
            risk from them too (filtered historical simulation). `"gpd"` has the bootstrap's means
            and variances, but for quantiles and risk it fits a generalised Pareto law to each tail
            of the residuals, which reaches beyond the worst of them. A tail has 100 residuals, but
            at most a tenth and at least a twentieth of them all, and there must be 250 in all. If
            its shape is 1 or more, the expected shortfall is infinite.
        seed: the same seed gives the same paths.
        n_paths: how many paths to simulate, where any are: 100 to 1,000,000, and at most 250
            million simulated days for a series.
        x: the model's columns on the days ahead: a row for each step, or labelled rows that reach
            past the origin. For a panel, shared or a mapping by series. Rows at which the series is
            never observed are passed over. A missing date is taken as a holiday, with a warning,
            but under a `calendar` it is an error. Labels that are no dates are only names, and
            their rows are taken in the order given. The slow column of `MIDAS` needs no rows ahead,
            and the quarticity of `HAR` is never read ahead.
        calendar: an exchange's code, such as `"XNYS"`, whose holidays and half days the targets
            and the rows of `x` then follow. For a panel, shared or a mapping by series. It needs
            the `calendars` extra, which installs `exchange_calendars`.
        workers: how many threads to use on a panel. By default one for each core.

    Returns:
        A `Forecast`. Its figures are Series by step, or for a panel DataFrames with a column for
        each series.

    Raises:
        ModelError: an argument is impossible, or `method="exact"` and the model is not linear.
        DataError: the fit has no valid last day, or `x` lacks a value; the message names the row.
            A horizon beyond the holidays that the calendar knows is also an error. In a panel such
            a series is only left out, with a warning, unless all are.

    Warns:
        StvolWarning: the expected variance is infinite, as from step 2 for EGARCH with Student's t.
            `variance` is then `inf`: use `median_variance` or the bootstrap. Quantiles are not
            affected. Paths whose variance turns negative or overflows are left out, and counted in
            a warning.
        StvolWarning: the data show that the forecast is too low. Either the price has stood still
            for the last ten rows or more, which a model takes for calm. Or the bars are intraday,
            and returns at the next one's time of day have been at least 1.5 times what the model
            expects, as over the night. No model has a daily pattern, unless a regressor gives it
            one.

    References:
        Baillie and Bollerslev (1992), Prediction in dynamic models with time-dependent conditional
        variances, Journal of Econometrics.

        Barone-Adesi, Giannopoulos and Vosper (1999), VaR without correlations for portfolios of
        derivative securities, Journal of Futures Markets.

        McNeil and Frey (2000), Estimation of tail-related risk measures for heteroscedastic
        financial time series: an extreme value approach, Journal of Empirical Finance.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> ahead = sv.forecast(sv.fit(sv.GJR(), returns), 10)
        >>> ahead.volatility[[1, 5, 10]].round(2).tolist()
        [1.03, 1.07, 1.1]
        >>> ahead.method, str(ahead.target[1].date())
        ('exact', '2023-10-02')
    """
    request = Request(horizon, method, n_paths, seed)
    if isinstance(fit, Fit):
        member = _forecast_of(row_of(fit), request, x, _exchanges(calendar, [fit.name])[fit.name])
        if warnings := Message.joined(member.moments.warnings):
            warn_caller(warnings, StvolWarning)
        return Forecast({fit.name: member}, request, single=True)
    members = panel_members(_rows_of(fit), request, x, workers, calendar)
    failures = {name: why for name, why in members.items() if isinstance(why, StvolError)}
    warn_of_series("have no forecast", failures, StvolWarning)
    made = {name: one for name, one in members.items() if isinstance(one, SeriesForecast)}
    doubts = {name: Message.joined(one.moments.warnings) for name, one in made.items()}
    warn_of_series("need care", doubts, StvolWarning)
    return Forecast(members, request, single=False)


def panel_members(
    fits: Mapping[Hashable, Row | StvolError],
    request: Request,
    x: Any = None,
    workers: int | None = None,
    calendar: Calendars = None,
) -> dict[Hashable, SeriesForecast | StvolError]:
    """Each series' forecast, or why it has none. Nothing is warned of."""
    exchanges = _exchanges(calendar, fits)
    if len(fits) * request.horizon > _MAX_STEPS_IN_ALL:
        raise ModelError(
            f"for {len(fits):,} series the horizon can be {_MAX_STEPS_IN_ALL // len(fits):,} at "
            "most, to fit the memory: shorten it, or forecast the panel in parts"
        )

    def one(name: Hashable) -> SeriesForecast | StvolError:
        own = fits[name]
        if not isinstance(own, Row):
            return own
        return attempt(_forecast_of, own, request, columns_of(name, own, x), exchanges[name])

    derive(paths, [own for own in fits.values() if isinstance(own, Row)], workers)
    members = dict(zip(fits, spread(one, fits, workers), strict=True))
    refusals = [members[name] for name in fits if isinstance(fits[name], Row)]
    if refusals and all(isinstance(why, StvolError) for why in refusals):
        raise refusals[0]  # type: ignore[misc]
    return members


def _rows_of(fits: Any) -> Mapping[Hashable, Row | StvolError]:
    """Each series of a panel: its fit, or the reason that it has none."""
    if isinstance(fits, Fits):
        return panel_of(fits).members
    if isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values()):
        return {name: row_of(fit) for name, fit in fits.items()}
    raise ModelError(
        f"forecast takes the result of fit, fit_many or evaluate, not {type(fits).__name__}; "
        "for a model at given values, use evaluate(model, data) first"
    )


def _exchanges(calendar: Calendars, names: Collection[Hashable]) -> dict[Hashable, str | None]:
    """The calendar of each series, checked."""
    if not isinstance(calendar, Mapping):
        return dict.fromkeys(names, None if calendar is None else checked_name(calendar))
    if unknown := [name for name in calendar if name not in names]:
        raise ModelError(f"calendar names series that were never fitted: {quoted(unknown[:5])}")
    named = {name: checked_name(code) for name, code in calendar.items() if code is not None}
    return {name: named.get(name) for name in names}


def columns_of(name: Hashable, fit: Row, x: Any) -> Any:
    """One series' share of a panel's `x`, which is common to all or a mapping by series."""
    return x[name] if is_by_series(x, _given_columns(fit)) and name in x else x


def _given_columns(fit: Row) -> tuple[str, ...]:
    """Those that the user gives. A pool fills in others, and a realised measure is forecast."""
    regressors = regressors_among(fit.template.columns)
    return tuple(name for name in regressors if name not in fit.data.following)


def _forecast_of(fit: Row, request: Request, x: Any, exchange: str | None) -> SeriesForecast:
    model, series, pool = fit.template, fit.series, fit.record.pool
    if fit.status.is_invalid:
        raise DataError(f"there is no state to forecast from, as the fit is {fit.status}")
    names = _given_columns(fit)
    if x is not None and measure_name(model) and not names:
        raise DataError(
            f"{model.name} forecasts its realised measure too: leave out x, and give the measures "
            "of days that have passed to update"
        )
    daily = tuple(name for name in daily_names(names) if name not in lagged_columns_of(model.mean))
    x_ahead = x if daily or not names else None
    columns, labels, warnings = future_of(series, daily, x_ahead, request.horizon, exchange)
    lags, of_lags = held_ahead(series, names, x, labels)
    columns = {**columns, **lags}
    path, scenarios, remarks = fit.path, None, ()
    if pool is not None:
        scenarios, remarks = pool.scenarios(series.name), pool.remarks_ahead(series.name)
        warnings += tuple(pool.warnings_ahead(series.name))
        request = request.resampling(fit.model_name) if pool.resamples else request
    origin = Origin(
        template=model,
        theta=fit.theta,
        state=fit.last_state(),
        seen=fit.nobs,
        span=fit.data.sample.span,
        x={**columns, **{name: np.array([value]) for name, value in fit.data.following.items()}},
        tomorrow=None if columns else (path.mean[-1], path.scale[-1]),
        residuals=fit.innovations if scenarios is None else scenarios.days.z,
        scenarios=scenarios,
        measure_errors=fit.measure_errors,
        regimes=None if columns else regimes_on(path.regimes, -1),
    )
    origin = with_known_columns(origin, fit.data.sample.y, fit.data.sample.x)
    moments = moments_ahead(origin, request)
    warnings += tuple(warnings_of_mean(fit, origin, request, moments))
    moments = dataclasses.replace(
        moments, warnings=(*moments.warnings, *warnings, *blind_spots(fit))
    )
    notes = [*map(str, moments.warnings), *moments.remarks, *remarks, *of_lags]
    notes += remarks_of_mean(fit, moments)
    if not fit.status.is_sound:
        notes.append(f"the fit behind this forecast is {fit.status}")
    if ends_early(series, labels):
        notes.append(f"the last rows are missing, so step 1 is the day after {series.label(-1)}")
    return SeriesForecast(fit.model_name, series, origin, request, moments, labels, tuple(notes))
