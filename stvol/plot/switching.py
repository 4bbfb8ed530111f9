"""The hidden regimes of a fit, over time."""

import numpy as np
from matplotlib.axes import Axes

from stvol.estimation.result import Fit, row_of
from stvol.plot import canvas


def regimes(fit: Fit, kind: str = "smoothed", *, ax: Axes | None = None) -> Axes:
    """Plot the probability of each regime of a `MarkovSwitching` fit, with the data.

    Every regime but the first is shaded, and the shaded areas are stacked, so what is left white is
    the probability of regime 1. The data are drawn over them in grey, on an axis at the right.

    Args:
        fit: one fit of a model with regimes.
        kind: `"smoothed"`, `"filtered"` or `"predicted"`, as for `Fit.regime_probabilities`.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes of the probabilities, with the data's dates along the bottom.

    Raises:
        ModelError: the model has no regimes, or the fit has no likelihood.

    Examples:
        >>> import stvol as sv
        >>> model = sv.MarkovSwitching(sv.ConstantVariance())
        >>> fit = sv.evaluate(model, sv.simulate(model, 3000, seed=1).data[0])
        >>> sv.plot.regimes(fit).get_ylabel()
        'smoothed probability'
    """
    canvas.require("regimes", fit, Fit, "one fit, such as fits[name]")
    shaded, row = fit.regime_probabilities(kind).iloc[:, :0:-1], row_of(fit)
    ax = canvas.axes(ax, canvas.WIDE)
    days, labels = canvas.timeline(ax, row.index), [f"regime {k}" for k in shaded.columns]
    ax.stackplot(days, np.transpose(shaded), labels=labels, alpha=0.45, linewidth=0)
    ax.set_ylim(0, 1.15)
    ax.set_yticks(np.linspace(0, 1, 5))
    ax.set_ylabel(f"{kind} probability")
    data = ax.twinx()
    data.plot(days, row.y, color=canvas.GUIDE, linewidth=0.4)
    data.set_ylabel("range" if row.template.is_range else "return")
    data.margins(x=0.01, y=0.15)
    ax.margins(x=0.01)
    canvas.titled(ax, f"regimes of {row.model_name}", fit.name)
    canvas.legend(ax, "upper left", len(labels))
    return ax
