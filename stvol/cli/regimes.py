"""`stvol fit --regimes`: the probabilities of hidden regimes, as a table or as a figure."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import stvol
from stvol._files import atomically
from stvol.cli.output import say, write_table
from stvol.errors import ModelError

_FIGURES = (".png", ".pdf", ".svg")

RegimesFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="For MarkovSwitching, write each day's regime probabilities to this CSV file, or "
        "plot those of one series to a .png, .pdf or .svg.",
    ),
]


def check_regimes(path: Path, models: list[Any], n_series: int) -> None:
    """Refuse before the work is done."""
    model = models[0].model if isinstance(models[0], stvol.Pooled) else models[0]
    if len(models) > 1 or not isinstance(getattr(model, "volatility", None), stvol.MarkovSwitching):
        raise ModelError("--regimes takes one model with regimes, as in -m 'MarkovSwitching(GJR)'")
    if path.suffix.lower() in _FIGURES and n_series > 1:
        raise ModelError("a figure of regimes shows one series: pick it with --column")


def write_regimes(fits: Mapping[Hashable, Any], path: Path) -> None:
    """The table has a row for each series and day, and a column for each kind and regime."""
    import pandas as pd

    from stvol.estimation.regimes import KINDS

    if (suffix := path.suffix.lower()) in _FIGURES:
        from matplotlib.figure import Figure

        from stvol.plot.canvas import WIDE

        figure = Figure(WIDE, layout="constrained")
        stvol.plot.regimes(*fits.values(), ax=figure.add_subplot())
        with atomically(path) as temporary:
            figure.savefig(temporary, format=suffix[1:], dpi=150)
        return say(f"Wrote {path}")

    def table(fit: Any) -> Any:
        kinds = [fit.regime_probabilities(kind).add_prefix(f"{kind}_") for kind in KINDS]
        return pd.concat(kinds, axis=1)

    tables = {name: table(fit) for name, fit in fits.items()}
    write_table(pd.concat(tables, names=["series", "date"]), path)
