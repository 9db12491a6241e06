"""The data that the parts of the boundary give: values of u, and fluxes."""

import functools
from typing import NamedTuple

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.boundary_values import read_g
from codegen.runtime.data.sampling import Datum
from codegen.runtime.grid.faces import FREE, REST, Faces, on_faces, parts_at
from codegen.runtime.grid.mirrors import Mirror
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.grid.walls import Wall
from codegen.runtime.problem.equation import Equation


class Flux(NamedTuple):
    """The outward derivative plus `rate` times u is `value`, at an opening's points."""

    value: Array
    rate: Array


class Share(NamedTuple):
    """The points of a list at which the function `name` gives u."""

    name: str
    own: Array | slice
    points: Array
    inward: Array | None

    def read(self, grid: Grid) -> Array:
        """At that grid's time."""
        return read_g(grid, self.points, self.inward, self.name)


def shares_of(
    grid: Grid, faces: Faces | None, points: Array, inward: Array | None, has_rest: bool
) -> list[Share]:
    """For boundary points [axis, point]. If something else serves the rest, g has no share."""
    equation = grid.equation
    if not equation.about.geometry.parts and not has_rest and equation.has("g"):
        return [Share("g", slice(None), points, inward)]
    parts = _dirichlet_parts(grid, faces, points, has_rest or equation.has("g"))
    shares = []
    for part in np.unique(parts[parts >= (0 if has_rest else REST)]):
        own, name = parts == part, "g" if part == REST else f"part_{part}"
        shares.append(Share(name, own, points[:, own], None if inward is None else inward[:, own]))
    return shares


def read_values(
    grid: Grid,
    faces: Faces | None,
    points: Array,
    inward: Array | None = None,
    rest: Array | None = None,
) -> Array:
    """u at boundary points [axis, point]. `rest` stands in for g."""
    values = np.array(np.broadcast_to(0.0 if rest is None else rest, points.shape[1]))
    for share in shares_of(grid, faces, points, inward, rest is not None):
        values[share.own] = share.read(grid)
    return values


def read_flux(grid: Grid, opening: Mirror | Wall) -> Flux:
    """A state constraint has none, nor has a face that needs no datum: nothing crosses them."""
    equation, flux = grid.equation, Flux(*np.zeros((2, opening.parts.size)))
    for part in np.setdiff1d(opening.parts, [FREE, *equation.about.geometry.constraints]):
        own, points = opening.parts == part, opening.points[:, opening.parts == part]
        flux.rate[own] = rate = read_g(grid, points, name=f"part_{part}_rate")
        if (rate < 0).any():
            raise ProblemError(
                f"Robin's a is {rate.min():.6g} at "
                f"{equation.place(list(points), int(rate.argmin()))}. It must be at least 0, or u "
                "need not be unique.",
                "boundary",
            )
        if equation.has(f"part_{part}"):
            flux.value[own] = read_g(grid, points, name=f"part_{part}")
        else:
            flux.value[own] = rate * read_g(grid, points, name="exact")
            direction = np.broadcast_to(opening.direction, opening.points.shape)[:, own]
            for axis in np.flatnonzero(direction.any(axis=1)):
                slope = Datum("exact", functools.partial(_exact_slope, int(axis)))
                flux.value[own] += direction[axis] * slope.at(equation, list(points), grid.h)
    return flux


def _exact_slope(axis: int, equation: Equation, points: Points) -> Array:
    return equation.evaluate("gradient", points)[axis]


def require_parts_matched(grid: Grid, faces: Faces, ends: Array) -> None:
    """Each condition must be the first that holds on a face, a corner or a cut's `ends`."""
    equation, plain = grid.equation, Faces(grid, {})
    found = [parts_at(equation, ends[:, ~on_faces(grid, ends).any(axis=(0, 1))])]
    for face, nodes in faces.nodes():
        points = np.array(grid.points(nodes))
        is_flat = grid.is_box or faces.domain.surrounds(list(points))  # and not just touched
        found.append(plain.parts_on(face, points)[np.broadcast_to(is_flat, nodes.shape)])
        found.append(plain.pins(points))
    matched = grid.merged(np.concatenate, np.unique(np.concatenate(found)))
    parts = equation.about.geometry.parts
    for part in np.setdiff1d(range(len(parts)), matched)[:1]:
        raise ProblemError(
            f"The condition {parts[part][0]} matches no part of the boundary that "
            "an earlier one has not taken. Correct it or, if that part lies between the nodes, "
            "use a smaller h. A periodic axis has no boundary.",
            "boundary",
        )


def _dirichlet_parts(grid: Grid, faces: Faces | None, points: Array, has_rest: bool) -> Array:
    equation, is_on = grid.equation, on_faces(grid, points)
    parts = parts_at(equation, points, with_fluxes=False)
    if faces:
        for axis, side in () if has_rest else np.argwhere(is_on.any(axis=2)):
            # An edge that the conditions leave out goes with a face beside it.
            lost = (parts == REST) & is_on[axis, side]
            beside = faces.parts_on((axis, side), points[:, lost])
            parts[lost] = np.where(faces.is_open(beside), REST, beside)
    if not has_rest and (parts == REST).any():
        raise ProblemError(
            f"The boundary needs a datum at {equation.place(list(points), int(parts.argmin()))}, "
            "and has none. Give g, or a condition in boundary that holds there.",
            "g",
        )
    return parts
