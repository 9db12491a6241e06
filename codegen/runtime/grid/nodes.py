"""The nodes lo + i h, and which of them lie in the domain."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, along
from codegen.runtime.grid.lattice import Lattice, require_memory
from codegen.runtime.grid.partition import Partition
from codegen.runtime.problem.equation import Equation
from codegen.runtime.ranks import ALONE, Ranks

_DEFAULT_CELLS = {1: 200, 2: 128, 3: 32}  # for a first answer within a second
BYTES_PER_NODE = {1: 160, 2: 170, 3: 220}  # at a solve's peak; see benchmarks/scaling.py
_DIVIDES = 1e-7  # a side within this many cells of a whole number of them is divided by h
_SLENDER = 4  # on a longer box than this, a problem with further terms has unequal spacings
_FINER = 2.5  # by how much a spacing may shrink in order to divide every side


def spacing(equation: Equation, h: float | None, n: int | tuple[int, ...] | None) -> float | Array:
    """The spacing that was asked for, or one that suits the problem; if need be, by axis."""
    sides = equation.domain.sides
    if isinstance(n, tuple):
        if len(n) != sides.size:
            raise ProblemError(
                f"n has {len(n)} numbers, but the domain has dimension {sides.size}."
            )
        return sides / n
    if h is not None or n is not None:
        return h or float(sides[0] / n)
    middling, cells = math.prod(sides) ** (1 / sides.size), _DEFAULT_CELLS[sides.size]
    if equation.about.forms.is_general and sides.max() > _SLENDER * sides.min():
        return sides / (4 * np.ceil(cells / 4 * np.clip(sides / middling, 0.5, 2)))
    return spacing_near(equation, min(middling / cells, sides.min() / 8), _FINER)


def are_unequal(spacings: float | Array) -> bool:
    """Beyond rounding."""
    return bool(np.ptp(spacings) > 1e-12 * np.max(spacings))


def respaced(equation: Equation, spacings: Any, ratio: float) -> float | Array:
    """About that many times the spacings, in cells that coarser grids can share."""
    if not are_unequal(spacings):
        return spacing_near(equation, ratio * float(np.max(spacings)), step=4)
    sides = equation.domain.sides
    return sides / (4 * np.ceil(sides / np.asarray(spacings) / (4 * ratio) - 1e-9))


def spacing_near(equation: Equation, h: float, finer: float = 1.3, step: int = 1) -> float:
    """About h, and dividing the first side; or every side, if that is at most so much `finer`.

    The cells are a multiple of `step` where they can be, so that coarser grids share their nodes.
    """
    sides = equation.domain.sides
    cells = float(sides[0] / h)
    ratios = [
        Fraction(side / sides[0]).limit_denominator(math.ceil(finer * cells)) for side in sides
    ]
    unit = math.lcm(*(ratio.denominator for ratio in ratios))
    unit *= step if unit * step <= cells / 8 else 1
    n = unit * max(1, round(cells / unit) if step == 1 else math.ceil(cells / unit - 1e-9))
    counts = sides / sides[0] * n
    if n > finer * cells or np.abs(counts - counts.round()).max() > _DIVIDES:
        n = step * max(1, round(cells / step + 0.49 * (step > 1)))
    return float(sides[0] / n)


class Grid(Lattice):
    """`inside` marks the nodes of the closed domain, and `interior` those where the equation holds.

    `h` is the first of the `spacings`, and `stretch` is h over each. `axes`, `shape`, arrays and
    the numbers of nodes are of this rank's block; `whole_axes` and `part` tell of the whole grid.
    """

    def __init__(
        self,
        equation: Equation,
        h: float | Array,
        must_divide: bool = False,
        ranks: Ranks = ALONE,
        is_coarse: bool = False,
    ) -> None:
        self.equation, self.domain = equation, equation.domain
        self.bounds, sides, self.radius = self.domain.bounds, self.domain.sides, self.domain.radius
        self.spacings = np.full(sides.size, h)
        if (is_wide := self.spacings >= sides).any():
            h, across = self.spacings[is_wide][0], sides[is_wide].min()
            raise ProblemError(
                f"h = {h:g} is too large: the domain is only {across:g} across, so no node "
                f"lies inside it. Choose h of {across / 8:g} or less.",
                "domain",
            )
        self.must_divide = must_divide or are_unequal(h)
        if self.must_divide:  # so that every face of the box has nodes on it
            self.spacings = sides / np.ceil(sides / self.spacings - _DIVIDES)
        self.h = float(self.spacings[0])
        if not are_unequal(self.spacings):
            self.spacings[...] = self.h
        self.stretch = self.h / self.spacings
        self.fineness = float(np.max(self.spacings / (sides / 2)))  # h over the radius
        nodes = math.prod((sides / self.spacings + 1).tolist())
        require_memory(nodes, BYTES_PER_NODE[sides.size], f"A grid with h = {self.h:g}", ranks)
        ends = zip(self.bounds.tolist(), self.spacings.tolist(), strict=True)
        axes = tuple(_axis(lo, hi, step) for (lo, hi), step in ends)
        super().__init__(axes, part := Partition.of(tuple(map(len, axes)), ranks, is_coarse))
        self.axes = tuple(a[side] for a, side in zip(self.whole_axes, part.block, strict=True))
        self.shape = part.own_shape
        self.cells = math.prod(n - 1 for n in part.shape) ** (1 / sides.size)
        self.is_box = equation.domain.is_box
        self.inside, self.interior = self._classify()
        self.off_boundary = self.interior  # which stays so when faces are opened
        if not self.anywhere(self.interior):
            raise ProblemError(
                f"No node lies inside the domain at h = {self.h:g}. Either the domain is empty, "
                "and its condition needs correcting, or h must be smaller.",
                "domain",
            )

    def rescaled(self, ratio: float) -> Grid:
        """With about that many times the spacings."""
        return self.coarse(ratio * self.spacings, self.must_divide)

    def coarse(self, h: float | Array, must_divide: bool = False) -> Grid:
        """Another grid of the same solve, on as many of its ranks as it is worth."""
        return Grid(self.equation, h, must_divide, self.part.everyone, is_coarse=True)

    def at(self, time: float, leeway: float = 0.0) -> Grid:
        """The same nodes, for the equation at that time."""
        return self.posing(self.equation.at(time, leeway))

    def posing(self, equation: Equation) -> Grid:
        """The same nodes, for another equation on the same domain."""
        other = copy.copy(self)
        other.equation = equation
        return other

    def mesh(self) -> Points:
        """All the nodes, as coordinates that broadcast."""
        return np.ix_(*self.axes)

    def points(self, nodes: Array) -> list[Array]:
        """Coordinates of nodes of the domain. One that rounding put outside is moved back in."""
        indices = np.unravel_index(nodes, self.shape)
        return self._moved_in([axis[i] for axis, i in zip(self.axes, indices, strict=True)])

    def place(self, index: Sequence[int], with_time: bool = True) -> str:
        """A node of the whole grid, for a message."""
        points = [axis[[i]] for axis, i in zip(self.whole_axes, index, strict=True)]
        return self.equation.place(self._moved_in(points), with_time=with_time)

    def points_among(self, mask: Array) -> list[Array]:
        """The marked nodes' coordinates. A block that has none borrows one, as a stand-in."""
        points = self.points(np.flatnonzero(mask))
        spare = self.agreed([axis[:1] for axis in points] if points[0].size else None)
        return points if points[0].size else spare

    def has_inside(self, index: Array) -> Array:
        """`inside`, at any nodes [axis, node] of the whole grid."""
        if self.is_box or not self.part.is_shared:
            return np.ones(index.shape[1], bool) if self.is_box else self.inside[tuple(index)]
        return self._classified([a[i] for a, i in zip(self.whole_axes, index, strict=True)])[0]

    def end(self, axis: int, side: int) -> tuple[slice | int, ...]:
        """The index of the block's nodes on a face of the box, which may be none."""
        own = side * (self.part.shape[axis] - 1) - self.part.block[axis].start
        return along(axis, slice(own, own + 1) if own >= 0 else slice(0))

    def _moved_in(self, points: list[Array]) -> list[Array]:
        if not self.is_box:
            strays = np.flatnonzero(~self.domain.contains(points))
            for nudge in self.domain.nudges if strays.size else ():
                moved = [axis[strays] + shift for axis, shift in zip(points, nudge, strict=True)]
                home = self.domain.contains(moved)
                for axis, new in zip(points, moved, strict=True):
                    axis[strays[home]] = new[home]
                strays = strays[~home]
        return points

    @functools.cached_property
    def level(self) -> Array:
        """The domain's level function at the nodes."""
        return self.domain.level(self.mesh())

    def _classify(self) -> tuple[Array, Array]:
        if self.is_box:
            interior = np.zeros(self.shape, bool)
            sides = zip(self.axes, self.bounds, strict=True)
            inner = (
                slice(a.searchsorted(lo, "right"), a.searchsorted(hi)) for a, (lo, hi) in sides
            )
            interior[tuple(inner)] = True
            return np.ones(self.shape, bool), interior
        return self._classified(self.mesh())

    def _classified(self, mesh: Points) -> tuple[Array, Array]:
        inside, interior = self.domain.contains(mesh), self.domain.contains(mesh, as_written=True)
        for nudge in self.domain.nudges:
            nearby = self.domain.contains([x + d for x, d in zip(mesh, nudge, strict=True)], True)
            inside |= nearby
            interior &= nearby
        return inside, interior


@functools.lru_cache(maxsize=256)
def _simple_fraction(value: float) -> Fraction:
    return Fraction(value).limit_denominator(10**6)


def _axis(lo: float, hi: float, h: float) -> Array:
    exact_cells = (hi - lo) / h
    cells = math.floor(exact_cells + _DIVIDES)
    index = np.arange(cells + 1)
    start, step = _simple_fraction(lo), _simple_fraction(h)
    unit = math.lcm(start.denominator, step.denominator)
    if (float(start), float(step)) == (lo, h) and unit * (abs(lo) + abs(hi)) < 2**52:
        # One rounding only, so that the node meant to be 0.3 is the 0.3 in the user's data.
        nodes = (int(start * unit) + index * int(step * unit)) / unit
    else:
        nodes = lo + index * h
        nodes[1:][np.abs(nodes[1:]) < 1e-15 * (hi - lo)] = 0
    if exact_cells - cells < _DIVIDES:
        nodes[-1] = hi
    return nodes
