"""`bootstrap`: any test's p-value, from refits to data simulated under its null."""

import dataclasses
import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any

import numpy as np

from stvol._checks import one_of, whole_number
from stvol.data.measures import regressors_among
from stvol.diagnostics import calibration
from stvol.diagnostics.result import ASYMPTOTIC, Finding, TestResult, joined, scheme_of
from stvol.diagnostics.subjects import Subjects, model_of
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.panel import FittedPanel
from stvol.estimation.result import Fit, Fits, panel_of
from stvol.estimation.rows import Row
from stvol.estimation.simulation import Simulated, Simulator
from stvol.estimation.verbs import fit_series
from stvol.models.densities import Normal
from stvol.models.model import Model

_MAX_DRAWS = 100_000
_BATCH_VALUES = 5_000_000


def bootstrap(
    fit: Fit | Fits,
    test: Callable[..., TestResult],
    *,
    draws: int = 499,
    seed: int = 0,
    innovations: str | None = None,
    **arguments: Any,
) -> TestResult:
    r"""Give any test a bootstrap p-value, from series that are simulated from the fit and refitted.

    The series are refitted as one batch, with the fit's own options and fixed values, and the
    test is run on each. If $b$ of the $B$ that could be tested are as extreme as the data,

    $$
    p = \frac{1 + b}{1 + B}
    $$

    Args:
        fit: the null model, fitted to one series or a panel. For `no_arch` that is a fit of
            `ConstantVariance()`, and for `jarque_bera` one with a normal density.
        test: a function that takes one fit and also a panel's, such as `linearity` or
            `lambda fit: lm_test(fit, GJR())`.
        draws: how many series to simulate, 19 to 100,000.
        seed: of the simulation.
        innovations: `"residuals"` resamples the standardised residuals, and `"density"` draws from
            the fitted density. The first is the default, except in a test of the density itself.
        **arguments: passed on to `test`.

    Returns:
        A `TestResult` with the test's own statistic and details, the bootstrap's `pvalue`, and the
        `asymptotic_pvalue`. If most draws cannot be tested, the p-value is NaN.

    Raises:
        ModelError: the fit does not meet the test's null, as none meets that of `adf`. Or the test
            is `likelihood_ratio` or `wald`, which take `bootstrap=True` instead.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.fit(sv.GARCH(), returns)
        >>> result = sv.diagnostics.bootstrap(fit, sv.diagnostics.linearity, order=2, draws=99)
        >>> round(result.pvalue, 2), round(result.asymptotic_pvalue, 2)
        (0.11, 0.11)
    """
    model, subjects = model_of(fit), Subjects.of_fits(fit)
    check_draws(draws, seed)
    one_of("innovations", innovations, (None, "residuals", "density"))
    _require_arguments(test, arguments)
    observed = _applied(test, fit, arguments)
    _require_null(model, observed)
    from_density = (innovations or scheme_of(observed)) in ("density", "normal")
    rows = dict(zip(subjects.members, observed.table().to_dict("records"), strict=True))

    def finding(one: Row, row: Mapping[str, Any]) -> Finding:
        own = Finding(row["statistic"], row["pvalue"], row["df"], row["note"], row)
        if np.isnan(own.pvalue):
            return own
        beyond = []
        for paths in simulated(one, draws, seed, from_density):
            drawn = _applied(test, Fits(one.template, refitted(one, paths)), arguments)
            # P-values can be compared where degrees of freedom differ. The statistic breaks ties.
            tied = (drawn.pvalue == own.pvalue) & (drawn.statistic >= own.statistic)
            extreme = (drawn.pvalue < own.pvalue) | tied
            beyond += np.where(drawn.pvalue.isna(), np.nan, extreme).tolist()
        pvalue, note = bootstrap_pvalue(np.array(beyond))
        details = {**row, ASYMPTOTIC: own.pvalue}
        return own._replace(pvalue=pvalue, note=joined(note, own.note), details=details)

    remaining = iter(row for name, row in rows.items() if isinstance(subjects.members[name], Row))
    found = subjects.map(lambda one: finding(one, next(remaining)))
    keys = list(dict.fromkeys([*observed.details, ASYMPTOTIC]))
    return found.collect(f"{observed.name}, bootstrapped", observed.null, observed.form, keys)


def _require_arguments(test: Any, arguments: Mapping[str, Any]) -> None:
    try:
        inspect.signature(test).bind(None, **arguments)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"test must be a function of one fit and of the arguments given here: {error}"
        ) from None


def _applied(test: Any, fit: Fit | Fits, arguments: Mapping[str, Any]) -> TestResult:
    """The user's test with asymptotic p-values, or an error that says what it must be."""
    try:
        with calibration.suspended():
            result = test(fit, **arguments)
    except StvolError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        if not isinstance(fit, Fits):
            raise
        raise ModelError(
            "test must also take a panel's fits, since the draws are refitted and tested as one "
            f"batch; on those it raised {type(error).__name__}: {error}"
        ) from error
    shape = (len(panel_of(fit)),) if isinstance(fit, Fits) else ()
    if not isinstance(result, TestResult) or np.shape(result.pvalue) != shape:
        raise ModelError(
            "test must be a function that returns a test of the fits it is given, such as linearity"
        )
    return result


def _require_null(model: Model, test: TestResult) -> None:
    """Series drawn from a model that breaks the null would make any statistic look usual."""
    scheme = scheme_of(test)
    if scheme == "none":
        raise ModelError(f"a fit does not meet the null of {test.name}, so it cannot simulate it")
    if scheme == "own":
        raise ModelError("likelihood_ratio and wald draw from their own null: give bootstrap=True")
    if scheme == "constant" and any(model.volatility.lags):
        raise ModelError(
            f"the null of {test.name} is a constant variance: bootstrap it from a fit of "
            "ConstantVariance(), or use remaining_arch"
        )
    if scheme == "normal" and not isinstance(model.dist, Normal):
        raise ModelError(
            f"the null of {test.name} is normality: bootstrap it from a fit with a Normal density"
        )


def check_draws(draws: int, seed: int) -> None:
    whole_number("draws", draws, 19, _MAX_DRAWS)
    whole_number("seed", seed, 0)


def bootstrap_pvalue(beyond: np.ndarray) -> tuple[float, str]:
    """A p-value and a note, from 1 for each draw as extreme as the data and NaN for a failure."""
    failed, draws = int(np.isnan(beyond).sum()), len(beyond)
    if 2 * failed > draws:
        return np.nan, f"no p-value: {failed} of {draws} simulated series could not be tested"
    note = f"{failed} of {draws} simulated series could not be tested" if failed else ""
    return (1 + np.nansum(beyond)) / (1 + draws - failed), note


def simulated(fit: Row, draws: int, seed: int, from_density: bool) -> Iterator[Simulated]:
    """Batches of series like the fit's own, with its columns, a row for each."""
    series = fit.series
    innovations = None if from_density else fit.innovations
    errors = None if from_density else fit.measure_errors
    x = {name: series.x[name] for name in regressors_among(fit.template.columns)}
    simulator = Simulator(
        Fit(fit), len(series.y), seed, x=x or None, innovations=innovations, errors=errors
    )
    size = max(1, _BATCH_VALUES // len(series.y))
    for first in range(0, draws, size):
        yield simulator.paths(range(first, min(first + size, draws)))


def refitted(fit: Row, paths: Simulated) -> FittedPanel:
    """The same model, options and fixed values on other data, which keep the series' labels."""
    overflow = DataError("the simulated variance turned negative or overflowed")
    series: dict[Hashable, Any] = {}
    for i, y in enumerate(paths.data):
        x = {**fit.series.x, **paths.columns(i, fit.template)}
        series[i] = dataclasses.replace(fit.series, y=y, x=x) if np.isfinite(y).all() else overflow
    return fit_series(fit.template, series, fit.options, None, fit.fixed_values)
