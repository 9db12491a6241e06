"""Arms that end on a wall: a part that has no value for u, and that no mirror can serve.

Such an arm e is written as α d + Σ β s, with α, β ≥ 0. The derivative along d is the wall's flux,
and each s is a step to a node of the domain. So u(x + e) - u(x) is α flux + Σ β (u(x + s) - u(x))
to first order, and that rises with every neighbour. A state constraint bars the arms with α > 0.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, as_real
from codegen.runtime.grid import curves, mirrors, thin
from codegen.runtime.grid.faces import REST, Faces, on_faces, parts_at
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.domain import Domain

_LONGEST_STEP = {1: 1, 2: 3, 3: 2}  # in cells, by dimension
_STEEPEST = 60  # degrees from the normal, up to which those steps serve any smooth wall
_TANGENT = 1e-4  # an arm with less than this share along d runs beside the wall
_AT_ONCE = 500_000  # pairs of an arm and a choice of steps


class Contacts(NamedTuple):
    """Where cut arms meet the boundary. Vectors are [axis, arm]."""

    points: Array
    parts: Array
    normals: Array  # only where the part is open


class Wall(NamedTuple):
    """Arrays run over the arms, on their last axis."""

    arms: Array  # as flat places in [direction, side, node]
    points: Array  # where the flux is read
    parts: Array
    direction: Array  # d
    distance: Array  # α
    fraction: Array  # of the arm that lies in the domain
    steps: Array  # [axis, link, arm]: each s, in cells
    weights: Array  # [link, arm]: each β
    span: Array  # the length, in arms, at which the sum above is exact on |x|²
    is_barred: Array


def contacts(grid: Grid, faces: Faces, ends: Array, arms: Array) -> Contacts:
    """On an edge between a wall and a value for u, the value is taken."""
    parts, normals = np.full(ends.shape[1], REST), np.zeros(ends.shape)
    is_stopped, is_on = np.zeros(parts.size, bool), on_faces(grid, ends)
    for axis, side in np.argwhere(is_on.any(axis=2)):
        own = np.flatnonzero(is_on[axis, side] & ((2 * side - 1) * arms[axis] > 0))
        found = faces.parts_on((axis, side), ends[:, own])
        counts = ~faces.reflects(found) & (~is_stopped[own] | ~faces.is_open(found))
        own = own[counts]
        parts[own], is_stopped[own] = found[counts], True
        normals[:, own] = (2 * side - 1) * np.eye(len(ends))[:, [axis]]
    if not grid.is_box and (own := np.flatnonzero(~is_stopped)).size:
        points = curves.off_the_faces(grid, ends[:, own])
        parts[own] = parts_at(grid.equation, points)
        if (is_open := faces.is_open(parts[own])).any():
            normals[:, own[is_open]] = curves.normals(grid, points[:, is_open])
    return Contacts(ends, parts, normals)


def slides(faces: Faces, starts: Array, arms: Array, normals: Array) -> Array:
    """Whether each arm runs along a flat wall all the way. If the wall is open, it is whole."""
    found = np.abs((arms * normals).sum(axis=0)) < 1e-6 * np.linalg.norm(arms, axis=0)
    for share in (0.25, 0.5, 0.75, 1):
        found[found] = _is_in(faces.domain, starts[:, found] + share * arms[:, found])
    found[found] = np.isinf(mirrors.first_closed_face(faces, starts[:, found], arms[:, found]))
    return found


def _is_in(domain: Domain, points: Array) -> Array:
    """Whether points [axis, point] are in the closed domain, to rounding."""
    if domain.is_box:
        return np.ones(points.shape[1], bool)
    nudged = (domain.holds(list(points + np.c_[list(nudge)])) for nudge in domain.nudges)
    return functools.reduce(np.logical_or, nudged)


def wall_of(
    grid: Grid,
    faces: Faces,
    places: Array,
    nodes: Array,
    arms: Array,
    fraction: Array,
    met: Contacts,
    longest_span: float,
    is_wide: bool,
) -> Wall:
    """For whole arms [axis, arm] from these nodes, one for each, of a stencil that may be wide."""
    dimension, count = arms.shape
    direction, tilt = _directions(grid, met)
    distance, left = np.zeros(count), np.arange(count)
    steps = np.zeros((dimension, dimension - 1, count), np.intp)
    weights = np.zeros(steps.shape[1:])
    for reach in range(1 + _LONGEST_STEP[dimension]):
        # Only a tilted d is worth widening the stencil for.
        if not (own := left[tilt[left] > 1] if reach > is_wide else left).size:
            break
        tried = _steps(dimension, reach)
        is_free = _are_free(grid, faces, nodes[own], tried)
        vectors = grid.spacings * tried
        is_found, along, which, beta = _split(arms[:, own], direction[:, own], vectors, is_free)
        own = own[is_found]
        distance[own], weights[:, own] = along[is_found], beta[:, is_found]
        steps[..., own] = np.moveaxis(tried[which[:, is_found]], 2, 0)
        left = np.setdiff1d(left, own)
    _require_within_reach(grid, met, left[tilt[left] > _STEEPEST])
    # At a corner or a tip no step may lead along the wall. That share of the arm is dropped.
    outward = (arms * met.normals).sum(axis=0) / (direction * met.normals).sum(axis=0)
    distance[left] = outward[left].clip(0)

    lengths = ((grid.spacings[:, None, None] * steps) ** 2).sum(axis=0)
    span = 2 * distance * fraction * (direction * arms).sum(axis=0) + (weights * lengths).sum(0)
    span = (span / ((arms**2).sum(axis=0) + 1e-300)).clip(1e-8, longest_span)
    is_leaving = distance * np.linalg.norm(direction, axis=0) > _TANGENT * grid.h
    is_barred = is_leaving & np.isin(met.parts, grid.equation.about.geometry.constraints)
    span[left], span[is_barred] = 1, 1
    weights[(weights < 1e-7) | is_barred] = 0
    parts = met.points, met.parts, direction, distance, fraction
    return Wall(places, *parts, steps * (weights > 0), weights, span, is_barred)


def _directions(grid: Grid, met: Contacts) -> tuple[Array, Array]:
    """d, and its angle from the normal in degrees."""
    equation, found = grid.equation, met.normals.copy()
    for part in np.intersect1d(equation.about.geometry.oblique, met.parts).astype(int):
        own = met.parts == part
        entries = equation.evaluate(f"part_{part}_direction", list(met.points[:, own]))
        found[:, own] = [np.broadcast_to(as_real(entry), own.sum()) for entry in entries]
    with np.errstate(invalid="ignore"):
        cosine = (found * met.normals).sum(axis=0) / np.linalg.norm(found, axis=0)
    if not (is_outward := cosine > 1e-6).all():
        k = int(is_outward.argmin())
        raise ProblemError(
            f"The direction of a flux is {_shown(found[:, k])} at "
            f"{equation.place(list(met.points), k)}, where the outward normal is "
            f"{_shown(met.normals[:, k])}. It must point out of the domain.",
            "boundary",
        )
    return found, np.degrees(np.arccos(cosine.clip(max=1)))


def _shown(vector: Array) -> str:
    return f"({', '.join(f'{entry + 0:.4g}' for entry in vector.round(9))})"


def _require_within_reach(grid: Grid, met: Contacts, lost: Array) -> None:
    if lost.size:
        raise ProblemError(
            f"The direction of a flux at {grid.equation.place(list(met.points), int(lost[0]))} is "
            "so near the tangent that no step between nodes can follow it. Keep it within "
            f"{_STEEPEST}° of the normal there, or give a value for u.",
            "boundary",
        )


@functools.cache
def _steps(dimension: int, reach: int) -> Array:
    """[step, axis]: those that pass over no node. For reach 0, those along the axes."""
    if not reach:
        return np.vstack([np.eye(dimension, dtype=np.intp), -np.eye(dimension, dtype=np.intp)])
    every = itertools.product(range(-reach, reach + 1), repeat=dimension)
    return np.array([step for step in every if math.gcd(*step) == 1])


def _are_free(grid: Grid, faces: Faces, nodes: Array, steps: Array) -> Array:
    """[step, node]: whether it stays in the closed domain."""
    distinct, which = np.unique(nodes, return_inverse=True)
    index, starts = grid.part.index(distinct), np.array(grid.points(distinct))
    last, periodic = np.array(grid.part.shape)[:, None] - 1, list(grid.domain.periodic)
    found, domain = np.zeros((len(steps), distinct.size), bool), faces.domain
    for is_free, step in zip(found, steps, strict=True):
        end = index + step[:, None]
        end[periodic] %= last[periodic]
        is_free[...] = (end == end.clip(0, last)).all(axis=0) & grid.has_inside(end.clip(0, last))
        if not domain.is_convex and (own := np.flatnonzero(is_free)).size:
            arms = (grid.spacings * step)[:, None] * np.ones(own.size)
            stop = thin.first_walls(domain, starts[:, own], arms, 2 * np.abs(step).max())
            is_free[own] = (stop == 0) | _is_in(domain, starts[:, own] + stop * arms)
    return found[:, which]


def _split(arms: Array, direction: Array, steps: Array, is_free: Array) -> tuple[Array, ...]:
    """Whether each arm can be split; α; and [link, arm] which steps serve, and their β.

    Of all the ways, it takes the one that adds the least diffusion.
    """
    dimension, count = arms.shape
    choices = np.array(list(itertools.combinations(range(len(steps)), dimension - 1)), np.intp)
    bases, unit = steps[choices], np.abs(steps).max()
    rows = np.broadcast_to(np.eye(dimension)[:, None, None], (dimension, len(bases), 1, dimension))
    across = np.transpose([np.linalg.det(np.hstack([bases / unit, row])) for row in rows])
    spans_plane = (size := np.linalg.norm(across, axis=1, keepdims=True))[:, 0] > 1e-12
    choices, bases = choices[spans_plane], bases[spans_plane]
    across = across[spans_plane] / size[spans_plane]
    duals = np.linalg.inv(np.hstack([bases, across[:, None]])).swapaxes(1, 2)[:, :-1]
    lengths, found = (bases**2).sum(axis=2)[..., None], []
    for own in np.array_split(np.arange(count), 1 + count * len(bases) // _AT_ONCE):
        e, d = arms[:, own], direction[:, own]
        is_crossing = np.abs(across @ d) > _TANGENT * np.linalg.norm(d, axis=0)
        along = across @ e / np.where(is_crossing, across @ d, np.inf)
        beta = duals @ e - along[:, None] * (duals @ d)
        is_fit = (beta > -1e-7) & (is_free[:, own][choices] | (beta < 1e-7))
        is_whole = is_crossing | (np.abs(across @ e) < 1e-9 * unit)
        cost = np.where(is_fit.all(1) & is_whole & (along >= 0), (beta * lengths).sum(1), np.inf)
        best, each = cost.argmin(axis=0), np.arange(own.size)
        picked = np.isfinite(cost[best, each]), along[best, each]
        found.append((*picked, choices[best].T, beta[best, :, each].T))
    return tuple(np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
