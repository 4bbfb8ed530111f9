"""`another_transition`, against its auxiliary regression and against the R package tvgarch."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

import stvol as sv
from stvol import diagnostics as d


def zero_mean(equation):
    return sv.Model(equation, sv.ZeroMean())


@pytest.fixture(scope="module")
def spy(data_dir):
    return pd.read_csv(data_dir / "spy_realized_2002_2008.csv", index_col=0)["ret"].to_numpy()


def statistics(result):
    steps = [result.cube_pvalue, result.square_pvalue, result.linear_pvalue]
    return [result.statistic, *stats.chi2.isf(steps, 1)]


def robust(u, own, added):
    products = (added - own @ np.linalg.lstsq(own, added)[0]) * u[:, None]
    return products.sum(0) @ np.linalg.solve(products.T @ products, products.sum(0))


def fed_back(terms, beta):
    return signal.lfilter([1], [1, -beta], terms, axis=0)


def garch_slopes(squares, h, beta):
    earlier = (np.append(squares.mean(), values[:-1]) for values in (squares, h))
    return fed_back(np.column_stack([np.ones(len(h)), *earlier]), beta) / h[:, None]


def powers(count):
    return np.vander(np.arange(1, count + 1) / count, 4, increasing=True)


def test_it_is_the_robust_regression_on_powers_of_time(y):
    fit = sv.fit(zero_mean(sv.GARCH()), y)
    squares, h, u = np.asarray(y) ** 2, fit.variance.to_numpy(), powers(len(y))[:, 1:]
    own, z = garch_slopes(squares, h, fit.params["beta[1]"]), squares / h - 1
    u[0] = 0  # Added terms begin on the second day.
    steps = [robust(z, np.hstack([own, u[:, :k]]), u[:, [k]]) for k in (2, 1, 0)]
    result = d.another_transition(fit, calibrate=False)
    np.testing.assert_allclose(statistics(result), [robust(z, own, u), *steps], rtol=1e-6)
    assert (result.df, result.order) == (3, 3 - np.argmax(steps))


def test_the_sequence_on_spy(spy):
    first = d.another_transition(sv.fit(zero_mean(sv.GARCH()), spy))
    np.testing.assert_allclose(statistics(first), [11.291, 1.741, 9.775, 0.039], atol=1.5e-3)
    assert first.order == 2
    assert first.pvalue > 2 * first.asymptotic_pvalue
    fit = sv.fit(zero_mean(sv.Multiplicative(orders=[2])), spy)
    expected = [0.023443, 0.053033, 0.883200, 3.37638, np.exp(4.33365), 0.225755, 0.857847]
    np.testing.assert_allclose(fit.params, expected, rtol=3e-5)
    assert fit.loglik == pytest.approx(-2001.2005, abs=1e-4)
    second = d.another_transition(fit, calibrate=False)
    np.testing.assert_allclose(statistics(second), [7.973, 0.358, 1.407, 7.067], atol=1e-3)


def test_the_same_regression_gives_the_statistics_of_tvgarch(spy):
    """It starts at the mean square, and also tests a constant in the joint test and in H01."""
    squares = spy**2

    def variances(omega, alpha, beta):
        return fed_back(np.append(squares.mean(), omega + alpha * squares[:-1]), beta)

    def deviance(values):
        h = variances(*values)
        return np.sum(np.log(h) + squares / h)

    tight = {"xatol": 1e-9, "fatol": 1e-9}
    values = optimize.minimize(deviance, [0.01, 0.05, 0.93], method="Nelder-Mead", options=tight).x
    h, u = variances(*values), powers(len(spy))
    own, z = garch_slopes(squares, h, values[2]), squares / h - 1
    steps = [robust(z, np.hstack([own, u[:, :k]]), u[:, [k]]) for k in (3, 2)]
    found = [robust(z, own, u), *steps, robust(z, own, u[:, :2])]
    np.testing.assert_allclose(found, [11.551, 1.755, 10.380, 0.143], atol=1e-3)


def test_a_panel_gives_each_series_its_own_result_in_any_units(y):
    panel = {"whole": y, "short": 100 * y[:700], "flat": 0 * y}
    with pytest.warns(sv.DataWarning):
        fits = sv.fit_many(sv.GARCH(), panel)
    table = d.another_transition(fits).table()
    alone = d.another_transition(sv.fit(sv.GARCH(), y[:700])).table().iloc[0]
    np.testing.assert_allclose(table.loc["short"].iloc[:-1].astype(float), [*alone[:-1]], rtol=1e-4)
    assert "not tested" in table.loc["flat", "note"]
