"""From an equation and a call's options to the problem on a grid."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.parts import require_parts_matched
from codegen.runtime.discrete.anchors import require_anchored
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.eigen.homogeneity import require_eigenproblem
from codegen.runtime.grid.nodes import Grid, are_unequal, spacing
from codegen.runtime.grid.thin import require_holes_seen
from codegen.runtime.operators.free_faces import may_be_singular
from codegen.runtime.options import Options
from codegen.runtime.problem.equation import Equation
from codegen.runtime.ranks import ALONE, Ranks
from codegen.runtime.schemes import ACCURATE, DEFAULT
from codegen.runtime.schemes.scheme import Scheme


def has_one_spacing(equation: Equation, shape: tuple[int, ...]) -> bool:
    """Whether one spacing, that of the first axis, makes a grid of this shape."""
    cells = equation.domain.sides / equation.domain.sides[0] * (shape[0] - 1)
    return not _must_divide(equation) and np.array_equal(np.floor(cells + 1e-7) + 1, shape)


def _must_divide(equation: Equation) -> bool:
    """Whether the equation may hold on a face of the box, which then needs nodes."""
    return bool(
        equation.about.geometry.parts
        or equation.about.geometry.periodic
        or may_be_singular(equation)
    )


def pose(
    equation: Equation,
    options: Options,
    arrays: Mapping[str, Any] | None,
    h: float | Array | None,
    start: Callable[[Grid], Any] | None = None,
    ranks: Ranks = ALONE,
) -> Discretisation:
    """On the options' grid, or with the spacing h. Refuses what only a grid can show.

    `start` gives the values, if any, that replace the spec's initial datum.
    """
    scheme = equation.scheme(options.scheme)
    options = dataclasses.replace(options, scheme=scheme.name)  # which may not go with the others
    spacings = spacing(equation, options.h, options.n) if h is None else h
    if are_unequal(spacings) and not equation.about.forms.is_general:
        raise ProblemError(
            f"The {scheme.name} scheme needs one spacing for every axis. Leave the scheme out, or "
            f"name {ACCURATE.name}."
        )
    if ranks.size > 1:
        _require_shareable(equation, scheme)
    grid = Grid(equation, spacings, _must_divide(equation), ranks)
    arrays = {**(arrays or {}), "initial": start(grid) if start else None}
    discrete = Discretisation(grid, scheme, options.eps, options.samples, arrays, is_users=True)
    with grid.jointly():
        if not equation.domain.is_convex:
            undisturbed = discrete.space.unknown.copy()
            undisturbed.flat[discrete.space.arms.nodes if discrete.space.arms else []] = False
            require_holes_seen(grid, undisturbed)
        if discrete.space.faces and equation.about.geometry.parts and not equation.changes("parts"):
            require_parts_matched(
                discrete.grid, discrete.space.faces, discrete.boundary.every_point()
            )
    require_anchored(discrete)
    require_eigenproblem(discrete)
    return discrete


def _require_shareable(equation: Equation, scheme: Scheme) -> None:
    if equation.dimension == 1:
        raise ProblemError("A grid in 1D is not shared among ranks. Solve it on one process.")
    if scheme.monotone_when != "always":
        raise ProblemError(
            f"The {scheme.name} scheme is not always monotone, and then needs a direct solver, "
            f"which a grid shared among ranks lacks. Name {DEFAULT.name} or {ACCURATE.name}."
        )
