"""g at points of the boundary, and nowhere else."""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.data.sampling import Datum
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.equation import Equation
from codegen.runtime.problem.readings import is_entire


def read_g(grid: Grid, points: Array, inward: Array | None = None, name: str = "g") -> Array:
    """g, or a part's value, at points [axis, point]. `inward` is the way in, if that is known."""
    equation = grid.equation
    text = equation.about.text
    if text.get(name, name) == text.get("exact"):
        return from_inside(grid, name, points, inward)
    decisions = equation.decide(name, list(points))
    if not decisions:
        return Datum.named(name).at(equation, list(points), grid.h)

    def branch(decisions: list[Array], equation: Equation, points: Points) -> Array:
        return equation.evaluate(name, points, decisions=decisions)

    values = np.array(
        np.broadcast_to(as_real(branch(decisions, equation, list(points))), points[0].shape)
    )
    # A limit must stay on the point's own branch, since the others may hold inside.
    for k in np.flatnonzero(~np.isfinite(values)):
        own = [taken[k] for taken in decisions]
        datum = Datum(name, functools.partial(branch, own))
        values[k] = datum.at(equation, list(points[:, [k]]), grid.h)[0]
    return values


def read_at_nodes(
    read: Callable[[Array], Array], points: Array, is_used: Callable[[], Array]
) -> Array:
    """`read` at boundary nodes. One that no stencil reads, such as a corner, may have no value."""
    try:
        return read(points)
    except ProblemError:
        if not (used := is_used()).any():
            raise
    values = np.empty(used.size)
    values[used] = read(points[:, used])
    for k in np.flatnonzero(~used):
        try:
            values[k] = read(points[:, [k]])[0]
        except ProblemError:
            distances = np.linalg.norm(points[:, used] - points[:, [k]], axis=0)
            values[k] = values[used][distances <= 1.001 * distances.min()].mean()
    return values


def from_inside(grid: Grid, name: str, points: Array, inward: Array | None = None) -> Array:
    """The exact solution's limit at boundary points, where its formula may already have jumped."""
    equation = grid.equation
    values = Datum.named(name).at(equation, list(points), grid.h)
    if not values.size or is_entire(equation.about.function(name)):
        return values
    step = 16 * equation.domain.rounding
    if inward is None:
        inward = np.zeros_like(points)
        for signs in itertools.product((1.0, -1.0), repeat=len(points)):
            ray = np.array(signs)[:, None]
            inward = np.where(equation.domain.contains(list(points + step * ray)), ray, inward)
    near, far = (as_real(equation.evaluate(name, list(points + k * step * inward))) for k in (1, 2))
    with np.errstate(invalid="ignore"):
        has_jumped = np.abs(near - values) > 100 * np.abs(far - near) + 1e-9 * np.abs(values).max()
    return np.where(has_jumped, near, values)
