"""The skewed densities, each from SciPy or in the parameters of Fernández and Steel (1998)."""

import math

import numpy as np
from scipy import special, stats

import stvol as sv
from tests.models import loops
from tests.models.cases import case


def skewed_ged(p, z):
    nu, xi = p["nu"], math.sqrt((1 + p["skew"]) / (1 - p["skew"]))
    size = special.gamma(2 / nu) / math.sqrt(special.gamma(1 / nu) * special.gamma(3 / nu))
    s = math.sqrt((1 - size**2) * (xi**2 + xi**-2) + 2 * size**2 - 1)
    x = s * z + size * (xi - 1 / xi)
    return math.log(2 * s / (xi + 1 / xi)) + loops.ged(p, x / xi ** np.sign(x))


def standardised(family, shapes, z):
    mean, variance = family.stats(*shapes)
    return family.logpdf(mean + math.sqrt(variance) * z, *shapes) + math.log(variance) / 2


def johnson_su(p, z):
    return standardised(stats.johnsonsu, (-p["shape"] * math.atanh(p["skew"]), p["shape"]), z)


def nig(p, z):
    a = p["shape"] / math.sqrt(1 - p["skew"] ** 2)
    return standardised(stats.norminvgauss, (a, a * p["skew"]), z)


# JohnsonSU is fitted with MIDAS.
FITTED = {
    "ARCH-skewged": case(
        sv.Model(sv.ARCH(), dist=sv.SkewGED()), [0.05, 0.7, 0.3, 1.6, -0.2], loops.garch, skewed_ged
    ),
    "ConstantVariance-nig": case(
        sv.Model(sv.ConstantVariance(), dist=sv.NIG()), [0.05, 1.5, 1.5, -0.25], loops.garch, nig
    ),
}

VARIANTS = {
    "EGARCH-skewged": case(
        sv.Model(sv.EGARCH(), dist=sv.SkewGED()),
        [0.05, 0.02, 0.2, -0.1, 0.9, 1.6, -0.2],
        loops.egarch,
        skewed_ged,
        0,
    ),
}
