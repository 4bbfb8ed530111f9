"""A panel that was estimated as one: its series' fits, and all that joins them."""

import dataclasses
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from stvol.data.alignment import Timeline, lacks_timeline, timeline_of
from stvol.data.labels import row_label
from stvol.data.series import Series
from stvol.errors import ModelError, StvolError
from stvol.estimation import notes
from stvol.estimation.notes import Note
from stvol.estimation.panel import FittedPanel
from stvol.estimation.panel_model import Given, Search
from stvol.estimation.pooling import scenarios
from stvol.estimation.pooling.estimate import Estimate
from stvol.estimation.pooling.inference import Inference, PoolCovariances, inference
from stvol.estimation.pooling.scan import PanelPath, scanned
from stvol.estimation.pooling.scenarios import Days, Scenarios
from stvol.estimation.preparation import Prepared
from stvol.estimation.record import Record
from stvol.estimation.rows import Row
from stvol.estimation.status import Code
from stvol.estimation.summary import panel_summary
from stvol.models.common import FACTOR, CommonFactor, InPanel
from stvol.models.distribution import Distribution
from stvol.models.model import PanelModel

# A series that has missed more of the panel's last rows has ended. It is not on holiday.
_LONGEST_ABSENCE = 10
# An innovation of this size is a fault in the data, or else the model's volatility has collapsed.
_ABSURD = 30.0
_SHORT = 250


@dataclasses.dataclass(frozen=True, eq=False)
class Pool:
    """The fits of a `PanelModel`. Its series' `Record` points here for what is not theirs alone.

    Attributes:
        model: what was asked for.
        given: every series as the user gave it, or the error in it.
        refused: why each series that is no member was left out.
        record: the members, in the order of `given`. Each has the factor among its columns.
    """

    model: PanelModel
    given: Given
    refused: Mapping[Hashable, StvolError]
    record: Record
    estimate: Estimate

    # Whether forecasts take their tails from the residuals, whatever the method.
    resamples: ClassVar[bool] = False
    passes_over_zeros: ClassVar[bool] = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without what can be worked out again."""
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))

    @functools.cached_property
    def positions(self) -> dict[Hashable, int]:
        """Each member's row of the record."""
        return {name: k for k, name in enumerate(n for n in self.given if n not in self.refused)}

    @functools.cached_property
    def timeline(self) -> Timeline:
        return timeline_of([one.series for one in self.record.data])

    @functools.cached_property
    def path(self) -> PanelPath:
        samples = [one.sample for one in self.record.data]
        recursion, theta = self.record.problem.recursion, self.record.theta
        return scanned(recursion, theta, samples, self.timeline, self._drives())

    @functools.cached_property
    def inference(self) -> Inference:
        return inference(self.estimate, self.record.data, self.timeline)

    @property
    def has_factor(self) -> bool:
        return FACTOR in self.record.template.columns

    @property
    def common_factor(self) -> CommonFactor:
        """It holds the estimates. Only a pool that `has_factor` has it."""
        equation = self.estimate.shared.model.volatility
        assert isinstance(equation, InPanel)
        return equation.factor

    @property
    def parameters_per_series(self) -> float:
        """Each series' share, so that their information criteria add up to the panel's."""
        return 1 + (self.estimate.shared.n_of_returns - 1) / len(self.record)

    @property
    def search(self) -> Search:
        """How to estimate it again."""
        shared = self.estimate.shared
        return Search(shared.options, {}, shared.fixed_values)

    def members(self) -> FittedPanel:
        places = {name: self.refused.get(name) or self.positions[name] for name in self.given}
        record = dataclasses.replace(self.record, pool=self)
        return FittedPanel(record.template, [record], places)

    def filtered(self) -> Self:
        """The pool after a pass over its data, which gives each its likelihood and the factor."""
        path, record = self.path, self.record
        data = tuple(map(self._with_factor, range(len(record)))) if self.has_factor else record.data
        finite = np.isfinite(path.loglik)
        record = dataclasses.replace(
            record,
            data=data,
            loglik=np.where(finite, path.loglik, np.nan),
            code=np.where(finite, record.code, Code.OVERFLOW.value),
            detail=np.array([*map(self._first_fault, range(len(record)))], object),
        )
        found = dataclasses.replace(self, record=record)
        vars(found).update(path=path, timeline=self.timeline)
        return found

    def continued(self, longer: Mapping[Hashable, Series]) -> Self:
        """The pool at the same values, with these series in place of the first rows of them."""
        given, record = {**self.given, **longer}, self.record
        data = tuple(self._longer_data(given))
        code = np.where(record.converged, Code.EVALUATED.value, record.code)
        record = dataclasses.replace(record, data=data, code=code)
        return dataclasses.replace(self, given=given, record=record).filtered()

    def covariances(self, names: Sequence[Hashable]) -> list[PoolCovariances]:
        return self.inference.of_series([self.positions[name] for name in names])

    def shared_covariances(self) -> PoolCovariances:
        return self.inference.shared

    def scenarios(self, name: Hashable) -> Scenarios | None:
        """None if there is no factor, so that a series' future is that of any other fit."""
        if not self.has_factor:
            return None
        days = scenarios.in_order([self._days(self.positions[name]), self._days_of_panel])
        return Scenarios(days, self.common_factor.factor_phi)

    def description(self) -> str:
        text = (
            f"{self.model.name}: one set of dynamics for {len(self.record):,} series, each at its "
            "own level."
        )
        if self.has_factor:
            text += (
                " A common factor, driven by their mean score on each row, raises and lowers all "
                "their volatilities together."
            )
        return text

    def summary(self, members: FittedPanel) -> pd.DataFrame:
        return panel_summary(members)

    def notes(self) -> list[Note]:
        """Those of the whole panel."""
        shared = self.estimate.shared
        found = [*notes.status_notes(shared), *notes.constraint_notes(shared)]
        if lacks_timeline([one.series for one in self.record.data]) and not self.has_factor:
            text = (
                "the series are plain values of unequal lengths, and the standard errors take them "
                "to begin together: label them by date"
            )
            found.append(Note(text))
        return found + [Note(f"{name}: {doubt}") for name, doubt in self.doubts().items()]

    def notes_of(self, fit: Row) -> list[Note]:
        shared = self.estimate.shared
        text = (
            f"the dynamics are shared by {len(self.record):,} series, and the standard errors are "
            "the panel's; only the level is this series' own"
        )
        found = [*notes.status_notes(fit), Note(text), *notes.doubt_notes(fit)]
        found += [note for note in notes.data_notes(fit) if note.kind is not notes.Kind.SHORT]
        found += map(Note, self.remarks_ahead(fit.series.name))
        return [*found, *notes.constraint_notes(shared), *notes.path_notes(fit)]

    def doubts(self) -> dict[Hashable, str]:
        """The series that may have distorted the estimates of all."""
        found = {}
        for name, one, z in zip(self.positions, self.record.data, self.path.z, strict=True):
            span = int(one.sample.span)
            sizes, y = np.abs(z[:span]), np.abs(one.sample.y[-one.nobs :][:span])
            at = int(np.argmax(sizes))
            # An outlier can raise its series' level so far that its own innovation looks smaller.
            hidden = sizes[at] > _ABSURD / 3 and y[at] > 3 * _ABSURD * np.median(y[y > 0])
            if hidden or sizes[at] > _ABSURD:
                found[name] = (
                    f"its value of {one.series.label(at - one.nobs)} is {sizes[at]:.3g} times its "
                    "scale, and weighs on the estimates of every series: screen the data first"
                )
        return found

    def warnings_ahead(self, name: Hashable) -> Iterator[str]:
        """What a user of this series' forecast must know."""
        series = self.record.data[self.positions[name]].series
        if (missed := self._rows_missed(self.positions[name])) > _LONGEST_ABSENCE:
            yield (
                f"its last usable return is of {series.label(-1)}, {missed:,} rows before the "
                "panel ends, and the forecast is for the period after that"
            )

    def remarks_ahead(self, name: Hashable) -> Iterator[str]:
        if (span := int(self.record.data[self.positions[name]].sample.span)) < _SHORT:
            yield f"its level rests on only {span} observations"

    def _drives(self) -> list[np.ndarray] | None:
        return None

    def _longer_data(self, given: Given) -> Iterator[Prepared]:
        for name, data in zip(self.positions, self.record.data, strict=True):
            series: Any = given[name]
            yield lengthened(data, series)

    def _days(self, k: int) -> Days:
        """Those that the series was estimated on."""
        span = int(self.record.data[k].sample.span)
        return Days(self.path.z[k][:span], {FACTOR: self.path.news[k][:span]})

    @functools.cached_property
    def _days_of_panel(self) -> Days:
        return scenarios.of_panel([*map(self._days, range(len(self.record)))], self._usual_density)

    @property
    def _usual_density(self) -> Distribution:
        return self.estimate.shared.model.dist

    @functools.cached_property
    def _last_row(self) -> int:
        return max(int(places[-1]) for places in self.timeline.places)

    def _rows_missed(self, k: int) -> int:
        """None count while it is no longer than the series usually waits, as a monthly one does."""
        places = self.timeline.places[k]
        missed = self._last_row - int(places[-1])
        return missed if missed > 2 * np.median(np.diff(places[-20:])) else 0

    def _with_factor(self, k: int) -> Prepared:
        data, path = self.record.data[k], self.path
        column = np.concatenate([np.zeros(len(data.series.y) - data.nobs), path.used[k]])
        has_ended = self._rows_missed(k) > _LONGEST_ABSENCE
        following = path.factor[self.timeline.places[k][-1] + 1 if has_ended else -1]
        return with_column(data, FACTOR, column, float(following))

    def _first_fault(self, k: int) -> str:
        if np.isfinite(self.path.loglik[k]):
            return ""
        data, z = self.record.data[k], self.path.z[k]
        faulty = ~np.isfinite(z) | ((z == 0) & (data.sample.y[-data.nobs :] != 0))
        return row_label(data.series.index[int(np.argmax(faulty)) - data.nobs])


def whole_pool(fit: Row, verb: str, alone: bool = True) -> Pool | None:
    """The fit's pool, if it has one. A verb that needs all of it refuses one series of several."""
    pool = fit.record.pool
    if pool is not None and not (alone and len(pool.given) == 1):
        raise ModelError(
            f"{fit.series.name!r} is a part of a panel's {pool.model.name}, and depends on the "
            f"other series: give {verb} the whole result of fit_many"
        )
    return pool


def lengthened(data: Prepared, series: Series) -> Prepared:
    """The data of a longer series. The days that were estimated on stay as they were."""
    added = len(series.y) - len(data.series.y)
    rows = slice(-len(data.sample.y) - added, None)
    x = {name: column[rows] for name, column in series.x.items()}
    sample = data.sample._replace(y=series.y[rows], x=x, n=data.sample.n + added)
    return dataclasses.replace(data, series=series, sample=sample)


def with_column(data: Prepared, name: str, column: np.ndarray, following: float) -> Prepared:
    """`column` has a value for each observation of the series, and `following` is its next."""
    series = dataclasses.replace(data.series, x={**data.series.x, name: column})
    longer = lengthened(data, series)
    return dataclasses.replace(longer, following={**data.following, name: following})
