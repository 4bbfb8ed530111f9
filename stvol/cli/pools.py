"""`Auto` and `Pooled` on the command line: the options that they refuse, and what they print."""

import dataclasses
import textwrap
from collections.abc import Hashable, Iterable
from typing import Any

import stvol
from stvol.cli.estimating import Simulating
from stvol.cli.inputs import Source
from stvol.cli.output import show, show_table
from stvol.errors import ModelError

_WIDTH = 100
_AUTO_HEADS = {
    "next_volatility": "next vol",
    "pooled_weight": "score-driven",
    "own_weight": "GJR",
    "average_weight": "average",
}
_AUTO_FORMATS = dict.fromkeys(_AUTO_HEADS.values(), ".0%") | {"next vol": "3s"}


def is_pool(model: Any) -> bool:
    return isinstance(model, stvol.Auto | stvol.Pooled)


def pool_behind(result: Any) -> Any:
    """The whole `PooledFits` that a fit or some fits belong to, or None."""
    from stvol.estimation.result import row_of

    fit = result if isinstance(result, stvol.Fit) else next(iter(result.values()))
    pool = row_of(fit).record.pool
    return None if pool is None else stvol.PooledFits(pool)


def changed(*groups: Any) -> list[str]:
    """The options in these groups that are not at their defaults."""
    return [
        "--" + field.name.replace("_", "-")
        for group in groups
        for field in dataclasses.fields(group)
        if getattr(group, field.name) != field.default
    ]


def check_for_auto(
    options: Iterable[str], source: Source, simulating: Simulating | None = None
) -> None:
    """Refuse these options, and any others that were given and would do nothing."""
    unused = [*options, *["--x"] * (source.x is not None)]
    if simulating and simulating.method in ("exact", "simulation"):
        raise ModelError(
            f"Auto takes its tails from the data, so --method can be bootstrap or gpd, and not "
            f"{simulating.method}"
        )
    if unused:
        raise ModelError(
            f"Auto makes its own choices, and has no use for {', '.join(unused)}: leave "
            f"{'that' if len(unused) == 1 else 'those'} out, or name a model, such as 'Pooled(GJR)'"
        )


def show_paragraph(text: str) -> None:
    show(textwrap.fill(text, _WIDTH, break_on_hyphens=False))


def show_account(fits: Any) -> None:
    """What the pool is made of, and the caveats of the whole."""
    for text in (fits.description, *fits.notes):
        show_paragraph(text)


def show_columns_read(source: Source) -> None:
    """With other models --column changes no figure, so a user must be told that here it does."""
    if source.columns:
        show_paragraph(
            "Only the series of --column were read, and a forecast gains from related ones. To "
            "draw on them all, leave it out; or save a fit of all with stvol fit --save, and give "
            "that file and --column to stvol forecast."
        )


def facts_of(fits: Any) -> dict[str, Any]:
    """The same as `show_account`, for a JSON document."""
    return {"description": fits.description, "pool_notes": fits.notes, "n_pooled": len(fits)}


def show_fits(fits: Any, errors: str) -> None:
    """Auto's weights, or the shared estimates and the levels."""
    count = len(fits.status)
    show(f"{fits.model.name} on {fits.status.index[0] if count == 1 else f'{count:,} series'}")
    if isinstance(fits.model, stvol.Auto):
        _show_weights(fits)
    else:
        _show_shared(fits, errors)
    show_account(fits)
    for name in fits:
        for remark in remarks_on(fits, name):
            show(f"{name}: {remark}")


def remarks_on(fits: Any, name: Hashable) -> list[str]:
    """The caveats of one series, without those that all of them have."""
    from stvol.estimation.notes import doubt_notes
    from stvol.estimation.pooling.result import pool_of
    from stvol.estimation.result import row_of

    pool, doubts = pool_of(fits), [note.text for note in doubt_notes(row_of(fits[name]))]
    return [*doubts, *pool.warnings_ahead(name), *pool.remarks_ahead(name)]


def _show_weights(fits: Any) -> None:
    show_table(fits.summary().rename_axis("series").rename(columns=_AUTO_HEADS), _AUTO_FORMATS)
    show("\nnext vol is the standard deviation of the next return, in the units of the returns.")
    show("The shares are the weights of Auto's three variances.")


def _show_shared(fits: Any, errors: str) -> None:
    heads = {"std_error": "std. error", "t_ratio": "t-ratio", "pvalue": "p-value", "remark": ""}
    show(f"\nShared estimates, with {errors} standard errors")
    formats = {"estimate": ".6g", "std. error": ".6g", "t-ratio": ".2f", "p-value": "p4"}
    show_table(fits.table(errors).rename(columns=heads), formats)
    own = fits.levels.to_frame().assign(loglik=fits.loglik, nobs=fits.nobs, status=fits.status)
    show("")
    show_table(own.rename_axis("series"), {"level": ".3f", "loglik": ".2f"})
    show("\nA level is a series' volatility as a multiple of that of the typical series.")
    show("Shared estimates that have units, such as omega, are those of the typical series.")
