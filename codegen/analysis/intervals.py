"""Rigorous ranges of SymPy expressions over boxes, in mpmath's interval arithmetic."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from mpmath import iv
from sympy import Basic, Symbol

from codegen.spec.nodes import Extremum, Magnitude, Where

Interval = Any  # mpmath's
Truth = bool | None  # None: true in part of the box, or not known

ANYTHING = iv.mpf(["-inf", "inf"])


class Enclosure:
    """Ranges over one box. Whatever is not understood, or may be undefined, has every value."""

    def __init__(self, box: Mapping[Symbol, Interval]) -> None:
        self._known: dict[Basic, Interval] = dict(box)

    def of(self, value: Basic) -> Interval:
        """An interval that holds every value of the expression."""
        if value not in self._known:
            try:
                found = self._compute(value)
            except (ArithmeticError, ValueError):
                found = None
            is_interval = isinstance(found, iv.mpf) and found.a <= found.b
            self._known[value] = found if is_interval else ANYTHING
        return self._known[value]

    def holds(self, condition: Basic) -> Truth:
        """Whether a condition holds in all of the box, or in none of it."""
        if condition in (sympy.true, sympy.false):
            return bool(condition)
        if isinstance(condition, sympy.And | sympy.Or):
            decisive = isinstance(condition, sympy.Or)
            parts = [self.holds(part) for part in condition.args]
            return decisive if decisive in parts else None if None in parts else not decisive
        if isinstance(condition, sympy.Le | sympy.Ge):
            return _at_least(self.of(condition.gts), self.of(condition.lts))
        if isinstance(condition, sympy.Lt | sympy.Gt):
            opposite = _at_least(self.of(condition.lts), self.of(condition.gts))
            return None if opposite is None else not opposite
        return None

    def _compute(self, value: Basic) -> Interval:
        if value.is_Rational:
            return iv.mpf(value.p) / value.q
        if value.is_Float:
            return iv.mpf(float(value))
        if value in _CONSTANTS:
            return +_CONSTANTS[value]
        if isinstance(value, sympy.Piecewise):
            return self._cases([(piece, self.holds(condition)) for piece, condition in value.args])
        if isinstance(value, Where):
            a, b, x, y = value.args
            return self._cases([(x, _at_least(self.of(a), self.of(b))), (y, True)])
        parts = [self.of(argument) for argument in value.args]
        if any(part is ANYTHING for part in parts):
            return ANYTHING
        if isinstance(value, sympy.Max | sympy.Min | Extremum):
            pick = max if getattr(value, "takes_larger", isinstance(value, sympy.Max)) else min
            return iv.mpf([pick(part.a for part in parts), pick(part.b for part in parts)])
        if value.is_Pow:
            return _power(parts[0], parts[1], value.exp)
        return _FUNCTIONS[type(value)](*parts) if type(value) in _FUNCTIONS else ANYTHING

    def _cases(self, cases: list[tuple[Basic, Truth]]) -> Interval:
        ranges = []
        for piece, applies in cases:
            if applies is not False:
                ranges.append(self.of(piece))
            if applies and not any(part is ANYTHING for part in ranges):
                return iv.mpf([min(part.a for part in ranges), max(part.b for part in ranges)])
        return ANYTHING


def _at_least(left: Interval, right: Interval) -> Truth:
    return True if left.a >= right.b else False if left.b < right.a else None


def _power(base: Interval, exponent: Interval, written: Basic) -> Interval:
    if written.is_Integer:
        return ANYTHING if written < 0 and 0 in base else base ** int(written)
    if written is sympy.S.Half:
        return iv.sqrt(base)
    if base.a > 0:
        return iv.exp(exponent * iv.log(base))
    if base.a == 0 and exponent.a > 0:
        return iv.mpf([0, iv.exp(exponent * iv.log(base.b)).b if base.b > 0 else 0])
    return ANYTHING


def _increasing(function: Callable[[Interval], Interval]) -> Callable[[Interval], Interval]:
    return lambda x: iv.mpf([function(x.a).a, function(x.b).b])


def _sign(x: Interval) -> Interval:
    return iv.mpf([(x.a > 0) - (x.a < 0), (x.b > 0) - (x.b < 0)])


def _heaviside(x: Interval, at_zero: Interval) -> Interval:
    values = [iv.mpf(0)] * (x.a < 0) + [at_zero] * (0 in x) + [iv.mpf(1)] * (x.b > 0)
    return iv.mpf([min(value.a for value in values), max(value.b for value in values)])


_CONSTANTS = {sympy.pi: iv.pi, sympy.E: iv.e}
_FUNCTIONS: dict[type, Callable[..., Interval]] = {
    sympy.Add: lambda *terms: functools.reduce(operator.add, terms),
    sympy.Mul: lambda *factors: functools.reduce(operator.mul, factors),
    sympy.Abs: abs,
    Magnitude: abs,
    sympy.sign: _sign,
    sympy.Heaviside: _heaviside,
    sympy.exp: iv.exp,
    sympy.log: lambda x: iv.log(x) if x.a > 0 else ANYTHING,
    sympy.sin: iv.sin,
    sympy.cos: iv.cos,
    sympy.tan: lambda x: ANYTHING if 0 in iv.cos(x) else iv.tan(x),
    sympy.atan: _increasing(lambda x: iv.atan2(x, 1)),
    sympy.atan2: lambda y, x: iv.atan2(y, x) if x.a > 0 or 0 not in y else iv.pi * iv.mpf([-1, 1]),
    sympy.tanh: _increasing(lambda x: 1 - 2 / (iv.exp(2 * x) + 1)),
    sympy.sinh: _increasing(lambda x: (iv.exp(x) - iv.exp(-x)) / 2),
    sympy.cosh: lambda x: _increasing(lambda t: (iv.exp(t) + iv.exp(-t)) / 2)(abs(x)),
    sympy.erf: lambda x: iv.mpf([-(x.a < 0), +(x.b > 0)]),
}
