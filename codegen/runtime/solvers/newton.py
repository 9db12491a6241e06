"""Semismooth Newton with backtracking, on one grid."""

import math
from collections.abc import Callable

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.scales import Extent
from codegen.runtime.discrete.system import System
from codegen.runtime.discrete.vectors import Norms
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.linear.solver import LinearSolver
from codegen.runtime.solvers.log import Log
from codegen.runtime.solvers.resolvent import Resolvent

_REDUCTION = 0.03  # asked of each linear solve
FEW_STEPS = 15  # from a start that should be close: twice what Newton then usually takes
MANY_STEPS = 150  # from any other, when a misplaced extremum moves by only a cell in each
_PATIENCE = 20  # steps in which the residual must halve
_SIMILAR = 1e-3  # after a step this small beside u, the coarse operators are kept


class Newton:
    """Holds the work arrays and the linear solver, which serve every run on the grid."""

    def __init__(self, system: System, log: Log | None = None) -> None:
        self.system, self.log, self._native = system, log or Log(), native.library().functions
        if not system.linear_solver:
            system.linear_solver = LinearSolver(
                system.matrix, system.threads, system.traits.is_first_order
            )
        self.linear: LinearSolver = system.linear_solver
        self._residual, self._step, self._trial = system.space.stack(3)
        self._is_coupled = False  # whether θ and the phase move with u
        self._resolvent = Resolvent(system) if system.discrete.table.form.has_knots else None

    def measure(self, u: Array) -> Norms:
        """The norms of G_h(u)."""
        if self._is_coupled:
            self.system.inputs.freeze(u)
        return self.system.measure(u, self._residual)

    def run(self, start: Array, goal: Goal, steps: int, stage: str = "newton") -> bool:
        """Improve `start` in place, and say whether it met the goal within `steps` steps."""
        if self.system.discrete.terms.sizes.preconditioning:
            u = self.system.space.copy(start)
            with self.system.inputs.preconditioned():
                has_converged = self._run(u, Goal(goal.accuracy), steps, stage)
            if has_converged:
                start[...] = u
                if goal.tol is None:
                    return True
        return self._run(start, goal, steps, stage)

    def _run(self, start: Array, goal: Goal, steps: int, stage: str) -> bool:
        system = self.system
        u, trial = start, self._trial
        trail = [self.measure(u)]
        extent, last_length = system.extent(u), math.inf
        try:
            while not (before := trail[-1]).largest <= (goal.tol or 0.0):
                if len(trail) > steps or _has_stalled(trail):
                    return False
                self.log.allow()
                self._linearise(u, extent)
                if not self._solve(similar=last_length <= _SIMILAR * extent.size):
                    return False
                length = system.vectors.norms(self._step).largest
                fraction, after = self._backtrack(u, trial, before, extent.exact_residual)
                self.log.record(stage, after.largest)
                if not fraction:
                    return goal.is_met(extent, 2 * length, before.largest, is_slow=True)
                is_true = system.inputs.softening == 1 and not system.inputs.is_preconditioned
                if is_true and after.largest > 2 * before.largest:
                    self.log.offer(u, before.largest)
                u, trial = trial, u
                trail.append(after)
                extent = system.extent(u)
                share_left = max(after.euclidean / before.euclidean, _REDUCTION)
                error = self._native.error_left(length, last_length, share_left)
                is_slow = length > last_length / 2
                if fraction == 1 and goal.is_met(extent, error, after.largest, is_slow):
                    break
                last_length = fraction * length or math.inf
            return True
        finally:
            if u is not start:
                start[...] = u

    def run_coupled(self, start: Array, goal: Goal) -> bool:
        """The same with θ and the phase taken from u itself. If that fails, `start` is kept.

        It rescues a two-phase F, for which rounds with the phase frozen can take minutes.
        """
        u, self._is_coupled = self.system.space.copy(start), True
        try:
            has_converged = self.run(u, goal, MANY_STEPS)
        except ProblemError:  # a law of θ has no value at some iterate
            has_converged = False
        finally:
            self._is_coupled = False
        if has_converged:
            start[...] = u
        return has_converged

    def step_regardless(
        self, u: Array, damping: float, reduction: float = _REDUCTION, leak: float = 0.0
    ) -> float:
        """Take this much of a Newton step, whatever it does to the residual. Returns its length.

        Each row of the matrix sums to at least `leak` times its diagonal.
        """
        self.log.allow()
        self.measure(u)
        self._linearise(u, self.system.extent(u))
        if leak:
            own = self.system.matrix.planes[0]
            np.maximum(own, leak, out=own, where=self.system.space.mask)
        if not self._solve(False, reduction):
            return math.nan
        self._move(u, u, damping)
        self.log.record("undamped", self.measure(u).largest)
        return self.system.vectors.norms(self._step).largest

    def implicit_step(self, u: Array, tau: float) -> bool:
        """Take one linearised implicit Euler step of length τ, if the linearisation holds."""
        system = self.system
        self.log.allow()
        before = self.measure(u)
        scales = system.row_scales(u)
        np.minimum(scales, 1e30 * tau, out=scales)  # an empty row's is past single precision
        self._residual *= scales
        system.matrix.planes[0] += scales / tau
        if accepted := self._solve(similar=False):
            system.vectors.displace(self._trial, u, -1.0, self._step)
            after = self.measure(self._trial)
            system.vectors.displace(self._residual, self._residual, -1 / tau, self._step)
            defect = system.vectors.norms(self._residual).euclidean
            accepted = defect < 0.7 * before.euclidean or after.euclidean < before.euclidean
        if accepted:
            u[...] = self._trial
        self.log.record("pseudo-time", (after if accepted else before).largest)
        return accepted

    def response(self, u: Array, right: Array, reduction: float = _REDUCTION) -> Array | None:
        """J⁻¹ right, with the Jacobian at u, in a work array; or None if that cannot be found."""
        self._residual[...] = right
        if not self.system.discrete.grid.anywhere(right):
            return self._residual
        self.system.linearise(u, self._residual)
        return self._step if self._solve(False, reduction) else None

    def responses(self, u: Array) -> Callable[[Array, float], Array | None]:
        """The same for one right side after another, with the Jacobian found and prepared once."""
        scales, is_prepared = self.system.row_scales(u), False

        def response(right: Array, reduction: float) -> Array | None:
            nonlocal is_prepared
            np.multiply(right, scales, out=self._residual)
            if not self.system.discrete.grid.anywhere(right):
                return self._residual
            is_solved, is_prepared = self._solve(is_prepared, reduction), True
            return self._step if is_solved else None

        return response

    def _linearise(self, u: Array, extent: Extent) -> None:
        system = self.system
        if self._resolvent:
            self._resolvent.prepare(u)
        if not self._is_coupled:
            system.linearise(u, self._residual)
            return
        # Raising all of the frozen iterate alike leaves its slope, and shows each node's own part.
        scales, grid = system.row_scales(u), system.discrete.grid
        rise = max(1e-6 * extent.size * grid.fineness, extent.error_roundoff, 1e-300)
        system.inputs.freeze(u + rise)
        system.residual(u, self._step)
        system.matrix.planes[0] += scales * (self._step - self._residual) / rise
        self._residual *= scales

    def _move(self, trial: Array, u: Array, fraction: float) -> None:
        """Take that much of the step. From below a dead core, say, u would be slow to return."""
        system = self.system
        system.vectors.displace(trial, u, -fraction, self._step)
        if self._resolvent:
            self._resolvent.finish(trial)
        if (barriers := system.discrete.terms.barriers) != (-math.inf, math.inf):
            np.clip(trial, *barriers, out=trial, where=system.space.mask)

    def _solve(self, similar: bool, reduction: float = _REDUCTION) -> bool:
        size = self.system.vectors.norms(self._residual).largest
        if not 1e-300 < size < math.inf:
            return False
        if self.system.matrix.is_wide:  # near ties among many members let errors choose the policy
            reduction /= 3
        is_solved = self.linear.solve(self._residual, size, self._step, reduction, similar)
        if self.system.discrete.terms.obstacles or self.system.discrete.table.survey.is_singular:
            arrays = native.address(self._residual), native.address(self._step)
            self._native.solve_lone_rows(self.system.address, self._step.size, *arrays)  # exactly
        return is_solved

    def _backtrack(
        self, u: Array, trial: Array, before: Norms, roundoff: float
    ) -> tuple[float, Norms]:
        """The fraction of the step that was taken into `trial`, or 0, and the residual then."""
        shorter = 1.0
        while fraction := shorter:
            self._move(trial, u, fraction)
            after = self.measure(trial)
            shorter = self._native.armijo(
                fraction, before.euclidean, after.euclidean, after.largest, roundoff
            )
            if shorter == fraction:
                return fraction, after
        return 0.0, before


def _has_stalled(trail: list[Norms]) -> bool:
    return len(trail) > _PATIENCE and not trail[-1].euclidean < trail[-_PATIENCE].euclidean / 2
