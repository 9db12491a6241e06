"""The grids of a multigrid hierarchy, each laid out for the compiled V-cycle."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array, along, eroded
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.grid.halo import Exchange, Halo
from codegen.runtime.grid.layout import Layout
from codegen.runtime.grid.partition import Partition, within
from codegen.runtime.native.declarations import (
    LANES,
    Factors,
    Level,
    Plan,
)
from codegen.runtime.solvers.linear.elimination import elimination
from codegen.runtime.solvers.linear.galerkin import Terms, coarsening

_SMALL = 4000  # nodes, up to which visiting all is quicker than finding those at the rim
_SLAB = 1024  # the fewest nodes in one
_WORTH_KEEPING = 700_000  # entries of matrices, which with their vectors take a few megabytes
_ROUNDINGS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]])

# What lay below grids that are no longer in use. The next finer grid of a solve needs the same.
_spares: dict[Any, Stage] = {}


class Stage:
    """One `matrix`, with the `level` that describes it, and the stage `below` it once deepened."""

    def __init__(self, matrix: StencilMatrix, threads: int) -> None:
        self.matrix, self._threads = matrix, threads
        self._kept: list[Any] = []
        self._work: list[Array] = [matrix.work]
        self.level = self._describe(matrix)
        self.below: Stage | None = None
        self._key: Any = None
        self._entries = matrix.layout.size * len(matrix.steps)

    def chain(self) -> Iterator[Stage]:
        """Itself, and all below it."""
        stage: Stage | None = self
        while stage:
            yield stage
            stage = stage.below

    def deepen(self, is_coarse: bool = False) -> None:
        """Add all the coarser grids."""
        matrix, layout = self.matrix, self.matrix.layout
        if is_coarse and layout.part.is_too_fine:
            self.below = Stage(_gathered(matrix), self._threads)
            self._hand_over(self.below)
            self.below.deepen()
            return
        if not self._key and self._entries <= _WORTH_KEEPING and layout.part.everyone.size == 1:
            shape = layout.shape, layout.reach, layout.is_open, layout.periodic, matrix.steps
            masks = (mask.tobytes() for mask in (matrix.unknown, matrix.walled) if mask is not None)
            self._key = (*shape, self._threads, *masks)
        self.below = _spares.pop(self._key, None)
        if not self.below and (coarse := _coarser(matrix)) is not None:
            self.below = Stage(coarse, self._threads)
            self.below._link_to(self)
        if self.below:
            self.level.parents = self.below._parents
            self.below.deepen(is_coarse=True)

    def retire(self) -> None:
        """Leave the coarse grids for other matrices of the same form."""
        for stage in list(self.chain()):
            if stage._key and stage.below:
                _spares[stage._key], stage.below = stage.below, None
        held = 0
        for key, spare in reversed(list(_spares.items())):
            if (held := held + spare._entries) > _WORTH_KEEPING:
                _spares.pop(key, None)

    def factors(self) -> Any:
        """Room for incomplete factors."""
        if not self.level.factors.planes:
            matrix = self.matrix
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
            self.level.factors = Factors(planes, *map(self._keep, arrays), recipe.across)
        return self.level.factors

    def clear(self, with_matrix: bool) -> None:
        """Put 0 in all its vectors."""
        for array in (*self._work, *[self.matrix.planes] * with_matrix):
            array[...] = 0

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

    def _link_to(self, finer: Stage) -> None:
        above, fine, below, coarse = finer.level, finer.matrix, self.level, self.matrix
        recipe = coarsening(fine.steps)
        below.x, below.b = self._stack(coarse.layout, 2)
        # The place of the first coarse node in the fine block, which may start at an odd node.
        shift = 2 * coarse.layout.part.origin - fine.layout.part.origin
        twins = 2 * coarse.line_indices + shift[:, None]
        below.twin = self._keep(fine.layout.start + fine.layout.strides @ twins)
        index = fine.line_indices.T - shift
        roundings = _ROUNDINGS[:, : len(shift)]
        parents = ((index[:, None, :] + roundings) // 2) @ coarse.layout.strides
        self._parents = self._keep(coarse.layout.start + parents.ravel())  # of the finer lines

        pitch, stride = fine.layout.pitch, fine.layout.stride
        below.restriction = self._plan(recipe.restriction, 0, fine.layout)
        below.across = self._plan(recipe.across, stride, fine.layout)
        below.along = self._plan(recipe.along, pitch, fine.layout)
        below.scratch_per_thread = (below.across.targets + 2) * pitch + 6 * LANES
        scratch = Layout(Partition.of((above.threads * below.scratch_per_thread,)), 0)
        below.scratch = self._stack(scratch, 1)[0]

    def _hand_over(self, gathered: Stage) -> None:
        stop, many, few = self.level, self.matrix.layout, gathered.matrix.layout
        gathered.level.x, gathered.level.b = gathered._stack(few, 2)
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
