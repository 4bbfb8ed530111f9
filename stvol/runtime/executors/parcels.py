"""Getting a function to the workers. Its large parts travel once, and not with every chunk."""

import contextlib
import contextvars
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stvol.runtime.executors import shipping
from stvol.runtime.executors.remote_worker import Content, digest_of

# Dask warns of a task above 10 MB.
_PIECE = 4_000_000


class Parcel:
    """A pickled function and then its large arrays, each known by a digest."""

    def __init__(self, function: Any) -> None:
        arrays: list[bytes] = []
        self.parts = [shipping.dumps(function, arrays), *arrays]
        self.digests = [digest_of(part) for part in self.parts]

    @property
    def enclosed(self) -> list[Content]:
        """The contents for a task that carries them all itself."""
        return [[part] for part in self.parts]

    def large(self) -> Iterator[tuple[int, str, bytes]]:
        for place, (digest, part) in enumerate(zip(self.digests, self.parts, strict=True)):
            if len(part) >= shipping.LARGE:
                yield place, digest, part


class Depot:
    """Where large parts wait for the workers, until it is closed."""

    def __init__(self) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._futures: dict[tuple[str, str], list[Any]] = {}

    def in_files(self, parcel: Parcel) -> list[Content]:
        """The contents for a pool, which has no way to send one thing to all its processes."""
        contents = parcel.enclosed
        with contextlib.suppress(OSError):  # On a full disk the parts stay enclosed.
            for place, digest, part in parcel.large():
                self._folder = self._folder or tempfile.TemporaryDirectory(
                    prefix="stvol-", ignore_cleanup_errors=True
                )
                path = Path(self._folder.name, digest)
                if not (path.exists() and path.stat().st_size == len(part)):
                    path.write_bytes(part)
                contents[place] = str(path)
        return contents

    def on_cluster(self, parcel: Parcel, client: Any) -> list[Content]:
        """The contents for Dask, as results of tasks. Scattered data would die with a worker."""
        contents = parcel.enclosed
        for place, digest, part in parcel.large():
            if (key := (client.id, digest)) not in self._futures:
                pieces = (part[at : at + _PIECE] for at in range(0, len(part), _PIECE))
                self._futures[key] = [client.submit(bytes, piece, pure=False) for piece in pieces]
            contents[place] = self._futures[key]
        return contents

    def close(self) -> None:
        self._futures.clear()
        if self._folder:
            self._folder.cleanup()


_shared: contextvars.ContextVar[Depot | None] = contextvars.ContextVar("depot", default=None)


def in_use() -> contextlib.AbstractContextManager[Depot]:
    """The depot of the enclosing `sending_once`, or else a new one."""
    shared = _shared.get()
    return contextlib.nullcontext(shared) if shared else contextlib.closing(Depot())


@contextlib.contextmanager
def sending_once() -> Iterator[None]:
    """Within this, a large part that several runs have in common is sent for the first alone."""
    with in_use() as depot:
        token = _shared.set(depot)
        try:
            yield
        finally:
            _shared.reset(token)
