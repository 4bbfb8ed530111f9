"""Numbers as the tables print them."""


def pvalue_text(pvalue: float, digits: int = 4) -> str:
    """A p-value to so many decimals. One too small for them is given as a bound, never as zero."""
    least = 10.0**-digits
    return f"<{least:.{digits}f}" if pvalue < least else f"{pvalue:.{digits}f}"


def formatted(value: float, style: str) -> str:
    """As `format`, with `"p3"` and `"p4"` for p-values, and `"3s"` for three significant digits."""
    if style == "3s":
        return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"
    return pvalue_text(value, int(style[1:])) if style in ("p3", "p4") else format(value, style)
