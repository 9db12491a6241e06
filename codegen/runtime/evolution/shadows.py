"""Derivatives in t and in parameters, carried along with the steps.

For each parameter a, a shadow holds u + δ ∂u/∂a. It takes the very steps that u does, and each is
corrected with u's Jacobian, as in derivatives/stationary.py. If a moves a date, the shadow's steps
are stretched to land on it. This is Bock's internal numerical differentiation.
"""

import ctypes
import functools
from collections.abc import Callable, Set

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.derivatives.nudge import Nudge
from codegen.runtime.derivatives.wanted import Fields, Wanted
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.moving import moved_to
from codegen.runtime.discrete.system import Bind
from codegen.runtime.evolution.instants import at_the_instant
from codegen.runtime.evolution.plan import Plan
from codegen.runtime.evolution.schedule import Schedule
from codegen.runtime.evolution.stepping import Stepper
from codegen.runtime.evolution.track import Track
from codegen.runtime.evolution.window import Window
from codegen.runtime.native.declarations import DONE, NEEDS_FACTORS
from codegen.runtime.options import Options
from codegen.runtime.solvers.log import Stopped

Start = Callable[[Discretisation], Array]  # u at the time from which a run sets out, on any grid
_ROUNDS = 3  # of freezing a θ that follows u


class Shadow(Track):
    """Of a run that sets out from the start of time."""

    def __init__(
        self, discrete: Discretisation, name: str, bind: Bind, plan: Plan, start: Start
    ) -> None:
        self.nudge = nudge = Nudge(discrete, name)
        twin, schedule = nudge.twin, plan.schedule
        if nudge.use.moves_dates or not nudge.value:  # at 0 it may hide a datum's changes
            with twin.grid.jointly():
                schedule = Schedule(twin)
            _require_alike(plan.schedule, schedule, name)
        super().__init__(twin, bind, schedule, plan.order, twin.equation.span[0])
        if "initial" in nudge.use.jumps and "initial" not in twin.arrays:
            first = twin.grid.at(twin.equation.span[0])
            self.start = nudge.across_jumps(
                first, "initial", lambda on: start(moved_to(twin, on, ()))
            )
        else:
            self.start = start(twin)
        self._attach(self._first, [self.start] * 4)
        self._start_afresh(self.start)
        self.window: Window | None = None

    def _at(
        self, discrete: Discretisation, forwards: float, changed: Set[str] | None
    ) -> Discretisation:
        moved = super()._at(discrete, forwards, changed)
        if moved.source is not discrete.source:
            self.nudge.follow_jumps_of_f(moved)
        return moved


class Differentiating(Stepper):
    """A stepper with a shadow for each parameter that is wanted."""

    def __init__(
        self,
        discrete: Discretisation,
        bind: Bind,
        options: Options,
        plan: Plan,
        start: Start,
        now: float,
    ) -> None:
        self.wanted, self.start = Wanted(discrete.equation.about, options.diff), start(discrete)
        super().__init__(discrete, bind, options, plan, self.start, now)
        self._shadows = [
            Shadow(discrete, name, bind, plan, start) for name in self.wanted.parameters
        ]
        for leader, shadow in zip([self, *self._shadows], self._shadows, strict=False):
            leader.job.shadow = shadow._address
            shadow.system.bar(self.system.barrier)

    def first_rates(self) -> Fields:
        """The derivatives in t and in parameters, before any step."""
        system, inside = self.system, self.system.discrete.grid.inside
        found = {
            shadow.nudge.name: np.where(inside, shadow.start - self.start, np.nan)
            / shadow.nudge.step
            for shadow in self._shadows
        }
        if self.wanted.time:
            system.inputs.freeze(self.state())
            system.inputs.overwrite({"rate": 0.0})
            system.residual(self.state(), rate := system.space.zeros())
            rate /= -system.row_factors()
            boundary, soon = system.discrete.boundary, 1e-7 * self.job.end
            later = boundary.on(system.discrete.grid.at(self._sign * (self._origin + soon)))
            rate[boundary.places] = (later.g - boundary.g) / soon
            found[self.wanted.time] = system.space.on_grid(self._sign * rate)
        return found

    def rates_at(self, time: float, u: Array) -> Fields:
        """The same at a time within the last step, for which `values_at` gave u."""
        found = {self.wanted.time: self.rate_at(time)} if self.wanted.time else {}
        is_on_the_date, elapsed = self.is_on_the_date(time), self._elapsed(time)
        u = _frame(self, time, u) if self._shadows else u
        for shadow in self._shadows:
            own = shadow.stretch.stop.time
            if not is_on_the_date:
                own = shadow._origin + elapsed * (shadow.job.end / self.job.end)
            change = _frame(shadow, self._sign * own, shadow.values_at(self._sign * own)) - u
            ours = self.stretch.stop.time if is_on_the_date else self._origin + elapsed
            if own != ours and time != self.system.discrete.equation.span[1]:
                change -= self._sign * (own - ours) * self.rate_at(time)
            found[shadow.nudge.name] = change / shadow.nudge.step
        return found

    def project(self) -> None:
        before = self.state().copy()
        super().project()
        for shadow in self._shadows:
            shadow.state()[...] += self.state() - before

    def _pass_the_date(self) -> None:
        super()._pass_the_date()
        for shadow in self._shadows:
            shadow._pass_the_date()

    def _is_covered(self) -> bool:
        before = self._windows.window if self.job.window else None
        if not super()._is_covered():
            return False
        for shadow in self._shadows if (window := self._windows.window) is not before else ():
            move = functools.partial(shadow._move_to_time, changed=self.stretch.changing)
            ends = (
                np.array([window.fields.start, window.fields.stop]) * shadow.job.end / self.job.end
            )
            shadow.window = Window(shadow.system, move, *ends.tolist())
            shadow.job.window = ctypes.addressof(shadow.window.fields)
        return True

    def _conclude(self) -> int:
        job, system = self.job, self.system
        if self._shadows:
            system.inputs.freeze(self.state(0))
            self._native.find_residual(system.address, job.u[0], job.residual)
        for shadow in self._shadows:
            if self._correct(shadow) != DONE:
                if job.fixed:
                    raise Stopped(
                        f"the derivative in {shadow.nudge.name} could not be found; try a smaller "
                        "dt, or leave it out"
                    )
                return self._native.shorten(self._address, 0.25)
        return super()._conclude()

    def _correct(self, shadow: Shadow) -> int:
        if changing := self.stretch.changing:
            ratio = shadow.job.end / self.job.end
            shadow._move_to_time((self.job.now + self.job.dt[0]) * ratio, changing)
        jobs, multigrid = (self._address, shadow._address), self._newton.linear.multigrid
        self._native.predict(*jobs)
        shadow.system.discrete.boundary.put_g(shadow.state(0))
        for _ in range(_ROUNDS if self.system.discrete.exponent.follows_solution else 1):
            shadow.system.inputs.freeze(shadow.state(0))
            if (outcome := self._native.correct(*jobs)) == NEEDS_FACTORS and multigrid:
                multigrid.use_factors()
                outcome = self._native.correct(*jobs)
        return outcome


def _frame(track: Track, time: float, values: Array) -> Array:
    stop = track.stretch.stop
    is_an_instant = track.is_on_the_date(time) and stop.leeway
    return at_the_instant(track.system.discrete, values, stop) if is_an_instant else values


def _require_alike(ours: Schedule, its: Schedule, name: str) -> None:
    changes = [[stretch.changing for stretch in s.stretches(-np.inf)] for s in (ours, its)]
    if changes[0] != changes[1]:
        raise ProblemError(
            f"There is no derivative in {name} at this very value, at which two dates fall "
            f"together or a datum ceases to change in time. Move {name} a little."
        )
