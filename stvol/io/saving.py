"""Saving and loading models, fits and panels. docs/reference/formats.md describes the format."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from stvol._message import Message
from stvol.data.series import MAX_SERIES
from stvol.errors import DataError, ModelError, StvolError
from stvol.estimation.pooling.pool import Pool, whole_pool
from stvol.estimation.pooling.result import PooledFits, pool_of
from stvol.estimation.result import Fit, Fits, panel_of, row_of
from stvol.estimation.rows import Row
from stvol.io._archive import (
    DOCUMENT,
    DamagedError,
    Reader,
    Writer,
    entry,
    from_float,
    require,
    to_float,
)
from stvol.io._messages import clipped
from stvol.io._store.fits import FitReader, FitWriter, from_failure, to_failure
from stvol.io._store.labels import from_label, to_label
from stvol.io._store.parts import Own, from_part, from_values, own_parts, to_part, to_values
from stvol.io._store.pools import from_pool, to_pool
from stvol.models.layout import layout_of
from stvol.models.model import Model
from stvol.models.part import Part


def save(result: Part | Fit | Fits, path: str | os.PathLike[str]) -> None:
    """Write a model, a fit or a panel's fits to a file that every later release can read.

    A fit is saved with its data, so it forecasts, updates and is tested as before. To share the
    estimates without the data, save `fit.model`. A panel keeps its order, and the reason for each
    series that was not fitted. The result of `Pooled` or `Auto` is saved whole, and not one series
    of it. An `optimizer` is not saved. Of a part of your own, the file holds
    the class's name and not its code. Other results, such as tests and forecasts, are tables: write
    them with pandas.

    The file is written under another name and then moved, so an interruption leaves the old one. A
    link is followed, and a private file stays private.

    Args:
        result: a `Model` or one of its parts, a `Fit`, or the `Fits` of `fit_many`.
        path: any name; `.stvol` is the usual ending.

    Raises:
        ModelError: `result` is none of those, or its model could not be built again on loading.
        DataError: the file cannot be written, or a label is not text, a number or a date.

    Examples:
        >>> import stvol as sv
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> fit = sv.fit(sv.GARCH(), returns)
        >>> sv.save(fit, "garch.stvol")
        >>> sv.load("garch.stvol").params.equals(fit.params)
        True
    """
    if not isinstance(result, Part | Fit | Fits):
        raise ModelError(
            f"save takes a model, a fit or the result of fit_many, and then a path; not "
            f"{type(result).__name__}. Tables can be written with pandas"
        )
    path = _checked_path(path)
    writer = Writer()
    fits = FitWriter(writer)
    content: dict[str, Any]
    if pool := _pool_in(result):
        content = {
            "kind": "pool" if isinstance(result, Fits) else "pool of one",
            "model": _from_model(pool.record.template),
            "panel": [_from_member(name, one, fits) for name, one in pool.members().items()],
            "shared_model": _from_model(pool.estimate.shared.template),
            "pool": from_pool(pool, fits),
        }
    elif isinstance(result, Fits):
        panel = [_from_member(name, one, fits) for name, one in panel_of(result).items()]
        content = {"kind": "panel", "model": _from_model(result.model), "panel": panel}
    elif isinstance(result, Fit):
        row = row_of(result)
        content = {"kind": "fit", "model": _from_model(row.template), "fit": fits.fit(row)}
    else:
        content = {"kind": "model", "model": _from_model(result)}
    if (loglik := _own_loglik(result)) is not None:
        content["own_loglik"] = from_float(loglik)
    try:
        writer.write({**content, "indexes": fits.indexes}, path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"cannot save to {path}: {cause}") from None


def load(path: str | os.PathLike[str], parts: Any = ()) -> Any:
    """Read a model, a fit or a panel's fits that `save` wrote, in this or any earlier release.

    Nothing in the file is run, imported or unpickled, and the memory needed is in proportion to its
    size. A model whose options ask for more parameters than the file lists is refused before it is
    built.

    If a fit has a part of your own, its log-likelihood is computed again (for a panel, that of the
    first series), to make sure that your code still gives the value that was saved.

    Args:
        path: the file.
        parts: the classes of your own that the model holds, such as `[Arctan]`. For a part that
            holds a network or a function, give an instance built as the saved one was; its
            weights are replaced by the saved ones. For a class that has been renamed, give a
            mapping such as `{"OldName": NewClass}`. A class of yours is needed even if stvol has
            one of the same name.

    Returns:
        What was saved, with the same numbers to the last bit: a model or a part, a `Fit` or a
        `Fits`.

    Raises:
        DataError: the file is absent, damaged, or of a newer format.
        ModelError: a part must be passed in, is not the one that was saved, or now gives another
            log-likelihood.

    Examples:
        >>> import stvol as sv
        >>> sv.save(sv.GJR(omega=0.02, gamma=0.1), "model.stvol")
        >>> model = sv.load("model.stvol")
        >>> model.name, model.omega, model.gamma
        ('GJR', 0.02, (0.1,))
    """
    name, own = _checked_path(path), _own(parts)
    try:
        file = open(name, "rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise DataError(
            f"cannot read {name}: {getattr(error, 'strerror', None) or error}"
        ) from None
    try:
        with file:
            reader = Reader(file)
            result = _result(reader, own)
            saved = to_float(reader.document.get("own_loglik", "nan"))
    except StvolError as error:
        raise type(error)(Message(f"{name}: ", error)) from None
    except Exception as error:  # zipfile, json and pandas each have their own for bad content
        cause = error if isinstance(error, DamagedError) else f"{type(error).__name__}: {error}"
        raise DataError(
            f"{name} is damaged ({clipped(cause)}): copy it afresh, or fit and save again"
        ) from None
    if math.isfinite(saved):
        _check_own_code(result, saved, name)
    return result


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Whether a file begins as `save` writes it, even if it was cut short later."""
    if not os.path.isfile(path):
        return False  # reading a pipe would use it up
    try:
        with open(path, "rb") as file:
            head = file.read(64)
    except OSError:
        return False
    return head.startswith(b"PK") and DOCUMENT.encode() in head


def _checked_path(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"the path must be text or a Path, not {type(path).__name__}")
    return os.path.expanduser(os.fsdecode(path))


def _own(parts: Any) -> Own:
    if isinstance(parts, Mapping):
        named = dict(parts)
    else:
        listed = parts if isinstance(parts, Iterable) else [] if parts is None else [parts]
        named = {}
        for part in listed:
            named |= (
                own_parts(part) if isinstance(part, Part) else {getattr(part, "__name__", ""): part}
            )
    for part in named.values():
        if not issubclass(part if isinstance(part, type) else type(part), Part):
            raise ModelError(f"parts takes classes of parts or instances of them, not {part!r}")
    return named


def _from_model(model: Part) -> dict[str, Any]:
    """The model is rebuilt here, so that no file is written which could not be loaded."""
    layout = layout_of(model)
    try:
        structure = from_part(model)
        again = layout_of(to_part(structure, own_parts(model), len(layout)))
        same = (again.treedef, again.shapes) == (layout.treedef, layout.shapes)
    except (TypeError, DamagedError, ModelError):
        same = False
    if not same:
        raise ModelError(
            f"{model.name} cannot be saved, as it cannot be built again from its parts' options: "
            "save its .params instead"
        )
    return {"structure": structure, "params": from_values(layout.names, layout.vector(model))}


def _from_member(name: Hashable, result: Row | StvolError, fits: FitWriter) -> dict[str, Any]:
    if isinstance(result, Row):
        return {"name": from_label(name), "fit": fits.fit(result)}
    return {"name": from_label(name), **from_failure(result)}


def _pool_in(result: Part | Fit | Fits) -> Pool | None:
    if isinstance(result, PooledFits):
        return pool_of(result)
    if isinstance(result, Fits):
        for row in panel_of(result).rows.values():
            whole_pool(row, "save", alone=False)
    return whole_pool(row_of(result), "save") if isinstance(result, Fit) else None


def _to_model(stored: Any, own: Own) -> Any:
    values = entry(stored, "params", dict)
    structure = to_part(entry(stored, "structure"), own, len(values))
    return layout_of(structure).build(to_values(structure, values).tolist())


def _result(reader: Reader, own: Own) -> Part | Fit | Fits:
    kind = entry(reader.document, "kind", str)
    model = _to_model(entry(reader.document, "model"), own)
    if kind == "model":
        return model
    if kind not in ("fit", "panel", "pool", "pool of one"):
        raise DataError(f"it holds a {clipped(kind)}, which this release lacks: upgrade stvol")
    require(isinstance(model, Model), "its model is not a whole one")
    fits = FitReader(reader, model)
    if kind == "fit":
        return Fit(fits.panel({None: entry(reader.document, "fit")}).only())
    members = entry(reader.document, "panel", list)
    require(0 < len(members) <= MAX_SERIES, "the panel is empty or too large")
    results = {
        to_label(entry(one, "name")): one["fit"] if "fit" in one else to_failure(one)
        for one in members
    }
    require(len(results) == len(members), "two series have one name")
    if kind == "panel":
        return Fits(model, fits.panel(results))
    shared = _to_model(entry(reader.document, "shared_model"), own)
    require(isinstance(shared, Model), "its model is not a whole one")
    pooled = PooledFits(
        to_pool(entry(reader.document, "pool"), fits.panel(results), fits.of_model(shared))
    )
    return pooled if kind == "pool" else next(iter(pooled.values()))


def _own_loglik(result: Part | Fit | Fits) -> float | None:
    """The first fit's log-likelihood, computed afresh, if a user's code has a share in it."""
    fits = result.values() if isinstance(result, Fits) else [result]
    fit = next((one for one in fits if isinstance(one, Fit) and math.isfinite(one.loglik)), None)
    if fit is None or not own_parts(row_of(fit).template):
        return None
    return float(row_of(fit).path.loglik.sum())


def _check_own_code(result: Part | Fit | Fits, saved: float, path: str) -> None:
    """A class that has changed since would give other numbers under the saved estimates."""
    found = _own_loglik(result)
    if found is not None and not math.isclose(found, saved, rel_tol=1e-7, abs_tol=1e-5):
        raise ModelError(
            f"{path}: with the parts given, the log-likelihood is {found:.4f}, and {saved:.4f} was "
            "saved: their code has changed. Pass the earlier classes, or fit again"
        )
