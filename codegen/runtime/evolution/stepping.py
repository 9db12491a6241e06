"""Implicit steps in time. native/stepping.pxi takes them, and this does what it cannot."""

import ctypes
import functools
import math
from collections.abc import Set

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.data.obstacles import SIDES
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import Bind, System
from codegen.runtime.evolution.instants import after_the_instant
from codegen.runtime.evolution.moving import at_time
from codegen.runtime.evolution.plan import Plan
from codegen.runtime.evolution.schedule import Stretch
from codegen.runtime.evolution.window import Windows
from codegen.runtime.native import address, declarations
from codegen.runtime.native.declarations import DONE, NEEDS_FACTORS, TOO_SHORT, UNSOLVED
from codegen.runtime.options import Options
from codegen.runtime.solvers.fixed_point import solve_coupled
from codegen.runtime.solvers.globalise import solve_frozen
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Progress, Step, Stopped
from codegen.runtime.solvers.newton import Newton

_ROUNDS = 5  # of freezing θ. A step that needs more goes to the stationary solver.
_STEPS, _STEPS_IF_FIXED = 60, 2000  # of Newton for one step, which is better shortened if it can be
_WORK_AT_ONCE = 1e7  # stencil entries times steps between returns to Python, which answers Ctrl-C


class Stepper:
    """Carries u from the time `now`, and starts afresh on each date.

    The job's clock counts from the last date. Like the schedule's, it runs forwards.
    """

    def __init__(
        self,
        discrete: Discretisation,
        bind: Bind,
        options: Options,
        plan: Plan,
        values: Array,
        now: float,
    ) -> None:
        self._native, self.bind, self._options = native.library().functions, bind, options
        self.plan, self._sign = plan, discrete.equation.direction
        self._span = discrete.equation.duration
        self.job = job = declarations.Stepper(
            order=plan.order,
            longest=plan.longest(self._span),
            growth=plan.growth,
            tolerance=plan.tolerance,
            solver_tolerance=plan.solver_tolerance,
            residual_tolerance=options.tol or 0,
        )
        self._address, self._earlier_cycles = ctypes.addressof(job), 0
        self._stretches, self._origin = plan.schedule.stretches(self._sign * now), self._sign * now
        self.stretch: Stretch = next(self._stretches)
        if not plan.schedule.is_idle:
            discrete = at_time(discrete, self._sign * self.stretch.inside(self._origin))
        self._attach(discrete, [values] * 4)
        extremes = *discrete.terms.held_range, *plan.extremes
        job.low, job.high = min(extremes), max(extremes)
        job.height = max(
            np.ptp(discrete.grid.range(values[discrete.space.unknown])),
            max(discrete.terms.sizes.slope * discrete.grid.radius, job.high - job.low) / 50,
        )
        self._start_afresh(values)

    @property
    def time(self) -> float:
        """That of the latest state."""
        is_over = self.job.now >= self.job.end
        return self._sign * (self.stretch.stop.time if is_over else self._origin + self.job.now)

    @property
    def cycles(self) -> int:
        """The V-cycles taken so far."""
        return self._earlier_cycles + self._newton.linear.cycles

    def state(self, age: int = 1) -> Array:
        """The flat iterate of the latest step or, with a greater `age`, an earlier one."""
        return self._states[self.job.u[age]]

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
            if self._needs_python or (
                self.stretch.changing and not self._windows.cover(self.system)
            ):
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

    def is_on_the_date(self, time: float) -> bool:
        """Whether a time that has been reached is the end of the stretch."""
        return self._elapsed(time) >= self.job.end

    def values_at(self, time: float) -> Array:
        """On the grid, at a time within the last step, by the polynomial that the step fitted."""
        job, discrete = self.job, self.system.discrete
        lag = max(job.now - self._elapsed(time), 0)
        if lag <= 1e-12 * job.now:
            return discrete.space.on_grid(self.state())
        latest, before, older = (self.state(age) for age in (1, 2, 3))
        slope = (latest - before) / job.dt[1]
        if job.order == 2 and job.steps > self._steps_before + 2:
            slope += (
                (slope - (before - older) / job.dt[2]) * (job.dt[1] - lag) / (job.dt[1] + job.dt[2])
            )
        if changing := self.stretch.changing:  # for g and the obstacles
            discrete = at_time(
                discrete, self._sign * self.stretch.inside(self._sign * time), changing
            )
        values = discrete.space.view(latest - lag * slope)
        return discrete.space.on_grid(discrete.iterate(values))

    def move_to(self, moved: Discretisation) -> System:
        """Take up the discretisation of another time, whose unknowns or stencil may differ."""
        discrete = self.system.discrete
        if moved.space is discrete.space:
            self.system.take_up(moved)
        else:
            self._earlier_cycles = self.cycles
            self._attach(
                moved, [np.nan_to_num(discrete.space.on_grid(self.state(age))) for age in range(4)]
            )
        return self.system

    def _elapsed(self, time: float) -> float:
        """On the job's clock. A time that rounding cannot tell from the next date is that date."""
        stop, forwards = self.stretch.stop, self._sign * time
        is_date = abs(forwards - stop.time) <= stop.leeway + 1e-15 * abs(time)
        return self.job.end if is_date else forwards - self._origin

    def _move_to_time(self, elapsed: float, changed: Set[str] | None) -> None:
        time = self._sign * self.stretch.inside(self._origin + elapsed)
        self.move_to(at_time(self.system.discrete, time, changed))
        if any(name.endswith("_rate") for name in changed or ()):  # Robin's a is in the matrix
            self.job.linearised_at = 0

    def _pass_the_date(self) -> None:
        values = np.nan_to_num(self.system.discrete.space.on_grid(self.state()))
        self.stretch = next(self._stretches)
        self._origin = self.stretch.start.time
        self._move_to_time(0.0, None)
        self._start_afresh(values)

    def _start_afresh(self, values: Array) -> None:
        """Obstacles move u at once. The formula keeps no memory of that, or of a kink in time."""
        job, discrete, plan = self.job, self.system.discrete, self.plan
        start = self.stretch.start
        if self._origin <= start.time + start.leeway and self.stretch.switched & SIDES.keys():
            values = after_the_instant(discrete, values, start)
        u = discrete.iterate(values)
        for age in range(4):
            self.state(age)[...] = u
        job.now, job.end, job.known = 0.0, self.stretch.stop.time - self._origin, 1
        job.linearised_at, job.shortest, self._steps_before = 0.0, 0.0, job.steps
        move = functools.partial(self._move_to_time, changed=self.stretch.changing)
        self._windows = Windows(job, plan, self.stretch.changing, self._origin, move)
        job.window, job.fixed = None, plan.fixed(job.end)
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
        """Bind the job to a discretisation, with these states on the grid."""
        self.system = system = self.bind(discrete)
        self._newton = Newton(system)
        job, layout, inputs = self.job, system.space, system.inputs
        multigrid = self._newton.linear.multigrid
        arrays = layout.stack(8)
        self._states = {address(array): array for array in arrays[:4]}
        for age, (array, values) in enumerate(zip(arrays, states, strict=False)):
            layout.view(array)[...] = np.where(discrete.space.unknown, values, 0)
            discrete.boundary.put_g(array)
            job.u[age] = address(array)
        job.guess, job.residual, job.step, job.scales = map(address, arrays[4:])
        self._alive = arrays, np.zeros(2 * layout.size * (multigrid is None) + 1), np.zeros(1)
        job.work = address(self._alive[1])
        job.stiffness = address(inputs.get("stiffness", self._alive[2]))
        job.past, job.rate = address(inputs["past"][0]), address(inputs["rate"])
        job.past_of_patch = address(system.cut.inputs["past"]) if system.cut else None
        job.equations, job.krylov = system.address, multigrid.address if multigrid else None
        job.threads, job.size = system.vectors.threads, layout.size
        job.first, job.last = layout.start, layout.start + layout.shape[0] - bool(layout.periodic)
        job.unknown, job.unknowns = address(system.space.mask), discrete.space.count
        job.diagonal, job.linearised_at = discrete.terms.diagonal, 0
        job.is_linear = system.traits.is_linear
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
