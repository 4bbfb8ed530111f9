"""The library's errors and warnings as the command line gives them."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

from stvol.cli.output import warn

_ADVICE = {
    "x was given, but the model reads no column: name them in the model, as in "
    "Model(GARCH(), variance_regressors=['vix'])": "--x was given, but the model reads no column: "
    "name one with --mean-regressor or --variance-regressor",
    "pass them as x=": "give them in a file, with --x",
    "pass the column itself to fit() as x=": "give the column itself in a file, with --x",
    "; pass the columns to fit() as x=": " of the file given with --x",
    "give regressors as variance_regressors": "name regressors with --variance-regressor",
    "with .diff() (--holds levels)": "with --holds levels",
    "takes ranges, as log_range gives them": "takes log ranges",
    "or fit them with fit_many": "or fit them with stvol fit",
    "use method='auto', 'simulation' or 'bootstrap'": "use --method auto, simulation or bootstrap",
    "or method='bootstrap'": "or --method bootstrap",
    "use kind='robust'": "use --errors robust",
    "give start=, or try check_model on the model": "give --start",
    "use monte_carlo, which keeps no paths": "use --n-reps, whose study keeps no paths",
    "at this horizon n_paths can be": "at this horizon --n-paths can be",
    "needs n_paths of at least": "needs --n-paths of at least",
}
_ARGUMENT = re.compile(
    r"^(adjust|constraints|form|horizon|in_mean|lags|level|max_ar|method|n_obs|n_paths|n_reps"
    r"|presample|refit_every|seed|starts|window|workers)(?= must )"
)
_told: set[str] = set()


def with_options(message: str) -> str:
    """The message with options in place of Python's arguments. Only our own phrases change."""
    for python, shell in _ADVICE.items():
        message = message.replace(python, shell)
    return _ARGUMENT.sub(lambda found: "--" + found[0].replace("_", "-"), message)


def warn_of_faults(faults: Mapping[Hashable, str]) -> None:
    """The series that the reader could not use, with the reason for each."""
    warn([f"{name} cannot be used: {why}" for name, why in faults.items()])
    _told.update(faults.values())


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Unless it only carries a series' known fault into a later step: the results list those."""
    message = str(message)
    if not any(reason in message for reason in _told):
        warn([with_options(message)])
    if first := message.partition("; the first is ")[2]:
        _told.add(first)


def forget_faults() -> None:
    _told.clear()
