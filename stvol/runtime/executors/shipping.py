"""Pickling for other processes, so that a user's own parts and lambdas arrive whole.

cloudpickle sends a class that cannot be imported as an empty shell, and fills that afterwards.
Equinox reads a class's fields once, as it is made, so such a part would arrive without its
parameters. Here the shell is made with its fields.
"""

import abc
import dataclasses
import inspect
import io
import threading
import types
import uuid
from collections.abc import Iterable
from typing import Any

import cloudpickle
import equinox as eqx

from stvol.errors import ModelError

# So many bytes are worth sending once, and not with every task.
LARGE = 100_000

_FIELD_ARGUMENTS = ("default", "default_factory", "init", "repr", "compare", "kw_only")
# Python and Equinox write these anew for each class.
_GENERATED = {
    "__abstractclassvars__",
    "__abstractmethods__",
    "__abstractvars__",
    "__annotate_func__",
    "__annotations__",
    "__annotations_cache__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "__dict__",
    "__weakref__",
    "_abc_impl",
}

# A class keeps its token in every process, so a fit comes back holding the user's own class.
_tokens: dict[type, str] = {}
_classes: dict[str, type] = {}
_unfilled: set[type] = set()
_lock = threading.RLock()


def dumps(value: Any, apart: list[bytes] | None = None) -> bytes:
    """If `apart` is given, large arrays are added to it and left out of the pickle."""

    def stays(array: Any) -> bool:
        if apart is None or array.raw().nbytes < LARGE:
            return True
        apart.append(array.raw().tobytes())
        return False

    buffer = io.BytesIO()
    try:
        _Pickler(buffer, buffer_callback=stays).dump(value)
    except (TypeError, AttributeError, cloudpickle.pickle.PicklingError) as error:
        raise ModelError(
            f"the work cannot be sent to another process ({error}): a model or a test refers to "
            "something that cannot be pickled, such as an open file or a lock"
        ) from error
    return buffer.getvalue()


def loads(payload: bytes, apart: Iterable[bytes] = ()) -> Any:
    """Only for what `dumps` wrote, from a trusted source: a pickle can run any code."""
    with _lock:
        return cloudpickle.loads(payload, buffers=map(bytearray, apart))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, obj: Any) -> Any:
        reduced = super().reducer_override(obj)
        by_value = reduced is not NotImplemented and isinstance(obj, type)
        return _reduce(obj) if by_value and issubclass(obj, eqx.Module) else reduced


def _reduce(cls: Any) -> tuple[Any, ...]:
    with _lock:
        token = _tokens.setdefault(cls, uuid.uuid4().hex)
        _classes[token] = cls
    own = inspect.get_annotations(cls)
    fields = {
        field.name: {
            "metadata": dict(field.metadata),
            **{
                key: getattr(field, key)
                for key in _FIELD_ARGUMENTS
                if getattr(field, key) is not dataclasses.MISSING
            },
        }
        for field in dataclasses.fields(cls)
        if field.name in own
    }
    skipped = {*_GENERATED, *fields, *["__init__"] * cls.__dataclass_params__.init}
    members = {name: value for name, value in vars(cls).items() if name not in skipped}
    shell = (token, cls.__name__, cls.__bases__, fields, "__init__" in members)
    return _shell, shell, members, None, None, _fill


def _shell(
    token: str, name: str, bases: tuple[type, ...], fields: dict[str, Any], has_init: bool
) -> type:
    if token not in _classes:
        body: dict[str, Any] = {key: dataclasses.field(**how) for key, how in fields.items()}
        body |= {"__annotations__": dict.fromkeys(fields, Any), "__module__": "__main__"}
        if has_init:
            body["__init__"] = lambda self: None
        cls = _classes[token] = types.new_class(name, bases, {}, lambda space: space.update(body))
        _tokens[cls] = token
        _unfilled.add(cls)
    return _classes[token]


def _fill(cls: type, members: dict[str, Any]) -> None:
    if cls in _unfilled:
        _unfilled.remove(cls)
        for name, value in members.items():
            setattr(cls, name, value)
        abc.update_abstractmethods(cls)
