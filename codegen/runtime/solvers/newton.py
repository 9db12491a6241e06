"""Semismooth Newton with backtracking, for one grid and one frozen θ."""

from __future__ import annotations

import math

from codegen.runtime.arrays import Array
from codegen.runtime.linear.solver import LinearSolver
from codegen.runtime.solvers.goal import Goal, relaxation_time, residual_floor
from codegen.runtime.solvers.log import Log
from codegen.runtime.system import Norms, System

_REDUCTION = 0.03  # asked of each linear solve
_MEMORY = 4  # a step must beat the worst of this many residuals: changes of policy raise it
_SHORTEST_STEP = 1 / 256
_SIMILAR = 1e-4  # after a step this small beside u, the coarse operators are kept


class Newton:
    """Holds the work arrays and the linear solver, which serve every run on the grid."""

    def __init__(self, system: System, log: Log) -> None:
        self.system, self.log = system, log
        self.linear = LinearSolver(system.matrix, system.threads)
        self._residual, self._step, self._trial = system.layout.stack(3)

    def measure(self, u: Array) -> Norms:
        """The norms of G_h(u)."""
        self.system.residual(u, self._residual)
        return self.system.norms(self._residual)

    def run(self, start: Array, goal: Goal, steps: int, stage: str = "newton") -> bool:
        """Improve `start` in place, and say whether it met the goal within `steps` steps."""
        system = self.system
        u, trial = start, self._trial
        norms = self.measure(u)
        recent = [norms.euclidean]
        last_length = math.inf
        try:
            for _ in range(steps):
                if norms.largest <= (goal.tol or 0.0):
                    return True
                self.log.allow()
                similar = last_length <= _SIMILAR * system.extent(u)[1]
                if not self._find_step(u, norms, similar):
                    return False
                length = system.norms(self._step).largest
                floor = residual_floor(system, u)
                before = norms
                fraction, norms = self._backtrack(u, trial, max(recent[-_MEMORY:]), floor)
                self.log.record(stage, norms.largest if fraction else before.largest)
                if not fraction:
                    return self._is_done(u, goal, before, length, 1.0)
                if norms.largest > max(before.largest, floor) and system.eps == system.problem.eps:
                    self.log.offer(u, before.largest)
                u, trial = trial, u
                recent.append(norms.euclidean)
                contraction = max(norms.euclidean / before.euclidean, length / last_length)
                if fraction == 1 and self._is_done(u, goal, norms, length, contraction):
                    return True
                last_length = fraction * length
            return norms.largest <= (goal.tol or 0.0)
        finally:
            if u is not start:
                start[...] = u

    def implicit_step(self, u: Array, tau: float) -> bool:
        """Take one linearised implicit Euler step of length τ, if the linearisation holds."""
        system = self.system
        self.log.allow()
        before = self.measure(u)
        accepted = self._find_step(u, before, similar=False, shift=1 / tau)
        if accepted:
            system.displace(self._trial, u, -1.0, self._step)
            after = self.measure(self._trial)
            system.displace(self._residual, self._residual, -1 / tau, self._step)
            defect = system.norms(self._residual).euclidean
            accepted = min(defect, after.euclidean) < 0.7 * before.euclidean
        if accepted:
            u[...] = self._trial
        self.log.record("pseudo-time", (after if accepted else before).largest)
        return accepted

    def _find_step(self, u: Array, norms: Norms, similar: bool, shift: float = 0.0) -> bool:
        system = self.system
        if not 0 < norms.euclidean < math.inf:
            return False
        system.linearise(u, self._residual)
        if shift:
            system.matrix.planes[0, system.unknown] += shift * system.unit
        return self.linear.solve(
            self._residual, norms.largest, system.unit, self._step, _REDUCTION, similar
        )

    def _backtrack(
        self, u: Array, trial: Array, to_beat: float, floor: float
    ) -> tuple[float, Norms]:
        """The fraction of the step that was taken into `trial`, or 0, and the residual there."""
        fraction = 1.0
        while fraction >= _SHORTEST_STEP:
            self.system.displace(trial, u, -fraction, self._step)
            norms = self.measure(trial)
            if norms.euclidean <= (1 - 1e-3 * fraction) * to_beat or norms.largest <= floor:
                return fraction, norms
            fraction /= 2
        return 0.0, norms

    def _is_done(
        self, u: Array, goal: Goal, norms: Norms, length: float, contraction: float
    ) -> bool:
        system = self.system
        floor = residual_floor(system, u)
        if goal.tol is not None:
            if goal.tol < norms.largest and length <= Goal(0.0).error_allowed(system, u):
                raise goal.out_of_reach(norms.largest)
            return norms.largest <= goal.tol
        # The step measures the error before it, and the contraction what it left.
        error = length * min(2.0, 5 * max(contraction, _REDUCTION))
        allowed = goal.error_allowed(system, u)
        # Where the source is very steep, steps are short while the residual is still large.
        is_balanced = norms.largest <= max(1e3 * floor, allowed * system.linear_diagonal)
        return error <= allowed and is_balanced


def march_implicitly(newton: Newton, u: Array, steps: int) -> None:
    """Follow the pseudo-time flow with growing steps, until they are as good as Newton's."""
    tau = newton.system.unit
    for _ in range(steps):
        tau *= 2 if newton.implicit_step(u, tau) else 0.25
        if tau > 100 * relaxation_time(newton.system):
            return
