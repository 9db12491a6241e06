"""A problem sampled on one grid. No compiler is needed up to here."""

from __future__ import annotations

import copy
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.boundary_values import read_g, read_g_at_nodes
from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.obstacles import require_room_for_g, require_untouched
from codegen.runtime.data.sampling import Datum, read_array
from codegen.runtime.discrete.convexity import require_convex
from codegen.runtime.discrete.source import cell_means, sample_source
from codegen.runtime.discrete.terms import Terms
from codegen.runtime.grid.boundary import find_boundary
from codegen.runtime.grid.layout import Layout
from codegen.runtime.grid.memory import require_memory
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.table import default_samples, tabulate
from codegen.runtime.schemes.scheme import Scheme


class Discretisation:
    """The unknowns, the operator's table and the data. `arrays` may stand in for f and g."""

    def __init__(
        self,
        grid: Grid,
        scheme: Scheme,
        eps: float | None = None,
        samples: int | None = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> None:
        self.grid, self.scheme = grid, scheme
        self.equation = grid.equation
        arrays = {name: values for name, values in (arrays or {}).items() if values is not None}
        self.samples = None
        if self.equation.about.is_sampled:
            self.samples = samples or default_samples(grid, scheme.order)
        self.table = tabulate(grid, scheme, self.samples or 0)

        directions = self.table.directions
        self.reach = int(np.abs(directions).max())
        what = f"A grid with h = {grid.h:g} and {len(directions)} stencil directions"
        require_memory(grid.inside.size, 130 + 12 * len(directions), what)
        treatment = scheme.boundary if _is_number(arrays.get("g", 0)) else scheme.boundary_for_array
        boundary = find_boundary(grid, directions, self.table.uses(), treatment)
        self.unknown, self.arms = boundary.unknown, boundary.arms
        self.unknowns = int(np.count_nonzero(self.unknown))
        if not self.unknowns:
            raise ProblemError(
                f"At h = {grid.h:g} every node's stencil, of reach {self.reach}, leaves the "
                "domain, so there is nothing to solve for. Choose a smaller h.",
                "domain",
            )
        self.layout = Layout(grid.shape, self.reach)
        self.exponent = Exponent(grid, self.unknown, scheme.takes_any_term)
        self.set_eps(scheme.has_eps * grid.h**scheme.order if eps is None else eps)

        self.sharpening = 1.0  # the knee is that of a grid so much finer, and may not be monotone
        self.arrays: dict[str, Array] = {}
        self.f = self.layout.zeros()
        self._averaged = np.zeros(0, int), np.zeros(0)  # nodes, and f's own values there
        self._read_f(arrays.get("f"))
        self.boundary_nodes = boundary.nodes
        self._boundary_places = self.layout.locate(boundary.nodes)
        self.g, self.g_at_cuts = self._read_g(arrays.get("g"), boundary.points)
        self.terms = self._read_terms(boundary.points)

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
        inner = f[(slice(1, -1),) * f.ndim]
        if not (self.grid.is_box and inner.size == self.unknowns and self.arms is None):
            inner = f[self.unknown]
        return float(inner.min()), float(inner.max())

    @property
    def largest_f(self) -> float:
        """max|f| over the unknowns."""
        return max(map(abs, self.f_range))

    @property
    def is_trivial(self) -> bool:
        """Whether the solution is 0, beside which no error is ever small."""
        is_driven = self.largest_f or self.table.cost or self.boundary_values().any()
        return not is_driven and self.terms.is_at_rest

    @property
    def may_have_plateau(self) -> bool:
        """Whether a discount or a cost may hold u at the slope where it balances the source."""
        is_given = "f" in self.arrays or not self.equation.about.f_is_derived
        is_loaded = self.table.discount or self.table.cost
        has_source = self.largest_f or self.equation.about.has_laws
        vanishes = self.exponent.may_be_nonzero or self.terms.sizes.sigma_vanishes
        return bool(is_given and is_loaded and has_source and vanishes)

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

    def columns(self) -> dict[str, Array]:
        """What the kernels read, as [member, flat node]. A θ that follows u is still zero."""
        layout, table, varying = self.layout, self.table, self.table.form.columns
        columns = {"f": self.f[None]}
        if "theta" in varying:
            fixed = self.exponent.at(None) if self.exponent.is_fixed else np.zeros(())
            if varying["theta"]:
                fixed = layout.embed(np.broadcast_to(fixed, layout.shape))
            columns["theta"] = np.atleast_2d(fixed)
        for name in varying.keys() & table.columns.keys():
            values = table.columns[name]
            columns[name] = self._spread(values) if varying[name] else np.ascontiguousarray(values)
        for name in varying.keys() - columns.keys():
            columns[name] = layout.stack(1) if varying[name] else np.zeros((1, 1))
            if name in self.terms.values:
                place = layout.view(columns[name][0]) if varying[name] else columns[name]
                place[self.unknown if varying[name] else 0] = self.terms.values[name]
        for name, values in self.derived_columns(columns).items():
            columns[name][...] = values
        return columns

    def freeze(self, columns: Mapping[str, Array], v: Array) -> list[str]:
        """Put θ and the phase at the flat iterate v into the columns. Returns those changed."""
        values = self.layout.view(v)
        changes = {} if self.exponent.is_fixed else {"theta": self.exponent.at(values)}
        if "share" in columns:
            changes["share"] = self.table.weight_of_positive(self.exponent.share_of_cell(values))
        for name, found in changes.items():
            self.layout.view(columns[name][0])[...] = found
        return list(changes)

    def derived_columns(
        self, columns: Mapping[str, Array], softening: float = 1.0
    ) -> dict[str, Any]:
        """The columns that follow the θ in the others, and the softening of continuation."""
        has_knee = "knee" in self.table.form.columns
        if not (has_knee or self.equation.about.has_laws):
            return {}
        theta = columns["theta"] if "theta" in columns else self.exponent.at(None)
        with np.errstate(all="ignore"):  # off the unknowns, anything goes
            if not has_knee:
                return self.terms.derived_columns(theta, self._reserved, softening)
            own = self.scheme.columns(
                columns["f"], theta, self.grid.h / self.sharpening, self._reserved
            )
        return own if softening == 1 else {n: values * softening**0.5 for n, values in own.items()}

    @functools.cached_property
    def _reserved(self) -> Array:
        reserved = self.table.reserved
        return reserved if reserved.size == 1 else self._spread(reserved)

    @functools.cached_property
    def _interior_places(self) -> Array:
        return self.layout.locate(np.flatnonzero(self.grid.interior))

    def _spread(self, values: Array) -> Array:
        """From [member, interior node] to [member, flat node]."""
        spread = self.layout.stack(len(values), values.dtype)
        spread[:, self._interior_places] = values
        return spread

    def phases(self) -> dict[str, Discretisation]:
        """The same with each phase's table alone, by the prefix of that phase's names."""
        phases = {prefix: copy.copy(self) for prefix in self.table.phases}
        for prefix, phase in phases.items():
            phase.table, phase.equation = self.table.phases[prefix], self.equation.phases()[prefix]
            vars(phase).pop("_reserved", None)
        return phases or {"": self}

    def initial(self) -> Array | None:
        """The spec's first iterate, if it has one."""
        if not self.equation.has("initial"):
            return None
        return Datum.named("initial").on(self.grid, self.unknown)

    def first_theta(self) -> Array:
        """θ on the first iterate, in an array that broadcasts to the grid."""
        return self.exponent.at(self.layout.view(self.iterate(self.initial())))

    def iterate(self, values: Array | None = None) -> Array:
        """A flat iterate: g on the boundary and `values`, or else g's mean, between obstacles."""
        u = self.layout.zeros()
        if values is None:
            values = self.boundary_values().mean()
        for name, obstacle in self.terms.obstacles.items():
            values = (np.maximum if name == "lower" else np.minimum)(values, obstacle)
        np.copyto(self.layout.view(u), values, where=self.unknown)
        u[self._boundary_places] = self.g
        return u

    def on_grid(self, flat: Array) -> Array:
        """A grid-shaped copy, NaN outside the domain."""
        values = self.layout.view(flat)
        return values.copy() if self.grid.is_box else np.where(self.grid.inside, values, np.nan)

    def f_at_nodes(self) -> Array:
        """The datum itself, NaN where it has no value. The scheme has cell means at its jumps."""
        f = self.on_grid(self.f)
        f.flat[self._averaged[0]] = self._averaged[1]
        edge = f.flat[self.boundary_nodes]
        f.flat[self.boundary_nodes] = np.where(np.isfinite(edge), edge, np.nan)
        return f

    def sampled(self) -> dict[str, Array]:
        """Arrays for another scheme on this grid, so that a dear f need not be found again."""
        return self.arrays | {"f": self.layout.view(self.f)}

    def boundary_values(self) -> Array:
        """Every value of g that the scheme reads."""
        return np.concatenate([self.g, self.g_at_cuts])

    def _read_f(self, given: Any) -> None:
        f = self.layout.view(self.f)
        if given is None:
            sample_source(self.grid, self.unknown, f)
            nodes, means = cell_means(self.grid, self.unknown)
            self._averaged = nodes, f.flat[nodes]
            f.flat[nodes] = means
        else:
            f[...] = self.arrays["f"] = read_array("f", given, self.grid, self.unknown)
        if (about := self.equation.about).is_determinant:
            require_convex(self.grid, self.unknown, f, about.f_is_derived and given is None)

    def _read_terms(self, boundary: Array) -> Terms:
        f, g = self.layout.view(self.f), self.boundary_values()
        terms = Terms(self.grid, self.unknown, self.table, self.exponent, f, g)
        if terms.obstacles:
            points = np.hstack([boundary, self.arms.ends]) if self.arms else boundary
            require_room_for_g(self.equation, list(points), g, terms.obstacles)
            if self.equation.about.f_is_derived and "f" not in self.arrays:
                require_untouched(self.grid, self.unknown, terms.obstacles)
        return terms

    def _is_read(self) -> Array:
        """For each boundary node, whether it is in some unknown's stencil."""
        offsets = self.table.directions @ self.layout.strides
        neighbours = self._boundary_places + np.concatenate([offsets, -offsets])[:, None]
        return self.layout.embed(self.unknown).take(neighbours, mode="clip").any(axis=0)

    def _read_g(self, given: Any, points: Array) -> tuple[Array, Array]:
        arms = self.arms
        if given is None:
            at_cuts = read_g(self.grid, arms.ends, arms.inward) if arms else np.zeros(0)
            return read_g_at_nodes(self.grid, points, self._is_read), at_cuts
        self.arrays["g"] = values = read_array(
            "g", given, self.grid, self.grid.inside & ~self.unknown
        )
        if _is_number(given):
            self.arrays["g"] = np.asarray(values.flat[0])
        elif self.arms:
            raise ProblemError(
                f"On this grid the {self.scheme.name} scheme reads g between nodes, where an array "
                "has no values. Give g as an expression in the spec, or use the default scheme."
            )
        return values.flat[self.boundary_nodes], np.full(
            arms.ends.shape[1] if arms else 0, values.flat[0]
        )


def _is_number(values: Any) -> bool:
    return not isinstance(values, list | tuple) and np.ndim(values) == 0
