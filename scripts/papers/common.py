"""What the papers' scripts share: their options, their data and their tables."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import stvol as sv


def parser(description: str | None, replications: int | None = None) -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=description)
    if replications:
        made.add_argument("--reps", type=int, default=replications, help="for each design")
        made.add_argument("--seed", type=int, default=1)
    return made


def add_figures(made: argparse.ArgumentParser) -> None:
    made.add_argument("--figures", type=Path, metavar="FOLDER", help="draw the figures there")


def run(main: Callable[[], None]) -> None:
    """Bad input and warnings are said in a line each."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}")
        try:
            main()
        except (sv.StvolError, OSError) as error:
            print(error, file=sys.stderr)
            sys.exit(2)


def market_file(name: str) -> Path | None:
    """The file of this name in the folder STVOL_DATA, if there is one."""
    folder = os.environ.get("STVOL_DATA")
    return path if folder and (path := Path(folder, name)).is_file() else None


def prices_of(path: Path) -> pd.DataFrame:
    """The user's own prices."""
    print(f"Data: {path}. The published figures are for other series.")
    return sv.read_prices(path)


def say_example(wanted: str, used: str) -> None:
    print(
        f"No file was named, and STVOL_DATA has no {wanted}. This runs on an example instead: "
        f"{used}. Its figures are not comparable with the published ones."
    )


def index_returns(name: str, first: str, last: str) -> pd.Series:
    """Decimal log returns of one index over a period, as the papers have them."""
    path = market_file(name)
    if path is None:
        raise sv.DataError(f"STVOL_DATA has no {name}")
    return sv.log_returns(sv.read_prices(path).iloc[:, -1]).loc[first:last].dropna() / 100


def least_squares_residuals(y: pd.Series, order: int) -> pd.Series:
    """With a constant variance, maximum likelihood is least squares."""
    return sv.fit(sv.Model(sv.ConstantVariance(), mean=autoregression(order)), y).resid


def autoregression(order: int) -> sv.Mean:
    return sv.ARMA(order, 0) if order else sv.ConstantMean()


def beside(here: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Each of our columns, and after it the published one of the same name."""
    columns = {
        (name, source): table[name]
        for name in dict.fromkeys([*here, *paper])
        for source, table in (("here", here), ("paper", paper))
        if name in table
    }
    return pd.DataFrame(columns).reindex([*dict.fromkeys([*here.index, *paper.index])])


def show(title: str, table: pd.DataFrame, style: str = ".4g") -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float) and abs(value) >= 1000:
            return f"{value:.1f}"
        return "" if pd.isna(value) else format(value, style if isinstance(value, float) else "")

    print(f"\n{title}\n{table.map(cell).to_string() if len(table) else '(no series)'}", flush=True)


@contextlib.contextmanager
def figure(folder: Path, name: str, title: str, labels: Mapping[str, str]) -> Iterator[Any]:
    """Axes to draw on, which are then saved as a PNG file."""
    from matplotlib.figure import Figure

    folder.mkdir(parents=True, exist_ok=True)
    drawing = Figure(figsize=(7, 4.2), layout="constrained")
    axes = drawing.subplots()
    yield axes
    axes.set(title=title, **labels)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    drawing.savefig(folder / f"{name}.png", dpi=130)
    print(f"wrote {folder / name}.png")
