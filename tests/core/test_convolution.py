"""A window's sums by FFT, against the same window shifted day by day."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import stvol as sv
from stvol.core import convolution, likelihood
from stvol.core.recursion import Recursion
from stvol.diagnostics.additions import DriftTerms
from stvol.models.layout import layout_of
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Sample
from tests.support import garch_series

AGES = np.arange(1.0, 41)


class Awkward(sv.Volatility):
    """Two windows, three sums and two numbers, with a parameter in each place that it can be."""

    omega: jax.Array = sv.param(0.2, unit=2)
    shift: jax.Array = sv.param(0.3, unit=1)
    decay: jax.Array = sv.param(1.2)
    smooth: jax.Array = sv.param(0.5)
    beta: jax.Array = sv.param(0.3)

    def initial_state(self, level):
        windows = sv.Window(level, 40).push(self.omega), sv.Window(level**0.5, 15)
        return {"windows": windows, "size": level**0.5, "slow": level}

    def next_state(self, past, state):
        (squares, sizes), weights = state["windows"], AGES**-self.decay
        size = self.smooth * state["size"] + (1 - self.smooth) * jnp.abs(past.shock[0])
        earlier = squares.dot(weights[::-1])
        squares, sizes = squares.push((past.shock[0] - self.shift) ** 2), sizes.push(size)
        news = (squares.dot(weights) + earlier) / weights.sum() + sizes.dot(AGES[:15] / 120) ** 2
        level = self.omega + 0.1 * news + self.beta * state["slow"]
        slow = (state["slow"] + past.level[0]) / 2
        return level, {"windows": (squares, sizes), "size": size, "slow": slow}


def ragged(lengths):
    """Rows past the end of a lane hold what no sum may read."""
    y = np.full((3000, len(lengths)), np.nan)
    for lane, length in enumerate(lengths):
        y[: length + 1, lane] = garch_series(seed=length, n=length + 1)
    n = np.array(lengths, float)
    return Sample(y, {}, n, np.maximum(n, 1), np.ones(len(n)))


def blocks_of(model, addition=None):
    recursion = Recursion(layout_of(model), addition=addition)
    values = recursion.layout.vector(model)
    return lambda sample: likelihood.blocks(recursion, [v + 0 * sample.n for v in values], sample)


def takes_transforms(model, addition=None):
    with jax.enable_x64(True):
        return " fft[" in str(jax.make_jaxpr(blocks_of(model, addition))(ragged([50, 60])))


def test_the_sums_equal_those_of_the_scan(monkeypatch):
    model = sv.Model(Awkward(), sv.ARMA(1, 1)).with_params({"ar[1]": 0.2, "ma[1]": -0.1})
    sample = ragged([300, 2900, 1, 1400])
    assert takes_transforms(model)
    with jax.enable_x64(True):
        convolved = Kernel(blocks_of(model))(sample)
        monkeypatch.setattr(convolution, "_SHORTEST", np.inf)
        shifted = Kernel(blocks_of(model))(sample)
    for found, expected in zip(convolved[:3], shifted[:3], strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10)


def test_a_weight_drifts_as_it_does_in_the_scan(monkeypatch):
    model, sample = sv.Model(sv.FIGARCH(truncation=30)), ragged([300, 200])
    drift = DriftTerms(layout_of(model), (1, 3, 4), 1)
    assert takes_transforms(model, drift)
    with jax.enable_x64(True):
        convolved = Kernel(blocks_of(model, drift))(sample)
        monkeypatch.setattr(convolution, "_SHORTEST", np.inf)
        shifted = Kernel(blocks_of(model, drift))(sample)
    np.testing.assert_allclose(convolved.information, shifted.information, rtol=1e-10)


def test_a_drift_in_what_is_pushed_stays_in_the_scan():
    model = sv.Model(Awkward())
    shift = layout_of(model).names.index("shift")
    assert not takes_transforms(model, DriftTerms(layout_of(model), (shift,), 1))


def test_a_lane_gets_the_same_bits_in_any_batch():
    run = Kernel(blocks_of(sv.Model(sv.FIGARCH())))
    with jax.enable_x64(True):
        first = run(ragged([1400, 0, 0, 0, 0, 0, 0, 0]))
        second = run(ragged([2900, 70, 2000, 0, 1500, 1400, 2800, 1300]))
    assert np.array_equal(np.asarray(first.score)[:, 0], np.asarray(second.score)[:, 5])


class Slow(sv.Volatility):
    omega: jax.Array = sv.param(0.2, unit=2)

    def initial_state(self, level):
        return sv.Window(level, 40)

    def next_state(self, past, window):
        window = self.moved(past, window)
        return self.omega + self.weighed(past, window), window

    def moved(self, past, window):
        return window.push(past.shock[0] ** 2)

    def weighed(self, past, window):
        return window.dot(0.01 / AGES)


def either(past, window):
    pushed = window.push(past.shock[0] ** 2)
    return jax.tree.map(lambda a, b: jnp.where(past.shock[0] < 0, a, b), pushed, window)


NO_CONVOLUTION = {
    "pushes the level": {"moved": lambda _, past, w: w.push(past.level[0])},
    "pushes its own sum": {"moved": lambda _, past, w: w.push(w.dot(0.01 / AGES))},
    "pushes twice": {"moved": lambda _, past, w: w.push(1.0).push(past.shock[0] ** 2)},
    "pushes on some days": {"moved": lambda _, past, w: either(past, w)},
    "never pushes": {"moved": lambda _, past, w: w},
    "weights move": {"weighed": lambda _, past, w: w.dot(AGES**-past.time)},
    "reads the values": {"weighed": lambda _, past, w: w.dot(0.01 / AGES) + w.values.max()},
}


@pytest.mark.parametrize("name", NO_CONVOLUTION)
def test_a_window_that_is_no_convolution_stays_in_the_scan(name):
    assert not takes_transforms(sv.Model(type("Other", (Slow,), NO_CONVOLUTION[name])()))


def test_shocks_that_depend_on_the_level_stay_in_the_scan():
    assert takes_transforms(sv.Model(Slow()))
    assert not takes_transforms(sv.Model(Slow(), in_mean="volatility"))
