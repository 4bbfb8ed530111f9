"""Realised GARCH and HEAVY as plain loops over the measure itself, written from the papers."""

import math

import numpy as np
from scipy import stats

import stvol as sv
from tests.models import loops as eq
from tests.models.cases import case


def shocks_of(p, y):
    y = np.asarray(y)
    return y[1:] - p["mu"] - p["ar[1]"] * y[:-1] if "ar[1]" in p else y - p["mu"]


def realized_parts(p, y, x, density=eq.normal):
    """The terms of the returns, those of the measure, and the standard deviations."""
    p, e = dict(p), shocks_of(p, y).tolist()
    columns = {name: np.asarray(column)[-len(e) :].tolist() for name, column in x.items()}
    first = math.log(np.mean(np.square(e)))
    log_h, log_x = [first] * 3, [p["xi"] + p["phi"] * first] * 3
    sd, z, w = np.empty((3, len(e)))
    for t, measure in enumerate(columns["measure"]):
        level = p["omega"] + eq.dot(p, "alpha", log_x) + eq.dot(p, "beta", log_h)
        level += p["variance[news]"] * columns["news"][t] if "news" in columns else 0
        sd[t] = math.exp(level / 2)
        z[t] = now = e[t] / math.exp(level / 2)
        expected = p["xi"] + p["phi"] * level + p["tau1"] * now + p["tau2"] * (now**2 - 1)
        seen = math.log(measure) if measure > 0 else expected
        w[t] = seen - expected if measure > 0 else np.nan
        log_h, log_x = [level, *log_h[:2]], [seen, *log_x[:2]]
    of_measure = np.nan_to_num(stats.norm.logpdf(w, scale=p["s2"] ** 0.5))
    return density(p, z) - np.log(sd), of_measure, sd


def heavy_parts(p, y, x, density=eq.normal):
    p, e = dict(p), shocks_of(p, y)
    measures = np.asarray(x["measure"])[-len(e) :]
    h, m = np.empty((2, len(e)))
    variance, expected = np.mean(e**2), measures[measures > 0].mean()
    last = expected
    for t, measure in enumerate(measures.tolist()):
        h[t] = variance = p["omega"] + p["alpha"] * last + p["beta"] * variance
        m[t] = expected = p["omega_m"] + p["alpha_m"] * last + p["beta_m"] * expected
        last = measure if measure > 0 else expected
    ratios = np.where(measures > 0, measures / m, np.nan)
    of_logs = stats.loggamma.logpdf(np.log(ratios * p["shape"]), p["shape"])
    return density(p, e / h**0.5) - np.log(h) / 2, np.nan_to_num(of_logs), h**0.5


def joint(model, values, parts, density=eq.normal):
    def loop(p, y, x):
        of_returns, of_measure, sd = parts(p, y, x, density)
        return of_returns + of_measure, sd

    return case(model, values, None)._replace(loop=loop)


MEASUREMENT = [-0.2, 1.03, -0.07, 0.07, 0.15]

FITTED = {
    "RealizedGARCH": joint(
        sv.RealizedGARCH(), [0.05, 0.08, 0.38, 0.55, *MEASUREMENT], realized_parts
    ),
    "HEAVY": joint(sv.HEAVY(), [0.05, 0.2, 0.6, 0.4, 0.06, 0.45, 0.48, 3.0], heavy_parts),
}

VARIANTS = {
    "RealizedGARCH(2,2)-t-regressor": joint(
        sv.Model(sv.RealizedGARCH(2, 2), dist=sv.StudentT(), variance_regressors="news"),
        [0.05, 0.05, 0.45, -0.17, 0.6, 0.08, *MEASUREMENT, 0.05, 8],
        realized_parts,
        eq.student,
    ),
    "HEAVY-AR": joint(
        sv.Model(sv.HEAVY(), sv.ARMA(1, 0)),
        [0.05, 0.2, 0.05, 1.2, 0.3, 0.03, 0.4, 0.55, 2.0],
        heavy_parts,
    ),
}

FORECASTS = {"RealizedGARCH": ({}, False), "HEAVY": ({}, True)}
