"""Sending chunks of work to an executor. Scheduling and retries are the executor's own."""

import contextlib
import functools
import math
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import stvol
from stvol.core import parallel
from stvol.errors import ModelError
from stvol.estimation import shipping

Chunk = TypeVar("Chunk")
Result = TypeVar("Result")

_FEWEST, _MOST = 8, 480
_IMPORTED_BY = os.getpid()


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
    check_executor(executor)
    if isinstance(executor, ThreadPoolExecutor):
        return _in_threads(function, chunks, executor)
    return _in_processes(function, chunks, executor)


def check_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ModelError(
            "executor must be a concurrent.futures executor or a Dask client, such as "
            f"distributed.Client(address), not {executor!r}"
        )


def slots(executor: Any, workers: int | None = None) -> int:
    """How many chunks can run at once, as far as that is known."""
    check_executor(executor)
    if executor is None:
        return parallel.worker_count(workers)
    if hasattr(executor, "nthreads"):
        return max(1, sum(executor.nthreads().values()))
    return getattr(executor, "_max_workers", None) or parallel.worker_count(None)


def split(items: Sequence[Chunk], executor: Any) -> list[Sequence[Chunk]]:
    """Consecutive chunks of series: some for every worker, and each worth its journey."""
    size = min(max(math.ceil(len(items) / slots(executor)), _FEWEST), _MOST)
    return [items[first : first + size] for first in range(0, len(items), size)]


def _in_threads(function: Any, chunks: Sequence[Any], pool: Any) -> Iterator[tuple[int, Any]]:
    stop = threading.Event()
    work = parallel.as_worker(function, stop)
    try:
        yield from parallel.collect(lambda chunk: pool.submit(work, chunk), chunks)
    finally:
        stop.set()


def _in_processes(function: Any, chunks: Sequence[Any], pool: Any) -> Iterator[tuple[int, Any]]:
    if hasattr(pool, "get_executor"):
        pool = pool.get_executor(pure=False)
    task = shipping.dumps(function)
    forks = getattr(getattr(pool, "_mp_context", None), "_name", "") == "fork"

    def submit(chunk: Any) -> Future[bytes]:
        with _forking_quietly() if forks else contextlib.nullcontext():
            return pool.submit(stvol_chunk, stvol.__version__, task, shipping.dumps(chunk))

    with contextlib.closing(parallel.collect(submit, chunks)) as finished:  # type: ignore[type-var]
        for position, payload in finished:
            yield position, shipping.loads(payload)


@contextlib.contextmanager
def _forking_quietly() -> Iterator[None]:
    """JAX and Python warn that a forked child may hang. This one leaves JAX alone."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r".*fork\(\)")
        yield


def stvol_chunk(version: str, task: bytes, chunk: bytes) -> bytes:
    """What a worker runs. Dask shows its tasks under this name."""
    if version != stvol.__version__:
        raise ModelError(
            f"a worker has stvol {stvol.__version__} and the caller {version}: install the same"
        )
    if os.getpid() != _IMPORTED_BY:
        return _relay(version, task, chunk)
    return shipping.dumps(parallel.in_own_process(_loaded(task), shipping.loads(chunk)))


@functools.lru_cache(maxsize=8)
def _loaded(task: bytes) -> Any:
    """One copy for all chunks, since kernels are cached by the identity of users' functions."""
    return shipping.loads(task)


def _relay(*arguments: Any) -> bytes:
    """JAX hangs in a forked process, so that hands its chunks to an interpreter of its own."""
    child: Any = _interpreter(os.getpid())
    try:
        pickle.dump(arguments, child.stdin)
        child.stdin.flush()
        answer = pickle.load(child.stdout)
    except BaseException:
        _interpreter.cache_clear()
        child.kill()
        raise
    if isinstance(answer, Exception):
        raise answer
    return answer


@functools.cache
def _interpreter(owner: int) -> subprocess.Popen[bytes]:
    code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as remote; remote._serve()"
    command = [sys.executable, "-c", code, *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's function prints must not land among the answers.
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            arguments = pickle.load(sys.stdin.buffer)
            try:
                answer: bytes | Exception = stvol_chunk(*arguments)
            except Exception as error:
                answer = error
            answers.write(shipping.dumps(answer))
            answers.flush()
