import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stvol as sv
from stvol.estimation.options import Options
from stvol.estimation.simulation import Simulator
from stvol.workflow.monte_carlo.design import Design
from stvol.workflow.monte_carlo.truth import true_values
from tests.models.test_state import ORDERED, Band
from tests.workflow.studies import NULL, TESTS, assert_same_bits, figures, study

ASYMMETRIC = sv.GJR(omega=0.1, alpha=0.03, gamma=0.24, beta=0.75)


@pytest.fixture(scope="module")
def small():
    return study(workers=1)


@pytest.fixture(scope="module")
def large():
    return study(n_reps=1000, n_obs=1500)


def one_by_one(numbers, **how):
    paths = sv.simulate(NULL, 500, n_paths=max(numbers) + 1, seed=3, **how).data
    return [sv.fit(sv.GARCH(), paths[i]) for i in numbers]


def test_a_row_is_what_simulate_fit_and_test_give_one_by_one(small):
    numbers = [0, 7, 8, 119]
    for i, fit in zip(numbers, one_by_one(numbers), strict=True):
        found = sv.lm_test(fit, sv.GJR())
        expected = [*fit.params, fit.loglik, found.statistic, found.pvalue]
        np.testing.assert_allclose(figures(small)[i], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    "how",
    [
        {"innovations": sv.StudentT(nu=5)},
        {"innovations": np.random.default_rng(0).laplace(size=300)},
        {"breaks": {250: {"omega": 0.2}}, "burn": 50},
    ],
    ids=["heavy tails", "resampled", "break"],
)
def test_the_process_takes_the_options_of_simulate(how):
    expected = one_by_one([9], **how)[0].loglik
    assert study(n_reps=10, **how).loglik[9] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("how", [{"workers": 2}, {"batch_size": 7, "workers": 2}])
def test_workers_and_batches_change_no_bit(small, how):
    assert_same_bits(study(**how), small)


def test_the_algebra_of_several_terms_has_the_same_bits_in_any_batch():
    how = {"tests": {"constancy": lambda fit: sv.diagnostics.constancy(fit, 2)}, "n_reps": 30}
    whole = study(**how)
    assert_same_bits(study(batch_size=1, **how), whole)
    assert_same_bits(study(batch_size=5, **how), whole)


def test_regressors_reach_the_process_and_the_fit():
    model = sv.Model(NULL, mean_regressors=["day"]).with_params({"mean[day]": 0.5})
    x = pd.DataFrame({"day": np.arange(500) % 5 == 0}, pd.bdate_range("2020-01-01", periods=500))
    found = study(model, fit=None, tests=None, x=x, n_reps=60)
    assert found.truth["mean[day]"] == 0.5
    assert abs(found.bias()["mean[day]"]) < 3 * found.params["mean[day]"].sem()


def test_a_longer_study_begins_with_the_shorter_one(small):
    np.testing.assert_array_equal(figures(study(n_reps=3)), figures(small)[:3])
    assert not np.isin(study(n_reps=3, seed=4).loglik, small.loglik).any()


def test_calls_from_several_threads_do_not_disturb_each_other(small):
    alone = [small, study(seed=4), study(ASYMMETRIC)]
    changes = [{}, {"seed": 4}, {"dgp": ASYMMETRIC}]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda how: study(batch_size=30, **how), changes))
    for first, second in zip(alone, together, strict=True):
        assert_same_bits(first, second)


def test_the_size_is_the_level_and_the_statistic_is_chi_squared(large):
    rates, errors = large.rejection_rates([0.1, 0.05]), large.rejection_errors([0.1, 0.05])
    assert (np.abs(rates - rates.columns) < 3 * errors).all(axis=None)
    assert stats.kstest(large.statistics["GJR"], stats.chi2(1).cdf).pvalue > 0.01
    rejected = large.pvalues["GJR"] < 0.05
    assert rates.loc["GJR", 0.05] == rejected.mean()
    assert errors.loc["GJR", 0.05] == pytest.approx(stats.sem(rejected, ddof=0))


def test_bias_rmse_and_coverage(large):
    table, errors = large.summary(), large.params - [0.0, 0.1, 0.15, 0.75]
    np.testing.assert_allclose(table["bias"], errors.mean())
    np.testing.assert_allclose(table["rmse"], np.sqrt((errors**2).mean()))
    assert table["coverage"].between(0.91, 0.97).all()
    assert large.coverage(0.5).between(0.44, 0.56).all()


def test_standard_errors_are_the_fits_own_whenever_they_are_computed(small):
    kept = study(std_errors="hessian").std_errors("hessian")
    pd.testing.assert_frame_equal(kept, small.std_errors("hessian"), check_exact=True)
    np.testing.assert_allclose(kept.loc[9], one_by_one([9])[0].std_errors("hessian"), rtol=1e-3)


def test_only_a_model_that_contains_the_process_has_true_values():
    larger = study(fit=sv.GJR(), tests=None, n_reps=8, innovations=sv.StudentT())
    assert larger.truth.to_dict() == {
        "mu": 0.0,
        "omega": 0.1,
        "alpha[1]": 0.15,
        "gamma[1]": 0.0,
        "beta[1]": 0.75,
    }
    for wrong in (study(ASYMMETRIC, n_reps=8), study(n_reps=8, breaks={99: {"omega": 0.2}})):
        with pytest.raises(sv.ModelError, match="no true values"):
            wrong.bias()
        assert "bias" not in wrong.summary()
        assert wrong.bias({"omega": 0.1})["omega"] == pytest.approx(wrong.params.omega.mean() - 0.1)


def test_further_lags_are_truly_zero_and_a_shape_reaches_the_recursion():
    def truth(process, fitted):  # without fitting, which would compile two more models
        return true_values(Design(Simulator(process, 500, 0), fitted, {}, Options(), {}, {}, {}))

    arch = truth(sv.ARCH(omega=0.5, alpha=0.4), sv.Model(sv.GARCH()))
    assert arch.tolist() == [0.0, 0.5, 0.4, 0.0]
    process, fitted = (sv.Model(sv.EGARCH(), dist=sv.StudentT(nu=nu)) for nu in (5, 8))
    assert truth(process.with_params({"beta[1]": 0.9}), fitted)[-2:].tolist() == [0.9, 5.0]


def test_a_parameter_keeps_its_true_value_where_its_name_is_qualified():
    band = Band(ar=0.1, shift=-0.9, transition=ORDERED)
    process, fitted = sv.Model(sv.GARCH(), band), sv.Model(sv.STGARCH(), Band())
    truth = true_values(Design(Simulator(process, 500, 0), fitted, {}, Options(), {}, {}, {}))
    assert truth[["mean.slope", "mean.location[1]", "gamma[1]"]].tolist() == [4.0, -1.0, 0.0]
    assert np.isnan(truth["volatility.slope"])


def test_innovations_that_are_not_standardised_leave_no_true_values():
    def truth(scale):
        return study(innovations=lambda rng, n: scale * rng.standard_t(20, n), n_reps=8).truth

    assert truth(1.0).isna().all()
    assert truth(0.9**0.5)["omega"] == 0.1


def test_standard_errors_of_other_paths_are_not_passed_off_as_the_studys():
    scale = 1.0
    found = study(innovations=lambda rng, n: scale * rng.standard_normal(n), n_reps=8)
    scale = 0.9
    with pytest.raises(sv.ModelError, match="gave other fits"):
        found.coverage(truth={"omega": 0.1})


def test_size_adjustment_undoes_a_distorted_test():
    tests = TESTS | {"oversized": lambda fit: TESTS["GJR"](fit).pvalue ** 2}
    null, other = study(tests=tests, n_reps=200), study(ASYMMETRIC, tests=tests)
    assert null.rejection_rates(0.05).loc["oversized", 0.05] > 0.15
    assert null.size_adjusted_power(null, 0.05)[0.05].tolist() == [0.05, 0.05]
    power = other.size_adjusted_power(null, [0.05, 0.001])
    critical = np.sort(null.statistics["GJR"])[-11]
    assert power[0.05].tolist() == [(other.statistics["GJR"] > critical).mean()] * 2
    assert power[0.001].isna().all()
    with pytest.raises(sv.ModelError, match="n_obs=400"):
        other.size_adjusted_power(study(tests=tests, n_reps=8, n_obs=400))
    with pytest.raises(sv.ModelError, match="null study fitted GJR"):
        study(n_reps=8, tests=None).size_adjusted_power(study(fit=sv.GJR(), tests=None, n_reps=8))


def test_a_power_curve_is_a_study_at_each_point(tmp_path):
    grid, seen = {"gamma[1]": [0.0, 0.24], "n_obs": [500, 1000]}, []
    null = sv.GJR(omega=0.1, alpha=0.03, gamma=0.0, beta=0.75)
    how = {"fit": sv.GARCH(), "tests": TESTS, "n_reps": 60, "seed": 3, "checkpoint": tmp_path}
    curve = sv.power_curve(ASYMMETRIC, grid, null=null, progress=lambda *at: seen.append(at), **how)
    assert_same_bits(curve.studies[0.24, 500], study(ASYMMETRIC, n_reps=60))
    table = curve.table.set_index(list(curve.grid))
    assert table.loc[0.0, "size_adjusted"].tolist() == [0.05, 0.05]
    assert 0.3 < table.power[0.24, 500] < table.power[0.24, 1000]
    assert seen[-1] == (360, 360)
    assert len(list(tmp_path.iterdir())) == 6


def test_a_grid_may_vary_any_argument():
    def design(size):
        return {"dgp": NULL, "breaks": {250: {"omega": size}}}

    how = {"fit": sv.GARCH(), "tests": TESTS, "n_reps": 10, "seed": 3}
    curve = sv.power_curve(design, {"size": [0.2]}, n_obs=500, **how)
    assert_same_bits(curve.studies[0.2], study(n_reps=10, breaks={250: {"omega": 0.2}}))
    with pytest.raises(sv.ModelError, match="give n_obs once"):
        sv.power_curve(design, {"size": [0.2]}, **how)
    with pytest.raises(sv.ModelError, match="grid must map"):
        sv.power_curve(NULL, {"omega": 0.2}, n_obs=500, **how)


def test_a_function_of_the_grid_may_read_the_length():
    def midway(n_obs, omega=0.2):
        return {"dgp": NULL, "breaks": {n_obs // 2: {"omega": omega}}}

    how = {"fit": NULL, "tests": TESTS, "n_reps": 8, "seed": 3}
    expected = study(n_reps=8, breaks={250: {"omega": 0.2}})
    assert_same_bits(sv.power_curve(midway, {"n_obs": [500]}, **how).studies[500], expected)
    curve = sv.power_curve(midway, {"omega": [0.2]}, n_obs=500, **how)
    assert_same_bits(curve.studies[0.2], expected)


@pytest.mark.parametrize(
    ("dgp", "lengths", "null", "message"),
    [
        (NULL, [500, 600.5], None, "n_obs must be"),
        (NULL, "500", None, "list of distinct values"),
        (lambda: {"dgp": NULL, "tests": None}, [500], None, "at least one test"),
        (NULL, [500], sv.GARCH, "the class GARCH"),
        (lambda: {"dgp": NULL, "fixed": {"mu": 0}}, [500], NULL, "points set 'fixed'"),
    ],
)
def test_a_curve_that_cannot_be_finished_is_not_begun(dgp, lengths, null, message):
    how = {"fit": NULL, "tests": TESTS, "n_reps": 8, "seed": 3, "progress": pytest.fail}
    with pytest.raises(sv.ModelError, match=message):
        sv.power_curve(dgp, {"n_obs": lengths}, null=null, **how)


def test_a_library_test_gets_batches_and_not_each_fit():
    singles = []

    def counted(fit):
        singles.append(isinstance(fit, sv.Fit))
        return sv.lm_test(fit, sv.GJR())

    study(tests={"GJR": counted}, workers=1)
    assert sum(singles) < 12


def test_a_function_written_for_one_fit_gets_the_right_rows(small):
    def size_as_df(fit):  # On a batch this runs, has the right labels, and is wrong.
        return 1 / (1 + fit.params["alpha[1]"] * len(fit.params))

    tests = {
        "len": size_as_df,
        "float": lambda fit: float(sv.lm_test(fit, sv.GJR()).pvalue),
        "pair": lambda fit: (fit.name, 0.5),
        "scipy": lambda fit: stats.jarque_bera(fit.std_resid),
    }
    found = study(tests=tests, n_reps=20, batch_size=4)
    np.testing.assert_allclose(found.pvalues["len"], 1 / (1 + 4 * found.params["alpha[1]"]))
    np.testing.assert_allclose(found.pvalues["float"], small.pvalues["GJR"][:20], rtol=1e-8)
    assert found.statistics["pair"].tolist() == list(range(20))
    expected = stats.jarque_bera(one_by_one([19])[0].std_resid).statistic
    assert found.statistics["scipy"][19] == pytest.approx(expected, rel=1e-4)
    assert_same_bits(found, study(tests=tests, n_reps=20))


def test_a_function_that_goes_wrong_only_on_a_later_batch_is_caught(small):
    cut = small.params["alpha[1]"][:8].max()

    def any_large(fit):
        alpha = fit.params["alpha[1]"]
        return alpha * 0 + np.any(alpha > cut)

    expected = small.params["alpha[1]"] > cut
    assert 0 < expected.mean() < 1
    assert study(tests={"any": any_large}).pvalues["any"].tolist() == expected.tolist()


def test_failed_replications_keep_their_rows_and_are_counted():
    dgp = sv.GQARCH(omega=0.1, alpha=0.05, gamma=-0.27, beta=0.8)
    with pytest.warns(sv.StvolWarning):
        lost = ~sv.simulate(dgp, 500, n_paths=60, seed=3).valid
    with pytest.warns(sv.ConvergenceWarning, match=f"failed in {lost.sum()} of 60"):
        found = study(dgp, n_reps=60)
    assert 0 < found.n_failed == lost.sum() < 60
    assert found.params["omega"].isna().tolist() == lost.tolist()
    assert found.failures["replication"].tolist() == np.flatnonzero(lost).tolist()
    assert found.rejection_rates(0.05).iloc[0, 0] == (found.pvalues["GJR"][~lost] < 0.05).mean()


def test_a_test_that_fails_on_one_sample_spoils_no_other():
    with pytest.warns(sv.StvolWarning, match="'odd' has no p-value in 1 of 20"):
        found = study(tests={"odd": lambda fit: 0 / (fit.name - 11)}, n_reps=20)
    assert found.failures.values.tolist() == [[11, "odd", "ZeroDivisionError: division by zero"]]
    assert found.pvalues["odd"].count() == 19


def test_a_fault_in_a_test_ends_the_run_and_says_where():
    with pytest.raises(AttributeError, match="in the test 'typo', on replication 0"):
        study(tests={"typo": lambda fit: fit.parms})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n_reps": 0}, "n_reps must be a whole number"),
        ({"n_obs": 13}, "needs a minimum of 30"),
        ({"tests": [sv.lm_test]}, "tests must map"),
        ({"tests": {"a": lambda fit: fit.loglik}}, "a p-value from 0 to 1"),
        ({"tests": {"a": lambda fit: fit.loglik < 0}}, "returned a bool"),
        ({"tests": {"a": lambda fit: sv.lm_test(fit, sv.GJR(), form="t")}}, "fails on every fit"),
        ({"tests": {"fit": TESTS["GJR"]}}, "marks failed fits"),
        ({"fit": sv.CARR()}, "makes returns"),
        ({"fixed": {"omga": 1}}, "unknown parameter 'omga'"),
        ({"executor": "tcp://127.0.0.1:1"}, "executor must be"),
        ({"x": np.ones(500)}, "reads no column"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(sv.StvolError, match=message):
        study(**changes)


def test_progress_is_reported_in_the_calling_thread(capsys):
    seen = []
    study(batch_size=56, progress=lambda *at: seen.append((*at, threading.current_thread())))
    assert seen == [(done, 120, threading.current_thread()) for done in (0, 8, 64, 120)]
    study(n_reps=8, progress=True)
    assert "8/8" in capsys.readouterr().err


def test_paths_are_not_kept(small):
    def peak(n_reps):
        tracemalloc.start()
        study(n_reps=n_reps, n_obs=2000, batch_size=48, workers=1, tests=None, starts=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(8)
    assert peak(600) - peak(120) < 0.2 * 480 * 2000 * 8


def test_a_result_can_be_pickled_and_is_not_changed_through_its_tables(small):
    table = small.params
    table.iloc[:] = 0.0
    truth = small.truth
    truth["omega"] = 0.0
    assert small.truth["omega"] == 0.1
    assert_same_bits(pickle.loads(pickle.dumps(small)), study())


def test_a_pickled_result_keeps_the_function_that_drew_its_innovations():
    found = study(innovations=lambda rng, n: rng.standard_normal(n), n_reps=8)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).summary(), found.summary())
