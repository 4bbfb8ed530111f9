"""STAR and HAR means, each as a plain loop that gives the shocks to the loop of GARCH."""

import math

import numpy as np

import stvol as sv
from tests.models import loops as eq
from tests.models.cases import case
from tests.models.users import Arctan


def star(transition, delay=1, variable=None):
    def mean(p, y, t, x):
        past = y[t - len(eq.lagged(p, "ar")) : t][::-1]
        s = x[variable][t] if variable else y[t - delay]
        moved = p.get("mu_shift[1]", 0) + eq.dot(p, "ar_shift", past)
        return p["mu"] + eq.dot(p, "ar", past) + transition(p, s) * moved

    return mean


def har(*lengths, quarticity=None):
    def mean(p, y, t, x):
        value = p["mu"] + sum(p[f"ar[{k}]"] * sum(y[t - k : t]) / k for k in lengths)
        if quarticity:
            value += p["ar_shift[1]"] * math.sqrt(x[quarticity][t - 1]) * y[t - 1]
        return value

    return mean


def of_mean(mean, values, loop, first):
    """With GARCH errors. The likelihood is conditional on the `first` observations."""

    def through_shocks(p, y, x=None):
        p, y = dict(p), np.asarray(y).tolist()
        shocks = [y[t] - loop(p, y, t, x) for t in range(first, len(y))]
        return eq.Loop(eq.garch, mean=lambda *_: 0.0)(p, shocks)

    model = case(sv.Model(sv.GARCH(), mean), [*values, 0.1, 0.12, 0.78], eq.garch)
    return model._replace(loop=through_shocks)


FITTED = {
    "STAR": of_mean(sv.STAR(), [0.05, 0.1, -2.0, -0.8, 4, 0.2], star(eq.logistic), 1),
    "HAR": of_mean(sv.HAR(), [0.05, 0.35, 0.3, 0.2], har(1, 5, 22), 22),
}

VARIANTS = {
    "STAR(2)-delay3-exponential": of_mean(
        sv.STAR(2, 3, sv.Exponential(located=True), shift_intercept=False),
        [0.05, 0.7, 0.2, -0.5, -0.3, 0.8, 0.3],
        star(eq.exponential, delay=3),
        3,
    ),
    "STAR-column-user-transition": of_mean(
        sv.STAR(transition=Arctan(), variable="news"),
        [0.05, 0.2, 0.3, -0.6, 4],
        star(eq.arctan, variable="news"),
        1,
    ),
    "HARQ-66": of_mean(
        sv.HAR((1, 5, 66), "fear"),
        [0.05, 0.5, 0.3, 0.1, -0.2],
        har(1, 5, 66, quarticity="fear"),
        66,
    ),
}
