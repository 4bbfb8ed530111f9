"""What the functions of this package take: a model, a fit or a panel's fits, and numbers."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from stvol.data.series import attempt
from stvol.errors import ModelError
from stvol.estimation.panel import without_refusals
from stvol.estimation.result import Fit, Fits, model_in, panel_of
from stvol.models.model import Model
from stvol.models.volatility import Volatility

ModelOrFit: TypeAlias = Model | Volatility | Fit
Columns: TypeAlias = Mapping[str, float] | None


def model_of(model: ModelOrFit) -> Model:
    if isinstance(model, Fits):
        raise ModelError("this takes one model or fit, not a panel's: pick one, as in fits[name]")
    return model_in(model)


def numbers(name: str, values: Any, positive: bool = False) -> np.ndarray:
    """A number or a list of them, as a vector."""
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    usable = np.isfinite(vector) & ((vector > 0) | (not positive))
    if vector.ndim > 1 or not (vector.size and usable.all()):
        kind = "positive" if positive else "finite"
        raise ModelError(f"{name} must be a {kind} number or a list of them, not {values!r}")
    return vector


def over_panels(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function of one fit give a Series for a panel's fits, NaN where there is no fit.

    A fit that it refuses is NaN too, with a warning. If it refuses them all, that is an error.
    """

    @functools.wraps(function)
    def either(model: Any, **options: Any) -> Any:
        if not isinstance(model, Fits):
            return function(model, **options)
        of_one = functools.partial(function, **options)
        found = without_refusals({name: attempt(of_one, fit) for name, fit in model.items()})
        panel = panel_of(model)
        values = [found.get(name, np.nan) for name in panel]
        return pd.Series(values, index=panel.index, name=function.__name__, dtype=float)

    return either
