"""The true values of a fitted model's parameters, where the generating process has any."""

import numpy as np
import pandas as pd

from stvol.estimation.simulation import Simulator
from stvol.models.distribution import Distribution
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.regimes import places_in, regimes_of
from stvol.models.structure import is_constant_of_mean
from stvol.solver.long_run import long_runs
from stvol.workflow.monte_carlo.design import Design, values_of

_DRAWS = 200_000


def true_values(design: Design) -> pd.Series:
    """NaN marks what has no true value: a misspecified model's parameters, or unidentified ones.

    A shared name proves nothing: EGARCH's omega is not GARCH's. The values count as true only if
    the fitted model, holding them, makes the paths that the generating process makes.
    """
    simulator, layout = design.simulator, layout_of(design.model)
    truth = pd.Series(_proposed(design), dtype=float, name="true").reindex(layout.names)
    candidate = design.model.with_params(truth.dropna())
    if simulator.changes or not _is_standardised(simulator) or not _same_paths(design, candidate):
        return truth * np.nan
    return _numbered_as_fitted(design, truth) if regimes_of(candidate.volatility) else truth


def _numbered_as_fitted(design: Design, truth: pd.Series) -> pd.Series:
    """Fits number hidden regimes by their long-run scale, unless fixed values tell them apart."""
    layout = layout_of(design.model)
    theta = layout.vector(design.model.with_params(truth.dropna()))
    scales = long_runs(layout, theta, design.x).scale
    order = places_in(layout).relabelled(np.argsort(scales, kind="stable"))
    fixed = np.array([design.fixed.get(name, np.inf) for name in layout.names])
    return truth.iloc[order].set_axis(truth.index) if (fixed == fixed[order]).all() else truth


def _proposed(design: Design) -> dict[str, float | None]:
    """The process's own values, and for the other parameters those at which they drop out."""
    process, innovations = design.simulator.model, design.simulator.innovations
    # A parameter's full name depends on the other parts: `slope` in one model is `mean.slope` in
    # another. So they are matched by their part, and by their name within it.
    pairs = zip(layout_of(process).parameters, values_of(process).values(), strict=True)
    own, values = {(p.role, p.own_name): value for p, value in pairs}, {}
    shapes = values_of(innovations) if type(innovations) is type(design.model.dist) else {}
    for p in layout_of(design.model).parameters:
        # Under a constant variance, the lags of the variance are not identified.
        is_lag = p.declared.lags in ("p", "q") and any(process.volatility.lags)
        is_zero = p.declared.null is None and (is_lag or is_constant_of_mean(p))
        of_process = own.get((p.role, p.own_name), 0.0 if is_zero else p.declared.null)
        values[p.name] = shapes.get(p.own_name) if p.role == "dist" else of_process
    return values


def _is_standardised(simulator: Simulator) -> bool:
    """Whether the innovations are. If not, the estimates tend to other values than the true."""
    draw, size = simulator.innovations, simulator.burn + simulator.n_obs
    if isinstance(draw, Distribution | np.ndarray):
        return True
    rng = np.random.default_rng(0)
    z = np.array([draw(rng, size) for _ in range(1 + _DRAWS // size)], dtype=float).ravel()
    deviations = [z - 1] if simulator.model.is_range else [z, z**2 - 1]
    return all(abs(d.mean()) < max(0.02, 5 * d.std() / len(d) ** 0.5) for d in deviations)


def _same_paths(design: Design, candidate: Model) -> bool:
    simulator = design.simulator
    plain, n_obs, burn = Model(candidate.volatility).dist, simulator.n_obs, simulator.burn
    first, second = (
        Simulator(model, n_obs, 0, burn, x or None, plain, quiet=True).paths(range(4))[0]
        for model, x in ((simulator.model, simulator.x), (candidate, design.x))
    )
    finite = np.isfinite(first)
    room = 1e-7 * np.abs(first[finite]).mean() if finite.any() else np.nan
    return bool(finite.any() and np.allclose(first[finite], second[finite], rtol=1e-7, atol=room))
