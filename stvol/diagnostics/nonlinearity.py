"""Tests against a smooth transition in the response to shocks."""

from collections.abc import Iterable
from numbers import Integral

import jax.numpy as jnp

from stvol._checks import listed, whole_number
from stvol.diagnostics.additions import ParameterGroup, ParameterTerms
from stvol.diagnostics.construction import against_terms
from stvol.diagnostics.expansion import Transitions, taylor_terms
from stvol.diagnostics.result import TestResult
from stvol.diagnostics.subjects import model_of
from stvol.diagnostics.terms import MAX_LAGS, History, Terms
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.layout import layout_of
from stvol.models.level import Shift
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.models.slow_factor import without_factor
from stvol.models.structure import coefficients_on, transitions_of
from stvol.runtime.sample import Array

_UNKNOWN_DELAYS = 3


def linearity(
    fit: Fit | Fits,
    order: int = 1,
    *,
    delay: int | str | Iterable[int] | None = None,
    form: str = "robust",
) -> TestResult:
    r"""Test a fit against a logistic transition in a lagged shock, or in a lagged log range.

    The null is the fitted model. The transition is replaced by its Taylor expansion, which with
    $n$ = `order` adds, at each lag of the shock $e$ or the range $R$,

    $$
    \pi_0 e + \sum_{k=1}^n \pi_k e^{k+2} \qquad \text{or} \qquad \sum_{k=1}^n \pi_k R (\ln R)^k
    $$

    The terms are fed back through the recursion, and each has a degree of freedom. With a `delay`
    $d$, the terms at lag $j$ are $e_{t-d}^k e_{t-j}^2$, or $R_{t-j} (\ln R_{t-d})^k$. For returns
    $e_{t-d}$ joins them, and so do its square and cube if $d$ is beyond the model's lags.

    Args:
        fit: one fit, or those of a panel.
        order: of the logistic, 1 to 3. Order 1 tests the sign of a shock, and order 2 its size too.
        delay: by default each lag has its own transition. A number says that the shock so many
            days back moves every lag. Several numbers are candidates that are tested jointly, and
            `"unknown"` stands for 1 to 3, or to the model's own order if that is higher.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.

    Returns:
        A `TestResult`.

    References:
        Lundbergh and Teräsvirta (1999), Evaluating GARCH models, working paper, Stockholm School of
        Economics.

        Chou and Yao (2007), Smooth transition CARR models, working paper.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["lstgarch"])
        >>> result = sv.diagnostics.linearity(sv.fit(sv.GARCH(), returns))
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (30.4, 2, True)
    """
    model, powers = model_of(fit), range(1, whole_number("order", order, 1, 3) + 1)
    lags = range(_shock_lags(model))
    if delay is None:
        pairs = [(lag, lag) for lag in lags]
    else:
        pairs = [(d - 1, lag) for d in candidate_delays(delay, len(lags)) for lag in lags]
    delays = sorted({d for d, _ in pairs})

    def terms(past: History) -> list[Array]:
        e = past.shock
        slopes = [
            _variable(model, e[d]) ** k * _news(model, e[j]) for d, j in pairs for k in powers
        ]
        intercepts = [e[d] ** k for d in delays for k in ((1,) if d in lags else (1, 2, 3))]
        return slopes if model.is_range else intercepts + slopes

    added = Terms(terms, lags=max(len(lags), delays[-1] + 1))
    null = f"the response to {'ranges' if model.is_range else 'shocks'} needs no transition"
    return against_terms(fit, added, f"linearity, order {order}", null, form)


def remaining_transition(
    fit: Fit | Fits,
    transition: Transitions = "both",
    *,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    r"""Test a smooth-transition fit against a second transition.

    The null is the fitted model. The second transition has the variable $s$ of the first, moves
    the same coefficients, and is replaced by its Taylor expansion. For each term $w$ that the
    first transition multiplies, `"both"` adds

    $$
    \pi_1 s w + \pi_2 s^2 w
    $$

    and `"logistic"` or `"exponential"` only the first or the second. Each has a degree of freedom.
    For LSTGARCH they are $e^3$ and $e^4$. For a fit without a transition, the new one moves the
    weight of each lagged shock. A transition in the mean is tested only if the equation has none:
    `mean_linearity` is made for that.

    Args:
        fit: one fit, or those of a panel.
        transition: `"logistic"`, `"exponential"` or `"both"`; or a `Transition`, or a list of them.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` too.

    References:
        Hagerud (1996), A smooth transition ARCH model for asset returns, Working Paper 162,
        Stockholm School of Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["lstgarch"])
        >>> result = sv.diagnostics.remaining_transition(sv.fit(sv.LSTGARCH(), returns))
        >>> result.df, result.pvalue < 0.05
        (2, False)
    """
    model, shapes = model_of(fit), taylor_terms(transition)
    name, null = "remaining transition", "no further transition is needed"
    layout = layout_of(model)
    paths = [path for path, one in transitions_of(model).items() if not isinstance(one, Shift)]
    groups = tuple(
        ParameterGroup(shifts, path, shapes)
        for path in [path for path in paths if path[0] != "mean"] or paths
        if (shifts := coefficients_on(layout, path))
    )
    if groups:
        return against_terms(fit, ParameterTerms(layout, groups), name, null, form, calibrate)

    def terms(past: History) -> list[Array]:
        return [f(_variable(model, e)) * _news(model, e) for f in shapes for e in past.shock]

    return against_terms(fit, Terms(terms, lags=_shock_lags(model)), name, null, form, calibrate)


def _shock_lags(model: Model) -> int:
    return max(getattr(without_factor(model.volatility), "p", model.volatility.lags[0]), 1)


def _news(model: Model, shock: Array) -> Array:
    return shock ** observation_of(model).power


def _variable(model: Model, shock: Array) -> Array:
    """The transition variable. The logarithm of a zero range, as before the sample, is 0."""
    return jnp.log(jnp.where(shock > 0, shock, 1.0)) if model.is_range else shock


def candidate_delays(delay: int | str | Iterable[int], own: int) -> list[int]:
    """The argument `delay`, checked, for a model that has `own` lags."""
    if isinstance(delay, str) and delay == "unknown":
        return list(range(1, max(own, _UNKNOWN_DELAYS) + 1))
    given = listed(delay)
    if not given or not all(isinstance(one, Integral) for one in given):
        raise ModelError(f"delay must be a number of days, several, or 'unknown', not {delay!r}")
    return sorted({whole_number("delay", one, 1, MAX_LAGS) for one in given})
