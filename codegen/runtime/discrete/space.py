"""The unknowns of one grid, and the flat arrays that hold values on it."""

import functools

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.boundary import Boundary
from codegen.runtime.grid.faces import Faces
from codegen.runtime.grid.halo import Halo
from codegen.runtime.grid.layout import Layout
from codegen.runtime.grid.nodes import Grid


class Space(Layout):
    """`unknown` marks the nodes that are solved for, and the whole grid has `count` of them."""

    def __init__(self, grid: Grid, faces: Faces | None, found: Boundary, reach: int) -> None:
        super().__init__(grid.part, reach, bool(faces), grid.domain.periodic)
        self._grid, self.faces, self.unknown, self.arms = grid, faces, found.unknown, found.arms
        self.count = int(grid.total(self.unknown))
        if not self.count:
            raise ProblemError(
                f"At h = {grid.h:g} every node's stencil, of reach {reach}, leaves the "
                "domain, so there is nothing to solve for. Choose a smaller h.",
                "domain",
            )
        self.halo = Halo(self)

    @functools.cached_property
    def mask(self) -> Array:
        """`unknown`, as a flat array."""
        return self.embed(self.unknown)

    @functools.cached_property
    def points(self) -> list[Array]:
        """The unknowns' coordinates."""
        return self._grid.points(np.flatnonzero(self.unknown))

    @functools.cached_property
    def walled(self) -> Array | None:
        """On the grid, the unknowns with an arm that ends on a curved wall. None if none can."""
        if self._grid.is_box or not (self.faces and self.faces.may_have_walls):
            return None
        found, arms = np.zeros(self.unknown.shape, bool), self.arms
        if arms and arms.wall:
            found.flat[arms.owners(arms.wall.arms)] = True
        return found

    def wrap(self, flat: Array) -> Array:
        """The same array, with its halo filled in."""
        return self.halo.fill(flat)

    def off_grid(self, values: Array) -> Array:
        """The reverse of `on_grid`: a flat copy, 0 outside the domain."""
        return self.embed(values if self._grid.is_box else np.where(np.isnan(values), 0, values))

    def on_grid(self, flat: Array) -> Array:
        """A grid-shaped copy, NaN outside the domain."""
        values = self.view(self.wrap(flat))
        return values.copy() if self._grid.is_box else np.where(self._grid.inside, values, np.nan)
