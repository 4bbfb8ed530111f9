"""`stvol test`: fit a model, and put it through the battery of specification tests."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol._checks import fraction, one_of, quoted
from stvol.cli import pools
from stvol.cli.estimating import Estimating, some_fitted
from stvol.cli.inputs import Source
from stvol.cli.naming import ModelParts, TestedName, named, part
from stvol.cli.output import Json, check_target, show, show_json, show_table, write_table
from stvol.errors import ModelError

_LAGS = 5
_FORMATS = {"statistic": ".2f", "pvalue": "p4", "adjusted_pvalue": "p4"}


def command(
    source: Source,
    parts: ModelParts,
    estimating: Estimating,
    model: TestedName = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="MODEL", help="Add an LM test against this larger equation."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="TEST", help="Run this test of the battery, and not the others."),
    ] = None,
    form: Annotated[str, typer.Option(help="robust, score, tr2 or f.")] = "robust",
    lags: Annotated[int, typer.Option(help="For autocorrelation and remaining ARCH.")] = _LAGS,
    level: Annotated[float, typer.Option(help="The level at which a test rejects.")] = 0.05,
    adjust: Annotated[
        str, typer.Option(help="How p-values allow for the number of series: holm or fdr.")
    ] = "holm",
    bootstrap: Annotated[
        int | None, typer.Option(metavar="DRAWS", help="Take p-values from this many refits.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the bootstrap.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the table as CSV.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a model and test it: what it misses, and which model to try next.

    A pool has one test, poolability: whether each series departs from the shared dynamics.

    Try: stvol test --example sp500 --model GARCH
    """
    from stvol.diagnostics import checklist

    fraction("--level", level)
    one_of("--adjust", adjust, checklist.ADJUSTMENTS)
    chosen = parts.completed(named(model))
    if pools.is_pool(chosen):
        unused = {
            "--against": against,
            "--bootstrap": bootstrap is not None,
            "--lags": lags != _LAGS,
        }
        _check_for_pool(chosen, [option for option, given in unused.items() if given], form)
    larger = [part(name, stvol.Volatility) for name in against or ()]
    check_target(out, *source.paths)
    data, x = source.load_for(chosen).panel, source.regressors()
    # Columns that only an alternative reads are no concern of the fit.
    own_x = x if chosen.columns or not any(one.columns for one in larger) else None
    fits = some_fitted(stvol.fit_many(chosen, data, x=own_x, **estimating.arguments()))

    checks = {
        check.label: check for check in _picked(_checks_for(fits, lags, form, bool(only)), only)
    }
    for one in larger:
        test = partial(stvol.lm_test, against=one, form=form, x=x if one.columns else None)
        added = checklist.Check("lm_test", test, advice=one.name, argument=one.name)
        checks[added.label] = added
    if bootstrap is not None:
        resampled = partial(stvol.diagnostics.bootstrap, draws=bootstrap, seed=seed)
        checks = {k: c._replace(test=partial(resampled, test=c.test)) for k, c in checks.items()}
    table = checklist.tabulate(fits, list(checks.values()), level, adjust)

    if out is not None:
        write_table(table, out)
    if as_json:
        settings = {"form": form, "level": level, "adjust": adjust, "bootstrap": bootstrap}
        show_json({"model": chosen.name, **settings, "status": fits.status, "tests": table})
    elif pools.is_pool(chosen):
        _show_poolability(table, fits, level, adjust)
    else:
        _show(table, fits, level, adjust)


def _check_for_pool(model: Any, unused: list[str], form: str) -> None:
    if isinstance(model, stvol.Auto):
        raise ModelError(
            "these tests rest on a maximised likelihood, and Auto is a weighted mean of forecasts: "
            "judge it with stvol backtest, or test one model, such as GJR or 'Pooled(GJR)'"
        )
    if unused:
        raise ModelError(
            f"a pool's one test is poolability, which has no use for {', '.join(unused)}: for the "
            "other tests, give --model the equation alone"
        )
    one_of("--form of a pool's test", form, ("robust", "score"))


def _checks_for(fits: Any, lags: int, form: str, every: bool) -> Any:
    from stvol.diagnostics import checklist

    if not pools.is_pool(fits.model):
        return checklist.checks_for(fits, lags, form, every)
    test: Any = partial(stvol.diagnostics.poolability, form=form)
    return [checklist.Check("poolability", test, advice="a fit of its own")]


def _picked(checks: Any, only: list[str] | None) -> list[Any]:
    checks = list(checks)
    picked = []
    for name in only or ():
        wanted = name.replace("-", "_").lower()
        found = [c for c in checks if wanted == c.label.lower()]
        found = found or [c for c in checks if wanted == c.name]
        if not found:
            known = quoted(check.label for check in checks)
            raise ModelError(f"no test {name!r} applies to this model: choose from {known}")
        picked += found
    return picked or checks


def _show_poolability(table: Any, fits: Any, level: float, adjust: str) -> None:
    own = table.droplevel("test").drop(columns="null")
    show(f"Poolability in {fits.model.name}: the null is that a series has the pool's dynamics")
    show_table(own if own["note"].any() else own.drop(columns="note"), _FORMATS)
    plain, adjusted = (own[["pvalue", "adjusted_pvalue"]] <= level).sum()
    show("")
    pools.show_paragraph(
        f"Of {own['pvalue'].count():,} series tested, {plain:,} reject at {100 * level:g}%, and "
        f"{adjusted:,} after {adjust}. A long series is often rejected, and still forecast better "
        "by the pool: stvol backtest decides that. The other tests need each series' own "
        "estimates, so leave out Pooled to run them."
    )
    for note in fits.notes:
        pools.show_paragraph(note)


def _show(table: Any, fits: Any, level: float, adjust: str) -> None:
    several = len(fits.status) > 1
    for name, status in fits.status.items():
        show(f"{name}: {fits.model.name}, {status}")
        if name in fits:
            own = table.xs(name, level="series")
            own = own if several else own.drop(columns="adjusted_pvalue")
            show_table(own.drop(columns="note"), _FORMATS)
            noted = own[own["note"] != ""]
            for note, rows in noted.groupby("note", sort=False):
                show(f"  {', '.join(rows.index)}: {note}")
        show("")
    if several:
        rejected = table[["pvalue", "adjusted_pvalue"]] <= level
        rejected.columns = ["rejected", f"after {adjust}"]
        counts = rejected.assign(tested=table["pvalue"].notna()).groupby("test", sort=False).sum()
        show(f"Series for which each test rejects at {100 * level:g}%")
        show_table(counts)
