import jax
import numpy as np
from scipy import special

from stvol.runtime.bessel import log_k1
from stvol.runtime.settings import own_settings


def test_the_logarithm_of_k1_and_its_derivatives_are_scipys():
    x = np.concatenate([np.geomspace(1e-60, 1e60, 601), np.linspace(0.01, 30, 3000), [2.0]])
    slope = jax.grad(log_k1)
    with own_settings():
        found = jax.jit(jax.vmap(lambda x: (log_k1(x), slope(x), jax.grad(slope)(x))))(x)
    value, first, second = map(np.asarray, found)
    ratio = special.k0e(x) / special.k1e(x)
    np.testing.assert_allclose(value, np.log(special.k1e(x)) - x, rtol=1e-14, atol=1e-14)
    np.testing.assert_allclose(first, -ratio - 1 / x, rtol=5e-12)
    np.testing.assert_allclose(second, 1 - ratio**2 - ratio / x + x**-2, rtol=5e-9, atol=1e-14)
