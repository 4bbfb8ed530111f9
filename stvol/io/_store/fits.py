"""Fits in a saved result: the data, the options and what the solver found, all by name."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

from stvol.data.series import MAX_OBSERVATIONS, Series
from stvol.estimation.options import Options
from stvol.estimation.preparation import Prepared
from stvol.estimation.result import Fit, Record
from stvol.io._archive import Reader, Writer, entry, from_float, require, to_float
from stvol.io._store.labels import from_index, from_label, to_index, to_label
from stvol.io._store.parts import from_values, to_values
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.runtime.sample import Sample
from stvol.solver.problem import Problem

_SIDES = {"lower": -1, "upper": 1}


@functools.lru_cache(maxsize=64)
def _constraint_names(problem: Problem) -> tuple[str, ...]:
    """Finding them takes a trace, which a panel should pay for once."""
    return problem.slack_names


class FitWriter:
    """Series that share an index, as those of one table do, store it once."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._places: dict[int, int] = {}
        self.indexes: list[dict[str, Any]] = []

    def fit(self, fit: Fit) -> dict[str, Any]:
        record, data, options, names = fit._record, fit._data, fit._options, fit._layout.names
        sides = {side: word for word, side in _SIDES.items()}
        rule = options.presample
        return {
            "params": from_values(names, record.theta),
            "loglik": from_float(record.loglik),
            "status": record.status,
            "fixed": [names[k] for k in np.flatnonzero(record.fixed)],
            "on_bound": {names[k]: sides[record.side[k]] for k in np.flatnonzero(record.side)},
            "active_constraints": [
                _constraint_names(fit._problem)[j] for j in np.flatnonzero(record.active)
            ],
            "on_kink": bool(record.on_kink),
            "passes": int(record.passes),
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
            },
            "series": self._series(data.series),
        }

    def _series(self, series: Series) -> dict[str, Any]:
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
        self._reader, self._model = reader, model
        stored = entry(reader.document, "indexes", list)
        self._indexes: list[pd.Index] = [to_index(index, reader) for index in stored]

    def fit(self, stored: Any) -> Fit:
        chosen = entry(stored, "options", dict)
        names = ("starts", "constraints", "presample", "hold_back")
        options = Options(**{name: entry(chosen, name) for name in names})
        data = self._prepared(entry(stored, "sample"), self._series(entry(stored, "series")))
        problem = Problem(options.recursion(self._model), options.constraints)
        return Fit(self._model, data, options, _record(stored, problem))

    def _series(self, stored: Any) -> Series:
        place = entry(stored, "index", int)
        require(0 <= place < len(self._indexes), "a series has no index")
        rows, y = self._indexes[place], self._finite(entry(stored, "values"))
        observed = entry(stored, "observed")
        present = None if observed is None else self._reader.array(observed, "bool")
        counts = (len(y), len(y)) if present is None else (len(present), present.sum())
        require(counts == (len(rows), len(y)), "a series and its index differ in length")
        require(len(rows) <= MAX_OBSERVATIONS, "a series is too long")
        x = {name: self._finite(one) for name, one in entry(stored, "regressors", dict).items()}
        whole = all(len(column) == len(y) for column in x.values())
        require(whole and x.keys() == set(self._model.columns), "the regressors do not match")
        name, reordered = to_label(entry(stored, "name")), entry(stored, "was_sorted", bool)
        return Series(name, y, rows, present, reordered, x)

    def _finite(self, reference: Any) -> np.ndarray:
        values = self._reader.array(reference, "float64")
        require(np.isfinite(values).all(), "the data are not finite")
        return values

    def _prepared(self, stored: Any, series: Series) -> Prepared:
        nobs, span = entry(stored, "nobs", int), entry(stored, "span", int)
        first = len(series.y) - nobs - self._model.mean.lags[0]
        require(first >= 0 and 0 < span <= nobs, "the sample does not fit the series")
        v, scale = (to_float(entry(stored, name)) for name in ("presample_value", "scale"))
        require(0 <= v < math.inf and 0 < scale < math.inf, "the scale is not positive")
        x = {name: series.x[name][first:] for name in self._model.columns}
        means = {k: to_float(value) for k, value in entry(stored, "least_squares", dict).items()}
        sample = Sample(series.y[first:], x, float(nobs), float(span), v)
        return Prepared(series, sample, scale, observation_of(self._model).power, means)


def _record(stored: Any, problem: Problem) -> Record:
    names = problem.layout.names
    fixed, sides = set(entry(stored, "fixed", list)), entry(stored, "on_bound", dict)
    require({*fixed, *sides} <= set(names), "it names parameters that the model lacks")
    active = set(entry(stored, "active_constraints", list))
    constraints = _constraint_names(problem) if active else ()
    require(active <= set(constraints), "it names constraints that the model lacks")
    return Record(
        theta=to_values(names, entry(stored, "params")),
        loglik=to_float(entry(stored, "loglik")),
        status=entry(stored, "status", str),
        fixed=np.array([name in fixed for name in names], bool),
        side=np.array([_SIDES[sides[name]] if name in sides else 0 for name in names], int),
        active=np.array([name in active for name in constraints], bool),
        on_kink=entry(stored, "on_kink", bool),
        passes=entry(stored, "passes", int),
    )
