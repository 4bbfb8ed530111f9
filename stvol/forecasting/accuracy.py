"""Whether one forecast is more accurate than another, or than all others."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stvol._checks import fraction, one_of, whole_number
from stvol.diagnostics.result import Finding, TestResult
from stvol.errors import DataError, ModelError
from stvol.forecasting.paired import lined_up, run_test, table_columns

FEWEST_DAYS = 10
DIEBOLD_MARIANO = ("Diebold-Mariano", "the two forecasts have the same expected loss")
_MAX_MODELS = 200
_MAX_DRAWS = 100_000


def diebold_mariano(
    first: Any, second: Any, *, horizon: int = 1, lags: int | None = None
) -> TestResult:
    r"""Test whether two forecasts are equally accurate: the Diebold-Mariano test, two-sided.

    The null is that both have the same expected loss. With $\bar d$ the mean of `first` less
    `second` over $n$ days, $V$ the Newey-West long-run variance of those differences, and $k$ the
    `horizon`,

    $$
    DM = \frac{\bar d}{\sqrt{V / n}} \sqrt{\frac{n + 1 - 2k + k(k - 1) / n}{n}}
    $$

    The last factor is the small-sample correction of Harvey, Leybourne and Newbold. The p-value is
    from Student's t with $n - 1$ degrees of freedom. A negative statistic favours `first`.

    The test compares forecasting methods on rolling windows. Between nested models on an expanding
    window its p-value is unreliable. `Backtest` has it as a method.

    Args:
        first: each day's loss, in any form that `qlike` takes.
        second: the same for the rival.
        horizon: how many steps ahead the forecasts were made.
        lags: of the Newey-West variance. By default $4 (n / 100)^{2/9}$, and two more for each
            step beyond the first.

    Returns:
        A `TestResult`, with a Series in each field if an input is a table. With fewer than 10 days,
        or than twice the lags or the horizon, there is no statistic, and `note` says so.

    References:
        Diebold and Mariano (1995), Comparing predictive accuracy, Journal of Business and Economic
        Statistics.

        Harvey, Leybourne and Newbold (1997), Testing the equality of prediction mean squared
        errors, International Journal of Forecasting.

    Examples:
        >>> import stvol as sv
        >>> from stvol.forecasting import diebold_mariano, ewma, qlike
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> slow, fast = (qlike(ewma(returns, decay)[50:], returns**2) for decay in (0.94, 0.8))
        >>> test = diebold_mariano(slow, fast)
        >>> print(f"{test.statistic:.2f} {test.pvalue:.3f}")
        -2.21 0.027
    """
    whole_number("horizon", horizon, 1)
    if lags is not None:
        whole_number("lags", lags, 0)
    test = functools.partial(equal_accuracy, horizon=horizon, lags=lags)
    return run_test(*DIEBOLD_MARIANO, test, first=first, second=second)


def equal_accuracy(
    first: np.ndarray, second: np.ndarray, horizon: int, lags: int | None = None
) -> Finding:
    size = np.abs([first, second]).max(initial=0.0) or 1.0
    gap, n = (first - second) / size, len(first)
    lags = int(4 * (n / 100) ** (2 / 9)) + 2 * (horizon - 1) if lags is None else lags
    if n < (fewest := max(FEWEST_DAYS, 2 * lags, 2 * horizon)):
        return Finding(note=f"{n} days are too few: the test needs {fewest}")
    centred = gap - gap.mean()
    products = np.array([centred[lag:] @ centred[: n - lag] for lag in range(lags + 1)]) / n
    variance = 2 * (1 - np.arange(lags + 1) / (lags + 1)) @ products - products[0]
    if variance <= 1e-24:
        return Finding(note="the two losses differ by the same amount on every day")
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = gap.mean() * math.sqrt(n * correction / variance)
    return Finding(statistic, 2 * special.stdtr(n - 1, -abs(statistic)), n - 1)


def model_confidence_set(
    losses: Any,
    level: float = 0.1,
    *,
    statistic: str = "range",
    block: int | None = None,
    n_draws: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    r"""Find the models whose forecasts cannot be told from the best.

    The null, that the models left all have the same expected loss, is tested again and again, and
    each time the worst is removed. With $\bar L_i$ the mean loss of model $i$ and $\bar L$ their
    average, the two statistics are

    $$
    T_\text{range} = \max_{i,j} \frac{\bar L_i - \bar L_j}{\text{se}(\bar L_i - \bar L_j)}, \qquad
    T_\text{max} = \max_i \frac{\bar L_i - \bar L}{\text{se}(\bar L_i - \bar L)}
    $$

    Their standard errors and distributions come from a circular block bootstrap. A model's p-value
    is the largest met up to its removal. In large samples the set holds the best model with a
    probability of at least 1 - `level`. `Backtest` has it as a method.

    Args:
        losses: a table of each day's loss, with a column for each of 2 to 200 models. Days with a
            gap in any are left out.
        level: a model is included if its p-value is at least this. At most 0.5.
        statistic: `"range"` compares every pair; `"max"` compares each model with the average.
        block: the length of the bootstrap's blocks. By default the square root of the days.
        n_draws: how many bootstrap samples, 100 to 100,000.
        seed: the same seed gives the same samples.

    Returns:
        A DataFrame with a row for each model: its mean `loss`, its `pvalue`, and whether it is
        `included`.

    Raises:
        DataError: any column cannot be used, or there are fewer than 10 days.

    References:
        Hansen, Lunde and Nason (2011), The model confidence set, Econometrica.

    Examples:
        >>> import stvol as sv
        >>> from stvol.forecasting import ewma, model_confidence_set, qlike
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> losses = {d: qlike(ewma(returns, d)[50:], returns**2) for d in (0.6, 0.92, 0.94)}
        >>> model_confidence_set(losses)[["loss", "included"]].round(3)
                loss  included
        model
        0.60   1.129     False
        0.92   0.892      True
        0.94   0.894      True
    """
    level = fraction("level", level)
    if level > 0.5:
        raise ModelError(f"level is the size of the test: for a {level:.0%} set give {1 - level:g}")
    one_of("statistic", statistic, ("range", "max"))
    columns = table_columns("losses", losses)
    if columns is None or not 2 <= len(columns) <= _MAX_MODELS:
        raise DataError(f"losses must be a table of 2 to {_MAX_MODELS} columns, one a model")
    values = lined_up({repr(name): own for name, own in columns.items()}).to_numpy()
    n = len(values)
    if n < FEWEST_DAYS:
        raise DataError(f"{n} days are too few: a model confidence set needs {FEWEST_DAYS}")
    block = math.isqrt(n) if block is None else whole_number("block", block, 1, n // 2)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    means = values.mean(0)
    draws = _block_means(
        values - means, block, whole_number("n_draws", n_draws, 100, _MAX_DRAWS), rng
    )
    worst = _worst_of_pairs if statistic == "range" else _worst_against_average
    pvalues, left, highest = np.ones(len(means)), list(range(len(means))), 0.0
    while len(left) > 1:
        position, observed, simulated = worst(means[left], draws[:, left])
        highest = max(highest, float(np.mean(simulated >= observed)))
        pvalues[left.pop(position)] = highest
    table = {"loss": means, "pvalue": pvalues, "included": pvalues >= level}
    return pd.DataFrame(table, index=pd.Index(list(columns), name="model", tupleize_cols=False))


def _block_means(
    values: np.ndarray, block: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The column means of `count` circular block resamples."""
    n = len(values)
    sums = np.cumsum(np.vstack([0 * values[:1], values, values[:block]]), axis=0)
    total = np.zeros((count, values.shape[1]))
    for done in range(0, n, block):
        starts = rng.integers(n, size=count)
        total += sums[starts + min(block, n - done)] - sums[starts]
    return total / n


def _studentised(gaps: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Equal losses give zero, and a gap that never varies gives a huge ratio."""
    error = np.maximum(np.sqrt((draws**2).mean(0)), 1e-150)
    return gaps / error, draws / error


def _worst_of_pairs(means: np.ndarray, draws: np.ndarray) -> tuple[int, float, np.ndarray]:
    observed, simulated = [], np.zeros(len(draws))
    for k, mean in enumerate(means):
        ratios, drawn = _studentised(mean - means, draws[:, [k]] - draws)
        observed.append(ratios.max())
        simulated = np.maximum(simulated, drawn.max(1))
    return int(np.argmax(observed)), max(observed), simulated


def _worst_against_average(means: np.ndarray, draws: np.ndarray) -> tuple[int, float, np.ndarray]:
    ratios, drawn = _studentised(means - means.mean(), draws - draws.mean(1, keepdims=True))
    return int(np.argmax(ratios)), ratios.max(), drawn.max(1)
