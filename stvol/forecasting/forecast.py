"""`forecast`: the days after a fit, or after each fit of a panel."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping
from typing import Any

from stvol._checks import quoted
from stvol._message import Message
from stvol._warning import warn_caller, warn_of_series
from stvol.data.calendars.exchange import checked_name
from stvol.data.calendars.labels import ends_early
from stvol.data.columns import is_by_series
from stvol.data.series import attempt
from stvol.errors import DataError, ModelError, StvolError, StvolWarning
from stvol.estimation.derived import paths
from stvol.estimation.result import Fit, Fits, panel_of, row_of
from stvol.estimation.rows import Row, derive
from stvol.forecasting.blind_spots import blind_spots
from stvol.forecasting.future import future_of
from stvol.forecasting.moments import moments_ahead
from stvol.forecasting.origin import Origin, Request
from stvol.forecasting.result import Forecast, SeriesForecast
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
    """Forecast the `horizon` days after the last observation, taking the estimates as true.

    Args:
        fit: a fit; or for a panel the result of `fit_many`, or any mapping of name to fit.
        horizon: how many steps. Step 1 is the first observation after the data.
        method: `"auto"` is exact where the expected variance is linear, and otherwise
            `"simulation"`, which draws from the fitted density. `"bootstrap"` draws from the
            standardised residuals, also for quantiles and risk. `"exact"` refuses to simulate.
        seed: the same seed gives the same paths.
        n_paths: how many paths to simulate, where any are.
        x: the model's columns on the days ahead: a row for each step, or labelled rows, of which
            the first after the origin are used. For a panel, shared or a mapping by series.
        calendar: an exchange's code, such as `"XNYS"`, whose holidays and half days the targets
            and the rows of `x` then follow. For a panel, shared or a mapping by series. It needs
            the `calendars` extra. Without it each series keeps its own week and hours.
        workers: how many threads to use on a panel. By default one for each core.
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
    return x[name] if is_by_series(x, fit.template.columns) and name in x else x


def _forecast_of(fit: Row, request: Request, x: Any, exchange: str | None) -> SeriesForecast:
    model, series, sample = fit.template, fit.series, fit.data.sample
    if fit.status.is_invalid:
        raise DataError(f"there is no state to forecast from, as the fit is {fit.status}")
    columns, labels, warnings = future_of(series, model.columns, x, request.horizon, exchange)
    path = fit.path
    origin = Origin(
        template=model,
        theta=fit.theta,
        state=fit.last_state(),
        seen=fit.nobs,
        span=sample.span,
        x=columns,
        tomorrow=None if columns else (path.mean[-1], path.scale[-1]),
        residuals=fit.z,
    )
    moments = moments_ahead(origin, request)
    moments = dataclasses.replace(
        moments, warnings=(*moments.warnings, *warnings, *blind_spots(fit))
    )
    notes = [*map(str, moments.warnings), *moments.remarks]
    if not fit.status.is_sound:
        notes.append(f"the fit behind this forecast is {fit.status}")
    if ends_early(series, labels):
        notes.append(f"the last rows are missing, so step 1 is the day after {series.label(-1)}")
    return SeriesForecast(series, origin, request, moments, labels, tuple(notes))
