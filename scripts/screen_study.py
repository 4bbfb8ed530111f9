"""How the default `analyze` copes with faults in the data, and when it calls a variance constant.

python scripts/screen_study.py       its figures in docs/validation.md

The clean series are the 80 windows of 1,250 days that the race takes from the 20 US stocks.
"""

import warnings

import numpy as np
import pandas as pd
from race import ESTIMATED, MOST_BLOCKS, blocks

import stvol as sv

# What a wrong price is multiplied by: once for a tick, and from then on for a split.
FACTORS = {
    "tick": (0.1, 0.5, 0.7, 1.3, 2, 10),
    "split": (1 / 10, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 5),
}
NOISE = 400


def planted(returns: pd.DataFrame, kind: str, rng: np.random.Generator, last: int) -> pd.DataFrame:
    """Each series with one fault, in a random one of its `last` rows but the very last."""
    values = returns.to_numpy(copy=True)
    for column in values.T:
        row, size = len(column) - rng.integers(2, last), 100 * np.log(rng.choice(FACTORS[kind]))
        column[row] += size
        column[row + 1] -= size * (kind == "tick")
    return pd.DataFrame(values, returns.index, returns.columns)


def forecasts(panels: list[pd.DataFrame], **options: str) -> np.ndarray:
    return np.concatenate([sv.analyze(p, **options).verdicts["next_volatility"] for p in panels])


def faults(windows: list[pd.DataFrame]) -> None:
    clean, rng = forecasts(windows), np.random.default_rng(0)
    print("| fault | planted | forecasts that move by under a tenth |\n|---|---|--:|")
    for kind in FACTORS:
        for where, last in (("anywhere", ESTIMATED), ("in the last 20 days", 21)):
            moved = forecasts([planted(window, kind, rng, last) for window in windows]) / clean - 1
            print(f"| {kind} | {where} | {np.mean(np.abs(moved) < 0.1):.0%} |", flush=True)


def constant_verdicts(windows: list[pd.DataFrame]) -> None:
    noise = pd.DataFrame(np.random.default_rng(0).standard_t(4, (ESTIMATED, NOISE)))
    for name, panels in (("US windows", windows), ("t(4) noise", [noise])):
        models = pd.concat([sv.analyze(panel).verdicts["model"] for panel in panels])
        print(f"{name}: {(models == 'ConstantVariance').sum()} of {len(models)} called constant")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.StvolWarning)
    sv.use_cache()
    returns = sv.log_returns(sv.example("us-stocks"))
    print(f"us-stocks. {sv.screen(returns)!r}".partition("\n")[0])
    windows = [block.iloc[:ESTIMATED] for block in blocks(returns, MOST_BLOCKS)]
    faults(windows)
    constant_verdicts(windows)
