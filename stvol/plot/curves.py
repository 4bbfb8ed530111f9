"""The shapes that a model implies."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stvol import theory
from stvol._checks import one_of
from stvol.errors import ModelError
from stvol.estimation.result import Fit
from stvol.models.equations.transitional import Transitional
from stvol.models.volatility import Past
from stvol.plot import canvas
from stvol.report.labels import labelled
from stvol.runtime.settings import own_settings
from stvol.theory.step import Columns, model_of

_DENSITIES = {"variance": theory.variance_density, "innovation": theory.innovation_density}
_POINTS = 801


def news_impact(
    *fits: Any,
    shocks: Any = None,
    variance: float | None = None,
    x: Columns = None,
    time: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    """The next variance by the last shock; for range models, the next expected range by the last.

    Give fits or models one by one, as a list, or as a mapping from labels. The options are those
    of `theory.news_impact`.
    """
    named = labelled("plot.news_impact", fits, models=True)
    ax = _draw(
        ax,
        named,
        x,
        lambda one, own: theory.news_impact(one, shocks, variance=variance, x=own, time=time),
    )
    is_range = model_of(next(iter(named.values()))).is_range
    ax.set_xlabel("last range" if is_range else "last shock")
    ax.set_ylabel("next expected range" if is_range else "next variance")
    canvas.titled(ax, "news impact", _common_series(named))
    return ax


def stationary_density(
    *models: Any,
    kind: str = "variance",
    at: Any = None,
    method: str = "diffusion",
    x: Columns = None,
    time: float = 1.0,
    ax: Axes | None = None,
) -> Axes:
    """The long-run density of the `"variance"` (or expected range), or of the `"innovation"`.

    Give fits or models as for `news_impact`. The other options are those of
    `theory.variance_density`.
    """
    one_of("kind", kind, _DENSITIES)
    named = labelled("plot.stationary_density", models, models=True)
    ax = _draw(
        ax, named, x, lambda one, own: _DENSITIES[kind](one, at, method=method, x=own, time=time)
    )
    ax.set_ylabel("density")
    title = "stationary density" + (" of the diffusion limit" if method == "diffusion" else "")
    canvas.titled(ax, title, _common_series(named))
    return ax


def transition(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The fitted transition function, over a histogram of its variable in the sample.

    The histogram shows whether the data reach both regimes. A transition in time is drawn against
    the dates.
    """
    canvas.require("transition", fit, Fit, "one fit, as fit or evaluate returns it")
    equation = fit.model.volatility
    if not isinstance(equation, Transitional):
        raise ModelError(
            f"{equation.name} has no transition function, as STGARCH, TVGARCH and STCARR have: "
            "plot.news_impact shows the shape of any model"
        )
    if equation.variable == "time":
        times = np.arange(1, fit.nobs + 1) / int(fit._data.sample.span)
        values = _regimes(equation, times)
        ax = canvas.axes(ax)
        ax.plot(canvas.timeline(ax, fit._index), values, linewidth=2)
    else:
        name, seen = _variable(fit, equation)
        points = np.linspace(seen.min(), seen.max(), _POINTS)
        values = _regimes(equation, points)
        counts, edges = np.histogram(seen, int(np.clip(np.sqrt(len(seen)) * 1.5, 10, 80)))
        ax = canvas.axes(ax)
        ax.plot(points, values, linewidth=2, label="transition")
        ax.fill_between(
            edges,
            0.9 * np.append(counts, 0) / counts.max(),
            step="post",
            transform=ax.get_xaxis_transform(),
            color=canvas.DATA,
            alpha=0.6,
            linewidth=0,
            label="the sample",
        )
        ax.set_xlabel(canvas.literal(name))
        canvas.legend(ax)
    ax.set_ylabel("F")
    canvas.titled(ax, f"transition of {equation.name}", fit.name)
    return ax


def _variable(fit: Fit, equation: Transitional) -> tuple[str, np.ndarray]:
    """The transition variable's name, and its values in the sample."""
    if equation.variable != "shock":
        return equation.variable, fit._data.series.x[equation.variable][-fit.nobs :]
    when = f", {equation.delay} periods back" if (equation.delay or 1) > 1 else ""
    if equation.is_range:
        return "log of the range" + when, np.log(fit._y[fit._y > 0])
    shocks = fit.resid.to_numpy()
    if not np.isfinite(shocks).all():
        raise ModelError(f"this fit has no shocks to plot, as it is {fit.status}")
    return "shock" + when, shocks


def _regimes(equation: Transitional, points: np.ndarray) -> np.ndarray:
    """F as the equation itself applies it, since that may rescale the variable first."""

    def regime(point: Any) -> Any:
        shock = jax.numpy.exp(point) if equation.is_range else point
        shocks = (shock,) * max(equation.lags[0], 1)
        return equation.regime(Past(shocks, (), (), point, {equation.variable: point}))

    with own_settings():
        return np.asarray(jax.jit(jax.vmap(regime))(points))


def _draw(
    ax: Axes | None,
    named: Mapping[str, Any],
    x: Columns,
    curve: Callable[[Any, Columns], pd.Series],
) -> Axes:
    models = {label: model_of(one) for label, one in named.items()}
    if len({model.is_range for model in models.values()}) > 1:
        raise ModelError("models of ranges and of returns have different axes: plot them apart")
    # `x` goes to the models that read columns. If none does, it is passed on to be refused.
    reads = any(model.columns for model in models.values())
    curves = {
        label: curve(one, x if models[label].columns or not reads else None)
        for label, one in named.items()
    }
    ax = canvas.axes(ax)
    for label, values in curves.items():
        ax.plot(values.index.to_numpy(), values.to_numpy(), label=canvas.literal(label))
        ax.set_xlabel(values.index.name.replace("_", " "))
    canvas.legend(ax)
    return ax


def _common_series(named: Mapping[str, Any]) -> Any:
    names = {one.name if isinstance(one, Fit) else None for one in named.values()}
    return names.pop() if len(names) == 1 else None
