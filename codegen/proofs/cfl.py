"""The CFL bound on Euler's step, from the stencil. Its maxima are over the nodes of one grid."""

import functools
import itertools

import numpy as np

from codegen.analysis.time_limit import within
from codegen.proofs.check import SECONDS, Check, weakest
from codegen.proofs.interpret import State, evaluate
from codegen.proofs.source import SIZE, THETA, steepest_in_centre, tangent_load
from codegen.proofs.stability import range_of_theta
from codegen.runtime.discrete.cfl import global_diagonal_bound, plateau_diagonal
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.scheme.stencil import Stencil, eps, h, u

_FORMULA = r"\rho \, \max_{x, u} \frac{\partial G_h(u)(x)}{\partial u(x)} \le 1"
_cfl = functools.partial(Check, "cfl", formulas=(_FORMULA,))


def check_cfl(discrete: Discretisation, stencil: Stencil, monotonicity: Check) -> Check:
    """Euler's map is monotone while ρ times the Jacobian's diagonal is at most 1."""
    used = 1 / global_diagonal_bound(discrete)
    grid = f"at h = {discrete.grid.h:.6g}"
    grid += f" and ε = {discrete.eps:.6g}" * discrete.scheme.has_eps
    if monotonicity.status == "failed":
        detail = (
            "Without monotonicity (see its witness) no ρ is known to contract. The usual "
            f"bound is {used:.4g} {grid}."
        )
        return _cfl("failed", detail)
    if discrete.equation.about.time:
        detail = (
            "The steps are implicit, and have no such bound. Those of implicit-euler are monotone "
            "at any length; those of bdf2 are of second order, and are not."
        )
        return Check("cfl", monotonicity.status, detail)
    if discrete.equation.about.is_undivided:
        detail = (
            "σ, H′ and r′ need not be bounded, so no ρ serves every iterate. Euler follows the "
            f"bound at the current one, which is about {1 / discrete.terms.diagonal:.4g} {grid}."
        )
        return _cfl("sampled", detail)
    source = within(SECONDS, lambda: _source_diagonal(discrete, stencil))
    if source is None:
        detail = f"No bound on the source was proved. Euler's own is {used:.4g} {grid}."
        return _cfl("sampled", detail)
    source += plateau_diagonal(discrete) + discrete.scheme.has_rate * discrete.eps
    rho = 1 / (_operator_diagonal(discrete, stencil) + source)
    if used > rho * (1 + 1e-9):
        detail = f"Euler trusts ρ up to {used:.4g}, but the stencil allows {rho:.4g}, {grid}."
        return _cfl("failed", detail)
    effect = f"contracts the maximum norm by 1 - ρ ε = 1 - {rho * discrete.eps:.4g} at that bound"
    if not discrete.scheme.has_rate or discrete.space.arms or rho * discrete.eps < 1e-16:
        effect = "does not expand the maximum norm"
    status, note = range_of_theta(discrete)
    detail = f"For ρ ≤ {rho:.4g}, {grid}, Euler's map is monotone and {effect}.{note}"
    return _cfl(weakest(status, monotonicity.status), detail)


def _operator_diagonal(discrete: Discretisation, stencil: Stencil) -> float:
    """Each member is affine, so its share is what it gains when u and every difference gain 1.

    In a row with cut arms, the gap between two opposite coefficients can count once more.
    """
    if stencil.kind == "superbases":  # whose weights sum to 1
        return 2 * float(discrete.table.inputs["size"].max()) / discrete.grid.h**2
    known: State = {h: discrete.grid.h, **dict.fromkeys((u, *stencil.differences()), 0.0)}
    inputs = discrete.table.inputs | discrete.terms.values
    known |= {c.symbol: inputs[name] for name, c in stencil.inputs.items() if name in inputs}
    known |= {stencil.named(name): 0.0 for name in stencil.inputs.keys() & {"root_of_f"}}
    moves = [dict.fromkeys((u, *stencil.differences()), 1.0)]
    moves += [{e.forward: 1.0, e.backward: -1.0} for e in stencil.axes if discrete.space.arms]
    most = 0.0
    # On an arc the optimiser finds the most for one sign of the move, whichever F is.
    for branch, sign in itertools.product(stencil.branches(), (1, -1)):
        with np.errstate(all="ignore"):
            base = evaluate(branch, known)
            gains = (
                evaluate(branch, known | {s: sign * v for s, v in move.items()}) for move in moves
            )
            most = max(most, float(np.max(sum(np.abs(gain - base) for gain in gains))))
    return most


def _source_diagonal(discrete: Discretisation, stencil: Stencil) -> float | None:
    steepest = steepest_in_centre(stencil)
    if steepest is None:
        return None
    least, most = discrete.exponent.extremes
    if steepest == 0:
        load = tangent_load(stencil) if discrete.space.arms and "threshold" in stencil.inputs else 0
        weight = 2 * discrete.grid.stretch.sum() * discrete.table.reserved.max()
        return None if load is None else float(load * weight / discrete.grid.h**2)
    if not most * discrete.source.largest:
        return 0.0
    # It is ε^(-(θ + 1)/2) times a factor that grows with θ.
    state = {SIZE: discrete.source.largest, THETA: most, eps: discrete.eps, h: discrete.grid.h}
    peak = float(steepest.evalf(subs=state)) * max(1.0, discrete.eps) ** ((most - least) / 2)
    return peak * (2 if discrete.space.arms else 1)
