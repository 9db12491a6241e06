"""What Monge-Ampère's stencil loses, where the best matrix needs a longer arm than it has.

The other grids of the estimate may lack the same direction, and so agree with this one.
"""

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.operators.determinant import radius, superbases
from codegen.runtime.solvers.log import Log
from codegen.runtime.solvers.newton import Newton


def loss_to_missing_directions(system: System, u: Array) -> float:
    """At an open edge of the last superbase, let a weight be negative, and see how far u moves."""
    problem, layout = system.problem, system.layout
    if problem.table.form.kind != "superbases":
        return 0.0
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
    best = bends.mean(axis=0) + np.sqrt(2 / 3 * (2 * problem.f[places] + spread))
    defect = layout.zeros()
    defect[places] = np.maximum(best, 0) * problem.table.columns["size"][index, 0]
    shift = Newton(system, Log(0, None, [], None)).response(u, defect, reduction=0.1)
    return 0.0 if shift is None else system.norms(shift).largest
