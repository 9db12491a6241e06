"""What the trials of compiled kernels share."""

import contextlib
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, along
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.model import Model

# With nothing tamed, rounded or upwinded, and the obstacles far away.
PLAIN = {"spread": 0, "least_slope": 0, "viscosity": 1e100, "knot_spacing": 2.0**-40}
PLAIN |= {"lower": -1e100, "upper": 1e100}


class Mismatch(Exception):
    """Its message is the witness."""


def bind(discrete: Discretisation, model: Model) -> System:
    """With θ frozen at the first iterate."""
    system = model.bind(discrete)
    with contextlib.suppress(ProblemError):  # a law need have no value there; θ is then 0
        system.inputs.freeze(discrete.iterate(discrete.initial()))
    return system


def require(discrete: Discretisation, nodes: Array, gap: Array, allowed: Any, claim: str) -> None:
    """Raise with the worst of the nodes, unless every gap is allowed."""
    if not (gap <= allowed).all():
        worst = int(np.nan_to_num(gap - allowed, nan=np.inf).argmax())
        place = discrete.equation.place(discrete.grid.points(nodes), worst)
        raise Mismatch(f"At {place}, with h = {discrete.grid.h:.3g}, {claim} by {gap[worst]:.3g}.")


def exact_on_quadratics(discrete: Discretisation) -> Array:
    """The unknowns, but for those that wrap round, or meet an interface, a wall or a stray flux."""
    is_exact, arms = discrete.space.unknown.copy(), discrete.space.arms
    for axis in discrete.space.periodic:
        is_exact[along(axis, slice(discrete.space.reach))] = False
        is_exact[along(axis, slice(-1 - discrete.space.reach, None))] = False
    if arms:
        is_exact.flat[arms.nodes[(arms.factors != 1).any(axis=(0, 1))]] = False
        is_exact.flat[arms.owners(arms.wall.arms) if arms.wall else []] = False
        for mirror in arms.mirrors:
            is_exact.flat[arms.owners(mirror.arms[mirror.is_stray])] = False
    return np.flatnonzero(is_exact)
