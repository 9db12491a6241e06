"""A stencil's expressions on NumPy arrays, with no printer or template in between."""

import functools
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from codegen.analysis.nodes import Extremum, Magnitude, Where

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
    operation = np.add if value.is_Add else np.multiply if value.is_Mul else np.power
    return functools.reduce(operation, parts)


def run(definitions: dict[Symbol, Expr], state: State) -> State:
    """The state with each definition's value added."""
    state = dict(state)
    with np.errstate(all="ignore"):
        for symbol, value in definitions.items():
            state[symbol] = evaluate(value, state)
    return state
