"""The options that say which data a command reads."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

import stvol
from stvol.cli.output import say, warn
from stvol.cli.wording import warn_of_faults
from stvol.errors import DataError
from stvol.io._messages import some

if TYPE_CHECKING:
    from stvol.io._reader.series import LoadedSeries

NoSplits = Annotated[
    bool, typer.Option("--no-splits", help="Take no jump for a split: the prices are adjusted.")
]


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


@dataclasses.dataclass(frozen=True)
class Source:
    """The files of a command, and the options of `read_prices`."""

    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="Prices or returns in CSV, TSV, Excel or Parquet files, or a folder of them.",
            show_default=False,
        ),
    ] = None
    example: Annotated[
        str | None, _text("NAME", "In place of a file: simulated, us-stocks or sp500.")
    ] = None
    columns: Annotated[
        list[str] | None,
        typer.Option("--column", "-c", metavar="NAME", help="Only this series. May be repeated."),
    ] = None
    x: Annotated[
        str | None,
        typer.Option("--x", metavar="FILE", help="Regressors or a realised measure, by date."),
    ] = None
    holds: Annotated[
        str | None, _text("KIND", "It holds prices, levels, returns, fractions or ranges.")
    ] = None
    field: Annotated[str | None, _text("COLUMN", "The price to use, such as Close.")] = None
    open: Annotated[str | None, _text("COLUMN", "The open of the bars.")] = None
    high: Annotated[str | None, _text("COLUMN", "Their high.")] = None
    low: Annotated[str | None, _text("COLUMN", "Their low.")] = None
    close: Annotated[str | None, _text("COLUMN", "Their close.")] = None
    layout: Annotated[str | None, _text("KIND", "The table is wide, long or bars.")] = None
    asset_column: Annotated[str | None, _text("COLUMN", "The assets of a long table.")] = None
    date_column: Annotated[str | None, _text("COLUMN", "The dates, or none.")] = None
    date_format: Annotated[str | None, _text("FORMAT", "Such as %y%m%d.")] = None
    dayfirst: Annotated[
        bool | None,
        typer.Option("--dayfirst/--monthfirst", help="How to read 01/02/2024.", show_default=False),
    ] = None
    decimal: Annotated[str | None, _text("MARK", "The decimal mark: . or ,")] = None
    separator: Annotated[str | None, _text("CHAR", "One character, tab or space.")] = None
    encoding: Annotated[str | None, _text("NAME", "Such as cp1250.")] = None
    sheet: Annotated[str | None, _text("NAME", "A workbook's sheet, by name or number.")] = None
    header: Annotated[int | None, _text("LINE", "The line of column names; 0 for none.")] = None
    skip_lines: Annotated[str | None, _text("LINES", "Such as 3,10-12,500-")] = None
    missing: Annotated[list[str] | None, _text("TEXT", "Another way to write no value.")] = None
    unreadable: Annotated[
        str, _text("RULE", "error, or missing to go on without a cell that is no number.")
    ] = "error"
    repeated: Annotated[
        str, _text("RULE", "error, or first or last to keep that row of a repeated date.")
    ] = "error"

    def load_for(self, model: Any) -> "LoadedSeries":
        """The series that this model reads."""
        return self.load(model.is_range, takes_levels(model))

    def load(self, ranges: bool = False, as_given: bool = False) -> "LoadedSeries":
        """Percent log returns, log ranges or the values as given. Says what was understood."""
        from stvol.io._reader.series import load_series

        self._require_data()
        source = {self.example: stvol.example(self.example)} if self.example else self.files
        data = load_series(source, self._overrides(), self.holds, ranges, as_given)
        say(data.account)
        warn(data.warnings)
        warn_of_faults(data.faults)
        return data

    def prices(self, bars: bool = False) -> Any:
        """The prices themselves, or the bars. Says what was understood."""
        self._require_data()
        read = stvol.read_ohlc if bars else stvol.read_prices
        source = {self.example: stvol.example(self.example)} if self.example else self.files
        table = read(source, **dataclasses.asdict(self._overrides()))
        say(table.attrs["understood"])
        return table

    def _require_data(self) -> None:
        if self.files and self.example:
            raise DataError("give a file or --example, not both")
        if not (self.files or self.example):
            raise DataError("there is nothing to read: give a file, or try --example simulated")

    def screened(self, data: "LoadedSeries", no_splits: bool) -> Any:
        """The screen of what `load` gave. Returns that it made from prices are in percent."""
        units = "percent" if data.first_prices else None
        seeks_splits = not no_splits and self.holds != "levels"
        return stvol.screen(data.panel, units=units if seeks_splits else "other")

    def regressors(self) -> Any:
        """The table in the file of --x, or None."""
        return None if self.x is None else self.beside(self.x, "regressors")

    def beside(self, path: str, what: str) -> Any:
        """A further file. If it is one of the data's, it is read with all of their options."""
        from stvol.io._reader.overrides import BARS

        options = dataclasses.asdict(self._overrides())
        if path not in (self.files or ()):
            options = {name: options[name] for name in ("dayfirst", "decimal", "missing")}
        return numbers_in(path, what, **options | dict.fromkeys(["columns", "field", *BARS]))

    @property
    def paths(self) -> list[str]:
        """Every file that will be read, those in folders and patterns too."""
        from stvol.io._reader.sources import items_of

        given = [*(self.files or ()), *filter(None, [self.x])]
        return [item.source for item in items_of(given)]

    def _overrides(self) -> Any:
        from stvol.io._reader.overrides import Overrides

        names = [field.name for field in dataclasses.fields(Overrides)]
        return Overrides(**{name: getattr(self, name) for name in names})


def takes_levels(model: Any) -> bool:
    """Whether a model, or that of a pool, is for a level such as a realised variance."""
    from stvol.models.means import is_for_levels

    own = model.model if isinstance(model, stvol.Pooled) else model
    return isinstance(own, stvol.Model) and is_for_levels(own.mean)


def numbers_in(path: str, what: str, **options: Any) -> Any:
    """Every column of numbers in a file, as it stands."""
    table = stvol.read_prices(path, **options | {"layout": "wide"})
    say(f"{what}: {some(table.columns, 12)} from {path}, {len(table):,} rows")
    return table
