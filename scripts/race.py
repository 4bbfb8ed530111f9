"""The forecast race: `Auto` and its rivals against GARCH(1,1), on days that none has seen.

STVOL_DATA=folder python scripts/race.py           its table in docs/validation.md
python scripts/race.py prices.csv --horizon 1 --rivals analyze hagerud    on files of your own
python scripts/race.py --picture docs/pictures/race.png                     and the README's picture

Each panel is cut into blocks of 1,750 rows, back from its end. Models are estimated on a block's
first 1,250 rows, and forecast over the other 500 with no refit. A series' gap is its mean QLIKE
loss less that of a Gaussian GARCH on the data as given. Ten days are forecast as their sum, and
judged against the sum of their squared returns. Their value-at-risk is judged on every tenth day.
"""

import argparse
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import stvol as sv

ESTIMATED, FORECAST, MOST_BLOCKS, FEWEST_SERIES = 1250, 500, 4, 8
FAR_WORSE, TAIL, N_PATHS = 0.1, 0.01, 2000
# How many blocks each public panel gives. Oslo's earlier years have few stocks.
PANELS = {"oslo": 1, "stockholm": MOST_BLOCKS, "sp460": 1}


class Entry(NamedTuple):
    """One series' forecasts. The variance is from every origin, the other from every h-th."""

    variance: np.ndarray
    value_at_risk: np.ndarray


Entrant = Callable[[pd.DataFrame, int], dict[str, Entry]]


def blocks(returns: pd.DataFrame, most: int) -> Iterator[pd.DataFrame]:
    """Rows on which over a tenth of the series trade, and series that have over 90% of those."""
    rows, length = returns[returns.notna().mean(axis=1) > 0.1], ESTIMATED + FORECAST
    for end in range(len(rows), length - 1, -length)[:most]:
        block = rows.iloc[end - length : end]
        block = block.loc[:, block.notna().mean() > 0.9]
        if block.shape[1] >= FEWEST_SERIES:
            yield block


def auto(block: pd.DataFrame, horizon: int) -> dict[str, Entry]:
    schedule: dict[str, Any] = {"window": ESTIMATED, "refit_every": FORECAST, "horizon": horizon}
    found = sv.backtest(sv.Auto(), block, cumulative=True, n_paths=N_PATHS, **schedule)
    variance, at_risk = found.variance, found.value_at_risk(TAIL)
    return {
        name: Entry(
            variance[name].dropna().to_numpy(), at_risk[name].dropna().to_numpy()[::horizon]
        )
        for name in block
    }


def garch(block: pd.DataFrame, horizon: int) -> dict[str, Entry]:
    fits = sv.update(sv.fit_many(sv.GARCH(), block.iloc[:ESTIMATED]), block.iloc[ESTIMATED:])
    entries = {}
    for name, fit in fits.items():
        mu, omega, alpha, beta = fit.params
        first = fit.variance.to_numpy()[-block[name].iloc[ESTIMATED:].count() :]
        entries[name] = _of_gjr(first, (mu, omega, alpha, 0.0, beta), sv.Normal(), horizon)
    return entries


def arch_gjr(block: pd.DataFrame, horizon: int) -> dict[str, Entry]:
    """GJR with Student's t, estimated and filtered by the `arch` package."""
    from arch import arch_model

    entries = {}
    for name in block:
        y, known = block[name].dropna().to_numpy(), block[name].iloc[:ESTIMATED].count()
        model = arch_model(y, o=1, dist="t", rescale=False)
        fit = model.fit(last_obs=known, disp="off", show_warning=False)
        first = fit.forecast(start=known - 1).variance.to_numpy()[:-1, 0]
        *values, nu = fit.params
        entries[name] = _of_gjr(first, values, sv.StudentT(nu=nu), horizon)
    return entries


def analyze(block: pd.DataFrame, horizon: int, **options: Any) -> dict[str, Entry]:
    """The model that `analyze` chooses for each series. It runs one day ahead only."""
    if horizon > 1:
        return {}
    entries = {}
    for name, fit in sv.analyze(block.iloc[:ESTIMATED], **options).best.items():
        y = block[name].iloc[ESTIMATED:].dropna()
        filtered = sv.update(fit, y)
        variance, mean = filtered.variance[y.index], y - filtered.resid[y.index]
        at_risk = -mean - np.sqrt(variance) * fit.model.dist.quantile(np.array(TAIL))
        entries[name] = Entry(variance.to_numpy(), at_risk.to_numpy())
    return entries


def _of_gjr(first: np.ndarray, values: Any, density: Any, horizon: int) -> Entry:
    """From the variance of each first step. Beyond it, the value-at-risk is simulated."""
    mu, omega, alpha, gamma, beta = values
    if horizon == 1:
        return Entry(first, -mu - np.sqrt(first) * density.quantile(np.array(TAIL)))
    expected = first[: 1 - horizon]
    h, variance, total = expected[::horizon, None], 0.0, 0.0
    for z in density.sample(np.random.default_rng(0), (horizon, N_PATHS)):
        variance, total = variance + expected, total + mu + np.sqrt(h) * z
        expected = omega + (alpha + gamma / 2 + beta) * expected
        h = omega + ((alpha + gamma * (z < 0)) * z**2 + beta) * h
    return Entry(variance, -np.quantile(total, TAIL, axis=1))


ENTRANTS: dict[str, Entrant] = {
    "Auto": auto,
    "arch": arch_gjr,
    "analyze": analyze,
    "hagerud": functools.partial(analyze, procedure="hagerud"),
    "all-models": functools.partial(analyze, all_models=True),
}


def losses(entry: Entry, y: np.ndarray, horizon: int) -> tuple[float, float, float]:
    """Mean QLIKE, and the mean tick loss and the breach rate of the 1% value-at-risk."""
    days = np.lib.stride_tricks.sliding_window_view(y, horizon)
    margin = days.sum(1)[::horizon] + entry.value_at_risk
    qlike = np.log(entry.variance) + (days**2).sum(1) / entry.variance
    return qlike.mean(), (margin * (TAIL - (margin < 0))).mean(), (margin < 0).mean()


def race(block: pd.DataFrame, entrants: list[str], horizon: int) -> pd.DataFrame:
    """A row for each entrant and series. A forecast that failed has lost."""
    later = {name: block[name].iloc[ESTIMATED:].dropna().to_numpy() for name in block}
    usual = {name: losses(one, later[name], horizon) for name, one in garch(block, horizon).items()}
    rows = []
    for entrant in entrants:
        entries = ENTRANTS[entrant](block, horizon)
        for name in block if entries else ():
            own = losses(entries[name], later[name], horizon) if name in entries else [np.nan] * 3
            gap = np.nan_to_num(own[0] - usual[name][0], nan=np.inf)
            rows.append((entrant, name, gap, own[1] / usual[name][1], own[2]))
    return pd.DataFrame(rows, columns=["entrant", "series", "gap", "tick", "breach"])


def panels(files: list[str]) -> Iterator[tuple[str, pd.DataFrame, int]]:
    for file in files:
        yield Path(file).stem, sv.read_prices(file), MOST_BLOCKS
    if not files:
        yield "us", sv.example("us-stocks"), MOST_BLOCKS
        folder = os.environ.get("STVOL_DATA")
        for name, most in PANELS.items() if folder else ():
            yield name, sv.read_prices(Path(folder, f"{name}_stocks.csv")), most


def draw(results: dict[str, pd.DataFrame], path: str) -> None:
    """Each series' gain over GARCH, for `Auto` and for `arch`."""
    import matplotlib.pyplot as plt

    looks = {
        "Auto": ("stvol's Auto", "#0b62a4"),
        "arch": ("arch's GJR with Student's t", "#c9762b"),
    }
    figure, axes = plt.subplots(
        1, len(results), figsize=(10, 3.6), sharey=True, squeeze=False, layout="constrained"
    )
    for ax, (panel, found) in zip(axes[0], results.items(), strict=True):
        for k, (entrant, (label, colour)) in enumerate(looks.items()):
            gain = -found.loc[found["entrant"] == entrant, "gap"].to_numpy()
            across = k + np.random.default_rng(0).uniform(-0.27, 0.27, len(gain))
            size = 4 if len(gain) > 200 else 11
            ax.scatter(across, gain.clip(-0.1, 0.2), size, colour, alpha=0.6, lw=0, label=label)
            ax.plot([k - 0.36, k + 0.36], [np.median(gain)] * 2, color="black", linewidth=2)
            ax.text(
                k, 0.215, f"wins {(gain > 0).mean():.0%}", ha="center", color=colour, weight="bold"
            )
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.set(
            xticks=[], xlim=(-0.6, 1.6), ylim=(-0.11, 0.24), xlabel=f"{panel}, {len(gain)} series"
        )
        ax.spines[["top", "right"]].set_visible(False)
    axes[0, 0].set_ylabel("gain in QLIKE over GARCH(1,1)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        markerscale=2,
        frameon=False,
    )
    figure.suptitle(
        "One day ahead, out of sample: each series (the outermost drawn in), and their median"
    )
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("files", nargs="*", help="price files, in place of the usual panels")
    parser.add_argument("--rivals", nargs="*", choices=list(ENTRANTS)[1:], default=["arch"])
    parser.add_argument("--horizon", nargs="+", type=int, default=[1, 10])
    parser.add_argument("--picture", help="where to draw the first horizon's race with arch")
    options = parser.parse_args()
    warnings.simplefilter("ignore", sv.StvolWarning)
    sv.use_cache()
    cut = {name: list(blocks(sv.log_returns(p), most)) for name, p, most in panels(options.files)}
    print(
        "| days | panel | forecast | wins | median gap | far worse | tick ratio | breaches of 1% |"
    )
    print("|--:|---|---|--:|--:|--:|--:|--:|")
    for horizon in options.horizon:
        results = {}
        for name, own in cut.items():
            results[name] = pd.concat(race(b, ["Auto", *options.rivals], horizon) for b in own)
            for entrant, found in results[name].groupby("entrant", sort=False):
                gap, tick = found["gap"], np.exp(np.log(found["tick"]).mean())
                print(
                    f"| {horizon} | {name}, {len(gap)} | {entrant} | {(gap < 0).mean():.0%} | "
                    f"{gap.median():+.4f} | {(gap > FAR_WORSE).mean():.1%} | {tick:.3f} | "
                    f"{found['breach'].mean():.2%} |",
                    flush=True,
                )
        if options.picture and horizon == options.horizon[0]:
            draw(results, options.picture)


if __name__ == "__main__":
    main()
