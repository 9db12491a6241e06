"""The limit of a function at points where its formula fails."""

import itertools
from collections.abc import Callable

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.problem.equation import Equation

_RADII = 4.0 ** -np.arange(1, 23)  # of the distance, down to where coordinates round
_AGREEMENT = 1e-6  # far under a grid's error, and far above what cancellation leaves
# Every orthant, along rays that lie on no axis or diagonal.
_SLANTS = np.array([[1.0, 0.62, 0.38], [0.41, 1.0, 0.73]])


def limit(
    function: Callable[[Points], Array],
    equation: Equation,
    points: Points,
    h: float,
    mean_of_sides: bool,
) -> Array:
    """The limit at each point from within the domain, and within h, or NaN where there is none.

    With `mean_of_sides`, limits that differ by direction, as at a jump, are averaged.
    """
    limits = _approach(function, equation, points, h, mean_of_sides)
    # On a fine grid, cancellation can spoil even the first values. Near a turning point, those
    # do not yet fall geometrically.
    for distance in (equation.domain.radius / 8, h / 1000):
        if np.isnan(limits).any():
            found = _approach(function, equation, points, distance, mean_of_sides)
            limits = np.where(np.isnan(limits), found, limits)
    return limits


def regular_value(function: Callable[[Points], Array], equation: Equation, points: Points) -> Array:
    """The value at each point, or NaN at a pole that the point misses only by its rounding."""
    value = function(points)
    regular = np.zeros(value.shape, bool)
    for sign in (1, -1):  # at the boundary, one side may have no values
        if (regular | ~np.isfinite(value)).all():
            break
        slant = sign * equation.domain.rounding * _SLANTS[0]
        moved = ([x + k * s for x, s in zip(points, slant, strict=False)] for k in (1, 1e6))
        with np.errstate(invalid="ignore"):
            near, far = (np.abs(function(where) - value) for where in moved)
        regular |= (near <= _AGREEMENT * np.abs(value)) | (near <= 0.05 * far)
    return np.where(regular, value, np.nan)


def _approach(
    function: Callable[[Points], Array],
    equation: Equation,
    points: Points,
    distance: float,
    mean_of_sides: bool,
) -> Array:
    dimension = len(points)
    signs = np.array(list(itertools.product((1, -1), repeat=dimension)))
    rays = (signs[:, None] * _SLANTS[:, :dimension]).reshape(-1, dimension)
    near = (
        np.array(points)[:, None, None] + distance * np.einsum("r,ka->ark", _RADII, rays)[..., None]
    )
    inside = equation.domain.contains(list(near))  # [radius, ray, point]
    values = np.full(inside.shape, np.nan)
    values[inside] = function(list(near[:, inside]))

    with np.errstate(all="ignore"):
        limits, uncertainty = _extrapolate(values)
        usable = inside.all(axis=0)
        mean = np.where(usable, limits, 0).sum(axis=0) / usable.sum(axis=0)
        scale = np.where(usable, np.fmax(np.abs(values[0]), np.abs(limits)), 0).max(axis=0)
        if not mean_of_sides:
            uncertainty = uncertainty + np.abs(limits - mean)
        agrees = np.where(usable, uncertainty, 0).max(axis=0) <= _AGREEMENT * scale
    return np.where(agrees, mean, np.nan)


def _extrapolate(values: Array) -> tuple[Array, Array]:
    """Aitken's limit of each sequence, taken before cancellation spoils it, and its doubt."""
    change = np.diff(values, axis=0)
    ratio = change[1:] / change[:-1]
    is_flat = np.abs(change[1:]) <= 1e-10 * np.abs(values[2:])
    # A sequence that grows has an Aitken value too, but no limit.
    tail = np.where(np.abs(ratio) < 0.98, change[1:] * ratio / (1 - ratio), np.nan)
    estimates = values[2:] + np.where(is_flat, 0, tail)
    doubt = np.abs(np.diff(estimates, axis=0))
    doubt[np.isnan(doubt)] = np.inf
    # Cancellation ends in a run of equal, wrong values: trust nothing after the first rise or gap.
    rose = np.logical_or.accumulate((doubt[1:] > doubt[:-1]) | np.isinf(doubt[:-1]), axis=0)
    doubt[1:][rose] = np.inf
    best = doubt.argmin(axis=0)[None]
    return np.take_along_axis(estimates[1:], best, 0)[0], np.take_along_axis(doubt, best, 0)[0]
