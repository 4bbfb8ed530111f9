"""The true values of a fitted model's parameters, where the generating process has any."""

import numpy as np
import pandas as pd

from stvol.estimation.simulation import Simulator
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.workflow.monte_carlo_design import Design


def true_values(design: Design) -> pd.Series:
    """NaN marks what has no true value: a misspecified model's parameters, or unidentified ones.

    A shared name proves nothing: EGARCH's omega is not GARCH's. The values count as true only if
    the fitted model, holding them, makes the paths that the generating process makes.
    """
    simulator, layout = design.simulator, layout_of(design.model)
    source = layout_of(simulator.model)
    own = dict(zip(source.names, source.vector(simulator.model), strict=True))
    shapes = [p.name for p in layout.parameters if p.role == "dist"]
    nulls = {p.name: 0.0 if p.name == "mu" else p.declared.null for p in layout.parameters}
    truth = pd.Series({**nulls, **own}, dtype=float, name="true").reindex(layout.names)
    truth[shapes] = np.nan
    candidate = design.model.with_params(truth.dropna())
    if simulator.changes or not _same_paths(design, candidate):
        return truth * np.nan
    if type(simulator.innovations) is type(design.model.dist):
        truth[shapes] = layout_of(simulator.innovations).vector(simulator.innovations)  # type: ignore[arg-type]
    return truth


def _same_paths(design: Design, candidate: Model) -> bool:
    simulator = design.simulator
    plain = Model(candidate.volatility).dist
    first, second = (
        Simulator(model, simulator.n_obs, 0, simulator.burn, x or None, plain).paths(range(4))[0]
        for model, x in ((simulator.model, simulator.x), (candidate, design.x))
    )
    finite = np.isfinite(first)
    room = 1e-7 * np.abs(first[finite]).mean() if finite.any() else np.nan
    return bool(finite.any() and np.allclose(first[finite], second[finite], rtol=1e-7, atol=room))
