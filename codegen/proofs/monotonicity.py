"""Monotonicity, from the signs of the Jacobian that is emitted.

G_h is written in u and the differences u - u(neighbour). If it falls in none of them, then it
does not fall in the centre value and does not rise in any neighbour.
"""

from typing import Any

import numpy as np
from sympy import Expr

from codegen.analysis.inequalities import Scope, decide
from codegen.analysis.time_limit import within
from codegen.proofs.barriers import frozen_inputs, sample_places
from codegen.proofs.check import SECONDS, Check, Status
from codegen.proofs.interpret import evaluate, on_nodes, run
from codegen.proofs.optimisation import cut_arms_are_monotone
from codegen.proofs.signs import ANY, NEGATIVE, NOT_NEGATIVE, may_fall
from codegen.proofs.source import beyond_the_cap, tangent_load
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.scheme.differentiate import jacobian
from codegen.scheme.stencil import F, G, Stencil, eps, h
from codegen.spec.problem import Problem

_NODES, _STATES = 200, 40  # each state is one pass of the interpreter over those nodes
_REFINEMENTS = 8  # with an ε, a small f does harm only on a finer grid
_BOXES = 2000  # of interval arithmetic: about what the time limit allows


def check_monotonicity(
    problem: Problem, f: Expr | None, stencil: Stencil, discrete: Discretisation
) -> Check:
    """`f` is the right-hand side's formula, if it has one."""

    def holds(status: Status, reason: str) -> Check:
        detail = f"G_h does not fall in the centre value and does not rise in any neighbour{reason}"
        if discrete.exponent.follows_solution:
            frozen = "the phase" if discrete.exponent.is_fixed else "θ"
            detail += (
                f" This holds with {frozen} frozen; with v = u there is no comparison principle."
            )
        if discrete.equation.about.named("shift") and discrete.equation.about.named("value"):
            detail += " The reaction may fall, since a shift of λ makes up for that."
        return Check("monotonicity", status, detail)

    if faults := discrete.terms.sizes.faults:
        return Check("monotonicity", "failed", " ".join(faults))
    if not cut_arms_are_monotone():
        return Check("monotonicity", "failed", "A cut arm weighs a true difference negatively.")
    if (load := _diffusive_load(stencil, discrete)) is not None:
        return holds(
            "proved",
            ", for f of either sign and on cut arms: every member puts a weight w on each axis "
            f"beyond what a drift takes, and the source takes at most {float(load):g} w.",
        )
    unproved = [signs for signs in (NOT_NEGATIVE, NEGATIVE) if may_fall(stencil, G, signs)]
    if not unproved:
        return holds("proved", ", on every branch, for f of either sign and on cut arms.")
    if unproved == [NEGATIVE] and f is not None and discrete.source.range[0] >= 0:
        scope = Scope.of(problem, discrete.equation.parameters)
        verdict = within(SECONDS, lambda: decide(f, scope, False, _BOXES))
        if verdict and verdict.holds:
            return holds("proved", ", since f ≥ 0 on the whole domain.")
        if verdict and verdict.holds is False and verdict.point:
            place = ", ".join(f"{symbol} = {value:.10g}" for symbol, value in verdict.point.items())
            detail = (
                f"f < 0 at {place}, between this grid's nodes; the scheme is monotone only "
                "where f ≥ 0."
            )
            return Check("monotonicity", "failed", detail)
    if witness := _witness(stencil, discrete):
        return Check("monotonicity", "failed", witness)
    return holds("sampled", f" in {_STATES} random states at up to {_NODES} nodes.")


@np.errstate(all="ignore")  # off the unknowns, anything goes
def _diffusive_load(stencil: Stencil, discrete: Discretisation) -> Expr | None:
    """The share that a source with a threshold takes of the weight kept for it, if at most 1."""
    if "threshold" not in stencil.inputs or discrete.exponent.extremes[0] < 0:
        return None
    if may_fall(stencil, F, ANY, stencil.reserved / h**2):
        return None
    for beyond in beyond_the_cap(stencil):
        if may_fall(stencil, beyond, NOT_NEGATIVE) or may_fall(stencil, beyond, NEGATIVE):
            return None
    load = within(SECONDS, lambda: tangent_load(stencil))
    if load is None or load > 1:
        return None
    # The proof took the threshold to be the scheme's own, for the stencil's own weight.
    grid, space, inputs = discrete.grid, discrete.space, frozen_inputs(discrete)
    state = {stencil.symbols().get("isotropic"): discrete.table.isotropic}
    reserved = np.zeros(grid.shape)
    reserved[grid.interior] = np.ravel(evaluate(stencil.reserved, state))
    least = stencil.scheme.threshold(abs(inputs["f"]), inputs.theta, grid.h, space.embed(reserved))
    return load if (inputs["threshold"] >= (1 - 1e-12) * least)[:, space.mask].all() else None


def _witness(stencil: Stencil, discrete: Discretisation) -> str | None:
    """Look for a state, of any roughness, in which a derivative of G_h has the wrong sign."""
    random, grid, sizes = np.random.default_rng(0), discrete.grid, discrete.terms.sizes
    inputs, places = frozen_inputs(discrete), sample_places(discrete, _NODES)
    slopes, derivatives = jacobian(stencil)
    scheme, f = discrete.scheme, discrete.source.values[places]
    witnesses: dict[int, Any] = {}
    eps_order = scheme.order * (discrete.eps == grid.h**scheme.order)  # a given ε stays
    for trial in range(_STATES):
        finer = 4.0 ** -(trial * _REFINEMENTS // _STATES * scheme.has_eps)
        refined = {h: grid.h * finer, eps: discrete.eps * finer**eps_order}
        steep = np.sqrt(refined[eps]) or np.max(inputs.get("threshold", 0)) or sizes.slope
        tilt, roughness = steep * 10 ** random.uniform(-3, 1, 2)
        values = roughness * grid.h * random.normal(size=grid.shape)
        values += sum(tilt * random.normal() * (x - x.mean()) for x in grid.mesh())
        u = discrete.space.embed(sizes.level + finer * values)
        state = on_nodes(stencil, discrete, inputs, u, places)[0] | refined
        state = run(stencil.definitions | slopes, state)
        with np.errstate(all="ignore"):
            found = np.vstack([evaluate(d, state) + 0 * f for d in derivatives])
        if grid.equation.about.named("shift"):
            found[0] = np.abs(found[0])
        for seed, k in np.argwhere(found < -1e-9 * np.abs(found).sum(axis=0)):
            witnesses.setdefault(k, (seed, abs(found[seed, k]), refined))
    if not witnesses:
        return None
    seed, size, refined = witnesses[k := min(witnesses, key=f.__getitem__)]
    index = np.unravel_index(places[k] - discrete.space.start, discrete.space.padded)
    point = grid.equation.place([axis[i] for axis, i in zip(grid.axes, index, strict=True)])
    step = f"{'-+'[seed % 2]} h {stencil.directions[(seed - 1) // 2].vector}"
    fault = f"rises in the neighbour x {step}" if seed else "falls in the centre value"
    return (
        f"At {point}, where f = {f[k]:.6g}, G_h {fault}: at the rate {size:.3g} in a random "
        f"state, with h = {refined[h]:.3g}" + f" and ε = {refined[eps]:.3g}" * scheme.has_eps + "."
    )
