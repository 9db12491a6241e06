"""The right-hand side f: the user's own, or |Du|^θ F(D²u) of the exact solution."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.limits import limit
from codegen.runtime.data.sampling import Datum, as_real
from codegen.runtime.equation import Equation
from codegen.runtime.geometry.grid import Grid
from codegen.runtime.operators.envelope import true_operator


def sample_source(grid: Grid, unknown: Array, out: Array) -> None:
    """Fill `out` with f."""
    equation = grid.equation
    if not equation.data.F_IS_DERIVED:
        Datum.named(equation, "f").on(grid, unknown, out)
        return
    derived = functools.partial(_derived, equation)
    Datum("f", derived, is_derived=True).on(grid, unknown, out)
    if equation.has("switches"):
        # Where the exact solution changes formula f may jump, and the mean is second order.
        nodes = np.flatnonzero(unknown)
        points = grid.points(nodes)
        on_switch = np.zeros(nodes.size, bool)
        for switch in equation.evaluate("switches", points):
            on_switch |= switch == 0
        if on_switch.any():
            where = np.unravel_index(nodes[on_switch], grid.shape)
            means = limit(derived, grid, [axis[on_switch] for axis in points], mean_of_sides=True)
            out[where] = np.where(np.isnan(means), out[where], means)


def _derived(equation: Equation, points: Points) -> Any:
    if equation.has("f"):
        return as_real(equation.evaluate("f", points))
    with np.errstate(all="ignore"):
        return as_real(equation.evaluate("degeneracy", points) * true_operator(equation, points))
