"""The result of a solve."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from codegen.runtime.arrays import Array
from codegen.runtime.solvers.log import Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOT_IN_SUMMARY = ("u", "f", "exact", "axes", "policy", "history")


@dataclass(repr=False, eq=False, kw_only=True)
class Solution:
    """Arrays have the grid's shape and are NaN outside the domain. See docs/python.md."""

    u: Array
    f: Array
    axes: tuple[Array, ...]
    exact: Array | None = None
    policy: dict[str, Array] = field(default_factory=dict)
    name: str
    coordinates: list[str]
    parameters: dict[str, float]
    scheme: str
    solver: str
    h: float
    eps: float
    unknowns: int
    converged: bool
    residual: float
    error: float | None = None
    error_l2: float | None = None
    iterations: int
    cycles: int = 0
    rho: float | None = None
    samples: int | None = None
    monotone: bool
    theta_frozen: bool = False
    bound: float | None = None
    monotone_distance: float | None = None
    sampling_error: float | None = None
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    history: list[Step] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays and the history, ready for strict JSON."""
        names = (entry.name for entry in dataclasses.fields(self))
        return {
            name: _finite_or_none(getattr(self, name))
            for name in names
            if name not in _NOT_IN_SUMMARY
        }

    def history_summary(self) -> list[list[Any]]:
        """The history, ready for strict JSON."""
        return [[_finite_or_none(value) for value in step] for step in self.history]

    def save(self, path: str | PathLike[str]) -> None:
        """Write `.npz`, `.vti` or `.csv`, by the ending. The file appears whole or not at all."""
        from codegen.runtime.files import save_solution

        save_solution(self, path)

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Draw the solution, its error, policy and history; save the figure if given a path."""
        from codegen.pictures.solution import plot_solution

        return plot_solution(self, path)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        error = "" if self.error is None else f", error {self.error:.3e}"
        grid = " × ".join(map(str, self.u.shape))
        return f"<Solution of {self.name}: {grid} nodes, {self.scheme}, {state}{error}>"


def _finite_or_none(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
