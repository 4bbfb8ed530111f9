"""Whether a series departs from the pool that it was estimated in."""

import numpy as np
from scipy import special

from stvol._checks import one_of
from stvol.core import lm
from stvol.diagnostics.construction import NOT_FINITE
from stvol.diagnostics.result import Finding, TestResult
from stvol.diagnostics.subjects import Subjects
from stvol.errors import ModelError
from stvol.estimation.pooling.inference import Inference
from stvol.estimation.pooling.pooled import Pooled
from stvol.estimation.pooling.result import PooledFits, pool_of

_FEWEST_PER_TERM = 10


def poolability(fits: PooledFits, *, form: str = "robust") -> TestResult:
    r"""Test, for each series of a pool, whether its dynamics differ from the shared ones.

    The alternative gives that one series the parameters $\theta + \delta$, and the null is
    $\delta = 0$. It is the LM test of `lm_test`, on the series' own scores, with the shared
    estimates and the series' level projected out. Its degrees of freedom are the estimated
    parameters of the mean, the equation and the factor, less one for the level. Those of the
    density stay shared.

    With real returns a long series is often rejected, and still forecast better by the pool: use a
    backtest to decide. Among many series, one in twenty is rejected at 5% by chance. In a small
    pool, one series that departs pulls the shared values away from the others, which are then
    rejected too.

    Args:
        fits: the result of `fit_many` with `Pooled`.
        form: `"robust"` allows for a wrong density, and for dependence among the series on a row.
            `"score"` needs the right density, and independent series.

    Returns:
        A `TestResult` by series, with chi-square p-values. A series needs ten observations for each
        degree of freedom.

    Raises:
        ModelError: `fits` are not those of `Pooled`.

    Examples:
        >>> import stvol as sv
        >>> usual = sv.GARCH(omega=0.05, alpha=0.05, beta=0.9)
        >>> alike = sv.simulate(usual, 1500, n_paths=19, seed=0)
        >>> other = sv.simulate(sv.GARCH(omega=0.4, alpha=0.3, beta=0.3), 1500, seed=1)
        >>> panel = dict(enumerate(alike.data)) | {"other": other.data.ravel()}
        >>> test = sv.diagnostics.poolability(sv.fit_many(sv.Pooled(sv.GARCH()), panel))
        >>> test.pvalue.index[test.pvalue < 0.001].tolist()
        ['other']
    """
    one_of("form", form, ("robust", "score"))
    if not (isinstance(fits, PooledFits) and isinstance(fits.model, Pooled)):
        given = getattr(getattr(fits, "model", None), "name", type(fits).__name__)
        raise ModelError(f"poolability takes the result of fit_many with Pooled, not of {given}")
    pool = pool_of(fits)
    lengths = np.array([one.sample.span for one in pool.record.data])
    sums = pool.inference.blocks
    finite = np.isfinite(sums.opg + sums.information).all((1, 2))
    sums = sums._replace(
        information=np.where(finite[:, None, None], sums.information, 0.0),
        opg=np.where(finite[:, None, None], sums.opg, 0.0),
    )
    projection = lm.project(sums.information, _directions(pool.inference))
    statistics = lm.statistic(sums, projection, lengths, form)
    doubt = "" if pool.estimate.shared.converged else "the pool's fit did not converge"

    def finding(k: int) -> Finding:
        if not (df := int(projection.df[k])):
            return Finding(
                note="no test: the series is all of its pool" if finite[k] else NOT_FINITE
            )
        if lengths[k] < _FEWEST_PER_TERM * df:
            return Finding(df=df, note="no test: there are too few observations for so many terms")
        return Finding(statistics[k], special.chdtrc(df, statistics[k]), df, doubt)

    found = Subjects.of_fits(fits, pooled=True).map_all(
        lambda members: map(finding, range(len(members)))
    )
    return found.collect("poolability", "the series has the pool's dynamics", form, scheme="none")


def _directions(inference: Inference) -> lm.Directions:
    """In the columns of the blocks: the pool's parameters, and then those of one series."""
    shared, (count, width) = inference.estimate.shared, inference.blocks.score.shape
    size, own = len(shared.theta), np.eye(width)[width // 2 :]
    free = np.pad(inference.shared.directions, ((0, 0), (0, width - size)))
    # The level already moves the equation's intercept: whichever parameter it moves most.
    widths = np.sqrt(np.abs(np.diag(inference.blocks.information[0])[:size]))
    tested = ~shared.fixed & [parameter.role != "dist" for parameter in shared.layout.parameters]
    tested[np.argmax(np.abs(inference.levels_in_parameters()) * widths)] = False
    rows = np.vstack([free, own[-1:]]), own[:-1][tested], own[:0]
    return lm.Directions(*(np.broadcast_to(one, (count, *one.shape)) for one in rows))
