"""What every figure shares: its axes, its time axis, and users' names as plain text."""

from collections.abc import Hashable
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from stvol.data.dates.recognise import dates_of
from stvol.data.dates.stamps import wall_clock
from stvol.errors import ModelError
from stvol.estimation.preparation import holds_levels
from stvol.models.model import Model
from stvol.report.tex import escape

DATA, GUIDE = "0.72", "0.4"
WIDE, USUAL = (9.0, 3.8), (6.4, 4.2)
_MOST_IN_LEGEND = 16


def axes(ax: Axes | None, size: tuple[float, float] = USUAL) -> Axes:
    """Called once the figures are worked out, so that an error leaves no empty window."""
    if ax is None:
        # Loading pyplot picks a backend, which a caller with a figure of their own does not need.
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ModelError(f"ax must be one Matplotlib axes, not {type(ax).__name__}")
    return ax


def require(verb: str, given: object, kind: type, source: str) -> None:
    if not isinstance(given, kind):
        raise ModelError(f"plot.{verb} takes {source}, not {type(given).__name__}")


def literal(text: object) -> str:
    """What Matplotlib will print as `text`, taking no part of it for mathematics."""
    if matplotlib.rcParams["text.usetex"]:
        return escape(text)
    plain = str(text).replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else str(text)
    # A legend leaves out labels that start with an underscore.
    return " " + plain if plain.startswith("_") else plain


def observed(model: Model, y: np.ndarray) -> str:
    """What one observation is called on an axis."""
    return "range" if model.is_range else "value" if holds_levels(model, y) else "return"


def titled(ax: Axes, title: str, series: Hashable = None) -> None:
    ax.set_title(literal(title if series is None else f"{series}: {title}"))


def legend(ax: Axes, place: Any = "best", columns: int = 1) -> None:
    if len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_LEGEND:
        ax.legend(loc=place, ncols=columns, fontsize="small")


def timeline(ax: Axes, index: pd.Index) -> np.ndarray:
    """Where each row goes: at its date, at its number if those ascend, or else at its position."""
    days = dates_of(index)
    if days is None:
        ax.set_xlabel("observation")
        ordered = index.dtype.kind in "fiu" and index.is_monotonic_increasing
        return index.to_numpy(float) if ordered else np.arange(len(index))
    locator = dates.AutoDateLocator(minticks=3, maxticks=9)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return wall_clock(days).to_numpy()
