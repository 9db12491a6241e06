"""What can be read off an iterate: its error, its policy and the bound on it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.data.sampling import Datum
from codegen.runtime.discretisation import Discretisation
from codegen.runtime.system import System


def describe(system: System, u: Array, residual: float) -> dict[str, Any]:
    """The fields of a `Solution` that do not depend on how u was found."""
    problem = system.problem
    grid, data = problem.grid, problem.equation.data
    values = problem.on_grid(u)
    f = problem.on_grid(problem.f)
    edge = f.flat[problem.boundary_nodes]
    f.flat[problem.boundary_nodes] = np.where(np.isfinite(edge), edge, np.nan)
    # G_h is itself computed with rounding, so a rigorous bound must allow for that.
    bound = ((1 + 1e-12) * residual + 4 * system.extent(u).residual_floor) / problem.eps
    return {
        "u": values,
        "f": f,
        "axes": grid.axes,
        "policy": _policy(system, u),
        "name": data.NAME,
        "coordinates": list(data.COORDINATES),
        "parameters": problem.equation.parameters,
        "scheme": problem.scheme,
        "h": grid.h,
        "eps": problem.eps,
        "unknowns": problem.unknowns,
        "samples": problem.samples,
        "residual": residual,
        "monotone": problem.is_monotone,
        "theta_frozen": problem.exponent.follows_solution,
        "bound": bound if problem.is_monotone else None,
        **errors(problem, values),
    }


def errors(problem: Discretisation, values: Array) -> dict[str, Any]:
    """The exact solution, if there is one, and the distance from it in two norms."""
    grid = problem.grid
    if not problem.equation.has("exact"):
        return {}
    exact = Datum.named(problem.equation, "exact").on(grid, grid.inside)
    if grid.is_box:
        difference = values - exact
    else:
        difference = (values - exact)[grid.inside]
        exact[~grid.inside] = np.nan
    largest, l2 = norms(difference, grid.h ** len(grid.shape))
    return {"exact": exact, "error": largest, "error_l2": l2}


def norms(difference: Array, cell_volume: float) -> tuple[float, float]:
    """The maximum norm and the discrete L² norm."""
    flat = difference.ravel()
    return float(max(flat.max(), -flat.min())), math.sqrt(
        cell_volume * np.einsum("i,i", flat, flat)
    )


def _policy(system: System, u: Array) -> dict[str, Array]:
    problem = system.problem
    labels = problem.table.labels
    if not labels:
        return {}
    member, cos, sin = map(system.layout.view, system.policy(u))
    index = member.astype(np.intp)
    index[~problem.unknown] = -1
    policy = {name: np.append(values, np.nan).take(index) for name, values in labels.items()}
    if problem.equation.data.KERNEL == "sectors":
        policy["angle"] = (policy["angle"] + np.arctan2(sin, cos)) / 2 % np.pi
    return policy
