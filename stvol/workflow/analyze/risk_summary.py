"""What a risk analyst takes from Auto and the chosen model: the figures, and what to check."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from stvol.data.frequency import days_between, last_change_of_spacing, periods_per_year
from stvol.data.labels import row_label
from stvol.data.series import Series
from stvol.estimation.notes import Kind, Note, doubt_notes, path_notes
from stvol.estimation.rows import Row
from stvol.forecasting.risk import density_tail, residual_tail
from stvol.models.equations.combined import ACTION, Action
from stvol.workflow.analyze.auto_forecast import TAIL, AutoForecast
from stvol.workflow.analyze.cases import Case
from stvol.workflow.screening.findings import KEPT, MENDED, SET_ASIDE, count_returns

# A sample of fewer observations is short.
_SHORT = 250
# How many of the last returns give the recent volatility.
_LAST = 60
_DAYS_IN_YEAR = 366
# A suspect price among so many last returns still moves tomorrow's figures.
_RECENT = 20
_MOST_NAMED = 3
# A series that ends so many rows before its panel has old figures.
_STALE_ROWS = 5
# The shares of zero returns, and of screened returns, that raise an alert.
_THIN_SHARE, _SCREENED_SHARE = 0.3, 0.1
_FEW_DEGREES = 3.0
_UNIT_ROOT = 0.9995


class Figures(NamedTuple):
    """For the period after the last, in the data's units. A loss is a positive number."""

    annual_volatility: float = math.nan
    value_at_risk: float = math.nan
    expected_shortfall: float = math.nan
    recent_volatility: float = math.nan
    periods_per_year: float = math.nan


class AutoFigures(NamedTuple):
    """The same of Auto, under the names of their columns."""

    auto_volatility: float = math.nan
    auto_annual_volatility: float = math.nan
    auto_value_at_risk: float = math.nan
    auto_expected_shortfall: float = math.nan


def figures(case: Case) -> Figures:
    if not case.candidates:
        return Figures()
    best, periods = case.best, periods_in_year(case)
    mean, volatility = float(best.fit.path.mean[-1]), best.next_volatility
    at_risk, shortfall = (-mean - volatility * case.time_of_day * z for z in _tail(case, best.fit))
    recent = float(np.std(best.fit.y[-_LAST:], ddof=1))
    return Figures(_annual(volatility, periods, best.fit), at_risk, shortfall, recent, periods)


def auto_figures(case: Case) -> AutoFigures:
    if (auto := case.auto) is None:
        return AutoFigures()
    volatility = auto.volatility * auto.time_of_day
    at_risk, shortfall = (-auto.mean - volatility * z for z in auto.tail)
    annual = _annual(auto.volatility, periods_in_year(case), auto.fit)
    return AutoFigures(volatility, annual, at_risk, shortfall)


def periods_in_year(case: Case) -> float:
    return case.settings.periods_per_year or periods_per_year(_any_fit(case).index)


def _any_fit(case: Case) -> Row:
    """The fit from which to read the data: the chosen one, or else Auto's."""
    return case.auto.fit if case.auto and not case.candidates else case.best.fit


def _screened_residuals(fit: Row) -> np.ndarray:
    """Auto's fit also has a row for each return that was set aside at the very end."""
    return fit.z[: int(fit.data.sample.span)]


def _annual(volatility: float, periods: float, fit: Row) -> float:
    # A heavy-tailed fit to intraday bars takes the nights for outliers, but a year includes them.
    nights = float(np.mean(_screened_residuals(fit) ** 2)) if periods > _DAYS_IN_YEAR else 1.0
    return volatility * math.sqrt(periods * nights)


def _tail(case: Case, fit: Row) -> tuple[float, float]:
    """The 1% quantile and the mean below it: of the density, or of residuals that it misfits."""
    if case.has_unmodelled_tails and fit.nobs >= _SHORT:
        return residual_tail(fit.z, TAIL)
    return density_tail(fit.model.dist, TAIL)


def alerts(case: Case) -> list[Note]:
    """The few caveats that change what to do with the chosen model's figures, with advice."""
    if not case.candidates:
        return [case.refusal]
    whose = "the chosen model's" if case.auto else "the"
    of_data = _of_data(case, case.best.fit, case.time_of_day, whose)
    return [*of_data, *_of_fit(case, whose), *_of_tails(case), *_of_model(case, whose)]


def leading_alerts(case: Case) -> list[Note]:
    """Those on the figures that are shown first: Auto's, or without them the chosen model's."""
    if case.auto:
        of_data = _of_data(case, case.auto.fit, case.auto.time_of_day, "Auto's")
        return [*of_data, *_of_tails(case), *_of_auto(case.auto)]
    if case.auto_failure and case.candidates:
        text = f"Auto has no forecast, so go by the chosen model's: {case.auto_failure}"
        return [Note(text, "no Auto forecast"), *alerts(case)]
    return alerts(case)


def all_alerts(case: Case) -> list[Note]:
    """The leading alerts, and then those on the chosen model alone."""
    leading = leading_alerts(case)
    said = {note.brief for note in leading}
    return leading + [note for note in alerts(case) if note.brief not in said]


def _of_data(case: Case, forecaster: Row, time_of_day: float, whose: str) -> Iterator[Note]:
    fit = _any_fit(case)
    yield from doubt_notes(fit)
    yield from _of_end(case, fit)
    yield from _of_recent_prices(case, fit, forecaster)
    yield from _of_timing(fit.series, time_of_day, whose)
    if (nobs := len(_screened_residuals(fit))) < _SHORT:
        text = f"only {nobs} observations, too few to choose a model: treat these as rough"
        yield Note(text, "short sample")
    if np.mean(fit.y[-_SHORT:] == 0) >= _THIN_SHARE:
        text = "the price often stands still: returns over longer periods would say more"
        yield Note(text, "thinly traded")
    faults = [one for one in case.findings or () if not one.closed]
    screened = count_returns(faults, SET_ASIDE, MENDED)
    if (share := screened / (screened + nobs)) >= _SCREENED_SHARE:
        text = f"the screen set aside or mended {share:.0%} of the returns: check their source"
        yield Note(text, f"{share:.0%} screened")


def _of_end(case: Case, fit: Row) -> Iterator[Note]:
    last = row_label(fit.index[len(_screened_residuals(fit)) - 1])
    # Auto's common factor may have moved on since then.
    basis = "rest on the returns until then" if case.auto else ""
    stale = (one for one in case.findings or () if one.kind == "stale")
    runs = [one for one in stale if one.action == SET_ASIDE and not one.closed]
    if runs and runs[-1].is_last:
        text = (
            f"the price has stood still since {last}, as under a suspension, a peg or a lower "
            f"bound: the figures {basis or 'are for the period after that'}, and say nothing of "
            "today"
        )
        yield Note(text, f"ends {last}")
    elif case.rows_missed >= _STALE_ROWS:
        text = (
            f"the last usable return is of {last}, {case.rows_missed:,} rows before the panel "
            f"ends, and the figures {basis or 'are for the period after it'}: get later prices"
        )
        yield Note(text, f"ends {last}")


def _of_timing(series: Series, time_of_day: float, whose: str) -> Iterator[Note]:
    if time_of_day > 1:
        text = (
            f"returns at this time of day have been {time_of_day:.1f} times as large as the "
            f"model expects, and {whose} next volatility, value-at-risk and shortfall are raised "
            "to match: the other figures are for an average bar"
        )
        yield Note(text, "time of day")
    days = days_between(series.index)
    if days is not None and (change := last_change_of_spacing(days)):
        text = (
            f"the spacing of the rows changes near {series.label(change)}, and one model cannot "
            "serve both: analyse the later rows alone"
        )
        yield Note(text, "mixed frequencies")


def _of_recent_prices(case: Case, fit: Row, forecaster: Row) -> Iterator[Note]:
    if case.findings is None:
        yield from (note for note in path_notes(fit) if note.kind is Kind.OUTLIER)
        return
    suspects = [
        one
        for one in case.findings
        if one.rows_after < _RECENT and one.kind != "stale" and one.action != MENDED
    ]
    if len(suspects) > _MOST_NAMED:
        count, first = len(suspects), row_label(suspects[0].row)
        text = f"{count} of the prices from {first} on are suspect: see the screen's findings"
        yield Note(text, f"check {count} prices")
        return
    # Auto judges the last return by what was known on its day, and may use one that was set aside.
    uses_last = forecaster.data.following.get(ACTION) in (Action.USE, Action.SUSPECT)
    for one in suspects:
        day = row_label(one.row)
        effect = (
            "kept; if it is an error, the figures are too high"
            if one.action == KEPT or (uses_last and not one.rows_after)
            else "set aside; if it is real, the figures are too low"
        )
        text = f"check the price of {day}: its return of {one.value:.3g} was {effect}"
        yield Note(text, f"check {day}")


def _of_fit(case: Case, whose: str) -> Iterator[Note]:
    best = case.best
    if best.flaw or not best.fit.converged:
        fault = best.flaw or "it did not converge"
        text = f"do not rely on {whose} figures: the best model has a fault, as {fault}"
        yield Note(text, "bad fit")


def _of_tails(case: Case) -> Iterator[Note]:
    if case.candidates and getattr(case.best.fit.model.dist, "nu", math.inf) < _FEW_DEGREES:
        text = "with tails this heavy a volatility is poorly determined: go by the value-at-risk"
        yield Note(text, "extreme tails")


def _of_model(case: Case, whose: str) -> Iterator[Note]:
    fit = case.best.fit
    if case.best.persistence >= _UNIT_ROOT:
        text = (
            f"{whose} volatility has no level to return to: use the model for a few periods "
            "ahead only"
        )
        yield Note(text, "short horizons only")
    if share := _excessive_breaches(fit.z, _tail(case, fit)[0]):
        text = (
            f"{share:.1%} of past returns breached {whose} 1% value-at-risk: take it "
            "from a forecast by the bootstrap method"
        )
        yield Note(text, "value-at-risk too low")


def _of_auto(auto: AutoForecast) -> Iterator[Note]:
    if not auto.fit.status.is_sound:
        text = f"compare Auto's figures with the chosen model's, as its fit is {auto.fit.status}"
        yield Note(text, "Auto did not converge")
    if share := _excessive_breaches(_screened_residuals(auto.fit), auto.tail[0]):
        text = f"{share:.1%} of past returns breached Auto's 1% value-at-risk: allow for more"
        yield Note(text, "Auto's value-at-risk too low")


def _excessive_breaches(residuals: np.ndarray, quantile: float) -> float:
    """The share of the residuals below their 1% quantile, or zero if chance can explain it."""
    breaches, count = int((residuals < quantile).sum()), len(residuals)
    return breaches / count if special.bdtrc(breaches - 1, count, TAIL) < 0.001 else 0.0
