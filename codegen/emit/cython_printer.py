"""Expressions as Cython."""

from typing import Any

import sympy
from sympy import Expr
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from codegen.spec.nodes import Extremum, Magnitude, Where

# Those of emit/templates/elementary.pxi.jinja, which vectorise where the C library's do not.
_OWN_FORMS = {name: f"{name}_of" for name in ("exp", "expm1", "log", "log1p", "sin", "cos")}
ELEMENTARY = {"raised", *_OWN_FORMS.values()}


def is_general_power(value: Expr) -> bool:
    """Whether it is a power that products and square roots cannot make."""
    if not value.is_Pow or value.is_number:
        return False
    return not (value.exp.is_Rational and 4 % value.exp.q == 0 and abs(value.exp) <= 16)


class CythonPrinter(StrPrinter):
    """Every number is a double, and no power calls libm. `helpers` collects what was used."""

    def __init__(self) -> None:
        super().__init__()
        self.helpers: set[str] = set()

    def statement(self, value: Expr) -> str:
        """An expression that stands alone, and so needs no brackets."""
        text = self.doprint(value)
        return text[1:-1] if isinstance(value, Where) and text.startswith("(") else text

    def _print(self, value: Any, **options: Any) -> str:
        if isinstance(value, Expr) and value.is_number:
            return repr(float(value))
        return super()._print(value, **options)

    def _print_Mul(self, product: Expr) -> str:
        coefficient, rest = product.as_independent(*product.free_symbols, as_Add=False)
        above = [] if abs(coefficient) == 1 else [self._print(abs(coefficient))]
        below: list[str] = []
        for factor in rest.as_ordered_factors():
            if is_general_power(factor):
                above.append(self._call("raised", *factor.args))
                continue
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            (above if exponent > 0 else below).extend(self._factors(base, abs(exponent)))
        text = " * ".join(above) or "1.0"
        if below:
            text += f" / {below[0]}" if len(below) == 1 else f" / ({' * '.join(below)})"
        return f"-{text}" if coefficient < 0 else text

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        return self._print_Mul(power)

    def _factors(self, base: Expr, exponent: Expr) -> list[str]:
        whole, quarters = divmod(int(4 * exponent), 4)
        factors = [self.parenthesize(base, PRECEDENCE["Mul"])] * whole
        if quarters:
            root = self._call("sqrt", base)
            factors += [root] * (quarters // 2) + [f"sqrt({root})"] * (quarters % 2)
        return factors

    def _print_Function(self, call: sympy.Function) -> str:
        if isinstance(call, Magnitude | sympy.Abs):
            return self._call("fabs", *call.args)
        if isinstance(call, Extremum):
            return self._call("larger" if call.takes_larger else "smaller", *call.args)
        if not isinstance(call, Where):
            name = type(call).__name__
            return self._call(
                "round_down" if name == "Floor" else _OWN_FORMS.get(name, name), *call.args
            )
        if call.args[1:] == (0, 1, -1):  # a sign, which then costs one instruction
            return self._call("copysign", sympy.S.One, call.args[0])
        a, b, x, y = map(self._print, call.args)
        return f"({x} if {a} >= {b} else {y})"

    def _call(self, helper: str, *arguments: Expr) -> str:
        self.helpers.add(helper)
        return f"{helper}({', '.join(map(self._print, arguments))})"
