"""`stvol simulate`: paths from a model, or a size or power study."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol._files import write_csv
from stvol.cli.cluster import Scheduler
from stvol.cli.estimating import Estimating
from stvol.cli.inputs import numbers_in
from stvol.cli.naming import EquationName, ModelParts, assignments, named, part
from stvol.cli.output import Json, check_target, say, show_json, show_table
from stvol.cli.pools import is_pool
from stvol.cli.studies import Study, report_study
from stvol.errors import DataError, ModelError


@dataclasses.dataclass(frozen=True)
class Process:
    """The options of the generating process, besides its model."""

    param: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A true value. The others keep their defaults."),
    ] = None
    n_obs: Annotated[int, typer.Option(help="The length of each path.")] = 1000
    seed: Annotated[int, typer.Option(help="The same seed gives the same paths.")] = 0
    burn: Annotated[int, typer.Option(help="How many first observations to discard.")] = 500
    innovations: Annotated[
        str | None, typer.Option(help="Another density to draw from, such as 't(nu=5)'.")
    ] = None
    resample: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A file with one column of innovations to resample."),
    ] = None
    breaks: Annotated[
        list[str] | None,
        typer.Option("--break", metavar="ROW:NAME=VALUE", help="New values from this row on."),
    ] = None
    x: Annotated[
        str | None, typer.Option("--x", metavar="FILE", help="Regressors, with a row for each day.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        """The same as keyword arguments of `simulate` and `monte_carlo`."""
        if self.innovations and self.resample:
            raise ModelError("give --innovations or --resample, not both")
        source = part(self.innovations, stvol.Distribution) if self.innovations else None
        if self.resample:
            source = numbers_in(self.resample, "innovations")
            if source.shape[1] > 1:
                raise DataError(f"--resample takes one column of numbers, not {source.shape[1]}")
        changes: dict[int, list[str]] = {}
        for item in self.breaks or ():
            row, _, values = item.partition(":")
            if not (row.strip().isdecimal() and values):
                raise ModelError(f"--break takes ROW:NAME=VALUE, as in 500:omega=0.1, not {item!r}")
            changes.setdefault(int(row), []).append(values)
        return {
            "n_obs": self.n_obs,
            "seed": self.seed,
            "burn": self.burn,
            "innovations": source,
            "breaks": {row: assignments("--break", items) for row, items in changes.items()},
            "x": numbers_in(self.x, "regressors") if self.x else None,
        }


def command(
    *,
    model: EquationName = None,
    parts: ModelParts,
    process: Process,
    n_paths: Annotated[int | None, typer.Option(help="How many paths. By default one.")] = None,
    after: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Go on from the last day of a fit from stvol fit --save."
        ),
    ] = None,
    study: Study,
    estimating: Estimating,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="Write the paths, or a study's rows, to a CSV file."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Simulate paths from a model, or study the size and power of tests.

    \b
    Paths:  stvol simulate -m GJR --param 'gamma[1]=0.1' --n-paths 5 -o paths.csv
    Size:   stvol simulate -m GARCH --against GJR --n-reps 2000
    Power:  stvol simulate -m GJR --fit GARCH --against GJR --vary 'gamma[1]=0,0.05,0.1'
    """
    check_target(out, process.x, process.resample, study.checkpoint, after)
    if is_pool(found := named(model)):
        raise ModelError(
            f"{type(found).__name__} takes each series' level from the data, and has no law of its "
            "own to simulate: name an equation, such as GJR, or see the days ahead with stvol "
            "forecast"
        )
    if after is None:
        dgp = parts.completed(found).with_params(assignments("--param", process.param))
    elif (model, parts, process.param or None, study) != (None, ModelParts(), None, Study()):
        raise ModelError(
            "--after makes paths from the fit's own model: leave out a model or a study"
        )
    elif not isinstance(dgp := stvol.load(after), stvol.Fit):
        raise DataError(
            f"--after takes the fit of one series, and {after} holds a {type(dgp).__name__}"
        )
    if study != Study():
        if n_paths is not None:
            raise ModelError("--n-paths is for paths: a study takes --n-reps")
        arguments = process.arguments() | estimating.arguments()
        report_study(study, dgp, study.model(model, parts), arguments, scheduler, out, as_json)
    elif scheduler is not None or estimating != Estimating():
        raise ModelError("that option is for a study: add --n-reps, --against or --test")
    else:
        _report_paths(dgp, 1 if n_paths is None else n_paths, process, out, as_json)


def _report_paths(
    source: Any, n_paths: int, process: Process, out: Path | None, as_json: bool
) -> None:
    import pandas as pd

    from stvol.models.layout import layout_of

    start = "last" if isinstance(source, stvol.Fit) else "stationary"
    found = stvol.simulate(source, n_paths=n_paths, start=start, **process.arguments())
    dgp = found.model
    layout = layout_of(dgp)
    values = dict(zip(layout.names, layout.vector(dgp), strict=True))
    say(f"{dgp.name} at " + ", ".join(f"{name}={value:g}" for name, value in values.items()))
    kind, scale = ("range", "expected_range") if dgp.is_range else ("return", "variance")
    table = pd.DataFrame(found.data.T, columns=[f"{kind}_{i}" for i in range(n_paths)])
    measures = {"measure": found.measure} if hasattr(found, "measure") else {}
    for name, paths in measures.items():
        table = table.join(pd.DataFrame(paths.T).add_prefix(f"{name}_"))
    if out:
        write_csv(table, out, index=False)
        say(f"Wrote {n_paths:,} path(s) of {process.n_obs:,} to {out}")
    if as_json:
        about = {"model": dgp.name, "params": values, "seed": process.seed, "notes": found.notes}
        show_json(about | {"data": found.data, scale: getattr(found, scale)} | measures)
    elif not out:
        show_table(table.rename_axis("row"), dict.fromkeys(table, ".6f"))
