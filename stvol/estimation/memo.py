"""Results by row, each computed once however many threads ask for it."""

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

Value = TypeVar("Value")


class Memo:
    """Each row has a lock of its own, so that threads can work on different rows at once."""

    def __init__(self) -> None:
        self._values: dict[Hashable, dict[int, Any]] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def recall(
        self, key: Hashable, rows: Sequence[int], compute: Callable[[list[int]], Sequence[Value]]
    ) -> list[Value]:
        """The value of each row. `compute` is given all the rows that have none yet."""
        values = self._values.setdefault(key, {})
        if wanted := {row for row in rows if row not in values}:
            with contextlib.ExitStack() as held:
                # All threads take locks in ascending order, so no two can wait for each other.
                # A forked process takes new ones, since their holders are not in it.
                for row in sorted(wanted):
                    lock = self._locks.setdefault((os.getpid(), key, row), threading.Lock())
                    held.enter_context(lock)
                if missing := sorted(row for row in wanted if row not in values):
                    self.keep(key, missing, compute(missing))
        return [values[row] for row in rows]

    def keep(self, key: Hashable, rows: Sequence[int], found: Sequence[Any]) -> None:
        self._values.setdefault(key, {}).update(zip(rows, found, strict=True))
