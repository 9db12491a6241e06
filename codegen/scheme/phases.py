"""F for two phases: each phase's own F_h, weighed by its share of the node's cell."""

import dataclasses

from sympy import Symbol

from codegen.scheme.stencil import Direction, F, Stencil, needed
from codegen.spec.nodes import Larger


def define_phases(stencil: Stencil, phases: dict[str, Stencil]) -> None:
    """Take in each phase's F, with a prefix on its names."""
    stencil.phases = {prefix: _take_in(stencil, phase, prefix) for prefix, phase in phases.items()}
    stencil.kind = "table"
    share = stencil.input("share", per_node=True, nonnegative=True)
    positive, negative = (phase.operator for phase in stencil.phases.values())
    stencil.define(F, share * positive + Larger(1 - share, 0) * negative)


def _take_in(stencil: Stencil, phase: Stencil, prefix: str) -> Stencil:
    definitions = needed(phase.definitions, [F, phase.searched or F])
    picked = [e for e in phase.directions if e.picked_by]
    used = set().union(*(value.free_symbols for value in definitions.values()))
    inputs = {n: c for n, c in phase.inputs.items() if c.symbol in used or c.per_member}
    for axis in range(len(stencil.axes)):  # which the phases share
        inputs.pop(str(stencil.stretch(axis)), None)
    own = [*definitions, *(item.symbol for item in inputs.values())]
    names = {symbol: Symbol(prefix + symbol.name, **symbol.assumptions0) for symbol in own}
    for e in picked:
        renamed = Direction.named(prefix + e.name, e.vector, f"{prefix}{e.picked_by}")
        names |= {e.forward: renamed.forward, e.backward: renamed.backward}
        stencil.directions.append(renamed)
    for name, item in inputs.items():
        stencil.inputs[prefix + name] = item._replace(symbol=names[item.symbol], phase=prefix)
    stencil.input(f"{prefix}rows", per_node=False)  # the block has room for one table's
    stencil.definitions |= {names[s]: value.xreplace(names) for s, value in definitions.items()}
    return dataclasses.replace(
        phase,
        definitions=stencil.definitions,
        rotation=tuple(names[symbol] for symbol in phase.rotation),
        operator=names[F],
        searched=names[phase.searched or F],
        attained=names[phase.attained or F],
    )
