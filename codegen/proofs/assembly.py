"""Checking how the phases and the obstacles are put around each operator's equation."""

import dataclasses

from codegen.proofs.check import Check
from codegen.scheme.stencil import FREE, F, G, Stencil, u
from codegen.spec.nodes import Larger, Smaller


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
