"""Choosing among the many solutions of a problem in which circling for ever is free."""

import contextlib
import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.solvers.newton import Newton
from codegen.runtime.solvers.sweeps import can_sweep, side_of, solve_by_sweeps

_NEWTON_STEPS, _FINISHING_STEPS = 150, 15


def is_ambiguous(problem: Discretisation) -> bool:
    """Whether a policy may circle for ever at no cost. Newton could then find any solution."""
    has_choice = sum(problem.table.row_lengths) > 1 or bool(problem.equation.about.named("slope"))
    return can_sweep(problem) and has_choice and problem.load == 0 and not problem.table.discount


def solve_loaded(newton: Newton, u: Array, more: Array, tol: float) -> bool:
    """With more of f, to that residual. For a stationary, monotone problem."""
    goal = Goal(tol=max(tol, 100 * newton.system.extent(u).residual_floor))
    with newton.system.loaded(more), contextlib.suppress(Stopped):
        return newton.run(u, goal, _NEWTON_STEPS) or solve_by_sweeps(newton, u, goal)
    return False


def solve_with_a_toll(newton: Newton, u: Array, goal: Goal) -> bool:
    """With a tiny f > 0, u is a strict supersolution: above every solution, and only just."""
    system, problem = newton.system, newton.system.problem
    size = np.ptp(problem.terms.held_range) or problem.expected_size
    margin = 1e-3 * problem.grid.fineness**2 * size
    toll = min(margin / problem.relaxation_time, (goal.tol or math.inf) / 2)
    trial = system.layout.zeros()
    trial[...] = u
    if not solve_loaded(newton, trial, side_of(system) * toll * system.unknown, toll / 2):
        return False
    u[...] = trial
    # Newton may take off the rest, unless it slides along solutions that tie.
    if newton.run(trial, goal, _FINISHING_STEPS) and system.norms(trial - u).largest < 30 * margin:
        u[...] = trial
    return True
