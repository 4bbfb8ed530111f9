"""Tests that the parameters stay the same over the sample."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from stvol._checks import fraction, listed, one_of, quoted, whole_number
from stvol.core import breaks, lm
from stvol.core.recursion import Recursion
from stvol.diagnostics import calibration, crossing
from stvol.diagnostics.additions import DriftTerms
from stvol.diagnostics.construction import NOT_FINITE, SPANNED, against_terms, doubts_about
from stvol.diagnostics.enlarged import Enlarged, estimated_parameters, with_addition
from stvol.diagnostics.nesting import transition_parameters
from stvol.diagnostics.result import ASYMPTOTIC, Finding, TestResult, joined
from stvol.diagnostics.subjects import Subjects, estimated_in, model_of
from stvol.errors import DataError, ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.equations.multiplicative import Multiplicative
from stvol.models.layout import Layout, layout_of
from stvol.models.measured import of_measure
from stvol.models.structure import MEAN_ROLES, VARIANCE_ROLES
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import map_lanes
from stvol.runtime.sample import Array, Sample

Names = str | Sequence[str] | None
_OVERSIZED = "this form rejects too often: confirm it with bootstrap"
_DAYS_PER_PARAMETER = 3
# A simulated series is summed in segments of _SEGMENT days, and searched at about _DATES dates.
_SEGMENT, _DATES = 16, 20


def constancy(
    fit: Fit | Fits,
    order: int = 1,
    params: Names = None,
    *,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    r"""Test a fit against parameters that change smoothly over time.

    The null is that the parameters are constant. With $n$ = `order`, the alternative has

    $$
    \theta_t = \theta + \sum_{k=1}^n \pi_k (t / T)^k
    $$

    for each parameter tested, which gives $n$ degrees of freedom for each. A break makes the
    fitted variance persistent, and that mimics drift, so a high order has little power against a
    break: use `structural_break`.

    Args:
        fit: one fit, or those of a panel.
        order: the highest power of t / T, 1 to 3.
        params: which parameters of the variance equation may move, as `"omega"`, `"alpha[1]"` or
            a list. `"alpha"` means every lag. By default, all that were estimated, apart from
            those of a transition. Or name some of the mean's, as in `["mu", "ar"]`.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes, but with one step of
            Fisher's scoring on each draw. Near a unit root the chi-square rejects far too often.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` too.

    References:
        Lundbergh and Teräsvirta (1999), Evaluating GARCH models, working paper, Stockholm School of
        Economics.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> result = sv.diagnostics.constancy(sv.fit(sv.GARCH(), returns))
        >>> round(result.statistic, 1), result.df, result.pvalue < 0.05
        (2.0, 3, False)
    """
    layout, positions = layout_of(model_of(fit)), _chosen(fit, params)
    roles = {layout.parameters[k].role for k in positions}
    if not (roles <= {*VARIANCE_ROLES} or roles <= {*MEAN_ROLES}):
        raise ModelError(
            "constancy tests the variance equation or the mean, one at a time: for "
            f"{quoted(layout.names[k] for k in positions)} use structural_break"
        )
    if others := [layout.names[k] for k in positions if of_measure(layout.parameters[k])]:
        raise ModelError(
            f"constancy does not reach the equation of a realised measure: for {quoted(others)} "
            "use structural_break"
        )
    added = DriftTerms(layout, positions, whole_number("order", order, 1, 3))
    null = f"{_in_words(layout, positions, params)} not drift over time"
    return against_terms(fit, added, f"constancy, order {order}", null, form, calibrate)


def structural_break(
    fit: Fit | Fits,
    params: Names = None,
    *,
    trim: float = 0.15,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    r"""Test a fit against one break at an unknown date, and find the likeliest date.

    The null is that the parameters are constant. With $\text{LM}(k)$ the statistic against a jump
    in them after day $k$, and $\tau$ = `trim`, the statistic is

    $$
    \max_{\tau T \le k \le (1 - \tau) T} \text{LM}(k)
    $$

    `df` is the number of parameters that may jump. The asymptotic p-value is from the limiting
    distribution of this maximum, so it allows for the search over dates.

    The robust form takes a third of the score's variance from the outer product, and two thirds
    from the residuals' pooled moments. That cancels the effect of skewness in a short regime, but
    assumes that the kurtosis is constant.

    Args:
        fit: one fit, or those of a panel.
        params: as for `constancy`, but those of any parts may be named together.
        trim: the share of the sample at each end in which no break is sought, 0.01 to 0.45.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.
        calibrate: simulate the robust form's p-value, as `lm_test` describes. The data and the
            draws are then compared on a grid of under 40 dates.

    Returns:
        A `TestResult`, with the `asymptotic_pvalue` and the `date`, which is the label of the
        first row of the new regime.

    References:
        Chu (1995), Detecting parameter shift in GARCH models, Econometric Reviews.

        Andrews (1993), Tests for parameter instability and structural change with unknown change
        point, Econometrica.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> returns = returns.reset_index(drop=True)
        >>> returns[900:] *= 3
        >>> result = sv.diagnostics.structural_break(sv.fit(sv.GARCH(), returns))
        >>> result.date, result.pvalue < 0.05
        (904, True)
    """
    one_of("form", form, lm.FORMS)
    if not 0.01 <= fraction("trim", trim) <= 0.45:
        raise ModelError(f"trim must lie from 0.01 to 0.45, not {trim!r}")
    layout, positions = layout_of(model_of(fit)), _chosen(fit, params)
    tested = np.isin(np.arange(len(layout)), positions)
    subjects, simulated = Subjects.of_fits(fit), calibration.is_wanted(calibrate, form)
    found = with_addition(subjects, None).map(
        lambda case: _largest_break(case, tested, trim, form, simulated), threads=True
    )
    null = f"{_in_words(layout, positions, params)} not jump at any date"
    return found.collect("structural break", null, form, ["date", ASYMPTOTIC])


def _largest_break(
    case: Enlarged, tested: np.ndarray, trim: float, form: str, simulated: bool
) -> Finding:
    fit, n = case.fit, case.fit.nobs
    first, least = int(np.ceil(trim * n)), _DAYS_PER_PARAMETER * tested.sum()
    if first < least:
        raise DataError(f"each regime needs {least} observations, and the shortest has {first}")
    (padded,) = map_lanes(_kernel(case.recursion, form, 1), [case.sample], case.theta[None])
    found = breaks.Segments(*(sums[None, :n] for sums in padded))
    used = estimated_parameters([fit])[0] | tested
    if not _finite(found, used)[0]:
        return Finding(note=NOT_FINITE)
    before = np.arange(first, n - first + 1)
    (statistics,), (df,) = breaks.statistics(found, used, tested, before)
    if not df:
        return Finding(note=SPANNED)
    best = int(np.argmax(statistics))
    statistic = max(float(statistics[best]), 0.0)
    pvalue = crossing.sup_tail(statistic, df, trim, n)
    if form == "f":
        statistic = statistic / df * (n - used.sum() - df) / max(n - statistic, 1e-9)
    # A bootstrap suspends calibration, and is itself the cure that this caveat names.
    caveat = "" if form == "robust" or calibration.is_suspended() else _OVERSIZED
    details = {"date": fit.index[before[best]], ASYMPTOTIC: pvalue}
    finding = Finding(statistic, pvalue, df, joined(*doubts_about([fit]), caveat), details)
    if not simulated:
        return finding
    # The draws are searched on a grid of dates, so the data are judged on that grid too.
    length = _SEGMENT if len(before) >= _SEGMENT * _DATES // 2 else 1
    grid = before[before % length == 0]
    grid = grid[:: max(1, len(grid) // _DATES)]

    def largest_of_draws(sample: Sample, theta: Array) -> np.ndarray:
        count = math.ceil(case.sample.n / length)
        sums = _kernel(case.recursion, "robust", length)(sample, theta)
        drawn = breaks.Segments(*(np.moveaxis(np.asarray(a)[:count], -1, 0) for a in sums))
        finite = _finite(drawn, used)
        usable, largest = breaks.Segments(*(a[finite] for a in drawn)), np.full(len(finite), np.nan)
        largest[finite] = breaks.statistics(usable, used, tested, grid // length)[0].max(1)
        return largest

    observed = max(statistics[grid - first].max(), 0.0)
    return calibration.calibrated(finding, case, largest_of_draws, observed)


def _finite(found: breaks.Segments, used: np.ndarray) -> np.ndarray:
    variances = np.diagonal(found.variance + found.information, axis1=2, axis2=3)
    return np.isfinite((variances + found.score)[:, :, used]).all((1, 2))


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion, form: str, length: int) -> Kernel:
    def run(sample: Sample, theta: Array) -> breaks.Segments:
        return breaks.segments(recursion, list(theta), sample, form, length)

    return Kernel(run, inline=True)


def testable(fit: Fit | Fits) -> list[str]:
    """The estimated parameters of the variance equation, apart from those of a transition."""
    return estimated_coefficients(fit, VARIANCE_ROLES)


def estimated_coefficients(fit: Fit | Fits, roles: Sequence[str]) -> list[str]:
    """The estimated parameters in these roles, apart from a transition's and a measure's."""
    shaping = transition_parameters(layout_of(model_of(fit)))
    own = [p for p in estimated_in(fit) if p.role in roles and not of_measure(p)]
    return [p.name for p in own if p.name not in shaping and p.part is not Multiplicative]


def _chosen(fit: Fit | Fits, params: Names) -> tuple[int, ...]:
    layout = layout_of(model_of(fit))
    if params is None:
        names = testable(fit)
    else:
        names = [
            name
            for asked in listed(params if isinstance(params, Iterable) else str(params))
            for name in [n for n in layout.names if n.partition("[")[0] == asked] or [asked]
        ]
    if not names:
        raise ModelError(f"there is no parameter to test: name some of {quoted(layout.names)}")
    return tuple(sorted(set(layout.positions(names))))


def _in_words(layout: Layout, positions: tuple[int, ...], params: Names) -> str:
    if params is None:
        return "the parameters do"
    return ", ".join(layout.names[k] for k in positions) + (" do" if positions[1:] else " does")
