"""Work spread over threads. Compiled kernels release the interpreter's lock, so threads scale."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

import jax

from stvol._checks import whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


def worker_count(workers: int | None) -> int:
    """By default every core that this process may use, but one inside another's worker."""
    if workers is not None:
        return whole_number("workers", workers, 1)
    if hasattr(_worker, "stops"):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_cancelled() -> None:
    """Called between passes, so that a worker ends soon after its caller was interrupted."""
    if any(stop.is_set() for stop in getattr(_worker, "stops", ())):
        raise CancelledError


def spread(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> list[Result]:
    """`function` of each item, in order and in float64."""
    items = list(items)
    count = min(worker_count(workers), len(items))
    if count <= 1:
        with jax.enable_x64(True):
            return [function(item) for item in items]
    stops = (*getattr(_worker, "stops", ()), threading.Event())

    def work(item: Item) -> Result:
        _worker.stops = stops
        with jax.enable_x64(True):
            return function(item)

    pool = ThreadPoolExecutor(count, thread_name_prefix="stvol")
    try:
        return list(pool.map(work, items))
    finally:
        stops[-1].set()
        pool.shutdown(wait=False, cancel_futures=True)
