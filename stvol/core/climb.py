"""Running the solver for many starts: a lane that finishes is given the next one at once.

A round is two compiled calls, the model's pass and the solver's step. Each takes and gives few
arrays, since handing an array over costs as much as the arithmetic on it. The solver's step is
slow to compile, so problems are padded to a few sizes, and models share it.
"""

import functools
import math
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

_COORDINATES = (7, 11, 16, 24)
_CONSTRAINTS = (3, 8, 16)
# A lane's orders end with its task's four scalars, its scale, and whether it is new.
_SCALARS = 6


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

    def __init__(
        self, problem: Problem, samples: Sequence[Sample], units: Units, lanes: int
    ) -> None:
        self.problem, self.samples, self.units = problem, samples, units
        self.lengths = np.array([len(sample.y) for sample in samples])
        self.block = Block(samples, lanes)

    def run(self, series: np.ndarray, x: np.ndarray, task: Task) -> Outcome:
        """Climb from each row of `x`, on the series and under the task of the same row."""
        block, size = self.block, _padded(x.shape[1], _COORDINATES)
        # A column of `table` is a lane's orders, in the sequence that `_read` takes them.
        orders = np.zeros((len(x), 6 * size + _SCALARS))
        for i, vector in enumerate([x, self.units.size[series], *task[:4]]):
            orders[:, i * size : i * size + x.shape[1]] = vector
        orders[:, -_SCALARS:-2] = np.column_stack(task[4:])
        orders[:, -2], orders[:, -1] = self.units.scale[series], 1
        table = np.repeat(orders[:1].T, block.lanes, axis=1)
        table_view = block.view(table)
        evaluate = _pass_kernel(self.problem).compiled_for(table_view, block.sample)

        results: list[Any] = [None] * len(x)
        waiting = np.argsort(self.lengths[series], kind="stable").tolist()
        running = np.full(block.lanes, -1)
        free, unfinished, state = list(range(block.lanes)), len(x), None
        while unfinished:
            check_cancelled()
            for lane in free:
                running[lane] = row = waiting.pop() if waiting else -1
                if row < 0:
                    block.idle(lane)
                else:
                    table[:, lane] = orders[row]
                    block.load(lane, self.samples[series[row]])
            report = evaluate(table_view, block.sample)
            if state is None:
                kernel, state = _solver_kernel(size, report.shape)
                advance = kernel.compiled_for(state, report, table_view)
            state, news = advance(state, report, table_view)
            news = np.asarray(news).reshape(-1, block.lanes)
            table[:size], table[-1] = news[:size], 0
            free = ((news[-1] != Status.RUNNING.value) & (running >= 0)).nonzero()[0].tolist()
            for lane in free:
                results[running[lane]] = news[size:, lane]
            unfinished -= len(free)
        found = np.array(results)
        vectors = [found[:, i * size : i * size + x.shape[1]] for i in range(3)]
        return Outcome._make([*vectors, found[:, 3 * size : -4], *found[:, -4:].T])


def _padded(count: int, sizes: tuple[int, ...]) -> int:
    return next((size for size in sizes if size >= count), count)


def _read(table: Array) -> tuple[Array, Units, Task, Array]:
    """The trial point, the units, the task, and whether the lane is new."""
    x, size, *vectors = jnp.split(table[:-_SCALARS], 6)
    return x, Units(table[-2], size), Task(*vectors, *table[-_SCALARS:-2]), table[-1] > 0


def _pack(tree: Any, lanes: tuple[int, ...]) -> Array:
    return jnp.concatenate(
        [leaf.reshape(-1, *lanes) for leaf in jax.tree.leaves(tree)], dtype=float
    )


def _unpack(packed: Array, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([leaf.size // math.prod(packed.shape[1:]) for leaf in leaves])
    pieces = zip(jnp.split(packed, ends[:-1]), leaves, strict=True)
    return jax.tree.unflatten(
        structure, [piece.reshape(a.shape).astype(a.dtype) for piece, a in pieces]
    )


def _report_shapes(size: int, count: int, lanes: tuple[int, ...]) -> Report:
    shapes = ((size,), (), (size,), (size, size), (count,), (count, size))
    return Report(*(jax.ShapeDtypeStruct((*shape, *lanes), np.float64) for shape in shapes))


@functools.lru_cache(maxsize=256)
def _pass_kernel(problem: Problem) -> Kernel:
    def evaluate(table: Array, sample: Sample) -> Array:
        (x, units, *_), own, lanes = _read(table), len(problem.layout), table.shape[1:]
        report = problem.report(x[:own], units._replace(size=units.size[:own]), sample)
        like = _report_shapes(len(x), _padded(len(report.slack), _CONSTRAINTS), lanes)

        def pad(field: str) -> Array:
            found, wanted = getattr(report, field), getattr(like, field)
            ends = [(0, b - a, 0) for a, b in zip(found.shape, wanted.shape, strict=True)]
            return jax.lax.pad(found, float(field == "slack"), ends)

        return _pack([pad(field) for field in Report._fields], lanes)

    return Kernel(evaluate)


@functools.lru_cache(maxsize=256)
def _solver_kernel(size: int, report_shape: tuple[int, ...]) -> tuple[Kernel, np.ndarray]:
    """The solver's step for reports of this shape, and a state to begin with."""
    lanes = report_shape[1:]
    count = (report_shape[0] - (size + 1) ** 2) // (size + 1)
    report_like = _report_shapes(size, count, lanes)
    state_like = jax.eval_shape(solver.initial, report_like.theta, report_like)

    def advance(packed: Array, packed_report: Array, table: Array) -> tuple[Array, Array]:
        x, _, task, fresh = _read(table)
        report, state = _unpack(packed_report, report_like), _unpack(packed, state_like)
        state = solver.step(select(fresh, solver.initial(x, report), state), report, task)
        at = state.at
        curvature = at.information.reshape(-1, *lanes)[:: size + 1]
        vectors = [state.trial, state.x, at.theta, curvature, solver.activity(at)]
        scalars = [at.loglik, state.gain, state.passes, state.status]
        return _pack(state, lanes), _pack(vectors + scalars, lanes)

    rows = sum(leaf.size for leaf in jax.tree.leaves(state_like)) // math.prod(lanes)
    return Kernel(advance, optimise=bool(lanes)), np.zeros((rows, *lanes))
