"""A discretisation at another time or parameter, with only the changed parts sampled again."""

import copy
from collections.abc import Collection, Set

import numpy as np

from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.obstacles import SIDES
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.free_faces import free_faces
from codegen.runtime.operators.members import require_intervals_ordered
from codegen.runtime.operators.optimised import optimised_table
from codegen.runtime.operators.table import tabulate
from codegen.runtime.problem.description import LAWS


def at_time(before: Discretisation, time: float, changed: Set[str] | None = None) -> Discretisation:
    """`changed` may name the arguments of `Problem`, and their functions, that can differ then."""
    arguments = before.equation.about.changing if changed is None else changed
    return moved_to(before, before.grid.at(time), arguments, changed)


def moved_to(
    before: Discretisation, grid: Grid, arguments: Collection[str], changed: Set[str] | None = None
) -> Discretisation:
    """To the same nodes with another equation, which differs in those `arguments` of `Problem`.

    If the unknowns and the stencil stay, it shares the `space` and f's array.
    """
    moved, about = copy.copy(before), before.equation.about
    moved.grid, moved.equation, laws = grid, grid.equation, about.named(*LAWS)

    def changes(*names: str) -> bool:
        return any(name in arguments for name in names)

    with grid.jointly():
        if changes("parts") or (changes("F") and not _retabulate(moved)):
            grid.interior = grid.off_boundary
            moved = Discretisation(grid, before.scheme, None, before.samples, before.arrays)
            moved.set_eps(before.eps, before.phase_width)
            moved.sharpening = before.sharpening
            return moved
        if changes("theta"):
            moved.exponent = Exponent(grid, moved.space.unknown, moved.scheme.takes_any_term)
            moved.set_eps(before.eps, before.phase_width)
        follows = moved.source.is_derived and changes("exact", "F", "theta", *laws)
        if follows or (changes("f") and "f" not in moved.arrays):
            moved.source = before.source.on(grid)
        if changes("g", "exact", "boundary"):
            moved.boundary = before.boundary.on(grid, changed)
        leans_on_F = changes("F") and moved.table.form.has_slope
        if changes("theta", *laws) or leans_on_F or about.operator.is_determinant:
            moved.terms = moved.read_terms()
            return moved
        if changes("F"):
            moved.terms = moved.terms.with_table(moved.table)
        if changes(*SIDES):
            moved.terms = moved.terms.with_obstacles_on(grid)
        if changes("g", "exact", "boundary", *SIDES):
            moved.checked(moved.terms)
        return moved


def _retabulate(moved: Discretisation) -> bool:
    """Give it the table of its time, and say whether the free faces and the stencil have stayed."""
    faces, directions = moved.space.faces, moved.table.directions
    old, new = faces.free if faces else {}, free_faces(moved.grid, moved.samples)
    if old.keys() != new.keys() or not all(np.array_equal(old[k], new[k]) for k in old):
        return False
    require_intervals_ordered(moved.grid)
    if not moved.table.form.found:
        moved.table = tabulate(moved.grid, moved.scheme, moved.samples or 0)
    elif table := optimised_table(moved.grid, moved.scheme):
        moved.table = table
    else:
        return False
    moved.drop_idle_members()
    return np.array_equal(moved.table.directions, directions)
