"""What an obstacle does on a date: it may hold for that instant alone, and moves u at once."""

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.obstacles import SIDES, between, obstacle, sample_obstacles
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.source import cell_means
from codegen.runtime.evolution.schedule import Date
from codegen.runtime.grid.nodes import Grid


def grid_on(discrete: Discretisation, date: Date) -> Grid:
    """On which the obstacles are those of the instant itself."""
    return discrete.grid.at(discrete.equation.direction * date.time, date.leeway)


def at_the_instant(discrete: Discretisation, values: Array, date: Date) -> Array:
    """u on the date, node by node, from its values on the grid just before."""
    grid, flat = grid_on(discrete, date), discrete.space.embed(values)
    with grid.jointly():
        moved = between(sample_obstacles(grid, discrete.space.unknown), values)
        discrete.boundary.on(grid).put_g(flat)
    np.copyto(discrete.space.view(flat), moved, where=discrete.space.unknown)
    return discrete.space.on_grid(flat)


def after_the_instant(discrete: Discretisation, values: Array, date: Date) -> Array:
    """The same as a start for the `discrete` that follows: with a cell's mean where u now jumps.

    The value at the node would move the edge of a barrier by up to h / 2.
    """
    grid = grid_on(discrete, date)
    with grid.jointly():
        obstacles = sample_obstacles(grid, discrete.space.unknown)
        moved = between(obstacles, values)
        for name, instant in obstacles.items():
            is_tighter = SIDES[name] * (discrete.terms.obstacles[name] - instant) > 1e-9 * abs(
                instant
            )
            if grid.anywhere(is_tighter[discrete.space.unknown]):

                def held(points: Points, nodes: Array) -> Array:
                    there = {n: obstacle(n).function(grid.equation, points) for n in obstacles}
                    return between(there, values.flat[nodes][:, None])

                nodes, means = cell_means(grid, discrete.space.unknown, name, held)
                moved.flat[nodes] = means
    return moved
