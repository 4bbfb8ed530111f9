"""A fit as a point of a larger model, which is where every LM test begins."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from stvol._checks import quoted
from stvol.core import likelihood
from stvol.core.recursion import Addition, Recursion
from stvol.data.columns import is_by_series
from stvol.data.periods import given_names
from stvol.data.series import with_columns
from stvol.data.slow import days_without_history
from stvol.diagnostics.subjects import Subjects
from stvol.errors import DataError
from stvol.estimation.preparation import divided
from stvol.estimation.rows import Row, stacked
from stvol.models.measured import measure_name
from stvol.models.structure import of_transition
from stvol.runtime.kernel import Kernel
from stvol.runtime.sample import Array, Sample

# A column that terms may read without being given it: how many days of the sample have passed.
ELAPSED = "(days elapsed)"

Case = TypeVar("Case", bound=tuple[Any, ...])


class Enlarged(NamedTuple):
    """A larger model, at the values where it equals one null fit.

    Attributes:
        fit: the null fit.
        recursion: the larger model, with the fit's pre-sample rule and any added terms.
        theta: the larger model's K parameters.
        sample: the data.
        estimated: (rows, K): the directions that the null fit estimated.
        tested: (K,) which of the parameters are tested. Added terms always are.
        note: a caveat about this series, for the result.
        skip: how many first observations serve only as lags.
    """

    fit: Row
    recursion: Recursion
    theta: np.ndarray
    sample: Sample
    estimated: np.ndarray
    tested: np.ndarray
    note: str = ""
    skip: int = 0


class EnlargedBatch(NamedTuple):
    """N fits with one recursion, enlarged. The fields are as in `Enlarged`, with a row for each.

    `jacobians` is (N, the fits' own parameters, K): the direction in which each moves `theta`.
    """

    fits: Sequence[Row]
    recursion: Recursion
    theta: np.ndarray
    samples: Sequence[Sample]
    jacobians: np.ndarray
    tested: np.ndarray

    def cases(self) -> list[Enlarged]:
        estimated = np.where(estimated_parameters(self.fits)[:, :, None], self.jacobians, 0.0)
        rows = zip(self.fits, self.theta, self.samples, estimated, self.tested, strict=True)
        return [Enlarged(fit, self.recursion, *own) for fit, *own in rows]

    def divided(self, units: np.ndarray) -> Self:
        """The same on data divided by `units`, so that added terms do not depend on the units."""
        rescale, observation = self.recursion.layout.rescale, self.recursion.observation
        jacobians = self.jacobians
        if (holds := stacked(self.fits, "fixed").any(1)).any():
            # What is free depends on the units: EGARCH's omega, fixed in the user's units, moves
            # with beta in any others. So the directions are rescaled too, by central differences.
            theta, jacobians = self.theta[holds, None], jacobians.copy()
            steps = jacobians[holds] * 1e-5 * np.where(theta == 0, 1e-3, np.abs(theta))
            factors = np.repeat(1 / units[holds], steps.shape[1])
            up, down = (
                rescale(moved.reshape(len(factors), -1), factors)
                for moved in (theta + steps, theta - steps)
            )
            jacobians[holds] = (up - down).reshape(steps.shape)
        samples = [
            divided(*own, observation) for own in zip(self.samples, units.tolist(), strict=True)
        ]
        theta = rescale(self.theta, 1 / units)
        return self._replace(theta=theta, samples=samples, jacobians=jacobians)


def runs(cases: Iterable[Case]) -> list[list[Case]]:
    """Tuples that begin with a fit, in runs that one kernel serves.

    A panel from `fit_many` is one run. One that was put together by hand may mix pre-sample rules.
    """
    return [list(run) for _, run in itertools.groupby(cases, lambda one: one[0].problem.recursion)]


def with_addition(
    fits: Subjects, addition: Addition | None, x: Any = None, *, own_units: bool = False
) -> Subjects:
    """Each fit's own model with terms added, at unit scale unless they need the data's units."""

    def enlarge(fits: Sequence[Row], samples: Sequence[Sample]) -> list[Enlarged]:
        if addition and (measure := measure_name(fits[0].template)) in addition.columns:
            raise DataError(
                f"{measure!r} is the fit's realised measure, which is not known before that day's "
                "return: give the terms an earlier value of it under another name"
            )
        recursion = dataclasses.replace(fits[0].problem.recursion, addition=addition)
        theta = stacked(fits, "theta")
        identity = np.tile(np.eye(theta.shape[1]), (len(fits), 1, 1))
        batch = EnlargedBatch(fits, recursion, theta, samples, identity, np.zeros_like(theta, bool))
        return (batch if own_units else batch.divided(units_of(fits))).cases()

    return with_samples(fits, addition.columns if addition else (), x, enlarge)


def with_samples(
    fits: Subjects, columns: Sequence[str], x: Any, function: Callable[..., Sequence[Any]]
) -> Subjects:
    """`function(fits, samples)` for each run of the fits for which `x` has these columns."""
    return fits.map(lambda fit: (fit, sample_with(fit, columns, x))).map_all(
        lambda pairs: [one for run in runs(pairs) for one in function(*zip(*run, strict=True))]
    )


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
            names = quoted(given_names(needed))
            raise DataError(f"x has neither {names} nor an entry for {fit.series.name!r}")
        x = x[fit.series.name]
    added = with_columns(fit.series, needed, x).x
    if (early := days_without_history(needed, added)) > len(fit.series.y) - len(sample.y):
        raise DataError(
            f"the slow column does not reach far enough back for the first {early} observations: "
            f"give its earlier values, or fit with hold_back={early + fit.template.mean.lags[0]}"
        )
    added = {name: column[-len(sample.y) :] for name, column in added.items()}
    return sample._replace(x={**added, **sample.x})


@functools.lru_cache(maxsize=256)
def sums_kernel(recursion: Recursion) -> Kernel:
    """The blocks of an enlarged model, without the first `skip` terms."""

    def sums(sample: Sample, theta: Array, skip: Array) -> likelihood.Blocks:
        return likelihood.blocks(recursion, list(theta), sample, products=True, skip=skip)

    return Kernel(sums, inline=True)
