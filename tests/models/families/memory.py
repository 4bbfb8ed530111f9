"""Components, long memory and unit roots."""

import numpy as np
from scipy import signal, special, stats

import stvol as sv
from tests.models import loops as eq
from tests.models.cases import Case, case


def ngarch(p, e, h, now):
    shifts = zip(e, eq.lagged(p, "gamma"), h, strict=False)
    news = [(shock - gamma * variance**0.5) ** 2 for shock, gamma, variance in shifts]
    return p["omega"] + eq.dot(p, "alpha", news) + eq.dot(p, "beta", h)


def igarch(p, e, h, now):
    return h[0] + p["omega"] + p["alpha"] * (e[0] ** 2 - h[0])


def ewma(p, e, h, now):
    return e[0] ** 2 + p["decay"] * (h[0] - e[0] ** 2)


def components(p, squares):
    h = q = square = squares.mean()
    for following in squares.tolist():
        gap = p["alpha"] * (square - q) + p["beta"] * (h - q)
        q = p["omega"] + p["rho"] * q + p["phi"] * (square - h)
        h, square = q + gap, following
        yield h


def weighted(intercept, weights, squares):
    earlier = np.append(np.full(len(weights), squares.mean()), squares)
    return [intercept + earlier[t : t + len(weights)] @ weights[::-1] for t in range(len(squares))]


def figarch(p, squares, truncation=1000):
    """The weights are those of 1 - (1 - phi L) (1 - L)^d / (1 - beta L), by the binomial series."""
    lags = np.arange(truncation + 1)
    differences = special.binom(p["d"], lags) * (-1.0) ** lags
    weights = -signal.lfilter([1, -p["phi"]], [1, -p["beta"]], differences)[1:]
    return weighted(p["omega"] / (1 - p["beta"]), weights, squares)


def harch(p, squares):
    alphas = {int(name[6:-1]): value for name, value in p.items() if name.startswith("alpha")}
    earlier, first = [squares.mean()] * max(alphas) + squares.tolist(), max(alphas)
    for t in range(first, len(earlier)):
        yield p["omega"] + sum(a * sum(earlier[t - k : t]) / k for k, a in alphas.items())


def of_squares(model, values, variances):
    """A case whose `variances` follow from the squared shocks about a constant mean."""

    def loop(p, y, x=None):
        e = np.asarray(y) - p["mu"]
        scales = np.sqrt(list(variances(dict(p), e**2)))
        return stats.norm.logpdf(e, scale=scales), scales

    return Case(case(model, values, None).model, loop)


FITTED = {
    "NGARCH": case(sv.NGARCH(), [0.05, 0.08, 0.12, 0.6, 0.75], ngarch),
    "IGARCH": case(sv.IGARCH(), [0.05, 0.05, 0.15], igarch),
    "EWMA": case(sv.Model(sv.EWMA(None), sv.ConstantMean()), [0.05, 0.94], ewma),
    "ComponentGARCH": of_squares(
        sv.ComponentGARCH(), [0.05, 0.015, 0.2, 0.4, 0.985, 0.06], components
    ),
    "FIGARCH": of_squares(sv.FIGARCH(), [0.05, 0.06, 0.15, 0.55, 0.55], figarch),
    "HARCH": of_squares(sv.HARCH(), [0.05, 0.25, 0.12, 0.3, 0.35], harch),
}

VARIANTS = {
    "NGARCH(2,1)": case(sv.NGARCH(2, 1), [0.05, 0.1, 0.08, 0.04, 0.5, -0.3, 0.75], ngarch, lags=2),
    "EWMA-given": case(sv.EWMA(0.97), [0.97], ewma),
}

FORECASTS = {
    "NGARCH": ({"gamma[1]": 0.5}, True),
    **dict.fromkeys(("IGARCH", "EWMA", "ComponentGARCH", "FIGARCH", "HARCH"), ({}, True)),
}
