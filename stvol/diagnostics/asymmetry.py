"""Tests that the sign of a shock has no effect beyond what a fit allows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stvol.core import lm
from stvol.diagnostics.construction import Scores, against_terms, details_for
from stvol.diagnostics.enlarged import Enlarged, with_addition
from stvol.diagnostics.heteroskedasticity import constant_variance_cases
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import Subjects, model_of
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits

_RATIOS = ("sign", "negative_size", "positive_size")


def sign_bias(fit: Fit | Fits, *, form: str = "robust") -> TestResult:
    r"""Test whether the sign of a shock moves the variance in a way that a fit has missed.

    The null is the fitted model. The alternative adds

    $$
    \pi I(e_{t-1} < 0)
    $$

    to the variance, and feeds it back through the recursion. There is 1 degree of freedom.

    Args:
        fit: one fit of a model of returns, or those of a panel.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.

    Returns:
        A `TestResult`.

    References:
        Hagerud (1997), Modeling Nordic stock returns with asymmetric GARCH models, Working Paper
        164, Stockholm School of Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["egarch"])
        >>> result = sv.diagnostics.sign_bias(sv.fit(sv.GARCH(), returns))
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (18.2, 1, True)
    """
    _require_signs(fit)
    terms = Terms(lambda variance, shock: shock < 0)
    return against_terms(fit, terms, "sign bias", "no asymmetry is left", form)


def engle_ng(data: Any, *, form: str = "robust", calibrate: bool = True) -> TestResult:
    r"""Test for sign bias and size bias, jointly and one at a time.

    The null is the fitted model, or for data a constant variance. With $S = I(e_{t-1} < 0)$, the
    alternative has the variance

    $$
    h_t \left( 1 + \pi_1 S + \pi_2 S e_{t-1} + \pi_3 (1 - S) e_{t-1} \right)
    $$

    and the joint test has 3 degrees of freedom. On data, the `"tr2"` form gives the usual joint
    statistic, and `"f"` the t-ratios of least squares.

    Args:
        data: a series or a panel of returns, or fits of a model of returns.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes. For data the draws
            are permutations.

    Returns:
        A `TestResult` of the joint test, with the `asymptotic_pvalue` too. Its `sign`,
        `negative_size` and `positive_size` are the t-ratios of each term when it is added alone.

    References:
        Engle and Ng (1993), Measuring and testing the impact of news on volatility, Journal of
        Finance.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> result = sv.diagnostics.engle_ng(sv.fit(sv.GARCH(), returns))
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (9.7, 3, True)
        >>> round(result.sign, 1), round(result.negative_size, 1), round(result.positive_size, 1)
        (0.7, -1.9, -2.6)
    """
    keys = [*_RATIOS, *details_for(form, calibrate)]
    terms = Terms(lambda _, e: [e < 0, (e < 0) * e, (e >= 0) * e], where="multiply")
    if isinstance(data, Fit | Fits):
        _require_signs(data)
        cases = with_addition(Subjects.of_fits(data), AddedTerms(terms))
        null, scheme = "the last shock's sign and size add nothing", "residuals"
    else:
        cases = constant_variance_cases(data, terms)
        null, scheme = "the last shock's sign and size do not move the variance", "constant"

    def findings(usable: list[Enlarged]) -> Iterator[Finding]:
        scores = Scores(usable)
        ratios = np.transpose([_t_ratio(scores, row, form) for row in (-3, -2, -1)]).tolist()
        for found, own in zip(scores.findings(form, calibrate), ratios, strict=True):
            yield found._replace(details=dict(zip(_RATIOS, own, strict=True), **found.details))

    return cases.map_all(findings).collect("Engle-Ng", null, form, keys, scheme)


def _t_ratio(scores: Scores, row: int, form: str) -> np.ndarray:
    """The signed root of the statistic of one tested direction."""
    alone = scores.directions._replace(tested=scores.directions.tested[:, [row]])
    projection = lm.project(scores.sums.information, alone)
    # A projected row may point either way. Its weight on the term itself says which.
    way = (projection.rows * alone.tested).sum((1, 2))
    total = (projection.rows[:, 0] * scores.sums.score).sum(1)
    return np.sign(way * total) * np.sqrt(scores.statistic(form, projection))


def _require_signs(fit: Fit | Fits) -> None:
    if model_of(fit).is_range:
        raise ModelError("a range has no sign: for a range model use linearity")
