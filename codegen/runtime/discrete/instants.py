"""What an obstacle does on a date: it may hold for that instant alone, and moves u at once."""

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.obstacles import SIDES, between, obstacle, sample_obstacles
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.schedule import Date
from codegen.runtime.discrete.source import cell_means
from codegen.runtime.grid.nodes import Grid


def grid_on(problem: Discretisation, date: Date) -> Grid:
    """On which the obstacles are those of the instant itself."""
    return problem.grid.at(problem.equation.direction * date.time, date.leeway)


def at_the_instant(problem: Discretisation, values: Array, date: Date) -> Array:
    """u on the date, node by node, from its values on the grid just before."""
    grid, flat = grid_on(problem, date), problem.layout.embed(values)
    with grid.part.ranks.together():
        moved = between(sample_obstacles(grid, problem.unknown), values)
        problem.boundary.on(grid).put_g(flat)
    np.copyto(problem.layout.view(flat), moved, where=problem.unknown)
    return problem.on_grid(flat)


def after_the_instant(problem: Discretisation, values: Array, date: Date) -> Array:
    """The same as a start for the `problem` that follows: with a cell's mean where u now jumps.

    The value at the node would move the edge of a barrier by up to h / 2.
    """
    grid = grid_on(problem, date)
    with grid.part.ranks.together():
        obstacles = sample_obstacles(grid, problem.unknown)
        moved = between(obstacles, values)
        for name, instant in obstacles.items():
            is_tighter = SIDES[name] * (problem.terms.obstacles[name] - instant) > 1e-9 * abs(
                instant
            )
            if grid.part.any(is_tighter[problem.unknown].any()):

                def held(points: Points, nodes: Array) -> Array:
                    there = {n: obstacle(n).function(grid.equation, points) for n in obstacles}
                    return between(there, values.flat[nodes][:, None])

                nodes, means = cell_means(grid, problem.unknown, name, held)
                moved.flat[nodes] = means
    return moved
