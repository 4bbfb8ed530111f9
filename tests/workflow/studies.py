"""The study that the Monte Carlo tests share, so that they also share compiled kernels."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import stvol as sv

NULL = sv.GARCH(omega=0.1, alpha=0.15, beta=0.75)
TESTS = {"GJR": lambda fit: sv.lm_test(fit, sv.GJR())}
FIELDS = ("params", "loglik", "statistics", "pvalues")


def study(dgp=NULL, **changes):
    arguments = {"fit": sv.GARCH(), "tests": TESTS, "n_obs": 500, "n_reps": 120, "seed": 3}
    return sv.monte_carlo(dgp, **arguments | changes)


def figures(result):
    return np.column_stack([getattr(result, field) for field in FIELDS])


def assert_same_bits(first, second):
    np.testing.assert_array_equal(figures(first), figures(second))


def python(code, *arguments, **environment):
    """Another interpreter, which can import this module and shares the compiled kernels."""
    return subprocess.Popen(
        [sys.executable, "-c", f"import stvol; stvol.use_cache(){code}", *map(str, arguments)],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
    )
