"""The generalised conjugate residual method, preconditioned by multigrid."""

import math

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.grid.layout import Layout
from codegen.runtime.solvers.linear.multigrid import Multigrid

_RESTART = 8
_MOST_RESTARTS = 25
_SLOW = 0.5  # a cycle that leaves more of the residual, far from the goal, calls for the factors
_STALLED = 0.8  # a restart must shrink the residual by at least this factor


class Krylov:
    """Minimises the residual as flexible GMRES does.

    The vectors are single precision and only their sum is double: the rounding of one vector
    shows in the residual, and the next one corrects it.
    """

    def __init__(self, layout: Layout, multigrid: Multigrid, threads: int) -> None:
        self._native = native.library().functions
        self._multigrid = multigrid
        self._layout = layout
        self._extent = threads, layout.size
        # Pages that are never touched cost nothing, and most solves use three vectors or so.
        self._store = layout.stack(2 * _RESTART + 1, np.float32)
        first, step = native.address(self._store[0]), 4 * layout.stride
        self._residual, *vectors = range(first, first + len(self._store) * step, step)
        self._directions, self._images = vectors[:_RESTART], vectors[_RESTART:]
        self.cycles = 0

    def solve(self, b: Array, size: float, x: Array, reduction: float) -> float:
        """Solve A x = b, where `size` is max|b|. Returns the residual's reduction."""
        self._native.narrow(*self._extent, self._residual, 1 / size, native.address(b))
        start = squares = self._dot(self._residual, self._residual)
        for restart in range(_MOST_RESTARTS):
            before = squares
            weights, squares = self._minimise(squares, start * reduction**2)
            combination = np.array(weights) * size
            self._native.accumulate(
                *self._extent,
                native.address(x),
                restart == 0,
                len(weights),
                native.address(combination),
                self._directions[0],
                self._layout.stride,
            )
            if squares <= start * reduction**2 or not squares < before * _STALLED**2:
                break
        return math.sqrt(squares / start)

    def _minimise(self, squares: float, goal: float) -> tuple[list[float], float]:
        """Search up to a restart. Returns the directions' weights and the squared residual."""
        lengths: list[float] = []
        overlaps: list[list[float]] = []
        weights: list[float] = []
        for direction, image in zip(self._directions, self._images, strict=True):
            self._multigrid.precondition(self._residual, direction, image)
            self.cycles += 1
            earlier = zip(self._images, lengths, strict=False)
            overlap = [self._project_out(image, other, length) for other, length in earlier]
            length = self._dot(image, image)
            if not 0 < length < math.inf:
                return [], math.inf
            lengths.append(length)
            overlaps.append(overlap)
            weights.append(self._project_out(self._residual, image, length))
            before = squares
            squares = max(0.0, squares - weights[-1] ** 2 * length)  # Pythagoras saves a pass
            if squares <= goal:
                break
            is_slow = len(weights) > 2 and squares > max(_SLOW**2 * before, goal / _SLOW**4)
            if is_slow and not self._multigrid.is_factored:
                self._multigrid.use_factors()
        # Only the images were orthogonalised: carry that over to the directions.
        for last in reversed(range(len(weights))):
            for k, overlap_k in enumerate(overlaps[last]):
                weights[k] -= overlap_k * weights[last]
        return weights, squares

    def _dot(self, x: int, y: int) -> float:
        return self._native.dot(*self._extent, x, y)

    def _project_out(self, vector: int, other: int, length: float) -> float:
        factor = self._dot(vector, other) / length
        self._native.subtract(*self._extent, vector, factor, other)
        return factor
