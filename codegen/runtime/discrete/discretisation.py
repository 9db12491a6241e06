"""A problem sampled on one grid. No compiler is needed up to here."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.obstacles import SIDES, between, require_room_for_g, require_untouched
from codegen.runtime.data.sampling import Datum, read_array
from codegen.runtime.discrete.boundary_data import BoundaryData, is_number
from codegen.runtime.discrete.convexity import require_convex
from codegen.runtime.discrete.source import cell_means, sample_source
from codegen.runtime.discrete.terms import Terms
from codegen.runtime.grid.boundary import find_boundary
from codegen.runtime.grid.faces import Face, Faces
from codegen.runtime.grid.halo import Halo
from codegen.runtime.grid.layout import Layout
from codegen.runtime.grid.memory import require_memory
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.free_faces import free_faces, may_be_singular
from codegen.runtime.operators.table import default_samples, is_semidefinite, tabulate
from codegen.runtime.operators.weights import without_idle_members
from codegen.runtime.problem.description import LAWS
from codegen.runtime.schemes.scheme import Scheme


class Discretisation:
    """The unknowns, the operator's table and the data. `arrays` may replace f, g or initial."""

    def __init__(
        self,
        grid: Grid,
        scheme: Scheme,
        eps: float | None = None,
        samples: int | None = None,
        arrays: Mapping[str, Any] | None = None,
        finer: Discretisation | None = None,
    ) -> None:
        """A derived f is dear, and is taken from a `finer` grid that has all these nodes."""
        with grid.part.ranks.together():
            self._sample(grid, scheme, eps, samples, arrays, finer)

    def _sample(
        self,
        grid: Grid,
        scheme: Scheme,
        eps: float | None,
        samples: int | None,
        arrays: Mapping[str, Any] | None,
        finer: Discretisation | None,
    ) -> None:
        self.grid, self.scheme = grid, scheme
        self.equation = grid.equation
        arrays = {name: values for name, values in (arrays or {}).items() if values is not None}
        self.samples = None
        if self.equation.about.operator.is_sampled:
            self.samples = samples or default_samples(grid, scheme.order)
        self._free, self.faces = self._free_faces(), None
        if (
            self._free
            or self.equation.about.geometry.parts
            or self.equation.about.geometry.periodic
        ):
            self.faces = Faces(grid, self._free)
            self.grid = grid = self.faces.opened()
        self.table = tabulate(grid, scheme, self.samples or 0)

        directions = self.table.directions
        self.reach = int(np.abs(directions).max())
        what = f"A grid with h = {grid.h:g} and {len(directions)} stencil directions"
        require_memory(grid.part.size, 130 + 12 * len(directions), what, grid.part.ranks)
        treatment = scheme.boundary if is_number(arrays.get("g", 0)) else scheme.boundary_for_array
        uses = None if self.equation.changes("F") else self.table.uses()
        boundary = find_boundary(grid, directions, uses, treatment, self.faces)
        self.unknown, self.arms = boundary.unknown, boundary.arms
        self.unknowns = int(grid.part.sum(np.count_nonzero(self.unknown)))
        if not self.unknowns:
            raise ProblemError(
                f"At h = {grid.h:g} every node's stencil, of reach {self.reach}, leaves the "
                "domain, so there is nothing to solve for. Choose a smaller h.",
                "domain",
            )
        self.layout = Layout(grid.part, self.reach, bool(self.faces), grid.domain.periodic)
        self.halo = Halo(self.layout)
        self.exponent = Exponent(grid, self.unknown, scheme.takes_any_term)
        self.set_eps(scheme.has_eps * grid.h**scheme.order if eps is None else eps)

        self.sharpening = 1.0  # the knee is that of a grid so much finer, and may not be monotone
        self.arrays: dict[str, Array] = {}
        self.f = self.layout.zeros()
        self._averaged = np.zeros(0, int), np.zeros(0)  # nodes, and f's own values there
        self._read_f(arrays.get("f"), finer)
        given = arrays.get("g")
        self.boundary = BoundaryData(grid, self.faces, boundary, self.layout, directions, given)
        if self.boundary.given is not None:
            self.arrays["g"] = self.boundary.given
        if "initial" in arrays:
            self.arrays["initial"] = read_array("initial", arrays["initial"], grid, self.unknown)
        about = self.equation.about
        if self.table.survey.is_singular and not (about.is_undivided or about.operator.phases):
            self.table = without_idle_members(self.table, self.f_range, grid.part)
        self.terms = self._read_terms()

    def at(self, time: float, changed: Set[str] | None = None) -> Discretisation:
        """At another time. If the unknowns and the stencil stay, `layout` and f are shared.

        `changed` may name the arguments of `Problem`, and their functions, that can differ then.
        """
        with self.grid.part.ranks.together():
            return self._moved(time, changed)

    def _moved(self, time: float, changed: Set[str] | None) -> Discretisation:
        moved = copy.copy(self)
        moved.grid = grid = self.grid.at(time)
        moved.equation = grid.equation

        def changes(*arguments: str) -> bool:
            if changed is None:
                return self.equation.changes(*arguments)
            return not changed.isdisjoint(arguments)

        if changes("F", "parts"):
            free = moved._free_faces()
            is_alike = not changes("parts") and free.keys() == self._free.keys()
            if is_alike and all(
                np.array_equal(mask, self._free[face]) for face, mask in free.items()
            ):
                moved.table = tabulate(grid, self.scheme, self.samples or 0)
            if moved.table is self.table or not np.array_equal(
                moved.table.directions, self.table.directions
            ):
                grid.interior = grid.off_boundary
                return Discretisation(grid, self.scheme, None, self.samples, self.arrays)
        if changes("theta"):
            moved.exponent = Exponent(grid, self.unknown, self.scheme.takes_any_term)
            moved.set_eps(0)
        is_derived, laws = self.equation.about.f_is_derived, self.equation.about.named(*LAWS)
        if "f" not in self.arrays and (
            changes("f") or (is_derived and changes("exact", "F", "theta", *laws))
        ):
            moved._read_f(None)
            vars(moved).pop("f_range", None)
        if changes("g", "exact", "boundary"):
            moved.boundary = self.boundary.on(grid, changed)
        if changes("theta", *laws) or (changes("F") and self.table.form.has_slope):
            moved.terms = moved._read_terms()
            return moved
        if changes("F"):
            moved.terms = self.terms.with_table(moved.table)
        if self.terms.obstacles and changes("g", "exact", "boundary", *SIDES):
            moved.terms = moved.terms.with_obstacles_on(grid) if changes(*SIDES) else moved.terms
            moved._check_obstacles(moved.terms)
        return moved

    def set_eps(self, eps: float, phase_width: float | None = None) -> None:
        """Two phases blend over ε, in u and in x, unless they are given a width in u alone.

        With no ε they blend across one cell.
        """
        self.eps, self.phase_width = eps, phase_width
        self.exponent.blend(phase_width or eps, 0 if phase_width else eps)

    @functools.cached_property
    def f_range(self) -> tuple[float, float]:
        """The least and the greatest f at an unknown."""
        f = self.layout.view(self.f)
        sides = zip(self.grid.part.block, self.grid.part.shape, strict=True)
        inner = tuple(slice(int(s.start == 0), n - 1 - s.start) for s, n in sides)
        # On most boxes the unknowns are just these, which need no copy.
        is_plain = np.count_nonzero(self.unknown) == f[inner].size and self.unknown[inner].all()
        return self.grid.part.range(f[inner] if is_plain else f[self.unknown])

    @property
    def largest_f(self) -> float:
        """max|f| over the unknowns."""
        return max(map(abs, self.f_range))

    @property
    def relaxation_time(self) -> float:
        """The error that a unit residual causes, by a barrier across the thinnest side."""
        grid, survey = self.grid, self.table.survey
        by_slope = self.terms.sizes.rate * grid.h * grid.radius  # H may be all there is
        length = grid.domain.sides.max() if self.faces else grid.radius
        return length**2 / (2 * (survey.lam + by_slope * survey.is_singular))

    @property
    def load(self) -> float | None:
        """The size of the terms that hold no u, or None if G_h is divided by σ or has a u_t."""
        if self.equation.about.time or "knee" in self.table.form.columns or self.scheme.has_eps:
            return None
        return self.largest_f + self.table.cost + self.terms.sizes.rest

    @property
    def expected_size(self) -> float:
        """Of u, very roughly, from the data alone."""
        sizes, size = self.terms.sizes, max(map(abs, self.terms.held_range))
        if self.equation.about.is_undivided:
            return size + sizes.slope * self.grid.radius
        lasting = max(self.relaxation_time, 1 / (self.table.discount or math.inf))
        return size + (self.largest_f + self.table.cost) * lasting

    @property
    def is_trivial(self) -> bool:
        """Whether the solution is 0, beside which no error is ever small."""
        is_driven = self.largest_f or self.table.cost or self.equation.about.time
        return not is_driven and self.boundary.is_zero() and self.terms.is_at_rest

    @property
    def may_have_plateau(self) -> bool:
        """Whether a discount or a cost may hold u at the slope where it balances the source."""
        is_given = "f" in self.arrays or not self.equation.about.f_is_derived
        is_loaded = self.table.discount or self.table.cost
        has_source = self.largest_f or self.equation.about.is_undivided
        vanishes = self.exponent.may_be_nonzero or self.terms.sizes.sigma_vanishes
        return bool(
            is_given and is_loaded and has_source and vanishes and not self.equation.about.time
        )

    @property
    def can_hold_a_plateau(self) -> bool:
        """Whether the scheme's source can outweigh any pull, or else is capped."""
        return self.scheme.has_rate or "plateau" in self.table.form.columns

    @property
    def plateau_sizes(self) -> tuple[float, float]:
        """The most that discount and cost pull at a plateau, and a slope that rounding can tell."""
        if not self.may_have_plateau:
            return 0.0, 0.0
        level = max(map(abs, self.terms.held_range))
        return self.table.discount * level + self.table.cost, 1e-12 * level / self.grid.h

    @property
    def is_monotone(self) -> bool:
        """Whether the scheme is monotone for these data, with θ frozen."""
        when = self.scheme.monotone_when
        by_f = when == "always" or (when == "f ≥ 0" and self.f_range[0] >= 0)
        return by_f and not self.terms.sizes.faults

    @property
    def is_degenerate(self) -> bool:
        """Whether G_h has a steep term that softening would tame."""
        has_source = self.largest_f > 0 and any(self.exponent.extremes())
        return has_source or not {"least_slope", "grain"}.isdisjoint(self.table.form.columns)

    def phases(self) -> dict[str, Discretisation]:
        """The same with each phase's table alone, by the prefix of that phase's names."""
        phases = {prefix: copy.copy(self) for prefix in self.table.phases}
        for prefix, phase in phases.items():
            phase.table, phase.equation = self.table.phases[prefix], self.equation.phases()[prefix]
        return phases or {"": self}

    def initial(self) -> Array | None:
        """The spec's first iterate, if it has one; with time, u at the start."""
        name = "initial" if self.equation.has("initial") else "exact"
        if "initial" in self.arrays:
            return self.arrays["initial"]
        if self.equation.about.time:
            return Datum.named(name).on(self.grid.at(self.equation.span[0]), self.unknown)
        return Datum.named(name).on(self.grid, self.unknown) if name == "initial" else None

    def first_theta(self) -> Array:
        """θ on the first iterate, in an array that broadcasts to the grid."""
        return self.exponent.at(self.layout.view(self.iterate(self.initial())))

    def iterate(self, values: Array | None = None) -> Array:
        """A flat iterate: g on the boundary and `values`, or else g's mean, between obstacles."""
        u = self.layout.zeros()
        if values is None:
            values = np.array(self.grid.part.mean(self.boundary.usual_values()))
        if self.terms.obstacles:
            values = between(self.terms.obstacles, values)
        np.copyto(self.layout.view(u), values, where=self.unknown)
        self.boundary.put_g(u)
        return u

    def wrap(self, flat: Array) -> Array:
        """The same array, with its halo filled in."""
        return self.halo.fill(flat)

    def on_grid(self, flat: Array) -> Array:
        """A grid-shaped copy, NaN outside the domain."""
        values = self.layout.view(self.wrap(flat))
        return values.copy() if self.grid.is_box else np.where(self.grid.inside, values, np.nan)

    def to_interpolate(self, flat: Array) -> Array:
        """The same, but without g if u may not tend to it, for want of diffusion."""
        values = self.on_grid(flat)
        if self.table.survey.is_singular:
            values.flat[self.boundary.nodes] = np.nan
        return values

    def f_at_nodes(self) -> Array:
        """The datum itself, NaN where it has no value. The scheme has cell means at its jumps."""
        f = np.where(self.grid.inside, self.layout.view(self.f), np.nan)
        f.flat[self._averaged[0]] = self._averaged[1]
        edge = f.flat[self.boundary.nodes]
        f.flat[self.boundary.nodes] = np.where(np.isfinite(edge), edge, np.nan)
        return f

    def sampled(self) -> dict[str, Array]:
        """Arrays for another scheme on this grid, so that a dear f need not be found again."""
        return self.arrays | {"f": self.layout.view(self.f)}

    def _read_f(self, given: Any, finer: Discretisation | None = None) -> None:
        f = self.layout.view(self.f)
        if given is None and finer and self._can_take_f_of(finer):
            f[...] = finer.grid.part.fetch(finer.layout.view(finer.f), self._among_finer())
        elif given is None:
            sample_source(self.grid, self.unknown, f)
            nodes, means = cell_means(self.grid, self.unknown, "f")
            self._averaged = nodes, f.flat[nodes]
            f.flat[nodes] = means
        else:
            f[...] = self.arrays["f"] = read_array("f", given, self.grid, self.unknown)
        if (about := self.equation.about).operator.is_determinant:
            require_convex(self.grid, self.unknown, f, about.f_is_derived and given is None)

    def _can_take_f_of(self, finer: Discretisation) -> bool:
        pairs = zip(self.grid.whole_axes, finer.grid.whole_axes, strict=True)
        if not (
            self.equation.about.f_is_derived and all(np.array_equal(a, b[::2]) for a, b in pairs)
        ):
            return False
        there = finer.grid.part.fetch(finer.unknown, self._among_finer())
        return not self.grid.part.any((self.unknown > there).any())

    def _among_finer(self) -> list[slice]:
        return [slice(2 * side.start, 2 * side.stop, 2) for side in self.grid.part.block]

    def _free_faces(self) -> dict[Face, Array]:
        is_possible = self.grid.must_divide and may_be_singular(self.equation)
        if is_possible and self.equation.changes("F"):  # it is asked at every step, and is dear
            is_possible = is_semidefinite(self.equation)
        return free_faces(self.grid, self.samples or 0) if is_possible else {}

    def _read_terms(self) -> Terms:
        usual, part = self.boundary.usual_values(), self.grid.part
        if self.equation.about.time and (start := self.initial()) is not None:
            usual = np.r_[usual, part.range(start[self.unknown])]
        low, high = part.range(usual)
        usual = np.array([low, high] if low <= high else [0.0])
        has_flux = self.boundary.has_flux()
        is_held = not (self.equation.about.time or has_flux)
        f = self.layout.view(self.f)
        terms = Terms(self.grid, self.unknown, self.table, self.exponent, f, usual, is_held)
        self._check_obstacles(terms)
        return terms

    def _check_obstacles(self, terms: Terms) -> None:
        if terms.obstacles:
            points, g = list(self.boundary.points()), self.boundary.values()
            require_room_for_g(self.grid, points, g, terms.obstacles)
            if self.equation.about.f_is_derived and "f" not in self.arrays:
                require_untouched(self.grid, self.unknown, terms.obstacles)
