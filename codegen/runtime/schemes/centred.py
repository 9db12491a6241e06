"""Monotone and second order, with no ε: centred slopes, as far as the diffusion allows them.

A centred term Ψ(p) keeps the scheme monotone while |Ψ′| ≤ 2 w / h, where w is a weight that every
member puts on every axis. Ψ = f / p^θ is steeper than that only below a threshold, and there it is
continued along its tangent. That caps it, so against a discount or a cost an upwind term makes up
the rest.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from codegen.runtime.schemes.scheme import Direction, Expr, Scheme, Stencil, upwind_squares

_STEEPEST = Fraction(9, 5)  # of w / h. With 2 an axis can lose all its weight, and J be singular.
TINY = 1e-300  # under the root, so that p has a derivative at 0


def _squared_slope(stencil: Stencil) -> Expr:
    rises = ((e.backward - e.forward) * stencil.stretch(k) for k, e in enumerate(stencil.axes))
    squares = sum(rise**2 for rise in rises)
    return stencil.define("q", squares / (4 * stencil.h**2), nonnegative=True)


def centred_slope(stencil: Stencil) -> Expr:
    """Define q and its root p."""
    return stencil.define("p", stencil.sqrt(_squared_slope(stencil) + TINY), positive=True)


def _beyond_the_cap(stencil: Stencil, f: Expr) -> Expr:
    """What the source at the upwind slope s has over its cap, which is 0 unless s < threshold.

    That is monotone at any steepness. It too follows its tangent, below the slope of a plateau.
    """
    theta = stencil.theta
    theta = theta if theta.is_number else stencil.define("power", stencil.larger(theta, 0))
    squares = upwind_squares(stencil, stencil.define("side", stencil.where(f, 0, 1, -1)))
    total = sum(square * stencil.stretch(k) ** 2 for k, square in enumerate(squares))
    s = stencil.define("s", stencil.sqrt(total / stencil.h**2 + TINY), positive=True)
    plateau = stencil.input("plateau", per_node=True, positive=True)
    slope = stencil.define("upwind_slope", stencil.larger(s, plateau), positive=True)
    tangent = stencil.define("upwind_tangent", 1 + theta * stencil.larger(0, plateau - s) / plateau)
    whole = stencil.define("upwind_damping", slope**-theta, positive=True) * tangent
    cap = stencil.define("cap", (1 + theta) * stencil.named("threshold") ** -theta)
    return stencil.define("beyond", -f * stencil.larger(0, whole - cap))


def steepest_slope(h: Any, reserved: Any) -> Any:
    """The most that a centred term may change with p, beside that weight on each axis."""
    return _STEEPEST.numerator * reserved / (_STEEPEST.denominator * h)


class Centred(Scheme):
    name = "centred"
    aliases = ("centered",)
    order = 2
    has_eps = has_rate = False
    takes_any_term = True

    def formula(self, latex: bool = False) -> str:
        if latex:
            return (
                r"F_h(u) - \frac{f}{P^\theta} \left(1 + \theta \frac{P - \sqrt{q}}{P}\right) = 0,"
                r" \quad P = \max\left(\sqrt{q}, \left(\frac{|\theta f| h}{1.8 w}\right)"
                r"^{1 / (1 + \theta)}\right)"
            )
        return "F - f / P^θ · (1 + θ (P - √q) / P),  where P = max(√q, threshold)"

    def reserve(self, has_source: bool, has_drift: bool) -> Fraction | None:
        # A tenth is never given to a drift, so that no node is cut off from the boundary.
        if has_drift:
            return Fraction(1, 2 if has_source else 10)
        return Fraction(1) if has_source else None

    def drift(self, stencil: Stencil, e: Direction, b: Expr, weight: Expr) -> dict[Expr, Expr]:
        """Centred while the weight keeps both coefficients positive, and upwind beyond that."""
        h = stencil.h
        return {
            difference: stencil.for_small_h(
                weight / h**2 + speed / (2 * h), stencil.larger(speed, 0) / h
            )
            for difference, speed in ((e.forward, b), (e.backward, -b))
        }

    def residual(self, stencil: Stencil, F: Expr, f: Expr) -> Expr:
        if (theta := stencil.theta) == 0:
            _squared_slope(stencil)
            return F - f
        threshold = stencil.input("threshold", per_node=True, positive=True)
        p = centred_slope(stencil)
        top = stencil.define("top", stencil.larger(p, threshold), positive=True)
        damping = stencil.define("damping", top**-theta, positive=True)
        tangent = stencil.define("tangent", 1 + theta * stencil.larger(0, threshold - p) / top)
        can_be_flat = stencil.is_loaded and not theta.is_negative
        return F - f * damping * tangent + (_beyond_the_cap(stencil, f) if can_be_flat else 0)

    @staticmethod
    def threshold(size: Any, theta: Any, h: Any, reserved: Any) -> Any:
        """The slope at which |Ψ′| is steepest, for |f| = `size`. It takes symbols or arrays."""
        return (abs(theta) / steepest_slope(h, reserved) * size) ** (1 / (1 + theta))

    def inputs(
        self, f: Any, theta: Any, h: float, reserved: Any, pull: float = 0.0, least: float = 0.0
    ) -> dict[str, Any]:
        # A higher threshold is only gentler. These bounds keep its powers finite where f or θ is 0.
        size = np.maximum(np.abs(f), 1e-240)
        threshold = np.maximum(self.threshold(size, theta, h, reserved), 1e-120)
        if not pull:
            return {"threshold": threshold, "plateau": 2 * threshold}
        balance = np.maximum((size / pull) ** (1 / np.maximum(theta, 1e-9)), least)
        return {
            "threshold": threshold,
            "plateau": np.minimum(np.maximum(balance, 1e-120), 2 * threshold),
        }

    def source_diagonal(
        self, h: float, dimension: int, eps: float, f: float, theta: float, reserved: float
    ) -> tuple[float, float]:
        """A centred slope does not hold the centre, unless its arms are unequal."""
        return 0.0, float(_STEEPEST) * dimension * reserved / h**2
