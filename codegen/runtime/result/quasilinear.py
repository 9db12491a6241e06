"""What only a solution can show of a quasilinear F: ellipticity, and the signs of its rows."""

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System
from codegen.runtime.operators.quasilinear import in_state
from codegen.runtime.operators.survey import eigenvalue_range
from codegen.runtime.problem.equation import Equation
from codegen.runtime.solvers.newton import Newton

_CHUNK = 16_384  # nodes at a time, so that a formula's temporaries stay in cache
_ROUNDING = 1e-9  # of the greatest eigenvalue
_LEAP = 20  # in the diffusion, from one node to the next: beyond any resolved profile
_SINGLE = 1e-6  # what single precision leaves in a row of size 1


def ellipticity_fault(system: System, u: Array) -> str | None:
    """Where A has a negative eigenvalue, or the equation no value.

    u may stray a little, as it does below 0 at the foot of a front.
    """
    if not system.traits.is_quasilinear:
        return None
    discrete, space = system.discrete, system.space
    grid, values, gradient = discrete.grid, u[space.mask], system.gradient(u)
    tiny = 1e-3 * discrete.terms.sizes.least_slope  # since Du = 0 has no direction
    gradient[np.abs(gradient) < tiny] = tiny
    members = system.policy(u)[0, space.mask].astype(int) if discrete.table.labels else None
    labels = discrete.table.labels.values()
    state = [*space.points, values, *gradient, *(label[members] for label in labels)]
    least, greatest = _eigenvalues(discrete.equation, state)
    floor, leeway = -_ROUNDING * grid.largest(greatest), np.ptp(grid.range(values)) * grid.fineness
    nodes = np.flatnonzero(~(least >= floor))
    for side in (1, -1) if nodes.size else ():
        moved = [row[nodes] for row in state]
        moved[len(gradient)] += side * leeway / 4
        nodes = nodes[~(_eigenvalues(discrete.equation, moved)[0] >= floor)]
    if not (count := int(grid.total(nodes.size))):
        return _front_fault(system, state, greatest)
    worst = None
    if nodes.size:
        node = nodes[np.nan_to_num(least[nodes], nan=-np.inf).argmin()]
        place = discrete.equation.place(space.points, int(node))
        slope = np.linalg.norm(gradient[:, node])
        worst = least[node], f"at {place}, where u = {values[node]:.6g} and |Du| = {slope:.6g}"
    eigenvalue, where = grid.agreed(worst)
    if np.isnan(eigenvalue):
        return (
            f"the equation has no real value {where}. Say what it is there, with Max, Abs or "
            "Piecewise, or change the data so that u stays away"
        )
    return (
        f"the equation is not elliptic at {count} nodes: written with -tr(A D²u), its A has the "
        f"eigenvalue {eigenvalue:.3g} {where}. The problem is ill-posed there. Change the data so "
        "that u stays where A is positive, or the coefficient so that it is"
    )


def _front_fault(system: System, state: list[Array], size: Array) -> str | None:
    """Where A's `size` leaps with u within a cell, only a conservative scheme moves the front."""
    equation, grid, d = system.discrete.equation, system.discrete.grid, len(system.space.shape)
    if not equation.about.operator.may_pin_fronts or system.traits.is_stationary:
        return None
    rise = np.linalg.norm(state[d + 1 : 2 * d + 1] * grid.spacings[:, None], axis=0)
    beside = ([*state[:d], state[d] + side * rise, *state[d + 1 :]] for side in (1, -1))
    flux = np.fmax(*(_eigenvalues(equation, moved)[1] for moved in beside)) * rise
    fronts = np.flatnonzero((flux > _LEAP * size * rise) & (flux > 1e-4 * grid.largest(flux)))
    place = grid.agreed(equation.place(state[:d], int(fronts[0])) if fronts.size else None)
    return place and (
        f"at {place} there is a front, where the diffusion grows over {_LEAP} times in a cell. In "
        "this form the scheme would not move it at the right speed. Write the equation as the "
        "divergence of k(u, |Du|) Du for a scalar k, or of a diagonal k(u) Du; or, if the "
        "diffusion does not vanish there, use a smaller h"
    )


def _eigenvalues(equation: Equation, state: list[Array]) -> Array:
    """The least and the greatest, or NaN. The state lists x, u, Du and the controls."""
    d, found = equation.dimension, np.empty((2, state[0].size))
    for part in (slice(k, k + _CHUNK) for k in range(0, state[0].size, _CHUNK)):
        own = [row[part] for row in state]
        matrices, H = in_state(equation, own[:d], own[2 * d + 1 :], own[d], own[d + 1 : 2 * d + 1])
        is_lost = np.isnan(H + np.einsum("nij->n", matrices))
        matrices[is_lost] = 0
        found[:, part] = eigenvalue_range(matrices)
        found[:, part][:, is_lost] = np.nan
    return found


def monotonicity_fault(system: System, u: Array, slack: float = _SINGLE) -> str | None:
    """A warning, unless the Jacobian at u is an M-matrix, as that of a monotone scheme is.

    No row may rise in a neighbour. Some may fall as all of u rises, as for a conductivity that
    follows u, if a positive source still has a positive response. The `slack` is a share of a row.
    """
    grid, space, planes = system.discrete.grid, system.space, system.matrix.planes
    system.row_scales(u)
    worst, subject = planes[1:].min(axis=0), "rise as a neighbour does"
    if not grid.anywhere(worst < -slack):
        worst, subject = planes[0].copy(), "fall as u rises"
        if not grid.anywhere(worst < -slack):
            return None
        response = Newton(system).response(u, space.mask.astype(float), reduction=1e-3)
        if response is not None and grid.least(response[space.mask]) > 0:
            return None
    count, index = int(grid.total(worst < -slack)), grid.peak(-space.view(worst))[1]
    return (
        f"The scheme is not monotone at this answer: {count} of its {space.count} equations "
        f"{subject}, most at {grid.place(index)}. No theorem then says that the grids converge to "
        "the viscosity solution, and only the estimated error shows whether they converge."
    )
