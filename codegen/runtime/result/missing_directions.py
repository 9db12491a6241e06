"""What is lost where a matrix needs a longer arm than the stencil has.

The other grids of the estimate may lack the same direction, and so agree with this one.
"""

import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.operators.determinant import radius, superbases
from codegen.runtime.solvers.log import Log, Stopped
from codegen.runtime.solvers.newton import Newton
from codegen.runtime.solvers.sweeps import side_of
from codegen.runtime.solvers.ties import solve_loaded

_SAFETY = 1.5


def loss_to_missing_directions(system: System, u: Array, negligible: float) -> float:
    """How far u moves when the equation's defect is made good: to first order, if that serves."""
    problem = system.problem
    if problem.table.form.kind == "superbases":
        defect = _at_open_edges(system, u)
    elif system.part.any(problem.table.added.any()):
        defect = _SAFETY * _added_diffusion(system, u)
    else:
        return 0.0
    if problem.equation.about.time:  # as if it had lasted throughout, in one implicit step
        system.overwrite({"rate": 1 / np.ptp(problem.equation.span)})
    newton = Newton(system, Log(0, None, [], None))
    shift = newton.response(u, defect, reduction=0.1)
    loss = math.inf if shift is None else system.norms(shift).largest
    may_tie = problem.table.survey.is_singular and problem.is_monotone and problem.load is not None
    if not may_tie or loss <= (system.extent(u).size if problem.load else negligible):
        return loss if loss < math.inf else 0.0
    # A policy that ties may never reach the boundary. Then only the equation itself can tell.
    moved, more = system.layout.zeros(), side_of(system) * np.abs(defect)
    moved[...] = u
    if not solve_loaded(newton, moved, more, system.norms(more).largest / 100):
        raise Stopped("the effect of the added diffusion could not be found")
    return system.norms(moved - u).largest


def _added_diffusion(system: System, u: Array) -> Array:
    problem, layout = system.problem, system.layout
    problem.wrap(u)
    added = np.zeros(problem.grid.shape)
    added[problem.grid.interior] = problem.table.added[0]
    is_regular = system.unknown.copy()
    is_regular[system.cut.places if system.cut else []] = False
    places, defect = np.flatnonzero(is_regular), layout.zeros()
    bends = sum(2 * u[places] - u[places + step] - u[places - step] for step in layout.strides)
    defect[places] = layout.embed(added)[places] * bends / problem.grid.h**2
    return defect * problem.terms.sizes.sigma


def _at_open_edges(system: System, u: Array) -> Array:
    """For Monge-Ampère: what a negative weight would gain, at the last superbase's open edge."""
    problem, layout = system.problem, system.layout
    longest = radius(problem.grid.cells)
    vectors = superbases(longest)
    # Without a or b, the next superbase has a + b and the other, and their sum.
    is_open = np.linalg.norm(vectors[:, 2:] + vectors[:, 1::-1], axis=2) > longest
    member, *weights = system.policy(u)
    places = np.flatnonzero(system.unknown & (system.row_factors() == 1))
    index = member[places].astype(int)
    is_held = (is_open[index].T & (np.array(weights)[:, places] < 1e-12)).any(axis=0)
    places, index = places[is_held], index[is_held]
    steps = (vectors[index] @ layout.strides).T
    bends = (2 * u[places] - u[places + steps] - u[places - steps]) / problem.grid.h**2
    spread = ((bends - bends.mean(axis=0)) ** 2).sum(axis=0)
    best = bends.mean(axis=0) + np.sqrt(
        2 / 3 * (2 * problem.f[places] / problem.grid.stretch[1] ** 2 + spread)
    )
    defect = layout.zeros()
    defect[places] = np.maximum(best, 0) * problem.table.columns["size"][index, 0]
    return defect
