"""What to try, in order, when Newton alone does not converge.

Each fallback says what it rescues. benchmarks/fallbacks.py measures that.
"""

import math
from collections.abc import Callable, Iterator

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.newton import FEW_STEPS, MANY_STEPS, Newton
from codegen.runtime.solvers.plateaus import fill_plateaus
from codegen.runtime.solvers.sweeps import solve_by_sweeps
from codegen.runtime.solvers.ties import solve_with_a_toll

_UNDAMPED_STEPS = 100  # in which an extremum can cross a default grid
_IMPLICIT_STEPS = 400  # τ doubles in each that succeeds, so this allows for many that fail
_FEW_UNKNOWNS = 2000  # on which all the remedies together take seconds
_ROUGHLY = Goal(accuracy=1e-3)  # for an answer that is only the next problem's start

Remedy = Callable[[Newton, Array], None]  # moves u to where Newton may converge from


def solve_frozen(newton: Newton, u: Array, goal: Goal) -> None:
    """Solve in place with θ as it stands, or raise `Stopped`."""
    system, start, tried = newton.system, u.copy(), []
    discrete, traits = system.discrete, system.traits
    if traits.is_ambiguous and not traits.suits_sweeps and solve_with_a_toll(newton, u, goal):
        return
    if not (traits.suits_sweeps and traits.is_ambiguous):
        if newton.run(u, goal, FEW_STEPS if traits.suits_sweeps else MANY_STEPS):
            return
        tried.append("Newton")
    if traits.can_sweep:
        if solve_by_sweeps(newton, u, goal):
            return
        tried.append("fast sweeping")
    for name, remedy in _remedies(system):
        newton.log.offer(u, newton.measure(u).largest)
        u[...] = start
        remedy(newton, u)
        if newton.run(u, goal, MANY_STEPS):
            return
        tried.append(name)
    reason = f"these methods were tried, and each stalled: {', '.join(tried)}"
    if discrete.terms.sizes.faults or traits.is_quasilinear:
        reason += "; there may be no solution, or none near initial"
    if discrete.grid.part.is_shared:
        reason += "; on one process, a direct solver would have been tried too"
    raise Stopped(reason)


def _remedies(system: System) -> Iterator[tuple[str, Remedy]]:
    traits = system.traits
    if traits.holds_plateau:
        yield "filling plateaus", fill_plateaus
    if not _may_be_in_vain(system):
        yield "undamped steps", _trust_the_steps
    if traits.is_degenerate:
        yield "continuation", _continue_in_eps
    yield "pseudo-time", _pseudo_time


def narrow_the_phases(newton: Newton, start: Array, goal: Goal) -> bool:
    """Continuation from phases that blend over all of u's range. If it fails, `start` is kept.

    It rescues two operators that both push u towards 0, where a frozen phase flips at every round.
    """
    exponent, u = newton.system.discrete.exponent, newton.system.space.copy(start)
    solved_at, factor = None, 4.0
    exponent.widening = 16 * newton.system.discrete.grid.fineness**-2
    try:
        for _ in range(3):  # so wide, the rounds do contract
            newton.system.inputs.freeze(u)
            solve_frozen(newton, u, _ROUGHLY)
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


def _may_be_in_vain(system: System) -> bool:
    """Where a law is not monotone there may be no solution, so only a small grid is worth much."""
    return bool(system.discrete.terms.sizes.faults) and system.space.count > _FEW_UNKNOWNS


def _trust_the_steps(newton: Newton, u: Array) -> None:
    """Judge steps by their length alone. It rescues a misplaced extremum, under a large θ.

    To move that by a cell, u must pass through a state with no slope there and a huge
    source. Backtracking on the residual will not go that way.
    """
    damping, previous = 1.0, math.inf
    for _ in range(_UNDAMPED_STEPS):
        with newton.system.inputs.preconditioned():
            length = newton.step_regardless(u, damping)
        if not length > Goal().error_allowed(newton.system.extent(u)):
            return
        damping = min(1.0, 1.5 * damping) if length < previous else max(0.25, damping / 2)
        previous = length


def _continue_in_eps(newton: Newton, u: Array) -> None:
    """Soften the source until the problem is easy, then come back as fast as Newton can follow.

    It rescues a steep Hamiltonian beside a σ that vanishes.
    """
    system = newton.system
    solved, solved_at, factor = u.copy(), None, 8.0
    try:
        for _ in range(60):
            raised = max(64.0, system.inputs.softening * factor**2)
            system.inputs.soften(raised if solved_at is None else max(1.0, solved_at / factor))
            if newton.run(u, _ROUGHLY, FEW_STEPS, "continuation"):
                solved[...], solved_at = u, system.inputs.softening
                factor = min(8.0, factor**1.5)
            else:
                u[...] = solved
                factor = factor if solved_at is None else factor**0.4
            if solved_at == 1 or factor < 1.05 or system.inputs.softening > 1e20:
                return
    finally:
        system.inputs.soften(1.0)


def _pseudo_time(newton: Newton, u: Array) -> None:
    """Follow the flow u' = -G_h(u) with growing implicit steps, until Newton can take over.

    It rescues a scheme that is not monotone, whose Jacobian can be nearly singular.
    """
    system = newton.system
    tau = explicit = 1 / system.inputs.diagonal
    near_enough = 1e-7 * newton.measure(u).euclidean
    for _ in range(_IMPLICIT_STEPS // (8 if _may_be_in_vain(system) else 1)):
        tau *= 2 if newton.implicit_step(u, tau) else 0.25
        is_near = newton.measure(u).euclidean <= near_enough
        if is_near or not 1e-20 * explicit < tau < 100 * system.scales.relaxation_time:
            return
