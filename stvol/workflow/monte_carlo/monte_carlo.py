"""`monte_carlo`: simulate, fit and test, many times over."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from stvol._checks import one_of, whole_number
from stvol._warning import warn_of_first
from stvol.data.series import Series, rows_of, with_columns
from stvol.errors import ConvergenceWarning, ModelError, StvolWarning
from stvol.estimation.covariance import KINDS
from stvol.estimation.options import Options
from stvol.estimation.result import Fit, model_in
from stvol.estimation.simulation import Simulator
from stvol.estimation.verbs import Values
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.parameters import named_values
from stvol.models.volatility import Volatility
from stvol.workflow.monte_carlo.checkpoints import Checkpoint
from stvol.workflow.monte_carlo.design import Design, Rows
from stvol.workflow.monte_carlo.result import MonteCarlo
from stvol.workflow.monte_carlo.running import run
from stvol.workflow.monte_carlo.tests import FIT_STEP, Test, checked_tests
from stvol.workflow.progress import Progress, reporting

MAX_REPLICATIONS = 10_000_000


def monte_carlo(
    dgp: Model | Volatility | Fit,
    *,
    fit: Model | Volatility | Fit | None = None,
    tests: Mapping[Hashable, Test] | None = None,
    n_obs: int,
    n_reps: int,
    seed: int,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    burn: int = 500,
    x: Any = None,
    innovations: Any = None,
    breaks: Mapping[int, Mapping[str, float]] | None = None,
    starts: int | None = None,
    start: Values | None = None,
    fixed: Values | None = None,
    constraints: str = "stationary",
    presample: str | float = "variance",
    hold_back: int = 0,
    optimizer: Any = None,
    std_errors: str | None = None,
    workers: int | None = None,
    batch_size: int | None = None,
    progress: Progress = None,
) -> MonteCarlo:
    """Simulate a process, fit a model to each path, and test each fit.

    Replication i uses path i of `simulate` with the same seed, and depends on nothing else.
    `burn`, `x`, `innovations` and `breaks` are those of `simulate`; the options from `starts` to
    `optimizer` are those of `fit`.

    Args:
        dgp: the generating process, at the values that it holds.
        fit: the model to estimate. By default, that of the process.
        tests: from a label to a function of one fit, whose `name` is the replication's number. It
            returns a test's result, a p-value, or the pair (statistic, p-value). It may be called
            more than once on a fit, from several threads, and on a whole `Fits`.
        n_obs: the length of each path.
        n_reps: how many replications.
        seed: a whole number.
        executor: a `concurrent.futures` executor or a Dask client to do the work.
        checkpoint: a file that keeps finished replications. A run of the same design goes on from
            it, also to a greater `n_reps`.
        std_errors: a kind of standard errors to compute during the run. Otherwise `coverage`
            computes them when it is first called.
        workers: how many threads, without an executor. By default one for each core.
        batch_size: how many replications a worker takes at a time. It changes no result.
        progress: True or False for a bar, which by default is drawn on a terminal; or a function
            of (done, total).

    Warns:
        ConvergenceWarning: some fits failed. They keep their rows, and are listed in `failures`.
    """
    n_reps = whole_number("n_reps", n_reps, 1, MAX_REPLICATIONS)
    if batch_size is not None:
        whole_number("batch_size", batch_size, 1)
    one_of("std_errors", std_errors, (None, *KINDS))
    source = model_in(dgp)
    model = source if fit is None else model_in(fit)
    if model.is_range != source.is_range:
        kinds = ("ranges", "returns") if source.is_range else ("returns", "ranges")
        raise ModelError(f"{source.name} makes {kinds[0]}, and {model.name} takes {kinds[1]}")
    for_source = x if source.columns or not model.columns else None
    design = Design(
        Simulator(source, n_obs, seed, burn, for_source, innovations, breaks),
        model,
        checked_tests(tests),
        Options(starts, constraints, presample, hold_back, optimizer),
        {} if start is None else named_values("start", start),
        {} if fixed is None else named_values("fixed", fixed),
        _columns(model, n_obs, x),
        std_errors,
    )
    layout_of(model).positions([*design.start, *design.fixed])
    store = None if checkpoint is None else Checkpoint(checkpoint, design.describe())
    with reporting(progress, "replications") as report:
        rows = run(design, n_reps, report, executor, workers, batch_size, store)
    result = MonteCarlo(design, rows)
    _warn_of_failures(result, rows)
    return result


def _columns(model: Model, n_obs: int, x: Any) -> Mapping[str, np.ndarray]:
    if not model.columns:
        return {}
    rows = rows_of(x, n_obs)
    if len(rows) != n_obs:
        raise ModelError(f"x has {len(rows)} rows, and n_obs is {n_obs}")
    blank = Series(None, np.zeros(n_obs), rows)
    return with_columns(blank, model.columns, x).x


def _warn_of_failures(result: MonteCarlo, rows: Rows) -> None:
    for step, found in result.failures.groupby("step", sort=False, dropna=False):
        number, _, reason = found.iloc[0]
        what, category = f"the test {step!r} has no p-value", StvolWarning
        if step == FIT_STEP:
            what, category, reason = "the fit failed", ConvergenceWarning, rows.status[number]
        summary = (
            f"{what} in {len(found):,} of {result.n_reps:,} replications, which .failures lists"
        )
        warn_of_first(summary, f"number {number}", reason, category)
