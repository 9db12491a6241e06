"""Sampling F, and decomposing it into a table of weights."""

import dataclasses
import functools
import math

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.grid.memory import require_memory
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators import determinant, pucci, selling
from codegen.runtime.operators.members import Members, control_sets, sample_members
from codegen.runtime.operators.stretched import stretched_sectors, stretched_table
from codegen.runtime.operators.survey import Survey, eigenvalue_range, survey
from codegen.runtime.operators.weights import Table, agreed, joined
from codegen.runtime.problem.description import has_drift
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


def is_semidefinite(equation: Equation, inside_only: bool = False) -> bool:
    """Whether some member is singular at a sample of the closed domain."""
    if equation.about.operator.is_determinant:
        return False
    shares = np.linspace(
        0, 1, _SURVEYED[equation.dimension] if equation.about.operator.varies else 1
    )
    shares = shares[1:-1] if inside_only and shares.size > 1 else shares
    mesh = np.meshgrid(
        *(lo + shares * (hi - lo) for lo, hi in equation.domain.bounds), indexing="ij"
    )
    inside = equation.domain.contains(mesh) | (not equation.about.operator.varies)
    points = [axis[inside] for axis in mesh]
    phases = equation.phases().values() if inside.any() else ()
    return any(survey(phase, members_at(phase, points, 5), points).is_singular for phase in phases)


def tabulate(grid: Grid, scheme: Scheme, samples: int) -> Table:
    """Sample the operator, check it, and decompose it if its kernel reads a table."""
    phases = grid.equation.phases()
    tables = {prefix: _on_grid(phase, grid, scheme, samples) for prefix, phase in phases.items()}
    return tables.get("") or joined(grid.equation.about.form(scheme), tables)


def _on_grid(equation: Equation, grid: Grid, scheme: Scheme, samples: int) -> Table:
    if (form := equation.about.form(scheme)).kind == "superbases":
        return determinant.superbase_table(form, determinant.radius(grid.cells))
    if not (equation.about.operator.varies or equation.about.forms.is_general):
        return _uniform_table(equation, scheme, samples)
    points, part = list(equation.domain.bounds[:, :1]), grid.part
    if equation.about.operator.varies:
        count = member_count(equation, samples)
        what = f"A table of {count} members"
        require_memory(part.size, 120 * equation.dimension * count, what, part.ranks)
        points = grid.points_among(grid.interior)
    members, found = _surveyed(equation, points, scheme, samples)
    found = Survey.over(part.gather(found))
    if not equation.about.forms.is_general:
        table = _tabulate(equation, points, scheme, members, found)
    elif form.kind == "sectors":
        table = stretched_sectors(equation, grid, form, found)
    else:
        table = stretched_table(grid, form, members, found)
    return agreed(table, part)


def _surveyed(
    equation: Equation, points: Points, scheme: Scheme, samples: int
) -> tuple[Members, Survey]:
    # Sectors need samples only for the survey: eight a half-turn include the least dominant matrix.
    members = members_at(
        equation, points, 2 if equation.about.form(scheme).kind == "sectors" else samples
    )
    found = survey(equation, members, points)
    found.require_solvable(scheme)
    return members, found


@functools.lru_cache(maxsize=4)
def _uniform_table(equation: Equation, scheme: Scheme, samples: int) -> Table:
    """One table serves all the grids of a solve."""
    points = list(equation.domain.bounds[:, :1])
    return _tabulate(equation, points, scheme, *_surveyed(equation, points, scheme, samples))


def _tabulate(
    equation: Equation, points: Points, scheme: Scheme, members: Members, found: Survey
) -> Table:
    form = equation.about.form(scheme)
    share = float(scheme.reserve(form.has_slope, has_drift(members.lower_order)) or 0)
    if form.kind == "sectors":
        table = pucci.sector_table(equation, form, found, found.lam / 2 * bool(share), np.ones(2))
        return dataclasses.replace(table, reserved=share * table.floor)

    matrices, identity = members.matrices, np.eye(equation.dimension)
    if form.kind == "unrolled":
        named = coefficients(equation, form.function, points).items()
        columns = {name: np.atleast_2d(values) for name, values in named}
    else:
        columns = members.lower_order | ({"floor": _floor(matrices)} if share else {})
    floor = columns.get("floor", np.zeros((1, 1)))
    # A little is left, or rounding could turn a margin of zero into a wide stencil.
    matrices = matrices - (1 - 1e-13) * floor[..., None, None] * identity if share else matrices
    weights, vectors = selling.decompose(matrices.reshape(-1, *identity.shape))
    weight = weights.sum(axis=1).reshape(matrices.shape[:2]) + equation.dimension * floor
    if form.kind == "unrolled":
        directions = np.array(form.directions)
    else:
        directions, picks = selling.index_directions(weights, vectors)
        for axis in range(equation.dimension if "axis_0" in form.columns else 0):
            columns[f"axis_{axis}"] = (weights * (picks == axis)).sum(axis=1).reshape(weight.shape)
            weights = weights * (picks != axis)
        for term in range(weights.shape[1]):
            columns[f"weight_{term}"] = weights[:, term].reshape(weight.shape)
            columns[f"direction_{term}"] = picks[:, term].reshape(weight.shape)
    return Table(
        form,
        directions,
        columns,
        members.row_lengths,
        members.labels,
        found,
        floor,
        share * floor,
        float(weight.max()),
        *members.greatest_lower_order(),
    )


def _floor(matrices: Array) -> Array:
    """At each point, the least margin of dominance or, if that is less, half of λ."""
    margins = selling.margins(matrices.reshape(-1, *matrices.shape[2:])).reshape(matrices.shape[:3])
    half = eigenvalue_range(matrices)[0].min(axis=0) / 2
    return np.maximum(margins.min(axis=(0, 2)), half)[None]
