"""What the scheme reads on the boundary of one grid: g at nodes and at cuts, and the fluxes."""

import contextlib
import copy
import functools
from collections.abc import Set
from typing import Any, Self

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.boundary_values import read_at_nodes
from codegen.runtime.data.parts import Share, read_flux, read_values, shares_of
from codegen.runtime.data.sampling import read_array
from codegen.runtime.discrete.space import Space
from codegen.runtime.grid.boundary import Boundary
from codegen.runtime.grid.nodes import Grid


class BoundaryData:
    """`g` is at the `nodes`. `given` is the number or array that replaces the spec's, if any."""

    def __init__(
        self, grid: Grid, space: Space, found: Boundary, directions: Array, given: Any
    ) -> None:
        self._faces, self._found, self._directions = space.faces, found, directions
        self._grid, self._reach = grid, space.reach
        self._unknown_around = grid.around(found.unknown, space.reach)
        self.nodes, self.places = found.nodes, space.locate(found.nodes)
        self.given = None if given is None else self._checked(given, grid)
        self.openings = found.arms.openings if found.arms else []  # one for each of `fluxes`
        self._shares: list[list[Share]] = []  # of the nodes and the cuts, once they are needed
        self._read(grid)

    def on(self, grid: Grid, changed: Set[str] | None = None) -> Self:
        """On the same nodes, at that grid's time. `changed` may name the functions that differ."""
        moved = copy.copy(self)
        if changed is not None:
            with contextlib.suppress(ProblemError):  # it may be at a node that nothing reads
                moved._read_again(grid, changed)
                return moved
        moved._read(grid)
        return moved

    def has_the_ends_of(self, other: Self) -> bool:
        """Whether its cut and mirrored arms read the very same data."""
        return self.g_at_cuts is other.g_at_cuts and self.fluxes is other.fluxes

    def put_g(self, u: Array) -> None:
        """Give a flat iterate its values on the boundary."""
        u[self.places] = self.g

    def values(self) -> Array:
        """Every value of g that the block reads."""
        return np.concatenate([self.g, self.g_at_cuts])

    def points(self) -> Array:
        """Where it reads them, as [axis, point]."""
        arms = self._found.arms
        return np.hstack([self._found.points, *([arms.ends] if arms else [])])

    def every_point(self) -> Array:
        """The same, and then where it reads a flux."""
        return np.hstack([self.points(), *(opening.points for opening in self.openings)])

    def range(self) -> tuple[float, float]:
        """The least and the greatest g."""
        return self._grid.range(self.values())

    def is_zero(self) -> bool:
        """Whether every value of u and of a flux is."""
        data = [self.values(), *(flux.value for flux in self.fluxes)]
        return not self._grid.anywhere(any(map(np.any, data)))

    def has_flux(self) -> bool:
        """Whether anything passes through the boundary, or may."""
        return self._grid.anywhere(any(np.any(flux) for flux in self.fluxes))

    def has_robin(self) -> bool:
        """Whether some flux depends on u."""
        return self._grid.anywhere(any(flux.rate.any() for flux in self.fluxes))

    def usual_values(self) -> Array:
        """Some that u takes on the block, or comes near: g, and what the fluxes make of it."""
        values, sides = [self.values()], self._grid.domain.sides
        level = self._grid.mean(values[0]) if self._faces else 0.0
        for opening, (value, rate) in zip(self.openings, self.fluxes, strict=True):
            length = sides @ np.abs(opening.direction) / (opening.direction**2).sum(axis=0)
            values += [((level + length * value) / (1 + length * rate))[(value != 0) | (rate != 0)]]
        return np.concatenate(values)

    def _checked(self, given: Any, grid: Grid) -> Array:
        required = np.zeros(grid.shape, bool)
        required.flat[self.nodes] = True
        values, arms = read_array("g", given, grid, required), self._found.arms
        if is_number(given):
            return np.asarray(values.flat[0])
        if arms and arms.ends.size:
            raise ProblemError(
                "On this grid the scheme reads g between nodes, where an array has no values. "
                "Give g as an expression in the spec, or use the default scheme."
            )
        return values

    def _read(self, grid: Grid) -> None:
        arms, points, given = self._found.arms, self._found.points, self.given
        read = functools.partial(read_values, grid, self._faces)
        if not points.size:
            self.g = np.zeros(0)
        elif given is None:
            self.g = read_at_nodes(read, points, self._is_read)
        else:
            self.g = read(points, rest=given.flat[self.nodes] if given.ndim else given)
        has_cuts = arms and arms.ends.size
        self.g_at_cuts = read(arms.ends, arms.inward, given) if arms and has_cuts else np.zeros(0)
        self.fluxes = [read_flux(grid, opening) for opening in self.openings]

    def _read_again(self, grid: Grid, changed: Set[str]) -> None:
        """As `_read`, but without asking again which part each point is on."""
        arms, has_rest = self._found.arms, self.given is not None
        if not self._shares:
            lists = [(self._found.points, None), *([(arms.ends, arms.inward)] if arms else [])]
            self._shares += [
                shares_of(grid, self._faces, points, inward, has_rest) if points.size else []
                for points, inward in lists
            ]
        for name, shares in zip(("g", "g_at_cuts"), self._shares, strict=False):
            for share in (share for share in shares if share.name in changed):
                setattr(self, name, values := getattr(self, name).copy())
                values[share.own] = share.read(grid)
        parts = enumerate(grid.equation.about.geometry.parts)
        names = (f"part_{k}{end}" for k, (_, is_flux) in parts if is_flux for end in ("", "_rate"))
        if arms and not changed.isdisjoint(["exact", *names]):
            self.fluxes = [read_flux(grid, opening) for opening in self.openings]

    def _is_read(self) -> Array:
        """For each boundary node, whether it is in some unknown's stencil."""
        unknown, own = self._unknown_around
        index = np.array(np.unravel_index(self.nodes, self._grid.shape))
        index += [[side.start + self._reach] for side in own]
        ends = index[:, None] + np.vstack([self._directions, -self._directions]).T[..., None]
        return np.pad(unknown, self._reach)[tuple(ends)].any(axis=0)


def is_number(values: Any) -> bool:
    """And not an array, or a list."""
    return not isinstance(values, list | tuple) and np.ndim(values) == 0
