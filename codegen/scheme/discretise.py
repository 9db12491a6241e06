"""The three schemes:  G_h = ε u + F_h(u) - f / (ε + q)^(θ/2)."""

from __future__ import annotations

import sympy
from sympy import Expr

from codegen.analysis.nodes import Larger, Where
from codegen.analysis.weights import Weighted
from codegen.scheme.operator import define_operator
from codegen.scheme.stencil import DAMPING, Direction, F, G, Stencil, eps, h, q, u
from codegen.spec.problem import Problem


def discretise(problem: Problem, weights: list[list[Weighted]] | None, scheme: str) -> Stencil:
    """G_h for a problem, given the weights that `analysis.weights.weigh` found for it."""
    stencil = Stencil(scheme)
    dimension = len(problem.coordinates)
    axes = [
        Direction.named("xyz"[axis], tuple(int(axis == other) for other in range(dimension)))
        for axis in range(dimension)
    ]
    stencil.directions += axes
    f = stencil.column("f", per_node=True)
    stencil.theta = theta = _exponent(stencil, problem)

    define_operator(stencil, problem, weights)
    stencil.define(q, sum(_squared_differences(stencil, axes, f)) / h**2)
    damping: Expr = sympy.S.One
    if theta != 0:
        regularised = stencil.define("regularised", eps + q, positive=True)
        damping = stencil.define(DAMPING, regularised ** (-theta / 2))
    stencil.define(G, (0 if scheme == "second-order" else eps * u) + F - f * damping)
    return stencil


def _squared_differences(stencil: Stencil, axes: list[Direction], f: Expr) -> list[Expr]:
    """What each axis adds to h² q. With slopes a behind and b ahead, bwd = h a and fwd = -h b."""
    if stencil.scheme == "second-order":
        return [(e.backward**2 - e.backward * e.forward + e.forward**2) / 3 for e in axes]
    # Where f < 0 the source changes sign, so the upwind side must change with it.
    side = stencil.define("side", Where(f, 0, 1, -1)) if stencil.scheme == "monotone" else 1
    upwind = {e.name: Larger.of([side * e.forward, side * e.backward, 0]) for e in axes}
    return [
        stencil.define(f"upwind_{name}", value, nonnegative=True) ** 2
        for name, value in upwind.items()
    ]


def _exponent(stencil: Stencil, problem: Problem) -> Expr:
    """θ itself if it is a number. Any other law reaches the kernel as values."""
    theta = problem.theta
    if isinstance(theta, Expr) and theta.is_number:
        return theta
    per_node = not isinstance(theta, Expr) or theta.has(*problem.coordinates)
    return stencil.column("theta", per_node, nonnegative=True)
