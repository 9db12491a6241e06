"""The right-hand side f: the user's own, or the equation's left side at the exact solution."""

import copy
import functools
import itertools
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real, near_zero
from codegen.runtime.data.limits import limit
from codegen.runtime.data.sampling import Datum
from codegen.runtime.discrete.convexity import require_convex
from codegen.runtime.discrete.space import Space
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.envelope import true_operator
from codegen.runtime.problem.domain import Unfolded
from codegen.runtime.problem.equation import Equation
from codegen.runtime.problem.readings import has_branches

_LATTICES = {1: (512, [1]), 2: (55, [1, 34]), 3: (7, [1, 2, 3])}  # points, and their steps
_BATCH = 200_000  # points at a time, which bounds the memory


class Source:
    """f on one grid, as flat `values`. Its `range` and its `largest` size are over the unknowns.

    The `datum` is the same array, unless the scheme has been given other values by `replace`.
    """

    def __init__(self, grid: Grid, space: Space, given: Array | None, finer: Self | None) -> None:
        """A derived f is dear, and is taken from a `finer` grid that has all these nodes."""
        self._space, self.values = space, space.zeros()
        self.datum = self.values
        self._averaged = np.zeros(0, int), np.zeros(0)  # nodes, and f's own values there
        self.is_derived = given is None and grid.equation.about.f_is_derived
        is_pointwise = self.is_derived and not grid.equation.has("layers_0")
        self._read(grid, finer._at_nodes_of(grid, space) if finer and is_pointwise else given)

    def on(self, grid: Grid) -> Self:
        """At that grid's time. The `values` are shared, since kernels read them where they lie."""
        moved = copy.copy(self)
        moved._read(grid, None)
        return moved

    def apart(self) -> Self:
        """With an array of its own, which holds the datum."""
        other = copy.copy(self)
        other.values = other.datum = self._space.copy(self.datum)
        return other

    def replace(self, values: Array) -> None:
        """Give the scheme this flat array instead, in place."""
        if self.datum is self.values:
            self.datum = self._space.copy(self.values)
        self.values[...] = values
        self._measure()

    def at_nodes(self) -> Array:
        """The datum itself, NaN where it has no value. The scheme has cell means at its jumps."""
        f = self._space.view(self.datum)
        f = np.where(self._grid.inside & np.isfinite(f), f, np.nan)
        f.flat[self._averaged[0]] = self._averaged[1]
        return f

    def _read(self, grid: Grid, known: Array | None) -> None:
        self._grid, unknown, f = grid, self._space.unknown, self._space.view(self.values)
        if known is None:
            _sample(grid, unknown, f)
            nodes, means = cell_means(grid, unknown, "f")
            if self.is_derived and grid.equation.has("layers_0"):  # whose rows balance whole cells
                nodes, means = cell_means(
                    grid, unknown, "exact", lambda x, _: _derived(grid.equation, x)
                )
            self._averaged = nodes, f.flat[nodes]
            f.flat[nodes] = means
        else:
            f[...] = known
        if grid.equation.about.operator.is_determinant:
            require_convex(grid, unknown, f, self.is_derived)
        self._measure()

    def _measure(self) -> None:
        grid, unknown, f = self._grid, self._space.unknown, self._space.view(self.values)
        sides = zip(grid.part.block, grid.part.shape, strict=True)
        inner = tuple(slice(int(s.start == 0), n - 1 - s.start) for s, n in sides)
        # On most boxes the unknowns are just these, which need no copy.
        is_plain = np.count_nonzero(unknown) == f[inner].size and unknown[inner].all()
        self.range = grid.range(f[inner] if is_plain else f[unknown])
        self.largest = max(map(abs, self.range))

    def _at_nodes_of(self, coarse: Grid, space: Space) -> Array | None:
        pairs = zip(coarse.whole_axes, self._grid.whole_axes, strict=True)
        if not all(np.array_equal(a, b[::2]) for a, b in pairs):
            return None
        even = [slice(2 * side.start, 2 * side.stop, 2) for side in coarse.part.block]
        if coarse.anywhere(space.unknown > self._grid.window(self._space.unknown, even)):
            return None
        return self._grid.window(self._space.view(self.datum), even)


def as_read(grid: Grid, unknown: Array, given: Array) -> Array:
    """A user's f, rearranged as their equation was when it was read."""
    if not grid.equation.has("f_scale"):
        return given
    offset, scale = np.zeros((2, *grid.shape))
    Datum.named("f_offset").on(grid, unknown, offset)
    Datum.named("f_scale").on(grid, unknown, scale)
    if not grid.anywhere(scale[unknown]):
        raise ProblemError(
            "f cannot be passed to solve for this equation, since its right side also enters an "
            "obstacle or another term, or changes in time. Use a parameter, or state the problem "
            "with F in place of equation.",
            "f",
        )
    return offset + scale * given


def _sample(grid: Grid, unknown: Array, out: Array) -> None:
    equation = grid.equation
    if not equation.about.f_is_derived:
        Datum.named("f").on(grid, unknown, out)
        return
    Datum("f", _derived, is_derived=True).on(grid, unknown, out)
    if equation.has("switches"):
        # Where the exact solution changes formula f may jump, and the mean is second order.
        nodes = np.flatnonzero(unknown)
        points = grid.points(nodes)
        on_switch = np.zeros(nodes.size, bool)
        for switch in equation.evaluate("switches", points):
            on_switch |= switch == 0
        if on_switch.any():
            where = np.unravel_index(nodes[on_switch], grid.shape)
            derived = functools.partial(_derived, equation)
            means = limit(
                derived, equation, [axis[on_switch] for axis in points], grid.h, mean_of_sides=True
            )
            out[where] = np.where(np.isnan(means), out[where], means)


def cell_means(
    grid: Grid, unknown: Array, name: str, function: Callable[[Points, Array], Any] | None = None
) -> tuple[Array, Array]:
    """The unknowns in whose cell a datum changes branch, and its mean over each.

    The value at the node would move the edge of a source by up to h / 2, or miss a narrow one.
    For initial, a kink counts too, or the error would depend on where it falls. A `function` of
    points [node, point] and of their nodes is averaged in place of the datum.
    """
    equation = grid.equation
    kinks = name in ("initial", "exact")
    if (equation.about.f_is_derived and name == "f") or not has_branches(
        equation.about.function(name), kinks
    ):
        return np.zeros(0, int), np.zeros(0)
    near, plane = np.zeros(grid.shape, bool), np.full(grid.shape, np.nan)
    for switch in equation.switches(name, grid.points(np.flatnonzero(grid.inside)), kinks):
        plane[grid.inside] = switch
        wide, own = grid.around(plane, 1)
        near |= near_zero(wide)[own]
    nodes, offsets = np.flatnonzero(near & unknown), _points_of_a_cell(equation.dimension)
    if not nodes.size:
        return nodes, np.zeros(0)
    means = []
    for batch in np.array_split(nodes, 1 + nodes.size * offsets.shape[1] // _BATCH):
        centres = np.array(grid.points(batch))[..., None]
        points = centres + (grid.spacings[:, None] * offsets)[:, None]
        points = np.array(Unfolded(grid.domain).folded(points)) if grid.must_divide else points
        points = list(np.where(equation.domain.contains(list(points)), points, centres))
        # The node counts too: an edge may pass between it and the nearest point.
        with_nodes = list(np.concatenate([points, centres], axis=2))
        is_cut = [_changes_sign(s) for s in equation.switches(name, with_nodes, kinks)]
        values = function(points, batch) if function else equation.evaluate(name, points)
        values = np.broadcast_to(as_real(values), points[0].shape)
        with np.errstate(invalid="ignore"):
            means.append(np.where(np.any(is_cut, axis=0), values.mean(axis=1), np.nan))
    found = np.concatenate(means)
    return nodes[np.isfinite(found)], found[np.isfinite(found)]


def _changes_sign(switch: Array) -> Array:
    """In each row. A node on the edge itself, as at a wall, has only the sign of rounding."""
    rounding = 1e-10 * np.abs(np.where(np.isfinite(switch), switch, 0)).max(axis=1, keepdims=True)
    is_clear = np.abs(switch) > rounding
    is_clear[:, :-1] = True  # the last is the node
    return ((switch > 0) & is_clear).any(axis=1) & ((switch <= 0) & is_clear).any(axis=1)


@functools.cache
def _points_of_a_cell(dimension: int) -> Array:
    """[axis, point], from its centre: a slanted lattice, with its reflections and turns.

    A square lattice has few planes along each axis, and would misplace an edge that lies along one.
    """
    count, steps = _LATTICES[dimension]
    shifts = (2 * np.arange(dimension) + 1) / (4 * dimension)
    lattice = (np.outer(steps, range(count)) % count + shifts[:, None]) / count - 0.5
    turns = itertools.permutations(range(dimension))
    images = itertools.product(turns, itertools.product((1, -1), repeat=dimension))
    return np.hstack([lattice[list(turn)] * np.c_[list(signs)] for turn, signs in images])


def _derived(equation: Equation, points: Points) -> Any:
    if equation.has("f"):
        return as_real(equation.evaluate("f", points))
    with np.errstate(all="ignore"):
        rest = equation.evaluate("rest", points) if equation.has("rest") else 0
        return as_real(
            equation.evaluate("degeneracy", points) * true_operator(equation, points) + rest
        )
