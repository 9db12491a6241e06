"""Which nodes are unknowns, and where the arms of their stencils are cut."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from codegen.runtime.arrays import Array, eroded, shifted
from codegen.runtime.geometry.grid import Grid

# A node whose arm is cut to less than this is on the boundary, for all that rounding can tell.
_SHORTEST_ARM = 1e-8
_BISECTIONS = 50


@dataclass(frozen=True)
class CutArms:
    """The unknowns with a cut arm. Arrays are indexed [direction, forward or back, node]."""

    nodes: Array
    fraction: Array  # of the arm that lies in the domain
    is_cut: Array
    ends: Array  # [axis, cut arm]: the boundary points, in the order of `is_cut`


@dataclass(frozen=True)
class Boundary:
    """The nodes that are solved for, and those that take g at `points`."""

    unknown: Array
    nodes: Array
    points: list[Array]
    arms: CutArms | None = None


def find_boundary(grid: Grid, directions: Array, uses: Array | None, cut: bool) -> Boundary:
    """Nodes whose stencil leaves the domain become boundary nodes, or have their arms `cut`.

    `uses[direction, interior node]` says whose stencil has that direction; None means all.
    """
    suspects = _suspects(grid, int(np.abs(directions).max()))
    steps = np.stack([directions, -directions], axis=1)
    exits = _first_exits(grid, suspects, steps)
    if uses is not None:
        exits *= uses[:, None, np.flatnonzero(grid.interior).searchsorted(suspects)]
    leaves = exits.any(axis=(0, 1))
    leaving, exits = suspects[leaves], exits[..., leaves]
    unknown = grid.interior.copy()
    if not (cut and leaving.size):
        unknown.flat[leaving] = False
        nodes = np.flatnonzero(grid.inside & ~unknown)
        return Boundary(unknown, nodes, grid.points(nodes))

    fraction, ends = _bisect(grid, leaving, steps, exits)
    touching = fraction.min(axis=(0, 1)) < _SHORTEST_ARM
    unknown.flat[leaving[touching]] = False
    nodes = np.flatnonzero(grid.inside & ~unknown)
    points = grid.points(nodes)
    is_cut = exits > 0
    direction, side, owner = np.nonzero(is_cut)
    # Such a node reads g where its short arm ends.
    short = np.flatnonzero(fraction[direction, side, owner] < _SHORTEST_ARM)
    for axis, end in zip(points, ends, strict=True):
        axis[nodes.searchsorted(leaving[owner[short]])] = end[short]
    arms = CutArms(
        leaving[~touching],
        fraction[..., ~touching],
        is_cut[..., ~touching],
        ends[:, ~touching[owner]],
    )
    return Boundary(unknown, nodes, points, arms if arms.nodes.size else None)


def _suspects(grid: Grid, reach: int) -> Array:
    """The interior nodes that are near enough to the outside for an arm to reach it."""
    if grid.equation.data.CONVEX:
        return np.flatnonzero(grid.interior & ~eroded(grid.inside, reach))
    # A slit or a thin hole can pass between nodes, so look halfway to each neighbour too.
    safe = grid.interior.copy()
    for axis, unit in enumerate(np.eye(len(grid.shape), dtype=int)):
        halfway = list(grid.mesh())
        halfway[axis] = halfway[axis] + grid.h / 2
        clear = grid.equation.contains(halfway, as_written=True)
        safe &= clear & shifted(clear, (-unit).tolist())
    return np.flatnonzero(grid.interior & ~eroded(safe, reach))


def _first_exits(grid: Grid, nodes: Array, steps: Array) -> Array:
    """For each arm, a fraction of it at which it is outside the domain; 0 if it stays in."""
    index = np.array(np.unravel_index(nodes, grid.shape))
    exits = np.zeros((*steps.shape[:2], nodes.size))
    start = grid.points(nodes)
    last = np.array(grid.shape)[:, None] - 1
    for arm in np.ndindex(steps.shape[:2]) if nodes.size else ():
        step = steps[arm]
        end = index + step[:, None]
        clipped = end.clip(0, last)
        exits[arm] = ~((clipped == end).all(axis=0) & grid.inside[tuple(clipped)])
        stops = 0 if grid.equation.data.CONVEX else 2 * np.abs(step).max()
        for part in range(stops - 1, 0, -1):
            point = [x + part / stops * grid.h * s for x, s in zip(start, step, strict=True)]
            exits[arm][~grid.equation.contains(point, as_written=True)] = part / stops
    return exits


def _bisect(grid: Grid, nodes: Array, steps: Array, exits: Array) -> tuple[Array, Array]:
    """The fraction of each arm that is inside, and the last inside point of those cut."""
    direction, side, owner = np.nonzero(exits)
    start = np.array(grid.points(nodes))[:, owner]
    arm = grid.h * steps[direction, side].T
    inside, width = np.zeros(owner.size), exits[direction, side, owner]
    for _ in range(_BISECTIONS):
        width = width / 2
        trial = inside + width
        inside = np.where(
            grid.equation.contains(list(start + trial * arm), as_written=True), trial, inside
        )
    fraction = np.ones_like(exits)
    fraction[direction, side, owner] = inside
    return fraction, start + inside * arm
