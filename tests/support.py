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
