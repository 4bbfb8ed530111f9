"""The exceptions and warnings that stvol raises.

Their fields travel in their text, which may be a `Message` of `stvol._message`.
"""


class StvolError(ValueError):
    """Bad input of any kind. The message names the cause."""


class DataError(StvolError):
    """A series, a regressor or a file cannot be used as given."""


class ModelError(StvolError):
    """A model, a parameter value or an option is impossible."""


class StvolWarning(UserWarning):
    """Base of every warning that stvol gives."""


class DataWarning(StvolWarning):
    """The data can be used, but do not look like what was asked for."""


class ConvergenceWarning(StvolWarning):
    """The solver ended without confirming a maximum."""
