"""Choosing how to solve: banded in 1D, else multigrid, with sparse solvers behind it.

Those rescue the matrices that geometric multigrid cannot smooth: of a scheme that is not monotone,
and of a singular diffusion. PyAMG is for the sizes at which SuperLU would take too long.
"""

import math
import warnings
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.solvers.linear.multigrid import Multigrid

_USEFUL = 0.1  # an iterative solve that leaves more of the residual than this has stalled
# By dimension: the most unknowns that SuperLU gets first, and the most that it ever gets,
# whose factors take about a second, and about 2 GB.
_DIRECT_FIRST = {1: math.inf, 2: 40_000, 3: 4_000}
_DIRECT_AT_MOST = {1: math.inf, 2: 1_500_000, 3: 100_000}


class LinearSolver:
    """Solves systems with one `StencilMatrix`, as its entries change from step to step."""

    def __init__(self, matrix: StencilMatrix, threads: int, is_upwind: bool = False) -> None:
        self._matrix = matrix
        self._dimension = len(matrix.layout.shape)
        self.multigrid = Multigrid(matrix, threads, is_upwind) if self._dimension > 1 else None

    @property
    def cycles(self) -> int:
        """The cycles taken so far."""
        return self.multigrid.krylov.cycles if self.multigrid else 0

    def solve(self, b: Array, size: float, x: Array, reduction: float, similar: bool) -> bool:
        """Solve A x = b, where `size` is max|b|. Returns whether x is of use.

        `similar` says that A is close to the last matrix, whose coarse operators then serve.
        """
        left = self.multigrid.solve(b, size, x, reduction, not similar) if self.multigrid else 1.0
        if left <= max(_USEFUL, reduction):
            return True
        # The rest need the whole matrix.
        if self._matrix.layout.part.is_shared or not np.isfinite(self._matrix.planes).all():
            return False
        unknown = self._matrix.unknown
        if self._dimension == 1 and not self._matrix.layout.periodic:
            answer = self._banded(b / size)
        else:
            answer = self._sparse(self._matrix.to_sparse(), b[unknown] / size, reduction)
        if answer is None or not np.isfinite(answer).all():
            return False
        x[...] = 0
        x[unknown] = answer * size
        return True

    def _banded(self, b: Array) -> Array | None:
        from scipy.linalg import solve_banded

        matrix = self._matrix
        bands = np.zeros((3, b.size))
        bands[0, 1:] = -matrix.planes[1, :-1]
        bands[1] = np.where(matrix.unknown, matrix.diagonal(), 1.0)
        bands[2, :-1] = -matrix.planes[2, 1:]
        try:
            return solve_banded((1, 1), bands, b, check_finite=False)[matrix.unknown]
        except np.linalg.LinAlgError:
            return None

    def _sparse(self, matrix: Any, b: Array, reduction: float) -> Array | None:
        answer = None
        if b.size > _DIRECT_FIRST[self._dimension]:
            answer = _algebraic_multigrid(matrix, b, reduction)
        if answer is None and b.size <= _DIRECT_AT_MOST[self._dimension]:
            answer = _direct(matrix, b)
        return answer


def _algebraic_multigrid(matrix: Any, b: Array, reduction: float) -> Array | None:
    import pyamg

    with warnings.catch_warnings(record=True):  # the residual below is the judge
        warnings.simplefilter("ignore")
        try:
            hierarchy = pyamg.ruge_stuben_solver(matrix, max_coarse=500, coarse_solver="splu")
            x = hierarchy.solve(b, tol=reduction, maxiter=60, accel=pyamg.krylov.fgmres)
        except (RuntimeError, ValueError):
            return None
        left = np.linalg.norm(b - matrix @ x) / np.linalg.norm(b)
    return x if left <= max(_USEFUL, reduction) else None


def _direct(matrix: Any, b: Array) -> Array | None:
    from scipy.sparse.linalg import splu

    try:  # the diagonal is a good pivot here, and leaving it costs fill
        return splu(matrix.tocsc(), diag_pivot_thresh=0.01).solve(b)
    except RuntimeError:  # exactly singular
        return None
