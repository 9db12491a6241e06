"""What to try, in order, when Newton alone does not converge."""

import math

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.solvers.euler import Euler
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.newton import Newton
from codegen.runtime.solvers.plateaus import fill_plateaus
from codegen.runtime.solvers.sweeps import can_sweep, solve_by_sweeps
from codegen.runtime.solvers.ties import is_ambiguous, solve_with_a_toll

_NEWTON_STEPS = 150
_TRUSTING_STEPS = 100
_IMPLICIT_STEPS = 400
_STAGE_STEPS = 15
_FEW_UNKNOWNS = 2000
_ROUGHLY = Goal(accuracy=1e-3)
_SWEEP_WORK = 2e9  # stencil entries in one round of Euler sweeps


def solve_frozen(newton: Newton, u: Array, goal: Goal, persist: bool = True) -> None:
    """Solve in place with θ as it stands, or raise `Stopped`.

    After Newton come sweeps from above where diffusion vanishes, the filling of plateaus, undamped
    steps, continuation in ε, pseudo-time and, if told to `persist`, Euler sweeps, which a monotone
    scheme cannot resist but which are slow.
    """
    log, problem = newton.log, newton.system.problem
    start, is_first_order = u.copy(), can_sweep(problem) and not problem.table.weight
    if is_ambiguous(problem) and not is_first_order and solve_with_a_toll(newton, u, goal):
        return
    steps = _STAGE_STEPS if is_first_order else _NEWTON_STEPS
    if not (is_first_order and is_ambiguous(problem)) and newton.run(u, goal, steps):
        return
    if can_sweep(problem) and solve_by_sweeps(newton, u, goal):
        return
    faults = problem.terms.sizes.faults
    sweeps = [_sweep_first] * (persist and not faults) * (3 if problem.is_monotone else 1)
    first = [fill_plateaus] * (problem.may_have_plateau and problem.can_hold_a_plateau)
    for remedy in (
        *first,
        *[_trust_the_steps] * (not _may_be_in_vain(problem)),
        *[_continue_in_eps] * problem.is_degenerate,
        _pseudo_time,
        *sweeps,
    ):
        log.offer(u, newton.measure(u).largest)
        if remedy is not _sweep_first:
            u[...] = start
        remedy(newton, u)
        if newton.run(u, goal, _NEWTON_STEPS):
            return
    reason = "Newton, continuation, pseudo-time and Euler sweeps all stalled"
    if faults:
        reason = "Newton and pseudo-time stalled; there may be no solution, or none near initial"
    if problem.grid.part.is_shared:
        reason += "; on one process, a direct solver would have been tried too"
    raise Stopped(reason)


def start_softly(newton: Newton, u: Array) -> None:
    """From a constant, at which a σ that vanishes leaves Newton nothing to go by."""
    sizes = newton.system.problem.terms.sizes
    _continue_in_eps(newton, u, (sizes.slope / sizes.least_slope) ** 2)


def narrow_the_phases(newton: Newton, start: Array, goal: Goal) -> bool:
    """Continuation from phases that blend over all of u's range. If it fails, `start` is kept.

    Where both operators push u towards 0, a frozen phase flips at every round and never settles.
    """
    exponent, u = newton.system.problem.exponent, newton.system.layout.zeros()
    u[...], solved_at, factor = start, None, 4.0
    exponent.widening = 16 * newton.system.problem.grid.fineness**-2
    try:
        for _ in range(3):  # so wide, the rounds do contract
            newton.system.freeze(u)
            solve_frozen(newton, u, _ROUGHLY, persist=False)
        while factor > 1.03:
            if newton.run_coupled(u, goal if exponent.widening == 1 else Goal(1e-4)):
                solved_at = exponent.widening
            else:
                factor **= 0.5
            if solved_at in (None, 1):
                break
            exponent.widening = max(1.0, solved_at / factor)
    finally:
        exponent.widening = 1.0
    if solved_at == 1:
        start[...] = u
    return solved_at == 1


def _may_be_in_vain(problem: Discretisation) -> bool:
    """Where a law is not monotone there may be no solution, so only a small grid is worth much."""
    return bool(problem.terms.sizes.faults) and problem.unknowns > _FEW_UNKNOWNS


def _trust_the_steps(newton: Newton, u: Array) -> None:
    """Judge steps by their length alone.

    To move an extremum by a cell, u must pass through a state with no slope there and a huge
    source. Backtracking on the residual will not go that way.
    """
    damping, previous = 1.0, math.inf
    for _ in range(_TRUSTING_STEPS):
        with newton.system.tempered():
            length = newton.step_regardless(u, damping)
        if not length > Goal().error_allowed(newton.system.extent(u)):
            return
        damping = min(1.0, 1.5 * damping) if length < previous else max(0.25, damping / 2)
        previous = length


def _continue_in_eps(newton: Newton, u: Array, first: float = 64.0) -> None:
    """Soften the source until the problem is easy, then come back as fast as Newton can follow."""
    system = newton.system
    solved, solved_at, factor = u.copy(), None, 8.0
    try:
        for _ in range(60):
            raised = max(first, system.softening * factor**2)
            system.soften(raised if solved_at is None else max(1.0, solved_at / factor))
            if newton.run(u, _ROUGHLY, _STAGE_STEPS, "continuation"):
                solved[...], solved_at = u, system.softening
                factor = min(max(8.0, first**0.25), factor**1.5)
            else:
                u[...] = solved
                factor = factor if solved_at is None else factor**0.4
            if solved_at == 1 or factor < 1.05 or system.softening > 1e20:
                return
    finally:
        system.soften(1.0)


def _pseudo_time(newton: Newton, u: Array) -> None:
    """Follow the flow u' = -G_h(u) with growing implicit steps, until Newton can take over."""
    system = newton.system
    tau = explicit = 1 / system.linear_diagonal
    near_enough = 1e-7 * newton.measure(u).euclidean
    for _ in range(_IMPLICIT_STEPS // (8 if _may_be_in_vain(system.problem) else 1)):
        tau *= 2 if newton.implicit_step(u, tau) else 0.25
        is_near = newton.measure(u).euclidean <= near_enough
        if is_near or not 1e-20 * explicit < tau < 100 * system.problem.relaxation_time:
            return


def _sweep_first(newton: Newton, u: Array) -> None:
    steps = int(min(20_000, max(50, _SWEEP_WORK / newton.system.work)))
    Euler(newton.system, newton.log).run(u, steps=steps)
    _pseudo_time(newton, u)
