"""`simulate`: paths from a model's own step."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from stvol._checks import one_of, whole_number
from stvol._message import Advice, Message
from stvol._warning import warn_caller
from stvol.core.recursion import Recursion
from stvol.core.simulation import Draws, Drivers
from stvol.core.step import initial_state
from stvol.data.measures import regressors_among
from stvol.data.series import MAX_OBSERVATIONS, one_series
from stvol.data.slow import at_mean_where_unknown
from stvol.data.slow_ahead import simulated_rows
from stvol.errors import DataError, ModelError, StvolWarning
from stvol.estimation.result import Fit, NotForThisModel, model_in, require_ranges, row_of
from stvol.estimation.warm_up import USUAL_BURN, Start, WarmUp, run, side_by_side
from stvol.models.distribution import Distribution
from stvol.models.integrated import is_moving_average
from stvol.models.layout import layout_of
from stvol.models.means import check_columns, lagged_columns_of
from stvol.models.measured import measure_name
from stvol.models.model import Model
from stvol.models.observation import further_draws, observation_of
from stvol.models.volatility import Volatility
from stvol.runtime.lanes import CPU_LANES, capacity
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.settings import own_settings

MAX_VALUES = 250_000_000
_USE_A_STUDY = Advice(
    "use monte_carlo, which keeps no paths", "use --n-reps, whose study keeps no paths"
)
# Paths longer than this are made one at a time.
_MOST_ROWS_IN_LANES = 8192
# A value of so many standard deviations comes from the mean, and not from a shock.
_RUNAWAY = 1e20

Draw = Callable[[np.random.Generator, int], np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated paths, as `simulate` returns them.

    The data and their volatility are arrays of shape (n_paths, n_obs), with a row for each path. To
    fit all the paths, pass `data.T` to `fit_many`.

    Attributes:
        model: the model that made them.
        data: the returns or the ranges. A path is NaN from where its variance failed.
        notes: which paths failed and where, and whether the model has no stationary law.

    Examples:
        >>> import stvol as sv
        >>> paths = sv.simulate(sv.GARCH(), 1000, n_paths=3, seed=1)
        >>> paths.data.shape, paths.valid.tolist()
        ((3, 1000), [True, True, True])
        >>> (paths.data / paths.volatility).std(axis=1).round(1).tolist()
        [1.1, 1.0, 1.0]
    """

    model: Model
    data: np.ndarray
    _scale: np.ndarray = dataclasses.field(repr=False)
    notes: list[str]
    _measure: np.ndarray | None = dataclasses.field(default=None, repr=False)

    @property
    def volatility(self) -> np.ndarray:
        """The conditional standard deviation. For ranges, the expected range over sqrt(8 / pi)."""
        return self._scale / observation_of(self.model).per_volatility

    @property
    def variance(self) -> np.ndarray:
        """The conditional variance: the square of `volatility`."""
        return self.volatility**2

    @property
    def expected_range(self) -> np.ndarray:
        """Each day's expected range. Only a range model has it."""
        require_ranges(self.model.is_range, self.model.name)
        return self._scale

    @property
    def measure(self) -> np.ndarray:
        """Each day's realised measure. Only a model with one has it, such as `RealizedGARCH`."""
        if self._measure is None:
            raise NotForThisModel(f"{self.model.name} has no realised measure")
        return self._measure

    @property
    def valid(self) -> np.ndarray:
        """For each path, whether its variance stayed positive and finite."""
        return np.isfinite(self.data).all(1)


def simulate(
    model: Model | Volatility | Fit,
    n_obs: int,
    *,
    n_paths: int = 1,
    seed: int,
    burn: int = 500,
    x: Any = None,
    innovations: Any = None,
    breaks: Mapping[int, Mapping[str, float]] | None = None,
    start: str = "stationary",
) -> Simulation:
    """Simulate paths of returns or ranges from a model, at the values that it holds.

    The values come from a constructor, from `with_params` or from a fit, and no constraint is
    imposed on them.

    By default the paths begin near the stationary law. The burn-in starts at the long-run variance
    and mean. Near a unit root 500 days do not forget that start, and an IGARCH has no such
    variance. So 32 pilot paths measure how long the model takes to forget, and each path of a slow
    model first runs for up to 64,000 further days. If `innovations` is a function, those days draw
    from the model's density. `monte_carlo`, `power_curve` and the bootstraps start their paths in
    this way too. `EWMA` has no long run, so it begins at a variance of 1, or at that of a fit's
    data, and by default without a burn-in.

    Args:
        model: a model, or a fit for its estimates.
        n_obs: the length of each path.
        n_paths: how many. Path i depends only on the seed and on i. All the paths together can
            have 250 million values.
        seed: a whole number.
        burn: how many first observations to discard. During those, time stands at 0 and each
            column of `x` at its mean.
        x: `n_obs` rows of the columns that the model names. A realised measure is not given, but
            drawn. `MIDAS` also takes its slow series as it is.
        innovations: in place of the model's density, another `Distribution`; values to resample,
            which are standardised first; or a function of `(rng, size)`.
        breaks: from a row, counted from 0, to the parameter values that change there, such as
            `{500: {"omega": 0.2}}`.
        start: `"stationary"`, or `"last"` to begin on the day after a fit's last, from its variance
            and lags and with no burn-in. `x` then has the rows to come.

    Returns:
        A `Simulation`, whose `data` has the shape (n_paths, n_obs).

    Raises:
        ModelError: an argument is impossible, or `start="last"` was given without a fit.
        DataError: `x` or the values to resample cannot be used.

    Warns:
        StvolWarning: the variance turned negative or overflowed on some paths, which are NaN from
            there on. Or the start is never forgotten, as with an explosive variance, a random walk
            or `omega=0`; the message names the value that the burn-in begins at.

    Examples:
        >>> import stvol as sv
        >>> model = sv.GARCH(omega=0.05, alpha=0.1, beta=0.85)  # a long-run variance of 1
        >>> paths = sv.simulate(model, 1000, n_paths=200, seed=1)
        >>> round(float(paths.data.var()), 1)
        1.0
        >>> broken = sv.simulate(model, 1000, n_paths=200, seed=1, breaks={500: {"omega": 0.2}})
        >>> round(float(broken.data[:, 700:].var()))
        4
    """
    one_of("start", start, ("stationary", "last"))
    after_fit = start == "last"
    simulator = Simulator(
        model, n_obs, seed, burn, x, innovations, breaks, after_fit=after_fit, quiet=True
    )
    if whole_number("n_paths", n_paths, 1) * n_obs > MAX_VALUES:
        fault = f"{n_paths:,} paths of {n_obs:,} are more than the limit of {MAX_VALUES:,} values: "
        raise ModelError(Message(fault, _USE_A_STUDY))
    data, scale, measure = simulator.paths(range(n_paths))
    failed = np.flatnonzero(~np.isfinite(data).all(1))
    notes = [simulator.start.note] if simulator.start.note else []
    if len(failed):
        row = int(np.argmin(np.isfinite(data[failed[0]])))
        cause = f"the {observation_of(simulator.model).quantity} turned negative or overflowed"
        last = failed[0], row - 1
        if abs(data[last]) > _RUNAWAY * scale[last] if row else simulator.start.mean_is_unstable:
            cause = "the mean exploded"
        notes.append(
            f"{cause} in {len(failed)} of {n_paths} path(s), which are NaN from there on; "
            f"the first is path {failed[0]}, {f'at row {row}' if row else 'by its first row'}"
        )
    if notes:
        warn_caller("; ".join(notes), StvolWarning)
    return Simulation(simulator.model, data, scale, notes, measure)


class Simulated(NamedTuple):
    """Paths, a row for each: the data, their conditional scale, and any realised measure."""

    data: np.ndarray
    scale: np.ndarray
    measure: np.ndarray | None

    def columns(self, path: int, model: Model) -> dict[str, np.ndarray]:
        """The simulated column that `model` reads on this path, if it reads one."""
        name = measure_name(model)
        return {name: self.measure[path]} if name and self.measure is not None else {}


class Simulator:
    """The arguments of `simulate`, checked. It makes any of its numbered paths on demand.

    With `after_fit` the paths follow a fit's last day. With `quiet` there is no warning for a model
    that has no stationary law: the caller finds the words in `start.note`. `errors` are those of a
    realised measure, to resample in pairs with an array of `innovations`.
    """

    def __init__(
        self,
        model: Model | Volatility | Fit,
        n_obs: int,
        seed: int,
        burn: int = 500,
        x: Any = None,
        innovations: Any = None,
        breaks: Mapping[int, Mapping[str, float]] | None = None,
        *,
        after_fit: bool = False,
        quiet: bool = False,
        errors: np.ndarray | None = None,
    ) -> None:
        self.model = model_in(model)
        self.n_obs = whole_number("n_obs", n_obs, 1, MAX_OBSERVATIONS)
        self.burn = whole_number("burn", burn, 0, MAX_OBSERVATIONS)
        self.seed = whole_number("seed", seed, 0)
        self.innovations = _checked_innovations(innovations, self.model)
        self.errors, regressors = errors, regressors_among(self.model.columns)
        if x is not None and self.model.columns and not regressors:
            raise DataError(f"{self.model.name} draws its realised measure itself: leave out x")
        before = row_of(model).series if after_fit and isinstance(model, Fit) else None
        blank = simulated_rows(regressors, n_obs, x, before)
        check_columns(self.model.mean, blank)
        self.rows, self.x = blank.rows, at_mean_where_unknown(regressors, blank.x)
        # The value before the first row, of each column that acts on the next row.
        self._earlier = {name: self.x[name].mean() for name in lagged_columns_of(self.model.mean)}
        breaks = {} if breaks is None else breaks
        if not isinstance(breaks, Mapping):
            raise ModelError("breaks must map rows to new values, as in {500: {'omega': 0.2}}")
        self.changes = sorted(whole_number("the row of a break", r, 0, n_obs - 1) for r in breaks)
        self.regimes = [self.model]
        for row in self.changes:
            self.regimes.append(self.regimes[-1].with_params(breaks[row]))
        if innovations is not None and any(m.dist != self.model.dist for m in self.regimes):
            raise ModelError("a break cannot change the density when innovations replaces it")
        # Time is t / `span`, and `seen` days lie before the first row.
        self.seen, self.span = 0, float(self.n_obs)
        if after_fit:
            self._start_after(model)
        elif is_moving_average(layout_of(self.model)):
            self._start_at(row_of(model).data.scale if isinstance(model, Fit) else 1.0)
        else:
            self.start = self._warm_up().plan(self.burn)
        if self.start.note and not quiet:
            warn_caller(self.start.note, StvolWarning)

    def _start_after(self, fit: Any) -> None:
        if not isinstance(fit, Fit):
            raise ModelError('start="last" needs a fit: make one with fit or evaluate')
        if self.burn not in (0, USUAL_BURN):
            raise ModelError('start="last" goes on from the next day, so it takes no burn')
        if not np.isfinite(fit.loglik):
            raise ModelError(f"the fit has no last day to go on from: {fit.status}")
        row = row_of(fit)
        self.burn, self.seen, self.span = 0, row.nobs, float(row.data.sample.span)
        self.start = Start(row.last_state())
        self._earlier = {name: row.series.x[name][-1] for name in self._earlier}

    def _start_at(self, scale: float) -> None:
        """For a variance with no level of its own, which a burn-in would only carry away."""
        self.burn = 0 if self.burn == USUAL_BURN else self.burn
        with own_settings():
            state = initial_state(self.model, self.model.volatility.to_level(scale), scale)
        self.start = Start(jax.tree.map(np.asarray, state))

    def _warm_up(self) -> WarmUp:
        recursion = Recursion(layout_of(self.model))
        # A user's function may replay stored values, so it is not called for the warm-up's days.
        known = isinstance(self.innovations, Distribution | np.ndarray)
        source = self.innovations if known else self.model.dist
        return WarmUp(
            recursion,
            np.array([recursion.layout.vector(model) for model in self.regimes]),
            {name: column.mean() for name, column in self.x.items()},
            lambda rng, n: (self._draw(source, rng, n), *further_draws(self.model, rng, n)),
            min(capacity(self.burn + self.n_obs), _MOST_ROWS_IN_LANES),
        )

    def paths(self, numbers: Sequence[int]) -> Simulated:
        """The paths of these numbers."""
        warm_up, steps = self._warm_up(), self.burn + self.n_obs
        rows = capacity(steps)
        # The lane count depends only on the length, so a path is the same to the bit in any batch.
        lanes = CPU_LANES if rows <= _MOST_ROWS_IN_LANES else 1
        t = np.arange(rows) - self.burn
        kept = (t >= 0) & (t < self.n_obs)
        lagged = {
            name: np.append(first, self.x[name][:-1]) for name, first in self._earlier.items()
        }
        columns = {**self.x, **lagged}.items()
        x = {name: np.where(kept, c[t % self.n_obs], c.mean()) for name, c in columns}
        regime = np.searchsorted(self.changes, t, side="right")
        time = np.maximum(self.seen + t + 1, 0) / self.span
        data, scale = np.empty((2, len(numbers), self.n_obs))
        measure = np.empty_like(data) if measure_name(self.model) else None
        for first in range(0, len(numbers), lanes):
            check_cancelled()
            batch = numbers[first : first + lanes]
            draws = [(self._innovations(number), *self._further(number)) for number in batch]
            z, *further = side_by_side(draws, rows, lanes)
            streams = (np.random.default_rng([self.seed, number, 1]) for number in batch)
            state = jax.tree.map(lambda a: a[..., :lanes], warm_up.states(self.start, streams))
            drivers = Drivers(z, time, x, regime, (*further,))
            found = run(warm_up.recursion, warm_up.theta, state, drivers, steps)
            for whole, part in ((data, found.y), (scale, found.scale), (measure, found.measure)):
                if whole is not None:
                    whole[first : first + lanes] = part[self.burn : steps, : len(batch)].T
        lost = np.logical_or.accumulate(~(np.abs(data) + scale < 1e150), axis=1)
        data[lost] = scale[lost] = np.nan
        return Simulated(data, scale, None if measure is None else np.where(lost, np.nan, measure))

    def _innovations(self, number: int) -> np.ndarray:
        rng, steps = np.random.default_rng([self.seed, number]), self.burn + self.n_obs
        z = self._draw(self.innovations, rng, steps)
        for row, (before, after) in zip(self.changes, pairwise(self.regimes), strict=True):
            if after.dist != before.dist:
                z[self.burn + row :] = self._draw(after.dist, rng, self.n_obs - row)
        return z

    def _further(self, number: int) -> Draws:
        """The observation's further draws. Their stream leaves that of the innovations as it is."""
        if self.errors is not None:  # The innovations' own stream picks the same days again.
            rng = np.random.default_rng([self.seed, number])
            return (rng.choice(self.errors, self.burn + self.n_obs),)
        rng = np.random.default_rng([self.seed, number, 2])
        lengths = np.diff([-self.burn, *self.changes, self.n_obs]).tolist()
        spells = (further_draws(m, rng, n) for m, n in zip(self.regimes, lengths, strict=True))
        return tuple(map(np.concatenate, zip(*spells, strict=True)))

    def _draw(self, source: Any, rng: np.random.Generator, size: int) -> np.ndarray:
        if isinstance(source, np.ndarray):
            return rng.choice(source, size)
        if isinstance(source, Distribution):
            return source.checked_sample(rng, size)
        z = np.array(source(rng, size), dtype=float)
        if z.shape != (size,):
            raise ModelError(f"innovations(rng, {size}) returned an array of shape {z.shape}")
        if not np.isfinite(z).all() or _has_wrong_sign(z, self.model):
            raise ModelError("innovations must be finite, and for a range model not negative")
        return z


def _has_wrong_sign(z: np.ndarray, model: Model) -> bool:
    return -1 not in observation_of(model).signs and z.min() < 0


def _checked_innovations(source: Any, model: Model) -> Distribution | np.ndarray | Draw:
    if source is None:
        return model.dist
    if isinstance(source, Distribution):
        return Model(model.volatility, dist=source).dist
    if isinstance(source, type):
        raise ModelError(f"innovations must be an instance: write {source.__name__}()")
    if callable(source):
        return source
    z = one_series(source).y
    if z.std() == 0 or _has_wrong_sign(z, model):
        raise DataError("innovations to resample must vary, and for a range model not be negative")
    return z / z.mean() if model.is_range else (z - z.mean()) / z.std()
