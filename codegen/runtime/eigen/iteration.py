"""Shifted inverse iteration, with Anderson's mixing, on each of a sequence of grids."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.eigen.pencils import Pencil
from codegen.runtime.solvers.fixed_point import Anderson
from codegen.runtime.solvers.globalise import solve_frozen
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Stopped
from codegen.runtime.solvers.nested import GridFunction, Nested
from codegen.runtime.solvers.newton import Newton

_STEPS = 200  # ten times what a well separated eigenvalue takes from a constant
_BEFORE_A_SHIFT = 8  # steps. A nearer shift is quicker, but is safe only from a good u.
_ROUGHLY = 0.03  # of u's size: from a constant, near enough to show the sizes of the terms
_DEPTH = 4  # of the mixing

Step = Callable[[Array, float], None]  # solves the loaded system in place, to within that error


def iterate(
    pencil: Pencil, u: Array, eigenvalue: float, step: Step, allowed: Callable[[], float]
) -> float:
    """Improve u in place until its error is `allowed`, and return λ. May raise `Stopped`."""
    system, grid = pencil.system, pencil.grid
    mixing, v, last = Anderson(grid, _DEPTH, 1.0), system.space.zeros(), math.inf
    for count in range(1, _STEPS + 1):
        pencil.load(u, eigenvalue)
        v[...] = u
        step(v, max(last / 3, allowed()))
        if is_slow := count % _BEFORE_A_SHIFT == 0:
            raw = v.copy()
        before, eigenvalue = eigenvalue, pencil.corrected(eigenvalue, pencil.normalise(v))
        if math.isnan(eigenvalue):
            raise Stopped(
                "u lost its sign; there may be no principal eigenvalue, or u varies by more than "
                "ten powers of ten, as under a strong drift"
            )
        change = v - u
        distance = system.vectors.norms(change).largest
        size = system.extent(v).size
        distance = max(distance, size * abs(eigenvalue - before) / (abs(eigenvalue) + pencil.rate))
        if distance <= allowed():
            u[...] = v
            return eigenvalue
        if is_slow:
            pencil.sharpen(u, raw, before)
            mixing = Anderson(grid, _DEPTH, 1.0)
        u[...], last = mixing.next(u, change), distance
        pencil.normalise(u)
    raise Stopped(
        f"inverse iteration had not settled after {_STEPS} steps (u last moved by {last:.2g}); "
        "the eigenvalue may not be the same all over the domain, as where no path joins two parts"
    )


@dataclass
class InverseIteration(Nested):
    """It leaves a system loaded for a further step, and its λ among the `eigenvalues`."""

    eigenvalues: dict[Discretisation, float] = field(default_factory=dict)

    def solve(self, system: System, u: Array, goal: Goal, log: Log, is_start_given: bool) -> None:
        discrete, pencil, newton = system.discrete, Pencil.of(system), Newton(system, log)
        is_warm = is_start_given or self._start_from_coarser(discrete, u, None)
        start, eigenvalue = pencil.guess()
        if is_warm and not math.isnan(pencil.corrected(eigenvalue, pencil.normalise(u))):
            latest = next(reversed(self.eigenvalues.values()), eigenvalue)
            eigenvalue = pencil.quotient(u, latest)
        else:
            u[...] = start
        self.eigenvalues[discrete] = eigenvalue

        def step(v: Array, error: float) -> None:
            solve_frozen(newton, v, Goal(min(error / (system.extent(v).size or 1.0), 1e-2)))

        try:
            last = min(goal.accuracy, discrete.grid.fineness**2 / 30)
            for accuracy in [last] if is_warm else [_ROUGHLY, last]:
                pencil.load(u, eigenvalue, is_shifted=False)
                discrete.terms = discrete.read_terms()  # whose sizes follow the right side
                system.inputs.read_again()
                allowed = functools.partial(_allowed, system, u, Goal(accuracy, goal.tol))
                eigenvalue = iterate(pencil, u, eigenvalue, step, allowed)
                self.eigenvalues[discrete] = eigenvalue
        finally:
            self.cycles = newton.linear.cycles
        pencil.load(u, eigenvalue)

    def eigenvalue(self, discrete: Discretisation) -> float:
        return self.eigenvalues[discrete]

    def polish(self, answer: GridFunction, goal: Goal) -> None:
        """Fully, since short steps need not mean a small error if the next eigenvalue is near."""
        super().polish(answer, Goal(min(goal.accuracy, Goal().accuracy)))

    def bound(self, system: System, u: Array, residual: float) -> None:
        """Barriers enclose λ, and not u."""


def _allowed(system: System, u: Array, goal: Goal) -> float:
    extent = system.extent(u)
    if goal.tol:
        return max(goal.tol / (2 * extent.stiffness), extent.error_roundoff)
    return goal.error_allowed(extent)
