"""Bounds that hold for every iterate on a grid."""

import math

import numpy as np

from codegen.runtime.discrete.discretisation import Discretisation


def global_diagonal_bound(problem: Discretisation) -> float:
    """The most that a diagonal entry of the Jacobian can be. Its inverse is the CFL bound on ρ.

    The source adds (√d / h) θ |f| p (ε + p²)^(-θ/2 - 1) at the slope p, and that is greatest
    at p² = ε / (θ + 1). There it is ε^(-(θ + 1)/2) times a factor that grows with θ, so the
    ends of a range of θ bound it.
    """
    grid, eps = problem.grid, problem.eps
    least, most = problem.exponent.extremes()
    peak = most / math.sqrt(most + 1) * ((most + 1) / (most + 2)) ** (most / 2 + 1)
    with np.errstate(over="ignore"):
        steepness = max(np.float64(eps) ** (-(end + 1) / 2) for end in (least, most))
    source = math.sqrt(len(grid.shape)) / grid.h * problem.largest_f * peak * float(steepness)
    # A slope over a cut arm weighs up to twice as much, even in its scaled row.
    cut = source + problem.table.drift / grid.h if problem.arms else 0
    return eps + problem.table.diagonal_bound(grid.h) + source + cut
