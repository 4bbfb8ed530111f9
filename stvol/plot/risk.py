"""Forecasts: the days ahead, and how earlier ones fared."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stvol._checks import one_of, quoted, whole_number
from stvol.errors import DataError, ModelError
from stvol.forecasting import risk
from stvol.forecasting.moments import volatility_quantiles
from stvol.forecasting.result import Forecast, SeriesForecast, members_of
from stvol.plot import canvas
from stvol.workflow.backtest.record import BacktestRecord
from stvol.workflow.backtest.result import Backtest, record_of

_COVERAGES = (0.98, 0.9, 0.5)
# The lower edges, the median, then the upper edges.
_SHARES = (*((1 - c) / 2 for c in _COVERAGES), 0.5, *((1 + c) / 2 for c in _COVERAGES[::-1]))


def forecast(
    result: Forecast, kind: str = "daily", *, history: int = 60, ax: Axes | None = None
) -> Axes:
    """Plot a forecast as a fan: the median, and bands that hold 50%, 90% and 98% of the outcomes.

    The lower edge of the widest band of returns is the 1% value-at-risk, as a negative return. The
    bands take the estimates as true, and so leave out the uncertainty of the parameters.

    Args:
        result: what `stvol.forecast` returned, for one series. For a panel, pass `result[name]`.
        kind: `"daily"` for each day's return or range; `"cumulative"` for their sum since the
            origin; `"volatility"` for the conditional volatility, with the root of its expected
            square as a dashed line.
        history: how many observations to show before the origin. The volatility has none.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with the steps after the origin along the bottom and the data's units up the side.

    Raises:
        ModelError: the forecast is of several series, or has too few paths for the widest band.

    Examples:
        >>> import stvol as sv
        >>> fit = sv.fit(sv.GJR(), sv.log_returns(sv.example("simulated"))["gjr"])
        >>> ax = sv.plot.forecast(sv.forecast(fit, 20), "volatility")
        >>> ax.get_legend_handles_labels()[1]
        ['median', '98%', '90%', '50%', 'forecast']
    """
    canvas.require("forecast", result, Forecast, "the result of stvol.forecast(fit, horizon)")
    one_of("kind", kind, ("daily", "cumulative", "volatility"))
    history = whole_number("history", history, 0)
    if len(members := members_of(result)) > 1:
        raise ModelError("plot.forecast draws one series: pick it, as in forecast[name]")
    ((name, member),) = members.items()
    if not isinstance(member, SeriesForecast):
        raise DataError(f"{name!r} has no forecast: {member}")
    steps = np.arange(1.0, result.horizon + 1)
    if kind == "volatility":
        risk.check_paths(member.request, _SHARES[0])
        fan, past = volatility_quantiles(member.origin, member.request, _SHARES), np.empty(0)
    else:
        fan = member.tail(_SHARES, kind == "cumulative").quantile
        past = member.series.y[max(len(member.series.y) - history, 0) :]
    if kind == "cumulative":
        past = np.cumsum(past) - past.sum()
        steps, fan = np.append(0, steps), np.pad(fan, ((0, 0), (1, 0)))
    elif result.horizon == 1:  # One step has no width to fill.
        steps, fan = np.array([0.6, 1.4]), np.repeat(fan, 2, axis=1)

    ax = canvas.axes(ax, canvas.WIDE)
    (median,) = ax.plot(steps, fan[len(_COVERAGES)], label="median")
    colour = median.get_color()
    for k, coverage in enumerate(_COVERAGES):
        label, alpha = canvas.literal(f"{coverage:.0%}"), 0.12 + 0.07 * k
        ax.fill_between(steps, fan[k], fan[-1 - k], label=label, color=colour, alpha=alpha, lw=0)
    if len(past):
        ax.plot(np.arange(1 - len(past), 1), past, color=canvas.GUIDE, linewidth=0.9)
    if kind == "volatility" and np.isfinite(expected := member.moments.residual_variance).all():
        days = np.arange(1, result.horizon + 1)
        ax.plot(days, np.sqrt(expected), "--", color=colour, label="forecast")
    what = canvas.observed(member.origin.template, member.series.y)
    ax.set_ylabel({"daily": what, "cumulative": f"cumulative {what}"}.get(kind, kind))
    ax.set_xlabel(canvas.literal(f"steps after {member.series.label(-1)}"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    canvas.titled(ax, f"forecast of {member.model_name}", name)
    ax.margins(y=0.12)
    canvas.legend(ax, "upper left", 5)
    return ax


def breaches(
    backtest: Backtest,
    level: float = 0.01,
    *,
    series: Hashable = None,
    model: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a backtest's returns and value-at-risk, and mark the days that breached it.

    The value-at-risk is drawn as a negative return. The legend counts each model's breaches beside
    the number expected. Too many mean that it is too low, and clusters that it reacts too slowly.

    Args:
        backtest: what `stvol.backtest` returned.
        level: the probability of a breach. 0.99 means the same as 0.01.
        series: which one, if the backtest is of a panel.
        model: one model's label, or `"EWMA"` for the baseline. By default every model of returns.
        ax: the Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes, with the days that were forecast along the bottom.

    Raises:
        ModelError: the series or the model is unknown, or there are only range models, which have
            no value-at-risk.
        DataError: no forecasts could be made for this series.

    Examples:
        >>> import stvol as sv
        >>> y = sv.log_returns(sv.example("simulated"))["gjr"]
        >>> result = sv.backtest(sv.GJR(), y, window=1000, refit_every=250)
        >>> ax = sv.plot.breaches(result, 0.05)
        >>> ax.get_legend_handles_labels()[1]
        ['GJR: 28 of 499 breached, 25.0 expected']
    """
    canvas.require("breaches", backtest, Backtest, "the result of stvol.backtest")
    record = record_of(backtest)
    share = record.probability(level)
    series = record.series[0] if series is None and len(record.series) == 1 else series
    forecasts = _chosen(record, series, model)
    limits = {label: -one.risk_figures(share)[0] for label, one in forecasts.items()}

    ax = canvas.axes(ax, canvas.WIDE)
    first = next(iter(forecasts.values()))
    days, actual = canvas.timeline(ax, first.days), first.actual
    ax.plot(days, actual, color=canvas.DATA, linewidth=0.6)
    for k, (label, limit) in enumerate(limits.items()):
        hit, known = actual < limit, np.isfinite(limit).sum()
        text = f"{label}: {hit.sum()} of {known:,} breached, {share * known:.1f} expected"
        (line,) = ax.plot(days, limit, linewidth=1.1, label=canvas.literal(text))
        # Models are often breached on the same day, so each marker lies inside the last.
        size, colour = 5 + 3 * (len(limits) - 1 - k), line.get_color()
        ax.plot(days[hit], actual[hit], "o", color=colour, mec="black", mew=0.7, ms=size, zorder=3)
    ax.set_ylabel("return")
    ax.margins(x=0.01, y=0.1)
    canvas.titled(ax, f"{100 * share:g}% value-at-risk", series)
    canvas.legend(ax, "upper left")
    return ax


def _chosen(record: BacktestRecord, series: Hashable, model: Hashable) -> dict[Hashable, Any]:
    if series not in record.series:
        some = quoted(record.series[:5]) + (", ..." if len(record.series) > 5 else "")
        raise ModelError(f"plot.breaches draws one series: give series= as one of {some}")
    evaluator = record.evaluators.get(series)
    forecasts = evaluator.forecasts if evaluator else {}
    known = list(dict.fromkeys([*record.models, *forecasts]))
    if model is not None and model not in known:
        raise ModelError(f"unknown model {model!r}: this backtest has {quoted(known)}")
    wanted = record.models if model is None else [model]
    made = {label: forecasts[label] for label in wanted if label in forecasts}
    if not made:
        raise DataError(f"there are no forecasts to plot: {record.refusals[series, wanted[0]]}")
    of_returns = {label: one for label, one in made.items() if not one.is_range}
    risk.require_returns(not of_returns, str(next(iter(made))))
    return of_returns
