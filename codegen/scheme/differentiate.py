"""The Jacobian and the policy, from the definitions of G_h."""

import sympy
from sympy import Expr, Symbol

from codegen.scheme.stencil import G, Stencil, needed, u
from codegen.spec.nodes import Extremum, Magnitude, Where


def jacobian(stencil: Stencil, of: Symbol = G) -> tuple[dict[Symbol, Expr], list[Expr]]:
    """More definitions, and in their terms the derivatives in u and in each difference.

    Differentiation runs forward through the definitions, with every selection frozen.
    """
    names: dict[Expr, Symbol] = {}
    frozen = {symbol for part in stencil.parts.values() for symbol in part.rotation}
    moving = needed({s: v for s, v in stencil.definitions.items() if s not in frozen}, [of])

    def derivative(seed: Symbol) -> Expr:
        slopes: dict[Symbol, Expr] = {seed: sympy.S.One}
        for symbol, value in moving.items():
            slope = slope_of(value, slopes)
            if value.is_Pow and value.base.is_positive:  # reuse the power, which is dear
                slope = value.exp * symbol / value.base * slope_of(value.base, slopes)
            if not (slope.is_Atom or symbol == of):
                slope = names.setdefault(slope, Symbol(f"d_{symbol}_d_{seed}", real=True))
            slopes[symbol] = slope
        return slopes[of]

    derivatives = [derivative(seed) for seed in (u, *stencil.differences())]
    return {symbol: value for value, symbol in names.items()}, derivatives


def active_member(stencil: Stencil) -> Expr:
    """The place of the active member of an unrolled family, counting row by row."""
    places = {m: sympy.Integer(k) for k, m in enumerate(m for row in stencil.members for m in row)}

    def follow(value: Expr) -> Expr | None:
        if value in places:
            return places[value]
        if isinstance(value, Extremum):
            first, second = map(follow, value.args)
            return None if first is None else value.choose(first, second)
        parts = [stencil.definitions[value]] if value in stencil.definitions else value.args
        return next((found for found in map(follow, parts) if found is not None), None)

    return follow(stencil.operator)


def slope_of(value: Expr, slopes: dict[Symbol, Expr]) -> Expr:
    """Its derivative, given those of its symbols. A symbol that is not listed stays still."""
    if all(slopes.get(symbol, 0) == 0 for symbol in value.free_symbols):
        return sympy.S.Zero
    if value.is_Symbol:
        return slopes[value]
    parts = [slope_of(argument, slopes) for argument in value.args]
    if isinstance(value, Extremum):
        return value.choose(*parts)
    if isinstance(value, Where):
        return Where(*value.args[:2], *parts[2:])
    if value.is_Add:
        return sympy.Add(*parts)
    if value.is_Mul:
        factors = value.args
        return sympy.Add(
            *(sympy.Mul(part, *factors[:k], *factors[k + 1 :]) for k, part in enumerate(parts))
        )
    if value.is_Pow:  # as written: SymPy's form divides by the base
        slope = value.exp * value.base ** (value.exp - 1) * parts[0]
        is_finite = value.base.is_positive or value.exp.is_integer
        return slope if is_finite else Where(0, Magnitude(value.base), 0, slope)
    return value.fdiff() * parts[0]
