"""Panels with a common factor, and plain loops over them. Nothing here uses stvol's engine."""

import numpy as np
import pandas as pd
from scipy import stats


def factor_panel(seed=0, n=900, count=6, spread=0.2):
    """Returns whose volatilities share a slow factor, and whose innovations are correlated."""
    rng = np.random.default_rng(seed)
    factor = np.zeros(n)
    for t in range(1, n):
        factor[t] = 0.98 * factor[t - 1] + spread * 0.4 * rng.standard_normal()
    z = (rng.standard_normal((n, 1)) * 2.5 * spread + rng.standard_t(7, (n, count))) / 1.3
    values = np.exp(factor)[:, None] * z * np.linspace(0.7, 2.5, count)
    return pd.DataFrame(
        values, pd.bdate_range("2015-01-01", periods=n), list("ABCDEFGHIJKL")[:count]
    )


def ragged(panel):
    """A late listing, holidays of one series, a row with one value and a row with none."""
    panel = panel.copy()
    panel.iloc[:300, 1] = panel.iloc[5::37, 2] = np.nan
    panel.iloc[400, 1:] = panel.iloc[500] = np.nan
    return panel


def scores(z, nu):
    """Of Student's t, by the log scale and by the location."""
    by_location = (nu + 1) * z / (nu - 2 + z**2)
    return by_location * z - 1, by_location


def next_factor(factor, values, z, counts):
    """`z` are the innovations that move it. `counts` gains their number, if there are any."""
    if not len(z):
        return factor
    u, v = scores(np.array(z), values["nu"])
    whole = values["factor_phi"] * factor + values["factor_kappa"] * u.mean()
    whole -= values["factor_gamma"] * v.mean()
    stride = min(1.0, 2 * len(z) / np.median(counts[-20:] or [1]))
    counts.append(len(z))
    return factor + stride * (whole - factor)


def score_driven_loop(panel, params):
    """The log-likelihood, volatilities and factor of one component with a common factor."""
    p = {name: column.to_numpy() for name, column in params.items()}
    shared, own, begun = params.iloc[0], np.zeros(len(params)), np.zeros(len(params), bool)
    factor, counts, factors, volatility = 0.0, [], [], []
    for y in panel.to_numpy():
        seen = np.isfinite(y)
        sd = np.exp(p["omega"] + own + factor * begun)
        z = (y - p["mu"]) / sd
        u = scores(z, shared["nu"])[0]
        moved = p["phi[1]"] * own + p["kappa[1]"] * u - p["gamma"] * np.sign(z) * (u + 1)
        factors.append(factor)
        volatility.append(np.where(seen, sd, np.nan))
        own, factor = (
            np.where(seen, moved, own),
            next_factor(factor, shared, z[seen & begun], counts),
        )
        begun |= seen
    nu = shared["nu"]
    density = stats.t.logpdf(panel, nu, p["mu"], np.array(volatility) * np.sqrt(1 - 2 / nu))
    return np.nansum(density), np.array(volatility), np.array(factors)


class AutoLoop:
    """The variances of `Auto` on clean data, a row at a time."""

    def __init__(self, params, mean_squares):
        self.p = {name: column.to_numpy() for name, column in params.items()}
        self.shared, self.counts, self.factor = params.iloc[0], [], 0.0
        self.slow, self.fast = np.zeros((2, len(params)))
        self.own = self.average = np.asarray(mean_squares)
        self.begun = np.zeros(len(params), bool)

    @property
    def pooled(self):
        return np.exp(self.p["pooled.omega"] + self.slow + self.fast + self.factor * self.begun)

    @property
    def variance(self):
        p = self.p
        pooled = p["pooled_weight"] * p["calibration"] * self.pooled**2
        return pooled + p["own_weight"] * self.own + p["average_weight"] * self.average

    def take(self, y):
        p, seen = self.p, np.isfinite(y)
        e, moved = y - p["mu"], seen & (y != 0)
        z = e / self.pooled
        u = scores(z, 12.0)[0]
        fast = p["phi[2]"] * self.fast + p["kappa[2]"] * u - p["gamma"] * np.sign(z) * (u + 1)
        self.slow = np.where(moved, p["phi[1]"] * self.slow + p["kappa[1]"] * u, self.slow)
        self.fast = np.where(moved, fast, self.fast)
        news = (p["alpha[1]"] + p["gamma[1]"] * (e < 0)) * np.minimum(e**2, 36 * self.own)
        self.own = np.where(seen, p["own.omega"] + news + p["beta[1]"] * self.own, self.own)
        average = 0.94 * self.average + 0.06 * np.minimum(e**2, 36 * self.average)
        self.average = np.where(seen, average, self.average)
        self.factor = next_factor(self.factor, self.shared, z[moved & self.begun], self.counts)
        self.begun |= seen
