"""`Fit` and `Fits`: the public views of a record, and the way from them to it."""

import weakref
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol._message import Message
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation import display, regimes, summary
from stvol.estimation.components import components_of
from stvol.estimation.notes import all_notes
from stvol.estimation.panel import FittedPanel, gathered
from stvol.estimation.rows import Row, checked_covariances
from stvol.estimation.summary import Summary
from stvol.models.common import InPanel
from stvol.models.layout import layout_of
from stvol.models.measured import measure_name
from stvol.models.model import Model, as_model
from stvol.models.observation import observation_of
from stvol.models.regimes import require_chain
from stvol.models.slow_factor import SlowFactor
from stvol.models.volatility import Volatility


class Fit:
    """A model with its values on one series, as `fit`, `evaluate` and `update` return it.

    Everything is in the data's own units. The Series that it gives have a row for each term of the
    likelihood, so none for missing days or for those that an autoregression is conditional on.
    Print `summary()`, and read its notes. In Jupyter a fit shows as a table, with its notes below.

    Standard errors are robust by default, and `cov` defines each kind. `notes` reports each of
    these cases:

    | case | what happens |
    |---|---|
    | a parameter is fixed, on a bound or unidentified | it has no standard error |
    | a joint constraint binds | errors are within it, and its parameters have no t-ratios |
    | a searched threshold, or a location whose slope is on its upper bound | it has none either |
    | the maximum is on a kink | the sandwich uses the expected information for the Hessian |
    | the Hessian is not negative definite, or is distorted | the same, and `"hessian"` is NaN |
    | a residual lies on a cusp (APARCH with delta below 1) | errors are from just beside it |
    | an AR root and an MA root nearly cancel | `mu`, `ar` and `ma` have none: lower both orders |
    | a coefficient rests on few days, as a dummy's does | `"robust"` is corrected for leverage |
    | `targeting=True` | the errors take the target as known |

    Roots count as cancelling where the likelihood ratio against the model without them would be
    under 20, or 35 for a complex pair. The limit is 2.5 times as high for roots within 0.1 of each
    other. On uncorrelated returns that is nearly every ARMA(1, 1) fit.

    The textbook sandwich gives a one-day dummy an error near zero, since the fit leaves that day no
    residual. So where a regressor's coefficient rests on fewer than 50 effective days, the sandwich
    uses the expected information, restores the variance that fitting removed, and never goes below
    the error that all days' residuals imply. The correction fades out at 100 days. It also covers a
    transition in a column, and an autoregression that one outlier decides.

    Under GED, APARCH or a density of your own, a residual near zero can dominate the Hessian. It
    counts as distorted where its curvature in a parameter of the mean differs from the expected one
    by a factor of more than 1.5. Beside a cusp, the errors of the mean are only a guide.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["gjr"])
        >>> fit = sv.fit(sv.GJR(), returns)
        >>> fit.table().loc["omega":, ["estimate", "std_error"]].round(2)
                   estimate  std_error
        parameter
        omega          0.06       0.01
        alpha[1]       0.03       0.02
        gamma[1]       0.25       0.04
        beta[1]        0.81       0.02
        >>> fit.converged, fit.nobs, round(fit.persistence, 2)
        (True, 1499, 0.97)
    """

    def __init__(self, row: Row) -> None:
        self._row = row

    def __repr__(self) -> str:
        name = "" if self.name is None else f" of {self.name!r}"
        loglik = f"{'joint ' * bool(measure_name(self._row.template))}loglik {self.loglik:.3f}"
        return f"<Fit{name}: {self._row.model_name}, {loglik}, {self.status}>"

    def _repr_html_(self) -> str:
        return display.fit_html(self._row)

    @property
    def name(self) -> Hashable:
        """The name of the series, or None."""
        return self._row.series.name

    @property
    def model(self) -> Model:
        """The model, holding the estimates."""
        return self._row.model

    @property
    def params(self) -> pd.Series:
        """The values by name, such as `alpha[1]`, with any that were fixed."""
        return pd.Series(self._row.theta, index=self._names, name=self.name, copy=True)

    @property
    def loglik(self) -> float:
        r"""The log-likelihood $\ell$, with its constants. NaN if the variance failed.

        With a realised measure it is that of the returns and the measure together, and cannot be
        compared with a model of returns alone. `partial_loglik` can.
        """
        return self._row.loglik

    @property
    def partial_loglik(self) -> float:
        """The part of `loglik` for the returns. It is the whole, but for a realised measure.

        `aic` and `bic` are made of it, and do not count the parameters of the measure's equation.
        """
        return self._row.partial_loglik

    @property
    def nobs(self) -> int:
        """The number of terms in the likelihood."""
        return self._row.nobs

    @property
    def aic(self) -> float:
        r"""Akaike's criterion, $2k - 2\ell$, with $k$ parameters that are not fixed."""
        return self._row.aic

    @property
    def bic(self) -> float:
        r"""Schwarz's criterion, $k \ln n - 2\ell$, with $n$ = `nobs`. Lower is better."""
        return self._row.bic

    @property
    def converged(self) -> bool:
        """Whether the solver confirmed a maximum. It is false after `evaluate`."""
        return self._row.converged

    @property
    def status(self) -> str:
        """`"converged"`, `"evaluated"`, or what went wrong."""
        return str(self._row.status)

    @property
    def notes(self) -> list[str]:
        """Caveats, in plain words."""
        return [note.text for note in all_notes(self._row)]

    @property
    def persistence(self) -> float:
        """The share of a high level of the recursion that is expected to last into the next day.

        It is NaN for an equation of your own that is not linear in its state.
        """
        return self._row.path.persistence

    @property
    def volatility(self) -> pd.Series:
        """The conditional standard deviation. For ranges, the expected range over sqrt(8 / pi)."""
        per_unit = observation_of(self._row.template).per_volatility
        return self._labelled(self._row.path.scale[:-1] / per_unit)

    @property
    def variance(self) -> pd.Series:
        """The conditional variance of each day: the square of `volatility`."""
        return self.volatility**2

    @property
    def expected_range(self) -> pd.Series:
        """Each day's expected range. Only a range model has it."""
        require_ranges(self.model.is_range, self.model.name)
        return self._labelled(self._row.path.scale[:-1])

    @property
    def components(self) -> pd.DataFrame:
        """The two factors of the variance, or the expected range, in `Multiplicative` or `MIDAS`.

        `long_run` is the slow level, which has no units, and `short_run` is the value of the
        equation that it multiplies. `components.plot(subplots=True)` draws both.
        """
        if not isinstance(self.model.volatility, SlowFactor):
            raise NotForThisModel(
                f"{self._row.model_name} is no slow level times an equation, as Multiplicative and "
                "MIDAS are: use .variance"
            )
        return components_of(self._row)

    @property
    def resid(self) -> pd.Series:
        """The data less their conditional mean; for ranges, less the expected range."""
        return self._labelled(self._row.residuals)

    @property
    def std_resid(self) -> pd.Series:
        """Residuals over the volatility; for ranges, the range over the expected range."""
        return self._labelled(self._row.z)

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """The probability of each regime of a `MarkovSwitching` fit, on each day.

        Args:
            kind: what each day's probabilities are given. `"smoothed"`: the whole sample, which
                best says what happened. `"filtered"`: the data up to and including that day.
                `"predicted"`: the days before it, as for `volatility`. The estimates are the whole
                sample's in each case.

        Returns:
            A DataFrame with the rows of `volatility`, and a column for each regime, numbered from
            1. Each row sums to 1.

        Raises:
            ModelError: the model has no regimes, or the fit has no likelihood.

        References:
            Kim (1994), Dynamic linear models with Markov-switching, Journal of Econometrics.

        Examples:
            >>> import stvol as sv
            >>> model = sv.MarkovSwitching(sv.ConstantVariance())
            >>> fit = sv.evaluate(model, [0.3, -0.5, 4.0, 0.1])
            >>> fit.regime_probabilities("filtered")[2].round(2).tolist()
            [0.34, 0.23, 0.98, 0.93]
        """
        one_of("kind", kind, regimes.KINDS)
        row = self._row
        if not observation_of(row.template).has_regimes:
            raise ModelError(
                f"{row.model_name} has no hidden regimes: fit a model such as "
                "MarkovSwitching(GARCH())"
            )
        if row.regimes is None:
            raise ModelError(f"this fit has no probabilities, as it is {row.status}")
        found = row.regimes.probabilities[kind]
        return pd.DataFrame(found, row.index, regimes.numbers(found.shape[1]), copy=True)

    def cov(self, kind: str = "robust") -> pd.DataFrame:
        """The covariance matrix of the estimates.

        With $H$ the Hessian of the log-likelihood and $J$ the outer product of the scores, the
        robust covariance is the sandwich

        $$
        H^{-1} J H^{-1}
        $$

        Args:
            kind: `"robust"` is that, and holds even if the density is wrong. The others need the
                right density: `"hessian"` is $-H^{-1}$, `"opg"` is $J^{-1}$, and `"information"` is
                the inverse of the expected information.

        Returns:
            A DataFrame of parameters by parameters. It is NaN for those that have no standard
            error, for one of the reasons that `Fit` lists.

        Warns:
            StvolWarning: `"hessian"` was asked for, and the Hessian is unusable.

        References:
            Bollerslev and Wooldridge (1992), Quasi-maximum likelihood estimation and inference in
            dynamic models with time-varying covariances, Econometric Reviews.
        """
        (found,) = checked_covariances([self._row], kind)
        return pd.DataFrame(found.matrix(kind), index=self._names, columns=self._names)

    def std_errors(self, kind: str = "robust") -> pd.Series:
        """The standard errors: the square roots of the diagonal of `cov(kind)`.

        Args:
            kind: `"robust"`, `"hessian"`, `"opg"` or `"information"`, as in `cov`.

        Returns:
            A Series by parameter, with NaN for those that have none.
        """
        (found,) = checked_covariances([self._row], kind)
        return pd.Series(found.std_errors(kind), index=self._names, name=self.name)

    def table(self, kind: str = "robust") -> pd.DataFrame:
        """The estimates with their standard errors and tests against zero.

        Args:
            kind: `"robust"`, `"hessian"`, `"opg"` or `"information"`, as in `cov`.

        Returns:
            A DataFrame with a row for each parameter: `estimate`, `std_error`, `t_ratio`, the
            two-sided normal `pvalue`, and a `remark` that says why any has no t-ratio.
        """
        return summary.estimates_table(self._row, kind)

    def summary(self, kind: str = "robust") -> Summary:
        """The fit as text: its model, sample, criteria, estimates and notes.

        Args:
            kind: `"robust"`, `"hessian"`, `"opg"` or `"information"`, as in `cov`.

        Returns:
            A string, which also shows without quotes at a prompt.
        """
        return summary.summarise(self._row, kind)

    @property
    def _names(self) -> list[str]:
        return list(self._row.layout.names)

    def _labelled(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._row.index, name=self.name, copy=True)


class Fits(Mapping[Hashable, Fit]):
    """What `fit_many` returns: a mapping from each series' name to its `Fit`, with tables.

    The tables have a row for every series of the panel, in its order. A series that could not be
    fitted has NaN there, its reason in `status` and `failures`, and no entry in the mapping. Tests,
    `forecast`, `update` and `save` take it whole. In Jupyter it shows its first 20 rows, and
    `summary()` has them all.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated"))
        >>> fits = sv.fit_many(sv.GJR(), returns[["garch", "gjr"]])
        >>> fits.summary()[["gamma[1]", "persistence", "status"]].round(2)
               gamma[1]  persistence     status
        garch      0.03         0.89  converged
        gjr        0.25         0.97  converged
        >>> fits["gjr"].nobs, fits.failures
        (1499, {})
    """

    def __init__(
        self,
        model: Model,
        results: FittedPanel | Mapping[Hashable, Fit | StvolError],
        _unchanged: Mapping[Hashable, Fit] | None = None,
    ) -> None:
        # The views that were handed out, so that a name always gives the same one.
        self._views: dict[Hashable, Fit] = {}
        # Those of an earlier panel that `update` left as they were. They are held weakly, or each
        # series that ends would keep the whole record of its last day alive.
        self._unchanged = weakref.WeakValueDictionary(_unchanged or {})
        if not isinstance(results, FittedPanel):
            self._views = {name: one for name, one in results.items() if isinstance(one, Fit)}
            members = {
                n: row_of(one) if isinstance(one, Fit) else one for n, one in results.items()
            }
            results = gathered(model, members)
        self._panel = results

    def __reduce__(self) -> tuple[Any, ...]:
        return Fits, (self.model, self._panel)

    def __getitem__(self, name: Hashable) -> Fit:
        member = self._panel[name]
        if isinstance(member, StvolError):
            raise _NotFitted(Message(f"{name!r} was not fitted: ", member))
        known = self._views.get(name) or self._unchanged.get(name)
        return known or self._views.setdefault(name, Fit(member))

    def __contains__(self, name: object) -> bool:
        return name in self._panel.places and name not in self._panel.failures

    def __iter__(self) -> Iterator[Hashable]:
        return (name for name in self._panel if name not in self._panel.failures)

    def __len__(self) -> int:
        return len(self._panel) - len(self._panel.failures)

    def __repr__(self) -> str:
        counts = f"{self.converged.sum()} converged, {len(self.failures)} not fitted"
        return f"<Fits: {self.model.name} on {len(self._panel)} series, {counts}>"

    def _repr_html_(self) -> str:
        return display.panel_html(self._panel)

    @property
    def model(self) -> Model:
        """The model that was asked for."""
        return self._panel.model

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each series that has no fit was refused."""
        return {name: str(why) for name, why in self._panel.failures.items()}

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, with a row for each series and a column for each parameter."""
        return summary.params_table(self._panel)

    @property
    def loglik(self) -> pd.Series:
        """Each series' log-likelihood."""
        return summary.panel_column(self._panel, "loglik")

    @property
    def partial_loglik(self) -> pd.Series:
        """Each series' `Fit.partial_loglik`."""
        return summary.panel_column(self._panel, "partial_loglik")

    @property
    def aic(self) -> pd.Series:
        """Each series' `Fit.aic`."""
        return summary.panel_column(self._panel, "aic")

    @property
    def bic(self) -> pd.Series:
        """Each series' `Fit.bic`."""
        return summary.panel_column(self._panel, "bic")

    @property
    def nobs(self) -> pd.Series:
        """The number of terms in each series' likelihood; 0 for one without a fit."""
        return summary.panel_column(self._panel, "nobs", 0)

    @property
    def converged(self) -> pd.Series:
        """Whether a maximum was confirmed for each series; false for one without a fit."""
        return summary.panel_column(self._panel, "converged", False)

    @property
    def status(self) -> pd.Series:
        """Each series' `Fit.status`, or `"not fitted: "` and the reason."""
        return summary.status_column(self._panel)

    def std_errors(self, kind: str = "robust") -> pd.DataFrame:
        """The standard errors of every fit.

        Args:
            kind: `"robust"`, `"hessian"`, `"opg"` or `"information"`, as in `Fit.cov`.

        Returns:
            A DataFrame shaped like `params`, with NaN where there is none.
        """
        panel, names = self._panel, list(layout_of(self._panel.model).names)
        found = [one.std_errors(kind) for one in checked_covariances([*panel.rows.values()], kind)]
        errors = panel.by_series(found, np.full(len(names), np.nan))
        return pd.DataFrame(errors, index=panel.index, columns=names)

    def summary(self) -> pd.DataFrame:
        """The panel's fits in one table.

        Returns:
            A DataFrame with a row for each series: its estimates, `persistence`, `loglik`, `bic`,
            `nobs` and `status`. With a realised measure, `partial_loglik` follows `loglik`.
        """
        return summary.panel_summary(self._panel)


def row_of(fit: Fit) -> Row:
    """The row of the record that a fit is a view of."""
    return fit._row


def panel_of(fits: Fits) -> FittedPanel:
    """The record that a panel's fits are views of, with its names and its failures."""
    return fits._panel


def model_in(given: Model | Volatility | Fit) -> Model:
    """A fit's model with its estimates, or a model as it is given."""
    model = given.model if isinstance(given, Fit) else as_model(given)
    if isinstance(model.volatility, InPanel):
        name = row_of(given).model_name if isinstance(given, Fit) else model.name
        raise ModelError(
            f"a series of {name} is driven by the rest of its panel, and has no law of its own to "
            "simulate or describe: forecast gives the days after it"
        )
    require_chain(model.volatility)
    return model


def require_ranges(is_range: bool, name: object) -> None:
    if not is_range:
        raise NotForThisModel(f"{name} is a model of returns: use .variance")


class NotForThisModel(ModelError, AttributeError):
    """An error of ours that `hasattr` understands."""


class _NotFitted(DataError, KeyError):
    """An error of ours that a mapping's `get` understands."""

    __str__ = DataError.__str__
