"""Questions about values on a whole grid, of which each rank holds one block.

Code outside grid/ is written as if for one process, and reaches the other ranks only through here.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.grid.partition import Box, Indices, Partition, within
from codegen.runtime.ranks import Ranks
from codegen.toolchain.machine import memory

T = TypeVar("T")

_PIECE = 2**21  # values that are brought to one rank at a time: 16 MB
_NEVER_TOO_MUCH = 1e8  # bytes, for which asking the machine costs more than it could save


class Lattice:
    """Every method is collective: all ranks call it, each with its own values, for one answer."""

    def __init__(self, whole_axes: tuple[Array, ...], part: Partition) -> None:
        self.whole_axes, self.part = whole_axes, part

    def merged(self, merge: Callable[[list[Any]], T], value: Any) -> T:
        """What `merge` makes of the list of every block's value."""
        return merge(self.part.ranks.gather(value)[: self.part.blocks])

    def agreed(self, value: Any) -> Any:
        """The first block's value that is not None, if there is one."""
        return self.merged(lambda each: next((v for v in each if v is not None), None), value)

    def total(self, values: Any) -> float:
        """Summed in the order of the blocks, so that every rank finds the very same."""
        own = np.count_nonzero(values) if np.result_type(values) == np.bool_ else np.sum(values)
        return float(self.part.numbers(own).sum() if self.part.is_shared else own)

    def mean(self, values: Array) -> float:
        """Or 0, if there are none."""
        return self.total(values) / (self.total(values.size) or 1)

    def greatest(self, values: Any) -> float:
        """NaN if any is."""
        own = np.maximum.reduce(values, axis=None, dtype=float, initial=-np.inf)
        return float(self.part.numbers(own).max() if self.part.is_shared else own)

    def least(self, values: Any) -> float:
        """NaN if any is."""
        return -self.greatest(-np.minimum.reduce(values, axis=None, dtype=float, initial=np.inf))

    def anywhere(self, holds: Any) -> bool:
        """Whether any entry is true."""
        own = bool(np.logical_or.reduce(holds, axis=None))
        return bool(self.greatest(own)) if self.part.is_shared else own

    def range(self, values: Any) -> tuple[float, float]:
        """The least and the greatest that are not NaN. With none, they are ∞ and -∞."""
        low = np.fmin.reduce(values, axis=None, initial=np.inf)
        high = np.fmax.reduce(values, axis=None, initial=-np.inf)
        if self.part.is_shared:
            depth, high = self.part.numbers(-low, high).max(axis=0)
            low = -depth
        return float(low), float(high)

    def largest(self, values: Any) -> float:
        """The greatest magnitude that is not NaN, or 0."""
        low, high = self.range(values)
        return max(-low, high, 0.0)

    def peak(self, values: Array) -> tuple[float, tuple[int, ...]]:
        """The greatest of the values on the grid, and the index of the first node that has it."""
        node = values.argmax()
        own = -float(values.flat[node]), tuple(self.part.index(np.array([node]))[:, 0].tolist())
        depth, index = self.merged(min, own)
        return -depth, index

    def window(self, values: Array, indices: Indices | None) -> Array:
        """The values at the nodes that have these indices. Each rank names its own, or None."""
        return self.part.fetch(values, indices)

    def around(self, values: Array, width: int) -> tuple[Array, Box]:
        """The values on the block and that many nodes around, and where the block lies in them."""
        box = self.part.widened(width)
        return self.window(values, box), within(self.part.block, box)

    def pieces(self, values: Array, axis: int = 0) -> Iterator[Array]:
        """The whole grid's values, a few planes at a time. They are empty but on the first rank."""
        part = self.part
        count = min(_PIECE, part.size // part.blocks) * part.shape[axis] // part.size or 1
        for start in range(0, part.shape[axis], count):
            box = [slice(None)] * len(part.shape)
            box[axis] = slice(start, start + count)
            yield self.window(values, None if part.everyone.rank else box)

    def jointly(self) -> contextlib.AbstractContextManager[None]:
        """A scope in which an error on any block is raised on all."""
        return self.part.ranks.together()

    @contextlib.contextmanager
    def called_alike(self, arguments: Any, what: str) -> Iterator[None]:
        """The same for a user's call, which every rank must make, and with the same arguments."""
        with self.part.everyone.together():
            self.part.everyone.require_alike(arguments, what)
            yield

    def allow_interrupt(self) -> None:
        """Raise any Ctrl-C that was put off."""
        self.part.ranks.numbers()

    def require_memory(self, bytes_per_node: float, what: str) -> None:
        """Raise unless that much more fits."""
        require_memory(self.part.size, bytes_per_node, what, self.part.ranks)


def require_memory(nodes: float, bytes_per_node: float, what: str, ranks: Ranks) -> None:
    """Raise unless `nodes` nodes of that size fit, shared evenly among the ranks."""
    needed = nodes * bytes_per_node
    if needed > _NEVER_TOO_MUCH and needed > (limit := most_nodes(1, ranks)):
        owner = "this machine allows" if ranks.size == 1 else f"the {ranks.size} ranks have"
        raise ProblemError(
            f"{what} has {nodes:.3g} nodes and needs about {needed / 1e9:.3g} GB of memory, but "
            f"{owner} {limit / 1e9:.3g} GB. Choose a larger h, or more machines with --mpi."
        )


def most_nodes(bytes_per_node: float, ranks: Ranks) -> float:
    """How many nodes of that size fit."""
    return ranks.size * ranks.numbers(memory(ranks.neighbours)).min() / bytes_per_node
