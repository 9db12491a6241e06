"""Rewritings of a stencil's definitions that save instructions and change only rounding."""

import sympy
from sympy import Expr, Symbol

from codegen.emit.cython_printer import is_general_power
from codegen.scheme.stencil import DAMPING, Direction, Stencil, eps, h, needed
from codegen.spec.nodes import Extremum

Definitions = dict[Symbol, Expr]

_INV_H, _INV_H2, _ZERO = sympy.symbols("inv_h inv_h2 zero", real=True)
SCALARS = {
    eps: "block.eps",
    h: "block.h",
    _INV_H: "1.0 / block.h",
    _INV_H2: "1.0 / (block.h * block.h)",
    _ZERO: "0.0 * block.h  # against a literal 0, compilers forgo the min and max instructions",
}


def both_sides(e: Direction) -> Symbol:
    """fwd + bwd, read in two operations where the parts would take three."""
    return Symbol(f"both_{e.name}", real=True)


def tune(
    stencil: Stencil, definitions: Definitions, results: list[Expr]
) -> tuple[Definitions, list[Expr]]:
    """The definitions that the results need, in order, and the results."""
    definitions = {s: v for s, v in definitions.items() if s != DAMPING or not is_general_power(v)}
    definitions = needed(definitions, results)
    uses = [s for value in (*definitions.values(), *results) for s in value.free_symbols]
    axes = len(stencil.axes)
    changes: dict[Expr, Expr] = {1 / h: _INV_H, 1 / h**2: _INV_H2}
    changes |= {e.forward + e.backward: both_sides(e) for e in stencil.directions[axes:]}
    kept: Definitions = {}
    for symbol, value in definitions.items():
        value = _with_zero(value.xreplace(changes))
        # A reciprocal that is used once becomes a division there.
        is_divisor = value.is_Pow and value.exp.is_negative and symbol not in results
        is_inlined = value.is_Atom or (is_divisor and uses.count(symbol) == 1)
        (changes if is_inlined else kept)[symbol] = value
    return _share(kept, [result.xreplace(changes) for result in results])


def _with_zero(value: Expr) -> Expr:
    return value.replace(
        lambda part: isinstance(part, Extremum) and 0 in part.args,
        lambda part: part.func(*(_ZERO if argument == 0 else argument for argument in part.args)),
    )


def _share(definitions: Definitions, results: list[Expr]) -> tuple[Definitions, list[Expr]]:
    """Name the subexpressions that recur, each just before its first use."""
    names = sympy.numbered_symbols("shared_", real=True)
    shared, reduced = sympy.cse([*definitions.values(), *results], names)
    waiting = dict(shared) | dict(zip(definitions, reduced, strict=False))
    ordered: Definitions = {}

    def place(symbol: Symbol) -> None:
        if symbol in waiting:
            value = waiting.pop(symbol)
            for other in sorted(value.free_symbols, key=str):
                place(other)
            ordered[symbol] = value

    for symbol in [*definitions, *(symbol for symbol, _ in shared)]:
        place(symbol)
    return ordered, reduced[len(definitions) :]
