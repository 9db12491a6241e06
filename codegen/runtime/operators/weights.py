"""Everything that a kernel needs to know of F on one grid."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.operators.survey import Survey
from codegen.runtime.problem.description import Form


@dataclass(frozen=True)
class Table:
    """Inputs are [member, interior node], with length 1 along an axis that they ignore."""

    form: Form
    directions: Array  # the axes first
    inputs: dict[str, Array]
    row_lengths: list[int]
    labels: dict[str, Array]
    survey: Survey
    isotropic: Array  # [1, interior node]: taken out of every member, along every axis
    reserved: Array  # the part of it that is left for the source
    weight: float  # the greatest sum of one member's stencil weights
    drift: float  # the greatest sum of |b| over the axes
    discount: float
    cost: float
    # [1, interior node]: the multiple of I, in cells, that was added to bring directions in reach.
    added: Array = field(default_factory=lambda: np.zeros((1, 1)), kw_only=True)
    most_added: float = field(default=0.0, kw_only=True)  # over the whole grid
    members: Any = field(default_factory=lambda: slice(None), kw_only=True)  # of all that F has
    roles: frozenset[str] = field(default=frozenset(), kw_only=True)  # of the optimised controls
    phases: dict[str, Table] = field(default_factory=dict, kw_only=True)

    def diagonal_bound(self, h: float) -> float:
        """The most that F_h can add to the Jacobian's diagonal."""
        return 2 * self.weight / h**2 + self.drift / h + self.discount

    @property
    def choices(self) -> tuple[bool, bool]:
        """Whether F takes a sup, and whether an inf."""
        rows = self.row_lengths
        return len(rows) > 1 or "sup" in self.roles, max(rows) > 1 or "inf" in self.roles

    def lacks_diffusion(self, h: float) -> Array:
        """[interior node]: whether, with that spacing, a drift or an H is mostly upwinded."""
        lacks = (self.isotropic[0] == 0) & ("viscosity" in self.form.inputs or not self.weight)
        if self.form.found:  # whose drifts only the kernel knows
            return np.asarray(lacks | (self.drift > 0))
        for name, drift in self.inputs.items():
            if "drift_" in name:
                weight = self.inputs[name.replace("drift_", "axis_")]
                lacks = lacks | (np.abs(drift) * h > 4 * weight).any(axis=0)
        return np.asarray(lacks)

    def weight_of_positive(self, share: Array) -> Array:
        """What the positive phase's F weighs, where that phase has this share of the cell.

        A second difference is the cell's mean of D²u, so each equation is first scaled to size 1.
        """
        positive, negative = (math.sqrt(t.survey.lam * t.survey.Lam) for t in self.phases.values())
        return share * negative / (share * negative + (1 - share) * positive)

    def couplings(self) -> tuple[Array, Array]:
        """Whether some member leans on each arm [direction, side, node], or has a discount."""
        inputs = (v for name, v in self.inputs.items() if not name.endswith(("rows", "search")))
        count = max((values.shape[1] for values in inputs), default=1)
        arms, dimension = np.zeros((len(self.directions), 2, count), bool), self.directions.shape[1]
        has_discount = np.zeros(count, bool)
        for name in filter(lambda name: name.endswith("discount"), self.inputs):
            has_discount |= (self.inputs[name] > 0).any(axis=0)
        if self.form.found:
            return ~arms, has_discount | (self.discount > 0)
        if self.phases or "weight_0" not in self.inputs:
            return ~arms, has_discount
        for name, values in self.inputs.items():
            kind, _, number = name.partition("_")
            if kind == "weight":
                picks = self.inputs[f"direction_{number}"]
                member, node = np.nonzero(np.broadcast_to(values > 0, (len(values), count)))
                arms[np.broadcast_to(picks, (len(picks), count))[member, node], :, node] = True
            elif kind == "kept":
                arms[int(number)] |= (values + self.isotropic > 0).any(axis=0)
            elif kind == "drift":
                arms[int(number)] |= np.array([(values > 0).any(axis=0), (values < 0).any(axis=0)])
        arms[:dimension] |= "viscosity" in self.form.inputs  # H looks both ways
        return arms, has_discount

    def uses(self) -> Array | None:
        """[direction, interior node]: whose stencil has that direction. None if all are alike."""
        picks = [name for name in self.inputs if name.startswith("direction_")]
        if not picks or (count := self.inputs[picks[0]].shape[1]) == 1:
            return None
        uses = np.zeros((len(self.directions), count), bool)
        uses[: self.directions.shape[1]] = True
        for name in picks:
            uses[self.inputs[name], np.arange(count)] = True
        return uses


def agreed(table: Table, grid: Lattice) -> Table:
    """A block's table, with the directions and the greatest sizes of all the blocks."""
    if grid.part.is_shared:
        table = _with_directions(table, grid.merged(_union, table.directions))
    names = "weight", "drift", "discount", "cost"
    own = [*(getattr(table, name) for name in names), table.added.max()]
    sizes = grid.merged(np.maximum.reduce, own).tolist()
    return dataclasses.replace(table, **dict(zip((*names, "most_added"), sizes, strict=True)))


def without_idle_members(table: Table, f_range: tuple[float, float], grid: Lattice) -> Table:
    """Without those that neither move nor discount, in a sup or an inf in which they cannot win.

    Their rows are empty. If one ties, as the matrix 0 does in Pucci(0, 1) with f = 0, then every
    convex function is a solution, and the other members pick the greatest: the envelope.
    """
    count, rows = sum(table.row_lengths), len(table.row_lengths)
    if count == 1 or 1 < rows < count or table.form.found:
        return table
    side, is_idle = 1 if rows > 1 else -1, np.ones(count, bool)
    for name, values in table.inputs.items():
        if name.partition("_")[0] in ("weight", "kept", "axis", "drift", "discount", "isotropic"):
            is_idle &= ~values.any(axis=1)
    cost = table.inputs.get("cost", np.zeros((1, 1)))
    is_idle &= (side * (cost + f_range[side < 0]) >= 0).all(axis=1)
    kept = np.flatnonzero(~grid.merged(np.logical_and.reduce, is_idle))
    if kept.size in (0, count):
        return table
    return dataclasses.replace(
        table,
        inputs={name: v[kept] if len(v) == count else v for name, v in table.inputs.items()},
        members=kept,
        row_lengths=[1] * kept.size if rows > 1 else [kept.size],
        labels={name: values[kept] for name, values in table.labels.items()},
    )


def joined(form: Form, phases: dict[str, Table]) -> Table:
    """One table for both phases: a prefix on each one's inputs, and one list of directions."""
    first, second = phases.values()
    directions = _union([form.directions, first.directions, second.directions])
    inputs: dict[str, Array] = {}
    for prefix, table in phases.items():
        inputs |= {prefix + n: v for n, v in _with_directions(table, directions).inputs.items()}
        starts = np.cumsum([0, *table.row_lengths])
        inputs[f"{prefix}rows"] = np.array([[len(table.row_lengths), *starts]], np.intp)
    return Table(
        form,
        directions,
        inputs,
        first.row_lengths + second.row_lengths,
        {},
        Survey.over([first.survey, second.survey]),
        np.minimum(first.isotropic, second.isotropic),
        np.minimum(first.reserved, second.reserved),
        max(first.weight, second.weight),
        max(first.drift, second.drift),
        max(first.discount, second.discount),
        max(first.cost, second.cost),
        added=np.maximum(first.added, second.added),
        most_added=max(first.most_added, second.most_added),
        phases=phases,
    )


def _union(lists: list[Any]) -> Array:
    return np.array(list(dict.fromkeys(tuple(e) for directions in lists for e in directions)))


def _with_directions(table: Table, directions: Array) -> Table:
    places = {tuple(e): place for place, e in enumerate(directions.tolist())}
    moved = np.array([places[tuple(e)] for e in table.directions.tolist()], np.int32)
    inputs = {n: moved[v] if n.startswith("direction_") else v for n, v in table.inputs.items()}
    return dataclasses.replace(table, directions=directions, inputs=inputs)
