"""The fields of a solve's result."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.grid.lattice import Lattice
from codegen.runtime.grid.partition import Box, Partition
from codegen.runtime.solvers.log import Step

ON_THE_GRID = ("u", "f", "exact", "contact", "frames", "contact_frames", "unattained")
BY_NAME = ("policy", "diff")  # dicts of such arrays. With time, each has its "_frames" too.
GROUPS = (*BY_NAME, *(f"{name}_frames" for name in BY_NAME))
_NOT_IN_SUMMARY = (*ON_THE_GRID, *GROUPS, "axes", "times", "history", "outline", "whole")


@dataclass(repr=False, eq=False, kw_only=True)
class Record:
    """What files, pictures and cross-checks know of a `Solution`."""

    u: Array
    f: Array
    axes: tuple[Array, ...]
    exact: Array | None = None
    policy: dict[str, Array] = field(default_factory=dict)
    contact: Array | None = None
    unattained: Array | None = None  # boundary nodes whose g the solution inside does not tend to
    times: Array | None = None
    frames: Array | None = None
    contact_frames: Array | None = None
    policy_frames: dict[str, Array] = field(default_factory=dict)
    diff: dict[str, Array] = field(default_factory=dict)
    diff_frames: dict[str, Array] = field(default_factory=dict)
    name: str
    coordinates: list[str]
    parameters: dict[str, float]
    scheme: str
    solver: str
    h: float
    spacings: list[float] = field(default_factory=list)
    eps: float
    unknowns: int
    converged: bool
    residual: float
    error_estimate: float | None = None
    error: float | None = None
    error_l2: float | None = None
    eigenvalue: float | None = None
    eigenvalue_estimate: float | None = None
    eigenvalue_bounds: list[float] | None = None
    eigenvalue_diff: dict[str, float] = field(default_factory=dict)
    diff_estimates: dict[str, float | None] = field(default_factory=dict)
    iterations: int
    cycles: int = 0
    stepper: str | None = None
    time_steps: int | None = None
    dt: float | None = None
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
    outline: dict[str, Any] | None = None  # the domain, for `at`
    whole: Lattice | None = None  # the grid of which it is a block; None on one process

    def __post_init__(self) -> None:
        self.spacings = self.spacings or [self.h] * self.u.ndim  # which older files lack
        if self.eigenvalue_bounds:  # and an infinite bound is null in JSON
            low, high = self.eigenvalue_bounds
            self.eigenvalue_bounds = [
                -math.inf if low is None else low,
                math.inf if high is None else high,
            ]

    @property
    def lattice(self) -> Lattice:
        """Which answers for the whole grid."""
        return self.whole or Lattice(self.axes, Partition.of(self.u.shape))

    @property
    def part(self) -> Partition:
        """How the grid is shared among ranks."""
        return self.lattice.part

    @property
    def shape(self) -> tuple[int, ...]:
        """The whole grid's."""
        return self.part.shape

    @property
    def block(self) -> Box:
        """The slices of the whole grid that the arrays cover."""
        return self.part.block

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest u, over all ranks and frames."""
        return self.lattice.range(self.attained() if self.frames is None else self.frames)

    @property
    def main_estimate(self) -> float | None:
        """That to which `accuracy` refers: the eigenvalue's if there is one, and otherwise u's."""
        return self.error_estimate if self.eigenvalue is None else self.eigenvalue_estimate

    def attained(self) -> Array:
        """u, but NaN where it holds a g that nothing inside leads to."""
        return self.u if self.unattained is None else np.where(self.unattained, np.nan, self.u)

    def summary(self) -> dict[str, Any]:
        """The fields other than arrays and the history.

        Returns:
            A dict that `json.dumps` takes. It is what the command prints with `--json`.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, build
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> solution = build(problem).solve(n=100)
            >>> solution.summary()["unknowns"]
            99
        """
        names = (f.name for f in dataclasses.fields(self) if f.name not in _NOT_IN_SUMMARY)
        return {name: _finite_or_none(getattr(self, name)) for name in names}

    def history_summary(self) -> list[list[Any]]:
        """The history, ready for strict JSON."""
        return [[_finite_or_none(value) for value in step] for step in self.history]

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        error = "" if self.error is None else f", error {self.error:.3e}"
        error += "" if self.eigenvalue is None else f", eigenvalue {self.eigenvalue:.8g}"
        grid = " × ".join(map(str, self.shape))
        return f"<Solution of {self.name}: {grid} nodes, {self.scheme}, {state}{error}>"


def _finite_or_none(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, list):
        return list(map(_finite_or_none, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
