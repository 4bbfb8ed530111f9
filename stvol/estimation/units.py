"""Whether a model's parameters are declared with the units that its equations give them.

Fits are made at unit scale and converted back, so a wrong `unit` would give wrong estimates.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core.step import Step, Today, advance, initial_state, lag_counts
from stvol.errors import ModelError
from stvol.models.layout import Layout
from stvol.models.model import Model
from stvol.models.observation import observation_of
from stvol.runtime.settings import own_settings

# The model is tried after so many random histories, for up to so many days.
_PASTS, _DAYS = 64, 3


def require_units(model: Model, layout: Layout) -> None:
    """Refuse a model with a user's part whose results would depend on the data's units."""
    if fault := _users_fault(layout):
        raise ModelError(f"{model.name} {fault}")


@functools.lru_cache(maxsize=1024)
def _users_fault(layout: Layout) -> str:
    return "" if all(map(_is_built_in, map(type, layout.parts.values()))) else unit_fault(layout)


def _is_built_in(part: type) -> bool:
    return part.__module__.startswith("stvol.")


def unit_fault(layout: Layout) -> str:
    """What is wrong and how to mend it, or "" if a change of units changes nothing else."""
    theta = layout.generic

    def outputs(theta: Any, log_factor: Any) -> Any:
        return _outputs(layout.build(list(theta)), jnp.exp(log_factor))

    with own_settings():
        at = jax.jit(outputs)
        own, scaled = np.asarray(at(theta, 0.0)), np.asarray(at(theta, 1.0))
        known = np.isfinite(own) & np.isfinite(scaled)
        if np.allclose(own[known], scaled[known], rtol=1e-7, atol=1e-9):
            return ""
        by_theta, by_factor = map(np.asarray, jax.jit(jax.jacfwd(outputs, (0, 1)))(theta, 0.0))
    return "gives other results in other units: " + _advice(layout, by_theta * theta, by_factor)


def _outputs(model: Model, factor: Any) -> Any:
    """The next scale, mean and density after some fixed pasts, in units `factor` times smaller."""
    model, rng = model.rescale(factor), np.random.default_rng(1)
    volatility, step = model.volatility, Step(model)

    def one(draws: Any, sizes: Any, time: Any) -> Any:
        state = initial_state(model, volatility.to_level(factor * sizes[0]), 0.0)
        state = state._replace(
            shocks=tuple(factor * draws[: len(state.shocks)]),
            levels=tuple(volatility.to_level(factor * sizes[: len(state.levels)])),
            data=tuple(factor * draws[::-1][: len(state.data)]),
        )
        today, found = Today(time, dict.fromkeys(model.columns, time)), []
        # What a part keeps in its own state shows only on the days after.
        for shock in (
            draws[: 1 if state.equation is None and state.mean is None else _DAYS] * factor
        ):
            state, day = advance(step, state, today, lambda mean, *_, e=shock: (mean + e, e))
            found += [volatility.to_scale(day.level) / factor, day.mean / factor]
        return jnp.stack([*found, model.dist.log_density(draws[0])])

    count = _DAYS + sum(lag_counts(model))
    draws, sizes = rng.normal(0, 1.5, (_PASTS, count)), rng.uniform(0.7, 2, (_PASTS, count))
    draws = draws if -1 in observation_of(model).signs else np.abs(draws)
    return jax.vmap(one)(draws, sizes, rng.random(_PASTS)).ravel()


def _advice(layout: Layout, by_log_theta: np.ndarray, by_factor: np.ndarray) -> str:
    """The changes of `unit` that would cancel the drift with the units, by least squares."""
    own = {
        (p.part, p.field): p.declared.unit or 0
        for p in layout.parameters
        if not p.weight and not _is_built_in(p.part)
    }
    members = np.array([[(p.part, p.field) == key for key in own] for p in layout.parameters])
    rows = np.isfinite(by_log_theta).all(1) & np.isfinite(by_factor)
    design = by_log_theta[rows] @ members.reshape(len(layout), len(own))
    changes = np.round(2 * np.linalg.lstsq(design, -by_factor[rows])[0]) / 2
    if changes.any() and np.allclose(design @ changes, -by_factor[rows], atol=1e-7):
        return "declare " + " and ".join(
            f"{part.__name__}.{field} with unit={unit + change:g}"
            for ((part, field), unit), change in zip(own.items(), changes, strict=True)
            if change
        )
    return (
        "no `unit` mends that. Make each constant that is added to, or compared with, a shock or a "
        "level a parameter with a unit; or, for a logarithm or an estimated power, define rescale"
    )
