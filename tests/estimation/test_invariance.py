"""Seeded properties: units, order in a batch, padding and missing days change nothing."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stvol as sv
from tests.support import garch_series

PANEL = {seed: garch_series(seed, 300 + 97 * seed, gamma=0.05).to_numpy() for seed in range(12)}


@given(st.sampled_from([1e-4, 0.01, 100.0, 1e4]) | st.floats(1e-6, 1e6), st.integers(4, 11))
def test_units(factor, seed):
    base, scaled = sv.fit(sv.GJR(), PANEL[seed]), sv.fit(sv.GJR(), factor * PANEL[seed])
    units = factor ** np.array([1, 2, 0, 0, 0])
    np.testing.assert_allclose(scaled.params / units, base.params, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(scaled.std_errors() / units, base.std_errors(), rtol=1e-6)
    assert scaled.loglik + base.nobs * math.log(factor) == pytest.approx(base.loglik, abs=1e-7)
    statistics = [sv.lm_test(fit, sv.GJR(2, 1)).statistic for fit in (base, scaled)]
    assert statistics[1] == pytest.approx(statistics[0], rel=1e-6)


@given(st.permutations(list(PANEL)), st.integers(6, 12), st.sampled_from([1, 2]))
def test_order_and_company_in_a_batch(order, count, workers):
    whole = sv.fit_many(sv.GJR(), PANEL).params
    some = sv.fit_many(sv.GJR(), {k: PANEL[k] for k in order[:count]}, workers=workers).params
    np.testing.assert_array_equal(some, whole.loc[order[:count]])


def test_a_batch_equals_single_fits_whatever_the_padding():
    fits = sv.fit_many(sv.GJR(), PANEL | {"long": garch_series(0, 3000)})
    for name, y in PANEL.items():
        single = sv.fit(sv.GJR(), y)
        np.testing.assert_allclose(fits[name].params, single.params, rtol=1e-7, atol=1e-10)
        assert fits.loglik[name] == pytest.approx(single.loglik, abs=1e-9)


@given(st.lists(st.integers(0, len(PANEL[5])), max_size=200))
def test_missing_days(positions):
    model, gapped = sv.Model(sv.GJR(), sv.ARMA(1, 0)), np.insert(PANEL[5], positions, np.nan)
    fit = sv.fit(model, gapped)
    np.testing.assert_array_equal(fit.params, sv.fit(model, PANEL[5]).params)
    assert list(fit.resid.index) == list(np.flatnonzero(~np.isnan(gapped))[1:])
