"""STAR: the published figures, its forecasts, and an explosive fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import stvol as sv

LYNX = sv.Model(sv.ConstantVariance(), sv.STAR(2, delay=2))
# tsDyn's lstar, whose transition runs from 0 to 1.
LOW, SHIFTS = np.array([0.48910, 1.24654, -0.36643]), np.array([-1.02408, 0.42327, -0.25461])
SLOPE, LOCATION = 11.15383, 3.339199


def at(mean, y, **options):
    return sv.evaluate(sv.Model(sv.ConstantVariance(), mean), y, **options)


def test_the_lynx_figures(data_dir):
    lynx = np.log10(pd.read_csv(data_dir / "lynx.csv")["lynx"])
    # The published slope stops a little short of the minimum, where the surface is nearly flat.
    held, free = sv.fit(LYNX, lynx, fixed={"slope": SLOPE}), sv.fit(LYNX, lynx)
    ours, shifts = held.params.to_numpy()[:6].reshape(2, 3)
    np.testing.assert_allclose([ours - shifts / 2, shifts], [LOW, SHIFTS], atol=1e-4)
    assert held.params["location[1]"] == pytest.approx(LOCATION, abs=1e-5)
    assert (held.resid**2).sum() == pytest.approx(4.337643, abs=5e-7)
    assert 4.33764 < (free.resid**2).sum() < (held.resid**2).sum()
    assert "runs off from values above about 10" in str(free.notes)
    assert "unidentified" not in str(free.notes)


def test_the_smi_figure_is_a_local_maximum_and_the_search_passes_it(data_dir):
    smi = pd.read_csv(data_dir / "smi_1990_2000.csv")["ret"]
    model = sv.Model(sv.GARCH(), sv.STAR())
    # Our bound is 100 on standardised data, and that of the figure is 100 on per cent.
    near = sv.fit(model, smi, start={"slope": 90, "location[1]": 0.28}, starts=1)
    steeper = sv.evaluate(near.model.with_params({"slope": 100}), smi)
    assert steeper.loglik == pytest.approx(-3464.7487, abs=2e-3)
    assert sv.fit(model, smi).loglik > -3464.15


@pytest.mark.filterwarnings("ignore::stvol.errors.DataWarning")
@pytest.mark.parametrize("level", [0.0, 1000.0])
def test_the_second_step_is_an_integral_over_the_first(level):
    """Far from zero too, where the mean looks linear to anything that probes around zero."""

    def mean(y):
        return level + (0.2 - 0.8 * (special.expit(4 * (y - level)) - 0.5)) * (y - level)

    transition = sv.Logistic(slope=4.0, location=level)
    star = sv.STAR(
        transition=transition, mu=0.8 * level, ar=0.2, mu_shift=0.8 * level, ar_shift=-0.8
    )
    y = sv.simulate(sv.Model(sv.ConstantVariance(), star), 60, seed=0).data[0]
    assert np.abs(y - level).max() < 6
    found = sv.forecast(at(star, y), 2, n_paths=40_000)
    second = mean(mean(y[-1]) + stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    assert found.method == "simulation"
    assert found.mean[1] == pytest.approx(mean(y[-1]))
    assert found.mean[2] == pytest.approx(second.mean(), abs=0.006)
    assert abs(second.mean() - mean(mean(y[-1]))) > 0.1
    assert found.variance[2] == pytest.approx(1 + second.var(), rel=0.01)
    assert stats.norm.cdf(found.quantile(0.05)[2] - second).mean() == pytest.approx(0.05, abs=1e-3)


def test_only_a_mean_that_is_explosive_as_a_whole_gets_a_note(y):
    # After a rise the coefficient is -1.5, but a fall follows, and then it is 0.3.
    assert "explosive" not in str(at(sv.STAR(ar=-0.6, ar_shift=-1.8), y).notes)
    fit = at(sv.STAR(ar=0.8, mu=-1.0, mu_shift=-2.0, ar_shift=1.0), y)
    assert "runs off from values above about 6.7" in str(fit.notes)  # where -2 + 1.3 y = y
    assert not sv.forecast(fit, 5).notes
    with pytest.warns(sv.StvolWarning, match="explosive.*paths have run off"):
        sv.forecast(sv.update(fit, 7.0), 10)


def test_time_moves_the_coefficients(y):
    star = sv.STAR(
        variable="time", transition=sv.Logistic(slope=20.0, location=0.4), ar=0.6, ar_shift=1.0
    )
    fit, time = at(star, y), np.arange(1, 1000) / 999
    expected = (0.1 + special.expit(20 * (time - 0.4))) * y.to_numpy()[:-1]
    np.testing.assert_allclose(y[1:] - fit.resid, expected, atol=1e-12)
    assert "explosive in one regime" in str(fit.notes)


def test_the_transition_is_plotted_over_the_series(y):
    ax = sv.plot.transition(at(sv.STAR(), y))
    points, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, special.expit(3 * points) - 0.5, atol=1e-12)
    assert (points[0], points[-1]) == (y[:-1].min(), y[:-1].max())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sv.STAR(delay=0), "delay"),
        (lambda: sv.STAR(delay=2, variable="time"), "lag a column yourself"),
        (lambda: sv.STAR(variable="shock"), '"series"'),
        (lambda: sv.STAR(transition=sv.Logistic), "instance"),
        (lambda: sv.STAR(0, shift_intercept=False), "only the intercept"),
        (lambda: sv.Model(sv.STAR()), "needs a variance equation"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(sv.ModelError, match=message):
        build()
