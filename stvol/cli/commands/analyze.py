"""`stvol analyze`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol._checks import one_of
from stvol._message import Message
from stvol.cli.cluster import Scheduler, connect
from stvol.cli.inputs import NoSplits, Source
from stvol.cli.output import Json, check_target, say, show, show_json, show_table
from stvol.errors import DataError
from stvol.io._messages import some

_LEGEND = """\
{vol} is the standard deviation of the next return{unit}; annual vol is that over a year.
1% VaR is the loss that the next return exceeds once in a hundred times."""
_AUTO_LEGEND = """\
Act on these three. They are from Auto, a blend of models that usually forecasts better than one.
The model is the one that best describes the series, and model vol is its own forecast."""
_HAGERUD_LEGEND = """\
p(ARCH) tests a constant variance; p(GQ) and p(LST) test GARCH against GQARCH and LSTGARCH. All
are robust, and a value below {level:g} rejects. The model is the fitted one with the lowest BIC.
next vol is the standard deviation of the return on the day after each series' last."""
_MOST_EXPLAINED = 12


def command(
    source: Source,
    procedure: Annotated[
        str, typer.Option(metavar="NAME", help="default, or hagerud for that of Hagerud (1997).")
    ] = "default",
    screen: Annotated[
        bool | None,
        typer.Option(
            "--screen/--no-screen",
            help="Set bad prices aside first. The default procedure does.",
            show_default=False,
        ),
    ] = None,
    no_splits: NoSplits = False,
    periods_per_year: Annotated[
        float | None,
        typer.Option(metavar="N", help="For the annual volatility. By default from the dates."),
    ] = None,
    all_models: Annotated[
        bool, typer.Option("--all-models", help="Fit every candidate, whatever the tests say.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write every table as CSV, and report.html, here."),
    ] = None,
    level: Annotated[float, typer.Option(help="The level of the tests.")] = 0.05,
    lags: Annotated[int, typer.Option(help="Lags in the tests for the mean and for ARCH.")] = 8,
    max_ar: Annotated[int, typer.Option(help="The highest AR order to try.")] = 5,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Forecast each series' risk in the next period, and find the model that describes it.

    Screens the prices, gives Auto's volatility and value-at-risk, and chooses a mean, a density and
    an equation for each series. Try: stvol analyze --example simulated
    """
    from stvol.workflow.analyze.analysis import TABLES, cases_of
    from stvol.workflow.analyze.procedure import PROCEDURES
    from stvol.workflow.screening.screen import screened_panel

    one_of("--procedure", procedure, PROCEDURES)
    if source.x is not None:
        raise DataError("analyze takes no regressors: use --x with stvol fit")
    if out is not None and out.is_dir():
        inputs = source.paths
        for name in (*(f"{table}.csv" for table in TABLES), "report.html"):
            check_target(out / name, *inputs)
    data = source.load()
    screen = procedure != "hagerud" if screen is None else screen
    returns: Any = source.screened(data, no_splits) if screen else data.panel
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)  # before the work, so that a bad path costs nothing
    with connect(scheduler) as client:
        analysis = stvol.analyze(
            returns,
            procedure=procedure,
            screen=screen,
            periods_per_year=periods_per_year,
            level=level,
            lags=lags,
            max_ar=max_ar,
            all_models=all_models,
            executor=client,
        )
    if not analysis.best and analysis.auto is None:
        first, case = next(iter(cases_of(analysis).items()))
        raise DataError(Message(f"no series could be analysed; {first}: ", case.refusal.text))
    if as_json:
        show_json(analysis.tables())
    elif procedure == "hagerud":
        _show_tests(analysis)
    else:
        _show_risk(analysis, percent=bool(data.first_prices) and source.holds != "levels")
    if screen and not as_json:
        listed = "" if returns.findings.empty else "; stvol screen lists them"
        show(f"{screened_panel(returns).account}{listed}.")
    if out is not None:
        analysis.to_csv(out)
        stvol.write_report(analysis, out / "report.html")
        say(f"Wrote the tables and report.html to {out}")
    elif not as_json:
        say("--out DIR writes a report, with the tests, the estimates and every caveat.")


def _show_risk(analysis: Any, percent: bool) -> None:
    from stvol.workflow.analyze.analysis import cases_of, leading
    from stvol.workflow.analyze.risk_summary import leading_alerts, periods_in_year

    has_auto = analysis.auto is not None
    headings = {
        "auto_volatility": "Auto vol",
        "auto_annual_volatility": "annual vol",
        "auto_value_at_risk": "1% VaR",
        "next_volatility": "model vol" if has_auto else "next vol",
        "annual_volatility": "annual vol",
        "value_at_risk": "1% VaR",
    }
    table = leading(analysis).rename(columns=headings)
    table = table if table["alerts"].any() else table.drop(columns="alerts")
    show_table(table, dict.fromkeys(headings.values(), "3s"))
    _show_counts(analysis.verdicts)
    unit = ", in percent" if percent else ""
    show(_LEGEND.format(vol="Auto vol" if has_auto else "next vol", unit=unit))
    if has_auto:
        show(_AUTO_LEGEND)
    shown = {
        name: case for name, case in cases_of(analysis).items() if case.candidates or case.auto
    }
    if any(math.isnan(periods_in_year(case)) for case in shown.values()):
        show("Annual vol needs dates that span a week: give --periods-per-year.")
    explained: dict[str, list[str]] = {}
    for name, case in shown.items():
        for note in leading_alerts(case):
            explained.setdefault(note.text, []).append(str(name))
    for text, names in list(explained.items())[:_MOST_EXPLAINED]:
        show(f"  {some(names)}: {text}.")
    if len(explained) > _MOST_EXPLAINED:
        show(f"  The report of --out explains {len(explained) - _MOST_EXPLAINED:,} more.")


def _show_tests(analysis: Any) -> None:
    tests = {"arch_pvalue": "p(ARCH)", "gqarch_pvalue": "p(GQ)", "lstgarch_pvalue": "p(LST)"}
    headings = tests | {"persistence": "persist.", "next_volatility": "next vol"}
    table = analysis.verdicts[["model", "mean", *headings, "caveats"]].rename(columns=headings)
    show_table(table, dict.fromkeys(tests.values(), "p3") | {"persist.": ".3f", "next vol": "#.3g"})
    _show_counts(analysis.verdicts)
    show(_HAGERUD_LEGEND.format(level=analysis.level))


def _show_counts(verdicts: Any) -> None:
    counts = verdicts["model"].value_counts()
    show(f"\n{len(verdicts)} series: " + ", ".join(f"{n} {model}" for model, n in counts.items()))
