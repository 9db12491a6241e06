"""A grid cut into blocks, one for each rank. One process has one block, the whole grid.

Lines are never cut, so blocks are strips in 2D and columns in 3D. A grid with fewer blocks than
ranks has each on several of them. These twins do the same work, and only the first one is counted.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.ranks import ALONE, Ranks

WORTH_A_RANK = 8192  # nodes. On fewer, a coarse grid's messages cost more than its arithmetic.
THINNEST = 2  # nodes across a block, so that every second node leaves it one

Box = tuple[slice, ...]
Indices = Sequence[slice | Array]  # along each axis


class Partition:
    """`cuts` has the blocks' edges along each axis. `block` is this rank's part of `shape`."""

    def __init__(self, cuts: Sequence[Sequence[int]], everyone: Ranks) -> None:
        self.cuts, self.everyone = cuts, everyone
        self.shape = tuple(edges[-1] for edges in cuts)
        self.counts = tuple(len(edges) - 1 for edges in cuts)
        self.size, self.blocks = math.prod(self.shape), math.prod(self.counts)
        self.is_shared = self.blocks > 1
        self.ranks = everyone if self.is_shared else ALONE
        self.split = tuple(axis for axis, count in enumerate(self.counts) if count > 1)
        self.number = everyone.rank % self.blocks
        self.is_counted = self.ranks.rank < self.blocks
        self.block = self.box_of(self.number)
        self.own_shape = tuple(part.stop - part.start for part in self.block)
        self.origin = np.array([part.start for part in self.block])

    @staticmethod
    @functools.lru_cache(maxsize=256)
    def of(shape: tuple[int, ...], ranks: Ranks = ALONE, is_coarse: bool = False) -> Partition:
        """As many blocks as can be had or, if it `is_coarse`, as pay; with the least halo."""
        most = min(ranks.size, max(1, math.prod(shape) // WORTH_A_RANK if is_coarse else math.inf))
        rows, columns = (max(1, n // THINNEST) for n in (*shape[:-1], 1, 1)[:2])

        def cost(counts: tuple[int, int]) -> tuple[int, int]:
            sides = (-(-n // c) + 2 * (c > 1) for n, c in zip(shape, counts, strict=False))
            return -math.prod(counts), math.prod(sides)

        choices = [(p, int(min(most // p, columns))) for p in range(int(min(most, rows)), 0, -1)]
        counts = zip(shape, (*min(choices, key=cost), 1), strict=False)
        return Partition([[n * k // c for k in range(c + 1)] for n, c in counts], ranks)

    def halved(self) -> Partition:
        """Every second node, each on the rank that has it now."""
        cuts = [
            [*(-(-edge // 2) for edge in edges[:-1]), edges[-1] // 2 + 1] for edges in self.cuts
        ]
        return Partition(cuts, self.everyone)

    @property
    def is_too_fine(self) -> bool:
        """Whether fewer blocks would serve better."""
        is_thin = any(np.diff(self.cuts[axis]).min() < THINNEST for axis in self.split)
        return self.is_shared and (is_thin or 2 * self.size < WORTH_A_RANK * self.blocks)

    def box_of(self, number: int) -> Box:
        """The nodes of that block."""
        place = map(int, np.unravel_index(number, self.counts))
        return tuple(
            slice(edges[k], edges[k + 1]) for edges, k in zip(self.cuts, place, strict=True)
        )

    def owners(self, index: Array) -> Array:
        """The numbers of the blocks that have the nodes [axis, node], or the lines."""
        return np.ravel_multi_index(self._places(index), self.counts[: len(index)])

    def _places(self, index: Any) -> list[Array]:
        return [np.searchsorted(e, i, "right") - 1 for e, i in zip(self.cuts, index, strict=False)]

    def holder(self, number: int) -> int:
        """The rank from which this one gets that block. Twins share the load."""
        twin = self.ranks.rank - self.number + number
        return twin if twin < self.ranks.size else number

    def index(self, nodes: Array) -> Array:
        """[axis, node] in the whole grid, for nodes that are numbered in the block."""
        return np.array(np.unravel_index(nodes, self.own_shape)) + self.origin[:, None]

    def numbers(self, *values: Any) -> Array:
        """[block, value], for a few floats from each. Collective."""
        return self.ranks.numbers(*values)[: self.blocks]

    def fetch(self, values: Array, indices: Indices | None) -> Array:
        """The values at the nodes that have these indices, or none for None. Collective."""
        indices = indices or [slice(0)] * values.ndim
        if not self.is_shared:
            return values[_selection(indices)]
        wanted = [np.arange(n)[i] for n, i in zip(self.shape, indices, strict=True)]
        runs = [
            [(k, np.flatnonzero(owners == k)) for k in np.unique(owners).tolist()]
            for owners in self._places(wanted)
        ]
        places, requests = {}, {}
        for choice in itertools.product(*runs):
            number = int(np.ravel_multi_index([k for k, _ in choice], self.counts))
            places[rank := self.holder(number)] = [where for _, where in choice]
            sides = zip(wanted, places[rank], self.box_of(number), strict=True)
            requests[rank] = [_as_slice(i[where] - part.start) for i, where, part in sides]
        asked = self.ranks.trade(requests)
        answers = self.ranks.trade({rank: values[_selection(own)] for rank, own in asked.items()})
        result = np.empty([len(i) for i in wanted], values.dtype)
        for rank, answer in answers.items():
            result[_selection([_as_slice(where) for where in places[rank]])] = answer
        return result

    def widened(self, width: int) -> Box:
        """The block, with that many more nodes on each side as far as the grid has them."""
        return tuple(
            slice(max(part.start - width, 0), min(part.stop + width, n))
            for part, n in zip(self.block, self.shape, strict=True)
        )


def within(inner: Box, outer: Box) -> Box:
    """The one box, as an index into an array on the other."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )


def _as_slice(index: Array) -> slice | Array:
    step = int(index[1] - index[0]) if index.size > 1 else 1
    is_even = step > 0 and (np.diff(index) == step).all()
    return slice(int(index[0]), int(index[-1]) + 1, step) if is_even else index


def _selection(indices: Indices) -> tuple[Any, ...]:
    """Slices give a view, where arrays would copy node by node."""
    if sum(not isinstance(i, slice) for i in indices) < 2:
        return tuple(indices)
    return np.ix_(*(np.r_[i] for i in indices))
