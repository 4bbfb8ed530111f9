"""What the verbs know of a model that is estimated on a whole panel at once."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from stvol.data.series import Series
from stvol.errors import StvolError
from stvol.estimation.options import Options

Given = Mapping[Hashable, Series | StvolError]


class Search(NamedTuple):
    """The options of a fit, and its starting and fixed values by name."""

    options: Options = Options()
    start: Mapping[str, float] = {}
    fixed: Mapping[str, float] = {}


@functools.singledispatch
def pooled(model: Any, series: Given, search: Search, workers: int | None) -> Any:
    """The `Pool` of a `PanelModel` on these series, without warnings. Each kind registers its own.

    It raises an error only if no series can be used.
    """
    raise NotImplementedError
