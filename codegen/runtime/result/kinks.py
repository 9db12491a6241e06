"""The error of `at` between the nodes, which is far above that at them where u has a kink."""

from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, along
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.result.probe import values_at
from codegen.runtime.result.record import Record

_SUSPECTS = 12  # points of the boundary at which `at` is tried


class Kink(NamedTuple):
    """Where interpolation is worst."""

    error: float
    place: str


def error_between_nodes(discrete: Discretisation, solution: Record, negligible: float) -> Kink:
    """Inside the domain, and beside any re-entrant corner."""
    grid, inside = discrete.grid, Kink(0.0, "")
    values, own = grid.around(solution.attained(), 4)
    for axis in (axis for axis, count in enumerate(grid.part.shape) if count > 4):
        fourth = np.diff(values, 4, axis)
        if 3 / 8 * grid.largest(fourth) > negligible:
            error, index = grid.peak(np.nan_to_num(_of_cubics(fourth, axis)[own]))
            inside = max(inside, Kink(error, discrete.grid.place(index)))
    is_plain = discrete.grid.domain.is_convex or discrete.table.survey.is_singular
    return inside if is_plain else max(inside, _at_cuts(discrete, solution))


def _of_cubics(fourth: Array, axis: int) -> Array:
    """In the cell after each node, from the mean fourth and sixth differences at its ends.

    A kink leaves at most 3/8 of the one, and 3/16 of the other. A smooth u leaves 3/128 of the
    fourth, and has next to no sixth.
    """
    ends = _padded(fourth, axis, 2, 3)
    before, after = ends[along(axis, slice(-1))], ends[along(axis, slice(1, None))]
    mean = (before + after) / 2
    sixth = np.abs(_padded(np.diff(mean, 2, axis), axis, 1, 1))
    # Beside the boundary there is only the nearest to go by.
    size = np.abs(np.where(np.isnan(mean), np.fmax(before, after), mean))
    return np.fmin(3 / 8 * size, 3 / 128 * size + 3 / 16 * sixth)


def _padded(values: Array, axis: int, before: int, after: int) -> Array:
    widths = [(before, after) if k == axis else (0, 0) for k in range(values.ndim)]
    return np.pad(values, widths, constant_values=np.nan)


def _at_cuts(discrete: Discretisation, solution: Record) -> Kink:
    """Where arms are cut, g shows the error. It is tried where u is furthest from straight."""
    suspects = np.zeros((discrete.equation.dimension + 2, 0))
    flat = discrete.space.wrap(discrete.space.embed(solution.u))
    if (arms := discrete.space.arms) and arms.ends.size:
        g, fraction = discrete.boundary.g_at_cuts, arms.fraction[arms.is_cut]
        places = discrete.space.locate(arms.nodes[np.nonzero(arms.is_cut)[2]])
        behind = flat.take(places + discrete.space.strides @ arms.inward, mode="clip")
        misses = np.abs(flat[places] + fraction * (flat[places] - behind) - g)
        suspects = np.vstack([np.nan_to_num(misses), g, arms.ends])
        suspects = suspects[:, suspects[0].argsort()[-_SUSPECTS:]]
    suspects = discrete.grid.merged(np.hstack, suspects)
    _, g, *points = suspects[:, suspects[0].argsort()[-_SUSPECTS:]]
    try:
        errors = np.abs(values_at(solution, points) - g)
    except ProblemError:  # `at` reports nothing there
        errors = np.zeros(0)
    if not errors.size:
        return Kink(0.0, "")
    return Kink(float(errors.max()), discrete.equation.place(points, int(errors.argmax())))
