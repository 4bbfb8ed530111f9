"""How often the default 95% interval of a dummy's coefficient covers its true value.

python scripts/dummy_coverage.py [REPLICATIONS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import stvol as sv

N_OBS = 1000
DESIGNS = {
    "mean, GARCH": (sv.Model(sv.GARCH(), mean_regressors="d"), "mean[d]", 0.0),
    "mean, GARCH with t(8)": (
        sv.Model(sv.GARCH(), dist=sv.StudentT(nu=8.0), mean_regressors="d"),
        "mean[d]",
        0.0,
    ),
    "mean, EGARCH": (sv.Model(sv.EGARCH(), mean_regressors="d"), "mean[d]", 0.0),
    "variance, EGARCH": (sv.Model(sv.EGARCH(), variance_regressors="d"), "variance[d]", 0.0),
    "variance, GARCH": (sv.Model(sv.GARCH(), variance_regressors="d"), "variance[d]", 2.0),
    "range, LogCARR": (sv.Model(sv.LogCARR(), variance_regressors="d"), "variance[d]", 0.0),
}


def coverage(model: sv.Model, name: str, value: float, days: int, n_reps: int) -> float:
    """Among the fits that have a standard error: one on a bound has none."""
    dummy = np.zeros(N_OBS)
    dummy[np.linspace(0, N_OBS, days + 2, dtype=int)[1:-1]] = 1
    truth = model.with_params({name: value})
    paths = sv.simulate(truth, N_OBS, n_paths=n_reps, seed=days, x={"d": dummy})
    with warnings.catch_warnings(action="ignore", category=sv.ConvergenceWarning):
        fits = sv.fit_many(model, pd.DataFrame(paths.data.T), x={"d": dummy})
    ratios = ((fits.params[name] - value) / fits.std_errors()[name]).dropna()
    return float((ratios.abs() < 1.96).mean())


if __name__ == "__main__":
    n_reps = int(sys.argv[1]) if sys.argv[1:] else 500
    table = {
        days: {label: coverage(*design, days, n_reps) for label, design in DESIGNS.items()}
        for days in (1, 2, 5, 20, 100)
    }
    print((100 * pd.DataFrame(table)).rename_axis(columns="days").round(1))
