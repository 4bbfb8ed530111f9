"""A fit as a point of a larger model: what the construction is handed."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from stvol._checks import quoted
from stvol.core import likelihood
from stvol.core.recursion import Addition, Recursion
from stvol.data.columns import is_by_series
from stvol.data.series import with_columns
from stvol.diagnostics.result import Subjects
from stvol.errors import DataError
from stvol.estimation.preparation import divided
from stvol.estimation.rows import Row, stacked
from stvol.models.structure import of_transition
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array, Sample

# A column that terms may read without being given it: how many days of the sample have passed.
ELAPSED = "(days elapsed)"


class Enlarged(NamedTuple):
    """One fit's model, enlarged and standing at the null.

    Attributes:
        fit: the null fit.
        recursion: the larger model, with any added terms. It is the same for a whole panel.
        theta: the larger model's K parameters.
        sample: the data.
        estimated: (rows, K): the directions that the null fit estimated.
        tested: (K,) which of the parameters are tested. Added terms always are.
        note: a caveat about this series, for the result.
    """

    fit: Row
    recursion: Recursion
    theta: np.ndarray
    sample: Sample
    estimated: np.ndarray
    tested: np.ndarray
    note: str = ""


class Placed(NamedTuple):
    """N fits of one model, enlarged. The fields are those of `Enlarged`, with a row for each."""

    fits: Sequence[Row]
    recursion: Recursion
    theta: np.ndarray
    samples: Sequence[Sample]
    estimated: np.ndarray
    tested: np.ndarray

    def cases(self) -> list[Enlarged]:
        rows = zip(self.fits, self.theta, self.samples, self.estimated, self.tested, strict=True)
        return [Enlarged(fit, self.recursion, *own) for fit, *own in rows]

    def divided(self, units: np.ndarray) -> "Placed":
        """The same on data divided by `units`, so that added terms do not depend on the units."""
        rescale, estimated = self.recursion.layout.rescale, self.estimated
        if (holds := stacked(self.fits, "fixed").any(1)).any():
            # To hold EGARCH's omega in the user's units is to tie it to beta in any others.
            theta, estimated = self.theta[holds, None], estimated.copy()
            steps = estimated[holds] * 1e-5 * np.where(theta == 0, 1e-3, np.abs(theta))
            factors = np.repeat(1 / units[holds], steps.shape[1])
            up, down = (
                rescale(moved.reshape(len(factors), -1), factors)
                for moved in (theta + steps, theta - steps)
            )
            estimated[holds] = (up - down).reshape(steps.shape)
        pairs, power = (
            zip(self.samples, units.tolist(), strict=True),
            self.recursion.observation.power,
        )
        samples = [divided(sample, unit, power) for sample, unit in pairs]
        return self._replace(
            theta=rescale(self.theta, 1 / units), samples=samples, estimated=estimated
        )


def with_addition(
    fits: Subjects,
    addition: Addition | None,
    columns: Sequence[str] = (),
    x: Any = None,
    *,
    own_units: bool = False,
) -> Subjects:
    """Each fit's own model with terms added, at unit scale unless they need the data's units."""

    def enlarge(fits: Sequence[Row], samples: Sequence[Sample]) -> list[Enlarged]:
        recursion = dataclasses.replace(fits[0].problem.recursion, addition=addition)
        free = estimated_parameters(fits)
        estimated = free[:, :, None] * np.eye(free.shape[1])
        placed = Placed(fits, recursion, stacked(fits, "theta"), samples, estimated, free & False)
        return (placed if own_units else placed.divided(units_of(fits))).cases()

    return with_samples(fits, columns, x, enlarge)


def with_samples(
    fits: Subjects,
    columns: Sequence[str],
    x: Any,
    function: Callable[[Sequence[Row], Sequence[Sample]], Sequence[Any]],
) -> Subjects:
    """`function` of all the fits for which `x` has these columns, and of their samples.

    The fits of one call have one recursion, as those of a record do.
    """

    def in_runs(pairs: list[tuple[Row, Sample]]) -> list[Any]:
        runs = itertools.groupby(pairs, lambda pair: pair[0].problem.recursion)
        return [one for _, run in runs for one in function(*zip(*run, strict=True))]

    return fits.map(lambda fit: (fit, sample_with(fit, columns, x))).map_all(in_runs)


def scales_of(fits: Sequence[Row]) -> np.ndarray:
    return np.array([fit.data.scale for fit in fits])


def units_of(fits: Sequence[Row]) -> np.ndarray:
    """What each fit's data are divided by, to standardise them.

    A term in ln R that is zero before the sample depends a little on the unit of R. The papers
    use percent, so ranges are brought to that order of size, whether decimal or in basis points.
    """
    scales = scales_of(fits)
    if not fits[0].template.is_range:
        return scales
    return np.array([10.0 ** math.floor(math.log10(2 * scale)) for scale in scales.tolist()])


def estimated_parameters(fits: Sequence[Row]) -> np.ndarray:
    """(N, K): those not fixed. A slope at its bound is left out, as in a threshold model."""
    shaping = np.array([of_transition(p) for p in fits[0].layout.parameters])
    return ~stacked(fits, "fixed") & ~(shaping & (stacked(fits, "side") > 0))


def sample_with(fit: Row, columns: Sequence[str], x: Any) -> Sample:
    """The fit's sample, with further columns from `x`, or from its entry for this series."""
    sample = fit.data.sample
    if ELAPSED in columns:
        elapsed = np.arange(len(sample.y)) - (len(sample.y) - sample.n)
        sample = sample._replace(x={**sample.x, ELAPSED: elapsed})
    needed = [name for name in columns if name not in sample.x]
    if not needed:
        if x is not None and not columns:
            raise DataError("x was given, but the alternative reads no column of it")
        return sample
    if is_by_series(x, needed):
        if fit.series.name not in x:
            raise DataError(f"x has neither {quoted(needed)} nor an entry for {fit.series.name!r}")
        x = x[fit.series.name]
    added = with_columns(fit.series, needed, x).x
    return sample._replace(
        x={name: c[-len(sample.y) :] for name, c in added.items()} | {**sample.x}
    )


@functools.lru_cache(maxsize=256)
def sums_kernel(recursion: Recursion) -> Kernel:
    """The blocks of an enlarged model, without the first `skip` terms."""

    def sums(sample: Sample, theta: Array, skip: Array) -> likelihood.Blocks:
        return likelihood.blocks(recursion, list(theta), sample, products=True, skip=skip)

    return Kernel(sums, inline=True)
