"""Second solves that say how far the first can be trusted."""

import time
from collections.abc import Sequence

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.operators.optimised import searches
from codegen.runtime.options import Options
from codegen.runtime.result import diagnostics
from codegen.runtime.result.estimate import STALLED_ORDER, Estimate, Solver, estimate
from codegen.runtime.result.extrema import false_extremum
from codegen.runtime.result.kinks import error_between_nodes
from codegen.runtime.result.measures import errors
from codegen.runtime.result.missing_directions import loss_to_missing_directions
from codegen.runtime.result.record import Record
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.nested import GridFunction, Nested, monotone_twin

_JUMP = 0.01  # of u's range


def cross_check(
    solution: Record,
    system: System,
    fine: GridFunction,
    solver: Nested,
    goal: Goal,
    options: Options,
) -> Estimate | None:
    """Add to a converged solution whichever of the checks apply to it."""
    started, discrete = time.perf_counter(), fine.discrete
    checks = {
        "the monotone scheme": (discrete.scheme.monotone_when == "never", _against_monotone),
        "fewer samples": (discrete.samples or discrete.table.form.searched, _against_fewer_samples),
    }
    for label, (applies, check) in checks.items():
        try:
            if applies:
                check(solution, fine, solver)
        except (Stopped, ProblemError) as failure:
            solution.warnings.append(f"The cross-check with {label} could not be made: {failure}")
    found = estimate_error(solution, system, [(fine, solver)], goal.accuracy, options)
    solution.seconds["cross_check"] = time.perf_counter() - started
    return found


def estimate_error(
    solution: Record,
    system: System,
    frames: Sequence[tuple[GridFunction, Solver]],
    accuracy: float,
    options: Options,
    inherited: float = 0.0,
    excess: float = 0.0,
) -> Estimate | None:
    """Give the solution an estimate that covers these frames, or a warning that says why not.

    It `inherited` some error with its start, and has left the range that comparison allows by
    the `excess`.
    """
    discrete, u = frames[-1][0]
    try:
        is_tamed, extremes = _is_tamed(system, u), solution.extremes()
        each = [estimate(fine, solver, accuracy, is_tamed, extremes) for fine, solver in frames]
        loss = loss_to_missing_directions(system, u, each[-1].error)
    except (Stopped, ProblemError) as failure:
        solution.warnings.append(f"The error could not be estimated: {failure}.")
        return None
    found = max(each, key=lambda frame: frame.error)
    stalled = _stalled(each, [answer for answer, _ in frames])
    found = found._replace(
        stall=stalled.stall if stalled else None,
        is_local=stalled is each[-1] and each[-1].is_local,
        in_time=max(excess, *(frame.in_time for frame in each)),
    )
    if discrete.table.most_added and loss > found.error / 10:
        found = found._replace(stall=None, order=2 / 3)  # the stencil grows by leaps
    # Samples on a coarser grid are some of these, and may share the best of them.
    sampling = (solution.sampling_error or 0) / 2
    at_nodes = inherited + max(found.error, sampling, loss, excess)
    extremum = false_extremum(discrete, solution.u)
    if extremum and extremum.depth > at_nodes / 2:
        at_nodes += extremum.depth
        solution.warnings.append(diagnostics.false_extremum(discrete, *extremum))
    kink = error_between_nodes(discrete, solution, at_nodes / 4)
    if found.stall and kink.error > _JUMP * (extremes[1] - extremes[0]):
        kink = kink._replace(error=0.0)  # no grid bounds the error there, as the warning says
    elif kink.error > at_nodes:
        found = found._replace(stall=None, order=1)
    elif found.is_local and not kink.error:  # u is smooth, so the gaps were luck
        found = found._replace(stall=None)
    solution.error_estimate = max(at_nodes, kink.error)
    causes = diagnostics.Causes(found.stall, at_nodes, found.in_time, inherited, excess, kink)
    solution.warnings += diagnostics.about_estimate(solution, causes, discrete, options)
    _against_exact(solution, discrete, each[-1].coarser)
    return found


def _is_tamed(system: System, u: Array) -> bool:
    """Whether any node's slope is so small that softening, or its opposite, changes G_h."""
    if not system.discrete.table.form.has_threshold:
        return True
    before, after = system.space.stack(2)
    system.residual(u, before)
    system.inputs.soften(0.999)
    system.residual(u, after)
    system.inputs.soften(1.0)
    return system.discrete.grid.anywhere(before != after)


def _stalled(each: list[Estimate], answers: list[GridFunction]) -> Estimate | None:
    """The frame to warn of, if the grids fail to converge.

    An early frame's layers may just be too thin for the coarsest grid. So it counts only if it is
    far off, as for a pulse that every grid smears out.
    """
    if each[-1].stall and each[-1].error > max(frame.error for frame in each) / 2:
        return each[-1]
    for frame, (discrete, u) in zip(each, answers, strict=True):
        low, high = discrete.grid.range(discrete.space.view(u)[discrete.space.unknown])
        if frame.stall and frame.error > (high - low) / 5:
            return frame
    return None


def _distance(solution: Record, other: Discretisation, solver: Nested) -> float:
    answer = GridFunction(other, other.iterate(np.nan_to_num(solution.u)))
    solver.polish(answer, Goal(accuracy=1e-6))
    return solution.lattice.largest(solution.u - other.space.on_grid(answer.u))


def _against_monotone(solution: Record, fine: GridFunction, solver: Nested) -> None:
    other = monotone_twin(fine.discrete, solver.bind)
    solution.monotone_distance = _distance(solution, other, solver)


def _against_fewer_samples(solution: Record, fine: GridFunction, solver: Nested) -> None:
    # Half as many, and not a subset, which could share the best sample and hide the error.
    discrete = fine.discrete
    samples = discrete.samples
    other = discrete.resampled(
        discrete.scheme, samples and (samples // 2 if samples > 3 else 2 * samples)
    )
    if not samples:  # a search that begins elsewhere may find a narrow peak, or lose one
        other.table.inputs["search"] = searches(other.grid, other.table.form, fewer=1)
    other.set_eps(discrete.eps, discrete.phase_width)
    solution.sampling_error = _distance(solution, other, solver)


def _against_exact(solution: Record, discrete: Discretisation, coarser: GridFunction) -> None:
    """When θ follows u, the grids may agree on a solution that is not the spec's."""
    if solution.exact is None or discrete.arrays or not discrete.exponent.follows_solution:
        return
    assert solution.error is not None
    if solution.error > 1e-3 * np.ptp(solution.lattice.range(solution.exact)):
        coarse_error = errors(coarser.discrete, coarser.discrete.space.on_grid(coarser.u))["error"]
        if solution.lattice.agreed(coarse_error) < solution.error * 2**STALLED_ORDER:
            solution.warnings.append(diagnostics.other_solution(coarse_error, solution.error))
