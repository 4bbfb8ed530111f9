"""`lm_test`: a fit against a larger model, or against terms of the user's."""

import dataclasses
from typing import Any

import jax
import numpy as np

from stvol._checks import one_of, quoted
from stvol.core.lm import FORMS
from stvol.core.recursion import Addition
from stvol.diagnostics import construction
from stvol.diagnostics.enlarged import Enlarged, with_addition
from stvol.diagnostics.nesting import Nesting
from stvol.diagnostics.result import Subjects, TestResult, require_fits
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.errors import DataError, ModelError
from stvol.estimation.result import Fit, Fits
from stvol.estimation.rows import stacked
from stvol.models.layout import Parameter, layout_of
from stvol.models.model import Model
from stvol.models.structure import VARIANCE_ROLES
from stvol.models.volatility import Volatility


def lm_test(
    fit: Fit | Fits,
    against: Model | Volatility | Terms,
    *,
    form: str = "robust",
    x: Any = None,
    calibrate: bool | None = None,
) -> TestResult:
    """Test a fit against a larger model without estimating that model.

    A transition that the null leaves unidentified is replaced by its Taylor expansion.

    Args:
        fit: one fit, or those of a panel.
        against: a larger model; a bare equation, which keeps the fit's mean and density; or
            `Terms`.
        form: `"robust"` holds whatever the true density; `"score"` needs the fitted density to be
            right; `"tr2"` and `"f"` are the auxiliary-regression forms.
        x: columns that the alternative reads and the fit does not. For a panel they are shared,
            or `x` maps each series' name to its own table.
        calibrate: take the robust form's p-value from series simulated from the fit, in place of
            the chi-square, which stays as `asymptotic_pvalue`. By default that is done against a
            transition in the size of a shock, such as ESTGARCH's, where the chi-square is off.
    """
    one_of("calibrate", calibrate, (None, True, False))
    one_of("form", form, FORMS)
    subjects = Subjects.of_fits(fit)
    if isinstance(against, Terms):
        added = AddedTerms(against)
        if len(added.columns) > 1 and isinstance(x, list | tuple | np.ndarray | jax.Array):
            raise DataError(f"the terms read {quoted(added.columns)}, so x must name its columns")
        cases = with_addition(subjects, added, added.columns, x, own_units=True)
        name, null = "LM test of added terms", "the terms are not needed"
        return construction.run(cases, name, null, form, calibrate=calibrate)
    nesting = Nesting(fit.model, checked_alternative(against))
    name, null = f"LM test against {nesting.name}", f"{fit.model.name} is enough"
    cases = nesting.enlarge(subjects, x)
    if calibrate is None and nesting.degrees("volatility") == (2,) and not fit.model.is_range:
        calibrate = True
    if not cases.usable:
        return construction.run(cases, name, null, form, calibrate=calibrate)
    sums = construction.sums_of(cases.usable)
    faults = nesting.faults(cases.usable, sums.loglik)
    cases = cases.map_all(
        lambda usable: [f or case for f, case in zip(faults, usable, strict=True)]
    )
    sums = type(sums)(*(field[[fault is None for fault in faults]] for field in sums))
    scored = construction.score(cases.usable, sums)

    caveat, roles = "", _tested_roles(cases.usable[0])
    if nesting.unidentified:
        held = ", ".join(nesting.unidentified[:3])
        caveat = f"{held} is held at one value; sup_lm searches over it"
    if form in ("tr2", "f") and roles.isdisjoint(VARIANCE_ROLES):
        # The regression is then one for the shocks themselves, whose standardised variance is 1.
        scored = scored._replace(sums=scored.sums._replace(dispersion=scored.n))
    elif form in ("tr2", "f") and roles.difference(VARIANCE_ROLES):
        caveat = "this form corrects terms of the mean as if they were of the variance: use robust"
    result = construction.judge(cases, scored, name, null, form, caveat, calibrate=calibrate)
    return dataclasses.replace(result, _scheme="density") if "dist" in roles else result


def checked_alternative(against: Any) -> Model | Volatility:
    if not isinstance(against, Model | Volatility):
        found = f"the class {against.__name__}" if isinstance(against, type) else repr(against)
        raise ModelError(
            f"against must be a model such as GJR(), or Terms(fn) for lm_test, not {found}"
        )
    return against


def against_terms(
    fit: Fit | Fits, terms: Terms, name: str, null: str, form: str, calibrate: bool | None = None
) -> TestResult:
    """A named test, whose terms see standardised data."""
    return against_addition(fit, AddedTerms(terms), name, null, form, calibrate)


def against_addition(
    fit: Fit | Fits, added: Addition, name: str, null: str, form: str, calibrate: bool | None
) -> TestResult:
    cases = with_addition(Subjects.of_fits(fit), added, added.columns)
    return construction.run(cases, name, null, form, calibrate=calibrate)


def model_of(fit: Fit | Fits) -> Model:
    """The model of a fit or of a panel's fits, or an error that says what a test takes."""
    require_fits(fit)
    return fit.model


def estimated_in(fit: Fit | Fits) -> list[Parameter]:
    """The parameters that the fit estimated, or that any of a panel's fits did."""
    parameters = layout_of(model_of(fit)).parameters
    fits = Subjects.of_fits(fit).usable
    if not fits:
        return list(parameters)
    return [parameters[k] for k in np.flatnonzero(~stacked(fits, "fixed").all(0))]


def _tested_roles(case: Enlarged) -> set[str]:
    parameters = case.recursion.layout.parameters
    roles = {parameters[k].role for k in np.flatnonzero(case.tested)}
    return roles.union(case.recursion.addition.roles) if case.recursion.addition else roles
