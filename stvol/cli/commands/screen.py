"""`stvol screen`."""

from pathlib import Path
from typing import Annotated

import typer

from stvol.cli.inputs import NoSplits, Source
from stvol.cli.output import Json, check_target, show, show_json, show_table, write_table
from stvol.errors import DataError


def command(
    source: Source,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the findings as CSV.")
    ] = None,
    returns: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the screened returns as CSV.")
    ] = None,
    no_splits: NoSplits = False,
    as_json: Json = False,
) -> None:
    """List bad ticks, unadjusted splits, stale prices and returns over long gaps.

    A move that may be real is listed too, and kept. Try: stvol screen --example us-stocks
    """
    from stvol.workflow.screening.screen import screened_panel

    if source.x is not None:
        raise DataError("screen takes no regressors: use --x with stvol fit")
    if out is not None and returns is not None and out.resolve() == returns.resolve():
        raise DataError(f"--out and --returns are both {out}: give two names")
    for path in (out, returns):
        check_target(path, *source.paths)
    data = source.load()
    screening = source.screened(data, no_splits)
    findings = screening.findings
    if as_json:
        show_json({"findings": findings})
    else:
        if len(findings):
            shown = findings[["series", "row", "kind", "value", "count", "action", "reason"]]
            show_table(shown, {"value": ".3g"}, index=False)
            show("")
        show(screened_panel(screening).account + ".")
    if out is not None:
        write_table(findings.set_index("series"), out)
    if returns is not None:
        table, cleaned = data.table.copy(), screening.returns
        for name in table.columns.difference(list(data.faults), sort=False):
            table[name] = cleaned[name]
        write_table(table, returns)
