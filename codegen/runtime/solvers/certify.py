"""A rigorous bound on an iterate's distance from the discrete solution of a monotone scheme.

If G_h(w) > 0 at every unknown then w lies above the solution, and if G_h(w) < 0, below it.
"""

import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.solvers.log import Log
from codegen.runtime.solvers.newton import Newton

_CORRECTIONS = 8


def algebraic_bound(system: System, u: Array, residual: float) -> float | None:
    """The bound, with θ frozen as it is, or None if no barrier was found."""
    problem = system.problem
    # G_h is itself computed with rounding, which a rigorous bound must allow for.
    noise = 4 * system.extent(u).residual_floor
    slack = (1 + 1e-12) * residual + noise
    if not 0 < slack < math.inf:
        return None if slack else 0.0
    # Adding a constant raises ε u by ε times as much, and each row's factor scales that.
    by_constant = slack / problem.eps / system.least_row_factor if problem.eps else None
    fineness = problem.grid.fineness
    if problem.eps * system.least_row_factor * system.problem.relaxation_time >= fineness / 20:
        return by_constant
    found = _by_paraboloid(system, u, slack, noise) or _by_response(system, u, slack, noise)
    return min(filter(None, (found, by_constant)), default=None)


def _separates(system: System, w: Array, sign: int, noise: float, out: Array) -> bool:
    system.residual(w, out)
    return system.part.min((sign * out).min(where=system.unknown, initial=math.inf)) > noise


def _by_paraboloid(system: System, u: Array, slack: float, noise: float) -> float | None:
    """One barrier across the thinnest side serves every member, unless a drift is strong.

    Monge-Ampère's members may have no diffusion across any one side, and need a round one.
    """
    problem, grid = system.problem, system.problem.grid
    if problem.is_degenerate:
        return None
    offsets = [x - middle for x, middle in zip(grid.mesh(), grid.bounds.mean(axis=1), strict=True)]
    if problem.equation.about.operator.is_determinant:
        reach = float(np.sum(grid.domain.sides**2) / 4)
        squares, height = (
            sum(x**2 for x in offsets),
            slack * reach / problem.table.survey.least_trace,
        )
    else:
        reach = grid.radius**2
        squares, height = (
            offsets[grid.domain.sides.argmin()] ** 2,
            2 * slack * system.problem.relaxation_time,
        )
    profile = height * (2 - squares / reach)
    barrier, out = system.layout.stack(2)
    np.copyto(system.layout.view(barrier), profile, where=system.problem.unknown)
    holds = all(_separates(system, u + sign * barrier, sign, noise, out) for sign in (1, -1))
    return 2 * height if holds else None


def _by_response(system: System, u: Array, slack: float, noise: float) -> float | None:
    """Take Newton steps from u towards G_h = ±2 slack. The first is one solve of J z = 1."""
    newton = Newton(system, Log(0, None, [], None))
    target = (2 * slack + 2 * noise) * system.unknown
    lift, out = newton.response(u, target, reduction=6e-3), system.layout.zeros()
    if lift is None:
        return None
    distance, lift = 0.0, lift.copy()
    for sign in (1, -1):
        w = system.layout.zeros()
        system.displace(w, u, sign, lift)
        for _ in range(_CORRECTIONS):
            if _separates(system, w, sign, noise, out):
                break
            if (step := newton.response(w, out - sign * target, reduction=0.02)) is None:
                return None
            w -= step
        else:
            return None
        distance = max(distance, system.norms(w - u).largest)
    return distance
