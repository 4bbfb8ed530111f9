"""Placing a fitted model inside a larger one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from stvol.core.sample import Array
from stvol.diagnostics.construction import Enlarged, estimated_parameters, sample_with
from stvol.diagnostics.expansion import expansion_degrees
from stvol.errors import ModelError
from stvol.estimation.result import Fit
from stvol.models.layout import Layout, Parameter, layout_of
from stvol.models.model import Model, as_model
from stvol.models.transitions import Monomial
from stvol.models.volatility import Past, Volatility


@dataclasses.dataclass(frozen=True)
class Freed:
    """The terms that parameters of the variance equation add as they leave zero.

    With `degrees`, there is a term for each parameter with its transition replaced by each power.
    """

    layout: Layout
    positions: tuple[int, ...]
    degrees: tuple[int, ...] = ()

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def __call__(
        self, model: Model, past: Past, level: Array
    ) -> tuple[Sequence[Array], Sequence[Array]]:
        def next_level(theta: list[Array], degree: int | None) -> Array:
            larger = self.layout.build(theta)
            if degree is not None:
                larger = larger.replace(volatility=_with_power(larger.volatility, degree))
            return larger.next_level(past)

        theta = self.layout.values(model)
        gradients = [jax.grad(next_level)(theta, degree) for degree in self.degrees or (None,)]
        return [gradient[k] for k in self.positions for gradient in gradients], ()


class Nesting:
    """How fits of one model stand in a larger model.

    A bare equation takes the mean, the density and the regressors of the smaller model.
    Parameters are matched by name, unless the larger equation's `embed` says otherwise.
    """

    def __init__(self, smaller: Model, larger: Model | Volatility, expand: bool = True) -> None:
        own = as_model(larger)
        if own.is_range != smaller.is_range:
            raise self._not_nested(smaller, own)
        self.smaller = smaller
        self.larger = own if isinstance(larger, Model) else smaller.replace(volatility=larger)
        self.name = self.larger.name
        self.degrees: tuple[int, ...] = ()
        small = layout_of(smaller)
        places = {_key(parameter): k for k, parameter in enumerate(small.parameters)}
        volatility = self.larger.volatility
        inner = [p for p in layout_of(self.larger).parameters if p.nested]
        self.unidentified = [p.name for p in inner if _key(p) not in places]
        if expand and self.unidentified:
            self.degrees = expansion_degrees(volatility.transition)  # type: ignore[attr-defined]
        if self.degrees:
            self.larger = self.larger.replace(volatility=_with_power(volatility, 1))
        self.layout = layout_of(self.larger)
        self.by_hook = self.larger.volatility.embed(smaller.volatility) is not None
        self.source = np.array([places.get(_key(p), -1) for p in self.layout.parameters])
        lost = [p for k, p in enumerate(small.parameters) if k not in self.source]
        if any(not (self.by_hook and p.role == "volatility") for p in lost):
            raise self._not_nested(smaller, own)
        self.extra_lags = self.larger.mean.lags[0] - smaller.mean.lags[0]
        self._idle = np.array(
            [p.held or p.name in self.unidentified for p in self.layout.parameters]
        )
        self._rest = np.array([_null_value(p) for p in self.layout.parameters])
        self._in_equation = np.array([p.role == "volatility" for p in self.layout.parameters])

    def not_nested(self) -> ModelError:
        return self._not_nested(self.smaller, self.larger)

    def values(self, theta: np.ndarray, scale: float) -> np.ndarray:
        """The larger model's parameters at which it equals the smaller one at `theta`."""
        values = np.where(self.source >= 0, theta[self.source], self._rest)
        if self._idle.any():
            given = self.layout.vector(self.larger)
            scaled = self.layout.rescale(given[None], np.array([scale]))[0]
            held = [p.held and p.field != "input_scale" for p in self.layout.parameters]
            values = np.where(self._idle, np.where(held, given, scaled), values)
        if self.by_hook:
            smaller = layout_of(self.smaller).build(theta.tolist()).volatility
            model = self.layout.build(values.tolist())
            values = self.layout.vector(model.replace(volatility=model.volatility.embed(smaller)))
        return values

    def enlarge(self, fit: Fit, x: Any = None) -> Enlarged:
        theta, scale, free = fit._record.theta, fit._data.scale, estimated_parameters(fit)
        values = self.values(theta, scale)
        new = (self.source < 0) & ~self._idle
        if self.by_hook:
            steps = np.diag(1e-6 * np.maximum(np.abs(theta), 1e-9))
            estimated = np.array([self.values(theta + step, scale) - values for step in steps])
        else:
            estimated = (self.source == np.arange(len(theta))[:, None]) * 1.0
        if not new.any():
            # With nothing added, the alternative is that the values which were fixed are free.
            new = (self.source >= 0) & fit._record.fixed[self.source] & ~self._idle
            if not new.any():
                raise ModelError(f"{self.name} adds nothing to the fitted model")
        elif self.by_hook:
            new = _independent(estimated, new)
        # Terms are zero before the sample, where the larger model's own would have their average.
        terms = new & self._in_equation & (self.source < 0) & (self._rest == 0) & (not self.by_hook)
        freed = Freed(self.layout, tuple(np.flatnonzero(terms).tolist()), self.degrees)
        recursion = dataclasses.replace(
            fit._problem.recursion, layout=self.layout, addition=freed if terms.any() else None
        )
        sample = sample_with(fit, self.larger.columns, x)
        if self.extra_lags:
            y, columns = jax.tree.map(lambda c: np.pad(c, (self.extra_lags, 0)), sample[:2])
            sample = sample._replace(y=y, x=columns)
        return Enlarged(fit, recursion, values, sample, estimated * free[:, None], new & ~terms)

    @staticmethod
    def _not_nested(smaller: Model, larger: Model) -> ModelError:
        return ModelError(
            f"{smaller.name} is not a special case of {larger.name} that an LM test can reach: "
            "state the added terms with Terms, or rank the two models with compare"
        )


def _key(parameter: Parameter) -> tuple[str, str]:
    return parameter.role, parameter.name.removesuffix("[1]")


def _null_value(parameter: Parameter) -> float:
    declared = parameter.declared
    if declared.null is not None:
        return declared.null
    return 0.0 if declared.lower <= 0 <= declared.upper else declared.start


def _with_power(volatility: Volatility, degree: int) -> Volatility:
    return volatility.replace(transition=Monomial(degree), input_scale=())


def _independent(estimated: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Those of the new parameters that the smaller model's own do not already move."""
    rows = estimated / np.maximum(np.linalg.norm(estimated, axis=1, keepdims=True), 1e-300)
    kept = np.zeros_like(new)
    for k in np.flatnonzero(new):
        wider = np.vstack([rows, np.eye(len(new))[k]])
        if np.linalg.matrix_rank(wider, 1e-6) > np.linalg.matrix_rank(rows, 1e-6):
            rows, kept[k] = wider, True
    return kept
