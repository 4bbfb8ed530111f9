"""What a new process takes, from its start to its end."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.harness import Line

_DATA = "import numpy as np; y = np.random.default_rng(0).standard_t(5, 1260); "
_STVOL = _DATA + "import stvol as sv; print(sv.fit(sv.GJR(), y).summary())"
_ARCH = _DATA + "from arch import arch_model; print(arch_model(y, o=1).fit(disp='off').summary())"

# A child's peak memory starts at its parent's, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def python(*arguments: str, **variables: str) -> tuple[float, float]:
    """The seconds that a process takes, and its peak memory in GB. JAX's own cache is off."""
    # An installed package has its bytecode, as the peers do.
    unwanted = ("JAX_", "PYTHONDONTWRITEBYTECODE")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(unwanted)} | variables
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    report = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    seconds, kilobytes = map(float, report.split())
    return seconds, kilobytes / 1e6


def shortest(runs: int, **commands: Callable[[], tuple[float, float]]) -> dict[str, float]:
    """Each command's fewest seconds, when they take turns."""
    rounds = [{name: command()[0] for name, command in commands.items()} for _ in range(runs)]
    return {name: min(seconds[name] for seconds in rounds) for name in commands}


def cold() -> Iterator[Line]:
    times = shortest(5, ours=lambda: python("-c", _STVOL), arch=lambda: python("-c", _ARCH))
    ours, theirs = times.values()
    measured = (
        f"**{ours / theirs:.2f} times** the time of `arch`: {ours:.1f} against {theirs:.1f} s"
    )
    case = "a new process imports, fits one GJR and prints the summary; no cache"
    yield Line(case, measured, "at most twice", ours <= 2 * theirs)
    seconds = shortest(5, help=lambda: python("-m", "stvol", "--help"))["help"]
    yield Line("`stvol --help`", f"**{seconds:.2f} s**", "0.3 s", seconds <= 0.3)


def oslo() -> Iterator[Line]:
    if "STVOL_DATA" not in os.environ:
        print("The case oslo is left out: it needs STVOL_DATA.", file=sys.stderr)
        return
    prices = str(Path(os.environ["STVOL_DATA"], "oslo_stocks.csv"))
    command = ("-m", "stvol", "analyze", prices)
    first = {}
    for procedure in ("hagerud", "default"):
        with tempfile.TemporaryDirectory() as cache:
            for when, target, count in (("the first time", 30, 1), ("again", 8, 3)):
                given = (*command, "--procedure", procedure)
                runs = sorted(python(*given, STVOL_CACHE_DIR=cache) for _ in range(count))
                seconds, memory = runs[0]
                first.setdefault(procedure, seconds)
                slowest = f" (the slowest of {count}: {runs[-1][0]:.1f} s)" * (count > 1)
                yield Line(
                    f"`stvol analyze`, 63 Oslo stocks, {procedure} procedure, {when}",
                    f"**{seconds:.1f} s**{slowest}, {memory:.2f} GB",
                    f"{target} s, 1.5 GB",
                    seconds <= target and memory < 1.5,
                )
    ratio = first["default"] / first["hagerud"]
    case = "the default procedure against Hagerud's, the first time"
    yield Line(case, f"**{ratio:.2f} times** as long", "at most 1.5 times", ratio <= 1.5)


CASES = {"cold": cold, "oslo": oslo}
