"""Forecasts from a mean that reads columns which are observed with the series, as HARQ does."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from stvol.forecasting.origin import Origin
from stvol.models.layout import layout_of
from stvol.models.means import lagged_columns_of, without_lagged_columns
from stvol.models.state import Past
from stvol.runtime.settings import own_settings

_FIRST_STEP = "(first step)"


def with_known_columns(origin: Origin, y: np.ndarray, x: Mapping[str, np.ndarray]) -> Origin:
    """The origin with a model that needs no later value of those columns.

    `y` and `x` are the sample up to the origin. The mean gives way to its stand-in, and a regressor
    that is 1 on the first step makes up the difference on that step, whose columns are known.
    """
    if not (names := lagged_columns_of(origin.template.mean)):
        return origin
    model = origin.model
    stand_in, effects = without_lagged_columns(model.mean, y, x), model.mean_effects
    last = Past((), (), origin.state.data, 1.0, {name: x[name][-1] for name in names})
    with own_settings():
        gap = float(model.mean.predict(last) - stand_in.predict(last))
    effects = effects.replace(
        columns=(*effects.columns, _FIRST_STEP), coefficient=(*effects.coefficient, gap)
    )
    model = model.replace(mean=stand_in, mean_effects=effects)
    others = {name: column for name, column in origin.x.items() if name not in names}
    return dataclasses.replace(
        origin,
        template=model,
        theta=layout_of(model).vector(model),
        x={**others, _FIRST_STEP: np.array([1.0, 0.0])},
    )
