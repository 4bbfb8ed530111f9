"""`stvol transitions`: choose the transitions of a slowly moving level, and fit them."""

from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol._checks import fraction
from stvol.cli.estimating import Estimating
from stvol.cli.inputs import Source
from stvol.cli.naming import EquationName, ModelParts
from stvol.cli.output import Json, check_target, say, show, show_json, show_table
from stvol.errors import DataError, ModelError

_FORMATS = dict.fromkeys(("loglik", "bic", "statistic"), ".2f")
_FORMATS |= {"persistence": ".4f", "pvalue": "p4", "level": "g"}


def command(
    source: Source,
    parts: ModelParts,
    estimating: Estimating,
    model: EquationName = None,
    level: Annotated[
        float, typer.Option(help="That of the first test. It is halved at each step.")
    ] = 0.05,
    max_transitions: Annotated[int, typer.Option(help="The most to add, 1 to 4.")] = 3,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save one series' chosen fit.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find where the level of volatility moved, and fit it as a Multiplicative model.

    It tests for one more transition, adds it, and goes on until a test accepts.

    Try: stvol transitions --example sp500 --model GJR
    """
    fraction("--level", level)
    chosen = parts.model(model)
    check_target(save, *source.paths)
    data = source.load_for(chosen)
    single = data.table.shape[1] == 1
    if save is not None and not single:
        raise ModelError("each series gets its own model, so --save takes one: pick a --column")
    choice = stvol.choose_transitions(
        chosen,
        data.panel,
        x=source.regressors(),
        level=level,
        max_transitions=max_transitions,
        **estimating.arguments(),
    )
    table, fits = choice.table, list(choice.fits.values())
    if not fits:
        raise DataError(f"no series has a fit; {table.index[0][0]}: {table['note'].iloc[0]}")
    if save is not None:
        stvol.save(fits[0], save)
        say(f"Saved to {save}")
    if as_json:
        return show_json({"steps": table, "fits": [*map(_described, fits)]})
    show(f"Transitions in the level of {chosen.name}. The last step of a series is its choice.")
    _show_steps(table)
    if single:
        show("")
        show(fits[0].summary())
    else:
        say("Choose one series with --column, or use --json, for the estimates.")


def _show_steps(table: Any) -> None:
    from stvol.workflow.transitions import note_lines

    show_table(table.drop(columns="note").astype({"orders": str}), _FORMATS)
    for line in note_lines(table):
        show(f"  {line}")


def _described(fit: Any) -> dict[str, Any]:
    fields = {field: getattr(fit, field) for field in ("params", "status", "notes")}
    return {"series": fit.name, "model": fit.model.name, **fields, "std_errors": fit.std_errors()}
