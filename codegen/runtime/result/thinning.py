"""Bringing enough of a shared solution to one rank to draw it."""

import dataclasses
import math
from typing import Any

import numpy as np

from codegen.runtime.result.record import GROUPS, ON_THE_GRID, Record

_MOST_NODES = 600_000  # about as many as a panel has pixels


def thinned(solution: Record) -> Record | None:
    """Every so many nodes, on the first rank. One process keeps them all."""
    part = solution.part
    if not solution.whole:
        return solution
    stride = math.ceil((part.size / _MOST_NODES) ** (1 / len(part.shape)))
    steps = [min(stride, max(1, n // 16)) for n in part.shape]
    kept = [slice(n // 2 % step, None, step) for n, step in zip(part.shape, steps, strict=True)]

    def brought(values: Any) -> Any:
        if values is None or values.ndim > len(kept):
            return values if values is None else np.array([brought(frame) for frame in values])
        return solution.lattice.window(values, None if part.everyone.rank else kept)

    groups: dict[str, Any] = {
        group: {name: brought(values) for name, values in getattr(solution, group).items()}
        for group in GROUPS
    }
    shown = dataclasses.replace(
        solution,
        **{name: brought(getattr(solution, name)) for name in ON_THE_GRID},
        **groups,
        axes=tuple(axis[side] for axis, side in zip(solution.whole.whole_axes, kept, strict=True)),
        spacings=[h * step for h, step in zip(solution.spacings, steps, strict=True)],
        whole=None,
    )
    return None if part.everyone.rank else shown
