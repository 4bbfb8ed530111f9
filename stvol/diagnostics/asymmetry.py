"""Tests that the sign of a shock has no effect beyond what a fit allows."""

from stvol.diagnostics.lagrange import against_terms
from stvol.diagnostics.result import TestResult
from stvol.diagnostics.terms import Terms
from stvol.errors import ModelError
from stvol.estimation.panel import Fits
from stvol.estimation.result import Fit

_NEGATIVE = Terms(lambda variance, shock: shock < 0)


def sign_bias(fit: Fit | Fits, *, form: str = "robust") -> TestResult:
    """Any fit, against 1(e < 0) added to the variance and fed back: Hagerud (1997)."""
    if isinstance(fit, Fit | Fits) and fit.model.is_range:
        raise ModelError("a range has no sign: for a range model use linearity")
    return against_terms(fit, _NEGATIVE, "sign bias", "no asymmetry is left", form)
