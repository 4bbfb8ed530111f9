"""Tests that the parameters stay the same over the sample."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from stvol._checks import quoted, whole_number
from stvol.core.sample import Array
from stvol.diagnostics.lagrange import against_addition, model_of
from stvol.diagnostics.nesting import searched
from stvol.diagnostics.result import Subjects, TestResult
from stvol.errors import ModelError
from stvol.estimation.panel import Fits
from stvol.estimation.result import Fit
from stvol.models.layout import Layout, layout_of
from stvol.models.model import Model
from stvol.models.volatility import Past

Names = str | Sequence[str] | None
_IN_RECURSION = ("volatility", "variance_effects")


@dataclasses.dataclass(frozen=True)
class Drifting:
    """The terms that parameters add as they move with powers of t / T."""

    layout: Layout
    positions: tuple[int, ...]
    order: int

    @property
    def lags(self) -> tuple[int, int]:
        return 0, 0

    def __call__(
        self, model: Model, past: Past, level: Array
    ) -> tuple[Sequence[Array], Sequence[Array]]:
        def next_level(theta: list[Array]) -> Array:
            # A parameter may set what a level means, as APARCH's power does.
            moved = self.layout.build(theta)
            old, new = model.volatility, moved.volatility
            levels = tuple(new.to_level(old.to_scale(earlier)) for earlier in past.level)
            return old.to_level(new.to_scale(moved.next_level(past._replace(level=levels))))

        gradient = jax.grad(next_level)(self.layout.values(model))
        powers = range(1, self.order + 1)
        return [gradient[k] * past.time**power for k in self.positions for power in powers], ()


def constancy(
    fit: Fit | Fits, order: int = 1, params: Names = None, *, form: str = "robust"
) -> TestResult:
    """A fit, against parameters that change smoothly: Lundbergh and Teräsvirta (1999).

    Args:
        fit: one fit, or those of a panel.
        order: each parameter is multiplied by (t / T)^k, up to this k. From 1 to 3.
        params: which parameters of the variance equation may move, as `"omega"`, `"alpha[1]"` or
            a list. `"alpha"` means every lag. By default, all that were estimated, apart from
            those of a transition.
        form: as for `lm_test`.
    """
    layout, positions = layout_of(model_of(fit)), _chosen(fit, params)
    others = [layout.names[k] for k in positions if layout.parameters[k].role not in _IN_RECURSION]
    if others:
        raise ModelError(
            f"constancy tests the variance equation: for {quoted(others)} use structural_break"
        )
    added = Drifting(layout, positions, whole_number("order", order, 1, 3))
    null = f"{_in_words(layout, positions, params)} not drift over time"
    return against_addition(fit, added, f"constancy, order {order}", null, form)


def _chosen(fit: Fit | Fits, params: Names) -> tuple[int, ...]:
    layout = layout_of(model_of(fit))
    if params is None:
        fixed = [one._record.fixed for one in Subjects.of_fits(fit).usable]
        always = np.all(fixed, axis=0) if fixed else np.zeros(len(layout), dtype=bool)
        names = [
            p.name
            for p, held in zip(layout.parameters, always, strict=True)
            if p.role in _IN_RECURSION and not (held or p.name in searched(fit.model))
        ]
    else:
        names = [
            name
            for asked in ([params] if isinstance(params, str) else params)
            for name in [n for n in layout.names if n.partition("[")[0] == asked] or [asked]
        ]
    if not names:
        raise ModelError(f"there is no parameter to test: name some of {quoted(layout.names)}")
    return tuple(sorted(set(layout.positions(names))))


def _in_words(layout: Layout, positions: tuple[int, ...], params: Names) -> str:
    if params is None:
        return "the parameters do"
    return ", ".join(layout.names[k] for k in positions) + (" do" if positions[1:] else " does")
