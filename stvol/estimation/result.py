"""`Fit` and `Fits`: the public views of a record, and the way from them to it."""

import weakref
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation import display, summary
from stvol.estimation.notes import all_notes
from stvol.estimation.panel import FittedPanel, gathered
from stvol.estimation.rows import Row, checked_covariances
from stvol.estimation.summary import Summary
from stvol.models.layout import layout_of
from stvol.models.model import Model, as_model
from stvol.models.observation import observation_of
from stvol.models.volatility import Volatility


class Fit:
    """A model with its values on one series, as `fit` and `evaluate` return it.

    Everything is in the data's own units. The series it gives have a row for each term of the
    likelihood, so none for missing days or for those an autoregression is conditional on.
    """

    def __init__(self, row: Row) -> None:
        self._row = row

    def __repr__(self) -> str:
        name = "" if self.name is None else f" of {self.name!r}"
        return f"<Fit{name}: {self.model.name}, loglik {self.loglik:.3f}, {self.status}>"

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
        return pd.Series(self._row.theta, index=self._names, name=self.name, copy=True)

    @property
    def loglik(self) -> float:
        return self._row.loglik

    @property
    def nobs(self) -> int:
        """The number of terms in the likelihood."""
        return self._row.nobs

    @property
    def aic(self) -> float:
        return self._row.aic

    @property
    def bic(self) -> float:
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
        """The share of a high level of the recursion that is expected to last into the next day."""
        return self._row.path.persistence

    @property
    def volatility(self) -> pd.Series:
        """The conditional standard deviation. For ranges, the expected range over sqrt(8 / pi)."""
        per_unit = observation_of(self._row.template).per_volatility
        return self._labelled(self._row.path.scale[:-1] / per_unit)

    @property
    def variance(self) -> pd.Series:
        return self.volatility**2

    @property
    def expected_range(self) -> pd.Series:
        require_ranges(self.model.is_range, self.model.name)
        return self._labelled(self._row.path.scale[:-1])

    @property
    def resid(self) -> pd.Series:
        """The data less their conditional mean; for ranges, less the expected range."""
        return self._labelled(self._row.residuals)

    @property
    def std_resid(self) -> pd.Series:
        """Residuals over the volatility; for ranges, the range over the expected range."""
        return self._labelled(self._row.z)

    def cov(self, kind: str = "robust") -> pd.DataFrame:
        """The covariance of the estimates: `"robust"`, `"hessian"`, `"opg"` or `"information"`.

        It is NaN for a parameter that is fixed, on a bound, unidentified or a threshold, and for
        an ARMA mean whose roots nearly cancel; `notes` says which. `"robust"` is corrected for
        leverage where a coefficient rests on few days.
        """
        (found,) = checked_covariances([self._row], kind)
        return pd.DataFrame(found.matrix(kind), index=self._names, columns=self._names)

    def std_errors(self, kind: str = "robust") -> pd.Series:
        """The square roots of the diagonal of `cov(kind)`."""
        (found,) = checked_covariances([self._row], kind)
        return pd.Series(found.std_errors(kind), index=self._names, name=self.name)

    def table(self, kind: str = "robust") -> pd.DataFrame:
        """Each parameter's estimate, standard error, t-ratio and p-value, or why it has none."""
        return summary.estimates_table(self._row, kind)

    def summary(self, kind: str = "robust") -> Summary:
        """The fit as text, with standard errors of this kind."""
        return summary.summarise(self._row, kind)

    @property
    def _names(self) -> list[str]:
        return list(self._row.layout.names)

    def _labelled(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._row.index, name=self.name, copy=True)


class Fits(Mapping[Hashable, Fit]):
    """What `fit_many` returns: a mapping from name to `Fit`, with tables over the panel.

    The tables have a row for every series. One that could not be fitted has NaN there, its reason
    in `status` and `failures`, and no entry in the mapping.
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
        return summary.params_table(self._panel)

    @property
    def loglik(self) -> pd.Series:
        return summary.panel_column(self._panel, "loglik")

    @property
    def aic(self) -> pd.Series:
        return summary.panel_column(self._panel, "aic")

    @property
    def bic(self) -> pd.Series:
        return summary.panel_column(self._panel, "bic")

    @property
    def nobs(self) -> pd.Series:
        return summary.panel_column(self._panel, "nobs", 0)

    @property
    def converged(self) -> pd.Series:
        return summary.panel_column(self._panel, "converged", False)

    @property
    def status(self) -> pd.Series:
        return summary.status_column(self._panel)

    def std_errors(self, kind: str = "robust") -> pd.DataFrame:
        panel, names = self._panel, list(layout_of(self.model).names)
        found = [one.std_errors(kind) for one in checked_covariances([*panel.rows.values()], kind)]
        errors = panel.by_series(found, np.full(len(names), np.nan))
        return pd.DataFrame(errors, index=panel.index, columns=names)

    def summary(self) -> pd.DataFrame:
        """A row for each series: its estimates, persistence, likelihood, BIC and status."""
        return summary.panel_summary(self._panel)


def row_of(fit: Fit) -> Row:
    """The row of the record that a fit is a view of."""
    return fit._row


def panel_of(fits: Fits) -> FittedPanel:
    """The record that a panel's fits are views of, with its names and its failures."""
    return fits._panel


def model_in(given: Model | Volatility | Fit) -> Model:
    """A fit's model with its estimates, or a model as it is given."""
    return given.model if isinstance(given, Fit) else as_model(given)


def require_ranges(is_range: bool, name: object) -> None:
    if not is_range:
        raise NotForThisModel(f"{name} is a model of returns: use .variance")


class NotForThisModel(ModelError, AttributeError):
    """An error of ours that `hasattr` understands."""


class _NotFitted(DataError, KeyError):
    """An error of ours that a mapping's `get` understands."""

    __str__ = DataError.__str__
