"""Bounds that hold for every iterate on a grid."""

import math

import numpy as np

from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.inputs import Inputs
from codegen.runtime.discrete.traits import Traits


def global_diagonal_bound(discrete: Discretisation) -> float:
    """The most that a diagonal entry of the Jacobian can be. Its inverse is the CFL bound on ρ."""
    if discrete.equation.about.is_undivided:  # σ, H′ and r′ may all grow without bound
        return math.inf
    grid, table = discrete.grid, discrete.table
    sizes = grid.h, len(grid.shape), discrete.eps, discrete.source.largest
    least, most = discrete.exponent.extremes
    # The source's share is ε^(-(θ + 1)/2) times a factor that grows with θ.
    source, at_cuts = discrete.scheme.source_diagonal(*sizes, most, grid.greatest(table.reserved))
    growth = max(1.0, discrete.eps) ** ((most - least) / 2)
    # A slope over a cut arm weighs up to twice as much, even in its scaled row.
    cut = growth * at_cuts + table.drift / grid.h if grid.anywhere(bool(discrete.space.arms)) else 0
    rate = discrete.eps * discrete.scheme.has_rate
    return rate + table.diagonal_bound(grid.h) + growth * source + cut + plateau_diagonal(discrete)


def plateau_diagonal(discrete: Discretisation) -> float:
    """The most that the upwind part of a centred source adds: twice its steepest, for cut arms."""
    if not (Traits(discrete).may_have_plateau and discrete.table.form.has_plateau):
        return 0.0
    grid, f, steepest = discrete.grid, discrete.source.values[None], 0.0
    for theta in np.maximum(discrete.exponent.extremes, 0):
        found = Inputs(discrete).at_theta(np.array(theta))
        is_active = (found["plateau"] < found["threshold"]) & discrete.space.mask
        slopes = theta * np.abs(f[is_active]) * found["plateau"][is_active] ** (-1 - theta)
        steepest = max(steepest, grid.largest(slopes))
    return float(2 * np.linalg.norm(grid.stretch) / grid.h * steepest)
