"""Searching for a sub- and a supersolution of the scheme itself, whatever its terms."""

import itertools

import numpy as np

from codegen.proofs.interpret import on_nodes
from codegen.runtime.arrays import Array
from codegen.runtime.data.obstacles import SIDES
from codegen.runtime.discrete.columns import Columns
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.scheme.stencil import G, Stencil

_NODES = 60
_STEEPNESS = (0.1, 1, 4, 16, 64)


def find_barriers(problem: Discretisation, stencil: Stencil) -> tuple[float, float] | None:
    """Bounds on u_h from multiples of 1 - e^(k (r² - 1)), with r taken from a point outside."""
    grid, layout = problem.grid, problem.layout
    columns, places = frozen_columns(problem), sample_places(problem, _NODES)
    for name in columns.keys() & SIDES:  # a barrier clears the one obstacle, and the other helps
        columns[name][...] = SIDES[name] * np.inf
    corner = grid.bounds[:, 0] - grid.domain.sides / 2
    squares = sum((x - c) ** 2 for x, c in zip(grid.mesh(), corner, strict=True))
    squares = squares / np.sum((1.5 * grid.domain.sides) ** 2)
    unit = np.ptp(problem.terms.held_range) + problem.terms.sizes.slope * grid.radius
    ends = []
    for sign, start in zip((-1, 1), problem.terms.held_range, strict=True):
        for height, k in itertools.product(unit * np.r_[0, 4.0 ** np.arange(-3, 30)], _STEEPNESS):
            bell = layout.embed(start - sign * height * np.expm1(k * (squares - 1)))
            if (sign * on_nodes(stencil, problem, columns, bell, places)[0][G] >= 0).all():
                ends.append(float(start + sign * height))
                break
    return (ends[0], ends[1]) if len(ends) == 2 else None


def frozen_columns(problem: Discretisation) -> dict[str, Array]:
    """The kernels' columns, with θ and the phase from the first iterate."""
    filler = Columns(problem)
    columns = filler.make()
    filler.freeze(columns, problem.iterate(problem.initial()))
    for name, values in filler.derived(columns).items():
        columns[name][...] = values
    return columns


def sample_places(problem: Discretisation, count: int) -> Array:
    """Flat places of unknowns with whole arms: some spread out, and those where f is extreme."""
    nodes = np.setdiff1d(
        np.flatnonzero(problem.unknown), problem.arms.nodes if problem.arms else []
    )
    places = problem.layout.locate(nodes)
    extremes = [find(problem.f[places]) for find in (np.argmin, np.argmax) if places.size]
    return np.r_[places[:: 1 + places.size // count], places[extremes]]
