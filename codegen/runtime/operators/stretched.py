"""The table for a problem with further terms: any spacings, and semidefinite matrices too.

Matrices and drifts are first put in units of each axis's cells. Each member's weight on an axis
is then divided as scheme/operator.py says.
"""

import dataclasses
import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators import determinant, pucci, selling
from codegen.runtime.operators.axes import as_drift
from codegen.runtime.operators.members import Members
from codegen.runtime.operators.survey import Survey, eigenvalue_range
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import Form, has_drift
from codegen.runtime.problem.equation import Equation

_FOR_DRIFT = 0.9  # of what the floor leaves. The rest keeps every node coupled to its neighbours.


def in_cells(members: Members, stretch: Array) -> Members:
    """The members for a grid whose spacings are all h."""
    factors = {f"drift_{axis}": factor for axis, factor in enumerate(stretch)}
    lower_order = {name: v * factors.get(name, 1) for name, v in members.lower_order.items()}
    matrices = members.matrices * np.outer(stretch, stretch)
    return dataclasses.replace(members, matrices=matrices, lower_order=lower_order)


def stretched_table(grid: Grid, form: Form, members: Members, found: Survey) -> Table:
    """For any kind of kernel but Monge-Ampère's in 2D."""
    found = _with_typical_size(grid, members, found)
    members, shape = in_cells(members, grid.stretch), members.matrices.shape[:2]
    matrices, columns = members.matrices, dict(members.lower_order)
    identity, added = np.eye(len(grid.shape)), np.zeros((1, 1))
    if "gain" in form.columns:
        columns["gain"] = determinant.gains(matrices / np.outer(grid.stretch, grid.stretch))
    floors = _floors(matrices) * ("kept_0" in form.columns)
    if found.is_singular and {"knee", "spread"} & form.columns.keys():
        # σ is taken at a centred slope, which needs some diffusion along every axis.
        lift = np.maximum(found.lam * grid.fineness ** (2 / 3) / 8 * grid.stretch**2 - floors, 0)
        matrices, floors = matrices + lift[..., None] * identity, floors + lift
        added = lift.max(axis=(0, 2))[None]
    # A little is left, or rounding could turn a margin of zero into a wide stencil.
    rest = (matrices - (1 - 1e-13) * floors[..., None] * identity).reshape(-1, *identity.shape)
    least, greatest = eigenvalue_range(rest[~selling.is_dominant(rest)])
    is_too_thin = found.is_singular or grid.part.any(
        (greatest > 3 * selling.MOST_ANISOTROPY * least).any()
    )
    radius = max(2.3, 1.25 * determinant.radius(grid.cells)) if is_too_thin else math.inf
    weights, vectors, raised = selling.decompose_within(rest, radius)
    directions, picks = selling.index_directions(weights, vectors)
    weight = weights.sum(axis=1).reshape(shape) + floors.sum(axis=2)
    floor = np.zeros((1, 1))
    if "kept_0" in form.columns:
        along_axes = [(weights * (picks == axis)).sum(axis=1) for axis in range(len(identity))]
        floor = _divide(form, floors + np.stack(along_axes, 1).reshape(floors.shape), grid, columns)
        weights = weights * (picks >= len(identity))
        for axis, pole in members.poles.items():
            name, scaled = f"drift_{axis}", pole * grid.stretch[axis] ** 2
            columns[name] = columns[name] + as_drift(scaled, columns[f"axis_{axis}"], grid.h)
            members.lower_order[name] = columns[name]
    for term in range(weights.shape[1]):
        columns[f"weight_{term}"] = weights[:, term].reshape(shape)
        columns[f"direction_{term}"] = picks[:, term].reshape(shape)
    return Table(
        form,
        directions,
        columns,
        members.row_lengths,
        members.labels,
        found,
        floor,
        floor,
        float(weight.max()),
        *members.greatest_lower_order(),
        added=added + raised.reshape(shape).max(axis=0, keepdims=True),
    )


def stretched_sectors(equation: Equation, grid: Grid, form: Form, found: Survey) -> Table:
    """Pucci's operator in 2D."""
    taken = found.lam / 2 * form.has_slope
    table = pucci.sector_table(equation, form, found, taken, grid.stretch)
    floor = _divide(form, taken * grid.stretch[None, None] ** 2, grid, table.columns)
    return dataclasses.replace(table, floor=floor, reserved=floor)


def _floors(matrices: Array) -> Array:
    """[member, point, axis]: what can be taken from each diagonal entry, leaving it semidefinite.

    That is the margin of dominance if it is a fair one, since the stencil then stays compact.
    """
    diagonal = np.einsum("mnii->mni", matrices).clip(0)
    roots = np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    correlations = matrices / roots[..., None] / roots[..., None, :]
    correlations[..., range(roots.shape[-1]), range(roots.shape[-1])] = 1
    half = eigenvalue_range(correlations)[0].clip(0)[..., None] / 2 * diagonal
    half[half < 1e-12 * diagonal] = 0
    margins = selling.margins(matrices.reshape(-1, *matrices.shape[2:])).reshape(diagonal.shape)
    return np.where((margins >= half / 2).all(axis=2, keepdims=True), margins, half)


def _divide(form: Form, along_axes: Array, grid: Grid, columns: dict[str, Array]) -> Array:
    """Fill in the columns for these weights [member, point, axis], and return the floor."""
    share = form.has_slope / (1 + has_drift(form.columns))
    columns["floor"] = floor = share * (along_axes / grid.stretch).min(axis=(0, 2))[None]
    for axis, stretch in enumerate(grid.stretch):
        rest = np.maximum(along_axes[..., axis] - floor * stretch, 0)
        columns[f"axis_{axis}"] = _FOR_DRIFT * rest * (f"drift_{axis}" in form.columns)
        columns[f"kept_{axis}"] = rest - columns[f"axis_{axis}"]
    return floor


def _with_typical_size(grid: Grid, members: Members, found: Survey) -> Survey:
    """Guesses at sizes and times go by λ, so where that is 0 another diffusivity stands in."""
    if not found.is_singular:
        return found
    part, count = grid.part, np.count_nonzero(grid.interior)
    drift, discount = part.numbers(*members.greatest_lower_order()[:2]).max(axis=0).tolist()
    trace = np.einsum("mnii->mn", members.matrices).mean()
    typical = part.sum(trace * count) / part.sum(count) / len(grid.shape)
    typical = typical or drift * grid.radius or discount * grid.radius**2 or 1e-30
    return dataclasses.replace(found, lam=typical, Lam=max(found.Lam, typical), least_trace=typical)
