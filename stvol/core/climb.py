"""Running the solver for many starts: a lane that finishes is given the next one at once."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core import solver
from stvol.core.accelerate import Kernel
from stvol.core.dual import select
from stvol.core.lanes import Block
from stvol.core.parallel import check_cancelled
from stvol.core.problem import Problem, Report, Units
from stvol.core.sample import Array, Sample
from stvol.core.solver import Status, Task


class Outcome(NamedTuple):
    """Where each start ended, a row for each."""

    x: np.ndarray
    theta: np.ndarray
    curvature: np.ndarray  # the diagonal of the information, in the solver's coordinates
    active: np.ndarray  # 1 for each joint constraint that binds, -1 if it is violated
    loglik: np.ndarray
    gain: np.ndarray  # what one more step promised
    passes: np.ndarray
    status: np.ndarray

    @property
    def converged(self) -> np.ndarray:
        return (self.status == Status.CONVERGED) | (self.status == Status.KINK)

    @property
    def merit(self) -> np.ndarray:
        """The log-likelihood where the point is usable, and otherwise minus infinity."""
        usable = (self.active >= 0).all(1) & (self.status != Status.BAD_START)
        return np.where(usable, self.loglik, -np.inf)

    def take(self, rows: Any) -> "Outcome":
        return Outcome(*(field[rows] for field in self))


class Climber:
    """The kernels and buffers for one problem on some series. It serves one thread."""

    def __init__(self, problem: Problem, samples: Sequence[Sample], units: Units, lanes: int):
        self.problem, self.samples = problem, samples
        self.units = np.column_stack([units.scale, units.size])
        self.lengths = np.array([len(sample.y) for sample in samples])
        self.block = Block(samples, lanes)

    def run(self, series: np.ndarray, x: np.ndarray, task: Task) -> Outcome:
        """Climb from each row of `x`, on the series and under the task of the same row."""
        size, block = x.shape[1], self.block
        # A column of `table` is a lane's orders: is it new, the trial point, the units, the task.
        orders = np.column_stack([np.ones(len(x)), x, self.units[series], *task])
        table = np.repeat(orders[:1].T, block.lanes, axis=1)
        results: list[Any] = [None] * len(x)
        waiting = list(np.argsort(self.lengths[series], kind="stable"))
        running = np.full(block.lanes, -1)
        free: Any = range(block.lanes)
        evaluate, advance = _pass_kernel(self.problem), _solver_kernel()
        state, table_view = None, block.view(table)
        while True:
            for lane in free:
                running[lane] = waiting.pop() if waiting else -1
                if running[lane] < 0:
                    block.idle(lane)
                else:
                    table[:, lane] = orders[running[lane]]
                    block.load(lane, self.samples[series[running[lane]]])
            if running.max() < 0:
                found = np.array(results)
                vectors = np.split(found[:, :-4], size * np.arange(1, 4), axis=1)
                return Outcome(*vectors, *found[:, -4:].T)
            check_cancelled()
            report = evaluate(table_view, block.sample)
            if state is None:
                state = _blank_state(size, report.slack.shape)
            state, news = advance(state, report, table_view)
            news = np.asarray(news).reshape(-1, block.lanes)
            table[0], table[1 : 1 + size] = 0, news[:size]
            free = np.flatnonzero((news[-1] != Status.RUNNING) & (running >= 0))
            for lane in free:
                results[running[lane]] = news[size:, lane]


def _read(table: Array) -> tuple[Array, Array, Units, Task]:
    size = (len(table) - 4) // 6
    x, task = table[1 : 1 + size], table[2 + 2 * size :]
    units = Units(table[1 + size], table[2 + size : 2 + 2 * size])
    return table[0] > 0, x, units, Task(*jnp.split(task[:-2], 4), task[-2], task[-1])


@functools.lru_cache(maxsize=256)
def _pass_kernel(problem: Problem) -> Kernel:
    return Kernel(lambda table, sample: problem.report(*_read(table)[1:3], sample))


@functools.cache
def _solver_kernel() -> Kernel:
    """One kernel serves every model with as many parameters and constraints."""

    def advance(state: solver.State, report: Report, table: Array) -> tuple[solver.State, Array]:
        fresh, x, _, task = _read(table)
        state = solver.step(select(fresh, solver.initial(x, report), state), report, task)
        at = state.at
        curvature = jnp.stack([at.information[k, k] for k in range(len(x))])
        scalars = [at.loglik, state.gain, state.passes, state.status]
        news = [state.trial, state.x, at.theta, curvature, solver.activity(at), jnp.stack(scalars)]
        return state, jnp.concatenate(news)

    return Kernel(advance)


@functools.lru_cache(maxsize=256)
def _blank_state(size: int, slack_shape: tuple[int, ...]) -> solver.State:
    count, *lanes = slack_shape
    shapes = ((size,), (), (size,), (size, size), (count,), (count, size))
    report = Report(*(np.zeros((*shape, *lanes)) for shape in shapes))
    blank = jax.eval_shape(solver.initial, report.theta, report)
    return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), blank)
