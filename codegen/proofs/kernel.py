"""The compiled kernels, on random states, against the spec's own operator and the stencil."""

import dataclasses
import functools
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.proofs import interpret
from codegen.proofs.check import Check
from codegen.proofs.optimised import against_samples
from codegen.proofs.spec_values import Point
from codegen.proofs.trials import PLAIN, Mismatch, bind, exact_on_quadratics, require
from codegen.runtime.arrays import Array
from codegen.runtime.data.parts import Flux
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.grid.nodes import are_unequal, spacing_near
from codegen.runtime.grid.nodes import spacing as spacing_asked
from codegen.runtime.model import Model, Parameters
from codegen.runtime.options import Options
from codegen.runtime.solvers.euler import Euler
from codegen.runtime.solvers.log import Log
from codegen.scheme.stencil import G, Stencil
from codegen.spec.family import Determinant, Extremal, Family, Quasilinear
from codegen.spec.problem import Problem

_CELLS = {1: 40, 2: 14, 3: 9}  # few, but enough for regular nodes as well as cut ones
_STATES, _NODES = 6, 5  # few, since SymPy evaluates the spec at each
_ROUNDING = 1e-9  # of a row's size: far above rounding, and far below any wrong weight


def check_kernel(
    problem: Problem, stencil: Stencil, model: Model, options: Options, parameters: Parameters
) -> Check:
    """On a small grid of its own."""
    random = np.random.default_rng(0)
    try:
        unforced = _small(problem, model, options, parameters)
        if is_exact := not isinstance(problem.F, Quasilinear):  # on quadratics
            _against_spec(problem, unforced, model, random)
        _against_stencil(stencil, unforced, model, random)
        may_optimise = not options.samples and model.about.form(unforced.scheme).optimised
        is_optimised = may_optimise and against_samples(unforced, model, random)
    except Mismatch as witness:
        return Check("kernel", "failed", str(witness))
    spec = f"the spec's own F on {_STATES} random quadratics, cut arms included, and " * is_exact
    detail = (
        f"On a grid of {unforced.space.count} unknowns, the compiled residual is {spec}the "
        f"stencil's G_h on {_STATES} rough states, where the Jacobian, the policy and Euler's step "
        "agree with it too."
    )
    if is_optimised:
        detail += " The kernel that optimises the controls agrees with that which samples them."
    return Check("kernel", "sampled", detail)


def _small(
    problem: Problem, model: Model, options: Options, parameters: Parameters
) -> Discretisation:
    """With f = 0, on the coarsest grid that holds the domain and its stencil."""
    equation = model.equation(parameters)
    sides = equation.domain.sides
    spacing = sides.min() / _CELLS[equation.dimension]
    asked = spacing_asked(equation, options.h, options.n)
    samples = 4 if isinstance(problem.F, Family) else 9 if isinstance(problem.F, Extremal) else 5
    settings = dataclasses.replace(options, samples=samples)
    arrays = {"f": 0} if problem.obstacles() else {"f": 0, "g": 0}  # they may leave g no room
    for _ in range(3):
        try:
            h = spacing_near(equation, spacing)
            if are_unequal(asked):
                h = asked * spacing * (sides / asked).min() / sides.min()
            return model.discretise(settings, parameters, arrays, h)
        except ProblemError:
            spacing /= 2.1
    return model.discretise(settings, parameters, arrays)


def _against_spec(
    problem: Problem, discrete: Discretisation, model: Model, random: np.random.Generator
) -> None:
    """F_h is exact on quadratics, but for the diffusion that upwinding adds."""
    grid, arms, dimension = discrete.grid, discrete.space.arms, len(discrete.grid.shape)
    exact_at = exact_on_quadratics(discrete)
    groups = exact_at, np.intersect1d(exact_at, arms.nodes if arms else []).astype(int)
    nodes = np.concatenate([random.choice(group, _NODES) for group in groups if group.size])
    points = np.array(grid.points(nodes)).T
    equations = [Point(problem, discrete, point) for point in points]
    places = discrete.space.locate(nodes)
    centre, out = grid.bounds.mean(axis=1), discrete.space.zeros()
    for state in range(_STATES):
        level, slope = random.normal(), random.normal(size=dimension) / grid.radius
        bend = random.normal(size=(dimension, dimension)) * (state % 3) ** 4 / grid.radius**2
        hessian = bend + bend.T
        plain = PLAIN | {"share": (share := random.random())}
        if isinstance(problem.F, Determinant):
            hessian = (np.eye(dimension) + np.tanh(hessian) / (3 * dimension)) / grid.radius**2
            plain |= {"f": (f := np.linalg.det(hessian)), "root_of_f": f ** (1 / dimension)}

        def quadratic(where: Any, parts: Any = (level, slope, hessian)) -> Array:
            x = np.stack(np.broadcast_arrays(*where), axis=-1) - centre
            return parts[0] + x @ parts[1] + np.einsum("...i,ij,...j", x, parts[2], x) / 2

        discrete.boundary.g_at_cuts = quadratic(arms.ends) if arms else discrete.boundary.g_at_cuts
        discrete.boundary.fluxes = [
            Flux((d * (slope[:, None] + hessian @ (at - centre[:, None]))).sum(axis=0), 0 * at[0])
            for d, at in ((o.direction, o.points) for o in discrete.boundary.openings)
        ]
        values = quadratic(grid.mesh())
        system = bind(discrete, model)
        system.inputs.overwrite(plain)
        system.residual(discrete.space.embed(values), out)
        factors = system.row_factors()[places]
        found = out[places] / factors
        found -= discrete.scheme.has_rate * discrete.eps * values.flat[nodes]
        theta = system.inputs.theta
        thetas = np.broadcast_to(theta, (1, out.size))[0, places]
        jets = zip(values.flat[nodes], slope + (points - centre) @ hessian, thetas, strict=True)
        expected, slack, sigma = np.transpose(
            [at.left_side(*jet, hessian, share) for at, jet in zip(equations, jets, strict=True)]
        )
        diagonal = sigma * discrete.table.diagonal_bound(grid.h) + discrete.terms.sizes.rate
        diagonal += discrete.eps
        allowed = slack + _ROUNDING * (diagonal * np.abs(values).max() / factors + np.abs(expected))
        is_defined = np.isfinite(expected)  # a law need have no value at a random state
        gaps = np.abs(found - expected)[is_defined]
        claim = "the compiled F_h misses the spec's F"
        require(discrete, nodes[is_defined], gaps, allowed[is_defined], claim)


def _against_stencil(
    stencil: Stencil, unforced: Discretisation, model: Model, random: np.random.Generator
) -> None:
    """With slopes of about 1, and an f and an ε for which the source then matters."""
    grid, table, layout = unforced.grid, unforced.table, unforced.space
    f = random.normal(size=grid.shape) * table.survey.lam / grid.h
    f = np.abs(f) if grid.equation.about.operator.is_determinant else f
    arrays = unforced.arrays | {"f": f}
    discrete = Discretisation(grid, unforced.scheme, None, unforced.samples, arrays)
    discrete.set_eps(0.3 * discrete.scheme.has_eps, 1.0)
    system = bind(discrete, model)
    inputs, unknowns = system.inputs, np.flatnonzero(layout.unknown)
    regular = np.setdiff1d(unknowns, layout.arms.nodes if layout.arms else [])
    nodes = regular[:: 1 + regular.size // 100]
    at_some, at_all = (functools.partial(require, discrete, where) for where in (nodes, unknowns))
    places, out = layout.locate(nodes), layout.zeros()
    for size in grid.h * np.logspace(-2, 1, _STATES):
        state = layout.embed(size * random.normal(size=grid.shape) * layout.unknown)
        lower, upper = np.sort(2 * size * random.normal(size=(2, state.size)), axis=0)
        inputs.overwrite({"lower": lower, "upper": upper, "share": random.random(state.size)})
        inputs.overwrite({"knot_spacing": size / 8})
        inputs.overwrite({"rate": inputs.diagonal * random.random(), "past": upper})
        system.residual(state, out)
        if not np.isfinite(out).all() and grid.equation.about.is_undivided:
            continue  # a law need have no value at a random state
        allowed = _ROUNDING * (inputs.diagonal * size + np.abs(out).max())
        known, choices = interpret.on_nodes(stencil, discrete, inputs, state, places)
        gaps = np.abs(out[places] - np.ravel(known[G]))
        at_some(gaps, allowed, "the compiled residual misses the stencil's G_h")
        members = system.policy(state)[0, places].astype(int)
        misses = [
            np.abs(by_member[members.clip(0, len(by_member) - 1), np.arange(nodes.size)] - chosen)
            for by_member, chosen in choices
        ]
        is_positive = inputs["share"][0, places] >= 0.5 if stencil.phases else True
        leeway = _ROUNDING * (table.diagonal_bound(grid.h) * size + np.abs(choices[0].chosen).max())
        gaps = np.where(is_positive, misses[0], misses[-1])
        at_some(gaps, leeway, "the policy's member misses F_h")

        rho = 0.1 / inputs.diagonal
        copies = layout.stack(2)
        copies[...] = state
        step = (state - Euler(system, Log()).march(copies[0], copies[1], rho, 1)[0]) / rho - out
        at_all(np.abs(step[layout.mask]), allowed, "Euler's step misses G_h")
        gaps = _jacobian_error(system, state, size, random)
        at_all(gaps, 1e-4, "a scaled row of the Jacobian misses its finite difference")
        if system.traits.is_monotone:
            first = len(grid.equation.about.named("shift"))  # which makes up for a falling reaction
            falls = -system.matrix.planes[first:, layout.mask].min(axis=0)
            at_all(falls, 1e-6, "a coupling in the Jacobian has the wrong sign")


def _jacobian_error(
    system: System, state: Array, size: float, random: np.random.Generator
) -> Array:
    """At each unknown, the least over two lengths, since a kink may lie within one of them."""
    mask, errors = system.space.mask, []
    direction = mask * random.normal(size=state.size)
    scales = system.row_scales(state)[mask]
    found = system.matrix.to_sparse() @ direction[mask]
    moved, ahead, behind = system.space.stack(3)
    for length in (1e-6 * size, 1e-8 * size):
        for sign, out in ((1, ahead), (-1, behind)):
            system.vectors.displace(moved, state, sign * length, direction)
            system.residual(moved, out)
        noise = 1e-15 * scales * (np.abs(ahead[mask]) + system.discrete.table.cost) / length
        errors.append(np.abs(found - scales * (ahead - behind)[mask] / (2 * length)) - noise)
    return np.minimum(*errors)
