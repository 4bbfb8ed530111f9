"""The exceptions and warnings that stvol raises.

Their fields travel in their text, which may be a `Message` of `stvol._message`.
"""


class StvolError(ValueError):
    """Bad input of any kind: the base of `DataError` and `ModelError`, and itself a `ValueError`.

    The message names the cause, and where there is one, the cure.

    Examples:
        >>> import stvol as sv
        >>> try:
        ...     sv.fit(sv.GARCH(), [0.5] * 100)
        ... except sv.StvolError as error:
        ...     print(error)
        the series is constant (every value is 0.5): it has no volatility
    """


class DataError(StvolError):
    """A series, a regressor or a file cannot be used as given. It is a kind of `StvolError`.

    In a panel one such series raises nothing. It is left out, with a warning and its reason.

    Examples:
        >>> import stvol as sv
        >>> sv.fit(sv.GARCH(), [0.5, -1.2, 0.3])
        Traceback (most recent call last):
        stvol.errors.DataError: the series has 3 observations, and GARCH needs a minimum of 30
    """


class ModelError(StvolError):
    """A model, a parameter value or an option is impossible. It is a kind of `StvolError`.

    Examples:
        >>> import stvol as sv
        >>> sv.GARCH().with_params({"gamma[1]": 0.1})
        Traceback (most recent call last):
        stvol.errors.ModelError: unknown parameter 'gamma[1]': this model has 'omega', 'alpha[1]',
        'beta[1]'
    """


class StvolWarning(UserWarning):
    """The base of every warning that stvol gives, and itself a `UserWarning`.

    Caveats that are no `DataWarning` or `ConvergenceWarning` come as this class itself.
    `warnings.simplefilter("error", sv.StvolWarning)` turns them all into errors.

    Examples:
        >>> import stvol as sv
        >>> import warnings
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     fit = sv.evaluate(sv.GARCH(omega=-0.1), returns)
        >>> print(caught[0].message)
        GARCH: invalid: the variance turns negative or zero at 2018-02-01
    """


class DataWarning(StvolWarning):
    """The data can be used, but do not look like what was asked for. It is a kind of
    `StvolWarning`.

    It also reports the series of a panel that had to be left out.

    Examples:
        >>> import stvol as sv
        >>> import warnings
        >>> prices = sv.example("simulated")["garch"]
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     fit = sv.evaluate(sv.GARCH(), prices)
        >>> print(caught[0].message)
        the data look like prices, not returns: convert them with log_returns
    """


class ConvergenceWarning(StvolWarning):
    """The solver ended without confirming a maximum. It is a kind of `StvolWarning`.

    The fit holds the best point found. Its `converged` is false, and its `status` says why. Look
    for bad prices with `screen`, or try more `starts` or a smaller model.

    Examples:
        >>> import stvol as sv
        >>> import warnings
        >>> returns = sv.log_returns(sv.example("simulated")["garch"])
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", sv.ConvergenceWarning)  # stop at an unconverged fit
        ...     fit = sv.fit(sv.GARCH(), returns)
        >>> fit.status
        'converged'
    """
