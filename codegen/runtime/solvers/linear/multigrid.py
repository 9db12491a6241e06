"""The hierarchy that the compiled V-cycle and Krylov method run on."""

import ctypes
import math
from typing import Any

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array, along, eroded
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.grid.halo import Exchange, Halo
from codegen.runtime.grid.layout import Layout
from codegen.runtime.grid.partition import Partition, within
from codegen.runtime.native.declarations import (
    FINISHED,
    LANES,
    RESTART,
    WANTS_FACTORS,
    Factors,
    Krylov,
    Level,
    Plan,
)
from codegen.runtime.solvers.linear.elimination import elimination
from codegen.runtime.solvers.linear.galerkin import Terms, coarsening

_SMALL = 4000  # nodes, up to which visiting all is quicker than finding those at the rim
_SLAB = 1024  # the fewest nodes in one
_NODES_AT_ONCE = 10_000_000  # cycles times nodes between returns to Python, which answers Ctrl-C
_ROUNDINGS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])


class Multigrid:
    """Geometric multigrid for a `StencilMatrix`, as the preconditioner of a Krylov method.

    A coarse grid is every second node, and its unknowns are those that are unknowns on the
    finer one, or lie beside a wall. Galerkin operators then carry any boundary, so any shape and
    size will do. The cycle is the same however the grid is cut into blocks.
    """

    def __init__(self, matrix: StencilMatrix, threads: int) -> None:
        self._native = native.library().functions
        self._kept: list[Any] = []
        self._work: list[Array] = [matrix.work]  # those that `_start_afresh` clears
        self._threads, self._matrices, layout = threads, [matrix], matrix.layout
        levels = [self._describe(matrix)]
        while (coarse := _coarser(matrix)) is not None:
            levels.append(self._describe(coarse))
            self._link(levels[-2], matrix, levels[-1], coarse)
            self._matrices.append(matrix := coarse)
            if coarse.layout.part.is_too_fine:
                self._matrices.append(matrix := _gathered(coarse))
                levels.append(self._describe(matrix))
                self._hand_over(levels[-2], coarse.layout, levels[-1], matrix.layout)
        self._levels = (Level * len(levels))(*levels)
        self.krylov = Krylov(
            threads=native.threads_for(3 * layout.size, threads),
            depth=len(levels),
            too_slow=0.85 if self._matrices[0].is_wide else 0.5,  # its factors are dearer
            size=layout.size,
            stride=layout.stride,
            levels=ctypes.addressof(self._levels),
            # Pages that are never touched cost nothing, and most solves use three vectors or so.
            vectors=self._stack(layout, 2 * RESTART + 1)[0],
        )
        self.address = ctypes.addressof(self.krylov)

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
        for level, matrix in zip(self._levels, self._matrices, strict=True):
            if level.factors.planes:
                continue
            recipe, layout = elimination(matrix.steps), matrix.layout
            behind = matrix.offsets[recipe.lower].repeat(np.diff(recipe.first))
            arrays = (
                np.zeros(matrix.lines.size * len(matrix.steps), np.uint8),
                recipe.lower,
                recipe.first,
                recipe.upper * layout.stride + behind,
                recipe.target * layout.stride,
            )
            planes = self._stack(layout, len(matrix.steps))[0]
            level.factors = Factors(planes, *map(self._keep, arrays), recipe.across)
        self.krylov.is_factored = True
        self._native.factorise(self._levels, len(self._levels))

    def _start_afresh(self) -> None:
        """Sweeps multiply what lies off the unknowns by 0, so a NaN there would stay for good."""
        for array in (*self._work, *(a for m in self._matrices[1:] for a in (m.planes, m.work))):
            array[...] = 0
        self.krylov.is_factored = False

    def _stack(self, layout: Layout, count: int) -> list[int]:
        self._work.append(arrays := layout.stack(count, np.float32))
        return list(map(native.address, arrays))

    def _keep(self, array: Array) -> int:
        self._kept.append(array)
        return native.address(array)

    def _describe(self, matrix: StencilMatrix) -> Level:
        layout = matrix.layout
        rim, lines = np.flatnonzero(matrix.unknown), matrix.lines
        if layout.size > _SMALL:
            unknown = layout.view(matrix.unknown)
            rim = layout.locate(
                np.flatnonzero(unknown & ~eroded(unknown, max(map(max, matrix.steps))))
            )
        halo = matrix.halo
        even_halo = halo if halo.is_empty else Halo(layout, for_coarsening=True)
        self._kept.append(even_halo)
        coupled = matrix.unknown
        if not halo.is_empty:
            coupled = halo.fill(layout.embed(layout.view(matrix.unknown)))
        plane = int(layout.strides[0])
        slab = max(layout.reach, -(-_SLAB // plane))
        # The last slab takes the planes that are left over, so that none is thin.
        starts = layout.start + plane * slab * np.arange(max(1, layout.shape[0] // slab))
        first_line = np.append(lines.searchsorted(starts), lines.size)
        return Level(
            slabs=starts.size * (not layout.periodic and layout.haloed <= {0}),
            first_line=self._keep(first_line),
            threads=native.threads_for(layout.size * len(matrix.steps), self._threads),
            is_open=layout.is_open,
            pitch=layout.pitch,
            lead=LANES * (len(layout.shape) - 1 in layout.periodic),
            halo=halo.fields,
            even_halo=even_halo.fields,
            coupled=self._keep(coupled),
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

    def _link(self, above: Level, fine: StencilMatrix, below: Level, coarse: StencilMatrix) -> None:
        recipe = coarsening(fine.steps)
        below.x, below.b = self._stack(coarse.layout, 2)
        # The place of the first coarse node in the fine block, which may start at an odd node.
        shift = 2 * coarse.layout.part.origin - fine.layout.part.origin
        twins = 2 * coarse.line_indices + shift[:, None]
        below.twin = self._keep(fine.layout.start + fine.layout.strides @ twins)
        index = fine.line_indices.T - shift
        roundings = _ROUNDINGS[:, : len(shift)]
        parents = ((index[:, None, :] + roundings) // 2) @ coarse.layout.strides
        above.parents = self._keep(coarse.layout.start + parents.ravel())

        pitch, stride = fine.layout.pitch, fine.layout.stride
        below.restriction = self._plan(recipe.restriction, 0, fine.layout)
        below.across = self._plan(recipe.across, stride, fine.layout)
        below.along = self._plan(recipe.along, pitch, fine.layout)
        below.scratch_per_thread = (below.across.targets + 2) * pitch + 6 * LANES
        scratch = Layout(Partition.of((above.threads * below.scratch_per_thread,)), 0)
        below.scratch = self._stack(scratch, 1)[0]

    def _hand_over(self, stop: Level, many: Layout, level: Level, few: Layout) -> None:
        level.x, level.b = self._stack(few, 2)
        couriers = Exchange.between(many, few).courier(), Exchange.between(few, many).courier()
        stop.gather, stop.scatter = couriers
        self._kept.append(couriers)

    def _plan(self, terms: Terms, plane_stride: int, layout: Layout) -> Plan:
        shift = terms.plane * plane_stride + terms.step @ layout.strides
        return Plan(terms.first.size - 1, *map(self._keep, (terms.first, shift, terms.weight)))


def _coarser(matrix: StencilMatrix) -> StencilMatrix | None:
    """An empty matrix on every second node, unless that leaves too few."""
    fine = matrix.layout
    unknown, part = fine.view(matrix.unknown), fine.part.halved()
    even = unknown[tuple(slice(start % 2, None, 2) for start in fine.part.origin.tolist())]
    walled = None
    if fine.is_open:  # an unknown on a far face needs a coarse node on it, or beyond it
        sides = zip(part.block, fine.part.block, strict=True)
        twins = np.ix_(*(np.minimum(2 * np.r_[c], f.stop - 1) - f.start for c, f in sides))
        even = unknown[twins]
        if matrix.walled is not None:  # and one beside a wall needs those beyond the wall
            even |= (walled := _dilated(matrix.walled, fine)[twins])
    count = part.numbers(np.count_nonzero(even)).sum()
    if part.shape == fine.part.shape or count < 2 - fine.is_open:
        return None
    steps = coarsening(matrix.steps).offsets
    layout = Layout(part, max(map(max, steps)), fine.is_open, fine.periodic)
    kept = layout.zeros(bool)
    layout.view(kept)[tuple(map(slice, even.shape))] = even
    coarse = StencilMatrix(layout, steps, kept)
    coarse.walled = walled
    return coarse


def _dilated(mask: Array, layout: Layout) -> Array:
    """With each node's neighbours, but for those that only repeat a node of a periodic axis."""
    part = layout.part
    around = np.pad(~part.fetch(mask, box := part.widened(1)), 1, constant_values=True)
    found = ~eroded(around, 1)[(slice(1, -1),) * mask.ndim][within(part.block, box)]
    for axis in layout.periodic:
        found[along(axis, -1)] &= part.block[axis].stop < part.shape[axis]
    return found


def _gathered(matrix: StencilMatrix) -> StencilMatrix:
    """An empty matrix on the same nodes, in fewer blocks."""
    many = matrix.layout
    part = Partition.of(many.part.shape, many.part.everyone, is_coarse=True)
    few = Layout(part, many.reach, many.is_open, many.periodic)
    unknown = many.part.fetch(many.view(matrix.unknown), part.block)
    gathered = StencilMatrix(few, matrix.steps, few.embed(unknown))
    if matrix.walled is not None:
        gathered.walled = many.part.fetch(matrix.walled, part.block)
    return gathered
