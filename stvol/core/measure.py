"""A realised measure in the filter: its error on each day, and its part of the likelihood.

The joint density is that of the return, times that of the measure given the return. So the scores
of the two parts add up, and so does their information.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core.differentiated import Pass
from stvol.core.dual import Dual, lanewise, outer, over_duals, values_of
from stvol.core.recursion import Recursion
from stvol.core.step import State, Today
from stvol.models.measured import WithMeasure, measure_name
from stvol.models.model import Model
from stvol.runtime.sample import Array, Sample


class Measurement(NamedTuple):
    """Whether a day has a measure, and the error of its logarithm."""

    present: Array
    error: Dual


class MeasureTerm(NamedTuple):
    """One day's log density of the error. All are zero on a day without a measure.

    The score is `by_error * d_error`, plus `by_shape` times the derivative of the one parameter
    of the error's density.
    """

    present: Array
    error: Array
    loglik: Array
    by_error: Array = None
    by_shape: Array = None
    d_error: Array = None


class MeasurePath(NamedTuple):
    """For each day, whether it has a measure, and if so its error and its log density."""

    present: Array
    error: Array
    loglik: Array

    def errors_to_resample(self, count: int) -> np.ndarray:
        """The first errors. A day without a measure borrows the error of one that has it."""
        errors, present = np.array(self.error[:count]), self.present[:count] > 0
        errors[~present] = np.resize(errors[present], (~present).sum())
        return errors


def before_sample(scan: Pass, state: State) -> State:
    """The first state, once it has been told the mean of the measure."""
    if not isinstance(observation := scan.recursion.observation, WithMeasure):
        return state
    column, sample = scan.sample.x[observation.measure], scan.sample
    counted = _days_with_measure(scan.recursion, sample, sample.span)
    mean = jnp.where(counted, column, 0.0).sum(0) / jnp.maximum(counted.sum(0), 1)

    def told(model: Model, mean: Array, own: Any) -> tuple[Array, Any]:
        return mean, observation.before_sample(own, mean)

    mean = jnp.where(mean > 0, mean, sample.v)
    own = scan.step_of_part(told, mean, state.equation, width=scan.width)[1]
    return state._replace(equation=own)


def pair_counts(recursion: Recursion, sample: Sample, size: int) -> Array:
    """For each pair of `size` factors of the score, on how many days both are observed.

    Where the model has a measure, the last two are its own.
    """
    if not measure_name(recursion.template):
        return sample.n
    of_measure = np.arange(size) >= size - 2
    either = (of_measure[:, None] | of_measure).reshape(size, size, *[1] * jnp.ndim(sample.n))
    return jnp.where(either, _days_with_measure(recursion, sample, sample.n).sum(0), sample.n)


def _days_with_measure(recursion: Recursion, sample: Sample, n: Array) -> Array:
    """A mask of the sample's rows: those of its first `n` terms that have a measure."""
    column = sample.x[measure_name(recursion.template)]
    t = jnp.arange(len(column)).reshape(-1, *[1] * jnp.ndim(n)) - recursion.n_conditioning
    return (t >= 0) & (t < n) & (column > 0)


def read(scan: Pass, state: State, today: Today, day: Any) -> tuple[State, Measurement | None]:
    """The state that `advance` gave, once the day's measure is known too."""
    if not isinstance(observation := scan.recursion.observation, WithMeasure):
        return state, None

    def error_of(
        model: Model, measure: Array, own: Any, y: Array, mean: Array, level: Array
    ) -> Any:
        return observation.read(model, measure, own, y - mean, level)

    measure = today.x[observation.measure]
    error, own = scan.step_of_part(error_of, measure, state.equation, *day, width=scan.width)
    return state._replace(equation=own), Measurement(measure > 0, error)


class MeasureLikelihood:
    """The terms of the measure, and their sums."""

    def __init__(self, scan: Pass, observation: WithMeasure) -> None:
        self.scan = scan
        law = scan.chain(observation.error_law)
        self.law, (self.d_shape,) = values_of(law), over_duals(lambda dual: dual.tangent, law)

    def term(self, measurement: Any) -> MeasureTerm:
        present, error = measurement.present * 1.0, measurement.error
        loglik = lanewise(_log_density, present)(self.law, error.value) * present
        if not self.scan.width:
            return MeasureTerm(present, error.value, loglik)
        by_error, by_shape = lanewise(_scores, present)(self.law, error.value) * present
        return MeasureTerm(present, error.value, loglik, by_error, by_shape, error.tangent)

    def score(self, term: MeasureTerm) -> Array:
        return term.by_error * term.d_error + term.by_shape * self.d_shape

    def factors(self, term: MeasureTerm) -> tuple[list[Array], list[Array]]:
        """The score as two derivatives of the log density, and what each is multiplied by."""
        return [term.by_error, term.by_shape], [term.d_error, term.present * self.d_shape]

    def beside(self, expected: Array) -> Array:
        """The return's expected products, followed by those of `factors`."""
        lanes = [(0, 0)] * self.scan.zero.ndim
        own = jnp.pad(self.expected_products(), [(len(expected), 0)] * 2 + lanes)
        return jnp.pad(expected, [(0, 2)] * 2 + lanes) + own

    def summands(self, term: MeasureTerm, square: Callable[[Array], Any]) -> dict[str, Any]:
        """What `totals` needs. In their names, u is the derivative of the error."""
        u = term.d_error
        return {"u_score": self.score(term), "uu": square(u), "u": u, "measured": term.present}

    def totals(self, sums: dict[str, Any]) -> tuple[Array, Array]:
        """The score and the information, from the sums of `summands`."""
        expected, shape = self.expected_products(), self.d_shape
        half = expected[0, 1] * outer(sums["u"], shape)
        information = expected[0, 0] * sums["uu"] + half + jnp.swapaxes(half, 0, 1)
        return sums["u_score"], information + expected[1, 1] * sums["measured"] * outer(
            shape, shape
        )

    def expected_products(self) -> Array:
        """E[s s'] of a term's derivatives by the error and by the shape."""

        def products(law: Any) -> Array:
            return law.expect(lambda error: jnp.outer(*[_scores(law, error)] * 2))

        return lanewise(products, self.scan.zero)(self.law)


def _log_density(law: Any, error: Array) -> Array:
    return law.log_density(error)


def _scores(law: Any, error: Array) -> Array:
    (by_shape,), by_error = jax.grad(_log_density, (0, 1))(law, error)
    return jnp.stack([by_error, by_shape])
