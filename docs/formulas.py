"""A hook for MkDocs. It turns LaTeX into MathML, which a browser draws without any script."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
BAR = re.compile(r"<mo>(&#x0007C;|&#x02016;|&#x0002F;)</mo>")
NAMED = re.compile(r"<mi>(sin|cos|log)</mi>")


def _as_mathml(found: re.Match[str]) -> str:
    tag, latex = found.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    if "\\" in mathml:
        raise ValueError(f"This formula has a command that latex2mathml does not know: {latex}")
    mathml = BAR.sub(r"<mi mathvariant='normal'>\1</mi>", mathml)  # or it is spaced as an operator
    mathml = NAMED.sub(r"<mo lspace='0.17em' rspace='0.17em'>\1</mo>", mathml)
    return f'<{tag} class="formula">{mathml}</{tag}>'


def on_page_content(content: str, **_: object) -> str:
    return FORMULA.sub(_as_mathml, content)
