"""Signs in the data that a forecast is too low, which the fitted model does not see."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from stvol.data.dates.recognise import dates_of, readings_of
from stvol.data.dates.stamps import wall_clock
from stvol.estimation.rows import Row

_STILL = 10
_FEWEST_DAYS = 3
_LEAST_FACTOR, _CHANCE = 1.5, 0.001


def blind_spots(fit: Row) -> Iterator[str]:
    """Each reason why this fit's forecast is too low."""
    series = fit.series
    moved = np.flatnonzero(series.y)
    if len(moved) and (still := len(series.y) - 1 - moved[-1]) >= _STILL:
        yield (
            f"the price has stood still for {still:,} rows, since {series.label(moved[-1])}, and "
            "the model takes that for calm: if trading has stopped, the forecast is too low"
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
    if fit.template.is_range or not any(map(_is_intraday, readings_of(fit.index[-20:]))):
        return 1.0
    dates = dates_of(fit.index)
    if dates is None:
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


def _is_intraday(dates: pd.DatetimeIndex | pd.PeriodIndex) -> bool:
    return wall_clock(dates).normalize().has_duplicates
