"""The user's expressions as NumPy. Only names and numbers that are made here reach the text."""

from __future__ import annotations

import builtins
import functools
import keyword
import re
from collections.abc import Iterable
from typing import Any

import sympy
from sympy import Basic, Expr, Symbol
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.printer import Printer

from codegen.analysis.derive import UNEVALUATED
from codegen.analysis.nodes import Extremum, Magnitude, Where

_RESERVED = re.compile(r"numpy|scipy|point|parameters|controls|solution|(t|symbol_)\d+")
_MODULES = {"numpy", "scipy.special"}
_BY_NAME = {"Mod": "numpy.mod", "re": "numpy.real", "im": "numpy.imag", "conjugate": "numpy.conj"}


class CannotEvaluate(Exception):
    """Its argument is the name of a function that NumPy and SciPy do not have."""


def identifiers(symbols: Iterable[Symbol]) -> dict[Symbol, str]:
    """Each symbol's own name where that is a harmless identifier, and otherwise a made one."""
    names = {}
    for number, symbol in enumerate(symbols):
        name = symbol.name
        is_plain = re.fullmatch(r"[a-z][a-z0-9_]*", name) and not _RESERVED.fullmatch(name)
        is_free = not (keyword.iskeyword(name) or hasattr(builtins, name) or name == "l")
        names[symbol] = name if is_plain and is_free else f"symbol_{number}"
    return names


class NumPyPrinter(SciPyPrinter):
    """Prints code that broadcasts, so that a function of x alone is computed once a line."""

    def __init__(self, names: dict[Symbol, str]) -> None:
        super().__init__({"strict": True})
        self.names = names

    def text(self, value: Basic) -> str:
        """One expression."""
        return self._print(value)

    def _print(self, value: Any, **options: Any) -> str:
        if not isinstance(value, Basic):
            return Printer._print(self, value, **options)
        if isinstance(value, Symbol):
            return self.names[value]
        if isinstance(value, Extremum | sympy.Max | sympy.Min):
            takes_larger = getattr(value, "takes_larger", isinstance(value, sympy.Max))
            return self._fold("maximum" if takes_larger else "minimum", value.args)
        if isinstance(value, Where):
            a, b, x, y = map(self._print, value.args)
            return f"numpy.where({a} >= {b}, {x}, {y})"
        if isinstance(value, Magnitude):
            return f"numpy.abs({self._print(value.args[0])})"
        return self._print_known(value, options)

    def _print_known(self, value: Basic, options: dict[str, Any]) -> str:
        name = type(value).__name__
        # Printers go by a class's name, and a user's Function("sin") is not the sine.
        is_sympys = type(value).__module__ is not None and type(value).__module__.startswith(
            "sympy."
        )
        if not is_sympys or isinstance(value, (sympy.core.function.AppliedUndef, *UNEVALUATED)):
            raise CannotEvaluate(name)
        if function := _BY_NAME.get(name):
            return f"{function}({', '.join(map(self._print, value.args))})"
        try:
            text = super()._print(value, **options)
        except NotImplementedError:
            raise CannotEvaluate(name) from None
        if strangers := set(self.module_imports) - _MODULES:
            for module in strangers:
                del self.module_imports[module]
            raise CannotEvaluate(name)
        return text

    def _fold(self, function: str, arguments: Iterable[Basic]) -> str:
        return functools.reduce(
            lambda a, b: f"numpy.{function}({a}, {b})", map(self._print, arguments)
        )

    def _print_Float(self, number: Expr) -> str:
        return repr(float(number)).replace("inf", "numpy.inf")

    def _print_Integer(self, number: Expr) -> str:
        return str(number) if abs(number) < 2**31 else self._print_Float(number)

    def _print_NumberSymbol(self, number: Expr) -> str:
        return self._print_Float(number)

    def _print_Pi(self, number: Expr) -> str:
        return "numpy.pi"

    _print_GoldenRatio = _print_EulerGamma = _print_Catalan = _print_NumberSymbol

    def _print_ComplexInfinity(self, number: Expr) -> str:
        return "numpy.nan"

    def _print_And(self, condition: Basic) -> str:
        return self._fold("logical_and", condition.args)

    def _print_Or(self, condition: Basic) -> str:
        return self._fold("logical_or", condition.args)

    def _print_ITE(self, condition: Basic) -> str:
        return f"numpy.where({', '.join(map(self._print, condition.args))})"

    def _print_Piecewise(self, cases: sympy.Piecewise) -> str:
        text = "numpy.nan"
        for piece, condition in reversed(cases.args):
            value = self._print(piece)
            is_last = condition is sympy.true
            text = (
                f"({value})"
                if is_last
                else f"numpy.where({self._print(condition)}, {value}, {text})"
            )
        return text

    def _print_Heaviside(self, step: sympy.Heaviside) -> str:
        return f"numpy.heaviside({self._print(step.args[0])}, {self._print(step.args[1])})"
