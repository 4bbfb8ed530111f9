"""One row of a record, which is one fit as the rest of the package works with it."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from stvol._checks import one_of
from stvol._message import Advice, Message
from stvol._warning import warn_caller
from stvol.core.step import State
from stvol.data.series import Series
from stvol.errors import StvolWarning
from stvol.estimation import derived, kernels
from stvol.estimation.covariance import KINDS, Covariances
from stvol.estimation.derived import Derivation
from stvol.estimation.options import Options
from stvol.estimation.preparation import Prepared
from stvol.estimation.quantile_residuals import quantile_residuals
from stvol.estimation.record import Record
from stvol.estimation.status import FitStatus
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.runtime.parallel import spread, worker_count
from stvol.solver.problem import Problem

Value = TypeVar("Value")


class _Entry(Generic[Value]):
    """A row's entry in the record's attribute of the same name, as a plain number if it is one."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, row: "Row", owner: type) -> Value:
        entry: Any = getattr(row.record, self._name)[row.at]
        return entry.item() if isinstance(entry, np.generic) else entry


class _Derived(Generic[Value]):
    """A row's value of one of the functions that derive from a record."""

    def __init__(self, function: Derivation[Value]) -> None:
        self._function = function

    def __get__(self, row: "Row", owner: type) -> Value:
        return self._function(row.record, (row.at,))[0]


@dataclasses.dataclass(frozen=True)
class Row:
    """A view that holds nothing of its own. `Record` and `derived` describe its attributes."""

    record: Record
    at: int

    data = _Entry[Prepared]()
    theta = _Entry[np.ndarray]()
    loglik = _Entry[float]()
    fixed = _Entry[np.ndarray]()
    side = _Entry[np.ndarray]()
    active = _Entry[np.ndarray]()
    on_kink = _Entry[bool]()
    on_constraint = _Entry[bool]()
    passes = _Entry[int]()
    unimodal = _Entry[bool]()
    converged = _Entry[bool]()
    nobs = _Entry[int]()
    n_estimated = _Entry[int]()
    n_of_returns = _Entry[int]()
    partial_loglik = _Entry[float]()
    aic = _Entry[float]()
    bic = _Entry[float]()

    model = _Derived(derived.models)
    path = _Derived(derived.paths)
    regimes = _Derived(derived.regimes)
    derivatives = _Derived(derived.derivatives)
    common_roots = _Derived(derived.common_roots)
    thresholds = _Derived(derived.thresholds)
    covariances = _Derived(derived.covariances)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle this row without the rest of its record."""
        return Row, (self.record.take([self.at]), 0)

    @property
    def template(self) -> Model:
        return self.record.template

    @property
    def model_name(self) -> str:
        """That of the model that was asked for, which may be a whole pool's."""
        return (self.template if self.record.pool is None else self.record.pool.model).name

    @property
    def options(self) -> Options:
        return self.record.options

    @property
    def problem(self) -> Problem:
        return self.record.problem

    @property
    def layout(self) -> Layout:
        return self.record.layout

    @property
    def status(self) -> FitStatus:
        return self.record.status(self.at)

    @property
    def series(self) -> Series:
        return self.data.series

    @property
    def index(self) -> pd.Index:
        """The label of each term of the likelihood."""
        return self.series.index[-self.nobs :]

    @property
    def y(self) -> np.ndarray:
        """The observation of each term."""
        return self.data.sample.y[-self.nobs :]

    @property
    def residuals(self) -> np.ndarray:
        """The data less their conditional mean; for ranges, less the expected range."""
        return self.y - (self.path.scale if self.template.is_range else self.path.mean)[:-1]

    @property
    def z(self) -> np.ndarray:
        """Standardised residuals, or ranges over their expected values."""
        path = self.path
        with np.errstate(all="ignore"):
            return (self.y - path.mean[:-1]) / path.scale[:-1]

    @property
    def measure_errors(self) -> np.ndarray | None:
        """Those of a realised measure, to resample beside the innovations of the same days."""
        measure = self.path.measure
        return None if measure is None else measure.errors_to_resample(self.nobs)

    @property
    def innovations(self) -> np.ndarray:
        """Independent draws from the density, if the model is right. Without regimes, `z`."""
        if (regimes := self.path.regimes) is None:
            return self.z
        return quantile_residuals(self.model.dist, self.y - self.path.mean[:-1], regimes)

    @property
    def fixed_values(self) -> dict[str, float]:
        """The values that the user fixed, by name."""
        entries = zip(self.layout.parameters, self.theta.tolist(), self.fixed, strict=True)
        return {p.name: value for p, value, fixed in entries if fixed and not p.held}

    def last_state(self) -> State:
        """The model's state after the last observation."""
        recursion, sample = self.problem.recursion, self.data.sample
        return kernels.state_after(recursion, sample, self.theta, self.path, self.nobs)


def stacked(rows: Iterable[Row], name: str) -> np.ndarray:
    """These rows of the record's array of this name. There must be at least one."""
    parts = [getattr(record, name).take(at, axis=0) for record, at in _runs(rows)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def derive(
    function: Derivation[Value], rows: Iterable[Row], workers: int | None = 1
) -> list[Value]:
    """The function's value for each row, from as few calls as keep so many threads busy."""
    count = worker_count(workers)
    if count == 1:
        return [value for record, at in _runs(rows) for value in function(record, at)]
    shares = [
        (record, share.tolist())
        for record, at in _runs(rows)
        for share in np.array_split(at, min(count, len(at)))
    ]
    found = spread(lambda share: function(*share), shares, count)
    return list(itertools.chain.from_iterable(found))


def checked_covariances(rows: Sequence[Row], kind: str) -> list[Covariances]:
    """Those of each row, with a warning if any has no matrix of the kind that a user asks for."""
    one_of("kind", kind, KINDS)
    found = derive(derived.covariances, rows)
    if kind == "hessian" and not all(one.concave for one in found):
        advice = Advice("use kind='robust'", "use --errors robust")
        message = Message("the Hessian is not negative definite, or is distorted: ", advice)
        warn_caller(message, StvolWarning)
    return found


def _runs(rows: Iterable[Row]) -> Iterator[tuple[Record, list[int]]]:
    """Each run of neighbours that are of one record."""
    for record, run in itertools.groupby(rows, lambda row: row.record):
        yield record, [row.at for row in run]
