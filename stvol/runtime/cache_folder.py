"""Where compiled kernels are kept. This loads no JAX, so the command line can set it early."""

import os
import threading
from pathlib import Path

_folder: Path | None = None
# Held while an entry is written, so that an abrupt exit can wait for its end.
writing = threading.Lock()


def use_cache(folder: str | os.PathLike[str] | bool = True) -> None:
    """Keep compiled models on disk, so that a later process starts at once.

    Each kind of model is compiled on first use, which takes some seconds. The library keeps nothing
    on disk until you call this. The command line does, unless you set `STVOL_NO_CACHE=1` or run
    `stvol --no-cache`.

    - The folder can be deleted at any time, and holds at most 2,000 entries. A damaged entry, or a
      folder that cannot be written, only costs time.
    - Entries are machine code, so the folder is created private to you. One that others can write
      to is not read.
    - An entry is specific to the source of stvol, the versions of Python and JAX, and the
      processor. A process stops using the cache once the source changes under it.
    - A model with a part of your own is not kept, since its code can change between runs; JAX's own
      compilation cache saves part of that cost. Nor is a class whose methods a program has
      replaced.

    Args:
        folder: where to keep them. `True` means the environment variable `STVOL_CACHE_DIR`, or else
            your own cache folder, which is `~/.cache/stvol` on Linux. `False` turns the cache off.

    Examples:
        >>> import stvol as sv
        >>> sv.use_cache("compiled")
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> sv.fit(sv.GARCH(), returns).converged  # the next process need not compile this
        True
    """
    global _folder
    if folder is True:
        import platformdirs

        folder = os.environ.get("STVOL_CACHE_DIR") or platformdirs.user_cache_dir("stvol", False)
    _folder = None if folder is False else Path(folder).absolute() / "kernels"


def cache_folder() -> Path | None:
    return _folder
