"""The same discrete problem with one parameter moved a little. Its residual gives ∂G_h/∂a."""

import copy
from collections.abc import Callable

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, near_zero
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.moving import moved_to
from codegen.runtime.discrete.source import Source
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.equation import Equation

SHARE = 1e-7  # of the parameter: too little to change a policy, with nine digits left over rounding
_WIDEST = 0.05  # of the parameter, for a secant across a jump


class Nudge:
    """The parameter `name` is moved by `step`, which makes `twin` of a discretisation."""

    def __init__(self, discrete: Discretisation, name: str) -> None:
        self._equation = equation = discrete.equation
        self.name, self.value = name, equation.parameters[name]
        self.use = (equation.about.uses or {})[name]
        self._size = abs(self.value or equation.about.parameters[name] or 1.0)
        if "equation" in self.use.arguments and "f" in discrete.arrays:
            raise ProblemError(f"For a derivative in {name}, give f in the spec, and not to solve.")
        for side in (1, -1):  # it may be at the end of its range
            self.step = (self.value + side * SHARE * self._size) - self.value
            try:
                self._nudged = self._with(self.step)
                self.twin = self._twin_of(discrete)
                return
            except ProblemError as error:
                reason = error
        raise ProblemError(f"There is no derivative in {name}, since it cannot be moved: {reason}")

    def follow_jumps_of_f(self, twin: Discretisation) -> None:
        """Mend a twin's f, after it has been sampled."""
        if "f" in self.use.jumps and "f" not in twin.arrays:
            twin.source.replace(
                self.across_jumps(
                    twin.grid, "f", lambda on: Source(on, twin.space, None, None).values
                )
            )

    def across_jumps(self, grid: Grid, datum: str, sample: Callable[[Grid], Array]) -> Array:
        """A datum on the twin's grid, by a secant over which its jumps move by a cell each way.

        A cell's mean is taken at a few hundred points, and the step alone would pass none of them.
        """
        time = grid.equation.time
        width = self._a_cell(grid, datum)
        here, ahead, behind = (
            sample(grid.posing(self._with(change).at(time))) for change in (0, width, -width)
        )
        here += self.step / (2 * width) * (ahead - behind)
        return here

    def _with(self, change: float) -> Equation:
        values = self._equation.parameters | {self.name: self.value + change}
        return Equation(self._equation.about, values)

    def _twin_of(self, discrete: Discretisation) -> Discretisation:
        apart, grid = copy.copy(discrete), discrete.grid
        apart.source = discrete.source.apart()
        twin = moved_to(apart, grid.posing(self._nudged.at(grid.equation.time)), self.use.arguments)
        ours, its = discrete.space, twin.space
        is_alike = (ours.size, ours.start) == (its.size, its.start)
        if its is not ours and grid.anywhere(not is_alike or (its.unknown != ours.unknown).any()):
            raise ProblemError("the nodes that are solved for change at this very value.")
        self.follow_jumps_of_f(twin)
        return twin

    def _a_cell(self, grid: Grid, datum: str) -> float:
        """The change in the parameter that moves the datum's quickest jump by a cell."""
        points, speed = grid.points(np.flatnonzero(grid.inside)), 1 / (_WIDEST * self._size)
        sides = (self._equation, self._nudged)
        before, after = (e.at(grid.equation.time).switches(datum, points, False) for e in sides)
        level, moved = np.full((2, *grid.shape), np.nan)
        for old, new in zip(before, after, strict=True):
            level[grid.inside], moved[grid.inside] = old, new
            wide, own = grid.around(level, 1)
            slopes = (np.gradient(wide, axis=axis)[own] for axis in range(wide.ndim))
            with np.errstate(all="ignore"):
                speeds = np.abs(moved - level) / np.sqrt(sum(s**2 for s in slopes)) / abs(self.step)
            speed = max(speed, grid.largest(speeds[near_zero(wide)[own] & np.isfinite(speeds)]))
        return 1 / speed
