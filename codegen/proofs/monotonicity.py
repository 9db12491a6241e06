"""Monotonicity, from the signs of the Jacobian that is emitted.

G_h is written in u and the differences u - u(neighbour). If it falls in none of them, then it
does not fall in the centre value and does not rise in any neighbour.
"""

from typing import Any

import numpy as np
from sympy import Expr, Symbol

from codegen.analysis.inequalities import Scope, decide
from codegen.analysis.time_limit import within
from codegen.proofs.barriers import first_theta
from codegen.proofs.check import SECONDS, Check
from codegen.proofs.interpret import evaluate, run
from codegen.proofs.optimisation import cut_arms_are_monotone
from codegen.proofs.signs import ANY, NEGATIVE, NOT_NEGATIVE, may_fall
from codegen.proofs.source import beyond_the_cap, tangent_load
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.inputs import Inputs
from codegen.scheme.differentiate import jacobian
from codegen.scheme.stencil import F, G, Stencil, eps, h, u
from codegen.spec.problem import Problem

_TRIALS = 4000  # random states, which NumPy runs as one array
_REFINEMENTS = 8  # a small f does harm only on a finer grid
_BOXES = 2000  # of interval arithmetic: about what the time limit allows
CLAIM = "G_h does not fall in the centre value and does not rise in any neighbour"


def frozen_note(discrete: Discretisation) -> str:
    """What limits the claim, if θ or F follows u."""
    frozen = "the phase" if discrete.exponent.is_fixed else "θ"
    note = f" This holds with {frozen} frozen; with v = u there is no comparison principle."
    return note * discrete.exponent.follows_solution


def check_monotonicity(
    problem: Problem, f: Expr | None, stencil: Stencil, discrete: Discretisation
) -> Check:
    """`f` is the right-hand side's formula, if it has one."""
    note, claim = frozen_note(discrete), CLAIM
    if not cut_arms_are_monotone():
        return Check("monotonicity", "failed", "A cut arm weighs a true difference negatively.")
    if (load := _diffusive_load(stencil, discrete)) is not None:
        detail = (
            f"{claim}, for f of either sign and on cut arms: every member puts a weight w on each "
            f"axis beyond what a drift takes, and the source takes at most {float(load):g} w."
        )
        return Check("monotonicity", "proved", detail + note)
    unproved = [
        sign for sign, signs in ((1, NOT_NEGATIVE), (-1, NEGATIVE)) if may_fall(stencil, G, signs)
    ]
    if not unproved:
        return Check(
            "monotonicity",
            "proved",
            f"{claim}, on every branch, for f of either sign and on cut arms.{note}",
        )

    values = np.where(discrete.space.unknown, discrete.space.view(discrete.source.values), np.nan)
    sources = [
        (int(node), float(values.flat[node]))
        for node in (np.nanargmin(values), np.nanargmax(values))
    ]
    if unproved == [-1] and f is not None and discrete.source.range[0] >= 0:
        scope = Scope.of(problem, discrete.equation.parameters)
        verdict = within(SECONDS, lambda: decide(f, scope, False, _BOXES))
        if verdict and verdict.holds:
            return Check(
                "monotonicity", "proved", f"{claim}, since f ≥ 0 on the whole domain.{note}"
            )
        if verdict and verdict.holds is False and verdict.point:
            place = ", ".join(f"{symbol} = {value:.10g}" for symbol, value in verdict.point.items())
            detail = (
                f"f < 0 at {place}, between this grid's nodes; the scheme is monotone only "
                "where f ≥ 0."
            )
            return Check("monotonicity", "failed", detail)
    for node, source in sources:
        if (1 if source >= 0 else -1) in unproved and (
            witness := _witness(stencil, discrete, node, source)
        ):
            return Check("monotonicity", "failed", witness)
    detail = (
        f"{claim} in {_TRIALS} random states at the nodes where f is least and greatest; no "
        "proof was found."
    )
    return Check("monotonicity", "sampled", detail + note)


def _diffusive_load(stencil: Stencil, discrete: Discretisation) -> Expr | None:
    """The share that a source with a threshold takes of the weight kept for it, if at most 1."""
    if "threshold" not in stencil.inputs or may_fall(stencil, F, ANY, stencil.reserved / h**2):
        return None
    for beyond in beyond_the_cap(stencil):
        if may_fall(stencil, beyond, NOT_NEGATIVE) or may_fall(stencil, beyond, NEGATIVE):
            return None
    load = within(SECONDS, lambda: tangent_load(stencil))
    if load is None or load > 1:
        return None
    # The proof took the threshold to be the scheme's own, for the stencil's own weight.
    grid, table, layout = discrete.grid, discrete.table, discrete.space
    theta = first_theta(discrete)
    supplied = Inputs(discrete).at_theta(layout.embed(theta)[None])
    state = {
        item.symbol: table.isotropic for name, item in stencil.inputs.items() if name == "isotropic"
    }
    reserved = np.zeros(grid.shape)
    reserved[grid.interior] = np.ravel(evaluate(stencil.reserved, state))
    size, at = np.abs(layout.view(discrete.source.values)), discrete.space.unknown
    least = stencil.scheme.threshold(size[at], theta[at], grid.h, reserved[at])
    return (
        load if (layout.view(supplied["threshold"][0])[at] >= (1 - 1e-12) * least).all() else None
    )


def _witness(stencil: Stencil, discrete: Discretisation, node: int, source: float) -> str | None:
    """Look for a state at this node in which a derivative of G_h is negative."""
    random = np.random.default_rng(0)
    grid, table = discrete.grid, discrete.table
    finer = 4.0 ** -np.sort(random.integers(_REFINEMENTS, size=_TRIALS))
    is_default = discrete.eps == grid.h**discrete.scheme.order
    state: dict[Symbol, Any] = {h: grid.h * finer, u: 0.0}
    state[eps] = discrete.eps * finer ** (discrete.scheme.order * is_default)
    member = random.integers(sum(table.row_lengths), size=_TRIALS)
    position = np.count_nonzero(grid.interior.flat[:node])
    theta = first_theta(discrete)
    given = {"f": source, "theta": theta.flat[node]}
    given |= {f"stretch_{axis}": stretch for axis, stretch in enumerate(grid.stretch)}
    for name, values in (table.inputs | {"reserved": table.reserved}).items():
        given[name] = values[member % len(values), position % values.shape[1]]
    if "threshold" in stencil.inputs:
        given |= discrete.scheme.inputs(source, given["theta"], state[h], given["reserved"])
    state |= {item.symbol: given[name] for name, item in stencil.inputs.items()}
    for difference in stencil.differences():
        slope = given.get("threshold", np.sqrt(state[eps])) * 10 ** random.uniform(-2, 1, _TRIALS)
        state[difference] = state[h] * slope * random.normal(size=_TRIALS)

    slopes, derivatives = jacobian(stencil)
    state = run(stencil.definitions | slopes, state)
    with np.errstate(all="ignore"):
        found = np.array([np.broadcast_to(evaluate(d, state), _TRIALS) for d in derivatives[1:]])
    if not (found < 0).any():
        return None
    trial = int((found < 0).any(axis=0).argmax())
    which = int(np.nanargmin(found[:, trial]))
    e = stencil.directions[which // 2]
    axes = stencil.directions[: len(grid.shape)]
    slopes_there = ", ".join(f"{state[a.backward][trial] / state[h][trial]:.3g}" for a in axes)
    return (
        f"At {grid.equation.place(grid.points(np.array([node])))}, where f = {source:.6g}, "
        "G_h rises "
        f"in the neighbour x {'+-'[which % 2]} h {e.vector}: its derivative there is "
        f"{-found[which, trial]:.3g} for backward slopes ({slopes_there}), "
        f"h = {state[h][trial]:.3g} and ε = {state[eps][trial]:.3g}."
    )
