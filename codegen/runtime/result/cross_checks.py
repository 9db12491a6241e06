"""Second solves that say how far the first can be trusted."""

import time

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.grid.resample import resample
from codegen.runtime.result import diagnostics
from codegen.runtime.result.measures import errors
from codegen.runtime.result.record import Record
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.nested import Nested, coarser, monotone_twin

_GOAL = Goal(accuracy=1e-6)
_MOST_STEPS = 1500


def cross_check(solution: Record, problem: Discretisation, solver: Nested) -> None:
    """Add to a converged solution whichever of the checks apply to it."""
    checks = []
    if problem.scheme.monotone_when == "never":
        checks.append(("the monotone scheme", _against_monotone))
    if problem.samples:
        checks.append(("fewer samples", _against_fewer_samples))
    if problem.exponent.follows_solution and solution.error is not None and not problem.arrays:
        checks.append(("a coarser grid", _against_coarser))
    started = time.perf_counter()
    for label, check in checks:
        try:
            check(solution, problem, solver)
        except (Stopped, ProblemError) as failure:
            solution.warnings.append(f"The cross-check with {label} could not be made: {failure}")
        solution.seconds["cross_check"] = time.perf_counter() - started


def _solve_again(solution: Record, other: Discretisation, solver: Nested) -> Array:
    u = other.iterate(resample(solution.u, solution.axes, other.grid.axes))
    log = solver.new_log(other.grid.h, _MOST_STEPS)
    solver.solve(solver.bind(other), u, _GOAL, log, is_start_given=True, persist=False)
    return other.on_grid(u)


def _distance(solution: Record, other: Discretisation, solver: Nested) -> float:
    return float(np.nanmax(np.abs(solution.u - _solve_again(solution, other, solver))))


def _against_monotone(solution: Record, problem: Discretisation, solver: Nested) -> None:
    other = monotone_twin(problem, solver.bind)
    solution.monotone_distance = _distance(solution, other, solver)


def _against_fewer_samples(solution: Record, problem: Discretisation, solver: Nested) -> None:
    # Half as many, and not a subset, which could share the best sample and hide the error.
    assert problem.samples
    samples = problem.samples // 2 if problem.samples > 3 else 2 * problem.samples
    other = Discretisation(problem.grid, problem.scheme, problem.eps, samples, problem.sampled())
    other.set_eps(problem.eps, problem.phase_width)
    solution.sampling_error = _distance(solution, other, solver)


def _against_coarser(solution: Record, problem: Discretisation, solver: Nested) -> None:
    assert solution.error is not None and solution.exact is not None
    is_large = solution.error > 1e-3 * (np.nanmax(solution.exact) - np.nanmin(solution.exact))
    if is_large and (other := coarser(problem, eps_always_grows=True)):
        coarse_error = errors(other, _solve_again(solution, other, solver))["error"]
        if coarse_error < solution.error * 2**diagnostics.STALLED_ORDER:
            solution.warnings.append(diagnostics.other_solution(coarse_error, solution.error))
