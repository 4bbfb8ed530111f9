"""`monte_carlo`: simulate, fit and test, many times over."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from stvol._checks import one_of, whole_number
from stvol._warning import warn_of_first
from stvol.data.measures import regressors_among
from stvol.data.periods import slow_lags
from stvol.data.series import Series, rows_of, with_columns
from stvol.data.slow_ahead import simulated_rows
from stvol.errors import ConvergenceWarning, ModelError, StvolWarning
from stvol.estimation.covariance import KINDS
from stvol.estimation.options import Options
from stvol.estimation.planning import set_by_columns
from stvol.estimation.result import Fit, model_in
from stvol.estimation.simulation import Simulator
from stvol.estimation.verbs import Values
from stvol.models.layout import layout_of
from stvol.models.measured import measure_name
from stvol.models.model import Model
from stvol.models.parameters import named_values
from stvol.models.volatility import Volatility
from stvol.workflow.monte_carlo.checkpoints import Checkpoint
from stvol.workflow.monte_carlo.design import Design, Replications, values_of
from stvol.workflow.monte_carlo.result import MonteCarlo
from stvol.workflow.monte_carlo.running import run
from stvol.workflow.monte_carlo.user_tests import FIT_STEP, Test, checked_tests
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
    """Simulate a process many times, fit a model to each path, and test each fit.

    The result gives the size or the power of the tests, and the bias, the RMSE and the coverage of
    the estimates. Paths are made a batch at a time and then dropped, so only the rows of results
    grow with `n_reps`.

    **Tests.** A test is a function of one fit. It returns a test's result, a p-value, or the pair
    (statistic, p-value). It may be called more than once on a fit, and from several threads, so
    keep it free of side effects. `fit.name` is the replication's number: use it to seed any random
    numbers. A `ValueError` or an `ArithmeticError` on one replication becomes a row of `failures`.
    Any other exception ends the run, as does a function that fails on all of the first eight.

    `lm_test` and the tests of `stvol.diagnostics` are much faster on a whole batch, so the function
    is first offered a `Fits`. It goes on getting batches only if it returns p-values labelled by
    replication, and those equal its answers on the first eight fits one by one. The last fit of
    every later batch is checked in the same way. Any other function gets one fit at a time.

    **Reproducing a study.** Replication i uses path i of `simulate` with the same seed. Its row is
    the same to the last bit whatever `n_reps`, `batch_size`, `workers` and `executor` are, on any
    number of like devices, and after a resume. Another kind of processor, or another version of
    JAX, NumPy or stvol, can change the last digits.

    **Checkpoints.** The file is replaced whole, at most once a second, and again when the run ends,
    fails or gets Ctrl-C. A run that is killed loses only the batches since the last writing. If
    that happens during a writing, it also leaves a `.stvol-*.tmp` file, which can be deleted. Give
    each running study its own path.

    A checkpoint of another design is refused, and left untouched. Models, values, options and
    labels are compared directly. Code is compared by what it does: the first eight replications are
    run again, and must agree with the file. So an edit to a test or to a model's step is noticed,
    unless it leaves those eight unchanged.

    **Executors.** This holds for `power_curve`, `fit_many` and `analyze` too. The executor is left
    open, and `workers` is not used.

    - Each task uses one thread, and each process compiles its own kernels. An error names any
      versions that differ on a worker.
    - Large arrays that all tasks need, such as `innovations`, are sent once for a study or a power
      curve: to Dask as tasks of their own, and to a pool in a private temporary file. A pool's
      worker that cannot read that file gets them with each task.
    - Dask reruns the tasks of a worker that dies, up to `distributed.scheduler.allowed-failures`
      times (3), and then raises `KilledWorker`. A process pool that loses a worker, and a client
      that is closed or loses its scheduler, raise `BrokenExecutor`. Resume from the checkpoint.
    - Only the caller writes the checkpoint, so no shared file system is needed.
    - Dask holds at most 128 tasks of a run, and two more for each of its threads. Others follow as
      those finish.
    - Ctrl-C cancels the tasks that wait. Those already handed to another process finish their
      batch.
    - A pool or a Dask cluster that forks starts a fresh interpreter for each of its threads.
    - On an accelerator a thread takes up to 4,096 series at once, and fewer where the device's
      memory is short. The tuning of loops for CPUs is left off there.

    Args:
        dgp: the generating process: any model at the values that it holds, or a fit.
        fit: the model to estimate. By default, that of the process.
        tests: a mapping from a label to a function of one fit. The label `"fit"` is taken: in
            `failures` it marks the fits that failed.
        n_obs: the length of each path.
        n_reps: how many replications, up to 10 million.
        seed: a whole number.
        executor: a `concurrent.futures` executor or a Dask client to do the work.
        checkpoint: a file that keeps finished replications. A run of the same design goes on from
            it, also to a greater `n_reps`.
        burn: how many first observations of each path to discard, as for `simulate`.
        x: `n_obs` rows of the columns that the process or the fitted model names.
        innovations: what to draw in place of the process's density, as for `simulate`. A function
            must draw from the `rng` that it is passed.
        breaks: from a row to the parameter values that change there, as for `simulate`.
        starts: how many starting points each fit has, as for `fit`.
        start: values by name for the first starting point, as for `fit`.
        fixed: values by name that are held in every fit.
        constraints: `"stationary"`, `"positive"` or `"none"`, as for `fit`.
        presample: the variance before the sample, as for `fit`.
        hold_back: leave at least this many first observations out of each likelihood.
        optimizer: an optax transformation to descend with first, as for `fit`.
        std_errors: a kind of standard errors, such as `"robust"`, to compute during the run and on
            its workers. Without it, `coverage` and `summary` must repeat the fits.
        workers: how many threads, without an executor. By default one for each core.
        batch_size: how many replications a worker takes at a time. It changes no result.
        progress: True or False for a bar, which by default is drawn on a terminal; or a function
            of (done, total).

    Returns:
        A `MonteCarlo`, with a row for each replication, the `rejection_rates()` of the tests and a
        `summary()` of the estimates.

    Raises:
        ModelError: an option is impossible, a test returns something else or always fails, or the
            checkpoint is of another design.
        DataError: the checkpoint is damaged.

    Warns:
        ConvergenceWarning: some fits failed. They keep their rows, and are listed in `failures`.
        StvolWarning: a test has no p-value in some replications.

    Examples:
        The power of the LM test against GJR, from too few replications to be precise:

        >>> import stvol as sv
        >>> tests = {"asymmetry": lambda fit: sv.lm_test(fit, sv.GJR())}
        >>> study = sv.monte_carlo(sv.GJR(alpha=0.03, gamma=0.1), fit=sv.GARCH(), tests=tests,
        ...                        n_obs=1000, n_reps=20, seed=1)
        >>> study.rejection_rates()
        level      0.10  0.05  0.01
        test
        asymmetry   0.9   0.9   0.8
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
    if measure_name(model) and not measure_name(source):
        raise ModelError(f"{model.name} takes a realised measure, and {source.name} makes none")
    of_source, of_model = (regressors_among(one.columns) for one in (source, model))
    for_source = x if of_source or not of_model else None
    simulator = Simulator(source, n_obs, seed, burn, for_source, innovations, breaks)
    columns = _columns(of_model, simulator, x)
    held = {} if fixed is None else named_values("fixed", fixed)
    design = Design(
        simulator,
        model,
        checked_tests(tests),
        Options(starts, constraints, presample, hold_back, optimizer),
        {} if start is None else named_values("start", start),
        _as_in_process(source, model, columns) | held,
        columns,
        std_errors,
    )
    layout_of(model).positions([*design.start, *design.fixed])  # It refuses an unknown name.
    store = None if checkpoint is None else Checkpoint(checkpoint, design.describe())
    with reporting(progress, "replications") as report:
        rows = run(design, n_reps, report, executor, workers, batch_size, store)
    result = MonteCarlo(design, rows)
    _warn_of_failures(result, rows)
    return result


def _columns(names: tuple[str, ...], simulator: Simulator, x: Any) -> Mapping[str, np.ndarray]:
    if not names:
        return {}
    n_obs = simulator.n_obs
    if slow_lags(simulator.model.columns):  # The process has chosen the days.
        return with_columns(Series(None, np.zeros(n_obs), simulator.rows), names, x).x
    if not slow_lags(names) and len(rows := rows_of(x, n_obs)) != n_obs:
        raise ModelError(f"x has {len(rows)} rows, and n_obs is {n_obs}")
    return simulated_rows(names, n_obs, x).x


def _as_in_process(source: Model, model: Model, x: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The process's own values for those that a fit takes from `x`, such as a column's centre.

    With another centre, the estimates of the intercept would not be of its true value.
    """
    own = values_of(source)
    return {name: own[name] for name in set_by_columns(layout_of(model), x) if name in own}


def _warn_of_failures(result: MonteCarlo, rows: Replications) -> None:
    for step, found in result.failures.groupby("step", sort=False, dropna=False):
        number, _, reason = found.iloc[0]
        what, category = f"the test {step!r} has no p-value", StvolWarning
        if step == FIT_STEP:
            what, category, reason = "the fit failed", ConvergenceWarning, rows.status[number]
        summary = (
            f"{what} in {len(found):,} of {result.n_reps:,} replications, which .failures lists"
        )
        warn_of_first(summary, f"number {number}", reason, category)
