"""`stvol forecast`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol.cli.estimating import Estimating
from stvol.cli.groups import with_groups
from stvol.cli.inputs import Source
from stvol.cli.naming import ModelName, ModelParts
from stvol.cli.output import Json, say, show, show_json, show_table
from stvol.errors import DataError, ModelError


@dataclasses.dataclass(frozen=True)
class Drawing:
    """How the days ahead are simulated, where they must be."""

    method: Annotated[
        str,
        typer.Option(
            help="auto (exact where it can be), exact, simulation, or bootstrap (from residuals)."
        ),
    ] = "auto"
    n_paths: Annotated[int, typer.Option("--paths", help="How many paths to simulate.")] = 10_000
    seed: Annotated[int, typer.Option(help="The same seed gives the same paths.")] = 0


@with_groups
def command(
    source: Source,
    parts: ModelParts,
    estimating: Estimating,
    drawing: Drawing,
    model: ModelName = "GARCH",
    horizon: Annotated[int, typer.Option(help="How many days ahead.")] = 10,
    level: Annotated[
        list[float] | None,
        typer.Option(help="Of value-at-risk and expected shortfall: 0.01 by default. Repeatable."),
    ] = None,
    saved: Annotated[
        Path | None,
        typer.Option(
            "--fit",
            metavar="FILE",
            help="A file from stvol fit --save. Data given as well bring it up to date first.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a CSV file.")] = None,
    as_json: Json = False,
) -> None:
    """Forecast the mean, the volatility and the risk of the days after the data.

    Try: stvol forecast --example sp500 --model GJR --dist t
    """
    from stvol._files import write_csv
    from stvol.forecasting.origin import Request
    from stvol.forecasting.risk import tail_probability

    Request(horizon, **dataclasses.asdict(drawing))  # Refuse before anything is fitted.
    levels = list(dict.fromkeys(map(tail_probability, level or ())))
    if saved is None:
        saved, source = _saved_among(source)
    x = source.regressors()
    if saved is None:
        fit = _fitted(parts.model(model), source, estimating, x)
    elif (model, parts, estimating) != ("GARCH", ModelParts(), Estimating()):
        raise ModelError("a saved fit has its model and estimates: leave out their options")
    else:
        fit = _loaded(saved, source, x)
    result = stvol.forecast(fit, horizon, x=x, **dataclasses.asdict(drawing))
    levels = levels or ([] if fit.model.is_range else [0.01])
    table = result.table(levels)
    if "series" not in table:
        table.insert(0, "series", [fit.name] * len(table))
    if out is not None:
        write_csv(table.set_index("series"), out)
        say(f"Wrote {out}")
    notes = {name: list(one.notes) for name, one in result._made.items() if one.notes}
    if as_json:
        facts = {"model": fit.model.name, "horizon": horizon, "levels": levels}
        facts |= dataclasses.asdict(drawing)
        return show_json(facts | {"forecasts": table, "notes": notes, "failures": result.failures})
    _show(table, fit.model, levels, drawing)
    for name, remarks in notes.items():
        for remark in remarks:
            show(f"{name}: {remark}")
    for name, reason in result.failures.items():
        show(f"{name}: no forecast: {reason}")


def _saved_among(source: Source) -> tuple[Path | None, Source]:
    """A saved fit that was given as if it were data, and the data that remain."""
    files = source.files or []
    from stvol.io.saving import is_saved

    saved = [file for file in files if is_saved(file)]
    if len(saved) > 1:
        raise DataError("give one saved fit at a time")
    rest = dataclasses.replace(source, files=[file for file in files if file not in saved] or None)
    return (Path(saved[0]), rest) if saved else (None, source)


def _fitted(model: Any, source: Source, estimating: Estimating, x: Any) -> Any:
    data = source.load(ranges=model.is_range)
    verb = stvol.fit if data.shape[1] == 1 else stvol.fit_many
    return _not_empty(verb(model, data, x=x, **estimating.arguments()))


def _loaded(path: Path, source: Source, x: Any) -> Any:
    fit = stvol.load(path)
    if not isinstance(fit, stvol.Fit | stvol.Fits):
        raise DataError(f"{path} holds a {type(fit).__name__}, not a fit: use stvol fit --save")
    if isinstance(fit, stvol.Fits) and source.columns:
        by_name = {str(name): name for name in fit._results}
        if absent := [name for name in source.columns if name not in by_name]:
            raise DataError(f"{path} has no series {absent[0]!r}: it has {', '.join(by_name)}")
        chosen = [by_name[name] for name in source.columns]
        fit = stvol.Fits(fit.model, {name: fit._results[name] for name in chosen})
    if not (source.files or source.example):
        if isinstance(fit, stvol.Fit) and source.columns not in (None, [], [str(fit.name)]):
            raise DataError(f"{path} holds only the series {fit.name!r}")
        return _not_empty(fit)
    data = source.load(ranges=fit.model.is_range)
    if isinstance(fit, stvol.Fit):
        if data.shape[1] > 1 and fit.name not in data:
            raise DataError(f"the data have no series {fit.name!r}: choose one with --column")
        return stvol.update(fit, data[fit.name] if data.shape[1] > 1 else data, x=x)
    return _not_empty(stvol.update(fit, data.loc[:, data.columns.isin(list(fit._results))], x=x))


def _not_empty(fit: Any) -> Any:
    if isinstance(fit, stvol.Fits) and not fit:
        name, reason = next(iter(fit.failures.items()))
        raise DataError(f"no series has a fit; {name}: {reason}")
    return fit


def _show(table: Any, model: Any, levels: list[float], drawing: Drawing) -> None:
    columns = {name: name for name in ("series", "origin", "step", "target")}
    columns |= {"mean": "range" if model.is_range else "mean", "volatility": "volatility"}
    columns |= {"total": "total vol"}
    if "median_variance" in table:
        columns["median"] = "median vol"
        table = table.assign(median=table["median_variance"] ** 0.5)
    for level in levels:
        for prefix, word in (("", ""), ("cumulative_", "total ")):
            columns[f"{prefix}value_at_risk_{level:g}"] = f"{word}VaR {100 * level:g}%"
            columns[f"{prefix}expected_shortfall_{level:g}"] = f"{word}ES {100 * level:g}%"
    shown = table.assign(total=table["cumulative_variance"] ** 0.5)[list(columns)]
    show(f"Forecasts of {model.name}")
    show_table(shown.rename(columns=columns), index=False)
    show("\nIn the units of the returns: per cent a day, if read from prices.")
    show("The origin is the last day observed, and 'total' is from step 1 to that step.")
    show("Targets take no heed of holidays." + " VaR and ES are losses." * bool(levels))
    drawn = f"{drawing.n_paths:,} paths"
    if (table["method"] == "exact").all():
        show("Means and volatilities are exact.")
    else:
        show(f"Volatilities after step 1 are from {drawn}{_error(table, ['variance'], 0.5)}.")
    if levels and table["step"].max() > 1:
        figures = [name for name in columns if name.endswith(tuple(f"_{p:g}" for p in levels))]
        show(f"VaR and ES after step 1 are from {drawn}{_error(table, figures, 1.0)}.")


def _error(table: Any, figures: list[str], power: float) -> str:
    """The largest relative error of simulation in these figures, raised to this power."""
    shares = [(table[f"{name}_error"] / table[name]).abs().max() for name in figures]
    return f", with standard errors of up to {power * max(shares):.2%}" if max(shares) > 0 else ""
