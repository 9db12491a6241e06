"""Implicit steps in time. native/stepping.pxi takes them, and this does what it cannot."""

import ctypes
import math
from collections.abc import Callable

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.native import address, structures
from codegen.runtime.options import Options
from codegen.runtime.solvers.fixed_point import solve_coupled
from codegen.runtime.solvers.globalise import solve_frozen
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Stopped
from codegen.runtime.solvers.newton import Newton

_DONE, _UNSOLVED, _NEEDS_FACTORS, _TOO_SHORT = range(4)  # `Outcome` in native/stepping.pxi
# A step's mean error may be this share of u's range, times (h / radius)^(order + 1). The error
# in time is then about that in space, for a solution with one or two humps.
_TOLERANCE = {1: 0.1, 2: 0.2}
_ROUNDS = 5
_WORK_AT_ONCE = 1e7  # stencil entries times steps between returns to Python, which answers Ctrl-C


class Stepper:
    """Carries u from the time `now`. Its own clock counts the time elapsed since then.

    The steps are as accurate as a grid of that `fineness`.
    """

    def __init__(
        self,
        problem: Discretisation,
        bind: Callable[[Discretisation], System],
        options: Options,
        values: Array,
        now: float,
        fineness: float,
    ) -> None:
        self._native, self._bind, self._options = native.library().functions, bind, options
        start, end = problem.equation.span
        self._origin, self._sign = now, math.copysign(1, end - start)
        order = 1 if options.stepper == "implicit-euler" else 2
        tolerance = _TOLERANCE[order] * fineness ** (order + 1)
        self.job = job = structures.Stepper(
            order=order,
            known=1,
            end=abs(end - now),
            longest=abs(end - start) * min(fineness * 2, 0.25),
            tolerance=tolerance,
            # Comparison holds for Euler's steps only as far as they are solved.
            solver_tolerance=1e-11 if order == 1 else min(tolerance, 1e-5) / 10,
            residual_tolerance=options.tol or 0,
        )
        self._address, self._earlier_cycles = ctypes.addressof(job), 0
        self._attach(problem, [values] * 4)
        job.low, job.high = problem.terms.held_range
        job.height = max(
            np.ptp(problem.grid.part.range(values[problem.unknown])),
            problem.terms.sizes.slope * problem.grid.radius / 50,
        )
        if options.dt:
            job.fixed = job.end / math.ceil(job.end / options.dt - 1e-9)
            job.dt[0] = job.fixed / order  # two of Euler's half steps start BDF2
        else:
            first = np.clip(self._natural_time(), 1e-7 * job.longest, job.longest)
            job.dt[0] = first * min(fineness, 0.25)

    @property
    def time(self) -> float:
        """That of the latest state."""
        return self._time_after(self.job.now)

    @property
    def cycles(self) -> int:
        """The V-cycles taken so far."""
        return self._earlier_cycles + self._newton.linear.cycles

    def state(self, age: int = 1) -> Array:
        """The flat iterate of the latest step or, with a greater `age`, an earlier one."""
        return self._states[self.job.u[age]]

    def advance(self, until: float) -> bool:
        """Take some steps towards that time, and say whether it is reached. May raise `Stopped`."""
        job, problem = self.job, self.system.problem
        elapsed = min(abs(until - self._origin), job.end)
        if job.now < elapsed:
            problem.grid.part.ranks.listen()
            if self._options.max_iter and job.iterations >= self._options.max_iter:
                raise Stopped(
                    f"the limit of {self._options.max_iter} iterations was reached; raise max_iter"
                )
            if problem.changes_in_time or self._needs_python:
                outcome = self._step()
            else:
                more = 0 if self.system.part.is_shared else int(_WORK_AT_ONCE / self.system.work)
                most = 1 if self._options.max_iter else 3 + more
                outcome = self._native.advance(self._address, elapsed, most)
                outcome = (
                    self._finish(outcome) if outcome in (_UNSOLVED, _NEEDS_FACTORS) else outcome
                )
            if outcome == _TOO_SHORT:
                raise Stopped("the time steps have shrunk to nothing; the solution may blow up")
        return job.now >= elapsed * (1 - 1e-12)

    def values_at(self, time: float) -> Array:
        """On the grid, at a time within the last step, by the polynomial that the step fitted."""
        job, problem = self.job, self.system.problem
        lag = max(job.now - abs(time - self._origin), 0)
        if lag <= 1e-12 * job.now:
            return problem.on_grid(self.state())
        latest, before, older = (self.state(age) for age in (1, 2, 3))
        slope = (latest - before) / job.dt[1]
        if job.order == 2 and job.steps > 2:
            slope += (
                (slope - (before - older) / job.dt[2]) * (job.dt[1] - lag) / (job.dt[1] + job.dt[2])
            )
        then = problem.at(time) if problem.changes_in_time else problem  # for g and the obstacles
        values = problem.layout.view(latest - lag * slope)
        return then.on_grid(then.iterate(values))

    def move_to(self, moved: Discretisation) -> System:
        """Take up the discretisation of another time, whose unknowns or stencil may differ."""
        problem = self.system.problem
        if moved.layout is problem.layout:
            self.system.move_to(moved)
            self.job.linearised_at *= not moved.boundary.has_robin()
        else:
            self._earlier_cycles = self.cycles
            self._attach(
                moved, [np.nan_to_num(problem.on_grid(self.state(age))) for age in range(4)]
            )
        return self.system

    def _time_after(self, elapsed: float) -> float:
        is_last = elapsed >= self.job.end * (1 - 1e-12)
        return (
            self.system.problem.equation.span[1] if is_last else self._origin + self._sign * elapsed
        )

    def _attach(self, problem: Discretisation, states: list[Array]) -> None:
        """Bind the job to a discretisation, with these states on the grid."""
        self.system = system = self._bind(problem)
        self._newton = Newton(system, Log(problem.grid.h, None, [], None))
        job, layout, columns, multigrid = (
            self.job,
            system.layout,
            system.columns,
            self._newton.linear.multigrid,
        )
        arrays = layout.stack(8)
        self._states = {address(array): array for array in arrays[:4]}
        for age, (array, values) in enumerate(zip(arrays, states, strict=False)):
            layout.view(array)[...] = np.where(problem.unknown, values, 0)
            problem.boundary.put_g(array)
            job.u[age] = address(array)
        job.guess, job.residual, job.step, job.scales = map(address, arrays[4:])
        self._alive = arrays, np.zeros(2 * layout.size * (multigrid is None) + 1), np.zeros(1)
        job.work, job.stiffness = (
            address(self._alive[1]),
            address(columns.get("stiffness", self._alive[2])),
        )
        job.past, job.rate = address(columns["past"][0]), address(columns["rate"])
        job.past_of_patch = address(system.cut.columns["past"]) if system.cut else None
        job.equations, job.krylov = system.address, multigrid.address if multigrid else None
        job.threads, job.size = native.threads_for(3 * layout.size, system.threads), layout.size
        job.first, job.last = layout.start, layout.start + layout.shape[0] - bool(layout.periodic)
        job.unknown, job.unknowns = address(system.unknown), problem.unknowns
        job.diagonal, job.linearised_at = problem.terms.diagonal, 0
        is_bent = columns.keys() & {"spread", "carry", "lower", "upper"} or problem.equation.has(
            "reaction_law"
        )
        job.is_linear = not (
            problem.exponent.follows_solution
            or is_bent
            or sum(problem.table.row_lengths) > 1
            or problem.equation.changes("F")
        )
        self._needs_python = problem.exponent.follows_solution or "grain" in columns

    def _natural_time(self) -> float:
        """In which the equation would move u by its range."""
        self.system.freeze(self.state())
        rate = self._newton.measure(self.state()).euclidean / math.sqrt(self.job.unknowns)
        return self.job.height / rate if 0 < rate < math.inf else math.inf

    def _step(self) -> int:
        """One step, with the data of its end."""
        job, problem = self.job, self.system.problem
        self._native.propose(self._address)
        if problem.changes_in_time:
            moved = problem.at(self._time_after(job.now + job.dt[0]))
            self.move_to(moved)
            if moved.layout is not problem.layout:
                self._native.propose(self._address)
            moved.boundary.put_g(self.state(0))
        return self._finish(self._settle())

    def _settle(self) -> int:
        """Solve the step in compiled code. What follows u is frozen, first at the extrapolation."""
        job, system, u = self.job, self.system, self.state(0)
        if "grain" in system.columns:
            return _UNSOLVED
        if not system.problem.exponent.follows_solution:
            return self._native.settle(self._address)
        for _ in range(_ROUNDS):
            frozen = u.copy()
            system.freeze(u)
            if (outcome := self._native.settle(self._address)) != _DONE:
                return outcome
            change = system.norms(u - frozen).euclidean / math.sqrt(job.unknowns)
            if change <= job.solver_tolerance * job.height * 10 and not job.residual_tolerance:
                return _DONE
        return _UNSOLVED

    def _finish(self, outcome: int) -> int:
        """Conclude the step that is proposed, first solving it by every means if need be."""
        multigrid = self._newton.linear.multigrid
        if outcome == _NEEDS_FACTORS and multigrid:
            multigrid.use_factors()
            outcome = self._settle()
        if outcome != _DONE:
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
            np.copyto(u, self.state(), where=system.unknown)
        system.linear_diagonal = job.diagonal + system.columns["rate"].item()
        newton.log = Log(system.problem.grid.h, 2000 if job.fixed else 60, [], None)
        goal = Goal(max(job.solver_tolerance, 1e-10), self._options.tol)
        try:
            if not (system.problem.exponent.follows_solution and newton.run_coupled(u, goal)):
                solve_coupled(
                    system, u, goal, lambda u, goal, _: solve_frozen(newton, u, goal, persist=False)
                )
        finally:
            job.iterations += newton.log.iterations
            job.linearised_at = 0
        job.largest_residual = newton.measure(u).largest
