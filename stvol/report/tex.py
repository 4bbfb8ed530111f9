"""Text, numbers and parameter names as LaTeX."""

import math
import re

_ESCAPES = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        # After a row's end or a rule, these would be read as its arguments.
        **{character: f"{{{character}}}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"{\ttfamily\char34}",
        **dict.fromkeys(map(chr, [*range(32), 127]), " "),
    }
)
_GREEK = re.compile(
    r"(mu|omega|alpha|gamma|beta|delta|nu|lambda|kappa|theta|phi|rho|xi)(?:\[([0-9,]+)\])?"
)
# Names that end in their subscript.
_SUBSCRIPTED = re.compile(r"(tau|omega|alpha|beta)(?:(?<=tau)|_)([12m])")
_LETTERS = {"d": "$d$", "decay": r"$\lambda$"}
_OF_REGIME = re.compile(r"regime\[(\d)\]\.(.+)")
_SWITCH = re.compile(r"switch\[(\d),(\d)\]")
MISSING = "--"


def escape(text: object) -> str:
    """LaTeX that prints as `text`."""
    # Two hyphens, apostrophes or commas would join into one other character.
    return re.sub(r"([-',])(?=\1)", r"\1{}", str(text).translate(_ESCAPES))


def symbol(parameter: str) -> str:
    """A Greek letter with its lag, where the name is one."""
    if match := _OF_REGIME.fullmatch(parameter):
        return f"{symbol(match[2])}, regime {match[1]}"
    if match := _SWITCH.fullmatch(parameter):
        return f"$p_{{{match[1]}{match[2]}}}$"
    if not (match := _GREEK.fullmatch(parameter) or _SUBSCRIPTED.fullmatch(parameter)):
        return _LETTERS.get(parameter) or escape(parameter)
    letter, lag = match.groups()
    return f"$\\{letter}_{{{lag}}}$" if lag else f"$\\{letter}$"


def number(value: float, style: str, raised: str = "") -> str:
    """In mathematics, for a true minus sign. `raised` follows as a superscript."""
    if math.isnan(value):
        return MISSING
    digits, _, exponent = format(value, style).partition("e")
    text = digits.rstrip(".").replace("inf", r"\infty")
    if exponent:
        text += rf" \times 10^{{{int(exponent)}}}"
    return f"${text}{{}}^{{{raised}}}$" if raised else f"${text}$"


def pvalue(value: float) -> str:
    return "${<}0.001$" if value < 0.001 else number(value, ".3f")
