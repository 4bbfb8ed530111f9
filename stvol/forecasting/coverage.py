"""Tests of value-at-risk and expected shortfall against the returns that followed.

Risk figures are losses, as `Forecast.value_at_risk` gives them: a breach is a return below minus
the value-at-risk. Each test takes Series, arrays, or tables to test column by column.
"""

import functools
from typing import Any

import numpy as np
from scipy import special

from stvol._checks import one_of, whole_number
from stvol.diagnostics.result import Finding, TestResult
from stvol.errors import DataError
from stvol.forecasting.paired import run_test
from stvol.forecasting.risk import tail_probability

KUPIEC = ("Kupiec", "breaches are as frequent as the level says")
CHRISTOFFERSEN = {
    "conditional": ("Christoffersen", "breaches are independent, and as frequent as promised"),
    "independence": ("Christoffersen, independence", "a breach does not foretell another"),
}
DYNAMIC_QUANTILE = ("Dynamic quantile", "earlier breaches and the forecast do not predict a breach")
SHORTFALL = ("Expected shortfall", "losses beyond the value-at-risk are no larger than forecast")
BASEL_ZONES = ("green", "yellow", "red")
_FEWEST_BREACHES = 5


def kupiec(returns: Any, value_at_risk: Any, level: float) -> TestResult:
    r"""Test whether a value-at-risk is breached as often as its level says: Kupiec's test.

    A breach is a return below minus the value-at-risk. The null is that each day has one with the
    probability $p$. With $m$ breaches in $n$ days, and $\hat p = m / n$, the likelihood ratio is

    $$
    LR = 2 \left( m \ln \frac{\hat p}{p} + (n - m) \ln \frac{1 - \hat p}{1 - p} \right)
    $$

    It is chi-square with one degree of freedom, and rejects too few breaches as well as too many.
    `Backtest` has this and the other tests of risk figures as methods.

    Args:
        returns: the returns that followed the forecasts, in any form that `qlike` takes.
        value_at_risk: each day's forecast as a loss, which is positive, as `Forecast` gives it.
        level: the probability $p$ of a breach. 0.99 means the same as 0.01.

    Returns:
        A `TestResult`, with a Series in each field if an input is a table. Its `note` says if fewer
        than five breaches are expected, which makes the p-value rough.

    Raises:
        DataError: the value-at-risk is negative, or the inputs do not match.

    References:
        Kupiec (1995), Techniques for verifying the accuracy of risk measurement models, Journal of
        Derivatives.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch_t"])
        >>> volatility = sv.forecasting.ewma(returns)[50:] ** 0.5
        >>> test = sv.forecasting.kupiec(returns, 2.326 * volatility, 0.01)
        >>> print(f"{test.statistic:.2f} {test.pvalue:.3f}")  # normal tails are too thin here
        4.28 0.038
    """
    test = functools.partial(frequency, probability=tail_probability(level))
    return run_test(*KUPIEC, test, returns=returns, value_at_risk=value_at_risk)


def christoffersen(
    returns: Any, value_at_risk: Any, level: float, *, kind: str = "conditional"
) -> TestResult:
    r"""Test whether breaches of a value-at-risk come in clusters: Christoffersen's test.

    The null of independence is that a breach is as likely after a breach as after any other day.
    The alternative is a Markov chain. With $n_{ij}$ the number of days in state $j$ after one in
    state $i$, where 1 is a breach, $\hat\pi_{ij}$ their share of the days after $i$, and
    $\hat\pi_j$ the share of $j$ among all of them, the likelihood ratio is

    $$
    LR = 2 \sum_{i,j} n_{ij} \ln \frac{\hat\pi_{ij}}{\hat\pi_j}
    $$

    It is chi-square with one degree of freedom. The test of conditional coverage also asks for the
    right share of breaches. It adds the statistic of `kupiec`, and has two degrees of freedom.

    Args:
        returns: the returns that followed the forecasts, in any form that `qlike` takes.
        value_at_risk: each day's forecast as a loss, which is positive, as `Forecast` gives it.
        level: the probability $p$ of a breach. 0.99 means the same as 0.01.
        kind: `"conditional"`, or `"independence"` to test for clusters alone.

    Returns:
        A `TestResult`, with a Series in each field if an input is a table.

    References:
        Christoffersen (1998), Evaluating interval forecasts, International Economic Review.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> constant = -returns.quantile(0.05)  # the right share of breaches, but in clusters
        >>> test = sv.forecasting.christoffersen(returns, constant, 0.05)
        >>> print(f"{test.statistic:.2f}", test.pvalue < 0.001)
        16.67 True
    """
    one_of("kind", kind, CHRISTOFFERSEN)
    test = functools.partial(clustering, probability=tail_probability(level), kind=kind)
    return run_test(*CHRISTOFFERSEN[kind], test, returns=returns, value_at_risk=value_at_risk)


def dynamic_quantile(
    returns: Any, value_at_risk: Any, level: float, *, lags: int = 4
) -> TestResult:
    r"""Test whether breaches of a value-at-risk can be predicted: the dynamic quantile test.

    The hit $H_t$ is $1 - p$ on the day of a breach, and $-p$ on any other. It is regressed on $X$:
    a constant, its own `lags` last values, and that day's value-at-risk. The null is that all the
    coefficients are zero, and the statistic is

    $$
    DQ = \frac{H' X (X'X)^{-1} X' H}{p (1 - p)}
    $$

    It is chi-square, with the rank of $X$ as its degrees of freedom: as a rule `lags` + 2. This is
    the out-of-sample form of the test.

    Args:
        returns: the returns that followed the forecasts, in any form that `qlike` takes.
        value_at_risk: each day's forecast as a loss, which is positive, as `Forecast` gives it.
        level: the probability $p$ of a breach. 0.99 means the same as 0.01.
        lags: how many earlier hits to use, 0 to 100. It takes 10 days, and three more for each lag.

    Returns:
        A `TestResult`, with a Series in each field if an input is a table.

    References:
        Engle and Manganelli (2004), CAViaR: conditional autoregressive value at risk by regression
        quantiles, Journal of Business and Economic Statistics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> constant = -returns.quantile(0.05)  # the right share of breaches, but in clusters
        >>> test = sv.forecasting.dynamic_quantile(returns, constant, 0.05)
        >>> print(f"{test.statistic:.2f}", test.pvalue < 0.001)
        71.21 True
    """
    whole_number("lags", lags, 0, 100)
    test = functools.partial(predictability, probability=tail_probability(level), lags=lags)
    return run_test(*DYNAMIC_QUANTILE, test, returns=returns, value_at_risk=value_at_risk)


def shortfall_test(
    returns: Any, value_at_risk: Any, expected_shortfall: Any, *, n_draws: int = 5000, seed: int = 0
) -> TestResult:
    r"""Test whether losses beyond the value-at-risk are larger than the expected shortfall says.

    The null is that on average they are no larger. On each of the $m$ days of a breach, the loss
    $-r_t$ is measured against that day's expected shortfall, and the statistic is the t-ratio

    $$
    t = \frac{\bar u}{\text{sd}(u) / \sqrt{m}}, \qquad u_t = \frac{-r_t}{\text{ES}_t} - 1
    $$

    A positive one means that risk was understated. The p-value is one-sided, from a bootstrap of
    the centred $u_t$, as in McNeil and Frey. `df` is $m - 1$, and is not used for it.

    Args:
        returns: the returns that followed the forecasts, in any form that `qlike` takes.
        value_at_risk: each day's forecast as a loss, which is positive, as `Forecast` gives it.
        expected_shortfall: each day's forecast as a loss, at least the value-at-risk.
        n_draws: how many bootstrap samples, 100 to 100,000.
        seed: the same seed gives the same samples.

    Returns:
        A `TestResult`, with a Series in each field if an input is a table. With fewer than five
        breaches there is no statistic, and `note` says so.

    References:
        McNeil and Frey (2000), Estimation of tail-related risk measures for heteroscedastic
        financial time series: an extreme value approach, Journal of Empirical Finance.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch_t"])
        >>> volatility = sv.forecasting.ewma(returns)[50:] ** 0.5
        >>> test = sv.forecasting.shortfall_test(returns, 2.326 * volatility, 2.665 * volatility)
        >>> print(f"{test.statistic:.2f} {test.pvalue:.3f}")  # normal tails are too thin here
        2.43 0.001
    """
    whole_number("n_draws", n_draws, 100, 100_000)
    test = functools.partial(severity, n_draws=n_draws, seed=whole_number("seed", seed, 0))
    figures = {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}
    return run_test(*SHORTFALL, test, returns=returns, **figures)


def breaches(returns: np.ndarray, value_at_risk: np.ndarray) -> np.ndarray:
    if (value_at_risk < 0).mean() > 0.9:
        raise DataError("the value-at-risk is negative: give it as a loss, which is positive")
    if returns.any() and np.isin(returns, (0, 1)).all():
        raise DataError("the returns are all 0 or 1: give the returns themselves, not the breaches")
    return returns < -value_at_risk


def basel_zone(n_breaches: int, n_days: int, probability: float) -> int:
    """The place in `BASEL_ZONES`, by the chance of no more breaches: Basel Committee (1996)."""
    chance = special.bdtr(n_breaches, n_days, probability) if n_breaches else 0.0
    return int(chance >= 0.95) + int(chance >= 0.9999)


def frequency(returns: np.ndarray, value_at_risk: np.ndarray, probability: float) -> Finding:
    hit = breaches(returns, value_at_risk)
    promised = special.xlogy([(~hit).sum(), hit.sum()], [1 - probability, probability]).sum()
    return _chi_squared(2 * (_best_loglik(hit) - promised), 1, len(hit) * probability)


def clustering(
    returns: np.ndarray, value_at_risk: np.ndarray, probability: float, kind: str = "conditional"
) -> Finding:
    hit = breaches(returns, value_at_risk)
    before, after = hit[:-1], hit[1:]
    ratio = 2 * (_best_loglik(after[before]) + _best_loglik(after[~before]) - _best_loglik(after))
    expected = len(hit) * probability
    if kind == "conditional":
        ratio += frequency(returns, value_at_risk, probability).statistic
        return _chi_squared(ratio, 2, expected)
    if before.all() or not before.any():
        return Finding(note="it takes days both with and without a breach")
    return _chi_squared(ratio, 1, expected)


def predictability(
    returns: np.ndarray, value_at_risk: np.ndarray, probability: float, lags: int = 4
) -> Finding:
    hit, n = breaches(returns, value_at_risk) - probability, len(returns)
    if n < (fewest := 3 * lags + 10):
        return Finding(note=f"{n} days are too few: the test needs {fewest}")
    size = value_at_risk[lags:] / (np.abs(value_at_risk).max() or 1.0)
    earlier = [hit[lags - lag : n - lag] for lag in range(1, lags + 1)]
    design = np.column_stack([np.ones(n - lags), size, *earlier])
    weights, _, rank, _ = np.linalg.lstsq(design, hit[lags:], rcond=1e-10)
    explained = np.sum((design @ weights) ** 2)
    return _chi_squared(explained / (probability * (1 - probability)), rank, n * probability)


def severity(
    returns: np.ndarray,
    value_at_risk: np.ndarray,
    shortfall: np.ndarray,
    n_draws: int = 5000,
    seed: int = 0,
) -> Finding:
    hit = breaches(returns, value_at_risk)
    if (shortfall < value_at_risk).any() or (shortfall[hit] <= 0).any():
        raise DataError("the expected shortfall must be a loss, and at least the value-at-risk")
    excess = -returns[hit] / shortfall[hit] - 1
    if len(excess) < _FEWEST_BREACHES or np.ptp(excess) == 0:
        return Finding(
            note=f"it takes {_FEWEST_BREACHES} distinct breaches, not {len(set(excess))}"
        )

    def ratio(values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return values.mean(-1) * np.sqrt(len(excess)) / values.std(-1, ddof=1)

    rng, centred, observed = np.random.default_rng(seed), excess - excess.mean(), ratio(excess)
    rows = max(1, 2**20 // len(excess))
    beyond = sum(
        (ratio(rng.choice(centred, (min(rows, n_draws - done), len(excess)))) >= observed).sum()
        for done in range(0, n_draws, rows)
    )
    return Finding(float(observed), (beyond + 1) / (n_draws + 1), len(excess) - 1)


def _best_loglik(hit: np.ndarray) -> float:
    counts = np.array([(~hit).sum(), hit.sum()])
    return special.xlogy(counts, counts / max(len(hit), 1)).sum()


def _chi_squared(statistic: float, df: Any, expected: float) -> Finding:
    statistic = max(statistic, 0.0)
    few = expected < _FEWEST_BREACHES
    note = f"only {expected:.2g} breaches are expected, so the p-value is rough" if few else ""
    return Finding(statistic, special.chdtrc(df, statistic), int(df), note)
