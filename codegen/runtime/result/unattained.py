"""Where u jumps at the boundary: with no diffusion, it need not tend to g on every side."""

import itertools

import numpy as np

from codegen.runtime.arrays import Array, along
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
    is_read, is_beside, is_far = np.zeros((3, *values.shape), bool)
    for plane, (axis, step) in enumerate(itertools.product(range(values.ndim), (1, -1)), 1):
        weights = grid.around(discrete.space.view(system.matrix.planes[plane]), 4)[0]
        near, far = (_from(values, axis, k * step, np.nan) for k in (1, 2))
        beside = _from(unknown, axis, step, False)
        is_beside |= beside
        is_read |= beside & (_from(weights, axis, step, 0) > 0)
        with np.errstate(invalid="ignore"):
            is_far |= beside & (
                np.abs(values - near) > _JUMP * np.abs(near - far) + 1e-9 * np.abs(values)
            )
    is_fixed = ~(unknown | np.isnan(values))
    found = is_fixed & is_far & ~is_read
    for axis in range(values.ndim):  # edges and corners go with the faces beside them
        found |= (
            is_fixed & ~is_beside & (_from(found, axis, 1, False) | _from(found, axis, -1, False))
        )
    return found[own] if grid.anywhere(found[own]) else None


def _from(values: Array, axis: int, steps: int, beyond: float) -> Array:
    """At each node, the value from that many steps back."""
    moved = np.roll(values, steps, axis)
    moved[along(axis, slice(steps) if steps > 0 else slice(steps, None))] = beyond
    return moved
