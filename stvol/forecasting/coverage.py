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
_FEWEST_BREACHES = 5


def kupiec(returns: Any, value_at_risk: Any, level: float) -> TestResult:
    """The likelihood-ratio test of the share of breaches: Kupiec (1995)."""
    test = functools.partial(frequency, probability=tail_probability(level))
    return run_test(*KUPIEC, test, returns=returns, value_at_risk=value_at_risk)


def christoffersen(
    returns: Any, value_at_risk: Any, level: float, *, kind: str = "conditional"
) -> TestResult:
    """The likelihood-ratio test against breaches that follow a Markov chain: Christoffersen (1998).

    `kind` is `"independence"`, or `"conditional"`, which adds Kupiec's statistic.
    """
    one_of("kind", kind, CHRISTOFFERSEN)
    test = functools.partial(clustering, probability=tail_probability(level), kind=kind)
    return run_test(*CHRISTOFFERSEN[kind], test, returns=returns, value_at_risk=value_at_risk)


def dynamic_quantile(
    returns: Any, value_at_risk: Any, level: float, *, lags: int = 4
) -> TestResult:
    """The regression of breaches on a constant, their own lags and the value-at-risk.

    It is the out-of-sample test of Engle and Manganelli (2004).
    """
    whole_number("lags", lags, 0, 100)
    test = functools.partial(predictability, probability=tail_probability(level), lags=lags)
    return run_test(*DYNAMIC_QUANTILE, test, returns=returns, value_at_risk=value_at_risk)


def shortfall_test(
    returns: Any, value_at_risk: Any, expected_shortfall: Any, *, n_draws: int = 5000, seed: int = 0
) -> TestResult:
    """Whether losses on the days of a breach exceed the expected shortfall on average.

    It is the one-sided bootstrap t-test of McNeil and Frey (2000), with each excess measured as a
    share of that day's expected shortfall. A positive statistic means that risk was understated.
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
