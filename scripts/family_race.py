"""Each family in the forecast race of race.py: alone, and as a further member of `Auto`.

STVOL_DATA=folder python scripts/family_race.py [NAME ...]     its table in docs/validation.md

Every model has Student's t, is estimated on screened data, and forecasts one day ahead. As a
member it gets `SHARE` of the variance. Of a large panel, it is fitted to the first `MOST` series.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from race import ESTIMATED, Entry, auto, blocks, garch, losses, panels

import stvol as sv

SHARE, MOST = 0.15, 100
FAMILIES = {
    "GJR": sv.GJR(),
    "NGARCH": sv.NGARCH(),
    "ScoreDriven": sv.ScoreDriven(),
    "ComponentGARCH": sv.ComponentGARCH(),
    "FIGARCH": sv.FIGARCH(),
    "HARCH": sv.HARCH(),
    "IGARCH": sv.IGARCH(),
    "EWMA": sv.EWMA(),
    "Multiplicative": sv.Multiplicative(),
    "MarkovSwitching": sv.MarkovSwitching(),
}


def variances(equation: Any, past: pd.DataFrame, later: pd.DataFrame) -> dict[str, np.ndarray]:
    fits = sv.update(sv.fit_many(sv.Model(equation, dist=sv.StudentT()), past), later)
    return {name: fit.variance[later[name].dropna().index].to_numpy() for name, fit in fits.items()}


def gaps(block: pd.DataFrame, families: list[str]) -> pd.DataFrame:
    """By family and series: its QLIKE less GARCH's, and that of `Auto` with it less without."""
    ours, block = auto(block, 1), block.iloc[:, :MOST]
    usual, later = garch(block, 1), block.iloc[ESTIMATED:]
    past = sv.screen(block.iloc[:ESTIMATED]).returns

    def qlike(name: str, variance: np.ndarray) -> float:
        return losses(Entry(variance, 0 * variance), later[name].dropna().to_numpy(), 1)[0]

    rows = []
    for family in families:
        for name, own in variances(FAMILIES[family], past, later).items():
            base = ours[name].variance
            alone = qlike(name, own) - qlike(name, usual[name].variance)
            added = qlike(name, (1 - SHARE) * base + SHARE * own) - qlike(name, base)
            rows.append((family, alone, added))
    return pd.DataFrame(rows, columns=["family", "alone", "added"])


def main(families: list[str]) -> None:
    warnings.simplefilter("ignore", sv.StvolWarning)
    sv.use_cache()
    found = pd.concat(
        gaps(block, families).assign(panel=name)
        for name, prices, most in panels([])
        for block in blocks(sv.log_returns(prices), most)
    )
    by_family = found.groupby("family", sort=False)
    table = by_family.agg(
        series=("alone", "size"),
        wins=("alone", lambda gap: (gap < 0).mean()),
        gap=("alone", "median"),
        helps_auto=("added", lambda gap: (gap < 0).mean()),
        auto_gap=("added", "median"),
    )
    by_panel = found.pivot_table("added", "family", "panel", "median", sort=False)
    print(table.join(by_panel).round(4).to_string())


if __name__ == "__main__":
    main(sys.argv[1:] or list(FAMILIES))
