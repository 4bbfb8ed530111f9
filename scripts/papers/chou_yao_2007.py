"""Chou and Yao (2007), Smooth Transition CARR Models: Tables 1 to 6."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import add_figures, beside, figure, market_file, parser, run, say_example, show
from scipy import signal, special

import stvol as sv

LEVELS, PAPER_REPLICATIONS = (0.10, 0.05, 0.01), 2000
NIKKEI = "nikkei225_ohlc_1991_2005.csv"


def smooth(slope: float, alpha: float = 0.15) -> sv.Model:
    """The paper's alpha of 0.1 under the uncentred F of its (4) is 0.15 under a centred one."""
    values = {"omega": 0.1, "alpha[1]": alpha, "gamma[1]": 0.1, "beta[1]": 0.8, "slope": slope}
    return sv.Model(sv.STCARR(2)).with_params(values | {"location[1]": -0.5, "location[2]": 2.0})


def threshold() -> sv.Model:
    regimes = {"omega": (0.05, 0.1, 0.2), "alpha": (0.2, 0.05, 0.03), "beta": (0.85, 0.9, 0.8)}
    values = {f"{name}[{j + 1}]": v for name, row in regimes.items() for j, v in enumerate(row)}
    return sv.Model(sv.ThresholdCARR(thresholds=[0.25, 1.5])).with_params(values)


# For each design and length, the published rejections in per cent.
DESIGNS = {
    "Table 1. Size under CARR(0.1, 0.1, 0.8)": (
        sv.CARR(omega=0.1, alpha=0.1, beta=0.8),
        {500: (9.15, 4.4, 0.9), 1500: (10, 4.65, 0.85)},
    ),
    "Table 2. Power against STCARR, slope 1": (
        smooth(1.0),
        {
            500: (11.6, 6.55, 1.6),
            1500: (27.85, 18.5, 8.75),
            4500: (67.2, 57.5, 37.75),
            7500: (87.85, 81.6, 65.45),
        },
    ),
    "Table 2. Power against STCARR, slope 10": (
        smooth(10.0),
        {
            500: (14.25, 7.9, 2.15),
            1500: (31.65, 22.5, 10.45),
            4500: (67.75, 58.6, 42),
            7500: (86.4, 81.2, 68.6),
        },
    ),
    "Table 3. Power against the threshold CARR of (17)": (
        threshold(),
        {500: (29.3, 19.9, 7.95), 1500: (59.4, 46.5, 24.85), 4500: (97.2, 94.95, 84.85)},
    ),
}
AS_PRINTED = (smooth(1.0, alpha=0.1), {4500: (67.2, 57.5, 37.75)})
MOMENTS = {500: (1.918, 3.807), 1500: (1.966, 3.802)}
STATISTICS = ["mean", "median", "max", "min", "sd", "skewness", "kurtosis", "Jarque-Bera", "p"]
TABLE_4 = {
    "range": [1.659, 1.449, 8.929, 0.2906, 0.9187, 1.917, 9.208, 7580.7, 0.0],
    "log range": [0.3765, 0.3718, 2.189, -1.236, 0.5077, 0.04863, 3.117, 3.2801, 0.194],
}
ROWS_6 = ["omega", "alpha[1]", "gamma[1]", "beta[1]", "slope", "location[1]", "location[2]"]
ROWS_6 += ["loglik", "Gaussian loglik of sqrt(R)", "LR", "LM", "LM p-value"]
NAN = np.nan
TABLE_6 = {
    "CARR": [0.02584, 0.1445, NAN, 0.84, NAN, NAN, NAN, NAN, -5635.3, NAN, NAN, NAN],
    "K=1": [NAN, 0.1607, -0.3299, 0.8298, 7.03, 1.865, NAN, NAN, -5328.9, 612.8, 4.522, 0.033],
    "K=2": [NAN, 0.1155, -0.1918, 0.8251, 31, 0.5394, 1.417, NAN, -5596.9, 76.8, 6.491, 0.039],
}


def linearity(fit: sv.Fit) -> sv.TestResult:
    return sv.diagnostics.linearity(fit, order=2, form="tr2")


def literal_regression(fit: sv.Fit) -> tuple[float, float]:
    """Appendix B as written. It is `linearity`, except where an estimate lies on a bound.

    There the null's own scores do not sum to zero, and this counts them as evidence.
    """
    level, noise = fit.expected_range.to_numpy(), fit.std_resid.to_numpy()
    mean = (level * noise).mean()
    last, last_level = np.r_[mean, (level * noise)[:-1]], np.r_[mean, level[:-1]]
    logs = np.r_[0.0, np.log(last[1:])]
    terms = np.column_stack([np.ones(len(last)), last, last_level, last * logs, last * logs**2])
    slopes = signal.lfilter([1], [1, -fit.params["beta[1]"]], terms, axis=0) / level[:, None]
    explained = slopes @ np.linalg.lstsq(slopes, noise - 1)[0]
    statistic = len(noise) * (explained**2).sum() / ((noise - 1) ** 2).sum()
    return statistic, special.chdtrc(2, statistic)


def rejections(
    dgp: sv.Model, published: dict, reps: int, seed: int, test: Callable = linearity
) -> pd.DataFrame:
    """Ours, the paper's, and their gap z in standard errors of a difference of two studies."""
    tests = {"LM": test}
    rows = {}
    for n_obs, paper in published.items():
        # A seed for each length, so that the rows' Monte Carlo errors are independent.
        found = sv.monte_carlo(
            dgp, fit=sv.CARR(), tests=tests, n_obs=n_obs, n_reps=reps, seed=10_000 * seed + n_obs
        )
        row = rows[n_obs] = {}
        rates = found.rejection_rates(LEVELS).iloc[0]
        for level, ours, theirs in zip(LEVELS, rates, np.array(paper) / 100, strict=True):
            pooled = np.average([ours, theirs], weights=[reps, PAPER_REPLICATIONS])
            error = np.sqrt(pooled * (1 - pooled) * (1 / reps + 1 / PAPER_REPLICATIONS))
            figures = {"here": 100 * ours, "paper": 100 * theirs, "z": (ours - theirs) / error}
            row |= {(f"{level:.0%}", name): value for name, value in figures.items()}
        if isinstance(dgp, sv.CARR):
            for name, paper_value in zip(("mean", "var"), MOMENTS[n_obs], strict=True):
                row[name, "here"] = found.statistics["LM"].agg(name)
                row[name, "paper"] = paper_value
        row["fits", "failed"] = found.n_failed
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("T")


def simulations(reps: int, seed: int) -> None:
    print(f"Rejections in per cent, from {reps:,} replications. z is the gap in standard errors.")
    gaps = []
    for title, design in DESIGNS.items():
        show(title, table := rejections(*design, reps, seed), ".2f")
        gaps += table.xs("z", axis=1, level=1).abs().stack().tolist()
    beyond = sum(gap > 1.96 for gap in gaps)
    print(f"\n{beyond} of {len(gaps)} gaps exceed 1.96; the largest is {max(gaps):.2f}.")
    title = "Table 2 with the centred F that (16) prints, slope 1: not the design that was run"
    show(title, rejections(*AS_PRINTED, reps, seed), ".2f")
    shortest = rejections(threshold(), {500: (29.3, 19.9, 7.95)}, reps, seed, literal_regression)
    show("Table 3 with the paper's regression applied to fits on a bound too", shortest, ".2f")


def ranges(path: Path | None) -> pd.Series:
    path = path or market_file(NIKKEI)
    if path is None:
        say_example(NIKKEI, "a simulated range")
        dgp = sv.Model(sv.CARR(omega=0.03, alpha=0.15, beta=0.83), dist=sv.Gamma(shape=6.0))
        return pd.Series(sv.simulate(dgp, 2000, seed=0).data[0])
    bars = sv.read_ohlc(path)
    found = sv.log_range(bars["high"], bars["low"]).dropna()
    print(f"\nData: {path.name}, {len(found):,} days. The paper has 3,418 of the Nikkei 225.")
    return found


def described(y: pd.Series) -> pd.Series:
    found, normality = sv.diagnostics.describe(y), sv.diagnostics.jarque_bera(y)
    more = [normality.excess_kurtosis + 3, normality.statistic, normality.pvalue]
    return pd.Series([*found[STATISTICS[:6]], *more], STATISTICS)


def estimates(fit: sv.Fit, null: sv.Fit, order: int) -> pd.Series:
    row = fit.params
    # The exponential and the Gaussian likelihood have the same maximum.
    row["loglik"], row[ROWS_6[8]] = fit.loglik, (fit.loglik - fit.nobs * np.log(2 * np.pi)) / 2
    if order:
        test = sv.diagnostics.linearity(null, order, form="tr2")
        row["alpha[1]"] -= row["gamma[1]"] / 2
        row["LR"] = 2 * (fit.loglik - null.loglik)
        row["LM"], row["LM p-value"] = test.statistic, test.pvalue
    return row.reindex(ROWS_6)


def application(y: pd.Series, folder: Path | None) -> None:
    here = pd.DataFrame({"range": described(y), "log range": described(np.log(y[y > 0]))})
    show("Table 4. The daily range", beside(here, pd.DataFrame(TABLE_4, STATISTICS)))
    adf = sv.diagnostics.adf(y)
    unit_root = {"here": [adf.statistic, adf.pvalue], "paper": [-10.49829, 0.0]}
    show("Table 5. Augmented Dickey-Fuller", pd.DataFrame(unit_root, ["t-ratio", "p-value"]))
    fits = {"CARR": sv.fit(sv.CARR(), y)} | {f"K={k}": sv.fit(sv.STCARR(k), y) for k in (1, 2)}
    here = pd.DataFrame(
        {name: estimates(fit, fits["CARR"], k) for k, (name, fit) in enumerate(fits.items())}
    )
    title = "Table 6. Estimates, with alpha for the paper's uncentred F"
    show(title, beside(here, pd.DataFrame(TABLE_6, ROWS_6)))
    published = dict(zip(ROWS_6, TABLE_6["CARR"], strict=True))
    at = sv.Model(sv.CARR()).with_params(
        {name: published[name] for name in fits["CARR"].params.index}
    )
    print(
        f"The paper's CARR estimates have a log-likelihood of {sv.evaluate(at, y).loglik:.3f} here."
    )
    if folder:
        with figure(folder, "cy_1", "The daily range", {"ylabel": "per cent"}) as axes:
            axes.plot(y, linewidth=0.5)
        logs = np.linspace(np.log(y[y > 0].min()), np.log(y.max()), 400)
        for k in (1, 2):
            with figure(folder, f"cy_{k + 1}", f"F for K={k}", {"xlabel": "ln R"}) as axes:
                for source, values in (("here", here), ("paper", pd.DataFrame(TABLE_6, ROWS_6))):
                    slope, *locations = values[f"K={k}"].iloc[4 : 5 + k]
                    product = np.prod([logs - location for location in locations], axis=0)
                    axes.plot(logs, special.expit(slope * product), label=source)


def main() -> None:
    options = parser(__doc__, PAPER_REPLICATIONS)
    options.add_argument("file", nargs="?", type=Path, help="daily bars, for Tables 4 to 6")
    options.add_argument("--only", choices=("simulations", "application"))
    add_figures(options)
    given = options.parse_args()
    if given.only != "simulations":
        application(ranges(given.file), given.figures)
        print()
    if given.only != "application":
        simulations(given.reps, given.seed)


if __name__ == "__main__":
    run(main)
