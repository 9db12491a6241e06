"""The table for kernels that optimise their intervals of controls. Its members are the rest."""

import dataclasses
import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators import selling
from codegen.runtime.operators.decomposition import Decomposition, in_cells
from codegen.runtime.operators.members import TYPICAL, Members, arrangement
from codegen.runtime.operators.survey import Survey, survey
from codegen.runtime.operators.table import members_at, survey_points, surveyed_members
from codegen.runtime.operators.weights import Table, agreed
from codegen.runtime.problem.description import Form, has_drift
from codegen.runtime.schemes.scheme import Scheme

_FOR_DOMINANCE = 9  # samples of each interval
_SAFE = 0.9  # of the least margin at those samples, since between them it may be less


def optimised_table(grid: Grid, scheme: Scheme) -> Table | None:
    """Or None, if the module has no such kernels or they cannot take these data."""
    equation, operator = grid.equation, grid.equation.about.operator
    if not (form := equation.about.form(scheme).optimised):
        return None
    points = grid.points_among(grid.interior) if operator.varies else survey_points(equation)
    controls, row_lengths, labels = arrangement(equation, 1)
    inputs = coefficients(equation, form.function, points, controls)
    if grid.anywhere([not np.isfinite(values).all() for values in inputs.values()]):
        return None  # as on an axis of symmetry

    sample = survey_points(equation, inside_only=True)
    if not sample[0].size:
        return None
    typical = surveyed_members(equation, sample, TYPICAL)
    if "weight_0" in form.inputs:
        matrices = dataclasses.replace(members_at(equation, points, 1), lower_order={}, poles={})
        found = Survey.over([survey(equation, typical, sample), survey(equation, matrices, points)])
        found.require_solvable(scheme)
        decomposition = Decomposition(equation, grid, scheme, grid.merged(Survey.over, found), form)
        table = decomposition.table(matrices, points, typical)
    elif own := _of_own_weights(grid, scheme, form, typical):
        table = own
    else:
        return None
    drift, discount, cost = in_cells(typical, grid.stretch).greatest_lower_order()
    inputs = table.inputs | {name: np.atleast_2d(values) for name, values in inputs.items()}
    table = dataclasses.replace(
        table,
        inputs=inputs | {"search": searches(grid, form)},
        row_lengths=row_lengths,
        labels={name: values for name, values in labels.items() if name not in form.found},
        roles=frozenset(role for name, role, _ in operator.controls if name in form.found),
        drift=drift,
        discount=discount,
        cost=cost,
    )
    return agreed(table, grid)


def searches(grid: Grid, form: Form, fewer: int = 0) -> Array:
    """For each control that is searched for: the parts that are scanned, and then the halvings.

    One alone is found to eight digits or so. Each of several is placed as finely as the nodes are.
    """
    found = []
    for name, is_exhaustive in form.searched.items():
        if is_exhaustive:
            found += [max(16, round(grid.cells / 2)) - fewer, 0]
        elif name in grid.equation.about.operator.unbounded:
            found += [32 - fewer, 14]
        elif len(form.searched) == 1:
            found += [32 - fewer, 12]
        else:
            found += [8 - fewer, max(1, math.ceil(math.log2(grid.cells / 16) - 1e-9))]
    return np.array([found], np.intc)


def _of_own_weights(grid: Grid, scheme: Scheme, form: Form, typical: Members) -> Table | None:
    """The kernel finds those of a diagonally dominant matrix, so every member must be one."""
    equation, points = grid.equation, survey_points(grid.equation)
    members = surveyed_members(equation, points, _FOR_DOMINANCE)
    if not (is_finite := members.is_finite()).all():
        members = surveyed_members(
            equation, points := [x[is_finite] for x in points], _FOR_DOMINANCE
        )
    matrices = in_cells(members, grid.stretch).matrices.reshape(-1, *members.matrices.shape[2:])
    if not (matrices.size and selling.is_dominant(matrices).all()):
        return None
    margin = (selling.margins(matrices) / grid.stretch).min()
    if "isotropic" in form.inputs and margin <= 0:
        return None
    found = survey(equation, typical, survey_points(equation, inside_only=True))
    is_singular = found.is_singular or survey(equation, members, points).is_singular
    (found := dataclasses.replace(found, is_singular=is_singular)).require_solvable(scheme)
    found = Decomposition(equation, grid, scheme, found, form).with_typical_size(typical)
    share = scheme.reserve(form.has_slope, has_drift(equation.about.operator.lower_order)) or 0
    isotropic = np.full((1, 1), _SAFE * margin * float(share) * form.has_slope)
    weight = np.einsum("mnii->mn", in_cells(typical, grid.stretch).matrices).max()
    directions, inputs = np.array(form.directions), {"isotropic": isotropic}
    sizes = isotropic, isotropic, float(weight), 0, 0, 0
    return Table(form, directions, inputs, [1], {}, found, *sizes)
