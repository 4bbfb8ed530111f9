"""A saved fit on the command line: found among the files, cut to --column, and updated."""

import dataclasses
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import stvol
from stvol.cli.estimating import some_fitted
from stvol.cli.inputs import Source
from stvol.cli.output import warn
from stvol.errors import DataError
from stvol.io._messages import some


def saved_among(source: Source) -> tuple[Path | None, Source]:
    """A saved fit that was given as if it were data, and the data that remain."""
    from stvol.io.saving import is_saved

    files = source.files or []
    saved = [file for file in files if is_saved(file)]
    if len(saved) > 1:
        raise DataError("give one saved fit at a time")
    rest = dataclasses.replace(source, files=[file for file in files if file not in saved] or None)
    return (Path(saved[0]), rest) if saved else (None, source)


def loaded(path: Path, source: Source, x: Any) -> Any:
    """The fit or the panel in a file, carried over the data if there are any."""
    from stvol.estimation.result import panel_of
    from stvol.io._reader.reading import chosen_names

    saved = stvol.load(path)
    has_data = bool(source.files or source.example)
    if isinstance(saved, stvol.Fit):
        if has_data:
            return _one_updated(saved, source.load_for(saved.model), x)
        chosen_names([str(saved.name)], source.columns)
        return saved
    if not isinstance(saved, stvol.Fits):
        raise DataError(f"{path} holds a {type(saved).__name__}, not a fit: use stvol fit --save")
    names = {str(name): name for name in panel_of(saved)}
    chosen = [names[text] for text in chosen_names(list(names), source.columns)]
    fits = _cut(saved, chosen)
    if not has_data:
        return fits
    if isinstance(saved, stvol.PooledFits):
        # A series' forecast rests on the new rows of the others too.
        whole = dataclasses.replace(source, columns=None)
        return _cut(_all_updated(saved, whole.load_for(saved.model), x), chosen)
    return _all_updated(fits, source.load_for(saved.model), x)


def _cut(fits: Any, names: list[Hashable]) -> Any:
    from stvol.estimation.panel import gathered
    from stvol.estimation.result import panel_of

    members = panel_of(fits)
    wanted = gathered(members.model, {name: members[name] for name in names})
    return some_fitted(stvol.Fits(members.model, wanted))


def _one_updated(fit: Any, data: Any, x: Any) -> Any:
    name = str(fit.name) if data.table.shape[1] > 1 else data.table.columns[0]
    if name not in data.table:
        raise DataError(f"the data have no series {name!r}: choose one with --column")
    updated = stvol.update(fit, data.panel[name], x=x)
    _warn_of_lost_returns({name: fit}, data.first_prices)
    return updated


def _all_updated(fits: Any, data: Any, x: Any) -> Any:
    panel = data.panel
    new = {name: panel[str(name)] for name in fits if str(name) in panel}
    if not new:
        raise DataError(
            f"the data have none of the saved series ({some(fits)}): they have {some(panel)}"
        )
    updated = some_fitted(stvol.update(fits, new, x=x))
    _warn_of_lost_returns({str(name): fits[name] for name in updated}, data.first_prices)
    return updated


def _warn_of_lost_returns(fits: dict[str, Any], first_prices: dict[str, Any]) -> None:
    """A fit holds returns, so the new prices must include its last one."""
    from stvol.data.labels import row_label
    from stvol.estimation.result import row_of

    ends = {name: row_of(fit).series.index[-1] for name, fit in fits.items()}
    warn(
        [
            f"{name} has no return for {row_label(first)}, the first of its new prices: begin "
            f"them with the price of {row_label(end)}, where the fit ends"
            for name, end in ends.items()
            if (first := first_prices.get(name)) is not None and first > end
        ]
    )
