"""Fornari and Mele (1997), Sign- and Volatility-Switching ARCH Models: Tables I to IV, Figure 1."""

from pathlib import Path

import common
import numpy as np
import pandas as pd
from common import beside, figure, show
from scipy import integrate, stats

import stvol as sv
from stvol import diagnostics

PERIOD = ("1990-01-01", "1995-10-16")
# The DAX stands in for the FAZ index, and the Nikkei 225 for the Topix.
FILES = {"US": "sp500", "Germany": "dax", "Japan": "nikkei225", "UK": "ftse100", "France": "cac40"}
COUNTRIES = [*FILES, "Italy"]
TABLE_1 = {
    "Q(5)": [3.03, 6.94, 9.62, 12.61, 10.66, 27.56],
    "Q(10)": [18.00, 19.04, 18.51, 27.19, 11.87, 37.41],
    "ARCH(5)": [73.00, 111.52, 142.75, 39.52, 67.81, 55.29],
    "skewness": [-0.05, 0.10, 0.34, 0.38, -0.06, -0.14],
    "excess kurtosis": [3.53, 3.21, 5.84, 4.14, 3.02, 2.42],
    "Jarque-Bera": [773.12, 640.16, 2151.17, 1101.99, 568.56, 367.69],
    "sign": [0.39, 0.57, 1.31, -0.28, -0.28, -0.24],
    "negative size": [-2.03, -3.59, -6.78, 0.21, -2.47, -3.55],
    "positive size": [4.99, 0.99, 2.65, 4.28, 1.31, 0.12],
    "joint": [46.81, 19.46, 69.08, 26.38, 13.57, 21.98],
}
TABLE_2 = {
    "mu": [2.42e-7, 3.17e-5, -6.07e-4, 1.23e-4, -2.25e-4, -1.94e-4],
    "ar[1]": [0.34, 0.01, 0.14, 0.07, 0.0284, 0.25],
    "omega": [5.26e-6, 6.92e-6, 8.82e-6, 2.68e-6, 1.74e-5, 7.35e-6],
    "alpha[1]": [0.09, 0.11, 0.16, 0.09, 0.07, 0.06],
    "beta[1]": [0.81, 0.82, 0.80, 0.87, 0.80, 0.89],
    "phi": [-0.04, -0.07, -0.10, -0.04, -0.06, -0.04],
    "loglik": [6634.78, 6284.86, 5938.07, 6640.39, 5967.58, 5925.13],
    "t-ratio of mu": [1.28, 0.14, -2.38, 0.68, -0.79, -0.63],
    "t-ratio of ar[1]": [1.14, 0.24, 5.06, 2.76, 0.99, 8.68],
    "t-ratio of omega": [8.26, 9.25, 8.37, 4.82, 6.46, 6.43],
    "t-ratio of alpha[1]": [18.28, 16.37, 21.16, 13.33, 9.06, 14.51],
    "t-ratio of beta[1]": [94.94, 95.04, 94.94, 86.32, 49.84, 131.42],
    "t-ratio of phi": [4.57, 5.79, -8.48, -3.85, -5.29, -4.06],
}
TABLE_3 = {
    "mu": [1.71e-4, 3.88e-6, -5.71e-4, 8.57e-5, -1.88e-4, -2.85e-4],
    "ar[1]": [0.05, -0.01, 0.15, 0.08, 0.03, 0.26],
    "omega": [5.29e-6, 9.06e-6, 6.60e-6, 2.78e-6, 9.60e-6, 1.02e-5],
    "alpha[1]": [0.09, 0.12, 0.15, 0.09, 0.05, 0.11],
    "beta[1]": [0.81, 0.79, 0.83, 0.87, 0.87, 0.83],
    "delta0": [-0.06, -0.07, -0.09, -0.03, -0.05, -0.08],
    "delta1": [-0.11, -0.01, 0.20, 0.06, 0.19, 0.15],
    "delta2": [6.57e-6, 2.68e-6, -1.46e-5, -1.39e-6, -1.31e-5, -2.47e-5],
    "loglik": [6679.75, 6285.57, 5946.78, 6642.53, 5973.41, 5928.78],
    "LR against GJR": [89.94, 1.42, 8.71, 4.28, 11.66, 7.30],
    "t-ratio of mu": [0.95, 0.02, -2.15, 0.46, -0.69, -0.98],
    "t-ratio of ar[1]": [1.72, -0.59, 5.12, 2.82, 1.08, 8.82],
    "t-ratio of omega": [8.48, 8.13, 6.54, 4.81, 9.31, 6.63],
    "t-ratio of alpha[1]": [13.83, 14.48, 18.09, 13.08, 10.08, 12.99],
    "t-ratio of beta[1]": [79.54, 67.09, 98.88, 86.54, 125.73, 75.39],
    "t-ratio of delta0": [-5.64, -4.4, -5.9, -2.69, -4.31, -5.14],
    "t-ratio of delta1": [-2.58, -0.22, 5.8, 2.32, 2.47, 3.07],
    "t-ratio of delta2": [3.63, 0.66, -4.8, -0.74, -1.56, -5.42],
}
TABLE_4 = {
    "kurtosis, switching": [2.18, 1.24, 2.76, 2.39, 0.97, 0.96],
    "kurtosis, GJR": [2.43, 2.31, 2.89, 2.38, 1.07, 1.11],
    "kurtosis, raw": [2.65, 3.20, 5.82, 4.18, 3.03, 2.38],
    "sign": [1.03, 1.18, -0.98, 1.38, -0.12, 1.19],
    "negative size": [-0.04, 0.06, 0.52, -0.16, 0.46, -1.46],
    "positive size": [-0.57, 0.46, 1.45, -0.02, -0.15, -0.03],
}
TITLES = (
    "Table I. Tests on the residuals of an AR(1)",
    "Table II. GJR, as alpha + phi sign(e); log-likelihoods without their constant",
    "Table III. Volatility switching",
    "Table IV. Standardised residuals: excess kurtosis, and t-ratios for the switching model",
)
# Footnote 6: dv = (W - THETA v) dt + sqrt(PHI² + ALPHA² v²) dW.
W, ALPHA, THETA, PHI = 0.12, 0.15, 0.0045, 0.010


def returns(path: Path | None) -> dict[str, pd.Series]:
    files = {name: f"{stem}_1990_1996.csv" for name, stem in FILES.items()}
    if path is None and all(map(common.market_file, files.values())):
        print("Data: the S&P 500, DAX, Nikkei 225, FTSE 100 and CAC 40.")
        return {name: common.index_returns(file, *PERIOD) for name, file in files.items()}
    if path is None:
        common.say_example("full set of the index files", "a simulated GJR series")
    prices = sv.example("simulated")[["gjr"]] if path is None else common.prices_of(path)
    return {name: column.dropna() / 100 for name, column in sv.log_returns(prices).items()}


def t_ratios(y: pd.Series) -> list[float]:
    found = diagnostics.engle_ng(y, form="f")
    return [found.sign, found.negative_size, found.positive_size]


def estimates(fit: sv.Fit) -> dict[str, float]:
    """The published log-likelihoods are of the size that leaving out the constant gives."""
    ratios = (fit.params / fit.std_errors("opg")).add_prefix("t-ratio of ")
    loglik = fit.loglik + fit.nobs * np.log(2 * np.pi) / 2
    return {**fit.params, "loglik": loglik, "converged": fit.converged, **ratios}


def study(y: pd.Series, constraints: str) -> list[dict[str, float]]:
    """One series' column of each table."""
    e = common.least_squares_residuals(y, 1)
    shape = diagnostics.jarque_bera(e)
    first = [
        *(diagnostics.box_pierce(e, lags).statistic for lags in (5, 10)),
        diagnostics.no_arch(e, 5, form="tr2").statistic,
        *(shape.skewness, shape.excess_kurtosis, shape.statistic),
        *t_ratios(e),
        diagnostics.engle_ng(e, form="tr2").statistic,
    ]
    # With delta1 and delta2 at zero the switching model is GJR, and delta0 is the paper's phi.
    model = sv.Model(sv.VolatilitySwitching(), mean=sv.ARMA(1, 0))
    gjr = sv.fit(model, y, constraints=constraints, fixed={"delta1": 0.0, "delta2": 0.0})
    switching = sv.fit(model, y, constraints=constraints, start=gjr.params)
    second = {
        name.replace("delta0", "phi"): value
        for name, value in estimates(gjr).items()
        if not name.endswith(("delta1", "delta2"))
    }
    third = estimates(switching) | {"LR against GJR": 2 * (switching.loglik - gjr.loglik)}
    tails = [diagnostics.jarque_bera(one).excess_kurtosis for one in (switching, gjr, e)]
    fourth = dict(zip(TABLE_4, [*tails, *t_ratios(switching.std_resid)], strict=True))
    return [dict(zip(TABLE_1, first, strict=True)), second, third, fourth]


def stationary_density(folder: Path | None) -> None:
    """Figure 1, from a sign-switching model that has the paper's diffusion as its limit."""
    alpha = ALPHA / np.sqrt(2)
    model = sv.SignSwitching(omega=W, alpha=alpha, gamma=PHI, beta=1 - THETA - alpha)
    shocks = np.linspace(-8, 8, 321)
    # The closed form of the variance's density, with the sign and constants of (30) put right.
    v = np.geomspace(1e-3, 1e9, 20_001)
    turn = 2 * W / (ALPHA * PHI) * (np.arctan(ALPHA * v / PHI) - np.pi / 2)
    weights = (PHI**2 + (ALPHA * v) ** 2) ** (-1 - THETA / ALPHA**2) * np.exp(turn)
    mixed = integrate.trapezoid(stats.norm.pdf(shocks[:, None], scale=v**0.5) * weights, v)
    curves = {
        "stvol.theory": sv.theory.innovation_density(model, shocks).to_numpy(),
        "(30), corrected": mixed / integrate.trapezoid(weights, v),
        "standard normal": stats.norm.pdf(shocks),
    }
    table = pd.DataFrame(curves, pd.Index(shocks, name="shock"))
    show("Figure 1. The stationary density of the shocks", table.iloc[160::40])
    if folder:
        with figure(folder, "fm_1", "The density of the shocks", {"xlabel": "shock"}) as axes:
            axes.plot(table.iloc[:, [0, 2]], label=["sign switching", "standard normal"])


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("file", nargs="?", type=Path, help="prices, a column for each series")
    options.add_argument("--constraints", default="stationary", help="the paper imposed none")
    common.add_figures(options)
    given = options.parse_args()
    found = {name: study(y, given.constraints) for name, y in returns(given.file).items()}
    for k, published in enumerate((TABLE_1, TABLE_2, TABLE_3, TABLE_4)):
        here = pd.DataFrame({name: pd.Series(tables[k]) for name, tables in found.items()})
        show(TITLES[k], beside(here, pd.DataFrame(published, COUNTRIES).T), ".3g")
    stationary_density(given.figures)


if __name__ == "__main__":
    common.run(main)
