"""The results of simulation studies."""

from numbers import Real

import numpy as np
from matplotlib.axes import Axes

from stvol._checks import one_of
from stvol.errors import ModelError
from stvol.plot import canvas
from stvol.workflow.monte_carlo.power import PowerCurve


def power(
    curve: PowerCurve,
    *,
    x: str | None = None,
    level: float | None = None,
    size_adjusted: bool = False,
    ax: Axes | None = None,
) -> Axes:
    r"""Plot a power curve: rejection rates over a grid, with the level as a dotted line.

    There is a line for each test, and for each value of the grid's other names. A rate $r$ from $n$
    replications has a bar of two Monte Carlo standard errors either side:

    $$
    r \pm 2 \sqrt{r (1 - r) / n}
    $$

    Args:
        curve: what `power_curve` returned.
        x: the name in the grid to put along the bottom. By default the first.
        level: one of the study's levels. By default 0.05 if it has that, or else its first.
        size_adjusted: use critical values from the study under the null. These rates have no bars.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with the rejection rate from 0 to 1 up the side.

    Raises:
        ModelError: the study does not have this `x` or `level`, or has no null to adjust by.

    Examples:
        >>> import stvol as sv
        >>> tests = {"asymmetry": lambda fit: sv.lm_test(fit, sv.GJR())}
        >>> curve = sv.power_curve(sv.GJR(alpha=0.03), {"gamma[1]": [0.0, 0.15]}, fit=sv.GARCH(),
        ...                        tests=tests, n_obs=1000, n_reps=20, seed=1)
        >>> ax = sv.plot.power(curve)
        >>> ax.lines[0].get_ydata().round(2)  # rough, from 20 replications
        array([0.1, 1. ])
    """
    canvas.require("power", curve, PowerCurve, "the result of stvol.power_curve")
    one_of("size_adjusted", size_adjusted, (False, True))
    x = curve.grid[0] if x is None else x
    one_of("x", x, curve.grid)
    levels = curve.table["level"].unique().tolist()
    if level is None:
        level = 0.05 if 0.05 in levels else levels[0]
    one_of("level", float(level) if isinstance(level, Real) else level, levels)
    if size_adjusted and not curve.nulls:
        raise ModelError("size-adjusted power needs a study under the null: give power_curve null=")
    table = curve.table[curve.table["level"] == level]
    numeric, values = table[x].dtype.kind in "fiu", list(dict.fromkeys(table[x]))
    others = [name for name in curve.grid if name != x]

    ax = canvas.axes(ax)
    for (test, *held), rows in table.groupby(["test", *others], sort=False, dropna=False):
        rows = rows.sort_values(x) if numeric else rows
        places = rows[x].to_numpy() if numeric else np.array([values.index(v) for v in rows[x]])
        settings = (f"{name} = {value}" for name, value in zip(others, held, strict=True))
        rates = rows["size_adjusted" if size_adjusted else "power"].to_numpy()
        label = canvas.literal(", ".join([str(test), *settings]))
        (line,) = ax.plot(places, rates, marker="o", markersize=4, label=label)
        if not size_adjusted:
            reach = 2 * rows["std_error"].to_numpy()
            ends = np.clip([rates - reach, rates + reach], 0, 1)
            ax.vlines(places, *ends, color=line.get_color(), linewidth=1)
    if not numeric:
        ax.set_xticks(range(len(values)), [canvas.literal(getattr(v, "name", v)) for v in values])
    ax.axhline(level, color=canvas.GUIDE, linewidth=0.8, linestyle=":")
    ax.set_ylim(-0.02, 1.02)
    ax.set_xlabel(canvas.literal(x))
    ax.set_ylabel("rejection rate")
    canvas.titled(ax, f"{'size-adjusted ' * size_adjusted}power at the {100 * level:g}% level")
    canvas.legend(ax)
    return ax
