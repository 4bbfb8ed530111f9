"""Fits in a saved result: the data, the options and what the solver found, all by name."""

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol.data.periods import daily_names, slow_lags
from stvol.data.series import MAX_OBSERVATIONS, Series
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.options import Options
from stvol.estimation.panel import FittedPanel, gathered
from stvol.estimation.preparation import TAKES_RANGES, Prepared
from stvol.estimation.record import Record
from stvol.estimation.rows import Row
from stvol.estimation.solving import GIVE_START
from stvol.estimation.status import INVALID, Code, FitStatus
from stvol.io._archive import Reader, Writer, entry, from_float, require, to_float
from stvol.io._store.labels import from_index, from_label, to_index, to_label
from stvol.io._store.parts import from_values, to_values
from stvol.io.returns import TAKE_DIFFERENCES
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.runtime.sample import Sample
from stvol.solver.problem import Problem

_ERRORS: dict[str, type[StvolError]] = {"data": DataError, "model": ModelError}
_SIDES = {"lower": -1, "upper": 1}
# The advice that the reason for a series' failure can hold.
_ADVICE = (TAKE_DIFFERENCES, TAKES_RANGES, GIVE_START)


class FitWriter:
    """Series that share an index, as those of one table do, store it once."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._places: dict[int, int] = {}
        self.indexes: list[dict[str, Any]] = []

    def fit(self, fit: Row) -> dict[str, Any]:
        data, options, names = fit.data, fit.options, fit.layout.names
        sides = {side: word for word, side in _SIDES.items()}
        rule = options.presample
        return {
            "params": from_values(names, fit.theta),
            "loglik": from_float(fit.loglik),
            "status": str(fit.status),
            "fixed": [names[k] for k in np.flatnonzero(fit.fixed)],
            "on_bound": {names[k]: sides[fit.side[k]] for k in np.flatnonzero(fit.side)},
            "active_constraints": [fit.problem.slack_names[j] for j in np.flatnonzero(fit.active)],
            "on_kink": fit.on_kink,
            "passes": fit.passes,
            "options": {
                "starts": None if options.starts is None else int(options.starts),
                "constraints": options.constraints,
                "presample": rule if isinstance(rule, str) else float(rule),
                "hold_back": int(options.hold_back),
            },
            "sample": {
                "nobs": data.nobs,
                "span": int(data.sample.span),
                "presample_value": float(data.sample.v),
                "scale": float(data.scale),
                "least_squares": {name: float(value) for name, value in data.mean_start.items()},
                **(
                    {"following": {n: from_float(v) for n, v in data.following.items()}}
                    if data.following
                    else {}
                ),
            },
            "series": self.series(data.series),
        }

    def series(self, series: Series) -> dict[str, Any]:
        if id(series.rows) not in self._places:
            self._places[id(series.rows)] = len(self.indexes)
            self.indexes.append(from_index(series.rows, self._writer))
        array = self._writer.array
        return {
            "name": from_label(series.name),
            "index": self._places[id(series.rows)],
            "observed": None if series.present is None else array(series.present),
            "values": array(series.y),
            "regressors": {name: array(column) for name, column in series.x.items()},
            "was_sorted": bool(series.reordered),
        }


class FitReader:
    """Everything is checked here, so that a fit which loads cannot fail later on its own data."""

    def __init__(self, reader: Reader, model: Model) -> None:
        self._reader, self.model = reader, model
        stored = entry(reader.document, "indexes", list)
        self._indexes: list[pd.Index] = [to_index(index, reader) for index in stored]

    def of_model(self, model: Model) -> "FitReader":
        """A reader of the same file's fits of another model."""
        other = copy.copy(self)
        other.model = model
        return other

    def panel(self, members: Mapping[Hashable, Any]) -> FittedPanel:
        """From each series' stored fit or its error. Fits with equal options make one record."""
        groups: dict[Options, list[Hashable]] = {}
        for name, stored in members.items():
            if not isinstance(stored, StvolError):
                groups.setdefault(_options(entry(stored, "options", dict)), []).append(name)
        found = dict(members)
        for options, names in groups.items():
            record = self._record(options, [members[name] for name in names])
            found |= {name: Row(record, at) for at, name in enumerate(names)}
        return gathered(self.model, found)

    def _record(self, options: Options, fits: Sequence[Any]) -> Record:
        def each(field: str, *kinds: type) -> list[Any]:
            return [entry(stored, field, *kinds) for stored in fits]

        problem = Problem(options.recursion(self.model), options.constraints)
        names, sides = problem.layout.names, each("on_bound", dict)
        # A parameter that has no stored value was a constant to the release that wrote the file.
        fixed = [
            {*own, *(set(names) - values.keys())}
            for own, values in zip(each("fixed", list), each("params", dict), strict=True)
        ]
        known = set().union(*fixed, *sides) <= set(names)
        require(known, "it names parameters that the model lacks")
        active = [*map(set, each("active_constraints", list))]
        constraints = problem.slack_names if any(active) else ()
        known = set().union(*active) <= set(constraints)
        require(known, "it names constraints that the model lacks")
        quantity = observation_of(self.model).quantity
        statuses = [_status(text, quantity) for text in each("status", str)]
        return Record(
            self.model,
            options,
            tuple(map(self._prepared, each("sample"), map(self.series, each("series")))),
            theta=np.array([to_values(self.model, values) for values in each("params")]),
            loglik=np.array([*map(to_float, each("loglik"))]),
            code=np.array([status.code for status in statuses]),
            detail=np.array([status.detail for status in statuses], object),
            fixed=np.array([[name in own for name in names] for own in fixed], bool),
            side=np.array([[_SIDES[own[n]] if n in own else 0 for n in names] for own in sides]),
            active=np.array([[name in own for name in constraints] for own in active], bool),
            on_kink=np.array(each("on_kink", bool)),
            passes=np.array(each("passes", int), np.int64),
            unimodal=np.zeros(len(fits), bool),
        )

    def series(self, stored: Any, columns: set[str] | None = None) -> Series:
        """It must have these columns, or by default the model's."""
        columns = set(self.model.columns) if columns is None else columns
        place = entry(stored, "index", int)
        require(0 <= place < len(self._indexes), "a series has no index")
        rows, y = self._indexes[place], self._finite(entry(stored, "values"))
        observed = entry(stored, "observed")
        present = None if observed is None else self._reader.array(observed, "bool")
        counts = (len(y), len(y)) if present is None else (len(present), present.sum())
        require(counts == (len(rows), len(y)), "a series and its index differ in length")
        require(len(rows) <= MAX_OBSERVATIONS, "a series is too long")
        # The lags of a slow column are NaN before it begins. `_prepared` checks those in use.
        lags = columns - set(daily_names(columns))
        x = {
            name: self._reader.array(one, "float64") if name in lags else self._finite(one)
            for name, one in entry(stored, "regressors", dict).items()
        }
        whole = all(len(column) == len(y) for column in x.values())
        require(whole and x.keys() == columns, "the regressors do not match")
        name, reordered = to_label(entry(stored, "name")), entry(stored, "was_sorted", bool)
        return Series(name, y, rows, present, reordered, x)

    def _finite(self, reference: Any) -> np.ndarray:
        values = self._reader.array(reference, "float64")
        require(np.isfinite(values).all(), "the data are not finite")
        return values

    def _prepared(self, stored: Any, series: Series) -> Prepared:
        nobs, span = entry(stored, "nobs", int), entry(stored, "span", int)
        first = len(series.y) - nobs - self.model.mean.lags[0]
        require(first >= 0 and 0 < span <= nobs, "the sample does not fit the series")
        v, scale = (to_float(entry(stored, name)) for name in ("presample_value", "scale"))
        require(0 <= v < math.inf and 0 < scale < math.inf, "the scale is not positive")
        x = {name: series.x[name][first:] for name in self.model.columns}
        read = (name for lags in slow_lags(x).values() for name in lags if name.read)
        require(all(np.isfinite(x[name]).all() for name in read), "the data are not finite")
        means = {k: to_float(value) for k, value in entry(stored, "least_squares", dict).items()}
        sample = Sample(series.y[first:], x, float(nobs), float(span), v)
        following = {name: to_float(value) for name, value in stored.get("following", {}).items()}
        return Prepared(series, sample, scale, observation_of(self.model), means, following)


def _options(stored: Any) -> Options:
    names = ("starts", "constraints", "presample", "hold_back")
    return Options(**{name: entry(stored, name) for name in names})


def _status(text: str, quantity: str) -> FitStatus:
    """A file holds a status as words. This is the one place that finds their code."""
    for code in Code:
        words = str(FitStatus(code, quantity))
        if text == words:
            return FitStatus(code, quantity)
        if code in INVALID and text.startswith(words):
            return FitStatus(code, quantity, text.removeprefix(words))
    return FitStatus(Code.UNKNOWN, quantity, text)


def from_failure(error: StvolError) -> dict[str, str]:
    return {"failure": str(error), "cause": "model" if isinstance(error, ModelError) else "data"}


def to_failure(stored: Any) -> StvolError:
    return _ERRORS[entry(stored, "cause", str)](_to_reason(entry(stored, "failure", str)))


def _to_reason(text: str) -> Message:
    """Why a series has no fit. A file holds only the words, so their advice is found again."""
    for advice in _ADVICE:
        before, found, after = text.partition(advice.python)
        if found:
            return Message(before, advice, after)
    return Message(text)
