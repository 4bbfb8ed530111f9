"""P-values from a statistic's own distribution under the fitted null, where the chi-square fails.

The fit's standardised residuals are resampled and fed through its recursion, and the statistic is
computed on each such series. No fit is searched for: an LM statistic projects out the estimated
parameters, which does the work of a refit to first order. For a constant variance this is a
permutation test.
"""

import contextlib
import contextvars
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from stvol._checks import one_of
from stvol.core import lm, simulation
from stvol.core.likelihood import Blocks
from stvol.core.recursion import Recursion
from stvol.core.simulation import Draws
from stvol.diagnostics.enlarged import Enlarged, sums_kernel
from stvol.diagnostics.result import Finding, joined
from stvol.models.measured import measure_name
from stvol.models.observation import further_draws
from stvol.runtime.kernel import Kernel
from stvol.runtime.lanes import CPU_LANES, Block
from stvol.runtime.parallel import check_cancelled
from stvol.runtime.sample import Array, Sample
from stvol.runtime.settings import own_settings

# In longer series the draws would take seconds.
_LONGEST = 30_000
_WARM_UP = 256
# By the number of batches drawn so far: more are drawn while the p-value is within these limits.
_UNDECIDED = {1: (1e-6, 0.35), 2: (5e-4, 0.2), 3: (2e-3, 0.15), 4: (5e-3, 0.12)}
_MOST_BATCHES = 6
_POWERS = np.linspace(0.2, 0.5, 7)

_suspended = contextvars.ContextVar("calibration suspended", default=False)


def is_wanted(calibrate: bool, form: str) -> bool:
    """Only the robust form is calibrated. The others are as their papers give them."""
    one_of("calibrate", calibrate, (True, False))
    return calibrate and form == "robust" and not is_suspended()


def is_suspended() -> bool:
    return _suspended.get()


@contextlib.contextmanager
def suspended(really: bool = True) -> Iterator[None]:
    """Inside this block tests give asymptotic p-values, which is all that a bootstrap needs."""
    token = _suspended.set(really or _suspended.get())
    try:
        yield
    finally:
        _suspended.reset(token)


class NullDistribution(NamedTuple):
    """The statistics of one case's test on series drawn from its null, a series to a lane.

    Attributes:
        tested: the directions that are tested, and `estimated` those that are projected out.
    """

    case: Enlarged
    tested: np.ndarray
    estimated: np.ndarray

    def lm_statistics(self, sample: Sample, theta: np.ndarray) -> np.ndarray:
        start = self._sums(sample, theta)
        found = self._robust(start)
        if not ((addition := self.case.recursion.addition) and addition.needs_refit):
            return found
        sums = self._stepped(sample, theta, start, self.estimated)
        return np.where(sums.loglik > start.loglik, self._robust(sums), found)

    def likelihood_ratios(self, sample: Sample, theta: np.ndarray) -> np.ndarray:
        """Scaled ratios, for a case without added terms.

        Two steps of Fisher's scoring stand in for each fit: Davidson and MacKinnon (1999). Where
        the first step lowers the likelihood, the LM statistic stands in for the ratio.
        """
        start = self._sums(sample, theta)

        def maximised(rows: np.ndarray) -> tuple[Blocks, np.ndarray]:
            sums = self._stepped(sample, theta, start, rows)
            top = sums.loglik + lm.scoring_step(sums, rows)[1]
            return sums, np.where(sums.loglik > start.loglik, top, np.nan)

        null, lower = maximised(self.estimated)
        _, higher = maximised(np.vstack([self.tested, self.estimated]))
        inflation = lm.inflation(null, lm.efficient(null, self.tested, self.estimated))
        ratios = np.maximum(2 * (higher - lower) / inflation, 0.0)
        return np.where(np.isnan(ratios), self._robust(start), ratios)

    def _robust(self, sums: Blocks) -> np.ndarray:
        return lm.simulated_statistic(sums, self.tested, self.estimated)

    def _stepped(
        self, sample: Sample, theta: np.ndarray, start: Blocks, rows: np.ndarray
    ) -> Blocks:
        """The blocks after one step of Fisher's scoring from `theta`, within these directions."""
        return self._sums(sample, theta + lm.scoring_step(start, rows)[0].T[: len(theta)])

    def _sums(self, sample: Sample, theta: np.ndarray) -> Blocks:
        """The blocks of each lane, along their first axis."""
        # The directions are settled, so the columns that detect repeated terms can go.
        kernel = sums_kernel(dataclasses.replace(self.case.recursion, marks_start=False))
        sums = kernel(sample, theta, np.full(CPU_LANES, float(self.case.skip)))
        return Blocks(*(np.moveaxis(np.asarray(field), -1, 0) for field in sums))


def calibrated(
    found: Finding,
    case: Enlarged,
    statistics: Callable[[Sample, np.ndarray], np.ndarray],
    observed: float | None = None,
) -> Finding:
    """The finding with a simulated p-value, or else with a note on why it keeps its own.

    `statistics` takes lanes of data and of parameters. Its values are compared with `observed`,
    which by default is the finding's statistic.
    """
    observed, pvalue = found.statistic if observed is None else observed, np.nan
    why = "since the test fails on most series drawn from this fit"
    if case.sample.n > _LONGEST:
        why = f"as it is beyond {_LONGEST:,} observations"
    elif not np.isnan(observed):
        theta = np.tile(case.theta[:, None], CPU_LANES)
        with own_settings(), np.errstate(all="ignore"):
            pvalue = sequential(observed, (statistics(one, theta) for one in _null_samples(case)))
    if np.isnan(pvalue):
        return found._replace(note=joined(found.note, f"the p-value is asymptotic, {why}"))
    return found._replace(pvalue=pvalue)


def sequential(observed: float, batches: Iterable[np.ndarray]) -> float:
    """Batches are drawn only while the p-value is near the levels at which tests are made."""
    draws, pvalue = np.zeros(0), np.nan
    for count, batch in enumerate(batches, start=1):
        draws = np.append(draws, batch[np.isfinite(batch) & (batch >= 0)])
        if 2 * len(draws) < count * len(batch) or not np.ptp(draws) > 0:
            return np.nan
        pvalue = upper_tail(observed, draws)
        low, high = _UNDECIDED.get(count, (0.0, 1.0))
        if not low < pvalue < high:
            break
    return pvalue


def upper_tail(observed: float, draws: np.ndarray) -> float:
    """The chance that one more draw exceeds `observed`.

    A power of a chi-square variable is nearly normal (Wilson and Hilferty, 1931). The draws are
    raised to the power that leaves them least skewed, and the tail is that of a normal prediction
    interval. Unlike a count of draws, it is smooth and reaches beyond the largest of them.
    """
    n, raised = len(draws), draws ** _POWERS[:, None]
    mean, sd = raised.mean(1), raised.std(1, ddof=1)
    best = np.argmin(np.abs(((raised - mean[:, None]) ** 3).mean(1) / sd**3))
    ratio = (observed ** _POWERS[best] - mean[best]) / (sd[best] * np.sqrt(1 + 1 / n))
    return float(special.stdtr(n - 1, -ratio))


def _null_samples(case: Enlarged) -> Iterator[Sample]:
    """Batches of series on which the case's null holds, a series to a lane."""
    recursion = dataclasses.replace(case.recursion, addition=None)
    block = Block([case.sample], 1)
    block.load(0, case.sample)
    own, n = block.sample, int(case.sample.n)
    lanes = Sample(
        None,
        {name: np.repeat(column[:, None], CPU_LANES, 1) for name, column in own.x.items()},
        *(np.full(CPU_LANES, value) for value in own[2:]),
    )
    independent = not (
        any(recursion.memory)
        or recursion.owns_state
        or recursion.n_mean
        or recursion.template.columns
    )
    innovations = own.y[:n] if independent else case.fit.innovations
    model = recursion.layout.build(case.theta.tolist())
    errors = None if independent else case.fit.measure_errors

    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, len(own.y) - n), (0, 0)), constant_values=1.0)

    for batch in range(_MOST_BATCHES):
        check_cancelled()
        if independent:
            yield lanes._replace(y=padded(innovations[_permutations(n, batch)]))
        else:
            days, rng = _resamples(n, batch), np.random.default_rng([batch, 1])
            further = further_draws(model, rng, days.shape) if errors is None else (errors[days],)
            drawn = innovations[days], *further
            warm = tuple(table[:_WARM_UP] for table in drawn)
            kept = tuple(padded(table[_WARM_UP:]) for table in drawn)
            y, measure = _null_kernel(recursion)(case.theta, own, warm, kept)
            measures = {} if measure is None else {measure_name(model): measure}
            yield lanes._replace(y=y, x={**lanes.x, **measures})


# The draws are seeded, so that a series always gets the same p-value. A column is a lane.
@functools.lru_cache(maxsize=2 * _MOST_BATCHES)
def _permutations(n: int, batch: int) -> np.ndarray:
    rows = np.tile(np.arange(n, dtype=np.int32), (CPU_LANES, 1))
    return np.ascontiguousarray(np.random.default_rng(batch).permuted(rows, axis=1).T)


@functools.lru_cache(maxsize=2 * _MOST_BATCHES)
def _resamples(n: int, batch: int) -> np.ndarray:
    return np.random.default_rng(batch).integers(0, n, (_WARM_UP + n, CPU_LANES), np.int32)


@functools.lru_cache(maxsize=256)
def _null_kernel(recursion: Recursion) -> Kernel:
    def run(theta: Array, sample: Sample, warm: Draws, draws: Draws) -> Array:
        return simulation.regenerated(recursion, theta, sample, warm, draws)

    return Kernel(run, inline=True)
