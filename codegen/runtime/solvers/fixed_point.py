"""The outer iteration for a θ that follows the solution: freeze v, solve for u, repeat."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped

# Takes u to the goal, with θ already frozen at the v that it is told of.
InnerSolver = Callable[[Array, Goal, Array | None], None]
# Tries to finish at once, and says whether it did. It is offered after 4, 8, 16, ... rounds.
Shortcut = Callable[[Array, Goal], bool]

_PATIENCE = 12  # rounds without progress before the mixing is changed
# (depth, damping) in turn. Where a solution has only just ceased to exist, Anderson stays put,
# and plain rounds creep past. Damping tames a map that overshoots.
_STRATEGIES = ((5, 1.0), (0, 1.0), (5, 0.5), (0, 0.3), (10, 0.2), (0, 0.05))
_ROUNDS = (400, 5000)  # the limit on them: higher where they are cheap, on small monotone systems
_ROUNDS_FOR_OPERATORS = 130  # just past the shortcut that is offered after 128


class Anderson:
    """Anderson mixing: the combination of recent results whose change is least."""

    def __init__(self, grid: Lattice, depth: int, damping: float) -> None:
        self._grid, self._depth, self._damping = grid, depth, damping
        self.is_plain = depth == 0
        self._last: tuple[Array, Array] | None = None
        self._differences: list[tuple[Array, Array]] = []

    def next(self, v: Array, change: Array) -> Array:
        """The next v, given that the map takes v to v + change."""
        result = v + self._damping * change
        if self._last and self._depth:
            newest = result - self._last[0], change - self._last[1]
            self._differences = [*self._differences, newest][-self._depth :]
        self._last = result, change
        if not self._differences:
            return result
        # einsum, not BLAS, whose threads would fight the kernels' and change the rounding.
        changes = [difference for _, difference in self._differences]
        products = np.array([[np.einsum("i,i", a, b) for b in (*changes, change)] for a in changes])
        products = self._grid.merged(np.add.reduce, products)
        lengths = np.sqrt(products.diagonal()) + 1e-300
        gram = products[:, :-1] / lengths / lengths[:, None]
        weights = np.linalg.lstsq(gram, products[:, -1] / lengths, rcond=1e-10)[0] / lengths
        mixed = result.copy()
        for weight, (difference, _) in zip(weights, self._differences, strict=True):
            mixed -= weight * difference
        return mixed


class Mixing:
    """Moves on to the next strategy whenever the one in use stops making progress."""

    def __init__(self, grid: Lattice) -> None:
        self._grid, self._strategies = grid, itertools.cycle(_STRATEGIES)
        self._previous: Array = np.zeros(0)
        self._mixer = Anderson(grid, *next(self._strategies))
        self._least, self._waited = math.inf, 0

    def _switch(self) -> None:
        self._mixer = Anderson(self._grid, *next(self._strategies))
        self._least, self._waited = math.inf, 0

    def next(self, v: Array, change: Array, distance: float) -> Array:
        """As `Anderson.next`; `distance` is the size of the change."""
        if distance < 0.9 * self._least:
            self._least, self._waited = distance, 0
        elif not (
            self._mixer.is_plain and self._grid.total(np.einsum("i,i", change, self._previous)) > 0
        ):
            self._waited += 1  # plain rounds that keep one direction are getting somewhere
        if self._waited > _PATIENCE:
            self._switch()
        self._previous = change
        return self._mixer.next(v, change)


def solve_coupled(
    system: System, u: Array, goal: Goal, inner: InnerSolver, shortcut: Shortcut | None = None
) -> None:
    """Solve in place with θ taken from u itself. The first v is the start. May raise `Stopped`."""
    if not system.discrete.exponent.follows_solution:
        inner(u, goal, None)
        return
    # The margin allows for an outer map that contracts slowly.
    goal = Goal(goal.accuracy / 10, goal.tol)
    rough = Goal(1e-5)  # a rougher first solve can tip the iteration onto another branch
    v, mixing = u.copy(), Mixing(system.discrete.grid)
    discrete = system.discrete
    rounds = int(np.clip(2e7 / discrete.space.count * system.traits.is_monotone, *_ROUNDS))
    if shortcut and discrete.equation.about.operator.phases:  # more would take minutes, and in vain
        rounds = _ROUNDS_FOR_OPERATORS
    for round_ in range(rounds):
        if shortcut and round_ >= 4 and round_.bit_count() == 1 and shortcut(u, goal):
            return
        try:
            system.inputs.freeze(v)
        except ProblemError:  # mixing may overshoot the values on which a law is defined
            v = u.copy()
            system.inputs.freeze(v)
        inner(u, rough, v)
        change, extent = u - v, system.extent(u)
        distance = system.vectors.norms(change).largest
        doubt = max(distance, rough.error_allowed(extent))
        may_be_done = goal.tol or doubt <= goal.error_allowed(extent)
        if may_be_done and goal.is_met(extent, doubt, system.coupled_residual(u)):
            return
        rough = Goal(min(rough.accuracy, 1e-2 * distance / (extent.size or 1.0)))
        v = mixing.next(v, change, distance)
    subject = "the phases" if discrete.exponent.is_fixed else "θ"
    raise Stopped(
        f"{subject} did not converge in {rounds} outer iterations (u last moved by "
        f"{distance:.2g}); try another initial" + ", or a larger eps" * discrete.scheme.has_eps
    )
