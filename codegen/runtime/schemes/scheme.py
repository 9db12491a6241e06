"""What a scheme says of itself. It writes G_h with a stencil's methods, and so needs no SymPy."""

from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np

# Those of codegen.scheme and of SymPy, which the runtime never imports.
Stencil: TypeAlias = Any
Direction: TypeAlias = Any
Expr: TypeAlias = Any


class Scheme:
    """G_h = ε u + F_h(u) - f / (ε + q)^(θ/2), where q stands for |Du|²."""

    name: str
    aliases: tuple[str, ...] = ()
    order = 1  # of the error, and the power of h that is the nominal ε
    has_eps = True
    has_rate = True  # whether G_h has the term ε u
    monotone_when: Literal["always", "f ≥ 0", "never"] = "always"
    caveat: str | None = None  # said of every answer
    needs_dominance = False
    takes_any_term = False  # or only the paper's equation, with θ ≥ 0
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
            return rate + r"F_h(u) - \frac{f}{(\varepsilon + q)^{\theta/2}} = 0"
        return "ε u + " * self.has_rate + "F - f / (ε + q)^(θ/2)"

    def reserve(self, has_source: bool, has_drift: bool) -> Fraction | None:
        """The share of the isotropic part that is kept from the drift, or None if none is needed.

        The isotropic part is a weight that every member puts on every axis.
        """
        return None

    def drift(self, stencil: Stencil, e: Direction, b: Expr, weight: Expr) -> dict[Expr, Expr]:
        """-b u_e, as a coefficient for each difference. By default it looks where b points.

        A scheme with an isotropic part is handed the axis's spare `weight`, and adds that too.
        """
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

    @staticmethod
    def threshold(size: Any, theta: Any, h: Any, reserved: Any) -> Any:
        """The slope below which a source with |f| = `size` follows its tangent, if it ever does."""
        return 0

    def inputs(
        self, f: Any, theta: Any, h: float, reserved: Any, pull: float = 0.0, least: float = 0.0
    ) -> dict[str, Any]:
        """The values of the inputs that `residual` may have asked for.

        `pull` is the most that discount and cost ask of the source, and `least` a slope that
        rounding can still tell.
        """
        return {}

    def source_diagonal(
        self, h: float, dimension: int, eps: float, f: float, theta: float, reserved: float
    ) -> tuple[float, float]:
        """The most that the source adds to the Jacobian's diagonal, and what cut arms add to that.

        It is (√d / h) θ |f| p (ε + p²)^(-θ/2 - 1) at the slope p, greatest at p² = ε / (θ + 1).
        """
        p = np.sqrt(eps / (theta + 1))
        with np.errstate(over="ignore"):
            peak = theta * f and theta * f * p * (eps + p * p) ** (-theta / 2 - 1)
        return (float(np.sqrt(dimension) / h * peak),) * 2


def upwind_squares(stencil: Stencil, side: Expr) -> list[Expr]:
    """The steepest descent along each axis or, with `side` = -1, the steepest ascent."""
    upwind = {e.name: stencil.larger(side * e.forward, side * e.backward, 0) for e in stencil.axes}
    return [
        stencil.define(f"upwind_{n}", fall, nonnegative=True) ** 2 for n, fall in upwind.items()
    ]
