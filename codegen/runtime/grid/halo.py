"""The copies of other nodes that surround a block: a neighbour's, or across a periodic axis."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.grid.layout import Layout
from codegen.runtime.native import address, declarations
from codegen.runtime.native.declarations import (
    CLEAR,
    COPY,
    FROM_EARLIER,
    FROM_LATER,
    TO_EARLIER,
    TO_LATER,
)
from codegen.runtime.ranks import Ranks

_KINDS: dict[int, Any] = {4: ctypes.c_float, 8: ctypes.c_double}

Lines = Sequence[Array]  # for each axis but the last, every line's index along it


class _Route(NamedTuple):
    rank: int
    lines: Array
    order: int  # whether that rank's block is earlier than this one's (-1), or later (1)


class Exchange:
    """Copies whole lines, from `origins` in the source's grid to `places` in the target's block."""

    def __init__(self, source: Layout, target: Layout, places: Lines, origins: Lines) -> None:
        self._source, self._target, part = source, target, source.part
        self._ranks, self._lines = part.ranks, target.lines(places)
        index = np.array(origins)
        owners, requests, self._receives = part.owners(index), {}, []
        for number in np.unique(owners).tolist():
            rank, corner = part.holder(number), [[side.start] for side in part.box_of(number)[:-1]]
            requests[rank] = index[:, owners == number] - corner, part.number
            order = np.sign(number - part.number)
            self._receives.append(_Route(rank, self._lines[owners == number], order))
        self._sends = [
            _Route(rank, source.lines(wanted), np.sign(number - part.number))
            for rank, (wanted, number) in self._ranks.trade(requests).items()
        ]

    @staticmethod
    def between(source: Layout, target: Layout) -> "Exchange":
        """From one partition of a grid to another."""
        places = np.indices(target.shape[:-1]).reshape(len(target.shape) - 1, -1)
        return Exchange(source, target, list(places), list(places + target.part.origin[:-1, None]))

    def run(self, errand: int, source: Array, target: Array) -> None:
        """Between stacks of flat arrays, which may be the same."""
        rows, out = self._source.rows(source), self._target.rows(target)
        if errand == CLEAR:
            out[:, self._lines] = 0
            return
        sent_to = {COPY: (-1, 0, 1), TO_LATER: (1,), TO_EARLIER: (-1,)}.get(errand, ())
        taken_from = {COPY: (-1, 0, 1), FROM_LATER: (1,), FROM_EARLIER: (-1,)}.get(errand, ())
        sends = {
            route.rank: np.ascontiguousarray(rows[:, route.lines])
            for route in self._sends
            if route.order in sent_to
        }
        routes = [route for route in self._receives if route.order in taken_from]
        own = sends.pop(self._ranks.rank, None)
        receives = {
            route.rank: np.empty((len(out), route.lines.size, out.shape[2]), out.dtype)
            for route in routes
            if route.rank != self._ranks.rank
        }
        if sends or receives:
            self._ranks.swap(list(sends.items()), list(receives.items()))
        for route in routes:
            out[:, route.lines] = receives.get(route.rank, own)

    def courier(self) -> Any:
        """`run`, for compiled code. The caller keeps it alive."""
        return declarations.Courier(_guarded(self._ranks, self._run_at))

    def _run_at(self, errand: int, source: int, target: int, width: int, count: int) -> None:
        stacks = (
            np.asarray((_KINDS[width] * layout.stride * count).from_address(at))[:, : layout.size]
            for layout, at in ((self._source, source), (self._target, target))
        )
        self.run(errand, *stacks)


class Halo:
    """`fields` serve compiled code. One `for_coarsening` is a node deep, and has an even period."""

    def __init__(self, layout: Layout, for_coarsening: bool = False) -> None:
        self._exchange, part = None, layout.part
        self.pairs = repeats(layout, for_coarsening)
        self.is_empty = not (self.pairs.size or part.is_shared)
        self.fields = declarations.Halo(self.pairs.shape[1], *map(address, self.pairs))
        if part.is_shared:
            self._exchange = Exchange(layout, layout, *_foreign_lines(layout, for_coarsening))
            self.fields.courier = self._exchange.courier()
            self.fields.combine = declarations.Combine(_guarded(part.ranks, _combiner(layout)))

    def fill(self, flat: Array) -> Array:
        """The same array, with its halo up to date."""
        if self._exchange:
            self._exchange.run(COPY, flat[None], flat[None])
        if self.pairs.size:
            flat[self.pairs[0]] = flat[self.pairs[1]]
        return flat


def repeats(layout: Layout, even: bool = False) -> Array:
    """[place or source, pair]: what to copy within the block, for periodic axes that it spans."""
    wrapping = [axis for axis in layout.periodic if axis not in layout.part.split]
    if not wrapping:
        return np.zeros((2, 0), np.intp)
    reach, along, origins = max(layout.reach, 1), [], []
    for axis, n in enumerate(layout.shape):
        index = np.arange(-reach, n + reach) if axis in layout.haloed else np.arange(n)
        along.append(index * layout.strides[axis])
        origins.append(
            (_wrapped(index, n, even) if axis in wrapping else index) * layout.strides[axis]
        )
    pairs = []
    for axis in wrapping:  # a slab at a time, so that the whole grid is never listed
        kept = [
            (a != o) if k == axis else slice(None)
            for k, (a, o) in enumerate(zip(along, origins, strict=True))
        ]
        sides: list[Any] = [
            sum(np.ix_(*(x[keep] for x, keep in zip(side, kept, strict=True))))
            for side in (along, origins)
        ]
        pairs.append(layout.start + np.reshape(sides, (2, -1)))
    return np.hstack(pairs)


def _wrapped(index: Array, nodes: int, even: bool) -> Array:
    """The last node is the first again. If `even`, an odd period has its own last node twice."""
    period = nodes - 1
    return np.minimum(index % (period + even * (period % 2)), period - 1)


def _foreign_lines(layout: Layout, for_coarsening: bool) -> tuple[Lines, Lines]:
    """The lines in and around the block that are copies, and where their originals are."""
    part, depth = layout.part, 1 if for_coarsening else max(layout.reach, 1)
    places, origins, is_own = [], [], []
    for axis, (side, n) in enumerate(zip(part.block[:-1], part.shape, strict=False)):
        is_split = axis in part.split
        index = source = np.arange(side.start - depth * is_split, side.stop + depth * is_split)
        if is_split and axis in layout.periodic:
            source = _wrapped(index, n, for_coarsening)
        else:
            index = source = index[(index >= 0) & (index < n)]
        places.append(index - side.start)
        origins.append(source)
        is_own.append((index == source) & (index >= side.start) & (index < side.stop))
    foreign = np.nonzero(~functools.reduce(np.logical_and.outer, is_own))
    return list(map(np.take, places, foreign)), list(map(np.take, origins, foreign))


def _combiner(layout: Layout) -> Callable[[Any, int, int], None]:
    part = layout.part

    def combine(pointer: Any, maxima: int, sums: int) -> None:
        values = np.array(pointer[: maxima + sums])
        table = part.ranks.tally(values)[: part.blocks]
        for k, value in enumerate([*table[:, :maxima].max(0), *table[:, maxima:].sum(0)]):
            pointer[k] = value

    return combine


def _guarded(ranks: Ranks, callback: Callable[..., None]) -> Callable[..., None]:
    """Compiled code would go on with wrong numbers if a callback raised."""

    def call(*arguments: Any) -> None:
        try:
            callback(*arguments)
        except Exception as error:
            ranks.abort(error)

    return call
