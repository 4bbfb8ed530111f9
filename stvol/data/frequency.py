"""How often a series is observed."""

import numpy as np
import pandas as pd

from stvol.data.dates.recognise import dates_of

# Yearly, quarterly, monthly, weekly, trading days and calendar days.
_CONVENTIONS = np.array([1, 4, 12, 52, 252, 365])
_NEAR = 0.1
# A pause longer than this many days, and than five usual steps, is a gap in the record.
_LONGEST_CLOSURE = 14
# Steps, in days, that separate intraday bars from days, weeks, months and quarters.
_SPACINGS = (0.9, 6, 20, 60)
_FEWEST_STEPS = 20


def days_between(index: pd.Index) -> np.ndarray | None:
    """The calendar days from each row to the next, or None if the rows are not dated."""
    dates = dates_of(index)
    if dates is None:
        return None
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    return np.diff(dates.values) / np.timedelta64(1, "D")


def long_gaps(days: np.ndarray, usual: np.ndarray | None = None) -> np.ndarray:
    """Which of these steps between rows are longer than any holiday, and than the `usual` ones."""
    usual = days if usual is None else usual
    return days > max(_LONGEST_CLOSURE, 5 * np.median(usual)) if len(usual) else days > 0


def last_change_of_spacing(days: np.ndarray) -> int:
    """How many of these steps come before the present spacing, as when weeks give way to days."""
    usual = pd.Series(days).rolling(2 * _FEWEST_STEPS + 1, center=True).median().bfill().ffill()
    changes = np.flatnonzero(np.diff(np.searchsorted(_SPACINGS, usual)))
    return int(changes[-1]) + 1 if len(changes) else 0


def periods_per_year(index: pd.Index, approximate: bool = False) -> float:
    """The rate of the last three years' rows, at their present spacing and without their gaps.

    A rate within a tenth of a conventional one, such as 252, is given as that. It is NaN for
    undated rows. Less than a week of intraday bars does not show when the market is closed, so it
    too gives NaN, unless an `approximate` rate will do.
    """
    days = days_between(index)
    if days is None or not len(days):
        return np.nan
    days = days[~long_gaps(days)]
    days = days[last_change_of_spacing(days) :][::-1]
    recent = days[: max(np.searchsorted(np.cumsum(days), 3 * 365.25), _FEWEST_STEPS)]
    step, back = recent.mean(), np.cumsum(recent).round(9)
    if np.median(recent) < _SPACINGS[0]:
        # Over whole weeks, so that nights and weekends have their due share.
        if weeks := back[-1] // 7:
            step = 7 * weeks / (np.count_nonzero(back < 7 * weeks) + 1)
        elif not approximate:
            return np.nan
    rate = 365.25 / step
    misses = np.abs(np.log(_CONVENTIONS / rate))
    return float(_CONVENTIONS[misses.argmin()] if misses.min() < _NEAR else f"{rate:.3g}")
