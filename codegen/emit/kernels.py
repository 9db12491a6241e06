"""A stencil as the text of a `.pyx` file."""

import itertools

import sympy
from sympy import Expr, Symbol

from codegen.emit.cython_printer import ELEMENTARY, CythonPrinter, is_general_power
from codegen.emit.loops import Loop, LoopWriter
from codegen.emit.rendering import render
from codegen.emit.tuning import Definitions
from codegen.runtime.discrete.kernels import LONGEST_RUN, MOST_SCANNED
from codegen.scheme.differentiate import active_member, jacobian
from codegen.scheme.stencil import DAMPING, FREE, G, Stencil, u
from codegen.spec.nodes import Magnitude, Where

_LEAST_ROW = 1e-200  # with no diffusion, a row of the Jacobian may have nothing else
_emitted: dict[tuple[object, ...], str] = {}


def emit_kernels(stencil: Stencil) -> str:
    """The residual, Euler, Jacobian and policy kernels. Problems often share a stencil."""
    if (key := stencil.key()) not in _emitted:
        _emitted[key] = _emit(stencil.pruned())
    return _emitted[key]


def _emit(stencil: Stencil) -> str:
    printer = CythonPrinter()

    tables = {prefix: part for prefix, part in stencil.parts.items() if part.searches}
    searches = {
        prefix: LoopWriter(stencil, printer, member_varies=False).write(
            [part.searched or part.operator]
        )
        for prefix, part in tables.items()
        if part.has_sup or part.has_inf
    }

    def loop(results: list[Expr], more: Definitions | None = None, **known: Symbol) -> Loop:
        return LoopWriter(stencil, printer, bool(searches)).write(results, more, known)

    seeds = [u, *stencil.differences()]
    more, derivatives = _scaled_jacobian(stencil, seeds)
    picked = [e for e in stencil.directions if e.picked_by]
    picks = [stencil.inputs[e.picked_by].symbol for e in picked if e.picked_by]
    linearise = loop([*derivatives.values(), Symbol("scale", real=True), *picks], more)
    # The residual takes what a search has found, and so need not gather the winner's inputs.
    attained = {p: part.attained if part.searched else part.operator for p, part in tables.items()}
    found = {f"{p}best": value for p in searches if (value := attained[p]) and not stencil.places}
    loops = {
        "residual": loop([G], **found),
        "jacobian": linearise,
        "policy": loop(_policy(stencil)),
    }
    objective = loop([stencil.operator]) if stencil.places else None
    power = stencil.definitions.get(DAMPING)
    power = power if power and is_general_power(power) else None
    base, exponent = (power and loop([part]) for part in (power.args if power else [None] * 2))
    elementary = printer.helpers & ELEMENTARY
    from_c = printer.helpers - ELEMENTARY - {"larger", "smaller"}
    from_c |= {"INFINITY", "NAN", "fabs", "round_down"} if elementary else set()
    from_c |= {"INFINITY"} if searches or objective else set()
    return render(
        "kernels.pyx",
        stencil=stencil,
        formula=_formula(stencil) if stencil.is_general else stencil.scheme.formula(),
        tables=tables,
        searches=searches,
        objective=objective,
        most_scanned=MOST_SCANNED,
        base=base,
        exponent=exponent,
        elementary=elementary,
        helpers=printer.helpers,
        library=sorted(name.replace("round_down", "floor as round_down") for name in from_c),
        longest_run=LONGEST_RUN,
        planes=list(map(str, seeds[: len(seeds) - 2 * len(picked)])),
        picked=picked,
        derivatives=dict(zip(map(str, derivatives), linearise.results, strict=False)),
        **loops,
    )


def _formula(stencil: Stencil) -> str:
    """G_h in the names that the loops use."""
    return str(stencil.inlined(G, keeping=set(stencil.definitions) - {G, FREE}))


def _policy(stencil: Stencil) -> list[Expr]:
    """The active member and up to two numbers that refine it, in the phase that has the node."""
    if stencil.found:
        return [Symbol("k"), *stencil.found.values()]
    choices = [
        [Symbol(f"{prefix}k") if part.searches else active_member(part), *part.rotation[:2]]
        for prefix, part in stencil.parts.items()
    ]
    if not stencil.phases:
        return choices[0]
    pairs = itertools.zip_longest(*choices, fillvalue=sympy.S.Zero)
    return [Where(stencil.named("share"), sympy.S.Half, *pair) for pair in pairs]


def _scaled_jacobian(
    stencil: Stencil, seeds: list[Symbol]
) -> tuple[dict[Symbol, Expr], dict[Symbol, Symbol]]:
    """Definitions of the derivatives that are not zero, and of `scale`, one over their total size.

    Rows of one size fit single precision, and are what Galerkin coarsening should average when
    the operator is not in divergence form: it hardly notices a policy's jumps in them.
    """
    more, found = jacobian(stencil)
    derivatives = {}
    found[0] += _LEAST_ROW * stencil.is_general
    for seed, value in zip(seeds, found, strict=True):
        if value != 0:
            derivatives[seed] = Symbol(f"d_G_d_{seed}", real=True)
            more[derivatives[seed]] = value
    sizes = derivatives.values()
    has_laws = stencil.roles or "least_slope" in stencil.inputs
    is_positive = stencil.scheme.monotone_when == "always" and not has_laws
    total = sympy.Add(*(sizes if is_positive else map(Magnitude, sizes)))
    more[Symbol("scale", real=True)] = 1 / total
    return more, derivatives
