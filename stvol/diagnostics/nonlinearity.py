"""Tests against a smooth transition in the response to shocks."""

from collections.abc import Iterable
from numbers import Integral

import jax.numpy as jnp

from stvol._checks import listed, whole_number
from stvol.diagnostics.additions import Freed, Freeing
from stvol.diagnostics.expansion import Transitions, stand_ins
from stvol.diagnostics.lagrange import against_addition, against_terms, model_of
from stvol.diagnostics.result import TestResult
from stvol.diagnostics.terms import MAX_LAGS, History, Terms
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.observation import observation_of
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
    """A fit, against a logistic transition of this order in a lagged shock or log range.

    For returns it adds e, e³ ... e^(order + 2) at each lag: Lundbergh and Teräsvirta (1999). For
    ranges it adds R (ln R)^k up to k = order: Chou and Yao (2007).

    Args:
        fit: one fit, or those of a panel.
        order: of the logistic, 1 to 3.
        delay: by default each lag has its own transition. A number says that the shock so many
            days back moves every lag. Several numbers are candidates that are tested jointly, and
            `"unknown"` stands for 1 to 3, or to the model's own order if that is higher.
        form: as for `lm_test`.
    """
    model, powers = model_of(fit), range(1, whole_number("order", order, 1, 3) + 1)
    lags = range(_shock_lags(model))
    if delay is None:
        pairs = [(lag, lag) for lag in lags]
    else:
        pairs = [(d - 1, lag) for d in _delays(delay, len(lags)) for lag in lags]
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
    """A smooth-transition fit, against a second transition: Hagerud (1996).

    The second has the variable of the first, and moves the same coefficients. For a fit without
    a transition it moves the weight of each lagged shock.

    Args:
        fit: one fit, or those of a panel.
        transition: as for `no_smooth_arch`.
        form: as for `lm_test`, as is `calibrate`.
    """
    model, shapes = model_of(fit), stand_ins(transition)
    name, null = "remaining transition", "no further transition is needed"
    layout = layout_of(model)
    groups = tuple(
        Freeing(shifts, path, shapes)
        for path in transitions_of(model)
        if (shifts := coefficients_on(layout, path))
    )
    if groups:
        return against_addition(fit, Freed(layout, groups), name, null, form, calibrate)

    def terms(past: History) -> list[Array]:
        return [f(_variable(model, e)) * _news(model, e) for f in shapes for e in past.shock]

    return against_terms(fit, Terms(terms, lags=_shock_lags(model)), name, null, form, calibrate)


def _shock_lags(model: Model) -> int:
    return max(getattr(model.volatility, "p", model.volatility.lags[0]), 1)


def _news(model: Model, shock: Array) -> Array:
    return shock ** observation_of(model).power


def _variable(model: Model, shock: Array) -> Array:
    """What moves a transition. A range of zero, as before the sample, counts as a usual one."""
    return jnp.log(jnp.where(shock > 0, shock, 1.0)) if model.is_range else shock


def _delays(delay: int | str | Iterable[int], own: int) -> list[int]:
    if isinstance(delay, str) and delay == "unknown":
        return list(range(1, max(own, _UNKNOWN_DELAYS) + 1))
    given = listed(delay)
    if not given or not all(isinstance(one, Integral) for one in given):
        raise ModelError(f"delay must be a number of days, several, or 'unknown', not {delay!r}")
    return sorted({whole_number("delay", one, 1, MAX_LAGS) for one in given})
