"""Several fits or models, each with a label that tells it from the others."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from stvol.errors import ModelError
from stvol.estimation.result import Fit, row_of
from stvol.models.model import Model
from stvol.models.volatility import Volatility
from stvol.workflow.comparison import Comparison, is_of_one_series


def gathered(arguments: Sequence[Any]) -> list[tuple[str | None, Any]]:
    """Things given one by one, as a list, or as a mapping from their labels."""
    found: list[tuple[str | None, Any]] = []
    for given in arguments:
        if isinstance(given, Comparison) and is_of_one_series(given):
            given = given.fits
        if isinstance(given, Mapping):
            found += [(str(label), one) for label, one in given.items()]
        elif isinstance(given, list | tuple):
            found += [(None, one) for one in given]
        else:
            found.append((None, given))
    return found


def labelled(verb: str, arguments: Sequence[Any], models: bool = False) -> dict[str, Any]:
    """Fits by label, and with `models` bare models too. The default is the model's name."""
    found, kinds = gathered(arguments), (Fit, Model, Volatility) if models else (Fit,)
    wanted = "fits or models" if models else "fits, as fit and evaluate return them"
    if not found:
        raise ModelError(f"{verb} takes {wanted}, and was given none")
    for _, one in found:
        if not isinstance(one, kinds):
            raise ModelError(f"{verb} takes {wanted}, not {type(one).__name__}")
    several_series = len({one.name for _, one in found if isinstance(one, Fit)}) > 1

    def default(one: Any) -> str:
        if not isinstance(one, Fit):
            return one.name
        series = f", {one.name}" if several_series and one.name is not None else ""
        return row_of(one).model_name + series

    labels = distinct([default(one) if label is None else label for label, one in found])
    return dict(zip(labels, (one for _, one in found), strict=True))


def distinct(labels: Sequence[str]) -> list[str]:
    """If any label is repeated, all are numbered."""
    if max(Counter(labels).values()) == 1:
        return list(labels)
    return [f"({number}) {label}" for number, label in enumerate(labels, start=1)]
