"""Running the solver's step until a climb ends.

`climb` does so for one start, as a pure function that a caller can compile. `Climber` does so for
many from the host, where a lane that finishes is given the next start at once. Both take the same
step and give the same `Outcome`.

A round of `Climber` is two compiled calls, the model's pass and the solver's step. Each takes and
gives few arrays, since handing an array over costs as much as the arithmetic on it. The solver's
step is slow to compile, so problems are padded to a few sizes, and models share it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core.dual import select
from stvol.core.likelihood import Blocks
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import Block
from stvol.runtime.packing import Packing, field
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.sample import Array, Sample
from stvol.solver import sqp
from stvol.solver.problem import Evaluation, Problem, Units
from stvol.solver.sqp import Iterate, Status, Task

_SMALL = (5, 2)  # enough for GARCH and GJR, on which the step would be a fifth of the time
_COORDINATES = (7, 11, 16, 24)
_CONSTRAINTS = (3, 8, 16)


class Outcome(NamedTuple):
    """Where each start ended, a row for each."""

    x: Array
    theta: Array
    curvature: Array  # the diagonal of the information, in the solver's coordinates
    active: Array  # 1 for each joint constraint that binds, -1 if it is violated
    loglik: Array
    gain: Array  # what one more step promised
    passes: Array
    status: Array

    @property
    def converged(self) -> Array:
        return self.status <= Status.KINK.value

    @property
    def merit(self) -> Array:
        """The log-likelihood where the point is usable, and otherwise minus infinity."""
        usable = (self.active >= 0).all(1) & (self.status != Status.BAD_START.value)
        return usable.__array_namespace__().where(usable, self.loglik, -np.inf)

    @property
    def rank(self) -> Array:
        """Higher is better. A confirmed maximum beats an unconfirmed point that is no higher."""
        dropped = self.status == Status.MERGED.value
        return dropped.__array_namespace__().where(
            dropped, -np.inf, self.merit + 1e-4 * self.converged
        )

    def take(self, rows: Any) -> "Outcome":
        return Outcome(*(values[rows] for values in self))


def climb(evaluate: Callable[[Array], Evaluation], x: Array, task: Task) -> Outcome:
    """From the coordinates `x`, with `evaluate` as the pass."""
    blank = jax.tree.map(lambda like: jnp.zeros(like.shape), jax.eval_shape(evaluate, x))
    end = jax.lax.while_loop(
        lambda state: state.status == Status.RUNNING,
        lambda state: sqp.step(state, evaluate(state.trial), task),
        sqp.initial(x, blank),
    )
    return _outcome(end)


def _outcome(state: Iterate) -> Outcome:
    at, size = state.at, len(state.x)
    curvature = at.information.reshape(size * size, *at.loglik.shape)[:: size + 1]
    scalars = (at.loglik, state.gain, state.passes, state.status)
    return Outcome(state.x, at.theta, curvature, sqp.activity(at), *scalars)


class _Orders(NamedTuple):
    """What the host tells a lane: the point to try, and the task and series that it is part of."""

    x: Array
    units: Units
    task: Task
    n: Array
    span: Array
    v: Array
    is_new: Array


class _Reply(NamedTuple):
    """What a lane tells the host."""

    trial: Array
    outcome: Outcome


class Climber:
    """The kernels and buffers for one problem on some series. It serves one thread.

    With `sums`, it has one lane, and climbs the likelihood that this function of the parameters
    gives, in place of the sample's.
    """

    def __init__(
        self,
        problem: Problem,
        samples: Sequence[Sample],
        units: Units,
        lanes: int,
        sums: Callable[[np.ndarray], Blocks] | None = None,
    ) -> None:
        self.problem, self.samples, self.units = problem, samples, units
        self.lengths = np.array([len(sample.y) for sample in samples])
        self.facts = np.array([(s.n, s.span, s.v) for s in samples])
        shape = _padded_shape(problem)
        self.orders, self.reply = _orders_packing(shape[0]), _reply_packing(*shape)
        self.block = Block(samples, lanes)
        # The orders, with a column for each lane.
        self.table = np.zeros((self.orders.rows, lanes))
        y, columns, *_ = self.block.buffers
        view = self.block.view
        self.arguments = view(self.table), view(y), {n: view(c) for n, c in columns.items()}
        self.blank, step = _solver_kernel(*shape, self.arguments[0].shape[1:])
        step.prepare(*self.blank)
        self.evaluate = (
            _pass_kernel(problem).compiled_for(*self.arguments)
            if sums is None
            else functools.partial(_pass_with, problem, sums)
        )
        self.advance = step.compiled_for(*self.blank)

    def run(self, series: np.ndarray, x: np.ndarray, task: Task) -> Outcome:
        """Climb from each row of `x`, on the series and under the task of the same row."""
        block, table = self.block, self.table
        in_table, in_reply = self.orders.places, self.reply.places
        units = Units(self.units.scale[series], self.units.size[series])
        n, span, v = self.facts[series].T
        orders = self.orders.pack_rows(_Orders(x, units, task, n, span, v, np.ones(len(x))))
        table[:] = orders[:1].T

        results = np.empty((len(x), self.reply.rows))
        waiting = np.argsort(self.lengths[series], kind="stable").tolist()
        running = [-1] * block.lanes
        free, unfinished, state = list(range(block.lanes)), len(x), self.blank[0]
        while unfinished:
            check_cancelled()
            for lane in free:
                running[lane] = row = waiting.pop() if waiting else -1
                if row < 0:
                    table[in_table.n, lane] = 0
                else:
                    table[:, lane] = orders[row]
                    block.load(lane, self.samples[series[row]])
            state, reply = self.advance(state, self.evaluate(*self.arguments))
            reply = np.asarray(reply).reshape(-1, block.lanes)
            table[in_table.x], table[in_table.is_new] = reply[in_reply.trial], 0
            ended = reply[in_reply.outcome.status].nonzero()[0].tolist()
            free = [lane for lane in ended if running[lane] >= 0]
            for lane in free:
                results[running[lane]] = reply[:, lane]
            unfinished -= len(free)
        found = Outcome._make([results[:, place] for place in in_reply.outcome])
        own = slice(x.shape[1])
        return found._replace(
            x=found.x[:, own], theta=found.theta[:, own], curvature=found.curvature[:, own]
        )


def _padded(count: int, sizes: tuple[int, ...]) -> int:
    return next((size for size in sizes if size >= count), count)


def _padded_shape(problem: Problem) -> tuple[int, int]:
    """The numbers of coordinates and of joint constraints that the solver's step is made for."""
    size, count = len(problem.layout), len(problem.slack_names)
    if size <= _SMALL[0] and count <= _SMALL[1]:
        return _SMALL
    return _padded(size, _COORDINATES), _padded(count, _CONSTRAINTS)


@functools.cache
def _orders_packing(size: int) -> Packing:
    number, vector = field(), field(size)
    task = Task(vector, vector, vector, vector, number, number, number, number)
    return Packing(_Orders(vector, Units(number, vector), task, number, number, number, number))


@functools.cache
def _reply_packing(size: int, count: int) -> Packing:
    number, vector = field(), field(size)
    outcome = Outcome(vector, vector, vector, field(count), number, number, number, number)
    return Packing(_Reply(vector, outcome))


def _passed_packing(size: int, count: int) -> Packing:
    """The evaluation and then the orders, so that the solver's step takes nothing from the host."""
    vector, matrix = field(size), field(size, size)
    evaluation = Evaluation(vector, field(), vector, matrix, field(count), field(count, size))
    return Packing((evaluation, _orders_packing(size).like))


@functools.lru_cache(maxsize=256)
def _pass_kernel(problem: Problem) -> Kernel:
    def evaluate(table: Array, y: Array, columns: dict[str, Array], sums: Any = None) -> Array:
        (size, count), own = _padded_shape(problem), len(problem.layout)
        orders, passed = _orders_packing(size).unpack(table), _passed_packing(size, count)
        sample = Sample(y, columns, orders.n, orders.span, orders.v)
        units = orders.units._replace(size=orders.units.size[:own])
        found = problem.evaluate(orders.x[:own], units, sample, sums)

        def padded(name: str, values: Array, like: Any) -> Array:
            shape = (*like.shape, *table.shape[1:])
            ends = [(0, b - a, 0) for a, b in zip(values.shape, shape, strict=True)]
            return jax.lax.pad(values, float(name == "slack"), ends)

        whole = Evaluation(*map(padded, Evaluation._fields, found, passed.like[0]))
        return Packing.pack((whole, table), table.shape[1:])

    return Kernel(evaluate, inline=True)


def _pass_with(problem: Problem, sums: Callable[[np.ndarray], Blocks], *arguments: Any) -> Array:
    """The kernel runs twice: to turn the coordinates into parameters, and to take in their sums."""
    kernel, size = _pass_kernel(problem), len(problem.layout)
    blank = Blocks(np.zeros(()), np.zeros(size), np.zeros((size, size)))
    place = _passed_packing(*_padded_shape(problem)).places[0].theta
    return kernel(*arguments, sums(np.asarray(kernel(*arguments, blank))[place][:size]))


@functools.lru_cache(maxsize=256)
def _solver_kernel(
    size: int, count: int, lanes: tuple[int, ...]
) -> tuple[tuple[np.ndarray, np.ndarray], Kernel]:
    """Blank arguments, of which the first is the state to begin with, and the solver's step."""
    passed = _passed_packing(size, count)
    iterate = Packing(jax.eval_shape(sqp.initial, field(size), passed.like[0]))

    def advance(packed: Array, evaluated: Array) -> tuple[Array, Array]:
        (found, orders), state = passed.unpack(evaluated), iterate.unpack(packed)
        state = select(orders.is_new > 0, sqp.initial(orders.x, found), state)
        state = sqp.step(state, found, orders.task)
        return Packing.pack(state, lanes), Packing.pack(_Reply(state.trial, _outcome(state)), lanes)

    blank = np.zeros((iterate.rows, *lanes)), np.zeros((passed.rows, *lanes))
    return blank, Kernel(advance, inline=True)
