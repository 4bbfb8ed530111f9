"""`Multiplicative`: reference fits, its constraints, and the level beyond the sample."""

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.models import level as placing
from tests.models.families.level import level

# Still rising at the end of the sample, so that a level which went on would show.
RISING = sv.Multiplicative(size=3.0, slope=8.0, location=0.9)


def zero_mean(equation):
    return sv.Model(equation, sv.ZeroMean())


def returns(data_dir, name):
    return pd.read_csv(data_dir / f"{name}.csv", index_col=0, parse_dates=True)["ret"]


@pytest.fixture(scope="module")
def y():
    days = pd.bdate_range("2020-01-01", periods=700)
    return pd.Series(sv.simulate(RISING, 700, seed=1).data[0], days, name="y")


@pytest.fixture(scope="module")
def fit(y):
    return sv.evaluate(RISING, y.iloc[:600])


def test_the_likelihood_of_tvgarch(data_dir):
    """That package has an intercept d0 in g, and starts at the mean of e² / g."""
    e, d0 = returns(data_dir, "spy_realized_2002_2008"), 0.3482032
    garch = sv.GARCH(omega=0.0668234 * d0, alpha=0.0518534, beta=0.8834070)
    shape = {"size": 1.3331997 / d0, "slope": np.exp(4.2814380), "location": (0.2166432, 0.8632041)}
    model = zero_mean(sv.Multiplicative(garch, [2], **shape))
    g = level(sv.evaluate(model, e).params.to_dict(), len(e))
    before = g[0] * (np.mean(e**2 / g) - garch.omega) / (garch.alpha[0] + garch.beta[0])
    assert sv.evaluate(model, e, presample=before).loglik == pytest.approx(-2001.5178, abs=1e-4)


def test_the_search_finds_the_early_fall_of_the_smi(data_dir):
    """tvgarch stops at -3479.65, with a location near 0.64."""
    fit = sv.fit(zero_mean(sv.Multiplicative()), returns(data_dir, "smi_1990_2000"))
    expected = [0.153379, 0.111955, 0.834231, -0.655516, 250, 0.083846]
    np.testing.assert_allclose(fit.params, expected, atol=2e-6)
    assert fit.loglik == pytest.approx(-3466.4604, abs=1e-4)
    assert np.isnan(fit.std_errors()["location[1,1]"])


def test_two_transitions_do_not_make_a_spike_of_a_crash(data_dir):
    """Two at one date would reach -3443.79."""
    fit = sv.fit(zero_mean(sv.Multiplicative(orders=[1, 1])), returns(data_dir, "smi_1990_2000"))
    assert fit.loglik == pytest.approx(-3454.1852, abs=1e-4)
    np.testing.assert_allclose(fit.model.volatility.location, [[0.084], [0.634]], atol=5e-4)


@pytest.mark.parametrize(
    ("sizes", "slopes", "locations", "broken"),
    [
        ((5.0, -4.5), 250, (0.3, 0.35), []),
        ((-0.99, 0.0), 250, (0.3, 0.6), []),
        ((1.0, 1.0), 250, (0.6, 0.3), ["location[1,1] + 0.05 <= location[2,1]"]),
        ((907.0, -907.0), 250, (0.3, 0.301), ["location[1,1] + 0.05 <= location[2,1]"]),
        ((-1.2, 0.0), 250, (0.3, 0.6), ["g > 0 with no narrow trough"]),
        ((-0.99, 1.0), 250, (0.3, 0.36), ["g > 0 with no narrow trough"]),
        ((0.0, -1.6), (20, 10), (0.3, 0.95), ["g > 0 with no narrow trough"]),
    ],
)
def test_constraints(sizes, slopes, locations, broken):
    model = sv.Multiplicative(orders=[1, 1], size=sizes, slope=slopes, location=locations)
    assert [name for name, slack in model.constraints().items() if slack < -1e-9] == broken


@pytest.mark.parametrize("orders", [(1, 1), (2, 1), (1, 3, 1)])
def test_every_point_of_the_search_keeps_the_transitions_apart(orders):
    model = sv.Multiplicative(orders=orders, size=0.5)
    moves = placing.relocations(model.size, model.slope, model.location, None)
    for values in [*placing.grid_points(orders), *(move.values for move in moves)]:
        places = model.with_params(values).location
        assert min(placing.separations(places).values()) > -1e-9
        assert all(list(own) == sorted(own) for own in places)


def test_components_multiply_to_the_variance(fit, y):
    parts = fit.components
    assert parts.index.equals(y.index[:600])
    np.testing.assert_allclose(parts["long_run"], level(fit.params.to_dict(), 600))
    np.testing.assert_allclose(parts.prod(axis=1), fit.variance)
    np.testing.assert_allclose(sv.plot.transition(fit).lines[0].get_ydata(), parts["long_run"])
    with pytest.raises(sv.ModelError, match="no slow level"):
        _ = sv.evaluate(sv.GARCH(), y).components


def test_the_level_is_held_beyond_the_sample(fit, y):
    (g, h), e = fit.components.iloc[-1], y.iloc[599]
    first = 0.05 + 0.08 * e**2 / g + 0.87 * h
    expected = g * (1 + 0.95 ** np.arange(30) * (first - 1))
    np.testing.assert_allclose(sv.forecast(fit, 30, method="exact").variance, expected)
    later = sv.update(fit, y.iloc[600:])
    np.testing.assert_allclose(later.components["long_run"].iloc[599:], g)
    np.testing.assert_allclose(later.variance.iloc[:601], [*fit.variance, expected[0]])


def test_a_negative_level_is_reported_where_it_begins(y):
    with pytest.warns(sv.StvolWarning, match=f"negative or zero at {y.index[350]:%Y-%m-%d}"):
        sv.evaluate(sv.Multiplicative(size=-2.0, location=0.501), y)


def test_theory_is_the_equations_at_the_level_of_its_time(fit):
    assert fit.persistence == pytest.approx(0.95)
    assert sv.theory.unconditional_variance(RISING, time=0.9) == pytest.approx(2.5)


def test_it_is_saved_by_its_public_arguments(fit, tmp_path):
    sv.save(fit, tmp_path / "fit.stvol")
    again = sv.load(tmp_path / "fit.stvol")
    pd.testing.assert_frame_equal(again.components, fit.components)


def test_its_slope_is_not_taken_for_that_of_the_equation(y):
    smaller = sv.evaluate(sv.LSTGARCH(gamma=-0.05), y)
    result = sv.lm_test(smaller, sv.Multiplicative(sv.LSTGARCH(), [2]))
    assert result.df == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"equation": sv.GARCH}, "not the class GARCH"),
        ({"equation": sv.Model(sv.GJR())}, "the mean and the density go around it"),
        ({"equation": sv.Multiplicative()}, "one Multiplicative all the transitions"),
        ({"equation": sv.RealizedGARCH()}, "an equation of returns alone"),
        ({"orders": 2}, r"as \[2\] does"),
        ({"orders": []}, "1 to 4 transitions"),
        ({"orders": [4]}, "from 1 to 3"),
        ({"orders": [2], "location": 0.5}, "location needs 2"),
        ({"slope": "steep"}, "slope must be numbers"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(sv.ModelError, match=message):
        sv.Multiplicative(**arguments)
