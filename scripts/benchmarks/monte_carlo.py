"""A size study against a loop of `arch`, and the memory that a long one takes."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import stvol as sv
from benchmarks.harness import Line, cores, race

OMEGA, ALPHA, BETA, N_OBS = 0.05, 0.08, 0.87, 1000


def study(n_reps: int) -> "sv.MonteCarlo":
    """With every default, the search for the highest maximum included."""
    return sv.monte_carlo(
        sv.GARCH(omega=OMEGA, alpha=ALPHA, beta=BETA),
        fit=sv.GARCH(),
        tests={"LSTGARCH": lambda fit: sv.lm_test(fit, sv.LSTGARCH())},
        n_obs=N_OBS,
        n_reps=n_reps,
        seed=0,
        progress=False,
    )


def arch_loop(n_reps: int) -> np.ndarray:
    from arch.univariate import GARCH, ConstantMean, Normal, arch_model

    process = ConstantMean(volatility=GARCH(), distribution=Normal(seed=0))
    paths = (process.simulate([0, OMEGA, ALPHA, BETA], N_OBS, burn=500) for _ in range(n_reps))
    return np.array([arch_model(path["data"]).fit(disp="off").params for path in paths])


def speed(n_reps: int = 2000) -> Iterator[Line]:
    with cores(1):
        ours = race({"stvol": lambda: study(n_reps)})["stvol"]
        # One run, which is long enough to average over the machine's slow spells.
        theirs = race({"arch": lambda: arch_loop(n_reps)}, rounds=0)["arch"]
    ratio = theirs.best / ours.best
    yield Line(
        f"{n_reps:,} replications of GARCH(1,1) at T = {N_OBS}, one core",
        f"{ours.best:.2f} s with the test ({ours.first:.1f} s with compiling; "
        f"{ours.result.n_failed} failed), arch {theirs.best:.1f} s without: {ratio:.0f} times",
        "30 times",
        ratio >= 30,
    )


def memory(n_reps: int = 100_000) -> Iterator[Line]:
    # ru_maxrss would count the memory of this process too, from before the child's exec.
    code = (
        f"from benchmarks.monte_carlo import study; print(study({n_reps}).n_failed); "
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[1])
    failed, kibibytes = map(int, output.split())
    peak = kibibytes * 1024 / 1e9
    yield Line(
        f"{n_reps:,} replications, peak memory of the process",
        f"{peak:.2f} GB ({failed} failed)",
        "under 1.5 GB",
        peak < 1.5,
    )


CASES = {"monte-carlo": speed, "monte-carlo-memory": memory}
