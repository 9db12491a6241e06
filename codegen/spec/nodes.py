"""Selections as SymPy nodes that stay as written.

SymPy's own Max, Abs and Piecewise try to decide their arguments' order, which is slow, and
differentiate into Dirac deltas and complex parts, which no kernel wants.
"""

import functools
from collections.abc import Iterable
from typing import Any

import sympy
from sympy import Expr, Function, Symbol


def _are_ordered(*values: Expr) -> bool:
    return all(value.is_number and value.is_comparable for value in values)


class Where(Function):
    """Where(a, b, x, y) is x if a ≥ b, and otherwise y."""

    is_real = True

    @classmethod
    def eval(cls, a: Expr, b: Expr, x: Expr, y: Expr) -> Expr | None:
        if x == y:
            return x
        return (x if a >= b else y) if _are_ordered(a, b) else None

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        a, b, x, y = self.args
        return Where(a, b, x.diff(symbol), y.diff(symbol))


class Extremum(Function):
    """One of two values."""

    is_real = True
    takes_larger = True

    @classmethod
    def eval(cls, a: Expr, b: Expr) -> Expr | None:
        if a == b:
            return a
        if _are_ordered(a, b):
            return max(a, b) if cls.takes_larger else min(a, b)
        return None

    def choose(self, if_first: Expr, if_second: Expr) -> Expr:
        """One of two expressions, by which argument is taken. Ties go to the first."""
        first, second = self.args
        order = (first, second) if self.takes_larger else (second, first)
        return Where(*order, if_first, if_second)

    @classmethod
    def of(cls, values: Iterable[Expr]) -> Expr:
        """The extremum of one or more values."""
        return functools.reduce(cls, values)

    def _eval_derivative(self, symbol: Symbol) -> Expr:
        return self.choose(*(argument.diff(symbol) for argument in self.args))


class Larger(Extremum):
    """max(a, b)"""


class Smaller(Extremum):
    """min(a, b)"""

    takes_larger = False


class Magnitude(Function):
    """|a| for a real a. At zero, its derivative is the one from the right."""

    is_real = True

    @classmethod
    def eval(cls, a: Expr) -> Expr | None:
        return abs(a) if a.is_number else None

    def fdiff(self, argindex: int = 1) -> Expr:
        return Where(self.args[0], 0, 1, -1)


class Floor(Function):
    """The whole number at or below a real one. Its jumps are left out of its derivative."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Expr:
        return sympy.S.Zero


def by_phase(u: Expr, positive: Expr, negative: Expr) -> Expr:
    """One value for each sign of u, and their mean where it is 0."""
    return Where(u, 0, Where(0, u, (positive + negative) / 2, positive), negative)


def to_sympy(value: Any) -> Any:
    """The same expression in SymPy's own functions, to show or to hand out."""
    if not value.has(Where, Extremum, Magnitude):
        return value
    arguments = [to_sympy(argument) for argument in value.args]
    if isinstance(value, Where):
        a, b, x, y = arguments
        return sympy.Piecewise((x, sympy.Ge(a, b, evaluate=False)), (y, True), evaluate=False)
    if isinstance(value, Extremum):
        return (sympy.Max if value.takes_larger else sympy.Min)(*arguments, evaluate=False)
    if isinstance(value, Magnitude):
        return sympy.Abs(*arguments, evaluate=False)
    return value.func(*arguments)
