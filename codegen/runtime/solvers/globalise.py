"""What to try, in order, when Newton alone does not converge."""

from __future__ import annotations

from codegen.runtime.arrays import Array
from codegen.runtime.solvers.euler import Euler
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.newton import Newton, march_implicitly

NEWTON_STEPS = 50
_STAGE_STEPS = 15
_ROUGHLY = Goal(accuracy=1e-3)
_SWEEP_WORK = 2e9  # stencil entries in one round of Euler sweeps


def solve_frozen(newton: Newton, u: Array, goal: Goal, persist: bool = True) -> None:
    """Solve in place with θ as it stands, or raise `Stopped`.

    After Newton come continuation in ε and pseudo-time and, if told to `persist`, rounds of
    Euler sweeps, which a monotone scheme cannot resist but which are slow.
    """
    log = newton.log
    start = u.copy()
    if newton.run(u, goal, NEWTON_STEPS):
        return
    for remedy in (_continue_in_eps, _pseudo_time, *[_sweep_first] * (3 * persist)):
        log.offer(u, newton.measure(u).largest)
        if remedy is not _sweep_first or log.best is None:
            u[...] = start
        remedy(newton, u)
        if newton.run(u, goal, NEWTON_STEPS):
            return
    raise Stopped("Newton, continuation in ε, pseudo-time and Euler sweeps all stalled")


def _continue_in_eps(newton: Newton, u: Array) -> None:
    """Raise ε until the problem is easy, then come back down as fast as Newton can follow."""
    system = newton.system
    target = system.eps
    solved, solved_eps, factor = u.copy(), None, 8.0
    try:
        for _ in range(60):
            system.eps = (
                system.eps * factor**2 if solved_eps is None else max(target, solved_eps / factor)
            )
            if newton.run(u, _ROUGHLY, _STAGE_STEPS, "continuation"):
                solved[...], solved_eps = u, system.eps
                factor = min(8.0, factor**1.5)
            else:
                u[...] = solved
                factor = factor if solved_eps is None else factor**0.4
            if solved_eps == target or factor < 1.05 or system.eps > 1e20 * target:
                return
    finally:
        system.eps = target


def _pseudo_time(newton: Newton, u: Array) -> None:
    march_implicitly(newton, u, 300)


def _sweep_first(newton: Newton, u: Array) -> None:
    steps = int(min(20_000, max(50, _SWEEP_WORK / newton.system.work)))
    Euler(newton.system, newton.log).run(u, steps=steps)
    _pseudo_time(newton, u)
