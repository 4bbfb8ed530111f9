"""What the report's tests, models and parameters mean, for a reader who has not met them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from stvol.workflow.analyze.cases import (
    ARCH_TEST,
    ASYMMETRY_TESTS,
    ENGLE_TEST,
    MEAN_TEST,
    RANK_TEST,
)

_QUADRATIC, _LOGISTIC = ASYMMETRY_TESTS

# A test that rejects answers its question with yes.
QUESTIONS = {
    MEAN_TEST: "Do past returns predict more than the mean allows?",
    RANK_TEST: "Does volatility cluster, by the ranks of the moves?",
    ARCH_TEST: "Does volatility cluster, by the squares of the moves?",
    ENGLE_TEST: "Does it cluster, by the classic test?",
    _QUADRATIC: "Does the sign of a move matter?",
    _LOGISTIC: "Does the sign of a large move matter?",
}

FINDINGS = {
    "asymmetric ARCH": "Volatility clusters, and answers falls and rises differently.",
    "symmetric ARCH": "Volatility clusters, with no evidence that falls and rises differ.",
    "asymmetry only": "Falls and rises seem to differ, though the test for clustering finds none.",
    "ARCH by BIC only": "Volatility seems to change, though the test for clustering finds none.",
    "no ARCH found": "There is no evidence that volatility clusters.",
    "not analysed": "The data could not be used.",
}


class Description(NamedTuple):
    meaning: str
    equation: str


MODELS = {
    "ConstantVariance": Description("Volatility never changes.", "h = omega"),
    "GARCH": Description(
        "A large move raises volatility, whichever its direction.", "h = omega + alpha e² + beta h"
    ),
    "GJR": Description(
        "Falls get an extra weight, gamma.",
        "h = omega + (alpha + gamma 1(e < 0)) e² + beta h",
    ),
    "EGARCH": Description(
        "Moves change volatility in proportion. With gamma below zero, falls count for more.",
        "ln h = omega + alpha (|z| − E|z|) + gamma z + beta ln h",
    ),
    "ScoreDriven": Description(
        "A move's effect is bounded, so one outlier does little. With gamma above zero, falls "
        "count for more. u is the density's score.",
        "ln sd = omega + A; A = phi A + kappa u + gamma sign(−e) (u + 1)",
    ),
    "TGARCH": Description(
        "Falls get an extra weight, gamma, and very large moves count for less than in GJR.",
        "sd = omega + (alpha + gamma 1(e < 0)) |e| + beta sd",
    ),
    "APARCH": Description(
        "The data choose the power, delta. With gamma above zero, falls count for more.",
        "sd^delta = omega + alpha (|e| − gamma e)^delta + beta sd^delta",
    ),
    "GQARCH": Description(
        "The calmest outcome follows a small rise (gamma below zero) or a small fall.",
        "h = omega + alpha e² + gamma e + beta h",
    ),
    "VSARCH": Description(
        "Direction matters most when a move is large for its day. With gamma below zero, falls "
        "count for more.",
        "h = omega + alpha e² + gamma sign(e) z² + beta h",
    ),
    "LSTGARCH": Description(
        "A move's weight changes smoothly from falls to rises, as sharply as slope says. With "
        "gamma below zero, falls count for more.",
        "h = omega + (alpha + gamma (logistic(slope e) − ½)) e² + beta h",
    ),
}

DENSITIES = {"Normal": "normal", "StudentT": "Student's t", "SkewT": "skewed t"}

# What a parameter is for, by the field that holds it.
ROLES = {
    "mu": "constant in the mean",
    "ar": "weight of an earlier return",
    "omega": "base level",
    "alpha": "weight of the last move",
    "gamma": "asymmetry",
    "beta": "weight of the last level",
    "phi": "weight of the last level",
    "kappa": "weight of the last move",
    "nu": "degrees of freedom: fewer mean heavier tails",
    "skew": "below zero, the left tail is the longer",
    "delta": "power",
    "slope": "sharpness of the change",
}


_PARTS_OF_AUTO = {
    "pooled_weight": "the score-driven equation",
    "own_weight": "its own GJR",
    "average_weight": "a moving average",
}


def blend(params: Mapping[str, float]) -> str:
    """What one series' forecast by Auto is made of, as a list in words."""
    *parts, last = (
        f"{params[weight]:.0%} {part}" for weight, part in _PARTS_OF_AUTO.items() if params[weight]
    )
    return f"{', '.join(parts)} and {last}"


def memory(persistence: float) -> str:
    """How long a disturbance lasts in a first-order model, as a sentence."""
    if not persistence > 0:
        return ""
    if persistence >= 0.9995:
        return "A rise in volatility hardly fades at all."
    periods = math.log(0.5) / math.log(persistence)
    span = "a period or so" if periods < 1.5 else f"about {periods:,.0f} periods"
    return f"Half of a rise in volatility fades in {span}."
