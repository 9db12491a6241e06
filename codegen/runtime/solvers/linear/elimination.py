"""Which entries of a stencil meet in an incomplete LU factorisation with no fill."""

import functools
from typing import NamedTuple

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.matrix import Offset


class Elimination(NamedTuple):
    """The plane `lower[m]` meets the planes `upper[e]` in `target[e]`, from `first[m]` on."""

    lower: Array
    first: Array
    upper: Array
    target: Array
    across: int  # how many of the lower planes lead to another line


@functools.lru_cache(maxsize=64)
def elimination(steps: tuple[Offset, ...]) -> Elimination:
    """The recipe for a stencil whose steps are zero and then opposite pairs."""
    planes = {step: plane for plane, step in enumerate(steps)}
    lower = sorted(step for step in steps if step < steps[0])
    meetings = [
        [
            (planes[ahead], planes[total])
            for ahead in steps
            if ahead > steps[0] and (total := tuple(map(int.__add__, behind, ahead))) in planes
        ]
        for behind in lower
    ]
    upper, target = np.array([pair for pairs in meetings for pair in pairs]).T
    first = np.cumsum([0, *map(len, meetings)])
    across = sum(any(step[:-1]) for step in lower)
    return Elimination(np.array([planes[step] for step in lower]), first, upper, target, across)
