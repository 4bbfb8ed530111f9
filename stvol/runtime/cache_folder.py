"""Where compiled kernels are kept. This loads no JAX, so the command line can set it early."""

import os
import threading
from pathlib import Path

_folder: Path | None = None
# Held while an entry is written, so that an abrupt exit can wait for its end.
writing = threading.Lock()


def use_cache(folder: str | os.PathLike[str] | bool = True) -> None:
    """Keep compiled kernels on disk for later processes, as the command line does.

    `True` means `STVOL_CACHE_DIR` or else the user's own cache folder; `False` turns the cache
    off. A cache that is damaged or cannot be written only costs time.
    """
    global _folder
    if folder is True:
        import platformdirs

        folder = os.environ.get("STVOL_CACHE_DIR") or platformdirs.user_cache_dir("stvol", False)
    _folder = None if folder is False else Path(folder).absolute() / "kernels"


def cache_folder() -> Path | None:
    return _folder
