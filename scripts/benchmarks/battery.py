"""The battery of specification tests on a panel."""

from collections.abc import Iterator

from benchmarks.harness import Line, race, windows

_TARGET = 10.0


def battery() -> Iterator[Line]:
    import stvol as sv

    fits = sv.fit_many(sv.GARCH(), windows())
    timing = race({"battery": lambda: sv.diagnostics.battery(fits)})["battery"]
    tests = len(timing.result) // len(fits)
    yield Line(
        f"battery: {tests} tests on {len(fits)} GARCH fits of 1,260 days, all cores",
        f"{timing.best:.2f} s warm; {timing.first:.1f} s with compiling",
        f"under {_TARGET:g} s warm",
        timing.best < _TARGET,
    )


CASES = {"battery": battery}
