"""The same fit with one hidden regime fewer, from whose maximum the search goes on."""

from collections.abc import Hashable, Sequence

from stvol.estimation.planning import Job
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.regimes import places_in, regimes_of, with_regimes


def with_fewer_regimes(model: Model, jobs: Sequence[Job]) -> tuple[Model, dict[Hashable, Job]]:
    """The smaller model, and the jobs by position. A value stays fixed if it is in every regime."""
    count = len(regimes_of(model.volatility)) - 1
    smaller = model.replace(volatility=with_regimes(model.volatility, count))
    counterparts = list(zip(_alike(model), _alike(smaller), strict=True))

    def narrowed(job: Job) -> Job:
        fixed: dict[str, float] = {}
        for names, theirs in counterparts:
            if all(name in job.fixed and job.fixed[name] == job.fixed[names[0]] for name in names):
                fixed |= dict.fromkeys(theirs, job.fixed[names[0]])
        return Job(job.data, fixed=fixed)

    return smaller, dict(enumerate(map(narrowed, jobs)))


def _alike(model: Model) -> list[list[str]]:
    """The parameters other than the chain's, each with its names in all the regimes."""
    layout = layout_of(model)
    places = places_in(layout)
    groups = [*places.shared[:, None], *places.regimes.T]
    return [[layout.names[k] for k in group] for group in groups]
