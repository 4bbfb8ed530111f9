import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special

import stvol as sv
from stvol.core import likelihood
from stvol.core.recursion import Recursion
from stvol.models.layout import layout_of
from stvol.runtime import rewrites, special
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Sample


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def test_the_log_is_within_three_units_in_the_last_place():
    rng = np.random.default_rng(0)
    x = np.r_[np.exp(rng.uniform(-700, 700, 50_000)), rng.uniform(0.5, 2, 50_000), 1 + 2e-16]
    error = np.abs(np.asarray(jax.jit(special.log)(x)) - np.log(x))
    assert (error <= 3 * np.spacing(np.abs(np.log(x)))).all()


def test_the_log_keeps_the_special_values():
    found = jax.jit(special.log)(np.array([0.0, -1.0, np.inf, -np.inf, np.nan, 1.0]))
    np.testing.assert_array_equal(found, [-np.inf, np.nan, np.inf, np.nan, np.nan, 0.0])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(special.log_gamma, scipy.special.gammaln), (special.digamma, scipy.special.digamma)],
)
def test_the_gamma_functions_equal_scipys(ours, theirs):
    rng = np.random.default_rng(0)
    positive = np.r_[np.exp(rng.uniform(-30, 30, 5000)), rng.uniform(0, 30, 5000)]
    others = np.r_[rng.uniform(-30, 0, 9994), -1, -2, np.inf, np.nan, 1e300, 1e-300]
    np.testing.assert_allclose(ours(positive), theirs(positive), rtol=2e-14, atol=2e-14)
    np.testing.assert_allclose(ours(others), theirs(others), rtol=1e-10, atol=1e-10)


def test_no_gamma_function_is_left_to_a_library():
    def function(x):
        return jax.vmap(jax.value_and_grad(jax.lax.lgamma))(x)

    program = str(jax.make_jaxpr(rewrites.tuned(function))(np.ones(8)))
    assert " lgamma " in str(jax.make_jaxpr(function)(np.ones(8)))
    assert "= lgamma " not in program
    assert "= digamma " not in program


def test_the_rewrites_are_accepted_and_change_nothing(caplog):
    model = sv.Model(sv.APARCH(), dist=sv.StudentT())
    recursion, ones = Recursion(layout_of(model)), np.ones(16)
    sample = Sample(np.random.default_rng(0).normal(size=(64, 16)), {}, 60 * ones, 60 * ones, ones)
    theta = recursion.layout.vector(model)[:, None] * ones
    kernel = Kernel(lambda theta, sample: likelihood.blocks(recursion, list(theta), sample)[:3])
    with caplog.at_level(logging.DEBUG, "stvol"):
        tuned = kernel(theta, sample)
    assert "without CPU tuning" not in caplog.text
    for found, expected in zip(tuned, kernel.plain(theta, sample), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


def test_an_argument_that_is_never_read_is_harmless():
    def kernel(x, unused, empty):
        return jax.lax.fori_loop(
            0, x.argmax(), lambda _, total: total + x, jnp.stack([x, unused])[0]
        )

    found = Kernel(kernel)(np.arange(3.0), np.ones(3), np.zeros(0))
    np.testing.assert_array_equal(found, [0, 3, 6])


def test_a_refused_rewrite_falls_back_to_the_plain_kernel(monkeypatch):
    monkeypatch.setattr(rewrites, "compiler_options", lambda _: {"no_such_option": 1})
    assert Kernel(lambda x: x + 1)(np.float64(1)) == 2


def test_inline_kernels_take_each_others_results_whether_tuned_or_not(monkeypatch):
    tuned, plain = Kernel(lambda x: x + 1, inline=True), Kernel(lambda x: 3 * x, inline=True)
    result = tuned(np.ones(3))
    assert result.devices() == {rewrites.inline_device()} != set(jax.devices())
    monkeypatch.setattr(rewrites, "compiler_options", lambda _: {"no_such_option": 1})
    np.testing.assert_array_equal(tuned(plain(result)), [7, 7, 7])


def test_without_a_device_of_its_own_an_inline_kernel_runs_on_the_usual_one(monkeypatch):
    monkeypatch.setattr(rewrites, "inline_device", lambda: None)
    result = Kernel(lambda x: x + 2, inline=True)(np.ones(3))
    assert (result.devices(), result.tolist()) == ({jax.devices()[0]}, [3, 3, 3])
