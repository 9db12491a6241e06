"""Refusing an exact solution with a jump or a kink, from which no f can be derived."""

from __future__ import annotations

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, along
from codegen.runtime.data.sampling import as_real
from codegen.runtime.equation import Equation
from codegen.runtime.geometry.grid import Grid

_CELLS = {1: 4096, 2: 128, 3: 24}
_MOST_CROSSINGS = 400
_WIDE, _NARROW = 1e-5, 1e-10  # two distances across a switch, in cells


def require_smooth_exact(equation: Equation) -> None:
    """Look on both sides of each surface on which the exact solution changes formula."""
    if not equation.has("switches"):
        return
    sides = np.ptp(equation.bounds, axis=1)
    grid = Grid(equation, min(sides.max() / _CELLS[equation.dimension], sides.min() / 8))
    inside = grid.points(np.flatnonzero(grid.inside))
    jet = _jet(equation, np.array(inside))
    sizes = np.abs(np.where(np.isfinite(jet), jet, 0)).mean(axis=1)
    sizes[1:] = sizes[1:].max()
    for which, switch in enumerate(equation.evaluate("switches", inside)):
        values = np.full(grid.shape, np.nan)
        values[grid.inside] = as_real(switch)
        for axis in range(equation.dimension):
            _compare_sides(grid, _crossings(grid, which, values, axis), axis, sizes)


def _jet(equation: Equation, points: Array) -> Array:
    """u and Du."""
    parts = equation.evaluate("jet", list(points))[: 1 + equation.dimension]
    return np.array([np.broadcast_to(as_real(part), points[0].shape) for part in parts])


def _crossings(grid: Grid, which: int, values: Array, axis: int) -> Array:
    """Points between neighbours along `axis` at which a switch changes sign."""
    lower, upper = (
        np.sign(values[along(axis, slice(-1))]),
        np.sign(values[along(axis, slice(1, None))]),
    )
    index = np.array(np.nonzero(np.abs(lower - upper) > 0))
    index = index[:, :: 1 + index.shape[1] // _MOST_CROSSINGS]
    points = np.array(grid.points(np.ravel_multi_index(tuple(index), grid.shape)))
    sign, width = lower[tuple(index)], grid.h
    for _ in range(52):
        width /= 2
        trial = points.copy()
        trial[axis] += width
        same = np.sign(as_real(grid.equation.evaluate("switches", list(trial))[which])) == sign
        points = np.where(same, trial, points)
    return points


def _compare_sides(grid: Grid, points: Array, axis: int, sizes: Array) -> None:
    across = grid.h * np.eye(len(points))[axis][:, None]
    within = grid.equation.contains(list(points + _WIDE * across)) & grid.equation.contains(
        list(points - _WIDE * across)
    )
    points = points[:, within]
    equation = grid.equation
    with np.errstate(all="ignore"):
        wide, narrow = (
            np.abs(_jet(equation, points + gap * across) - _jet(equation, points - gap * across))
            for gap in (_WIDE, _NARROW)
        )
    # Across a continuous join the difference shrinks with the distance.
    broken = (narrow > 0.9 * wide) & (narrow > 1e-8 * sizes[:, None])
    if broken.any():
        index = int(broken.any(axis=0).argmax())
        fault = "a jump" if broken[0, index] else "a kink (its gradient jumps)"
        place = equation.place(list(np.round(points / grid.radius, 12) * grid.radius), index)
        raise ProblemError(
            f"{equation.formula('exact')} has {fault} at {place}, so no function f goes with it. "
            "Use a solution with a continuous gradient, or give f and g yourself.",
            "exact",
        )
