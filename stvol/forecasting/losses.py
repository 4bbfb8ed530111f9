"""Losses for forecasts of a variance or of a risk, a proxy to measure against, and a baseline."""

import math
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import fraction
from stvol.data.labels import row_label
from stvol.errors import DataError
from stvol.forecasting.coverage import breaches
from stvol.forecasting.paired import each_column
from stvol.forecasting.risk import tail_probability


def qlike(variance: Any, proxy: Any) -> Any:
    r"""The QLIKE loss of variance forecasts, day by day. Lower is better.

    With $h_t$ the forecast `variance` and $s_t$ the `proxy`,

    $$
    L_t = \ln h_t + s_t / h_t
    $$

    It ranks forecasts as the true variance would, however noisy an unbiased proxy is. This form is
    finite where the proxy is zero, and its differences between forecasts do not depend on the
    units.

    Like the other losses and tests of `stvol.forecasting`, it takes Series, which are matched by
    label; arrays of one length; or tables, which are treated column by column. Days on which any
    input is missing are left out. A column that cannot be used is NaN, with its reason in a
    warning, or for a test in its `note`.

    Args:
        variance: the forecast for each day, above zero.
        proxy: a measure of that day's variance: the squared return, `parkinson` of the range, or a
            realised variance.

    Returns:
        A Series with a value for each day, or a DataFrame if an input is a table.

    Raises:
        DataError: a variance is not positive, a proxy is negative, or the inputs do not match.

    References:
        Patton (2011), Volatility forecast comparison using imperfect volatility proxies, Journal of
        Econometrics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> for decay in (0.6, 0.94):
        ...     variance = sv.forecasting.ewma(returns, decay)[50:]
        ...     print(decay, f"{sv.forecasting.qlike(variance, returns**2).mean():.2f}")
        0.6 1.13
        0.94 0.89
    """

    def loss(table: pd.DataFrame) -> pd.Series:
        _refuse(table["variance"], table["variance"] <= 0, "variance", "it must be positive")
        return np.log(table["variance"]) + _proxy(table) / table["variance"]

    return each_column(loss, variance=variance, proxy=proxy)


def squared_error(variance: Any, proxy: Any) -> Any:
    """The squared error of variance forecasts, day by day. Lower is better.

    With $h_t$ the forecast `variance` and $s_t$ the `proxy`,

    $$
    L_t = (s_t - h_t)^2
    $$

    A few turbulent days dominate its mean, so it tells forecasts apart less well than `qlike` does.

    Args:
        variance: the forecast for each day, in any form that `qlike` takes.
        proxy: a measure of that day's variance, as for `qlike`.

    Returns:
        A Series with a value for each day, or a DataFrame if an input is a table.

    Raises:
        DataError: a variance or a proxy is negative, or the inputs do not match.

    Examples:
        >>> import stvol as sv
        >>> sv.forecasting.squared_error([1.0, 2.0, 1.5], [0.25, 4.0, 1.5]).tolist()
        [0.5625, 4.0, 0.0]
    """

    def loss(table: pd.DataFrame) -> pd.Series:
        _refuse(table["variance"], table["variance"] < 0, "variance", "it cannot be negative")
        return (_proxy(table) - table["variance"]) ** 2

    return each_column(loss, variance=variance, proxy=proxy)


def tick_loss(returns: Any, value_at_risk: Any, level: float) -> Any:
    r"""The tick loss of value-at-risk forecasts, day by day. Lower is better.

    With $r_t$ the return, $v_t$ the value-at-risk as a positive loss, and $p$ the `level`,

    $$
    L_t = (r_t + v_t) \left(p - I(r_t < -v_t)\right)
    $$

    The true quantile has the least expected loss, so it ranks forecasts that all pass the tests of
    breaches. It is also called the quantile or pinball loss.

    Args:
        returns: those that followed, in any form that `qlike` takes.
        value_at_risk: the forecast for each day, as a positive loss.
        level: the probability of a breach. 0.99 means the same as 0.01.

    Returns:
        A Series with a value for each day, in the units of the returns, or a DataFrame if an input
        is a table.

    Raises:
        DataError: the value-at-risk is negative, or the inputs do not match.

    References:
        Koenker and Bassett (1978), Regression quantiles, Econometrica.

    Examples:
        >>> import stvol as sv
        >>> sv.forecasting.tick_loss([1.0, -3.0], [2.0, 2.0], 0.05).round(2).tolist()
        [0.15, 0.95]
    """
    probability = tail_probability(level)

    def loss(table: pd.DataFrame) -> pd.Series:
        hit = breaches(*table.to_numpy().T)
        return (table["returns"] + table["value_at_risk"]) * (probability - hit)

    return each_column(loss, returns=returns, value_at_risk=value_at_risk)


def fissler_ziegel(returns: Any, value_at_risk: Any, expected_shortfall: Any, level: float) -> Any:
    r"""The Fissler-Ziegel loss of value-at-risk and expected shortfall together. Lower is better.

    No loss ranks forecasts of the expected shortfall alone. With $r_t$ the return, $v_t$ and $s_t$
    the two forecasts as positive losses, and $p$ the `level`,

    $$
    L_t = \frac{\max(-r_t - v_t, 0)}{p \, s_t} + \frac{v_t}{s_t} + \ln s_t - 1
    $$

    This is the member of the family whose differences between forecasts do not depend on the
    units, called FZ0 by Patton, Ziegel and Chen (2019).

    Args:
        returns: those that followed, in any form that `qlike` takes.
        value_at_risk: the forecast for each day, as a positive loss.
        expected_shortfall: likewise. It must be above zero, and at least the value-at-risk.
        level: the probability of a breach. 0.99 means the same as 0.01.

    Returns:
        A Series with a value for each day, or a DataFrame if an input is a table.

    Raises:
        DataError: a forecast is not a loss, or the inputs do not match.

    References:
        Fissler and Ziegel (2016), Higher order elicitability and Osband's principle, Annals of
        Statistics.

        Patton, Ziegel and Chen (2019), Dynamic semiparametric models for expected shortfall (and
        value-at-risk), Journal of Econometrics.

    Examples:
        >>> import stvol as sv
        >>> sv.forecasting.fissler_ziegel([1.0, -3.0], 2.0, 2.5, 0.05).round(2).tolist()
        [0.72, 8.72]
    """
    probability = tail_probability(level)

    def loss(table: pd.DataFrame) -> pd.Series:
        outcome, var, shortfall = (table[name] for name in table)
        excess = -(outcome + var) * breaches(outcome.to_numpy(), var.to_numpy())
        advice = "it must be a loss, and at least the value-at-risk"
        _refuse(shortfall, (shortfall <= 0) | (shortfall < var), "expected shortfall", advice)
        return (excess / probability + var) / shortfall + np.log(shortfall) - 1

    figures = {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}
    return each_column(loss, returns=returns, **figures)


def parkinson(ranges: Any) -> Any:
    r"""Each day's variance as its log range measures it: a proxy to judge forecasts against.

    With $R_t$ the log range,

    $$
    s_t = \frac{R_t^2}{4 \ln 2}
    $$

    It is far less noisy than the squared return. It misses the move overnight, so it runs below the
    variance of close-to-close returns.

    Args:
        ranges: log ranges, as `log_range` gives them: a Series, an array or a table.

    Returns:
        A Series with a value for each day, or a DataFrame if the input is a table.

    Raises:
        DataError: a range is negative.

    References:
        Parkinson (1980), The extreme value method for estimating the variance of the rate of
        return, Journal of Business.

    Examples:
        >>> import stvol as sv
        >>> ranges = sv.log_range([101.0, 103.0], [99.0, 100.0])
        >>> sv.forecasting.parkinson(ranges).round(2).tolist()
        [1.44, 3.15]
    """

    def variance(table: pd.DataFrame) -> pd.Series:
        _refuse(table["ranges"], table["ranges"] < 0, "range", "take it from log_range")
        return table["ranges"].rename(None) ** 2 / (4 * math.log(2))

    return each_column(variance, ranges=ranges)


def ewma(returns: Any, decay: float = 0.94) -> Any:
    r"""Variance forecasts from an exponentially weighted mean of earlier squared returns.

    This is the baseline of `backtest`. With $r_t$ the `returns` and $\lambda$ the `decay`, the
    forecast for day $t$ is

    $$
    h_t = \frac{\sum_{i=1}^{t-1} \lambda^{i-1} r_{t-i}^2}{\sum_{i=1}^{t-1} \lambda^{i-1}}
    $$

    The weights on the days seen so far sum to one, so there is no starting value. The first day has
    no forecast, and is NaN.

    Args:
        returns: a Series, an array or a table. Their mean is taken as zero.
        decay: between 0 and 1. The default is that of RiskMetrics for daily data.

    Returns:
        A Series with a value for each day, or a DataFrame if the input is a table.

    References:
        J.P. Morgan and Reuters (1996), RiskMetrics Technical Document, fourth edition.

    Examples:
        >>> import stvol as sv
        >>> sv.forecasting.ewma([1.0, -2.0, 0.5, 1.0]).round(2).tolist()
        [nan, 1.0, 2.55, 1.73]
    """
    fraction("decay", decay)
    return each_column(
        lambda table: smoothed(table["returns"].rename(None) ** 2, decay).shift(), returns=returns
    )


def smoothed(values: pd.Series, decay: float) -> pd.Series:
    """The weighted mean up to and including each row."""
    return values.ewm(alpha=1 - decay).mean()


def _proxy(table: pd.DataFrame) -> pd.Series:
    advice = "it is a variance, such as the squared return"
    _refuse(table["proxy"], table["proxy"] < 0, "proxy", advice)
    return table["proxy"]


def _refuse(values: pd.Series, wrong: pd.Series, name: str, advice: str) -> None:
    if wrong.any():
        at = int(np.argmax(wrong))
        raise DataError(
            f"the {name} of {row_label(values.index[at])} is {values.iloc[at]:g}: {advice}"
        )
