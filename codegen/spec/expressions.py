"""Turning what people write into SymPy expressions in real symbols."""

import math
import numbers
from typing import Any

import numpy as np
import sympy
from sympy import Basic, Expr, Symbol

from codegen.errors import ProblemError

_SHORT_DECIMAL = 10**6  # six places: typed by a person, and not computed


def real_symbol(value: Any, label: str, argument: str | None) -> Symbol:
    """The one real symbol of that name. Symbols are told apart by name, never by assumptions."""
    if not isinstance(value, Symbol):
        raise ProblemError(
            f"{label} must be a SymPy symbol, as from symbols('x'), not {value!r}.", argument
        )
    return Symbol(value.name, real=True)


def expression(value: Any, label: str, argument: str | None) -> Expr:
    """A scalar expression. Text is refused, because SymPy would run it as code."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return sympy.Integer(int(value))
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return _decimal(float(value))
    try:
        converted = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        converted = None
    if (
        not isinstance(converted, Expr)
        or converted.is_Matrix
        or isinstance(converted, sympy.Lambda)
    ):
        raise ProblemError(
            f"{label} must be a number or a SymPy expression, {_instead(value)}", argument
        )
    if converted.has(sympy.nan, sympy.zoo) or converted in (sympy.oo, -sympy.oo):
        raise ProblemError(f"{label} = {converted} is not finite. Correct it.", argument)
    return canonical(converted)


def require_declared(value: Basic, known: set[Symbol], label: str, argument: str) -> None:
    """Refuse any symbol that is not `known`."""
    if strangers := sorted(map(str, value.free_symbols - known)):
        raise ProblemError(
            f"{label} holds the undeclared symbol {strangers[0]!r}. Make it a coordinate of the "
            "domain, or give it a value in parameters={...}.",
            argument,
        )


def canonical(value: Basic) -> Basic:
    """The same, with real symbols, and with 0.5 and 1/2 alike."""
    symbols = {s: Symbol(s.name, real=True) for s in value.free_symbols if isinstance(s, Symbol)}
    value = value.replace(_is_split_exponential, _joined)
    for number in value.atoms(sympy.Float):
        if not 1e-308 < abs(number) < 1e308 and not number.is_zero:
            raise ProblemError(f"The number {number} is beyond double precision. Rescale it.")
    decimals = {number: _decimal(float(number)) for number in value.atoms(sympy.Float)}
    return value.xreplace(symbols | decimals)


def _is_split_exponential(value: Basic) -> bool:
    """SymPy writes exp(2000 (t - 0.5)) as 5e-435 exp(2000 t), and no double holds that."""
    if not (value.is_Mul and value.args[0].is_Float):
        return False
    is_extreme = not 1e-100 < abs(value.args[0]) < 1e100
    return is_extreme and any(isinstance(factor, sympy.exp) for factor in value.args)


def _joined(product: Expr) -> Expr:
    number, *factors = product.args
    first = next(factor for factor in factors if isinstance(factor, sympy.exp))
    factors.remove(first)
    shift = sympy.Rational(repr(float(sympy.log(abs(number)))))  # a Float would be split off again
    return sympy.sign(number) * sympy.Mul(*factors) * sympy.exp(first.args[0] + shift)


def _decimal(value: float) -> Expr:
    """A short decimal as the fraction that was meant. Longer ones would only slow SymPy down."""
    fraction = sympy.Rational(repr(value))
    is_short = fraction.q <= _SHORT_DECIMAL and abs(fraction.p) < 10**15
    return fraction if is_short else sympy.Float(value)


def _instead(value: Any) -> str:
    if isinstance(value, str):
        return f"not the text {value!r}. Write it with symbols, or pass it through sympify."
    if isinstance(value, np.ndarray):
        return "not an array. Arrays go to the built module: solve(f=..., g=..., initial=...)."
    if callable(value):
        return "not a function. Call it on your symbols."
    return f"not {value!r}."
