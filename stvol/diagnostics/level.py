"""The test for one more transition in the level of the variance."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from stvol.core.recursion import Addition, Effect
from stvol.core.step import State, Today
from stvol.diagnostics.construction import Scores, details_for
from stvol.diagnostics.enlarged import Enlarged, with_addition
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import Subjects, model_of
from stvol.estimation.result import Fit, Fits
from stvol.models.equations.multiplicative import Multiplicative, level_in_time
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.runtime.sample import Array

_ORDERS = (1, 2, 3)
_OF_SEQUENCE = ("linear_pvalue", "square_pvalue", "cube_pvalue")


@dataclasses.dataclass(frozen=True)
class _LevelTerms(Addition):
    """Powers of t / T that are added to the level g, and are not fed back through the equation."""

    # Near a unit root a moving level resembles persistence, so each draw needs its own estimates.
    needs_refit = True

    def __call__(self, model: Model, state: State, today: Today, level: Array) -> Sequence[Effect]:
        divisor = observation_of(model).power * level_in_time(model.volatility, today.time)
        return [Effect(log_scale=today.time**order / divisor) for order in _ORDERS]


def another_transition(
    fit: Fit | Fits, *, form: str = "robust", calibrate: bool = True
) -> TestResult:
    r"""Test whether the level of the variance needs one more transition in time, and of what order.

    The null is the fitted model, whose variance is $g_t h_t$: a `Multiplicative`, or any other
    equation with $g_t = 1$. The alternative adds a transition to $g_t$. Its Taylor expansion in
    $u = t / T$ gives three degrees of freedom:

    $$
    (g_t + \pi_1 u + \pi_2 u^2 + \pi_3 u^3) \, h_t
    $$

    The terms are not fed back through $h_t$, as in the R package `tvgarch`. That also tests a
    constant, which the model already spans, and so rejects more often.

    Three further tests choose the order. $H_{03}$ is $\pi_3 = 0$ given the other two terms,
    $H_{02}$ is $\pi_2 = 0$ given the first, and $H_{01}$ is $\pi_1 = 0$ alone. The smallest p-value
    gives the order 3, 2 or 1. `choose_transitions` repeats the test until it accepts.

    An equation whose persistence has run to 1 follows a changing level by itself, and the test then
    loses power: also compare the BIC of a `Multiplicative` fit.

    Args:
        fit: one fit, or those of a panel.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as for `constancy`. By the chi-square, the
            test rejects about three times too often at a persistence of 0.99.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` and the chosen `order`. The asymptotic p-values
        of $H_{03}$, $H_{02}$ and $H_{01}$ are `cube_pvalue`, `square_pvalue` and `linear_pvalue`.

    References:
        Amado and Teräsvirta (2017), Specification and testing of multiplicative time-varying GARCH
        models with applications, Econometric Reviews.

    Examples:
        >>> import stvol as sv
        >>> truth = sv.Multiplicative(sv.GARCH(beta=0.7), size=3.0, slope=10.0, location=0.5)
        >>> fit = sv.fit(sv.GARCH(), sv.simulate(truth, 2000, seed=1).data[0])
        >>> result = sv.diagnostics.another_transition(fit)
        >>> result.df, result.pvalue < 0.05, result.order
        (3, True, 1)
    """
    further = "further " * isinstance(model_of(fit).volatility, Multiplicative)
    keys = [*details_for(form, calibrate), "order", *_OF_SEQUENCE[::-1]]

    def findings(cases: list[Enlarged]) -> list[Finding]:
        scores, orders = Scores(cases), np.tile(_ORDERS, (len(cases), 1))
        steps = [scores.of_terms(orders == k, orders < k).findings(form, None) for k in _ORDERS]
        return list(map(_with_order, scores.findings(form, calibrate), *steps))

    found = with_addition(Subjects.of_fits(fit), _LevelTerms()).map_all(findings)
    null = f"the level needs no {further}transition in time"
    return found.collect("another transition", null, form, keys)


def _with_order(whole: Finding, *steps: Finding) -> Finding:
    if math.isnan(whole.pvalue):
        return whole
    pvalues = {key: step.pvalue for key, step in zip(_OF_SEQUENCE, steps, strict=True)}
    # Each has one degree of freedom, and the statistics still differ where p-values round to zero.
    order = _ORDERS[np.argmax(np.nan_to_num([step.statistic for step in steps]))]
    return whole._replace(details={**whole.details, "order": order, **pvalues})
