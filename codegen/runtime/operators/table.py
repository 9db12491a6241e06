"""Sampling F, for a table of weights."""

import math

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators import determinant, pucci
from codegen.runtime.operators.decomposition import Decomposition
from codegen.runtime.operators.members import TYPICAL, Members, control_sets, sample_members
from codegen.runtime.operators.quasilinear import quasilinear_table
from codegen.runtime.operators.survey import Survey, survey
from codegen.runtime.operators.weights import Table, agreed, joined
from codegen.runtime.problem.equation import Equation
from codegen.runtime.schemes.scheme import Scheme

# The default resolution stops growing at this many members, or members times nodes.
_MOST_MEMBERS = 4096
_SURVEYED = {1: 65, 2: 17, 3: 9}  # points along each axis
_MOST_WORK = {False: 4e8, True: 1e7}  # by whether the members vary from node to node


def member_count(equation: Equation, samples: int) -> int:
    """How many members the family has at this resolution."""
    about = equation.about
    if about.operator.phases:
        return sum(member_count(phase, samples) for phase in equation.phases().values())
    if about.operator.is_determinant:
        return determinant.matrix_count(samples)
    if about.operator.pucci:
        return 2 + (4 * samples if equation.dimension == 2 else 6 * samples**2)
    if not about.operator.controls:
        return sum(about.operator.rows)
    sets = zip(about.operator.controls, control_sets(equation), strict=True)
    return math.prod(samples if is_interval else values.size for (*_, is_interval), values in sets)


def default_samples(grid: Grid, order: int) -> int:
    """Samples of an interval, whose error falls like their spacing squared, to match h^order."""
    equation = grid.equation
    if equation.about.operator.is_determinant:
        return determinant.default_samples(grid.cells)
    wanted = 4 * math.sqrt(grid.cells) if order == 1 else max(grid.cells, 4 * math.sqrt(grid.cells))
    most = min(_MOST_MEMBERS, _MOST_WORK[equation.about.operator.varies] / grid.part.size)
    samples = 2 * math.ceil(min(wanted, _MOST_MEMBERS) / 2) + 1
    while samples > 5 and member_count(equation, samples) > most:
        samples -= 2
    return samples


def members_at(equation: Equation, points: Points, samples: int) -> Members:
    """The operator's members, whatever its kind."""
    if equation.about.operator.is_determinant:
        return determinant.sample_matrices(equation.dimension, samples)
    sample = pucci.sample_pucci if equation.about.operator.pucci else sample_members
    return sample(equation, points, samples)


def surveyed_members(equation: Equation, points: Points, samples: int) -> Members:
    """The same, but a cost that is infinite at an interval's end counts as 0, as for -log c."""
    members = members_at(equation, points, samples)
    is_optimised = any(is_interval for *_, is_interval in equation.about.operator.controls)
    if is_optimised and np.isfinite(cost := members.lower_order.get("cost", np.nan)).any():
        members.lower_order["cost"] = np.nan_to_num(cost, posinf=0, neginf=0)
    return members


def survey_points(equation: Equation, inside_only: bool = False) -> list[Array]:
    """A coarse lattice of the closed domain; or one point, if F is the same everywhere."""
    if not equation.about.operator.varies:
        return list(equation.domain.bounds[:, :1])
    shares = np.linspace(0, 1, _SURVEYED[equation.dimension])
    return equation.domain.samples(shares[1:-1] if inside_only else shares)


def is_semidefinite(equation: Equation, inside_only: bool = False) -> bool:
    """Whether some linear member is singular at a sample of the closed domain."""
    if equation.about.operator.is_determinant or equation.about.operator.is_quasilinear:
        return False
    points = survey_points(equation, inside_only)
    phases = equation.phases().values() if points[0].size else ()
    return any(survey(p, surveyed_members(p, points, TYPICAL), points).is_singular for p in phases)


def tabulate(grid: Grid, scheme: Scheme, samples: int) -> Table:
    """Sample the operator, check it, and turn it into weights."""
    equation, about = grid.equation, grid.equation.about
    known = {} if about.operator.varies or about.forms.is_general else equation.facts  # any grid's
    if (scheme, samples) not in known:
        tables = {
            prefix: _table(own, grid, scheme, samples) for prefix, own in equation.phases().items()
        }
        known[scheme, samples] = tables.get("") or joined(about.form(scheme), tables)
    return known[scheme, samples]


def _table(equation: Equation, grid: Grid, scheme: Scheme, samples: int) -> Table:
    if (form := equation.about.form(scheme)).kind == "superbases":
        return determinant.superbase_table(form, determinant.radius(grid.cells))
    if equation.about.operator.is_quasilinear:
        return quasilinear_table(equation, grid, form, samples)
    points = list(equation.domain.bounds[:, :1])
    if equation.about.operator.varies:
        count = member_count(equation, samples)
        grid.require_memory(120 * equation.dimension * count, f"A table of {count} members")
        points = grid.points_among(grid.interior)
    # Sectors need samples only for the survey: eight a half-turn include the least dominant matrix.
    members = members_at(equation, points, 2 if form.kind == "sectors" else samples)
    (found := survey(equation, members, points)).require_solvable(scheme)
    decomposition = Decomposition(equation, grid, scheme, grid.merged(Survey.over, found))
    table = (
        decomposition.sectors() if form.kind == "sectors" else decomposition.table(members, points)
    )
    return agreed(table, grid)
