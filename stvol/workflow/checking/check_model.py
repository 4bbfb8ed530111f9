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
from stvol.models.structure import transitions_of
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
    """The result of `check_model`. It is true if every check passed, and prints as a list.

    Attributes:
        model: the model that was checked, which for a single part is one built around it.
        failures: a dict from each check that failed to why, and what to do.
        skipped: the checks that could not run until another passes.

    Examples:
        >>> import stvol as sv
        >>> class Narrow(sv.Distribution):
        ...     def log_density(self, z):
        ...         return -(z**2)
        >>> check = sv.check_model(Narrow())
        >>> check.passed, check.skipped
        (False, ('positivity', 'derivatives', 'identification', 'recovery'))
        >>> check.failures["density"]
        'Narrow integrates to 1.772, not 1: log_density must include its constant'
    """

    model: Model
    failures: dict[str, str]
    skipped: tuple[str, ...]
    _names: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return not self.failures

    @property
    def table(self) -> pd.DataFrame:
        """A row for each check: its `result` (passed, failed or skipped) and `explanation`."""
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
    """Check a model or a part of your own, and explain any failure.

    The checks run in this order. One that depends on a failed check is skipped.

    - `definition`: JAX can trace each function, and each gives one number.
    - `transition`: every transition is bounded, within the range that it declares.
    - `density`: it has mass 1 and is standardised, across its bounds. Its quantiles, draws,
      symmetry and tails are as it says.
    - `units`: a change of the data's units changes nothing else.
    - `positivity`: runs of calm days and huge shocks keep the variance positive, at values drawn
      within the constraints.
    - `derivatives`: they are finite, at shocks of exactly zero too, and equal finite differences.
    - `identification`: each parameter moves the likelihood in a way of its own.
    - `recovery`: fits of its own paths converge, reach the likelihood of the values that it holds,
      and pass it by no more than chance allows.

    They sample values and shocks, so they can find a fault but not prove that there is none.

    Args:
        model: a model, a fit or one part. A mean or a density is checked inside a GARCH(1,1), a
            density of ranges inside a CARR, and a transition inside an STGARCH.
        n_obs: the length of the simulated paths, at least 250.
        n_paths: how many are fitted.
        seed: of the paths, and of the parameter values that are tried.

    Returns:
        A `ModelCheck`, which is true if every check passed. A failure raises nothing.

    Examples:
        >>> import stvol as sv
        >>> print(sv.check_model(sv.GARCH(), n_paths=2))
        GARCH passes every check
          definition     passed
          density        passed
          units          passed
          positivity     passed
          derivatives    passed
          identification passed
          recovery       passed
    """
    whole = _around(model)
    sizes = whole_number("n_obs", n_obs, 250), whole_number("n_paths", n_paths, 1)
    trial = Trial(whole, *sizes, whole_number("seed", seed, 0))
    names = [name for name in _CHECKS if name != "transition" or transitions_of(whole)]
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
    """The whole model in which a part is checked."""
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
