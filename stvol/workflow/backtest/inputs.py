"""The models and series of a backtest, checked before anything is fitted."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from stvol._message import Message
from stvol.data import frames
from stvol.data import series as reading
from stvol.data.alignment import lacks_timeline, on_one_timeline, strangers
from stvol.data.series import Series, attempt
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.planning import Job
from stvol.estimation.preparation import MIN_OBSERVATIONS, prepare
from stvol.estimation.solving import check_start
from stvol.estimation.verbs import panel_with_columns
from stvol.forecasting.update import last_rows
from stvol.models.layout import layout_of
from stvol.models.model import Model, PanelModel, as_model
from stvol.workflow.backtest.evaluation import BASELINE
from stvol.workflow.backtest.windows import Scheme

Panel = Mapping[Hashable, Series | StvolError]


def named_models(models: Any) -> dict[Hashable, Any]:
    def whole(model: Any) -> Model | PanelModel:
        return model if isinstance(model, PanelModel) else as_model(model)

    if isinstance(models, Mapping):
        named = {name: whole(model) for name, model in models.items()}
    else:
        listed = list(map(whole, models if isinstance(models, list | tuple) else [models]))
        named = {model.name: model for model in listed}
        if len(named) < len(listed):
            raise ModelError("two models have the same name: pass a mapping of name to model")
    if not named:
        raise ModelError("give at least one model")
    if BASELINE in named:
        raise ModelError(f"{BASELINE!r} is the name of the baseline: call the model something else")
    return named


def ranges_of(ranges: Any, series: Panel, is_panel: bool) -> Panel | None:
    """The argument `ranges`, matched to each series of the data."""
    if ranges is None:
        return None
    given: Panel = (
        reading.panel(ranges) if frames.is_panel(ranges) else {None: reading.one_series(ranges)}
    )
    if len(series) == len(given) == 1:
        given = dict(zip(series, given.values(), strict=True))
    labelled = isinstance(reading.as_pandas(ranges), pd.Series | pd.DataFrame | Mapping)

    def own(name: Hashable) -> Series:
        span, data = given.get(name, DataError(f"ranges has no series {name!r}")), series[name]
        if isinstance(span, StvolError):
            raise DataError(Message("ranges: ", span))
        if not isinstance(data, Series):
            return span
        if not labelled and len(span.rows) == len(data.rows) and not data.reordered:
            return dataclasses.replace(span, rows=data.rows)
        if not labelled or not span.index.isin(data.index).any():
            raise DataError("ranges must have the data's labels, or as many rows")
        return span

    return {name: attempt(own, name) if is_panel else own(name) for name in series}


def usable_series(model: Model, data: Panel, series: Panel | None, scheme: Scheme, x: Any) -> Panel:
    """Each of `series` with the model's columns, or why it is unusable. One must be usable.

    `series` is `data`, or for a range model the ranges beside them.
    """
    series = _required(series, model)
    layout_of(model).positions([*scheme.start, *scheme.fixed])
    least, horizon = scheme.fewest_terms(model), scheme.request.horizon
    if scheme.window < (shortest := least + model.mean.lags[0]):
        raise ModelError(
            f"a window of {scheme.window} is too short: {model.name} needs at least {shortest}"
        )

    def checked(one: Series | StvolError) -> Series:
        one = _labelled(one)
        if not scheme.origins(one):
            longest = len(one.y) - horizon
            raise DataError(
                f"the series has {len(one.y):,} observations, so at a horizon of {horizon:,} "
                + (
                    f"the window can be {longest:,} at most, not {scheme.window:,}"
                    if longest >= shortest
                    else f"it is too short: the minimum is {shortest + horizon:,}"
                )
            )
        return one

    def own(name: Hashable, one: Series | StvolError) -> Series:
        checked(data[name])
        one = checked(one)
        prepare(one, model, scheme.options, least)
        if scheme.start:
            first = prepare(last_rows(one, scheme.window, scheme.window), model, scheme.options, 1)
            check_start(model, Job(first, scheme.start, scheme.fixed), scheme.options)
        return one

    joined = _with_columns(series, model, x)
    found = {name: attempt(own, name, one) for name, one in joined.items()}
    if not any(isinstance(one, Series) for one in found.values()):
        raise next(iter(found.values()))
    return found


def usable_panel(
    model: PanelModel, data: Panel, series: Panel | None, scheme: Scheme, x: Any
) -> Panel:
    """The same for a panel model. The usable series are put on one timeline."""
    if scheme.window < MIN_OBSERVATIONS:
        raise ModelError(
            f"a window of {scheme.window} is too short: {model.name} needs at least "
            f"{MIN_OBSERVATIONS}"
        )
    joined = _with_columns(_required(series, model), model, x)
    found = {name: attempt(_labelled, one) for name, one in joined.items()}
    found |= {name: why for name, why in data.items() if isinstance(why, StvolError)}
    found |= strangers({name: one for name, one in found.items() if isinstance(one, Series)})
    if not (usable := {name: one for name, one in found.items() if isinstance(one, Series)}):
        raise next(iter(found.values()))
    if lacks_timeline(list(usable.values())):
        raise DataError(
            f"the series are plain values of unequal lengths, so {model.name} cannot tell which "
            "fall on one day: label them by date, or fill them to one length with NaN"
        )
    usable = on_one_timeline(usable)
    if not scheme.pool_origins(rows := next(iter(usable.values())).rows):
        horizon = scheme.request.horizon
        raise DataError(
            f"the panel has {len(rows):,} rows, so at a horizon of {horizon:,} the window can be "
            f"{max(len(rows) - horizon, 0):,} at most, not {scheme.window:,}"
        )
    return found | usable


def _with_columns(series: Panel, model: Model | PanelModel, x: Any) -> Panel:
    """Windows begin where a slow column has all of its lags."""
    joined = panel_with_columns(series, model, x if model.columns else None)
    return {
        name: reading.with_full_history(one, model.columns) if isinstance(one, Series) else one
        for name, one in joined.items()
    }


def _required(series: Panel | None, model: Model | PanelModel) -> Panel:
    if series is None:
        raise ModelError(
            f"{model.name} is a model of ranges and the others are of returns: give the returns "
            "as the data, and the ranges as ranges="
        )
    return series


def _labelled(one: Series | StvolError) -> Series:
    if isinstance(one, StvolError):
        raise one
    if not one.rows.is_unique:
        repeated = reading.row_label(one.rows[one.rows.duplicated()][0])
        raise DataError(f"{repeated} appears more than once: forecasts need distinct labels")
    return one
