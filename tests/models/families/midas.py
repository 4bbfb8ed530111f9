"""GARCH-MIDAS: any equation's plain loop, on the shocks without the slow factor."""

import numpy as np
import pandas as pd

import stvol as sv
from tests.models import loops
from tests.models.cases import N_OBS, Case, case
from tests.models.families.skewed import johnson_su

ROWS, EARLY = 20, 8
_DRAWS = np.random.default_rng(8).standard_normal(EARLY + N_OBS // ROWS)
# One value for each period, labelled by its first row. Some are from before row 0.
SLOW = pd.Series(_DRAWS - _DRAWS[EARLY - 2 : -2].mean(), np.arange(-EARLY * ROWS, N_OBS, ROWS))


class SlowCase(Case):
    x = SLOW


def slow_factor(p, values, period, n_lags, delay=1):
    """Engle, Ghysels and Sohn (2013), with w1 = 1. `period` is a position in `values`."""
    weights = [(1 - k / (n_lags + 1)) ** (p["w2"] - 1) for k in range(1, n_lags + 1)]
    total = sum(w * values[period - delay - k] for k, w in enumerate(weights)) / sum(weights)
    return np.exp(p["theta"] * (total - p["centre"]))


def midas(model, values, *loop, **options):
    inner = case(model, values, *loop, **options)
    own, power = inner.model.volatility, 1 if inner.model.is_range else 2

    def whole(p, y, x):
        periods = range(EARLY, len(x))
        factors = [slow_factor(p, x.tolist(), i, own.n_lags, own.delay) for i in periods]
        sizes = np.repeat(factors, ROWS) ** (1 / power)
        terms, scales = inner.loop({**p, "mu": 0.0}, (y - p.get("mu", 0.0)) / sizes)
        return terms - np.log(sizes), scales * sizes

    return SlowCase(inner.model, whole)


FITTED = {
    "MIDAS-johnsonsu": midas(
        sv.Model(sv.MIDAS(sv.GARCH(), period=ROWS, n_lags=4), dist=sv.JohnsonSU()),
        [0.05, 0.2, 0.15, 0.65, 1.2, 2.5, 0.0, 1.6, -0.25],
        loops.garch,
        johnson_su,
    ),
}

VARIANTS = {
    "MIDAS-CARR-delay": midas(
        sv.MIDAS(sv.CARR(), period=ROWS, n_lags=5, delay=3),
        [0.15, 0.2, 0.65, -0.4, 1.5, 0.3],
        loops.carr,
        loops.unit_exponential,
        1,
    ),
}

FORECASTS = {"MIDAS": ({"theta": 0.5}, True)}
