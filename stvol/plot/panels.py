"""A whole panel at a glance."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator

from stvol._checks import one_of
from stvol.diagnostics.result import TestResult
from stvol.errors import DataError, ModelError
from stvol.plot import canvas
from stvol.report.labels import distinct, gathered
from stvol.workflow.analyze.analysis import Analysis
from stvol.workflow.comparison import Comparison, ranks_of

_CLASSES = (0.0, 0.001, 0.01, 0.05, 0.1, 1.0)
_SHADES = ("#8c2d04", "#d94801", "#fd9243", "#fdd9b4", "#e9e9e9")
_MOST_ANNOTATED, _MOST_NAMED = 40, 60
_GAP = 0.4


def heatmap(result: Any, kind: str = "all", *, ax: Axes | None = None) -> Axes:
    """Plot a panel's p-values and its models' ranks, with a row for each series.

    Dark cells are small p-values and good ranks. A cell is blank where a test was not run or a
    model not fitted. Beyond 40 series the cells lose their numbers, and beyond 60 only some rows
    are named.

    The p-values are not adjusted for the number of series. To show a battery's adjusted ones, pass
    `table["adjusted_pvalue"].unstack()`.

    Args:
        result: that of `analyze` or `compare`; a panel's `battery`; a test of a panel, or a list or
            a mapping of them; or your own DataFrame of p-values, with a row for each series.
        kind: `"pvalues"`, `"ranks"`, or `"all"` that the result has.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with a column for each test and each model. Colour bars are added beside them.

    Raises:
        DataError: there is nothing to plot, or a column of your own does not hold p-values.
        ModelError: the result does not have the `kind` that was asked for.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))[["constant", "ar_garch"]]
        >>> tests = {"levels": sv.diagnostics.ljung_box(returns)}
        >>> tests["squares"] = sv.diagnostics.ljung_box(returns, squared=True)
        >>> ax = sv.plot.heatmap(tests)
        >>> [cell.get_text() for cell in ax.texts]  # the p-values, row by row
        ['.179', '.930', '<.001', '<.001']
    """
    one_of("kind", kind, ("all", "pvalues", "ranks"))
    blocks = _blocks(result)
    if kind != "all":
        if kind not in blocks:
            raise ModelError(f"this result has no {kind}: leave out kind")
        blocks = {kind: blocks[kind]}
    blocks = {name: table for name, table in blocks.items() if table.size}
    if not blocks:
        raise DataError("there is nothing to plot: no series has a p-value or a rank")
    series = next(iter(blocks.values())).index
    count = sum(table.shape[1] for table in blocks.values())
    size = (2.2 + 1.1 * len(blocks) + 0.5 * count, 2.2 + 0.22 * min(len(series), _MOST_NAMED))
    ax = canvas.axes(ax, size)

    left, places, names, images = 0.0, [], [], {}
    for name, table in blocks.items():
        images[name] = _block(ax, table.to_numpy(float, na_value=np.nan), left, name == "ranks")
        places += [left + k + 0.5 for k in range(table.shape[1])]
        names += [canvas.literal(column) for column in table.columns]
        left += table.shape[1] + _GAP
    ax.set_xlim(0, left - _GAP)
    ax.set_ylim(len(series), 0)
    ax.set_xticks(places, names, rotation=40, ha="right", rotation_mode="anchor", size="small")
    rows = np.arange(0, len(series), -(-len(series) // _MOST_NAMED))
    ax.set_yticks(rows + 0.5, [canvas.literal(series[row]) for row in rows], size="small")
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
    # Each bar is set inside the last, so the first block's is added last.
    for name, image in reversed(images.items()):
        ticks = MaxNLocator(integer=True, min_n_ticks=1) if name == "ranks" else _CLASSES
        bar = ax.figure.colorbar(image, ax=ax, ticks=ticks, format="%g", pad=0.02, fraction=0.06)
        bar.ax.set_title("rank" if name == "ranks" else "p-value", size="small", loc="left")
        bar.ax.minorticks_off()
        bar.ax.invert_yaxis()
    return ax


def _block(ax: Axes, values: np.ndarray, left: float, ranks: bool) -> Any:
    rows, columns = values.shape
    if ranks:
        shades = matplotlib.colormaps["Blues"](np.linspace(0.95, 0.12, columns))
        edges = np.arange(columns + 1) + 0.5
    else:
        shades, edges = np.array(_SHADES), np.array(_CLASSES)
    annotated = rows <= _MOST_ANNOTATED
    image = ax.pcolormesh(
        left + np.arange(columns + 1),
        np.arange(rows + 1),
        np.ma.masked_invalid(values),
        cmap=ListedColormap(shades.tolist()),
        norm=BoundaryNorm(edges, len(shades)),
        edgecolors="white" if annotated else "none",
        linewidth=0.5,
    )
    for row, column in np.argwhere(np.isfinite(values)) if annotated else ():
        value = values[row, column]
        small = f"{value:.3f}".removeprefix("0") if value >= 0.001 else "<.001"
        dark = np.mean(image.to_rgba(value)[:3]) < 0.55
        ax.text(
            left + column + 0.5,
            row + 0.5,
            canvas.literal(f"{value:g}" if ranks else small),
            color="white" if dark else "black",
            size="x-small",
            ha="center",
            va="center",
        )
    return image


def _blocks(result: Any) -> dict[str, pd.DataFrame]:
    """Tables of series by tests and by models."""
    if isinstance(result, Analysis):
        series = result.verdicts.index
        ranks = _by_series(result.models["rank_bic"], series)
        order = ranks.count().sort_values(ascending=False, kind="stable").index
        return {"pvalues": _by_series(result.tests["pvalue"], series), "ranks": ranks[order]}
    if isinstance(result, Comparison):
        return {"ranks": ranks_of(result)}
    if isinstance(result, pd.DataFrame):
        return {"pvalues": _checked(result)}
    given = gathered([result])
    if not given or not all(isinstance(t, TestResult) and np.ndim(t.pvalue) for _, t in given):
        raise ModelError(
            "plot.heatmap takes the result of analyze or compare, a panel's battery or tests, or "
            f"a DataFrame of p-values, not this {type(result).__name__}"
        )
    labels = distinct([test.name if label is None else label for label, test in given])
    columns = [test.pvalue for _, test in given]
    return {"pvalues": pd.concat(columns, axis=1, keys=labels, sort=False)}


def _checked(table: pd.DataFrame) -> pd.DataFrame:
    if "pvalue" in table and table.index.nlevels == 2:
        return _by_series(table["pvalue"], table.index.unique(0))
    if "pvalue" in table and table.index.name == "test":
        return table[["pvalue"]].T.set_axis([""])
    for name, column in table.items():
        if column.dtype.kind not in "fiu" or not column.dropna().between(0, 1).all():
            raise DataError(f"column {name!r} does not hold p-values, which lie from 0 to 1")
    return table


def _by_series(values: pd.Series, series: pd.Index) -> pd.DataFrame:
    """The second level of the index as columns. Unlike `unstack`, this sorts no names."""
    columns = values.index.unique(1)
    table = np.full((len(series), len(columns)), np.nan)
    rows, places = (values.index.get_level_values(level) for level in (0, 1))
    table[series.get_indexer(rows), columns.get_indexer(places)] = values.to_numpy(float)
    return pd.DataFrame(table, series, columns)
