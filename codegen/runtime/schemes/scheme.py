"""What a scheme says of itself. It writes G_h with a stencil's methods, and so needs no SymPy."""

from typing import Any, Literal, TypeAlias

# Those of codegen.scheme and of SymPy, which the runtime never imports.
Stencil: TypeAlias = Any
Direction: TypeAlias = Any
Expr: TypeAlias = Any


class Scheme:
    """G_h = ε u + F_h(u) - f / (ε + q)^(θ/2), where q stands for |Du|²."""

    name: str
    order = 1  # of the error, and the power of h that is the nominal ε
    has_rate = True  # whether G_h has the term ε u
    monotone_when: Literal["always", "f ≥ 0", "never"] = "always"
    caveat: str | None = None  # said of every answer
    needs_dominance = False
    # What becomes of a node whose stencil leaves the domain, for a formula g and for an array.
    boundary: Literal["cut", "nearest"] = "cut"
    boundary_for_array: Literal["own", "cut"] = "own"

    @property
    def file(self) -> str:
        """The name of its `.pyx` file, without the ending."""
        return self.name.replace("-", "_")

    def formula(self, latex: bool = False) -> str:
        """G_h, for people."""
        if latex:
            rate = r"\varepsilon u + " * self.has_rate
            return rate + r"F_h(u) - \frac{f}{(\varepsilon + q)^{\theta/2}}"
        return "ε u + " * self.has_rate + "F - f / (ε + q)^(θ/2)"

    def drift(self, stencil: Stencil, e: Direction, b: Expr) -> dict[Expr, Expr]:
        """-b u_e, as a coefficient for each difference. By default it looks where b points."""
        sides = ("ahead", e.forward, b), ("behind", e.backward, -b)
        return {
            stencil.define(f"fall_{label}_{e.name}", difference / stencil.h): part
            for label, difference, speed in sides
            if (part := stencil.larger(speed, 0)) != 0
        }

    def squared_differences(self, stencil: Stencil, f: Expr) -> list[Expr]:
        """What each axis adds to h² q. With slopes a behind and b ahead, bwd = h a, fwd = -h b."""
        raise NotImplementedError

    def residual(self, stencil: Stencil, F: Expr, f: Expr) -> Expr:
        """Define q and the damping, and return G_h."""
        q = stencil.define(
            "q", sum(self.squared_differences(stencil, f)) / stencil.h**2, nonnegative=True
        )
        if stencil.theta != 0:
            regularised = stencil.define("regularised", stencil.eps + q, positive=True)
            f *= stencil.define("damping", regularised ** (-stencil.theta / 2), positive=True)
        return int(self.has_rate) * stencil.eps * stencil.u + F - f


def upwind_squares(stencil: Stencil, side: Expr) -> list[Expr]:
    """The steepest descent along each axis or, with `side` = -1, the steepest ascent."""
    upwind = {e.name: stencil.larger(side * e.forward, side * e.backward, 0) for e in stencil.axes}
    return [
        stencil.define(f"upwind_{n}", fall, nonnegative=True) ** 2 for n, fall in upwind.items()
    ]
