"""Hagerud (1996), A Smooth Transition ARCH Model for Asset Returns: Tables 1, 2, Figures 1 to 5."""

from pathlib import Path

import common
import numpy as np
import pandas as pd
from common import beside, figure, show
from scipy import special

import stvol as sv
from stvol import diagnostics

PERIOD = ("1991-01-03", "1996-07-15")
# The FTSE 100 stands in for the FT all-share index.
FILES = {"OMX": "omxs30_1990_1996.csv", "FT": "ftse100_1990_1996.csv"}
TESTS = ["AR order", "no ARCH", "LM1", "LM2", "LM3", "LM4"]
TABLE_1 = {
    "OMX": [1, 9.49e-18, 2.54e-17, 5.12e-19, 0.0123, 0.4348],
    "FT": [0, 3.28e-21, 4.82e-27, 4.35e-33, 0.0461, 0.6547],
    "Copenhagen": [1, 1.85e-17, 1.84e-20, 3.42e-23, 0.7762, 0.0156],
    "Milan": [0, 9.52e-61, 4.43e-83, 1.24e-84, 0.3142, 0.8617],
}
NAN = np.nan
ROWS = ["mu", "ar[1]", "omega", "alpha[1]", "gamma[1]", "beta[1]", "slope", "loglik", "AIC"]
TABLE_2 = {
    "OMX": {
        "GARCH": [6.34e-4, 0.126, 6.03e-6, 0.086, NAN, 0.870, NAN, 4281.7, -8553.4],
        "LSTGARCH": [4.19e-4, 0.126, 4.61e-6, 0.086, -0.094, 0.884, 430, 4290.7, -8567.5],
    },
    "FT": {
        "GARCH": [4.32e-4, NAN, 4.46e-7, 0.036, NAN, 0.955, NAN, 4878.1, -9748.1],
        "LSTGARCH": [3.97e-4, NAN, 3.82e-7, 0.037, -0.050, 0.956, 43.9, 4880.1, -9748.3],
    },
    "Copenhagen": {
        "GARCH": [1.67e-4, 0.264, 9.21e-6, 0.158, NAN, 0.580, NAN, 5219.7, -10433.5],
        "ESTGARCH": [1.67e-4, 0.264, 7.74e-6, 0.215, -0.166, 0.612, 2128, 5223.5, -10437.0],
    },
}
ALTERNATIVES = {"LM3": "LSTGARCH", "LM4": "ESTGARCH"}


def returns(path: Path | None) -> dict[str, pd.Series]:
    if path is None and all(map(common.market_file, FILES.values())):
        print("Data: the OMX, and the FTSE 100 in place of the FT all-share index.")
        return {name: common.index_returns(file, *PERIOD) for name, file in FILES.items()}
    if path is None:
        common.say_example(" or ".join(FILES.values()), "a simulated LSTGARCH series")
    prices = sv.example("simulated")[["lstgarch"]] if path is None else common.prices_of(path)
    return {name: column.dropna() / 100 for name, column in sv.log_returns(prices).items()}


def specification(y: pd.Series) -> pd.Series:
    """The paper tests least-squares residuals, as if they were the data."""
    order = int(diagnostics.richardson_smith(y, 5).pvalue < 0.05)
    e = common.least_squares_residuals(y, order)
    null = sv.fit(sv.Model(sv.GARCH(), mean=sv.ZeroMean()), e)
    tests = [
        diagnostics.no_arch(e, 10, form="tr2"),
        diagnostics.no_smooth_arch(e, 10, "logistic", form="tr2"),
        diagnostics.no_smooth_arch(e, 10, "exponential", form="tr2"),
        *(sv.lm_test(null, getattr(sv, name)(), form="score") for name in ALTERNATIVES.values()),
    ]
    return pd.Series([order, *(test.pvalue for test in tests)], TESTS)


def estimates(y: pd.Series, tests: pd.Series, published: list[str]) -> pd.DataFrame:
    """GARCH, each model that its test calls for, and any that the paper fitted to this series."""
    called_for = [name for test, name in ALTERNATIVES.items() if tests[test] < 0.05]
    mean, columns = common.autoregression(int(tests["AR order"])), {}
    for name in dict.fromkeys(["GARCH", *called_for, *published]):
        fit = sv.fit(sv.Model(getattr(sv, name)(), mean=mean), y)
        columns[name] = pd.Series({**fit.params, "loglik": fit.loglik, "AIC": fit.aic})
    return pd.DataFrame(columns).reindex(ROWS)


def draw(folder: Path, name: str, tables: dict[str, pd.DataFrame]) -> None:
    """A series' transition function and its news impact curves, from each table of estimates."""
    stem = "".join(c if c.isalnum() else "_" for c in name).lower()
    shocks, labels = np.linspace(-0.05, 0.05, 401), {"xlabel": "last shock"}
    with figure(folder, f"h96_{stem}_transition", f"{name}: F", labels) as axes:
        for source, table in tables.items():
            for model, slope in table.loc["slope"].dropna().items():
                logistic = special.expit(slope * shocks) - 0.5
                values = logistic if model == "LSTGARCH" else -np.expm1(-slope * shocks**2)
                axes.plot(shocks, values, label=f"{model}, {source}")
    with figure(folder, f"h96_{stem}_news", f"{name}: the next variance", labels) as axes:
        for source, table in tables.items():
            omega, alpha, beta = table["GARCH"][["omega", "alpha[1]", "beta[1]"]]
            for model, values in table.loc["omega":"slope"].items():
                held = sv.Model(getattr(sv, model)()).with_params(values.dropna())
                curve = sv.theory.news_impact(held, shocks, variance=omega / (1 - alpha - beta))
                axes.plot(curve, "-" if source == "here" else "--", label=f"{model}, {source}")


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("file", nargs="?", type=Path, help="prices, a column for each series")
    common.add_figures(options)
    given = options.parse_args()
    series = returns(given.file)
    tests = pd.DataFrame({name: specification(y) for name, y in series.items()})
    show("Table 1. p-values", beside(tests, pd.DataFrame(TABLE_1, TESTS)), ".3g")
    for name in dict.fromkeys([*series, *TABLE_2]):
        paper = pd.DataFrame(TABLE_2.get(name, {}), ROWS)
        here = estimates(series[name], tests[name], [*paper]) if name in series else paper[[]]
        show(f"Table 2. {name}", beside(here, paper))
        if given.figures:
            tables = {"here": here, "paper": paper}
            draw(given.figures, name, {key: one for key, one in tables.items() if not one.empty})


if __name__ == "__main__":
    common.run(main)
