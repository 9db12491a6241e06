"""The true F of the exact solution, for operators that have no short formula."""

import math
from collections.abc import Callable

import numpy as np

from codegen.runtime.arrays import Array, Points, as_real
from codegen.runtime.operators.members import control_sets, entries, symmetric
from codegen.runtime.operators.pucci import ellipticity_bounds
from codegen.runtime.problem.equation import Equation

_SCAN = 33  # values of an interval at which peaks are looked for
_REFINEMENTS = 32  # golden-section steps; they leave 1e-8 of the interval
_GOLDEN = (math.sqrt(5) - 1) / 2
_BATCH = 32_768

# The value for each case (an index into the points) under one more control.
Objective = Callable[[Array, Array], Array]


def true_operator(equation: Equation, mesh: Points) -> Array:
    """F at the exact solution, optimised over whole intervals and not over samples of them."""
    shape = np.broadcast_shapes(*map(np.shape, mesh))
    points = np.array([np.broadcast_to(axis, shape).ravel() for axis in mesh])
    parts = equation.evaluate("jet", list(points))
    jet = np.array([np.broadcast_to(as_real(part), points[0].shape) for part in parts])
    if equation.about.phases:
        above, below = (true_operator(phase, mesh) for phase in equation.phases().values())
        share = np.heaviside(jet[0], 0.5).reshape(shape)
        return share * above + (1 - share) * below
    if equation.about.pucci:
        return _pucci(equation, points, jet).reshape(shape)
    multipliers = _multipliers(equation, jet)
    sets = control_sets(equation) if equation.about.controls else []

    def optimum(cases: Array, chosen: list[Array]) -> Array:
        if len(chosen) == len(sets):
            columns = entries(equation.evaluate("members", list(points[:, cases]), chosen))
            terms = (
                column * factor[cases] for column, factor in zip(columns, multipliers, strict=True)
            )
            values = np.asarray(sum(terms))
            rows = np.split(values, np.cumsum(equation.about.rows)[:-1])
            return np.max([row.min(axis=0) for row in rows], axis=0)
        _, role, is_interval = equation.about.controls[len(chosen)]
        sign = 1 if role == "sup" else -1

        def objective(subset: Array, control: Array) -> Array:
            return sign * optimum(cases[subset], [*(c[subset] for c in chosen), control])

        values = sets[len(chosen)]
        if is_interval:
            return sign * _maximise(objective, cases.size, values[0], values[1])
        return sign * _scan(objective, cases.size, values).max(axis=0)

    count = points.shape[1]
    batches = 1 + count * sum(equation.about.rows) // (32 * _BATCH)
    found = [optimum(cases, []) for cases in np.array_split(np.arange(count), batches)]
    return np.concatenate(found).reshape(shape)


def _multipliers(equation: Equation, jet: Array) -> list[Array]:
    """What multiplies each of a member's entries in -tr(A D²u) - b·Du + c u - l."""
    dimension = equation.dimension
    rows, columns = np.triu_indices(dimension)
    diffusion = -np.where(rows == columns, 1, 2)[:, None] * jet[1 + dimension :]
    lower_order = {f"drift_{axis}": -jet[1 + axis] for axis in range(dimension)}
    lower_order |= {"discount": jet[0], "cost": -np.ones_like(jet[0])}
    return [*diffusion, *(lower_order[name] for name in equation.about.lower_order)]


def _pucci(equation: Equation, points: Array, jet: Array) -> Array:
    hessians = symmetric(list(jet[1 + equation.dimension :]))
    finite = np.isfinite(hessians).all(axis=(1, 2))
    eigenvalues = np.full(hessians.shape[:2], np.nan)
    eigenvalues[finite] = np.linalg.eigvalsh(hessians[finite])
    lam, Lam = ellipticity_bounds(equation, list(points))
    extreme = np.maximum if equation.about.pucci == "sup" else np.minimum
    return extreme(-lam * eigenvalues.T, -Lam * eigenvalues.T).sum(axis=0)


def _scan(objective: Objective, count: int, values: Array) -> Array:
    """[value, case]"""
    batches = np.array_split(values, min(values.size, 1 + values.size * count // _BATCH))
    cases = np.arange(count)
    found = [objective(np.tile(cases, batch.size), batch.repeat(count)) for batch in batches]
    return np.concatenate(found).reshape(values.size, count)


def _maximise(objective: Objective, count: int, lo: float, hi: float) -> Array:
    """Scan the interval, then climb every peak that could turn out to be the highest."""
    controls = np.linspace(lo, hi, _SCAN)
    values = _scan(objective, count, controls)
    best = values.max(axis=0)
    padded = np.pad(values, ((1, 1), (0, 0)), mode="reflect")
    left, right = values - padded[:-2], values - padded[2:]
    slope = np.abs(np.diff(values, axis=0)).max(axis=0)
    is_flat = slope <= 1e-14 * np.abs(best)
    is_peak = (left >= 0) & (right >= 0) & (left + right > 0) & (values + slope >= best) & ~is_flat
    peak, cases = np.nonzero(is_peak)
    if not cases.size:
        return best
    # Golden section, between `near` and `far` with the best point so far nearer to `near`.
    near, far = controls[np.maximum(peak - 1, 0)], controls[np.minimum(peak + 1, _SCAN - 1)]
    height = objective(cases, far + _GOLDEN * (near - far))
    for _ in range(_REFINEMENTS):
        kept, trial = far + _GOLDEN * (near - far), near + _GOLDEN * (far - near)
        trial_height = objective(cases, trial)
        higher = trial_height > height
        near, far = np.where(higher, kept, trial), np.where(higher, far, near)
        height = np.maximum(height, trial_height)
    np.maximum.at(best, cases, height)
    return best
