"""Walls, slits and holes that pass between the nodes.

The domain's level function dips at such a place, though it is positive at every node. Each dip
that might reach zero is followed down.
"""

import itertools

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, along, eroded, near_zero
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.domain import Domain

_ZOOMS = 52  # each halves the window
_AT_NODE = 1e-7  # of an arm: a wall this near its end is the node's own


def first_walls(domain: Domain, starts: Array, arms: Array, stops: int) -> Array:
    """For each arm, the first fraction short of its end that is not in the domain; or 0."""
    fractions = np.arange(-1, stops + 2) / stops
    level = np.array([domain.level(list(starts + t * arms)) for t in fractions])
    here, before, after = level[1:-1], level[:-2], level[2:]
    walls = np.where(here < 0, fractions[1:-1, None], np.inf)
    walls[[0, -1]] = np.inf  # nodes are judged by the grid
    with np.errstate(invalid="ignore"):
        is_dip = (here <= np.minimum(before, after)) & (2 * here <= np.maximum(before, after))
    stop, arm = np.nonzero(is_dip & np.isinf(walls))
    if arm.size:
        start, along_arm = starts[:, arm], arms[:, arm]
        centres = start + fractions[1 + stop] * along_arm
        is_wall, points = _descend(domain, centres, along_arm[None] / stops)
        t = ((points - start) * along_arm).sum(axis=0) / ((along_arm**2).sum(axis=0) + 1e-300)
        is_wall &= (t > _AT_NODE) & (t < 1 - _AT_NODE)
        walls[stop[is_wall], arm[is_wall]] = t[is_wall]
    first = walls.min(axis=0)
    return np.where(np.isfinite(first), first, 0)


def require_holes_seen(grid: Grid, undisturbed: Array) -> None:
    """Refuse a hole among `undisturbed` nodes, which are unknowns whose arms are all whole."""
    level, own = grid.around(grid.level, 1)
    lowest = eroded(grid.around(undisturbed, 1)[0], 1) & near_zero(level)
    for axis in range(level.ndim):
        lower, upper = along(axis, slice(-1)), along(axis, slice(1, None))
        lowest[lower] &= level[lower] <= level[upper]
        lowest[upper] &= level[upper] <= level[lower]
    if not (lowest := lowest[own]).any():
        return
    nodes = np.array(grid.points(np.flatnonzero(lowest)))
    spans = np.diag(grid.spacings)[..., None] * np.ones(nodes.shape[1])
    _, points = _descend(grid.domain, nodes, spans)
    in_hole = (grid.domain.level(list(points)) < 0) & (
        grid.spacings >= np.abs(points - nodes).T
    ).all(axis=1)
    if in_hole.any():
        point = points[:, in_hole.argmax(), None]
        widths = grid.h * 0.5 ** np.arange(40)
        across = (~grid.domain.holds(list(point + s * widths)) for s in (1, -1))
        width = widths[np.logical_or(*across).argmax()]
        raise ProblemError(
            f"The domain has a hole at {grid.equation.place(list(point))} that falls between the "
            f"nodes, so g would not be read on it. Choose h of about {width:.1g} or less.",
            "domain",
        )


def _descend(domain: Domain, centres: Array, spans: Array) -> tuple[Array, Array]:
    """Follow the level down from each centre, within ± its spans [span, axis, centre].

    Returns whether the lowest point is outside the domain or on its boundary, and that point.
    """
    pattern = np.array(list(itertools.product((0, -0.5, 0.5, -1, 1), repeat=len(spans))))
    points, active = centres.copy(), np.arange(centres.shape[1])
    is_out = np.zeros(active.size, bool)
    for zoom in range(_ZOOMS):
        moves = np.einsum("ps,sac->apc", pattern, spans[..., active]) / 2**zoom
        trials = points[:, None, active] + moves
        level = domain.level(list(trials))
        best, least = level.argmin(axis=0), level.min(axis=0)
        points[:, active] = trials[:, best, np.arange(active.size)]
        is_out[active[least < 0]] = True
        active = active[(least >= 0) & (2 * least <= level.max(axis=0))]
        if not active.size:
            break
    # A level that only touches zero is a slit, a corner, or the seam of two closed sets.
    if (rest := ~is_out).any():
        is_out[rest] = ~domain.surrounds(list(points[:, rest]))
    return is_out, points
