"""A stencil's expressions on NumPy arrays, with no printer or template in between."""

import copy
import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from codegen.emit.numpy_printer import NUMPY
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.functions import special
from codegen.scheme.stencil import Stencil, eps, h, needed, u
from codegen.spec.nodes import Extremum, Magnitude, Where

State = dict[Symbol, Any]


def evaluate(value: Expr, state: State) -> Any:
    """The value, given those of its symbols."""
    if value.is_Symbol:
        return state[value]
    if value.is_number:
        return np.float64(value)
    parts = [evaluate(argument, state) for argument in value.args]
    if isinstance(value, Where):
        return np.where(parts[0] >= parts[1], *parts[2:])
    if isinstance(value, Extremum):
        return (np.maximum if value.takes_larger else np.minimum)(*parts)
    if isinstance(value, Magnitude):
        return np.abs(*parts)
    if value.is_Pow:  # a kernel takes the root of a negative number as that of 0
        return np.power(np.where((parts[0] < 0) & (parts[1] % 1 != 0), 0, parts[0]), parts[1])
    if value.is_Function:
        name = type(value).__name__
        library = np if name in NUMPY or name == "Floor" else special
        return getattr(library, NUMPY.get(name, name.lower()))(*parts)
    return functools.reduce(np.add if value.is_Add else np.multiply, parts)


def run(definitions: dict[Symbol, Expr], state: State) -> State:
    """The state with each definition's value added."""
    state = dict(state)
    with np.errstate(all="ignore"):
        for symbol, value in definitions.items():
            state[symbol] = evaluate(value, state)
    return state


class Choice(NamedTuple):
    """One operator's F_h for each member [member, place], and for the one that wins."""

    by_member: Array
    chosen: Array


def on_nodes(
    stencil: Stencil,
    discrete: Discretisation,
    inputs: Mapping[str, Array],
    values: Array,
    places: Array,
) -> tuple[State, list[Choice]]:
    """Every definition at these places of a flat iterate, and the choice in each phase."""
    offsets = discrete.table.directions @ discrete.space.strides
    given = {
        name: inputs[name][:, places if c.per_node else [0]] for name, c in stencil.inputs.items()
    }

    def defined() -> State:
        state = {item.symbol: given[name] for name, item in stencil.inputs.items()}
        state |= {u: values[places], h: discrete.grid.h, eps: discrete.eps}
        for number, e in enumerate(stencil.directions):
            step = offsets[given[e.picked_by] if e.picked_by else number]
            state[e.forward] = values[places] - values[places + step]
            state[e.backward] = values[places] - values[places - step]
        return state

    choices = []
    for (prefix, part), phase in zip(stencil.parts.items(), by_phase(discrete), strict=True):
        state = run(needed(stencil.definitions, [part.operator]), defined())
        rows = phase.table.row_lengths
        with np.errstate(all="ignore"):
            branches = [part.operator] if part.searches else part.branches()
            members = [evaluate(branch, state) for branch in branches]
        by_member = np.vstack(
            [np.broadcast_to(m, (sum(rows) // len(members), places.size)) for m in members]
        )
        starts = np.cumsum([0, *rows])
        replies = np.array(
            [lo + by_member[lo:hi].argmin(axis=0) for lo, hi in itertools.pairwise(starts)]
        )
        best = np.take_along_axis(by_member, replies, 0).argmax(axis=0)[None]
        active = np.take_along_axis(replies, best, 0)
        choices.append(Choice(by_member, np.take_along_axis(by_member, active, 0)[0]))
        for name, item in stencil.inputs.items():
            if item.per_member and item.phase == prefix:
                everyones = np.broadcast_to(given[name], by_member.shape)
                given[name] = np.take_along_axis(everyones, active, 0)
    return run(stencil.definitions, defined()), choices


def by_phase(discrete: Discretisation) -> list[Discretisation]:
    """The same with each phase's table alone."""
    phases = {prefix: copy.copy(discrete) for prefix in discrete.table.phases}
    for prefix, phase in phases.items():
        phase.table = discrete.table.phases[prefix]
        phase.equation = discrete.equation.phases()[prefix]
    return list(phases.values()) or [discrete]
