"""One run through time on one grid, and the further runs that estimate its error."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.source import cell_means
from codegen.runtime.grid.carry import carry
from codegen.runtime.grid.resample import resample
from codegen.runtime.options import Options
from codegen.runtime.solvers.log import Progress, Step, Stopped
from codegen.runtime.solvers.nested import Rung, coarser
from codegen.runtime.solvers.plan import Plan
from codegen.runtime.solvers.regularisation import Bind
from codegen.runtime.solvers.stepping import Stepper

Start = Callable[[Discretisation], Array]  # u at the time from which a run sets out, on any grid


def from_the_spec(order: int) -> Start:
    """With cell means at the kinks and jumps of `initial`, unless comparison must hold."""

    def start(problem: Discretisation) -> Array:
        values = np.array(problem.initial())
        if "initial" not in problem.arrays and order > 1:
            name = "initial" if problem.equation.has("initial") else "exact"
            grid = problem.grid.at(problem.equation.span[0])
            nodes, means = cell_means(grid, problem.unknown, name)
            values.flat[nodes] = means
        return values

    return start


def from_a_frame(frame: Array, source: Any) -> Start:
    """`source` is the solution that it is of."""
    return lambda problem: carry(resample, frame, source, problem.grid)


def latest_step(stepper: Stepper, progress: Progress | None) -> Step:
    """For the history, and shown as progress."""
    problem, job = stepper.system.problem, stepper.job
    step = Step(problem.grid.h, "newton", job.iterations, job.largest_residual)
    if progress:
        progress(step._replace(stage=f"{problem.equation.about.time} = {stepper.time:.5g}, newton"))
    return step


@dataclasses.dataclass
class Runs:
    """Runs like the answer's, from the same `start` at the time `now`, but off the record."""

    bind: Bind
    options: Options
    plan: Plan
    start: Start
    now: float
    times: list[float]
    progress: Progress | None
    _found: dict[Any, list[Rung]] = dataclasses.field(default_factory=dict)

    def extremes(self, problem: Discretisation) -> tuple[float, ...]:
        """Of u, roughly, from steps that only show the data. From rest it has no size yet."""
        with contextlib.suppress(Stopped, ProblemError):  # the real run will say why
            stepper = self._stepper(problem, Plan(self.plan.schedule, 1, math.inf))
            first = stepper.job.low
            while not stepper.advance(self.times[-1]):
                latest_step(stepper, self.progress)
            # Where u can grow of itself, so do its early errors.
            share = 1e-6 if problem.terms.sizes.faults else 1
            return tuple(
                first + share * (end - first) for end in (stepper.job.low, stepper.job.high)
            )
        return ()

    def below(self, problem: Discretisation) -> list[Rung]:
        """u at the `times`, on the next coarser grid."""
        if problem not in self._found:
            self._found[problem] = self._run(coarser(problem), self.plan)
        return self._found[problem]

    def halved(self, problem: Discretisation) -> list[Rung]:
        """The same on this grid, with steps of half the length."""
        if (problem, "halved") not in self._found:
            self._found[problem, "halved"] = self._run(problem, self.plan._replace(share=1 / 2))
        return self._found[problem, "halved"]

    def _stepper(self, problem: Discretisation, plan: Plan) -> Stepper:
        options = dataclasses.replace(self.options, max_iter=None)
        return Stepper(problem, self.bind, options, plan, self.start(problem), self.now)

    def _run(self, problem: Discretisation, plan: Plan) -> list[Rung]:
        stepper, frames = self._stepper(problem, plan), []
        for time in self.times:
            while not stepper.advance(time):
                latest_step(stepper, self.progress)
            frames.append(stepper.values_at(time))
        last = stepper.system.problem
        return [Rung(last, last.layout.embed(np.nan_to_num(frame))) for frame in frames]


@dataclasses.dataclass
class FrameOfRuns:
    """The estimate's solver, for one frame. Errors in space and time may cancel, so are apart."""

    runs: Runs
    number: int

    def rung_below(self, rung: Rung) -> Rung:
        """With steps as accurate as the answer's."""
        self._coarsest = self.runs.below(rung.problem)[self.number]
        return self._coarsest

    def polish(self, rung: Rung, goal: Any) -> None:
        """Each step is solved already."""

    def error_in_time(self) -> float:
        """From steps of half the length, on the coarsest grid that was solved."""
        problem, u = self._coarsest
        finer = self.runs.halved(problem)[self.number]
        gap = problem.grid.part.largest(finer.problem.on_grid(finer.u) - problem.on_grid(u))
        return gap / (1 - 0.5**self.runs.plan.order)
