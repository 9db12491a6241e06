"""How a grid's values lie in memory."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from codegen.runtime.arrays import Array
from codegen.runtime.grid.partition import Partition
from codegen.runtime.native import address
from codegen.runtime.native.declarations import LANES

_CACHE_LINE = 64  # bytes
OVERRUN = 8  # nodes after a run that a kernel may touch


class Layout:
    """Flat storage for a grid, in which a lattice direction is one integer offset.

    Lines are padded to whole SIMD vectors, every axis has a spare node, and a margin of zeros
    lies before and after. So a stencil of the given reach can be read at any node unchecked.

    With unknowns on the faces there is more to spare. Along an axis that is `periodic`, or that the
    partition splits, that is a halo. `shape` is the block's.
    """

    def __init__(
        self, part: Partition, reach: int, is_open: bool = False, periodic: tuple[int, ...] = ()
    ) -> None:
        self.part, self.reach, self.is_open, self.periodic = part, reach, is_open, periodic
        self.shape = shape = part.own_shape
        self.haloed = {*periodic, *part.split}
        spare = [2 * reach + 2 if k in self.haloed else 1 + is_open for k in range(len(shape))]
        self.pitch = _whole_lanes(
            shape[-1] + max(OVERRUN, spare[-1] + LANES * (len(shape) - 1 in periodic))
        )
        self.padded = (*(n + more for n, more in zip(shape[:-1], spare, strict=False)), self.pitch)
        strides = [math.prod(self.padded[axis + 1 :]) for axis in range(len(shape))]
        # The first node's place. What comes before it must be in the array, to be written.
        lines_before = -(-max(reach, 1) * sum(strides) // self.pitch)
        self.start = lines_before * self.pitch * (is_open or part.is_shared)
        self.size = self.start + math.prod(self.padded)
        self.strides = np.array(strides)
        self.margin = _whole_lanes(max(reach, 1) * sum(strides)) + 2 * LANES
        # An odd number of vectors apart, so that stacked planes do not share cache sets.
        self.stride = ((self.size + self.margin) // LANES | 1) * LANES

    def zeros(self, dtype: DTypeLike = np.float64) -> Array:
        """One flat array."""
        return self.stack(1, dtype)[0]

    def stack(self, count: int, dtype: DTypeLike = np.float64) -> Array:
        """`count` flat arrays, `stride` elements apart."""
        width = np.dtype(dtype).itemsize
        store = np.zeros(self.margin + count * self.stride + _CACHE_LINE, dtype)
        # Kernels on doubles start at a line's second node; multigrid starts at its first.
        first = self.margin + (width == 8)
        start = self.margin + (-(address(store) + first * width) % _CACHE_LINE) // width
        return store[start : start + count * self.stride].reshape(count, -1)[:, : self.size]

    def view(self, flat: Array) -> Array:
        """The grid-shaped view of a flat array."""
        return flat[self.start :].reshape(self.padded)[tuple(slice(n) for n in self.shape)]

    def embed(self, values: Array) -> Array:
        """A flat copy of a grid-shaped array."""
        flat = self.zeros(values.dtype)
        self.view(flat)[...] = values
        return flat

    def copy(self, flat: Array) -> Array:
        """With the margins that a kernel needs, which NumPy's own copy lacks."""
        other = self.zeros()
        other[...] = flat
        return other

    def locate(self, nodes: Array) -> Array:
        """The flat positions of nodes that are numbered in the grid's own C order."""
        return self.start + self.strides @ np.array(np.unravel_index(nodes, self.shape))

    def rows(self, stack: Array) -> Array:
        """The view of stacked flat arrays as [array, line, node], the halo's lines included."""
        return stack.reshape(len(stack), -1, self.pitch)[..., : self.shape[-1]]

    def lines(self, index: Any) -> Array:
        """The numbers among those of the lines [axis, line] of the block, or around it."""
        return (self.start + self.strides[:-1] @ np.array(index)) // self.pitch


def _whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES
