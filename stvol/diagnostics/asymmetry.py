"""Tests that the sign of a shock has no effect beyond what a fit allows."""

import dataclasses
from typing import Any

import numpy as np

from stvol._checks import one_of
from stvol.core import lm
from stvol.diagnostics import construction
from stvol.diagnostics.enlarged import with_addition
from stvol.diagnostics.heteroskedasticity import constant_variance_cases
from stvol.diagnostics.lagrange import against_terms, model_of
from stvol.diagnostics.result import Subjects, TestResult
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits

_RATIOS = ("sign", "negative_size", "positive_size")


def sign_bias(fit: Fit | Fits, *, form: str = "robust") -> TestResult:
    """Any fit, against 1(e < 0) added to the variance and fed back: Hagerud (1997)."""
    _require_signs(fit)
    terms = Terms(lambda variance, shock: shock < 0)
    return against_terms(fit, terms, "sign bias", "no asymmetry is left", form)


def engle_ng(data: Any, *, form: str = "robust", calibrate: bool = True) -> TestResult:
    """The joint test of Engle and Ng (1993), of 1(e < 0), 1(e < 0) e and 1(e >= 0) e.

    The result's `sign`, `negative_size` and `positive_size` are the t-ratios of each term alone.
    On data, the `"f"` form gives those of least squares, and `"tr2"` the usual joint statistic.

    Args:
        data: a series or a panel, whose null is a constant variance; or fits, whose variance the
            terms multiply.
        form: as for `lm_test`, as is `calibrate`.
    """
    one_of("form", form, lm.FORMS)
    terms = Terms(lambda _, e: [e < 0, (e < 0) * e, (e >= 0) * e], where="multiply")
    if fitted := isinstance(data, Fit | Fits):
        _require_signs(data)
        cases = with_addition(Subjects.of_fits(data), AddedTerms(terms))
    else:
        cases = constant_variance_cases(data, terms)
    scored, ratios, skip = None, np.zeros((3, 0)), int(not fitted)
    if cases.usable:
        scored = construction.score(cases.usable, construction.sums_of(cases.usable, skip), skip)
        ratios = np.array([_t_ratio(scored, row, form) for row in (-3, -2, -1)])
    null = "the last shock's sign and size " + (
        "add nothing" if fitted else "do not move the variance"
    )
    details = dict(zip(_RATIOS, ratios, strict=True))
    result = construction.judge(cases, scored, "Engle-Ng", null, form, "", details, calibrate)
    return result if fitted else dataclasses.replace(result, _scheme="constant")


def _t_ratio(scored: construction.Scored, row: int, form: str) -> np.ndarray:
    """The signed root of the statistic of one tested direction."""
    alone = scored.directions._replace(tested=scored.directions.tested[:, [row]])
    projection = lm.project(scored.sums.information, alone)
    # A projected row may point either way. Its weight on the term itself says which.
    way = (projection.rows * alone.tested).sum((1, 2))
    total = (projection.rows[:, 0] * scored.sums.score).sum(1)
    return np.sign(way * total) * np.sqrt(scored._replace(projection=projection).statistic(form))


def _require_signs(fit: Fit | Fits) -> None:
    if model_of(fit).is_range:
        raise ModelError("a range has no sign: for a range model use linearity")
