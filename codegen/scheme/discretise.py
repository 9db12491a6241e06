"""G_h for a problem under a scheme."""

from sympy import Expr

from codegen.analysis.weights import Weights
from codegen.runtime.schemes import BY_NAME
from codegen.scheme.determinant import define_determinant
from codegen.scheme.operator import define_operator
from codegen.scheme.phases import define_phases
from codegen.scheme.stencil import Direction, F, G, Stencil
from codegen.scheme.terms import between_obstacles, with_laws
from codegen.spec.family import Determinant, Phased
from codegen.spec.problem import Problem


def discretise(problem: Problem, weights: Weights | None, scheme: str) -> Stencil:
    """The weights are those that `analysis.weights.weigh` found for both."""
    stencil = Stencil(BY_NAME[scheme], terms=tuple(problem.terms()))
    lower_order = (name for phase in problem.phases().values() for name in phase.F.lower_order())
    stencil.is_loaded = not {"discount", "cost"}.isdisjoint(lower_order)
    axes = range(len(problem.coordinates))
    stencil.directions += [
        Direction.named("xyz"[i], tuple(int(i == j) for j in axes)) for i in axes
    ]
    f = stencil.column("f", per_node=True)
    stencil.theta = _exponent(stencil, problem)
    if isinstance(problem.F, Determinant):
        define_determinant(stencil, f)
    elif isinstance(problem.F, Phased):
        define_phases(stencil, stencils_of_phases(problem, scheme))
    else:
        define_operator(stencil, problem, weights)
    free = F if isinstance(problem.F, Determinant) else with_laws(stencil, problem, f)
    stencil.define(G, between_obstacles(stencil, problem, free))
    return stencil


def stencils_of_phases(problem: Problem, scheme: str) -> dict[str, Stencil]:
    """The whole stencil that the problem would have with each phase's F alone."""
    return {
        prefix: discretise(phase.generalised(), None, scheme)
        for prefix, phase in problem.phases().items()
    }


def _exponent(stencil: Stencil, problem: Problem) -> Expr:
    """θ itself if it is a number. Any other law reaches the kernel as values."""
    theta = problem.theta
    if isinstance(theta, Expr) and theta.is_number:
        return theta
    per_node = not isinstance(theta, Expr) or theta.has(*problem.coordinates)
    return stencil.column("theta", per_node, nonnegative=True if stencil.scheme.has_eps else None)
