"""The true F of the exact solution, for operators that have no short formula."""

import numpy as np

from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.operators.members import control_sets, entries, symmetric
from codegen.runtime.operators.peaks import maximise
from codegen.runtime.operators.pucci import ellipticity_bounds
from codegen.runtime.problem.equation import Equation

_BATCH = 8192  # points


def true_operator(equation: Equation, mesh: Points) -> Array:
    """F at the exact solution, optimised over whole intervals and not over samples of them."""
    shape = np.broadcast_shapes(*map(np.shape, mesh))
    points = np.array([np.broadcast_to(axis, shape).ravel() for axis in mesh])
    parts = equation.evaluate("jet", list(points))
    jet = np.array([np.broadcast_to(as_real(part), points[0].shape) for part in parts])
    if equation.about.operator.phases:
        above, below = (true_operator(phase, mesh) for phase in equation.phases().values())
        share = np.heaviside(jet[0], 0.5).reshape(shape)
        return share * above + (1 - share) * below
    if equation.about.operator.pucci:
        return _pucci(equation, points, jet).reshape(shape)
    multipliers = np.array(_multipliers(equation, jet))
    rows = equation.about.operator.rows
    batches = 1 + points.shape[1] * max(32, sum(rows)) // (32 * _BATCH)
    parts = zip(*(np.array_split(a, batches, axis=1) for a in (points, multipliers)), strict=True)
    sets = control_sets(equation) if equation.about.operator.controls else []
    with np.errstate(all="ignore"):
        found = [_optimum(equation, sets, where, factors, []) for where, factors in parts]
    return np.concatenate(found).reshape(shape)


def _optimum(
    equation: Equation, sets: list[Array], points: Array, multipliers: Array, chosen: list[Array]
) -> Array:
    """Over the controls that are not yet `chosen`. The others have one value, or one a point."""
    if not sets:
        values = _members(equation, points, multipliers, [])
        rows = np.split(values, np.cumsum(equation.about.operator.rows)[:-1])
        return np.max([row.min(axis=0) for row in rows], axis=0)
    _, role, is_interval = equation.about.operator.controls[len(chosen)]
    sign = 1 if role == "sup" else -1

    def objective(cases: Array | slice, controls: Array) -> Array:
        own = [c if c.size == 1 else c[cases] for c in chosen]
        operator = equation.about.operator
        where = points[:, cases] if operator.varies or operator.is_quasilinear else points[:, :1]
        factors = multipliers[:, cases]
        if len(chosen) + 1 == len(sets):
            values = _members(equation, where, sign * factors, [*own, controls])
            return np.broadcast_to(values, (len(controls), values.shape[1]))
        if controls.shape[1] > 1 and controls.size < _BATCH:  # one call serves every row
            rows = len(controls)
            own = [c if c.size == 1 else np.tile(c, rows) for c in own]
            where, factors = np.tile(points[:, cases], rows), np.tile(factors, rows)
            found = _optimum(equation, sets, where, factors, [*own, controls.ravel()])
            return sign * found.reshape(rows, -1)
        return sign * np.array(
            [_optimum(equation, sets, where, factors, [*own, c]) for c in controls]
        )

    values = sets[len(chosen)]
    if is_interval:
        return sign * maximise(objective, values[0], values[1])
    some = np.array_split(values[:, None], 1 + values.size // 33)
    return sign * np.max([objective(slice(None), batch).max(axis=0) for batch in some], axis=0)


def _members(equation: Equation, points: Array, multipliers: Array, controls: list[Array]) -> Array:
    """[member, point]. The entries that are the same at every point make a product of matrices."""
    columns = entries(equation.evaluate("members", list(points), controls))
    shared = [k for k, column in enumerate(columns) if column.shape[1] == 1]
    total = np.zeros((1, multipliers.shape[1]))
    if shared:
        total = np.hstack(np.broadcast_arrays(*(columns[k] for k in shared))) @ multipliers[shared]
    for k in sorted(set(range(len(columns))) - set(shared), key=lambda k: len(columns[k])):
        total = total + columns[k] * multipliers[k]
    return total


def _multipliers(equation: Equation, jet: Array) -> list[Array]:
    """What multiplies each of a member's entries in -tr(A D²u) - b·Du + c u - l."""
    dimension = equation.dimension
    rows, columns = np.triu_indices(dimension)
    diffusion = -np.where(rows == columns, 1, 2)[:, None] * jet[1 + dimension :]
    lower_order = {f"drift_{axis}": -jet[1 + axis] for axis in range(dimension)}
    lower_order |= {"discount": jet[0], "cost": -np.ones_like(jet[0])}
    return [*diffusion, *(lower_order[name] for name in equation.about.operator.lower_order)]


def _pucci(equation: Equation, points: Array, jet: Array) -> Array:
    hessians = symmetric(list(jet[1 + equation.dimension :]))
    finite = np.isfinite(hessians).all(axis=(1, 2))
    eigenvalues = np.full(hessians.shape[:2], np.nan)
    eigenvalues[finite] = np.linalg.eigvalsh(hessians[finite])
    lam, Lam = ellipticity_bounds(equation, list(points))
    extreme = np.maximum if equation.about.operator.pucci == "sup" else np.minimum
    return extreme(-lam * eigenvalues.T, -Lam * eigenvalues.T).sum(axis=0)
