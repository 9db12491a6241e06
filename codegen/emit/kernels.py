"""A stencil as the text of a `.pyx` file."""

from __future__ import annotations

import sympy
from sympy import Expr, Symbol

from codegen.emit.cython_printer import CythonPrinter
from codegen.emit.loops import Loop, LoopWriter
from codegen.emit.rendering import render
from codegen.runtime.kernels import TABLE_RUN
from codegen.scheme.differentiate import active_member, jacobian
from codegen.scheme.stencil import F, G, Stencil


def emit_kernels(stencil: Stencil) -> str:
    """The residual, Euler, Jacobian and policy kernels."""
    printer = CythonPrinter()
    searches = stencil.kind != "unrolled"

    def loop(
        results: list[Expr], more: dict[Symbol, Expr] | None = None, per_node: bool = True
    ) -> Loop:
        return LoopWriter(stencil, printer, member_varies=per_node).write(results, more)

    slopes, derivatives = jacobian(stencil)
    picks = [stencil.columns[e.column].symbol for e in stencil.directions if e.column]
    loops = {
        "residual": loop([G]),
        "jacobian": loop([*derivatives, *picks], slopes),
        "policy": loop(list(stencil.rotation) if searches else [active_member(stencil)]),
        "search": loop([F], per_node=False) if searches else None,
    }
    theta = stencil.definitions.get(Symbol("damping", real=True, positive=True))
    return render(
        "kernels.pyx",
        stencil=stencil,
        searches=searches,
        helpers=printer.helpers,
        longest_run=TABLE_RUN,
        theta=0 if theta is None else sympy.sstr(-2 * theta.exp),
        planes=["u", *map(str, stencil.differences())],
        **loops,
    )
