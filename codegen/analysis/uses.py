"""Where each parameter stands, and whether a jump moves with it. Its derivative needs both."""

from collections.abc import Iterator

import sympy
from sympy import Basic, Expr, Symbol
from sympy.core.relational import Relational

from codegen.runtime.problem.description import Use
from codegen.spec.nodes import to_sympy
from codegen.spec.problem import Problem

_STAIRS = sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod
_KINKS = sympy.Abs, sympy.Max, sympy.Min


def use_of(parameter: Symbol, problem: Problem, written: list[tuple[str, Basic]]) -> Use:
    """`written` has every expression, with its argument."""
    holding = [(key, to_sympy(value)) for key, value in written if value.has(parameter)]
    time = {problem.time.symbol} if problem.time else set()
    jumps, moves_dates = set(), any(key == "time" for key, _ in holding)
    for key, value in holding:
        # A derived f jumps wherever the exact solution changes formula.
        is_derived = key == "exact" and "f" not in problem.data
        for switch, is_jump in _switches(value, parameter):
            others = switch.free_symbols - problem.parameters.keys()
            moves_dates |= bool(time) and others == time
            if (is_jump or is_derived) and others - time:
                jumps.add(key)
    return Use(tuple(sorted({key for key, _ in holding})), tuple(sorted(jumps)), moves_dates)


def _switches(value: Basic, parameter: Symbol) -> Iterator[tuple[Basic, bool]]:
    """The parts at which the value changes branch, and whether it may jump there."""
    for part in value.atoms(Relational, sympy.Heaviside, sympy.sign, *_STAIRS, *_KINKS):
        if part.has(parameter):
            yield part, not (isinstance(part, _KINKS) or _is_continuous(value, part, parameter))


def _is_continuous(value: Basic, switch: Basic, parameter: Symbol) -> bool:
    if isinstance(switch, _STAIRS) or not isinstance(value, Expr):
        return False
    if isinstance(switch, Relational):
        level, sides = switch.lhs - switch.rhs, (sympy.true, sympy.false)
    else:
        level, sides = switch.args[0], (1, -1 if isinstance(switch, sympy.sign) else 0)
    slope = level.diff(parameter)
    if slope.has(parameter) or slope == 0:
        return False
    one, other = (value.xreplace({switch: sympy.S(side)}) for side in sides)
    return bool(sympy.expand((one - other).xreplace({parameter: parameter - level / slope})) == 0)
