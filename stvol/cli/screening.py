"""The screen, as the commands apply it and account for it."""

from typing import Annotated, Any

import typer

import stvol
from stvol.cli.inputs import Source

NoSplits = Annotated[
    bool, typer.Option("--no-splits", help="Take no jump for a split: the prices are adjusted.")
]


def screened(source: Source, data: Any, no_splits: bool) -> Any:
    """The screen of what `source.load()` gave. Returns made from prices are in percent."""
    units = "percent" if data.first_prices else None
    return stvol.screen(
        data.panel, units="other" if no_splits or source.holds == "levels" else units
    )
