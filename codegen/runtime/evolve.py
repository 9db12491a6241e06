"""One solve of a problem with time, from its first frame to the finished `Solution`."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.source import cell_means
from codegen.runtime.discrete.system import System
from codegen.runtime.grid.carry import carry
from codegen.runtime.grid.memory import require_memory
from codegen.runtime.grid.resample import resample
from codegen.runtime.options import Options
from codegen.runtime.result import diagnostics
from codegen.runtime.result.contact import settle_on_obstacles
from codegen.runtime.result.cross_checks import estimate_error
from codegen.runtime.result.measures import describe
from codegen.runtime.solution import Solution
from codegen.runtime.solve import Outcome
from codegen.runtime.solvers.log import Progress, Step, Stopped
from codegen.runtime.solvers.nested import Rung, coarser
from codegen.runtime.solvers.stepping import Stepper

_FRAMES = 11
_MOST_HISTORY = 256  # entries, beyond which every other one is dropped
Bind = Callable[[Discretisation], System]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during the steps. `solution` has the frames so far."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution


def evolve(
    problem: Discretisation,
    bind: Bind,
    options: Options,
    earlier: Solution | None,
    progress: Progress | None,
    started: float,
) -> Outcome:
    """Step to the end, or on from an `earlier` run. After a failure, u is at the last frame."""
    equation = problem.equation
    count = options.frames or _FRAMES
    part = problem.grid.part
    require_memory(part.size, 8 * count + 250, f"A grid with {count} frames", part.ranks)
    wanted = np.linspace(*equation.span, count) if count > 1 else np.array(equation.span[1:])
    times, frames, now, values = _beginning(problem, options, earlier, wanted)
    wanted = wanted[
        (wanted - now) * np.sign(np.diff(equation.span)) > 1e-12 * np.ptp(equation.span)
    ]
    stepper = Stepper(problem, bind, options, values, now, problem.grid.fineness)
    history: list[Step] = []
    failure, is_interrupted = None, False
    try:
        for moment in wanted.tolist():
            is_reached = False
            while not is_reached:
                is_reached = stepper.advance(moment)
                _note(stepper, history, progress)
            frames.append(stepper.values_at(moment))
            times.append(moment)
    except (Stopped, ProblemError, KeyboardInterrupt) as stop:
        if isinstance(stop, ProblemError) and len(frames) < 2:
            raise
        is_interrupted = isinstance(stop, KeyboardInterrupt)
        cause = "it was interrupted" if is_interrupted else str(stop).rstrip(".")
        failure = f"at {equation.about.time} = {stepper.time:.6g}, {cause}"
    if not frames:
        times, frames = [now], [values]
    solution, rung = _finished(
        stepper, options, times[: len(frames)], frames[: len(times)], failure
    )
    solution.history = history
    solution.seconds["solve"] = time.perf_counter() - started
    found = None
    try:
        if failure is None and (options.cross_check or options.accuracy):
            started = time.perf_counter()
            reruns = _Reruns(bind, options, stepper.job.fixed, problem.grid.fineness, progress)
            found = estimate_error(solution, stepper.system, rung, reruns, 1e-8)
            solution.seconds["cross_check"] = time.perf_counter() - started
    except KeyboardInterrupt:
        is_interrupted = True
    if is_interrupted:
        raise Interrupted(solution)
    return Outcome(solution, rung, found)


def _beginning(
    problem: Discretisation, options: Options, earlier: Solution | None, wanted: Array
) -> tuple[list[float], list[Array], float, Array]:
    """The times and frames that are known already, and the time and values to go on from."""
    grid, (start, end) = problem.grid, problem.equation.span
    if earlier is None:
        first = problem.initial()
        assert first is not None
        is_kept = bool(wanted[0] == start)
        return (
            [start] * is_kept,
            [np.where(grid.inside, first, np.nan)] * is_kept,
            start,
            _start(problem, options),
        )
    assert earlier.times is not None and earlier.frames is not None
    shares = (earlier.times - start) / (end - start)
    kept = np.flatnonzero((shares > -1e-12) & (shares < 1 - 1e-12))
    if not kept.size or (np.diff(shares) < 0).any():
        raise ProblemError(
            f"The solution to restart from runs from {earlier.times[0]:g} to "
            f"{earlier.times[-1]:g}, and has no frame on the way from {start:g} to {end:g}. Make "
            "the spec's time start at one of its frames."
        )
    frames = [
        np.where(grid.inside, carry(resample, earlier.frames[k], earlier, grid), np.nan)
        for k in kept
    ]
    times = earlier.times[kept].tolist()
    return times, frames, times[-1], np.nan_to_num(frames[-1])


def _start(problem: Discretisation, options: Options) -> Array:
    """u at the start, with cell means at its kinks and jumps, unless comparison must hold."""
    values = np.array(problem.initial())
    if "initial" not in problem.arrays and options.stepper != "implicit-euler":
        name = "initial" if problem.equation.has("initial") else "exact"
        nodes, means = cell_means(problem.grid.at(problem.equation.span[0]), problem.unknown, name)
        values.flat[nodes] = means
    return values


def _note(stepper: Stepper, history: list[Step], progress: Progress | None) -> None:
    problem, job = stepper.system.problem, stepper.job
    history.append(Step(problem.grid.h, "newton", job.iterations, job.largest_residual))
    if progress:
        progress(
            history[-1]._replace(
                stage=f"{problem.equation.about.time} = {stepper.time:.5g}, newton"
            )
        )
    if len(history) > _MOST_HISTORY:
        del history[1:-1:2]


def _finished(
    stepper: Stepper, options: Options, times: list[float], frames: list[Array], failure: str | None
) -> tuple[Solution, Rung]:
    system, job = stepper.system, stepper.job
    problem = system.problem
    if problem.equation.about.changing:  # the frames have moved f, and the errors need the time
        problem = problem.at(times[-1])
        system = stepper.move_to(problem)
    if failure is None:
        settle_on_obstacles(system, stepper.state(), options.tol)
        frames[-1] = problem.on_grid(stepper.state())
    u = problem.iterate(np.nan_to_num(frames[-1]))
    system.freeze(u)
    fields = describe(system, u, job.largest_residual)
    fields |= {"u": frames[-1], "monotone": fields["monotone"] and job.order == 1}
    solution = Solution(
        **fields,
        times=np.array(times),
        frames=np.array(frames),
        stepper="bdf2" if job.order == 2 else "implicit-euler",
        time_steps=job.steps,
        dt=job.fixed or None,
        solver="newton",
        converged=failure is None,
        failure=failure,
        iterations=job.iterations,
        cycles=stepper.cycles,
        warnings=diagnostics.about_data(problem),
    )
    return solution, Rung(problem, u)


@dataclasses.dataclass
class _Reruns:
    """The other runs of the estimate. Errors in space and time may cancel, so they are apart."""

    bind: Bind
    options: Options
    dt: float
    fineness: float
    progress: Progress | None

    def rung_below(self, rung: Rung) -> Rung:
        self._coarsest = self._run(coarser(rung.problem), 1)
        return self._coarsest

    def polish(self, rung: Rung, goal: Any) -> None:
        """Each step is solved already."""

    def error_in_time(self) -> float:
        """From steps of half the length, on the coarsest grid that was solved."""
        problem, u = self._coarsest
        finer = self._run(problem, 1 / 2)
        gap = problem.grid.part.largest(finer.problem.on_grid(finer.u) - problem.on_grid(u))
        return gap * (2 if self.options.stepper == "implicit-euler" else 4 / 3)

    def _run(self, problem: Discretisation, share: float) -> Rung:
        start, end = problem.equation.span
        options = dataclasses.replace(self.options, dt=share * self.dt or None, max_iter=None)
        values = _start(problem, options)
        stepper = Stepper(problem, self.bind, options, values, start, share * self.fineness)
        while not stepper.advance(end):
            _note(stepper, [], self.progress)
        return Rung(stepper.system.problem, stepper.state())
