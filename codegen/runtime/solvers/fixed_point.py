"""The outer iteration for a θ that follows the solution: freeze v, solve for u, repeat."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.system import System

# Takes u to the goal, with θ already frozen at the v that it is told of.
InnerSolver = Callable[[Array, Goal, Array | None], None]

_PATIENCE = 12  # rounds without progress before the mixing is changed
# (depth, damping) in turn. Where a solution has only just ceased to exist, Anderson stays put,
# and plain rounds creep past. Damping tames a map that overshoots.
_STRATEGIES = ((5, 1.0), (0, 1.0), (5, 0.5), (0, 0.3), (10, 0.2), (0, 0.05))
_ROUNDS = (400, 5000)  # the limit on them, which is higher the smaller the grid


class Anderson:
    """Anderson mixing: the combination of recent results whose change is least."""

    def __init__(self, depth: int, damping: float) -> None:
        self._depth, self._damping = depth, damping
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
        lengths = np.sqrt(products.diagonal()) + 1e-300
        gram = products[:, :-1] / lengths / lengths[:, None]
        weights = np.linalg.lstsq(gram, products[:, -1] / lengths, rcond=1e-10)[0] / lengths
        mixed = result.copy()
        for weight, (difference, _) in zip(weights, self._differences, strict=True):
            mixed -= weight * difference
        return mixed


def solve_coupled(system: System, u: Array, goal: Goal, inner: InnerSolver) -> None:
    """Solve in place with θ taken from u itself. The first v is the start. May raise `Stopped`."""
    if not system.problem.exponent.follows_solution:
        inner(u, goal, None)
        return
    v = u.copy()
    strategy, waited, least = 0, 0, np.inf
    mixer = Anderson(*_STRATEGIES[0])
    accuracy = 1e-5  # a rougher first solve can tip the iteration onto another branch
    rounds = int(np.clip(2e7 / system.problem.unknowns, *_ROUNDS))
    previous = np.zeros_like(u)
    for _ in range(rounds):
        system.freeze(v)
        inner(u, Goal(accuracy), v)
        change = u - v
        distance = system.norms(change).largest
        if _is_done(system, u, goal, max(distance, Goal(accuracy).error_allowed(system, u))):
            return
        accuracy = min(accuracy, 1e-2 * distance / (min(system.extent(u)) or 1.0))

        is_creeping = mixer.is_plain and np.einsum("i,i", change, previous) > 0
        waited = 0 if distance < 0.9 * least else waited + (not is_creeping)
        least, previous = distance if distance < 0.9 * least else least, change
        if waited > _PATIENCE:
            strategy, waited, least = strategy + 1, 0, np.inf
            mixer = Anderson(*_STRATEGIES[strategy % len(_STRATEGIES)])
        v = mixer.next(v, change)
    raise Stopped(
        f"θ did not settle in {rounds} outer iterations (u last moved by {distance:.2g}); "
        "try another initial, or a larger eps"
    )


def _is_done(system: System, u: Array, goal: Goal, doubt: float) -> bool:
    """`doubt` is the greater of the last outer change and the inner solve's error."""
    if goal.tol is None and doubt > Goal(goal.accuracy / 10).error_allowed(system, u):
        return False  # the margin allows for an outer map that contracts slowly
    system.freeze(u)
    residual = system.largest_residual(u)
    if goal.tol is None:
        return Goal(goal.accuracy / 10).is_balanced(system, u, residual)
    if residual > goal.tol and doubt <= Goal(0.0).error_allowed(system, u):
        raise goal.out_of_reach(residual)
    return residual <= goal.tol
