"""The forecast race: the model that `analyze` chooses, against GARCH(1,1), on days it has not seen.

STVOL_DATA=folder python scripts/race.py           its table in docs/validation.md
python scripts/race.py prices.csv --procedure hagerud    on files of your own

Each panel is cut into blocks of 1,750 rows, back from its end. Models are estimated on a block's
first 1,250 rows, and forecast one day ahead over the other 500, which are not screened. A series'
gap is its mean QLIKE loss less that of a Gaussian GARCH on the data as given.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import stvol as sv

ESTIMATED, FORECAST, MOST_BLOCKS, FEWEST_SERIES = 1250, 500, 4, 8
FAR_WORSE, TAIL = 0.1, 0.01
# How many blocks each public panel gives. Oslo's earlier years have few stocks.
PANELS = {"oslo": 1, "stockholm": MOST_BLOCKS, "sp460": 1}


def blocks(returns: pd.DataFrame, most: int) -> Iterator[pd.DataFrame]:
    """Rows on which over a tenth of the series trade, and series that have over 90% of those."""
    rows, length = returns[returns.notna().mean(axis=1) > 0.1], ESTIMATED + FORECAST
    for end in range(len(rows), length - 1, -length)[:most]:
        block = rows.iloc[end - length : end]
        block = block.loc[:, block.notna().mean() > 0.9]
        if block.shape[1] >= FEWEST_SERIES:
            yield block


def losses(fit: sv.Fit, later: pd.Series) -> tuple[float, float, float]:
    """Mean QLIKE, and the mean tick loss and the breach rate of the 1% value-at-risk."""
    y, filtered = later.dropna(), sv.update(fit, later.dropna())
    variance, mean = filtered.variance[y.index], y - filtered.resid[y.index]
    margin = y - mean - np.sqrt(variance) * fit.model.dist.quantile(np.array(TAIL))
    tick = margin * (TAIL - (margin < 0))
    return (np.log(variance) + y**2 / variance).mean(), tick.mean(), (margin < 0).mean()


def race(block: pd.DataFrame, options: dict) -> pd.DataFrame:
    known, later = block.iloc[:ESTIMATED], block.iloc[ESTIMATED:]
    chosen, garch = sv.analyze(known, **options).best, sv.fit_many(sv.GARCH(), known)
    ours, theirs = (
        np.array([losses(fits[n], later[n]) for n in block]) for fits in (chosen, garch)
    )
    gaps, ticks = ours[:, 0] - theirs[:, 0], ours[:, 1] / theirs[:, 1]
    # A forecast that failed has lost.
    return pd.DataFrame(
        {"gap": np.nan_to_num(gaps, nan=np.inf), "tick": ticks, "breach": ours[:, 2]}
    )


def panels(files: list[str]) -> Iterator[tuple[str, pd.DataFrame, int]]:
    for file in files:
        yield Path(file).stem, sv.read_prices(file), MOST_BLOCKS
    if not files:
        yield "us", sv.example("us-stocks"), MOST_BLOCKS
        folder = os.environ.get("STVOL_DATA")
        for name, most in PANELS.items() if folder else ():
            yield name, sv.read_prices(Path(folder, f"{name}_stocks.csv")), most


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="price files, in place of the usual panels")
    parser.add_argument("--procedure", default="default")
    parser.add_argument("--all-models", action="store_true")
    options = vars(parser.parse_args())
    warnings.simplefilter("ignore", sv.StvolWarning)
    sv.use_cache()
    print("| panel | series | wins | median gap | far worse | tick ratio | breaches of 1% |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, prices, most in panels(options.pop("files")):
        found = pd.concat(race(block, options) for block in blocks(sv.log_returns(prices), most))
        gap, tick = found["gap"], np.exp(np.log(found["tick"]).mean())
        print(
            f"| {name} | {len(gap)} | {(gap < 0).mean():.0%} | {gap.median():+.4f} | "
            f"{(gap > FAR_WORSE).mean():.1%} | {tick:.3f} | {found['breach'].mean():.2%} |",
            flush=True,
        )
