"""A solution's value at points that the user names."""

import dataclasses
import math
import warnings
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from codegen.errors import CodegenWarning, ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.differences import ON_A_WALL, axes_of, derivative
from codegen.runtime.grid.interpolate import WINDOW, interpolate
from codegen.runtime.options import finite_number, name_of_derivative
from codegen.runtime.problem.domain import Domain
from codegen.runtime.problem.equation import place
from codegen.runtime.result.outline import domain_of
from codegen.runtime.result.record import Record

_LEEWAY = 1000  # times rounding, so that a boundary point typed to ten digits is on the boundary


def derivative_of(solution: Record, written: Any, with_frames: bool) -> Record:
    """The same record, with that derivative in the place of u."""
    name = name_of_derivative(written)
    domain = domain_of(solution.outline) if solution.outline else None
    if name in solution.diff:
        u, frames = solution.diff[name], solution.diff_frames.get(name)
    elif axes := axes_of(name, solution.coordinates):

        def of(values: Array) -> Array:
            return derivative(solution.lattice, values, ~np.isnan(solution.u), domain, axes)

        films = solution.frames if with_frames else None
        u, frames = of(solution.attained()), None if films is None else np.array([*map(of, films)])
    else:
        raise ProblemError(
            f"This solution has no derivative {name!r}. Name one or two of the coordinates "
            f"{', '.join(solution.coordinates)}. For time or a parameter, solve with "
            f"diff=[{name!r}]."
        )
    if domain and not domain.is_convex:  # a node on a slit has the derivative of one side only
        mask = np.where(domain.level(np.ix_(*solution.axes)) > ON_A_WALL, 1, np.nan)
        u, frames = u * mask, frames * mask if with_frames and frames is not None else None
    estimate = solution.diff_estimates.get(name)
    return dataclasses.replace(
        solution, u=u, frames=frames, unattained=None, error_estimate=estimate
    )


def values_at(solution: Record, coordinates: Sequence[Any]) -> Any:
    """A float for numbers, and for arrays an array of their common shape."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(x, float) for x in coordinates))
    except (TypeError, ValueError):
        arrays = ()
    hashes = [zlib.crc32(x.tobytes()) for x in arrays] if solution.whole else None
    with solution.lattice.called_alike(hashes, "the points of `at`"):
        if len(arrays) != len(names := solution.coordinates):
            raise ProblemError(
                f"Give a number or an array for each of {', '.join(names)}, in shapes that "
                "broadcast."
            )
        values = _values_at(solution, np.array(arrays).reshape(len(names), -1))
    return values.reshape(arrays[0].shape) if arrays[0].ndim else float(values[0])


def values_then(solution: Record, coordinates: Sequence[Any], time: Any) -> Any:
    """The same at a time within the run: from its frame, or from a cubic through the nearest."""
    if solution.times is None or solution.frames is None:
        raise ProblemError("This problem has no time. Leave time out.")
    times, frames, time = solution.times, solution.frames, finite_number("time", time)
    leeway = 1e-12 * np.abs(times).max()
    if not times.min() - leeway <= time <= times.max() + leeway:
        raise ProblemError(
            f"The time {time:g} is outside the run, which goes from {times[0]:g} to {times[-1]:g}."
        )

    def frame(k: int) -> Any:
        own = dataclasses.replace(solution, u=frames[k], unattained=None)
        return values_at(solution if k == times.size - 1 else own, coordinates)

    if np.abs(times - time).min() <= leeway:
        return frame(int(np.abs(times - time).argmin()))
    k = int(np.flatnonzero((times[:-1] - time) * (times[1:] - time) < 0)[0])
    others = sorted({k - 1, k + 2} & {*range(times.size)}, key=lambda j: abs(times[j] - time))
    values = {j: frame(j) for j in (k, k + 1, *others)}

    def through(*kept: int) -> Any:
        shares = ([(time - times[i]) / (times[j] - times[i]) for i in kept if i != j] for j in kept)
        return sum(math.prod(own) * values[j] for own, j in zip(shares, kept, strict=True))

    found, rougher = through(*values), through(k, k + 1) if others else values[k]
    doubt = float(np.max(np.abs(found - rougher)))
    if doubt > max(solution.error_estimate or 0, 1e-9 * np.max(np.abs(found))):
        warnings.warn(
            f"The time {time:g} lies between two frames, and interpolating may add an error of "
            f"{doubt:.2g}. Solve with times=[{time:g}], or with more frames.",
            CodegenWarning,
            stacklevel=3,
        )
    return found if np.ndim(found) else float(found)


def _values_at(solution: Record, points: Array) -> Array:
    names, grid, part = solution.coordinates, solution.lattice, solution.part
    origin, last = np.array([axis[:1] for axis in grid.whole_axes]), np.c_[list(part.shape)] - 1
    position = (points - origin) / np.c_[solution.spacings]
    nearest = np.rint(np.nan_to_num(position).clip(0, last)).astype(int)
    owners = part.owners(nearest)
    is_own = owners == part.number
    domain = domain_of(solution.outline) if solution.outline else None
    if domain:
        require_inside(domain, names, points)
    else:  # all that a file without its domain can tell
        is_inside = ((position > -1e-9) & (position < last + 1e-9)).all(axis=0)
        is_inside[is_own] &= ~np.isnan(solution.u[tuple(nearest[:, is_own] - np.c_[part.origin])])
        _refuse(names, points, is_inside)
    box, values = part.widened(WINDOW), np.zeros(is_own.size)
    axes = [axis[side] for axis, side in zip(grid.whole_axes, box, strict=True)]
    own = interpolate(grid.window(solution.attained(), box), axes, points[:, is_own], domain)
    is_whole = np.abs(position - nearest) < 1e-9
    if solution.unattained is not None:  # on a face itself, u is g all the same
        is_on = (is_whole & (nearest % last == 0)).any(axis=0)
        held = interpolate(grid.window(solution.u, box), axes, points[:, is_own & is_on], domain)
        own[is_on[is_own]] = held
    at_nodes = solution.u[tuple(nearest[:, is_own] - np.c_[part.origin])]
    own = np.where(is_whole.all(axis=0)[is_own] & ~np.isnan(at_nodes), at_nodes, own)
    values[owners.argsort(kind="stable")] = grid.merged(np.concatenate, own)
    if np.isnan(values).any():
        raise ProblemError("The domain has no node near one of these points. Use a smaller h.")
    return values


def require_inside(domain: Domain, names: Sequence[str], points: Array) -> None:
    """Refuse points [axis, point] that are not in the closed domain."""
    moves = [np.zeros(len(points)), *(_LEEWAY * np.array(domain.nudges))]
    _refuse(names, points, np.any([domain.contains(list(points + m[:, None])) for m in moves], 0))


def _refuse(names: Sequence[str], points: Array, inside: Array) -> None:
    if not inside.all():
        point = place(names, list(points), int(inside.argmin()))
        raise ProblemError(f"The point {point} is outside the domain, where u has no value.")
