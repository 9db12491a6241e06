"""Type names and small helpers for arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Points = Sequence[Array]  # one array of coordinates for each axis; they broadcast together


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    """The index that takes `part` of one axis and all of the others."""
    return (*[slice(None)] * axis, part)


def shifted(mask: Array, step: Sequence[int]) -> Array:
    """The mask's value at each node plus `step`; False beyond the grid."""
    moved = np.zeros_like(mask)
    if all(abs(s) < n for s, n in zip(step, mask.shape, strict=True)):
        pairs = list(zip(step, mask.shape, strict=True))
        target = tuple(slice(max(-s, 0), n - max(s, 0)) for s, n in pairs)
        source = tuple(slice(max(s, 0), n - max(-s, 0)) for s, n in pairs)
        moved[target] = mask[source]
    return moved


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
