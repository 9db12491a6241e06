"""How a grid's values lie in memory."""

import math

import numpy as np
from numpy.typing import DTypeLike

from codegen.runtime.arrays import Array
from codegen.runtime.native import address

LANES = 16
_CACHE_LINE = 64
_OVERRUN = 8  # nodes after a run that the Euler kernel may touch


class Layout:
    """Flat storage for a grid, in which a lattice direction is one integer offset.

    Lines are padded to whole SIMD vectors, every axis has a spare node, and a margin of zeros
    lies before and after. So a stencil of the given reach can be read at any node unchecked.
    """

    def __init__(self, shape: tuple[int, ...], reach: int) -> None:
        self.shape = shape
        self.pitch = _whole_lanes(shape[-1] + _OVERRUN)
        self.padded = (*(n + 1 for n in shape[:-1]), self.pitch)
        self.size = math.prod(self.padded)
        strides = [math.prod(self.padded[axis + 1 :]) for axis in range(len(shape))]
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
        return flat.reshape(self.padded)[tuple(slice(n) for n in self.shape)]

    def embed(self, values: Array) -> Array:
        """A flat copy of a grid-shaped array."""
        flat = self.zeros(values.dtype)
        self.view(flat)[...] = values
        return flat

    def locate(self, nodes: Array) -> Array:
        """The flat positions of nodes that are numbered in the grid's own C order."""
        return self.strides @ np.array(np.unravel_index(nodes, self.shape))


def _whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES
