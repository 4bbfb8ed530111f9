"""The target of variance targeting, where least squares does not give the model's residuals.

A fit ties omega to its data's `scale`. A moving average, risk in the mean, a fixed value or a
user's mean leaves other residuals than those that `scale` was taken from. The fit is then made
again at the size of its own residuals, until the two agree.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from stvol.errors import StvolError
from stvol.estimation.options import Options
from stvol.estimation.planning import Job
from stvol.estimation.result import Fit
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.structure import is_regression
from stvol.solver.problem import TARGET_ROUNDS, TARGET_TOLERANCE

# A target that moves by more than this share may favour another maximum, so all are searched for.
_FAR = 0.02
_UNSETTLED = "not converged: the target and the variance of the residuals do not come to agree"

Solve = Callable[[list[Job], Options], list[Fit | StvolError]]


def target_moves(model: Model, jobs: Sequence[Job]) -> bool:
    if not model.targeting:
        return False
    own = {p.name for p in layout_of(model).parameters if p.role in ("mean", "mean_effects")}
    return not is_regression(model) or any(own & {*job.fixed} for job in jobs)


def on_target(solve: Solve, jobs: list[Job], options: Options) -> list[Fit | StvolError]:
    """Fits whose target is the mean square of their own residuals."""
    results = solve(jobs, options)
    for _ in range(TARGET_ROUNDS):
        off = _off_target(results)
        if not off:
            break
        moved = {
            i: dataclasses.replace(jobs[i], data=dataclasses.replace(jobs[i].data, scale=size))
            for i, (_, size) in off.items()
        }
        near = [i for i, (fit, size) in off.items() if abs(size / fit._data.scale - 1) < _FAR]
        warm = [dataclasses.replace(moved[i], start=_estimates(off[i][0])) for i in near]
        climbed = (
            solve(warm, dataclasses.replace(options, starts=1, optimizer=None)) if warm else []
        )
        found = {i: fit for i, fit in zip(near, climbed, strict=True) if isinstance(fit, Fit)}
        # Bounds move with the scale, so an estimate on one can be refused as a start.
        anew = [i for i in off if i not in found or not found[i].converged]
        searched = solve([moved[i] for i in anew], options) if anew else []
        for i, result in (found | dict(zip(anew, searched, strict=True))).items():
            results[i] = _after(off[i][0], result) if isinstance(result, Fit) else result
    for i, (fit, _) in _off_target(results).items():
        record = dataclasses.replace(fit._record, status=_UNSETTLED)
        results[i] = Fit(fit._template, fit._data, options, record)
    return results


def _off_target(results: Sequence[Fit | StvolError]) -> dict[int, tuple[Fit, float]]:
    """By position, each fit whose residuals have another root mean square than its target."""
    off = {}
    for i, fit in enumerate(results):
        if isinstance(fit, Fit):
            size = float(np.sqrt(np.mean((fit._y - fit._filtered.mean[:-1]) ** 2)))
            if abs(size / fit._data.scale - 1) > TARGET_TOLERANCE:
                off[i] = fit, size
    return off


def _estimates(fit: Fit) -> dict[str, float]:
    return (
        fit.params[~fit._record.fixed].drop(fit._layout.names[fit._problem.targeted or 0]).to_dict()
    )


def _after(earlier: Fit, fit: Fit) -> Fit:
    """`fit` with the options of the earlier one, and with the account of both searches."""
    first, second = earlier._record, fit._record
    record = dataclasses.replace(
        second, passes=first.passes + second.passes, sole=first.sole and second.sole
    )
    return Fit(fit._template, fit._data, earlier._options, record)
