"""A size or power study on the command line: its options, its tests and its tables."""

import ast
import dataclasses
import functools
import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol._files import write_csv
from stvol.cli.cluster import connect
from stvol.cli.naming import ModelParts, assignments, part
from stvol.cli.output import say, show, show_json, show_table
from stvol.errors import ModelError

_REPLICATIONS = 1000


@dataclasses.dataclass(frozen=True)
class Study:
    """Any of these options turns a simulation into a study."""

    n_reps: Annotated[
        int | None, typer.Option(help=f"A study's replications. By default {_REPLICATIONS}.")
    ] = None
    fit: Annotated[
        str | None, typer.Option(help="The equation to estimate. By default that of --model.")
    ] = None
    fit_mean: Annotated[str | None, typer.Option(help="Its mean, if not that of --mean.")] = None
    fit_dist: Annotated[str | None, typer.Option(help="Its density, if not that of --dist.")] = None
    against: Annotated[
        list[str] | None, typer.Option(help="An LM test against this equation. Repeat for more.")
    ] = None
    test: Annotated[
        list[str] | None,
        typer.Option(help="A test of stvol.diagnostics, such as sign_bias or 'linearity(2)'."),
    ] = None
    form: Annotated[
        str | None, typer.Option(help="The tests' form: robust (the default), score, tr2 or f.")
    ] = None
    level: Annotated[
        list[float] | None, typer.Option(help="A nominal level. By default 0.1, 0.05 and 0.01.")
    ] = None
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A,B,C", help="A grid over a parameter or n_obs: a power curve."),
    ] = None
    null: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Where the null holds: adds size-adjusted power."),
    ] = None
    checkpoint: Annotated[
        Path | None, typer.Option(help="A file to resume from; with --vary or --null, a folder.")
    ] = None
    workers: Annotated[int | None, typer.Option(help="Threads. By default one a core.")] = None

    def model(self, name: str | None, parts: ModelParts) -> Any:
        """The model to estimate. What is not said of it is as in the generating process."""
        mean, dist = self.fit_mean or parts.mean, self.fit_dist or parts.dist
        return dataclasses.replace(parts, mean=mean, dist=dist).model(self.fit or name)

    def tests(self) -> dict[str, Any]:
        form: dict[str, Any] = {} if self.form is None else {"form": self.form}
        found: dict[str, Any] = {
            f"against {name}": functools.partial(
                stvol.lm_test, against=part(name, stvol.Volatility), **form
            )
            for name in self.against or ()
        }
        return found | {text: _named_test(text, form) for text in self.test or ()}


def report_study(
    study: Study,
    dgp: Any,
    model: Any,
    arguments: dict[str, Any],
    scheduler: str | None,
    out: Path | None,
    as_json: bool,
) -> None:
    from stvol.workflow.monte_carlo.result import LEVELS, checked_levels

    levels = checked_levels(study.level or LEVELS)
    arguments |= {
        "fit": model,
        "tests": study.tests(),
        "n_reps": _REPLICATIONS if study.n_reps is None else study.n_reps,
        "checkpoint": study.checkpoint,
        "workers": study.workers,
    }
    with connect(scheduler) as client:
        run = _curve if study.vary or study.null else _single
        rows, tables, counts = run(study, dgp, levels, arguments | {"executor": client})
    if out:
        write_csv(rows, out, index=False)
        say(f"Wrote {len(rows):,} rows to {out}")
    about = {"model": dgp.name, "fit": model.name, "n_reps": arguments["n_reps"]}
    if as_json:
        show_json(about | {"seed": arguments["seed"]} | counts | tables)
        return
    show(
        f"{about['n_reps']:,} replications from {dgp.name}, fitted as {model.name}: "
        f"{counts['n_failed']} failed fit(s)"
    )
    for name, table in tables.items():
        if len(table):
            show(f"\n{name.replace('_', ' ').capitalize()}")
            show_table(table.head(10) if name == "failures" else table, index=False)


def _single(study: Study, dgp: Any, levels: list[float], arguments: dict[str, Any]) -> Any:
    """Run one study. Return the rows for --out, the tables to show, and the counts."""
    import pandas as pd

    found = stvol.monte_carlo(dgp, std_errors="robust", **arguments)
    rates = {"rate": found.rejection_rates(levels), "std_error": found.rejection_errors(levels)}
    tables = {
        "rejection_rates": pd.DataFrame({k: v.stack() for k, v in rates.items()}).reset_index(),
        "parameters": found.summary().reset_index(),
        "failures": found.failures,
    }
    tests = [found.statistics.add_prefix("statistic "), found.pvalues.add_prefix("pvalue ")]
    rows = pd.concat([found.params, found.loglik, found.status, *tests], axis=1).reset_index()
    return rows, tables, {"n_obs": found.n_obs, "n_failed": found.n_failed}


def _curve(study: Study, dgp: Any, levels: list[float], arguments: dict[str, Any]) -> Any:
    """As `_single`, for a power curve."""
    grid = dict(map(_axis, study.vary or ()))
    if len(grid) < len(study.vary or ()):
        raise ModelError("--vary gives one name twice: list its values once, as NAME=A,B,C")
    grid.setdefault("n_obs", [arguments["n_obs"]])
    null = dgp.with_params(assignments("--null", study.null)) if study.null else None
    found = stvol.power_curve(dgp, grid, levels=levels, null=null, **arguments | {"n_obs": None})
    table = found.table if study.null else found.table.drop(columns="size_adjusted")
    failed = sum(one.n_failed for one in (*found.studies.values(), *found.nulls.values()))
    return table, {"power": table}, {"n_failed": failed}


def _axis(text: str) -> tuple[str, list[float]]:
    name, _, values = (piece.strip() for piece in text.partition("="))
    try:
        return name, [(int if name == "n_obs" else float)(value) for value in values.split(",")]
    except ValueError:
        raise ModelError(f"--vary takes NAME=NUMBER,NUMBER,..., not {text!r}") from None


def _named_test(text: str, form: dict[str, str]) -> Any:
    """The function of a fit that `text` names. The text is parsed, never evaluated."""
    head, bracket, rest = text.strip().partition("(")
    name, known = head.replace("-", "_").lower(), stvol.diagnostics.__all__
    if name not in known:
        raise ModelError(f"unknown test {head!r}: choose from {', '.join(known)}")
    function = getattr(stvol.diagnostics, name)
    signature = inspect.signature(function)
    try:
        call: Any = ast.parse(name + (bracket + rest or "()"), mode="eval").body
        given = [_argument(node) for node in call.args]
        named = {item.arg: _argument(item.value) for item in call.keywords}
        named = form | named if "form" in signature.parameters else named
        signature.bind(None, *given, **named)
    except (SyntaxError, AttributeError, TypeError) as error:
        raise ModelError(f"cannot read the test {text!r}: {error}") from None
    return lambda fit: function(fit, *given, **named)


def _argument(node: ast.expr) -> Any:
    """A constant, or an equation such as the alternative of `sup_lm`."""
    try:
        return ast.literal_eval(node)
    except ValueError:
        return part(ast.unparse(node), stvol.Volatility)
