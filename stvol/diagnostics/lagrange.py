"""`lm_test`: a fit against a larger model, or against terms of the user's."""

from typing import Any

import numpy as np

from stvol._checks import one_of
from stvol.core.lm import FORMS
from stvol.diagnostics import construction
from stvol.diagnostics.nesting import Nesting
from stvol.diagnostics.result import Subjects, TestResult
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.estimation.panel import Fits
from stvol.estimation.result import Fit
from stvol.models.model import Model
from stvol.models.volatility import Volatility


def lm_test(
    fit: Fit | Fits, against: Model | Volatility | Terms, *, form: str = "robust", x: Any = None
) -> TestResult:
    """Test a fit against a larger model without estimating that model.

    A transition that the null leaves unidentified is replaced by its Taylor expansion.

    Args:
        fit: one fit, or those of a panel.
        against: a larger model; a bare equation, which keeps the fit's mean and density; or
            `Terms`.
        form: `"robust"` holds whatever the true density; `"score"` needs the fitted density to be
            right; `"tr2"` and `"f"` are the auxiliary-regression forms.
        x: columns that the alternative reads and the fit does not.
    """
    one_of("form", form, FORMS)
    subjects = Subjects.of_fits(fit)
    if isinstance(against, Terms):
        return against_terms(
            fit, against, "LM test of added terms", "the terms are not needed", form, x
        )
    nesting = Nesting(fit.model, against)
    name, null = f"LM test against {nesting.name}", f"{fit.model.name} is enough"
    cases = subjects.map(lambda one: nesting.enlarge(one, x))
    if not cases.usable:
        return construction.run(cases, name, null, form)
    sums = construction.sums_of(cases.usable)
    # Matching names proves nothing, so the two models must also have the same likelihood.
    own = np.array([case.fit.loglik for case in cases.usable])
    if (np.isfinite(own) & ~(np.abs(sums.loglik - own) < 1e-5 + 1e-9 * np.abs(own))).any():
        raise nesting.not_nested()
    return construction.judge(cases, sums, name, null, form)


def against_terms(
    fit: Fit | Fits, terms: Terms, name: str, null: str, form: str, x: Any = None, skip: int = 0
) -> TestResult:
    addition = AddedTerms(terms)
    cases = Subjects.of_fits(fit).map(
        lambda one: construction.with_addition(one, addition, terms.columns, x)
    )
    return construction.run(cases, name, null, form, skip)
