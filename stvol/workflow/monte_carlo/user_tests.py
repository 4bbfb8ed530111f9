"""Applying a user's test function to the fits of a batch of replications.

The function is written for one fit. It is much faster on a whole `Fits`, and the library's tests
take one, but other code can run on a batch without an error and mean something else there, as
`len(fit.params)` does. So a batch's answer is believed only where single fits confirm it.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent.futures import CancelledError
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from stvol._message import Message
from stvol.diagnostics.result import Finding
from stvol.errors import ModelError
from stvol.estimation.result import Fit, Fits, panel_of
from stvol.runtime.lanes import pinned_lanes
from stvol.runtime.parallel import check_cancelled

Test = Callable[[Any], Any]
Findings = dict[Hashable, Finding]
# In a study's `failures`, it stands beside the labels of the tests.
FIT_STEP = "fit"

# What one unlucky sample can cause. Any other error is a fault of the function, and ends the run.
_NUMERICAL = (ValueError, ArithmeticError, Warning)
_NO_PVALUE = "the test gave no p-value"


def checked_tests(tests: Any) -> dict[Hashable, Test]:
    if tests is None:
        return {}
    if not isinstance(tests, Mapping) or not all(map(callable, tests.values())):
        raise ModelError(
            "tests must map each label to a function of a fit, as in "
            "{'asymmetry': lambda fit: stvol.lm_test(fit, stvol.GJR())}"
        )
    if FIT_STEP in tests:
        raise ModelError(f"the label {FIT_STEP!r} marks failed fits: give the test another")
    return dict(tests)


class LabelledTest(NamedTuple):
    """A user's function, with the label that errors call it by.

    In its findings, `note` is empty unless there is no p-value, and then says why.
    """

    label: Hashable
    function: Test

    def takes_batches(self, fits: Fits) -> bool:
        """Whether it gives each of these fits the same answer together as alone."""
        together = self._together(fits)
        if together is None:
            self._require_an_answer(fits)
            return False
        return self._confirmed(fits, together, fits)

    def apply(self, fits: Fits, batched: bool) -> Findings:
        """The finding on each fit. `batched` is what `takes_batches` found for this study."""
        if not batched:
            with pinned_lanes(1):
                return {name: self._alone(fit) for name, fit in fits.items()}
        together = self._together(fits)
        if together is not None:
            unconverged = list(panel_of(fits).unconverged())
            if self._confirmed(fits, together, unconverged[:1] + list(fits)[-1:]):
                return together
        # The number of lanes affects rounding, so it stays as it is in the study's other batches.
        return {name: self._alone(fit) for name, fit in fits.items()}

    def _require_an_answer(self, fits: Fits) -> None:
        """A function that fails on every one of the first fits is taken to be at fault itself."""
        errors = []
        with pinned_lanes(1):
            for fit in fits.values():
                found = self._called(fit)
                if not isinstance(found, _NUMERICAL):
                    return
                errors.append(found)
        if errors:
            fault = Message(f"the test {self.label!r} fails on every fit tried: ", errors[0])
            raise ModelError(fault) from errors[0]

    def _together(self, fits: Fits) -> Findings | None:
        """None unless the function gives a p-value labelled with each replication's number."""
        if not len(fits):
            return None
        try:
            statistic, pvalue, note = _fields(self.function(fits))
        except CancelledError:
            raise
        except Exception:
            return None
        index = pd.Index(list(fits))

        def labelled(values: Any) -> bool:
            return isinstance(values, pd.Series) and values.index.equals(index)

        figures = [pvalue] if statistic is None else [pvalue, statistic]
        if not all(labelled(values) and values.dtype.kind == "f" for values in figures):
            return None
        if ((pvalue < 0) | (pvalue > 1)).any():
            return None
        statistics = [math.nan] * len(index) if statistic is None else statistic.tolist()
        notes = note.tolist() if labelled(note) else [""] * len(index)
        return dict(zip(fits, map(_finding, statistics, pvalue.tolist(), notes), strict=True))

    def _called(self, fit: Fit) -> Any:
        """What the function returns, or the numerical error that it raises."""
        check_cancelled()
        try:
            return self.function(fit)
        except _NUMERICAL as error:
            return error
        except Exception as error:
            error.add_note(f"in the test {self.label!r}, on replication {fit.name}")
            raise

    def _alone(self, fit: Fit) -> Finding:
        found = self._called(fit)
        if isinstance(found, _NUMERICAL):
            return Finding(note=f"{type(found).__name__}: {found}")
        statistic, pvalue, note = _fields(found)
        statistic = math.nan if statistic is None else statistic
        if not (_is_number(statistic) and _is_number(pvalue)) or pvalue < 0 or pvalue > 1:
            shown = f"{float(found):g}" if _is_number(found) else f"a {type(found).__name__}"
            raise ModelError(
                f"the test {self.label!r} returned {shown} on replication {fit.name}: return a "
                "test's result, a p-value from 0 to 1, or the pair (statistic, p-value)"
            )
        return _finding(float(statistic), float(pvalue), note)

    def _confirmed(self, fits: Fits, together: Findings, names: Iterable[Hashable]) -> bool:
        """Whether each of these fits alone gets the statistic and the p-value of the batch."""
        return all(
            np.allclose(together[name][:2], self._alone(fits[name])[:2], 1e-9, 0.0, equal_nan=True)
            for name in names
            # Where a test has said why it has no answer, asking again would only raise its warning.
            if together[name].note in ("", _NO_PVALUE)
        )


def _fields(found: Any) -> tuple[Any, Any, Any]:
    """The statistic (or None), the p-value and the note in what a function returned."""
    if hasattr(found, "pvalue"):
        return getattr(found, "statistic", None), found.pvalue, getattr(found, "note", "")
    if isinstance(found, tuple) and len(found) == 2:
        return found[0], found[1], ""
    return None, found, ""


def _is_number(value: Any) -> bool:
    """True and False are not: a rejection would be read as a p-value of one."""
    if hasattr(value, "dtype"):
        return np.ndim(value) == 0 and value.dtype.kind in "fiu"
    return isinstance(value, Real) and not isinstance(value, bool)


def _finding(statistic: float, pvalue: float, note: Any) -> Finding:
    return Finding(statistic, pvalue, note=str(note or _NO_PVALUE) if math.isnan(pvalue) else "")
