"""Where u lies on an obstacle."""

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.data.obstacles import SIDES
from codegen.runtime.discrete.system import System
from codegen.runtime.grid.lattice import Lattice


def project_onto_obstacles(system: System, u: Array, tol: float | None) -> None:
    """Put u exactly on an obstacle wherever that is its equation, unless that would spoil `tol`."""
    discrete, layout = system.discrete, system.space
    if not discrete.terms.obstacles:
        return
    projected, residual = layout.stack(2)
    projected[...] = u
    system.residual(u, residual)
    values, rows = layout.view(projected), layout.view(residual / system.row_factors())
    for name, obstacle in discrete.terms.obstacles.items():
        row = discrete.terms.diagonal * (values - obstacle)
        is_active = SIDES[name] * (rows - row) <= 1e-9 * np.abs(row)
        is_past = SIDES[name] * (values - obstacle) > 0
        np.copyto(values, obstacle, where=discrete.space.unknown & (is_active | is_past))
    if tol is None or system.measure(projected, residual).largest <= tol:
        u[...] = projected


def contact_set(grid: Lattice, obstacles: dict[str, Array], values: Array) -> Array | None:
    """-1 on the lower obstacle, 1 on the upper, and otherwise 0."""
    if not obstacles:
        return None
    contact, rounding = np.zeros(values.shape, np.int8), 1e-14 * grid.largest(values)
    for name, obstacle in reversed(obstacles.items()):
        with np.errstate(invalid="ignore"):
            contact[SIDES[name] * (obstacle - values) <= rounding] = SIDES[name]
    return contact


def contact_of_iterate(system: System, u: Array) -> Array | None:
    """The same for a flat iterate, which is on an obstacle only to the solver's tolerance."""
    if not (obstacles := system.discrete.terms.obstacles):
        return None
    project_onto_obstacles(system, u := system.space.copy(u), None)
    return contact_set(system.discrete.grid, obstacles, system.space.on_grid(u))
