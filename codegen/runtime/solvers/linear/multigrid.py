"""The compiled Krylov method, with a V-cycle or a pass downwind as its preconditioner."""

import ctypes
import math
import weakref
from typing import Any

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.native.declarations import (
    FINISHED,
    RESTART,
    WANTS_FACTORS,
    Downwind,
    Krylov,
    Level,
)
from codegen.runtime.solvers.linear.stages import Stage

_NODES_AT_ONCE = 10_000_000  # cycles times nodes between returns to Python, which answers Ctrl-C
_DOMINANCE = 0.08  # at which smoothing alone takes about as long as V-cycles do


class Multigrid:
    """Geometric multigrid for a `StencilMatrix`, as the preconditioner of a Krylov method.

    A coarse grid is every second node, and its unknowns are those that are unknowns on the
    finer one, or lie beside a wall. Galerkin operators then carry any boundary, so any shape and
    size will do. The cycle is the same however the grid is cut into blocks. For a matrix with
    much weight on its diagonal, it leaves out the coarse grids.
    """

    def __init__(self, matrix: StencilMatrix, threads: int, is_upwind: bool = False) -> None:
        """If the matrix `is_upwind`, coarse grids wait until a pass downwind proves too slow."""
        self._native, self._threads, layout = native.library().functions, threads, matrix.layout
        self._top = Stage(matrix, threads)
        self._arrays = [layout.stack(2 * RESTART + 1, np.float32)]
        self.krylov = Krylov(
            threads=native.threads_for(3 * layout.size, threads),
            too_slow=0.85 if matrix.is_wide else 0.5,  # its factors are dearer
            dominance=_DOMINANCE,
            size=layout.size,
            stride=layout.stride,
            # Pages that are never touched cost nothing, and most solves use three vectors or so.
            vectors=native.address(self._arrays[0][0]),
        )
        self.address = ctypes.addressof(self.krylov)
        if is_upwind:
            self._arrays += [layout.zeros(np.intc), layout.zeros(np.uint8)]
            self.krylov.downwind = Downwind(layout.size, *map(native.address, self._arrays[1:]))
        else:
            self._top.deepen()
        self._take_up_stages()
        weakref.finalize(self, _retire, self._top, self.krylov)

    def solve(self, b: Array, size: float, x: Array, reduction: float, coarse_too: bool) -> float:
        """Solve A x = b with A's present entries, where `size` is max|b|. Returns the reduction."""
        if has_overflowed := not math.isfinite(self.krylov.squares):
            self._start_afresh()
        self._native.take_in_matrix(self.address, coarse_too or has_overflowed)
        self._native.begin_solve(
            self.address, native.address(b), size, native.address(x), reduction
        )
        cycles = 1 + _NODES_AT_ONCE // b.size
        while (progress := self._native.go_on_solving(self.address, cycles)) != FINISHED:
            if progress == WANTS_FACTORS:
                self.use_factors()
        return math.sqrt(self.krylov.squares / self.krylov.start)

    def use_factors(self) -> None:
        """From now on, smooth with incomplete factors: a few times dearer, and far more robust."""
        if self.krylov.downwind.stack:
            self.krylov.downwind = Downwind()
            self._top.deepen()
            self._take_up_stages()
            self._native.take_in_matrix(self.address, True)
        for level, stage in zip(self._levels, self._top.chain(), strict=True):
            level.factors = stage.factors()
        self.krylov.is_factored = True
        self._native.factorise(self._levels, len(self._levels))

    def _take_up_stages(self) -> None:
        levels = [stage.level for stage in self._top.chain()]
        self._levels = (Level * len(levels))(*levels)
        self.krylov.levels, self.krylov.depth = ctypes.addressof(self._levels), len(levels)

    def _start_afresh(self) -> None:
        """Sweeps multiply what lies off the unknowns by 0, so a NaN there would stay for good."""
        self._arrays[0][...] = 0
        for stage in self._top.chain():
            stage.clear(with_matrix=stage is not self._top)
        self.krylov.is_factored = False


def _retire(top: Stage, krylov: Any) -> None:
    if math.isfinite(krylov.squares):
        top.retire()
