"""Sending chunks of work to an executor. Scheduling and retries are the executor's own."""

import contextlib
import functools
import itertools
import math
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from stvol.data.series import Series
from stvol.errors import ModelError
from stvol.runtime import parallel
from stvol.runtime.executors import shipping
from stvol.runtime.executors.parcels import Depot, Parcel, in_use
from stvol.runtime.executors.remote_worker import Content, stvol_chunk, versions

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")
_Payloads = Generator[tuple[int, bytes], None, None]

_FEWEST, _MOST = 8, 480
# Dask warns of a task above 10 MB. A row takes up to 17 bytes, with its date.
_MOST_VALUES = 500_000
_POLL_SECONDS = 0.02
# Waiting tasks: enough for workers that join, and too few to keep a scheduler from its other work.
_BACKLOG = 128
_LOST = "the executor dropped the work: it was closed or restarted, or lost its scheduler"


def map_chunks(
    function: Callable[[Chunk], Result],
    chunks: Sequence[Chunk],
    executor: Any,
    progress: Callable[[int, int], object] | None = None,
) -> list[Result]:
    """`function` of each chunk, in order. Each call runs on one thread, in float64.

    Args:
        executor: a `concurrent.futures` executor or a Dask client, which is left open; or None
            for threads of this process.
        progress: called in this thread with the number of chunks done, and their total.
    """
    results: dict[int, Result] = {}
    with contextlib.closing(finished_chunks(function, chunks, executor)) as finished:
        for position, result in finished:
            results[position] = result
            if progress:
                progress(len(results), len(chunks))
    return [results[position] for position in range(len(chunks))]


def finished_chunks(
    function: Callable[[Chunk], Any],
    chunks: Sequence[Chunk],
    executor: Any,
    workers: int | None = None,
) -> Any:
    """A generator of each chunk's position and result. Closing it cancels what is left."""
    if executor is None:
        return parallel.as_finished(function, chunks, workers)
    _check(executor)
    if isinstance(executor, ThreadPoolExecutor):
        return _in_threads(function, chunks, executor)
    return _in_processes(function, chunks, executor)


def _check(executor: Any) -> None:
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ModelError(
            "executor must be a concurrent.futures executor or a Dask client, such as "
            f"distributed.Client(address), not {executor!r}"
        )
    if getattr(executor, "asynchronous", False) is True:
        raise ModelError("stvol waits for its results: use a Dask client without asynchronous=True")
    if _is_dask(executor) and executor.status != "running":
        raise BrokenExecutor(f"the Dask client is {executor.status}: connect another")


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "nthreads")


def slots(executor: Any, workers: int | None = None) -> int:
    """How many chunks can run at once, as far as that is known."""
    if executor is None:
        return parallel.worker_count(workers)
    _check(executor)
    if _is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    # concurrent.futures has no public way to ask. A wrong guess only changes the chunks' size.
    return getattr(executor, "_max_workers", None) or parallel.worker_count(None)


def split(items: Sequence[Chunk], executor: Any) -> list[Sequence[Chunk]]:
    """Consecutive chunks of series: some for every worker, and each worth its journey."""
    sizes = [len(one.rows) * (1 + len(one.x)) for one in items if isinstance(one, Series)]
    share = min(math.ceil(len(items) / slots(executor)), _MOST_VALUES // max(sizes, default=1))
    size = min(max(share, _FEWEST), _MOST)
    return [items[first : first + size] for first in range(0, len(items), size)]


def _in_threads(function: Any, chunks: Sequence[Any], pool: Any) -> Iterator[tuple[int, Any]]:
    stop = threading.Event()
    work = parallel.as_worker(function, stop)
    try:
        yield from parallel.collect(lambda chunk: pool.submit(work, chunk), chunks)
    finally:
        stop.set()


def _in_processes(function: Any, chunks: Sequence[Any], pool: Any) -> Iterator[tuple[int, Any]]:
    parcel, send = Parcel(function), _on_dask if _is_dask(pool) else _on_pool
    try:
        with in_use() as store, contextlib.closing(send(parcel, chunks, pool, store)) as finished:
            for position, payload in finished:
                yield position, shipping.loads(payload)
    except CancelledError:
        raise BrokenExecutor(_LOST) from None


def _on_dask(parcel: Parcel, chunks: Sequence[Any], client: Any, store: Depot) -> _Payloads:
    """Through the client's own futures.

    Those of `get_executor` never finish if fetching a result fails, and are cancelled one by one,
    which is too slow for Ctrl-C.
    """
    unsent, room = enumerate(chunks), _BACKLOG + 2 * slots(client)
    task = (versions(), parcel.digests, store.on_cluster(parcel, client))
    pending: dict[int, Any] = {}
    try:
        while True:
            for position, chunk in itertools.islice(unsent, room - len(pending)):
                if client.status != "running":
                    raise CancelledError
                call = (*task, shipping.dumps(chunk))
                # Equal pure tasks are shared, so one run could cancel another's.
                pending[position] = client.submit(stvol_chunk, *call, pure=False)
            if not pending:
                return
            time.sleep(_POLL_SECONDS)
            for position in [position for position, future in pending.items() if future.done()]:
                yield position, _fetched(pending[position])
                del pending[position]
    finally:
        if pending and client.status == "running":
            client.cancel([*pending.values()])


def _fetched(future: Any) -> bytes:
    if future.cancelled():  # A closed client has no event loop left to say so.
        raise CancelledError
    try:
        return future.result()
    except OSError as error:
        if future.status == "error":  # The task's own.
            raise
        raise BrokenExecutor(_LOST) from error


def _on_pool(parcel: Parcel, chunks: Sequence[Any], pool: Any, store: Depot) -> _Payloads:
    forks = getattr(getattr(pool, "_mp_context", None), "_name", "") == "fork"

    def submit(contents: list[Content], position: int) -> Future[bytes | None]:
        call = (versions(), parcel.digests, contents, shipping.dumps(chunks[position]), forks)
        with _forking_quietly() if forks else contextlib.nullcontext():
            return pool.submit(stvol_chunk, *call)

    # A worker that cannot read the files says so, and its chunks go again with all that they need.
    waiting = list(range(len(chunks)))
    for contents in (store.in_files(parcel), parcel.enclosed):
        sent, waiting = waiting, []
        finished: Any = parallel.collect(functools.partial(submit, contents), sent)
        with contextlib.closing(finished):
            for place, payload in finished:
                if payload is None:
                    waiting.append(sent[place])
                else:
                    yield sent[place], payload


@contextlib.contextmanager
def _forking_quietly() -> Iterator[None]:
    """JAX and Python warn that a forked child may hang. This one leaves JAX alone."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r".*fork\(\)")
        yield
