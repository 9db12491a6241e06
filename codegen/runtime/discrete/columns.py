"""The values that a kernel reads beside u, laid out as it reads them."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation


class Columns:
    """Fills a discretisation's columns, and those again that follow u."""

    def __init__(self, problem: Discretisation) -> None:
        self._problem = problem

    def make(self) -> dict[str, Array]:
        """What the kernels read, as [member, flat node]. A θ that follows u is still zero."""
        problem = self._problem
        layout, table, varying = problem.layout, problem.table, problem.table.form.columns
        columns = {"f": problem.f[None]}
        if "theta" in varying:
            fixed = problem.exponent.at(None) if problem.exponent.is_fixed else np.zeros(())
            if varying["theta"]:
                fixed = layout.embed(np.broadcast_to(fixed, layout.shape))
            columns["theta"] = np.atleast_2d(fixed)
        columns |= {
            f"stretch_{axis}": np.full((1, 1), v)
            for axis, v in enumerate(problem.grid.stretch)
            if f"stretch_{axis}" in varying
        }
        for name in varying.keys() & table.columns.keys():
            values = table.columns[name]
            columns[name] = self._spread(values) if varying[name] else np.ascontiguousarray(values)
        for name in varying.keys() - columns.keys():
            columns[name] = layout.stack(1) if varying[name] else np.zeros((1, 1))
            if name in problem.terms.values:
                place = layout.view(columns[name][0]) if varying[name] else columns[name]
                place[problem.unknown if varying[name] else 0] = problem.terms.values[name]
        for name, values in self.derived(columns).items():
            columns[name][...] = values
        return columns

    def freeze(self, columns: Mapping[str, Array], v: Array) -> list[str]:
        """Put θ and the phase at the flat iterate v into the columns. Returns those changed."""
        problem = self._problem
        if not problem.exponent.follows_solution:
            return []
        values = problem.layout.view(problem.wrap(v))
        changes = {} if problem.exponent.is_fixed else {"theta": problem.exponent.at(values)}
        if "share" in columns:
            changes["share"] = problem.table.weight_of_positive(
                problem.exponent.share_of_cell(values)
            )
        for name, found in changes.items():
            problem.layout.view(columns[name][0])[...] = found
        return list(changes)

    def derived(
        self, columns: Mapping[str, Array], softening: float = 1.0, places: Array | None = None
    ) -> dict[str, Any]:
        """The columns that follow the θ in the others, and the softening of continuation.

        A knee can be had at some `places` alone.
        """
        problem = self._problem
        has_knee = "knee" in problem.table.form.columns
        if not (has_knee or problem.equation.about.is_undivided):
            return {}
        theta = columns["theta"] if "theta" in columns else problem.exponent.at(None)
        with np.errstate(all="ignore"):  # off the unknowns, anything goes
            if not has_knee:
                return problem.terms.derived_columns(theta, self._reserved, softening)
            given = [columns["f"], theta, self._reserved]
            if places is not None:
                given = [a if a.size == 1 else a[:, places] for a in given]
            h = problem.grid.h / problem.sharpening
            own = problem.scheme.columns(given[0], given[1], h, given[2], *problem.plateau_sizes)
        wanted = own.keys() & problem.table.form.columns.keys()
        return {
            name: own[name] if softening == 1 else own[name] * softening**0.5 for name in wanted
        }

    @functools.cached_property
    def _reserved(self) -> Array:
        reserved = self._problem.table.reserved
        return reserved if reserved.size == 1 else self._spread(reserved)

    @functools.cached_property
    def _interior_places(self) -> Array:
        return self._problem.layout.locate(np.flatnonzero(self._problem.grid.interior))

    def _spread(self, values: Array) -> Array:
        """From [member, interior node] to [member, flat node]."""
        spread = self._problem.layout.stack(len(values), values.dtype)
        spread[:, self._interior_places] = values
        return spread
