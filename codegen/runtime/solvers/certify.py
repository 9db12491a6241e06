"""A rigorous bound on an iterate's distance from the discrete solution of a monotone scheme.

If G_h(w) > 0 at every unknown then w lies above the solution, and if G_h(w) < 0, below it.
"""

import math

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.solvers.newton import Newton

_CORRECTIONS = 8  # Newton steps. The first serves unless the policy changes.


def algebraic_bound(system: System, u: Array, residual: float) -> float | None:
    """The bound, with θ frozen as it is, or None if no barrier was found."""
    discrete = system.discrete
    # G_h is itself computed with rounding, which a rigorous bound must allow for.
    noise = 4 * system.extent(u).residual_roundoff
    slack = (1 + 1e-12) * residual + noise
    if not 0 < slack < math.inf:
        return None if slack else 0.0
    # Adding a constant raises ε u by ε times as much, and each row's factor scales that.
    rate = discrete.eps * discrete.grid.least(system.cut.scale if system.cut else 1.0)
    by_constant = slack / rate if rate else None
    if rate * system.scales.relaxation_time >= discrete.grid.fineness / 20:
        return by_constant
    found = _by_paraboloid(system, u, slack, noise) or _by_response(system, u, slack, noise)
    return min(filter(None, (found, by_constant)), default=None)


def _separates(system: System, w: Array, sign: int, noise: float, out: Array) -> bool:
    system.residual(w, out)
    is_clear = out > noise if sign > 0 else out < -noise
    return not system.discrete.grid.anywhere(system.space.mask & ~is_clear)


def _by_paraboloid(system: System, u: Array, slack: float, noise: float) -> float | None:
    """One barrier across the thinnest side serves every member, unless a drift is strong.

    Monge-Ampère's members may have no diffusion across any one side, and need a round one.
    """
    discrete, grid = system.discrete, system.discrete.grid
    if system.traits.is_degenerate:
        return None
    offsets = [x - middle for x, middle in zip(grid.mesh(), grid.bounds.mean(axis=1), strict=True)]
    if discrete.equation.about.operator.is_determinant:
        reach = float(np.sum(grid.domain.sides**2) / 4)
        squares = sum(x**2 for x in offsets)
        height = slack * reach / discrete.table.survey.least_trace
    else:
        reach = grid.radius**2
        squares = offsets[grid.domain.sides.argmin()] ** 2
        height = 2 * slack * system.scales.relaxation_time
    profile = height * (2 - squares / reach)
    barrier, out = system.space.stack(2)
    np.copyto(system.space.view(barrier), profile, where=system.discrete.space.unknown)
    holds = all(_separates(system, u + sign * barrier, sign, noise, out) for sign in (1, -1))
    return 2 * height if holds else None


def _by_response(system: System, u: Array, slack: float, noise: float) -> float | None:
    """Take Newton steps from u towards G_h = ±2 slack. The first is one solve of J z = 1."""
    newton = Newton(system)
    target = (2 * slack + 2 * noise) * system.space.mask
    lift, out = newton.response(u, target, reduction=6e-3), system.space.zeros()
    if lift is None:
        return None
    distance, lift = 0.0, lift.copy()
    for sign in (1, -1):
        w = system.space.zeros()
        system.vectors.displace(w, u, sign, lift)
        for _ in range(_CORRECTIONS):
            if _separates(system, w, sign, noise, out):
                break
            if (step := newton.response(w, out - sign * target, reduction=0.02)) is None:
                return None
            w -= step
        else:
            return None
        distance = max(distance, system.vectors.norms(w - u).largest)
    return distance
