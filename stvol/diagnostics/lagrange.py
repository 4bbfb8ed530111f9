"""`lm_test`: a fit against a larger model, or against terms of the user's."""

from typing import Any

import jax
import numpy as np

from stvol._checks import one_of, quoted
from stvol.diagnostics.construction import Scores, details_for, findings_of
from stvol.diagnostics.enlarged import Enlarged, with_addition
from stvol.diagnostics.nesting import Nesting
from stvol.diagnostics.result import ASYMPTOTIC, Finding, TestResult
from stvol.diagnostics.subjects import Subjects
from stvol.diagnostics.terms import AddedTerms, Terms
from stvol.errors import DataError, ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.model import Model
from stvol.models.structure import VARIANCE_ROLES
from stvol.models.volatility import Volatility

_MIXED_TERMS = "this form corrects terms of the mean as if they were of the variance: use robust"


def lm_test(
    fit: Fit | Fits,
    against: Model | Volatility | Terms,
    *,
    form: str = "robust",
    x: Any = None,
    calibrate: bool | None = None,
) -> TestResult:
    r"""Test a fit against a larger model, without estimating that model.

    The null is the fitted model. It is enlarged by parameters $\pi$ that are zero under the null,
    and automatic differentiation gives each day's scores $s_t$ and the expected information $I$.
    The part that the estimated parameters $\theta$ explain, those of the mean included, is
    projected out. The robust Lagrange multiplier statistic is

    $$
    \text{LM} = \left( \sum_t g_t \right)' \left( \sum_t g_t g_t' \right)^{-1}
    \left( \sum_t g_t \right),
    \qquad g_t = s_{\pi t} - I_{\pi \theta} I_{\theta \theta}^{-1} s_{\theta t}
    $$

    Its limit is a chi-square with a degree of freedom for each added term. Terms that repeat
    others are dropped, and `df` falls. Every LM test in `stvol.diagnostics` is built in this way.

    | `form` | the statistic | holds when |
    |---|---|---|
    | `"robust"` | as above | the quasi-likelihood is consistent |
    | `"score"` | with the information for the outer product | the fitted density is right |
    | `"tr2"`, `"f"` | from the auxiliary regression | the innovations' kurtosis is constant |

    A transition that the null leaves unidentified is replaced by its Taylor expansion. So against
    GARCH, `LSTGARCH()` adds $e^3$, `ESTGARCH()` adds $e^4$, and `STGARCH(transition=Logistic(2))`
    both. One that has no expansion, such as a threshold, is held at one value; `sup_lm` searches
    over it.

    Args:
        fit: one fit, or those of a panel.
        against: a larger model; a bare equation, which keeps the fit's mean and density; or
            `Terms`.
        form: one of those in the table.
        x: columns that the alternative reads and the fit does not. For a panel they are shared,
            or `x` maps each series' name to its own table.
        calibrate: simulate the robust form's p-value, as described below. By default that is done
            only against a transition in the size of a shock, such as ESTGARCH's, where the
            chi-square is a poor guide.

    Returns:
        A `TestResult`. Where `calibrate` applies, it has the `asymptotic_pvalue` too.

    Raises:
        ModelError: the fitted model is not a special case of `against`, or that adds nothing.

    Simulated p-values:
        The fit's standardised residuals are resampled and fed through its recursion, and the
        statistic is computed on each such series, without a refit. From 32 to 192 series are
        drawn, more where the p-value is near 5%. A smooth tail through their statistics gives the
        p-value, which is uncertain by about 0.01 at 0.05, and below 0.001 is an extrapolation. The
        draws are seeded, so a series gets the same p-value in every run, batch and unit.

        With `calibrate=False`, and in the other forms, the p-value is asymptotic. So it is beyond
        30,000 observations, or where the test fails on most draws, and `note` then says so.

    Notes:
        - A null fit on a bound still gives a test, since the projection needs no interior maximum.
        - Values that the fit held fixed stay fixed, unless the alternative adds nothing else: then
          they are what is tested.
        - The values of `evaluate` stand in for estimates. The test is of the model, not of those
          values, and holds only if they are near the maximum.
        - Added terms are zero before the sample. The papers' statistics are these on a zero-mean
          fit of residuals.
        - Statistics do not depend on the data's units, with one exception. Terms in a log range
          are taken with the mean range brought between 0.5 and 5 by a power of ten. Decimals,
          percent and basis points therefore agree, but another factor moves the pre-sample term,
          and the statistic with it.

    References:
        Wooldridge (1990), A unified approach to robust, regression-based specification tests,
        Econometric Theory.

        Lundbergh and Teräsvirta (1999), Evaluating GARCH models, working paper, Stockholm School of
        Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> fit = sv.fit(sv.GARCH(), returns)
        >>> result = sv.lm_test(fit, against=sv.GJR())
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.01
        (37.5, 1, True)
    """
    one_of("calibrate", calibrate, (None, True, False))
    keys, subjects = details_for(form, calibrate), Subjects.of_fits(fit)
    if isinstance(against, Terms):
        added = AddedTerms(against)
        if len(added.columns) > 1 and isinstance(x, list | tuple | np.ndarray | jax.Array):
            raise DataError(f"the terms read {quoted(added.columns)}, so x must name its columns")
        found = findings_of(with_addition(subjects, added, x, own_units=True), form, calibrate)
        return found.collect("LM test of added terms", "the terms are not needed", form, keys)
    nesting = Nesting(fit.model, against)
    cases = nesting.enlarge(subjects, x)
    if calibrate is None and nesting.degrees("volatility") == (2,) and not fit.model.is_range:
        calibrate, keys = True, [ASYMPTOTIC]
    roles = _tested_roles(cases.usable[0]) if cases.usable else set()

    def findings(usable: list[Enlarged]) -> list[Finding | ModelError]:
        scores, caveat = Scores(usable), ""
        errors = nesting.errors(usable, scores.sums.loglik)
        if held := ", ".join(nesting.unidentified[:3]):
            caveat = f"{held} is held at one value; sup_lm searches over it"
        if form in ("tr2", "f") and roles.isdisjoint(VARIANCE_ROLES):
            # The regression is then of the standardised shocks themselves, whose variance is 1.
            scores.sums = scores.sums._replace(dispersion=scores.n)
        elif form in ("tr2", "f") and roles.difference(VARIANCE_ROLES):
            caveat = _MIXED_TERMS
        found = scores.findings(form, calibrate, caveat)
        return [error or one for error, one in zip(errors, found, strict=True)]

    name, null = f"LM test against {nesting.name}", f"{fit.model.name} is enough"
    scheme = "density" if "dist" in roles else "residuals"
    return cases.map_all(findings).collect(name, null, form, keys, scheme)


def _tested_roles(case: Enlarged) -> set[str]:
    """The parts of the model that the alternative adds to, such as "mean" or "dist"."""
    parameters = case.recursion.layout.parameters
    roles = {parameters[k].role for k in np.flatnonzero(case.tested)}
    return roles.union(case.recursion.addition.roles) if case.recursion.addition else roles
