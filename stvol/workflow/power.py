"""`power_curve`: one Monte Carlo study at each point of a grid of designs."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import quoted, whole_number
from stvol.errors import ModelError
from stvol.estimation.result import Fit
from stvol.models.model import Model
from stvol.models.volatility import Volatility
from stvol.workflow.monte_carlo import model_of, monte_carlo
from stvol.workflow.monte_carlo_result import Levels, MonteCarlo, checked_levels
from stvol.workflow.monte_carlo_running import reporting
from stvol.workflow.monte_carlo_tests import Test, checked_tests

Process = Model | Volatility | Fit
_COLUMNS = ("test", "level", "power", "std_error", "size_adjusted", "n_tested", "n_failed")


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
    progress: Any = None,
    **options: Any,
) -> PowerCurve:
    """Rejection rates over a grid of designs. Further options are those of `monte_carlo`.

    Every point has the same seed, and so the same innovations, which keeps the curves smooth.

    Args:
        dgp: a model, whose parameters the grid names. Or a function that takes the grid's names
            as keywords, and returns a model or a mapping of arguments of `monte_carlo`, such as
            `{"dgp": model, "breaks": ...}`.
        grid: from a name to its values. Every combination is run. `"n_obs"` varies the length.
        null: a process under which the null holds, for size-adjusted power. It has no breaks.
        checkpoint: a folder, which gets a file for each point.
    """
    levels, tests = checked_levels(levels), checked_tests(tests)
    if not tests:
        raise ModelError("a power curve needs at least one test")
    points = _points(grid)
    if ("n_obs" in grid) == (n_obs is not None):
        raise ModelError("give n_obs once: as an argument, or as a name in the grid")
    shared = {"fit": fit, "tests": tests, "n_obs": n_obs, "n_reps": n_reps, "seed": seed, **options}
    runs = {f"point-{i}": shared | _arguments(dgp, point) for i, point in enumerate(points)}
    lengths = [] if null is None else [*dict.fromkeys(run["n_obs"] for run in runs.values())]
    runs |= {f"null-{n}": shared | {"dgp": null, "n_obs": n, "breaks": None} for n in lengths}
    total = sum(whole_number("n_reps", run["n_reps"], 1) for run in runs.values())
    if checkpoint is not None:
        Path(checkpoint).mkdir(exist_ok=True)

    found: dict[str, MonteCarlo] = {}
    with reporting(progress, "replications") as report:
        for name, arguments in runs.items():
            before = sum(study.n_reps for study in found.values())
            found[name] = monte_carlo(
                **arguments,
                checkpoint=None if checkpoint is None else Path(checkpoint, f"{name}.npz"),
                progress=lambda done, _, before=before: report(before + done, total),
            )
    nulls = {n: found.pop(f"null-{n}") for n in lengths}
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
    if not axes or not distinct:
        raise ModelError(example)
    if taken := [name for name in axes if name in _COLUMNS]:
        raise ModelError(f"the result has its own column {quoted(taken)}: rename that in the grid")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _arguments(dgp: Any, point: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(point)
    length = {"n_obs": values.pop("n_obs")} if "n_obs" in values else {}
    if isinstance(dgp, Process | type) or not callable(dgp):
        return length | {"dgp": model_of(dgp).with_params(values)}  # type: ignore[arg-type]
    made = dgp(**values)
    arguments = dict(made) if isinstance(made, Mapping) else {"dgp": made}
    if "dgp" not in arguments:
        raise ModelError("the function must return a model, or a mapping with the key 'dgp'")
    return length | arguments | {"dgp": model_of(arguments["dgp"])}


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
