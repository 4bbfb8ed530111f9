"""Targeting ties the long-run variance to the residuals, whatever moves them."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import stvol as sv
from tests.models.users import Rebound
from tests.support import garch_series

SHOCKS = garch_series(n=2000, mu=0.0).to_numpy()
MOVING = lfilter([1, 0.8], [1], SHOCKS)


def long_run(params):
    return params["omega"] / (1 - params["alpha[1]"] - params["beta[1]"])


def rebounding():
    y = [0.0]
    for e in SHOCKS:
        y.append(e - 0.9 * min(y[-1], 0))
    return np.array(y)


def with_premium():
    h = lfilter([0, 0.08], [1, -0.87], SHOCKS**2) + 0.05 / 0.13
    return SHOCKS + 2 * h


@pytest.mark.parametrize(
    ("parts", "y", "fixed"),
    [
        ({"mean": sv.ARMA(0, 1)}, MOVING, None),
        ({"mean": Rebound()}, rebounding(), None),
        ({"in_mean": "variance"}, with_premium(), None),
        ({}, SHOCKS, {"mu": 0.5}),
    ],
    ids=["moving average", "a user's mean", "in mean", "fixed"],
)
def test_the_target_is_the_variance_of_the_residuals(parts, y, fixed):
    fit = sv.fit(sv.Model(sv.GARCH(), targeting=True, **parts), y, fixed=fixed)
    assert fit.converged
    assert long_run(fit.params) == pytest.approx((fit.resid**2).mean(), rel=1e-6)
    assert long_run(fit.params) == pytest.approx(SHOCKS.var() + 0.25 * bool(fixed), rel=0.05)
    assert sv.evaluate(fit.model, y).loglik == pytest.approx(fit.loglik, abs=1e-8)


def test_a_panel_a_saved_fit_and_the_pure_estimator_have_the_same_target(tmp_path):
    model = sv.Model(sv.GARCH(), sv.ARMA(0, 1), targeting=True)
    fit = sv.fit(model, MOVING)
    with pytest.warns(sv.DataWarning, match="1 series could not be fitted"):
        fits = sv.fit_many(model, {"flat": np.ones(99), "a": MOVING, "b": SHOCKS})
    np.testing.assert_allclose(fits["a"].params, fit.params)
    sv.save(fit, tmp_path / "fit.stvol")
    np.testing.assert_allclose(sv.load(tmp_path / "fit.stvol").std_errors(), fit.std_errors())
    with jax.enable_x64(True):
        pure = sv.core.estimate(model, MOVING, starts=1)
    np.testing.assert_allclose(pure.params, fit.params, 1e-4)
