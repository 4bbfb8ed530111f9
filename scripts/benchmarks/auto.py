"""`Auto` against one model on a panel, and as the panel grows."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Line, race
from benchmarks.processes import python

# Copies of the stocks, each times its own noise, stand for a larger market.
_GROWN = """
import sys, time, numpy as np, pandas as pd, stvol as sv
sv.use_cache()
y, count = sv.log_returns(sv.example("us-stocks")).iloc[-2000:], int(sys.argv[1])
noise = np.random.default_rng(0).normal(1, 0.5, (len(y), count))
panel = pd.DataFrame(np.tile(y, count // y.shape[1]) * noise, y.index)
start = time.perf_counter()
sv.forecast(sv.fit_many(sv.Auto(), panel)).value_at_risk()
open(sys.argv[2], "w").write(str(time.perf_counter() - start))
"""


def auto() -> Iterator[Line]:
    import stvol as sv

    if "STVOL_DATA" not in os.environ:
        print("The case auto is left out: it needs STVOL_DATA.", file=sys.stderr)
        return
    returns = sv.log_returns(sv.read_prices(Path(os.environ["STVOL_DATA"], "sp460_stocks.csv")))
    models = {"gjr": sv.Model(sv.GJR(), dist=sv.StudentT()), "auto": sv.Auto()}
    gjr, ours = race({n: lambda m=m: sv.fit_many(m, returns) for n, m in models.items()}).values()
    ratio, first = ours.best / gjr.best, ours.first / gjr.first
    yield Line(
        "`Auto` on 460 stocks against GJR with Student's t, all cores",
        f"{ours.best:.2f} s: **{ratio:.1f} times** as long; with compiling {first:.1f} times",
        "at most 4 times",
        max(ratio, first) <= 4,
    )


def auto_scaling() -> Iterator[Line]:
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        clock = Path(folder, "seconds")
        for count in (20, 500, 5000):
            runs = []
            for _ in range(2):  # The first fills the cache.
                memory = python("-c", _GROWN, str(count), str(clock), STVOL_CACHE_DIR=folder)[1]
                runs.append((float(clock.read_text()), memory))
            found[count] = runs[-1]
    (_, base), (short, less), (long, more) = found.values()
    time, memory = long / short, (more - base) / (less - base)
    yield Line(
        "`Auto` and its value-at-risk on 5,000 series of 2,000 days, against 500",
        f"{long:.0f} s and {more:.1f} GB: **{time:.1f} times** the time, and {memory:.1f} times "
        "the memory beyond that of 20 series",
        "at most 12 times",
        max(time, memory) <= 12,
    )


CASES = {"auto": auto, "auto-scaling": auto_scaling}
