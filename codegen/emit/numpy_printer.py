"""The user's expressions as NumPy. Only names and numbers that are made here reach the text.

Every function is printed as one call, so no bracket can be missing. Every number is a float,
so none can wrap, and keeps all its digits, for the precise reading of the same text.
"""

import builtins
import keyword
import re
from collections.abc import Iterable, Sequence

import sympy
from sympy import Basic, Expr, Symbol
from sympy.core.function import AppliedUndef

from codegen.emit.lowering import Call, is_sympys
from codegen.runtime.functions import FUNCTIONS
from codegen.spec.nodes import Extremum, Magnitude, Where

_RESERVED = re.compile(r"numpy|special|point|parameters|controls|solution|(t|symbol_)\d+")
_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_LONGEST = 8  # cases that are nested, since Python limits the depth of brackets
_LONGEST_SUM = 64  # terms. Python compiles a + b + ... by recursion, which has a limit.
_SAME_NAME = "sin cos tan sinh cosh tanh exp expm1 log log1p log10 hypot logaddexp sign floor"
NUMPY = {
    **{name: name for name in _SAME_NAME.split()},
    **{f"a{name}": f"arc{name}" for name in _SAME_NAME.split()[:6]},
    "atan2": "arctan2",
    "Abs": "abs",
    "ceiling": "ceil",
    "Mod": "mod",
    "Heaviside": "heaviside",
    "re": "real",
    "im": "imag",
    "arg": "angle",
    "conjugate": "conj",
    "StrictLessThan": "less",
    "LessThan": "less_equal",
    "StrictGreaterThan": "greater",
    "GreaterThan": "greater_equal",
    "Equality": "equal",
    "Unequality": "not_equal",
    "Not": "logical_not",
    "ITE": "where",
}
_FOLDED = {
    "Max": "maximum",
    "Min": "minimum",
    "And": "logical_and",
    "Or": "logical_or",
    "Xor": "logical_xor",
}
_CONSTANTS = {
    sympy.pi: "numpy.pi",
    sympy.E: "numpy.e",
    sympy.I: "1j",
    sympy.oo: "numpy.inf",
    -sympy.oo: "(-numpy.inf)",
    sympy.zoo: "numpy.nan",
    sympy.nan: "numpy.nan",
    sympy.true: "True",
    sympy.false: "False",
}


class CannotEvaluate(Exception):
    """Its argument is the name of a function that has no numerical form."""


def identifiers(symbols: Iterable[Symbol]) -> dict[Symbol, str]:
    """Each symbol's own name where that is a harmless identifier, and otherwise a made one."""
    names = {}
    for number, symbol in enumerate(symbols):
        name = symbol.name
        is_plain = re.fullmatch(r"[a-z][a-z0-9_]*", name) and not _RESERVED.fullmatch(name)
        is_free = not (keyword.iskeyword(name) or hasattr(builtins, name) or name == "l")
        names[symbol] = name if is_plain and is_free else f"symbol_{number}"
    return names


class NumPyPrinter:
    """Prints code that broadcasts, so that a function of x alone is computed once a line."""

    def __init__(self, names: dict[Symbol, str]) -> None:
        self.names = names

    def text(self, value: Basic, context: int = _SUM) -> str:
        """One expression, in brackets if it binds less tightly than its context."""
        text, binding = self._print(value)
        return text if binding >= context else f"({text})"

    def _print(self, value: Basic) -> tuple[str, int]:
        if value in self.names or value in _CONSTANTS:
            return self.names.get(value) or _CONSTANTS[value], _ATOM
        if value.is_Float or value.is_Integer:
            digits = f"{value}.0" if value.is_Integer else repr(float(value))
            return (digits if "inf" not in digits else str(value)), _ATOM if value >= 0 else _SUM
        if value.is_Add:
            return self._sum([self.text(term) for term in value.as_ordered_terms()]), _SUM
        if value.is_Rational or value.is_Mul or (value.is_Pow and _is_divisor(value)):
            return self._product(value)
        if value.is_Pow:
            if value.exp is sympy.S.Half:
                return self._call("numpy.sqrt", [value.base]), _ATOM
            power = value.exp if value.exp in (2, 3, 4) else self.text(value.exp, _ATOM)
            return f"{self.text(value.base, _ATOM)}**{power}", _POWER
        return self._function(value), _ATOM

    def _sum(self, terms: list[str]) -> str:
        if len(terms) > _LONGEST_SUM:
            half = len(terms) // 2
            return f"({self._sum(terms[:half])}) + ({self._sum(terms[half:])})"
        signed = (f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])
        return terms[0] + "".join(signed)

    def _product(self, value: Expr) -> tuple[str, int]:
        coefficient, rest = value.as_coeff_Mul()
        top, bottom = abs(coefficient).as_numer_denom()
        above, below = [top], [bottom]
        for factor in rest.as_ordered_factors():
            if factor.is_Pow and _is_divisor(factor):
                base, power = factor.base, -factor.exp
                below.append(base if power == 1 else sympy.Pow(base, power, evaluate=False))
            else:
                above.append(factor)
        upper, lower = (
            [self.text(factor, _POWER) for factor in factors if factor is not sympy.S.One]
            for factors in (above, below)
        )
        text = "*".join(upper) or "1.0"
        if lower:
            text += f"/{lower[0]}" if len(lower) == 1 else f"/({'*'.join(lower)})"
        return (f"-{text}", _SUM) if coefficient < 0 else (text, _PRODUCT)

    def _function(self, value: Basic) -> str:
        name = type(value).__name__
        if isinstance(value, Extremum):
            return self._fold("maximum" if value.takes_larger else "minimum", value.args)
        if isinstance(value, Where):
            a, b, x, y = map(self.text, value.args)
            return f"numpy.where(numpy.greater_equal({a}, {b}), {x}, {y})"
        if isinstance(value, Magnitude):
            return self._call("numpy.abs", value.args)
        if isinstance(value, Call):
            return self._call(f"special.{name}", value.args, value.leading)
        # A user's Function("sin") is not the sine.
        if is_sympys(value):
            if isinstance(value, sympy.Piecewise):
                return self._cases(value)
            if name in _FOLDED:
                return self._fold(_FOLDED[name], value.args)
            if name in NUMPY:
                return self._call(f"numpy.{NUMPY[name]}", value.args)
            if name in FUNCTIONS:
                return self._call(f"special.{name}", value.args)
        if value.is_number and (number := value.evalf(40)).is_Float:
            return f"({number})"
        inner = sorted(type(part).__name__ for part in value.atoms(AppliedUndef))
        raise CannotEvaluate(inner[0] if inner else name)

    def _call(self, name: str, arguments: Iterable[Basic], leading: Sequence[object] = ()) -> str:
        return f"{name}({', '.join([*map(repr, leading), *map(self.text, arguments)])})"

    def _fold(self, name: str, arguments: Sequence[Basic]) -> str:
        if len(arguments) == 1:
            return self.text(arguments[0])
        half = (len(arguments) + 1) // 2
        first, second = self._fold(name, arguments[:half]), self._fold(name, arguments[half:])
        return f"numpy.{name}({first}, {second})"

    def _cases(self, cases: sympy.Piecewise) -> str:
        pieces, conditions = ([self.text(pair[k]) for pair in cases.args] for k in (0, 1))
        text = "numpy.nan"
        if conditions[-1] == "True":
            text, conditions = f"({pieces.pop()})", conditions[:-1]
        if len(pieces) > _LONGEST:
            return f"numpy.select([{', '.join(conditions)}], [{', '.join(pieces)}], {text})"
        for piece, condition in zip(pieces[::-1], conditions[::-1], strict=True):
            text = f"numpy.where({condition}, {piece}, {text})"
        return text


def _is_divisor(power: Expr) -> bool:
    return bool(power.exp.is_Number and power.exp < 0)
