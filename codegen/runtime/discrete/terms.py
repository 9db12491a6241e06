"""The columns for the terms around F on one grid. scheme/terms.py says how they are used."""

from __future__ import annotations

import copy
import functools
import math
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.laws import AT_REST, Index, Laws, sum_of_laws
from codegen.runtime.data.obstacles import SIDES, sample_obstacles
from codegen.runtime.data.sampling import coefficients
from codegen.runtime.discrete.sizes import Sizes, measure
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import LAWS
from codegen.runtime.schemes.centred import steepest_slope

_SPREAD_NODES = 12  # at which laws are sampled, besides those where a datum is extreme
_GOLDEN = (math.sqrt(5) - 1) / 2


class Terms:
    """`values` are columns at the unknowns, or single numbers. `obstacles` are on the grid."""

    def __init__(
        self,
        grid: Grid,
        unknown: Array,
        table: Table,
        exponent: Exponent,
        f: Array,
        g: Array,
        is_held: bool,
    ) -> None:
        """`g` are values that u takes. It `is_held` by them alone, with no flux or time."""
        self._is_held = is_held
        self._grid, self._unknown, self._table = grid, unknown, table
        self.obstacles = sample_obstacles(grid, unknown)
        self.values: dict[str, Any] = {name: v[unknown] for name, v in self.obstacles.items()}
        self.held_range = (  # g's, widened to the values that obstacles force on u
            min(float(g.min()), grid.part.range(self.values.get("upper", np.inf))[0]),
            max(float(g.max()), grid.part.range(self.values.get("lower", -np.inf))[1]),
        )
        self.sizes = Sizes()
        if grid.equation.about.is_undivided:
            self.values |= self._coefficients()
            self.sizes = self._measure(exponent, f[unknown])
        if "root_of_f" in table.form.columns:
            self.values["root_of_f"] = f[unknown] ** (1 / grid.equation.dimension)
        # Typical of the Jacobian's, where σ makes that vary.
        self.diagonal = table.diagonal_bound(grid.h) * self.sizes.sigma + self.sizes.rate
        self.values["stiffness"] = self.diagonal

    @functools.cached_property
    def points(self) -> list[Array]:
        """The unknowns' coordinates."""
        return self._grid.points(np.flatnonzero(self._unknown))

    @property
    def is_at_rest(self) -> bool:
        """Whether u = 0 would be the only solution, with no f and no g."""
        part = self._grid.part
        if part.any(any((SIDES[name] * self.values[name] < 0).any() for name in self.obstacles)):
            return False
        has_laws = self._grid.equation.about.is_undivided
        is_moved = has_laws and part.largest(self.rest(np.zeros(1))) > 1e-99
        return not (is_moved or self.sizes.faults)

    @functools.cached_property
    def constant_barriers(self) -> tuple[float, float]:
        """Numbers that u provably lies between, as a reaction may give. They may be infinite."""
        table, bounds = self._table, [-math.inf, math.inf]
        if (
            not (self._is_held and self._grid.equation.about.named("value"))
            or self.sizes.faults
            or table.cost
            or table.discount
        ):
            return -math.inf, math.inf
        height = self.sizes.slope * self._grid.radius
        for k, (side, start) in enumerate(zip((-1, 1), self.held_range, strict=True)):
            found = self._laws.constant_barrier(self._sampled_f, start, height, side)
            if math.isfinite(found) and not self._grid.part.any(
                not (side * (self.rest(np.array([found])) - self._f) >= 0).all()
            ):
                bounds[k] = found + side * self.sizes.grain * ("grain" in table.form.columns) * (
                    found != 0
                )
        return bounds[0], bounds[1]

    def with_obstacles_on(self, grid: Grid) -> Terms:
        """The same, but for the obstacles of another time."""
        moved = copy.copy(self)
        moved.obstacles = sample_obstacles(grid, self._unknown)
        moved.values = self.values | {name: v[self._unknown] for name, v in moved.obstacles.items()}
        return moved

    def with_table(self, table: Table) -> Terms:
        """The same for the F of another time, if no term leans on its weights."""
        moved = copy.copy(self)
        moved._table = table
        moved.diagonal = table.diagonal_bound(self._grid.h) * self.sizes.sigma + self.sizes.rate
        moved.values = self.values | {"stiffness": moved.diagonal}
        return moved

    def derived_columns(self, theta: Any, reserved: Array, softening: float) -> dict[str, Any]:
        """The columns that follow a frozen θ, or the softening of continuation."""
        sizes, wanted = self.sizes, self._table.form.columns
        columns = {
            name: getattr(sizes, name) * math.sqrt(softening) for name in ("least_slope", "grain")
        }
        if self._table.form.has_slope:
            index, steepest = sizes.index or Index.of_power(theta), self._steepest(reserved)
            # What H leans on also multiplies σ′, and a negative index weakens it.
            share = (1 + index.least) / (1 + index.bound) / (1 + (index.least < 0))
            columns["spread"] = index.bound / steepest
            columns["root"] = 1 / (1 + index.greatest)
            columns["carry"] = sizes.secant_share * share * steepest / 2
        return {name: values for name, values in columns.items() if name in wanted}

    def reaction(self, u: Array, nodes: Array | slice = slice(None)) -> Array:
        """r(x, u), for values at the unknowns or at some of them."""
        return sum_of_laws(self._grid.equation, "value", [axis[nodes] for axis in self.points], u)

    def rest(self, u: Array) -> Array:
        """H(x, 0) + r(x, u), for values at the unknowns."""
        return sum_of_laws(
            self._grid.equation, "slope", self.points, np.array(AT_REST)
        ) + self.reaction(u)

    def _steepest(self, reserved: Array) -> Array:
        """With both σ and H, each has half of the weight that F keeps for them."""
        sharing = len(self._table.form.columns.keys() & {"spread", "carry"})
        return steepest_slope(self._grid.h, reserved / max(sharing, 1))

    def _measure(self, exponent: Exponent, f: Array) -> Sizes:
        part, thetas = self._grid.part, exponent.extremes()
        *points, sampled = self._samples(f).repeat(len(set(thetas)), axis=1)
        self._f, self._sampled_f = f, sampled
        self._laws = Laws(self._grid.equation, points, thetas)
        low, high = self.held_range
        level, steepest = (low + high) / 2, part.min(self._steepest(self._table.reserved).min())
        return measure(self._laws, self._grid, self._table, sampled, level, high - low, steepest)

    def _samples(self, f: Array) -> Array:
        """The coordinates and f, as rows, at a few unknowns that do not depend on the blocks."""
        part = self._grid.part
        numbers: Any = np.ravel_multi_index(part.index(np.flatnonzero(self._unknown)), part.shape)
        varying = [f, *(values for values in self.values.values() if values.ndim)]
        contests = [(sign * values, 1) for values in varying for sign in (1, -1)]
        chosen = []
        for scores, count in [*contests, (numbers * _GOLDEN % 1, _SPREAD_NODES)]:
            if count == 1 and f.size:
                some = np.array([scores.argmin()])
            else:
                some = scores.argpartition(count)[:count] if f.size > count else np.arange(f.size)
            rows = [values[some] for values in (scores, numbers, *self.points, f)]
            entries = np.hstack(part.gather(np.array(rows)))
            chosen.append(entries[1:, np.lexsort(entries[1::-1])[:count]])
        return np.unique(np.hstack(chosen), axis=1)[1:]

    def _coefficients(self) -> dict[str, Array]:
        """The parts of the laws that do not hold u."""
        equation, found = self._grid.equation, {}
        for law in equation.about.named(*LAWS):
            for name, values in coefficients(equation, f"{law}_columns", self.points).items():
                if (bad := ~np.isfinite(values)).any():
                    raise ProblemError(
                        f"{equation.formula(law)} has a coefficient that is not a finite real "
                        f"number at {equation.place(self.points, int(bad.argmax()))}. Correct it.",
                        law,
                    )
                found[name] = values if self._table.form.columns[name] else values.flat[0]
        return found
