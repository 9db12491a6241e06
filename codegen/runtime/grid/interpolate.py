"""Values between the nodes, at any points of the domain, without losing the scheme's order."""

import itertools
from collections.abc import Sequence

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.grid.resample import cubic_weights
from codegen.runtime.grid.thin import first_walls
from codegen.runtime.problem.domain import Domain

_BATCH = 2048  # points at a time, which bounds the memory of their windows
WINDOW = 6  # nodes along each axis, from which a quadratic is fitted near the boundary


def interpolate(
    values: Array, axes: Sequence[Array], points: Array, domain: Domain | None
) -> Array:
    """At points [axis, point]: by cubics, or near the boundary by a fit to the nodes in sight."""
    result = np.empty(points.shape[1])
    for start in range(0, result.size, _BATCH):
        batch = points[:, start : start + _BATCH]
        found = _by_cubics(values, axes, batch)
        is_near = np.isnan(found)
        if domain and not domain.is_convex:
            is_near |= _may_be_near_a_wall(domain, batch, _spacings(axes))
        if is_near.any():
            found[is_near] = _by_fit(values, axes, batch[:, is_near], domain)
        result[start : start + _BATCH] = found
    return result


def _spacings(axes: Sequence[Array]) -> Array:
    return np.array([axis[1] - axis[0] for axis in axes])


def _by_cubics(values: Array, axes: Sequence[Array], points: Array) -> Array:
    firsts, weights = zip(
        *(cubic_weights(a, x, beyond=1) for a, x in zip(axes, points, strict=True)), strict=True
    )
    total = np.zeros(points.shape[1])
    for offsets in itertools.product(*(range(len(w)) for w in weights)):
        index = tuple(first + k for first, k in zip(firsts, offsets, strict=True))
        total += values[index] * np.prod(
            [w[k] for w, k in zip(weights, offsets, strict=True)], axis=0
        )
    return total


def _may_be_near_a_wall(domain: Domain, points: Array, h: Array) -> Array:
    level, moves = domain.level(list(points)), np.diag(h)[..., None]
    changes = (np.abs(domain.level(list(points + move)) - level) for move in (*moves, *-moves))
    return np.asarray(level <= 3 * sum(changes))


def _by_fit(values: Array, axes: Sequence[Array], points: Array, domain: Domain | None) -> Array:
    """Least squares for a quadratic, weighted so steeply that it passes through the nodes."""
    dimension, h = len(axes), _spacings(axes)
    origin, shape = np.array([axis[0] for axis in axes]), np.array(values.shape)
    position = (points.T - origin) / h
    window = np.indices((WINDOW,) * dimension).reshape(dimension, -1).T + 1 - WINDOW // 2
    index = np.floor(position).astype(int)[:, None] + window  # [point, node, axis]
    offsets = index - position[:, None]
    known = values[tuple(np.moveaxis(index.clip(0, shape - 1), -1, 0))]
    usable = ((index >= 0) & (index < shape)).all(axis=2) & ~np.isnan(known)
    if domain and not domain.is_convex:
        starts = points[:, np.nonzero(usable)[0]]
        in_sight = usable.copy()
        in_sight[usable] = first_walls(domain, starts, (h * offsets[usable]).T, WINDOW) == 0
        usable = np.where(in_sight.any(axis=1)[:, None], in_sight, usable)
    squares = (offsets**2).sum(axis=2)
    weights = usable / (squares + 1e-7)
    nearest = known[np.arange(len(known)), weights.argmax(axis=1)]
    pairs = itertools.combinations_with_replacement(np.moveaxis(offsets, -1, 0), 2)
    basis = np.stack(
        [1 + 0 * squares, *np.moveaxis(offsets, -1, 0), *(a * b for a, b in pairs)], -1
    )
    # Where too few nodes determine a quadratic, the least coefficients leave it near the nearest.
    fit = np.linalg.pinv(basis * weights[..., None], rcond=1e-12)[:, 0]
    return nearest + (fit * weights * np.where(usable, known - nearest[:, None], 0)).sum(axis=1)
