"""Checking a series' realised measure, and what to tell the user of it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from stvol.data.measures import doubt_about_measure, units_fault
from stvol.data.series import Series
from stvol.errors import DataError
from stvol.models.measured import measure_name
from stvol.models.model import Model

_FEWEST_FOR_UNITS = 30
# Shares of days without a measure: from the first there is a warning, and above the second no fit.
_MANY_MISSING, _MOST_MISSING = 0.2, 0.5
_EXTREME = 50


def measure_of(series: Series, model: Model) -> np.ndarray | None:
    """The measure on each of the series' days, or None for a model that reads none."""
    return series.x.get(measure_name(model))


def require_usable_measure(series: Series, model: Model, estimating: bool) -> None:
    """Refuse a measure that is mostly missing, is in other units or holds no information."""
    if (measure := measure_of(series, model)) is None:
        return
    present = measure[measure > 0]
    if not len(present) or (estimating and len(present) < (1 - _MOST_MISSING) * len(measure)):
        raise DataError(
            f"{_missing(series, measure)}: check that it has the data's dates, or keep only the "
            "period that it covers"
        )
    if estimating and np.ptp(present) <= 1e-10 * present[0]:
        raise DataError(f"the realised measure is constant (every value is {present[0]:g})")
    if len(present) >= _FEWEST_FOR_UNITS and (fault := units_fault(series.y, measure)):
        raise DataError(f"the realised measure {fault}")


def suspicion_of_measure(series: Series, model: Model) -> str:
    """What the measure looks like, if that is not what the model is for."""
    if (measure := measure_of(series, model)) is None:
        return ""
    if (measure == 0).mean() >= _MANY_MISSING:
        return f"{_missing(series, measure)}: on so many days the model runs on its own forecasts"
    doubt = doubt_about_measure(series.y, measure)
    return doubt and f"the realised measure {doubt}"


def doubt_about_new_measures(model: Model, before: Series, series: Series) -> str:
    """What is amiss with the measures of the days that `series` adds to `before`, or ""."""
    if (measure := measure_of(series, model)) is None:
        return ""
    old, new = np.split(measure, [len(before.y)])
    if not new.all():
        first = series.label(len(old) + int(np.argmin(new)))
        return (
            f"x has no realised measure for {(new == 0).sum()} of the {len(new)} new day(s), from "
            f"{first}: its expected value stands in"
        )
    ratio = np.exp(np.log(new).mean() - np.log(old[old > 0][-_FEWEST_FOR_UNITS:]).mean())
    if 0.01 < ratio < 100:
        return ""
    return f"the new measures are {ratio:.3g} times the last of the old: are the units the same?"


def remarks_on_measure(series: Series, model: Model) -> Iterator[str]:
    """That a few days have no measure, and that some have an extreme one."""
    if (measure := measure_of(series, model)) is None:
        return
    if 0 < (measure == 0).mean() < _MANY_MISSING:
        yield f"{_missing(series, measure)}: its expected value stands in"
    nearby = pd.Series(np.where(measure > 0, measure, np.nan)).rolling(21, 1, center=True).median()
    # A crash shows in the return too, and a bad tick does not.
    ratios = np.nan_to_num(measure / np.maximum(nearby.to_numpy(), series.y**2))
    if count := int((ratios > _EXTREME).sum()):
        yield (
            f"the realised measure is extreme on {count} day(s), as a bad price would make it: on "
            f"{series.label(int(ratios.argmax()))} it is {ratios.max():.0f} times its usual size "
            "and the squared return, or more"
        )


def _missing(series: Series, measure: np.ndarray) -> str:
    days = np.flatnonzero(measure == 0)
    first, last = series.label(days[0]), series.label(days[-1])
    return (
        f"the realised measure is missing or zero on {len(days):,} of {len(measure):,} days "
        f"({first if len(days) == 1 else f'the first is {first}, and the last {last}'})"
    )
