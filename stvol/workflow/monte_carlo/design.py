"""A study's design, which turns the numbers of any replications into their rows of results."""

import dataclasses
import hashlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol.data.series import Series
from stvol.diagnostics import calibration
from stvol.errors import DataError, StvolError
from stvol.estimation.derived import covariances
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel
from stvol.estimation.result import Fits
from stvol.estimation.rows import derive
from stvol.estimation.simulation import Simulator
from stvol.estimation.verbs import fit_series
from stvol.models.distribution import Distribution
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.runtime.lanes import lanes_for, pinned_lanes
from stvol.workflow.monte_carlo.user_tests import LabelledTest, Test

# The first replications are run ahead of the others: they try out the tests, and tell whether a
# checkpoint belongs to this design.
PILOT = 8


class Replications(NamedTuple):
    """A row for each of some replications. `status` and `faults` hold text."""

    replication: np.ndarray
    params: np.ndarray
    std_errors: np.ndarray  # without columns, unless they were asked for
    loglik: np.ndarray
    status: np.ndarray
    statistics: np.ndarray
    pvalues: np.ndarray
    faults: np.ndarray  # for each test, why it has no p-value
    converged: np.ndarray

    def take(self, which: Any) -> "Replications":
        return Replications(*(field[which] for field in self))


def joined(parts: Sequence[Replications]) -> Replications:
    """All these rows, in the order of their replications."""
    rows = Replications(*map(np.concatenate, zip(*parts, strict=True)))
    return rows.take(np.argsort(rows.replication))


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """All that a replication depends on, apart from its number.

    Attributes:
        x: the regressors that the fitted model reads.
        errors: the kind of standard errors to keep, or None.
        batched: for each test, whether it takes a whole batch. `pilot` finds that out.
        calibrated: false to keep every test to its asymptotic p-value.
    """

    simulator: Simulator
    model: Model
    tests: Mapping[Hashable, Test]
    options: Options
    start: Mapping[str, float]
    fixed: Mapping[str, float]
    x: Mapping[str, np.ndarray]
    errors: str | None = None
    batched: tuple[bool, ...] = ()
    calibrated: bool = True

    @property
    def names(self) -> list[str]:
        return list(layout_of(self.model).names)

    @property
    def lanes(self) -> int:
        """It affects rounding, so it depends on the device and the length, never on the batch."""
        return lanes_for(self.simulator.n_obs, len(self.x))

    @property
    def was_corrected(self) -> bool:
        """Whether its paths, fits or standard errors may differ from those of the first release."""
        start, models = self.simulator.start, (self.simulator.model, self.model)
        slow = start.days or start.note
        return bool(slow or any(any(m.mean.lags) or m.targeting or m.columns for m in models))

    def pilot(self, numbers: Sequence[int]) -> tuple[tuple[bool, ...], Replications]:
        """Which tests take batches, and the rows of these replications."""
        with pinned_lanes(self.lanes), calibration.suspended(not self.calibrated):
            found = self._fit(numbers)
            fits = _fitted(found)
            refusals = [one for one in found.failures.values() if not isinstance(one, _Exploded)]
            if refusals and not fits:
                raise refusals[0]
            batched = tuple(LabelledTest(*test).takes_batches(fits) for test in self.tests.items())
            return batched, self._rows(found, batched)

    def replicate(self, numbers: Sequence[int]) -> Replications:
        with pinned_lanes(self.lanes), calibration.suspended(not self.calibrated):
            return self._rows(self._fit(numbers), self.batched)

    def describe(self) -> dict[str, Any]:
        """The design in JSON's types, for a checkpoint. The pilot run compares the functions."""
        simulator, options = self.simulator, self.options
        source, presample = simulator.innovations, options.presample
        if isinstance(source, Distribution):
            innovations: Any = [source.name, values_of(source)]
        else:
            innovations = _digest(source) if isinstance(source, np.ndarray) else "a function"
        breaks = zip(simulator.changes, simulator.regimes[1:], strict=True)
        return {
            "dgp": [simulator.model.name, values_of(simulator.model)],
            "innovations": innovations,
            "breaks": [[int(row), values_of(model)] for row, model in breaks],
            "x": {name: _digest(column) for name, column in {**simulator.x, **self.x}.items()},
            "n_obs": simulator.n_obs,
            "burn": simulator.burn,
            "seed": simulator.seed,
            "fit": [self.model.name, self.names],
            "tests": [str(label) for label in self.tests],
            "starts": options.starts and int(options.starts),
            "start": dict(self.start),
            "fixed": dict(self.fixed),
            "constraints": options.constraints,
            "presample": presample if isinstance(presample, str) else float(presample),
            "hold_back": int(options.hold_back),
            "optimizer": options.optimizer is not None,
            "std_errors": self.errors,
        }

    def _fit(self, numbers: Sequence[int]) -> FittedPanel:
        paths, rows = self.simulator.paths(numbers), pd.RangeIndex(self.simulator.n_obs)
        what = observation_of(self.model).quantity
        exploded = _Exploded(f"the simulated {what} turned negative or overflowed")
        series: dict[Hashable, Series | StvolError] = {
            int(number): Series(int(number), y, rows, x={**self.x, **paths.columns(i, self.model)})
            if np.isfinite(y[-1])
            else exploded
            for i, (number, y) in enumerate(zip(numbers, paths.data, strict=True))
        }
        return fit_series(
            self.model, series, self.options, self.start, self.fixed, workers=1, lanes=self.lanes
        )

    def _rows(self, found: FittedPanel, batched: Sequence[bool]) -> Replications:
        blank, fits = np.full(len(self.names), np.nan), _fitted(found)
        fitted, shape = found.is_fitted, (len(found), len(self.tests))
        statistics, pvalues = np.full((2, *shape), np.nan)
        faults = np.full(shape, "", dtype=object)
        for k, test in enumerate(self.tests.items()):
            findings = LabelledTest(*test).apply(fits, batched[k]).values()
            for column, field in ((statistics, "statistic"), (pvalues, "pvalue"), (faults, "note")):
                column[fitted, k] = [getattr(one, field) for one in findings]
        return Replications(
            replication=np.array(list(found), dtype=np.int64),
            params=found.column("theta", blank),
            std_errors=self._std_errors(found),
            loglik=found.column("loglik"),
            status=found.status_text(),
            statistics=statistics,
            pvalues=pvalues,
            faults=faults,
            converged=found.column("converged", False),
        )

    def _std_errors(self, found: FittedPanel) -> np.ndarray:
        if not self.errors:
            return np.zeros((len(found), 0))
        with pinned_lanes(1):
            matrices = derive(covariances, found.rows.values())
            errors = [one.std_errors(self.errors) for one in matrices]
        return found.by_series(errors, np.full(len(self.names), np.nan))


def _fitted(found: FittedPanel) -> Fits:
    """What the tests are given: the replications that have a fit."""
    places = {number: at for number, at in found.places.items() if isinstance(at, int)}
    return Fits(found.model, FittedPanel(found.model, found.records, places))


class _Exploded(DataError):
    """A path that the generating process could not complete."""


def values_of(part: Any) -> dict[str, float]:
    layout = layout_of(part)
    return dict(zip(layout.names, layout.vector(part).tolist(), strict=True))


def _digest(values: np.ndarray) -> str:
    # Single precision, so that the last digit of a computed column does not matter.
    return hashlib.sha256(np.ascontiguousarray(values, dtype="<f4").tobytes()).hexdigest()
