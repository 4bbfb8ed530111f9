"""The stop rule, both ways: good fits are not called failures, and bad ones not converged."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import stvol as sv
from stvol.estimation.result import row_of
from stvol.solver import attempts
from tests.support import garch_series


def added_by_nelder_mead(fit, y):
    names = fit.params.index

    def loss(theta):
        return -sv.evaluate(fit.model.with_params(dict(zip(names, theta, strict=True))), y).loglik

    simplex = fit.params.to_numpy() + np.vstack([np.zeros(len(names)), 1e-3 * np.eye(len(names))])
    options = {"initial_simplex": simplex, "maxfev": 300}
    return (
        -optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options).fun - fit.loglik
    )


def test_a_maximum_on_a_kink_is_converged():
    on_kinks = 0
    for seed in range(6):
        y = garch_series(seed, mu=0.0, gamma=0.06, alpha=0.05)
        y[np.random.default_rng(seed).random(len(y)) < 0.25] = 0.0
        fit = sv.fit(sv.TGARCH(), y, constraints="none")
        assert fit.converged
        assert added_by_nelder_mead(fit, y) < 1e-3
        on_kinks += any("kink" in note for note in fit.notes)
    assert on_kinks


def test_a_smooth_likelihood_has_no_kink():
    fits = sv.fit_many(sv.LSTGARCH(), {seed: garch_series(seed, nu=4) for seed in range(5)})
    assert fits.converged.all()
    assert not any(row_of(fit).on_kink for fit in fits.values())


class Misleading(sv.Volatility):
    """Its derivative by alpha has the wrong sign, so no step can deliver what it promises."""

    omega: jax.Array = sv.param(start=0.7, lower=0.01, unit=2)
    alpha: jax.Array = sv.param(start=0.6, lower=0.0, upper=0.9)

    def step(self, variance, shock):
        alpha = 2 * jax.lax.stop_gradient(self.alpha) - self.alpha
        return self.omega + alpha * jnp.square(shock)


def test_a_stall_is_not_converged(y):
    with pytest.warns(sv.ConvergenceWarning, match="no step raised"):
        fit = sv.fit(Misleading(), y, starts=1, constraints="positive")
    assert not fit.converged
    assert fit.status in fit.notes


def test_running_out_of_passes_is_not_converged(y, monkeypatch):
    monkeypatch.setitem(attempts.Attempts.orders.__kwdefaults__, "budget", 2)
    with pytest.warns(sv.ConvergenceWarning, match="still rising"):
        fit = sv.fit(sv.GARCH(), y, starts=1)
    assert not fit.converged
    assert fit.loglik == pytest.approx(sv.evaluate(fit.model, y).loglik, abs=1e-8)
