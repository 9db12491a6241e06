"""The result of a solve, as users meet it."""

from __future__ import annotations

import os
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.runtime.ranks import Ranks
from codegen.runtime.result import files
from codegen.runtime.result.npz import read_npz
from codegen.runtime.result.probe import values_at
from codegen.runtime.result.record import Record
from codegen.runtime.result.thinning import thinned

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Record):
    """Arrays have the grid's shape and are NaN outside the domain. See docs/python.md.

    On several ranks, each has its own block of the arrays, and all must call each method.
    """

    def at(self, *coordinates: Any) -> Any:
        """u between the nodes, at numbers or arrays. A point outside the domain is refused.

        >>> solution.at(0.5, 0.25), solution.at(numpy.linspace(0, 1, 50), 0.25)
        """
        return values_at(self, coordinates)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the kind of file that the ending names. It appears whole or not at all."""
        files.save(self, path)

    def plot(self, path: str | PathLike[str] | None = None) -> Figure | None:
        """Draw the solution, its error, policy and history; save the figure if given a path.

        Only the first rank gets the figure.
        """
        with self.lattice.called_alike(path and os.fspath(path), "the picture to draw"):
            if not (shown := thinned(self)):
                return None
            from codegen.runtime.result.picture import animate, plot_solution

            if path is not None and self.times is not None and Path(path).suffix.lower() == ".gif":
                return animate(shown, path)
            return plot_solution(shown, path)


def load(path: str | PathLike[str], comm: Any = None) -> Solution:
    """Read a solution saved as `.npz`. Pass it as `initial` to restart, on any grid.

    With an mpi4py communicator, each rank reads only its block.
    """
    return read_npz(Solution, path, Ranks.of(comm))
