"""Arranging a stencil's definitions as one loop over a run of nodes."""

from __future__ import annotations

from dataclasses import dataclass, field

import sympy
from sympy import Expr, Symbol

from codegen.emit.cython_printer import CythonPrinter
from codegen.scheme.stencil import Stencil, h, needed, u

_INVERSES = {h**-1: Symbol("inv_h", positive=True), h**-2: Symbol("inv_h2", positive=True)}


@dataclass
class Loop:
    """Statements before the loop over `i` and inside it, and the expressions that it yields."""

    before: list[str] = field(default_factory=list)
    body: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)


class LoopWriter:
    """Keeps only what the results need, and hoists whatever does not change along the run.

    A table's member is `k`, which either is fixed for the run or changes from node to node.
    """

    def __init__(self, stencil: Stencil, printer: CythonPrinter, member_varies: bool) -> None:
        self._stencil, self._printer, self._member_varies = stencil, printer, member_varies
        self._loop = Loop()
        self._varies: dict[Symbol, bool] = {}

    def write(self, results: list[Expr], more: dict[Symbol, Expr] | None = None) -> Loop:
        """The loop for these results, which may use `more` definitions."""
        definitions, results = _tidy(
            needed(self._stencil.definitions | (more or {}), results), results
        )
        used = set().union(*(value.free_symbols for value in (*definitions.values(), *results)))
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
        scalars = {
            "eps": "block.eps",
            "inv_h": "1.0 / block.h",
            "inv_h2": "1.0 / (block.h * block.h)",
        }
        names = {symbol.name for symbol in used}
        self._loop.before += [f"{name} = {text}" for name, text in scalars.items() if name in names]
        directions = [e for e in stencil.directions if used & {e.forward, e.backward}]
        picks = {e.column for e in stencil.directions}
        used = used | {stencil.columns[e.column].symbol for e in directions if e.column}
        for place, (name, column) in enumerate(stencil.columns.items()):
            if column.symbol in used:
                self._read_column(place, name, "int" if name in picks else "double")
        if directions or u in used:
            self._assign(u, "values[i]", varies=True)
        for e in directions:
            step = Symbol(f"step_{e.name}")
            if e.column:
                varies = self._varies[stencil.columns[e.column].symbol]
                self._assign(step, f"block.offset[{e.column}]", varies)
            else:
                self._assign(
                    step, f"block.offset[{stencil.directions.index(e)}]  # e = {e.vector}", False
                )
            for difference, sign in ((e.forward, "+"), (e.backward, "-")):
                if difference in used:
                    self._assign(difference, f"u - values[i {sign} {step}]", varies=True)

    def _read_column(self, place: int, name: str, c_type: str) -> None:
        column = self._stencil.columns[name]
        index = ["i"] * column.per_node
        self._loop.before.append(f"{name}_at = <const {c_type}*> block.column[{place}]")
        if column.per_member:
            self._loop.before.append(f"{name}_stride = block.column_stride[{place}]")
            index.insert(0, f"k * {name}_stride")
        varies = column.per_node or (column.per_member and self._member_varies)
        self._assign(column.symbol, f"{name}_at[{' + '.join(index) or 0}]", varies)


def _tidy(
    definitions: dict[Symbol, Expr], results: list[Expr]
) -> tuple[dict[Symbol, Expr], list[Expr]]:
    """Put in the definitions that only rename, and name the subexpressions that recur."""
    renamed: dict[Expr, Expr] = dict(_INVERSES)
    kept = {}
    for symbol, value in definitions.items():
        value = value.xreplace(renamed)
        (renamed if value.is_Atom else kept)[symbol] = value
    results = [result.xreplace(renamed) for result in results]
    shared, reduced = sympy.cse(
        [*kept.values(), *results], sympy.numbered_symbols("shared_", real=True)
    )
    waiting = dict(shared) | dict(zip(kept, reduced, strict=False))
    ordered: dict[Symbol, Expr] = {}

    def place(symbol: Symbol) -> None:
        if symbol in waiting:
            value = waiting.pop(symbol)
            for other in sorted(value.free_symbols, key=str):
                place(other)
            ordered[symbol] = value

    for symbol in [*kept, *(symbol for symbol, _ in shared)]:
        place(symbol)
    return ordered, reduced[len(kept) :]
