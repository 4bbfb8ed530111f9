"""Maxima where the likelihood jumps or has cusps."""

import numpy as np
import pytest

import stvol as sv
from stvol.solver import probes


def with_values(fit, y, **values):
    return sv.evaluate(fit.model.with_params(values), y).loglik


def test_corners_reach_a_cell_too_thin_for_chance():
    rng = np.random.default_rng(0)
    slopes = np.column_stack([np.ones(500), rng.normal(size=500)])
    residuals = rng.normal(0, 30, 500)
    slopes[1], residuals[:2] = slopes[0], (0.05, 0.05 + 1e-8)
    moved = residuals - probes.corners(residuals, slopes, 0) @ slopes.T
    assert ((moved[:, 0] < 0) & (moved[:, 1] > 0)).any()
    assert (np.abs(moved).min(1) < 2e-12).mean() > 0.9


def test_no_nearby_cell_of_a_jumping_likelihood_is_higher():
    truth = sv.SignSwitching(omega=0.08, alpha=0.08, gamma=-0.06, beta=0.85)
    for y in sv.simulate(truth, 1000, n_paths=3, seed=0).data:
        fit = sv.fit(sv.SignSwitching(), y)
        edges = y[np.argsort(np.abs(y - fit.params["mu"]))[:12]]
        others = [with_values(fit, y, mu=mu) for mu in np.r_[edges - 1e-9, edges + 1e-9]]
        assert fit.converged
        assert max(others) < fit.loglik + 1e-3


@pytest.fixture(scope="module")
def on_cusps():
    truth = sv.APARCH(omega=0.05, alpha=0.12, gamma=0.3, beta=0.85, delta=0.4)
    paths = sv.simulate(truth, 1000, n_paths=4, seed=0).data
    return [(sv.fit(sv.APARCH(), y, fixed={"delta": 0.4}), y) for y in paths]


def test_no_nearby_cusp_is_higher(on_cusps):
    for fit, y in on_cusps:
        cusps = y[np.argsort(np.abs(y - fit.params["mu"]))[:12]]
        assert max(with_values(fit, y, mu=mu) for mu in cusps) < fit.loglik + 1e-3


def test_a_cusp_does_not_make_the_mean_look_exactly_known(on_cusps):
    noted = 0
    for fit, y in on_cusps:
        assert 0.2 < fit.std_errors()["mu"] * np.sqrt(len(y)) / y.std() < 1.2
        noted += any("standard errors are from just beside" in note for note in fit.notes)
    assert noted
