"""Where u jumps at the boundary: with no diffusion, it need not tend to g on every side."""

import itertools
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System

_JUMP = 4  # times the change over the next cell


def unattained(system: System, u: Array) -> Array | None:
    """The boundary nodes that the equations beside them ignore, and that are far from their u."""
    discrete, grid = system.discrete, system.discrete.grid
    if not discrete.table.survey.is_singular:
        return None
    system.row_scales(u)
    values, own = grid.around(discrete.space.on_grid(u), 4)
    unknown = grid.around(discrete.space.unknown, 4)[0]
    fixed = np.array(np.unravel_index(np.flatnonzero(~(unknown | np.isnan(values))), values.shape))
    is_read, is_beside, is_far = np.zeros((3, fixed.shape[1]), bool)
    here = values[tuple(fixed)]
    for plane, (axis, step) in enumerate(itertools.product(range(values.ndim), (1, -1)), 1):
        weights = grid.around(discrete.space.view(system.matrix.planes[plane]), 4)[0]
        near, far = (_from(values, fixed, axis, k * step, np.nan) for k in (1, 2))
        beside = _from(unknown, fixed, axis, step, False)
        is_beside |= beside
        is_read |= beside & (_from(weights, fixed, axis, step, 0) > 0)
        with np.errstate(invalid="ignore"):
            is_far |= beside & (
                np.abs(here - near) > _JUMP * np.abs(near - far) + 1e-9 * np.abs(here)
            )
    found = np.zeros(values.shape, bool)
    found[tuple(fixed)] = is_far & ~is_read
    for axis in range(values.ndim):  # edges and corners go with the faces beside them
        ahead, behind = (_from(found, fixed, axis, step, False) for step in (1, -1))
        found[tuple(fixed)] |= ~is_beside & (ahead | behind)
    return found[own] if grid.anywhere(found[own]) else None


def _from(values: Array, nodes: Array, axis: int, steps: int, beyond: Any) -> Array:
    """For each node [axis, node], the value from that many steps back."""
    index = list(nodes)
    index[axis] = (wanted := nodes[axis] - steps).clip(0, values.shape[axis] - 1)
    return np.where(index[axis] == wanted, values[tuple(index)], beyond)
