"""What is lost where a matrix needs a longer arm than the stencil has.

The other grids of the estimate may lack the same direction, and so agree with this one.
"""

import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.operators.determinant import radius, superbases
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.newton import Newton
from codegen.runtime.solvers.sweeps import side_of
from codegen.runtime.solvers.ties import solve_loaded

_SAFETY = 1.5  # as in estimate.py


def loss_to_missing_directions(system: System, u: Array, negligible: float) -> float:
    """How far u moves when the equation's defect is made good: to first order, if that serves."""
    discrete = system.discrete
    if discrete.table.form.kind == "superbases":
        defect = _at_open_edges(system, u)
    elif discrete.table.most_added:
        defect = _SAFETY * _added_diffusion(system, u)
    else:
        return 0.0
    system.inputs.overwrite({"rate": 1 / discrete.equation.duration})  # as one implicit step
    newton = Newton(system)
    shift = newton.response(u, defect, reduction=0.1)
    loss = math.inf if shift is None else system.vectors.norms(shift).largest
    may_tie = system.traits.can_sweep and system.traits.has_load
    if not may_tie or loss <= (system.extent(u).size if system.scales.load else negligible):
        return loss if loss < math.inf else 0.0
    # A policy that ties may never reach the boundary. Then only the equation itself can tell.
    moved, more = system.space.copy(u), side_of(system) * np.abs(defect)
    if not solve_loaded(newton, moved, more, system.vectors.norms(more).largest / 100):
        raise Stopped("the effect of the added diffusion could not be found")
    return system.vectors.norms(moved - u).largest


def _added_diffusion(system: System, u: Array) -> Array:
    discrete, layout = system.discrete, system.space
    discrete.space.wrap(u)
    added = np.zeros(discrete.grid.shape)
    added[discrete.grid.interior] = discrete.table.added[0]
    is_regular = system.space.mask.copy()
    is_regular[system.cut.places if system.cut else []] = False
    places, defect = np.flatnonzero(is_regular), layout.zeros()
    bends = sum(2 * u[places] - u[places + step] - u[places - step] for step in layout.strides)
    defect[places] = layout.embed(added)[places] * bends / discrete.grid.h**2
    return defect * discrete.terms.sizes.sigma


def _at_open_edges(system: System, u: Array) -> Array:
    """For Monge-Ampère: what a negative weight would gain, at the last superbase's open edge."""
    discrete, layout = system.discrete, system.space
    longest = radius(discrete.grid.cells)
    vectors = superbases(longest)
    # Without a or b, the next superbase has a + b and the other, and their sum.
    is_open = np.linalg.norm(vectors[:, 2:] + vectors[:, 1::-1], axis=2) > longest
    member, *weights = system.policy(u)[:3]
    places = np.flatnonzero(system.space.mask & (system.row_factors() == 1))
    index = member[places].astype(int)
    is_held = (is_open[index].T & (np.array(weights)[:, places] < 1e-12)).any(axis=0)
    places, index = places[is_held], index[is_held]
    steps = (vectors[index] @ layout.strides).T
    bends = (2 * u[places] - u[places + steps] - u[places - steps]) / discrete.grid.h**2
    spread = ((bends - bends.mean(axis=0)) ** 2).sum(axis=0)
    best = bends.mean(axis=0) + np.sqrt(
        2 / 3 * (2 * discrete.source.values[places] / discrete.grid.stretch[1] ** 2 + spread)
    )
    defect = layout.zeros()
    defect[places] = np.maximum(best, 0) * discrete.table.inputs["size"][index, 0]
    return defect
