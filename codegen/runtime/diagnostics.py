"""Warnings about answers that may not mean what they seem to."""

from __future__ import annotations

import math

import numpy as np

from codegen.runtime.discretisation import Discretisation
from codegen.runtime.options import eps_power

NOT_MONOTONE = "The second-order scheme is not monotone, and no convergence theorem covers it."
STALLED_ORDER = 0.2  # an error that falls more slowly than h to this power has stopped falling


def about_data(problem: Discretisation) -> list[str]:
    """What can be said before solving."""
    warnings = [_upwinding(problem), _regularisation(problem), _boundary_layer(problem)]
    return [warning for warning in warnings if warning]


def other_solution(coarse_error: float, fine_error: float) -> str:
    """For a converged run whose error does not fall with h."""
    return (
        f"Solved, but far from exact: the error does not fall with h ({coarse_error:.3g} on a "
        f"coarser grid, {fine_error:.3g} here). When θ follows u the solution need not be unique, "
        "so this may be another solution; initial chooses the branch."
    )


def _upwinding(problem: Discretisation) -> str | None:
    if problem.scheme != "published" or problem.is_monotone:
        return None
    f = np.where(problem.unknown, problem.layout.view(problem.f), 0)
    place = problem.equation.place(problem.grid.points(np.array([f.argmin()])))
    return (
        f"f < 0 at {np.count_nonzero(f < 0)} nodes ({f.min():.3g} at {place}). The published "
        "scheme is not monotone there and may settle on a wrong answer; use the monotone scheme."
    )


def _regularisation(problem: Discretisation) -> str | None:
    """ε is both a squared slope and a rate. Compare it with those that the data imply."""
    grid, survey = problem.grid, problem.table.survey
    g = problem.boundary_values()
    radius, thetas = grid.radius, problem.exponent.extremes()
    transport = problem.table.drift * radius
    stiffness = survey.Lam + transport
    forced = [(problem.largest_f * radius / stiffness) ** (1 / (1 + theta)) for theta in thetas]
    slope = max(
        np.ptp(g) / np.ptp(grid.bounds, axis=1).max(),
        problem.table.cost * radius / stiffness,
        *forced,
    )
    rivals = {}
    if problem.scheme != "second-order" and (size := max(np.abs(g).max(), slope * radius)) > 0:
        rate = (survey.least_trace + transport) / radius**2 + problem.table.discount
        rivals["ε u rivals F(D²u)"] = rate * (slope * radius / size if slope > 0 else 1)
    if problem.largest_f > 0 and max(thetas) > 0:
        rivals["ε rivals |Du|²"] = slope**2
    if not rivals:
        return None
    cause, scale = min(rivals.items(), key=lambda rival: rival[1])
    suitable = scale * (grid.h / radius) ** eps_power(problem.scheme)
    if problem.eps < 0.2 * scale or problem.eps < 8 * suitable or not 0 < suitable < math.inf:
        return None
    return (
        f"The regularisation dominates: with ε = {problem.eps:.3g}, {cause}, and the answer is not "
        f"your equation's. Use --eps {suitable:.2g}, or rescale the domain and u to size 1."
    )


def _boundary_layer(problem: Discretisation) -> str | None:
    if problem.reach == 1 or problem.scheme == "second-order":
        return None
    share = 1 - problem.unknowns / np.count_nonzero(problem.grid.interior)
    if share < 0.5:
        return None
    return (
        f"The stencil reaches {problem.reach} nodes, so {share:.0%} of the interior nodes take g "
        "and are not solved for. Use a smaller h, or the second-order scheme."
    )
