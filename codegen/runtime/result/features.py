"""The sets that a picture marks: where u is on an obstacle, is 0 over a region, or changes sign."""

from typing import NamedTuple

import numpy as np

from codegen.runtime.arrays import Array, eroded

_FLAT = 1e-6, 1e-4  # of u's range. The second is for a region that only a finer grid would flatten.
_LEAST_SHARE = 0.01  # of the nodes: a smaller region is only the rim of a zero


class Feature(NamedTuple):
    """The set where `level` is positive. Only its edge is drawn, unless it `is_region`."""

    label: str
    level: Array
    is_region: bool


def features(u: Array, contact: Array | None, last: Array) -> list[Feature]:
    """Of values on a line, a slice, or a line through time. `last` is the whole final state."""
    if not np.isfinite(u).any():
        return []
    is_zero, limit = _flat_at_zero(u)
    sides = {"u on the lower obstacle": -1, "u on the upper obstacle": 1}
    regions = {}
    for label, side in sides.items():
        touches = np.broadcast_to(contact == side, u.shape)
        # A put is worth nothing far from its strike, but nobody would call that exercise.
        for mask in (touches, touches & ~is_zero):
            if mask.mean() > _LEAST_SHARE / 5:
                regions[label] = mask
    if not regions and is_zero.any() and _flat_at_zero(last)[0].any():  # not just a start from rest
        regions = {f"|u| < {limit:.0e}": is_zero}
    found = [Feature(label, mask - 0.5, True) for label, mask in regions.items()]
    noise = max(1e-8 * np.nanmax(np.abs(u)), limit)
    if np.nanmin(u) < -noise and np.nanmax(u) > noise:
        found.append(Feature("u = 0", u, False))
    return found


def _flat_at_zero(u: Array) -> tuple[Array, float]:
    for share in _FLAT:
        is_zero = np.abs(u) < (limit := share * float(np.nanmax(u) - np.nanmin(u)))
        if eroded(is_zero, 1).mean() > _LEAST_SHARE:
            return is_zero, limit
    return np.zeros(u.shape, bool), 0.0
