"""The hierarchy that the compiled V-cycle runs on."""

import ctypes
from ctypes import c_int, c_ssize_t, c_void_p

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array, eroded
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.grid.layout import LANES, Layout
from codegen.runtime.solvers.linear.elimination import elimination
from codegen.runtime.solvers.linear.galerkin import Coarsening, Terms, coarsening

_SMALL = 4000  # nodes, up to which visiting all is quicker than finding those at the rim
_ROUNDINGS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])


class _Plan(ctypes.Structure):
    _fields_ = (
        ("targets", c_ssize_t),
        *((name, c_void_p) for name in ("first", "shift", "weight")),
    )


class _Factors(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("planes", "present", "lower", "first", "source", "target")),
        ("across", c_ssize_t),
    )


class _Level(ctypes.Structure):
    """Mirrors `Level` in native/multigrid.pxi, which says what the fields are."""

    _fields_ = (
        ("threads", c_int),
        *((name, c_ssize_t) for name in ("pitch", "planes", "stride")),
        ("offset", c_void_p),
        ("lines", c_ssize_t),
        ("line", c_void_p),
        ("rims", c_ssize_t),
        *((name, c_void_p) for name in ("rim", "unknown", "a", "work", "used", "relax", "x", "b")),
        *((name, c_void_p) for name in ("parents", "twin")),
        *((name, _Plan) for name in ("restriction", "across", "along")),
        ("scratch", c_void_p),
        ("scratch_per_thread", c_ssize_t),
        ("factors", _Factors),
    )


class Multigrid:
    """Geometric multigrid for a `StencilMatrix`, whose entries may change between set-ups.

    A coarse grid is every second node, and its unknowns are those that are unknowns on the
    finer one. Galerkin operators then carry any boundary, so any shape and size will do.
    """

    def __init__(self, matrix: StencilMatrix, threads: int) -> None:
        self._native = native.library().functions
        self._kept: list[Array] = []
        self._threads = threads
        self._matrices = [matrix]
        self.is_factored = False
        levels = [self._describe(matrix)]
        while True:
            unknown = matrix.layout.view(matrix.unknown)
            even = unknown[(slice(None, None, 2),) * unknown.ndim]
            if np.count_nonzero(even) < 2:
                break
            recipe = coarsening(matrix.steps)
            layout = Layout(tuple(n // 2 + 1 for n in unknown.shape), max(map(max, recipe.offsets)))
            kept = layout.zeros(bool)
            layout.view(kept)[tuple(map(slice, even.shape))] = even
            coarse = StencilMatrix(layout, recipe.offsets, kept)
            levels.append(self._describe(coarse))
            self._connect(levels[-2], matrix, levels[-1], coarse, recipe)
            self._matrices.append(matrix := coarse)
        self._levels = (_Level * len(levels))(*levels)

    def set_up(self, coarse_too: bool = True) -> None:
        """Take in the matrix's present entries."""
        count = len(self._levels) if coarse_too else 1
        self._native.set_up(self._levels, count)
        if self.is_factored:
            self._native.factorise(self._levels, count)

    def use_factors(self) -> None:
        """From now on, smooth with incomplete factors: a few times dearer, and far more robust."""
        for level, matrix in zip(self._levels, self._matrices, strict=True):
            recipe, layout = elimination(matrix.steps), matrix.layout
            behind = matrix.offsets[recipe.lower].repeat(np.diff(recipe.first))
            arrays = (
                layout.stack(len(matrix.steps), np.float32)[0],
                np.zeros(matrix.lines.size * len(matrix.steps), np.uint8),
                recipe.lower,
                recipe.first,
                recipe.upper * layout.stride + behind,
                recipe.target * layout.stride,
            )
            level.factors = _Factors(*map(self._keep, arrays), recipe.across)
        self.is_factored = True
        self._native.factorise(self._levels, len(self._levels))

    def precondition(self, b: int, x: int, image: int) -> None:
        """Set x to one V-cycle on b, and `image` to A x. All three are addresses."""
        cycle = (
            self._native.precondition_factored if self.is_factored else self._native.precondition
        )
        cycle(self._levels, len(self._levels), b, x, image)

    def _keep(self, array: Array) -> int:
        self._kept.append(array)
        return native.address(array)

    def _describe(self, matrix: StencilMatrix) -> _Level:
        layout = matrix.layout
        rim = matrix.unknown.reshape(layout.padded)
        if layout.size > _SMALL:
            rim = rim & ~eroded(rim, max(map(max, matrix.steps)))
        rim, lines = np.flatnonzero(rim), matrix.lines
        return _Level(
            threads=native.threads_for(layout.size * len(matrix.steps), self._threads),
            pitch=layout.pitch,
            planes=len(matrix.steps),
            stride=layout.stride,
            offset=self._keep(matrix.offsets),
            lines=lines.size,
            line=self._keep(lines),
            rims=rim.size,
            rim=self._keep(rim),
            unknown=self._keep(matrix.unknown),
            a=self._keep(matrix.planes[0]),
            work=self._keep(matrix.work),
            used=self._keep(np.zeros(lines.size * (len(matrix.steps) // 2 + 1), np.intc)),
            relax=self._keep(layout.zeros(np.float32)),
        )

    def _connect(
        self,
        above: _Level,
        fine: StencilMatrix,
        below: _Level,
        coarse: StencilMatrix,
        recipe: Coarsening,
    ) -> None:
        below.x, below.b = map(self._keep, coarse.layout.stack(2, np.float32))
        below.twin = self._keep(fine.layout.strides @ (2 * coarse.line_indices))
        index = fine.line_indices
        roundings = _ROUNDINGS[:, : len(index)]
        parents = ((index.T[:, None, :] + roundings) // 2) @ coarse.layout.strides
        above.parents = self._keep(parents.ravel())

        pitch, stride = fine.layout.pitch, fine.layout.stride
        below.restriction = self._plan(recipe.restriction, 0, fine.layout)
        below.across = self._plan(recipe.across, stride, fine.layout)
        below.along = self._plan(recipe.along, pitch, fine.layout)
        below.scratch_per_thread = (below.across.targets + 2) * pitch + 4 * LANES
        scratch = Layout((above.threads * below.scratch_per_thread,), 0).zeros(np.float32)
        below.scratch = self._keep(scratch)

    def _plan(self, terms: Terms, plane_stride: int, layout: Layout) -> _Plan:
        shift = terms.plane * plane_stride + terms.step @ layout.strides
        return _Plan(terms.first.size - 1, *map(self._keep, (terms.first, shift, terms.weight)))
