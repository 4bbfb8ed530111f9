"""How often the search reaches the best maximum of an ARMA mean, on windows of US stocks.

The reference knows nothing of the default search: it is the best of many single climbs, each from
roots drawn at random. `scripts/best_fits.py` prints the table.
"""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

import stvol as sv

# For each order, how many climbs make the reference, and the step between the windows used.
ORDERS = {(1, 1): (40, 1), (2, 1): (40, 1), (1, 2): (40, 1), (2, 2): (200, 1), (3, 3): (150, 3)}
DAYS = 1500


def us_windows() -> dict[str, pd.Series]:
    """Windows that do not overlap, each less its mean."""
    returns = sv.log_returns(sv.example("us-stocks"))
    ends = range(len(returns), DAYS - 1, -DAYS)
    found = {
        f"{name} {end}": returns[name].iloc[end - DAYS : end] for name in returns for end in ends
    }
    return {name: y - y.mean() for name, y in found.items()}


def random_start(rng: np.random.Generator, p: int, q: int) -> dict[str, float]:
    """Both polynomials share their roots, which lie anywhere but mostly near the unit circle."""
    roots: list[complex] = []
    while (left := min(p, q) - len(roots)) > 0:
        radius = 1 - 10 ** rng.uniform(-2.7, 0)
        if left > 1 and rng.random() < 0.75:
            roots += list(radius * np.exp(np.array([1j, -1j]) * rng.uniform(0, np.pi)))
        else:
            roots.append(radius * rng.choice([-1, 1]))
    shared = np.pad(np.poly(roots).real, (0, abs(p - q)))
    ar = {f"ar[{lag}]": -shared[lag] for lag in range(1, p + 1)}
    return {"mu": 0.0} | ar | {f"ma[{lag}]": shared[lag] for lag in range(1, q + 1)}


def reference(model: sv.Model, windows: Mapping[str, pd.Series], climbs: int) -> pd.Series:
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=sv.StvolWarning):
        found = [
            sv.fit_many(model, windows, starts=1, start=random_start(rng, *model.mean.lags)).loglik
            for _ in range(climbs)
        ]
    return pd.concat(found, axis=1).max(axis=1)


def arma_shortfalls(starts: int | None = None) -> pd.DataFrame:
    """By mean and window: how far the fit falls below the reference, and if it converged."""
    every, tables = list(us_windows().items()), {}
    for order, (climbs, step) in ORDERS.items():
        windows = dict(every[::step])
        model = sv.Model(sv.GARCH(), sv.ARMA(*order))
        with warnings.catch_warnings(action="ignore", category=sv.ConvergenceWarning):
            fits = sv.fit_many(model, windows, starts=starts)
        short = reference(model, windows, climbs) - fits.loglik
        tables[model.mean.name] = pd.DataFrame({"short": short, "converged": fits.converged})
    return pd.concat(tables, names=["model", "series"])
