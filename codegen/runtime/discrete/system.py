"""The equations G_h(u) = 0 on one grid, as the solvers see them."""

import ctypes
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.cut import CutNodes, matrix_steps
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.inputs import Inputs
from codegen.runtime.discrete.kernels import POLICY_PLANES, Block, Kernels, runs_of
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.discrete.scales import Extent, Scales
from codegen.runtime.discrete.traits import Traits
from codegen.runtime.discrete.vectors import Norms, Vectors
from codegen.runtime.native import address
from codegen.runtime.native.declarations import Equations
from codegen.runtime.problem.description import LAWS


class System:
    """Residual, Jacobian and policy, by compiled kernels. Iterates are flat arrays of `space`."""

    def __init__(self, discrete: Discretisation, kernels: Kernels, threads: int) -> None:
        self.discrete, self.traits, self.scales = discrete, Traits(discrete), Scales(discrete)
        self.space, self.threads = space, _ = discrete.space, threads
        self.inputs, self.vectors = Inputs(discrete), Vectors(discrete, threads)
        self.barrier = 0.0  # see constraints.py
        self.linear_solver: Any = None  # kept for whichever solver comes next
        self._native, self._steps = native.library().functions, matrix_steps(discrete)

        # In stencil entries. A table costs three times as much as unrolled code, and laws eight.
        table, regular = discrete.table, space.mask.copy()
        per_node = max(4, sum(table.row_lengths) * (1 if table.form.kind == "unrolled" else 3))
        per_node *= 8 if discrete.equation.about.named(*LAWS) or self.traits.is_quasilinear else 1
        per_node *= 4 * len(table.form.found) * 16 ** len(table.form.searched) or 1
        self.work, self.cut = space.count * per_node // space.part.blocks + 1, None
        if arms := space.arms:
            work = 2 * arms.nodes.size * per_node + 8 * arms.is_cut.size
            helpers = native.threads_for(work, threads)
            self.cut = CutNodes(discrete, kernels, self.inputs, self._steps, helpers)
            regular[self.cut.places] = False
        offsets = table.directions @ space.strides
        helpers = native.threads_for(2 * self.work, threads)
        self.block = Block(discrete, kernels, runs_of(regular), offsets, dict(self.inputs), helpers)
        self.inputs.on_change = functools.partial(_refresh, self.block, self.cut)
        patch = self.cut.address if self.cut else None
        self._equations = Equations(
            kernels.residual, kernels.jacobian, self.block.address, patch, space.halo.fields
        )
        self.address = ctypes.addressof(self._equations)

    def take_up(self, discrete: Discretisation) -> None:
        """Other data on the same space."""
        if self.cut and not discrete.boundary.has_the_ends_of(self.discrete.boundary):
            self.cut.read_ends(discrete)
        self.discrete, self.traits, self.scales = discrete, Traits(discrete), Scales(discrete)
        self.inputs.take_up(discrete)

    def bar(self, barrier: float) -> None:
        """Make u rise by this much along each arm that a state constraint bars."""
        self.barrier = barrier
        if self.cut:
            self.cut.bar(barrier)

    @functools.cached_property
    def matrix(self) -> StencilMatrix:
        """Where `linearise` puts the Jacobian."""
        matrix, equations = StencilMatrix(self.space, self._steps, self.space.mask), self._equations
        equations.planes, equations.plane_count = address(matrix.planes[0]), len(self._steps)
        equations.stride = self.space.stride
        return matrix

    def residual(self, u: Array, out: Array) -> None:
        """out = G_h(u) at the unknowns."""
        self._native.find_residual(self.address, address(u), address(out))

    def measure(self, u: Array, out: Array) -> Norms:
        """Put G_h(u) in `out`, and return its norms."""
        self.residual(u, out)
        return self.vectors.norms(out)

    def coupled_residual(self, u: Array) -> float:
        """max|G_h(u)| with θ taken from u itself, where θ then stays frozen."""
        self.inputs.freeze(u)
        return self.measure(u, self.space.zeros()).largest

    def extent(self, u: Array) -> Extent:
        """What errors and residuals at u are measured against."""
        return self.scales.extent(*self.vectors.sizes(u), self.inputs.diagonal + self.inputs.eps)

    def linearise(self, u: Array, right: Array) -> None:
        """Put the Jacobian in `matrix`, dividing each row and `right` by the row's size."""
        if self.matrix:  # which is made on first use
            self._native.linearise(self.address, address(u), address(right))

    def row_scales(self, u: Array) -> Array:
        """Linearise, and return what each row was multiplied by."""
        self.linearise(u, scales := self.space.mask.astype(float))
        return scales

    def row_factors(self) -> Array:
        """What each node's equation is multiplied by: less than 1 if it has a cut arm."""
        factors = np.ones(self.space.size)
        if self.cut:
            factors[self.cut.places] = self.cut.scale
        return factors

    def gradient(self, u: Array) -> Array:
        """[axis, unknown]: the centred Du that the kernels see, of second order on cut arms too."""
        places, grid = np.flatnonzero(self.space.mask), self.discrete.grid
        self.space.wrap(u)
        rises = np.array([u[places + step] - u[places - step] for step in self.space.strides])
        if self.cut:
            rises[:, places.searchsorted(self.cut.places)] = self.cut.rises(u, len(rises))
        return rises / (2 * grid.spacings[:, None])

    def policy(self, u: Array) -> Array:
        """The planes that say which member is active at each unknown."""
        planes = self.space.stack(POLICY_PLANES)
        self.block.policy(self.space.wrap(u), planes)
        if self.cut:
            self.cut.policy(u, planes)
        return planes


Bind = Callable[[Discretisation], System]  # gives a discretisation its kernels


def _refresh(block: Block, cut: CutNodes | None, names: Iterable[str], eps: float) -> None:
    """Not a method, since a cycle of references would keep a grid's arrays from being freed."""
    block.fields.eps = eps
    if cut:
        cut.refresh(names, eps)
