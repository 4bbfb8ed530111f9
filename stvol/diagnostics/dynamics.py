"""Tests that a fit has caught all the memory in volatility: Lundbergh and Teräsvirta (1999)."""

import dataclasses

import jax.numpy as jnp

from stvol._checks import whole_number
from stvol.diagnostics.enlarged import ELAPSED
from stvol.diagnostics.lagrange import against_terms, lm_test, model_of
from stvol.diagnostics.result import TestResult
from stvol.diagnostics.terms import History, Terms
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.observation import observation_of
from stvol.models.parameters import MAX_ORDER
from stvol.models.volatility import Lagged
from stvol.runtime.sample import Array


def remaining_arch(
    fit: Fit | Fits, lags: int = 5, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    """Any fit, against its variance times 1 + a sum of lagged z². For ranges, of lagged z."""
    power = _power(fit)
    terms = Terms(lambda past: [z**power for z in past.z], "multiply", lags)
    return against_terms(
        fit, terms, "remaining ARCH", f"no ARCH is left up to lag {lags}", form, calibrate
    )


def li_mak(
    fit: Fit | Fits, lags: int = 5, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    """The portmanteau test of Li and Mak (1994), on the autocorrelations of z².

    It is `remaining_arch` with centred terms, and the two agree in large samples.
    """
    power = _power(fit)

    def centred(past: History) -> list[Array]:
        return [jnp.where(j < past.x[ELAPSED], z**power - 1, 0.0) for j, z in enumerate(past.z)]

    null = f"standardised {'ranges' if power == 1 else 'squares'} are uncorrelated up to lag {lags}"
    return against_terms(fit, Terms(centred, "multiply", lags), "Li-Mak", null, form, calibrate)


def functional_form(
    fit: Fit | Fits, lags: int = 1, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    """Any fit, against its own lagged variances, added outside the recursion."""
    terms = Terms(lambda past: past.variance, "outside", lags)
    return against_terms(
        fit, terms, "functional form", "earlier fitted values add nothing", form, calibrate
    )


def higher_order(
    fit: Fit | Fits,
    p: int | None = None,
    q: int | None = None,
    *,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    """A fit, against the same equation with more lags of one kind: Bollerslev (1986).

    Args:
        fit: one fit, or those of a panel.
        p: how many lagged shocks the alternative has in all. By default, one more than the fit.
        q: how many lagged variances it has in all.
        form: as for `lm_test`, as is `calibrate`.
    """
    volatility, power = model_of(fit).volatility, _power(fit)
    own_p, own_q = (
        (volatility.p, volatility.q) if isinstance(volatility, Lagged) else volatility.lags
    )
    p = own_p + (q is None) if p is None else whole_number("p", p, own_p, MAX_ORDER)
    q = own_q if q is None else whole_number("q", q, own_q, MAX_ORDER)
    if (p > own_p) == (q > own_q):
        raise ModelError(
            f"p and q are the alternative's orders, and just one must exceed the fit's ({own_p}, "
            f"{own_q}). Both at once cannot be tested: a common factor in the two lag polynomials "
            "leaves the added parameters unidentified"
        )
    name = f"higher order ({p}, {q})"
    null = f"no further lagged {'shock' if p > own_p else 'variance'} is needed"
    if isinstance(volatility, Lagged):
        result = lm_test(fit, _with_orders(volatility, p, q), form=form, calibrate=calibrate)
        return dataclasses.replace(result, name=name, null=null)

    def terms(past: History) -> list[Array]:
        return [*(e**power for e in past.shock[own_p:p]), *past.variance[own_q:q]]

    return against_terms(fit, Terms(terms, lags=max(p, q)), name, null, form, calibrate)


def _with_orders(volatility: Lagged, p: int, q: int) -> Lagged:
    longer = volatility.replace(p=p, q=q)
    lagged = [name for name, declared in longer.declarations() if declared.lags]
    padded = {name: getattr(longer, name) + (0.0,) * MAX_ORDER for name in lagged}
    return longer.replace(**{name: padded[name][: len(longer.labels(name))] for name in lagged})


def _power(fit: Fit | Fits) -> int:
    return observation_of(model_of(fit)).power
