"""Type names and small helpers for arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Points = Sequence[Array]  # one array of coordinates for each axis; they broadcast together


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    """The index that takes `part` of one axis and all of the others."""
    return (*[slice(None)] * axis, part)


def eroded(mask: Array, reach: int) -> Array:
    """The nodes whose whole cube of radius `reach` lies in the mask."""
    core = mask.copy()
    for axis in range(mask.ndim):
        lower, upper = along(axis, slice(None, -1)), along(axis, slice(1, None))
        for _ in range(reach):
            both = core[lower] & core[upper]
            core[lower] = both
            core[upper] &= both
            core[along(axis, 0)] = core[along(axis, -1)] = False
    return core


def near_zero(values: Array) -> Array:
    """The nodes from which the values, at their steepest, could reach zero within a cell."""
    near, size = np.zeros(values.shape, bool), np.abs(values, dtype=float)
    size /= values.ndim
    with np.errstate(invalid="ignore"):
        for axis in range(values.ndim):
            change = np.diff(values, axis=axis)
            np.abs(change, out=change)
            for part in (slice(-1), slice(1, None)):
                near[along(axis, part)] |= size[along(axis, part)] <= change
    return near


def map_leaves(change: Callable[[Any], Any], nested: Any) -> Any:
    """The same lists and dicts, with each array or number in them changed."""
    if isinstance(nested, list | tuple):
        return [map_leaves(change, part) for part in nested]
    if isinstance(nested, dict):
        return {key: map_leaves(change, part) for key, part in nested.items()}
    return change(nested)


def leaves(nested: Any) -> list[Any]:
    """The arrays and numbers in nested lists and dicts, in order."""
    found: list[Any] = []
    map_leaves(found.append, nested)
    return found


def as_real(values: Any) -> Array:
    """Float values, with NaN in place of any that are complex."""
    values = np.asarray(values)
    if values.dtype.kind == "c":
        values = np.where(np.abs(values.imag) <= 1e-14 * np.abs(values.real), values.real, np.nan)
    return values.astype(float, copy=False)
