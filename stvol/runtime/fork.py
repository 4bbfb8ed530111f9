"""What a forked process inherits of JAX. This loads no JAX, so it can watch from the first import.

A fork copies JAX's state without its threads. Work handed to them would wait for ever, so a child
runs its kernels on a device of its own. The compiler's threads cannot be replaced: once the parent
has used them, compiling in the child is an error.
"""

import contextlib
import os
import sys
import threading
from typing import Any

# JAX announces each of these as it begins.
_COMPILING = tuple(
    f"/jax/core/compile/{stage}_duration" for stage in ("jaxpr_to_mlir_module", "backend_compile")
)
_inherited = _compiled = _refusing = False


def inherited() -> bool:
    """Whether JAX was started by a process that this one was forked from."""
    return _inherited


def note_compiling() -> None:
    global _compiled
    _compiled = True


def _backends() -> list[Any]:
    return list(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", {}).values())


def _before_fork() -> None:
    if not _compiled and any(backend.live_executables() for backend in _backends()):
        note_compiling()


def _after_fork() -> None:
    global _inherited, _refusing
    _inherited = bool(_backends())
    if _inherited and _compiled and not _refusing:
        _refusing = True
        sys.modules["jax"].monitoring.register_scalar_listener(_refuse)


def _refuse(event: str, *_: Any, **__: Any) -> None:
    if event in _COMPILING:
        raise RuntimeError(
            "this process was forked from one that had used JAX, so it cannot compile what this "
            "call needs. Start processes by the spawn method, as in "
            "multiprocessing.get_context('spawn').Pool(), or give fit_many, analyze or "
            "monte_carlo the pool as executor="
        )


def _lost_its_threads() -> bool:
    """A fork that came before this import shows only so, and only on Linux."""
    with contextlib.suppress(OSError):
        return bool(_backends()) and len(os.listdir("/proc/self/task")) <= threading.active_count()
    return False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)
    if _lost_its_threads():
        _before_fork()
        _after_fork()
