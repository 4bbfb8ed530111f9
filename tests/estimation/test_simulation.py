import numpy as np
import pytest
from scipy import stats

import stvol as sv

GARCH = sv.GARCH()


def innovations(paths):
    return paths.data / paths.volatility


def test_a_path_depends_on_the_seed_and_its_number_alone():
    few, many = (sv.simulate(GARCH, 200, n_paths=n, seed=4) for n in (2, 101))
    assert many.data.shape == many.variance.shape == (101, 200)
    np.testing.assert_array_equal(few.data, many.data[:2])
    assert len(np.unique(many.data[:, 0])) == 101
    assert not np.isin(sv.simulate(GARCH, 200, seed=5).data, many.data).any()


def test_the_burn_in_is_discarded_and_begins_at_the_long_run_variance():
    model = sv.GARCH(omega=0.2)
    whole, tail = sv.simulate(model, 300, seed=1, burn=0), sv.simulate(model, 200, seed=1, burn=100)
    assert whole.variance[0, 0] == pytest.approx(4)
    np.testing.assert_array_equal(whole.data[:, 100:], tail.data)


def test_breaks_change_values_from_their_row_on_and_accumulate():
    paths = sv.simulate(GARCH, 300, seed=1, breaks={200: {"beta[1]": 0.5}, 100: {"omega": 0.3}})
    e, h, t = paths.data[0], paths.variance[0], np.arange(1, 300)
    omega, beta = np.where(t < 100, 0.05, 0.3), np.where(t < 200, 0.87, 0.5)
    np.testing.assert_allclose(h[1:], omega + 0.08 * e[:-1] ** 2 + beta * h[:-1])


def test_a_break_can_change_the_density():
    model = sv.Model(GARCH, dist=sv.StudentT(nu=100.0))
    z = innovations(sv.simulate(model, 1000, n_paths=20, seed=1, breaks={500: {"nu": 3.0}}))
    for part, nu in ((z[:, :500], 100), (z[:, 500:], 3)):
        assert stats.kstest(part.ravel(), stats.t(nu, scale=(1 - 2 / nu) ** 0.5).cdf).pvalue > 0.01


def test_other_innovations():
    def draw(source):
        return innovations(sv.simulate(GARCH, 1000, n_paths=5, seed=1, innovations=source)).ravel()

    assert stats.kstest(draw(sv.StudentT(nu=4.0)), stats.t(4, scale=0.5**0.5).cdf).pvalue > 0.01
    assert set(draw([3.0, 7.0]).round(9)) == {-1, 1}
    np.testing.assert_allclose(draw(lambda rng, size: np.full(size, 0.5)), 0.5)


def test_a_fit_simulates_at_its_values_and_a_range_model_gives_expected_ranges(y):
    fit = sv.evaluate(sv.GARCH(alpha=0.1), y)
    own = sv.simulate(fit.model, 50, seed=1)
    np.testing.assert_array_equal(sv.simulate(fit, 50, seed=1).data, own.data)
    assert not hasattr(own, "expected_range")
    ranges = sv.simulate(sv.CARR(), 50, seed=1)
    np.testing.assert_allclose(ranges.volatility, ranges.expected_range * (np.pi / 8) ** 0.5)


def test_paths_that_turn_negative_are_reported_and_not_clamped():
    with pytest.warns(sv.StvolWarning, match=r"negative or overflowed in \d+ of 40") as caught:
        paths = sv.simulate(sv.GJR(gamma=-0.19), 400, n_paths=40, seed=1, burn=0)
    assert paths.notes == [str(caught[0].message)]
    assert 0 < paths.valid.sum() < 40
    for e, h in zip(paths.data[~paths.valid], paths.variance[~paths.valid], strict=True):
        t = np.argmax(np.isnan(e))
        assert np.isnan(e[t:]).all()
        assert 0.05 - 0.11 * e[t - 1] ** 2 + 0.87 * h[t - 1] < 0


def test_an_overflow_is_reported():
    with pytest.warns(sv.StvolWarning, match="overflowed in 1 of 1"):
        assert not sv.simulate(sv.GARCH(beta=3.0), 1000, seed=1).valid.any()


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (GARCH, {"n_obs": 0}, "n_obs must be a whole number"),
        (GARCH, {"seed": -1}, "seed must be a whole number"),
        (GARCH, {"n_paths": 10**8}, "use monte_carlo"),
        (GARCH, {"breaks": {100: {"omega": 1}}}, "from 0 to 99"),
        (GARCH, {"breaks": {5: {"omeg": 1}}}, "unknown parameter"),
        (GARCH, {"breaks": [50]}, "breaks must map rows"),
        (GARCH, {"innovations": sv.Gamma()}, "no density of returns"),
        (GARCH, {"innovations": sv.StudentT}, r"write StudentT\(\)"),
        (GARCH, {"innovations": lambda rng, n: np.full(n, np.nan)}, "must be finite"),
        (sv.CARR(), {"innovations": lambda rng, n: rng.normal(size=n)}, "not negative"),
        (sv.Model(GARCH, dist=sv.StudentT(nu=1.5)), {}, "no density at nu = 1.5"),
        (sv.Model(GARCH, dist=sv.StudentT(nu=2.0)), {}, "no density at nu = 2"),
        (sv.Model(GARCH, mean_regressors="a"), {}, "pass them as x="),
    ],
)
def test_bad_designs_are_refused(model, options, words):
    with pytest.raises(sv.StvolError, match=words):
        sv.simulate(model, **{"n_obs": 100, "seed": 1} | options)
