"""Searching for a sub- and a supersolution of the scheme itself, whatever its terms."""

import itertools

import numpy as np

from codegen.proofs.interpret import on_nodes
from codegen.runtime.arrays import Array
from codegen.runtime.data.obstacles import SIDES
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.inputs import Inputs
from codegen.scheme.stencil import G, Stencil

_NODES = 60  # few, since up to 340 barriers are tried on each
_STEEPNESS = (0.1, 1, 4, 16, 64)  # from nearly a paraboloid to one that outruns a drift


def find_barriers(discrete: Discretisation, stencil: Stencil) -> tuple[float, float] | None:
    """Bounds on u_h from multiples of 1 - e^(k (r² - 1)), with r taken from a point outside."""
    grid, layout = discrete.grid, discrete.space
    inputs, places = frozen_inputs(discrete), sample_places(discrete, _NODES)
    for name in inputs.keys() & SIDES:  # a barrier clears the one obstacle, and the other helps
        inputs[name][...] = SIDES[name] * np.inf
    corner = grid.bounds[:, 0] - grid.domain.sides / 2
    squares = sum((x - c) ** 2 for x, c in zip(grid.mesh(), corner, strict=True))
    squares = squares / np.sum((1.5 * grid.domain.sides) ** 2)
    unit = np.ptp(discrete.terms.held_range) + discrete.terms.sizes.slope * grid.radius
    ends = []
    for sign, start in zip((-1, 1), discrete.terms.held_range, strict=True):
        for height, k in itertools.product(unit * np.r_[0, 4.0 ** np.arange(-3, 30)], _STEEPNESS):
            bell = layout.embed(start - sign * height * np.expm1(k * (squares - 1)))
            if (sign * on_nodes(stencil, discrete, inputs, bell, places)[0][G] >= 0).all():
                ends.append(float(start + sign * height))
                break
    return (ends[0], ends[1]) if len(ends) == 2 else None


def frozen_inputs(discrete: Discretisation) -> Inputs:
    """The kernels' inputs, with θ and the phase from the first iterate."""
    inputs = Inputs(discrete)
    inputs.freeze(discrete.iterate(discrete.initial()))
    return inputs


def sample_places(discrete: Discretisation, count: int) -> Array:
    """Flat places of unknowns with whole arms: some spread out, and those where f is extreme."""
    space, f = discrete.space, discrete.source.values
    nodes = np.setdiff1d(np.flatnonzero(space.unknown), space.arms.nodes if space.arms else [])
    places = space.locate(nodes)
    extremes = [find(f[places]) for find in (np.argmin, np.argmax) if places.size]
    return np.r_[places[:: 1 + places.size // count], places[extremes]]
