"""Tests of a constant variance."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special

from stvol._checks import one_of, whole_number
from stvol.core.lm import FORMS
from stvol.data.series import Series
from stvol.diagnostics.autocorrelation import portmanteau
from stvol.diagnostics.construction import details_for, findings_of
from stvol.diagnostics.enlarged import Enlarged, with_addition
from stvol.diagnostics.expansion import Transitions, taylor_terms
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import Subjects, require_varying, standardised
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.estimation.options import Options
from stvol.estimation.preparation import Prepared, prepare, suspicion
from stvol.estimation.record import Record
from stvol.estimation.result import Fit, Fits
from stvol.estimation.rows import Row
from stvol.estimation.status import Code
from stvol.models.equations.garch import ConstantVariance
from stvol.models.layout import layout_of
from stvol.models.means import ZeroMean
from stvol.models.model import Model

_NULL = "the variance is constant"
_OVERSIZED = (
    "this robust form can reject too often (up to 11% at the 5% level), since squared shocks are "
    "skewed: confirm a close result with bootstrap"
)


def no_arch(
    data: Any, lags: int = 8, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    r"""Test a constant variance against ARCH.

    The null is that every $\alpha_i$ is zero in

    $$
    h_t = \omega + \sum_{i=1}^m \alpha_i e_{t-i}^2
    $$

    with $m$ = `lags` degrees of freedom. The `"tr2"` form is Engle's test, and the robust form
    Wooldridge's. The first `lags` observations serve as lags only, and a few outliers can hide
    ARCH from these tests.

    The `"rank"` form is the Ljung-Box statistic of the ranks of $|e_t|$. It holds its size under
    any distribution and keeps its power under heavy tails, so prefer it on real returns.

    Args:
        data: a series or a panel, from which the mean is removed; or fits, whose residuals are
            tested. To ask whether a fit has removed all ARCH, use `remaining_arch`.
        lags: how many earlier shocks.
        form: `"rank"`, or one of those of `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes. The draws are
            permutations of the series.

    Returns:
        A `TestResult`. In every form but `"rank"` it has the `asymptotic_pvalue` too.

    References:
        Engle (1982), Autoregressive conditional heteroscedasticity with estimates of the variance
        of United Kingdom inflation, Econometrica.

        Wooldridge (1990), A unified approach to robust, regression-based specification tests,
        Econometric Theory.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))[["constant", "garch"]]
        >>> sv.diagnostics.no_arch(returns, form="rank").pvalue.round(2).to_dict()
        {'constant': 0.74, 'garch': 0.0}
    """
    one_of("form", form, (*FORMS, "rank"))
    if form == "rank":
        return _by_ranks(data, whole_number("lags", lags, 1))
    terms = Terms(lambda past: [e**2 for e in past.shock], lags=lags)
    return _against_constant_variance(data, terms, "no ARCH", form, calibrate)


def no_smooth_arch(
    data: Any,
    lags: int = 8,
    transition: Transitions = "logistic",
    *,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    r"""Test a constant variance against smooth-transition ARCH.

    The transition is replaced by its Taylor expansion. With $m$ = `lags`, the null is that every
    $\alpha_i$ and $\pi_{ik}$ is zero in

    $$
    h_t = \omega + \sum_{i=1}^m \left( \alpha_i e_{t-i}^2 + \sum_k \pi_{ik} e_{t-i}^k \right)
    $$

    A logistic transition has $k = 3$ and an exponential one $k = 4$. So there are $2m$ degrees of
    freedom, or $3m$ with both.

    Args:
        data: as for `no_arch`.
        lags: how many earlier shocks.
        transition: `"logistic"`, `"exponential"` or `"both"`. Any `Transition`, or a list of them,
            adds $e^2$ times its own expansion.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: as for `no_arch`.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` too.

    References:
        Hagerud (1996), A smooth transition ARCH model for asset returns, Working Paper 162,
        Stockholm School of Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["lstgarch"])
        >>> result = sv.diagnostics.no_smooth_arch(returns, lags=2)
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (32.0, 4, True)
    """
    shapes: tuple[Any, ...] = (jnp.ones_like, *taylor_terms(transition))
    terms = Terms(lambda past: [f(e) * e**2 for f in shapes for e in past.shock], lags=lags)
    return _against_constant_variance(data, terms, "no smooth-transition ARCH", form, calibrate)


def constant_variance_cases(data: Any, terms: Terms) -> Subjects:
    """Each series less its mean, or each fit's residuals, as a fit of a constant variance.

    The first observations serve only as lags of the terms.
    """
    subjects, fitted = _shocks_of(data), isinstance(data, Fit | Fits)
    model, added, options = Model(ConstantVariance(), ZeroMean()), AddedTerms(terms), Options()
    layout = layout_of(model)

    def centred(series: Series) -> tuple[Prepared, str]:
        require_varying(series.y)
        shocks = dataclasses.replace(series, y=series.y - series.y.mean())
        prepared = prepare(shocks, model, options, 5 * terms.lags + 5, layout)
        return prepared, "" if fitted else suspicion(series, model)

    def enlarged(members: list[tuple[Prepared, str]]) -> list[Enlarged]:
        data, notes = zip(*members, strict=True)
        variances = np.array([[one.sample.v] for one in data])
        record = Record.unsearched(model, options, data, variances, [False], Code.CONVERGED)
        fits = Subjects({at: Row(record, at) for at in range(len(data))}, single=False)
        cases = zip(with_addition(fits, added).usable, notes, strict=True)
        return [case._replace(note=note, skip=terms.lags) for case, note in cases]

    return subjects.map(centred).map_all(enlarged)


def _shocks_of(data: Any) -> Subjects:
    if isinstance(data, Fit | Fits):
        return Subjects.of_paths(
            data, lambda fit: Series(fit.series.name, fit.residuals, fit.index)
        )
    return Subjects.of_data(data)


def _against_constant_variance(
    data: Any, terms: Terms, name: str, form: str, calibrate: bool
) -> TestResult:
    cases, keys = constant_variance_cases(data, terms), details_for(form, calibrate)
    caveat = _OVERSIZED if form == "robust" and not calibrate else ""
    return findings_of(cases, form, calibrate, caveat).collect(name, _NULL, form, keys, "constant")


def _by_ranks(data: Any, lags: int) -> TestResult:
    def finding(series: Series) -> Finding:
        # Rounding keeps equal moves tied, in whatever units they come.
        sizes = np.abs(standardised(series.y, 5 * lags + 5)).round(10)
        ranks = standardised(pd.Series(sizes).rank().to_numpy(), what="the size of the shocks")
        statistic = portmanteau(ranks, lags, corrected=True)
        note = "" if isinstance(data, Fit | Fits) else suspicion(series, Model(ConstantVariance()))
        return Finding(statistic, special.chdtrc(lags, statistic), lags, note)

    return _shocks_of(data).map(finding).collect("no ARCH", _NULL, "rank", scheme="constant")
