"""What the benchmark's cases share: the data, the clock and the cores."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd


class Line(NamedTuple):
    """One measurement, in words, and whether it meets its target."""

    case: str
    measured: str
    target: str
    met: bool


class Timing(NamedTuple):
    first: float  # with compiling
    best: float
    result: Any


def race(programs: Mapping[str, Callable[[], Any]], rounds: int = 3) -> dict[str, Timing]:
    """Seconds for each program. They take turns, so a slow spell of the machine hits them all."""
    seconds: dict[str, list[float]] = {name: [] for name in programs}
    results = {}
    for _ in range(rounds + 1):
        for name, program in programs.items():
            start = time.perf_counter()
            results[name] = program()
            seconds[name].append(time.perf_counter() - start)
    return {name: Timing(times[0], min(times), results[name]) for name, times in seconds.items()}


@contextlib.contextmanager
def cores(count: int) -> Iterator[None]:
    """Confine every thread of this process, and its children, to `count` cores. Linux only."""
    allowed = os.sched_getaffinity(0)

    def confine(chosen: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), chosen)

    confine(set(sorted(allowed)[:count]))
    try:
        yield
    finally:
        confine(allowed)


def windows() -> pd.DataFrame:
    """The last six consecutive windows of 1,260 percent returns from each of 20 US stocks."""
    import stvol as sv

    returns = sv.log_returns(sv.example("us-stocks")).dropna().iloc[-6 * 1260 :]
    return pd.DataFrame(
        {
            f"{name} {i + 1}": window
            for name in returns
            for i, window in enumerate(returns[name].to_numpy().reshape(6, 1260))
        }
    )
