"""G_h for a problem under a scheme."""

from sympy import Expr

from codegen.analysis.weights import Weights
from codegen.runtime.schemes import BY_NAME
from codegen.scheme.operator import define_operator
from codegen.scheme.stencil import Direction, F, G, Stencil
from codegen.spec.problem import Problem


def discretise(problem: Problem, weights: Weights | None, scheme: str) -> Stencil:
    """The weights are those that `analysis.weights.weigh` found for both."""
    stencil, axes = Stencil(BY_NAME[scheme]), range(len(problem.coordinates))
    stencil.directions += [
        Direction.named("xyz"[i], tuple(int(i == j) for j in axes)) for i in axes
    ]
    f = stencil.column("f", per_node=True)
    stencil.theta = _exponent(stencil, problem)
    define_operator(stencil, problem, weights)
    stencil.define(G, stencil.scheme.residual(stencil, F, f))
    return stencil


def _exponent(stencil: Stencil, problem: Problem) -> Expr:
    """θ itself if it is a number. Any other law reaches the kernel as values."""
    theta = problem.theta
    if isinstance(theta, Expr) and theta.is_number:
        return theta
    per_node = not isinstance(theta, Expr) or theta.has(*problem.coordinates)
    return stencil.column("theta", per_node, nonnegative=True)
