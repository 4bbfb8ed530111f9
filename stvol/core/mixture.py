"""The regimes of a day in every lane, and the expected information of their mixture."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from stvol.core.dual import Dual, lanewise, values_of
from stvol.core.filtering import Filter, Filtered
from stvol.models.mixture import bayes
from stvol.models.model import Model
from stvol.models.observation import Conditional, Regimes, observation_of
from stvol.models.quadrature import half_line
from stvol.runtime.sample import Array
from stvol.runtime.special import once


def regimes_on(scan: Filter, day: Filtered) -> Regimes | None:
    """Arrays of (regimes, lanes), or None for a model without regimes."""

    def regimes(theta: Any, y: Array, given: Conditional) -> Regimes | None:
        model = scan.recursion.layout.build(theta)
        return observation_of(model).regimes(model, given, y)

    if not scan.recursion.observation.has_regimes:
        return None
    given = Conditional(day.mean.value, day.scale, values_of(day.state))
    return as_arrays(lanewise(regimes, scan.zero)(scan.theta, day.y, given))


def as_arrays(regimes: Regimes | None) -> Regimes | None:
    """With one array, whose first axis is the regimes', in place of each tuple."""
    return regimes and Regimes(*(field and jnp.stack(field) for field in regimes))


def information_on(scan: Filter, day: Filtered) -> Array:
    """The day's conditional expected information, as (parameters, parameters, lanes).

    The density depends on the parameters through a few quantities: the mean, each regime's chance
    and scale, and its own shape. The information on those is found by quadrature over the day's
    value, and the chain rule gives the rest.
    """
    layout = scan.recursion.layout
    shape_at = [k for k, parameter in enumerate(layout.parameters) if parameter.role == "dist"]
    # Points spread in logarithms resolve any scale. A range's density may have a pole at zero.
    points, spacing = half_line(10, -3.5 if layout.template.is_range else -2.6, 2.6)
    if not layout.template.is_range:
        points, spacing = np.append(-points, points), np.tile(spacing, 2)

    def quantities(model: Model, mean: Array, log_scale: Array, own: Any) -> Any:
        found: Any = observation_of(model).regimes(
            model, Conditional(mean, jnp.exp(log_scale), own)
        )
        return mean, found.chances, found.scales, [layout.values(model)[k] for k in shape_at]

    def products(theta: Any, point: Any, scale: Array) -> Array:
        def log_density(point: Any, y: Array) -> Array:
            mean, chances, scales, shape = point
            own = dict(zip(shape_at, shape, strict=True))
            dist = layout.build([own.get(k, value) for k, value in enumerate(theta)]).dist
            return bayes(dist, chances, scales, y - mean)[1]

        y, widths = point[0] + scale * points, scale * spacing
        logs, scores = jax.vmap(jax.value_and_grad(log_density), (None, 0))(point, y)
        weights = once(widths * jnp.exp(logs))
        scores = once(jnp.where(weights > 0, jnp.stack(jax.tree.leaves(scores)), 0.0))
        return (scores[:, None] * scores[None] * weights).sum(-1)

    point = scan.chain(quantities, day.mean, day.log_scale, day.state)
    slopes = jnp.stack([one.tangent for one in jax.tree.leaves(point, _is_dual)])
    inner = lanewise(products, scan.zero)(scan.theta, values_of(point), day.scale)
    half = once((inner[:, :, None] * slopes[None]).sum(1))
    return (slopes[:, :, None] * half[:, None]).sum(0)


def _is_dual(node: Any) -> bool:
    return isinstance(node, Dual)
