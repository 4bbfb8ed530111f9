"""How often the default search reaches the best maximum, for each model of a table.

The data are the last 1,250 days of the Oslo stocks in STVOL_DATA. The reference is the best of
`starts=64` and of climbs from random admissible values, which share no start or grid with it.

python scripts/best_family_fits.py                       every model, on all stocks
python scripts/best_family_fits.py GJR --stocks 12 -v    one model, and the fits that fall short
"""

import argparse
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

import stvol as sv
from stvol.estimation.options import Options
from stvol.estimation.planning import Job
from stvol.estimation.result import row_of
from stvol.estimation.solving import solve
from stvol.models.model import as_model
from stvol.models.structure import is_constant_of_mean
from stvol.runtime.settings import own_settings
from stvol.solver.problem import Problem

DAYS, TOLERANCE = 1250, 0.01
_CANDIDATES = 20_000

Panel = Mapping[str, pd.Series]


def returns_alone(returns: Panel) -> tuple[Panel, Any]:
    return returns, None


def with_market_variance(returns: Panel) -> tuple[Panel, Any]:
    """The slow column is the log of each month's mean squared return, for the median stock."""
    stocks = sv.log_returns(sv.read_prices(Path(os.environ["STVOL_DATA"]) / "oslo_stocks.csv"))
    return returns, np.log((stocks**2).resample("ME").mean().median(axis=1))


def with_measures(returns: Panel) -> tuple[Panel, Any]:
    """As many other series, since the stocks have no realised measure.

    They are windows of the real data that have one or that have bars, and then simulated series.
    """
    folder = Path(os.environ["STVOL_DATA"])
    early = pd.read_csv(folder / "spy_realized_2002_2008.csv")
    late = pd.read_csv(folder / "spy_rm_2014_2019.csv")
    bars = sv.read_ohlc(folder / "nikkei225_ohlc_1991_2005.csv")
    whole = {"spy rk": (early["ret"], early["rk"], 80)}
    for column in ("rv5", "bpv5", "rk5"):
        whole[f"spy {column}"] = sv.log_returns(late["close"]), 1e4 * late[column][1:], 120
    for method in ("parkinson", "garman_klass", "rogers_satchell", "yang_zhang"):
        measure = sv.range_variance(bars, method)[1:]
        whole[f"nikkei {method}"] = sv.log_returns(bars["close"]), measure, 400
    pairs = {
        f"{name} {first}": (y.iloc[first : first + DAYS], x.iloc[first : first + DAYS])
        for name, (y, x, step) in whole.items()
        for first in range(0, len(y) - DAYS, step)
    }
    rng = np.random.default_rng(0)
    for seed in range(24):
        persistence, share = 1 - 10 ** rng.uniform(-2.3, -0.5), rng.uniform(0.1, 0.7)
        alpha, beta, omega = share * persistence, (1 - share) * persistence, 1 - persistence
        model: Any = sv.HEAVY(omega_m=omega, alpha_m=alpha, beta_m=beta, shape=rng.uniform(1, 6))
        if seed % 2:
            model = sv.RealizedGARCH(
                omega=0.15 * alpha, alpha=alpha, beta=beta, s2=rng.uniform(0.1, 1)
            )
        paths = sv.simulate(model, DAYS, seed=seed, innovations=sv.StudentT(nu=6))
        pairs[f"{model.name} {seed}"] = pd.Series(paths.data[0]), pd.Series(paths.measure[0])
    names = np.array([*pairs])[np.linspace(0, len(pairs) - 1, len(returns)).round().astype(int)]
    return {name: pairs[name][0] for name in names}, {name: pairs[name][1] for name in names}


class Line(NamedTuple):
    """A model to try.

    Attributes:
        model: the model, or a bare equation.
        nested: models that it contains, with the same likelihood. They are fitted to the same days.
        data: from the stocks' returns to the series to fit and their `x`, as `fit_many` takes them.
        options: further arguments of `fit_many`, such as `presample`.
    """

    model: Any
    nested: Sequence[Any] = ()
    data: Callable[[Panel], tuple[Panel, Any]] = returns_alone
    options: Mapping[str, Any] = {}


AR_GARCH = sv.Model(sv.GARCH(), sv.ARMA(1, 0))
LINES = {
    "MarkovSwitching": Line(
        sv.MarkovSwitching(), [sv.GARCH(), sv.MarkovSwitching(sv.ConstantVariance())]
    ),
    "MarkovSwitching-t": Line(
        sv.Model(sv.MarkovSwitching(), dist=sv.StudentT()),
        [sv.Model(sv.GARCH(), dist=sv.StudentT())],
    ),
    "MarkovSwitching-GJR": Line(sv.MarkovSwitching(sv.GJR()), [sv.GJR(), sv.MarkovSwitching()]),
    "GJR": Line(sv.GJR(), [sv.GARCH()]),
    "RealizedGARCH": Line(sv.RealizedGARCH(), data=with_measures),
    "RealizedGARCH(2,1)": Line(sv.RealizedGARCH(2, 1), [sv.RealizedGARCH()], with_measures),
    "HEAVY": Line(sv.HEAVY(), data=with_measures),
    "GARCH": Line(sv.GARCH(), [sv.IGARCH()]),
    "NGARCH": Line(sv.NGARCH(), [sv.GARCH()]),
    "IGARCH": Line(sv.IGARCH(), [sv.Model(sv.EWMA(None), sv.ConstantMean())]),
    "EWMA": Line(sv.EWMA(None), [sv.EWMA(0.94), sv.Model(sv.ConstantVariance(), sv.ZeroMean())]),
    "ComponentGARCH": Line(sv.ComponentGARCH(), [sv.GARCH()]),
    "FIGARCH": Line(sv.FIGARCH(), [sv.ConstantVariance()]),
    "HARCH": Line(sv.HARCH(), [sv.ARCH(1), sv.HARCH((1, 5)), sv.HARCH((5, 22))]),
    "SkewGED": Line(sv.Model(sv.GARCH(), dist=sv.SkewGED()), [sv.Model(sv.GARCH(), dist=sv.GED())]),
    "STAR": Line(sv.Model(sv.GARCH(), sv.STAR()), [AR_GARCH]),
    "ESTAR": Line(sv.Model(sv.GARCH(), sv.STAR(1, 1, sv.Exponential(located=True))), [AR_GARCH]),
    "HAR": Line(sv.Model(sv.GARCH(), sv.HAR()), [AR_GARCH]),
    "JohnsonSU": Line(sv.Model(sv.GARCH(), dist=sv.JohnsonSU())),
    "NIG": Line(sv.Model(sv.GARCH(), dist=sv.NIG())),
    "Multiplicative": Line(sv.Multiplicative(), [sv.GARCH()]),
    "Multiplicative[2]": Line(sv.Multiplicative(orders=[2]), [sv.GARCH()]),
    "Multiplicative[1,1]": Line(sv.Multiplicative(orders=[1, 1]), [sv.Multiplicative()]),
    "Multiplicative[1,2]": Line(
        sv.Multiplicative(orders=[1, 2]), [sv.Multiplicative(), sv.Multiplicative(orders=[2])]
    ),
    "MIDAS": Line(sv.MIDAS(), [sv.GJR(), sv.MIDAS(sv.GARCH())], with_market_variance),
}


def oslo_returns(count: int | None = None) -> Panel:
    """`count` stocks, spread evenly over the file's columns."""
    returns = sv.log_returns(sv.read_prices(Path(os.environ["STVOL_DATA"]) / "oslo_stocks.csv"))
    chosen = np.linspace(0, returns.shape[1] - 1, count or returns.shape[1]).round().astype(int)
    return {name: returns[name].dropna().iloc[-DAYS:] for name in returns.columns[chosen]}


def admissible(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Rows of random values within the bounds and constraints, for data of unit variance."""
    lower, upper = problem.bounds
    start = np.array([parameter.declared.start for parameter in problem.layout.parameters])
    # Maxima are often near a bound, so these shares crowd towards 0 and 1.
    share = rng.beta(0.5, 0.5, (_CANDIDATES, len(start))).clip(1e-3, 1 - 1e-3)
    reach = np.maximum(1.0, np.abs(start))
    low = np.where(np.isfinite(lower), lower, np.minimum(start, upper) - reach)
    high = np.where(np.isfinite(upper), upper, np.maximum(low + 1, 2 * start - low))
    theta = low + share * (high - low)
    logs = problem.logarithmic
    theta[:, logs] = low[logs] * (high[logs] / low[logs]) ** share[:, logs]
    with own_settings():
        slack = jax.jit(lambda rows: jax.lax.map(lambda r: problem.slack_vector(list(r)), rows))
        return theta[(np.asarray(slack(theta)) >= 0).all(1)]


def from_random_values(fits: sv.Fits, count: int, workers: int) -> pd.DataFrame:
    """For each series, the log-likelihoods that `count` single climbs reach, or NaN."""
    rng, rows = np.random.default_rng(1), {name: row_of(fit) for name, fit in fits.items()}
    first = next(iter(rows.values()))
    layout, candidates = first.layout, admissible(first.problem, rng)
    drawn = [k for k, p in enumerate(layout.parameters) if not (p.held or is_constant_of_mean(p))]
    jobs = {}
    for name, row in rows.items():
        values = layout.rescale(rng.choice(candidates, count), np.full(count, row.data.scale))
        for climb, theta in enumerate(values):
            jobs[name, climb] = Job(row.data, {layout.names[k]: theta[k] for k in drawn})
    usual = first.record.options
    once = Options(1, usual.constraints, usual.presample, usual.hold_back)
    found = sv.Fits(fits.model, solve(as_model(fits.model), jobs, once, workers=workers))
    # A regime that has collapsed onto repeated values scores without limit, and is no rival.
    hidden = {name: row_of(fit).regimes for name, fit in found.items()}
    spikes = [name for name, regimes in hidden.items() if regimes and regimes.collapsed.any()]
    loglik = found.loglik.mask([name in spikes for name in jobs])
    return pd.Series(loglik.to_numpy(), pd.MultiIndex.from_tuples(jobs)).unstack()


def shortfalls(line: Line, returns: Panel, climbs: int = 32, workers: int = 1) -> pd.DataFrame:
    """By series: how far the default fit falls below each reference and below a nested model."""
    data, x = line.data(returns)
    hold_back = as_model(line.model).mean.lags[0]

    def fitted(model: Any, **more: Any) -> sv.Fits:
        columns = x if as_model(model).columns else None
        options = {"hold_back": hold_back, **line.options, **more}
        return sv.fit_many(model, data, x=columns, workers=workers, **options)

    with warnings.catch_warnings(action="ignore", category=sv.ConvergenceWarning):
        fits, many = fitted(line.model), fitted(line.model, starts=64)
        nested = pd.DataFrame({k: fitted(model).loglik for k, model in enumerate(line.nested)})
    random = from_random_values(fits, climbs, workers)
    return pd.DataFrame(
        {
            "below 64 starts": many.loglik - fits.loglik,
            "below random": random.max(axis=1) - fits.loglik,
            "below nested": nested.max(axis=1) - fits.loglik,
            "converged": fits.converged,
            "random climbs": random.count(axis=1),
        }
    )


def reached(found: pd.DataFrame) -> pd.Series:
    return found[["below 64 starts", "below random"]].max(axis=1) < TOLERANCE


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(LINES))
    parser.add_argument("--stocks", type=int, help="how many stocks; by default all")
    parser.add_argument("--climbs", type=int, default=32, help="random climbs for each stock")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("-v", "--verbose", action="store_true", help="list the fits that miss")
    given = parser.parse_args()
    if unknown := set(given.models) - set(LINES):
        parser.error(f"unknown model {', '.join(sorted(unknown))}: choose from {', '.join(LINES)}")
    if "STVOL_DATA" not in os.environ:
        parser.error("set STVOL_DATA to the folder with oslo_stocks.csv")
    sv.use_cache()
    returns = oslo_returns(given.stocks)
    print(
        "| model | fits | reach the reference | below a nested model | converged | usable climbs |"
    )
    print("|---|---|---|---|---|---|")
    for name in given.models or LINES:
        found = shortfalls(LINES[name], returns, given.climbs, given.workers)
        good, below = reached(found), found["below nested"] > TOLERANCE
        print(
            f"| {name} | {len(found)} | {good.sum()} ({good.mean():.1%}) | {below.sum()} | "
            f"{found['converged'].sum()} | {found['random climbs'].mean() / given.climbs:.0%} |",
            flush=True,
        )
        if given.verbose and (missed := ~good | below | ~found["converged"]).any():
            print(found[missed].round(3).to_string())


if __name__ == "__main__":
    main()
