"""Arms at an interface, where the conductivity k jumps and the flux k u′ does not.

The difference along an arm that crosses one is multiplied by the harmonic mean of k over it, and
divided by the k of the node's own side. It is then the difference that u would have had with no
interface, so the kernels need know nothing of layers. An arm that runs beside one takes the plain
mean of k across its cell. Either way, both ends of an arm find the same flux.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, as_real
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.problem.domain import Unfolded

_FEW_PARTS = 2  # of a line, at whose ends a change of formula is looked for
_PARTS, _LEVELS = 18, 8  # in which a jump is then placed, to 1e-10 of a cell
_NEARLY = 1 - 1e-9  # of a line: its end may be on the boundary, and belong to another material
_BATCH = 8192  # nodes at a time, so that the arrays stay in cache


def on_interfaces(grid: Grid) -> Array:
    """The interior nodes with such an arm."""
    if not grid.equation.has("layers_0"):
        return np.zeros(0, int)
    nodes, found = np.flatnonzero(grid.interior), []
    for batch in np.array_split(nodes, 1 + nodes.size // _BATCH):
        for _, side, arms in _arms(grid, batch, np.ones((len(grid.shape), 2, 1))):
            found += [batch[lines.split()] for lines in (arms, *(arms.across(0) if side else ()))]
    return np.unique(np.concatenate(found))


def conductances(grid: Grid, nodes: Array, fraction: Array) -> tuple[Array, Array]:
    """[direction, side, node]: the factors for crossing an interface, and for running beside one.

    The arms are cut to that fraction. The second factor falsifies the slope, and so is left out if
    anything but the diffusion reads that.
    """
    if not grid.equation.has("layers_0"):
        return (np.broadcast_to(1.0, fraction.shape),) * 2
    along, beside = np.ones((2, *fraction.shape))
    reads_slope, is_planar = grid.equation.about.reads_slope(), len(grid.shape) > 1
    for axis, side, arms in _arms(grid, nodes, fraction):
        crossing = arms.split()
        along[axis, side, crossing] = 1 / (arms.mean(crossing, -1) * arms.own_side(crossing))
        if reads_slope and is_planar:
            arms.require_no_thin_conductor(crossing)
        for ends in () if reads_slope else zip(arms.across(0), arms.across(1), strict=True):
            near = np.setdiff1d(np.intersect1d(ends[0].split(), ends[1].split()), crossing)
            first, last = (end.mean(near, 1) / end.conductivity(near, 0.5)[0] for end in ends)
            # Beside a slanting interface, that mean would bridge the steps of the staircase.
            is_parallel = np.abs(first - last) <= 0.02 * np.abs((first + last) / 2 - 1)
            beside[axis, side, near] *= np.where(is_parallel, (first + last) / 2, 1)
    return along, beside


def _arms(grid: Grid, nodes: Array, fraction: Array) -> Iterator[tuple[int, int, "_Lines"]]:
    starts = np.array(grid.points(nodes))
    for axis, side in itertools.product(range(len(starts)), (0, 1)):
        steps = np.zeros_like(starts)
        steps[axis] = (1 - 2 * side) * fraction[axis, side] * grid.spacings[axis]
        yield axis, side, _Lines(grid, axis, starts, steps)


class _Lines:
    """Segments [axis, line], in the conductivity of one `axis`. A `share` is a place on one."""

    def __init__(self, grid: Grid, axis: int, starts: Array, steps: Array) -> None:
        self._grid, self._axis, self._name = grid, axis, f"layers_{axis}"
        self._starts, self._steps, self._domain = starts, steps, Unfolded(grid.domain)

    def across(self, share: float) -> Iterator["_Lines"]:
        """Those of a cell's length through that place, along each other axis."""
        for other, step in enumerate(np.diag(self._grid.spacings)[..., None]):
            if other != self._axis:
                starts = self._starts + share * self._steps - step / 2
                yield _Lines(self._grid, self._axis, starts, step + 0 * starts)

    def split(self) -> Array:
        """Those on which k changes formula."""
        lines = np.arange(self._starts.shape[1])
        return lines[self._are_split(lines, 0.0 * lines, 1 / _FEW_PARTS, _FEW_PARTS).any(axis=0)]

    def mean(self, lines: Array, power: int) -> Array:
        """Of that power of k. Parts are divided until each lies on one side of every jump."""
        total, owner, start = np.zeros(lines.size), np.arange(lines.size), np.zeros(lines.size)
        for level in range(1, _LEVELS + 1) if lines.size else ():
            width = float(_PARTS) ** -level
            goes_on = self._are_split(lines[owner], start, width, _PARTS).ravel() & (
                level < _LEVELS
            )
            owner, start = np.tile(owner, _PARTS), (start + width * np.c_[:_PARTS]).ravel()
            k = self.conductivity(lines[owner[~goes_on]], start[~goes_on] + width / 2)[0]
            total += np.bincount(owner[~goes_on], width * k**power, lines.size)
            owner, start = owner[goes_on], start[goes_on]
        return total

    def own_side(self, lines: Array) -> Array:
        """What k would be half way, with no interface."""
        k, slope = self.conductivity(lines, 0.0)
        return np.maximum(k + np.nan_to_num(slope) * self._steps[self._axis, lines] / 2, k / 2)

    def require_no_thin_conductor(self, lines: Array) -> None:
        """No node lies in it, so what it carries along itself would be lost."""
        ends = np.maximum(self.conductivity(lines, 0.0)[0], self.conductivity(lines, 1.0)[0])
        is_thin = self.mean(lines, 1) > 1.5 * ends
        # A curved interface is grazed by a few arms on any grid.
        if np.count_nonzero(is_thin) > max(lines.size / 4, 4):
            place = self._grid.equation.place(self._points(lines[is_thin], 0.5))
            raise ProblemError(
                f"Near {place}, a layer that conducts well is thinner than a cell. With a term in "
                "Du, or a conductivity that follows u, the grid must resolve it. Use a smaller h.",
                "equation",
            )

    def conductivity(self, lines: Array, share: Array | float) -> list[Array]:
        """Its size, and that size's derivative along its own axis."""
        points, equation = self._points(lines, share), self._grid.equation
        k, slope = (as_real(v) + 0 * points[0] for v in equation.evaluate(self._name, points))
        if (bad := ~(np.abs(k) > 0) | np.isinf(k)).any():
            place = equation.place(points, int(bad.argmax()))
            raise ProblemError(
                f"The conductivity is {k[bad][0]:g} at {place}. Within a cell of a jump it must be "
                "finite and not 0. Give an insulator a small value.",
                "equation",
            )
        return [np.abs(k), np.sign(k) * slope]

    def _points(self, lines: Array, share: Array | float) -> list[Array]:
        points = self._starts[:, lines] + _NEARLY * share * self._steps[:, lines]
        return self._domain.folded(list(points))

    def _are_split(self, lines: Array, start: Array, width: float, count: int) -> Array:
        """[part, line]: whether the two ends of a part are on different sides of some switch."""
        shares = (start + width * np.c_[: count + 1]).ravel()
        points = self._points(np.tile(lines, count + 1), shares)
        found = np.zeros((count, lines.size), bool)
        for switch in self._grid.equation.switches(self._name, points, kinks=True):
            found |= np.abs(np.diff(np.sign(switch).reshape(count + 1, -1), axis=0)) > 0
        return found
