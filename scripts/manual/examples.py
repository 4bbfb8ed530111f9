"""The Python examples of a page, with what the page says that they print and draw."""

import contextlib
import io
import os
import re
import tempfile
from collections.abc import Iterator
from typing import Any
from unittest import mock

from matplotlib import pyplot

# A block of code; then, if the page shows them, its output and its picture.
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```output\n(?P<output>.*?)^```\n)?"
    r"(?:\n!\[[^]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL | re.MULTILINE,
)


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """What a reader has: an empty folder and no market data. Figures open no window."""
    pyplot.switch_backend("Agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(os.environ, COLUMNS="100"),  # pandas fits a table to this width
    ):
        os.environ.pop("STVOL_DATA", None)
        try:
            yield
        finally:
            pyplot.close("all")


def printed_by(example: re.Match[str], namespace: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(example["code"], "<example>", "exec"), namespace)
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
