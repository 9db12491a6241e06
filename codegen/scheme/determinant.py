"""Monge-Ampère as a Bellman equation: the sup over A ≥ 0 of d (f det A)^(1/d) - tr(A D²u) is 0.

A positive multiple of a member has the same sign, so each A may have any size.
"""

import sympy
from sympy import Expr

from codegen.scheme.operator import dot, picked_differences
from codegen.scheme.stencil import F, Stencil, h
from codegen.spec.nodes import Larger, Smaller

_TINY = 1e-280  # added to f, since its root is divided by


def define_determinant(stencil: Stencil, f: Expr) -> None:
    """Define F, which here is all of G_h."""
    stencil.has_sup = True
    seconds = picked_differences(stencil, per_node=False)
    if len(stencil.axes) == 2:
        _superbases(stencil, seconds, f / stencil.stretch(1) ** 2)
        return
    stencil.kind = "table"
    *weights, gain = (
        stencil.input(name, False, per_member=True, nonnegative=True)
        for name in (*(f"weight_{term}" for term in range(len(seconds))), "gain")
    )
    root = stencil.input("root_of_f", per_node=True, nonnegative=True)
    stencil.define(F, dot(weights, seconds) / h**2 + gain * root)


def _superbases(stencil: Stencil, seconds: list[Expr], f: Expr) -> None:
    """On a superbase A = Σ γ e eᵀ, with γ ≥ 0 of sum 1, and det A = (1 - |γ|²) / 2.

    Over all γ of sum 1, Cauchy-Schwarz gives the sup of 2 √(f det A) + Σ γ bend. The least
    bend's γ would be negative just when that bend is under `cutoff`, and is 0 if it is raised to
    that. G. Bonnet and J.-M. Mirebeau (2022) have this scheme, with A of trace 1.
    """
    stencil.kind = "superbases"
    size = stencil.input("size", False, per_member=True, positive=True)
    f += _TINY
    bends = [stencil.define(f"bend_{k}", second / h**2) for k, second in enumerate(seconds)]
    # Measured from the highest, so that rounding cannot tilt the weights where two bends tie.
    high = stencil.define("high", Larger.of(bends))
    a, b, c = drops = [stencil.define(f"drop_{k}", bend - high) for k, bend in enumerate(bends)]
    middle = stencil.define("middle", Larger(Smaller(a, b), Smaller(Larger(a, b), c)))
    cutoff = stencil.define("cutoff", middle / 2 - sympy.sqrt(f + middle**2 / 4))
    raised = [stencil.define(f"raised_{k}", Larger(drop, cutoff)) for k, drop in enumerate(drops)]
    gaps = [stencil.define(f"gap_{k}", raised[k] - raised[k - 1]) for k in range(3)]
    squares = 4 * f / 3 + 2 * dot(gaps, gaps) / 9
    length = stencil.define("length", sympy.sqrt(squares), positive=True)
    stencil.searched = stencil.define("best", size * (high + sum(raised) / 3 + length))

    tilts = (2 * (gaps[k] - gaps[(k + 1) % 3]) / (3 * length) for k in range(3))
    weights = [
        stencil.define(f"weight_{k}", Larger(1 + tilt, 0) / 3, nonnegative=True)
        for k, tilt in enumerate(tilts)
    ]
    gain = stencil.define("gain", 4 * f / (3 * length))
    stencil.rotation = (*weights, gain)
    stencil.define(F, size * (dot(weights, bends) + gain))
