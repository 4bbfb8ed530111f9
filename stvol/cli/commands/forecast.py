"""`stvol forecast`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol.cli import pools
from stvol.cli.estimating import Estimating, Simulating, some_fitted
from stvol.cli.inputs import Source
from stvol.cli.naming import ModelName, ModelParts, named
from stvol.cli.output import Json, check_target, show, show_json, show_table, write_table
from stvol.cli.saved import loaded, saved_among
from stvol.errors import ModelError


def command(
    source: Source,
    parts: ModelParts,
    estimating: Estimating,
    simulating: Simulating,
    model: ModelName = None,
    horizon: Annotated[int, typer.Option(help="How many days ahead.")] = 10,
    level: Annotated[
        list[float] | None,
        typer.Option(
            help="Of value-at-risk and expected shortfall: 0.01 by default. Repeatable. For HAR "
            "it adds quantiles."
        ),
    ] = None,
    calendar: Annotated[
        str | None,
        typer.Option(
            metavar="CODE",
            help="An exchange, such as XNYS, whose holidays and half days the targets follow.",
        ),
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

    The recommended forecast is --model auto. It gains from every related series in the data, so
    give it them all.

    Try: stvol forecast --example simulated --model auto
    """
    from stvol.data.calendars.exchange import checked_name
    from stvol.data.measures import regressors_among
    from stvol.forecasting.origin import Request
    from stvol.forecasting.risk import tail_probability

    options = dataclasses.asdict(simulating)
    Request(horizon, **options)  # Refuse before anything is fitted.
    calendar = None if calendar is None else checked_name(calendar)
    levels = list(dict.fromkeys(map(tail_probability, level or ())))
    check_target(out, saved, *source.paths)
    if saved is None:
        saved, source = saved_among(source)
    x = source.regressors()
    if saved is None:
        chosen = parts.completed(named(model))
        if isinstance(chosen, stvol.Auto):
            pools.check_for_auto(pools.changed(parts, estimating), source, simulating)
        fit = _fitted(chosen, source, estimating, x)
    elif (model, parts, estimating) != (None, ModelParts(), Estimating()):
        raise ModelError("a saved fit has its model and estimates: leave out their options")
    else:
        fit = loaded(saved, source, x)
    pool = pools.pool_behind(fit)
    chosen = fit.model if pool is None else pool.model
    if saved is not None and isinstance(chosen, stvol.Auto):
        pools.check_for_auto([], source, simulating)
    if chosen.columns and not regressors_among(chosen.columns):
        x = None  # It held realised measures, which the days ahead do not need.
    result = stvol.forecast(fit, horizon, x=x, calendar=calendar, **options)
    of_level = _is_of_level(result)
    levels = levels or ([] if chosen.is_range or of_level else [0.01])
    table = _with_quantiles(result, levels) if of_level else result.table(levels)
    if "series" not in table:
        table.insert(0, "series", [fit.name] * len(table))
    if out is not None:
        write_table(table.set_index("series"), out)
    notes = result.notes if isinstance(fit, stvol.Fits) else {fit.name: result.notes}
    notes = {name: remarks for name, remarks in notes.items() if remarks}
    if as_json:
        facts = {"model": chosen.name, "horizon": horizon, "levels": levels}
        facts |= {"calendar": calendar, **options} | ({} if pool is None else pools.facts_of(pool))
        return show_json(facts | {"forecasts": table, "notes": notes, "failures": result.failures})
    if of_level:
        _show_level(table, chosen, calendar)
    else:
        _show(table, chosen, levels, simulating.n_paths, calendar)
    if pool is not None:
        _show_pool(pool, source, from_file=saved is not None)
    for name, remarks in notes.items():
        for remark in remarks:
            show(f"{name}: {remark}")
    for name, reason in result.failures.items():
        show(f"{name}: no forecast: {reason}")


def _fitted(model: Any, source: Source, estimating: Estimating, x: Any) -> Any:
    data, arguments = source.load_for(model), estimating.arguments()
    if data.table.shape[1] == 1:
        return stvol.fit(model, data.table, x=x, **arguments)
    return some_fitted(stvol.fit_many(model, data.panel, x=x, **arguments))


def _is_of_level(result: Any) -> bool:
    """Whether the data are a level, such as a realised variance, and not returns."""
    from stvol.estimation.preparation import holds_levels
    from stvol.forecasting.result import SeriesForecast, members_of

    made = [one for one in members_of(result).values() if isinstance(one, SeriesForecast)]
    return any(holds_levels(one.origin.template, one.series.y) for one in made)


def _with_quantiles(result: Any, levels: list[float]) -> Any:
    """The table of forecasts, with the quantile in each tail at each level."""
    table = result.table()
    for share in sorted({*levels, *(round(1 - level, 12) for level in levels)}):
        found = result.quantile(share)
        if "series" in table:
            found = found[table["series"].unique()].melt()["value"]
        table[f"quantile_{share:g}"] = found.to_numpy()
    return table


def _show_level(table: Any, model: Any, calendar: str | None) -> None:
    names = {"mean": "forecast", "cumulative_mean": "total", "volatility": "std. error"}
    quantiles = [name for name in table if name.startswith("quantile")]
    shown = table[["series", "origin", "step", "target", *names, *quantiles]]
    show(f"Forecasts of {model.name}")
    show_table(shown.rename(columns=names), index=False)
    show("\nEach forecast is the expected value of the series, in its own units.")
    _show_dates(calendar)


def _show_dates(calendar: str | None, more: str = "") -> None:
    show("The origin is the last observation, and 'total' is from step 1 to that step.")
    dates = f"follow the calendar {calendar}" if calendar else "know no holidays without --calendar"
    show(f"Targets {dates}.{more}")


def _show_pool(fits: Any, source: Source, from_file: bool) -> None:
    pools.show_account(fits)
    if not from_file:
        pools.show_columns_read(source)
    elif source.columns and len(fits) > 1:
        show(f"All {len(fits):,} saved series are behind this; --column only chose what is shown.")


def _show(table: Any, model: Any, levels: list[float], n_paths: int, calendar: str | None) -> None:
    columns = {name: name for name in ("series", "origin", "step", "target")}
    columns |= {"mean": "range" if model.is_range else "mean", "volatility": "volatility"}
    columns |= {"total": "total vol"}
    if "median_variance" in table:
        columns["median"] = "median vol"
        table = table.assign(median=table["median_variance"] ** 0.5)
    risks = {}
    for level in levels:
        for prefix, word in (("", ""), ("cumulative_", "total ")):
            risks[f"{prefix}value_at_risk_{level:g}"] = f"{word}VaR {100 * level:g}%"
            risks[f"{prefix}expected_shortfall_{level:g}"] = f"{word}ES {100 * level:g}%"
    columns |= risks
    shown = table.assign(total=table["cumulative_variance"] ** 0.5)[list(columns)]
    show(f"Forecasts of {model.name}")
    show_table(shown.rename(columns=columns), index=False)
    show("\nIn the units of the returns: per cent, if they are log returns of prices.")
    _show_dates(calendar, " VaR and ES are losses." * bool(levels))
    drawn = f"{n_paths:,} paths"
    if (table["method"] == "exact").all():
        show("Means and volatilities are exact.")
    elif table["step"].max() > 1:
        show(f"Volatilities after step 1 are from {drawn}{_error(table, ['variance'], 0.5)}.")
    if levels and table["step"].max() > 1:
        show(f"VaR and ES after step 1 are from {drawn}{_error(table, list(risks), 1.0)}.")


def _error(table: Any, figures: list[str], power: float) -> str:
    """The largest relative error of simulation in these figures, raised to this power."""
    shares = [(table[f"{name}_error"] / table[name]).abs().max() for name in figures]
    return f", with standard errors of up to {power * max(shares):.2%}" if max(shares) > 0 else ""
