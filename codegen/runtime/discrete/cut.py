"""Nodes with cut arms, served by the same kernels as all the others.

Along each direction a parabola passes through the node and the two ends of its arms. Its values
one whole step away are ghost neighbours. On them the regular stencil gives the Shortley-Weller
second difference and a second-order slope, so the kernels need know nothing of boundaries. Each
ghost difference is a sum of the two true ones with non-negative weights, so a monotone stencil
stays monotone.
"""

import ctypes
from collections.abc import Iterable
from ctypes import c_ssize_t, c_void_p
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.kernels import POLICY_PLANES, Block, Kernels, split_runs
from codegen.runtime.discrete.matrix import StencilMatrix
from codegen.runtime.native import address, library


class _Patch(ctypes.Structure):
    """Mirrors `Patch` in native/cut.pxi."""

    _fields_ = (
        *((name, c_ssize_t) for name in ("nodes", "directions")),
        *((name, c_void_p) for name in ("place", "neighbour", "g", "own", "other", "scale")),
        *((name, c_void_p) for name in ("centre", "out", "residual", "block")),
    )


def ghost_weights(near: Any, far: Any) -> tuple[Any, Any]:
    """What an arm's own difference and the opposite one's weigh, given the two arms' fractions."""
    return (1 + far) / (near * (near + far)), (1 - near) / (far * (near + far))


class CutNodes:
    """The equations of the unknowns with a cut arm.

    Each is multiplied by the least product of two opposite arms' fractions, so that a short arm
    magnifies neither rounding nor Euler's stiffness.
    """

    def __init__(
        self, problem: Discretisation, kernels: Kernels, columns: dict[str, Array]
    ) -> None:
        arms, table, layout = problem.arms, problem.table, problem.layout
        assert arms is not None
        self.places = layout.locate(arms.nodes)
        offsets = table.directions @ layout.strides
        neighbours = self.places + np.stack([offsets, -offsets], axis=1)[..., None]
        # An arm that no member uses here may lead anywhere, even off the grid.
        neighbours = np.where(arms.is_cut, -1, neighbours.clip(0, layout.size - 1))
        self._is_cut, g = arms.is_cut, np.zeros(neighbours.shape)
        g[arms.is_cut] = problem.g_at_cuts

        near, far = arms.fraction, arms.fraction[:, ::-1]
        self._own, self._other = ghost_weights(near, far)
        self.scale = (near * far).min(axis=(0, 1))

        count, directions = self.places.size, len(offsets)
        self._centre = np.zeros((2 * directions + 1, count))[directions]
        self._planes = np.zeros((2 * directions + 1, count), np.float32)
        varying = table.form.columns
        self._shared = columns
        self._columns = {
            name: column.take(self.places, axis=1) if varying[name] else column
            for name, column in columns.items()
        }
        runs = split_runs(np.array([0]), np.array([count]))
        self.block = Block(
            kernels,
            problem.grid.h,
            problem.eps,
            runs,
            count * np.arange(1, directions + 1),
            self._columns,
            table.row_lengths,
            threads=1,
        )
        arrays = self.places, neighbours, g, self._own, self._other, self.scale, self._centre
        self._alive = [np.ascontiguousarray(array) for array in (*arrays, np.zeros(count))]
        residual = ctypes.cast(kernels.functions.residual, c_void_p)
        self._patch = _Patch(
            count, directions, *map(address, self._alive), residual, self.block.address
        )
        self.address = ctypes.addressof(self._patch)

    def refresh(self, names: Iterable[str]) -> None:
        """Take up new values of these columns."""
        for name in names:
            if self._columns[name] is not self._shared[name]:
                self._columns[name][...] = self._shared[name][:, self.places]

    def residual(self, u: Array, out: Array) -> None:
        """out = G_h(u) at these nodes."""
        library().functions.cut_step(self.address, address(u), address(out), 0, 1)

    def linearise(self, u: Array, matrix: StencilMatrix, right: Array) -> None:
        """Write these nodes' rows by the chain rule through the ghosts, scaled as the others."""
        scaled = right[self.places] / self.scale
        self.block.jacobian(self._ghosts(u), self._planes, scaled)
        by_ghost = self._planes[1:].reshape(self._own.shape)
        by_arm = by_ghost * self._own + (by_ghost * self._other)[:, ::-1]
        size = np.abs(self._planes[0]) + np.abs(by_arm).sum(axis=(0, 1))
        row_sum = self._planes[0] + (by_arm * self._is_cut).sum(axis=(0, 1))
        couplings = np.where(self._is_cut, 0, by_arm).reshape(-1, self.places.size)
        matrix.planes[0, self.places] = row_sum / size
        matrix.planes[1:, self.places] = couplings / size
        right[self.places] = scaled / size

    def policy(self, u: Array, planes: Array) -> None:
        """Fill in these nodes' policy."""
        own = np.zeros((POLICY_PLANES, self.places.size))
        self.block.policy(self._ghosts(u), own)
        planes[:, self.places] = own

    def _ghosts(self, u: Array) -> Array:
        library().functions.fill_ghosts(self.address, address(u))
        return self._centre
