"""Parts with a state, with long lags, and with parts inside. Three are those of the manual."""

import re
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import stvol as sv
from stvol.core import convolution, likelihood
from stvol.core.recursion import Recursion
from stvol.models.layout import layout_of
from stvol.runtime.sample import Sample

PAGE = (Path(__file__).parents[2] / "docs" / "extending.md").read_text()


def from_the_manual(name):
    space = {"jax": jax, "jnp": jnp, "eqx": eqx, "sv": sv, "__name__": __name__}
    source = re.search(rf"^class {name}\(.*?\n\n\n", PAGE, re.DOTALL | re.MULTILINE)[0]
    assert source.count("\n") <= 24
    exec(source, space)
    return space[name]


TwoSpeeds, LongARCH, Band = map(from_the_manual, ("TwoSpeeds", "LongARCH", "Band"))


def two_speeds(p, y, ahead=0):
    """Means and variances by a plain loop. Days `ahead` have their expected squared shock."""
    e = y - p["mu"]
    h = slow = square = np.mean(e[:N] ** 2)
    variances = []
    for t in range(len(y) + ahead):
        slow = p["rho"] * slow + (1 - p["rho"]) * square
        h = p["omega"] + p["alpha"] * square + p["beta"] * h + p["gamma"] * slow
        square = e[t] ** 2 if t < len(y) else h
        variances.append(h)
    return np.full(len(variances), p["mu"]), np.array(variances)


def long_arch(p, y, ahead=0):
    e, weights = y - p["mu"], np.arange(1.0, 251) ** -p["decay"]
    squares = np.concatenate([np.full(250, np.mean(e[:N] ** 2)), e**2, np.zeros(ahead)])
    variances = []
    for t in range(len(y) + ahead):
        variances.append(
            p["omega"] + p["alpha"] * squares[t : t + 250][::-1] @ weights / weights.sum()
        )
        if t >= len(y):
            squares[250 + t] = variances[-1]
    return np.full(len(variances), p["mu"]), np.array(variances)


def band(p, y, ahead=0):
    last = y if ahead else y[:-1]
    regime = special.expit(p["slope"] * (last - p["location[1]"]) * (last - p["location[2]"])) - 0.5
    means = p["mu"] + (p["ar"] + p["shift"] * regime) * last
    squares = (y[1:] - means[: len(y) - 1]) ** 2
    h, variances = squares[: N - 1].mean(), []
    for square in [h, *squares][: len(means)]:
        h = p["omega"] + p["alpha[1]"] * square + p["beta[1]"] * h
        variances.append(h)
    return means, np.array(variances)


N = 2000
ORDERED = sv.Logistic(2, slope=4.0, location=(-1.0, 1.2))
# A model, its plain loop, and a smaller model that its paths should reject.
CASES = {
    "two states": (sv.Model(TwoSpeeds(alpha=0.2, beta=0.3, gamma=0.45)), two_speeds, sv.GARCH()),
    "250 lags": (sv.Model(LongARCH()), long_arch, sv.ConstantVariance()),
    "transition in the mean": (
        sv.Model(sv.GARCH(), Band(ar=0.1, shift=-0.9, transition=ORDERED)),
        band,
        sv.Model(sv.GARCH(), sv.ARMA(1, 0)),
    ),
}


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=pytest.mark.xdist_group(n)) for n in CASES]
)
def case(request):
    model, loop, smaller = CASES[request.param]
    # The units are not those of the starting values.
    model = model.rescale(3.0)
    paths = sv.simulate(model, N + 40, seed=2)
    y = paths.data[0]
    return model, loop, smaller, paths, y, sv.fit(model, y[:N])


def terms_of(loop, params, y):
    means, variances = loop(params, y)
    return stats.norm.logpdf(y[-len(means) :], means, np.sqrt(variances))


def test_the_fit_equals_a_plain_loop_and_beats_the_truth(case):
    model, loop, _, _, y, fit = case
    assert fit.converged
    np.testing.assert_allclose(fit.variance, loop(fit.params, y[:N])[1], rtol=1e-9)
    assert fit.loglik == pytest.approx(terms_of(loop, fit.params, y[:N]).sum(), abs=1e-6)
    assert fit.loglik >= sv.evaluate(model, y[:N]).loglik


def test_standard_errors_come_from_the_plain_loops_derivatives(case):
    _, loop, _, _, y, fit = case
    errors = fit.std_errors("opg")

    def terms(move):
        return terms_of(loop, fit.params.add(move, fill_value=0), y[:N])

    moves = [1e-5 * errors[[name]] for name in errors.index]
    scores = np.array([(terms(move) - terms(-move)) / 2e-5 for move in moves])
    assert np.abs(scores.sum(1)).max() < 1e-3
    outer = np.linalg.inv(fit.cov("opg") / np.outer(errors, errors))
    np.testing.assert_allclose(outer, scores @ scores.T, rtol=1e-4, atol=1e-4)
    way = np.random.default_rng(0).standard_normal(len(errors))
    second = sum(w * terms(s * 1e-3 * way * errors).sum() for w, s in ((1, 1), (-2, 0), (1, -1)))
    hessian = np.linalg.inv(fit.cov("hessian") / np.outer(errors, errors))
    assert -second / 1e-6 == pytest.approx(way @ hessian @ way, rel=1e-3)


def test_a_batch_gives_the_same_fit(case):
    model, _, _, _, y, fit = case
    fits = sv.fit_many(model, {k: y[: N - 100 * k] for k in range(6)}, workers=1)
    assert fits.converged.all()
    assert fits.loglik[0] == pytest.approx(fit.loglik, abs=1e-6)


def test_simulation_follows_the_plain_loop(case):
    model, loop, _, paths, y, _ = case
    truth = dict(zip(layout_of(model).names, layout_of(model).vector(model), strict=True))
    np.testing.assert_allclose(paths.variance[0, -200:], loop(truth, y)[1][-200:], rtol=1e-5)


def test_a_smaller_model_is_rejected_against_it(case):
    model, _, smaller, _, y, _ = case
    assert sv.lm_test(sv.fit(smaller, y), against=model).pvalue < 0.001


def test_forecasts_and_paths_go_on_from_the_state(case):
    _, loop, _, _, y, fit = case
    forecast, linear = sv.forecast(fit, 300, n_paths=200), loop is not band
    assert forecast.method == ("exact" if linear else "simulation")
    days = 300 if linear else 1
    means, variances = (values[-days:] for values in loop(fit.params, y[:N], ahead=days))
    np.testing.assert_allclose(forecast.mean[:days], means, rtol=1e-9)
    np.testing.assert_allclose(forecast.variance[:days], variances, rtol=1e-9)
    paths = sv.simulate(fit, 30, seed=0, start="last")
    whole = loop(fit.params, np.append(y[:N], paths.data[0]))[1]
    np.testing.assert_allclose(paths.variance[0], whole[-30:], rtol=1e-9)


def test_an_update_is_saved_and_forecasts_alike(case, tmp_path):
    _, loop, _, _, y, fit = case
    later = sv.update(fit, y[N:])
    np.testing.assert_allclose(later.variance, loop(fit.params, y)[1], rtol=1e-9)
    sv.save(later, tmp_path / "fit.stvol")
    loaded = sv.load(tmp_path / "fit.stvol", parts=[TwoSpeeds, LongARCH, Band])
    assert loaded.params.equals(fit.params)
    expected = loop(fit.params, y, ahead=1)[1][-1]
    assert sv.forecast(loaded, 2).variance[1] == pytest.approx(expected, rel=1e-9)


def test_it_passes_check_model(case):
    check = sv.check_model(case[0].rescale(1 / 3), n_paths=2)
    assert check.passed, check


def test_the_program_for_250_lags_is_as_long_as_that_for_5(monkeypatch):
    def program(length):
        recursion = Recursion(layout_of(sv.Model(LongARCH(length))))
        sample = Sample(np.ones((300, 8)), {}, *np.full((3, 8), 300.0))
        with jax.enable_x64(True):
            traced = jax.make_jaxpr(lambda t: likelihood.blocks(recursion, list(t), sample))
            return str(traced(np.ones((4, 8))))

    monkeypatch.setattr(convolution, "_SHORTEST", 1)
    assert program(5).count(" = ") == program(250).count(" = ")
    monkeypatch.setattr(convolution, "_SHORTEST", np.inf)
    short, long = program(5), program(250)
    assert short.count(" = ") == long.count(" = ")
    # The window carries its derivative by the mean's one parameter, and by no other.
    carried = re.findall(
        r"f64\[(\d+),250,8\]", long[long.rindex("while[") - 2000 :].partition("while[")[0]
    )
    assert set(carried) == {"1"}


def test_the_test_for_a_transition_in_the_mean_is_the_auxiliary_regression(y):
    """With a constant variance it adds y² and y³: Luukkonen, Saikkonen and Teräsvirta (1988)."""
    null = sv.fit(sv.Model(sv.ConstantVariance(), sv.ARMA(1, 0)), y)
    result = sv.lm_test(null, sv.Model(sv.ConstantVariance(), Band()), form="tr2")
    e, powers = null.resid.to_numpy(), np.vander(y.to_numpy()[:-1], 4)
    explained = powers @ np.linalg.lstsq(powers, e)[0]
    assert (result.df, result.statistic) == (2, pytest.approx(len(e) * explained @ e / (e @ e)))


def test_persistence_and_moments_of_two_states_are_those_of_the_matrix():
    model = TwoSpeeds(omega=0.1, alpha=0.15, beta=0.5, gamma=0.3, rho=0.97)
    matrix = [[0.15 + 0.5 + 0.3 * 0.03, 0.3 * 0.97], [0.03, 0.97]]
    root = np.linalg.eigvals(matrix).max()
    assert sv.theory.persistence(model) == pytest.approx(root, abs=1e-9)
    assert sv.theory.half_life(model) == pytest.approx(np.log(0.5) / np.log(root))
    variance = sv.theory.unconditional_variance(model)
    assert (variance, variance.method) == (pytest.approx(0.1 / 0.05), "exact")
    impact = sv.theory.news_impact(model, [0.0, 3.0], variance=4.0)
    slow = 0.97 * 4 + 0.03 * np.array([0, 9])
    np.testing.assert_allclose(impact, 0.1 + 0.15 * np.array([0, 9]) + 0.5 * 4 + 0.3 * slow)
    assert not sv.theory.unconditional_variance(model.replace(gamma=0.4)).exists
    with pytest.raises(sv.ModelError, match="has a state of its own"):
        sv.theory.variance_density(model)


def test_a_window_has_the_theory_of_the_same_arch_model():
    weights = np.arange(1.0, 4) ** -1.2
    window, arch = (
        LongARCH(3, alpha=0.4),
        sv.ARCH(3, omega=0.2, alpha=0.4 * weights / weights.sum()),
    )
    for figure in (sv.theory.persistence, sv.theory.half_life, sv.theory.unconditional_variance):
        assert figure(window) == pytest.approx(figure(arch))
    kurtosis = sv.theory.kurtosis(window)
    assert abs(kurtosis - sv.theory.kurtosis(arch)) < 3 * kurtosis.error
    assert not sv.theory.kurtosis(LongARCH(3, alpha=0.9)).exists


def test_targeting_gives_a_state_the_variance_of_the_sample(y):
    fit = sv.fit(sv.Model(TwoSpeeds(), targeting=True), y, starts=1)
    assert sv.theory.unconditional_variance(fit) == pytest.approx(y.var(ddof=0))


class HARCH(sv.Volatility):
    """Its variance is omega / (1 - daily - 5 weekly), though its state has a mean of zero."""

    omega: jax.Array = sv.param(start=0.4, lower=1e-8, unit=2)
    daily: jax.Array = sv.param(start=0.1, lower=0.0)
    weekly: jax.Array = sv.param(start=0.06, lower=0.0)

    def initial_state(self, level):
        return sv.Window(0.0, 5)

    def next_state(self, past, shocks):
        shocks = shocks.push(past.shock[0])
        news = self.daily * past.shock[0] ** 2 + self.weekly * shocks.values.sum() ** 2
        return self.omega + news, shocks


def test_an_equation_that_is_not_linear_in_its_state_claims_no_persistence(y):
    fit = sv.fit(HARCH(), y, starts=1)
    assert fit.converged
    assert np.isnan(fit.persistence)
    assert any("stationarity was not imposed" in note for note in fit.notes)
    for figure in (sv.theory.persistence, sv.theory.half_life):
        with pytest.raises(sv.ModelError, match="not linear in its state"):
            figure(fit)
    with pytest.raises(sv.ModelError, match="leave targeting out"):
        sv.fit(sv.Model(HARCH(), targeting=True), y)
    variance = sv.theory.unconditional_variance(HARCH())
    assert abs(variance - 0.4 / 0.6) < 3 * variance.error


def test_a_floor_that_is_never_reached_leaves_the_persistence():
    class Floored(TwoSpeeds):
        def next_state(self, past, slow):
            return super().next_state(past, jnp.maximum(slow, 1e-12))

    assert sv.theory.persistence(Floored()) == pytest.approx(sv.theory.persistence(TwoSpeeds()))


class Smoothed(sv.Mean):
    """The mean is a share of an exponential average of the data."""

    share: jax.Array = sv.param(start=0.3, lower=-1.0, upper=1.0)
    memory: jax.Array = sv.param(start=0.7, lower=0.0, upper=0.99)

    def initial_state(self):
        return 0.0

    def next_state(self, past, average):
        average = self.memory * average + (1 - self.memory) * past.data[0]
        return self.share * average, average


def test_a_mean_with_a_state_is_the_arma_model_that_it_equals():
    """y = s (1 - m) / (1 - m L) y(-1) + e is ARMA(1, 1), with ar = m + s (1 - m) and ma = -m."""
    y = sv.simulate(sv.Model(sv.GARCH(), Smoothed(share=0.8)), 1500, seed=0).data[0]
    y[0] = 0.0  # Then the two begin alike.
    own = sv.fit(sv.Model(sv.GARCH(), Smoothed()), y)
    arma = sv.fit(sv.Model(sv.GARCH(), sv.ARMA(1, 1)), y, fixed={"mu": 0.0}, starts=1)
    assert own.loglik == pytest.approx(arma.loglik, abs=1e-6)
    assert own.std_errors()["memory"] == pytest.approx(arma.std_errors()["ma[1]"], rel=1e-3)
    first, second = sv.forecast(own, 20), sv.forecast(arma, 20)
    assert first.method == "exact"
    np.testing.assert_allclose(first.mean, second.mean, rtol=1e-3)
    np.testing.assert_allclose(first.cumulative_variance, second.cumulative_variance, rtol=1e-3)


def test_equal_names_are_qualified_and_both_transitions_keep_their_constraints():
    from stvol.solver.problem import Problem

    model = sv.Model(sv.STGARCH(transition=sv.Logistic(2)), Band())
    names = layout_of(model).names
    assert {"mean.slope", "volatility.slope", "mean.location[2]", "shift", "omega"} <= set(names)
    assert model.with_params({"mean.slope": 7.0}).mean.transition.slope == 7.0
    constraints = Problem(Recursion(layout_of(model))).slack_names
    assert [name for name in constraints if "location" in name] == [
        "location[1] <= location[2] in mean.transition",
        "location[1] <= location[2]",
    ]


def test_locations_out_of_order_are_refused_in_a_mean(y):
    with pytest.raises(sv.ModelError, match=r"location\[1\] <= location\[2\]"):
        sv.fit(sv.Model(sv.GARCH(), Band()), y, start={"location[1]": 1.0, "location[2]": -1.0})


def test_transitions_in_a_tuple_are_converted_as_their_variables_are():
    class Two(sv.Volatility):
        omega: jax.Array = sv.param(start=1.0, lower=0.1, unit=2)
        transitions: tuple = (sv.Logistic(location=0.5), sv.Logistic(location=0.5))

        def next_level(self, past):
            by_time, by_shock = self.transitions
            return self.omega * (2 + by_time(past.time) + by_shock(past.shock[0]))

    layout = layout_of(Two())
    assert dict(zip(layout.names, layout.vector(Two().rescale(10.0)), strict=True)) == {
        "omega": 100.0,
        "transitions[1].slope": 3.0,
        "transitions[1].location[1]": 0.5,
        "transitions[2].slope": 0.3,
        "transitions[2].location[1]": 5.0,
    }


def faulty(**hooks):
    annotations = {"omega": jax.Array}
    body = {"__annotations__": annotations, "omega": sv.param(1.0, lower=0.1, unit=2), **hooks}
    return type(sv.Volatility)("Faulty", (sv.Volatility,), body)()


@pytest.mark.parametrize(
    ("hooks", "words"),
    [
        ({"step": lambda self, h, e: jnp.stack([h, h])}, "keep any others in its state"),
        ({"next_level": lambda self, past: past.data[0] ** 2}, "0 earlier observation"),
        ({"next_state": lambda self, past, state: self.omega}, "must return two things"),
        ({"next_state": lambda self, past, state: (self.omega, 1.0)}, "like that of initial_state"),
        ({"initial_state": lambda self, level: jnp.full(250, level)}, "keep long lags in a stvol"),
        ({"next_state": lambda self, past, s: (self.omega + s, s)}, "define initial_state"),
        ({"initial_state": lambda self, level: (level, "calm")}, "must hold only numbers"),
        (
            {
                "initial_state": lambda self, level: sv.Window(level, 5),
                "next_state": lambda self, past, w: (w.dot(jnp.ones(4)), w),
            },
            "takes as many weights",
        ),
        (
            {
                "initial_state": lambda self, level: 1.0,
                "next_state": lambda self, past, s: (self.omega + s, past.shock[0] ** 2),
            },
            "other results in other units",
        ),
    ],
)
def test_a_fault_of_a_state_is_named(hooks, words, y):
    with pytest.raises(sv.ModelError, match=words):
        sv.fit(faulty(**hooks), y)
