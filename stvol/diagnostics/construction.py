"""The one construction behind every LM test: enlarge the model, run the scan, project."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from stvol._checks import one_of
from stvol.core import likelihood, lm
from stvol.core.accelerate import Kernel
from stvol.core.lanes import lane_count, map_lanes
from stvol.core.likelihood import Blocks
from stvol.core.recursion import Addition, Recursion
from stvol.core.sample import Array, Sample
from stvol.diagnostics.result import Subjects, TestResult
from stvol.estimation.result import Fit
from stvol.estimation.series import with_columns

# A wide kernel takes longer to compile, and repays that only on this many series.
_WIDE_FROM = 200


class Enlarged(NamedTuple):
    """One fit's model, enlarged and standing at the null.

    Attributes:
        fit: the null fit.
        recursion: the larger model, with any added terms. It is the same for a whole panel.
        theta: the larger model's K parameters.
        sample: the data.
        estimated: (rows, K): the directions that the null fit estimated.
        tested: (K,) which of the parameters are tested. Added terms always are.
    """

    fit: Fit
    recursion: Recursion
    theta: np.ndarray
    sample: Sample
    estimated: np.ndarray
    tested: np.ndarray


def with_addition(
    fit: Fit, addition: Addition, columns: Sequence[str] = (), x: Any = None
) -> Enlarged:
    """The fit's own model, with terms added."""
    recursion = dataclasses.replace(fit._problem.recursion, addition=addition)
    free = estimated_parameters(fit)
    sample = sample_with(fit, columns, x)
    return Enlarged(fit, recursion, fit._record.theta, sample, np.diag(free * 1.0), free & False)


def estimated_parameters(fit: Fit) -> np.ndarray:
    """Those that were not fixed. A slope at its bound is left out, as in a threshold model."""
    record = fit._record
    steepest = [
        p.nested and side > 0 for p, side in zip(fit._layout.parameters, record.side, strict=True)
    ]
    return ~record.fixed & ~np.array(steepest)


def sample_with(fit: Fit, columns: Sequence[str], x: Any) -> Sample:
    """The fit's sample, with further columns from `x`."""
    sample = fit._data.sample
    needed = [name for name in columns if name not in sample.x]
    if not needed and x is None:
        return sample
    added = with_columns(fit._data.series, needed or list(columns), x).x
    return sample._replace(
        x={name: c[-len(sample.y) :] for name, c in added.items()} | {**sample.x}
    )


def sums_of(cases: Sequence[Enlarged], skip: int = 0) -> Blocks:
    """The blocks of every case, with series along the first axis."""
    samples = [case.sample for case in cases]
    lanes = lane_count(samples, len(cases), least=_WIDE_FROM)
    theta, skips = np.array([case.theta for case in cases]), np.full(len(cases), float(skip))
    found = map_lanes(_kernel(cases[0].recursion), samples, theta, skips, lanes=lanes)
    return Blocks(*(np.array(field) for field in zip(*found, strict=True)))


def directions_of(cases: Sequence[Enlarged], width: int) -> lm.Directions:
    """The directions of every case, in blocks of `width` columns."""
    size, n_impulses = len(cases[0].theta), cases[0].recursion.n_impulses
    estimated = np.array([case.estimated for case in cases])
    tested = np.ones((len(cases), width - n_impulses))
    tested[:, :size] = [case.tested for case in cases]
    identity, used = np.eye(width), np.flatnonzero(tested.any(0))
    return lm.Directions(
        np.pad(estimated, ((0, 0), (0, 0), (0, width - size))),
        tested[:, used, None] * identity[used],
        np.broadcast_to(identity[width - n_impulses :], (len(cases), n_impulses, width)),
    )


def run(subjects: Subjects, name: str, null: str, form: str, skip: int = 0) -> TestResult:
    """The test on subjects that are `Enlarged`. `skip` leaves out the first observations."""
    one_of("form", form, lm.FORMS)
    cases: list[Enlarged] = subjects.usable
    if not cases:
        return subjects.result(name, null, np.zeros(0), np.zeros(0), 0, form=form)
    return judge(subjects, sums_of(cases, skip), name, null, form, skip)


def judge(
    subjects: Subjects, sums: Blocks, name: str, null: str, form: str, skip: int = 0
) -> TestResult:
    """The statistic and its p-value, from the blocks of the usable subjects."""
    cases: list[Enlarged] = subjects.usable
    directions = directions_of(cases, sums.score.shape[1])
    # A parameter that plays no part may have no finite derivative, and must not spoil the rest.
    used = np.concatenate(directions, axis=1).any(1)
    pairs = used[:, :, None] & used[:, None, :]
    information, opg = np.where(pairs, sums.information, 0.0), np.where(pairs, sums.opg, 0.0)
    finite = np.isfinite(information + opg).all((1, 2)) & np.isfinite(sums.loglik)
    information[~finite] = opg[~finite] = 0.0
    sums = sums._replace(score=np.where(used, sums.score, 0.0), information=information, opg=opg)

    n = np.array([case.sample.n for case in cases]) - skip
    projection = lm.project(information, directions)
    with np.errstate(all="ignore"):
        statistic = lm.statistic(sums, projection, n, form)
    df, spare = projection.df, lm.residual_df(projection, n)
    statistic = np.where((df > 0) & (spare > 0) & (statistic >= 0), statistic, np.nan)
    pvalue = special.fdtrc(df, spare, statistic) if form == "f" else special.chdtrc(df, statistic)
    asked = directions.tested.any(2).sum(1)
    notes = [
        _note(case.fit, bool(finite[i]), int(df[i]), int(asked[i]), bool(np.isnan(statistic[i])))
        for i, case in enumerate(cases)
    ]
    return subjects.result(name, null, statistic, pvalue, df, form=form, notes=notes)


def _note(fit: Fit, finite: bool, df: int, asked: int, missing: bool) -> str:
    if not finite:
        return "no test: the added terms, or the fit's own derivatives, are not finite"
    if not df:
        return "no test: the model already spans every added term, or the terms are all zero"
    if missing:
        return "no test: there are too few observations for so many terms"
    record, notes = fit._record, []
    if record.passes and not fit.converged:
        notes.append("the null fit did not converge, so the test holds only if it came close")
    if record.side.any() or record.active.any():
        notes.append("the null fit lies on a constraint; the statistic allows for that")
    if df < asked:
        notes.append(f"{asked - df} of {asked} terms repeat others, and are not counted")
    return "; ".join(notes)


@functools.lru_cache(maxsize=256)
def _kernel(recursion: Recursion) -> Kernel:
    def sums(sample: Sample, theta: Array, skip: Array) -> Blocks:
        return likelihood.blocks(recursion, list(theta), sample, products=True, skip=skip)

    return Kernel(sums)
