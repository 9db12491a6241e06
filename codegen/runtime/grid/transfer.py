"""Transferring values from the blocks of one grid to those of another."""

from collections.abc import Callable, Sequence

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.grid.partition import within
from codegen.runtime.grid.resample import nearest_indices

_MARGIN = 8  # nodes: what a cubic reads, and what its extension beyond the domain does

Method = Callable[[Array, Sequence[Array], Sequence[Array]], Array]  # one of resample.py's


def transfer(method: Method, values: Array, source: Lattice, target: Lattice) -> Array:
    """What the method would make of the whole grid's values, on the target's block."""
    olds, news = [], []
    for old, new, own in zip(source.whole_axes, target.whole_axes, target.part.block, strict=True):
        # From an even node to an even one, so that nested grids still look so.
        first, last = np.searchsorted(old, new[[own.start, own.stop - 1]]) // 2 * 2
        start, stop = max(first - _MARGIN, 0), min(last + _MARGIN + 1, old.size)
        olds.append(slice(start, stop))
        rounding = 1e-6 * (old[1] - old[0])
        low, high = new.searchsorted([old[start] - rounding, old[stop - 1] + rounding])
        news.append(slice(min(low, own.start), max(high, own.stop)))
    found = method(
        source.window(values, olds),
        [axis[side] for axis, side in zip(source.whole_axes, olds, strict=True)],
        [axis[side] for axis, side in zip(target.whole_axes, news, strict=True)],
    )
    return found[within(target.part.block, tuple(news))]


def nearest(values: Array, source: Lattice, target: Lattice) -> Array:
    """The value at the nearest node, for data that need not be smooth."""
    if not values.ndim:
        return values
    sides = zip(source.whole_axes, target.whole_axes, target.part.block, strict=True)
    return source.window(values, [nearest_indices(old, new[own]) for old, new, own in sides])


def averaged(
    values: Array, mask: Array, axes: Sequence[Array], source: Lattice, target: Lattice
) -> Array:
    """The mean around each of the target's nodes, over the masked ones among the block's `axes`."""
    owners = [nearest_indices(new, old) for old, new in zip(axes, target.whole_axes, strict=True)]
    parcels, ranks = {}, source.part.ranks
    for rank, box in enumerate(ranks.gather(target.part.block)):
        some = tuple(
            slice(*o.searchsorted([b.start, b.stop])) for o, b in zip(owners, box, strict=True)
        )
        if mask[some].size and source.part.is_counted:
            inner = [o[s] - b.start for o, s, b in zip(owners, some, box, strict=True)]
            parcels[rank] = _sums(np.array([values[some], mask[some]]), inner)
    sums = np.zeros((2, *target.part.own_shape))
    for _, (indices, found) in sorted(ranks.trade(parcels).items()):
        sums[np.ix_([0, 1], *indices)] += found
    return sums[0] / np.maximum(sums[1], 1)


def _sums(planes: Array, owners: list[Array]) -> tuple[list[Array], Array]:
    """Along each axis the distinct owners, and each plane's sums over the nodes of each."""
    indices = []
    for axis, own in enumerate(owners, 1):
        distinct, firsts = np.unique(own, return_index=True)
        planes = np.add.reduceat(planes, firsts, axis)
        indices.append(distinct)
    return indices, planes
