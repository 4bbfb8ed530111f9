"""Hagerud (1997), on Nordic stock returns and asymmetric GARCH: Tables 1 to 9 for a panel.

Eleven of the paper's 45 stocks have their published rows here, by ticker. A row is printed under
ours wherever the panel has that ticker.
"""

from pathlib import Path

import common
import numpy as np
import pandas as pd
from common import show
from scipy import stats

import stvol as sv
from stvol import diagnostics

FILE, PERIOD, FEWEST_DAYS = "stockholm_stocks.csv", ("1991-07-01", "1996-07-01"), 1200
MODELS = ["EGARCH", "GJR", "TGARCH", "APARCH", "GQARCH", "VSARCH", "LSTGARCH"]
NAN = np.nan
COLUMNS = {
    "Table 1. Mean and standard deviation, per cent a year": ["mean", "std"],
    "Table 2. Autocorrelation, p-values": ["returns", "AR(1) residuals"],
    "Table 3. ARCH": ["robust p", "Engle's p", "excess kurtosis", "rho of squares"],
    "Table 4. Asymmetry, p-values": ["LM1", "LM1 non-robust", "LM2", "LM2 non-robust"],
}
TESTS = {
    "ATCOA": [19.2, 25.6, 0.157, NAN, 0.452, 0.0, 4.7, 0.209, NAN, NAN, NAN, NAN],
    "ELUXB": [4.2, 28.8, 0.003, 0.642, 0.0, 0.0, 2.8, 0.202, 0.202, 0.232, 0.123, 0.197],
    "ERICB": [23.9, 36.4, 0.609, NAN, 0.014, 0.0, 3.7, 0.149, 0.069, 0.004, 0.748, 0.377],
    "INVEB": [10.3, 33.6, 0.442, NAN, 0.024, 0.0, 14.7, 0.188, 0.063, 0.740, 0.188, 0.753],
    "SAND": [16.6, 24.7, 0.146, NAN, 0.003, 0.0, 3.0, 0.190, 0.545, 0.887, 0.251, 0.207],
    "SCAB": [3.6, 30.3, 0.519, NAN, 0.034, 0.0, 7.8, 0.172, 0.343, 0.131, 0.044, 0.046],
    "SEBA": [1.7, 35.0, 0.827, NAN, NAN, NAN, 18.9, 0.353, 0.884, 0.323, 0.779, 0.602],
    "SHBA": [8.4, 47.1, 0.361, NAN, 0.0, 0.0, 12.4, 0.365, 0.032, 0.002, 0.140, 0.033],
    "SKAB": [4.3, 38.5, 0.434, NAN, 0.006, 0.0, 14.1, 0.081, 0.054, 0.109, 0.213, 0.051],
    "SKFB": [7.4, 30.4, 0.031, 0.707, 0.002, 0.0, 2.5, 0.166, 0.040, 0.163, 0.706, 0.400],
    "VOLVB": [18.3, 30.3, 0.206, NAN, 0.0, 0.0, 5.4, 0.202, 0.042, 0.022, 0.351, 0.425],
}
RANKS = {
    ("Table 5. The best three by likelihood", "rank_loglik"): {
        "SCAB": ["LSTGARCH", "GJR", "VSARCH"],
        "SHBA": ["APARCH", "GJR", "LSTGARCH"],
        "SKFB": ["APARCH", "TGARCH", "EGARCH"],
        "VOLVB": ["GQARCH", "APARCH", "VSARCH"],
    },
    ("Table 6. The best three by BIC", "rank_bic"): {
        "SCAB": ["GJR", "LSTGARCH", "VSARCH"],
        "SHBA": ["GJR", "GQARCH", "APARCH"],
        "SKFB": ["TGARCH", "EGARCH", "GJR"],
        "VOLVB": ["GQARCH", "VSARCH", "GJR"],
    },
}
CHECKS = {
    ("Table 7. Sign bias, p-values", "sign_bias_pvalue"): {
        "SCAB": [NAN, 0.9657, NAN, NAN, 0.0097, 0.7256, 0.9570],
        "SHBA": [0.0497, 0.8977, 0.2342, 0.9787, 0.1276, 0.4146, 0.8778],
        "SKFB": [0.9324, 0.9389, 0.8305, 0.8095, 0.5781, 0.4076, 0.9897],
        "VOLVB": [0.3470, 0.2796, 0.3299, 0.2968, 0.9784, 0.5343, 0.2793],
    },
    ("Table 8. Skewness of the standardised residuals", "skewness"): {
        "SCAB": [NAN, 0.0688, NAN, NAN, 0.0420, 0.1825, 0.0685],
        "SHBA": [0.0195, 0.0794, 0.0109, 0.0875, 0.0949, 0.0605, 0.0794],
        "SKFB": [0.0377, 0.0285, 0.0293, 0.0251, 0.0364, 0.0370, 0.0376],
        "VOLVB": [0.2656, 0.2819, 0.2656, 0.2834, 0.2702, 0.2693, 0.2596],
    },
    ("Table 9. Their excess kurtosis", "excess_kurtosis"): {
        "SCAB": [NAN, 1.7293, NAN, NAN, 2.0850, 2.2559, 1.7287],
        "SHBA": [3.0726, 3.1501, 3.0572, 3.1512, 3.0998, 3.3614, 3.1501],
        "SKFB": [0.7471, 0.7681, 0.7761, 0.7909, 0.7752, 0.7527, 0.7460],
        "VOLVB": [1.6459, 1.5086, 1.6408, 1.5365, 1.5083, 1.4707, 1.5087],
    },
}
FITTED = ("SCAB", "SHBA", "SKFB", "VOLVB")
COUNTS = {
    "series": 45,
    "autocorrelated": 12,
    "with ARCH": 32,
    "rejected against GQARCH": 11,
    "rejected against LSTGARCH": 3,
    "asymmetric": 12,
    "asymmetric fits": 84,
    "not converged": 8,
    "with sign bias left": 2,
}


def returns(path: Path | None) -> pd.DataFrame:
    if path is not None:
        return sv.log_returns(common.prices_of(path))
    if (path := common.market_file(FILE)) is None:
        common.say_example(FILE, "eight simulated series")
        return sv.log_returns(sv.example("simulated"))
    print(f"Data: the stocks of {FILE} that were listed from {PERIOD[0]} to {PERIOD[1]}.")
    prices = sv.read_prices(path).loc[slice(*PERIOD)]
    return sv.log_returns(prices.dropna(axis=1, thresh=FEWEST_DAYS))


def specification(y: pd.Series) -> list[float]:
    """A row of Tables 1 to 4. The paper tests least-squares residuals, as if they were the data."""
    mean_test = diagnostics.richardson_smith(y, 8).pvalue
    e = common.least_squares_residuals(y, order := int(mean_test < 0.05))
    after = diagnostics.richardson_smith(e, 8, ar_order=1).pvalue if order else NAN
    arch = [
        diagnostics.no_arch(e, 8, form=form, calibrate=False).pvalue for form in ("robust", "tr2")
    ]
    shape = [diagnostics.jarque_bera(e).excess_kurtosis, (e**2).autocorr()]
    asymmetry = [NAN] * 4
    if arch[0] < 0.05:
        null = sv.fit(sv.Model(sv.GARCH(), mean=sv.ZeroMean()), e)
        asymmetry = [
            sv.lm_test(null, larger, form=form).pvalue
            for larger in (sv.GQARCH(), sv.LSTGARCH())
            for form in ("robust", "tr2")
        ]
    return [252 * y.mean(), 252**0.5 * y.std(), mean_test, after, *arch, *shape, *asymmetry]


def uncentred_pvalue(y: pd.Series) -> float:
    """Richardson and Smith's test with a mean product of squares in place of their covariance."""
    z = ((y - y.mean()) / y.std(ddof=0)).to_numpy()
    products = [z[lag:] * z[:-lag] for lag in range(1, 9)]
    return stats.chi2.sf(sum(p.sum() ** 2 / len(z) / (1 + (p**2).mean()) for p in products), 8)


def with_paper(here: pd.DataFrame, published: dict[str, list]) -> pd.DataFrame:
    rows = {}
    for name, row in here.iterrows():
        rows[name, "here"] = row.tolist()
        if name in published:
            rows[name, "paper"] = published[name]
    index = pd.MultiIndex.from_tuples(rows, names=[None, None])
    return pd.DataFrame(rows.values(), index, here.columns)


def main() -> None:
    options = common.parser(__doc__)
    options.add_argument("file", nargs="?", type=Path, help="prices, a column for each series")
    panel = returns(options.parse_args().file)
    rows = {}
    for name, y in panel.items():
        try:
            rows[name] = specification(y.dropna())
        except sv.DataError as error:
            print(f"{name} is left out: {error}")
    names = [name for group in COLUMNS.values() for name in group]
    tests = pd.DataFrame(rows.values(), [*rows], names)
    for title, columns in COLUMNS.items():
        show(title, with_paper(tests, TESTS)[columns].dropna(how="all"), ".3f")

    if shared := [name for name in tests.index if name in TESTS]:
        versions = {
            "here": tests.loc[shared, "returns"],
            "uncentred": {name: uncentred_pvalue(panel[name].dropna()) for name in shared},
            "paper": {name: TESTS[name][2] for name in shared},
        }
        show("Table 2 again, without the centring in (11)", pd.DataFrame(versions), ".3f")

    asymmetric = tests.index[(tests[["LM1", "LM2"]] < 0.05).any(axis=1)]
    # The stocks that the paper went on with are fitted too, so that their rows can be compared.
    chosen = [name for name in tests.index if name in asymmetric or name in FITTED]
    if not chosen:
        print("\nNo series is asymmetric, so Tables 5 to 9 are empty.")
        return
    models = sv.analyze(panel[chosen], procedure="hagerud", max_ar=1, all_models=True).models
    models = models[models.index.isin(MODELS, level="model")]
    for (title, rank), published in RANKS.items():
        best = {name: models.loc[name, rank].nsmallest(3).index.tolist() for name in chosen}
        show(title, with_paper(pd.DataFrame(best, ["first", "second", "third"]).T, published))
    for (title, column), published in CHECKS.items():
        show(title, with_paper(models[column].unstack().reindex(columns=MODELS), published), ".3f")

    own = models[models.index.isin(asymmetric, level="series")]
    counts = [
        len(tests),
        *(tests[["returns", "robust p", "LM1", "LM2"]] < 0.05).sum(),
        len(asymmetric),
        len(MODELS) * len(asymmetric),
        len(MODELS) * len(asymmetric) - (own["status"] == "converged").sum(),
        (own["sign_bias_pvalue"] < 0.05).sum(),
    ]
    show("In all", pd.DataFrame({"here": counts, "paper": COUNTS.values()}, [*COUNTS]))


if __name__ == "__main__":
    common.run(main)
