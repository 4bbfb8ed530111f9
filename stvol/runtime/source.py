"""Whether the source on disk is the code that this process runs. This loads nothing heavy.

Modules load when first used, so an upgrade under a running process leaves it with a mixture that
no source describes. The files are therefore noted as the package is imported.
"""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from typing import Any

_ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _stamps(folder: str) -> Iterator[tuple[str, int, int, int, int]]:
    for entry in os.scandir(folder):
        if entry.name.endswith(".py"):
            status = entry.stat()
            # No tool can set the time of the last change back, as it can that of modification.
            yield entry.path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _stamps(entry.path)


def _files() -> list[tuple[str, int, int, int, int]]:
    try:
        return sorted(_stamps(_ROOT))
    except OSError:  # The package is in an archive, or is being replaced.
        return []


_AT_IMPORT = _files()


def fingerprint() -> str | None:
    """A hash of the package's source, or None if that was touched since the import or is absent."""
    try:
        digest = _digest()
    except OSError:
        return None
    return digest if _AT_IMPORT and _files() == _AT_IMPORT else None


@functools.cache
def _digest() -> str:
    digest = hashlib.sha256()
    for path, *_ in _AT_IMPORT:
        with open(path, "rb") as file:
            digest.update(os.path.relpath(path, _ROOT).encode() + b"\0" + file.read() + b"\0")
    return digest.hexdigest()


def bytecode_is_current() -> bool:
    """Python trusts old bytecode if its source kept its size and its time, to the second."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] == "stvol"]
    return all(map(_is_current, names))


@functools.cache
def _is_current(name: str) -> bool:
    spec: Any = sys.modules[name].__spec__
    if not spec.origin.endswith(".py"):
        return False
    try:
        if os.stat(spec.cached).st_mtime_ns > os.stat(spec.origin).st_ctime_ns:
            return True
    except (OSError, TypeError):  # There is no bytecode.
        return True
    afresh = spec.loader.source_to_code(spec.loader.get_data(spec.origin), spec.origin)
    return bool(spec.loader.get_code(name) == afresh)
