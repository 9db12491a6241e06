"""A problem sampled on one grid. No compiler is needed up to here."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.exponent import Exponent
from codegen.runtime.data.sampling import Datum, read_array
from codegen.runtime.data.source import sample_source
from codegen.runtime.geometry.boundary import find_boundary
from codegen.runtime.geometry.grid import Grid
from codegen.runtime.layout import Layout
from codegen.runtime.memory import require_memory
from codegen.runtime.operators.table import default_samples, tabulate
from codegen.runtime.options import eps_power


class Discretisation:
    """The unknowns, the operator's table and the data. `arrays` may stand in for f and g."""

    def __init__(
        self,
        grid: Grid,
        scheme: str,
        eps: float | None = None,
        samples: int | None = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> None:
        self.grid, self.scheme = grid, scheme
        self.equation = grid.equation
        self.eps = grid.h ** eps_power(scheme) if eps is None else eps
        self.samples = None
        if self.equation.data.IS_SAMPLED:
            self.samples = samples or default_samples(grid, eps_power(scheme))
        self.table = tabulate(grid, scheme, self.samples or 0)

        directions = self.table.directions
        self.reach = int(np.abs(directions).max())
        what = f"A grid with h = {grid.h:g} and {len(directions)} stencil directions"
        require_memory(grid.inside.size, 130 + 12 * len(directions), what)
        boundary = find_boundary(grid, directions, self.table.uses(), scheme == "second-order")
        self.unknown, self.arms = boundary.unknown, boundary.arms
        self.unknowns = int(np.count_nonzero(self.unknown))
        if not self.unknowns:
            raise ProblemError(
                f"At h = {grid.h:g} every node's stencil, of reach {self.reach}, leaves the "
                "domain, so there is nothing to solve for. Choose a smaller h.",
                "domain",
            )
        self.layout = Layout(grid.shape, self.reach)
        self.exponent = Exponent(grid, self.unknown, self.eps)

        self.arrays: dict[str, Array] = {}
        self.f = self.layout.zeros()
        self._read_f((arrays or {}).get("f"))
        self.boundary_nodes = boundary.nodes
        self._boundary_places = self.layout.locate(boundary.nodes)
        self.g, self.g_at_cuts = self._read_g((arrays or {}).get("g"), boundary.points)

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
    def is_monotone(self) -> bool:
        """Whether the scheme is monotone for these data, with θ frozen."""
        return self.scheme == "monotone" or (self.scheme == "published" and self.f_range[0] >= 0)

    def initial(self) -> Array | None:
        """The spec's first iterate, if it has one."""
        if not self.equation.has("initial"):
            return None
        return Datum.named(self.equation, "initial").on(self.grid, self.unknown)

    def first_theta(self) -> Array:
        """θ on the first iterate, in an array that broadcasts to the grid."""
        return self.exponent.at(self.layout.view(self.iterate(self.initial())))

    def iterate(self, values: Array | None = None) -> Array:
        """A flat iterate: g on the boundary and `values`, or else g's mean, at the unknowns."""
        u = self.layout.zeros()
        if values is None:
            values = self.boundary_values().mean()
        np.copyto(self.layout.view(u), values, where=self.unknown)
        u[self._boundary_places] = self.g
        return u

    def on_grid(self, flat: Array) -> Array:
        """A grid-shaped copy, NaN outside the domain."""
        values = self.layout.view(flat)
        return values.copy() if self.grid.is_box else np.where(self.grid.inside, values, np.nan)

    def boundary_values(self) -> Array:
        """Every value of g that the scheme reads."""
        return np.concatenate([self.g, self.g_at_cuts])

    def _read_f(self, given: Any) -> None:
        f = self.layout.view(self.f)
        if given is None:
            sample_source(self.grid, self.unknown, f)
        else:
            f[...] = self.arrays["f"] = read_array("f", given, self.grid, self.unknown)

    def _read_g(self, given: Any, points: list[Array]) -> tuple[Array, Array]:
        ends = list(self.arms.ends) if self.arms else [axis[:0] for axis in points]
        if given is None:
            g = Datum.named(self.equation, "g")
            return g.at(self.grid, points), g.at(self.grid, ends)
        self.arrays["g"] = values = read_array(
            "g", given, self.grid, self.grid.inside & ~self.unknown
        )
        if np.ndim(given) == 0:
            self.arrays["g"] = np.asarray(values.flat[0])
        elif self.arms:
            raise ProblemError(
                "On this grid the second-order scheme reads g between nodes, where an array has "
                "no values. Give g as an expression in the spec, or use the monotone scheme."
            )
        return values.flat[self.boundary_nodes], np.full(ends[0].size, values.flat[0])
