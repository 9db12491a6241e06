"""One solve, from sampling the data to the finished `Solution`."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.data.sampling import read_array
from codegen.runtime.discrete.constraints import trap
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import Bind, System
from codegen.runtime.grid.differences import axes_of
from codegen.runtime.grid.resample import resample
from codegen.runtime.grid.transfer import transfer
from codegen.runtime.options import Options
from codegen.runtime.result import diagnostics
from codegen.runtime.result.contact import project_onto_obstacles
from codegen.runtime.result.cross_checks import cross_check
from codegen.runtime.result.estimate import Estimate
from codegen.runtime.result.faults import fault_at, refuse
from codegen.runtime.result.measures import describe
from codegen.runtime.result.quasilinear import monotonicity_fault
from codegen.runtime.schemes import ACCURATE
from codegen.runtime.solution import Solution
from codegen.runtime.solvers.euler import Euler, residual_suffices
from codegen.runtime.solvers.fixed_point import solve_coupled
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Progress, Stopped
from codegen.runtime.solvers.nested import GridFunction, Nested
from codegen.runtime.solvers.regularisation import regularise

_DEFAULT_OUTER = 10  # as in the paper
_STRUGGLE = 30  # Newton steps: five times as many as is usual
_FOR_CURVATURE = 1e-10  # of u's size: second differences magnify the error that the solver leaves
CHEAP_NODES = 1e6  # a second's work, which is worth spending on an accuracy that is out of reach


class Outcome(NamedTuple):
    """A solution, with what a solve on a finer grid can use of it."""

    solution: Solution
    answer: GridFunction
    estimate: Estimate | None
    steps_fineness: float = 0.0  # as in the stepper's `Plan`
    most_nodes: float = math.inf  # that could be solved on in hours
    cheap_nodes: float = CHEAP_NODES
    # Without time, what the layers on a solve go on from.
    system: System | None = None
    solver: Nested | None = None


def run(
    discrete: Discretisation,
    bind: Bind,
    options: Options,
    initial: Any,
    progress: Progress | None,
    started: float,
    coarser: Outcome | None = None,
    kind: type[Nested] = Nested,
) -> Outcome:
    """Solve. If that fails, the result is the best iterate, and its `failure` says why."""
    warnings = diagnostics.about_data(discrete)
    warnings += filter(None, [regularise(discrete, options.eps, bind)])
    system = bind(discrete)
    start = None if coarser else _start(discrete, initial)
    if discrete.find_whether_trivial() and not options.is_fixed_run:
        start = None
    u = discrete.iterate(start)
    system.inputs.freeze(u)
    refuse(trap(system, u), system)
    coordinates = discrete.equation.about.geometry.coordinates
    wants_curvature = any(len(axes_of(name, coordinates)) == 2 for name in options.diff or ())
    goal = Goal(_FOR_CURVATURE if wants_curvature else Goal().accuracy, options.tol)
    if options.accuracy and coarser:  # the solver's share must be a small part of it
        size = float(np.ptp(coarser.solution.lattice.range(coarser.solution.u)))
        goal = Goal(min(goal.accuracy, options.accuracy / (30 * size + 1e-300)), options.tol)
    nested = kind(bind, progress=progress, known=coarser.answer if coarser else None)
    log = nested.new_log(discrete.grid.h, options.max_iter)
    euler = Euler(system, log, options.rho) if options.solver == "euler" else None
    failure = None
    try:
        if euler is None:
            nested.solve(system, u, goal, log, is_start_given=start is not None)
        elif options.is_fixed_run:
            _fixed_run(system, euler, u, options)
        else:
            solve_coupled(system, u, goal, lambda u, goal, _: euler.solve(u, goal))
    except Stopped as stop:
        failure = str(stop)
        last = system.coupled_residual(u)
        if log.best is not None and not last <= system.coupled_residual(log.best):
            u[...] = log.best
        if fault := fault_at(system, u):
            failure += f". At the best iterate, {fault}"

    if failure is None and not options.is_fixed_run:
        project_onto_obstacles(system, u, options.tol)
        diagnostics.require_reaction_defined(discrete, u)
        refuse(fault_at(system, u), system)
    residual = system.coupled_residual(u)
    converged = failure is None and (
        not options.is_fixed_run or residual_suffices(system, u, residual, goal)
    )
    if euler and options.rho and options.rho > euler.least_bound:
        warnings.append(
            f"ρ = {options.rho:g} exceeds the CFL bound, which fell to {euler.least_bound:.3g} "
            "on this run, so the steps were not monotone. Lower rho, or leave it out."
        )
    has_struggled = not euler and (failure or log.iterations > _STRUGGLE)
    if has_struggled and discrete.scheme.monotone_when == "never":
        warnings.append(
            f"The {discrete.scheme.name} scheme took {log.iterations} steps here. The "
            f"{ACCURATE.name} scheme is of second order too, and being monotone, is far easier to "
            "solve."
        )
    solution = Solution(
        **describe(system, u, residual),
        solver="euler" if euler else "newton",
        converged=converged,
        failure=failure,
        bound=nested.bound(system, u, residual),
        iterations=log.iterations,
        cycles=nested.cycles,
        history=nested.history,
        rho=euler.rho if euler and math.isfinite(euler.rho) else None,
        warnings=warnings,
    )
    if converged and system.traits.is_quasilinear:
        fault = monotonicity_fault(system, u)
        solution.monotone, solution.warnings = not fault, [*warnings, *filter(None, [fault])]
    solution.seconds["solve"] = time.perf_counter() - started
    answer, found = GridFunction(discrete, u), None
    if converged and (options.cross_check or options.accuracy):
        found = cross_check(solution, system, answer, nested, goal, options)
    elif failure and options.cross_check:
        solution.warnings.append("The error is not estimated, since the solver did not converge.")
    solution.warnings += filter(None, [discrete.scheme.caveat])
    return Outcome(solution, answer, found, system=system, solver=nested)


def _start(discrete: Discretisation, initial: Any) -> Array | None:
    grid = discrete.grid
    if isinstance(initial, Solution):
        return transfer(resample, initial.u, initial.lattice, grid)
    with grid.jointly():
        if initial is None:
            return discrete.initial()
        return read_array("initial", initial, grid, discrete.space.unknown)


def _fixed_run(system: System, euler: Euler, u: Array, options: Options) -> None:
    """The paper's protocol: equal stretches of Euler steps, with θ frozen in each."""
    parts = (options.outer or _DEFAULT_OUTER) if system.discrete.exponent.follows_solution else 1
    steps = round(options.T / options.rho) if options.T and options.rho else options.steps
    for part in range(parts):
        system.inputs.freeze(u)
        if steps is not None:
            euler.run(u, steps=steps * (part + 1) // parts - steps * part // parts)
        elif options.T:
            euler.run(u, time=options.T / parts)
