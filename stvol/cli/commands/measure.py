"""`stvol measure`."""

from pathlib import Path
from typing import Annotated

import typer

import stvol
from stvol._checks import one_of
from stvol.cli.inputs import Source
from stvol.cli.output import Json, check_target, say, show_json, show_table, write_table
from stvol.errors import DataError


def command(
    source: Source,
    kind: Annotated[
        str,
        typer.Option(
            help="From intraday prices: rv, bv, rq, jump, return (from the open to the close) or "
            "count. From daily bars: yang-zhang, parkinson, garman-klass or rogers-satchell."
        ),
    ] = "rv",
    interval: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Between intraday prices: 5min by default, or none."),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The exchange's, if the times are in UTC.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write a CSV file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure each day's variance, from intraday prices or from daily bars.

    The result has a column for each series, in per cent squared. Give its file to RealizedGARCH or
    HEAVY with --x, or to a backtest with --proxy.

    Try: stvol measure --example sp500 --kind garman-klass -o measures.csv
    """
    from stvol.io.measures import METHODS, REALISED

    one_of("--kind", kind, (*REALISED, *(method.replace("_", "-") for method in METHODS)))
    if source.x is not None or source.holds not in (None, "prices"):
        raise DataError("measure takes prices alone: leave out --x and --holds")
    if kind not in REALISED and (interval or timezone):
        raise DataError(f"--interval and --timezone are for intraday prices, and {kind} takes bars")
    check_target(out, *source.paths)
    if kind in REALISED:
        step = None if interval == "none" else interval or "5min"
        found = stvol.realized_measures(source.prices(), step, timezone=timezone)[kind]
    else:
        found = stvol.range_variance(source.prices(bars=True), kind.replace("-", "_"))
    table = (found.to_frame(kind) if found.ndim == 1 else found).rename_axis("date")
    if out is not None:
        write_table(table, out)
    if as_json:
        show_json({"kind": kind, "measures": table})
    elif out is None:
        show_table(table)
        say("Write them to a file with --out, for --x or --proxy.")
