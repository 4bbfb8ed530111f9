"""The engine under an observation that is no location and scale: a mixture of two regimes."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats

import stvol as sv
from stvol.models.observation import RETURNS, Observation


class Mixture(Observation):
    """The state is the chance of the calm regime."""

    def log_density(self, model, y, given):
        sds = model.volatility.sds
        return jnp.log(norm.pdf(y, given.mean, sds) @ jnp.stack([given.state, 1 - given.state]))

    def further_draws(self, model, rng, size):
        return (rng.random(size),)

    def shock(self, model, z, given, uniform):
        return model.volatility.sds[(uniform >= given.state) * 1] * z


class Regimes(sv.Volatility):
    low: jax.Array = sv.param(start=0.6, lower=0.05, unit=1)
    high: jax.Array = sv.param(start=1.5, lower=0.05, unit=1)
    stay: jax.Array = sv.param(start=0.95, lower=0.5, upper=0.999)

    _observation = Mixture(*dataclasses.astuple(RETURNS))

    @property
    def sds(self):
        return jnp.stack([self.low, self.high])

    def initial_state(self, level):
        return 0.5

    def next_state(self, past, calm):
        joint = jax.nn.softmax(
            norm.logpdf(past.shock[0], 0, self.sds) + jnp.log(jnp.stack([calm, 1 - calm]))
        )
        calm = self.stay * joint[0] + (1 - self.stay) * joint[1]
        return calm * self.low**2 + (1 - calm) * self.high**2, calm


def hamilton(p, y):
    """Each day's log density. The shock before the sample has the mean square of the others."""
    e, sds, chances = y - p["mu"], p[["low", "high"]].to_numpy(), np.full(2, 0.5)
    densities, terms = stats.norm.pdf(np.append(np.sqrt(np.mean(e**2)), e)[:, None], 0, sds), []
    for density in densities:
        terms.append(np.log(chances @ density))
        known = chances * density / (chances @ density)
        chances = p["stay"] * known + (1 - p["stay"]) * known[::-1]
    return np.array(terms[1:])


def test_a_mixture_is_simulated_fitted_and_given_errors():
    y = sv.simulate(Regimes(), 2000, seed=0).data[0]
    fit = sv.fit(Regimes(), y, starts=1, constraints="positive")
    assert fit.converged
    assert fit.loglik == pytest.approx(hamilton(fit.params, y).sum(), abs=1e-6)
    errors = fit.std_errors("opg")
    assert (np.abs(fit.params - [0.0, 0.6, 1.5, 0.95]) < 3 * errors).all()
    moves = np.diag(1e-5 * errors)
    scores = np.array([hamilton(fit.params + m, y) - hamilton(fit.params - m, y) for m in moves])
    np.testing.assert_allclose(np.diag(np.linalg.inv(scores @ scores.T / 4e-10)), 1, rtol=1e-4)


def test_further_draws_reach_every_simulation():
    # With both regimes equally likely on every day, the kurtosis tells that one is drawn.
    model, variance = Regimes(stay=0.5), (0.6**2 + 1.5**2) / 2
    kurtosis = 3 * (0.6**4 + 1.5**4) / 2 / variance**2
    paths = sv.simulate(model, 2000, n_paths=33, seed=0).data
    assert stats.kurtosis(paths.ravel(), fisher=False) == pytest.approx(kurtosis, rel=0.05)
    np.testing.assert_array_equal(sv.simulate(model, 2000, seed=0).data[0], paths[0])
    ahead = sv.forecast(sv.evaluate(Regimes(stay=0.99), paths[0]), 300, method="simulation")
    assert ahead.variance[300] == pytest.approx(variance, rel=0.03)
