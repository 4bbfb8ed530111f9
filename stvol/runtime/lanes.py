"""Laying series side by side, in few enough shapes that kernels are seldom compiled again."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from stvol.runtime.kernel import current_platform
from stvol.runtime.parallel import check_cancelled, devices
from stvol.runtime.sample import Sample
from stvol.runtime.settings import own_settings

# Shorter rows vectorise less well, and longer ones wait for more stragglers.
CPU_LANES = 32
# With so many series, stragglers matter less than the interpreter's lock, taken for every pass.
_DOUBLED_FROM = 1000
_ACCELERATOR_LANES = 4096
_BLOCK_BYTES = 2**28
# Two threads share an accelerator, and a kernel may return several arrays of its block's size.
_BLOCKS_IN_MEMORY = 32
_ASSUMED_MEMORY = 2**33

_pinned: contextvars.ContextVar[int | None] = contextvars.ContextVar("lanes", default=None)


def capacity(length: int) -> int:
    """The rows that a kernel is compiled for. Its loop stops at the last row in use."""
    if length <= 2048:
        return 2048
    return 8192 if length <= 8192 else 2 ** math.ceil(math.log2(length))


def lane_count(samples: Sequence[Sample], n_tasks: int, least: int = 8) -> int:
    """How many lanes suit `n_tasks` on these samples: one, unless there are `least` or more."""
    longest = max(len(sample.y) for sample in samples)
    return _pinned.get() or lanes_for(longest, len(samples[0].x), n_tasks, least)


def lanes_for(length: int, n_columns: int, n_tasks: int | None = None, least: int = 8) -> int:
    """The same from a description of the series. By default it suits any number of them."""
    lane_bytes = 8 * (1 + n_columns) * capacity(length)
    if current_platform() == "cpu":
        n_tasks = least if n_tasks is None else n_tasks
        if n_tasks < least or CPU_LANES * lane_bytes > _BLOCK_BYTES:
            return 1
        return CPU_LANES * (2 if n_tasks >= _DOUBLED_FROM and length <= 2048 else 1)
    n_tasks = _ACCELERATOR_LANES if n_tasks is None else n_tasks
    memory = (devices()[0].memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    fitting = max(1, memory // (_BLOCKS_IN_MEMORY * lane_bytes))
    return min(_ACCELERATOR_LANES, 1 << (fitting.bit_length() - 1), 1 << (n_tasks - 1).bit_length())


@contextlib.contextmanager
def pinned_lanes(lanes: int) -> Iterator[None]:
    """Make `lane_count` return `lanes`, in this thread and in those that work for it.

    Kernels of different widths differ in their last digits. At one width, a series gets the same
    bits whatever else is in its batch.
    """
    token = _pinned.set(lanes)
    try:
        yield
    finally:
        _pinned.reset(token)


class Block:
    """Buffers for a number of lanes, any of which can be given another series.

    JAX reads them in place, and perhaps after a call has returned. So wait for a kernel's result
    before the next `load`. They have room for `least` rows or more.
    """

    def __init__(self, samples: Sequence[Sample], lanes: int, least: int = 0) -> None:
        shape = (capacity(max(least, *(len(sample.y) for sample in samples))), lanes)
        columns = {name: aligned_zeros(shape) for name in samples[0].x}
        self.buffers = Sample(aligned_zeros(shape), columns, np.zeros(lanes), *np.ones((2, lanes)))
        self.lanes = lanes
        self._loaded: list[Sample | None] = [None] * lanes

    @functools.cached_property
    def sample(self) -> Sample:
        return jax.tree.map(self.view, self.buffers)

    def view(self, array: np.ndarray) -> np.ndarray:
        """An array as a kernel takes it: a single lane has no axis of its own."""
        return array[..., 0] if self.lanes == 1 else array

    def load(self, lane: int, sample: Sample) -> None:
        y, x, n, span, v = self.buffers
        n[lane], span[lane], v[lane] = sample.n, sample.span, sample.v
        if self._loaded[lane] is not sample:
            self._loaded[lane] = sample
            y[: len(sample.y), lane] = sample.y
            for name, column in x.items():
                column[: len(sample.y), lane] = sample.x[name]


def map_lanes(
    kernel: Callable[..., Any],
    samples: Sequence[Sample],
    *rows: np.ndarray,
    lanes: int = 1,
    least: int = 0,
) -> list[Any]:
    """`kernel(sample, *rows)` for each sample, given a row of each array, as NumPy values."""
    block = Block(samples, lanes, least)
    results: list[Any] = [None] * len(samples)
    order = np.argsort([len(sample.y) for sample in samples], kind="stable")
    for first in range(0, len(samples), lanes):
        check_cancelled()
        members = order[first : first + lanes]
        block.buffers.n[:] = 0
        for lane, member in enumerate(members):
            block.load(lane, samples[member])
        filled = np.resize(members, lanes)
        arguments = [block.view(np.moveaxis(array[filled], 0, -1)) for array in rows]
        with own_settings():
            leaves, structure = jax.tree.flatten(kernel(block.sample, *arguments))
        leaves = [np.asarray(leaf) for leaf in leaves]
        for lane, member in enumerate(members):
            own = leaves if lanes == 1 else [leaf[..., lane] for leaf in leaves]
            results[member] = jax.tree.unflatten(structure, own)
    return results


def aligned_zeros(shape: tuple[int, int], kind: type = float) -> np.ndarray:
    """Zeros on a 64-byte boundary, which JAX reads on a CPU without copying."""
    size = shape[0] * shape[1]
    raw: np.ndarray = np.zeros(size + 64, kind)
    offset = -raw.__array_interface__["data"][0] % 64 // raw.itemsize
    return raw[offset : offset + size].reshape(shape)
