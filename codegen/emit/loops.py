"""Arranging a stencil's definitions as one loop over a run of nodes."""

from dataclasses import dataclass, field

from sympy import Expr, Symbol

from codegen.emit.cython_printer import CythonPrinter, is_general_power
from codegen.emit.tuning import SCALARS, Definitions, both_sides, tune
from codegen.scheme.stencil import DAMPING, Direction, Stencil, u


@dataclass
class Loop:
    """Statements before the loop over `i` and inside it, and the expressions that it yields."""

    before: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    needs_power: bool = False  # a general power, which an earlier loop must find


class LoopWriter:
    """Keeps only what the results need, and hoists whatever does not change along the run.

    A table's member is `k`, with its phase's prefix. It is fixed for the run, or changes by node.
    """

    def __init__(self, stencil: Stencil, printer: CythonPrinter, member_varies: bool) -> None:
        self._stencil, self._printer, self._member_varies = stencil, printer, member_varies
        self._loop = Loop()
        self._varies: dict[Symbol, bool] = {}

    def write(
        self,
        results: list[Expr],
        more: Definitions | None = None,
        known: dict[str, Symbol] | None = None,
    ) -> Loop:
        """The loop for these results. They may use `more` definitions, and `known` arrays."""
        known = known or {}
        definitions = {
            s: v for s, v in self._stencil.definitions.items() if s not in known.values()
        }
        definitions, results = tune(self._stencil, definitions | (more or {}), results)
        used = set().union(*(value.free_symbols for value in (*definitions.values(), *results)))
        used |= {u} if known else set()  # Euler's step reads it
        for array, symbol in known.items():
            self._assign(symbol, f"{array}[i - start]", varies=True)
        self._read_inputs(used)
        for symbol, value in definitions.items():
            varies = any(self._varies.get(other) for other in value.free_symbols)
            self._assign(symbol, self._printer.statement(value), varies)
        self._loop.results = [self._printer.statement(result) for result in results]
        return self._loop

    def _assign(self, symbol: Symbol, text: str, varies: bool) -> None:
        self._varies[symbol] = varies
        (self._loop.body if varies else self._loop.before).append(f"{symbol} = {text}")

    def _read_inputs(self, used: set[Symbol]) -> None:
        stencil = self._stencil
        for symbol, text in SCALARS.items():
            if symbol in used:
                self._assign(symbol, text, varies=False)
        directions = [e for e in stencil.directions if not used.isdisjoint(_readings(e))]
        picks = {e.picked_by for e in stencil.directions}
        used = used | {stencil.inputs[e.picked_by].symbol for e in directions if e.picked_by}
        for place, (name, item) in enumerate(stencil.inputs.items()):
            if item.symbol in used:
                self._read_input(place, name, "int" if name in picks else "double")
        if directions or u in used:
            self._assign(u, "values[i]", varies=True)
        for number, place in enumerate(stencil.places):
            if place in used:
                self._assign(place, f"places[{number} * LONGEST_RUN + i - start]", varies=True)
        for e in directions:
            self._read_direction(e, used)
        if DAMPING in used and is_general_power(stencil.definitions[DAMPING]):
            self._loop.needs_power = True
            self._assign(DAMPING, "powers[i - start]", varies=True)

    def _read_direction(self, e: Direction, used: set[Symbol]) -> None:
        step = Symbol(f"step_{e.name}")
        if e.picked_by:
            varies = self._varies[self._stencil.inputs[e.picked_by].symbol]
            self._assign(step, f"block.offset[{e.picked_by}]", varies)
        else:
            number = self._stencil.directions.index(e)
            self._assign(step, f"block.offset[{number}]  # e = {e.vector}", varies=False)
        for symbol, text in _readings(e).items():
            if symbol in used:
                self._assign(symbol, text, varies=True)

    def _read_input(self, place: int, name: str, c_type: str) -> None:
        item = self._stencil.inputs[name]
        index = ["i"] * item.per_node
        self._loop.before.append(f"{name}_at = <const {c_type}*> block.input[{place}]")
        if item.per_member:
            self._loop.before.append(f"{name}_stride = block.input_stride[{place}]")
            index.insert(0, f"{item.phase}k * {name}_stride")
        varies = item.per_node or (item.per_member and self._member_varies)
        self._assign(item.symbol, f"{name}_at[{' + '.join(index) or 0}]", varies)


def _readings(e: Direction) -> dict[Symbol, str]:
    ahead, behind = f"values[i + step_{e.name}]", f"values[i - step_{e.name}]"
    return {
        e.forward: f"u - {ahead}",
        e.backward: f"u - {behind}",
        both_sides(e): f"2.0 * u - {ahead} - {behind}",
    }
