"""Compiled kernels kept on disk, so that a new process neither traces nor compiles them again.

JAX's own cache is keyed by the traced program, and tracing is half of what a kernel costs. This
one is keyed by what a kernel is made from, so it holds only kernels that are wholly stvol's own.
Entries are machine code: they are read only from a folder that no one else can write to.
"""

import contextlib
import dataclasses
import functools
import hashlib
import logging
import os
import pickle
import platform
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

from stvol._files import atomically
from stvol.runtime import source
from stvol.runtime.cache_folder import cache_folder, writing

_MOST_ENTRIES = 2000
# The packages that write the methods of our classes.
_TRUSTED = {"stvol", "equinox", *sys.stdlib_module_names}
_log = logging.getLogger("stvol")


def entry_for(*ingredients: Any) -> Path | None:
    """Where the kernel made from these belongs, or None if it cannot be cached."""
    folder = cache_folder()
    if folder is None:
        return None
    if (fingerprint := source.fingerprint()) is None:
        _log.debug("not cached: the package's source is absent, or has changed since its import")
        return None
    try:
        description = "\0".join([fingerprint, _environment(), *_describe(ingredients)])
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        if _is_private(folder.stat()):
            return folder / hashlib.sha256(description.encode()).hexdigest()
    except (_ForeignError, OSError, RecursionError, ValueError) as reason:
        _log.debug("not cached: %r", reason)
    return None


def load(entry: Path, device: Any) -> Any:
    """The compiled kernel, or None."""
    try:
        with entry.open("rb") as file:
            private, digest, content = (
                _is_private(os.fstat(file.fileno())),
                file.read(32),
                file.read(),
            )
        if private and digest == _digest(entry, content):
            return _revive(content, device)
    except Exception as reason:
        _log.debug("not read from the cache: %r", reason)
    return None


def store(entry: Path, compiled: Any, device: Any, args: tuple[Any, ...]) -> None:
    try:
        # Tracing may have loaded further modules since the entry was named.
        if not (source.bytecode_is_current() and source.fingerprint()):
            _log.debug("not written to the cache: the code that ran is not the source on disk")
            return
        content = _serialised(compiled)
        # What came out of JAX's own cache serialises without its code, and fails only when run.
        jax.block_until_ready(_revive(content, device)(*args))
        with writing, atomically(entry) as temporary:
            temporary.touch(mode=0o600)
            temporary.write_bytes(_digest(entry, content) + content)
        entries = list(entry.parent.iterdir())
        if len(entries) > _MOST_ENTRIES:
            for old in sorted(entries, key=os.path.getmtime)[: _MOST_ENTRIES // 2]:
                old.unlink(missing_ok=True)
    except Exception as reason:
        _log.debug("not written to the cache: %r", reason)


def moved(compiled: Any, device: Any) -> Any:
    """The same machine code, to run on another CPU device."""
    return _revive(_serialised(compiled), device)


def _serialised(compiled: Any) -> bytes:
    from jax.experimental.serialize_executable import serialize

    return pickle.dumps(serialize(compiled))


def _revive(content: bytes, device: Any) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    code, inputs, outputs = pickle.loads(content)
    return deserialize_and_load(code, inputs, outputs, device.client, execution_devices=[device])


def _digest(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & 0o022
    )


@functools.cache
def _environment() -> str:
    """All that the machine code depends on, apart from the source and the kernel's ingredients."""
    processor = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    # Of the libraries as they were loaded, since those on disk may be newer.
    versions = [library.__version__ for library in (jax, jaxlib, eqx, np)]
    flags = os.environ.get("XLA_FLAGS", "")
    return "\0".join([sys.version, platform.machine(), processor, flags, *versions])


class _ForeignError(Exception):
    """An ingredient whose behaviour its description would not fix."""


def _describe(value: Any) -> Iterator[str]:
    """Text that differs whenever the behaviour of `value` may, given the package's source."""
    kind = type(value)
    yield kind.__qualname__
    if (
        value is None
        or kind in (bool, int, float, str, bytes)
        or isinstance(value, np.generic | np.dtype)
    ):
        yield repr(value)
    elif isinstance(value, jax.ShapeDtypeStruct):
        yield f"{value.shape}{value.dtype}"
    elif isinstance(value, tuple | list):
        yield str(len(value))
        for item in value:
            yield from _describe(item)
    elif kind is dict:
        yield from _describe(list(value.items()))
    elif _is_ours(kind) and hasattr(value, "cache_key"):  # what such an object's equality rests on
        yield from _describe(value.cache_key)
    elif kind is types.FunctionType and _is_ours(value):
        code = value.__code__
        yield f"{value.__module__}:{value.__qualname__}:{list(code.co_positions())}"
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from _describe([value.__defaults__, value.__kwdefaults__, cells])
    elif dataclasses.is_dataclass(kind) and _is_ours(kind) and not _is_patched(kind):
        yield kind.__module__
        yield from _describe([getattr(value, field.name) for field in dataclasses.fields(kind)])
    else:
        raise _ForeignError(kind)


def _is_ours(definition: Any) -> bool:
    return str(definition.__module__).startswith("stvol.")


def _is_patched(kind: type) -> bool:
    """Whether a program has put a method of its own on one of our classes."""
    members = (member for base in kind.__mro__ if _is_ours(base) for member in vars(base).values())
    # The globals tell where a function was written, even if it has taken another's name.
    homes = (getattr(getattr(member, "fget", member), "__globals__", None) for member in members)
    return any(
        str(home.get("__name__")).partition(".")[0] not in _TRUSTED for home in homes if home
    )
