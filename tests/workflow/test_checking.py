import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import stvol as sv
from tests.models.users import NGARCH, Arctan, Rebound, Secant, network


class Logit(sv.Transition):
    """Its derivatives overflow far from zero, where the constraints look."""

    slope: float = sv.param(2.0, lower=0.1, upper=50.0, unit=-1)

    def __call__(self, s):
        return 1 / (1 + jnp.exp(-self.slope * s))


@pytest.mark.parametrize(
    "part",
    [NGARCH(), Arctan(), Logit(), Rebound(), Secant(), sv.Weibull(), sv.VSARCH()],
    ids=lambda part: part.name,
)
def test_sound_parts_pass(part):
    check = sv.check_model(part, n_paths=3)
    assert check.failures == {}
    assert check.passed
    assert set(check.table["result"]) == {"passed"}


def equation(step, **fields):
    """NGARCH with another step, or other declarations."""
    members = {"__annotations__": dict.fromkeys(fields, float), **fields}
    return type("Faulty", (NGARCH,), members | ({"step": step} if step else {}))()


def plain(m, h, e):
    return m.omega + m.alpha * e**2 + m.beta * h


def transition(function, **members):
    return type("Faulty", (Arctan,), {"__call__": function, **members})()


def density(function=Secant.log_density, **members):
    return type("Faulty", (sv.Distribution,), {"log_density": function, **members})()


def normal(z):
    return -(z**2) / 2 - math.log(2 * math.pi) / 2


class Unscaled(Rebound):
    mu: float = sv.param(0.0)


class Lopsided(sv.SkewT):
    symmetric: ClassVar[bool] = True


class Modest(sv.StudentT):
    moment_limit = math.inf


class Deep(NGARCH):
    def next_level(self, past):
        return self.step(past.level[0], past.shock[1])


class Needle(NGARCH):
    """News matters most near gamma = 3, which no slope at the start points to."""

    def step(self, variance, shock):
        peak = jnp.exp(-20 * (self.gamma - 3) ** 2) - 0.02 * jnp.tanh(self.gamma) ** 2
        return plain(self, variance, shock) + 0.045 * peak * shock * jnp.abs(shock)


FAULTS = {
    "no step": (sv.Volatility(), "definition", "must define step"),
    "if": (equation(lambda m, h, e: h if e > 0 else 2 * h), "definition", "jnp.where"),
    "numpy": (transition(lambda m, s: np.tanh(s)), "definition", "jax.numpy"),
    "no return": (equation(lambda m, h, e: None), "definition", "returns nothing"),
    "vector": (transition(lambda m, s: jnp.ones(2) * s), "definition", "shape (2,)"),
    "typo": (equation(lambda m, h, e: m.omeg), "definition", "AttributeError"),
    "lags": (Deep(), "definition", "further back"),
    "unbounded": (network(jax.nn.relu), "transition", "final_activation"),
    "nan": (transition(lambda m, s: jnp.exp(s) / (1 + jnp.exp(s))), "transition", "is NaN"),
    "range": (transition(Arctan.__call__, range=lambda m: (0, 1)), "transition", "from -0.5"),
    "mass": (density(lambda m, z: -(z**2) / 2), "density", "integrates to 2.507"),
    "mean": (density(lambda m, z: normal(z - 0.1)), "density", "mean 0.1,"),
    "variance": (density(lambda m, z: -jnp.abs(z) - math.log(2)), "density", "variance 2,"),
    "symmetry": (Lopsided(), "density", "not symmetric"),
    "tails": (Modest(), "density", "below the order 7"),
    "quantile": (density(quantile=sv.Normal.quantile), "density", "quantile()"),
    "sampler": (density(sample=sv.Normal.sample), "density", "sample()"),
    "omega's unit": (equation(None, omega=sv.param(0.05, lower=0)), "units", "omega with unit=2"),
    "mean's unit": (Unscaled(), "units", "Unscaled.mu with unit=1"),
    "constant": (transition(lambda m, s: jnp.tanh(m.slope * s + s)), "units", "each constant"),
    "negative": (
        equation(lambda m, h, e: plain(m, h, e) + m.gamma * e * jnp.abs(e)),
        "positivity",
        "add constraints()",
    ),
    "root of zero": (
        equation(lambda m, h, e: plain(m, h, e) + m.gamma**2 * jnp.sqrt(h * e**2)),
        "derivatives",
        "exactly zero",
    ),
    "stopped gradient": (
        equation(lambda m, h, e: NGARCH.step(m, jax.lax.stop_gradient(h), e)),
        "derivatives",
        "finite difference gives",
    ),
    "unused": (equation(plain), "identification", "no slope in gamma"),
    "product": (
        equation(lambda m, h, e: plain(m, h, e * jnp.exp(m.gamma))),
        "identification",
        "alpha, gamma",
    ),
    "explosive": (NGARCH(alpha=5.0), "recovery", "overflow"),
    "outside bounds": (NGARCH(omega=0.9, alpha=0.1, beta=-0.05), "recovery", "0 <= beta <= 1"),
    "integrated": (NGARCH(alpha=0.101), "recovery", "persistence < 1"),
    "hidden maximum": (Needle(gamma=3.0), "recovery", "lower maximum"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_caught_and_explained(fault):
    part, check, words = FAULTS[fault]
    found = sv.check_model(part, n_paths=2)
    assert not found
    assert next(iter(found.failures)) == check
    assert words in found.failures[check]
    assert found.failures[check] in repr(found)


def test_checks_that_depend_on_a_failed_one_are_skipped():
    table = sv.check_model(sv.Volatility()).table
    assert table["result"].tolist() == ["failed", *["skipped"] * 6]


def test_a_class_is_refused():
    with pytest.raises(sv.ModelError, match=r"instance .* not the class NGARCH"):
        sv.check_model(NGARCH)
