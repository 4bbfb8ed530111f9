"""The target of variance targeting, where least squares does not give the model's residuals.

A fit ties the intercept to its data's `scale`. A moving average, risk in the mean, a fixed value or
a user's mean leaves other residuals than those that `scale` was taken from. The fit is then made
again at the size of its own residuals, until the two agree.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np

from stvol.estimation.derived import paths
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel, merged
from stvol.estimation.planning import Job
from stvol.estimation.rows import Row, derive
from stvol.estimation.status import Code
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.structure import is_regression
from stvol.solver.problem import TARGET_ROUNDS, TARGET_TOLERANCE

# A target that moves by more than this share may favour another maximum, so all are searched for.
_FAR = 0.02

Solve = Callable[[Mapping[Hashable, Job], Options], FittedPanel]


def target_moves(model: Model, jobs: Iterable[Job]) -> bool:
    """Whether the fitted residuals can differ from those of least squares, under targeting."""
    if not model.targeting:
        return False
    own = {p.name for p in layout_of(model).parameters if p.role in ("mean", "mean_effects")}
    return not is_regression(model) or any(own & {*job.fixed} for job in jobs)


def on_target(solve: Solve, jobs: Mapping[Hashable, Job], options: Options) -> FittedPanel:
    """Fits whose target is the mean square of their own residuals."""
    found = solve(jobs, options)
    off = _off_target(found, jobs)
    for _ in range(TARGET_ROUNDS):
        if not off:
            break
        moved = {
            name: dataclasses.replace(
                jobs[name], data=dataclasses.replace(jobs[name].data, scale=size)
            )
            for name, size in off.items()
        }
        warm = {
            name: dataclasses.replace(moved[name], start=_estimates(found.rows[name]))
            for name, size in off.items()
            if abs(size / found.rows[name].data.scale - 1) < _FAR
        }
        climbed = solve(warm, dataclasses.replace(options, starts=1, optimizer=None))
        # Bounds move with the scale, so an estimate on one can be refused as a start.
        settled = {name for name, fit in climbed.rows.items() if fit.converged}
        searched = solve({name: job for name, job in moved.items() if name not in settled}, options)
        later = merged(found.model, options, jobs, [found, climbed, searched])
        found = _after(found, later, [name for name in off if name in later.rows])
        off = _off_target(found, off)
    return found.amended(list(off), code=Code.OFF_TARGET)


def _off_target(found: FittedPanel, names: Iterable[Hashable]) -> dict[Hashable, float]:
    """The root mean square of the residuals, for each of these fits whose target is another."""
    fits, off = {name: found.rows[name] for name in names if name in found.rows}, {}
    for (name, fit), path in zip(fits.items(), derive(paths, fits.values()), strict=True):
        size = float(np.sqrt(np.mean((fit.y - path.mean[:-1]) ** 2)))
        if abs(size / fit.data.scale - 1) > TARGET_TOLERANCE:
            off[name] = size
    return off


def _estimates(fit: Row) -> dict[str, float]:
    entries = enumerate(zip(fit.layout.names, fit.theta.tolist(), strict=True))
    return {
        name: value
        for k, (name, value) in entries
        if not fit.fixed[k] and k != fit.problem.targeted
    }


def _after(earlier: FittedPanel, later: FittedPanel, names: list[Hashable]) -> FittedPanel:
    """`later`, with the passes and the signs of other maxima from both searches of these series."""
    pairs = [(earlier.rows[name], later.rows[name]) for name in names]
    passes = [first.passes + second.passes for first, second in pairs]
    unimodal = [first.unimodal and second.unimodal for first, second in pairs]
    return later.amended(names, passes=passes, unimodal=unimodal)
