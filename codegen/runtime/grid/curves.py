"""The curved boundary: whatever the domain's condition cuts out of its box."""

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.nodes import Grid

_BESIDE = 100  # steps of the level's differences


def off_the_faces(grid: Grid, points: Array) -> Array:
    """Points [axis, point] of the curve, with those on a face of the box moved a little along it.

    Where the two meet, the face's condition holds too, and would be taken for the curve's.
    """
    inner = grid.bounds + _BESIDE * _steps(grid)[:, None] * [1, -1]
    result = points.clip(inner[:, :1], inner[:, 1:])
    is_moved = (result != points).any(axis=0)
    for _ in range(3 * is_moved.any()):  # Newton's steps, back onto the curve
        own = result[:, is_moved]
        slope, level = _slope(grid, own), grid.domain.level(list(own))
        back = slope * level / ((slope**2).sum(axis=0) + 1e-300)
        result[:, is_moved] -= back * (np.abs(back).max(axis=0) < grid.h)
    return result


def normals(grid: Grid, points: Array) -> Array:
    """The outward unit normal at points [axis, point] of the curve. At a corner it is a mean."""
    slope = _slope(grid, points)
    found = -slope / (np.linalg.norm(slope, axis=0) + 1e-300)
    if (is_slit := grid.domain.holds(list(points + _BESIDE * _steps(grid).min() * found))).any():
        raise ProblemError(
            f"The wall at {grid.equation.place(list(points), int(is_slit.argmax()))} has no "
            "thickness, so it has no outside for a flux or a state constraint. Give it a "
            "thickness, or a value for u.",
            "boundary",
        )
    return found


def _slope(grid: Grid, points: Array) -> Array:
    level, steps = grid.domain.level, _steps(grid)
    moves = np.diag(steps)[..., None]
    rises = [level(list(points + move)) - level(list(points - move)) for move in moves]
    return np.array(rises) / (2 * steps[:, None])


def _steps(grid: Grid) -> Array:
    """Tiny beside a cell, but clear of rounding in a domain that is far from the origin."""
    return np.maximum(1e-6 * grid.spacings, grid.domain.rounding)
