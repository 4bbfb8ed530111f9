"""Every equation as a plain loop over floats, written from its paper. Nothing here uses stvol.

An equation takes `p`, the parameters by name; `e` and `h`, earlier shocks and levels with the
latest first; and `now`, which holds t / T as "time" and the row's columns.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, special, stats


def sign(x):
    return float(x > 0) - float(x < 0)


def lagged(p, name):
    return [value for key, value in p.items() if key.startswith(f"{name}[")]


def dot(p, name, values):
    return sum(c * v for c, v in zip(lagged(p, name), values, strict=False))


def garch(p, e, h, now):
    return p["omega"] + dot(p, "alpha", [v * v for v in e]) + dot(p, "beta", h)


def gjr(p, e, h, now):
    return garch(p, e, h, now) + dot(p, "gamma", [v * v * (v < 0) for v in e])


def gqarch(p, e, h, now):
    return garch(p, e, h, now) + dot(p, "gamma", e)


def vsarch(p, e, h, now):
    return garch(p, e, h, now) + dot(
        p, "gamma", [v * abs(v) / g for v, g in zip(e, h, strict=True)]
    )


def sign_switching(p, e, h, now):
    return garch(p, e, h, now) + dot(p, "gamma", map(sign, e))


def volatility_switching(p, e, h, now):
    surprise = p["delta0"] * e[0] ** 2 - p["delta1"] * h[0] - p["delta2"]
    return garch(p, e, h, now) + sign(e[0]) * surprise


def egarch(p, e, h, now):
    z = [v / math.exp(g / 2) for v, g in zip(e, h, strict=True)]
    sizes = [abs(v) - now["mean_abs"] for v in z]
    return p["omega"] + dot(p, "alpha", sizes) + dot(p, "gamma", z) + dot(p, "beta", h)


def score_driven(p, e, h, now):
    """Beta-t-EGARCH in ln sd, with the t's score in closed form: Harvey (2013), chapter 4."""
    square = e[0] ** 2 / math.exp(h[0])
    u = (p["nu"] + 1) * square / (p["nu"] - 2 + square) - 1 if "nu" in p else square - 1
    memory = p["phi[1]"] * (h[0] / 2 - p["omega"])
    return 2 * (p["omega"] + memory + p["kappa[1]"] * u + p["gamma"] * sign(-e[0]) * (u + 1))


def tgarch(p, e, h, now):
    news = dot(p, "alpha", map(abs, e)) + dot(p, "gamma", [max(-v, 0) for v in e])
    return p["omega"] + news + dot(p, "beta", h)


def aparch(p, e, h, now):
    news = [(abs(v) - g * v) ** p["delta"] for g, v in zip(lagged(p, "gamma"), e, strict=False)]
    return p["omega"] + dot(p, "alpha", news) + dot(p, "beta", h)


def ngarch(p, e, h, now):
    return p["omega"] + p["alpha"] * (e[0] - p["gamma"] * h[0] ** 0.5) ** 2 + p["beta"] * h[0]


def logistic(p, s):
    return math.tanh(p["slope"] * math.prod(s - c for c in lagged(p, "location") or [0]) / 2) / 2


def exponential(p, s):
    return 1 - math.exp(-p["slope"] * (s - p.get("location[1]", 0)) ** 2)


def threshold(p, s):
    return sign(s - p.get("location[1]", 0)) / 2


def arctan(p, s):
    return math.atan(p["slope"] * s) / math.pi


def stgarch(transition, variable=None, delay=None):
    def equation(p, e, h, now):
        common = now[variable] if variable else e[delay - 1] if delay else None
        moved = [transition(p, v if common is None else common) for v in e]
        news = dot(p, "gamma", [f * v * v for f, v in zip(moved, e, strict=True)])
        return garch(p, e, h, now) + news + dot(p, "omega_shift", moved)

    return equation


def tvgarch(p, e, h, now):
    shift = p.get("omega_shift[1]", 0) + dot(p, "alpha_shift", [v * v for v in e])
    return garch(p, e, h, now) + logistic(p, now["time"]) * (shift + dot(p, "beta_shift", h))


def carr(p, e, h, now):
    return p["omega"] + dot(p, "alpha", e) + dot(p, "beta", h)


def log_carr(p, e, h, now):
    return carr(p, [math.log(r) if r else m for r, m in zip(e, h, strict=True)], h, now)


def stcarr(transition):
    def equation(p, e, h, now):
        unit = p.get("input_scale[1]", 1)
        moved = [r and r * transition(p, math.log(r / unit)) for r in e]
        return carr(p, e, h, now) + dot(p, "gamma", moved)

    return equation


def threshold_carr(p, e, h, now):
    j = 1 + sum(e[0] >= value for value in lagged(p, "threshold"))
    news, memory = (
        sum(
            c * v
            for c, v in zip([p[k] for k in p if k.startswith(f"{name}[{j}")], lags, strict=False)
        )
        for name, lags in (("alpha", e), ("beta", h))
    )
    return p[f"omega[{j}]"] + news + memory


def arma(p, y, e):
    return p.get("mu", 0.0) + dot(p, "ar", y) + dot(p, "ma", e)


def normal(p, z):
    return stats.norm.logpdf(z)


def student(p, z):
    return stats.t.logpdf(z, p["nu"], scale=math.sqrt(1 - 2 / p["nu"]))


def skewed(p, z):
    """Hansen (1994), equations 10 to 13."""
    nu, skew = p["nu"], p["skew"]
    c = special.poch(nu / 2, 0.5) / math.sqrt(math.pi * (nu - 2))
    a = 4 * skew * c * (nu - 2) / (nu - 1)
    b = math.sqrt(1 + 3 * skew**2 - a**2)
    inner = (b * z + a) / np.where(z < -a / b, 1 - skew, 1 + skew)
    return math.log(b * c) - (nu + 1) / 2 * np.log1p(inner**2 / (nu - 2))


def ged(p, z):
    return stats.gennorm.logpdf(z, p["nu"], scale=1 / stats.gennorm.std(p["nu"]))


def hyperbolic_secant(p, z):
    return stats.hypsecant.logpdf(z, scale=2 / math.pi)


def unit_exponential(p, z):
    return stats.expon.logpdf(z)


def weibull(p, z):
    return stats.weibull_min.logpdf(z, p["shape"], scale=1 / stats.weibull_min.mean(p["shape"]))


def gamma(p, z):
    return stats.gamma.logpdf(z, p["shape"], scale=1 / p["shape"])


@dataclasses.dataclass(frozen=True)
class Loop:
    """`power` is that of the scale in the level: 0 for a logarithm, or a parameter's name."""

    equation: Callable
    density: Callable = normal
    power: float | str = 2
    mean: Callable = arma
    conditioning: int = 0
    lags: int = 1

    def __call__(self, p, y, x=None):
        """Each term of the log-likelihood, and each conditional scale."""
        p, y, x = dict(p), np.asarray(y).tolist(), x or {}
        ranges = self.density in (unit_exponential, weibull, gamma)
        power, spoken = p.get(self.power, self.power), 1 if ranges else 2
        k, n = self.conditioning, len(y) - self.conditioning
        now = {}
        if self.equation is egarch:
            halves = [(-np.inf, 0), (0, np.inf)]
            mean_abs = lambda z: abs(z) * math.exp(self.density(p, z))  # noqa: E731
            now["mean_abs"] = sum(integrate.quad(mean_abs, *half)[0] for half in halves)

        def effects(prefix, t):
            return sum(p.get(f"{prefix}[{name}]", 0) * column[t] for name, column in x.items())

        def shock(t, e, scale):
            risk = (
                p.get("in_mean[volatility]", 0) * scale + p.get("in_mean[variance]", 0) * scale**2
            )
            return y[t] - self.mean(p, y[t - k : t][::-1], e) - effects("mean", t) - risk

        # Before the sample, the scale is that of the residuals with the risk premium held constant.
        e, held = [0.0] * self.lags, np.std(y)
        for t in range(k, len(y)):
            e.append(shock(t, e[: -self.lags - 1 : -1], held))
        early = (sum(v**spoken for v in e) / n) ** (1 / spoken)

        e, h = [], [early**power if power else spoken * math.log(early)] * self.lags
        z, scales = np.empty((2, n))
        for t in range(k, len(y)):
            now |= {name: column[t] for name, column in x.items()} | {"time": (t - k + 1) / n}
            missing = self.lags - len(e)
            sides = (1, -1) if missing and not ranges else (1,)
            pasts = [e + [side * early] * missing for side in sides]
            level = sum(self.equation(p, past, h, now) for past in pasts) / len(sides)
            level += effects("variance", t)
            if self.equation is score_driven and t == k:
                level = 2 * p["omega"]
            scale = level ** (1 / power) if power else math.exp(level / spoken)
            new = shock(t, e + [0.0] * missing, scale)
            e, h = [new, *e][: self.lags], [level, *h][: self.lags]
            z[t - k], scales[t - k] = new / scale, scale
        return self.density(p, z) - np.log(scales), scales
