"""Expressions as Cython."""

from __future__ import annotations

from typing import Any

import sympy
from sympy import Expr
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from codegen.analysis.nodes import Extremum, Magnitude, Where


class CythonPrinter(StrPrinter):
    """Every number is a double, and no power calls libm. `helpers` collects what was used."""

    def __init__(self) -> None:
        super().__init__()
        self.helpers: set[str] = set()

    def statement(self, value: Expr) -> str:
        """An expression that stands alone, and so needs no brackets."""
        text = self.doprint(value)
        is_bracketed = isinstance(value, Where) or (value.is_Pow and text.startswith("(1.0 / "))
        return text[1:-1] if is_bracketed else text

    def _print(self, value: Any, **options: Any) -> str:
        if isinstance(value, Expr) and value.is_number:
            return repr(float(value))
        return super()._print(value, **options)

    def _print_Mul(self, product: Expr) -> str:
        coefficient, rest = product.as_independent(*product.free_symbols, as_Add=False)
        factors = [self.parenthesize(f, PRECEDENCE["Mul"], True) for f in rest.as_ordered_factors()]
        if abs(coefficient) != 1:
            factors.insert(0, self._print(abs(coefficient)))
        return ("-" if coefficient < 0 else "") + " * ".join(factors)

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        base, exponent = power.args
        if not (exponent.is_Rational and 4 % exponent.q == 0 and abs(exponent) <= 16):
            return self._call("power", base, exponent)
        whole, quarters = divmod(int(4 * abs(exponent)), 4)
        factors = [self.parenthesize(base, PRECEDENCE["Mul"])] * whole
        if quarters:
            root = self._call("sqrt", base)
            factors.append({1: f"sqrt({root})", 2: root, 3: f"{root} * sqrt({root})"}[quarters])
        text = " * ".join(factors)
        if exponent > 0:
            return text
        return f"(1.0 / ({text}))" if " * " in text else f"(1.0 / {text})"

    def _print_Function(self, call: sympy.Function) -> str:
        if isinstance(call, Magnitude):
            return self._call("fabs", *call.args)
        if isinstance(call, Extremum):
            return self._call("larger" if call.takes_larger else "smaller", *call.args)
        a, b, x, y = map(self._print, call.args)  # the only other node is Where
        return f"({x} if {a} >= {b} else {y})"

    def _call(self, helper: str, *arguments: Expr) -> str:
        self.helpers.add(helper)
        return f"{helper}({', '.join(map(self._print, arguments))})"
