"""Tests of the conditional mean: Teräsvirta (1994), and Eitrheim and Teräsvirta (1996)."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stvol._checks import whole_number
from stvol.diagnostics.additions import POWERS, VARIABLE, LaggedShocks, MeanExpansion
from stvol.diagnostics.construction import Scores, against_terms, details_for
from stvol.diagnostics.enlarged import Enlarged, sample_with, with_addition
from stvol.diagnostics.nonlinearity import candidate_delays
from stvol.diagnostics.result import Finding, TestResult, joined
from stvol.diagnostics.subjects import Subjects, model_of
from stvol.diagnostics.terms import MAX_LAGS
from stvol.errors import DataError, ModelError
from stvol.estimation.result import Fit, Fits
from stvol.estimation.rows import Row
from stvol.models.layout import Layout, layout_of
from stvol.models.means import lagged_columns_of
from stvol.models.model import Model
from stvol.models.star import check_variable
from stvol.models.structure import autoregressive_lags, linear_coefficients, transitions_of

_OF_DELAY = ("delay", "unadjusted_pvalue")
_OF_SEQUENCE = ("linear_pvalue", "square_pvalue", "cube_pvalue")


def mean_linearity(
    fit: Fit | Fits,
    delay: int | str | Iterable[int] | None = None,
    *,
    variable: str = "series",
    x: Any = None,
    form: str = "robust",
) -> TestResult:
    r"""Test a fit's mean against a smooth transition, and choose its delay and its function.

    The null is the fitted model, with any variance equation. For an autoregression the alternative
    is `STAR`. For a fitted `STAR` it is a second transition, so this is also the test of remaining
    nonlinearity. The transition is replaced by its Taylor expansion in the variable $s_t$. With
    $w_t$ for a constant and the regressors of the mean's linear part, that adds

    $$
    \pi_1' w_t s_t + \pi_2' w_t s_t^2 + \pi_3' w_t s_t^3
    $$

    An AR($p$) has $3p$ degrees of freedom if $s_t$ is one of its lags, and otherwise $3p + 3$.
    Under ARCH that the fit does not model, only the robust form holds. It errs on the safe side:
    on 1,000 days with GARCH errors it rejects 2 to 4% of true nulls at the 5% level.

    **The delay.** Each candidate $d$ is tested with $s_t = y_{t-d}$, and the one with the smallest
    p-value $p_d$ is chosen. The result's `pvalue` allows for that choice among $m$ candidates: it
    is $1 - (1 - p_d)^m$ (Šidák). That errs on the safe side where the tests are correlated, as in a
    persistent series, and `bootstrap` then gives a closer one. Where the fit's variance is right,
    `"f"` tells the delays apart better than the robust form.

    **The function.** Three further tests are made at that delay: of $\pi_3 = 0$; of $\pi_2 = 0$
    given that; and of $\pi_1 = 0$ given both. If the second has the smallest p-value, `transition`
    is `"exponential"`, and otherwise `"logistic"`. It means something only after a rejection.

    Args:
        fit: one fit, or those of a panel.
        delay: a number from 1 to 50, or several to choose from. By default, each lag that the mean
            has a coefficient for, up to a `STAR`'s own delay, or else 1. `"unknown"` stands for at
            least 1 to 3.
        variable: `"series"`, for a lag of the series; `"time"`; or the name of a column.
        x: that column, if the fit does not read it. For a panel it is shared, or `x` maps each
            series' name to its own table. A row acts on the same row of the data.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`. With `ConstantVariance`,
            `"f"` is the F test of Teräsvirta's auxiliary regression.

    Returns:
        A `TestResult`. It has the `transition`, and the three tests behind it as `cube_pvalue`,
        `square_pvalue` and `linear_pvalue`. For a lag of the series it also has the chosen `delay`,
        and its `unadjusted_pvalue`.

    Raises:
        ModelError: the fit is of ranges, which have no separate mean.

    References:
        Luukkonen, Saikkonen and Teräsvirta (1988), Testing linearity against smooth transition
        autoregressive models, Biometrika.

        Teräsvirta (1994), Specification, estimation, and evaluation of smooth transition
        autoregressive models, Journal of the American Statistical Association.

    Examples:
        >>> import stvol as sv
        >>> truth = sv.Model(sv.GARCH(), sv.STAR(delay=2, ar=0.2, ar_shift=-0.8))
        >>> y = sv.simulate(truth, 2000, seed=1).data[0]
        >>> linear = sv.fit(sv.Model(sv.GARCH(), sv.ARMA(1, 0)), y)
        >>> result = sv.diagnostics.mean_linearity(linear, delay=[1, 2, 3])
        >>> result.pvalue < 0.01, result.delay, result.transition
        (True, 2, 'logistic')
    """
    layout = layout_of(_with_mean(fit))
    details_for(form, None)
    check_variable(variable, has_delay=delay is not None)
    mean = layout.template.mean
    own = list(range(1, mean.lags[0] + 1) if transitions_of(mean) else autoregressive_lags(layout))
    delays = (own or [1]) if delay is None else candidate_delays(delay, max(own, default=1))
    delays = delays if variable == "series" else [0]
    added = MeanExpansion(layout, linear_coefficients(layout))

    def at_each_delay(case: Enlarged) -> list[Enlarged]:
        recursion = dataclasses.replace(case.recursion, addition=added)
        columns = [{**case.sample.x, VARIABLE: _variable(case.fit, variable, d, x)} for d in delays]
        return [
            case._replace(recursion=recursion, sample=case.sample._replace(x=c)) for c in columns
        ]

    def findings(cases: list[list[Enlarged]]) -> list[Finding]:
        by_delay = [
            _findings(at_delay, d, layout, form)
            for d, at_delay in zip(delays, zip(*cases, strict=True), strict=True)
        ]
        return list(map(_chosen, zip(*by_delay, strict=True)))

    found = with_addition(Subjects.of_fits(fit), None).map(at_each_delay).map_all(findings)
    further = "further " * bool(transitions_of(mean))
    where = "a lag of the series" if variable == "series" else variable
    keys = [*(_OF_DELAY if variable == "series" else ()), "transition", *_OF_SEQUENCE[::-1]]
    null = f"the mean needs no {further}transition in {where}"
    return found.collect("linearity of the mean", null, form, keys)


def remaining_autocorrelation(
    fit: Fit | Fits, lags: int = 5, *, form: str = "robust"
) -> TestResult:
    r"""Test whether a fit's mean has left any autocorrelation in its shocks $e_t$.

    The null is the fitted model. The alternative adds to its mean

    $$
    \sum_{i=1}^m \pi_i e_{t-i}
    $$

    with $m$ = `lags` degrees of freedom. Unlike `richardson_smith` and `ljung_box`, it allows for
    the estimation of any mean, such as `STAR` or `HAR`. With an autoregression and
    `ConstantVariance`, `"tr2"` and `"f"` are the Breusch-Godfrey test.

    Args:
        fit: one fit, or those of a panel.
        lags: how many earlier shocks, 1 to 50.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.

    Returns:
        A `TestResult`.

    Raises:
        ModelError: the fit is of ranges, which have no separate mean.

    References:
        Eitrheim and Teräsvirta (1996), Testing the adequacy of smooth transition autoregressive
        models, Journal of Econometrics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["ar_garch"])
        >>> result = sv.diagnostics.remaining_autocorrelation(sv.fit(sv.GARCH(), returns))
        >>> result.df, result.pvalue < 0.05
        (5, True)
    """
    _with_mean(fit)
    added = LaggedShocks(whole_number("lags", lags, 1, MAX_LAGS))
    null = f"no autocorrelation is left up to lag {lags}"
    return against_terms(fit, added, "remaining autocorrelation", null, form)


def _with_mean(fit: Fit | Fits) -> Model:
    if (model := model_of(fit)).is_range:
        raise ModelError(
            f"{model.name} models the mean of the range itself: test it with linearity and "
            "remaining_arch"
        )
    return model


def _variable(fit: Row, name: str, delay: int, x: Any) -> np.ndarray:
    """The transition variable on each row of the sample. Before the series it is at its mean.

    It is standardised, since the powers of a variable far from zero are nearly collinear.
    """
    sample = sample_with(fit, () if name in ("series", "time") else (name,), x)
    if name == "time":
        values = np.arange(len(sample.y), dtype=float)
    else:
        values = fit.series.y if name == "series" else sample.x[name]
    if not np.ptp(values):
        raise DataError(f"the transition variable {name!r} is constant")
    delay += name in lagged_columns_of(fit.template.mean)
    standardised = (values - values.mean()) / values.std()
    return np.pad(standardised, (delay, 0))[: len(values)][-len(sample.y) :]


def _findings(cases: Sequence[Enlarged], delay: int, layout: Layout, form: str) -> list[Finding]:
    """For each case the test of all powers, with the sequence of tests of one power each."""
    scores, n_regressors = Scores(cases), 1 + len(linear_coefficients(layout))
    powers = np.tile(POWERS, (len(cases), n_regressors))
    if (own := autoregressive_lags(layout).get(delay)) is not None:
        # The variable is one of the regressors, so the terms of the constant repeat its terms.
        powers[[not case.fit.fixed[own] for case in cases], : len(POWERS)] = 0

    def tested(chosen: np.ndarray, granted: np.ndarray) -> list[Finding]:
        return scores.of_terms(chosen, granted).findings(form, None)

    def described(whole: Finding, *sequence: Finding) -> Finding:
        if math.isnan(whole.pvalue):
            return whole
        details: dict[str, Any] = {
            k: one.pvalue for k, one in zip(_OF_SEQUENCE, sequence, strict=True)
        }
        is_even = min(sequence, key=_evidence) is sequence[1]
        details |= {"transition": "exponential" if is_even else "logistic", "delay": delay}
        return whole._replace(details=details)

    steps = [tested(powers == k, (powers > 0) & (powers < k)) for k in POWERS]
    return list(map(described, tested(powers > 0, powers < 0), *steps))


def _chosen(by_delay: Sequence[Finding]) -> Finding:
    """The most significant, with a p-value that allows for the choice."""
    best, count = min(by_delay, key=_evidence), sum(one.pvalue >= 0 for one in by_delay)
    best = best._replace(details={**best.details, "unadjusted_pvalue": best.pvalue})
    if count < 2:
        return best
    with np.errstate(divide="ignore"):
        pvalue = -np.expm1(count * np.log1p(-best.pvalue))
    note = joined(f"the p-value allows for the choice among {count} delays", best.note)
    return best._replace(pvalue=pvalue, note=note)


def _evidence(found: Finding) -> tuple[float, float]:
    """Least for the most significant. The statistic decides where p-values round to zero."""
    return (math.inf, 0.0) if math.isnan(found.pvalue) else (found.pvalue, -found.statistic)
