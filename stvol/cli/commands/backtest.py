"""`stvol backtest`."""

import dataclasses
import math
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol.cli import pools
from stvol.cli.estimating import Estimating, Simulating
from stvol.cli.inputs import Source, takes_levels
from stvol.cli.naming import DEFAULT_MODEL, ModelNames, ModelParts, named
from stvol.cli.output import Json, check_target, say, show, show_json, show_table, write_table
from stvol.errors import DataError, StvolWarning
from stvol.io._messages import some

_LONGEST_DEFAULT = 1000
# A pool with more windows than this keeps its user waiting, who is told how to have fewer.
_FEW_WINDOWS = 50
_USUAL_REFITS = (5, 20, 60, 250)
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
        int,
        typer.Option(
            help="Days between fits: one, as in the library. More is quicker, and auto and Pooled "
            "need more, such as 250."
        ),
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
            "daily realised variances in per cent squared, as stvol measure writes."
        ),
    ] = None,
    scale_proxy: Annotated[
        bool,
        typer.Option(
            "--scale-proxy",
            help="Bring the proxy to the level of the squared returns, if it misses the night.",
        ),
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every forecast to a CSV file.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Forecast out of sample, and judge the models against each other and a weighted average.

    Add --model auto to see what the recommended forecast gains on your data. Options of the model
    and of its estimation apply to the others.

    Try: stvol backtest --example sp500 --model GARCH --model GJR --dist t --refit-every 20
    """
    from stvol.forecasting.coverage import BASEL_ZONES
    from stvol.forecasting.risk import tail_probability
    from stvol.workflow.backtest.result import record_of

    level, models = tail_probability(level), _models(model or [DEFAULT_MODEL], parts)
    if all(isinstance(one, stvol.Auto) for one in models):
        pools.check_for_auto(pools.changed(parts, estimating), source, simulating)
    of_range = [one.is_range for one in models]
    pooled = [one.name for one in models if pools.is_pool(one)]
    check_target(out, proxy, *source.paths)
    measure = _measure(proxy, source)
    on_ranges = all(of_range) and proxy != "squared"
    if scale_proxy and (on_ranges or proxy in (None, "squared")):
        raise DataError("--scale-proxy needs a model of returns, and --proxy range or a file")
    data = source.load(on_ranges, any(map(takes_levels, models)))
    needs_ranges = not on_ranges and (any(of_range) or proxy == "range")
    if schedule.window is None:
        window = min(len(data.table) // 2, _LONGEST_DEFAULT) or 1
        schedule = dataclasses.replace(schedule, window=window)
    if pooled:
        _say_if_slow(pooled, schedule, len(data.table))
    result = stvol.backtest(
        models,
        data.panel,
        x=source.regressors(),
        ranges=source.load(ranges=True).panel if needs_ranges else None,
        **dataclasses.asdict(schedule),
        **dataclasses.asdict(simulating),
        **estimating.arguments(),
    )
    summary = result.summary(level, proxy=_scaled(result, measure) if scale_proxy else measure)
    if out is not None:
        write_table(result.table(level).set_index("series"), out)
    of_levels = any(one.is_level for one in record_of(result).forecasts.values())
    against = proxy or ("data" if of_levels else "range" if on_ranges else "squared")
    about = _about_auto(result, data)
    if as_json:
        facts = dataclasses.asdict(schedule) | {"level": level, "proxy": against}
        facts |= {"scale_proxy": True} if scale_proxy else {}
        facts |= {"description": about} if about else {}
        return show_json(facts | {"summary": summary, "notes": result.notes})
    show(repr(result).strip("<>"))
    if "basel_zone" in summary:
        summary["basel_zone"] = summary["basel_zone"].map(dict(enumerate(BASEL_ZONES)))
    show_table(summary.rename(columns=_HEADS | _PVALUES), _FORMATS)
    words = {"squared": "squared returns", "range": "the range", "data": "the data"}.get(
        against, against
    )
    words += ", scaled" * scale_proxy
    loss = "MSE" if of_levels else "QLIKE"
    show(f"\nLosses are against {words}; lower is better. DM compares {loss} with EWMA's: negative")
    show("favours the model. Those with p(MCS) of 0.1 or more cannot be told from the best.")
    if "breach_rate" in summary:
        show(f"Breaches of the value-at-risk should be {100 * level:g}% of days.")
        show("The tick loss ranks values-at-risk, and FZ ranks them with their shortfalls.")
    if pooled and data.table.shape[1] > 1 and not of_levels:
        _show_winners(summary["qlike"])
    if about:
        pools.show_paragraph(about)
    if pooled:
        pools.show_columns_read(source)
    for note in result.notes:
        show(note)


def _models(names: list[str], parts: ModelParts) -> list[Any]:
    """Beside other models of returns that they can complete, `parts` are not for range models."""
    found = [named(name) for name in dict.fromkeys(names)]
    of_returns = any(not (one.is_range or isinstance(one, stvol.Auto)) for one in found)
    return [
        (ModelParts() if of_returns and one.is_range else parts).completed(one) for one in found
    ]


def _say_if_slow(pooled: list[str], schedule: Schedule, n_rows: int) -> None:
    days = n_rows - (schedule.window or 0) - schedule.horizon + 1
    if schedule.refit_every < 1 or days <= _FEW_WINDOWS * schedule.refit_every:
        return
    least = math.ceil(days / _FEW_WINDOWS)
    longer = next((every for every in _USUAL_REFITS if every >= least), least)
    say(
        f"Each of {math.ceil(days / schedule.refit_every):,} windows is estimated afresh for "
        f"{' and '.join(pooled)}, which can take long. With --refit-every {longer} there would be "
        f"{math.ceil(days / longer)}."
    )


def _about_auto(result: Any, data: Any) -> str:
    """Auto's description of its last good window, which a backtest does not keep; or nothing."""
    from stvol.data.labels import row_label

    windows = result.refits.reset_index().query("model == 'Auto' and converged")
    if windows.empty:
        return ""
    start, end = windows.loc[windows["end"].idxmax(), ["start", "end"]]
    table = data.table.drop(columns=list(data.faults), errors="ignore").loc[start:end]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StvolWarning)  # The backtest has given its own.
        fits: Any = stvol.fit_many(stvol.Auto(), table)
    return f"In the window that ends on {row_label(end)}: {fits.description}"


def _show_winners(qlike: Any) -> None:
    counts = qlike.dropna().unstack("model").idxmin(axis=1).value_counts()
    wins = ", ".join(f"{model} on {count:,}" for model, count in counts.items())
    show(f"The lowest QLIKE, among {counts.sum():,} series: {wins}.")


def _scaled(result: Any, measure: Any) -> Any:
    """Each series' proxy at the level of its squared returns. Says by which factors."""
    from stvol.workflow.backtest.result import record_of

    if not (found := record_of(result).scaled_proxies(measure)):
        return measure  # The summary says why it cannot be used.
    factors = some([f"{factor:.3g} for {name}" for name, (factor, _) in found.items()])
    say(f"The proxy is multiplied by {factors}.")
    return {name: daily for name, (_, daily) in found.items()}


def _measure(proxy: str | None, source: Source) -> Any:
    if proxy is None or proxy in ("squared", "range"):
        return proxy
    if not Path(proxy).is_file():
        raise DataError(f"--proxy takes squared, range or a file, and there is no file {proxy!r}")
    return source.beside(proxy, "realised variances")
