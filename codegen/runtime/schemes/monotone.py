"""The paper's scheme, made monotone for f of either sign, with cut arms."""

from codegen.runtime.schemes.scheme import Expr, Scheme, Stencil, upwind_squares


class Monotone(Scheme):
    name = "monotone"

    def squared_differences(self, stencil: Stencil, f: Expr) -> list[Expr]:
        # Where f < 0 the source changes sign, so the upwind side must change with it.
        return upwind_squares(stencil, stencil.define("side", stencil.where(f, 0, 1, -1)))
