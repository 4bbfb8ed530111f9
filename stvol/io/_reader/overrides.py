"""The options that overrule the reader's guesses, and its limits."""

import dataclasses
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from stvol._checks import one_of, quoted, whole_number
from stvol.errors import DataError, ModelError

MAX_BYTES = 2_000_000_000
MAX_LINES = 50_000_000
MAX_CELLS = 250_000_000
MAX_COLUMNS = 100_000

_LAST_LINE = 2**62
BARS = ("open", "high", "low", "close")
# The options that take a column's label or number.
_COLUMNS = ("field", "asset_column", "date_column", *BARS)


@dataclasses.dataclass(frozen=True)
class Overrides:
    """What the user has said about a file. None leaves the matter to the reader."""

    columns: Any = None
    field: str | None = None
    layout: str | None = None
    asset_column: str | None = None
    date_column: str | None = None
    date_format: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: int | None = None
    skip_lines: Any = None
    missing: Any = None
    unreadable: str = "error"
    repeated: str = "error"
    open: str | None = None
    high: str | None = None
    low: str | None = None
    close: str | None = None

    def __post_init__(self) -> None:
        one_of("layout", self.layout, (None, "wide", "long", "bars"))
        one_of("dayfirst", self.dayfirst, (None, True, False))
        one_of("decimal", self.decimal, (None, ".", ","))
        one_of("unreadable", self.unreadable, ("error", "missing"))
        one_of("repeated", self.repeated, ("error", "first", "last"))
        if self.header is not None:
            whole_number("header", self.header, 0)
        for name in _COLUMNS:
            if isinstance(given := getattr(self, name), Integral) and not isinstance(given, bool):
                object.__setattr__(self, name, str(given))
        for name in (*_COLUMNS, "date_format", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise ModelError(f"{name} must be text, not {getattr(self, name)!r}")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        for name, parse in _PARSERS.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, parse(getattr(self, name)))

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Overrides":
        known = [field.name for field in dataclasses.fields(cls)]
        if unknown := [name for name in options if name not in known]:
            raise ModelError(f"unknown option {quoted(unknown)}: the options are {quoted(known)}")
        return cls(**options)

    @property
    def bars(self) -> dict[str, str]:
        """The columns that the user names as open, high, low and close."""
        return {name: given for name in BARS if (given := getattr(self, name)) is not None}

    def skips(self, lines: np.ndarray) -> np.ndarray:
        """Which of these lines the user has ruled out."""
        skipped = np.zeros(len(lines), bool)
        for span in self.skip_lines or ():
            skipped |= (lines >= span.start) & (lines < span.stop)
        return skipped


def option(name: str, value: object = ...) -> str:
    """An option as Python and the command line spell it, for a message that serves both."""
    flag = "--" + name.replace("_", "-")
    return f"{name}= ({flag})" if value is ... else f"{name}={value!r} ({flag} {value})"


def within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(f"it holds more than the limit of {limit:,} {what}: split it")


def _texts(given: Any) -> tuple[str, ...]:
    if isinstance(given, str | Real) or not isinstance(given, Iterable):
        given = [given]
    return tuple(dict.fromkeys(str(item) for item in given))


def _separator(given: Any) -> str:
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(given), str(given))
    if len(character) != 1 or character in '"\r\n':
        raise ModelError(f"separator must be one character, 'tab' or 'space', not {given!r}")
    return character


def _check_encoding(name: str) -> None:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ModelError(f"unknown encoding {name!r}: try 'utf-8' or 'cp1252'") from None


def _spans(given: Any) -> tuple[range, ...]:
    if isinstance(given, str):
        given = given.split(",")
    spans = []
    for item in given if isinstance(given, Iterable) else [given]:
        found = re.fullmatch(r"\s*(\d{1,12})(-(\d{0,12}))?\s*", str(item))
        span = item if isinstance(item, range) else range(0)
        if found and isinstance(item, str | Integral):
            last = int(found[3] or _LAST_LINE) if found[2] else int(found[1])
            span = range(int(found[1]), last + 1)
        if not span or span.start < 1 or span.step != 1:
            raise ModelError(
                f"skip_lines takes line numbers from 1, as in '3,10-12,500-', not {item!r}"
            )
        spans.append(span)
    return tuple(spans)


# The options that may be given in several forms, and what brings each to one.
_PARSERS = {"columns": _texts, "missing": _texts, "separator": _separator, "skip_lines": _spans}
