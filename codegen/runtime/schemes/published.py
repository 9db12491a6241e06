"""The scheme as Pimentel and Sousa published it."""

from codegen.runtime.schemes.scheme import Expr, Scheme, Stencil, upwind_squares


class Published(Scheme):
    name = "published"
    monotone_when = "f ≥ 0"
    needs_dominance = True
    boundary = "nearest"

    def squared_differences(self, stencil: Stencil, f: Expr) -> list[Expr]:
        return upwind_squares(stencil, 1)
