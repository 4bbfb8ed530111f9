"""The one likelihood: its value, scores and information, summed as the scan goes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from stvol.core.dual import lanewise, mirrored, outer, rows, select, triangle
from stvol.core.recursion import Filter, Observation, Recursion
from stvol.models.distribution import Distribution
from stvol.runtime.sample import Array, Sample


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

    `d_mean` is in units of the scale. The derivatives are None unless they were asked for.
    """

    loglik: Array
    mean: Array
    level: Array
    scale: Array
    score: Array = None
    d_mean: Array = None
    d_log_scale: Array = None


class _Term(NamedTuple):
    """One observation's log density, and its derivatives by location, log scale and shape."""

    loglik: Array
    by_mean: Array
    by_log_scale: Array
    by_shape: Sequence[Array]


def _log_density(dist: Distribution, z: Array, shift: Array, stretch: Array) -> Array:
    return dist.log_density((z - shift) / stretch) - jnp.log(stretch)


class _Likelihood:
    """What the sums and the paths share."""

    def __init__(
        self, recursion: Recursion, theta: Sequence[Array], sample: Sample, derivatives: bool
    ) -> None:
        self.filter = Filter(recursion, theta, sample, derivatives)
        self.build, self.theta, self.zero = recursion.layout.build, tuple(theta), self.filter.zero
        self.shape_at = [
            k for k, parameter in enumerate(recursion.layout.parameters) if parameter.role == "dist"
        ]

    def local(self, theta: Any, z: Array) -> _Term:
        def at(theta: Any, shift: Array, stretch: Array) -> Array:
            return _log_density(self.build(theta).dist, z, shift, stretch)

        value, (by_theta, by_shift, by_stretch) = jax.value_and_grad(at, (0, 1, 2))(theta, 0.0, 1.0)
        return _Term(value, by_shift, by_stretch, [by_theta[k] for k in self.shape_at])

    def term(self, observation: Observation) -> _Term:
        z = (observation.y - observation.mean) * (1 / observation.scale)
        if self.filter.width:
            term = lanewise(self.local, z)(self.theta, z)
        else:
            density = lanewise(lambda theta, z: self.build(theta).dist.log_density(z), z)
            term = _Term(density(self.theta, z), None, None, ())
        return term._replace(loglik=term.loglik - observation.log_scale)

    def widen(self, narrow: Array, axes: int = 1) -> Array:
        """Derivatives by the mean's parameters, with zeros for all the others."""
        width = self.filter.width
        pads = [(0, width - size if axis < axes else 0) for axis, size in enumerate(narrow.shape)]
        return jnp.pad(narrow, pads)

    def place(self, by_shape: Sequence[Array]) -> Array:
        """Derivatives by the density's parameters, with zeros for all the others."""
        entries = dict(zip(self.shape_at, by_shape, strict=True))
        return rows([entries.get(k, self.zero) for k in range(self.filter.width)])

    def score(self, observation: Observation, term: _Term) -> Array:
        score = term.by_log_scale * observation.d_log_scale
        if observation.d_mean is not None:
            score += self.widen(term.by_mean * observation.d_mean)
        return score + self.place(term.by_shape) if self.shape_at else score

    def expected_products(self) -> Array:
        """E[s s'] for the derivatives of one term, by quadrature."""

        def products(theta: Any) -> Array:
            z, weights = self.build(theta).dist.nodes()
            term = jax.vmap(lambda z: self.local(theta, z))(z)
            scores = jnp.stack([term.by_mean, term.by_log_scale, *term.by_shape])
            return (outer(scores, scores) * weights).sum(-1)

        return lanewise(products, self.zero)(self.theta)


def blocks(
    recursion: Recursion,
    theta: Sequence[Array],
    sample: Sample,
    *,
    products: bool = False,
    skip: Array = None,
) -> Blocks:
    """The sums in one pass. `products` adds those of the scores; `skip` omits the first terms."""
    model = _Likelihood(recursion, theta, sample, derivatives=True)
    symmetric = recursion.template.dist.symmetric
    # Half a product takes less time and more compiling, which only many passes repay.
    halved = jnp.ndim(sample.n) > 0 and not (products and recursion.marks_start)

    def square(vector: Array) -> Any:
        return triangle(vector) if halved else outer(vector, vector)

    def summands(t: Array, observation: Observation) -> dict[str, Any]:
        counted = observation.valid if skip is None else observation.valid & (t >= skip)
        found = (model.term(observation), observation.d_mean, observation.d_log_scale)
        term, a, b = select(counted, found, jax.tree.map(jnp.zeros_like, found))
        sums = {"loglik": term.loglik, "b_score": term.by_log_scale * b, "bb": square(b)}
        if a is not None:
            sums |= {"a_score": term.by_mean * a, "aa": square(a)}
            if not symmetric:
                sums |= {"ab": outer(a, b), "a": a}
        if model.shape_at:
            sums |= {"shape_score": term.by_shape, "b": b}
        if products:
            score = model.score(observation._replace(d_mean=a, d_log_scale=b), term)
            sums |= {"opg": square(score), "squares": term.by_log_scale**2}
        return sums

    sums = model.filter.stop_at_longest().total(summands)
    if halved:
        sums |= {name: mirrored(sums[name]) for name in ("aa", "bb", "opg") if name in sums}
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
    if not products:
        return Blocks(sums["loglik"], score, information)
    return Blocks(sums["loglik"], score, information, sums["opg"], sums["squares"] / expected[1, 1])


def blocks_and_hessian(recursion: Recursion, theta: Array, sample: Sample) -> tuple[Blocks, Array]:
    """For one series, the sums and the exact Hessian: the scan's score, differentiated again."""

    def score(theta: Array) -> tuple[Array, Blocks]:
        sums = blocks(recursion, list(theta), sample, products=True)
        return sums.score, sums

    hessian, sums = jax.jacfwd(score, has_aux=True)(theta)
    return sums, hessian


def value(recursion: Recursion, theta: Sequence[Array], sample: Sample) -> Array:
    """The log-likelihood alone, by a scan that any JAX transformation can pass through."""
    model = _Likelihood(recursion, theta, sample, derivatives=False)
    return model.filter.total(lambda _, seen: jnp.where(seen.valid, model.term(seen).loglik, 0.0))


def path(
    recursion: Recursion, theta: Sequence[Array], sample: Sample, *, derivatives: bool = False
) -> Path:
    """Each observation's results."""
    model = _Likelihood(recursion, theta, sample, derivatives)

    def row(_: Array, seen: Observation) -> Path:
        term = model.term(seen)
        found = Path(term.loglik, seen.mean, seen.level, seen.scale)
        if derivatives:
            d_mean = 0 * seen.d_log_scale if seen.d_mean is None else model.widen(seen.d_mean)
            found = found._replace(
                score=model.score(seen, term), d_mean=d_mean, d_log_scale=seen.d_log_scale
            )
        return select(seen.valid, found, jax.tree.map(jnp.zeros_like, found))

    return model.filter.stop_at_longest().stacked(row)


def chain_of_scores(
    recursion: Recursion, theta: Sequence[Array], sample: Sample
) -> tuple[Array, Array, Array]:
    """The two factors of each day's score, and the expected products of the first.

    The first is the log density's derivatives by location, log scale and shape, as (time, C). The
    second is the derivatives of those by the parameters, as (time, C, K). Where no parameter moves
    the mean, the location is left out. Rows past the end of a series are zero.
    """
    model = _Likelihood(recursion, theta, sample, derivatives=True)
    first = int(not model.filter.mean_width)

    def row(_: Array, seen: Observation) -> tuple[Array, Array]:
        term = model.term(seen)
        of_mean = [] if first else [model.widen(seen.d_mean)]
        units = range(len(model.shape_at))
        of_shape = [model.place([model.zero + (j == k) for j in units]) for k in units]
        scores = [term.by_mean, term.by_log_scale, *term.by_shape][first:]
        found = jnp.stack(scores), jnp.stack([*of_mean, seen.d_log_scale, *of_shape])
        return select(seen.valid, found, jax.tree.map(jnp.zeros_like, found))

    scores, slopes = model.filter.stop_at_longest().stacked(row)
    return scores, slopes, model.expected_products()[first:, first:]
