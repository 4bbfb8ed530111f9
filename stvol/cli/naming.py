"""Models by name, as `GJR`, `GARCH(2,1)`, `STGARCH(transition=Logistic(2))` or `Pooled(GJR)`.

The text is parsed, never evaluated: it can hold only stvol's parts and plain constants.
"""

import ast
import dataclasses
import inspect
from typing import Annotated, Any

import typer

import stvol
from stvol.errors import ModelError

_ALIASES = {
    "zero": "ZeroMean",
    "constant": "ConstantMean",
    "ar": "ARMA",
    "t": "StudentT",
    "gaussian": "Normal",
    "exponential": "UnitExponential",
}

DEFAULT_MODEL = "GARCH"
_EQUATION = (
    "The equation, as in Python: GARCH (the default), GJR, 'GARCH(2,1)', LSTGARCH, CARR, "
    "'STGARCH(transition=Logistic(2))', 'Multiplicative(GJR, orders=[2])'... An unknown name "
    "lists them all."
)
_POOLED = (
    "'Pooled(GJR)' shares one set of dynamics among the series, and "
    "'Pooled(ScoreDriven(2), common=True)' adds a common factor."
)
_ANY = f"{_EQUATION} Or auto, the recommended forecast. {_POOLED}"
_PANEL_MODELS = ("Auto", "Pooled")


def _model_option(help: str) -> Any:
    return typer.Option("--model", "-m", metavar="NAME", help=help)


EquationName = Annotated[str | None, _model_option(_EQUATION)]
TestedName = Annotated[str | None, _model_option(f"{_EQUATION} Or a pool, such as 'Pooled(GJR)'.")]
ModelName = Annotated[str | None, _model_option(_ANY)]
ModelNames = Annotated[list[str] | None, _model_option(f"{_ANY} Repeat it to compare several.")]


@dataclasses.dataclass(frozen=True)
class ModelParts:
    """The options that complete an equation to a model."""

    mean: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="zero, constant (the default), 'AR(1)', 'ARMA(1,1)' or 'STAR(2)'. Or HAR, "
            "which takes a realised variance as it stands. EWMA's default is zero.",
        ),
    ] = None
    dist: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="normal (the default), t, skewt, ged, skewged, johnsonsu or nig; for ranges "
            "exponential, weibull or gamma.",
        ),
    ] = None
    in_mean: Annotated[
        str | None,
        typer.Option(metavar="WHAT", help="Add the volatility or the variance to the mean."),
    ] = None
    targeting: Annotated[
        bool, typer.Option("--targeting", help="Tie omega to the sample variance.")
    ] = False
    mean_regressor: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column of --x to add to the mean. Repeat for more."),
    ] = None
    variance_regressor: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="A column of --x to add to the variance."),
    ] = None

    def model(self, name: str | None) -> Any:
        """The model of one series."""
        return self.completed(part(DEFAULT_MODEL if name is None else name, stvol.Volatility))

    def completed(self, found: Any) -> Any:
        """What `named` found, as a model. `Auto` is whole already."""
        if isinstance(found, stvol.Auto):
            return found
        if isinstance(found, stvol.Pooled):
            return stvol.Pooled(self.completed(found.model.volatility), found.common)
        return stvol.Model(
            found,
            None if self.mean is None else part(self.mean, stvol.Mean),
            None if self.dist is None else part(self.dist, stvol.Distribution),
            mean_regressors=self.mean_regressor or (),
            variance_regressors=self.variance_regressor or (),
            in_mean=self.in_mean,
            targeting=self.targeting,
        )


def named(text: str | None) -> Any:
    """The equation, the `Auto` or the `Pooled` equation that --model names."""
    call = _parsed(DEFAULT_MODEL if text is None else text)
    if _key(call) == "auto":
        if call.args or call.keywords:
            raise ModelError("Auto takes no arguments: write auto")
        return stvol.Auto()
    return (
        _pooled(call) if _key(call) == "pooled" else _build(call, stvol.Volatility, _PANEL_MODELS)
    )


def part(text: str, kind: type) -> Any:
    """The part of this kind that `text` names. Case, hyphens and underscores do not matter."""
    return _build(_parsed(text), kind)


def assignments(option: str, items: list[str] | None) -> dict[str, float]:
    """`name=value` items, alone or separated by commas."""
    values: dict[str, float] = {}
    for item in items or ():
        for pair in _split_outside_brackets(item):
            name, _, number = (piece.strip() for piece in pair.partition("="))
            if name in values:
                raise ModelError(f"{option} gives {name} twice: keep one")
            try:
                values[name] = float(number)
            except ValueError:
                raise ModelError(f"{option} takes NAME=NUMBER, not {pair!r}") from None
    return values


def _split_outside_brackets(text: str) -> list[str]:
    pieces = [""]
    for piece in text.split(","):
        pieces[-1] += piece
        if pieces[-1].count("[") > pieces[-1].count("]"):
            pieces[-1] += ","
        else:
            pieces.append("")
    return [piece for piece in pieces if piece.strip()]


def _parsed(text: str) -> ast.Call:
    head, bracket, rest = text.strip().partition("(")
    try:
        return _as_call(ast.parse(head.replace("-", "") + bracket + rest, mode="eval").body)
    except (SyntaxError, ValueError, RecursionError):
        raise ModelError(f"cannot read {text!r}: write a name, such as GJR or GARCH(2,1)") from None


def _as_call(node: ast.expr) -> ast.Call:
    return node if isinstance(node, ast.Call) else ast.Call(node, [], [])


def _key(call: ast.Call) -> str:
    return ast.unparse(call.func).lower().replace("_", "")


def _pooled(call: ast.Call) -> Any:
    keywords = {str(item.arg): item.value for item in call.keywords}
    try:
        given = inspect.signature(stvol.Pooled).bind(*call.args, **keywords).arguments
        common = "common" in given and ast.literal_eval(given["common"])
    except (TypeError, ValueError):
        raise ModelError(
            f"cannot build {ast.unparse(call)}: write 'Pooled(GJR)' or 'Pooled(ScoreDriven(2), "
            "common=True)', and give the rest of the model with options such as --dist"
        ) from None
    return stvol.Pooled(_build(given["model"], stvol.Volatility), common)


def _build(node: ast.expr, kind: type, others: tuple[str, ...] = ()) -> Any:
    """`others` are further names that the caller would have taken."""
    call, known = _as_call(node), _catalogue(kind)
    chosen, typed = known.get(_key(call)), ast.unparse(call.func)
    if kind is stvol.Volatility and _key(call).capitalize() in _PANEL_MODELS:
        raise ModelError(
            f"{_key(call).capitalize()} is estimated on a whole panel, and here the equation of "
            "one series is needed, such as GJR"
        )
    if chosen is None and kind is stvol.Volatility and _key(call) in _catalogue(stvol.Mean):
        raise ModelError(
            f"{typed} is a mean: give it with --mean, beside an equation such as GARCH, or "
            "ConstantVariance for least squares"
        )
    if chosen is None:
        names = ", ".join(sorted({*(found.__name__ for found in known.values()), *others}))
        raise ModelError(f"unknown {kind.__name__.lower()} {typed!r}: choose from {names}")
    try:
        first = next(iter(inspect.signature(chosen).parameters), "")
        arguments = [_argument("" if k else first, one) for k, one in enumerate(call.args)]
        keywords = {str(item.arg): _argument(item.arg, item.value) for item in call.keywords}
        return chosen(*arguments, **keywords)
    except ModelError:
        raise
    except (TypeError, ValueError) as error:
        reason = error if isinstance(error, TypeError) else "give numbers, or text in quotes"
        raise ModelError(f"cannot build {ast.unparse(node)}: {reason}") from None


def _argument(name: str | None, node: ast.expr) -> Any:
    """A plain constant, or the part that an argument of this name takes."""
    kinds = {"equation": stvol.Volatility, "transition": stvol.Transition}
    return _build(node, kinds[name]) if name in kinds else ast.literal_eval(node)


def _catalogue(kind: type) -> dict[str, type]:
    from stvol.models.catalogue import BUILT_IN

    found = {name.lower(): cls for name, cls in BUILT_IN.items() if issubclass(cls, kind)}
    return {a: found[n.lower()] for a, n in _ALIASES.items() if n.lower() in found} | found
