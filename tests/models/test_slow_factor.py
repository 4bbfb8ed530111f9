"""A slow factor times an equation is that equation on the data without the factor."""

import jax.numpy as jnp
import numpy as np
import pytest

import stvol as sv
from stvol.models.slow_factor import SlowFactor


class ByColumn(SlowFactor):
    equation: sv.Volatility
    theta: float = sv.param(0.7, null=0.0)

    @property
    def columns(self):
        return ("slow",)

    def _factor(self, time, x):
        return jnp.exp(self.theta * x["slow"])


SLOW = 1 + np.sin(np.arange(400) / 40)
FACTOR = np.exp(0.7 * SLOW)
Y = np.random.default_rng(0).standard_normal(400)


def evaluated(equation, y, **options):
    x = {"slow": SLOW} if equation.columns else None
    return sv.evaluate(sv.Model(equation, sv.ZeroMean()), y, x=x, **options)


@pytest.mark.parametrize(
    ("equation", "presample"),
    [(sv.APARCH(2, 2, alpha=(0.05, 0.03)), "average"), (sv.ScoreDriven(2), "variance")],
    ids=["lags and a power", "a state and a first level"],
)
def test_the_held_equation_runs_on_the_data_without_the_factor(equation, presample):
    whole = evaluated(ByColumn(equation), Y * FACTOR**0.5, presample=presample)
    alone = evaluated(equation, Y, presample=presample)
    np.testing.assert_allclose(whole.variance, FACTOR * alone.variance, rtol=1e-10)
    assert whole.persistence == pytest.approx(alone.persistence)


def test_a_given_presample_value_is_the_whole_variance():
    whole = evaluated(ByColumn(sv.GARCH()), Y * FACTOR**0.5, presample=2.0)
    alone = evaluated(sv.GARCH(), Y, presample=2.0 / FACTOR[0])
    np.testing.assert_allclose(whole.variance, FACTOR * alone.variance, rtol=1e-10)


def test_forecasts_are_exact_as_the_factor_moves():
    ahead = np.array([0.0, 2.0, -1.0, 0.5])
    whole = evaluated(ByColumn(sv.GJR(gamma=0.05)), Y * FACTOR**0.5)
    found = sv.forecast(whole, 4, x={"slow": ahead}, method="exact").variance
    alone = sv.forecast(evaluated(sv.GJR(gamma=0.05), Y), 4).variance
    np.testing.assert_allclose(found, np.exp(0.7 * ahead) * alone, rtol=1e-10)


def test_theory_holds_the_factor():
    model, x = ByColumn(sv.GARCH()), {"slow": 2.0}
    assert sv.theory.unconditional_variance(model, x=x) == pytest.approx(np.exp(1.4))
    assert sv.theory.kurtosis(model, x=x) == pytest.approx(sv.theory.kurtosis(sv.GARCH()))
