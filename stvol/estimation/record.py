"""The result of fitting one model to any number of series: a frozen record of arrays."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from stvol.estimation import kernels
from stvol.estimation.memo import Memo
from stvol.estimation.options import Options
from stvol.estimation.preparation import Prepared
from stvol.estimation.status import Code, FitStatus
from stvol.models.layout import Layout
from stvol.models.measured import measure_name, of_measure
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.solver.problem import Problem

_ARRAYS = (
    *("theta", "loglik", "code", "detail", "fixed"),
    *("side", "active", "on_kink", "passes", "unimodal"),
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """N fits of K parameters. The fields that are arrays are read-only, with a row for each fit.

    Attributes:
        template: the model that was asked for. Its structure holds for every row.
        data: the series.
        theta: (N, K) the values, in the user's units.
        code, detail: those of each row's `FitStatus`.
        fixed: (N, K) true for values that were not estimated.
        side: (N, K) -1 on a lower bound, 1 on an upper bound, else 0.
        active: which of the problem's joint constraints bind. It has no columns if none can.
        on_kink: the maximum lies on a kink or a jump of the likelihood.
        passes: how many passes over the data the whole search took; zero if nothing was searched.
        unimodal: the search met no sign of another maximum. This is not saved.
        wider: the same fits, row for row, in a model with more parameters, which are fixed where
            they have no effect. Its kernels then serve for this record too.
        pool: the `Pool` that the rows belong to, if they were estimated together.
        memo: what has been derived from the rows so far.
    """

    template: Model
    options: Options
    data: tuple[Prepared, ...]
    theta: np.ndarray
    loglik: np.ndarray
    code: np.ndarray
    detail: np.ndarray
    fixed: np.ndarray
    side: np.ndarray
    active: np.ndarray
    on_kink: np.ndarray
    passes: np.ndarray
    unimodal: np.ndarray
    wider: "Record | None" = None
    pool: Any = None
    memo: Memo = dataclasses.field(default_factory=Memo, init=False)

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            getattr(self, name).setflags(write=False)

    def __len__(self) -> int:
        return len(self.data)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without the memo, which can be made again, or the optimizer, which would fail."""
        options = dataclasses.replace(self.options, optimizer=None)
        arrays = [getattr(self, name) for name in _ARRAYS]
        return Record, (self.template, options, self.data, *arrays, self.wider, self.pool)

    @classmethod
    def unsearched(
        cls,
        template: Model,
        options: Options,
        data: Sequence[Prepared],
        theta: np.ndarray,
        held: Sequence[bool],
        code: Code,
    ) -> Self:
        """The record of values that are given. Their likelihood is not computed."""
        count = len(data)
        return cls(
            template,
            options,
            tuple(data),
            theta=theta,
            loglik=np.full(count, np.nan),
            code=np.full(count, code.value),
            detail=np.full(count, "", object),
            fixed=np.full(theta.shape, held),
            side=np.zeros(theta.shape, int),
            active=np.zeros((count, 0), bool),
            on_kink=np.zeros(count, bool),
            passes=np.zeros(count, int),
            unimodal=np.zeros(count, bool),
        )

    @classmethod
    def joined(cls, template: Model, options: Options, parts: Sequence["Record"]) -> Self:
        """The rows of records of one problem, one after another."""
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS}
        data = tuple(one for part in parts for one in part.data)
        return cls(template, options, data, wider=None, **arrays)

    def take(self, rows: Sequence[int]) -> Self:
        """A record of these rows alone."""
        rows = list(rows)
        arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        wider = None if self.wider is None else self.wider.take(rows)
        return dataclasses.replace(
            self, data=tuple(self.data[row] for row in rows), wider=wider, **arrays
        )

    def amended(self, rows: Sequence[int], **values: Any) -> Self:
        """A record with other values in these rows of the arrays named."""
        arrays = {name: getattr(self, name).copy() for name in values}
        for name, array in arrays.items():
            array[list(rows)] = values[name]
        return dataclasses.replace(self, **arrays)

    @functools.cached_property
    def problem(self) -> Problem:
        return Problem(self.options.recursion(self.template), self.options.constraints)

    @property
    def layout(self) -> Layout:
        return self.problem.layout

    def status(self, row: int) -> FitStatus:
        quantity = observation_of(self.template).quantity
        return FitStatus(Code(self.code[row]), quantity, self.detail[row])

    @property
    def status_text(self) -> np.ndarray:
        texts = np.full(len(self), str(FitStatus(Code.CONVERGED)), object)
        for row in np.flatnonzero(~self.converged).tolist():
            texts[row] = str(self.status(row))
        return texts

    @functools.cached_property
    def converged(self) -> np.ndarray:
        return self.code == Code.CONVERGED.value

    @functools.cached_property
    def on_constraint(self) -> np.ndarray:
        """Whether a bound or a joint constraint binds."""
        return np.logical_or(self.side.any(1), self.active.any(1))

    @functools.cached_property
    def nobs(self) -> np.ndarray:
        return np.array([one.nobs for one in self.data])

    @functools.cached_property
    def n_estimated(self) -> np.ndarray:
        return (~self.fixed).sum(1)

    @functools.cached_property
    def n_of_returns(self) -> np.ndarray:
        """How many of the estimated parameters are not those of a realised measure's equation."""
        return (~(self.fixed | np.array([*map(of_measure, self.layout.parameters)], bool))).sum(1)

    @functools.cached_property
    def partial_loglik(self) -> np.ndarray:
        """The log-likelihood without the part of a realised measure."""
        if not measure_name(self.template):
            return self.loglik
        paths = kernels.filtered(self.problem.recursion, self.data, self.theta)
        return self.loglik - [path.measure.loglik.sum() for path in paths if path.measure]

    @functools.cached_property
    def aic(self) -> np.ndarray:
        return 2 * self._n_penalised - 2 * self.partial_loglik

    @functools.cached_property
    def bic(self) -> np.ndarray:
        # NumPy's logarithm can differ in its last digit from one processor to another.
        logs = np.array([*map(math.log, self.nobs.tolist())])
        return logs * self._n_penalised - 2 * self.partial_loglik

    @property
    def _n_penalised(self) -> Any:
        return self.n_of_returns if self.pool is None else self.pool.parameters_per_series
