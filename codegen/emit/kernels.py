"""A stencil as the text of a `.pyx` file."""

import sympy
from sympy import Expr, Symbol

from codegen.analysis.nodes import Magnitude
from codegen.emit.cython_printer import CythonPrinter, is_general_power
from codegen.emit.loops import Loop, LoopWriter
from codegen.emit.rendering import render
from codegen.runtime.discrete.kernels import LONGEST_RUN
from codegen.scheme.differentiate import active_member, jacobian
from codegen.scheme.stencil import F, G, Stencil, u

_emitted: dict[tuple[object, ...], str] = {}


def emit_kernels(stencil: Stencil) -> str:
    """The residual, Euler, Jacobian and policy kernels. Problems often share a stencil."""
    if (key := stencil.key()) not in _emitted:
        _emitted[key] = _emit(stencil)
    return _emitted[key]


def _emit(stencil: Stencil) -> str:
    printer = CythonPrinter()
    searches = stencil.kind != "unrolled"

    def loop(results: list[Expr], more: dict[Symbol, Expr] | None = None) -> Loop:
        return LoopWriter(stencil, printer, member_varies=True).write(results, more)

    seeds = [u, *stencil.differences()]
    more, derivatives = _scaled_jacobian(stencil, seeds)
    picks = [stencil.columns[e.column].symbol for e in stencil.directions if e.column]
    linearise = loop([*derivatives.values(), Symbol("scale", real=True), *picks], more)
    loops = {
        "residual": loop([G]),
        "jacobian": linearise,
        "policy": loop(list(stencil.rotation) if searches else [active_member(stencil)]),
        "search": LoopWriter(stencil, printer, member_varies=False).write([F])
        if searches
        else None,
    }
    power = next(filter(is_general_power, stencil.definitions.values()), None)
    loops["base"] = power and loop([power.base])
    loops["exponent"] = power and loop([power.exp])
    return render(
        "kernels.pyx",
        stencil=stencil,
        searches=searches,
        helpers=printer.helpers,
        library=sorted(printer.helpers & {"copysign", "fabs", "sqrt"}),
        longest_run=LONGEST_RUN,
        planes=list(map(str, seeds)),
        places=_places(stencil),
        derivatives=dict(zip(map(str, derivatives), linearise.results, strict=False)),
        **loops,
    )


def _scaled_jacobian(
    stencil: Stencil, seeds: list[Symbol]
) -> tuple[dict[Symbol, Expr], dict[Symbol, Symbol]]:
    """Definitions of the derivatives that are not zero, and of `scale`, one over their total size.

    Rows of one size fit single precision, and are what Galerkin coarsening should average when
    the operator is not in divergence form: it hardly notices a policy's jumps in them.
    """
    more, found = jacobian(stencil)
    derivatives = {}
    for seed, value in zip(seeds, found, strict=True):
        if value != 0:
            derivatives[seed] = Symbol(f"d_G_d_{seed}", real=True)
            more[derivatives[seed]] = value
    sizes = derivatives.values()
    total = sympy.Add(
        *(sizes if stencil.scheme.monotone_when == "always" else map(Magnitude, sizes))
    )
    more[Symbol("scale", real=True)] = 1 / total
    return more, derivatives


def _places(stencil: Stencil) -> dict[str, str]:
    """Where each derivative's plane starts, in a kernel whose directions come from a table."""
    places = {str(u): ""}
    for number, e in enumerate(stencil.directions):
        for side, difference in enumerate((e.forward, e.backward), 1):
            plane = f"(2 * {e.column} + {side})" if e.column else 2 * number + side
            places[str(difference)] = f"{plane} * stride + "
    return places
