"""Text, JSON and progress for the commands. Only results go to standard output."""

import datetime
import json
import math
import os
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from stvol._files import write_csv
from stvol._text import formatted
from stvol.errors import DataError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]

_MOST_WARNINGS = 20


def printable(text: object) -> str:
    """Text with its control characters spelt out, so that a name cannot drive the terminal."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf") and c != "\n" else c
        for c in str(text)
    )


def say(message: str) -> None:
    """A line for the person, on standard error."""
    print(printable(message), file=sys.stderr)


def warn(messages: Sequence[str]) -> None:
    for message in messages[:_MOST_WARNINGS]:
        say(f"warning: {message}")
    if len(messages) > _MOST_WARNINGS:
        say(f"warning: and {len(messages) - _MOST_WARNINGS:,} more of this kind")


def check_target(path: Path | None, *inputs: str | Path | None) -> None:
    """Refuse a file to be written before the work is done, and not after it."""
    if path is None:
        return
    if path.is_dir():
        raise DataError(f"{path} is a folder: give the name of a file to write")
    if not path.parent.is_dir():
        raise DataError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_file() and any(one and os.path.exists(one) and path.samefile(one) for one in inputs):
        raise DataError(f"{path} is read by this command: give another name to write to")


def write_table(table: Any, path: Path) -> None:
    write_csv(table, path)
    say(f"Wrote {path}")


def show(text: object) -> None:
    print(printable(text))


def show_table(table: Any, formats: Mapping[str, str] | None = None, index: bool = True) -> None:
    """A DataFrame in full, with text to the left and numbers to the right."""
    table = table.reset_index() if index else table
    columns = []
    for position, name in enumerate(table.columns):
        values = table.iloc[:, position]
        numeric = values.dtype.kind in "fiu"
        style = (formats or {}).get(name, ".4g" if values.dtype.kind == "f" else "")
        cells = [str(name), *(_cell(value, style, numeric) for value in values)]
        cells = [printable(cell).replace("\n", " ") for cell in cells]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def _cell(value: Any, style: str, numeric: bool) -> str:
    value = plain(value)
    if value is None:
        return "-" if numeric else ""
    return formatted(value, style) if numeric else str(value)


def show_json(document: Any) -> None:
    print(json.dumps(plain(document), indent=2, allow_nan=False))


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A DataFrame becomes a list of rows, and NaN becomes null."""
    if hasattr(type(value), "columns"):  # A Series has its labels as attributes.
        named = any(name is not None for name in value.index.names)
        return plain((value.reset_index() if named else value).to_dict("records"))
    if hasattr(value, "items"):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(value, datetime.datetime):
        return value.date().isoformat() if value.time() == datetime.time() else value.isoformat()
    return value if isinstance(value, int | str) else str(value)
