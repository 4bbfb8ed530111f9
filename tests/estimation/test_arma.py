"""ARMA means, whose maxima lie along the ridge where roots cancel."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import stvol as sv
from scripts.best_arma_fits import reference, us_windows
from tests.support import garch_series

ARMA = sv.Model(sv.GARCH(), sv.ARMA(1, 1))


def profile_maximum(y, polynomials):
    """The best normal likelihood with a constant variance, by least squares for each polynomial."""
    best, p = -np.inf, len(polynomials[0]) - 1
    table = np.column_stack([y[p - lag : len(y) - lag] for lag in range(p + 1)] + [0 * y[p:] + 1])
    for ma in polynomials:
        filtered = lfilter([1], ma, table, axis=0)
        squares = np.linalg.lstsq(filtered[:, 1:], filtered[:, 0])[1][0]
        best = max(best, -len(table) / 2 * (np.log(2 * np.pi * squares / len(table)) + 1))
    return best


@pytest.mark.parametrize("order", [1, 2])
def test_the_search_is_no_lower_than_a_fine_grid(order):
    real = [[1, root] for root in np.tanh(np.linspace(-3.7, 3.7, 300))]
    pairs = [[1, 2 * r * np.cos(a), r * r] for r in (0.9, 0.98) for a in np.linspace(0.1, 3, 200)]
    for y in np.random.default_rng(0).standard_normal((4, 600)):
        fit = sv.fit(sv.Model(sv.ConstantVariance(), sv.ARMA(order, order)), y)
        assert fit.converged
        assert fit.loglik > profile_maximum(y, real if order == 1 else pairs) - 0.01


def test_stocks_reach_the_best_of_many_climbs_that_one_climb_misses():
    windows = dict(list(us_windows().items())[::5])
    best = reference(ARMA, windows, 20)
    assert (sv.fit_many(ARMA, windows).loglik > best - 0.01).all()
    assert (sv.fit_many(ARMA, windows, starts=1).loglik < best - 0.1).any()


def test_fixed_coefficients_stay_and_add_no_roots():
    y = lfilter([1, 0.4], [1, -0.5], garch_series(mu=0.0))
    model = sv.Model(sv.ConstantVariance(), sv.ARMA(2, 2))
    fit = sv.fit(model, y, fixed={"ar[2]": 0, "ma[2]": 0})
    smaller = sv.fit(sv.Model(sv.ConstantVariance(), sv.ARMA(1, 1)), y, hold_back=2)
    np.testing.assert_allclose(fit.table().dropna()["t_ratio"], smaller.table()["t_ratio"], 1e-3)
    assert any("nearly cancel" in note for note in sv.fit(model, y).notes)


def test_roots_that_cancel_get_a_note_and_no_t_ratios():
    fits = sv.fit_many(ARMA, pd.DataFrame({seed: garch_series(seed) for seed in range(12)}))
    for fit in fits.values():
        table = fit.table()
        assert table.loc[["mu", "ar[1]", "ma[1]"], ["std_error", "t_ratio"]].isna().all(axis=None)
        assert table.loc["ar[1]", "remark"] == "unidentified"
        assert table.loc["alpha[1]", "t_ratio"] > 1
        assert any("nearly cancel" in note for note in fit.notes)


@pytest.mark.parametrize(("ar", "ma"), [(0.5, 0.3), (0.9, -0.7), (0.0, 0.4)])
def test_distinct_roots_keep_their_t_ratios(ar, ma):
    fit = sv.fit(ARMA, lfilter([1, ma], [1, -ar], garch_series(mu=0.0)))
    assert not fit.notes
    assert (abs(fit.params[1:3] - [ar, ma]) < 3 * fit.std_errors()[1:3]).all()
