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

from stvol.core.dual import select
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import Block
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.sample import Array, Sample
from stvol.solver import sqp
from stvol.solver.problem import Problem, Report, Units
from stvol.solver.sqp import Status, Task

_SMALL = (5, 2)  # enough for GARCH and GJR, on which the step would be a fifth of the time
_COORDINATES = (7, 11, 16, 24)
_CONSTRAINTS = (3, 8, 16)
# A lane's orders end with its task's four scalars, its scale, its sample's three scalars (the
# number of terms first), and whether it is new.
_SCALARS, _TERMS = 9, -4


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
    doubtful: np.ndarray  # whether a search met signs of other maxima

    @property
    def converged(self) -> np.ndarray:
        return self.status <= Status.KINK.value

    @property
    def merit(self) -> np.ndarray:
        """The log-likelihood where the point is usable, and otherwise minus infinity."""
        usable = (self.active >= 0).all(1) & (self.status != Status.BAD_START.value)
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
        self.size, self.count = _padded_shape(problem)
        self.block = Block(samples, lanes)
        # A column of `table` is a lane's orders, in the sequence that `_read` takes them.
        self.table = np.zeros((6 * self.size + _SCALARS, lanes))
        y, columns, *_ = self.block.buffers
        view = self.block.view
        self.arguments = view(self.table), view(y), {n: view(c) for n, c in columns.items()}
        self.blank, step = _solver_kernel(self.size, self.count, self.arguments[0].shape[1:])
        step.prepare(*self.blank)
        self.evaluate = _pass_kernel(problem).compiled_for(*self.arguments)
        self.advance = step.compiled_for(*self.blank)
        self.facts = np.array([(s.n, s.span, s.v) for s in samples])

    def run(self, series: np.ndarray, x: np.ndarray, task: Task) -> Outcome:
        """Climb from each row of `x`, on the series and under the task of the same row."""
        block, table, size, own = self.block, self.table, self.size, x.shape[1]
        orders = np.zeros((len(x), len(table)))
        for i, vector in enumerate([x, self.units.size[series], *task[:4]]):
            orders[:, i * size : i * size + own] = vector
        for i, scalar in enumerate([*task[4:], self.units.scale[series], *self.facts[series].T, 1]):
            orders[:, 6 * size + i] = scalar
        table[:] = orders[:1].T

        results = np.empty((len(x), 3 * size + self.count + 4))
        waiting = np.argsort(self.lengths[series], kind="stable").tolist()
        running = [-1] * block.lanes
        free, unfinished, state = list(range(block.lanes)), len(x), self.blank[0]
        while unfinished:
            check_cancelled()
            for lane in free:
                running[lane] = row = waiting.pop() if waiting else -1
                if row < 0:
                    table[_TERMS, lane] = 0
                else:
                    table[:, lane] = orders[row]
                    block.load(lane, self.samples[series[row]])
            state, news = self.advance(state, self.evaluate(*self.arguments))
            news = np.asarray(news).reshape(-1, block.lanes)
            table[:size], table[-1] = news[:size], 0
            free = [lane for lane in news[-1].nonzero()[0].tolist() if running[lane] >= 0]
            for lane in free:
                results[running[lane]] = news[size:, lane]
            unfinished -= len(free)
        vectors = [results[:, i * size : i * size + own] for i in range(3)]
        scalars = [*results[:, -4:].T, np.zeros(len(x), bool)]
        return Outcome._make([*vectors, results[:, 3 * size : -4], *scalars])


def _padded(count: int, sizes: tuple[int, ...]) -> int:
    return next((size for size in sizes if size >= count), count)


def _padded_shape(problem: Problem) -> tuple[int, int]:
    """The numbers of coordinates and of joint constraints that the solver's step is made for."""
    size, count = len(problem.layout), len(problem.slack_names)
    if size <= _SMALL[0] and count <= _SMALL[1]:
        return _SMALL
    return _padded(size, _COORDINATES), _padded(count, _CONSTRAINTS)


def _read(table: Array) -> tuple[Array, Units, Task, Array]:
    """The trial point, the units, the task, and whether the lane is new."""
    x, size, *vectors = jnp.split(table[:-_SCALARS], 6)
    return x, Units(table[-5], size), Task(*vectors, *table[-_SCALARS:-5]), table[-1] > 0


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
    """The report, followed by the orders. The solver's step then takes nothing from the host."""

    def evaluate(table: Array, y: Array, columns: dict[str, Array]) -> Array:
        sample = Sample(y, columns, *table[_TERMS:-1])
        (x, units, *_), own, lanes = _read(table), len(problem.layout), table.shape[1:]
        report = problem.report(x[:own], units._replace(size=units.size[:own]), sample)
        like = _report_shapes(*_padded_shape(problem), lanes)

        def pad(field: str) -> Array:
            found, wanted = getattr(report, field), getattr(like, field)
            ends = [(0, b - a, 0) for a, b in zip(found.shape, wanted.shape, strict=True)]
            return jax.lax.pad(found, float(field == "slack"), ends)

        return _pack([*map(pad, Report._fields), table], lanes)

    return Kernel(evaluate, inline=True)


@functools.lru_cache(maxsize=256)
def _solver_kernel(
    size: int, count: int, lanes: tuple[int, ...]
) -> tuple[tuple[np.ndarray, np.ndarray], Kernel]:
    """Blank arguments, of which the first is the state to begin with, and the solver's step."""
    end = (size + 1) * (size + 1 + count)
    report_like = _report_shapes(size, count, lanes)
    state_like = jax.eval_shape(sqp.initial, report_like.theta, report_like)

    def advance(packed: Array, passed: Array) -> tuple[Array, Array]:
        x, _, task, fresh = _read(passed[end:])
        report, state = _unpack(passed[:end], report_like), _unpack(packed, state_like)
        state = sqp.step(select(fresh, sqp.initial(x, report), state), report, task)
        at = state.at
        curvature = at.information.reshape(-1, *lanes)[:: size + 1]
        vectors = [state.trial, state.x, at.theta, curvature, sqp.activity(at)]
        scalars = [at.loglik, state.gain, state.passes, state.status]
        return _pack(state, lanes), _pack(vectors + scalars, lanes)

    rows = sum(leaf.size for leaf in jax.tree.leaves(state_like)) // math.prod(lanes)
    blank = np.zeros((rows, *lanes)), np.zeros((end + 6 * size + _SCALARS, *lanes))
    return blank, Kernel(advance, inline=True)
