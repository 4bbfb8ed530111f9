"""Dates written as numbers: 20240131, 240131, 202401, spreadsheet day numbers and Unix times."""

import numpy as np
import pandas as pd
import pyarrow as pa

from stvol.data.cells import is_text, matches
from stvol.data.dates.stamps import (
    YEARLY_STEP,
    Stamps,
    calendar_days,
    full_years,
    latest_year,
    usual_step,
)

# The forms that a number of so many digits may have, in the letters of strptime.
_YEAR_FIRST = {14: "YmdHMS", 12: "YmdHM", 10: "YmdH", 8: "Ymd", 6: "Ym", 4: "Y"}
_OTHER_FORMS = {8: ("dmY", "mdY"), 6: ("ymd", "dmy", "mdy")}
_CLOCK = {"H": (24, "h"), "M": (60, "m"), "S": (60, "s")}
# Spreadsheets count days from 1900. The largest count taken for a date is in 2119.
_DAY_NUMBER_OF_1970, LAST_DAY_NUMBER = 25_569, 80_000
_DAYS_IN_QUARTER = 95


def is_padded(cells: pa.Array) -> bool:
    """Whether six digits are written with a leading zero, as a date is and a price is not."""
    return is_text(cells) and bool(matches(cells, r"^0\d{5}$").any())


def number_readings(
    values: np.ndarray, *, named: bool, timed: bool = False, padded: bool = False
) -> list[Stamps]:
    """Each way in which these numbers can be dates: none if they are not, several if in doubt.

    Args:
        named: their header says that they are dates. If not, numbers that could also be prices
            must be sorted and spaced as dates are.
        timed: times of day stand beside them, so they are days and not months.
        padded: they were written with leading zeros, as in 050103.
    """
    known = values[np.isfinite(values)]
    if not len(known) or not 100 < (usual := known[len(known) // 10]) < 1e19:
        return []
    whole = bool((known == np.floor(known)).all())
    if whole and (readings := _digit_readings(values, usual, named, timed, padded)):
        return readings
    steps = np.diff(known)
    orderly = _orderly(steps)
    if 10_000 < usual < LAST_DAY_NUMBER and (
        named or (orderly and whole and _like_weekdays(steps))
    ):
        seconds = np.round((values - _DAY_NUMBER_OF_1970) * 86_400)
        return [Stamps(_since_1970(seconds, 1e6), None, "spreadsheet")]
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 < usual / per_second < 5e9 and (named or (orderly and not (steps % 60).any())):
            local = _since_1970(values, 1e6 / per_second)
            return [Stamps(local, local.tz_localize("UTC"), "unix")]
    return []


def _digit_readings(
    values: np.ndarray, usual: float, named: bool, timed: bool, padded: bool
) -> list[Stamps]:
    digits = len(f"{usual:.0f}")
    numbers = np.where((values > 0) & (values < 1e14), values, 0).astype(np.int64)
    # As a number, 050103 has lost its leading zero.
    width = 8 if digits == 7 else max(digits, 6)
    unpadded = numbers.max() < 100_000 and not padded
    readings = {}
    for form in _OTHER_FORMS.get(width, ()):
        dates = _read(numbers, form)
        if _mostly_dates(dates, numbers, width) and _convincing(dates, numbers, named, unpadded):
            readings[form] = dates
    year = usual // 10 ** (digits - 4)
    if digits in _YEAR_FIRST and 1800 <= year < 2200 and not padded:
        dates = _read(numbers, _YEAR_FIRST[digits])
        valid = _mostly_dates(dates, numbers, digits)
        if digits == 10:  # Unix times have as many digits.
            likely = valid and bool(np.count_nonzero(numbers) > 2)
        elif digits == 6:
            likely = (named or valid) and _are_months(dates, valid, [*readings.values()], timed)
        else:
            likely = named or (valid and digits > 4)
        if likely and (named or np.count_nonzero(numbers) > 2):
            return [Stamps(pd.DatetimeIndex(dates))]
    return [
        Stamps(pd.DatetimeIndex(dates), None, form.lower())
        for form, dates in _likeliest(readings).items()
    ]


def _read(numbers: np.ndarray, form: str) -> np.ndarray:
    """The numbers as times of this form, with NaT where they are none."""
    rest, parts = numbers, {"m": np.ones_like(numbers), "d": np.ones_like(numbers)}
    for letter in reversed(form):
        rest, parts[letter] = np.divmod(rest, 10_000 if letter == "Y" else 100)
    year = parts["Y"] if "Y" in form else full_years(parts["y"])
    times = calendar_days(year, parts["m"], parts["d"]).astype("M8[us]")
    possible = rest == 0
    for letter, (limit, unit) in _CLOCK.items():
        if letter in form:
            times += parts[letter].astype(f"m8[{unit}]")
            possible &= parts[letter] < limit
    return np.where(possible, times, np.datetime64("NaT", "us"))


def _count(dates: np.ndarray) -> int:
    return int(np.count_nonzero(~np.isnat(dates)))


def _mostly_dates(dates: np.ndarray, numbers: np.ndarray, width: int) -> bool:
    """Whether nine in ten are dates. Shorter numbers may be years below months, and are ignored."""
    rows = np.count_nonzero(numbers >= 10 ** (width - 2)) or np.count_nonzero(numbers)
    return bool(_count(dates) > 0.9 * rows)


def _convincing(dates: np.ndarray, numbers: np.ndarray, named: bool, unpadded: bool) -> bool:
    """Whether these are more than prices or day numbers that read like 240131 by chance."""
    if named and not unpadded:
        return True
    known = dates[~np.isnat(dates)]
    if unpadded and len(np.unique(numbers[numbers > 0] // 100)) < 2:
        return False
    enough = len(np.unique(known)) >= (10 if unpadded else 3)
    return (
        enough
        and usual_step(known) < _DAYS_IN_QUARTER
        and _orderly(np.diff(known).astype(np.int64))
    )


def _are_months(months: np.ndarray, valid: bool, rivals: list[np.ndarray], timed: bool) -> bool:
    """Whether 201003 is March 2010, and not 3 October 2020 as one of the `rivals` has it.

    Months must begin in the past, and be evenly spaced if a rival gives only weekdays.
    """
    known = np.unique(months[~np.isnat(months)].astype("M8[M]"))
    past = bool(len(known) and known[0] < np.datetime64(f"{latest_year() + 1}"))
    if not rivals:
        return valid or past
    if timed or not past or _count(months) < max(map(_count, rivals)):
        return False
    even = len(np.unique(np.diff(known))) <= 1
    trading_days = (np.is_busday(days[~np.isnat(days)].astype("M8[D]")).all() for days in rivals)
    return even or not any(trading_days)


def _likeliest(readings: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The different readings that are best: by their spacing, the rows read, and being sorted."""

    def merit(dates: np.ndarray) -> tuple[bool, int, bool]:
        known = pd.DatetimeIndex(dates).dropna()
        if known.nunique() < 3:
            return True, len(known), True
        annual = known.is_year_end.all() or known.is_year_start.all()
        steady = known.is_monotonic_increasing or known.is_monotonic_decreasing
        return bool(annual or usual_step(dates) < YEARLY_STEP), len(known), steady

    merits = {form: merit(dates) for form, dates in readings.items()}
    different: dict[bytes, str] = {}
    for form, dates in readings.items():
        if merits[form] == max(merits.values()):
            different.setdefault(dates.tobytes(), form)
    return {form: readings[form] for form in different.values()}


def _orderly(steps: np.ndarray) -> bool:
    """Whether nearly all steps go the same way."""
    return len(steps) > 1 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95


def _like_weekdays(steps: np.ndarray) -> bool:
    return bool(len(steps) >= 10 and np.isin(np.abs(steps), (1, 3)).mean() > 0.8)


def _since_1970(counts: np.ndarray, microseconds: float) -> pd.DatetimeIndex:
    usable = np.abs(counts) < 9e15 / microseconds
    stamps = np.round(np.where(usable, counts, 0) * microseconds).astype(np.int64).view("M8[us]")
    return pd.DatetimeIndex(np.where(usable, stamps, np.datetime64("NaT", "us")))
