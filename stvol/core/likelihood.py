"""The one likelihood: its value, scores and information, summed as the scan goes."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stvol.core.convolution import equation_for
from stvol.core.dual import lanewise, mirrored, outer, select, triangle
from stvol.core.filtering import Filter, Filtered
from stvol.core.measure import MeasureLikelihood, MeasurePath, MeasureTerm
from stvol.core.mixture import information_on, regimes_on
from stvol.core.panel import PanelFilter, PanelSample
from stvol.core.recursion import Recursion
from stvol.models.measured import WithMeasure
from stvol.models.model import Model
from stvol.models.observation import Conditional, Regimes
from stvol.runtime.sample import Array, Sample
from stvol.runtime.special import once


class Blocks(NamedTuple):
    """Sums over a sample. The model's parameters come first, then any that a test added.

    Attributes:
        loglik: the log-likelihood.
        score: its gradient.
        information: the conditional expected information.
        opg: the outer product of the scores.
        dispersion: the squared scores of the log scale, over what the density expects of one.
            It is about the number of terms where the density is right.
    """

    loglik: Array
    score: Array
    information: Array
    opg: Array = None
    dispersion: Array = None


class Path(NamedTuple):
    """A row for each term of the likelihood; rows past a lane's end are zero.

    `score` is None unless derivatives were asked for, and `regimes` unless the model has some.
    """

    loglik: Array
    mean: Array
    level: Array
    scale: Array
    score: Array = None
    regimes: Regimes | None = None
    measure: MeasurePath | None = None  # the part of a realised measure, which `loglik` includes


class _Term(NamedTuple):
    """One observation's log density, and its score as a product of two factors.

    The score is `by_mean * d_mean + by_log_scale * d_log_scale`, with `by_shape` in the places of
    the density's parameters. The mean is in units of the scale, and `d_mean` is None where no
    parameter moves it. A realised measure adds a term of its own, which `loglik` includes.
    """

    loglik: Array
    by_mean: Array = None
    by_log_scale: Array = None
    by_shape: Sequence[Array] = ()
    d_mean: Array = None
    d_log_scale: Array = None
    of_measure: MeasureTerm | None = None


class _Likelihood:
    """What the sums and the paths share, for an observation of a location and a scale."""

    def __init__(
        self, recursion: Recursion, theta: Sequence[Array], sample: Sample, derivatives: bool
    ) -> None:
        kind = PanelFilter if isinstance(sample, PanelSample) else Filter
        self.filter = kind(recursion, theta, sample, derivatives)
        self.build, self.theta, self.zero = recursion.layout.build, tuple(theta), self.filter.zero
        self.observation, self.moves_mean = recursion.observation, bool(self.filter.mean_width)
        self.shape_at = [k for k, p in enumerate(recursion.layout.parameters) if p.role == "dist"]
        self.measure: MeasureLikelihood | None = None
        if isinstance(self.observation, WithMeasure):
            self.measure = MeasureLikelihood(self.filter, self.observation)

    def term(self, day: Filtered) -> _Term:
        term = self._of_return(day)
        if self.measure is None:
            return term
        of_measure = self.measure.term(day.measurement)
        return term._replace(loglik=term.loglik + of_measure.loglik, of_measure=of_measure)

    def _of_return(self, day: Filtered) -> _Term:
        per_scale = 1 / day.scale
        z = (day.y - day.mean.value) * per_scale
        if not self.filter.width:
            density = lanewise(lambda theta, z: self.build(theta).dist.log_density(z), z)
            return _Term(density(self.theta, z) - day.log_scale.value)
        term = lanewise(self._standardised, z)(self.theta, z)
        return term._replace(
            loglik=term.loglik - day.log_scale.value,
            d_mean=day.mean.tangent * per_scale if self.moves_mean else None,
            d_log_scale=day.log_scale.tangent,
        )

    def expected_products(self) -> Array:
        """E[s s'] of a term's derivatives by location, log scale and shape."""

        def products(theta: Any) -> Array:
            def scores(z: Array) -> Array:
                term = self._standardised(theta, z)
                return jnp.stack([term.by_mean, term.by_log_scale, *term.by_shape])

            return self.observation.information(self.build(theta), scores)

        return lanewise(products, self.zero)(self.theta)

    def _standardised(self, theta: Any, z: Array) -> _Term:
        def at(theta: Any, mean: Array, scale: Array) -> Array:
            return self.observation.log_density(self.build(theta), z, Conditional(mean, scale))

        value, (by_theta, by_mean, by_scale) = jax.value_and_grad(at, (0, 1, 2))(theta, 0.0, 1.0)
        return _Term(value, by_mean, by_scale, [by_theta[k] for k in self.shape_at])

    def widen(self, narrow: Array, axes: int = 1) -> Array:
        """Derivatives by the mean's parameters, with zeros for all the others."""
        width = self.filter.width
        pads = [(0, width - size if axis < axes else 0) for axis, size in enumerate(narrow.shape)]
        return jnp.pad(narrow, pads)

    def place(self, by_shape: Sequence[Array]) -> Array:
        """Derivatives by the density's parameters, with zeros for all the others."""
        entries = dict(zip(self.shape_at, by_shape, strict=True))
        return jnp.stack([entries.get(k, self.zero) for k in range(self.filter.width)])

    def score(self, term: _Term) -> Array:
        score = term.by_log_scale * term.d_log_scale
        if self.moves_mean:
            score += self.widen(term.by_mean * term.d_mean)
        if self.measure and term.of_measure:
            score += self.measure.score(term.of_measure)
        return score + self.place(term.by_shape) if self.shape_at else score


class _AnyObservation(_Likelihood):
    """For any other law the whole score is one factor, so the information is its outer product."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.shape_at, self.moves_mean = [], False

    def term(self, day: Filtered) -> _Term:
        def log_density(model: Model, y: Array, mean: Array, log_scale: Array, own: Any) -> Array:
            return self.observation.log_density(
                model, y, Conditional(mean, jnp.exp(log_scale), own)
            )

        found = self.filter.chain(log_density, day.y, day.mean, day.log_scale, day.state)
        score = jax.tree.map(once, found.tangent)
        return _Term(found.value, by_log_scale=self.zero + 1, d_log_scale=score)

    def expected_products(self) -> Array:
        return jnp.ones((2, 2, *self.zero.shape))


def _likelihood(
    recursion: Recursion, theta: Sequence[Array], sample: Sample, derivatives: bool
) -> _Likelihood:
    kind = _Likelihood if recursion.observation.is_location_scale else _AnyObservation
    return kind(recursion, theta, sample, derivatives)


def blocks(
    recursion: Recursion,
    theta: Sequence[Array],
    sample: Sample,
    *,
    products: bool = False,
    skip: Array = None,
) -> Blocks:
    """The sums in one pass. `products` adds those of the scores; `skip` omits the first terms."""
    model = _likelihood(recursion, theta, sample, derivatives=True)
    symmetric = recursion.template.dist.symmetric
    # Half a product takes less time and more compiling, which only many passes repay.
    halved = jnp.ndim(sample.n) > 0 and not (products and recursion.marks_start)

    def square(vector: Array) -> Any:
        return triangle(vector) if halved else outer(vector, vector)

    # In the names of the sums, a is the derivative of the mean and b that of the log scale.
    def summands(t: Array, day: Filtered) -> dict[str, Any]:
        counted = day.valid if skip is None else day.valid & (t >= skip)
        term = _only_where(counted, model.term(day))
        a, b = term.d_mean, term.d_log_scale
        sums = {"loglik": term.loglik, "b_score": term.by_log_scale * b, "bb": square(b)}
        if a is not None:
            sums |= {"a_score": term.by_mean * a, "aa": square(a)}
            if not symmetric:
                sums |= {"ab": outer(a, b), "a": a}
        if model.shape_at:
            sums |= {"shape_score": term.by_shape, "b": b}
        if model.measure and term.of_measure:
            sums |= model.measure.summands(term.of_measure, square)
        if products:
            sums |= {"opg": square(model.score(term)), "squares": term.by_log_scale**2}
        if products and recursion.observation.has_regimes:
            # This takes a quadrature each day, which the solver does without.
            sums["information"] = _only_where(counted, information_on(model.filter, day))
        return sums

    sums = _total(model.filter.stop_at_longest(), summands)
    if halved:
        sums |= {name: mirrored(sums[name]) for name in ("aa", "bb", "uu", "opg") if name in sums}
    expected = model.expected_products()
    score, information, half = sums["b_score"], expected[1, 1] * sums["bb"], 0.0
    if "aa" in sums:
        score += model.widen(sums["a_score"])
        information += expected[0, 0] * model.widen(sums["aa"], 2)
    if "ab" in sums:
        half += expected[0, 1] * model.widen(sums["ab"], 2)
    if model.shape_at:
        score += model.place(sums["shape_score"])
        count = sample.n if skip is None else sample.n - skip
        half += outer(sums["b"], model.place(expected[1, 2:]))
        if "a" in sums:
            half += outer(model.widen(sums["a"]), model.place(expected[0, 2:]))
        for k, row in zip(model.shape_at, expected[2:, 2:], strict=True):
            information = information.at[k].add(count * model.place(row))
    if jnp.ndim(half):
        information += half + jnp.swapaxes(half, 0, 1)
    if model.measure:
        score, information = map(jnp.add, (score, information), model.measure.totals(sums))
    if not products:
        return Blocks(sums["loglik"], score, information)
    information = sums.get("information", information)
    return Blocks(sums["loglik"], score, information, sums["opg"], sums["squares"] / expected[1, 1])


def blocks_and_hessian(recursion: Recursion, theta: Array, sample: Sample) -> tuple[Blocks, Array]:
    """For one series, the sums and the exact Hessian: the scan's score, differentiated again."""

    def score(theta: Array) -> tuple[Array, Blocks]:
        sums = blocks(recursion, list(theta), sample, products=True)
        return sums.score, sums

    def loglik(theta: Array) -> Array:
        model = _likelihood(recursion, list(theta), sample, derivatives=False)
        return model.filter.stop_at_longest().total(lambda _, day: model.term(day).loglik)

    if recursion.observation.has_regimes:
        # Their score is so long a program that this way compiles several times as fast.
        return score(theta)[1], jax.jacfwd(jax.jacfwd(loglik))(theta)
    hessian, sums = jax.jacfwd(score, has_aux=True)(theta)
    return sums, hessian


def value(recursion: Recursion, theta: Sequence[Array], sample: Sample) -> Array:
    """The log-likelihood alone, by a scan that any JAX transformation can pass through."""
    model = _likelihood(recursion, theta, sample, derivatives=False)
    return _total(model.filter, lambda _, day: jnp.where(day.valid, model.term(day).loglik, 0.0))


def path(
    recursion: Recursion, theta: Sequence[Array], sample: Sample, *, derivatives: bool = False
) -> Path:
    """Each observation's results."""
    model = _likelihood(recursion, theta, sample, derivatives)

    def row(_: Array, day: Filtered) -> Path:
        term = model.term(day)
        score = model.score(term) if derivatives else None
        regimes = regimes_on(model.filter, day)
        found = Path(term.loglik, day.mean.value, day.level, day.scale, score, regimes)
        if own := term.of_measure:
            found = found._replace(measure=MeasurePath(own.present, own.error, own.loglik))
        return _only_where(day.valid, found)

    return model.filter.stop_at_longest().stacked(row)


def stacked(
    recursion: Recursion,
    theta: Sequence[Array],
    sample: Sample,
    function: Callable[[Filtered], Any],
) -> tuple[Array, Any]:
    """Each day's log-likelihood, and `function` of the day, along a first axis."""
    model = _likelihood(recursion, theta, sample, derivatives=False)

    def row(_: Array, day: Filtered) -> Any:
        return jnp.where(day.valid, model.term(day).loglik, 0.0), function(day)

    return model.filter.stop_at_longest().stacked(row)


def total_of_scores(
    recursion: Recursion, theta: Sequence[Array], sample: Sample, function: Callable[[Array], Any]
) -> Any:
    """The sum over the days of a function of their scores, which are (K, lanes)."""
    model = _likelihood(recursion, theta, sample, derivatives=True)
    return model.filter.stop_at_longest().total(
        lambda _, day: function(model.score(_only_where(day.valid, model.term(day))))
    )


def chain_of_scores(
    recursion: Recursion, theta: Sequence[Array], sample: Sample
) -> tuple[Array, Array, Array]:
    """The two factors of each day's score, and the expected products of the first.

    The first is the log density's derivatives by location, log scale and shape, as (time, C). The
    second is the derivatives of those by the parameters, as (time, C, K). Where no parameter moves
    the mean, the location is left out. A realised measure adds its error and its shape. Rows past
    the end of a series are zero.
    """
    model = _likelihood(recursion, theta, sample, derivatives=True)
    first = int(not model.moves_mean)

    def row(_: Array, day: Filtered) -> tuple[Array, Array]:
        term = model.term(day)
        of_mean = [] if first else [model.widen(term.d_mean)]
        units = range(len(model.shape_at))
        of_shape = [model.place([model.zero + (j == k) for j in units]) for k in units]
        scores = [term.by_mean, term.by_log_scale, *term.by_shape][first:]
        slopes = [*of_mean, term.d_log_scale, *of_shape]
        if model.measure and term.of_measure:
            more_scores, more_slopes = model.measure.factors(term.of_measure)
            scores, slopes = scores + more_scores, slopes + more_slopes
        return _only_where(day.valid, (jnp.stack(scores), jnp.stack(slopes)))

    scores, slopes = model.filter.stop_at_longest().stacked(row)
    expected = model.expected_products()[first:, first:]
    return scores, slopes, model.measure.beside(expected) if model.measure else expected


def _total(scan: Filter, function: Callable[[Array, Filtered], Any]) -> Any:
    scan.equation = equation_for(scan)
    return scan.total(function)


def _only_where(counted: Array, tree: Any) -> Any:
    return select(counted, tree, jax.tree.map(jnp.zeros_like, tree))
