"""Checks for what lies around one operator's F: the laws, the phases and the obstacles."""

import dataclasses

import numpy as np

from codegen.proofs.barriers import frozen_inputs, sample_places
from codegen.proofs.check import Check
from codegen.proofs.interpret import evaluate, on_nodes, run
from codegen.proofs.monotonicity import CLAIM, frozen_note
from codegen.proofs.optimisation import cut_arms_are_monotone
from codegen.proofs.signs import ANY, may_fall
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.scheme.differentiate import jacobian
from codegen.scheme.stencil import FREE, F, G, Stencil, u
from codegen.spec.nodes import Larger, Smaller

_NODES, _STATES = 200, 40  # each state is one pass of the interpreter over those nodes


def with_assembly(check: Check, stencil: Stencil) -> Check:
    """Extend a check of each phase's equation to the whole, if that is assembled rightly."""
    notes = []
    if stencil.phases:
        share = stencil.named("share")
        positive, negative = (phase.operator for phase in stencil.phases.values())
        if stencil.definitions[F] != share * positive + Larger(1 - share, 0) * negative:
            return Check(check.name, "failed", f"F_h is {stencil.definitions[F]}, not a blend.")
        notes.append(
            "The phases' F_h are blended, with positive weights, in the interface's cells."
        )
    if FREE in stencil.definitions:
        expected = FREE
        for name, choose in (("lower", Smaller), ("upper", Larger)):  # written out a second time
            if name in stencil.inputs:
                expected = choose(expected, stencil.named("stiffness") * (u - stencil.named(name)))
        if stencil.definitions[G] != expected:
            return Check(check.name, "failed", f"G_h is {stencil.definitions[G]}, not {expected}.")
        notes.append("An obstacle's row is a positive multiple of u less the obstacle.")
    return dataclasses.replace(check, detail=" ".join([*notes, check.detail]))


def check_monotonicity_of_terms(stencil: Stencil, discrete: Discretisation) -> Check:
    """By signs if they suffice. Otherwise the laws are known from samples, and so is G_h."""
    if faults := discrete.terms.sizes.faults:
        return Check("monotonicity", "failed", " ".join(faults))
    if not cut_arms_are_monotone():
        return Check("monotonicity", "failed", "A cut arm weighs a true difference negatively.")
    if not may_fall(stencil, G, ANY):
        return Check("monotonicity", "proved", f"{CLAIM}, on every branch.{frozen_note(discrete)}")
    if witness := _witness(stencil, discrete):
        return Check("monotonicity", "failed", witness)
    detail = (
        f"{CLAIM} in {_STATES} random states of every roughness, at up to {_NODES} nodes. The "
        "steepness of the laws, which sets the threshold and the upwinding, is sampled too."
    )
    return Check("monotonicity", "sampled", detail + frozen_note(discrete))


def _witness(stencil: Stencil, discrete: Discretisation) -> str | None:
    random, grid, sizes = np.random.default_rng(0), discrete.grid, discrete.terms.sizes
    inputs, places = frozen_inputs(discrete), sample_places(discrete, _NODES)
    slopes, derivatives = jacobian(stencil)
    for _ in range(_STATES):
        tilt, roughness = sizes.slope * 10 ** random.uniform(-3, 1, 2)
        values = sizes.level + roughness * grid.h * random.normal(size=grid.shape)
        values += sum(tilt * random.normal() * (x - x.mean()) for x in grid.mesh())
        state = run(
            slopes, on_nodes(stencil, discrete, inputs, discrete.space.embed(values), places)[0]
        )
        with np.errstate(all="ignore"):
            found = np.array(
                [np.broadcast_to(evaluate(d, state), (1, places.size))[0] for d in derivatives]
            )
            falls = found < -1e-9 * np.abs(found).sum(axis=0)
        if falls.any():
            seed, place = np.argwhere(falls)[0]
            index = np.unravel_index(places[place] - discrete.space.start, discrete.space.padded)
            point = grid.equation.place([axis[k] for axis, k in zip(grid.axes, index, strict=True)])
            name = [u, *stencil.differences()][seed]
            return f"At {point}, in a random state, ∂G_h/∂{name} is {found[seed, place]:.3g}."
    return None
