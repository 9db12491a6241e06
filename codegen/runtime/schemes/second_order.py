"""Centred drifts, and for q the mean square of the slope over the cell."""

from codegen.runtime.schemes.scheme import Direction, Expr, Scheme, Stencil


class SecondOrder(Scheme):
    name = "second-order"
    order = 2
    has_rate = False
    monotone_when = "never"
    caveat = "The second-order scheme is not monotone, and no convergence theorem covers it."
    boundary_for_array = "cut"

    def drift(self, stencil: Stencil, e: Direction, b: Expr, weight: Expr) -> dict[Expr, Expr]:
        return {stencil.define(f"fall_{e.name}", (e.forward - e.backward) / (2 * stencil.h)): b}

    def squared_differences(self, stencil: Stencil, f: Expr) -> list[Expr]:
        return [(e.backward**2 - e.backward * e.forward + e.forward**2) / 3 for e in stencil.axes]
