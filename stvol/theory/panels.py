"""Functions of one fit, over a panel's."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stvol.data.series import attempt
from stvol.estimation.panel import without_refusals
from stvol.estimation.result import Fits, panel_of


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
