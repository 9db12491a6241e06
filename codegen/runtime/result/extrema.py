"""Finding a basin that the viscosity solution cannot have.

Where f > 0 and θ > 0, a constant touching u from below would give 0 ≥ f, so u has no local minimum.
A discount or a cost can still pull one into a scheme that caps the source, on every grid on which
the cap is less than their pull. Coarser grids then agree with it, and are all wrong by its depth.
"""

import functools
from typing import NamedTuple

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.traits import Traits
from codegen.runtime.grid.lattice import Lattice

_BISECTIONS = 12  # which find a depth to 1/4096 of u's range


class Extremum(NamedTuple):
    """One that should not be there."""

    depth: float
    place: str


def false_extremum(discrete: Discretisation, values: Array) -> Extremum | None:
    """The worst basin where f > 0, or peak where f < 0."""
    if not Traits(discrete).may_have_plateau:
        return None
    vanishes = discrete.terms.sizes.sigma_vanishes | (
        discrete.exponent.at(np.nan_to_num(values)) > 0
    )
    free = discrete.space.unknown & vanishes
    for obstacle in discrete.terms.obstacles.values():
        free &= values != obstacle
    if discrete.space.arms:
        free.flat[discrete.space.arms.nodes] = False
    f = discrete.space.view(discrete.source.values).copy()
    if discrete.equation.about.is_undivided:
        f[discrete.space.unknown] -= discrete.terms.rest(values[discrete.space.unknown])
    grid = discrete.grid
    with np.errstate(invalid="ignore"):
        depth, index = max(_basin(grid, sign * values, free & (sign * f > 0)) for sign in (1, -1))
    if depth <= 1e-6 * np.ptp(grid.range(values)):
        return None
    return Extremum(depth, discrete.grid.place(index))


def _basin(grid: Lattice, values: Array, closed: Array) -> tuple[float, tuple[int, ...]]:
    """How high the lowest local minimum can be flooded before it drains off the `closed` nodes."""
    from scipy import ndimage

    heights, own = grid.around(np.nan_to_num(values, nan=np.inf), 1)
    minima = closed & (heights <= ndimage.minimum_filter(heights, 3, mode="nearest"))[own]
    depth, index = grid.peak(np.where(minima, -heights[own], -np.inf))
    if depth == -np.inf:
        return 0.0, index
    sides = zip(grid.part.block, index, strict=True)
    spring = functools.reduce(np.logical_and.outer, [np.r_[side] == i for side, i in sides])
    bottom, top = -depth, grid.range(values)[1]
    held = bottom
    for _ in range(_BISECTIONS):
        level = (held + top) / 2
        lakes = ndimage.label(heights <= level, np.ones((3,) * heights.ndim))[0]
        drains = _drains(grid, lakes, spring, closed)
        held, top = (held, level) if drains else (level, top)
    return held - bottom, index


def _drains(grid: Lattice, lakes: Array, wet: Array, closed: Array) -> bool:
    """Whether water from the `wet` nodes leaves the closed ones. Each round it crosses a block."""
    while True:
        wide, own = grid.around(wet, 1)
        wet, before = np.isin(lakes[own], np.unique(lakes[wide])), wet
        if grid.anywhere(wet > closed):
            return True
        if not (grid.part.is_shared and grid.anywhere(wet > before)):
            return False
