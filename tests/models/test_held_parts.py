"""Means and equations of a user's that hold a transition or another equation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import stvol as sv
from stvol.models.layout import layout_of
from stvol.models.structure import grid_maker


class Holder(sv.Volatility):
    omega: jax.Array = sv.param(start=0.05, lower=1e-8, unit=2)
    alpha: jax.Array = sv.param(start=0.1, lower=0.0)
    beta: jax.Array = sv.param(start=0.8, lower=0.0)
    gamma: jax.Array = sv.param(start=0.0, lower=-0.1, upper=1.0, null=0.0)
    shape: sv.Transition = sv.Logistic()

    def moved(self, by, variance, shock):
        return self.omega * (1 + self.gamma * by) + self.alpha * shock**2 + self.beta * variance


class ByVariance(Holder):
    def step(self, variance, shock):
        return self.moved(self.shape(variance), variance, shock)


def grid_of(equation, y):
    model = sv.Model(equation)
    return grid_maker(model, layout_of(model))(np.asarray(y / y.std()), {})


def test_the_grid_of_a_transition_in_the_variance_spreads_and_confines_nothing(y):
    grid = grid_of(ByVariance(), y)
    locations = [point["location[1]"] for point in grid.points]
    assert min(locations) < 0.8 < 1.2 < max(locations)
    assert grid.bounds["location[1]"] == (-np.inf, np.inf)
    assert grid.bounds["slope"][0] <= 0.1 < 100 <= grid.bounds["slope"][1]


def test_a_threshold_in_a_state_is_sought_among_the_values_of_that_state():
    class ByTrend(Holder):
        def initial_state(self, level):
            return 0.0

        def next_state(self, past, trend):
            trend = 0.9 * trend + 0.1 * past.shock[0]
            return self.moved(self.shape(trend), past.level[0], past.shock[0]), trend

    noise = np.random.default_rng(0).standard_normal(2048)
    bounds = grid_of(ByTrend(shape=sv.Threshold(located=True)), noise).bounds["location[1]"]
    decile = 1.28 * np.sqrt(0.1 / 1.9)
    assert bounds == pytest.approx((-decile, decile), rel=0.15)


def test_a_panel_is_converted_where_the_variable_has_a_parameter_in_it():
    class Centred(Holder):
        centre: jax.Array = sv.param(start=0.1, unit=1)

        def step(self, variance, shock):
            return self.moved(self.shape(shock - self.centre), variance, shock)

    layout = layout_of(Centred())
    rows = layout.rescale(np.tile(layout.vector(Centred()), (3, 1)), np.array([1.0, 2.0, 4.0]))
    np.testing.assert_allclose(rows[:, layout.names.index("slope")], [3.0, 1.5, 0.75])


@pytest.mark.parametrize(
    ("call", "has_grid"), [(lambda f, z: f(z), True), (lambda f, z: jax.vmap(f)(z), False)]
)
def test_a_transition_may_be_given_an_array_or_be_mapped_over_one(call, has_grid, y):
    class Mapped(Holder):
        lags = (2, 1)

        def next_level(self, past):
            z = jnp.stack(past.shock) / jnp.sqrt(past.level[0])
            return self.moved(call(self.shape, z).mean(), past.level[0], past.shock[0])

    assert Mapped().rescale(10.0).shape.slope == 3.0
    assert (grid_of(Mapped(), y) is not None) == has_grid


def test_an_inner_equation_is_converted_only_if_it_sees_the_data_in_their_units():
    class Plain(sv.Volatility):
        inner: sv.Volatility = sv.GARCH(omega=0.1)

        def next_level(self, past):
            return self.inner.next_level(past)

    class Standardised(Plain):
        size: jax.Array = sv.param(start=1.0, lower=0.1, unit=1)

        def next_level(self, past):
            shock, level = past.shock[0] / self.size, past.level[0] / self.size**2
            return self.size**2 * super().next_level(past._replace(shock=(shock,), level=(level,)))

    assert Plain().rescale(10.0).inner.omega == pytest.approx(10.0)
    assert Standardised().rescale(10.0).inner.omega == 0.1


def test_a_transition_whose_range_is_read_is_tested_at_its_given_values(y):
    class Rising(Holder):
        def next_level(self, past):
            by = self.shape(past.time) - self.shape.range()[0]
            return self.moved(by, past.level[0], past.shock[0])

    class Written(Holder):
        shape: None = None

        def next_level(self, past):
            return self.moved(jax.nn.sigmoid(9 * (past.time - 0.7)), past.level[0], past.shock[0])

    fit = sv.fit(sv.GARCH(), y)
    result = sv.lm_test(fit, Rising(shape=sv.Logistic(slope=9.0, location=0.7)))
    assert "held at one value" in result.note
    assert result.statistic == pytest.approx(sv.lm_test(fit, Written()).statistic)


class Regimes(sv.Mean):
    mu: jax.Array = sv.param(start=0.0, unit=1)
    ar: jax.Array = sv.param(start=0.0, lower=-1.0, upper=1.0)
    shift: jax.Array = sv.param(start=0.0, lower=-2.0, upper=2.0, null=0.0, lags="count")
    shapes: tuple = ()

    @property
    def count(self):
        return len(self.shapes)

    def step(self, value, shock):
        moves = (by * shape(value) for by, shape in zip(self.shift, self.shapes, strict=True))
        return self.mu + (self.ar + sum(moves)) * value


def test_each_of_two_transitions_adds_the_terms_of_its_own_expansion(y):
    """Both add y³, and neither y²."""
    null = sv.fit(sv.Model(sv.ConstantVariance(), sv.ARMA(1, 0)), y)
    larger = sv.Model(sv.ConstantVariance(), Regimes(shapes=(sv.Exponential(), sv.Exponential())))
    assert sv.lm_test(null, larger).df == 1


def test_a_threshold_autoregression_is_least_squares_at_its_threshold():
    mean = Regimes(ar=0.1, shift=-0.7, shapes=(sv.Threshold(located=True, location=0.6),))
    model = sv.Model(sv.ConstantVariance(), mean)
    for y in sv.simulate(model, 1500, n_paths=4, seed=0).data:
        fit = sv.fit(model, y)
        regime = np.sign(y[:-1] - fit.params["location[1]"]) / 2
        design = np.column_stack([np.ones(1499), y[:-1], regime * y[:-1]])
        expected = np.linalg.lstsq(design, y[1:])[0]
        np.testing.assert_allclose(fit.params[["mu", "ar", "shift[1]"]], expected, atol=1e-4)


def test_an_equation_is_given_as_many_observations_as_the_mean_declares(y):
    class Reader(Holder):
        shape: None = None

        def next_level(self, past):
            by = (jnp.stack(past.data) @ jnp.ones(2)) ** 2 / past.level[0]
            return self.moved(by, past.level[0], past.shock[0])

    assert sv.fit(sv.Model(Reader(), sv.ARMA(2, 0)), y, starts=1).converged
