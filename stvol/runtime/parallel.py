"""Work spread over threads and devices. Compiled kernels release the interpreter's lock."""

import contextlib
import contextvars
import itertools
import os
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from stvol._checks import whole_number
from stvol.runtime.settings import device_after_fork, own_settings

Item = TypeVar("Item")
Result = TypeVar("Result")

# One signal for each caller that this thread is working for. Any of them can stop it.
_stops: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar(
    "stops", default=()
)
_thread = threading.local()
_turns = itertools.count()


def devices() -> list[Any]:
    """Where work may go: the device that the caller chose with `jax.default_device`, or all."""
    chosen = device_after_fork() or jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def worker_count(workers: int | None) -> int:
    """By default a thread for each core or for each accelerator, but one inside a worker."""
    if workers is not None:
        return whole_number("workers", workers, 1)
    if _stops.get():
        return 1
    found = devices()
    if found[0].platform != "cpu":
        # While one thread prepares a batch on the host, the other keeps the device busy.
        return 2 * len(found)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(cores or 1, len(found))


def check_cancelled() -> None:
    """Called between passes, so that a worker ends soon after its caller was interrupted."""
    if any(stop.is_set() for stop in _stops.get()):
        raise CancelledError


def as_worker(
    function: Callable[[Item], Result], stop: threading.Event
) -> Callable[[Item], Result]:
    """`function` for other threads to call: in float64, each on a device, until `stop` is set."""
    context, choices = contextvars.copy_context(), devices()
    turns = itertools.count()
    own = threading.local()

    def work(item: Item) -> Result:
        _stops.set((*_stops.get(), stop))
        check_cancelled()
        if not hasattr(own, "device"):
            own.device = choices[next(turns) % len(choices)]
        with own_settings(), _placed(own.device):
            return function(item)

    return lambda item: context.copy().run(work, item)


def in_own_process(function: Callable[[Item], Result], item: Item) -> Result:
    """`function(item)` as a cluster's task: on this thread alone, and on this thread's device."""
    if not hasattr(_thread, "turn"):
        _thread.turn = next(_turns)
    choices = devices()
    with _placed(choices[_thread.turn % len(choices)]):
        return as_worker(function, threading.Event())(item)


def _placed(device: Any) -> contextlib.AbstractContextManager[Any]:
    # Naming the device that JAX would use anyway makes it compile everything a second time.
    return contextlib.nullcontext() if device == devices()[0] else jax.default_device(device)


def spread(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> list[Result]:
    """`function` of each item, in order and in float64."""
    items = list(items)
    count = min(worker_count(workers), len(items))
    if count <= 1:
        with own_settings():
            return [function(item) for item in items]
    found = dict(as_finished(function, items, count))
    return [found[position] for position in range(len(items))]


def as_finished(
    function: Callable[[Item], Result], items: Iterable[Item], workers: int | None = None
) -> Iterator[tuple[int, Result]]:
    """Each item's position and result, as threads finish them. Closing the iterator stops them.

    Even one worker gets a thread, so that Ctrl-C is heard while a kernel is being compiled.
    """
    stop = threading.Event()
    work = as_worker(function, stop)
    pool = ThreadPoolExecutor(worker_count(workers), thread_name_prefix="stvol")
    try:
        yield from collect(lambda item: pool.submit(work, item), items)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def collect(
    submit: Callable[[Item], Future[Result]], items: Iterable[Item]
) -> Iterator[tuple[int, Result]]:
    """Submit every item, and give back positions and results. An error cancels the rest."""
    pending: dict[Future[Result], int] = {}
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    try:
        for position, item in enumerate(items):
            pending[future := submit(item)] = position
            future.add_done_callback(finished.put)
        while pending:
            try:
                # Without a time limit, a wait cannot be interrupted on Windows.
                future = finished.get(timeout=0.25)
            except queue.Empty:
                continue
            yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()
