"""G_h for a problem under a scheme."""

import contextlib

from sympy import Add, Expr

from codegen.analysis.weights import Weights, reserve, weigh
from codegen.runtime.problem.description import GENERAL
from codegen.runtime.schemes import ACCURATE, BY_NAME
from codegen.scheme.determinant import define_determinant
from codegen.scheme.operator import define_operator
from codegen.scheme.optimised import CannotOptimise, define_optimised
from codegen.scheme.phases import define_phases
from codegen.scheme.quasilinear import define_quasilinear
from codegen.scheme.stencil import FREE, Direction, F, G, Stencil
from codegen.spec.family import Determinant, Phased, Quasilinear
from codegen.spec.problem import Problem

OPTIMISED = "_optimised"  # ends the file's name of a stencil that does not sample its intervals


def discretise(
    problem: Problem, weights: Weights | None, scheme: str, optimises: bool = False
) -> Stencil:
    """The weights are those that `analysis.weights.weigh` found for both."""
    roles = frozenset(law.role for law in problem.laws())
    stencil = Stencil(BY_NAME[scheme], problem.coordinates, bool(problem.novelties()), roles)
    lower_order = (name for phase in problem.phases().values() for name in phase.F.lower_order())
    stencil.is_loaded = not {"discount", "cost"}.isdisjoint(lower_order)
    axes = range(len(problem.coordinates))
    stencil.directions += [
        Direction.named("xyz"[i], tuple(int(i == j) for j in axes)) for i in axes
    ]
    f = stencil.input("f", per_node=True)
    stencil.theta = _exponent(stencil, problem)
    if optimises:
        define_optimised(stencil, problem)
    elif isinstance(problem.F, Determinant):
        define_determinant(stencil, f)
    elif isinstance(problem.F, Phased):
        define_phases(stencil, stencils_of_phases(problem, scheme))
    elif isinstance(problem.F, Quasilinear):
        define_quasilinear(stencil, problem.F)
    else:
        define_operator(stencil, problem, weights)
    value = F if isinstance(problem.F, Determinant) else _with_terms(stencil, problem, f)
    if problem.obstacles():
        value = stencil.define(FREE, value)
    for obstacle in problem.obstacles():
        value = obstacle.choice(value, obstacle.discretise(stencil))
    stencil.define(G, value)
    return stencil


def stencils_of_module(problem: Problem) -> dict[str, Stencil]:
    """By their files' names: one for each scheme that takes the problem, and a general one."""
    general = {ACCURATE.file if problem.novelties() else GENERAL: (problem.generalised(), ACCURATE)}
    wanted = {} if problem.novelties() else {s.file: (problem, s) for s in BY_NAME.values()}
    plain, stencils = weigh(problem), {}
    for file, (own, scheme) in (wanted | general).items():
        weights = weigh(own, scheme) if reserve(own, scheme) or own.novelties() else plain
        stencils[file] = discretise(own, weights, scheme.name)
        with contextlib.suppress(CannotOptimise):
            if scheme.monotone_when == "always":
                stencils[file + OPTIMISED] = discretise(own, None, scheme.name, optimises=True)
    return stencils


def _with_terms(stencil: Stencil, problem: Problem, f: Expr) -> Expr:
    """G_h without the obstacles. Only a bare power of |Du| is divided out, as the scheme says."""
    f -= Add(*(term.discretise(stencil) for term in problem.terms if term.role == "shift"))
    if not problem.is_undivided:
        return stencil.scheme.residual(stencil, F, f)
    stencil.sigma = problem.factor.discretise(stencil)
    rest = Add(*(term.discretise(stencil) for term in problem.summands()))
    if stencil.sigma == 1:
        return (F + rest - f) / stencil.divisor
    return problem.factor.balance(stencil, stencil.define("source", f - rest))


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
    return stencil.input("theta", per_node, nonnegative=True if stencil.scheme.has_eps else None)
