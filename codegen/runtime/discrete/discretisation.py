"""A problem sampled on one grid. No compiler is needed up to here."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.obstacles import between, require_room_for_g, require_untouched
from codegen.runtime.data.sampling import Datum, read_array
from codegen.runtime.discrete.boundary_data import BoundaryData, is_number
from codegen.runtime.discrete.source import Source, as_read
from codegen.runtime.discrete.space import Space
from codegen.runtime.discrete.terms import Terms
from codegen.runtime.grid.boundary import find_boundary
from codegen.runtime.grid.faces import Faces
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.free_faces import free_faces
from codegen.runtime.operators.members import require_intervals_ordered
from codegen.runtime.operators.optimised import optimised_table
from codegen.runtime.operators.table import default_samples, tabulate
from codegen.runtime.operators.weights import Table, without_idle_members
from codegen.runtime.schemes.scheme import Scheme


class Discretisation:
    """The parts, each made from those before: table, space, exponent, source, boundary, terms."""

    def __init__(
        self,
        grid: Grid,
        scheme: Scheme,
        eps: float | None = None,
        samples: int | None = None,
        arrays: Mapping[str, Any] | None = None,
        finer: Source | None = None,
        is_users: bool = False,  # whether the arrays come from a call, and not from another grid
    ) -> None:
        """`arrays` may replace f, g or initial."""
        self.equation, self.scheme, about = grid.equation, scheme, grid.equation.about
        self.sharpening = 1.0  # the threshold is that of a grid so much finer
        given = {name: values for name, values in (arrays or {}).items() if values is not None}
        with grid.jointly():
            require_intervals_ordered(grid)
            free = free_faces(grid, samples)
            has_faces = free or about.geometry.parts or grid.domain.periodic
            faces = Faces(grid, free) if has_faces else None
            self.grid = grid = faces.opened() if faces else grid
            table = None if samples else optimised_table(grid, scheme)
            self.samples = None  # of each interval, unless the kernels optimise them
            if about.operator.is_sampled and not table:
                self.samples = samples or default_samples(grid, scheme.order)
            self.table = table or tabulate(grid, scheme, self.samples or 0)

            directions = self.table.directions
            what = f"A grid with h = {grid.h:g} and {len(directions)} stencil directions"
            grid.require_memory(130 + 12 * len(directions), what)
            treatment = (
                scheme.boundary if is_number(given.get("g", 0)) else scheme.boundary_for_array
            )
            uses = None if self.equation.changes("F") else self.table.uses()
            has_walls = faces and faces.may_have_walls
            span = _longest_span(grid, self.table) if has_walls else 1.0
            found = find_boundary(grid, directions, uses, treatment, faces, span)
            reach = int(np.abs(directions).max())
            if has_walls:
                links = found.arms.wall.steps if found.arms and found.arms.wall else [0]
                reach = int(grid.greatest([reach, np.abs(links).max(initial=0)]))
            self.space = space = Space(grid, faces, found, reach)

            self.exponent = Exponent(grid, space.unknown, scheme.takes_any_term)
            self.set_eps(scheme.has_eps * grid.h**scheme.order if eps is None else eps)
            self.arrays = {
                n: read_array(n, v, grid, space.unknown) for n, v in given.items() if n != "g"
            }
            if is_users and "f" in self.arrays:
                self.arrays["f"] = as_read(grid, space.unknown, self.arrays["f"])
            self.source = Source(grid, space, self.arrays.get("f"), finer)
            self.boundary = BoundaryData(grid, space, found, directions, given.get("g"))
            if self.boundary.given is not None:
                self.arrays["g"] = self.boundary.given
            self.drop_idle_members()
            self.terms = self.read_terms()

    def drop_idle_members(self) -> None:
        """Those whose rows are empty, unless a term fills them."""
        about = self.equation.about
        is_filled = about.is_undivided or about.operator.phases or about.named("shift")
        if self.table.survey.is_singular and not is_filled:
            self.table = without_idle_members(self.table, self.source.range, self.grid)

    def set_eps(self, eps: float, phase_width: float | None = None) -> None:
        """Two phases blend over ε, in u and in x, unless they are given a width in u alone.

        With no ε they blend across one cell.
        """
        self.eps, self.phase_width = eps, phase_width
        self.exponent.blend(phase_width or eps, 0 if phase_width else eps)

    def read_terms(self) -> Terms:
        """For the other parts as they are now."""
        usual = self.boundary.usual_values()
        if self.equation.start and (start := self.initial()) is not None:
            usual = np.r_[usual, start[self.space.unknown]]
        low, high = self.grid.range(usual)
        is_free = self.equation.start or self.equation.about.named("shift")
        is_held = not (self.boundary.has_flux() or is_free)
        parts = self.grid, self.space, self.table, self.exponent, self.source
        return self.checked(Terms(*parts, (low, high) if low <= high else (0.0, 0.0), is_held))

    def checked(self, terms: Terms) -> Terms:
        """Raises if their obstacles leave no room for g, or for an exact solution that gives f."""
        if terms.obstacles:
            points, g = list(self.boundary.points()), self.boundary.values()
            require_room_for_g(self.grid, points, g, terms.obstacles)
            if self.source.is_derived:
                require_untouched(self.grid, self.space.unknown, terms.obstacles)
        return terms

    def find_whether_trivial(self) -> bool:
        """Whether the solution is 0, beside which no error is ever small. Collective."""
        is_driven = self.source.largest or self.table.cost or self.equation.start
        return not is_driven and self.boundary.is_zero() and self.terms.find_whether_at_rest()

    def initial(self) -> Array | None:
        """The spec's first iterate, if it has one, or the values that u starts from."""
        name = self.equation.start or "initial"
        if "initial" in self.arrays or not self.equation.has(name):
            return self.arrays.get("initial")
        return Datum.named(name).on(self.grid.at(self.equation.span[0]), self.space.unknown)

    def iterate(self, values: Array | None = None) -> Array:
        """A flat iterate: g on the boundary and `values`, or else g's mean, between obstacles."""
        u = self.space.zeros()
        if values is None:
            values = np.array(self.grid.mean(self.boundary.usual_values()))
        if self.terms.obstacles:
            values = between(self.terms.obstacles, values)
        np.copyto(self.space.view(u), values, where=self.space.unknown)
        self.boundary.put_g(u)
        return u

    def to_interpolate(self, flat: Array) -> Array:
        """On the grid, but without g if u may not tend to it, for want of diffusion."""
        values = self.space.on_grid(flat)
        if self.table.survey.is_singular:
            values.flat[self.boundary.nodes] = np.nan
        return values

    def resampled(self, scheme: Scheme, samples: int | None) -> Discretisation:
        """On the same grid, with its default ε. A dear f is not found again."""
        arrays = self.arrays | {"f": self.space.view(self.source.datum)}
        return Discretisation(self.grid, scheme, None, samples, arrays)


def _longest_span(grid: Grid, table: Table) -> float:
    """Beyond 1, a slope towards a wall falls with the node behind. Diffusion must outweigh that."""
    equation = grid.equation
    if equation.about.reads_slope(but_for_drift=True):
        return 1.0
    if not equation.about.reads_slope():
        return math.inf
    if equation.changes("F") or equation.about.operator.unbounded:
        return 1.0
    lent = [
        values.min(initial=math.inf) for name, values in table.inputs.items() if "axis_" in name
    ]
    weight = grid.least(max(min(lent, default=0), table.isotropic.min(initial=math.inf)))
    return max(1.0, weight / (table.drift * grid.h + 1e-300))
