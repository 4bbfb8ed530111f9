import jax
import numpy as np
import pytest

import stvol as sv
from tests.support import garch_series


def test_float32_is_refused(y):
    with pytest.raises(sv.ModelError, match="enable_x64"):
        sv.core.loglik(sv.GARCH(), y.to_numpy())
    with jax.enable_x64(True), pytest.raises(sv.DataError, match="float32"):
        sv.core.estimate(sv.GARCH(), y.to_numpy("float32"))


def test_loglik_and_its_derivatives_agree_with_the_fit(y):
    y.iloc[[3, 500]] = np.nan
    fit = sv.fit(sv.GJR(), y)

    def loglik(theta):
        model = fit.model.with_params(dict(zip(fit.params.index, theta, strict=True)))
        return sv.core.loglik(model, y.to_numpy())

    with jax.enable_x64(True):
        theta = fit.params.to_numpy()
        value, by_model = jax.jit(jax.value_and_grad(sv.core.loglik))(fit.model, y.to_numpy())
        hessian = np.asarray(jax.jit(jax.hessian(loglik))(theta))
    assert float(value) == pytest.approx(fit.loglik, abs=1e-9)
    assert np.abs(np.array(jax.tree.leaves(by_model)) * fit.std_errors()).max() < 1e-4
    np.testing.assert_allclose(np.linalg.inv(-hessian), fit.cov("hessian"), rtol=1e-7)


def test_estimate_under_jit_and_vmap_isolates_a_bad_lane():
    series = [garch_series(1, 600), 0.01 * garch_series(2, 600)]
    with jax.enable_x64(True):
        stacked = np.stack([*series, np.full(600, 2.0)])
        found = jax.device_get(jax.jit(jax.vmap(lambda y: sv.core.estimate(sv.GJR(), y)))(stacked))
    assert found.converged.tolist() == [True, True, False]
    assert np.isnan(found.loglik[2])
    for lane, y in enumerate(series):
        fit = sv.fit(sv.GJR(), y)
        assert found.loglik[lane] == pytest.approx(fit.loglik, abs=1e-7)
        np.testing.assert_allclose(found.params[lane], fit.params, rtol=1e-3)
        assert found.model.volatility.omega[lane] == found.params[lane, 1]
