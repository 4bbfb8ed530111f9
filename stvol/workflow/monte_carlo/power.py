"""`power_curve`: one Monte Carlo study at each point of a grid of designs."""

import dataclasses
import inspect
import itertools
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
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
from stvol.workflow.monte_carlo.user_tests import Test, checked_tests
from stvol.workflow.progress import Progress, reporting

Process = Model | Volatility | Fit
_COLUMNS = ("test", "level", "power", "std_error", "size_adjusted", "n_tested", "n_failed")
# The arguments that the points may vary and still share one study under the null.
_OF_THE_PROCESS = {"dgp", "breaks", "innovations", "burn", "n_obs", "n_reps", "seed"}


@dataclasses.dataclass(frozen=True, eq=False)
class PowerCurve:
    """The result of `power_curve`: rejection rates over a grid, and the studies behind them.

    Printing it shows `table`, and `plot.power` draws it.

    Attributes:
        table: a DataFrame with a row for each point, test and level. After the grid's own columns
            come `test`, `level`, the rejection rate `power`, its Monte Carlo `std_error`,
            `size_adjusted` (NaN without a null), `n_tested` (replications with a p-value) and
            `n_failed` (fits that failed).
        grid: the names of the grid's columns.
        studies: each point's `MonteCarlo`, by the point's value; by a tuple, where the grid has
            several names.
        nulls: the study under the null for each length.

    Examples:
        >>> import stvol as sv
        >>> tests = {"asymmetry": lambda fit: sv.lm_test(fit, sv.GJR())}
        >>> curve = sv.power_curve(sv.GJR(alpha=0.03), {"gamma[1]": [0.0, 0.15]}, fit=sv.GARCH(),
        ...                        tests=tests, n_obs=1000, n_reps=20, seed=1)
        >>> curve.table[["gamma[1]", "level", "power", "std_error"]].round(2)
           gamma[1]  level  power  std_error
        0      0.00   0.05    0.1       0.07
        1      0.15   0.05    1.0       0.00
        >>> curve.studies[0.15].n_reps
        20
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
    """Find the power of tests over a grid of designs, by a `monte_carlo` study at each point.

    Every point has the same seed, and so the same innovations, which keeps the curves smooth. The
    grid may name several parameters, and `"n_obs"`. To vary anything else, give a function as
    `dgp`.

    With a `null`, the table also has the size-adjusted power: the rejection rate at the critical
    value that gives each test its level under that process. The points may then vary the process,
    but not the fit or the tests.

    Args:
        dgp: a model or a fit, whose parameters the grid names. Or a function that takes the grid's
            names as keywords, and returns a model or a mapping of arguments of `monte_carlo`, such
            as `{"dgp": model, "breaks": ...}`. If it has a parameter `n_obs`, it gets the length.
        grid: a mapping from a name to its values. Every combination is run.
        fit: the model to estimate.
        tests: a mapping from a label to a function of one fit, as for `monte_carlo`.
        n_obs: the length of each path, unless the grid names it.
        n_reps: how many replications at each point.
        seed: a whole number.
        levels: the nominal level of the tests, or several.
        null: a process under which the null holds. It is run once for each length, without breaks,
            and with the `innovations` that are given here, whatever those of a point are.
        checkpoint: a folder, which gets a file for each point, numbered in the grid's order.
        progress: True or False for a bar, which by default is drawn on a terminal; or a function
            of (done, total), which count the replications of all points.
        **options: any other arguments of `monte_carlo`, such as `executor` or `innovations`.

    Returns:
        A `PowerCurve`, whose `table` has a row for each point, test and level.

    Raises:
        ModelError: the grid is malformed, there is no test, or `n_obs` is not given exactly once.

    Examples:
        The power against asymmetry that begins at a given row, from few replications:

        >>> import stvol as sv
        >>> def with_break(row):
        ...     return {"dgp": sv.GJR(alpha=0.03), "breaks": {row: {"gamma[1]": 0.15}}}
        >>> tests = {"asymmetry": lambda fit: sv.lm_test(fit, sv.GJR())}
        >>> curve = sv.power_curve(with_break, {"row": [100, 800]}, fit=sv.GARCH(), tests=tests,
        ...                        n_obs=1000, n_reps=20, seed=1)
        >>> curve.table[["row", "power"]]
           row  power
        0  100    1.0
        1  800    0.3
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
    rows = [
        (*point.values(), *row)
        for point, study in zip(points, found.values(), strict=True)
        for row in _rows(study, levels, nulls.get(study.n_obs))
    ]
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
    """The arguments of `monte_carlo` that one point of the grid sets."""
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
    study: MonteCarlo, levels: list[float], null: MonteCarlo | None
) -> Iterator[tuple[Any, ...]]:
    """The `_COLUMNS` of one point, for each test and level."""
    rates, errors = study.rejection_rates(levels), study.rejection_errors(levels)
    adjusted = rates * np.nan if null is None else study.size_adjusted_power(null, levels)
    for i, (label, count) in enumerate(zip(rates.index, study.pvalues.count(), strict=True)):
        for k, level in enumerate(levels):
            figures = (table.iloc[i, k] for table in (rates, errors, adjusted))
            yield label, level, *figures, count, study.n_failed
