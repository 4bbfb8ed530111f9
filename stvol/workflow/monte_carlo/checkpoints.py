"""A Monte Carlo study's finished replications on disk. docs/reference/formats.md has the format."""

import errno
import json
import os
import time
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from numpy.lib import format as npy

from stvol._files import atomically
from stvol._warning import warn_caller
from stvol.errors import DataError, ModelError, StvolWarning
from stvol.estimation.status import Code, FitStatus
from stvol.workflow.monte_carlo.design import PILOT, Replications, joined

FORMAT, VERSION = "stvol-monte-carlo", 1
# It rises with each release that corrects what a replication gives. A file without it has 1.
REVISION = 2
# Whether a fit converged is in the file only as the words of its status.
_SAVED = tuple(name for name in Replications._fields if name != "converged")
_TEXTS = ("status", "faults")
_LEAST_SECONDS = 1.0
# The whole file is written each time. The next writing waits this many times as long as that took.
_WORK_PER_WRITE = 20
# A checkpoint is written without compression. One that was compressed since shrinks less than this.
_MOST_INFLATION = 30
_ADVICE = "give another path, or delete the file to start again"


class Checkpoint:
    """The file of one design. It is only ever replaced whole."""

    def __init__(self, path: str | os.PathLike[str], design: Mapping[str, Any]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"checkpoint must be the path of a file, not {path!r}")
        self.path, self.design = Path(path), json.loads(json.dumps(design))
        if self.path.is_dir():
            raise ModelError(f"the checkpoint {self.path} is a folder: name a file")
        if not self.path.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, "No such folder", str(self.path.parent))
        self._revision = REVISION
        self.earlier = self._read() if self.path.exists() and self.path.stat().st_size else None
        self._written = 0 if self.earlier is None else len(self.earlier.replication)
        self._due = 0.0

    @property
    def predates_corrections(self) -> bool:
        """Whether it is older than the corrections of p-values, paths, ARMA fits and errors."""
        return self._revision < REVISION

    def difference(self, pilot: Replications) -> str:
        """How the file's first rows differ from those of `pilot`, if they do.

        That is how a change to a function is noticed: to a test, to the innovations, or to the
        step of a user's model.
        """
        if self.earlier is None:
            return ""
        then = self.earlier.take(slice(PILOT))
        if not np.allclose(then.loglik, pilot.loglik, rtol=1e-9, atol=1e-6, equal_nan=True):
            return "its first replications have other paths or other fits"
        if not np.allclose(then.std_errors, pilot.std_errors, rtol=1e-3, atol=0, equal_nan=True):
            return "its first replications have other standard errors"
        for k, label in enumerate(self.design["tests"]):
            old, new = ([rows.statistics[:, k], rows.pvalues[:, k]] for rows in (then, pilot))
            if not np.allclose(old, new, rtol=1e-4, atol=1e-12, equal_nan=True):
                return f"the test {label!r} gave other results there"
        return ""

    def resume(self, pilot: Replications, n_reps: int, correctable: bool) -> Replications:
        """The rows that are done, once the file's first rows are seen to be those of `pilot`.

        If the design is `correctable`, a file that predates the corrections may differ from it.
        Its rows are then given as they are, but never mixed with new ones.
        """
        if self.earlier is None:
            return pilot
        if not (difference := self.difference(pilot)):
            return self.earlier
        if not (correctable and self.predates_corrections):
            raise self._foreign(difference)
        numbers = self.earlier.replication
        whole = int((numbers == np.arange(len(numbers))).sum())
        origin = f"the checkpoint {self.path} is from an earlier release, and {difference}"
        if n_reps > whole:
            raise ModelError(
                f"{origin}, so it cannot go on: n_reps={whole} opens it as it is. For a study with "
                f"this release's corrections, {_ADVICE}"
            )
        warn_caller(f"{origin}. These are its results, without the later corrections", StvolWarning)
        return self.earlier

    def save(self, parts: Sequence[Replications], force: bool = False) -> None:
        """Write these rows, if some are new and the last writing was not just now."""
        began, count = time.monotonic(), sum(len(part.replication) for part in parts)
        if count == self._written or not (force or began >= self._due):
            return
        arrays = {name: array for name, array in joined(parts)._asdict().items() if name in _SAVED}
        header = {"format": FORMAT, "version": VERSION, "design": self.design}
        header["revision"] = self._revision
        for name in _TEXTS:
            codes, texts = pd.factorize(arrays[name].ravel())
            arrays[name], header[name] = codes.astype("<i4").reshape(arrays[name].shape), [*texts]
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
        with atomically(self.path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)
        now, self._written = time.monotonic(), count
        self._due = now + max(_LEAST_SECONDS, _WORK_PER_WRITE * (now - began))

    def _read(self) -> Replications:
        with self.path.open("rb") as file:
            try:
                archive = _Archive(file)
                header = json.loads(archive.array("header").tobytes())
                self._check(header)
                self._revision = int(header.get("revision", 1))
                arrays = {name: archive.array(name) for name in _SAVED}
                for name in _TEXTS:
                    if not all(isinstance(text, str) for text in header[name]):
                        raise ValueError
                    arrays[name] = np.array(header[name], dtype=object)[arrays[name]]
                converged = arrays["status"] == str(FitStatus(Code.CONVERGED))
                return self._consistent(Replications(**arrays, converged=converged))
            except (ModelError, MemoryError):
                raise
            except Exception:  # zipfile and NumPy meet damage with errors of a dozen kinds.
                raise DataError(
                    f"{self.path} is not a Monte Carlo checkpoint, or is damaged: {_ADVICE}"
                ) from None

    def _check(self, header: Any) -> None:
        if header["format"] != FORMAT:
            raise ValueError
        if header["version"] > VERSION:
            raise ModelError(
                f"{self.path} has version {header['version']} of the checkpoint format, and this "
                f"stvol reads up to {VERSION}: upgrade stvol"
            )
        for key, value in self.design.items():
            if header["design"][key] != value:
                raise self._foreign(f"{key} is {header['design'][key]} there, and {value} here")

    def _consistent(self, rows: Replications) -> Replications:
        """The rows, if their shapes, their order and their types are those that `save` writes."""
        numbers, size, tests = rows.replication, len(self.design["fit"][1]), self.design["tests"]
        errors = size if self.design["std_errors"] else 0
        widths = [(), (size,), (errors,), (), (), *[(len(tests),)] * 3, ()]
        whole = [field.shape for field in rows] == [(len(numbers), *width) for width in widths]
        ordered = numbers[:PILOT].tolist() == [*range(PILOT)] and (np.diff(numbers) > 0).all()
        typed = "".join(field.dtype.kind for field in rows) == "ifffOffOb"
        if not (whole and ordered and typed):
            raise ValueError
        return rows

    def _foreign(self, difference: str) -> ModelError:
        return ModelError(
            f"the checkpoint {self.path} belongs to another design: {difference}; {_ADVICE}"
        )


class _Archive:
    """The arrays of a `.npz` file, read with memory in proportion to its size.

    `numpy.load` would believe any size that a member or an array claims.
    """

    def __init__(self, file: BinaryIO) -> None:
        size = file.seek(0, os.SEEK_END)
        self._zip = zipfile.ZipFile(file)
        members = self._zip.infolist()
        # Of the ways to compress, zipfile holds only deflation to the size that was declared.
        plain = all(m.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in members)
        if not plain or sum(member.file_size for member in members) > _MOST_INFLATION * size:
            raise ValueError

    def array(self, name: str) -> np.ndarray:
        member = self._zip.getinfo(f"{name}.npy")
        with self._zip.open(member) as content:
            first = npy.read_magic(content) == (1, 0)
            read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, by_column, kind = read_header(content)
            values = np.frombuffer(content.read(member.file_size), kind)
        return values.reshape(shape, order="F" if by_column else "C").copy()
