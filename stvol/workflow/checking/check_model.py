"""`check_model`: the conformance checks, for a user's model or a single part of one."""

import dataclasses
from collections.abc import Callable

import numpy as np
import pandas as pd

from stvol._checks import whole_number
from stvol.errors import ModelError
from stvol.estimation.result import Fit
from stvol.models.distribution import Distribution
from stvol.models.equations.garch import GARCH
from stvol.models.equations.ranges import CARR
from stvol.models.equations.smooth import STGARCH
from stvol.models.means import Mean
from stvol.models.model import Model
from stvol.models.transitions import Transition
from stvol.models.volatility import Volatility
from stvol.runtime.settings import own_settings
from stvol.workflow.checking import fits, parts
from stvol.workflow.checking.parts import Trial

# Each check, which returns what is wrong or "", with those that must pass before it can run.
_CHECKS: dict[str, tuple[Callable[[Trial], str], tuple[str, ...]]] = {
    "definition": (parts.definition, ()),
    "transition": (parts.transition, ("definition",)),
    "density": (parts.density, ("definition",)),
    "units": (parts.units, ("definition",)),
    "positivity": (fits.positivity, ("definition", "transition", "density")),
    "derivatives": (fits.derivatives, ("definition", "transition", "density")),
    "identification": (fits.identification, ("derivatives",)),
    "recovery": (fits.recovery, ("units", "positivity", "identification")),
}


@dataclasses.dataclass(frozen=True)
class ModelCheck:
    """What `check_model` found. It is true if every check passed.

    Attributes:
        model: the model that was checked, which for a single part is one built around it.
        failures: for each check that failed, why and what to do.
        skipped: the checks that could not run until another passes.
    """

    model: Model
    failures: dict[str, str]
    skipped: tuple[str, ...]
    _names: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return not self.failures

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check: `passed`, `failed` or `skipped`, and the explanation."""
        results = dict.fromkeys(self.failures, "failed") | dict.fromkeys(self.skipped, "skipped")
        rows = [(results.get(n, "passed"), self.failures.get(n, "")) for n in self._names]
        index = pd.Index(self._names, name="check")
        return pd.DataFrame(rows, index=index, columns=["result", "explanation"])

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        verdict = "passes every check" if self else f"fails {len(self.failures)} check(s)"
        lines = [
            f"  {n:<15}{result:<8}{why}".rstrip() for n, result, why in self.table.itertuples()
        ]
        return "\n".join([f"{self.model.name} {verdict}", *lines])


def check_model(
    model: Model | Volatility | Transition | Mean | Distribution | Fit,
    *,
    n_obs: int = 1500,
    n_paths: int = 8,
    seed: int = 0,
) -> ModelCheck:
    """Check a model, or an equation, a transition, a mean or a density, and explain any failure.

    The checks are: that JAX can trace it; that a transition is bounded; that a density is
    standardised and is what it samples; that units are declared rightly; that the variance stays
    positive within the constraints; that derivatives are finite and equal finite differences; that
    every parameter is identified; and that fits recover the values it holds from its own paths.

    Args:
        model: a whole model or one part, which is checked inside a GARCH(1,1) or a CARR.
        n_obs: the length of the simulated paths.
        n_paths: how many are fitted.
        seed: of the paths, and of the parameter values that are tried.
    """
    whole = _around(model)
    sizes = whole_number("n_obs", n_obs, 250), whole_number("n_paths", n_paths, 1)
    trial = Trial(whole, *sizes, whole_number("seed", seed, 0))
    names = [name for name in _CHECKS if name != "transition" or trial.transitions]
    failures: dict[str, str] = {}
    skipped: list[str] = []
    for name in names:
        check, needs = _CHECKS[name]
        if any(need in failures or need in skipped for need in needs):
            skipped.append(name)
            continue
        try:
            with own_settings(), np.errstate(all="ignore"):
                fault = check(trial)
        except ModelError as error:
            fault = str(error)
        if fault:
            failures[name] = fault
    return ModelCheck(whole, failures, tuple(skipped), tuple(names))


def _around(part: object) -> Model:
    if isinstance(part, Fit):
        return part.model
    if isinstance(part, Model):
        return part
    if isinstance(part, Volatility):
        return Model(part)
    if isinstance(part, Mean):
        return Model(GARCH(), mean=part)
    if isinstance(part, Distribution):
        return Model(CARR() if part.is_range else GARCH(), dist=part)
    if isinstance(part, Transition):
        gamma = parts.safe_weight(part)
        return Model(STGARCH(transition=part, omega=0.1, alpha=0.15, gamma=gamma, beta=0.7))
    found = f"the class {part.__name__}" if isinstance(part, type) else type(part).__name__
    raise ModelError(f"check_model takes an instance of a model or of one part, not {found}")
