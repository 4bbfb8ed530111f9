"""Data and helpers that the tests share. Nothing here uses stvol's engine."""

import numpy as np
import pandas as pd


def garch_series(seed=0, n=1000, omega=0.05, alpha=0.08, gamma=0.0, beta=0.87, mu=0.03, nu=None):
    """A GJR path by a plain loop, indexed by business days."""
    rng = np.random.default_rng(seed)
    size = n + 500
    z = rng.standard_t(nu, size) * np.sqrt(1 - 2 / nu) if nu else rng.standard_normal(size)
    e, h = np.empty(size), 1.0
    for t in range(size):
        e[t] = np.sqrt(h) * z[t]
        h = omega + (alpha + gamma * (e[t] < 0)) * e[t] ** 2 + beta * h
    return pd.Series(mu + e[500:], index=pd.bdate_range("2015-01-01", periods=n), name="Y")


def run_cli(capsys, *arguments):
    """The exit code, standard output and standard error of a command run in this process."""
    from stvol.cli.main import main

    try:
        main([str(argument) for argument in arguments])
    except SystemExit as exit:
        captured = capsys.readouterr()
        return exit.code, captured.out, captured.err
    raise AssertionError("the command returned without an exit code")


def intraday_prices(days, minutes=1, seed=0):
    """Prices from 09:30 to 16:00, with stochastic volatility. A third of it comes by night."""
    rng, steps = np.random.default_rng(seed), 390 // minutes
    slow = pd.Series(rng.standard_normal(days)).ewm(alpha=0.03, adjust=False).mean().to_numpy()
    sd = np.exp(3 * (slow - slow[0] * 0.97 ** np.arange(days)) + 0.2 * rng.standard_normal(days))
    shares = np.append(0.5, np.full(steps, 1 / steps))
    returns = sd[:, None] * np.sqrt(shares) * rng.standard_normal((days, steps + 1))
    clock = pd.to_timedelta(570 + minutes * np.arange(steps + 1), "min").to_numpy()
    times = pd.bdate_range("2015-01-01", periods=days).to_numpy()[:, None] + clock
    return pd.Series(100 * np.exp(returns.cumsum() / 100), times.ravel(), name="price")
