"""The one protocol between the runtime and a generated kernel: see block.pxi.jinja."""

import ctypes
from collections.abc import Mapping, Sequence

import numpy as np

from codegen.runtime import native
from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.native import address, declarations
from codegen.toolchain.cache import Library

LONGEST_RUN = 512  # kernels keep arrays of this length on the stack
MOST_SCANNED = 32  # parts of an interval that a search begins with, which are on the stack too
POLICY_PLANES = 5  # the active member; then the cosine and sine of its rotation, or the controls


class Kernels:
    """A scheme's compiled kernels, and the order in which they expect their inputs."""

    def __init__(self, library: Library, inputs: Sequence[str]) -> None:
        self.residual, self.jacobian, self.euler, self.policy = (
            ctypes.cast(getattr(library.functions, name), ctypes.c_void_p)
            for name in ("residual", "jacobian", "euler", "policy")
        )
        self.notices = library.notices
        self.inputs = inputs


class Block:
    """Kernels bound to some nodes of a flat array that also holds their halo.

    `runs` are rows (start, stop) of consecutive nodes, and `offsets` lead from a node to its
    neighbour in each direction. Inputs are [member, node], and are read where they lie.
    """

    def __init__(
        self,
        discrete: Discretisation,
        kernels: Kernels,
        runs: Array,
        offsets: Array,
        inputs: Mapping[str, Array],
        threads: int,
    ) -> None:
        self.kernels, self.runs, row_lengths = kernels, runs, discrete.table.row_lengths
        ordered = [inputs[name] for name in kernels.inputs]
        strides = [c.strides[0] // c.itemsize if len(c) > 1 else 0 for c in ordered]
        tables = {
            "run": runs.ravel(),
            "offset": offsets,
            "input": [address(item) for item in ordered],
            "input_stride": strides,
            "row_start": np.cumsum([0, *row_lengths]),
        }
        arrays = {name: np.array(table, np.intp) for name, table in tables.items()}
        self._alive = ordered, arrays
        self.fields = declarations.Block(
            h=discrete.grid.h,
            eps=discrete.eps,
            threads=threads,
            runs=len(runs),
            directions=len(offsets),
            rows=len(row_lengths),
            **{name: address(array) for name, array in arrays.items()},
        )
        self.address = ctypes.addressof(self.fields)

    def policy(self, u: Array, planes: Array) -> None:
        """Fill the `POLICY_PLANES` planes."""
        stride = planes.strides[0] // planes.itemsize
        job = self.kernels.policy, self.address, address(u), address(planes[0]), stride, None
        native.library().functions.call_kernel(*job)


def runs_of(mask: Array) -> Array:
    """The runs of a flat mask that begins and ends False."""
    return split_runs(*(np.flatnonzero(mask[1:] != mask[:-1]) + 1).reshape(-1, 2).T)


def split_runs(starts: Array, stops: Array) -> Array:
    """Rows (start, stop), cut so that none is longer than a kernel takes."""
    pieces = -((starts - stops) // LONGEST_RUN)
    number = np.arange(pieces.sum()) - (pieces.cumsum() - pieces).repeat(pieces)
    firsts = starts.repeat(pieces) + LONGEST_RUN * number
    return np.stack([firsts, np.minimum(firsts + LONGEST_RUN, stops.repeat(pieces))], axis=1)
