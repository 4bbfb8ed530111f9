"""How often the search reaches the best known maximum.

Variance equations are fitted to the Oslo stocks in STVOL_DATA, and ARMA means to US stocks.

python scripts/best_fits.py [STARTS]
"""

import os
import sys
import warnings
from pathlib import Path

import pandas as pd

import stvol as sv


def shortfalls(folder: Path, starts: int | None = None) -> pd.DataFrame:
    """By model and series: how far the fit falls below the best known, and if it converged."""
    best = pd.read_csv(folder / "oslo_best_fits.csv").set_index(["model", "series"])["loglik"]
    returns = sv.log_returns(sv.read_prices(folder / "oslo_stocks.csv"))
    recent = {name: returns[name].dropna().iloc[-1250:] for name in returns}
    centred = {name: y - y.mean() for name, y in recent.items()}
    tables = {}
    for name in best.index.unique("model"):
        with warnings.catch_warnings(action="ignore", category=sv.ConvergenceWarning):
            fits = sv.fit_many(sv.Model(getattr(sv, name)(), sv.ZeroMean()), centred, starts=starts)
        tables[name] = pd.DataFrame(
            {"short": best[name] - fits.loglik, "converged": fits.converged}
        )
    return pd.concat(tables, names=["model", "series"])


def counted(found: pd.DataFrame) -> pd.DataFrame:
    counts = pd.DataFrame(
        {"fits": 1, "reached": found.short < 0.01, "higher": found.short < -0.01}
    ).assign(converged=found.converged)
    table = counts.groupby("model", sort=False).sum()
    table.loc["all"] = table.sum()
    return table


if __name__ == "__main__":
    from best_arma_fits import arma_shortfalls

    starts = int(sys.argv[1]) if sys.argv[1:] else None
    if "STVOL_DATA" in os.environ:
        print(counted(shortfalls(Path(os.environ["STVOL_DATA"]), starts)))
    else:
        print("For the variance equations, set STVOL_DATA to the folder with oslo_stocks.csv.")
    print(counted(arma_shortfalls(starts)))
