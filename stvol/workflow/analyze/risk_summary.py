"""What a risk analyst takes from a series' chosen model: the figures, and what to check first."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from stvol.data.frequency import days_between, last_change_of_spacing, periods_per_year
from stvol.data.labels import row_label
from stvol.data.series import Series
from stvol.estimation.notes import Kind, Note, doubt_notes
from stvol.estimation.rows import Row
from stvol.forecasting.risk import density_tail, residual_tail
from stvol.workflow.analyze.cases import Case
from stvol.workflow.screening.findings import KEPT, MENDED, SET_ASIDE, count_returns

TAIL = 0.01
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


def figures(case: Case) -> Figures:
    if not case.candidates:
        return Figures()
    best = case.best
    periods = case.settings.periods_per_year or periods_per_year(best.fit.index)
    mean, volatility = float(best.fit.path.mean[-1]), best.next_volatility
    at_risk, shortfall = (-mean - volatility * case.time_of_day * z for z in _tail(case, best.fit))
    recent = float(np.std(best.fit.y[-_LAST:], ddof=1))
    # A heavy-tailed fit to intraday bars takes the nights for outliers, but a year includes them.
    nights = float(np.mean(best.fit.z**2)) if periods > _DAYS_IN_YEAR else 1.0
    return Figures(volatility * math.sqrt(periods * nights), at_risk, shortfall, recent, periods)


def _tail(case: Case, fit: Row) -> tuple[float, float]:
    """The 1% quantile and the mean below it: of the density, or of residuals that it misfits."""
    if case.has_unmodelled_tails and fit.nobs >= _SHORT:
        return residual_tail(fit.z, TAIL)
    return density_tail(fit.model.dist, TAIL)


def alerts(case: Case) -> list[Note]:
    """The few caveats that change what to do with the figures, each with its advice."""
    if not case.candidates:
        return [case.refusal]
    return [*_of_data(case, case.best.fit), *_of_model(case)]


def _of_data(case: Case, fit: Row) -> Iterator[Note]:
    series = fit.series
    yield from doubt_notes(fit)
    yield from _of_end(case, series)
    yield from _of_recent_prices(case, fit)
    yield from _of_timing(case, series)
    if fit.nobs < _SHORT:
        text = f"only {fit.nobs} observations, too few to choose a model: treat these as rough"
        yield Note(text, "short sample")
    if np.mean(fit.y[-_SHORT:] == 0) >= _THIN_SHARE:
        text = "the price often stands still: returns over longer periods would say more"
        yield Note(text, "thinly traded")
    faults = [one for one in case.findings or () if not one.closed]
    screened = count_returns(faults, SET_ASIDE, MENDED)
    if (share := screened / (screened + fit.nobs)) >= _SCREENED_SHARE:
        text = f"the screen set aside or mended {share:.0%} of the returns: check their source"
        yield Note(text, f"{share:.0%} screened")


def _of_end(case: Case, series: Series) -> Iterator[Note]:
    last = series.label(-1)
    stale = (one for one in case.findings or () if one.kind == "stale")
    runs = [one for one in stale if one.action == SET_ASIDE and not one.closed]
    if runs and runs[-1].is_last:
        text = (
            f"the price has stood still since {last}, as under a suspension, a peg or a lower "
            "bound: the figures are for the period after that, and say nothing of today"
        )
        yield Note(text, f"ends {last}")
    elif case.rows_missed >= _STALE_ROWS:
        text = (
            f"the last usable return is of {last}, {case.rows_missed:,} rows before the panel "
            "ends, and the figures are for the period after it: get later prices"
        )
        yield Note(text, f"ends {last}")


def _of_timing(case: Case, series: Series) -> Iterator[Note]:
    if case.time_of_day > 1:
        text = (
            f"returns at this time of day have been {case.time_of_day:.1f} times as large as the "
            "model expects, and the next volatility, value-at-risk and shortfall are raised to "
            "match: the other figures are for an average bar"
        )
        yield Note(text, "time of day")
    days = days_between(series.index)
    if days is not None and (change := last_change_of_spacing(days)):
        text = (
            f"the spacing of the rows changes near {series.label(change)}, and one model cannot "
            "serve both: analyse the later rows alone"
        )
        yield Note(text, "mixed frequencies")


def _of_recent_prices(case: Case, fit: Row) -> Iterator[Note]:
    if case.findings is None:
        yield from (note for note in case.best.notes if note.kind is Kind.OUTLIER)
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
    for one in suspects:
        day = row_label(one.row)
        effect = (
            "kept; if it is an error, the figures are too high"
            if one.action == KEPT
            else "set aside; if it is real, the figures are too low"
        )
        text = f"check the price of {day}: its return of {one.value:.3g} was {effect}"
        yield Note(text, f"check {day}")


def _of_model(case: Case) -> Iterator[Note]:
    best = case.best
    fit = best.fit
    if best.flaw or not fit.converged:
        fault = best.flaw or "it did not converge"
        yield Note(f"do not rely on the figures: the best model has a fault, as {fault}", "bad fit")
    if getattr(fit.model.dist, "nu", math.inf) < _FEW_DEGREES:
        text = "with tails this heavy a volatility is poorly determined: go by the value-at-risk"
        yield Note(text, "extreme tails")
    if best.persistence >= _UNIT_ROOT:
        text = (
            "the volatility has no level to return to: use the model for a few periods ahead only"
        )
        yield Note(text, "short horizons only")
    breaches = int((fit.z < _tail(case, fit)[0]).sum())
    if special.bdtrc(breaches - 1, fit.nobs, TAIL) < 0.001:
        text = (
            f"{breaches / fit.nobs:.1%} of past returns breached the 1% value-at-risk: take it "
            "from a forecast by the bootstrap method"
        )
        yield Note(text, "value-at-risk too low")
