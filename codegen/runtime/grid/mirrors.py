"""Arms that pass through an open face of the box, and go on as their mirror images.

For a point G beyond the faces, its image M and their midpoint B, u(G) - u(M) is the sum over the
faces of twice G's distance times the outward derivative at B, to third order.
"""

from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.faces import Face, Faces
from codegen.runtime.grid.nodes import Grid


class Mirror(NamedTuple):
    """The arms that end beyond one face. Arrays run over those arms, and points are [axis, arm]."""

    direction: Array  # the outward normal, as a column
    arms: Array  # as flat places in [direction, side, node]
    distance: Array  # of the end from the face
    points: Array  # where the flux is read
    parts: Array
    is_at_node: Array  # whether that is where the arm's own node is
    is_stray: Array  # whether it is not the midpoint, which lies on another part


def first_closed_face(faces: Faces, starts: Array, arms: Array) -> Array:
    """The fraction of each arm [axis, arm] at which it meets a face that is no mirror; or ∞."""
    found = np.full(starts.shape[1], np.inf)
    for face, crossing, fractions in _crossings(faces, starts, arms):
        points = np.array(faces.domain.folded(starts[:, crossing] + fractions * arms[:, crossing]))
        is_closed = ~faces.reflects(faces.parts_on(face, points))
        if not faces.domain.is_box:  # the arm has left by the curve, and comes back by its image
            is_closed |= ~faces.domain.holds(list(points))
        np.minimum.at(found, crossing[is_closed], fractions[is_closed])
    return found


def mirrors_of(faces: Faces, places: Array, starts: Array, arms: Array) -> list[Mirror]:
    """For arms as far as they go, which may be to a cut. `places` name them."""
    domain, mirrors = faces.domain, []
    ends = starts + arms
    images = np.array(domain.folded(list(ends)))
    middles = np.clip(ends, domain.bounds[:, :1], domain.bounds[:, 1:])
    middles[list(domain.periodic)] = images[list(domain.periodic)]
    for face, crossing, fractions in _crossings(faces, starts, arms):
        points = middles[:, crossing]
        parts = faces.parts_on(face, points)
        # Beside another part of the boundary, the place where the arm crosses has to serve.
        strays = ~(faces.reflects(parts) & (domain.is_box or domain.holds(list(points))))
        if strays.any():
            points[:, strays] = np.array(
                domain.folded(starts[:, crossing] + fractions * arms[:, crossing])
            )[:, strays]
            parts[strays] = faces.parts_on(face, points[:, strays])
        distance = np.abs(ends[face[0], crossing] - domain.bounds[face])
        is_at_node = (np.abs(points - starts[:, crossing]) <= 8 * domain.rounding).all(axis=0)
        normal = (2 * face[1] - 1) * np.eye(len(starts))[:, [face[0]]]
        own = places[crossing], distance, points, parts, is_at_node, strays
        mirrors.append(Mirror(normal, *own))
    return mirrors


def mirrored(grid: Grid, index: Array) -> Array:
    """The images of node indices [axis, ...]. Along a periodic axis they are left in the halo."""
    result = index.copy()
    for axis, n in enumerate(grid.part.shape):
        if axis not in grid.domain.periodic:
            result[axis] = 2 * index[axis].clip(0, n - 1) - index[axis]
    return result


def require_room(grid: Grid, directions: Array) -> None:
    """No arm may pass through the box and out again."""
    if (np.abs(directions).max(axis=0) >= np.array(grid.part.shape)).any():
        raise ProblemError(
            f"The stencil reaches {np.abs(directions).max()} cells, which is more than the grid "
            "has across. Choose more cells.",
            "domain",
        )


def _crossings(faces: Faces, starts: Array, arms: Array) -> list[tuple[Face, Array, Array]]:
    """For each face, the arms that pass through it, and at what fraction."""
    domain, found = faces.domain, []
    for axis, side in np.ndindex(len(starts), 2):
        beyond = (2 * side - 1) * (starts[axis] + arms[axis] - domain.bounds[axis, side])
        crossing = np.flatnonzero(beyond > 8 * domain.rounding)
        if crossing.size and axis not in domain.periodic:
            found.append(
                ((axis, side), crossing, 1 - beyond[crossing] / np.abs(arms[axis, crossing]))
            )
    return found
