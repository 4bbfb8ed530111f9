"""`battery`: every test that applies to a fit, in one table."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from stvol._checks import fraction, one_of, whole_number
from stvol.core.lm import FORMS
from stvol.data.labels import row_label
from stvol.diagnostics.asymmetry import engle_ng, sign_bias
from stvol.diagnostics.autocorrelation import fitted_coefficients, richardson_smith
from stvol.diagnostics.conditional_mean import mean_linearity, remaining_autocorrelation
from stvol.diagnostics.descriptive import jarque_bera
from stvol.diagnostics.dynamics import functional_form, higher_order, li_mak, remaining_arch
from stvol.diagnostics.lagrange import lm_test
from stvol.diagnostics.level import another_transition
from stvol.diagnostics.nonlinearity import linearity, remaining_transition
from stvol.diagnostics.result import TestResult, joined
from stvol.diagnostics.stability import (
    constancy,
    estimated_coefficients,
    structural_break,
    testable,
)
from stvol.diagnostics.subjects import model_of
from stvol.diagnostics.terms import MAX_LAGS
from stvol.estimation.notes import has_run_to_one
from stvol.estimation.result import Fit, Fits, panel_of
from stvol.estimation.rows import Row
from stvol.models.densities import Normal
from stvol.models.equations.garch import ARCH, GARCH, GQARCH
from stvol.models.equations.multiplicative import MOST_TRANSITIONS, Multiplicative
from stvol.models.equations.realized import HEAVY
from stvol.models.equations.smooth import ESTGARCH, LSTGARCH
from stvol.models.means import is_for_levels
from stvol.models.measured import measure_name
from stvol.models.model import Model
from stvol.models.parameters import MAX_ORDER
from stvol.models.slow_factor import can_take_factor, with_equation, without_factor
from stvol.models.structure import MEAN_ROLES, transitions_of
from stvol.models.volatility import Lagged, Volatility
from stvol.runtime.parallel import spread

ADJUSTMENTS = ("holm", "fdr")
_AT_ONE = "the persistence is near 1, as after a change of level, which can hide from this test"


class Check(NamedTuple):
    """A row of the battery. `advice` is the model to try if the test rejects."""

    name: str
    test: Callable[[Fits], TestResult]
    advice: str
    argument: str = ""

    @property
    def label(self) -> str:
        return f"{self.name}({self.argument})" if self.argument else self.name


def battery(
    fit: Fit | Fits,
    *,
    lags: int = 5,
    level: float = 0.05,
    adjust: str = "holm",
    form: str = "robust",
) -> pd.DataFrame:
    """Run every test that applies to a fit, and say which model to try next.

    It tests for autocorrelation, remaining ARCH, missing lags, asymmetry, smooth transitions,
    drift and a break, and a normal density for normality. A mean with lags is also tested for
    linearity and constancy, and a `Multiplicative` for another transition. On a panel, each test's
    p-values are adjusted for the number of series. Nothing is adjusted for the number of tests, so
    expect an occasional rejection of a model that is right.

    Args:
        fit: one fit, or those of a panel.
        lags: for the tests of autocorrelation and of remaining ARCH, 1 to 50.
        level: at or below this p-value, `try_next` names a model. For `constancy` it also does
            where the persistence is above 0.999.
        adjust: for a panel. `"holm"` bounds the chance of any false rejection by a test; `"fdr"`
            bounds their expected share, as Benjamini and Hochberg do.
        form: `"robust"`, `"score"`, `"tr2"` or `"f"`, as for `lm_test`.

    Returns:
        A DataFrame with a row for each test, and the columns `null`, `statistic`, `df`, `pvalue`,
        `try_next` and `note`. For a panel the rows are indexed by series and test, and a further
        column, `adjusted_pvalue`, decides `try_next`.

    References:
        Holm (1979), A simple sequentially rejective multiple test procedure, Scandinavian Journal
        of Statistics.

        Benjamini and Hochberg (1995), Controlling the false discovery rate: a practical and
        powerful approach to multiple testing, Journal of the Royal Statistical Society B.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> table = sv.diagnostics.battery(sv.fit(sv.GARCH(), returns))
        >>> table.loc[["remaining_arch", "engle_ng"], ["statistic", "df", "try_next"]].round(1)
                        statistic  df       try_next
        test
        remaining_arch        1.2   5
        engle_ng              9.7   3  GJR or EGARCH
    """
    return tabulate(fit, list(checks_for(fit, lags, form)), level, adjust)


def checks_for(fit: Fit | Fits, lags: int, form: str, every: bool = False) -> Iterator[Check]:
    """With `every`, also the tests of the mean and of the level that a simple model is spared."""
    model = model_of(fit)
    whole_number("lags", lags, 1, MAX_LAGS)
    one_of("form", form, FORMS)
    # A portmanteau test can allow for ARMA coefficients, and for no other mean's.
    is_arma = not (transitions_of(model.mean) or is_for_levels(model.mean))
    if is_arma and not model.is_range:
        ar, ma = model.mean.lags
        test = partial(richardson_smith, lags=lags + fitted_coefficients(fit))
        yield Check("richardson_smith", test, f"an ARMA({ar + 1}, {ma}) mean")
    checks = []
    if not model.is_range and (every or not is_arma):
        test = partial(remaining_autocorrelation, lags=lags)
        checks.append(Check("remaining_autocorrelation", test, "a mean with more lags"))
    if not model.is_range and (every or not is_arma or model.mean.lags[0]):
        checks += _of_mean(fit)
    of_shape = list(_of_shape(model))
    drifting = 'STCARR(variable="time")' if model.is_range else "TVGARCH"
    if measure_name(model):  # The equations that are advised elsewhere would lose the measure.
        advice = "the last return or its square in variance_regressors"
        of_shape, drifting = [one._replace(advice=advice) for one in of_shape], "a shorter sample"
    checks += [*_of_memory(model, lags), *of_shape]
    level = _advice_on_level(model.volatility)
    if testable(fit):
        first = f"{level} or " * bool(level)
        checks.append(Check("constancy", constancy, first + drifting))
        checks.append(Check("structural_break", structural_break, first + "separate fits"))
    if every or isinstance(model.volatility, Multiplicative):
        checks.append(Check("another_transition", another_transition, level or "separate fits"))
    for check in checks:
        yield check._replace(test=partial(check.test, form=form))  # type: ignore[call-arg]
    if isinstance(model.dist, Normal):
        yield Check("jarque_bera", jarque_bera, "StudentT or SkewT innovations")


def _advice_on_level(equation: Volatility) -> str:
    """What to try if the level seems to move. It is empty where no transition can be added."""
    if isinstance(equation, Multiplicative):
        return "another transition" if len(equation.orders) < MOST_TRANSITIONS else ""
    return "Multiplicative" if can_take_factor(equation) else ""


def _of_mean(fit: Fit | Fits) -> Iterator[Check]:
    has_transition = transitions_of(model_of(fit).mean)
    advice = "another delay or transition" if has_transition else "a STAR mean"
    yield Check("mean_linearity", mean_linearity, advice)
    if names := estimated_coefficients(fit, MEAN_ROLES):
        test = partial(constancy, params=names)
        yield Check("constancy", test, 'STAR(variable="time")', "mean")


def _of_memory(model: Model, lags: int) -> Iterator[Check]:
    volatility, plain = without_factor(model.volatility), "CARR" if model.is_range else "GARCH"
    p, q = (volatility.p, volatility.q) if isinstance(volatility, Lagged) else volatility.lags
    kind = type(volatility).__name__

    def longer(p: int, q: int) -> str:
        if type(volatility) is ARCH:
            return f"GARCH(p={p}, q={q})" if q else f"ARCH(p={p})"
        if type(volatility) is HEAVY:
            return "RealizedGARCH(p=2, q=1)"
        if not volatility.lags[1]:
            return f"{plain}(p={max(p, 1)}, q=1)"
        return f"{kind}(p={p}, q={q})" if hasattr(volatility, "p") else f"{kind} with more lags"

    yield Check("remaining_arch", partial(remaining_arch, lags=lags), longer(p + 1, q))
    yield Check("li_mak", partial(li_mak, lags=lags), longer(p + 1, q))
    if p:
        yield Check("functional_form", functional_form, longer(p, q + 1))
    if 0 < p < MAX_ORDER:
        yield Check("higher_order", higher_order, longer(p + 1, q))


def _of_shape(model: Model) -> Iterator[Check]:
    volatility = without_factor(model.volatility)
    if not any(volatility.lags):
        # Without ARCH in the null, these terms would pick up ARCH and not its shape.
        return
    smooth = "STCARR(order={})" if model.is_range else "STGARCH(transition=Logistic({}))"
    for order in (1, 2):
        yield Check("linearity", partial(linearity, order=order), smooth.format(order), str(order))
    if transitions_of(volatility):
        yield Check("remaining_transition", remaining_transition, "a Logistic of higher order")
    if model.is_range:
        return
    symmetric = type(volatility) in (GARCH, ARCH)
    if symmetric and isinstance(volatility, Lagged) and volatility.p:
        for kind in (GQARCH, LSTGARCH, ESTGARCH):
            larger = kind(volatility.p, volatility.q)
            test = partial(lm_test, against=with_equation(model.volatility, larger))
            yield Check("lm_test", test, larger.name, kind.__name__)
    others = [name for name in ("EGARCH", "APARCH", "GJR") if name != type(volatility).__name__]
    yield Check("sign_bias", sign_bias, "GJR" if symmetric else "VolatilitySwitching")
    yield Check("engle_ng", engle_ng, "GJR or EGARCH" if symmetric else " or ".join(others[:2]))


def tabulate(fit: Fit | Fits, checks: list[Check], level: float, adjust: str) -> pd.DataFrame:
    fraction("level", level)
    one_of("adjust", adjust, ADJUSTMENTS)
    # As a panel of one, a fit gets a reason in the table for what would otherwise be an error.
    fits = Fits(fit.model, {0: fit}) if isinstance(fit, Fit) else fit
    members, tables = panel_of(fits).members, []
    for check, result in zip(checks, spread(lambda check: check.test(fits), checks), strict=True):
        table = result.table().reset_index(drop=True)
        adjusted = adjusted_pvalues(table["pvalue"].to_numpy(), adjust)
        if "date" in table:
            table["note"] = list(map(joined, map(_likeliest, table["date"]), table["note"]))
        advice = np.where(adjusted <= level, check.advice, "")
        if "delay" in table and "transition" in table:
            pairs = zip(table["transition"], table["delay"], advice, strict=True)
            best = [f"likeliest {kind} at delay {d:.0f}" if bad else "" for kind, d, bad in pairs]
            table["note"] = list(map(joined, best, table["note"]))
        if check.name == "another_transition":
            orders = zip(table["order"], advice, strict=True)
            best = [f"likeliest of order {order:.0f}" if bad else "" for order, bad in orders]
            table["note"] = list(map(joined, best, table["note"]))
        if check.label == "constancy":
            at_one = [isinstance(one, Row) and has_run_to_one(one) for one in members.values()]
            advice = np.where(at_one, check.advice, advice)
            table["note"] = list(map(joined, [_AT_ONE * one for one in at_one], table["note"]))
        tables.append(table.assign(null=result.null, adjusted_pvalue=adjusted, try_next=advice))
    columns = ["null", "statistic", "df", "pvalue", "adjusted_pvalue", "try_next", "note"]
    whole = pd.concat([table[columns] for table in tables]).sort_index(kind="stable")
    labels = pd.Index([check.label for check in checks], name="test")
    if isinstance(fit, Fit):
        return whole.drop(columns="adjusted_pvalue").set_axis(labels)
    series = pd.Index(list(members), name="series", tupleize_cols=False)
    return whole.set_axis(pd.MultiIndex.from_product([series, labels]))


def _likeliest(label: object) -> str:
    # Row numbers become floats beside a series that has none.
    whole = isinstance(label, float) and label.is_integer()
    return "" if pd.isna(label) else f"likeliest at {row_label(f'{label:.0f}' if whole else label)}"


def adjusted_pvalues(pvalues: np.ndarray, method: str) -> np.ndarray:
    """Holm's or Benjamini and Hochberg's. A missing p-value stays missing, and is not counted.

    Those of statsmodels and SciPy need `scipy.stats`, which takes longer to import than a battery
    takes to run.
    """
    order = np.argsort(pvalues)[: np.isfinite(pvalues).sum()]
    ascending, rank = pvalues[order], np.arange(len(order))
    adjusted = np.full(len(pvalues), np.nan)
    if method == "holm":
        adjusted[order] = np.maximum.accumulate(ascending * (len(order) - rank))
    else:
        adjusted[order] = np.minimum.accumulate((ascending * len(order) / (rank + 1))[::-1])[::-1]
    return np.minimum(adjusted, 1.0)
