"""What the terms around F need on one grid. spec/terms/ says how their kernels use it."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.laws import AT_REST, Index, Laws, sum_of_laws
from codegen.runtime.data.obstacles import SIDES, sample_obstacles
from codegen.runtime.data.sampling import coefficients_on
from codegen.runtime.discrete.quasilinear import QuasilinearLaws
from codegen.runtime.discrete.sizes import Sizes, measure
from codegen.runtime.discrete.source import Source
from codegen.runtime.discrete.space import Space
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.weights import Table
from codegen.runtime.problem.description import LAWS
from codegen.runtime.schemes.centred import steepest_slope

_SPREAD_NODES = 12  # at which laws are sampled, besides those where a datum is extreme
_GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples spread most evenly


class Terms:
    """`values` are inputs at the unknowns, or single numbers. `obstacles` are on the grid."""

    def __init__(
        self,
        grid: Grid,
        space: Space,
        table: Table,
        exponent: Exponent,
        source: Source,
        usual: tuple[float, float],
        is_held: bool,
    ) -> None:
        """u takes the `usual` values. It `is_held` by them alone if it has no flux and no start."""
        self._grid, self._space, self._table, about = grid, space, table, grid.equation.about
        self.obstacles = sample_obstacles(grid, space.unknown)
        self.values: dict[str, Any] = {name: v[space.unknown] for name, v in self.obstacles.items()}
        self.held_range = (  # the usual one, widened to the values that obstacles force on u
            min(usual[0], grid.range(self.values.get("upper", np.inf))[0]),
            max(usual[1], grid.range(self.values.get("lower", -np.inf))[1]),
        )
        self.sizes, self.barriers = Sizes(), (-math.inf, math.inf)  # u provably lies between them
        if about.is_undivided:
            self.values |= self._coefficients()
            self._measure(exponent, source.values[space.mask], is_held)
        if about.operator.is_determinant:
            self.values["root_of_f"] = source.values[space.mask] ** (1 / grid.equation.dimension)
        self.values |= {f"stretch_{axis}": ratio for axis, ratio in enumerate(grid.stretch)}
        self._take_up(table)

    def find_whether_at_rest(self) -> bool:
        """Whether u = 0 would be the only solution, with no f and no g. Collective."""
        is_pushed = [(SIDES[name] * self.values[name] < 0).any() for name in self.obstacles]
        has_laws = self._grid.equation.about.is_undivided
        is_moved = has_laws and self._grid.largest(self.rest(np.zeros(1))) > 1e-99
        is_unsure = self.sizes.faults or self._grid.equation.about.operator.is_quasilinear
        return not (self._grid.anywhere(is_pushed) or is_moved or is_unsure)

    def with_obstacles_on(self, grid: Grid) -> Terms:
        """The same, but for the obstacles of another time."""
        moved = copy.copy(self)
        moved.obstacles = sample_obstacles(grid, self._space.unknown)
        inside = {name: values[self._space.unknown] for name, values in moved.obstacles.items()}
        moved.values = self.values | inside
        return moved

    def with_table(self, table: Table) -> Terms:
        """The same for the F of another time, if no term leans on its weights."""
        moved = copy.copy(self)
        moved._take_up(table)
        return moved

    def derived_inputs(self, theta: Any, reserved: Array, softening: float) -> dict[str, Any]:
        """The inputs that follow a frozen θ, or the softening of continuation."""
        sizes, wanted = self.sizes, self._table.form.inputs
        inputs = {
            name: getattr(sizes, name) * math.sqrt(softening)
            for name in ("least_slope", "knot_spacing")
        }
        if self._table.form.has_slope:
            index, steepest = sizes.index or Index.of_power(theta), self._steepest(reserved)
            # What H leans on also multiplies σ′, and a negative index weakens it.
            share = (1 + index.least) / (1 + index.bound) / (1 + (index.least < 0))
            inputs["spread"] = index.bound / steepest
            inputs["root"] = 1 / (1 + index.greatest)
            inputs["viscosity"] = sizes.secant_share * share * steepest / 2
        return {name: values for name, values in inputs.items() if name in wanted}

    def reaction(self, u: Array, nodes: Array | slice = slice(None)) -> Array:
        """r(x, u), for values at the unknowns or at some of them."""
        points = [axis[nodes] for axis in self._space.points]
        return sum_of_laws(self._grid.equation, "value", points, u)

    def rest(self, u: Array) -> Array:
        """H(x, 0) + r(x, u), for values at the unknowns."""
        still = sum_of_laws(self._grid.equation, "slope", self._space.points, np.array(AT_REST))
        return still + self.reaction(u)

    def _steepest(self, reserved: Array) -> Array:
        """With both σ and H, each has half of the weight that F keeps for them."""
        sharing = len(self._table.form.inputs.keys() & {"spread", "viscosity"})
        return steepest_slope(self._grid.h, reserved / max(sharing, 1))

    def _take_up(self, table: Table) -> None:
        # Typical of the Jacobian's, where σ makes that vary.
        self.diagonal = table.diagonal_bound(self._grid.h) * self.sizes.sigma + self.sizes.rate
        self._table, self.values = table, self.values | {"stiffness": self.diagonal}

    def _measure(self, exponent: Exponent, f: Array, is_held: bool) -> None:
        grid, table, (low, high) = self._grid, self._table, self.held_range
        *points, sampled = self._samples(f).repeat(len(set(exponent.extremes)), axis=1)
        laws = Laws(grid.equation, points, exponent.extremes)
        if grid.equation.about.operator.is_quasilinear:
            laws, is_held = QuasilinearLaws(grid.equation, points, (low + high) / 2), False
        steepest = grid.least(self._steepest(table.reserved))
        self.sizes = sizes = measure(
            laws, grid, table, sampled, (low + high) / 2, high - low, steepest
        )

        def barrier(side: int, start: float) -> float:
            found = laws.constant_barrier(sampled, start, sizes.slope * grid.radius, side)
            if math.isinf(found) or not grid.least(side * (self.rest(np.array([found])) - f)) >= 0:
                return side * math.inf
            return found + side * sizes.knot_spacing * table.form.has_knots * (found != 0)

        is_held = is_held and not (sizes.faults or table.cost or table.discount)
        if is_held and grid.equation.about.named("value"):
            self.barriers = barrier(-1, low), barrier(1, high)

    def _samples(self, f: Array) -> Array:
        """The coordinates and f, as rows, at a few unknowns that do not depend on the blocks."""
        part, nodes = self._grid.part, np.flatnonzero(self._space.unknown)
        numbers: Any = (
            np.ravel_multi_index(part.index(nodes), part.shape) if part.is_shared else nodes
        )
        varying = [f, *(values for values in self.values.values() if values.ndim)]
        chosen, spread = [], numbers * _GOLDEN
        spread -= np.floor(spread)
        contests = [(values, sign, 1) for values in varying for sign in (1, -1)]
        for values, sign, count in [*contests, (spread, 1, _SPREAD_NODES)]:
            if f.size <= count:
                some = np.arange(f.size)
            elif count == 1:
                some = np.array([values.argmin() if sign > 0 else values.argmax()])
            else:
                some = values.argpartition(count)[:count]
            rows = [sign * values[some], numbers[some], *self._grid.points(nodes[some]), f[some]]
            entries = self._grid.merged(np.hstack, np.array(rows))
            chosen.append(entries[1:, np.lexsort(entries[1::-1])[:count]])
        return np.unique(np.hstack(chosen), axis=1)[1:]

    def _coefficients(self) -> dict[str, Array]:
        """The parts of the laws that do not hold u."""
        equation, found = self._grid.equation, {}
        for law in equation.about.named(*LAWS):
            for name, values in coefficients_on(
                self._grid, f"{law}_inputs", self._space.unknown
            ).items():
                if (bad := ~np.isfinite(values)).any():
                    place = equation.place(self._space.points, int(bad.argmax()))
                    raise ProblemError(
                        f"{equation.formula(law)} has a coefficient that is not a finite real "
                        f"number at {place}. Correct it.",
                        law,
                    )
                found[name] = values if self._table.form.inputs[name] else values.flat[0]
        return found
