"""The shapes that a model implies."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stvol import theory
from stvol._checks import one_of
from stvol.data.measures import regressors_among
from stvol.errors import ModelError
from stvol.estimation.result import Fit, row_of
from stvol.estimation.rows import Row
from stvol.models.equations.transitional import Transitional
from stvol.models.observation import observation_of
from stvol.models.slow_factor import SlowFactor
from stvol.models.star import STAR, variable_values
from stvol.models.state import Past
from stvol.models.structure import transitions_of
from stvol.plot import canvas
from stvol.report.labels import labelled
from stvol.runtime.settings import own_settings
from stvol.theory.arguments import Columns, model_of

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
    r"""Plot news impact curves: the next variance, by the last shock.

    Earlier variances are held at one value $\bar{h}$, so that for GARCH the curve is the parabola

    $$
    h(e) = \omega + \alpha e^2 + \beta \bar{h}
    $$

    A curve that is steeper on the left says that falls raise the variance more than rises do. For
    range models it is the next expected range, by the last range. `theory.news_impact` gives the
    numbers.

    Args:
        *fits: fits or models. Give them one by one, as a list, as a mapping from your own labels,
            or as the result of `compare` on one series. Beyond 16 there is no legend.
        shocks: where to evaluate the curves, in the data's units. By default 201 points within
            five standard deviations of zero.
        variance: $\bar{h}$. By default the sample's variance for a fit, and for a model the level
            that it is expected to keep.
        x: the values at which to hold a model's columns, by name. For a fit, by default their
            sample means.
        time: where to hold t / T, for a model that moves with time.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with a line for each fit or model.

    Raises:
        ModelError: models of ranges and of returns are given together.

    References:
        Engle and Ng (1993), Measuring and testing the impact of news on volatility, Journal of
        Finance.

    Examples:
        >>> import stvol as sv
        >>> gjr = sv.GJR(omega=0.05, alpha=0.03, gamma=0.1, beta=0.87)
        >>> ax = sv.plot.news_impact(gjr, sv.GARCH(), shocks=[-2, 0, 2], variance=1.0)
        >>> ax.lines[0].get_ydata().round(2)
        array([1.44, 0.92, 1.04])
    """
    named = labelled("plot.news_impact", fits, models=True)
    ax = _draw(
        ax,
        named,
        x,
        lambda one, own: theory.news_impact(one, shocks, variance=variance, x=own, time=time),
    )
    model = model_of(next(iter(named.values())))
    ax.set_xlabel("last range" if model.is_range else "last shock")
    ax.set_ylabel(f"next {observation_of(model).quantity}")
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
    """Plot the long-run density of a first-order model's variance, or of its shocks.

    For a range model it is that of the expected range, or of the range. `theory.variance_density`
    and `theory.innovation_density` give the numbers.

    Args:
        *models: models or fits. Give them one by one, as a list, or as a mapping from your own
            labels. Beyond 16 there is no legend.
        kind: `"variance"`, or `"innovation"` for the shocks.
        at: where to evaluate the density. By default over nearly all of its mass.
        method: `"diffusion"` for the model's continuous-time limit, or `"discrete"` for the daily
            model itself.
        x: the values at which to hold a model's columns, by name. For a fit, by default their
            sample means.
        time: where to hold t / T, for a model that moves with time.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with a line for each model.

    Raises:
        ModelError: a model is of a higher order or has no stationary law, or models of ranges and
            of returns are given together.

    References:
        Nelson (1990), ARCH models as diffusion approximations, Journal of Econometrics.

        Fornari and Mele (1997), Sign- and volatility-switching ARCH models: theory and
        applications to international stock markets, Journal of Applied Econometrics.

    Examples:
        The long-run variance of this model is 1, but its likeliest variance is lower.

        >>> import stvol as sv
        >>> ax = sv.plot.stationary_density(sv.GARCH(omega=0.05, alpha=0.08, beta=0.87))
        >>> variance, density = ax.lines[0].get_data()
        >>> print(variance[density.argmax()].round(1))
        0.8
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


def transition(fit: Fit, *, of_mean: bool = False, ax: Axes | None = None) -> Axes:
    """Plot a fit's transition function, over a histogram of its variable in the sample.

    The histogram shows whether the data reach both regimes. If they do not, the transition's
    parameters are poorly determined. The variable is a lagged shock, the logarithm of a lagged
    range, a lag of the series, or a column of `x`. A transition in time is drawn against the dates,
    with no histogram. So is the slow level of `Multiplicative` or `MIDAS`.

    Args:
        fit: a fit of a model with a transition: `STGARCH`, `LSTGARCH`, `ESTGARCH`, `TVGARCH`,
            `STCARR`, `Multiplicative` or `MIDAS`, or a `STAR` mean.
        of_mean: draw that of `STAR`, although the equation has one too.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with the value of the transition function F, or the slow level, up the side.

    Raises:
        ModelError: the equation is none of those. A transition in a mean or an equation of your own
            is not drawn, since its variable is not declared: call it yourself, as in
            `fit.model.mean.transition(values)`.

    Examples:
        >>> import stvol as sv
        >>> y = sv.log_returns(sv.example("simulated"))["lstgarch"]
        >>> ax = sv.plot.transition(sv.evaluate(sv.LSTGARCH(gamma=-0.1), y))
        >>> ax.lines[0].get_ydata()[[0, -1]].round(2)  # after the worst day, and the best
        array([-0.5,  0.5])
    """
    canvas.require("transition", fit, Fit, "one fit, as fit or evaluate returns it")
    equation: Any = fit.model.volatility
    if isinstance(equation, SlowFactor) and not of_mean:
        return _slow_level(fit, canvas.axes(ax))
    if isinstance(fit.model.mean, STAR) and (of_mean or not isinstance(equation, Transitional)):
        equation = fit.model.mean
    elif of_mean:
        raise ModelError(
            f"of_mean draws the transition of STAR, and the mean is {fit.model.mean.name}"
        )
    elif not isinstance(equation, Transitional):
        if transitions_of(fit.model):
            raise ModelError(
                "plot.transition draws the transitions of STGARCH, TVGARCH, STCARR and STAR, whose "
                "variable it knows, and not one in a part of your own: take that from fit.model, "
                "and call it on values of its variable"
            )
        raise ModelError(
            f"{equation.name} has no transition function, as STGARCH, TVGARCH and STCARR have: "
            "plot.news_impact shows the shape of any model"
        )
    if equation.variable == "time":
        times = np.arange(1, fit.nobs + 1) / int(row_of(fit).data.sample.span)
        values = _regimes(equation, times)
        ax = canvas.axes(ax)
        ax.plot(canvas.timeline(ax, row_of(fit).index), values, linewidth=2)
    else:
        name, seen = _variable(row_of(fit), equation)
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


def _slow_level(fit: Fit, ax: Axes) -> Axes:
    ax.plot(canvas.timeline(ax, row_of(fit).index), fit.components["long_run"], linewidth=2)
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"factor on the {observation_of(fit.model).quantity}")
    canvas.titled(ax, f"level of {fit.model.volatility.name}", fit.name)
    return ax


def _variable(fit: Row, equation: Transitional | STAR) -> tuple[str, np.ndarray]:
    """The transition variable's name, and its values in the sample."""
    if isinstance(equation, STAR) and equation.variable == "series":
        return f"the series at lag {equation.delay}", variable_values(
            equation, fit.data.sample.y, {}
        )
    if isinstance(equation, STAR) or equation.variable != "shock":
        return equation.variable, fit.series.x[equation.variable][-fit.nobs :]
    when = f", {equation.delay} periods back" if (equation.delay or 1) > 1 else ""
    if equation.is_range:
        return "log of the range" + when, np.log(fit.y[fit.y > 0])
    shocks = fit.residuals
    if not np.isfinite(shocks).all():
        raise ModelError(f"this fit has no shocks to plot, as it is {fit.status}")
    return "shock" + when, shocks


def _regimes(equation: Transitional | STAR, points: np.ndarray) -> np.ndarray:
    """F as the equation itself applies it, since that may rescale the variable first."""

    def regime(point: Any) -> Any:
        is_logarithm = isinstance(equation, Transitional) and equation.is_range
        lags = (jax.numpy.exp(point) if is_logarithm else point,) * max(equation.lags[0], 1)
        return equation.regime(Past(lags, (), lags, point, {equation.variable: point}))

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
    reads = {label: regressors_among(model.columns) for label, model in models.items()}
    curves = {
        label: curve(one, x if reads[label] or not any(reads.values()) else None)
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
