"""The options that say which data a command reads."""

import dataclasses
from typing import Annotated, Any

import typer

from stvol.cli.output import say
from stvol.errors import DataError


@dataclasses.dataclass(frozen=True)
class Source:
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE]...", help="Prices or returns.")
    ] = None
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="us-stocks, sp500 or simulated.")
    ] = None
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", "--series", "-c", metavar="NAME", help="Use only this series."),
    ] = None
    x: Annotated[str | None, typer.Option("--x", metavar="FILE", help="Regressors.")] = None

    def load(self, ranges: bool = False) -> Any:
        """Percent log returns, or log ranges, a column a series."""
        import pandas as pd

        import stvol

        if bool(self.files) == bool(self.example):
            raise DataError("give a file of prices, or --example simulated")
        table = (
            stvol.example(self.example)
            if self.example
            else pd.concat([stvol.read_prices(file) for file in self.files or ()], axis=1)
        )
        bars = table.rename(columns=str.lower)
        if "high" in bars:
            name = self.example or "close"
            made = (
                stvol.log_range(bars["high"], bars["low"])
                if ranges
                else stvol.log_returns(bars["close"])
            )
            return made.to_frame(name)
        if ranges:
            raise DataError("a range model needs high and low prices")
        table = table[self.columns] if self.columns else table
        say(f"read {table.shape[1]} series, {len(table):,} rows")
        return table if (table < 0).any().any() else stvol.log_returns(table)

    def regressors(self) -> Any:
        """The table of --x, or None."""
        import stvol

        return stvol.read_prices(self.x) if self.x else None
