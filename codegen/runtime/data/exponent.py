"""θ and the phase at the nodes: fixed, or following a frozen iterate v."""

import functools

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, as_real
from codegen.runtime.data.sampling import Datum
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.native import address, library
from codegen.runtime.schemes import ACCURATE


class Exponent:
    """The problem's θ law on one grid."""

    def __init__(self, grid: Grid, unknown: Array, may_be_negative: bool) -> None:
        self._may_be_negative = may_be_negative
        self._grid, self._unknown = grid, unknown
        self._kind = grid.equation.about.theta.kind
        self.blend(grid.h, grid.h)
        self.widening = 1.0  # of the least change across a cell in v, for continuation
        self.is_fixed = self._kind == "fixed"
        self.follows_solution = not self.is_fixed or bool(grid.equation.about.operator.phases)
        self._values = list(map(self._sample, grid.equation.about.theta.fields))
        values = [field[unknown] if field.ndim else field[None] for field in self._values]
        # The least and the greatest θ; for a law, those at the last v, and before any, 1.
        self.extremes = grid.range(np.concatenate(values or [np.ones(1)]))
        self.may_be_nonzero = self._kind == "law" or any(self.extremes)

    def blend(self, width: float, radius: float) -> None:
        """Let two phases blend where |v| < `width`, under a mollifier of that `radius`.

        With no width, they blend across the one cell that the interface is in.
        """
        self._width = width
        is_wide = self._kind == "two-phase" and radius > self._grid.h * (1 + 1e-9)
        self._mollifier = _mollifier(self._grid, radius) if is_wide else None
        self._mass: Array | None = None

    def at(self, v: Array | None) -> Array:
        """θ, in an array that broadcasts to the grid. A fixed θ needs no v."""
        if self._kind == "fixed":
            return self._values[0]
        assert v is not None
        if self._kind == "law":
            values = np.zeros(v.shape)
            law = self._grid.equation.evaluate("theta", self._unknown_points, [v[self._unknown]])
            values[self._unknown] = as_real(law)
            with self._grid.jointly():
                self.extremes = self._grid.range(self._checked(values, v)[self._unknown])
            return values
        positive, negative = self._values
        if not self._width:
            theta = self.share_of_cell(v)
            theta *= positive - negative
            theta += negative
            return theta
        phase = np.clip((v + self._width) / (2 * self._width), 0, 1)
        if self._mollifier is not None:
            inside = self._grid.inside
            if self._mass is None:  # the mollifier's sum over the nodes in the domain
                self._mass = np.where(inside, self._convolve(inside.astype(float)), 1)
            phase = (self._convolve(phase * inside) / self._mass).clip(0, 1)
        return negative + (positive - negative) * phase

    def share_of_cell(self, v: Array) -> Array:
        """The positive phase's: clip(1/2 + v / (h p), 0, 1), where p is the centred slope of v.

        Two operators may hold u at 0 over a region, where h p vanishes. So that is bounded below.
        """
        grid = self._grid
        known, own = grid.around(v if grid.is_box else np.where(grid.inside, v, np.nan), 1)
        least = 1e-300
        if grid.equation.about.operator.phases:
            least += self.widening * grid.fineness**2 * grid.largest(known)
        padded = np.ascontiguousarray(np.pad(known, 1, constant_values=np.nan))
        share, steps = np.empty_like(padded), np.array(padded.strides) // padded.itemsize
        layout = len(known), known.ndim, address(steps)
        library().functions.share_cells(*layout, address(padded), least, address(share))
        share = share[(slice(1, -1),) * v.ndim][own]
        share[self._others] = v[self._others] > 0
        return share

    def _sample(self, name: str) -> Array:
        datum, grid = Datum.named("theta", name), self._grid
        if not grid.equation.about.theta.varies:
            centre = list(grid.bounds.mean(axis=1)[:, None])
            return self._checked(datum.at(grid.equation, centre, grid.h)[0, ...])
        return self._checked(np.where(self._unknown, datum.on(grid, self._unknown), 0))

    def _checked(self, values: Array, v: Array | None = None) -> Array:
        valid = (values > -1 if self._may_be_negative else values >= 0) & (values < np.inf)
        if not valid.all() and (node := np.flatnonzero(~valid & self._unknown)[:1]).size:
            equation = self._grid.equation
            place = equation.place(self._grid.points(node))
            if v is not None:
                place += f", where the iterate is {v.flat[node[0]]:.6g}"
            value = np.broadcast_to(values, self._grid.shape).flat[node[0]]
            rule = "θ must be finite and above -1: correct it, or bound it with Max and Min."
            if -1 < value < 0:
                rule = f"For this scheme θ must be at least 0: name the {ACCURATE.name} scheme."
            raise ProblemError(
                f"{equation.formula('theta')} is {value:.6g} at {place}. {rule}", "theta"
            )
        return values

    @functools.cached_property
    def _unknown_points(self) -> list[Array]:
        return self._grid.points(np.flatnonzero(self._unknown))

    @functools.cached_property
    def _others(self) -> tuple[Array, ...]:
        return np.nonzero(~self._unknown)

    def _convolve(self, values: Array) -> Array:
        from scipy.signal import fftconvolve

        assert self._mollifier is not None
        wide, own = self._grid.around(values, max(self._mollifier.shape) // 2)
        return fftconvolve(wide, self._mollifier, mode="same")[own]


def _mollifier(grid: Grid, radius: float) -> Array:
    cells = radius / grid.h
    reaches = [min(int(cells), n - 1) for n in grid.part.shape]
    offsets = np.ix_(*(np.arange(-reach, reach + 1) / cells for reach in reaches))
    gap = 1 - sum(offset**2 for offset in offsets)
    bump = np.exp(-1 / np.maximum(gap, 1e-3))  # underflows to 0 at the rim and beyond
    return bump / bump.sum()
