"""How many observations a series has in a year."""

import numpy as np
import pandas as pd

from stvol.estimation.series import dates_of

# Yearly, quarterly, monthly, weekly, trading days and calendar days.
_CONVENTIONS = np.array([1, 4, 12, 52, 252, 365])
_NEAR = 0.1
# A pause longer than this many days, and than five usual steps, is a gap in the record.
_LONGEST_CLOSURE = 14


def days_between(index: pd.Index) -> np.ndarray | None:
    """The calendar days from each row to the next, or None if the rows are not dated."""
    dates = dates_of(index)
    if dates is None:
        return None
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    return np.asarray((dates[1:] - dates[:-1]) / pd.Timedelta(days=1))


def long_gaps(days: np.ndarray) -> np.ndarray:
    """Which of these steps between rows are longer than any holiday."""
    return days > max(_LONGEST_CLOSURE, 5 * np.median(days)) if len(days) else days > 0


def periods_per_year(index: pd.Index) -> float:
    """The rate of the last three years' rows, without their gaps. NaN if they are not dated.

    A rate within a tenth of a conventional one, such as 252, is given as that.
    """
    days = days_between(index)
    if days is None or not len(days):
        return np.nan
    days = days[~long_gaps(days)][::-1]
    recent = days[: max(np.searchsorted(np.cumsum(days), 3 * 365.25), 20)]
    rate = 365.25 / recent.mean()
    misses = np.abs(np.log(_CONVENTIONS / rate))
    return float(_CONVENTIONS[misses.argmin()] if misses.min() < _NEAR else f"{rate:.3g}")
