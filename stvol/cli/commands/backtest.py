"""`stvol backtest`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol.cli.estimating import Estimating, Simulating
from stvol.cli.inputs import Source
from stvol.cli.naming import DEFAULT_MODEL, ModelNames, ModelParts, part
from stvol.cli.output import Json, check_target, show, show_json, show_table, write_table
from stvol.errors import DataError

_LONGEST_DEFAULT = 1000
_HEADS = {
    "failed_windows": "failed",
    "qlike": "QLIKE",
    "squared_error": "MSE",
    "dm_statistic": "DM",
    "breach_rate": "breaches",
    "fissler_ziegel": "FZ",
    "basel_zone": "Basel",
}
_PVALUES = {
    "dm_pvalue": "p(DM)",
    "mcs_pvalue": "p(MCS)",
    "kupiec_pvalue": "p(Kupiec)",
    "christoffersen_pvalue": "p(Christ.)",
    "dynamic_quantile_pvalue": "p(DQ)",
    "shortfall_pvalue": "p(ES)",
}
_FORMATS = dict.fromkeys(_PVALUES.values(), "p3") | {"DM": ".2f", "breaches": ".2%"}
_FORMATS |= dict.fromkeys(("QLIKE", "tick", "FZ"), ".4f")


@dataclasses.dataclass(frozen=True)
class Schedule:
    """Which days each fit has, and which it forecasts."""

    window: Annotated[
        int | None,
        typer.Option(help="Observations in each fit. By default half the rows, and 1,000 at most."),
    ] = None
    refit_every: Annotated[
        int, typer.Option(help="Days between fits: one, as in the library. More is quicker.")
    ] = 1
    expanding: Annotated[
        bool, typer.Option("--expanding", help="Keep all earlier days in the window.")
    ] = False
    horizon: Annotated[int, typer.Option(help="How many days ahead each forecast is made.")] = 1
    cumulative: Annotated[
        bool, typer.Option("--cumulative", help="Forecast the sum of those days, not the last.")
    ] = False


def command(
    source: Source,
    parts: ModelParts,
    estimating: Estimating,
    schedule: Schedule,
    simulating: Simulating,
    model: ModelNames = None,
    level: Annotated[float, typer.Option(help="Of value-at-risk and expected shortfall.")] = 0.01,
    proxy: Annotated[
        str | None,
        typer.Option(
            help="What variances are judged against: squared (returns), range, or a file of "
            "daily realised variances in per cent squared."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every forecast to a CSV file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Forecast out of sample, and judge the models against each other and a weighted average.

    Try: stvol backtest --example sp500 --model GARCH --model GJR --dist t --refit-every 20
    """
    from stvol.forecasting.coverage import BASEL_ZONES
    from stvol.forecasting.risk import tail_probability

    level, names = tail_probability(level), list(dict.fromkeys(model or [DEFAULT_MODEL]))
    of_range = [part(name, stvol.Volatility).is_range for name in names]
    mixed = any(of_range) and not all(of_range)
    # Beside models of returns, --mean and --dist are for those.
    models = [
        (ModelParts() if mixed and is_range else parts).model(name)
        for name, is_range in zip(names, of_range, strict=True)
    ]
    check_target(out, proxy, *source.paths)
    measure = _measure(proxy, source)
    on_ranges = all(of_range) and proxy != "squared"
    data = source.load(ranges=on_ranges)
    needs_ranges = not on_ranges and (any(of_range) or proxy == "range")
    if schedule.window is None:
        window = min(len(data.table) // 2, _LONGEST_DEFAULT) or 1
        schedule = dataclasses.replace(schedule, window=window)
    result = stvol.backtest(
        models,
        data.panel,
        x=source.regressors(),
        ranges=source.load(ranges=True).panel if needs_ranges else None,
        **dataclasses.asdict(schedule),
        **dataclasses.asdict(simulating),
        **estimating.arguments(),
    )
    summary = result.summary(level, proxy=measure)
    if out is not None:
        write_table(result.table(level).set_index("series"), out)
    against = proxy or ("range" if on_ranges else "squared")
    if as_json:
        facts = dataclasses.asdict(schedule) | {"level": level, "proxy": against}
        return show_json(facts | {"summary": summary, "notes": result.notes})
    show(repr(result).strip("<>"))
    if "basel_zone" in summary:
        summary["basel_zone"] = summary["basel_zone"].map(dict(enumerate(BASEL_ZONES)))
    show_table(summary.rename(columns=_HEADS | _PVALUES), _FORMATS)
    words = {"squared": "squared returns", "range": "the range"}.get(against, against)
    show(f"\nLosses are against {words}; lower is better. DM compares QLIKE with EWMA's: negative")
    show("favours the model. Those with p(MCS) of 0.1 or more cannot be told from the best.")
    if "breach_rate" in summary:
        show(f"Breaches of the value-at-risk should be {100 * level:g}% of days.")
        show("The tick loss ranks values-at-risk, and FZ ranks them with their shortfalls.")
    for note in result.notes:
        show(note)


def _measure(proxy: str | None, source: Source) -> Any:
    if proxy is None or proxy in ("squared", "range"):
        return proxy
    if not Path(proxy).is_file():
        raise DataError(f"--proxy takes squared, range or a file, and there is no file {proxy!r}")
    return source.beside(proxy, "realised variances")
