"""Two numbers that enclose the discrete eigenvalue, after Collatz and Wielandt.

If a positive w is a supersolution for some μ, then μ ≤ λ, and if it is a subsolution, μ ≥ λ. The
same holds for the additive eigenvalue, with any w. The scheme must be monotone.
"""

import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.eigen.pencils import Pencil, Principal
from codegen.runtime.solvers.newton import Newton

_TRIES = 3  # each with a barrier that is found more accurately


def enclosure(pencil: Pencil, u: Array, eigenvalue: float) -> list[float]:
    """An end that was not found is infinite.

    Where u or the weight is all but 0, u's own residual would decide the ratio. So u is moved by
    the response to a load that outweighs that residual.
    """
    system = pencil.system
    noise = 4 * system.extent(u).residual_roundoff
    if not isinstance(pencil, Principal):
        return [_end(pencil, u, eigenvalue, side, -1, noise) for side in (1, -1)]
    slack = 2 * system.vectors.norms(pencil.residual(u, eigenvalue)).largest + 2 * noise
    ends, sign = [-math.inf, math.inf], pencil.sign
    for attempt in range(_TRIES):
        pencil.load(u, eigenvalue)
        lift = Newton(system).response(u, 4**attempt * slack * pencil.mask, 5e-3 ** (1 + attempt))
        for k, side in enumerate((1, -1)):
            if lift is not None and math.isinf(ends[k]):
                w = system.space.zeros()
                np.multiply(sign, np.maximum(sign * u + side * lift, 0), out=w, where=pencil.mask)
                ends[k] = _end(pencil, w, eigenvalue, side, sign, noise)
        if np.isfinite(ends).all():
            break
    return ends


def _end(pencil: Pencil, w: Array, eigenvalue: float, side: int, sign: int, noise: float) -> float:
    """The μ that is nearest to λ, below it if the `side` is 1, for which w is a barrier.

    `sign` times the residual falls as μ rises.
    """
    grid, (residual, slope) = pencil.grid, pencil.linearised(w, eigenvalue)
    counted = pencil.mask
    if isinstance(pencil, Principal):  # a subsolution may be 0 in places, but a supersolution not
        counted = counted & (w != 0)
        if not grid.anywhere(counted) or (side > 0 and grid.anywhere(pencil.mask > counted)):
            return -side * math.inf
    room, fall = side * sign * residual, -sign * slope
    steepest = grid.greatest(fall)
    is_short = counted & (room < 0) & (fall > 0)
    distance = 1.01 * max(grid.greatest(-room[is_short] / fall[is_short]), 0)
    mu = eigenvalue - side * (distance + noise / (steepest or math.nan))
    holds = math.isfinite(mu) and grid.least(side * sign * pencil.residual(w, mu)[counted]) >= 0
    return mu if holds else -side * math.inf
