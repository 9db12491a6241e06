"""The equations G_h(u) = 0 on one grid, as the solvers see them."""

import contextlib
import ctypes
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.columns import Columns
from codegen.runtime.discrete.cut import CutNodes, matrix_steps
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.kernels import POLICY_PLANES, Block, Kernels, runs_of
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.native import address
from codegen.runtime.native.declarations import Equations
from codegen.runtime.problem.description import LAWS

_SLAB = 2048  # the fewest nodes in a slab of Euler's time tiles
_TILE_DEPTH = 8  # steps in a tile; deeper ones fall out of the second-level cache
_VAGUE = 1e-3
_RUNAWAY = 100  # times u's expected size
_PROBES = 2000
_ROUNDING = float(np.finfo(float).eps)


class Norms(NamedTuple):
    """Of a flat array. Both are NaN if any entry is."""

    largest: float
    euclidean: float


class Extent(NamedTuple):
    """What errors and residuals at an iterate are measured against."""

    magnitude: float
    size: float  # the same, but for any offset in u
    stiffness: float  # the residual that a unit error can cause
    vagueness: float = 0.0  # an error far under the grid's own, where σ may leave u barely fixed
    most_residual: float = math.inf  # that is small beside the data, if u has outgrown them
    steepness: float = 0.0  # what a plateau's rows have beyond the stiffness

    @property
    def error_floor(self) -> float:
        """An error that floating point cannot tell from none."""
        return 64 * _ROUNDING * self.magnitude

    @property
    def residual_floor(self) -> float:
        """The residual that merely storing u can leave."""
        return 4 * _ROUNDING * self.magnitude * (self.stiffness + self.steepness)

    @property
    def exact_residual(self) -> float:
        """One that shows u to be the solution, as far as floating point can hold that."""
        return min(self.residual_floor, self.most_residual)


class System:
    """A discretisation bound to its kernels. Iterates are flat arrays of its layout."""

    def __init__(self, problem: Discretisation, kernels: Kernels, threads: int) -> None:
        self.problem, self.layout, self.threads = problem, problem.layout, threads
        self._native = native.library().functions
        self._kernels = kernels
        grid, table, layout = problem.grid, problem.table, problem.layout
        self.part, self.unknown = grid.part, layout.embed(problem.unknown)
        self._steps = matrix_steps(problem)
        self.linear_diagonal = problem.terms.diagonal

        self.linear_solver: Any = None  # kept for whichever solver comes next
        self.softening, self.is_tempered = 1.0, False
        self._filler = Columns(problem)
        self.columns = self._filler.make()
        is_unrolled = table.form.kind == "unrolled"
        per_node = max(4, sum(table.row_lengths) * (1 if is_unrolled else 3))
        per_node *= 8 if problem.equation.about.named(*LAWS) else 1
        self.work, self.cut = problem.unknowns * per_node // self.part.blocks + 1, None
        if arms := problem.arms:
            helpers = native.threads_for(
                2 * arms.nodes.size * per_node + 8 * arms.is_cut.size, threads
            )
            self.cut = CutNodes(problem, kernels, self.columns, self._steps, helpers)
        self.least_row_factor = self.part.min(self.cut.scale.min() if self.cut else 1.0)
        regular = self.unknown.copy()
        if self.cut:
            regular[self.cut.places] = False
        line = int(layout.strides[0])
        self._slab = line * max(problem.reach, -(-_SLAB // line))
        self._runs = runs_of(regular)
        self._block = Block(
            kernels,
            grid.h,
            problem.eps,
            self._runs,
            table.directions @ layout.strides,
            self.columns,
            table.row_lengths,
            native.threads_for(2 * self.work, threads),
        )
        self._halo = problem.halo
        patch = self.cut.address if self.cut else None
        self._equations = Equations(
            kernels.residual, kernels.jacobian, self._block.address, patch, self._halo.fields
        )
        self.address = ctypes.addressof(self._equations)
        self._threads_and_size = native.threads_for(3 * layout.size, threads), layout.size
        self._measured = np.zeros(2)
        probes = np.flatnonzero(self.unknown[:: (step := layout.size // _PROBES | 1)]) * step
        first = self.unknown.argmax()
        self._probes = np.append(probes, [first] * bool(self.unknown[first])).astype(int)
        self._g_range = problem.boundary.range()

    def move_to(self, problem: Discretisation) -> None:
        """Take up the same discretisation at another time, as far as anything has changed."""
        before, self.problem, self._filler = self.problem, problem, Columns(problem)
        if problem.table is not before.table or problem.terms.sizes is not before.terms.sizes:
            columns, of_the_step = self._filler.make(), ("rate", "past", "stiffness")
            self.overwrite({name: v for name, v in columns.items() if name not in of_the_step})
        elif problem.terms is not before.terms:
            self.overwrite(
                {name: self.layout.embed(v) for name, v in problem.terms.obstacles.items()}
            )
        if self.cut:
            self.cut.refresh(["f"])
            if not problem.boundary.has_the_ends_of(before.boundary):
                self.cut.read_ends(problem)

    @property
    def eps(self) -> float:
        """The ε in G_h. Continuation changes it; the two-phase mollifier keeps the problem's."""
        return self._block.fields.eps

    def soften(self, factor: float) -> None:
        """Multiply the squared slope below which the source is tamed: ε, or the knee's square."""
        self.softening = factor
        self._block.fields.eps = factor * self.problem.eps
        if self.cut:
            self.cut.block.fields.eps = self.eps
        self._derive_columns()

    @contextlib.contextmanager
    def tempered(self, is_on: bool = True) -> Iterator[None]:
        """For a while, give the solver a straighter function than G_h, with the same signs."""
        terms, before = self.problem.terms, self.is_tempered

        def switch(is_on: bool) -> None:
            temper = terms.sizes.temper * is_on
            self.is_tempered = temper > 0
            rate = self.columns["rate"].item() if "rate" in self.columns else 0
            self.linear_diagonal = (terms.diagonal + rate) / max(1, temper * terms.sizes.sigma)
            self.overwrite({"temper": temper, "stiffness": self.linear_diagonal})

        switch(is_on)
        try:
            yield
        finally:
            switch(before)

    @contextlib.contextmanager
    def loaded(self, more: Array) -> Iterator[None]:
        """For a while, add a flat array to f."""
        before = self.columns["f"].copy()
        self.overwrite({"f": before + more})
        try:
            yield
        finally:
            self.overwrite({"f": before})

    @functools.cached_property
    def matrix(self) -> StencilMatrix:
        """Where `linearise` puts the Jacobian."""
        steps = self._steps
        matrix, equations = StencilMatrix(self.layout, steps, self.unknown), self._equations
        equations.planes, equations.plane_count = address(matrix.planes[0]), len(steps)
        equations.stride = self.layout.stride
        return matrix

    def freeze(self, v: Array) -> None:
        """Take θ and the phase from v, as far as they follow the solution."""
        can_spare = "knee" in self.columns and self.problem.equation.about.theta.kind == "two-phase"
        before = self.columns["theta"][0].copy() if can_spare else None
        changed = self._filler.freeze(self.columns, v)
        if before is not None:  # θ has moved only near the interface
            places = np.flatnonzero(before != self.columns["theta"][0])
            derived = self._filler.derived(self.columns, self.softening, places)
            for name, values in derived.items():
                self.columns[name][:, places] = values
            changed += list(derived)
        elif changed:
            self._derive_columns()
        if self.cut and changed:
            self.cut.refresh(changed)

    def overwrite(self, columns: Mapping[str, Any]) -> None:
        """Give new values to whichever of these columns the kernels have."""
        names = columns.keys() & self.columns.keys()
        for name in names:
            self.columns[name][...] = columns[name]
        if self.cut:
            self.cut.refresh(names)

    def residual(self, u: Array, out: Array) -> None:
        """out = G_h(u) at the unknowns."""
        self._native.find_residual(self.address, address(u), address(out))

    def measure(self, u: Array, out: Array) -> Norms:
        """Put G_h(u) in `out`, and return its norms."""
        self.residual(u, out)
        return self.norms(out)

    def is_tamed(self, u: Array) -> bool:
        """Whether any node's slope is so small that softening, or its opposite, changes G_h."""
        if "knee" not in self.columns:
            return True
        before, after = self.layout.stack(2)
        self.residual(u, before)
        self.soften(0.999)
        self.residual(u, after)
        self.soften(1.0)
        return self.part.any(not np.array_equal(before, after))

    def coupled_residual(self, u: Array) -> float:
        """max|G_h(u)| with θ taken from u itself, where θ then stays frozen."""
        self.freeze(u)
        return self.measure(u, self.layout.zeros()).largest

    def linearise(self, u: Array, right: Array) -> None:
        """Put the Jacobian in `matrix`, dividing each row and `right` by the row's size."""
        if self.matrix:  # which is made on first use
            self._native.linearise(self.address, address(u), address(right))

    def solve_lone_rows(self, right: Array, x: Array) -> None:
        """Make x exact where the matrix's row has one entry, as on an obstacle."""
        self._native.solve_lone_rows(self.address, x.size, address(right), address(x))

    def row_scales(self, u: Array) -> Array:
        """Linearise, and return what each row was multiplied by."""
        scales = self.unknown.astype(float)
        self.linearise(u, scales)
        return scales

    def row_factors(self) -> Array:
        """What each node's equation is multiplied by: less than 1 if it has a cut arm."""
        factors = np.ones(self.layout.size)
        if self.cut:
            factors[self.cut.places] = self.cut.scale
        return factors

    def policy(self, u: Array) -> Array:
        """The planes that say which member is active at each unknown."""
        planes = self.layout.stack(POLICY_PLANES)
        self.problem.wrap(u)
        self._block.policy(u, planes)
        if self.cut:
            self.cut.policy(u, planes)
        return planes

    def march(self, u: Array, spare: Array, rho: float, steps: int) -> tuple[Array, Array]:
        """Take Euler steps, between two arrays that agree on the boundary. The result is first."""
        # In 1D slabs share a line, where a kernel may touch the nodes that follow a run.
        threads = self._block.fields.threads if len(self.layout.shape) > 1 else 1
        slabs = self._first_run.size - 1, address(self._first_run)
        job = threads, self._kernels.euler, self._block.address, *slabs, address(u), address(spare)
        if self.cut or not self._halo.is_empty:
            self._native.march_with_cuts(*job, rho, steps, self.address)
        else:
            self._native.march(*job, rho, steps, _TILE_DEPTH)
        return (spare, u) if steps % 2 else (u, spare)

    def norms(self, x: Array) -> Norms:
        """The maximum and Euclidean norms. The array's halo is cleared."""
        halo, measured = ctypes.addressof(self._halo.fields), self._measured
        self._native.measure_block(halo, *self._threads_and_size, address(x), address(measured))
        largest, squares = measured.tolist()
        if self.part.is_shared:
            peaks, sums = self.part.numbers(largest, squares).T
            largest, squares = float(peaks.max()), float(sums.sum())
        return Norms(largest, max(largest, math.sqrt(squares)))  # the squares may underflow

    def displace(self, out: Array, start: Array, factor: float, step: Array) -> None:
        """out = start + factor step"""
        self._native.displace(
            *self._threads_and_size, address(out), address(start), factor, address(step)
        )

    def extent(self, u: Array) -> Extent:
        """How large u is. Its oscillation is estimated from below, by g and some unknowns."""
        low, high = self.part.range(u[self._probes])
        low, high = min(low, self._g_range[0]), max(high, self._g_range[1])
        least = self.problem.terms.sizes.grain
        magnitude = max(-low, high, self.norms(u).largest, least)
        oscillation = max(high - low, magnitude - max(-low, high), least)
        size, grid = min(magnitude, oscillation), self.problem.grid
        vagueness = _VAGUE * size * grid.fineness**2 * ("temper" in self.columns)
        stiffness, most = self.linear_diagonal + self.eps, math.inf
        # Beside a u that has run away, any residual looks like rounding.
        if (load := self.problem.load) is not None and magnitude > _RUNAWAY * (
            self.problem.expected_size or math.inf
        ):
            most = 1e-2 * load + 1e-8 * stiffness * max(map(abs, self.problem.terms.held_range))
        steepness, problem = 0.0, self.problem
        pull, least_slope = problem.plateau_sizes
        if pull and problem.can_hold_a_plateau and problem.largest_f:
            theta = max(problem.exponent.extremes()[1], 0.1)
            slope = max((problem.largest_f / pull) ** (1 / theta), least_slope, 1e-100)
            steepness = theta * pull / (slope * grid.h)
        return Extent(magnitude, size, stiffness, vagueness, most, steepness)

    @functools.cached_property
    def _first_run(self) -> Array:
        """The first run of each slab."""
        return self._runs[:, 0].searchsorted(
            np.arange(0, self.layout.size + self._slab, self._slab)
        )

    def _derive_columns(self) -> None:
        """Fill the columns that follow θ and the softening."""
        self.overwrite(self._filler.derived(self.columns, self.softening))
