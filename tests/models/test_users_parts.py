"""What users' parts do beyond the conformance suite, which they also pass."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import stvol as sv
from stvol.core.recursion import Recursion
from stvol.models.layout import layout_of
from stvol.solver.problem import Problem
from stvol.solver.starts import declared_starts
from tests.models.users import NGARCH, Arctan, network


@pytest.fixture(scope="module")
def skewed():
    return sv.simulate(sv.LSTGARCH(gamma=-0.14), 2100, seed=1).data[0]


def test_a_transition_gets_its_taylor_test_and_its_range(skewed):
    garch, model = sv.fit(sv.GARCH(), skewed), sv.STGARCH(transition=Arctan())
    own, logistic = sv.lm_test(garch, against=model), sv.lm_test(garch, against=sv.LSTGARCH())
    assert (own.statistic, own.df) == (pytest.approx(logistic.statistic), 1)
    with jax.enable_x64(True):
        assert np.array(Arctan().range()) == pytest.approx([-0.5, 0.5])


def test_an_equation_is_forecast(skewed):
    fit = sv.fit(NGARCH(), skewed)
    p, h = fit.params, sv.forecast(fit, 2).variance
    assert h[2] == pytest.approx(p.omega + (p.alpha * (1 + p.gamma**2) + p.beta) * h[1], rel=1e-6)


class Renamed(sv.Volatility):
    floor: float = sv.param(0.05, lower=0.0, unit=2)
    news: float = sv.param(0.05, lower=0.0)
    memory: float = sv.param(0.9, lower=0.0, upper=1.0)

    def step(self, variance, shock):
        return self.floor + self.news * shock**2 + self.memory * variance

    def start_at(self, alpha, beta):
        return {"floor": 1 - alpha - beta, "news": alpha, "memory": beta}


def test_start_at_gives_a_users_equation_the_search_of_a_built_in_one(y):
    own, usual = (Problem(Recursion(layout_of(sv.Model(m)))) for m in (Renamed(), sv.GARCH()))
    assert declared_starts(own, 4)[0].tolist() == [0, 0.05, 0.05, 0.9]
    np.testing.assert_allclose(declared_starts(own, 4)[1:], declared_starts(usual, 4)[1:])
    np.testing.assert_allclose(sv.fit(Renamed(), y).params, sv.fit(sv.GARCH(), y).params, rtol=1e-4)


def test_a_forgotten_unit_is_refused_and_not_converted_wrongly(y):
    class Forgetful(NGARCH):
        omega: float = sv.param(0.05, lower=0.0)

    with pytest.raises(sv.ModelError, match=r"declare Forgetful\.omega with unit=2"):
        sv.fit(Forgetful(), y)


@pytest.mark.parametrize("options", [{}, {"final_activation": jnp.tanh}], ids=["linear", "tanh"])
def test_a_network_is_fitted_in_the_datas_units(skewed, options):
    y = 0.01 * skewed
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sv.fit(sv.STGARCH(transition=network(**options)), y)
    # Whether the weights settle turns on rounding, so what must hold is that the user is told.
    assert fit.converged or "still rising" in fit.status
    assert [w.category for w in caught] == [sv.ConvergenceWarning] * (not fit.converged)
    assert fit.loglik > sv.fit(sv.LSTGARCH(), y).loglik - 1
    assert sv.evaluate(fit.model, y).loglik == pytest.approx(fit.loglik)
    bad, good = sv.theory.news_impact(fit, [-0.02, 0.02])
    assert bad > 1.1 * good


def test_an_unbounded_network_is_refused_with_the_cure(y):
    with pytest.raises(sv.ModelError, match=r"without bound.*final_activation=jnp\.tanh"):
        sv.fit(sv.STGARCH(transition=network(jax.nn.relu)), y)
