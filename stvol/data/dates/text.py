"""Dates and times written as text."""

import contextlib
import datetime
import functools
import itertools
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from stvol.data.cells import distinct, joined, matches
from stvol.data.dates.stamps import (
    YEARLY_STEP,
    Stamps,
    calendar_days,
    full_years,
    latest_year,
    usual_step,
)
from stvol.data.words import DATE_FILLERS, MONTHS, tokens

# These patterns must be valid both for `re` and for Arrow.
CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]{1,9})?)?(?: ?[AaPp]\.?[Mm]\.?)?"
_STAMP = (
    rf"^(?P<day>.*?)(?:(?:T|,? +)(?P<clock>{CLOCK}) ?"
    r"(?P<zone>(?:Z|[A-Z]{2,4})?(?:[+-][0-9]{2}(?::?[0-9]{2})?)?))?$"
)
# 20240131 093000, with or without milliseconds, and its replacement in a form that _STAMP matches.
_COMPACT = r"^([0-9]{8})[T ]([01][0-9]|2[0-3])([0-5][0-9])([0-5][0-9])\.?([0-9]{3}|)(Z?)$"
_SPELT_OUT = r"\1 \2:\3:\4.\5000\6"
_PLAIN_ISO = r"^(1[7-9]|2[01])\d\d-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?$"
# Looser forms, for text that is not read: a date anywhere in a line, the start of one that may be
# garbled, and the start of one such as 31.01.2024.
DATE_IN_LINE = r"(?:19|20)\d\d([-/.]?)[01]\d\1[0-3]\d|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\2\d{2,4}"
DATE_START, DOTTED_DATE = r"\d{1,4}[-/.]\d", r"\d\d?\.\d\d?\.\d\d"


class _DayParts(NamedTuple):
    """The three numbers of a date, and the orders of day, month and year that they may be in."""

    numbers: tuple[int, ...]
    orders: tuple[str, ...] = ("ymd",)


class WrittenDates:
    """A column of text, read in each order of day, month and year that its form allows.

    Each different day and time is read once, which is what makes long columns quick.

    Attributes:
        texts: the different days, as written.
        which: which of them each cell holds.
        is_day: for each text, whether it has the form of a date.
        days: for each order, the date of each text, or NaT.
        is_ambiguous: whether the form allows several orders, as 01/02/2024 does.
    """

    def __init__(self, cells: pa.Array, dayfirst: bool | None = None) -> None:
        parts = pc.extract_regex(pc.replace_substring_regex(cells, _COMPACT, _SPELT_OUT), _STAMP)
        fields = (distinct(field.fill_null("")) for field in parts.flatten())
        (self.texts, self.which), self._clocks, self._zones = fields
        days = [_day(text) for text in self.texts]
        self.is_day = np.array([day is not None for day in days], bool)
        possible = [day.orders for day in days if day and len(day.orders) > 1]
        self.is_ambiguous = bool(possible)
        orders = max(possible, key=len, default=("ymd",))
        if possible and dayfirst is not None:
            orders = ("dmy" if dayfirst else "mdy",)
        self.days = {order: _in_order(days, order) for order in orders}

    def impossible(self, order: str) -> np.ndarray:
        """The texts that have the form of a date, but are none in this order."""
        return self.is_day & np.isnat(self.days[order])

    def best_orders(self) -> list[str]:
        """The orders that leave the fewest impossible dates, one for each different reading."""
        faults = {order: self.impossible(order).sum() for order in self.days}
        best = [order for order in faults if faults[order] == min(faults.values())]
        if "ymd" in best and len(best) > 1:
            best = [o for o in best if usual_step(self.days[o]) < YEARLY_STEP] or best
        return list({self.days[order].tobytes(): order for order in reversed(best)}.values())[::-1]

    def lack_years(self, order: str) -> bool:
        """Whether these are days without a year.

        "Jan 15" is January 2015 if "Feb 15" follows it, and a day if "Jan 16" does.
        """
        texts = itertools.compress(self.texts, self.is_day)
        if not all(re.fullmatch(r"\D+[0-9]{2}", text) for text in texts):
            return False
        days = self.days[order][self.is_day]
        return usual_step(days) > YEARLY_STEP and len(set(pd.DatetimeIndex(days).month)) > 1

    def stamps(self, order: str) -> Stamps:
        """The date and time of every cell, in this order of day, month and year."""
        (clocks, when), (zones, zone) = self._clocks, self._zones
        times = np.array([_clock(text) for text in clocks], "m8[us]")[when]
        local = self.days[order][self.which].astype("M8[us]") + times
        offsets = np.array([_offset(text) for text in zones], "m8[m]")[zone]
        zoned = not np.isnat(offsets[~np.isnat(local)]).any()
        absolute = pd.DatetimeIndex(local - offsets, tz="UTC") if zoned else None
        return Stamps(pd.DatetimeIndex(local), absolute, order if self.is_ambiguous else "")


def is_date(cell: str) -> bool:
    """Whether text has the form of a date that could not be a number."""
    if len(cell) >= 80:
        return False
    found = re.match(_STAMP, cell[:8] + " 0:00" if re.match(_COMPACT, cell) else cell)
    return bool(found and (found["clock"] or not found["day"].isdigit()) and _day(found["day"]))


def iso_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Labels that are date objects or ISO 8601 text, in the first one's zone; otherwise None."""
    try:
        # Through UTC, since the offsets of one zone differ between summer and winter.
        dates = pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601", utc=True))
        known = labels[dates.notna()]
        return dates.tz_convert(pd.Timestamp(known[0]).tz if len(known) else None)
    except (ValueError, TypeError):
        return None


def plain_iso_dates(cells: pa.Array) -> Stamps | None:
    """A shortcut to what `WrittenDates` gives, if every cell is like 2024-01-31 09:30:00."""
    if matches(cells, _PLAIN_ISO).all():
        with contextlib.suppress(pa.ArrowInvalid):
            return Stamps(pd.DatetimeIndex(cells.cast(pa.timestamp("us")).to_numpy()))
    return None


def formatted_dates(cells: pa.Array, pattern: str) -> Stamps:
    """The cells read by a `strptime` pattern."""
    texts, which = distinct(cells)
    dates = pd.to_datetime(texts, format=pattern, errors="coerce", utc="%z" in pattern)
    if "%y" in pattern:  # strptime takes 68 for 2068
        dates = dates.where(dates.year <= latest_year(), dates - pd.DateOffset(years=100))
    dates = dates.as_unit("us")[which]
    return Stamps(dates.tz_localize(None), dates if dates.tz else None)


def with_times(days: pa.Array, times: pa.Array) -> pa.Array:
    """Two columns of text as one. The times may be digits, such as 0930 or 093000."""
    days = pc.replace_substring_regex(days, "[T ]00:00:00$", "")
    digits = matches(times, r"^\d{1,6}$")
    if digits.any():
        # As a number, 093000 has lost its leading zero.
        width = 6 if matches(times, r"^\d{5,6}$").any() else 4
        padded = pc.if_else(digits, pc.utf8_lpad(times, width, "0"), times)
        times = pc.replace_substring_regex(padded, r"^(\d\d)(\d\d)$", r"\1:\2")
        times = pc.replace_substring_regex(times, r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3")
    return pc.utf8_trim_whitespace(joined(" ", days, times))


def _in_order(days: list[_DayParts | None], order: str) -> np.ndarray:
    """The dates, with the ambiguous ones read in this order. NaT where that gives no date."""
    numbers = np.array([day.numbers if day else (0, 0, 0) for day in days], int).reshape(-1, 3).T
    is_ambiguous = np.array([bool(day and len(day.orders) > 1) for day in days], bool)
    allowed = np.array([bool(day and order in day.orders) for day in days], bool)
    year, month, day = np.where(
        is_ambiguous, numbers[[order.index(part) for part in "ymd"]], numbers
    )
    return calendar_days(full_years(year), np.where(is_ambiguous & ~allowed, 0, month), day)


@functools.lru_cache(maxsize=65_536)
def _day(text: str) -> _DayParts | None:
    """The parts of a day, or of the first day of a week, a month or a quarter."""
    if re.fullmatch(r"(1[6-9]|2[0-2])[0-9]{6}", text):
        return _DayParts((int(text[:4]), int(text[4:6]), int(text[6:])))
    if found := re.fullmatch(r"([0-9]{1,4})([-/.]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?", text):
        first, _, second, third = found.groups()
        orders = {(4, 2): ("ymd",), (2, 4): ("dmy", "mdy"), (2, 2): ("dmy", "mdy", "ymd")}
        possible = orders.get((max(len(first), 2), max(len(third), 2)))
        return _DayParts((int(first), int(second), int(third)), possible) if possible else None
    if found := re.fullmatch(r"([12][0-9]{3})(?:[-/M]([0-9]{1,2})|[- ]?Q([1-4]))", text):
        return _DayParts((int(found[1]), int(found[2] or 3 * int(found[3]) - 2), 1))
    if found := re.fullmatch(r"(?:([0-9]{1,2})/|Q([1-4])[-/ ]?)([12][0-9]{3})", text):
        return _DayParts((int(found[3]), int(found[1] or 3 * int(found[2]) - 2), 1))
    if found := re.fullmatch(r"([12][0-9]{3})-?W(0[1-9]|[1-4][0-9]|5[0-3])", text):
        first_monday = datetime.date.fromisocalendar(int(found[1]), 1, 1)
        monday = first_monday + datetime.timedelta(weeks=int(found[2]) - 1)
        return _DayParts((monday.year, monday.month, monday.day))
    return _day_with_words(text) if len(text) < 60 else None


def _day_with_words(text: str) -> _DayParts | None:
    parts = re.findall(r"[0-9]+|[^0-9 ]+", " ".join(tokens(text)))
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    words = [part for part in parts if part not in digits]
    if not words or any(word not in MONTHS and word not in DATE_FILLERS for word in words):
        return None
    months = [MONTHS[word] for word in words if word in MONTHS]
    if not months:
        return _day("-".join(digits)) if len(digits) == 3 else None
    if len(digits) == 1 and (len(digits[0]) == 4 or parts[0] in MONTHS):
        digits = ["1", *digits]
    if len(digits) != 2:
        return None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    if len(day) > 2 or len(year) not in (2, 4):
        return None
    return _DayParts((int(year), months[-1], int(day)))


def _clock(text: str) -> int | None:
    """Microseconds since midnight."""
    hour, minute, second, *_ = (*re.findall(r"[0-9]+(?:[.,][0-9]+)?", text), "0", "0", "0")
    hours, seconds = int(hour), float(second.replace(",", "."))
    if half := re.search("[ap]", text, re.I):
        hours = hours % 12 + 12 * (half[0] in "pP")
    if hours > 24 or int(minute) > 59 or seconds >= 61:
        return None
    return round(1e6 * (3600 * hours + 60 * int(minute) + seconds))


def _offset(zone: str) -> int | None:
    """Minutes ahead of UTC. Abbreviations such as CST stand for several zones, and give none."""
    if found := re.search(r"([+-])([0-9]{2}):?([0-9]{2})?", zone):
        return int(found[1] + "1") * (60 * int(found[2]) + int(found[3] or 0))
    return 0 if zone in ("Z", "UTC", "GMT") else None
