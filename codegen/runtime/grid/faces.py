"""The faces of the box: which part of the boundary holds where, and where the equation does."""

import copy
import itertools
from collections.abc import Iterator

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid import curves
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.domain import Unfolded
from codegen.runtime.problem.equation import Equation

REST, FREE = -1, -2  # beside the parts' numbers: where g serves, and where no datum is needed
Face = tuple[int, int]  # an axis, and 0 for its lower end or 1 for its upper
_OFF_THE_EDGE = 1e5  # times rounding, beyond which a neighbouring face's condition fails


def parts_at(equation: Equation, points: Array, with_fluxes: bool = True) -> Array:
    """The number of the first part whose condition holds at each point [axis, point], or `REST`."""
    found, holds = np.full(points.shape[1], REST), _conditions(equation, points)
    for k, (_, has_flux) in reversed(list(enumerate(equation.about.geometry.parts))):
        if with_fluxes or not has_flux:
            found[holds[k]] = k
    return found


def _conditions(equation: Equation, points: Array) -> Array:
    """[part, point]: whether it holds."""
    if not (equation.about.geometry.parts and points.size):
        return np.zeros((len(equation.about.geometry.parts), points.shape[1]), bool)
    decisions = equation.decide("in_parts", list(points))
    holds = equation.evaluate("in_parts", list(points), decisions=decisions)
    return np.array([np.broadcast_to(values, points.shape[1]) for values in holds], bool)


def on_faces(grid: Grid, points: Array) -> Array:
    """[axis, side, point]: whether it lies on that face."""
    is_on = np.abs(points[:, None] - grid.bounds[..., None]) <= 64 * grid.domain.rounding
    is_on[list(grid.domain.periodic)] = False
    return is_on


class Faces:
    """`free` marks, on some whole faces, the nodes at which the operator needs no datum."""

    def __init__(self, grid: Grid, free: dict[Face, Array]) -> None:
        self._grid, self.free = grid, free
        self.domain = Unfolded(grid.domain)
        geometry = grid.equation.about.geometry
        self._is_open = np.array([*(flux for _, flux in geometry.parts), True, False])
        self._reflects = self._is_open.copy()
        self._reflects[[*geometry.oblique, *geometry.constraints]] = False
        is_curved = not grid.is_box and self._is_open[:FREE].any()
        self.may_have_walls = is_curved or (self._reflects != self._is_open).any()

    def parts_on(self, face: Face, points: Array) -> Array:
        """For points of a face. One on its edge goes with the points beside it on this face."""
        grid, axis = self._grid, face[0]
        found = parts_at(grid.equation, self._off_the_edges(face, points))
        if face in self.free:
            index = np.rint((points - grid.bounds[:, :1]) / grid.spacings[:, None]).astype(int)
            index[axis] = 0
            found[self.free[face][tuple(index)]] = FREE
        return found

    def pins(self, points: Array) -> Array:
        """The part that gives u on an edge or a corner, and on no face beside it; or `REST`."""
        equation, is_on = self._grid.equation, on_faces(self._grid, points)
        found, edge = np.full(points.shape[1], REST), np.flatnonzero(is_on.sum(axis=(0, 1)) > 1)
        alone = _conditions(equation, points[:, edge])
        for axis, side in np.argwhere(is_on[..., edge].any(axis=2)):
            beside = self._off_the_edges((axis, side), points[:, edge])
            alone &= ~(is_on[axis, side, edge] & _conditions(equation, beside))
        first = parts_at(equation, points[:, edge], with_fluxes=False)
        is_pinned = (alone & (np.arange(len(alone))[:, None] == first)).any(axis=0)
        found[edge[is_pinned]] = first[is_pinned]
        return found

    def _off_the_edges(self, face: Face, points: Array) -> Array:
        inner = self.domain.bounds + _OFF_THE_EDGE * self.domain.rounding * np.array([1, -1])
        moved = np.clip(points, inner[:, :1], inner[:, 1:])
        moved[face[0]] = self.domain.bounds[face]
        return moved

    def is_open(self, parts: Array) -> Array:
        """Whether the equation holds on these parts, and not a value for u."""
        return self._is_open[parts]

    def reflects(self, parts: Array) -> Array:
        """Whether, on a face with these parts, an arm goes on as its mirror image."""
        return self._reflects[parts]

    def nodes(self) -> Iterator[tuple[Face, Array]]:
        """Each face that is not periodic, with its nodes in the domain."""
        return face_nodes(self._grid)

    def opened(self) -> Grid:
        """The grid, with `interior` widened by the nodes that are on open parts alone."""
        grid = copy.copy(self._grid)
        interior = grid.inside.copy()
        if not grid.is_box:
            mesh = grid.mesh()
            for nudge in np.vstack([np.zeros(len(mesh)), self.domain.nudges]):
                interior &= self.domain.holds(
                    [x + d for x, d in zip(mesh, nudge, strict=True)], True
                )
        if self.may_have_walls and (nodes := np.flatnonzero(grid.inside & ~interior)).size:
            points = curves.off_the_faces(grid, np.array(grid.points(nodes)))
            interior.flat[nodes] = is_open = self.is_open(parts_at(grid.equation, points))
            curves.normals(grid, points[:, is_open])  # which refuses a slit
        for face, nodes in self.nodes():
            points = np.array(grid.points(nodes))
            is_held = ~self.is_open(self.parts_on(face, points)) | (self.pins(points) != REST)
            interior.flat[nodes[is_held]] = False
        for axis in grid.domain.periodic:
            last = self.repeats(axis)
            firsts = grid.part.index(np.flatnonzero(last))
            firsts[axis] = 0
            if (grid.has_inside(firsts) != grid.inside[last]).any():
                raise ProblemError(
                    f"The region differs at the two ends of the periodic axis "
                    f"{grid.equation.about.geometry.coordinates[axis]}. Repeat its condition at "
                    "both.",
                    "domain",
                )
            interior[last] = False  # it is the first again
        grid.interior = interior
        return grid

    def repeats(self, *axes: int) -> Array:
        """The nodes that stand for those at the other end of these periodic axes, or of any."""
        mask = np.zeros(self._grid.shape, bool)
        for axis in axes or self.domain.periodic:
            mask[self._grid.end(axis, 1)] = True
        return mask


def face_nodes(grid: Grid) -> Iterator[tuple[Face, Array]]:
    """Each face that is not periodic, with its nodes in the domain."""
    for axis, side in itertools.product(range(len(grid.shape)), (0, 1)):
        if axis not in grid.domain.periodic:
            index = list(np.nonzero(grid.inside[grid.end(axis, side)]))
            index[axis] += side * (grid.shape[axis] - 1)
            yield (axis, side), np.ravel_multi_index(index, grid.shape)
