"""Arithmetic on flat arrays, in compiled code and over the whole grid."""

import ctypes
import math
from typing import NamedTuple

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.native import address

_PROBES = 2000  # unknowns that show an iterate's range well enough, for far less than a norm costs


class Norms(NamedTuple):
    """Of a flat array. Both are NaN if any entry is."""

    largest: float
    euclidean: float


class Vectors:
    """`norms` and `sizes` are collective."""

    def __init__(self, discrete: Discretisation, threads: int) -> None:
        self._native, self._grid, space = native.library().functions, discrete.grid, discrete.space
        self._halo, self._measured = space.halo.fields, np.zeros(2)
        self.threads, self._size = native.threads_for(3 * space.size, threads), space.size
        probes = np.flatnonzero(space.mask[:: (step := space.size // _PROBES | 1)]) * step
        first = space.mask.argmax()
        self._probes = np.append(probes, [first] * bool(space.mask[first])).astype(int)
        self._g_range = discrete.boundary.range()

    def norms(self, x: Array) -> Norms:
        """The maximum and Euclidean norms. The array's halo is cleared."""
        halo, measured = ctypes.addressof(self._halo), self._measured
        self._native.measure_block(halo, self.threads, self._size, address(x), address(measured))
        largest, squares = measured.tolist()
        if self._grid.part.is_shared:
            peaks, sums = self._grid.part.numbers(largest, squares).T
            largest, squares = float(peaks.max()), float(sums.sum())
        return Norms(largest, max(largest, math.sqrt(squares)))  # the squares may underflow

    def sizes(self, u: Array) -> tuple[float, float]:
        """max|u|, and its oscillation as estimated from below, by g and some unknowns."""
        low, high = self._grid.range(u[self._probes])
        low, high = min(low, self._g_range[0]), max(high, self._g_range[1])
        magnitude = max(-low, high, self.norms(u).largest)
        return magnitude, max(high - low, magnitude - max(-low, high))

    def displace(self, out: Array, start: Array, factor: float, step: Array) -> None:
        """out = start + factor step"""
        arguments = address(out), address(start), factor, address(step)
        self._native.displace(self.threads, self._size, *arguments)
