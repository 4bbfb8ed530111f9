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
from stvol.diagnostics import construction
from stvol.diagnostics.autocorrelation import portmanteau
from stvol.diagnostics.enlarged import Enlarged, with_addition
from stvol.diagnostics.expansion import Transitions, stand_ins
from stvol.diagnostics.result import Finding, Subjects, TestResult
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.diagnostics.values import require_varying, standardised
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
    """Constant variance, against lagged squared shocks.

    The `"tr2"` form is the test of Engle (1982), and the robust form that of Wooldridge (1990).
    In both, the first `lags` observations serve as lags only, and a few outliers can hide ARCH.

    The `"rank"` form is the Ljung-Box statistic of the ranks of the absolute shocks. It holds its
    size under any distribution and keeps its power under heavy tails, so prefer it on real returns.

    Args:
        data: a series or a panel, from which the mean is removed; or fits, whose residuals are
            tested. To ask whether a fit has removed all ARCH, use `remaining_arch`.
        lags: how many earlier shocks.
        form: `"rank"`, or one of those of `lm_test`.
        calibrate: take the robust form's p-value from permutations of the series, in place of the
            chi-square, which stays as `asymptotic_pvalue`.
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
    """Constant variance, against smooth-transition ARCH: Hagerud (1996).

    Args:
        data: as for `no_arch`.
        lags: how many shocks.
        transition: beside e², `"logistic"` adds e³, `"exponential"` e⁴, and `"both"` the two.
            Any `Transition`, or a list of them, adds e² times its own expansion.
        form: as for `lm_test`.
        calibrate: as for `no_arch`.
    """
    shapes: tuple[Any, ...] = (jnp.ones_like, *stand_ins(transition))
    terms = Terms(lambda past: [f(e) * e**2 for f in shapes for e in past.shock], lags=lags)
    return _against_constant_variance(data, terms, "no smooth-transition ARCH", form, calibrate)


def constant_variance_cases(data: Any, terms: Terms) -> Subjects:
    """Each series less its mean, or each fit's residuals, as a fit of a constant variance."""
    subjects, fitted = _shocks_of(data), isinstance(data, Fit | Fits)
    model, added, options = Model(ConstantVariance(), ZeroMean()), AddedTerms(terms), Options()
    layout = layout_of(model)

    def centred(series: Series) -> Prepared:
        require_varying(series.y)
        shocks = dataclasses.replace(series, y=series.y - series.y.mean())
        return prepare(shocks, model, options, 5 * terms.lags + 5, layout)

    def constant(data: list[Prepared]) -> list[Row]:
        variances = np.array([[one.sample.v] for one in data])
        record = Record.unsearched(model, options, data, variances, [False], Code.CONVERGED)
        return [Row(record, at) for at in range(len(data))]

    cases = with_addition(subjects.map(centred).map_all(constant), added)
    if fitted:
        return cases
    noted = {
        name: case._replace(note=suspicion(subjects.members[name], model))
        for name, case in cases.members.items()
        if isinstance(case, Enlarged)
    }
    return Subjects({**cases.members, **noted}, cases.single)


def _shocks_of(data: Any) -> Subjects:
    if isinstance(data, Fit | Fits):
        return Subjects.of_paths(
            data, lambda fit: Series(fit.series.name, fit.residuals, fit.index)
        )
    return Subjects.of_data(data)


def _against_constant_variance(
    data: Any, terms: Terms, name: str, form: str, calibrate: bool
) -> TestResult:
    cases = constant_variance_cases(data, terms)
    caveat = _OVERSIZED if form == "robust" and not calibrate else ""
    result = construction.run(cases, name, _NULL, form, terms.lags, calibrate, caveat)
    return dataclasses.replace(result, _scheme="constant")


def _by_ranks(data: Any, lags: int) -> TestResult:
    def finding(series: Series) -> Finding:
        # Rounding keeps equal moves tied, in whatever units they come.
        sizes = np.abs(standardised(series.y, 5 * lags + 5)).round(10)
        ranks = standardised(pd.Series(sizes).rank().to_numpy(), what="the size of the shocks")
        statistic = portmanteau(ranks, lags, corrected=True)
        note = "" if isinstance(data, Fit | Fits) else suspicion(series, Model(ConstantVariance()))
        return Finding(statistic, special.chdtrc(lags, statistic), lags, note)

    result = _shocks_of(data).map(finding).collect("no ARCH", _NULL, "rank")
    return dataclasses.replace(result, _scheme="constant")
