"""A Markdown extension that typesets LaTeX as MathML, which browsers draw without a script."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.postprocessors import Postprocessor
from pymdownx.arithmatex import ArithmatexExtension

# Arithmatex finds the dollars, and leaves the LaTeX between them in these elements.
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_TIGHT = '<mo lspace="0" rspace="0" stretchy="false">'
# Where a browser would space the converter's MathML otherwise than TeX does.
_SPACING = {
    r"<mi>(ln|log|exp|arctan|tanh)</mi>(?!<mo)": r'<mo lspace="0.17em" rspace="0.17em">\1</mo>',
    r'<mo( stretchy="false")?>(&#x0007C;|&#x0002F;)': _TIGHT + r"\2",  # | and /
    r"<mi>(&#x000B1;)</mi>": r"<mo>\1</mo>",  # ±
    # A minus after ( < = > is a sign.
    r"(&#x000(?:28|3C|3D|3E);</mo>)<mo>(&#x02212;)": r'\1<mo form="prefix">\2',
}


def mathml(latex: str, display: str) -> str:
    # The converter knows this environment only by its other name.
    typeset = convert(latex.strip().replace("{aligned}", "{align*}"), display=display)
    for pattern, spaced in _SPACING.items():
        typeset = re.sub(pattern, spaced, typeset)
    return typeset


class Typesetter(Postprocessor):
    def run(self, text: str) -> str:
        def typeset(found: re.Match[str]) -> str:
            latex = html.unescape(html.unescape(found[2]))  # Arithmatex escapes a block twice.
            if found[1] == "span":
                return mathml(latex, "inline")
            return f'<div class="equation">{mathml(latex, "block")}</div>'

        return _MARKED.sub(typeset, text)


class Equations(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        dollars = ArithmatexExtension(
            generic=True, inline_syntax=["dollar"], block_syntax=["dollar"]
        )
        dollars.extendMarkdown(md)
        md.postprocessors.register(Typesetter(md), "mathml", 0)
