"""One run through time on one grid, and the further runs that estimate its error."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.derivatives.estimates import Level
from codegen.runtime.derivatives.wanted import Fields, Wanted
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.source import cell_means
from codegen.runtime.discrete.system import Bind
from codegen.runtime.evolution.plan import Plan
from codegen.runtime.evolution.shadows import Differentiating, Start
from codegen.runtime.evolution.stepping import Stepper
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.grid.resample import resample
from codegen.runtime.grid.transfer import transfer
from codegen.runtime.options import Options
from codegen.runtime.solvers.log import Progress, Stopped
from codegen.runtime.solvers.nested import GridFunction, coarser


def from_the_spec(order: int) -> Start:
    """With cell means at the kinks and jumps of `initial`, unless comparison must hold."""

    def start(discrete: Discretisation) -> Array:
        values = np.array(discrete.initial())
        if "initial" not in discrete.arrays and order > 1:
            grid = discrete.grid.at(discrete.equation.span[0])
            nodes, means = cell_means(grid, discrete.space.unknown, str(discrete.equation.start))
            values.flat[nodes] = means
        return values

    return start


def from_a_frame(frame: Array, source: Lattice) -> Start:
    """`source` is the grid that it is on."""
    return lambda discrete: transfer(resample, frame, source, discrete.grid)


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
    _found: dict[Any, list[GridFunction]] = dataclasses.field(default_factory=dict)
    _rates: dict[Any, list[Fields]] = dataclasses.field(default_factory=dict)  # of those frames

    def extremes(self, discrete: Discretisation) -> tuple[float, ...]:
        """Of u, roughly, from steps that only show the data. From rest it has no size yet."""
        with contextlib.suppress(Stopped, ProblemError):  # the real run will say why
            rough, options = Plan(self.plan.schedule, 1, math.inf), self._unlimited()
            stepper = Stepper(discrete, self.bind, options, rough, self.start(discrete), self.now)
            first = stepper.job.low
            while not stepper.advance(self.times[-1]):
                stepper.report(self.progress)
            # Where u can grow of itself, so do its early errors.
            share = 1e-6 if discrete.terms.sizes.faults else 1
            return tuple(
                first + share * (end - first) for end in (stepper.job.low, stepper.job.high)
            )
        return ()

    def below(self, discrete: Discretisation) -> list[GridFunction]:
        """u at the `times`, on the next coarser grid."""
        if discrete not in self._found:
            self._run(discrete, coarser(discrete), self.plan)
        return self._found[discrete]

    def halved(self, discrete: Discretisation) -> list[GridFunction]:
        """The same on this grid, with steps of half the length."""
        if (discrete, "halved") not in self._found:
            self._run((discrete, "halved"), discrete, self.plan._replace(share=1 / 2))
        return self._found[discrete, "halved"]

    def levels(
        self, discrete: Discretisation, wanted: Wanted, frames: list[int]
    ) -> tuple[list[Level], Level | None]:
        """The derivatives at those frames, in the runs below this grid, and in the halved one."""

        def level(key: Any) -> Level:
            run, rates = self._found[key], self._rates[key]
            return Level(run[0].discrete, [wanted.fields(*run[k], rates[k]) for k in frames])

        levels = []
        while discrete in self._found:
            levels.append(level(discrete))
            discrete = levels[-1].discrete
        return levels, level(key) if (key := (discrete, "halved")) in self._found else None

    def _unlimited(self) -> Options:
        return dataclasses.replace(self.options, max_iter=None)

    def _run(self, key: Any, discrete: Discretisation, plan: Plan) -> None:
        stepper = Differentiating(
            discrete, self.bind, self._unlimited(), plan, self.start, self.now
        )
        frames, rates = [], []
        for time in self.times:
            while not stepper.advance(time):
                stepper.report(self.progress)
            frames.append(stepper.values_at(time))
            rates.append(stepper.rates_at(time, frames[-1]))
        last = stepper.system.discrete
        self._found[key] = [GridFunction(last, last.space.off_grid(u)) for u in frames]
        self._rates[key] = rates


@dataclasses.dataclass
class FrameOfRuns:
    """The estimate's solver, for one frame. Errors in space and time may cancel, so are apart."""

    runs: Runs
    number: int
    upwind_order = 0.7  # a kink that travels costs half an order
    can_refine = False

    def coarser_answer(self, answer: GridFunction) -> GridFunction:
        """With steps as accurate as the answer's."""
        self._coarsest = self.runs.below(answer.discrete)[self.number]
        return self._coarsest

    def polish(self, answer: GridFunction, goal: Any) -> None:
        """Each step is solved already."""

    def error_in_time(self) -> float:
        """From steps of half the length, on the coarsest grid that was solved."""
        discrete, u = self._coarsest
        finer = self.runs.halved(discrete)[self.number]
        gap = discrete.grid.largest(
            finer.discrete.space.on_grid(finer.u) - discrete.space.on_grid(u)
        )
        return gap / (1 - 0.5**self.runs.plan.order)
