"""The result of a solve, as users meet it."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from codegen.runtime.result import files
from codegen.runtime.result.probe import values_at
from codegen.runtime.result.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Record):
    """Arrays have the grid's shape and are NaN outside the domain. See docs/python.md."""

    def at(self, *coordinates: Any) -> Any:
        """u between the nodes, at numbers or arrays. A point outside the domain is refused.

        >>> solution.at(0.5, 0.25), solution.at(numpy.linspace(0, 1, 50), 0.25)
        """
        return values_at(self, coordinates)

    def save(self, path: str | PathLike[str]) -> None:
        """Write `.npz`, `.vti`, `.csv` or `.pvd`, by the ending. It appears whole or not at all."""
        files.save(self, path)

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Draw the solution, its error, policy and history; save the figure if given a path."""
        from codegen.runtime.result.picture import animate, plot_solution

        if path is not None and self.times is not None and Path(path).suffix.lower() == ".gif":
            return animate(self, path)
        return plot_solution(self, path)


def load(path: str | PathLike[str]) -> Solution:
    """Read a solution saved as `.npz`. Pass it as `initial` to restart, on any grid."""
    return files.load(Solution, path)
