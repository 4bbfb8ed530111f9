"""A fitted model."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol.errors import ModelError, StvolWarning
from stvol.estimation import kernels
from stvol.estimation.cancelling import Cancelling, cancelling_roots
from stvol.estimation.covariance import (
    KINDS,
    Covariances,
    Derivatives,
    beside,
    off_cusp,
    without_spike,
)
from stvol.estimation.leverage import at_risk
from stvol.estimation.notes import all_notes
from stvol.estimation.options import Options
from stvol.estimation.preparation import Prepared
from stvol.estimation.summary import Summary, estimates_table, summarise
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.models.structure import thresholds
from stvol.runtime.sample import Sample
from stvol.solver.problem import Problem

EVALUATED = "evaluated"


@dataclasses.dataclass(frozen=True)
class Record:
    """What the solver found. Arrays follow the parameters, except `active`.

    Attributes:
        theta: the values, in the user's units.
        fixed: true for values that were not estimated.
        side: -1 on a lower bound, 1 on an upper bound, else 0.
        active: which of the problem's joint constraints bind.
        passes: how many passes over the data the whole search took; zero if nothing was searched.
        sole: the search met no sign of another maximum. This is not saved.
    """

    theta: np.ndarray
    loglik: float
    status: str
    fixed: np.ndarray
    side: np.ndarray
    active: np.ndarray
    on_kink: bool = False
    passes: int = 0
    sole: bool = False


class Fit:
    """A model with its values on one series, as `fit` and `evaluate` return it.

    Everything is in the data's own units. The series it gives have a row for each term of the
    likelihood, so none for missing days or for those an autoregression is conditional on.
    """

    def __init__(self, template: Model, data: Prepared, options: Options, record: Record) -> None:
        self._template, self._data, self._options, self._record = template, data, options, record

    def __reduce__(self) -> tuple[Any, ...]:
        options = dataclasses.replace(self._options, optimizer=None)
        return Fit, (self._template, self._data, options, self._record)

    def __repr__(self) -> str:
        name = "" if self.name is None else f" of {self.name!r}"
        return f"<Fit{name}: {self.model.name}, loglik {self.loglik:.3f}, {self.status}>"

    def _repr_html_(self) -> str:
        from stvol.estimation.display import fit_html

        return fit_html(self)

    @property
    def name(self) -> Hashable:
        """The name of the series, or None."""
        return self._data.series.name

    @functools.cached_property
    def model(self) -> Model:
        """The model, holding the estimates."""
        return self._layout.build(self._record.theta.tolist())

    @property
    def params(self) -> pd.Series:
        return pd.Series(
            self._record.theta, index=list(self._layout.names), name=self.name, copy=True
        )

    @property
    def loglik(self) -> float:
        return self._record.loglik

    @property
    def nobs(self) -> int:
        """The number of terms in the likelihood."""
        return self._data.nobs

    @property
    def aic(self) -> float:
        return 2 * self._n_estimated - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.nobs) * self._n_estimated - 2 * self.loglik

    @property
    def converged(self) -> bool:
        """Whether the solver confirmed a maximum. It is false after `evaluate`."""
        return self._record.status == "converged"

    @property
    def status(self) -> str:
        """`"converged"`, `"evaluated"`, or what went wrong."""
        return self._record.status

    @property
    def notes(self) -> list[str]:
        """Caveats, in plain words."""
        return [note.text for note in all_notes(self)]

    @property
    def persistence(self) -> float:
        """The share of a high level of the recursion that is expected to last into the next day."""
        return self._filtered.persistence

    @property
    def volatility(self) -> pd.Series:
        """The conditional standard deviation. For ranges, the expected range over sqrt(8 / pi)."""
        per_unit = observation_of(self._template).per_volatility
        return self._labelled(self._filtered.scale[:-1] / per_unit)

    @property
    def variance(self) -> pd.Series:
        return self.volatility**2

    @property
    def expected_range(self) -> pd.Series:
        if not self._template.is_range:
            raise NotForThisModel(f"{self.model.name} is a model of returns: use .variance")
        return self._labelled(self._filtered.scale[:-1])

    @property
    def resid(self) -> pd.Series:
        """The data less their conditional mean; for ranges, less the expected range."""
        expected = self._filtered.scale if self._template.is_range else self._filtered.mean
        return self._labelled(self._y - expected[:-1])

    @property
    def std_resid(self) -> pd.Series:
        """Residuals over the volatility; for ranges, the range over the expected range."""
        return self._labelled(self._z)

    def cov(self, kind: str = "robust") -> pd.DataFrame:
        """The covariance of the estimates: `"robust"`, `"hessian"`, `"opg"` or `"information"`.

        It is NaN for a parameter that is fixed, on a bound, unidentified or a threshold, and for
        an ARMA mean whose roots nearly cancel; `notes` says which. `"robust"` is corrected for
        leverage where a coefficient rests on few days.
        """
        one_of("kind", kind, KINDS)
        if kind == "hessian" and not self._covariances.concave:
            message = "the Hessian is not negative definite, or is distorted: use kind='robust'"
            warnings.warn(message, StvolWarning, stacklevel=2)
        names = list(self._layout.names)
        return pd.DataFrame(self._covariances.matrix(kind), index=names, columns=names)

    def std_errors(self, kind: str = "robust") -> pd.Series:
        """The square roots of the diagonal of `cov(kind)`."""
        cov = self.cov(kind)
        return pd.Series(np.sqrt(np.abs(np.diag(cov))), index=cov.index, name=self.name)

    def table(self, kind: str = "robust") -> pd.DataFrame:
        """Each parameter's estimate, standard error, t-ratio and p-value, or why it has none."""
        return estimates_table(self, kind)

    def summary(self, kind: str = "robust") -> Summary:
        """The fit as text, with standard errors of this kind."""
        return summarise(self, kind)

    @functools.cached_property
    def _problem(self) -> Problem:
        return Problem(self._options.recursion(self._template), self._options.constraints)

    @property
    def _layout(self) -> Layout:
        return self._problem.layout

    @property
    def _n_estimated(self) -> int:
        return int((~self._record.fixed).sum())

    @property
    def _index(self) -> pd.Index:
        return self._data.series.index[-self.nobs :]

    @property
    def _y(self) -> np.ndarray:
        return self._data.sample.y[-self.nobs :]

    @property
    def _z(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return (self._y - self._filtered.mean[:-1]) / self._filtered.scale[:-1]

    @functools.cached_property
    def _filtered(self) -> kernels.Filtered:
        theta = self._record.theta[None]
        return kernels.filtered(self._problem.recursion, [self._data.sample], theta)[0]

    @functools.cached_property
    def _measured(self) -> tuple[Derivatives, bool]:
        """What standard errors are made of, and whether it had to be taken beside a cusp."""
        record, model, recursion = self._record, self.model, self._problem.recursion
        of_mean = (np.arange(len(record.theta)) < recursion.n_mean) & ~record.fixed
        points = [record.theta]
        if of_mean.any() and (record.on_kink or model.volatility.rough):
            points.extend(beside(model, self._data, record.theta, of_mean))
        found = [self._curvature_at(theta) for theta in points]
        at = off_cusp(found, of_mean) if len(found) > 1 else 0
        smooth = model.dist._smooth and isinstance(model.volatility.power, int)
        sums = found[at] if smooth else without_spike(found[at], of_mean)
        slopes = functools.partial(kernels.slopes, recursion, self._estimated_on, points[at])
        return Derivatives(*sums, at_risk(model, self._estimated_on), slopes), at > 0

    @property
    def _estimated_on(self) -> Sample:
        return self._data.sample._replace(n=self._data.sample.span)

    def _curvature_at(self, theta: np.ndarray) -> kernels.Curvature:
        return kernels.curvature(self._problem, self._estimated_on, theta, self._data.scale)

    @property
    def _curvature(self) -> Derivatives:
        return self._measured[0]

    @property
    def _on_kink(self) -> bool:
        return self._record.on_kink or self._measured[1]

    @functools.cached_property
    def _covariances(self) -> Covariances:
        record = self._record
        held = record.fixed | (record.side != 0)
        withheld = self._thresholds | (self._cancelling.parameters if self._cancelling else False)
        return Covariances(self._curvature, held, record.active, self._on_kink, withheld)

    @functools.cached_property
    def _cancelling(self) -> Cancelling | None:
        return cancelling_roots(self.model, self._record.fixed, int(self._data.sample.span))

    @property
    def _thresholds(self) -> np.ndarray:
        """The estimated locations of a transition that is as steep as allowed.

        The curvature there comes from the few observations inside the step.
        """
        record = self._record
        return thresholds(self._layout, record.side > 0) & ~record.fixed & (record.side == 0)

    def _labelled(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._index, name=self.name, copy=True)


class NotForThisModel(ModelError, AttributeError):
    """An error of ours that `hasattr` understands."""
