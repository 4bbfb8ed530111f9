"""Tests that a fit has caught all the memory in volatility: Lundbergh and Teräsvirta (1999)."""

import dataclasses

import jax.numpy as jnp

from stvol._checks import whole_number
from stvol.diagnostics.construction import against_terms
from stvol.diagnostics.enlarged import ELAPSED
from stvol.diagnostics.lagrange import lm_test
from stvol.diagnostics.result import TestResult
from stvol.diagnostics.subjects import model_of
from stvol.diagnostics.terms import History, Terms
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.observation import observation_of
from stvol.models.parameters import MAX_ORDER
from stvol.models.slow_factor import with_equation, without_factor
from stvol.models.volatility import Lagged
from stvol.runtime.sample import Array


def remaining_arch(
    fit: Fit | Fits, lags: int = 5, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    r"""Test whether a fit has left any ARCH in its standardised residuals $z_t$.

    The null is the fitted model. The alternative multiplies its variance, outside the recursion:

    $$
    h_t \left( 1 + \sum_{i=1}^m \pi_i z_{t-i}^2 \right)
    $$

    There are $m$ = `lags` degrees of freedom. For a range model the terms are $z_{t-i}$.

    Args:
        fit: one fit, or those of a panel.
        lags: how many earlier residuals, 1 to 50.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` too.

    References:
        Lundbergh and Teräsvirta (1999), Evaluating GARCH models, working paper, Stockholm School of
        Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> result = sv.diagnostics.remaining_arch(sv.fit(sv.GARCH(), returns))
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (1.8, 5, False)
    """
    power = _power(fit)
    terms = Terms(lambda past: [z**power for z in past.z], "multiply", lags)
    null = f"no ARCH is left up to lag {lags}"
    return against_terms(fit, terms, "remaining ARCH", null, form, calibrate)


def li_mak(
    fit: Fit | Fits, lags: int = 5, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    r"""Test the autocorrelations of a fit's squared standardised residuals $z_t^2$.

    The null is that the first $m$ = `lags` of them are zero. Unlike `ljung_box`, the test allows
    for the estimation of the variance. It is computed as `remaining_arch` with centred terms,

    $$
    h_t \left( 1 + \sum_{i=1}^m \pi_i (z_{t-i}^2 - 1) \right)
    $$

    and the two agree in large samples. There are $m$ degrees of freedom. For a range model the
    terms are $z_{t-i} - 1$.

    Args:
        fit: one fit, or those of a panel.
        lags: how many autocorrelations, 1 to 50.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` too.

    References:
        Li and Mak (1994), On the squared residual autocorrelations in non-linear time series with
        conditional heteroskedasticity, Journal of Time Series Analysis.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> result = sv.diagnostics.li_mak(sv.fit(sv.GARCH(), returns))
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (1.8, 5, False)
    """
    power = _power(fit)

    def centred(past: History) -> list[Array]:
        return [jnp.where(j < past.x[ELAPSED], z**power - 1, 0.0) for j, z in enumerate(past.z)]

    null = f"standardised {'ranges' if power == 1 else 'squares'} are uncorrelated up to lag {lags}"
    return against_terms(fit, Terms(centred, "multiply", lags), "Li-Mak", null, form, calibrate)


def functional_form(
    fit: Fit | Fits, lags: int = 1, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    r"""Test whether a fit's own earlier variances help to predict the next one.

    The null is the fitted model, with the variance $h_t$. The alternative has

    $$
    h_t + \sum_{i=1}^m \pi_i h_{t-i}
    $$

    with $m$ = `lags` degrees of freedom. The terms are added outside the recursion, since inside
    it they would repeat `beta`.

    Args:
        fit: one fit, or those of a panel.
        lags: how many earlier variances, 1 to 50.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` too.

    References:
        Lundbergh and Teräsvirta (1999), Evaluating GARCH models, working paper, Stockholm School of
        Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> result = sv.diagnostics.functional_form(sv.fit(sv.GARCH(), returns))
        >>> round(result.statistic, 2), result.df, result.pvalue < 0.05
        (0.03, 1, False)
    """
    terms = Terms(lambda past: past.variance, "outside", lags)
    null = "earlier fitted values add nothing"
    return against_terms(fit, terms, "functional form", null, form, calibrate)


def higher_order(
    fit: Fit | Fits,
    p: int | None = None,
    q: int | None = None,
    *,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    r"""Test a fit against the same equation with more lags of one kind.

    The null is that the fit's orders $p_0$ and $q_0$ are enough. The alternative adds the
    equation's own terms at the longer lags, with a degree of freedom for each. For GARCH, and for
    an equation of your own that has no orders, those are

    $$
    \sum_{i = p_0 + 1}^p \alpha_i e_{t-i}^2 \qquad \text{or} \qquad
    \sum_{j = q_0 + 1}^q \beta_j h_{t-j}
    $$

    Args:
        fit: one fit, or those of a panel.
        p: how many lagged shocks the alternative has in all. If neither order is given, one more
            than the fit.
        q: how many lagged variances it has in all.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` too.

    Raises:
        ModelError: neither order exceeds the fit's, or both do. A common factor in the two lag
            polynomials would then leave the added parameters unidentified.

    References:
        Bollerslev (1986), Generalized autoregressive conditional heteroskedasticity, Journal of
        Econometrics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> result = sv.diagnostics.higher_order(sv.fit(sv.GARCH(), returns), p=2)
        >>> round(result.statistic, 2), result.df, result.pvalue < 0.05
        (0.04, 1, False)
    """
    whole, power = model_of(fit).volatility, _power(fit)
    volatility = without_factor(whole)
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
        longer = with_equation(whole, _with_orders(volatility, p, q))
        result = lm_test(fit, longer, form=form, calibrate=calibrate)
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
