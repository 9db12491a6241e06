"""Warnings about answers that may not mean what they seem to."""

import numpy as np

from codegen.runtime.discrete.discretisation import Discretisation

STALLED_ORDER = 0.2  # an error that falls more slowly than h to this power has stopped falling


def about_data(problem: Discretisation) -> list[str]:
    """What can be said before solving."""
    warnings = [_upwinding(problem), _boundary_layer(problem)]
    return [warning for warning in warnings if warning]


def other_solution(coarse_error: float, fine_error: float) -> str:
    """For a converged run whose error does not fall with h."""
    return (
        f"Solved, but far from exact: the error does not fall with h ({coarse_error:.3g} on a "
        f"coarser grid, {fine_error:.3g} here). When θ follows u the solution need not be unique, "
        "so this may be another solution; initial chooses the branch."
    )


def _upwinding(problem: Discretisation) -> str | None:
    if problem.scheme.monotone_when != "f ≥ 0" or problem.is_monotone:
        return None
    f = np.where(problem.unknown, problem.layout.view(problem.f), 0)
    place = problem.equation.place(problem.grid.points(np.array([f.argmin()])))
    return (
        f"f < 0 at {np.count_nonzero(f < 0)} nodes ({f.min():.3g} at {place}). The "
        f"{problem.scheme.name} scheme is not monotone there and may settle on a wrong answer; "
        "use the monotone scheme."
    )


def _boundary_layer(problem: Discretisation) -> str | None:
    if problem.reach == 1 or not np.ndim(problem.arrays.get("g", 0)):
        return None
    share = 1 - problem.unknowns / np.count_nonzero(problem.grid.interior)
    if share < 0.5:
        return None
    return (
        f"The stencil reaches {problem.reach} nodes, so {share:.0%} of the interior nodes take the "
        "array g and are not solved for. Use a smaller h, or give g as an expression."
    )
