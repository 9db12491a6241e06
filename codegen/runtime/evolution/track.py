"""The last few states of a run, with the data of their time. stepping.py moves it on."""

import ctypes
from collections.abc import Set

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.data.obstacles import SIDES
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.moving import at_time
from codegen.runtime.discrete.system import Bind, System
from codegen.runtime.evolution.instants import after_the_instant
from codegen.runtime.evolution.schedule import Schedule, Stretch
from codegen.runtime.native import address, declarations


class Track:
    """It sets out from the time `now`, and starts afresh on each date.

    The job's clock counts from the last date. Like the schedule's, it runs forwards.
    """

    def __init__(
        self, discrete: Discretisation, bind: Bind, schedule: Schedule, order: int, now: float
    ) -> None:
        """It has no states until it is attached."""
        self.bind, self._sign = bind, discrete.equation.direction
        self.job = declarations.Stepper(order=order)
        self._address = ctypes.addressof(self.job)
        self._stretches, self._origin = schedule.stretches(self._sign * now), self._sign * now
        self.stretch: Stretch = next(self._stretches)
        self._first = discrete if schedule.is_idle else self._at(discrete, self._origin, None)

    @property
    def time(self) -> float:
        """That of the latest state."""
        is_over = self.job.now >= self.job.end
        return self._sign * (self.stretch.stop.time if is_over else self._origin + self.job.now)

    def state(self, age: int = 1) -> Array:
        """The flat iterate of the latest step or, with a greater `age`, an earlier one."""
        return self._states[self.job.u[age]]

    def is_on_the_date(self, time: float) -> bool:
        """Whether a time that has been reached is the end of the stretch."""
        return self._elapsed(time) >= self.job.end

    def values_at(self, time: float) -> Array:
        """On the grid, at a time within the last step, by the polynomial that the step fitted."""
        discrete, lag = self.system.discrete, self._lag(time)
        if not lag:
            return discrete.space.on_grid(self.state())
        if changing := self.stretch.changing:  # for g and the obstacles
            discrete = self._at(discrete, self._sign * time, changing)
        values = discrete.space.view(self.state() - lag * self._slope(lag))
        return discrete.space.on_grid(discrete.iterate(values))

    def rate_at(self, time: float) -> Array:
        """The same for u_t."""
        return self.system.space.on_grid(self._sign * self._slope(2 * self._lag(time)))

    def move_to(self, moved: Discretisation) -> System:
        """Take up the discretisation of another time, whose unknowns or stencil may differ."""
        discrete = self.system.discrete
        if moved.space is discrete.space:
            self.system.take_up(moved)
        else:
            self._attach(
                moved, [np.nan_to_num(discrete.space.on_grid(self.state(age))) for age in range(4)]
            )
        return self.system

    def _lag(self, time: float) -> float:
        lag: float = self.job.now - self._elapsed(time)
        return lag if lag > 1e-12 * self.job.now else 0.0

    def _slope(self, lag: float) -> Array:
        """Of the chord from the latest state to the polynomial's value that much earlier."""
        job, (latest, before, older) = self.job, (self.state(age) for age in (1, 2, 3))
        slope = (latest - before) / job.dt[1]
        if job.order == 2 and job.steps > self._steps_before + 2:
            slope += (
                (slope - (before - older) / job.dt[2]) * (job.dt[1] - lag) / (job.dt[1] + job.dt[2])
            )
        return slope

    def _elapsed(self, time: float) -> float:
        """On the job's clock. A time that rounding cannot tell from the next date is that date."""
        stop, forwards = self.stretch.stop, self._sign * time
        is_date = abs(forwards - stop.time) <= stop.leeway + 1e-15 * abs(time)
        return self.job.end if is_date else forwards - self._origin

    def _at(
        self, discrete: Discretisation, forwards: float, changed: Set[str] | None
    ) -> Discretisation:
        """With this stretch's data, at a time of the schedule."""
        return at_time(discrete, self._sign * self.stretch.inside(forwards), changed)

    def _move_to_time(self, elapsed: float, changed: Set[str] | None) -> None:
        self.move_to(self._at(self.system.discrete, self._origin + elapsed, changed))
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
        job, discrete, start = self.job, self.system.discrete, self.stretch.start
        if self._origin <= start.time + start.leeway and self.stretch.switched & SIDES.keys():
            values = after_the_instant(discrete, values, start)
        u = discrete.iterate(values)
        for age in range(4):
            self.state(age)[...] = u
        job.now, job.end, job.known = 0.0, self.stretch.stop.time - self._origin, 1
        job.window, self._steps_before = None, job.steps

    def _attach(self, discrete: Discretisation, states: list[Array]) -> None:
        """Bind the job to a discretisation, with these states on the grid."""
        self.system = system = self.bind(discrete)
        job, layout, inputs = self.job, system.space, system.inputs
        self._arrays = arrays = layout.stack(8)
        self._states = {address(array): array for array in arrays[:4]}
        for age, (array, values) in enumerate(zip(arrays, states, strict=False)):
            layout.view(array)[...] = np.where(discrete.space.unknown, values, 0)
            discrete.boundary.put_g(array)
            job.u[age] = address(array)
        job.guess, job.residual, job.step, job.scales = map(address, arrays[4:])
        self._stiffness = inputs.get("stiffness", np.zeros(1))
        job.stiffness, job.diagonal = address(self._stiffness), discrete.terms.diagonal
        job.past, job.rate = address(inputs["past"][0]), address(inputs["rate"])
        job.past_of_patch = address(system.cut.inputs["past"]) if system.cut else None
        job.equations, job.threads, job.size = system.address, system.vectors.threads, layout.size
        job.unknown, job.unknowns = address(system.space.mask), discrete.space.count
