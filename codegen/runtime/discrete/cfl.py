"""Bounds that hold for every iterate on a grid."""

import math

import numpy as np

from codegen.runtime.discrete.columns import Columns
from codegen.runtime.discrete.discretisation import Discretisation


def global_diagonal_bound(problem: Discretisation) -> float:
    """The most that a diagonal entry of the Jacobian can be. Its inverse is the CFL bound on ρ."""
    if problem.equation.about.is_undivided:  # σ, H′ and r′ may all grow without bound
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
    return rate + table.diagonal_bound(grid.h) + growth * source + cut + plateau_diagonal(problem)


def plateau_diagonal(problem: Discretisation) -> float:
    """The most that the upwind part of a centred source adds: twice its steepest, for cut arms."""
    if not (problem.may_have_plateau and "plateau" in problem.table.form.columns):
        return 0.0
    grid, f, steepest = problem.grid, problem.f[None], 0.0
    for theta in np.maximum(problem.exponent.extremes(), 0):
        found = Columns(problem).derived({"f": f, "theta": np.array(theta)})
        is_active = (found["plateau"] < found["knee"]) & problem.layout.embed(problem.unknown)
        slopes = theta * np.abs(f[is_active]) * found["plateau"][is_active] ** (-1 - theta)
        steepest = max(steepest, grid.part.largest(slopes))
    return float(2 * np.linalg.norm(grid.stretch) / grid.h * steepest)
