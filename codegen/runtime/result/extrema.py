"""Finding a basin that the viscosity solution cannot have.

Where f > 0 and θ > 0, a constant touching u from below would give 0 ≥ f, so u has no local minimum.
A discount or a cost can still pull one into a scheme that caps the source, on every grid on which
the cap is less than their pull. Coarser grids then agree with it, and are all wrong by its depth.
"""

from typing import NamedTuple

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation

_BISECTIONS = 12


class Extremum(NamedTuple):
    """One that should not be there."""

    depth: float
    place: str


def false_extremum(problem: Discretisation, values: Array) -> Extremum | None:
    """The worst basin where f > 0, or peak where f < 0."""
    if not problem.may_have_plateau:
        return None
    vanishes = problem.terms.sizes.sigma_vanishes | (problem.exponent.at(np.nan_to_num(values)) > 0)
    free = problem.unknown & vanishes
    for obstacle in problem.terms.obstacles.values():
        free &= values != obstacle
    if problem.arms:
        free.flat[problem.arms.nodes] = False
    f = problem.layout.view(problem.f).copy()
    if problem.equation.about.has_laws:
        f[problem.unknown] -= problem.terms.rest(values[problem.unknown])
    with np.errstate(invalid="ignore"):
        depth, node = max(_basin(sign * values, free & (sign * f > 0)) for sign in (1, -1))
    if depth <= 1e-6 * (np.nanmax(values) - np.nanmin(values)):
        return None
    return Extremum(depth, problem.equation.place(problem.grid.points(np.array([node]))))


def _basin(values: Array, closed: Array) -> tuple[float, int]:
    """How high the lowest local minimum can be flooded before it drains off the `closed` nodes."""
    from scipy import ndimage

    heights = np.nan_to_num(values, nan=np.inf)
    minima = closed & (heights <= ndimage.minimum_filter(heights, 3, mode="nearest"))
    if not minima.any():
        return 0.0, 0
    node = int(np.where(minima, heights, np.inf).argmin())
    bottom, top = float(heights.flat[node]), float(np.nanmax(values))
    held = bottom
    for _ in range(_BISECTIONS):
        level = (held + top) / 2
        lakes = ndimage.label(heights <= level, np.ones((3,) * heights.ndim))[0]
        held, top = (level, top) if closed[lakes == lakes.flat[node]].all() else (held, level)
    return held - bottom, node
