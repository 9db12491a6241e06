"""The paper's method: u ← u - ρ G_h(u)."""

import math

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.cfl import global_diagonal_bound
from codegen.runtime.discrete.system import System
from codegen.runtime.native import address
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Log, Stopped

_SAFETY = 0.9  # of the CFL bound, which moves during a batch
_SLAB = 2048  # the fewest nodes in a slab of a time tile, to pay for the threads' handshake
_TILE_DEPTH = 8  # steps in a tile; deeper ones fall out of the second-level cache
_STRETCH_WORK = 1.5e9  # stencil entries between two returns to Python, where Ctrl-C is answered
_LONGEST_BATCH = 2048  # steps between two looks at the residual and the bound
_PATIENCE = 20  # relaxation times that may pass without the residual falling


class Euler:
    """Steps in compiled batches. Without a given ρ, it follows the bound at the current iterate."""

    def __init__(self, system: System, log: Log, rho: float | None = None) -> None:
        self._system, self._log, self._given = system, log, rho
        self._residual, self._spare, self._saved = system.space.stack(3)
        self._ones = np.where(system.space.mask, 1.0, np.inf)
        self._stretch = int(max(1, _STRETCH_WORK / system.work))
        self._batch, self._caution = 1, 1.0
        line = int(system.space.strides[0])
        slab = line * max(system.space.reach, -(-_SLAB // line))
        starts = np.arange(0, system.space.size + slab, slab)
        self._first_runs = system.block.runs[:, 0].searchsorted(starts)
        self.rho = rho or math.nan
        self.least_bound = math.inf  # on ρ, over the iterates that were looked at

    def run(self, u: Array, steps: float = math.inf, time: float = math.inf) -> None:
        """Advance u by a number of steps, or by a pseudo-time."""
        residual = self._measure(u)
        while steps > 0 and time > 0:
            taken, residual = self._advance(u, residual, steps, time)
            steps -= taken
            time = 0 if time <= taken * self.rho * (1 + 1e-12) else time - taken * self.rho

    def solve(self, u: Array, goal: Goal) -> None:
        """Advance u until the goal is met. Raises `Stopped` if it will not be."""
        least, waited = math.inf, 0.0
        residual = self._measure(u)
        while not residual_suffices(self._system, u, residual, goal):
            if residual < 0.999 * least:
                least, waited = residual, 0.0
            elif goal.tol and residual <= self._roundoff(u):
                raise goal.out_of_reach(residual)
            elif waited > self._system.scales.relaxation_time and residual <= self._roundoff(u):
                return  # steps too small to change a floating-point number
            elif waited > _PATIENCE * self._system.scales.relaxation_time:
                raise Stopped(f"Euler's residual stopped falling at {least:.2g}")
            taken, residual = self._advance(u, residual, math.inf, math.inf)
            waited += taken * self.rho

    def march(self, u: Array, spare: Array, rho: float, steps: int) -> tuple[Array, Array]:
        """Take steps between two arrays that agree on the boundary. The result is first."""
        system, block, functions = self._system, self._system.block, native.library().functions
        # In 1D slabs share a line, where a kernel may touch the nodes that follow a run.
        threads = block.fields.threads if len(system.space.shape) > 1 else 1
        slabs = self._first_runs.size - 1, address(self._first_runs)
        job = threads, block.kernels.euler, block.address, *slabs, address(u), address(spare)
        if system.cut or not system.space.halo.is_empty:
            functions.march_with_cuts(*job, rho, steps, system.address)
        else:
            functions.march(*job, rho, steps, _TILE_DEPTH)
        return (spare, u) if steps % 2 else (u, spare)

    def _roundoff(self, u: Array) -> float:
        lost = max(1, 1 / (self._system.inputs.diagonal * self.rho))
        return self._system.extent(u).residual_roundoff * lost

    def _measure(self, u: Array) -> float:
        return self._system.measure(u, self._residual).largest

    def _bound(self, u: Array) -> float:
        """One over the size of the Jacobian's largest row, which if monotone is its diagonal."""
        self._residual[...] = self._ones
        self._system.linearise(u, self._residual)
        bound = self._system.discrete.grid.least(self._residual)
        self._residual[...] = 0
        return bound

    def _advance(self, u: Array, residual: float, steps: float, time: float) -> tuple[int, float]:
        """One batch, taken again with less if it overshoots. Returns its steps and residual."""
        system = self._system
        # A ρ under the bound for all iterates needs no watching.
        is_safe = self._given and self._given * global_diagonal_bound(system.discrete) <= 1
        bound = math.inf if is_safe else self._bound(u)
        self.least_bound = min(self.least_bound, bound)
        self._saved[...] = u
        while True:
            count = self._log.allow(int(min(_LONGEST_BATCH if is_safe else self._batch, steps)))
            if self._given is None:
                linear = 1 / (system.inputs.diagonal + system.inputs.eps)  # of any member
                self.rho = _SAFETY * self._caution * min(linear, bound)
                if count * self.rho > time:
                    count = math.ceil(time / self.rho)
                    self.rho = time / count
            self._march(u, count)
            after = self._measure(u)
            if after <= residual or self._given or not self._should_retry(u, after):
                break
            u[...] = self._saved
        if not after <= residual:
            self._log.offer(self._saved, residual)
        self._log.record("euler", after, count)
        if not after < 1e150:
            u[...] = self._saved
            raise Stopped(self._divergence())
        self._batch = min((8 if self._given else 2) * self._batch, _LONGEST_BATCH)
        self._caution = min(1.0, 1.25 * self._caution)
        return count, after

    def _march(self, u: Array, steps: int) -> None:
        current, spare = u, self._spare
        spare[...] = u
        for done in range(0, steps, self._stretch):
            count = min(self._stretch, steps - done)
            current, spare = self.march(current, spare, self.rho, count)
            self._system.discrete.grid.allow_interrupt()
        if current is not u:
            u[...] = current

    def _should_retry(self, u: Array, residual: float) -> bool:
        # Under its CFL bound a monotone step never raises the residual, so the bound moved.
        system = self._system
        if residual <= self._roundoff(self._saved):
            return False
        if math.isfinite(residual) and not system.traits.is_monotone:
            return self.rho > 1.5 * self._bound(u) and self._hold_back()
        return self.rho * global_diagonal_bound(system.discrete) > _SAFETY and self._hold_back()

    def _hold_back(self) -> bool:
        self._caution /= 2
        self._batch = max(1, self._batch // 4)
        return self._caution > 1e-30

    def _divergence(self) -> str:
        if self._given and self._given > self.least_bound:
            return (
                f"Euler diverged: ρ = {self._given:g} exceeds the CFL bound, which fell to "
                f"{self.least_bound:.3g}; lower rho, or leave it out"
            )
        return "Euler diverged: the residual is no longer a finite number; try a larger eps"


def residual_suffices(system: System, u: Array, residual: float, goal: Goal) -> bool:
    """Whether the residual alone shows that u meets the goal."""
    if goal.tol is not None:
        return residual <= goal.tol
    # The gradient term can slow the decay beyond the barrier's estimate, hence the margin.
    extent = system.extent(u)
    by_error = 0.1 * goal.error_allowed(extent) / system.scales.relaxation_time
    return residual <= max(by_error, extent.residual_roundoff)
