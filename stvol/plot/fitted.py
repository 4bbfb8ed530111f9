"""A fit against its own data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stvol._checks import one_of, whole_number
from stvol.errors import ModelError
from stvol.estimation.result import Fit, row_of
from stvol.estimation.rows import Row
from stvol.plot import canvas
from stvol.report.labels import labelled

_PANELS = ("series", "qq", "acf", "acf_squared")
_MOST_QUANTILES = 2000


def volatility(*fits: Any, ax: Axes | None = None) -> Axes:
    r"""Plot the returns, in a band of two fitted volatilities either side of their mean.

    With the conditional mean $\mu_t$ and the conditional standard deviation $\sigma_t$, the band is

    $$
    \mu_t \pm 2 \sigma_t
    $$

    and under a normal density it holds about 95% of the returns. For a range model the plot shows
    the ranges and the expected range.

    Args:
        *fits: one fit, or several of the same series. Give them one by one, as a list, as a
            mapping from your own labels, or as the result of `compare`. Beyond 16 there is no
            legend.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with the data's dates along the bottom and the data's units up the side.

    Raises:
        ModelError: the fits are of different series.

    Examples:
        >>> import stvol as sv
        >>> y = sv.log_returns(sv.example("simulated"))["gjr"]
        >>> ax = sv.plot.volatility(sv.fit(sv.GARCH(), y), sv.fit(sv.GJR(), y))
        >>> ax.get_title()
        'gjr: mean ± 2 volatilities'
        >>> ax.figure.savefig("volatility.png")
    """
    named = {label: row_of(fit) for label, fit in labelled("plot.volatility", fits).items()}
    first = next(iter(named.values()))
    series, is_range = first.series, first.template.is_range
    for fit in named.values():
        same = np.array_equal(fit.series.y, series.y) and fit.template.is_range == is_range
        if not (same and fit.series.index.equals(series.index)):
            raise ModelError(
                "plot.volatility draws one series, and these fits are of several: pick one, as "
                "in fits[name]"
            )
    ax = canvas.axes(ax, canvas.WIDE)
    days = canvas.timeline(ax, series.index)
    ax.plot(days, series.y, color=canvas.DATA, linewidth=0.6)
    for label, fit in named.items():
        mean, scale, own = fit.path.mean[:-1], fit.path.scale[:-1], days[-fit.nobs :]
        upper = scale if is_range else mean + 2 * scale
        (line,) = ax.plot(own, upper, linewidth=1.1, label=canvas.literal(label))
        if not is_range:
            ax.plot(own, mean - 2 * scale, linewidth=1.1, color=line.get_color())
    ax.set_ylabel(canvas.observed(first.template, series.y))
    ax.margins(x=0.01, y=0.1)
    canvas.titled(ax, "expected range" if is_range else "mean ± 2 volatilities", series.name)
    canvas.legend(ax, "upper left", min(len(named), 4))
    return ax


def residuals(fit: Fit, kind: str = "all", *, lags: int = 20, ax: Axes | None = None) -> Axes:
    r"""Plot checks of the standardised residuals.

    If the model is right, they are independent draws from its density. Points that bend away from
    the line of the quantile plot call for another density. Autocorrelation in the residuals calls
    for another mean, and in their squares for another variance equation. The shaded band is the 95%
    interval for $T$ independent observations, $\pm 1.96 / \sqrt{T}$. For `MarkovSwitching` these
    are the quantile residuals that it describes.

    Args:
        fit: one fit, of returns or of ranges.
        kind: `"series"` for the residuals over time; `"qq"` for their quantiles against the fitted
            density's; `"acf"` or `"acf_squared"` for the autocorrelations of them or of their
            squares. `"all"` divides the place of the axes among the four.
        lags: how many autocorrelations to show.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes. For `"all"` it is the first of the four, and `ax.figure.axes` has the others.

    Raises:
        ModelError: the fit has no finite residuals, or `"all"` is given axes that are no subplot.

    Examples:
        >>> import stvol as sv
        >>> fit = sv.fit(sv.GARCH(), sv.log_returns(sv.example("simulated"))["garch_t"])
        >>> ax = sv.plot.residuals(fit)
        >>> [panel.get_ylabel() for panel in ax.figure.axes]
        ['standardised residual', 'quantile of the residuals', 'autocorrelation',
         'autocorrelation of squares']
    """
    canvas.require("residuals", fit, Fit, "one fit, such as fits[name]")
    one_of("kind", kind, ("all", *_PANELS))
    lags = min(whole_number("lags", lags, 1), fit.nobs - 1)
    row = row_of(fit)
    if not np.isfinite(row.z).all():
        raise ModelError(f"this fit has no residuals to plot, as it is {fit.status}")
    ax = canvas.axes(ax, (9.0, 6.0) if kind == "all" else canvas.USUAL)
    panels = dict(zip(_PANELS, _quartered(ax), strict=True)) if kind == "all" else {kind: ax}
    for name, panel in panels.items():
        if name == "series":
            _over_time(panel, row)
        elif name == "qq":
            _quantiles(panel, row)
        else:
            _autocorrelations(panel, row.innovations, lags, squared=name == "acf_squared")
    canvas.titled(ax, f"residuals of {fit.model.name}", fit.name)
    return ax


def _quartered(ax: Axes) -> list[Axes]:
    place = ax.get_subplotspec()
    if place is None:
        raise ModelError("these axes are no subplot, and cannot be divided: pick one kind, as 'qq'")
    grid = place.subgridspec(2, 2)
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[k]) for k in (1, 2, 3))]


def _over_time(ax: Axes, fit: Row) -> None:
    ax.plot(canvas.timeline(ax, fit.index), fit.innovations, linewidth=0.5)
    ax.axhline(float(fit.template.is_range), color=canvas.GUIDE, linewidth=0.8)
    ax.set_ylabel("quantile residual" if fit.path.regimes else "standardised residual")


def _quantiles(ax: Axes, fit: Row) -> None:
    ranks = np.arange(fit.nobs)
    if fit.nobs > _MOST_QUANTILES:
        # Every extreme point is kept, and fewer of those that would overlap in the middle.
        half = np.geomspace(1, fit.nobs / 2, _MOST_QUANTILES // 2).round().astype(int) - 1
        ranks = np.union1d(half, fit.nobs - 1 - half)
    expected = fit.model.dist.quantile((ranks + 0.5) / fit.nobs)
    ax.plot(expected, np.sort(fit.innovations)[ranks], ".", markersize=3)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=canvas.GUIDE, linewidth=0.8)
    ax.set_xlabel(canvas.literal(f"quantile of {fit.model.dist.name}"))
    ax.set_ylabel("quantile of the residuals")


def _autocorrelations(ax: Axes, z: np.ndarray, lags: int, squared: bool) -> None:
    values = z**2 if squared else z
    values = values - values.mean()
    steps, total = np.arange(1, lags + 1), values @ values or np.nan
    ax.bar(steps, [values[k:] @ values[:-k] / total for k in steps], width=0.5)
    band = 1.96 / np.sqrt(len(z))
    ax.axhspan(-band, band, color=canvas.DATA, alpha=0.35, linewidth=0, zorder=0)
    ax.update_datalim([(1, -2 * band), (1, 2 * band)])
    ax.axhline(0, color=canvas.GUIDE, linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.use_sticky_edges = False
    ax.autoscale_view()
    ax.set_xlabel("lag")
    ax.set_ylabel("autocorrelation" + (" of squares" if squared else ""))
