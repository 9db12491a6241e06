"""A solution's value at points that the user names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.interpolate import interpolate
from codegen.runtime.problem.domain import Domain
from codegen.runtime.problem.equation import place
from codegen.runtime.result.outline import domain_of
from codegen.runtime.result.record import Record

_LEEWAY = 1000  # times rounding, so that a boundary point typed to ten digits is on the boundary


def values_at(solution: Record, coordinates: Sequence[Any]) -> Any:
    """A float for numbers, and for arrays an array of their common shape."""
    names = solution.coordinates
    try:
        arrays = np.broadcast_arrays(*(np.asarray(x, float) for x in coordinates))
    except (TypeError, ValueError):
        arrays = ()
    if len(arrays) != len(names):
        raise ProblemError(
            f"Give a number or an array for each of {', '.join(names)}, in shapes that broadcast."
        )
    points = np.array(arrays).reshape(len(names), -1)
    domain = domain_of(solution.outline) if solution.outline else None
    if domain:
        require_inside(domain, names, points)
    else:
        _refuse(names, points, _is_near_a_node(solution, points))
    values = interpolate(solution.u, solution.axes, points, domain)
    if np.isnan(values).any():
        raise ProblemError("The domain has no node near one of these points. Use a smaller h.")
    return values.reshape(arrays[0].shape) if arrays[0].ndim else float(values[0])


def require_inside(domain: Domain, names: Sequence[str], points: Array) -> None:
    """Refuse points [axis, point] that are not in the closed domain."""
    moves = [np.zeros(len(points)), *(_LEEWAY * np.array(domain.nudges))]
    _refuse(names, points, np.any([domain.contains(list(points + m[:, None])) for m in moves], 0))


def _is_near_a_node(solution: Record, points: Array) -> Array:
    """All that a file without its domain can tell."""
    position = (points.T - [axis[0] for axis in solution.axes]) / solution.spacings
    on_grid = ((position > -1e-9) & (position < np.array(solution.u.shape) - 1 + 1e-9)).all(axis=1)
    index = np.where(on_grid[:, None], np.rint(position), 0).astype(int)
    return on_grid & ~np.isnan(solution.u[tuple(index.T)])


def _refuse(names: Sequence[str], points: Array, inside: Array) -> None:
    if not inside.all():
        point = place(names, list(points), int(inside.argmin()))
        raise ProblemError(f"The point {point} is outside the domain, where u has no value.")
