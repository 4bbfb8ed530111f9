import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal

import stvol as sv
from tests.panels import factor_panel, ragged, score_driven_loop
from tests.support import garch_series

GARCH = sv.Pooled(sv.GARCH())
COMMON = sv.Pooled(sv.Model(sv.ScoreDriven(), sv.ZeroMean(), sv.StudentT()), common=True)


@pytest.fixture(scope="module")
def panel():
    return ragged(pd.DataFrame({k: (1 + k) * garch_series(k, mu=0.0) for k in range(5)}))


@pytest.fixture(scope="module")
def fits(panel):
    return sv.fit_many(GARCH, panel)


@pytest.fixture(scope="module")
def common():
    data = ragged(factor_panel())
    return data, sv.fit_many(COMMON, data)


def garch_terms(y, mu, omega, alpha, beta):
    squares = (y - mu) ** 2
    inputs = omega + alpha * np.append(squares.mean(), squares[:-1])
    h = signal.lfilter([1], [1, -beta], inputs, zi=[beta * squares.mean()])[0]
    return -0.5 * (np.log(2 * np.pi * h) + squares / h)


def terms_of_panel(panel, point):
    """Each row's log-likelihood, with an intercept for each series."""
    sharpe, alpha, beta, *logs = point
    total = pd.Series(0.0, panel.index)
    for (_, column), log_omega in zip(panel.items(), logs, strict=True):
        y = column.dropna()
        total[y.index] += garch_terms(
            y.to_numpy(), sharpe * y.std(ddof=0), np.exp(log_omega), alpha, beta
        )
    return total.to_numpy()


def test_the_estimates_maximise_the_sum_of_the_likelihoods(panel, fits):
    start = [0.0, 0.08, 0.87, *np.log(0.05 * panel.var())]
    bounds = [(-1, 1), (0, 0.3), (0.5, 0.95), *[(None, None)] * 5]
    found = optimize.minimize(
        lambda point: -terms_of_panel(panel, point).sum(),
        start,
        method="SLSQP",
        bounds=bounds,
        tol=1e-10,
    )
    assert fits.converged.all()
    assert fits.loglik.sum() == pytest.approx(-found.fun, abs=1e-4)
    assert np.allclose(fits.params[["alpha[1]", "beta[1]"]], found.x[1:3], atol=2e-4)
    assert np.allclose(np.log(fits.params["omega"]), found.x[3:], atol=5e-3)
    assert np.allclose(fits.levels / fits.levels[0], np.exp((found.x[3:] - found.x[3]) / 2), 2e-3)
    assert fits.aic.sum() == pytest.approx(2 * len(found.x) + 2 * found.fun, abs=1e-3)


def test_the_errors_are_the_sandwich_of_each_rows_total_score(panel, fits):
    own = fits.params
    point = np.array([own["mu"][0] / panel[0].std(ddof=0), *own.iloc[0, 2:], *np.log(own["omega"])])
    steps = 1e-6 * np.eye(len(point))
    scores = (
        np.transpose(
            [terms_of_panel(panel, point + s) - terms_of_panel(panel, point - s) for s in steps]
        )
        / 2e-6
    )
    information = np.zeros((len(point), len(point)))
    for k, name in enumerate(panel):
        y, at = panel[name].dropna().to_numpy(), [0, 1, 2, 3 + k]

        def log_variance(p, y=y):
            squares = (y - p[0] * y.std()) ** 2
            inputs = np.exp(p[3]) + p[1] * np.append(squares.mean(), squares[:-1])
            return np.log(signal.lfilter([1], [1, -p[2]], inputs, zi=[p[2] * squares.mean()])[0])

        slopes = (
            np.array(
                [log_variance(point[at] + s) - log_variance(point[at] - s) for s in steps[:4, :4]]
            )
            / 2e-6
        )
        information[np.ix_(at, at)] += slopes @ slopes.T / 2
        information[0, 0] += (y.var() / np.exp(log_variance(point[at]))).sum()
    inverse = np.linalg.inv(information)
    errors = np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))
    found = fits.std_errors()
    assert np.allclose(found[["alpha[1]", "beta[1]"]], errors[1:3], rtol=0.01)
    assert np.allclose(found["omega"] / own["omega"], errors[3:], rtol=0.01)
    assert np.allclose(fits.table()["std_error"][2:], errors[1:3], rtol=0.01)


def test_copies_of_a_series_add_nothing_to_the_robust_precision(panel):
    alone, copies = (
        sv.fit(sv.GARCH(), panel[0]),
        sv.fit_many(GARCH, dict.fromkeys("abcd", panel[0])),
    )
    assert np.allclose(copies.params, alone.params, atol=1e-5)
    assert np.allclose(
        copies.table("information")["std_error"], alone.std_errors("information") / 2, 1e-3
    )
    assert np.allclose(copies.table()["std_error"], sv.fit(GARCH, panel[0]).std_errors(), 1e-3)
    with pytest.raises(sv.ModelError, match="no 'hessian' errors"):
        copies.table("hessian")


def test_units_and_the_order_of_the_series_change_nothing(panel, fits):
    other = sv.fit_many(GARCH, (panel * [1, 1e-2, 1, 1e3, 1]).iloc[:, ::-1])
    assert np.allclose(other[3].volatility, 1e3 * fits[3].volatility, rtol=1e-4)
    assert np.allclose(other[0].volatility, fits[0].volatility, rtol=1e-4)


def test_series_on_calendars_of_their_own_are_aligned_by_date(common):
    data, fits = common
    apart = sv.fit_many(COMMON, {name: column.dropna() for name, column in data.items()})
    assert np.allclose(apart.params, fits.params, atol=1e-8)


def test_the_factor_is_that_of_a_plain_loop_and_the_estimates_are_its_maximum(common):
    data, fits = common
    params = fits.params.assign(mu=0.0)
    loglik, volatility, factor = score_driven_loop(data, params)
    assert fits.loglik.sum() == pytest.approx(loglik, abs=1e-7)
    assert np.allclose(fits.factor, factor, atol=1e-10)
    for k, name in enumerate(data):
        assert np.allclose(fits[name].volatility, volatility[data[name].notna(), k], rtol=1e-10)
    assert fits.table().loc["factor_kappa", "t_ratio"] > 3
    for name, error in fits.table()["std_error"].dropna().items():
        moved = [params.assign(**{name: params[name] + k * error / 20}) for k in (-1, 1)]
        assert all(score_driven_loop(data, one)[0] < loglik for one in moved), name


def test_the_factor_goes_on_moving_in_the_forecast(common):
    data, fits = common
    crash = pd.DataFrame(
        -5 * data.std().to_numpy()[None], [data.index[-1] + pd.offsets.BDay()], data.columns
    )
    calm, stormy = (sv.update(fits, (crash * size).assign(A=0.5)) for size in (0.1, 1.0))
    ratio = sv.forecast(stormy["A"], 30).volatility / sv.forecast(calm["A"], 30).volatility
    later = pd.concat([data, crash.assign(A=0.5), crash.shift(1, "B")])
    assert sv.forecast(stormy["A"]).volatility[1] == pytest.approx(
        score_driven_loop(later, fits.params.assign(mu=0.0))[1][-1, 0]
    )
    # Only the others fell, so A differs by the factor alone, which decays at its own rate.
    decay = fits.params["factor_phi"]["A"] ** np.arange(30)
    assert ratio[1] > 1.2
    assert np.allclose(np.log(ratio), np.log(ratio[1]) * decay, rtol=1e-6)


def test_a_users_equation_of_higher_order_is_pooled_with_a_factor():
    class LogAbsolute(sv.Lagged):
        omega: float = sv.param(0.0, unit=None)
        alpha: float = sv.param(0.05, lags="p")
        beta: float = sv.param(0.9, lower=0.0, lags="q")
        power = 0

        def step(self, variance, shock):
            return (
                self.omega
                + self.alpha * (abs(shock) * 2.718281828459045 ** (-variance / 2) - 0.8)
                + self.beta * variance
            )

        def rescale(self, scale):
            log = scale.__array_namespace__().log if hasattr(scale, "shape") else np.log
            return self.replace(omega=self.omega + 2 * log(scale) * (1 - sum(self.beta)))

        def start_at(self, alpha, beta):
            return {"alpha": alpha, "beta": alpha + beta}

    model = sv.Model(LogAbsolute(2, 1), sv.ZeroMean())
    fits = sv.fit_many(sv.Pooled(model, common=True), ragged(factor_panel()), starts=1)
    assert fits.converged.all()
    for fit in fits.values():
        density = -0.5 * (np.log(2 * np.pi * fit.variance) + fit.std_resid**2)
        assert fit.loglik == pytest.approx(density.sum(), abs=1e-7)


def test_fixed_values_hold_for_every_series(panel):
    fits = sv.fit_many(GARCH, panel, fixed={"beta[1]": 0.8})
    assert (fits.params["beta[1]"] == 0.8).all()
    assert fits.table().loc["beta[1]", "remark"] == "fixed"
    assert (sv.update(fits, panel, refit=True, window=600).params["beta[1]"] == 0.8).all()


def test_bad_series_are_left_out_and_change_nothing(panel, fits):
    bad = {
        "prices": 100 * np.exp(panel[0].dropna().cumsum() / 100),
        "short": panel[0][:10],
        "flat": 0 * panel[0],
        "undated": panel[0].to_numpy(),
        "text": panel[0].astype(str),
    }
    with pytest.warns(sv.DataWarning, match="5 series could not be fitted"):
        found = sv.fit_many(GARCH, {**dict(panel.items()), **bad})
    assert np.allclose(found.params.loc[list(panel)], fits.params, atol=1e-9)
    for name, cause in zip(
        bad, ("prices", "minimum of 30", "constant", "one kind of label", "text"), strict=True
    ):
        assert cause in found.failures[name]


def test_an_outlier_that_weighs_on_everyone_is_named(panel):
    spoilt = panel.copy()
    spoilt.iloc[700, 3] = 2000.0
    with pytest.warns(sv.DataWarning, match="3: its value of 2017-09-07 .* screen the data first"):
        sv.fit_many(GARCH, spoilt)


def test_a_series_that_departs_is_found_and_the_others_are_not():
    series = {k: garch_series(k, 1500) for k in range(7)}
    series["other"] = garch_series(9, 1500, omega=0.6, alpha=0.35, beta=0.05)
    test = sv.diagnostics.poolability(sv.fit_many(GARCH, series))
    assert test.pvalue["other"] < 1e-4
    assert test.pvalue.drop("other").min() > 0.001
    assert (test.df == 3).all()


def test_poolability_of_two_series_is_near_the_likelihood_ratio():
    pair = {
        "a": garch_series(1, 2000),
        "b": garch_series(2, 2000, omega=0.08, alpha=0.1, beta=0.82),
    }
    pooled = sv.fit_many(GARCH, pair)
    ratio = 2 * (sv.fit_many(sv.GARCH(), pair).loglik.sum() - pooled.loglik.sum())
    statistic = sv.diagnostics.poolability(pooled, form="score").statistic
    assert statistic["a"] == pytest.approx(statistic["b"], rel=0.01)
    assert statistic["a"] == pytest.approx(ratio, rel=0.15)


def test_an_update_keeps_the_past_and_a_faulty_series(common):
    data, _ = common
    fits, new = sv.fit_many(COMMON, data[:-50]), data[-51:].copy()
    new.iloc[0, 0] += 1
    with pytest.warns(sv.DataWarning, match="left as they were; the first is 'A'.*differs"):
        later = sv.update(fits, new)
    assert later.nobs["A"] == fits.nobs["A"]
    assert later["B"].volatility[:-50].equals(fits["B"].volatility)
    assert later.table().equals(fits.table())
    with pytest.warns(sv.StvolWarning, match="50 rows before the panel ends"):
        ahead = sv.forecast(pickle.loads(pickle.dumps(later)))
    assert ahead.volatility["A"][1] == pytest.approx(sv.forecast(fits["A"]).volatility[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fits, data: sv.Pooled(sv.GARCH(), common=True), "not an equation in logarithms"),
        (lambda fits, data: sv.Pooled(sv.Auto()), "estimated on a whole panel"),
        (lambda fits, data: sv.fit_many(COMMON, data[["A"]]), "two series or more"),
        (
            lambda fits, data: sv.fit_many(
                COMMON, {1: data["A"].to_numpy(), 2: data["D"].to_numpy()[9:]}
            ),
            "unequal lengths",
        ),
        (lambda fits, data: sv.fit_many(GARCH, data[:10]), "no series can be used"),
        (lambda fits, data: sv.fit_many(GARCH, data, fixed={"rho": 0}), "unknown parameter"),
        (lambda fits, data: sv.update(fits["A"], 1.0), "give update the whole result"),
        (lambda fits, data: sv.save(fits["A"], "unwritten"), "give save the whole result"),
        (lambda fits, data: sv.simulate(fits["A"], 10, seed=0), "driven by the rest of its panel"),
        (lambda fits, data: sv.diagnostics.constancy(fits), "poolability tests"),
        (lambda fits, data: sv.diagnostics.wald(fits["A"], {"gamma": 0}), "own estimates"),
        (lambda fits, data: sv.diagnostics.poolability(fits["A"]), "fit_many with Pooled"),
    ],
)
def test_what_has_no_meaning_says_why(common, call, message):
    with pytest.raises(sv.StvolError, match=message):
        call(common[1], common[0])
