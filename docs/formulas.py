"""A hook for MkDocs. It turns LaTeX into MathML, which a browser draws without any script."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _as_mathml(found: re.Match[str]) -> str:
    tag, latex = found.groups()
    mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
    if "\\" in mathml:
        raise ValueError(f"This formula has a command that latex2mathml does not know: {latex}")
    return f'<{tag} class="formula">{mathml}</{tag}>'


def on_page_content(content: str, **_: object) -> str:
    return FORMULA.sub(_as_mathml, content)
