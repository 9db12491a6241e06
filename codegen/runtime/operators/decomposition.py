"""From matrices to non-negative weights, by Selling's decomposition.

Matrices and drifts are first put in units of each axis's cells. A diagonal part is set aside, for
the terms in Du to lean on, and the rest is decomposed. scheme/operator.py reads the result.
"""

import dataclasses
import math

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators import determinant, pucci, selling
from codegen.runtime.operators.axes import as_drift
from codegen.runtime.operators.members import Members
from codegen.runtime.operators.survey import Survey, eigenvalue_range
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import Form, has_drift
from codegen.runtime.problem.equation import Equation
from codegen.runtime.schemes.scheme import Scheme

FOR_DRIFT = 0.9  # of what the isotropic part leaves. The rest couples a node to its neighbours.


def in_cells(members: Members, stretch: Array) -> Members:
    """The members for a grid whose spacings are all h."""
    factors = {f"drift_{axis}": factor for axis, factor in enumerate(stretch)}
    lower_order = {name: v * factors.get(name, 1) for name, v in members.lower_order.items()}
    matrices = members.matrices * np.outer(stretch, stretch)
    return dataclasses.replace(members, matrices=matrices, lower_order=lower_order)


class Decomposition:
    """A general kernel has a weight for each member on each axis. Others share a multiple of I."""

    def __init__(
        self,
        equation: Equation,
        grid: Grid,
        scheme: Scheme,
        found: Survey,
        form: Form | None = None,
    ) -> None:
        self._equation, self._grid, self._found = equation, grid, found
        self._form = form = form or equation.about.form(scheme)
        self._is_general = equation.about.forms.is_general
        self._share = float(
            scheme.reserve(form.has_slope, has_drift(equation.about.operator.lower_order)) or 0
        )

    def sectors(self) -> Table:
        """Pucci's operator in 2D."""
        stretch, taken = self._grid.stretch, self._found.lam / 2 * bool(self._share)
        table = pucci.sector_table(self._equation, self._form, self._found, taken, stretch)
        diagonal = taken * stretch[None, None] ** 2
        isotropic, reserved = self._divide(diagonal, 0 * diagonal, table.inputs)
        return dataclasses.replace(table, isotropic=isotropic, reserved=reserved)

    def table(self, members: Members, points: Points, typical: Members | None = None) -> Table:
        """Any family. Sizes are those of the `typical` members, if these have no lower order."""
        form, grid, found = self._form, self._grid, self.with_typical_size(typical or members)
        gains = {"gain": determinant.gains(members.matrices)} if "gain" in form.inputs else {}
        members = in_cells(members, grid.stretch) if self._is_general else members
        inputs, shape = members.lower_order | gains, members.matrices.shape[:2]
        if form.kind == "unrolled":  # whose weights were found in symbols
            named = coefficients(self._equation, form.function, points).items()
            inputs = {name: np.atleast_2d(values) for name, values in named}
        diagonal, identity = self._set_aside(members.matrices, inputs), np.eye(len(grid.shape))
        # A little is left, or rounding could turn a margin of zero into a wide stencil.
        rest = members.matrices
        if diagonal.any():
            rest = rest - (1 - 1e-13) * diagonal[..., None] * identity
        added = np.zeros((1, 1))
        if found.is_singular and (form.has_threshold or form.has_factor):
            # σ is taken at a centred slope, which needs some diffusion along every axis.
            lift = np.maximum(
                found.lam * grid.fineness ** (2 / 3) / 8 * grid.stretch**2 - diagonal, 0
            )
            diagonal, added = diagonal + lift, lift.max(axis=(0, 2))[None]
        rest = rest.reshape(-1, *identity.shape)
        weights, vectors, raised = selling.decompose_within(rest, self._radius(rest))
        weight = float((weights.sum(axis=1).reshape(shape) + diagonal.sum(axis=2)).max())
        directions, along = np.array(form.directions), np.zeros((1, 1, len(identity)))
        if form.kind != "unrolled":
            directions, picks = selling.index_directions(weights, vectors)
            if "axis_0" in form.inputs or "kept_0" in form.inputs:
                sums = [(weights * (picks == axis)).sum(axis=1) for axis in range(len(identity))]
                along = np.stack(sums, 1).reshape(*shape, -1)
                weights = weights * (picks >= len(sums))
            for term in range(weights.shape[1]):
                inputs[f"weight_{term}"] = weights[:, term].reshape(shape)
                inputs[f"direction_{term}"] = picks[:, term].reshape(shape)
        isotropic, reserved = self._divide(diagonal, along, inputs)
        for axis, pole in members.poles.items():
            name, scaled = f"drift_{axis}", pole * grid.stretch[axis] ** 2
            drift = inputs[name] + as_drift(scaled, inputs[f"axis_{axis}"], grid.h)
            inputs[name] = members.lower_order[name] = drift
        added = added + raised.reshape(shape).max(axis=0, keepdims=True) if raised.any() else added
        parts = form, directions, inputs, members.row_lengths, members.labels, found
        return Table(
            *parts, isotropic, reserved, weight, *members.greatest_lower_order(), added=added
        )

    def _set_aside(self, matrices: Array, inputs: dict[str, Array]) -> Array:
        """[member, point, axis]: what is taken from each diagonal entry, leaving it semidefinite.

        That is the margin of dominance if it is a fair one, since the stencil then stays compact.
        """
        dimension = matrices.shape[-1]
        has_any = "kept_0" in self._form.inputs if self._is_general else self._share
        if self._form.kind == "unrolled" or not has_any:
            return inputs.get("isotropic", np.zeros((1, 1)))[..., None].repeat(dimension, 2)
        flat = matrices.reshape(-1, dimension, dimension)
        margins = selling.margins(flat).reshape(matrices.shape[:3])
        if not self._is_general:
            half = eigenvalue_range(matrices)[0].min(axis=0) / 2
            return np.maximum(margins.min(axis=(0, 2)), half)[None, :, None].repeat(dimension, 2)
        diagonal = np.einsum("mnii->mni", matrices).clip(0)
        roots = np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
        correlations = matrices / roots[..., None] / roots[..., None, :]
        correlations[..., range(dimension), range(dimension)] = 1
        half = eigenvalue_range(correlations)[0].clip(0)[..., None] / 2 * diagonal
        half[half < 1e-12 * diagonal] = 0
        return np.where((margins >= half / 2).all(axis=2, keepdims=True), margins, half)

    def _radius(self, matrices: Array) -> float:
        """Of the stencil, in cells. It is bounded only if some matrix needs too wide a one."""
        if not self._is_general:
            return math.inf
        least, greatest = eigenvalue_range(matrices[~selling.is_dominant(matrices)])
        is_thin = greatest > 3 * selling.MOST_ANISOTROPY * least
        if self._found.is_singular or self._grid.anywhere(is_thin):
            return max(2.3, 1.25 * determinant.radius(self._grid.cells))
        return math.inf

    def _divide(
        self, diagonal: Array, along: Array, inputs: dict[str, Array]
    ) -> tuple[Array, Array]:
        """Share out the weight on the axes. Returns the isotropic part, and its reserved share."""
        if not self._is_general:
            found = {f"axis_{k}": along[..., k] for k in range(along.shape[2])}
            found["isotropic"] = isotropic = diagonal[..., 0]
            inputs |= {name: found[name] for name in found.keys() & self._form.inputs}
            return isotropic, self._share * isotropic
        along, stretch = diagonal + along, self._grid.stretch
        inputs["isotropic"] = isotropic = (
            self._share * self._form.has_slope * (along / stretch).min(axis=(0, 2))[None]
        )
        for k, ratio in enumerate(stretch):
            rest = np.maximum(along[..., k] - isotropic * ratio, 0)
            inputs[f"axis_{k}"] = FOR_DRIFT * rest * (f"axis_{k}" in self._form.inputs)
            inputs[f"kept_{k}"] = rest - inputs[f"axis_{k}"]
        return isotropic, isotropic

    def with_typical_size(self, members: Members) -> Survey:
        """Guesses at sizes and times go by λ, so where that is 0 another diffusivity stands in."""
        grid, found = self._grid, self._found
        if not found.is_singular:
            return found
        drift, discount, _ = map(grid.greatest, members.greatest_lower_order())
        trace = np.einsum("mnii->mn", members.matrices).mean()
        count = np.count_nonzero(grid.interior)
        typical = grid.total(trace * count) / grid.total(count) / len(grid.shape)
        typical = typical or drift * grid.radius or discount * grid.radius**2 or 1e-30
        return dataclasses.replace(
            found, lam=typical, Lam=max(found.Lam, typical), least_trace=typical
        )
