"""Where a function of one control may turn, or change sign, if that has a closed form.

A place that is wrong does no harm, since the kernel only compares the values there. One that is
missing would, so any function that is not of a known kind has None.
"""

from collections import defaultdict

import sympy
from sympy import Expr, S, Symbol

Place = tuple[Expr, ...]  # the control; or for a heading, its cosine and its sine
Variables = tuple[Symbol, ...]


def turning_points(value: Expr, variables: Variables, sign: int) -> list[Place] | None:
    """All at which `sign` times the value may have a maximum inside an interval."""
    parts = _parts(value, variables)
    parts.pop(S.One, None)
    if len(variables) == 2:
        if not parts.keys() <= set(variables):
            return None
        along, across = (sign * parts.get(v, S.Zero) for v in variables)
        length = sympy.sqrt(along**2 + across**2)
        return [(along / length, across / length)] if parts else []
    (a,), slopes = (
        variables,
        _parts(sympy.Add(*(c * _slope(k, *variables) for k, c in parts.items())), variables),
    )
    if len(slopes) == 2 and S.One not in slopes:  # of two powers, which vanish together at 0
        first = min(slopes, key=sympy.default_sort_key)
        joined = {sympy.powsimp(key / first): c for key, c in slopes.items()}
        return _roots(joined, a) if a.is_positive else None
    return _roots(slopes, a)


def roots(value: Expr, variables: Variables) -> list[Place] | None:
    """All at which it may change sign."""
    parts = _parts(value, variables)
    if len(variables) == 1:
        return _roots(parts, *variables)
    if not parts.keys() <= {S.One, *variables}:
        return None
    rest, along, across = (parts.get(key, S.Zero) for key in (S.One, *variables))
    squared = along**2 + across**2
    side = sympy.sqrt(squared - rest**2) if rest != 0 else sympy.sqrt(squared)
    return [
        (
            (s * side * across - rest * along) / squared,
            (-s * side * along - rest * across) / squared,
        )
        for s in (1, -1) * (squared != 0)
    ]


def _slope(function: Expr, a: Symbol) -> Expr:
    return sympy.powsimp(function.diff(a))


def _parts(value: Expr, variables: Variables) -> dict[Expr, Expr]:
    """Each function of the control that it is a sum of, with the coefficient."""
    parts: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
    for term in sympy.Add.make_args(_multiplied_out(value, variables)):
        coefficient, function = term.as_independent(*variables, as_Add=False)
        parts[sympy.powsimp(function) if function != 0 else S.One] += coefficient
    return {function: c for function, c in parts.items() if c != 0}


def _multiplied_out(value: Expr, variables: Variables) -> Expr:
    """As far as the control is in it, but for the arguments of functions."""
    if not value.has(*variables):
        return value
    if value.is_Add:
        return sympy.Add(*(_multiplied_out(term, variables) for term in value.args))
    factors = [value.base] * 2 if value.is_Pow and value.exp == 2 else sympy.Mul.make_args(value)
    terms = [S.One]
    for factor in factors if len(factors) > 1 else ():
        own = _multiplied_out(factor, variables)
        options = sympy.Add.make_args(own) if own.has(*variables) else [own]
        terms = [term * option for term in terms for option in options]
    return sympy.Add(*terms) if len(factors) > 1 else value


def _roots(parts: dict[Expr, Expr], a: Symbol) -> list[Place] | None:
    rest, functions = parts.get(S.One, S.Zero), sorted(parts.keys() - {S.One}, key=str)
    if set(functions) == {a, a**2} or (functions == [a**2] and not a.is_positive):
        slope, bend = parts.get(a, S.Zero), parts[a**2]
        root = sympy.sqrt(slope**2 - 4 * bend * rest)
        return [((side * root - slope) / (2 * bend),) for side in (1, -1)] + [(-rest / slope,)] * (
            slope != 0
        )
    if len(functions) != 1:
        return None if functions else []
    function, level = functions[0], -rest / parts[functions[0]]
    base, exponent = function.as_base_exp()
    if function == a:
        return [(level,)]
    if function == sympy.log(a):
        return [(sympy.exp(level),)]
    if base == a and a.is_positive and not exponent.has(a):
        return [(level ** (1 / exponent),)] * (rest != 0)
    if base == sympy.E and not (rate := exponent.diff(a)).has(a):
        return [((sympy.log(level) - exponent.xreplace({a: S.Zero})) / rate,)] * (rest != 0)
    return None
