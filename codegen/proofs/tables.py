"""That a table's weights and directions stand for the spec's matrices."""

import dataclasses

import numpy as np
import sympy

from codegen.proofs.check import Check
from codegen.proofs.optimisation import optimisation_fault
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.operators import selling
from codegen.runtime.operators.axes import as_drift
from codegen.runtime.operators.decomposition import in_cells
from codegen.runtime.operators.table import members_at
from codegen.scheme.stencil import Stencil
from codegen.spec.problem import Problem

_ROUNDING = 1e-10  # of Λ


def with_table(
    consistency: Check, spec: Problem, stencil: Stencil, discrete: Discretisation
) -> Check:
    """The consistency check of a tabulated stencil, extended to the table that it reads."""
    kind, dimension = discrete.table.form.kind, discrete.equation.dimension
    if kind == "unrolled" or consistency.status == "failed":
        return consistency
    if fault := optimisation_fault(spec, stencil, discrete.table):
        return Check("consistency", "failed", fault)
    error = (_sector_error if kind == "sectors" else _table_error)(discrete)
    error /= discrete.table.survey.Lam
    if not (error <= _ROUNDING and selling_identity_holds(dimension)):
        detail = f"The table is {error:.2g} Λ off the spec's coefficients."
        return Check("consistency", "failed", detail)
    detail = (
        "The kernel takes the spec's sup and inf. By Selling's identity the weights sum to each "
        "matrix; in this grid's table, to "
        f"{error:.1g} Λ."
    )
    if discrete.table.added.any():
        detail += f" That is but for added diffusion of up to {discrete.table.added.max():.2g}."
    if discrete.samples:
        detail += (
            f" That table has {discrete.samples} samples of each control. A solve finds the best "
            "control where it can, and otherwise estimates the error of sampling."
        )
    return dataclasses.replace(consistency, detail=f"{detail} {consistency.detail}")


def selling_identity_holds(dimension: int) -> bool:
    """A = Σ -(bᵢ·A bⱼ) e eᵀ for a symbolic A, on one superbase and after each step from it.

    Every other superbase is this one in another basis of the lattice, where A is as general.
    """
    if dimension == 1:
        return True
    A = sympy.Matrix(dimension, dimension, lambda i, j: sympy.Symbol(f"a{min(i, j)}{max(i, j)}"))
    first = np.vstack([np.eye(dimension, dtype=int), -np.ones(dimension, int)])
    pairs = selling.superbase_pairs(dimension)
    for superbase in (first, *(selling.flip(first, i, others) for i, _, others in pairs)):
        total, b = sympy.zeros(dimension), sympy.Matrix(superbase)
        for i, j, others in pairs:
            e = sympy.Matrix(selling.orthogonal(superbase[others]))
            total -= (b[i, :] * A * b[j, :].T)[0] * e * e.T
        if total.expand() != A or superbase.sum(axis=0).any():
            return False
    return True


def recomposed(discrete: Discretisation, weights: list[Array]) -> Array:
    """The matrices [member, node] that these weights make with the table's directions."""
    table = discrete.table
    vectors = [table.directions[table.inputs[f"direction_{term}"]] for term in range(len(weights))]
    terms = list(zip(weights, vectors, strict=True))
    axes = np.eye(discrete.equation.dimension, dtype=int)
    for k, (e, stretch) in enumerate(zip(axes, discrete.grid.stretch, strict=True)):
        own = sum(table.inputs.get(f"{name}_{k}", 0) for name in ("axis", "kept"))
        terms.append((table.isotropic * stretch + own, e))
    return np.asarray(sum(w[..., None, None] * e[..., :, None] * e[..., None, :] for w, e in terms))


def _table_error(discrete: Discretisation) -> float:
    grid, equation = discrete.grid, discrete.equation
    nodes = np.flatnonzero(grid.interior)[: None if equation.about.operator.varies else 1]
    members = members_at(equation, grid.points(nodes), discrete.samples or 0)
    members, inputs = in_cells(members, grid.stretch), discrete.table.inputs
    weights = [inputs[f"weight_{t}"] for t in range(selling.term_count(len(grid.shape)))]

    def listed(values: Array) -> Array:
        return values[discrete.table.members] if len(values) > 1 else values

    gap = recomposed(discrete, weights) - listed(members.matrices)
    added = discrete.table.added[..., None, None] * np.eye(len(grid.shape))
    gaps = [(gap - gap.clip(0, added)) / np.outer(grid.stretch, grid.stretch)]
    expected = {name: listed(values) for name, values in members.lower_order.items()}
    for axis, pole in members.poles.items():
        scaled, weight = listed(pole) * grid.stretch[axis] ** 2, inputs[f"axis_{axis}"]
        expected[f"drift_{axis}"] = expected[f"drift_{axis}"] + as_drift(scaled, weight, grid.h)
    gaps += [inputs.get(name, 0) - values for name, values in expected.items()]
    return float(max(np.abs(gap).max() for gap in gaps))


def _sector_error(discrete: Discretisation) -> float:
    """Both sides are affine in (cos t, sin t), so three points of each arc decide it."""
    table, inputs = discrete.table, discrete.table.inputs
    t = np.arctan2(inputs["sin_end"], inputs["cos_end"]) * np.array([-1, 0, 1])
    weights = [
        inputs[f"mean_{k}"] + inputs[f"cosine_{k}"] * np.cos(t) + inputs[f"sine_{k}"] * np.sin(t)
        for k in range(3)
    ]
    angle = (table.labels["angle"][:, None] + t) / 2
    axis = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    projections = axis[..., :, None] * axis[..., None, :]
    projections[0], projections[1] = 0, np.eye(2)
    expected = table.survey.lam * np.eye(2) + (table.survey.Lam - table.survey.lam) * projections
    found = recomposed(discrete, [w.clip(0) for w in weights])
    return float(np.abs(found / np.outer(*[discrete.grid.stretch] * 2) - expected).max())
