"""One suite that every model passes. A model's checks share one simulation and its fits."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import stvol as sv
from stvol.models.catalogue import BUILT_IN
from tests.models import cases
from tests.models.cases import N_OBS, Case
from tests.models.families import gathered

FITTED, VARIANTS = cases.FITTED | gathered("FITTED"), cases.VARIANTS | gathered("VARIANTS")
N_PATHS = 48


class Study(NamedTuple):
    case: Case
    paths: sv.Simulation
    fits: sv.Fits
    interior: sv.Fit  # one whose maximum is on no bound, constraint or kink

    @property
    def y(self):
        return self.paths.data[self.interior.name]

    def x(self, unit=1.0):
        return self.case.x_of(self.paths, self.interior.name, unit)


@pytest.fixture(scope="module", params=FITTED)
def study(request):
    case = FITTED[request.param]
    paths = sv.simulate(case.model, N_OBS, n_paths=N_PATHS, seed=1, x=case.x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.ConvergenceWarning)  # counted in a test of its own
        fits = sv.fit_many(case.model, paths.data.T, x=case.x_of_all(paths), workers=1)
    doubts = ("bound", "constraint", "kink", "identified", "Hessian", "converged")
    clean = (fit for fit in fits.values() if not any(d in str(fit.notes) for d in doubts))
    return Study(case, paths, fits, next(clean))


def scale_of(result):
    return np.asarray(result.expected_range if result.model.is_range else result.volatility)


def assert_equals_loop(case, fit, y, x):
    terms, scales = case.loop(fit.params.to_dict(), y, x)
    assert fit.nobs == len(terms)
    np.testing.assert_allclose(scale_of(fit), scales, rtol=1e-8)
    assert fit.loglik == pytest.approx(terms.sum(), abs=1e-6)


def assert_simulated_by_loop(case, paths):
    """The loop starts elsewhere than the simulation did, and forgets that."""
    _, scales = case.loop(case.truth, paths.data[0], case.x_of(paths, 0))
    # An autoregression's first rows do not count towards t / T, so no such model moves in time.
    np.testing.assert_allclose(scale_of(paths)[0, -1000:], scales[-1000:], rtol=1e-8)


def test_every_built_in_part_has_a_case():
    models = [case.model for case in FITTED.values()]
    parts = [p for m in models for p in (m.volatility, m.mean, m.dist)]
    parts += [getattr(m.volatility, "transition", None) for m in models]
    assert set(BUILT_IN.values()) <= {type(part) for part in parts}


def test_recursion_equals_a_plain_loop(study):
    assert_equals_loop(study.case, study.interior, study.y, study.x())


def test_simulation_follows_the_plain_loop(study):
    assert_simulated_by_loop(study.case, study.paths)


def test_derivatives_equal_finite_differences(study):
    fit, errors = study.interior, study.interior.std_errors("opg").dropna()

    def terms(move):
        return study.case.loop(fit.params.add(move, fill_value=0), study.y, study.x())[0]

    # In units of standard errors, one step size suits every parameter.
    moves = [1e-5 * errors[[name]] for name in errors.index]
    scores = np.array([(terms(move) - terms(-move)) / 2e-5 for move in moves])
    assert np.abs(scores.sum(1)).max() < 1e-3

    def curvature(kind):
        cov = fit.cov(kind).loc[errors.index, errors.index]
        return np.linalg.inv(cov / np.outer(errors, errors))

    np.testing.assert_allclose(curvature("opg"), scores @ scores.T, rtol=1e-4, atol=1e-4)
    # The mean stays put, since |e| has kinks that a second difference would straddle.
    in_mean = errors.index.isin(["mu", "ar[1]", "ma[1]", "mean[news]", "rebound"])
    way = np.random.default_rng(0).standard_normal(len(errors)) * ~in_mean
    second = sum(w * terms(s * 2e-3 * way * errors).sum() for w, s in ((1, 1), (-2, 0), (1, -1)))
    assert -second / 4e-6 == pytest.approx(way @ curvature("hessian") @ way, rel=1e-3)


def test_fits_converge_no_lower_than_the_truth(study):
    assert study.fits.converged.sum() >= N_PATHS - 1
    for (number, fit), y in zip(study.fits.items(), study.paths.data, strict=True):
        x = study.case.x_of(study.paths, number)
        assert fit.loglik >= sv.evaluate(study.case.model, y, x=x).loglik - 1e-6


def test_intervals_cover_the_truth(study):
    errors = study.fits.std_errors().dropna(axis=1, how="all")
    ratios = ((study.fits.params - pd.Series(study.case.truth)) / errors)[errors.columns]
    covered = (ratios.abs() < 1.96).sum() / ratios.count()
    if "slope" in covered:
        # A slope's estimate is far from normal, so its interval is the likelihood ratio's.
        case, true = study.case, {"slope": study.case.truth["slope"]}
        held = sv.fit_many(
            case.model, study.paths.data.T, x=case.x, fixed=true, starts=2, workers=1
        )
        covered["slope"] = (2 * (study.fits.loglik - held.loglik) < 1.96**2).mean()
    # One share of 48 has a standard deviation of 0.03 about 0.95.
    assert covered.min() >= 0.83
    assert 0.89 <= covered.mean() <= 0.99
    assert 0.75 < ratios.abs().stack().median() / 0.6745 < 1.3


def test_batched_equals_single_in_any_units(study):
    case, batched = study.case, study.interior
    ratios = {}
    for unit in (1.0, 1e-4, 100.0):
        fit = sv.fit(case.model.rescale(unit), unit * study.y, x=study.x(unit))
        assert fit.loglik + fit.nobs * np.log(unit) == pytest.approx(batched.loglik, abs=1e-6)
        np.testing.assert_allclose(scale_of(fit) / unit, scale_of(batched), rtol=1e-4)
        assert_equals_loop(case, fit, unit * study.y, study.x(unit))
        # A logarithm's intercept and a log range's location shift with the units.
        ratios[unit] = (fit.params / fit.std_errors()).drop(
            ["omega", "xi", "location[1]"], errors="ignore"
        )
        np.testing.assert_allclose(ratios[unit], ratios[1.0], rtol=2e-3, atol=1e-3)
        if unit == 1:
            assert ((fit.params - batched.params) / batched.std_errors()).abs().max() < 1e-3


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_equals_its_plain_loop_in_any_units(name):
    case = VARIANTS[name]
    paths = sv.simulate(case.model, N_OBS, seed=1, x=case.x)
    assert_simulated_by_loop(case, paths)
    own = sv.evaluate(case.model, paths.data[0], x=case.x_of(paths, 0))
    assert_equals_loop(case, own, paths.data[0], case.x_of(paths, 0))
    other = sv.evaluate(case.model.rescale(0.01), 0.01 * paths.data[0], x=case.x_of(paths, 0, 0.01))
    np.testing.assert_allclose(scale_of(other), 0.01 * scale_of(own), rtol=1e-9)
