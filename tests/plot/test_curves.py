import numpy as np
import pytest
from scipy import special, stats

import stvol as sv
from tests.models.test_state import Band


def test_news_impact_follows_each_equation(garch, smooth, ax):
    e = np.linspace(-3, 3, 7)
    assert sv.plot.news_impact([garch, smooth], shocks=e, variance=2.0, ax=ax) is ax
    plain = 0.05 + 0.08 * e**2 + 0.87 * 2
    np.testing.assert_allclose(ax.lines[0].get_ydata(), plain)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), plain - 0.05 * np.tanh(e) * e**2)
    assert [line.get_label() for line in ax.lines] == ["GARCH", "LSTGARCH"]


def test_labels_tell_like_fits_apart(garch, y, ax):
    sv.plot.news_impact(garch, garch.model, ax=ax)
    sv.plot.news_impact(garch, sv.evaluate(garch.model, y.rename("Z")), ax=ax)
    labels = [line.get_label() for line in ax.lines]
    assert labels == ["(1) GARCH", "(2) GARCH", "GARCH, Y", "GARCH, Z"]


def test_ranges_have_their_own_news_impact(carr, garch, ax):
    (line,) = sv.plot.news_impact(carr, shocks=[0, 1], variance=1.0, ax=ax).lines
    np.testing.assert_allclose(line.get_ydata(), [0.92, 1.0])
    assert ax.get_xlabel() == "last range"
    with pytest.raises(sv.ModelError, match="plot them apart"):
        sv.plot.news_impact(carr, garch)


def test_the_transition_spans_the_shocks(smooth, ax):
    x, values = sv.plot.transition(smooth, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(values, np.tanh(x) / 2, atol=1e-12)
    np.testing.assert_allclose(x[[0, -1]], [smooth.resid.min(), smooth.resid.max()])
    histogram = ax.collections[0].get_paths()[0].vertices
    assert abs(histogram[histogram[:, 1].argmax(), 0]) < 0.6
    assert ax.get_ylim()[1] < 0.6, "the histogram must not stretch the function's axis"


def test_a_transition_of_the_range_is_in_its_logarithm_and_allows_for_its_scale(y, ax):
    model = sv.Model(sv.STCARR(transition=sv.Exponential()))
    ranges = y.abs().where(y.abs() > 0.01, 0.0)
    fit = sv.evaluate(model.with_params({"slope": 0.5, "input_scale[1]": 2.0}), ranges)
    x, values = sv.plot.transition(fit, ax=ax).lines[0].get_data()
    assert x[-1] == pytest.approx(np.log(ranges.max()))
    np.testing.assert_allclose(values, 1 - np.exp(-0.5 * (x - np.log(2)) ** 2), atol=1e-12)


def test_a_transition_in_time_is_the_one_that_the_filter_used(y, ax):
    values = {"omega": 2, "omega_shift[1]": 1, "alpha[1]": 0, "beta[1]": 0, "location[1]": 0.3}
    fit = sv.evaluate(sv.Model(sv.TVGARCH(params="omega")).with_params(values), y)
    days, regime = sv.plot.transition(fit, ax=ax).lines[0].get_data()
    np.testing.assert_array_equal(days, y.index)
    np.testing.assert_allclose(regime, fit.variance - 2, atol=1e-12)


def test_a_transition_in_a_column(y, ax):
    column = np.linspace(-1, 4, len(y))
    fit = sv.evaluate(sv.STGARCH(variable="vix"), y, x={"vix": column})
    x, values = sv.plot.transition(fit, ax=ax).lines[0].get_data()
    assert (x[0], x[-1], ax.get_xlabel()) == (-1, 4, "vix")
    np.testing.assert_allclose(values, special.expit(3 * x) - 0.5, atol=1e-12)


def test_a_transition_in_a_users_part_is_refused_without_being_denied(y):
    fit = sv.evaluate(sv.Model(sv.GARCH(), Band()), y)
    with pytest.raises(sv.ModelError, match="not one in a part of your own"):
        sv.plot.transition(fit)


def test_the_stationary_density_of_garch_is_an_inverse_gamma(garch, ax):
    x, density = sv.plot.stationary_density(garch, ax=ax).lines[0].get_data()
    nelson = stats.invgamma(1 + 0.05 / 0.08**2, scale=0.05 / 0.08**2)
    np.testing.assert_allclose(density, nelson.pdf(x), atol=2e-3)


def test_the_density_of_ranges_has_unit_mass(carr, ax):
    sv.plot.stationary_density(carr, kind="innovation", at=np.linspace(1e-6, 20, 2000), ax=ax)
    x, density = ax.lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, abs=1e-3)
    assert ax.get_xlabel() == "range"
