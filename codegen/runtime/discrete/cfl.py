"""Bounds that hold for every iterate on a grid."""

import math

from codegen.runtime.discrete.discretisation import Discretisation


def global_diagonal_bound(problem: Discretisation) -> float:
    """The most that a diagonal entry of the Jacobian can be. Its inverse is the CFL bound on ρ."""
    if problem.equation.about.has_laws:  # σ, H′ and r′ may all grow without bound
        return math.inf
    grid, table = problem.grid, problem.table
    sizes = grid.h, len(grid.shape), problem.eps, problem.largest_f
    least, most = problem.exponent.extremes()
    # The source's share is ε^(-(θ + 1)/2) times a factor that grows with θ.
    source, at_cuts = problem.scheme.source_diagonal(
        *sizes, most, grid.part.max(table.reserved.max())
    )
    growth = max(1.0, problem.eps) ** ((most - least) / 2)
    # A slope over a cut arm weighs up to twice as much, even in its scaled row.
    cut = growth * at_cuts + table.drift / grid.h if grid.part.any(problem.arms) else 0
    rate = problem.eps * problem.scheme.has_rate
    return rate + table.diagonal_bound(grid.h) + growth * source + cut
