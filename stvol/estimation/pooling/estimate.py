"""The shared parameters of a pool, and its series' levels."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stvol.core.panel import PanelSample
from stvol.data.alignment import Timeline
from stvol.errors import ModelError
from stvol.estimation.panel_model import Search
from stvol.estimation.planning import Job, pose
from stvol.estimation.pooling.scan import panel_sample
from stvol.estimation.preparation import Prepared, divided
from stvol.estimation.rows import Row
from stvol.estimation.solving import check_start, problem_for, recorded, unusable
from stvol.estimation.units import require_units
from stvol.models.common import FACTOR
from stvol.models.measured import columns_in_unit, measure_name, with_level
from stvol.models.model import Model
from stvol.models.structure import gridded_parts
from stvol.runtime.settings import own_settings
from stvol.solver.climb import Climber
from stvol.solver.levels import PanelLikelihood, Prior
from stvol.solver.problem import Problem
from stvol.solver.search import BASIC_STARTS
from stvol.solver.search import search as search_from_starts

# One bad price can set a standard deviation. No scale is taken as more than this many median sizes.
_MEDIAN_SIZES = 4.0
# So many bring the levels well within their standard errors.
_LEVEL_STEPS = 2
_SEVERAL = 5
# Against a prior, more series than these would add nothing but time.
_ENOUGH = 96


class Estimate(NamedTuple):
    """What the series share, and how each differs from the typical one.

    Attributes:
        shared: the values for a typical series. Its data are a stand-in, with that series' scale.
        sizes: each series' scale over the typical one, which is their geometric mean.
        log_levels: the logarithm of a further factor on the scale of each series' equation.
    """

    shared: Row
    sizes: np.ndarray
    log_levels: np.ndarray

    @property
    def theta(self) -> np.ndarray:
        """(series, K): the values of each series, in its own units."""
        layout, typical = self.shared.layout, np.tile(self.shared.theta, (len(self.sizes), 1))
        of_equation = [parameter.role == "volatility" for parameter in layout.parameters]
        factors = np.exp(self.log_levels)
        if measure_name(layout.template):
            model = layout.build(typical.T)
            model = model.replace(volatility=with_level(model.volatility, factors))
            return layout.rescale(np.transpose(layout.values(model)), self.sizes)
        levelled = np.where(of_equation, layout.rescale(typical, factors), typical)
        return layout.rescale(levelled, self.sizes)

    def panel(self, data: Sequence[Prepared], timeline: Timeline) -> PanelSample:
        """The days that were estimated on, in the units of the typical series."""
        pairs = zip(data, self.sizes, strict=True)
        samples = [divided(one.estimated_on, size, one.observation) for one, size in pairs]
        return panel_sample(self.shared.problem.recursion, samples, timeline)


class Belief(NamedTuple):
    """Of one parameter: the mean and the spread of its prior law, and its greatest value."""

    mean: float
    spread: float
    most: float = np.inf


class NotFiniteError(ModelError):
    """The likelihood has no value at any start. `series` are the positions of those at fault."""

    series: Sequence[int] = ()


def estimate(
    model: Model,
    data: Sequence[Prepared],
    timeline: Timeline,
    search: Search,
    beliefs: Mapping[str, Belief] | None = None,
) -> Estimate:
    """By maximum likelihood. With `beliefs`, the panel weighs against them as one series would.

    The start is then near the end, so the levels are found once, at the start. The shared values
    of a large panel are then those of some of its series, of all lengths and scales.
    """
    options, lengths = search.options, np.array([one.nobs for one in data])
    recursion = options.recursion(model)
    require_units(model, recursion.layout)
    recursion.layout.positions([*search.start, *search.fixed])
    problem = problem_for(recursion, options.constraints, tuple(sorted(search.fixed)))
    scales = np.array([one.scale if model.targeting else _robust_scale(one) for one in data])
    typical = float(np.exp(np.average(np.log(scales), weights=lengths)))
    job = Job(_stand_in(model, data, scales, typical), search.start, search.fixed)
    if search.start:
        check_start(model, job, options)
    posed = pose(problem, model, [job], options.starts or _default_starts(problem, len(data)))
    if posed.faults[0] is not None:
        raise posed.faults[0]
    plan, prior = posed.plan, None
    if beliefs is not None:
        known = [beliefs.get(name, Belief(0.0, np.inf)) for name in recursion.layout.names]
        mean, spread, most = np.transpose(known)
        plan, prior = plan._replace(upper=np.minimum(plan.upper, most)), Prior(mean, spread)
    samples = [divided(one.sample, s, one.observation) for one, s in zip(data, scales, strict=True)]
    likelihood = PanelLikelihood(recursion, panel_sample(recursion, samples, timeline), prior)
    everyone = likelihood
    with own_settings():
        if beliefs is not None:
            first = recursion.layout.vector(model.with_params({**search.start, **search.fixed}))
            for _ in range(_LEVEL_STEPS):
                everyone.move_levels(first, 0.0)
        if beliefs is not None and len(data) > _ENOUGH:
            some = np.lexsort((scales, lengths))[np.linspace(0, len(data) - 1, _ENOUGH, dtype=int)]
            places = timeline._replace(places=[timeline.places[k] for k in some])
            panel = panel_sample(recursion, [samples[k] for k in some], places)
            likelihood = PanelLikelihood(recursion, panel, prior)
            likelihood.log_levels = everyone.log_levels[some]
        climber = Climber(problem, posed.samples, posed.units, 1, likelihood)
        best, doubtful = search_from_starts(climber, plan, options.optimizer)
        if not np.isfinite(best.merit[0]):
            error = NotFiniteError(unusable(problem, job, best.take(0)).args[0])
            sums = likelihood.by_series(best.theta[0])
            error.series = np.flatnonzero(~np.isfinite(sums.loglik + sums.score.sum(0))).tolist()
            raise error
        if beliefs is None and not model.targeting:  # A series' target is its level.
            best = likelihood.settle(climber, plan, best)
    record = recorded(problem, model, [job], options, posed, best, doubtful)
    return Estimate(Row(record, 0), scales / typical, everyone.log_levels)


def _default_starts(problem: Problem, count: int) -> int | None:
    """A single series' lesser maxima come from its noise, which a few series average out."""
    return BASIC_STARTS if count >= _SEVERAL and not gridded_parts(problem.layout) else None


def _robust_scale(data: Prepared) -> float:
    y = data.sample.y
    sizes = np.abs(y - np.median(y) if data.observation.power == 2 else y)[y != 0]
    return min(data.scale, _MEDIAN_SIZES * float(np.median(sizes)) or np.inf)


def _stand_in(
    model: Model, data: Sequence[Prepared], scales: np.ndarray, typical: float
) -> Prepared:
    """The longest series at the typical scale. Grids and starting values are placed by it."""
    k = int(np.argmax([one.nobs for one in data]))
    one, size = data[k], scales[k] / typical
    zeros = {FACTOR: np.zeros(len(one.series.y))} if FACTOR in model.columns else {}
    x = {**columns_in_unit(one.series.x, one.observation, size), **zeros}
    series = dataclasses.replace(one.series, y=one.series.y / size, x=x)
    sample = divided(one.sample, size, one.observation)
    sample = sample._replace(x={name: c[-len(sample.y) :] for name, c in series.x.items()})
    return Prepared(series, sample, typical, one.observation)
