"""An axis of symmetry: a face with no flux, towards which a drift grows like k / distance.

There u′ is 0, and by l'Hôpital's rule k u′ / x is k u″.
"""

from collections.abc import Callable

import numpy as np

from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.grid.faces import parts_at
from codegen.runtime.problem.equation import Equation

_NEAR = 1e-6  # of the side: where k is read


def take_out_poles(
    equation: Equation,
    points: Points,
    lower_order: dict[str, Array],
    drift: Callable[[int, Points], Array],
) -> dict[int, Array]:
    """Make such drifts 0, and return for each axis its k as [member, point], signed inwards."""
    poles = {}
    for axis, (lo, hi) in enumerate(equation.domain.bounds.tolist()):
        values = lower_order.get(f"drift_{axis}")
        if values is None or np.isfinite(values).all() or values.shape[1] != np.size(points[0]):
            continue
        inward = (points[axis] == lo) * 1.0 - (points[axis] == hi)
        nodes = np.flatnonzero((inward != 0) & ~np.isfinite(values).all(axis=0))
        where, found = np.array(points)[:, nodes], []
        for distance in _NEAR * (hi - lo) * np.array([1, 2]):
            moved = where.copy()
            moved[axis] += distance * inward[nodes]
            found.append(distance * drift(axis, list(moved)))
        k = 2 * found[0] - found[1]
        is_pole = (k * inward[nodes] > 0) & (np.abs(found[0] - found[1]) < 1e-3 * np.abs(k))
        is_pole &= _has_no_flux(equation, where, axis) & ~np.isfinite(values[:, nodes])
        poles[axis], lower_order[f"drift_{axis}"] = np.zeros(values.shape), values.copy()
        poles[axis][:, nodes] = np.where(is_pole, k, 0)
        lower_order[f"drift_{axis}"][poles[axis] != 0] = 0
    return poles


def as_drift(pole: Array, weight: Array, h: float) -> Array:
    """The drift that stands for k u″, where the axis has that `weight` for drifts.

    The mirror image makes a node's two differences equal, and a drift so strong is upwinded, which
    uses up the weight. So b / h must be 2 (weight + k) / h².
    """
    return 2 * np.sign(pole) * (weight + np.abs(pole)) / h


def _has_no_flux(equation: Equation, points: Array, axis: int) -> Array:
    """A point on an edge goes with the face that is across the axis."""
    bounds = equation.domain.bounds
    inner = bounds + _NEAR * np.ptp(bounds, axis=1)[:, None] * [1, -1]
    inner[axis] = bounds[axis]
    points = points.clip(inner[:, :1], inner[:, 1:])
    parts, found = parts_at(equation, points), np.zeros(points.shape[1], bool)
    geometry = equation.about.geometry
    with_flux = {k for k, (_, is_open) in enumerate(geometry.parts) if is_open}
    for k in with_flux - {*geometry.oblique, *geometry.constraints}:
        names = [name for name in (f"part_{k}", f"part_{k}_rate") if equation.has(name)]
        sizes = sum(np.abs(as_real(equation.evaluate(name, list(points)))) for name in names)
        found |= (parts == k) & (sizes == 0)
    return found
