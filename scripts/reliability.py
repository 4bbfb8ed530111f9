"""Fit every return model to every series of two real panels, and try to beat each fit.

    python scripts/reliability.py [--every N] [--models GJR APARCH]

Each model has a constant and an AR(1) mean, with the normal and Student's t density. From every
fit that is called converged, SciPy's SLSQP and then its Nelder-Mead are started. They see only the
value of the likelihood and of the constraints. The panels come from STVOL_DATA.
"""

import argparse
import functools
import itertools
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import optimize

import stvol as sv
from stvol.core import likelihood
from stvol.estimation.result import row_of
from stvol.estimation.rows import Row
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import Block
from stvol.solver.problem import Problem

MODELS = (
    *("ConstantVariance", "ARCH", "GARCH", "GJR", "EGARCH", "TGARCH", "APARCH", "GQARCH", "VSARCH"),
    *("LSTGARCH", "ESTGARCH", "SignSwitching", "VolatilitySwitching", "TVGARCH"),
)


@functools.cache
def kernel(problem: Problem) -> Kernel:
    def measure(theta: Any, sample: Any) -> Any:
        loglik = likelihood.blocks(problem.recursion, list(theta), sample).loglik
        return jax.numpy.append(problem.slack_vector(list(theta)), loglik)

    return Kernel(measure)


def bounds_of(fit: Row, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lower, upper = (bound.copy() for bound in fit.problem.bounds)
    grid = fit.model.volatility.grid(y, {})
    for name, limits in (grid.bounds if grid else {}).items():
        k = fit.layout.names.index(name)
        lower[k], upper[k] = limits
    return lower, upper


def improvement(fit: Row) -> float:
    """The most that the other optimisers add to the log-likelihood, within the constraints."""
    sample = fit.data.scaled()
    block = Block([sample], 1)
    block.load(0, sample)
    theta = fit.layout.rescale(fit.theta[None], np.array([1 / fit.data.scale]))[0]
    lower, upper = bounds_of(fit, sample.y)
    size = np.clip(np.abs(theta), 0.05, None) * 0.1
    measure: Callable[..., Any] = kernel(fit.problem).compiled_for(theta, block.sample)
    best = start = float(measure(theta, block.sample)[-1])

    @functools.cache
    def at(steps: tuple[float, ...]) -> np.ndarray:
        nonlocal best
        found = np.asarray(measure(np.clip(theta + size * steps, lower, upper), block.sample))
        if found[:-1].min() > -1e-9 and found[-1] > best:
            best = float(found[-1])
        return found

    def loss(steps: np.ndarray) -> float:
        return float(np.nan_to_num(start - at(tuple(steps))[-1], nan=1e6, posinf=1e6))

    def walled(steps: np.ndarray) -> float:
        return loss(steps) if at(tuple(steps))[:-1].min() > -1e-9 else 1e6

    zero, box = (
        np.zeros(len(theta)),
        optimize.Bounds((lower - theta) / size, (upper - theta) / size),
    )
    joint = {"type": "ineq", "fun": lambda steps: np.nan_to_num(at(tuple(steps))[:-1], nan=-1.0)}
    optimize.minimize(
        loss, zero, method="SLSQP", bounds=box, constraints=joint, options={"maxiter": 10}
    )
    simplex = np.vstack([zero, -0.1 * np.eye(len(zero))])
    options = {"maxfev": 20 * len(zero), "initial_simplex": simplex}
    optimize.minimize(walled, zero, method="Nelder-Mead", options=options)
    return best - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--every", type=int, default=1, help="take only every Nth series")
    parser.add_argument("--models", nargs="+", default=MODELS, choices=MODELS)
    arguments = parser.parse_args()
    if "STVOL_DATA" not in os.environ:
        sys.exit("set STVOL_DATA to the folder with oslo_stocks.csv and stockholm_stocks.csv")
    warnings.simplefilter("ignore")
    files = [Path(os.environ["STVOL_DATA"], f"{city}_stocks.csv") for city in ("oslo", "stockholm")]
    panels = [sv.log_returns(sv.read_prices(file)) for file in files]
    series = dict([item for panel in panels for item in panel.items()][:: arguments.every])

    rows = []
    means, dists = (sv.ConstantMean(), sv.ARMA(1, 0)), (sv.Normal(), sv.StudentT())
    for name, mean, dist in itertools.product(arguments.models, means, dists):
        model = sv.Model(getattr(sv, name)(), mean, dist)
        fits = sv.fit_many(model, series)
        for key, status in fits.status.items():
            with jax.enable_x64(True):
                gain = improvement(row_of(fits[key])) if status == "converged" else np.nan
            rows.append((name, 1, status == "converged", gain > 0.01, gain))
            if not gain <= 0.01:
                print(f"{model.name} on {key}: {status}; others add {gain:.3f}", flush=True)
    table = pd.DataFrame(rows, columns=["model", "fits", "converged", "beaten", "most_added"])
    how = {"fits": "sum", "converged": "sum", "beaten": "sum", "most_added": "max"}
    both = pd.concat([table, table.assign(model="all")])
    print(both.groupby("model", sort=False).agg(how).round(4))


if __name__ == "__main__":
    main()
