"""Choosing among the many solutions of a problem in which circling for ever is free.

It rescues convex envelopes, for which Newton would converge to another solution.
"""

import contextlib
import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.newton import FEW_STEPS, MANY_STEPS, Newton
from codegen.runtime.solvers.sweeps import side_of, solve_by_sweeps


def solve_loaded(newton: Newton, u: Array, more: Array, tol: float) -> bool:
    """With more of f, to that residual. For a stationary, monotone problem."""
    goal = Goal(tol=max(tol, 100 * newton.system.extent(u).residual_roundoff))
    with newton.system.inputs.loaded(more), contextlib.suppress(Stopped):
        return newton.run(u, goal, MANY_STEPS) or solve_by_sweeps(newton, u, goal)
    return False


def solve_with_a_toll(newton: Newton, u: Array, goal: Goal) -> bool:
    """With a tiny f > 0, u is a strict supersolution: above every solution, and only just."""
    system, discrete = newton.system, newton.system.discrete
    size = np.ptp(discrete.terms.held_range) or system.scales.expected_size
    margin = 1e-3 * discrete.grid.fineness**2 * size
    toll = min(margin / system.scales.relaxation_time, (goal.tol or math.inf) / 2)
    trial = system.space.copy(u)
    if not solve_loaded(newton, trial, side_of(system) * toll * system.space.mask, toll / 2):
        return False
    u[...] = trial
    # Newton may take off the rest, unless it slides along solutions that tie.
    if newton.run(trial, goal, FEW_STEPS) and system.vectors.norms(trial - u).largest < 30 * margin:
        u[...] = trial
    return True
