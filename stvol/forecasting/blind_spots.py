"""Signs in the data that a forecast is too low, which the fitted model does not see."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from stvol.data.dates.recognise import dates_of, readings_of
from stvol.data.dates.stamps import wall_clock
from stvol.data.labels import is_default_index
from stvol.estimation.measures import measure_of
from stvol.estimation.rows import Row

# So many last returns of zero mean that the price has stopped moving.
_STILL = 10
# A time of day is reported if it was seen on so many days, its returns were so many times as large
# as expected, and the p-value of that is below `_CHANCE`.
_FEWEST_DAYS = 3
_LEAST_FACTOR, _CHANCE = 1.5, 0.001


def blind_spots(fit: Row) -> Iterator[str]:
    """Each reason why this fit's forecast is too low."""
    series = fit.series
    moved, pool = np.flatnonzero(series.y), fit.record.pool
    if len(moved) and (still := len(series.y) - 1 - moved[-1]) >= _STILL:
        effect = "the model takes that for calm: if trading has stopped, the forecast is too low"
        if pool is not None and pool.passes_over_zeros:
            effect = "the forecast is for an ordinary period of trading, with no catching up"
        yield (
            f"the price has stood still for {still:,} rows, since {series.label(moved[-1])}, and "
            + effect
        )
    if (measure := measure_of(series, fit.template)) is not None and not measure[-1]:
        yield (
            f"the last day, {series.label(-1)}, has no realised measure, so the forecast misses "
            f"any rise in it since {series.label(int(np.flatnonzero(measure)[-1]))}"
        )
    if (factor := time_of_day_factor(fit)) > 1:
        yield (
            f"returns at the time of day of step 1 have been {factor:.1f} times as large as the "
            "model expects, since it treats all bars alike: the forecast is too low"
        )


def time_of_day_factor(fit: Row) -> float:
    """How much larger than the model expects an intraday series' next return tends to be.

    After the close, the next return spans the night. The factor is the root mean square of the
    standardised residuals that followed the last bar's time of day on earlier days. It is 1 unless
    those are clearly larger than the rest.
    """
    if fit.template.is_range or not _is_intraday(fit) or (dates := dates_of(fit.index)) is None:
        return 1.0
    times = wall_clock(dates)
    of_day = times - times.normalize()
    sizes = np.abs(fit.z[1:])
    alike = sizes[of_day[:-1] == of_day[-1]]
    if len(alike) < _FEWEST_DAYS:
        return 1.0
    factor = float(np.sqrt(np.mean(alike**2)))
    if not factor >= _LEAST_FACTOR:
        return 1.0
    # Fisher's combination of their ranks, so that one outlier proves nothing.
    as_large = 1 - np.searchsorted(np.sort(sizes), alike) / len(sizes)
    return factor if special.gammaincc(len(alike), -np.log(as_large).sum()) < _CHANCE else 1.0


def _is_intraday(fit: Row) -> bool:
    """Whether some reading of the last labels as dates puts two of them on one day."""
    labels, last = fit.series.index, slice(-min(fit.nobs, 20), None)
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is None:
        readings = [labels.values[last]]  # Slicing the index would take a tenth of a forecast.
    elif is_default_index(fit.series.rows):
        return False
    else:
        readings = [wall_clock(dates).to_numpy() for dates in readings_of(labels[last])]
    return any(len(set(times.astype("M8[D]").tolist())) < len(times) for times in readings)
