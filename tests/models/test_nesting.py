"""Models that are cases of one another agree, and none scores below one nested in it."""

import functools
import math

import numpy as np
import pytest

import stvol as sv
from tests.models.cases import no_mean
from tests.support import garch_series

# Longer than 2,048 days, so that the kernels are those of the conformance suite.
Y = garch_series(seed=3, n=2100, alpha=0.03, gamma=0.1, mu=0.0)
GJR = sv.GJR(alpha=0.04, gamma=0.12, beta=0.85)


@pytest.mark.parametrize(
    ("case", "same"),
    [
        (
            GJR,
            sv.LSTGARCH(
                alpha=0.1, gamma=-0.12, beta=0.85, transition=sv.Logistic(located=False, slope=1e9)
            ),
        ),
        (GJR, sv.STGARCH(alpha=0.1, gamma=-0.12, beta=0.85, transition=sv.Threshold())),
        (GJR, no_mean(sv.VolatilitySwitching(alpha=0.1, beta=0.85, delta0=-0.06))),
        (GJR, sv.APARCH(alpha=0.09, gamma=1 / 3, beta=0.85, delta=2.0)),
        (sv.TGARCH(omega=0.05, alpha=0.05, gamma=0.1), sv.APARCH(alpha=0.1, gamma=0.5, delta=1.0)),
        (no_mean(sv.SignSwitching(gamma=0.02)), no_mean(sv.VolatilitySwitching(delta2=-0.02))),
    ],
    ids=lambda model: model.name,
)
def test_special_cases_have_the_same_variances(case, same):
    np.testing.assert_allclose(
        sv.evaluate(same, Y).variance, sv.evaluate(case, Y).variance, rtol=1e-9
    )


def test_carr_on_the_range_is_garch_on_its_root():
    ranges = sv.simulate(sv.CARR(alpha=0.15, beta=0.8), 2100, seed=2).data[0]
    carr = sv.fit(sv.CARR(), ranges)
    with pytest.warns(sv.DataWarning, match="no value is negative"):
        garch = sv.fit(no_mean(sv.GARCH()), np.sqrt(ranges))
    np.testing.assert_allclose(carr.params, garch.params, rtol=1e-5)
    np.testing.assert_allclose(carr.std_errors(), garch.std_errors(), rtol=1e-3)
    assert carr.loglik == pytest.approx(2 * garch.loglik + 2100 * math.log(2 * math.pi), abs=1e-6)


MODELS = {
    "GARCH": sv.GARCH(),
    "GARCH0": no_mean(sv.GARCH()),
    "GJR": sv.GJR(),
    "Sign": no_mean(sv.SignSwitching()),
    "TGARCH": sv.TGARCH(),
    "GARCH(2,2)": sv.GARCH(2, 2),
    "GARCH(1,2)": sv.GARCH(1, 2),
    "APARCH": sv.APARCH(),
    "VSARCH": sv.VSARCH(),
    "LSTGARCH": sv.LSTGARCH(),
    "ESTGARCH": sv.ESTGARCH(),
    "Switching": no_mean(sv.VolatilitySwitching()),
    "in-mean": sv.Model(sv.GARCH(), in_mean="volatility"),
    "CARR": sv.CARR(),
    "ThresholdCARR": sv.ThresholdCARR(),
}


@functools.cache
def logliks(name):
    """On series with little to find, where maxima are many: heavy tails, weak or no clustering."""
    designs = [(0.0, 0.0, 4), (0.02, 0.9, 3), (0.08, 0.87, None), (0.3, 0.2, 5)]
    panel = [
        garch_series(i, 2100, 0.05, a, 0.0, b, 0.0, nu) for i, (a, b, nu) in enumerate(designs)
    ]
    model = MODELS[name]
    return np.array([sv.fit(model, y.abs() if model.is_range else y).loglik for y in panel])


@pytest.mark.filterwarnings("ignore::stvol.ConvergenceWarning")
@pytest.mark.parametrize(
    ("smaller", "larger"),
    [
        *[("GARCH", name) for name in ("GJR", "VSARCH", "LSTGARCH", "ESTGARCH", "in-mean")],
        ("GARCH", "GARCH(1,2)"),
        ("GARCH(1,2)", "GARCH(2,2)"),
        ("GJR", "APARCH"),
        ("TGARCH", "APARCH"),
        ("GARCH0", "Sign"),
        ("Sign", "Switching"),
        ("CARR", "ThresholdCARR"),
    ],
)
def test_no_fit_scores_below_a_model_nested_in_it(smaller, larger):
    assert (logliks(larger) - logliks(smaller)).min() > -1e-3
