"""FIGARCH with 1,000 lags on a panel, beside `arch`."""

from collections.abc import Iterator

import stvol as sv
from benchmarks.fitting import batch, loop_of_arch, versus
from benchmarks.harness import Line, cores, race, windows


def figarch() -> Iterator[Line]:
    """Under the pre-sample rule of `arch`, the two maximise the same likelihood."""
    data = windows()
    programs = {
        "`starts=1`": batch(sv.FIGARCH(), data, presample="backcast", starts=1),
        "default search": batch(sv.FIGARCH(), data, presample="backcast"),
        "arch": loop_of_arch(data, vol="FIGARCH"),
    }
    with cores(1):
        times = race(programs, rounds=2)
    for how in ("`starts=1`", "default search"):
        yield versus(f"FIGARCH, 120 series, {how}", times[how], "arch", times["arch"], 10)
    gaps = times["default search"].result - times["arch"].result
    measured = f"higher by over 0.01 on {(gaps > 0.01).sum()}, lower on {(gaps < -0.01).sum()}"
    case = "the default search's 120 likelihoods against `arch`'s"
    yield Line(case, measured, "none lower", bool((gaps >= -0.01).all()))


CASES = {"figarch": figarch}
