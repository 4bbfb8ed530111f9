"""A level in time: any equation's plain loop, on the shocks without that level."""

import numpy as np

import stvol as sv
from tests.models import loops
from tests.models.cases import Case, case
from tests.models.users import NGARCH


def level(p, count):
    """Amado and Teräsvirta (2013), with an intercept of 1."""
    u, g = np.arange(1, count + 1) / count, np.ones(count)
    for j, size in enumerate(loops.lagged(p, "size"), start=1):
        factors = [u - c for name, c in p.items() if name.startswith(f"location[{j},")]
        g += size / (1 + np.exp(-p[f"slope[{j}]"] * np.prod(factors, axis=0)))
    return g


def multiplicative(model, values, *loop, **options):
    inner = case(model, values, *loop, **options)

    def whole(p, y, x):
        sizes = level(p, len(y)) ** (1 if inner.model.is_range else 0.5)
        terms, scales = inner.loop({**p, "mu": 0.0}, (y - p.get("mu", 0.0)) / sizes, x)
        return terms - np.log(sizes), scales * sizes

    return Case(inner.model, whole)


FITTED = {
    "Multiplicative": multiplicative(
        sv.Multiplicative(), [0.05, 0.25, 0.15, 0.6, 4.0, 15.0, 0.5], loops.garch
    ),
}

VARIANTS = {
    "Multiplicative-TGARCH(1,2)-regressor-two-transitions": multiplicative(
        sv.Model(sv.Multiplicative(sv.TGARCH(1, 2), [2, 1]), variance_regressors="fear"),
        [0.05, 0.1, 0.08, 0.1, 0.5, 0.3, -0.6, 2.0, 80, 0.2, 0.5, 40, 0.8, 0.1],
        loops.tgarch,
        power=1,
        lags=2,
    ),
    "Multiplicative-LogCARR-order3": multiplicative(
        sv.Multiplicative(sv.LogCARR(), [3]),
        [0.06, 0.15, 0.75, 1.5, 200, 0.2, 0.5, 0.9],
        loops.log_carr,
        loops.unit_exponential,
        0,
    ),
    "Multiplicative-user-equation": multiplicative(
        sv.Multiplicative(NGARCH()), [0.05, 0.08, 0.12, 0.6, 0.75, -0.5, 250, 0.8], loops.ngarch
    ),
}

FORECASTS = {"Multiplicative": ({"size[1]": 2.0, "slope[1]": 5.0, "location[1,1]": 0.9}, True)}
