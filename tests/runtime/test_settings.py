"""A caller's settings of JAX change no result."""

import json

import numpy as np

from tests.workflow.studies import python

VERBS = """
import json, jax, numpy as np, stvol as sv

model = sv.Model(sv.LSTGARCH(), dist=sv.StudentT())
paths = sv.simulate(sv.GARCH(), 400, n_paths=6, seed=0).data
fit = sv.fit_many(sv.GARCH(), paths.T)[0]
found = [
    *fit.std_errors(),
    sv.lm_test(fit, sv.LSTGARCH()).statistic,
    sv.forecast(fit, 3).variance.sum(),
    sv.theory.unconditional_variance(fit),
]
with jax.enable_x64(True), jax.transfer_guard("allow"):
    found.append(float(jax.jit(sv.core.loglik)(model, paths[0])))
"""


def test_strict_and_debugging_settings():
    settings = {
        "JAX_NUMPY_RANK_PROMOTION": "raise",
        "JAX_NUMPY_DTYPE_PROMOTION": "strict",
        "JAX_TRANSFER_GUARD": "disallow",
        "JAX_DEBUG_NANS": "1",
        "JAX_DEBUG_INFS": "1",
    }
    # Without the cache, every kernel is traced under them.
    with python(f"; stvol.use_cache(False){VERBS}print(json.dumps(found))", **settings) as child:
        usual = {}
        exec(VERBS, usual)
        np.testing.assert_allclose(json.loads(child.stdout.read()), usual["found"], rtol=1e-12)
