"""The transitions in time of a slowly moving level, and where to look for them."""

import itertools
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from stvol.models.parameters import Scalar, param
from stvol.models.slow_factor import Relocation
from stvol.models.transitions import Transition

# No location is nearer than this share of the sample to an end, or to one of another transition.
# Without it, two huge shifts of opposite sign at one date would fit a single crash.
GAP = 0.05
STEEPEST, GENTLE = 250.0, 20.0
# The level is evaluated at so many steps through the sample, for its constraint and its mean.
STEPS = 200
_LOWEST, _DEEPEST_TROUGH = 0.001, 0.1
# The temperature of a smooth minimum. A kink in the constraint would stall the solver.
_SOFTNESS = 0.01
# By order: how many dates are tried for a steep transition, and how many for a gentle one.
_LOCATIONS_TRIED = {1: (61, 10), 2: (13, 4), 3: (7, 2)}
_DATES = np.linspace(GAP, 1 - GAP, 31)
# A few large shocks make maxima as narrow as the steepest transition.
_STEP, _STEPS_NEARBY = 1 / STEEPEST, 8
_POINTS_SAMPLED = 60

# The locations of each transition.
Places = Sequence[Sequence[Scalar]]
# The slope and the locations of one.
Setting = tuple[float, tuple[float, ...]]


class Shift(Transition):
    """The logistic function of t / T, from 0 to 1. Its parameters carry its `number`."""

    number: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    slope: Scalar = param(GENTLE, lower=1.0, upper=STEEPEST, unit=-1, lags="_slope_labels")
    location: Scalar = param(0.5, lower=GAP, upper=1 - GAP, unit=1, lags="_location_labels")

    @property
    def _slope_labels(self) -> tuple[int]:
        return (self.number,)

    @property
    def _location_labels(self) -> tuple[str, ...]:
        return tuple(f"{self.number},{k + 1}" for k in range(self.order))

    def __call__(self, s: Scalar) -> Scalar:
        (argument,) = self.slope
        for location in self.location:
            argument = argument * (s - location)
        return jax.nn.sigmoid(argument)

    def range(self) -> tuple[Scalar, Scalar]:
        return 0.0, 1.0

    def constraints(self) -> Mapping[str, Scalar]:
        labelled = zip(self.labels("location"), self.location, strict=True)
        return {
            f"location[{first}] <= location[{second}]": late - early
            for (first, early), (second, late) in itertools.pairwise(labelled)
        }


def sample_times() -> np.ndarray:
    return np.linspace(0, 1, STEPS + 1)


def room_below(values: Scalar) -> Scalar:
    """Not negative if the level at `sample_times` is positive, and has no deep and narrow trough.

    The likelihood is unbounded as the level falls to zero on a few unchanged prices. So the level
    must keep a share of the lower of its values a `GAP` before and after, mirrored at the ends.
    """
    steps = round(GAP * STEPS)
    padded = jnp.pad(values, steps, mode="reflect")
    around = jnp.minimum(padded[: -2 * steps], padded[2 * steps :])
    shares = (values - _LOWEST) / jnp.maximum(around, _LOWEST)
    return -_SOFTNESS * jax.nn.logsumexp(-shares / _SOFTNESS) - _DEEPEST_TROUGH


def separations(places: Places) -> dict[str, Scalar]:
    """The constraints between transitions. Those of one order ascend by their first locations."""
    slack = {}
    for (i, first), (j, second) in itertools.combinations(enumerate(places, start=1), 2):
        for (k, a), (m, b) in itertools.product(enumerate(first, 1), enumerate(second, 1)):
            one, other = f"location[{i},{k}]", f"location[{j},{m}]"
            if len(first) == len(second) and k == m == 1:
                slack[f"{one} + {GAP} <= {other}"] = b - a - GAP
            else:
                slack[f"|{one} - {other}| >= {GAP}"] = abs(a - b) - GAP
    return slack


def evenly_placed(orders: Sequence[int]) -> list[tuple[float, ...]]:
    cuts = iter(np.linspace(0, 1, sum(orders) + 2)[1:-1].tolist())
    return [tuple(itertools.islice(cuts, order)) for order in orders]


def candidates(order: int) -> list[Setting]:
    """Slopes and locations for one transition. Only a steep one of order 1 needs a fine grid."""

    def crossed(slope: float, count: int) -> list[Setting]:
        cuts = np.linspace(GAP, 1 - GAP, count).tolist()
        return [(slope, own) for own in itertools.combinations_with_replacement(cuts, order)]

    steep, gentle = _LOCATIONS_TRIED[order]
    return crossed(STEEPEST, steep) + crossed(GENTLE, gentle)


def grid_points(orders: Sequence[int]) -> list[dict[str, float]]:
    """The usual start, and then all candidates for one transition, or a sample for several."""
    points = [[(GENTLE, own) for own in evenly_placed(orders)]]
    rng, choices = np.random.default_rng(0), [candidates(order) for order in orders]
    if len(orders) == 1:
        points += [[one] for one in choices[0]]
    else:
        drawn = ([own[rng.integers(len(own))] for own in choices] for _ in itertools.count())
        points += itertools.islice(filter(_are_apart, map(_sorted, drawn)), _POINTS_SAMPLED)
    return [_by_name(point) for point in points]


def relocations(
    sizes: Sequence[float], slopes: Sequence[float], places: Places, times: Sequence[float] | None
) -> list[Relocation]:
    """The transitions as they are, and each in turn moved: anywhere, or to just before `times`."""
    now: list[Setting] = [(slope, tuple(own)) for slope, own in zip(slopes, places, strict=True)]
    moved = [
        [*now[:j], other, *now[j + 1 :]]
        for j, (_, own) in enumerate(now)
        for other in (_alternatives(own) if times is None else _jumps(own, np.array(times) - _STEP))
    ]
    moved += _brief_spells(now) if times is None else []
    values = np.maximum(_terms(now) @ [1.0, *sizes], _LOWEST)  # as constraints may be lifted
    return [_nearest(point, values) for point in (now, *filter(_are_apart, map(_sorted, moved)))]


def _nearest(point: list[Setting], values: np.ndarray) -> Relocation:
    """These transitions, with the sizes that bring the level relatively closest to `values`."""
    terms = _terms(point)
    weights = np.linalg.lstsq(terms / values[:, None], np.ones(len(values)))[0]
    if min(weights[0], (terms @ weights).min()) < values.min() / 2:
        weights = np.append(values.mean(), np.zeros(len(point)))
    sizes = {f"size[{j}]": weights[j] / weights[0] for j in range(1, len(weights))}
    return Relocation(_by_name(point) | sizes, weights[0])


def _terms(point: list[Setting]) -> np.ndarray:
    """A column of ones, and one for each transition, at `sample_times`."""
    times = sample_times()
    shifts = [special.expit(slope * np.subtract.outer(times, own).prod(1)) for slope, own in point]
    return np.column_stack([np.ones(len(times)), *shifts])


def _alternatives(own: tuple[float, ...]) -> list[Setting]:
    """For the transition at these locations: any other, a gentle one, or one date moved."""
    dates = own + _STEP * np.arange(-_STEPS_NEARBY, _STEPS_NEARBY + 1) if len(own) == 1 else _DATES
    return [*candidates(len(own)), (GENTLE, own), *_jumps(own, dates)]


def _jumps(own: tuple[float, ...], dates: np.ndarray) -> list[Setting]:
    """The transition made steep, with any one of its locations moved to any of these dates."""
    return [
        (STEEPEST, tuple(sorted((*rest, date))))
        for rest in itertools.combinations(own, len(own) - 1)
        for date in dates.clip(GAP, 1 - GAP).tolist()
    ]


def _brief_spells(now: list[Setting]) -> list[list[Setting]]:
    """Any two transitions of order 1 as the ends of a shortest spell, which neither finds alone."""
    simple, points = [j for j, (_, own) in enumerate(now) if len(own) == 1], []
    for first, second in itertools.combinations(simple, 2):
        for date in np.minimum(_DATES, 1 - 2 * GAP).tolist():
            ends = {first: (STEEPEST, (date,)), second: (STEEPEST, (date + GAP,))}
            points.append([ends.get(j, one) for j, one in enumerate(now)])
    return points


def _sorted(point: list[Setting]) -> list[Setting]:
    """The same transitions, with those of each order in ascending order of location."""
    ranked = sorted(point, key=lambda one: one[1])
    of_order = {n: iter([one for one in ranked if len(one[1]) == n]) for n in _LOCATIONS_TRIED}
    return [next(of_order[len(own)]) for _, own in point]


def _are_apart(point: list[Setting]) -> bool:
    return min(separations([own for _, own in point]).values(), default=0.0) >= -1e-12


def _by_name(point: list[Setting]) -> dict[str, float]:
    values = {}
    for j, (slope, own) in enumerate(point, start=1):
        values[f"slope[{j}]"] = slope
        values |= {f"location[{j},{k}]": location for k, location in enumerate(own, start=1)}
    return values
