"""Tests of a constant variance."""

import dataclasses
import functools
from typing import Any

import numpy as np

from stvol._checks import whole_number
from stvol.diagnostics import construction
from stvol.diagnostics.result import Subjects, TestResult
from stvol.diagnostics.terms import MAX_LAGS, AddedTerms, History, Terms
from stvol.estimation.options import Options
from stvol.estimation.panel import Fits
from stvol.estimation.preparation import prepare
from stvol.estimation.result import EVALUATED, Fit, Record
from stvol.estimation.series import Series
from stvol.models.garch import ConstantVariance
from stvol.models.means import ZeroMean
from stvol.models.model import Model


def no_arch(data: Any, lags: int = 8, *, form: str = "robust") -> TestResult:
    """Constant variance, against lagged squared shocks.

    The `"tr2"` form is the test of Engle (1982), and the robust form that of Wooldridge (1990).
    The first `lags` observations serve as lags only.

    Args:
        data: a series or a panel, from which the mean is removed; or fits, whose residuals are
            tested. To ask whether a fit has removed all ARCH, use `remaining_arch`.
        lags: how many squared shocks.
        form: as for `lm_test`.
    """
    terms = _squares(whole_number("lags", lags, 1, MAX_LAGS))
    return against_constant_variance(data, terms, "no ARCH", form)


def against_constant_variance(data: Any, terms: Terms, name: str, form: str) -> TestResult:
    if isinstance(data, Fit | Fits):
        subjects = Subjects.of_fits(data).map(
            lambda fit: Series(fit.name, fit.resid.to_numpy(), fit._index)
        )
    else:
        subjects = Subjects.of_data(data)
    model = Model(ConstantVariance(), ZeroMean())

    def enlarged(series: Series) -> construction.Enlarged:
        centred = dataclasses.replace(series, y=series.y - series.y.mean())
        data = prepare(centred, model, Options(), least=5 * terms.lags + 5)
        no = np.zeros(1, dtype=bool)
        record = Record(np.array([data.sample.v]), np.nan, EVALUATED, no, no * 1, no)
        return construction.with_addition(Fit(model, data, Options(), record), AddedTerms(terms))

    null = "the variance is constant"
    return construction.run(subjects.map(enlarged), name, null, form, skip=terms.lags)


@functools.cache
def _squares(lags: int) -> Terms:
    def squares(past: History) -> list[Any]:
        return [shock**2 for shock in past.shock]

    return Terms(squares, lags=lags)
