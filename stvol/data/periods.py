"""The periods of a slow column, and the names by which a model reads its earlier values.

To the engine each lag of a slow column is an ordinary column, with a value for every day. Its name
says how to derive it from the one column that the user gives.
"""

import functools
import re
from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol.errors import ModelError

_CALENDAR = re.compile(
    r"M|W(-(MON|TUE|WED|THU|FRI|SAT|SUN))?"
    r"|[QY](-(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC))?"
)
_UNITS = {"W": "week", "M": "month", "Q": "quarter", "Y": "year"}


class SlowColumn(NamedTuple):
    """A column of `x` with one value for each period.

    Attributes:
        variable: its name, or None for the only column that has no other use.
        period: a frequency of pandas, or a number of rows.
    """

    variable: str | None
    period: str | int

    @property
    def name(self) -> str:
        return "slow" if self.variable is None else self.variable

    @property
    def in_words(self) -> str:
        return "the slow column" + ("" if self.variable is None else f" {self.variable!r}")

    @property
    def unit(self) -> str:
        """The word for one period."""
        return _UNITS[self.period[0]] if isinstance(self.period, str) else "period"

    def label(self, number: int) -> str:
        """A period as a person would name it."""
        if isinstance(self.period, str):
            return str(pd.Period(ordinal=number, freq=self.period))
        return f"rows {number * self.period} to {(number + 1) * self.period - 1}"


class SlowLag(str):
    """The name of a column that holds, on each day, the slow value of `lag` periods earlier.

    One that is not `read` is no input of the model. It keeps the value that the next period will
    add, for a forecast from the end of a period, and is NaN where that was not given.
    """

    source: SlowColumn
    lag: int
    read: bool


@functools.lru_cache(maxsize=256)
def lag_names(source: SlowColumn, first: int, count: int) -> tuple[SlowLag, ...]:
    """The one that is not read, and then `count` lags from `first`."""

    def named(lag: int) -> SlowLag:
        name = SlowLag(f"{source.name}[{source.period}, {'lag' if lag >= first else 'next'} {lag}]")
        name.source, name.lag, name.read = source, lag, lag >= first
        return name

    return tuple(map(named, range(first - 1, first + count)))


def slow_lags(names: Iterable[str]) -> dict[SlowColumn, list[SlowLag]]:
    found: dict[SlowColumn, list[SlowLag]] = {}
    for name in names:
        if isinstance(name, SlowLag):
            found.setdefault(name.source, []).append(name)
    return found


def daily_names(names: Iterable[str]) -> tuple[str, ...]:
    """Those that are no lags of a slow column."""
    return tuple(name for name in names if not isinstance(name, SlowLag))


def given_name(name: str) -> str:
    """The user's name for the column, or for the one that it is derived from."""
    return name.source.name if isinstance(name, SlowLag) else name


def given_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(given_name, names)))


def period_numbers(dates: Any, period: str, how: str) -> np.ndarray:
    """The period of each date, by the local clock. For periods, that of their "start" or "end"."""
    if isinstance(dates, pd.PeriodIndex):
        return dates.asfreq(period, how).asi8  # type: ignore[attr-defined, arg-type]
    return dates.tz_localize(None).to_period(period).asi8


def checked_period(period: Any) -> str | int:
    if isinstance(period, str) and _CALENDAR.fullmatch(period.upper()):
        return period.upper()
    if isinstance(period, Integral) and not isinstance(period, bool) and int(period) > 0:
        return int(period)
    raise ModelError(
        "period must be 'W', 'M', 'Q' or 'Y', a week with its last day such as 'W-THU', or for "
        f"data without dates a number of rows, not {period!r}"
    )
