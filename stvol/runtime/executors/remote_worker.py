"""What another process does with a chunk of work that `remote` sent it."""

import contextlib
import hashlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import stvol
from stvol.errors import ModelError
from stvol.runtime import fork, parallel
from stvol.runtime.cache_folder import cache_folder, use_cache
from stvol.runtime.executors import shipping

# A part of the pickled function: its bytes in pieces, or the name of a file that holds them.
Content = Sequence[bytes] | str

_IMPORTED_BY = os.getpid()
_MOST_FUNCTIONS = 8
_functions: dict[tuple[str, ...], Any] = {}
_loading = threading.Lock()
_thread = threading.local()


def versions() -> dict[str, str]:
    """What must agree for one process to read another's pickles."""
    return {
        "stvol": stvol.__version__,
        "Python": f"{sys.version_info.major}.{sys.version_info.minor}",
        "pandas": pd.__version__,
        "NumPy": np.__version__,
    }


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def stvol_chunk(
    callers: Mapping[str, str],
    digests: Sequence[str],
    contents: Sequence[Content],
    chunk: bytes,
    forked: bool = False,
) -> bytes | None:
    """What a worker runs. Dask shows its tasks under this name.

    It gives None if the function was left in a file that this worker cannot read.
    """
    _check_versions(callers)
    # Only the caller knows of a fork that came before this import, and only of its own pool's.
    if forked or fork.inherited() or os.getpid() != _IMPORTED_BY:
        return _relay(callers, digests, contents, chunk)
    function = _function(tuple(digests), contents)
    if function is None:
        return None
    return shipping.dumps(parallel.in_own_process(function, shipping.loads(chunk)))


def _check_versions(callers: Mapping[str, str]) -> None:
    def settled(name: str, version: str) -> str:
        return version.partition(".")[0] if name in ("pandas", "NumPy") else version

    differences = [
        f"a worker has {name} {own} and the caller {callers[name]}"
        for name, own in versions().items()
        if settled(name, own) != settled(name, callers[name])
    ]
    if differences:
        raise ModelError(f"{'; '.join(differences)}: install the same")


def _function(digests: tuple[str, ...], contents: Sequence[Content]) -> Any:
    """One copy for all chunks, since kernels are cached by the identity of users' functions."""
    with _loading:
        if digests not in _functions:
            parts = [_read(digest, one) for digest, one in zip(digests, contents, strict=True)]
            if not all(parts):
                return None
            if len(_functions) >= _MOST_FUNCTIONS:
                del _functions[next(iter(_functions))]
            _functions[digests] = shipping.loads(parts[0], parts[1:])
        return _functions[digests]


def _read(digest: str, content: Content) -> bytes:
    """Empty if the file is not there, as on another machine, or is not the caller's."""
    if not isinstance(content, str):
        return b"".join(content)
    try:
        found = Path(content).read_bytes()
    except OSError:
        return b""
    return found if digest_of(found) == digest else b""


def _relay(*arguments: Any) -> bytes | None:
    """JAX cannot compile in a forked process, so each thread there has an interpreter do its work.

    The interpreter ends when its pipe is closed.
    """
    if getattr(_thread, "owner", None) != os.getpid():
        _thread.interpreter, _thread.owner = _interpreter(), os.getpid()
    child = _thread.interpreter
    try:
        pickle.dump((cache_folder(), arguments), child.stdin)
        child.stdin.flush()
        answer = pickle.load(child.stdout)
    except BaseException:
        _thread.owner = None
        child.kill()
        raise
    if isinstance(answer, Exception):
        raise answer
    return answer


def _interpreter() -> subprocess.Popen[bytes]:
    code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as worker; worker._serve()"
    command = [sys.executable, "-c", code, *map(str, sys.path)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a user's function prints must not land among the answers.
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            kernels, arguments = pickle.load(sys.stdin.buffer)
            use_cache(kernels.parent if kernels else False)
            try:
                answer: bytes | Exception | None = stvol_chunk(*arguments)
            except Exception as error:
                answer = error
            answers.write(shipping.dumps(answer))
            answers.flush()
