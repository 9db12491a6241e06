"""Where a face needs no datum (Fichera): nothing diffuses across it, and no drift points out."""

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.grid.faces import Face, face_nodes
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.table import default_samples, is_semidefinite, members_at
from codegen.runtime.problem.equation import Equation
from codegen.runtime.schemes import ACCURATE

_ROUNDING = 1e-13  # of the coefficient's size one cell inside


def may_be_singular(equation: Equation) -> bool:
    """Whether the problem has the kernels for semidefinite matrices, and may have some."""
    if "is_singular" not in equation.facts:
        is_possible = equation.about.forms.is_general
        equation.facts["is_singular"] = is_possible and (
            equation.changes("F") or is_semidefinite(equation)
        )
    return equation.facts["is_singular"]


def free_faces(grid: Grid, samples: int | None) -> dict[Face, Array]:
    """A mask, one node thick, of each whole face with such nodes. A term in |Du| leaves none."""
    equation = grid.equation
    is_possible = grid.must_divide and may_be_singular(equation)
    if not is_possible or equation.about.form(ACCURATE).has_slope:
        return {}
    if equation.changes("F") and not is_semidefinite(equation):  # which is far cheaper to ask
        return {}
    found, none = {}, np.zeros((1, 1))
    samples = samples or default_samples(grid, ACCURATE.order) * equation.about.operator.is_sampled
    for (axis, side), nodes in face_nodes(grid):
        outward, points = 2 * side - 1, np.array(grid.points(nodes))
        inner = points.copy()
        inner[axis] -= outward * grid.spacings[axis]
        is_free = np.ones(nodes.size, bool)
        for phase in grid.equation.phases().values() if nodes.size else ():
            here, near = (members_at(phase, list(where), samples) for where in (points, inner))
            pushes = [
                [m.matrices[..., axis, axis], outward * m.lower_order.get(f"drift_{axis}", none)]
                for m in (here, near)
            ]
            for push, size in zip(*pushes, strict=True):
                is_free &= (push <= _ROUNDING * np.abs(np.nan_to_num(size))).all(axis=0)
        if (index := grid.merged(np.hstack, grid.part.index(nodes[is_free]))).size:
            index[axis] = 0
            found[axis, side] = np.zeros(
                [1 if k == axis else n for k, n in enumerate(grid.part.shape)], bool
            )
            found[axis, side][tuple(index)] = True
    return found
