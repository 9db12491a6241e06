"""What can be read off an iterate: its error, and the like."""

import math
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.boundary_values import from_inside
from codegen.runtime.data.sampling import Datum
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.result.contact import contact_set
from codegen.runtime.result.outline import outline
from codegen.runtime.result.policy import policy_of
from codegen.runtime.result.unattained import unattained


def describe(system: System, u: Array, residual: float) -> dict[str, Any]:
    """The fields of a `Solution` that do not depend on how u was found."""
    discrete = system.discrete
    grid, about = discrete.grid, discrete.equation.about
    values = discrete.space.on_grid(u)
    return {
        "u": values,
        "f": discrete.source.at_nodes(),
        "axes": grid.axes,
        "whole": Lattice(grid.whole_axes, grid.part) if grid.part.everyone.size > 1 else None,
        "outline": outline(discrete.equation),
        "policy": policy_of(system, u),
        "contact": contact_set(grid, discrete.terms.obstacles, values),
        "unattained": unattained(system, u),
        "name": about.name,
        "coordinates": list(about.geometry.coordinates),
        "parameters": discrete.equation.parameters,
        "scheme": discrete.scheme.name,
        "h": grid.h,
        "spacings": grid.spacings.tolist(),
        "eps": discrete.eps,
        "unknowns": discrete.space.count,
        "samples": discrete.samples,
        "residual": residual,
        "monotone": system.traits.is_monotone,
        "theta_frozen": discrete.exponent.follows_solution,
        **errors(discrete, values),
    }


def errors(discrete: Discretisation, values: Array) -> dict[str, Any]:
    """The exact solution, if there is one, and the distance from it in two norms."""
    grid = discrete.grid
    if not discrete.equation.has("exact"):
        return {}
    with grid.jointly():
        exact = Datum.named("exact").on(grid, grid.interior)
    rim = discrete.boundary.nodes[~grid.interior.flat[discrete.boundary.nodes]]
    try:
        exact.flat[rim] = from_inside(grid, "exact", np.array(grid.points(rim)))
    except ProblemError:  # it has no value at some point of the boundary
        exact.flat[rim] = np.where(np.isfinite(exact.flat[rim]), exact.flat[rim], values.flat[rim])
    if grid.is_box:
        difference = values - exact
    else:
        difference = (values - exact)[grid.inside]
        exact[~grid.inside] = np.nan
    largest, l2 = norms(difference, float(grid.spacings.prod()), grid)
    return {"exact": exact, "error": largest, "error_l2": l2}


def norms(difference: Array, cell_volume: float, grid: Lattice) -> tuple[float, float]:
    """The maximum norm and the discrete L² norm."""
    flat = difference.ravel()
    largest = grid.greatest(max(flat.max(initial=0), -flat.min(initial=0)))
    return largest, math.sqrt(cell_volume * grid.total(np.einsum("i,i", flat, flat)))
