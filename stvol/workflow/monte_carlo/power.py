"""`power_curve`: one Monte Carlo study at each point of a grid of designs."""

import dataclasses
import inspect
import itertools
import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted, whole_number
from stvol.errors import ModelError
from stvol.estimation.result import Fit, model_in
from stvol.models.model import Model
from stvol.models.volatility import Volatility
from stvol.runtime.executors.parcels import sending_once
from stvol.workflow.monte_carlo.monte_carlo import monte_carlo
from stvol.workflow.monte_carlo.result import Levels, MonteCarlo, checked_levels
from stvol.workflow.monte_carlo.tests import Test, checked_tests
from stvol.workflow.progress import Progress, reporting

Process = Model | Volatility | Fit
_COLUMNS = ("test", "level", "power", "std_error", "size_adjusted", "n_tested", "n_failed")
# The arguments that the points may vary and still share one study under the null.
_OF_THE_PROCESS = {"dgp", "breaks", "innovations", "burn", "n_obs", "n_reps", "seed"}


@dataclasses.dataclass(frozen=True, eq=False)
class PowerCurve:
    """What `power_curve` returns.

    Attributes:
        table: a row for each point, test and level. After the grid's own columns come `test`,
            `level`, `power`, its Monte Carlo `std_error`, `size_adjusted` (NaN without a null),
            `n_tested` and `n_failed`.
        grid: the names of the grid's columns.
        studies: each point's study, by its value; by a tuple, where the grid has several names.
        nulls: the study under the null for each length.
    """

    table: pd.DataFrame
    grid: tuple[str, ...]
    studies: dict[Hashable, MonteCarlo]
    nulls: dict[int, MonteCarlo]

    def __repr__(self) -> str:
        return repr(self.table)


def power_curve(
    dgp: Process | Callable[..., Any],
    grid: Mapping[str, Iterable[Any]],
    *,
    fit: Process,
    tests: Mapping[Hashable, Test],
    n_obs: int | None = None,
    n_reps: int,
    seed: int,
    levels: Levels = 0.05,
    null: Process | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress = None,
    **options: Any,
) -> PowerCurve:
    """Rejection rates over a grid of designs. Further options are those of `monte_carlo`.

    Every point has the same seed, and so the same innovations, which keeps the curves smooth.

    Args:
        dgp: a model, whose parameters the grid names. Or a function that takes the grid's names
            as keywords, and returns a model or a mapping of arguments of `monte_carlo`, such as
            `{"dgp": model, "breaks": ...}`. If it has a parameter `n_obs`, it gets the length.
        grid: from a name to its values. Every combination is run. `"n_obs"` varies the length.
        null: a process under which the null holds, for size-adjusted power. It has no breaks,
            and the `innovations` that are given here, whatever those of a point are.
        checkpoint: a folder, which gets a file for each point.
    """
    levels, points = checked_levels(levels), _points(grid)
    if ("n_obs" in grid) == (n_obs is not None):
        raise ModelError("give n_obs once: as an argument, or as a name in the grid")
    shared = {"fit": fit, "tests": tests, "n_obs": n_obs, "n_reps": n_reps, "seed": seed, **options}
    own = [_arguments(dgp, point, n_obs) for point in points]
    runs = {f"point-{i}": shared | arguments for i, arguments in enumerate(own)}
    if not all(checked_tests(run["tests"]) for run in runs.values()):
        raise ModelError("a power curve needs at least one test")
    lengths = [*dict.fromkeys(whole_number("n_obs", run["n_obs"], 1) for run in runs.values())]
    if null is not None:
        if varied := sorted(set().union(*own) - _OF_THE_PROCESS):
            raise ModelError(
                f"the points set {quoted(varied)}, so one null cannot give their critical values: "
                "pass that to power_curve itself, or draw a curve for each value"
            )
        under_null = shared | {"dgp": model_in(null), "breaks": None}
        runs |= {f"null-{n}": under_null | {"n_obs": n} for n in lengths}
    total = sum(whole_number("n_reps", run["n_reps"], 1) for run in runs.values())
    if checkpoint is not None:
        Path(checkpoint).mkdir(exist_ok=True)

    found: dict[str, MonteCarlo] = {}
    with reporting(progress, "replications") as report, sending_once():

        def advance(done: int, _: int) -> None:
            report(sum(study.n_reps for study in found.values()) + done, total)

        for name, arguments in runs.items():
            found[name] = monte_carlo(
                **arguments,
                checkpoint=None if checkpoint is None else Path(checkpoint, f"{name}.npz"),
                progress=advance,
            )
    nulls = {n: found.pop(f"null-{n}") for n in lengths if null is not None}
    pairs = list(zip(points, found.values(), strict=True))
    rows = [row for point, study in pairs for row in _rows(point, study, levels, nulls)]
    keys = [tuple(point.values()) if len(grid) > 1 else point[next(iter(grid))] for point in points]
    table = pd.DataFrame(rows, columns=[*grid, *_COLUMNS])
    return PowerCurve(table, tuple(grid), dict(zip(keys, found.values(), strict=True)), nulls)


def _points(grid: Any) -> list[dict[str, Any]]:
    example = "grid must map each name to a list of distinct values, as in {'gamma[1]': [0, 0.1]}"
    try:
        axes = {name: list(values) for name, values in grid.items()}
        distinct = all(0 < len(values) == len(set(values)) for values in axes.values())
    except (AttributeError, TypeError):
        raise ModelError(example) from None
    if not axes or not distinct or any(isinstance(values, str) for values in grid.values()):
        raise ModelError(example)
    if taken := [name for name in axes if name in _COLUMNS]:
        raise ModelError(f"the result has its own column {quoted(taken)}: rename that in the grid")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _arguments(dgp: Any, point: Mapping[str, Any], n_obs: int | None) -> dict[str, Any]:
    values = dict(point)
    length = {"n_obs": values.pop("n_obs", n_obs)}
    if isinstance(dgp, Process | type) or not callable(dgp):
        return length | {"dgp": model_in(dgp).with_params(values)}  # type: ignore[arg-type]
    made = dgp(**(values | length if "n_obs" in inspect.signature(dgp).parameters else values))
    arguments = dict(made) if isinstance(made, Mapping) else {"dgp": made}
    if "dgp" not in arguments:
        raise ModelError("the function must return a model, or a mapping with the key 'dgp'")
    return length | arguments | {"dgp": model_in(arguments["dgp"])}


def _rows(
    point: Mapping[str, Any],
    study: MonteCarlo,
    levels: list[float],
    nulls: Mapping[int, MonteCarlo],
) -> list[tuple[Any, ...]]:
    rates, errors = study.rejection_rates(levels), study.rejection_errors(levels)
    null, counts = nulls.get(study.n_obs), study.pvalues.count()
    adjusted = rates * np.nan if null is None else study.size_adjusted_power(null, levels)
    return [
        (
            *point.values(),
            label,
            level,
            *(table.iloc[i, k] for table in (rates, errors, adjusted)),
            counts.iloc[i],
            study.n_failed,
        )
        for i, label in enumerate(rates.index)
        for k, level in enumerate(levels)
    ]
