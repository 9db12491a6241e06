"""Evaluating the user's data in the domain, and refusing what is not a real number."""

from __future__ import annotations

import contextlib
import functools
import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real, leaves, map_leaves
from codegen.runtime.data.limits import limit, regular_value
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.equation import Equation

_CHUNK = 16_384  # nodes at a time, so that a formula's temporaries stay in cache
_FIRST_REPAIR, _REPAIR_CHUNK = 1, 2048  # one first, so that a refusal is prompt


@dataclass(frozen=True)
class Datum:
    """A real function on the domain. `name` is its argument of `Problem`."""

    name: str
    function: Callable[[Equation, Points], Any]
    is_derived: bool = False

    @staticmethod
    def named(name: str, function: str | None = None) -> Datum:
        """The generated function of that name."""
        return Datum(name, lambda equation, points: equation.evaluate(function or name, points))

    def at(self, equation: Equation, points: Points, h: float) -> Array:
        """The values at points given as flat arrays, with limits at removable singularities."""
        values = np.array(self._real(equation, points))
        failed = np.flatnonzero(~np.isfinite(values))
        if failed.size:
            values[failed] = self._repaired(equation, [axis[failed] for axis in points], h)
        return values

    def on(self, grid: Grid, required: Array, out: Array | None = None) -> Array:
        """The values on the closed domain. Only `required` nodes are sure to be finite."""
        out = np.zeros(grid.shape) if out is None else out
        suspects = []
        if grid.is_box:
            first, *others = grid.mesh()
            rows = max(1, _CHUNK * len(first) // out.size)
            for start in range(0, len(first), rows):
                values = self._real(grid.equation, [first[start : start + rows], *others])
                out[start : start + rows] = values
                suspects.append(not np.isfinite(values).all())
        else:
            nodes = np.flatnonzero(grid.inside)
            for start in range(0, nodes.size, _CHUNK):
                chunk = nodes[start : start + _CHUNK]
                values = self._real(grid.equation, grid.points(chunk))
                out[np.unravel_index(chunk, grid.shape)] = values
                suspects.append(not np.isfinite(values).all())
        if any(suspects):
            failed = ~np.isfinite(out) & required
            out[failed] = self._repaired(grid.equation, grid.points(np.flatnonzero(failed)), grid.h)
        return out

    def _real(self, equation: Equation, points: Points) -> Array:
        with np.errstate(over="ignore"):
            values = as_real(self.function(equation, points))
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, points)))

    def _repaired(self, equation: Equation, points: Points, h: float) -> Array:
        """Values where doubles fail: the limit, or what a wider arithmetic finds."""
        count = points[0].size

        def remedy(
            kind: Callable[..., Array], arithmetic: str, *more: Any
        ) -> Callable[[Points], Array]:
            function = functools.partial(self._real, equation.precisely(arithmetic))
            return lambda where: kind(function, equation, where, *more)

        remedies = [remedy(limit, "double", h, self.is_derived)]
        if equation.about.code.can_be_widened:
            remedies += [remedy(regular_value, "extended"), remedy(regular_value, "precise")]
            remedies.append(remedy(limit, "precise", h, self.is_derived))
        values = np.full(count, np.nan)
        for failed in np.split(np.arange(count), range(_FIRST_REPAIR, count, _REPAIR_CHUNK)):
            for attempt in remedies:
                if failed.size:
                    values[failed] = attempt([axis[failed] for axis in points])
                    failed = failed[~np.isfinite(values[failed])]
            if failed.size:
                raise self._refusal(equation, points, int(failed[0]))
        return values

    def _refusal(self, equation: Equation, points: Points, index: int) -> ProblemError:
        subject = equation.formula(self.name)
        if self.is_derived:
            subject += f", derived from {equation.formula('exact')},"
        return ProblemError(
            f"{subject} is not a finite real number at {equation.place(points, index)}, and has "
            "no limit there. Correct the expression, give it a value there with Piecewise, or "
            "keep that point out of the domain.",
            "exact" if self.is_derived else re.sub("part_.*", "boundary", self.name),
        )


def coefficients(equation: Equation, name: str, points: Points, *controls: list[Array]) -> Any:
    """One of F's functions, with values repaired as a datum's are. Controls are [member, 1]."""
    result = map_leaves(as_real, equation.evaluate(name, points, *controls))
    place = itertools.count()

    def entry(leaf: int, own: list[Any], equation: Equation, points: Points) -> Any:
        return leaves(equation.evaluate(name, points, *own))[leaf]

    def repaired(values: Array) -> Array:
        leaf = next(place)
        if np.isfinite(values).all():
            return values
        rows = np.array(np.broadcast_to(values, (len(np.atleast_2d(values)), points[0].size)))
        with contextlib.suppress(ProblemError):  # the survey says which entry has no value
            for member, row in enumerate(rows):
                own = [[control[member, 0] for control in group] for group in controls]
                datum = Datum("F", functools.partial(entry, leaf, own))
                bad = ~np.isfinite(row)
                row[bad] = datum.at(
                    equation, [x[bad] for x in points], 1e-4 * equation.domain.radius
                )
        return rows if values.ndim == 2 else rows[0]

    return map_leaves(repaired, result)


def coefficients_on(grid: Grid, name: str, nodes: Array) -> dict[str, Array]:
    """Those of a function of points alone, at the marked nodes.

    On whole axes, a part such as sin x is found once for each x. Repairs need single points.
    """
    if grid.is_box:
        found = map_leaves(as_real, grid.equation.evaluate(name, grid.mesh()))
        if all(np.isfinite(values).all() for values in found.values()):
            return {
                n: np.broadcast_to(v, grid.shape)[nodes] if v.ndim else v for n, v in found.items()
            }
    return dict(coefficients(grid.equation, name, grid.points(np.flatnonzero(nodes))))


def read_array(name: str, values: Any, grid: Grid, required: Array) -> Array:
    """A plain float copy of a user's number or array, on the grid or on the block.

    It must be finite at the `required` nodes.
    """
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
    try:
        array = np.asarray(array)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc":
        raise ProblemError(f"{name} must be an array of real numbers, not {type(values).__name__}.")
    if array.shape == grid.part.shape:
        array = array[grid.part.block]
    if array.ndim and array.shape != grid.shape:
        raise ProblemError(
            f"{name} has shape {array.shape}, but the grid with h = {grid.h:g} has shape "
            f"{grid.part.shape}. Give a value for every node, or the h or n that goes with the "
            "array."
        )
    array = np.array(np.broadcast_to(as_real(array), grid.shape), order="C")
    if (failed := np.flatnonzero(~np.isfinite(array) & required)).size:
        place = grid.equation.place(grid.points(failed[:1]))
        raise ProblemError(f"The array {name} is not a finite real number at {place}.")
    return array
