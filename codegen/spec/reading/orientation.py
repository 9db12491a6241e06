"""Which of an equation's two signs is the elliptic one, and what to divide it by."""

import itertools
from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr, S

from codegen.spec.family import ControlSet, determinant
from codegen.spec.reading.choices import Game
from codegen.spec.reading.jet import JetSymbols, refusal
from codegen.spec.reading.monomials import are_equal, monomials, total
from codegen.spec.reading.signs import Signs

_STEEP = 1000  # a slope, beside 1, at which a Hamiltonian shows whether it rises
_ROUNDING = 1e-9  # of the greatest eigenvalue: a negative one this small is left to the checks


def factor_on_rate(game: Game, jet: JetSymbols) -> Expr:
    """The c for which the equation is c u_t plus the rest."""
    factors = []
    for member in game.members():
        parts = monomials(member, jet)
        factors.append(total({key / jet.rate: c for key, c in parts.items() if key.has(jet.rate)}))
    rate = jet.rate.name
    if all(factor == 0 for factor in factors):
        raise refusal(
            f"The problem has time, but the equation has no {rate}. Add it, or drop time."
        )
    is_shared = all(are_equal(factor, factors[0]) for factor in factors)
    if not is_shared or factors[0].has(*(control.symbol for control in game.controls)):
        raise refusal(
            f"The factor on {rate} differs between the choices of a Max, Min, Sup or Inf. Divide "
            "each choice by its own factor."
        )
    if factors[0].has(jet.rate, *jet.second):
        raise refusal(
            f"The equation has the term {jet.shown(factors[0] * jet.rate)}, but it must be linear "
            f"in {rate}, with a factor that holds no second derivative."
        )
    return factors[0]


def elliptic_sign(game: Game, jet: JetSymbols, signs: Signs) -> int:
    """With no time: the sign for which it falls with D²u or, failing that, rises with u.

    Without either, both signs are elliptic, and they have different solutions. It is then the sign
    for which H rises with |Du|, or for which the running cost is positive.
    """
    game = game.map(lambda member: total(monomials(member, jet)))
    flat = dict.fromkeys(jet.second, S.Zero)
    still = dict.fromkeys(jet.gradient, S.Zero)
    concave = {jet.hessian[i, i]: S.NegativeOne for i in range(len(jet.gradient))}
    concave |= dict.fromkeys(jet.pucci, S.One)

    def rise(start: dict[Expr, Expr], *ends: dict[Expr, Expr]) -> int:
        changes = (
            sum(m.xreplace(flat | end) - m.xreplace(flat | start) for end in ends)
            for m in game.members()
        )
        return int(np.sign(sum(np.nansum(signs.values(c, game.controls)) for c in changes)))

    first = monomials(game.rows[0][0], jet)
    volume = next(iter(monomials(determinant(list(jet.hessian.values())), jet)))
    if len(jet.gradient) > 1 and volume in first:  # Monge-Ampère, for a convex u
        return rise({key: -value for key, value in concave.items()}, {}) or 1
    if any(member.has(*jet.second) for member in game.members()):
        return rise({}, concave) or 1
    rest = still | {jet.slope: S.One / _STEEP}
    steep = [
        still | {jet.slope: S(_STEEP), p: S(side * _STEEP)}
        for p, side in itertools.product(jet.gradient, (1, -1))
    ]
    if sign := rise(rest | {jet.u: S.One}, rest | {jet.u: S(2)}) or rise(rest, *steep):
        return sign
    costs = {-signs.seen(member.xreplace(still), game.controls) for member in game.members()}
    if (game.controls or len(list(game.members())) > 1) and costs - {0} in ({1}, {-1}):
        return int(sympy.sign(sum(costs)))
    raise refusal(
        "The equation has no diffusion, no time and no term in u. So it does not say which way "
        "the boundary's values travel, and its two signs have different solutions. State it with "
        "F=Linear(Control(0, drift=...)), or with Isaacs for controls."
    )


def require_elliptic(
    matrix: tuple[tuple[Expr, ...], ...],
    controls: Sequence[ControlSet],
    jet: JetSymbols,
    signs: Signs,
) -> None:
    """At a few points, so as to say it in the equation's own terms. The checks prove it.

    A matrix that follows the solution need only be elliptic in some state.
    """
    follows = any(a.has(*jet.symbols) for row in matrix for a in row)
    for state in signs.states if follows else signs.states[:1]:
        values = [[signs.values_in(state, a, controls) for a in row] for row in matrix]
        eigenvalues = np.linalg.eigvalsh(np.nan_to_num(np.array(values).T))
        if not (-_ROUNDING * np.abs(eigenvalues).max(axis=1) > eigenvalues.T).any():
            return
    if jet.time and (eigenvalues <= 0).all():
        raise refusal(
            "The equation runs diffusion backwards, which is ill-posed: fine detail would grow "
            f"without bound. Check the sign of {jet.rate.name}. If u is known at a final "
            "time T, write time={t: (T, 0)}."
        )
    shown = jet.shown(sympy.Tuple(*matrix) if len(matrix) > 1 else matrix[0][0])
    raise refusal(
        f"The equation is not elliptic. Written with -tr(A D²u), it has A = {shown}, which is "
        "negative in some direction. The second derivatives must act with one sign, in all "
        "directions and for all choices, and that must be opposite to the sign of u in an "
        "obstacle's term."
    )
