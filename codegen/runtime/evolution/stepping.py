"""Implicit steps in time. native/stepping.pxi takes them, and this does what it cannot."""

import functools
import math

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import Bind
from codegen.runtime.evolution.plan import Plan
from codegen.runtime.evolution.track import Track
from codegen.runtime.evolution.window import Windows
from codegen.runtime.native import address
from codegen.runtime.native.declarations import DONE, NEEDS_FACTORS, TOO_SHORT, UNSOLVED
from codegen.runtime.options import Options
from codegen.runtime.result.contact import project_onto_obstacles
from codegen.runtime.solvers.fixed_point import solve_coupled
from codegen.runtime.solvers.globalise import solve_frozen
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Progress, Step, Stopped
from codegen.runtime.solvers.newton import Newton

_ROUNDS = 5  # of freezing θ. A step that needs more goes to the stationary solver.
_STEPS, _STEPS_IF_FIXED = 60, 2000  # of Newton for one step, which is better shortened if it can be
_WORK_AT_ONCE = 1e7  # stencil entries times steps between returns to Python, which answers Ctrl-C


class Stepper(Track):
    """Carries u from the time `now`, with steps as the plan chooses them."""

    def __init__(
        self,
        discrete: Discretisation,
        bind: Bind,
        options: Options,
        plan: Plan,
        values: Array,
        now: float,
    ) -> None:
        super().__init__(discrete, bind, plan.schedule, plan.order, now)
        self._native, self._options, self.plan = native.library().functions, options, plan
        job, discrete, self._span = self.job, self._first, discrete.equation.duration
        job.longest, job.growth, job.tolerance = (
            plan.longest(self._span),
            plan.growth,
            plan.tolerance,
        )
        job.solver_tolerance, job.residual_tolerance = plan.solver_tolerance, options.tol or 0
        self._attach(discrete, [values] * 4)
        extremes = *discrete.terms.held_range, *plan.extremes
        job.low, job.high = min(extremes), max(extremes)
        job.height = max(
            np.ptp(discrete.grid.range(values[discrete.space.unknown])),
            max(discrete.terms.sizes.slope * discrete.grid.radius, job.high - job.low) / 50,
        )
        self._start_afresh(values)

    @property
    def cycles(self) -> int:
        """The linear solver's cycles so far."""
        return self._earlier_cycles + self._newton.linear.cycles

    def advance(self, until: float) -> bool:
        """Take some steps towards that time, and say whether it is reached. May raise `Stopped`."""
        job, discrete = self.job, self.system.discrete
        if job.now >= job.end and self._elapsed(until) > job.end:
            self._pass_the_date()
        elif job.now < (elapsed := min(self._elapsed(until), job.end)):
            discrete.grid.allow_interrupt()
            if self._options.max_iter and job.iterations >= self._options.max_iter:
                raise Stopped(
                    f"the limit of {self._options.max_iter} iterations was reached; raise max_iter"
                )
            if job.fixed and self.plan.share < 1 and not job.now and elapsed < 2 * job.dt[0]:
                # The answer's first step spans this frame, and half of it would be as wrong.
                job.dt[0] = elapsed / 4
            if self._needs_python or (self.stretch.changing and not self._is_covered()):
                outcome = self._step(elapsed)
            else:
                more = int(_WORK_AT_ONCE / self.system.work) * (not discrete.grid.part.is_shared)
                most = 1 if self._options.max_iter else 3 + more
                outcome = self._native.advance(self._address, elapsed, most)
                outcome = self._finish(outcome) if outcome in (UNSOLVED, NEEDS_FACTORS) else outcome
            if outcome == TOO_SHORT:
                raise Stopped(self._why_too_short())
        elapsed = self._elapsed(until)
        return job.now >= elapsed * (1 - 1e-12 * (elapsed < job.end))

    def report(self, progress: Progress | None) -> Step:
        """The latest step, for the history. It is also shown as progress."""
        discrete = self.system.discrete
        step = Step(discrete.grid.h, "newton", self.job.iterations, self.job.largest_residual)
        if progress:
            when = f"{discrete.equation.about.time} = {self.time:.5g}"
            progress(step._replace(stage=f"{when}, newton"))
        return step

    def project(self) -> None:
        """Put the latest state on any obstacle that it all but touches."""
        project_onto_obstacles(self.system, self.state(), self._options.tol)

    def _is_covered(self) -> bool:
        """Whether compiled code has the data of the next step."""
        move = functools.partial(self._move_to_time, changed=self.stretch.changing)
        return self._windows.cover(self.system, move)

    def _start_afresh(self, values: Array) -> None:
        super()._start_afresh(values)
        job, plan = self.job, self.plan
        job.linearised_at, job.shortest = 0.0, 0.0
        self._windows = Windows(job, plan, self.stretch.changing, self._origin)
        job.fixed = plan.fixed(job.end)
        longest = min(job.longest, plan.schedule.longest(self._origin, job.end))
        if plan.dt:
            job.dt[0] = job.fixed / job.order  # two of Euler's half steps start BDF2
        elif plan.is_rough:
            job.dt[0] = longest
        else:
            first = np.clip(self._natural_time(), 1e-7 * longest, longest)
            job.dt[0] = first * min(plan.share * plan.fineness, 0.25)

    def _fit_to_the_data(self, until: float) -> None:
        """Shorten the next step until it can hide nothing."""
        job, plan, now = self.job, self.plan, self._origin + self.job.now
        longest = plan.for_the_data(now, job.fixed or job.longest)
        job.dt[0], job.shortest = min(job.dt[0], max(longest, 1e-13 * job.now)), 0.0
        if plan.schedule.is_leaping(now):
            # Each node that an edge passes starts a layer too thin for the grid. Leave those be.
            job.shortest = min(longest / 2, job.longest / 16)
            if 1e-3 * job.dt[0] < (left := until - job.now) < 2 * job.dt[0]:
                job.dt[0] = left / (1 + (left > job.dt[0]))  # a frame cannot be interpolated

    def _why_too_short(self) -> str:
        job, largest = self.job, self.system.discrete.grid.largest
        latest, before = (largest(self.state(age)[self.system.space.mask]) for age in (1, 2))
        if (latest - before) * self._span > 1e6 * latest * job.dt[1]:
            return (
                f"the steps have shrunk to nothing while |u| has grown to {latest:.3g}; the "
                "solution may blow up"
            )
        return (
            "the steps have shrunk to nothing, though u is not growing; look for a datum that is "
            "unbounded then, or a law that has no value for this u"
        )

    def _attach(self, discrete: Discretisation, states: list[Array]) -> None:
        self._earlier_cycles: int = self.cycles if self.job.equations else 0
        super()._attach(discrete, states)
        self._newton = Newton(system := self.system)
        job, layout, multigrid = self.job, system.space, self._newton.linear.multigrid
        self._work = np.zeros(4 * layout.size * (multigrid is None) + 1)
        job.work, job.krylov = address(self._work), multigrid.address if multigrid else None
        job.first, job.last = layout.start, layout.start + layout.shape[0] - bool(layout.periodic)
        job.linearised_at, job.is_linear = 0, system.traits.is_linear
        self._needs_python = discrete.exponent.follows_solution or discrete.table.form.has_knots

    def _natural_time(self) -> float:
        """In which the equation would move u by its range."""
        self.system.inputs.freeze(self.state())
        self.system.inputs.overwrite({"rate": 0.0})
        rate = self._newton.measure(self.state()).euclidean / math.sqrt(self.job.unknowns)
        return self.job.height / rate if 0 < rate < math.inf else math.inf

    def _step(self, until: float) -> int:
        """One step, with the data of its end."""
        job, layout = self.job, self.system.space
        if changing := self.stretch.changing:
            self._fit_to_the_data(until)
        self._native.propose(self._address)
        if changing:
            self._move_to_time(job.now + job.dt[0], changing)
            if self.system.space is not layout:
                self._native.propose(self._address)
            self.system.discrete.boundary.put_g(self.state(0))
        return self._finish(self._solve_natively())

    def _solve_natively(self) -> int:
        """Solve the step in compiled code. What follows u is frozen, first at the extrapolation."""
        job, system, u = self.job, self.system, self.state(0)
        if system.discrete.table.form.has_knots:
            return UNSOLVED
        if not system.discrete.exponent.follows_solution:
            return self._native.solve_step(self._address)
        for _ in range(_ROUNDS):
            frozen = u.copy()
            system.inputs.freeze(u)
            if (outcome := self._native.solve_step(self._address)) != DONE:
                return outcome
            change = system.vectors.norms(u - frozen).euclidean / math.sqrt(job.unknowns)
            if change <= job.solver_tolerance * job.height * 10 and not job.residual_tolerance:
                return DONE
        return UNSOLVED

    def _finish(self, outcome: int) -> int:
        """Conclude the step that is proposed, first solving it by every means if need be."""
        multigrid = self._newton.linear.multigrid
        if outcome == NEEDS_FACTORS and multigrid:
            multigrid.use_factors()
            outcome = self._solve_natively()
        # If the scheme is not monotone, a long step may need a direct solver, and short ones not.
        is_long = self.job.dt[0] > self.job.longest / 100 and not self.job.fixed
        if outcome != DONE and is_long and self.system.traits.is_quasilinear:
            return self._native.shorten(self._address, 0.25)
        if outcome != DONE:
            try:
                self._solve_carefully(from_guess=self._needs_python)
            except Stopped as stop:
                if self.job.fixed:
                    raise Stopped(
                        f"a step failed: {stop}; try a smaller dt, or leave it out"
                    ) from None
                return self._native.shorten(self._address, 0.25)
        return self._conclude()

    def _conclude(self) -> int:
        return self._native.conclude(self._address)

    def _solve_carefully(self, from_guess: bool) -> None:
        job, system, newton, u = self.job, self.system, self._newton, self.state(0)
        if not from_guess:
            np.copyto(u, self.state(), where=system.space.mask)
        system.inputs.diagonal = job.diagonal + system.inputs["rate"].item()
        newton.log = Log(limit=_STEPS_IF_FIXED if job.fixed else _STEPS)
        goal = Goal(max(job.solver_tolerance, 1e-10), self._options.tol)
        try:
            if not (system.discrete.exponent.follows_solution and newton.run_coupled(u, goal)):
                solve_coupled(system, u, goal, lambda u, goal, _: solve_frozen(newton, u, goal))
        finally:
            job.iterations += newton.log.iterations
            job.linearised_at = 0
        job.largest_residual = newton.measure(u).largest
