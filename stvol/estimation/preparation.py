"""Checking a series against a model, and finding its scale and its starting residuals."""

import dataclasses
import math

import numpy as np

from stvol._message import Advice, Message
from stvol.data.kinds import crosses_zero
from stvol.data.series import Series
from stvol.data.slow import days_without_history, require_variation
from stvol.errors import DataError
from stvol.estimation.measures import require_usable_measure, suspicion_of_measure
from stvol.estimation.options import Options
from stvol.models.layout import Layout, layout_of
from stvol.models.means import check_columns, is_for_levels
from stvol.models.measured import columns_in_unit
from stvol.models.model import Model
from stvol.models.observation import Observation, observation_of
from stvol.models.structure import regressors
from stvol.runtime.sample import Sample

MIN_OBSERVATIONS = 30
TAKES_RANGES = Advice("takes ranges, as log_range gives them", "takes log ranges")
_PER_PARAMETER = 3
_WALK = 0.02
_SCALES = (1e-12, 1e12)
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


@dataclasses.dataclass(frozen=True)
class Prepared:
    """A series ready for one model.

    Attributes:
        series: the data.
        sample: the same for the engine, in the user's units.
        scale: the root mean square of the starting residuals, or the mean range. It is also the
            target of variance targeting, which may set it to that of the fitted residuals.
        observation: the model's. `sample.v` is a scale to its power.
        mean_start: least-squares values of the mean's parameters, by name.
        following: the columns on the day after the sample, where those are known.
    """

    series: Series
    sample: Sample
    scale: float
    observation: Observation
    mean_start: dict[str, float] = dataclasses.field(default_factory=dict)
    following: dict[str, float] = dataclasses.field(default_factory=dict)

    @property
    def nobs(self) -> int:
        return int(self.sample.n)

    @property
    def estimated_on(self) -> Sample:
        """The sample without the days that arrived after the fit."""
        return self.sample._replace(n=self.sample.span)

    def scaled(self) -> Sample:
        """The sample at unit scale."""
        return divided(self.sample, self.scale, self.observation)


def divided(sample: Sample, unit: float, observation: Observation) -> Sample:
    """The sample of a model with this observation, in this unit."""
    x, v = columns_in_unit(sample.x, observation, unit), sample.v / unit**observation.power
    return Sample(sample.y * (1 / unit), x, sample.n, sample.span, v)


def fewest_observations(n_parameters: int) -> int:
    return max(MIN_OBSERVATIONS, _PER_PARAMETER * n_parameters)


def prepare(
    series: Series,
    model: Model,
    options: Options,
    least: int,
    layout: Layout | None = None,
    name: str = "",
) -> Prepared:
    """`least` is how many terms the likelihood must have. A panel finds the `layout` once.

    Errors call the model by `name`, if that is given.
    """
    lags = model.mean.lags[0]
    early = days_without_history(model.columns, series.x) if series.x else 0
    skipped = max(options.hold_back - lags, early)
    y, x = series.y[skipped:], {name: column[skipped:] for name, column in series.x.items()}
    n = len(y) - lags
    if n < least:
        raise DataError(
            f"the series has {len(series.y)} observations, and {name or model.name} needs a "
            f"minimum of {least + lags + skipped}"
            + f", since the slow column is too short for the first {early}"
            * bool(early)
        )
    if x and least > 1:
        require_variation(model.columns, x)
    if model.is_range:
        _check_ranges(series, model)
    check_columns(model.mean, series)
    peak = float(np.abs(y).max())
    if least > 1 and y[0] == y[-1] and (y == y[0]).all():
        raise DataError(f"the series is constant (every value is {y[0]:g}): it has no volatility")
    if not _SCALES[0] < peak < _SCALES[1]:
        raise DataError(
            f"the largest value is {peak:g}: rescale the data to lie between "
            f"{_SCALES[0]:g} and {_SCALES[1]:g} in size"
        )
    mean_start, residuals = _least_squares(layout or layout_of(model), y, x, estimating=least > 1)
    require_usable_measure(series, model, estimating=least > 1)
    observation = observation_of(model)
    power = observation.power
    sizes = residuals**power
    v = float(sizes.sum()) / n
    scale = v if power == 1 else math.sqrt(v)
    if scale <= 1e-10 * peak:
        if least > 1:
            raise DataError("the series is constant, or its mean explains it exactly")
        scale = peak
    if options.presample == "backcast":
        weights = _BACKCAST_WEIGHTS[:n]
        v = float(weights @ sizes[: len(weights)] / weights.sum())
    elif not isinstance(options.presample, str):
        v = float(options.presample)
    return Prepared(series, Sample(y, x, float(n), float(n), v), scale, observation, mean_start)


def suspicion(series: Series, model: Model) -> str:
    """What the data look like, if that is not what the model is for."""
    return _suspicion_of_values(series, model) or suspicion_of_measure(series, model)


def _suspicion_of_values(series: Series, model: Model) -> str:
    y = series.y
    if is_for_levels(model.mean):
        # A variance, or its logarithm, is far more erratic than a random walk.
        if len(y) >= 100 and y.min() > 0 and np.diff(y).var() < _WALK * y.var():
            return (
                f"the data are as smooth as prices, and {model.mean.name} is for a realised "
                "variance that is measured afresh each day"
            )
        return ""
    # An autoregression or a regressor may explain a level.
    unexplained = not (model.mean.lags[0] or model.mean.columns or model.mean_effects.columns)
    if unexplained and _is_persistent(y) and y.min() < 0 and crosses_zero(y):
        return "the data look like levels, such as yields, not returns: fit their differences"
    if len(y) < 10 or y[0] < 0 or y[1] < 0 or y.min() < 0 or y.min() == y.max():
        return ""
    steps = np.median(np.abs(np.diff(y))) / np.median(y) if y.min() > 0 else np.inf
    if steps < 0.05 and _is_persistent(y - y.mean()):
        kind, helper = ("ranges", "log_range") if model.is_range else ("returns", "log_returns")
        return f"the data look like prices, not {kind}: convert them with {helper}"
    if model.is_range or (model.mean.lags[0] and _is_persistent(y - y.mean())):
        return ""
    return (
        "no value is negative, so the data look like prices, ranges or gross returns, not returns"
    )


def holds_levels(model: Model, y: np.ndarray) -> bool:
    """Whether the data are a level, such as a realised variance, whose forecast is the mean."""
    return is_for_levels(model.mean) and bool(y.min() >= 0 or _is_persistent(y))


def _is_persistent(y: np.ndarray) -> bool:
    """Whether the first autocorrelation about zero is above a half, which rules out returns."""
    # On a long series `@` would wake the threads of BLAS, which takes longer than the whole fit.
    return bool(2 * np.einsum("i,i", y[1:], y[:-1]) > np.einsum("i,i", y, y))


def _check_ranges(series: Series, model: Model) -> None:
    y = series.y
    if y.min() < 0:
        at = int(np.argmax(y < 0))
        looks = "they look like returns" if (y < 0).mean() > 0.2 else "a high may be below its low"
        fault = f"{series.label(at)} holds a negative range ({y[at]:g}); {looks}. "
        instead = "; for returns use a model such as GARCH"
        raise DataError(Message(f"{fault}{model.volatility.name} ", TAKES_RANGES, instead))
    if model.dist.excludes_zero and y.min() == 0:
        raise DataError(
            f"{series.label(int(np.argmin(y)))} has a range of zero, which the {model.dist.name} "
            "density cannot produce: set such days to NaN, or use UnitExponential"
        )


def _least_squares(
    layout: Layout, y: np.ndarray, x: dict[str, np.ndarray], estimating: bool
) -> tuple[dict[str, float], np.ndarray]:
    design, target = regressors(layout, y, x), y[layout.template.mean.lags[0] :]
    if not design:
        return {}, target
    if len(design) == 1 and isinstance(weight := next(iter(design.values())), float):
        mean = float(target.sum()) / len(target)
        return dict.fromkeys(design, mean / weight), target - mean
    matrix = np.column_stack([np.broadcast_to(column, target.shape) for column in design.values()])
    norms = np.linalg.norm(matrix, axis=0)
    norms[norms == 0] = 1.0
    solution, _, rank, _ = np.linalg.lstsq(matrix / norms, target, rcond=1e-10)
    if rank < len(design) and estimating:
        raise DataError(f"the terms of the mean ({', '.join(design)}) are collinear: drop one")
    values = solution / norms
    return dict(zip(design, values.tolist(), strict=True)), target - matrix @ values
