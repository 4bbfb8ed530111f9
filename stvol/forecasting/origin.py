"""Where a forecast starts: a model's values, and its state after the last observation."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from stvol._checks import one_of, whole_number
from stvol._message import Advice, Message
from stvol.core.recursion import Recursion
from stvol.core.step import State, Today
from stvol.errors import ModelError
from stvol.estimation.pooling.scenarios import Scenarios
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model
from stvol.models.observation import Regimes

METHODS = ("auto", "exact", "simulation", "bootstrap", "gpd")
MAX_HORIZON = 10_000
MIN_PATHS, MAX_PATHS = 100, 1_000_000
MAX_SIMULATED_DAYS = 250_000_000
N_PATHS = Advice("n_paths", "--n-paths")


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `forecast` that hold for every series, checked."""

    horizon: int
    method: str = "auto"
    n_paths: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        horizon = whole_number("horizon", self.horizon, 1, MAX_HORIZON)
        one_of("method", self.method, METHODS)
        whole_number("seed", self.seed, 0)
        paths = whole_number("n_paths", self.n_paths, MIN_PATHS, MAX_PATHS)
        if paths * horizon > MAX_SIMULATED_DAYS:
            fault = (
                f"{paths:,} paths of {horizon:,} steps are more than the limit of "
                f"{MAX_SIMULATED_DAYS:,} simulated days: at this horizon "
            )
            most = f" can be {MAX_SIMULATED_DAYS // horizon:,} at most"
            raise ModelError(Message(fault, N_PATHS, most))

    @property
    def resamples(self) -> bool:
        return self.method in ("bootstrap", "gpd")

    def resampling(self, name: str) -> "Request":
        """The same for a model that has no density but its residuals."""
        if self.method == "exact" and self.horizon > 1:
            raise ModelError(f"{name} has no exact forecast beyond one step: leave out the method")
        return self if self.resamples else dataclasses.replace(self, method="bootstrap")


@dataclasses.dataclass(frozen=True)
class Origin:
    """All that the days ahead depend on.

    Attributes:
        template: the model's structure, and `theta` its values.
        state: the last shocks, levels and observations, and what the parts keep besides.
        seen: how many terms of the likelihood have been observed.
        span: how many the values were estimated on: the T of a transition in time t / T.
        x: the user's columns on the days ahead.
        tomorrow: the next day's mean and scale, unless they depend on columns not seen before.
        residuals: the standardised residuals to resample.
        stream: tells this origin's random numbers from those of others with the same seed.
        scenarios: in a pool with a factor, the days that paths draw on.
        measure_errors: those of a realised measure, on the days of `residuals`.
        regimes: the next day's, for a model that has some, where `tomorrow` is known.
    """

    template: Model
    theta: np.ndarray
    state: State
    seen: int
    span: float
    x: Mapping[str, np.ndarray]
    tomorrow: tuple[float, float] | None
    residuals: np.ndarray
    stream: int = 0
    scenarios: Scenarios | None = None
    measure_errors: np.ndarray | None = None
    regimes: Regimes | None = None

    @property
    def recursion(self) -> Recursion:
        return _recursion(layout_of(self.template))

    @functools.cached_property
    def model(self) -> Model:
        return self.recursion.layout.build(self.theta.tolist())

    def ahead(self, first: int, rows: int) -> Today:
        """The time and the columns for `rows` days from day `first`, counted from zero."""
        days = np.arange(first, first + rows)
        x = {name: column.take(days, mode="clip") for name, column in self.x.items()}
        return Today((self.seen + 1 + days) / self.span, x)


@functools.lru_cache(maxsize=256)
def _recursion(layout: Layout) -> Recursion:
    """One instance for each structure: the days ahead do not depend on the pre-sample rule."""
    return Recursion(layout)
