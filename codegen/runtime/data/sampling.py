"""Evaluating the user's data in the domain, and refusing what is not a real number."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.limits import limit
from codegen.runtime.equation import Equation
from codegen.runtime.geometry.grid import Grid

_CHUNK = 16_384  # nodes at a time, so that a formula's temporaries stay in cache
_LIMIT_CHUNK = 2048


def as_real(values: Any) -> Array:
    """Float values, with NaN in place of any that are complex."""
    values = np.asarray(values)
    if values.dtype.kind == "c":
        return np.where(np.abs(values.imag) <= 1e-14 * np.abs(values.real), values.real, np.nan)
    return values.astype(float, copy=False)


@dataclass(frozen=True)
class Datum:
    """A real function on the domain. `name` is its argument of `Problem`."""

    name: str
    function: Callable[[Points], Any]
    is_derived: bool = False

    @staticmethod
    def named(equation: Equation, name: str) -> Datum:
        """The generated function of that name."""
        return Datum(name, functools.partial(equation.evaluate, name))

    def at(self, grid: Grid, points: Points) -> Array:
        """The values at points given as flat arrays, with limits at removable singularities."""
        values = np.array(np.broadcast_to(self._real(points), points[0].shape))
        failed = np.flatnonzero(~np.isfinite(values))
        values[failed] = self._limits(grid, [axis[failed] for axis in points])
        return values

    def on(self, grid: Grid, required: Array, out: Array | None = None) -> Array:
        """The values on the closed domain. Only `required` nodes are sure to be finite."""
        out = np.zeros(grid.shape) if out is None else out
        suspects = []
        if grid.is_box:
            first, *others = grid.mesh()
            rows = max(1, _CHUNK * len(first) // out.size)
            for start in range(0, len(first), rows):
                values = self._real([first[start : start + rows], *others])
                out[start : start + rows] = values
                suspects.append(not np.isfinite(values).all())
        else:
            nodes = np.flatnonzero(grid.inside)
            for start in range(0, nodes.size, _CHUNK):
                chunk = nodes[start : start + _CHUNK]
                out[np.unravel_index(chunk, grid.shape)] = values = self._real(grid.points(chunk))
                suspects.append(not np.isfinite(values).all())
        if any(suspects):
            failed = ~np.isfinite(out) & required
            out[failed] = self._limits(grid, grid.points(np.flatnonzero(failed)))
        return out

    def _real(self, points: Points) -> Array:
        return as_real(self.function(points))

    def _limits(self, grid: Grid, points: Points) -> Array:
        limits = np.empty(points[0].size)
        for start in range(0, limits.size, _LIMIT_CHUNK):
            chunk = [axis[start : start + _LIMIT_CHUNK] for axis in points]
            found = limit(self._real, grid, chunk, mean_of_sides=self.is_derived)
            if np.isnan(found).any():
                raise self._refusal(grid.equation, chunk, int(np.isnan(found).argmax()))
            limits[start : start + _LIMIT_CHUNK] = found
        return limits

    def _refusal(self, equation: Equation, points: Points, index: int) -> ProblemError:
        subject = equation.formula(self.name)
        if self.is_derived:
            subject += f", derived from {equation.formula('exact')},"
        return ProblemError(
            f"{subject} is not a finite real number at {equation.place(points, index)}, and has "
            "no limit there. Correct the expression, give it a value there with Piecewise, or "
            "keep that point out of the domain.",
            "exact" if self.is_derived or self.name not in equation.data.TEXT else self.name,
        )


def read_array(name: str, values: Any, grid: Grid, required: Array) -> Array:
    """A plain float copy of a user's array or number, finite at the `required` nodes."""
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
    try:
        array = np.asarray(array)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise ProblemError(f"{name} must be an array of real numbers, not {type(values).__name__}.")
    if array.ndim and array.shape != grid.shape:
        raise ProblemError(
            f"{name} has shape {array.shape}, but the grid with h = {grid.h:g} has shape "
            f"{grid.shape}. Give a value for every node, or the h or n that goes with the array."
        )
    array = np.array(np.broadcast_to(as_real(array), grid.shape), order="C")
    if (failed := np.flatnonzero(~np.isfinite(array) & required)).size:
        place = grid.equation.place(grid.points(failed[:1]))
        raise ProblemError(f"The array {name} is not a finite real number at {place}.")
    return array
