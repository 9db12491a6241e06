"""A matrix held as stencil arrays."""

from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.space import Space
from codegen.runtime.grid.halo import Halo, repeats
from codegen.runtime.grid.layout import Layout

Offset = tuple[int, ...]


class StencilMatrix:
    """(A x)[i] = planes[0][i] x[i] + Σ planes[k][i] (x[i] - x[i + steps[k]]) on the unknowns.

    `steps` is zero and then pairs of opposite directions.
    """

    def __init__(self, layout: Layout, steps: tuple[Offset, ...], unknown: Array) -> None:
        self.layout, self.steps = layout, steps
        self.halo = layout.halo if isinstance(layout, Space) else Halo(layout)
        self.walled = layout.walled if isinstance(layout, Space) else None
        self.offsets = np.array(steps) @ layout.strides
        self.unknown, self.is_wide = unknown, len(steps) > 40
        store = layout.stack(len(steps) + 1, np.float32)
        self.planes, self.work = store[:-1], store[-1]
        # Where the lines that have unknowns start: flat, and as [axis, line].
        self.lines = np.flatnonzero(unknown.reshape(-1, layout.pitch).any(axis=1)) * layout.pitch
        self.line_indices = np.array(np.unravel_index(self.lines - layout.start, layout.padded))

    def diagonal(self) -> Array:
        """The diagonal, as a flat array."""
        return self.planes.sum(axis=0, dtype=np.float64)

    def to_sparse(self) -> Any:
        """The same matrix for SciPy, with the unknowns numbered in flat order."""
        from scipy.sparse import csr_matrix

        nodes = np.flatnonzero(self.unknown)
        margin = self.layout.margin
        number = np.full(self.layout.size + 2 * margin, -1, np.int32)
        own = number[nodes + margin] = np.arange(nodes.size, dtype=np.int32)
        place, source = repeats(self.layout) + margin
        number[place] = number[source]
        rows, columns, values = [own], [own], [self.diagonal()[nodes]]
        for plane, offset in zip(self.planes[1:], self.offsets[1:], strict=True):
            entry, neighbour = plane[nodes], number[nodes + margin + offset]
            present = np.flatnonzero((entry != 0) & (neighbour >= 0))
            rows.append(own[present])
            columns.append(neighbour[present])
            values.append(-entry[present])
        where = np.concatenate(rows), np.concatenate(columns)
        return csr_matrix((np.concatenate(values), where), shape=(nodes.size, nodes.size))
