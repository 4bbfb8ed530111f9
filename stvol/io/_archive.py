"""The container of a saved result: a zip of one JSON document and plain arrays."""

import json
import math
import os
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

import stvol
from stvol._files import atomically
from stvol.errors import DataError
from stvol.io._messages import clipped

FORMAT, VERSION = "stvol", 1
DOCUMENT = "stvol.json"
MAX_DOCUMENT_BYTES = 100_000_000

_TYPES = {"float64": "<f8", "int64": "<i8", "uint64": "<u8", "bool": "u1"}


class DamagedError(Exception):
    """The content is not what `save` writes. `load` names the file and reports it."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise DamagedError(fault)


def entry(record: Any, name: str, *kinds: type) -> Any:
    """A member of a JSON object, which must be of one of these types."""
    require(isinstance(record, dict) and name in record, f"{name!r} is absent")
    require(not kinds or type(record[name]) in kinds, f"{name!r} is {clipped(record[name])}")
    return record[name]


def from_float(value: float) -> float | str:
    """JSON has no NaN or infinity. Its other numbers, in their shortest form, are exact."""
    return float(value) if math.isfinite(value) else repr(float(value))


def to_float(value: Any) -> float:
    require(type(value) in (int, float) or value in ("nan", "inf", "-inf"), "a number is not one")
    return float(value)


class Writer:
    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}

    def array(self, values: np.ndarray) -> dict[str, str]:
        """Keep an array for the archive, and give what stands for it in the document."""
        kind = {"f": "float64", "i": "int64", "u": "uint64", "b": "bool"}[values.dtype.kind]
        name = f"arrays/{len(self._arrays)}"
        self._arrays[name] = np.ascontiguousarray(values, dtype=_TYPES[kind])
        return {"array": name, "type": kind}

    def write(self, content: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
        stamp = {"format": FORMAT, "version": VERSION, "written_by": stvol.__version__}
        document = json.dumps({**stamp, **content}, allow_nan=False).encode()
        if len(document) > MAX_DOCUMENT_BYTES:
            raise DataError("the labels of this result are too many to save: index it by dates")
        with atomically(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            # ZipInfo's fixed date makes equal results give equal files.
            archive.writestr(zipfile.ZipInfo(DOCUMENT), document)
            for name, values in self._arrays.items():
                archive.writestr(zipfile.ZipInfo(name), values.tobytes())


class Reader:
    """Nothing is compressed and no array is read twice, so memory is bounded by the file's size."""

    def __init__(self, file: BinaryIO) -> None:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        if file.read(2) != b"PK":
            raise DataError("it is empty" if not size else "it is not a result saved by stvol")
        self._archive = zipfile.ZipFile(file)
        members = self._archive.infolist()
        self._unread = {member.filename: member for member in members}
        if DOCUMENT not in self._unread:
            raise DataError("it is not a result saved by stvol")
        require(self._unread[DOCUMENT].file_size <= MAX_DOCUMENT_BYTES, "its document is too large")
        require(self._unread[DOCUMENT].compress_size <= size, "its document does not fit in it")
        # The version is read first, since a later format may be free to compress its arrays.
        self.document = json.loads(self._bytes(DOCUMENT))
        require(entry(self.document, "format") == FORMAT, "it is of another format")
        if (version := entry(self.document, "version", int)) > VERSION:
            raise DataError(
                f"it was saved by stvol {clipped(self.document.get('written_by'))} in format "
                f"{version}, and this release reads formats up to {VERSION}: upgrade stvol"
            )
        require(version >= 1, f"its version is {version}")
        require(sum(member.file_size for member in members) <= size, "its parts do not fit in it")

    def array(self, reference: Any, *kinds: str) -> np.ndarray:
        kind = entry(reference, "type", str)
        require(kind in (kinds or _TYPES), f"an array is of type {clipped(kind)}")
        values = np.frombuffer(self._bytes(entry(reference, "array", str)), _TYPES[kind])
        return values.astype(kind)

    def _bytes(self, name: str) -> bytes:
        require(name in self._unread, f"{clipped(name)} is absent or used twice")
        member = self._unread.pop(name)
        stored = member.compress_type == zipfile.ZIP_STORED
        require(stored and member.compress_size == member.file_size, "it was packed again")
        return self._archive.read(member)
