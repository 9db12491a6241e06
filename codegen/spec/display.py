"""A problem as LaTeX."""

import re
import unicodedata
from typing import Any

import sympy
from sympy import Basic, Symbol
from sympy.printing.latex import LatexPrinter, greek_letters_set, tex_greek_dictionary

from codegen.spec.boundary import Part
from codegen.spec.domains import Domain
from codegen.spec.family import Determinant, Extremal, Family, Member, Phased, Quasilinear, Resolved
from codegen.spec.laws import Law, TwoPhase
from codegen.spec.terms.term import LawTerm

_MOST_SHOWN = 8  # members of a family, or values of a control
_LONGEST_PART = 120  # characters of LaTeX
_ESCAPES = {
    **{char: rf"\{char}" for char in "#$%&_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "²": "$^2$",
    "×": r"$\times$",
    "\n": " ",
    '"': "''",
}
_ARGUMENTS = {"factor": "|Du|", "slope": "|Du|", "value": "u"}  # of a law, by its role
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"
# SymPy reads longer names as instructions: `critical` is to it `criti` in calligraphy.
_WORD = "|".join(["[A-Za-z]", *sorted(greek_letters_set | tex_greek_dictionary.keys())])
_PLAIN_NAME = re.compile(rf"({_WORD})\d*(_(\d+|{_WORD}|\{{[A-Za-z0-9,]+\}}))?")


def text_latex(text: str) -> str:
    """Any text, safe in LaTeX's text mode and in ASCII."""
    return "".join(map(_character, text))


def latex(value: Basic) -> str:
    """An expression, with names that LaTeX could take for commands set as text."""
    return _Printer().doprint(value)


def definition_latex(name: str, value: Basic) -> list[str]:
    """`name = value` and, if that is too long for a line, definitions of its parts."""
    printer = _Abbreviator(name, value)
    whole = printer.doprint(value)
    return [f"{name} = {whole}", *(f"{part} = {text}" for text, part in printer.parts.items())]


class _Printer(LatexPrinter):
    def _print_Symbol(self, symbol: Symbol, style: str = "plain") -> str:
        if re.fullmatch(r"\|D[A-Za-z]\|", symbol.name):
            return symbol.name
        is_plain = _PLAIN_NAME.fullmatch(symbol.name)
        return super()._print_Symbol(symbol, style) if is_plain else _name(symbol.name)


class _Abbreviator(_Printer):
    def __init__(self, name: str, whole: Basic) -> None:
        super().__init__()
        self._name, self._whole = name, whole
        self.parts: dict[str, str] = {}

    def _print(self, value: Any, **options: Any) -> str:
        text = super()._print(value, **options)
        if len(text) < _LONGEST_PART or options or value is self._whole:
            return text
        return self.parts.setdefault(text, f"{self._name}_{{{len(self.parts) + 1}}}")


def problem_latex(problem: Any) -> str:
    """The rows of an `aligned` environment, for a `Problem`."""
    data, domain = problem.data, problem.domain
    obstacles = {term.name: term for term in problem.obstacles()}
    rest = r"\text{ on the rest}" if problem.boundary else r"\text{ on } \partial\Omega"
    has_g = bool(data.keys() & {"g", "exact"})
    right = "f"
    if problem.eigenvalue:
        has_g = has_g and problem.is_weighted
        power = "d - 1" if isinstance(problem.F, Determinant) else r"\theta"
        last = "|u|" if isinstance(problem.F, Determinant) else "u"
        right = rf"\lambda f |u|^{{{power}}} {last}" if problem.is_weighted else r"f - \lambda"
    lines = [
        rf"{left_side(problem)} &= {right} \text{{ in }} \Omega" + rf", \qquad u = g {rest}" * has_g
    ]
    if problem.reading:
        lines.insert(0, rf"&{problem.reading.written} \quad \text{{is read as}}")
    if obstacles:
        between = (
            r"\psi_- \le " * ("lower" in obstacles) + "u" + r" \le \psi_+" * ("upper" in obstacles)
        )
        lines.append(rf"&{between}, \text{{ and the equation holds where that is strict}}")
    lines.append(rf"\Omega &= {_domain(domain)}")
    lines += [rf"u &\text{{ is periodic in }} {latex(x)}" for x in domain.periodic]
    lines += map(_part, problem.boundary)
    if problem.time:
        lines.append(r"{} &\text{{ from }} {} \text{{ to }} {}".format(*map(latex, problem.time)))
    lines += _operator(problem.F)
    if problem.factor.role == "power" and not isinstance(problem.F, Determinant | Quasilinear):
        lines.append(rf"\theta &= {_theta(problem.theta)}")
    for law in problem.laws():
        lines.append(f"{law.letter} &= {_law(law.expr, law.variable, _ARGUMENTS[law.role])}")
    lines += [f"{term.letter} &= {latex(term.expr)}" for term in obstacles.values()]
    names = {"exact": "u", "initial": "u^0"}
    lines += [f"{names.get(key, key)} &= {latex(value)}" for key, value in data.items()]
    lines += [f"{latex(symbol)} &= {value:g}" for symbol, value in problem.parameters.items()]
    return " \\\\\n{}".join(lines)


def left_side(problem: Any) -> str:
    """What a `Problem`'s equation sets equal to f."""
    if isinstance(problem.F, Determinant):
        return r"\det D^2 u"
    change = ""
    if problem.time:
        change = "-" * problem.runs_backwards + f"u_{{{latex(problem.time.symbol)}}} + "
    factor = r"|Du|^{\theta}" if problem.factor.role == "power" else _applied(problem.factor)
    operator = "F(u, Du, D^2 u)" if isinstance(problem.F, Quasilinear) else f"{factor} F(D^2 u)"
    more = (_applied(law) for law in problem.laws() if law is not problem.factor)
    return " + ".join([change + operator, *more])


def _applied(law: LawTerm) -> str:
    return f"{law.letter}(x, {_ARGUMENTS[law.role]})"


def _part(part: Part) -> str:
    if part.is_constraint:
        return rf"&\text{{the state may not leave where }} {latex(part.condition)}"
    left = "u" if part.a is None else r"\partial_\nu u"
    left = rf"{latex(part.direction)} \cdot Du" if part.direction else left
    left += rf" + \left({latex(part.a)}\right) u" if part.a else ""
    value = r"\text{that of the exact solution}" if part.value is None else latex(part.value)
    return rf"{left} &= {value} \text{{ on the boundary where }} {latex(part.condition)}"


def _greek(char: str) -> str | None:
    if not (("α" <= char <= "ω" and char not in "ςο") or char in _GREEK_CAPITALS):
        return None
    name = unicodedata.name(char).split()[-1].lower().replace("lamda", "lambda")
    return "\\varepsilon" if char == "ε" else "\\" + (name if char.islower() else name.title())


def _character(char: str) -> str:
    if char in _ESCAPES:
        return _ESCAPES[char]
    if greek := _greek(char):
        return f"${greek}$"
    plain = unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode()
    if plain == char and char.isprintable():
        return char
    return plain if plain.isalnum() else f"(U+{ord(char):04X})"


def _name(name: str) -> str:
    return (len(name) == 1 and _greek(name)) or rf"\text{{{text_latex(name)}}}"


def _domain(domain: Domain) -> str:
    box = r" \times ".join(rf"\left({latex(lo)}, {latex(hi)}\right)" for lo, hi in domain.sides)
    point = ", ".join(map(latex, domain.coordinates))
    condition = "" if domain.condition is sympy.true else f" : {latex(domain.condition)}"
    return rf"\left\{{({point}) \in {box}{condition}\right\}}"


def _theta(theta: Any) -> str:
    if isinstance(theta, TwoPhase):
        return (
            rf"{latex(theta.positive)} \text{{ where }} u > 0, \quad {latex(theta.negative)} "
            rf"\text{{ where }} u < 0"
        )
    return _law(theta.expr, theta.v, "u") if isinstance(theta, Law) else latex(theta)


def _law(value: Basic, variable: Symbol, meaning: str) -> str:
    return rf"{latex(value)}, \quad {latex(variable)} = {meaning}"


def _operator(F: Resolved) -> list[str]:
    linear = r"-\operatorname{tr}(A D^2 u)"
    if isinstance(F, Determinant):
        return [r"u &\text{ is convex}"]
    if isinstance(F, Phased):
        (first, *rest), (second, *more) = _operator(F.positive), _operator(F.negative)
        where = r"{} \text{{ where }} u {} 0"
        return [where.format(first, ">"), *rest, where.format(second, "<"), *more]
    if isinstance(F, Extremal):
        return [
            rf"F &= \{F.kind}_{{{latex(F.lam)} I \le A \le {latex(F.Lam)} I}} \left({linear}\right)"
        ]
    if isinstance(F, Quasilinear):
        F, linear = F.shown(), linear + r" - \ell"
    elif F.lower_order():
        linear += r" - b \cdot Du + c u - \ell"
    assert isinstance(F, Family)
    F = F.unmapped or F
    members = [(i, j, member) for i, row in enumerate(F.rows) for j, member in enumerate(row)]
    if len(members) == 1:
        extremes = ""
        for control in F.controls:
            values = [latex(value) for value in control.values[:_MOST_SHOWN]]
            shown = ", ".join(values + [r"\dots"] * (len(control.values) > _MOST_SHOWN))
            written = f"[{shown}]" if control.is_interval else rf"\{{{shown}\}}"
            extremes += rf"\{control.role}_{{{latex(control.symbol)} \in {written}}} "
        return [rf"F &= {extremes}\left({linear}\right)", _member(members[0][2], "")]
    lines = [rf"F &= \sup_i \inf_j \left({linear}\right)_{{ij}}"]
    lines += [_member(member, f"_{{{i + 1},{j + 1}}}") for i, j, member in members[:_MOST_SHOWN]]
    if len(members) > _MOST_SHOWN:
        lines.append(rf"&\text{{and {len(members) - _MOST_SHOWN} more}}")
    return lines


def _member(member: Member, index: str) -> str:
    parts = [f"A{index} &= {latex(sympy.ImmutableMatrix(member.matrix))}"]
    if any(b != 0 for b in member.drift):
        parts.append(f"b{index} = {latex(sympy.ImmutableMatrix(member.drift))}")
    scalars = {"c": member.discount, r"\ell": member.cost}
    parts += [f"{name}{index} = {latex(value)}" for name, value in scalars.items() if value != 0]
    return r", \quad ".join(parts)
