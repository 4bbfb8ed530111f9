"""Numbers as people write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stvol.data.cells import distinct, is_text, matches
from stvol.io._reader.words import is_missing

_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₽₺₩₪¢]|USD|EUR|GB[PpX]|CHF|JPY|SEK|NOK|DKK|PLN|CZK|HUF|CAD|AUD|NZD|CNY"
    r"|HKD|INR|BRL|RUB|TRY|ZAR|[kK]r\.?|zł|Kč|Ft|Fr\.|руб\.?)"
)
_DECORATED = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-]?) ?(?:{_CURRENCY} ?)?(?P<inner>[+-]?)"
    rf"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?(?:[eE][+-]?[0-9]{{1,3}})?)"
    rf" ?(?:{_CURRENCY}|%)?(?P<after>-?)(?(open)\))"
)
_GRAMMARS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:(?:,[0-9]{{2}})+,[0-9]{{3}}(?![,0-9])|([{group}' ])"
        rf"[0-9]{{3}}(?:\1[0-9]{{3}})*))(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = {mark: rf"^-?[0-9]{{1,30}}([{mark}][0-9]{{1,30}})?$" for mark in ".,"}
_EXPONENT = r"^-?[0-9]{1,30}(\.[0-9]{1,30})?[eE][+-]?[0-9]{1,2}$"
_SIGNS = str.maketrans("−–’", "--'")
_ENOUGH_EVIDENCE = 200
_LARGEST = 1e100
# Research libraries write these for a missing value.
_SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)


def number(cell: str, mark: str) -> float | None:
    """The value of a cell with this decimal mark, or None if it has none."""
    if len(cell) > 80:
        return None
    if cell.isascii() and cell.replace(mark, "", 1).isdigit():
        return float(cell.replace(mark, "."))
    if not cell.isascii():
        # Normalising would turn a raised footnote mark into a digit.
        if any(unicodedata.category(c) == "No" for c in cell):
            return None
        cell = unicodedata.normalize("NFKC", cell).translate(_SIGNS)
    found = _DECORATED.fullmatch(cell)
    if not found:
        return None
    digits = found["digits"]
    signs = (found["open"] or "") + found["sign"] + found["inner"] + found["after"]
    if re.fullmatch(_EXPONENT, digits):
        mark = "."
    if len(signs) > 1 or not _GRAMMARS[mark].fullmatch(digits):
        return None
    try:
        value = float(re.sub(rf"[^0-9eE+\-{mark}]", "", digits).replace(",", "."))
    except ValueError:
        return None
    return (-value if signs in ("-", "(") else value) if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def holds_numbers(cells: pa.Array) -> bool:
    """Whether a column is one of numbers, though some cells may be unreadable or all empty."""
    if not is_text(cells):
        return bool(pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type))
    texts = pc.unique(cells if len(cells) < 50_000 else cells[:: len(cells) // 25_000])
    # Decimals in a unit that is not known must be reported, not passed over as text.
    plain = matches(texts, rf"{_PLAIN['.']}|^\D{{0,4}}\d+[.,]\d+\D{{0,6}}$")
    if 2 * plain.sum() >= len(texts):
        return True
    rest = texts.filter(~plain)
    sample = [cell for cell in rest[:: 1 + len(rest) // 20].to_pylist() if not is_missing(cell)]
    words = sum(not is_number(cell) for cell in sample) * (1 + len(rest) // 20)
    return words == 0 or 2 * words <= len(texts) - sum(map(is_missing, rest[:20].to_pylist()))


def decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The decimal mark of most cells that can be read in only one way. None if there are none."""
    votes: Counter[str] = Counter()
    for cells in filter(is_text, columns):
        marked = cells.filter(matches(cells, "[.,]") & ~matches(cells, _EXPONENT))
        for cell in pc.unique(marked):
            fitting = [mark for mark in ".," if number(cell.as_py(), mark) is not None]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
                if votes.total() >= _ENOUGH_EVIDENCE:
                    return votes.most_common(1)[0][0]
    return votes.most_common(1)[0][0] if votes else None


def first_ambiguous(cells: pa.Array, point_is_usual: bool) -> int | None:
    """In a file whose decimal mark is unknown, the first cell that it matters for."""
    if not is_text(cells):
        return None
    # Beside 987, the cell 1.012 is more likely a thousand and twelve.
    trusted = point_is_usual and not matches(cells, "^[1-9][0-9][0-9]$").any()
    marked = matches(cells, "," if trusted else "[.,]") & ~matches(cells, _EXPONENT)
    for at in np.flatnonzero(marked):
        if number(cells[at].as_py(), ".") != number(cells[at].as_py(), ","):
            return int(at)
    return None


def numbers(
    cells: pa.Array, mark: str, missing: Collection[str] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The values, with NaN for the others, and which of those others are unreadable."""
    values, unreadable = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    if is_text(cells):
        plain = matches(cells, f"{_PLAIN[mark]}|{_EXPONENT}")
        simple = cells.filter(plain)
        simple = simple if mark == "." else pc.replace_substring(simple, ",", ".")
        values[plain] = simple.cast(pa.float64()).to_numpy()
        texts, which = distinct(cells.filter(~plain))
        found = np.array([number(text, mark) for text in texts], dtype=float)
        known = [
            not np.isnan(value) or text in missing or is_missing(text)
            for text, value in zip(texts, found, strict=True)
        ]
        values[~plain], unreadable[~plain] = found[which], ~np.array(known, bool)[which]
    elif holds_numbers(cells):
        values[:] = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    else:
        unreadable[:] = True
    unreadable |= np.abs(values) > _LARGEST
    # A code given as a Python number has a point, whatever mark the file has.
    codes = [number(text, "." if number(text, mark) is None else mark) for text in missing]
    coded = np.isin(values, _in_both_precisions(code for code in codes if code is not None))
    values[unreadable | coded] = np.nan
    return values, unreadable


def sentinel(values: np.ndarray) -> float | None:
    """A code for missing values, if the lowest value is one and no other comes near it."""
    lowest = float(np.fmin.reduce(values, initial=np.inf))
    near = (values > lowest) & (values < 0.9 * lowest)
    return lowest if lowest in _in_both_precisions(_SENTINELS) and not near.any() else None


def _in_both_precisions(codes: Iterable[float]) -> np.ndarray:
    """The codes, and the same rounded to float32, which holds -99.99 as -99.98999786."""
    exact = np.fromiter(codes, float)
    with np.errstate(over="ignore"):
        return np.append(exact, exact.astype(np.float32))
