"""Tests that the parameters stay the same over the sample."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from stvol._checks import fraction, listed, one_of, quoted, whole_number
from stvol.core import breaks, lm
from stvol.core.recursion import Recursion
from stvol.diagnostics import calibration, crossing
from stvol.diagnostics.additions import Drifting
from stvol.diagnostics.construction import NOT_FINITE, SPANNED, doubts_about
from stvol.diagnostics.enlarged import Enlarged, estimated_parameters, with_addition
from stvol.diagnostics.lagrange import against_addition, estimated_in, model_of
from stvol.diagnostics.nesting import searched
from stvol.diagnostics.result import ASYMPTOTIC, Finding, Subjects, TestResult, joined
from stvol.errors import DataError, ModelError
from stvol.estimation.result import Fit, Fits
from stvol.models.layout import Layout, layout_of
from stvol.models.structure import VARIANCE_ROLES
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import map_lanes
from stvol.runtime.sample import Array, Sample

Names = str | Sequence[str] | None
_OVERSIZED = "this form rejects too often: confirm it with bootstrap"
_DAYS_PER_PARAMETER = 3
# A simulated series is summed in segments of this length, and searched at about so many dates.
_SEGMENT, _DATES = 16, 20


def constancy(
    fit: Fit | Fits,
    order: int = 1,
    params: Names = None,
    *,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    """A fit, against parameters that change smoothly: Lundbergh and Teräsvirta (1999).

    Args:
        fit: one fit, or those of a panel.
        order: each parameter is multiplied by (t / T)^k, up to this k. From 1 to 3.
        params: which parameters of the variance equation may move, as `"omega"`, `"alpha[1]"` or
            a list. `"alpha"` means every lag. By default, all that were estimated, apart from
            those of a transition.
        form: as for `lm_test`, as is `calibrate`.
    """
    layout, positions = layout_of(model_of(fit)), _chosen(fit, params)
    others = [layout.names[k] for k in positions if layout.parameters[k].role not in VARIANCE_ROLES]
    if others:
        raise ModelError(
            f"constancy tests the variance equation: for {quoted(others)} use structural_break"
        )
    added = Drifting(layout, positions, whole_number("order", order, 1, 3))
    null = f"{_in_words(layout, positions, params)} not drift over time"
    return against_addition(fit, added, f"constancy, order {order}", null, form, calibrate)


def structural_break(
    fit: Fit | Fits,
    params: Names = None,
    *,
    trim: float = 0.15,
    form: str = "robust",
    calibrate: bool = True,
) -> TestResult:
    """A fit, against one break at an unknown date: the sup-LM test of Chu (1995).

    The result's `date` is the label of the first row of the new regime. The p-value allows for
    the search over dates.

    Args:
        fit: one fit, or those of a panel.
        params: as for `constancy`, but those of the mean and the density may be named too.
        trim: the share of the sample at each end in which no break is sought.
        form: as for `lm_test`, as is `calibrate`.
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
    pvalue = asymptotic = crossing.sup_tail(statistic, df, trim, n)
    # A bootstrap suspends calibration, and is itself the cure that this caveat names.
    note = "" if form == "robust" or calibration.is_suspended() else _OVERSIZED
    if simulated:
        # The draws are searched on a grid of dates, so the data are judged on that grid too.
        length = _SEGMENT if len(before) >= _SEGMENT * _DATES // 2 else 1
        grid = before[before % length == 0]
        grid = grid[:: max(1, len(grid) // _DATES)]
        drawn = functools.partial(_largest_of_draws, case, used, tested, grid, length)
        pvalue = calibration.calibrated(max(statistics[grid - first].max(), 0.0), case, drawn)
        if np.isnan(pvalue):
            pvalue, note = asymptotic, calibration.why_not(case)
    if form == "f":
        statistic = statistic / df * (n - used.sum() - df) / max(n - statistic, 1e-9)
    details = {"date": fit.index[before[best]], ASYMPTOTIC: asymptotic}
    return Finding(statistic, pvalue, df, joined(*doubts_about([fit]), note), details)


def _largest_of_draws(
    case: Enlarged,
    used: np.ndarray,
    tested: np.ndarray,
    grid: np.ndarray,
    length: int,
    sample: Sample,
    theta: Array,
) -> np.ndarray:
    """Each lane's largest statistic over the `grid`, whose dates are multiples of `length`."""
    count = -(-int(case.sample.n) // length)
    sums = _kernel(case.recursion, "robust", length)(sample, theta)
    found = breaks.Segments(*(np.moveaxis(np.asarray(a)[:count], -1, 0) for a in sums))
    finite = _finite(found, used)
    usable, largest = breaks.Segments(*(a[finite] for a in found)), np.full(len(finite), np.nan)
    largest[finite] = breaks.statistics(usable, used, tested, grid // length)[0].max(1)
    return largest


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
    shaping = searched(model_of(fit))
    return [p.name for p in estimated_in(fit) if p.role in VARIANCE_ROLES and p.name not in shaping]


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
