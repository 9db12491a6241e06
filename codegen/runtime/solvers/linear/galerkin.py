"""Which fine stencil entries add up to which coarse ones, under multilinear interpolation.

With P the interpolation and R its transpose over 2^d, the entry of R A P at offset O of
coarse node I is the sum over fine offsets o and over a in {-1, 0, 1}^d of

    hat(a) / 2^d * A[2 I + a, o] * hat(a + o - 2 O).

The sum separates by axis, so it is taken across the lines first and along them second.
"""

import functools
import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.matrix import Offset


@dataclass(frozen=True)
class Terms:
    """Sums of shifted planes: target t adds the entries `first[t]` up to `first[t + 1]`."""

    first: Array
    plane: Array
    step: Array
    weight: Array


@dataclass(frozen=True)
class Coarsening:
    """The recipe for one coarser level."""

    offsets: tuple[Offset, ...]
    restriction: Terms
    across: Terms
    along: Terms


@functools.lru_cache(maxsize=64)
def coarsening(offsets: tuple[Offset, ...]) -> Coarsening:
    """The recipe for a stencil whose offsets are zero and then opposite pairs."""
    dimension = len(offsets[0])
    # Planes hold minus the off-diagonal entries; the diagonal is in the plane after the last.
    fine = {offset: (plane, 1.0) for plane, offset in enumerate(offsets)}
    fine[offsets[0]] = (len(offsets), -1.0)
    across = _contract(fine, tuple(range(dimension - 1)))
    halfway = {offset: (plane, 1.0) for plane, offset in enumerate(across)}
    along = _contract(halfway, (dimension - 1,))

    coarse = [offsets[0]]
    for offset in sorted(offset for offset in along if offset > offsets[0]):
        coarse += [offset, tuple(-entry for entry in offset)]
    restriction = _contract({offsets[0]: (0, 1.0)}, tuple(range(dimension)), interpolate=False)
    return Coarsening(
        offsets=tuple(coarse),
        restriction=_terms(list(restriction.values())),
        across=_terms(list(across.values())),
        along=_terms([along[offset] for offset in coarse]),
    )


Entry = tuple[int, Offset, float]  # a source plane, the step to the fine node, and a weight


def _contract(
    planes: dict[Offset, tuple[int, float]], axes: tuple[int, ...], interpolate: bool = True
) -> dict[Offset, list[Entry]]:
    sums: dict[Offset, list[Entry]] = defaultdict(list)
    for offset, (plane, sign) in planes.items():
        choices = [
            _axis_terms(entry, interpolate) if axis in axes else [(0, entry, 1.0)]
            for axis, entry in enumerate(offset)
        ]
        for choice in itertools.product(*choices):
            step, target, weights = zip(*choice, strict=True)
            sums[target].append((plane, step, sign * functools.reduce(float.__mul__, weights)))
    return sums


def _axis_terms(offset: int, interpolate: bool) -> list[tuple[int, int, float]]:
    """Each (a, O, weight) along one axis."""
    terms = []
    for step, weight in ((-1, 0.25), (0, 0.5), (1, 0.25)):
        parents = {(step + offset) // 2, (step + offset + 1) // 2} if interpolate else {0}
        terms += [(step, parent, weight / len(parents)) for parent in sorted(parents)]
    return terms


def _terms(sums: list[list[Entry]]) -> Terms:
    plane, step, weight = zip(*itertools.chain.from_iterable(sums), strict=True)
    first = np.cumsum([0, *map(len, sums)])
    return Terms(first, np.array(plane), np.array(step), np.array(weight, np.float32))
