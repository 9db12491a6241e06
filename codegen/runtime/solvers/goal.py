"""When a solve is finished."""

from __future__ import annotations

import sys
from dataclasses import dataclass

from codegen.runtime.arrays import Array
from codegen.runtime.solvers.log import Stopped
from codegen.runtime.system import System

ROUNDING = sys.float_info.epsilon


@dataclass(frozen=True)
class Goal:
    """max|G_h| ≤ `tol` if that is given; otherwise an error of `accuracy` times u's size."""

    accuracy: float = 1e-8
    tol: float | None = None

    def error_allowed(self, system: System, u: Array) -> float:
        """The algebraic error that may be left. An offset in u does not count as size."""
        magnitude, oscillation = system.extent(u)
        return max(self.accuracy * min(magnitude, oscillation), 64 * ROUNDING * magnitude)

    def is_balanced(self, system: System, u: Array, residual: float) -> bool:
        """Whether an allowed error could explain the residual.

        Short steps alone prove nothing: where the source is very steep, they are short long
        before the equation holds.
        """
        by_error = self.error_allowed(system, u) * system.linear_diagonal
        return residual <= max(by_error, 1e3 * residual_floor(system, u))

    def out_of_reach(self, residual: float) -> Stopped:
        """The reason to give when only rounding is left and `tol` is still not met."""
        return Stopped(
            f"rounding keeps the residual near {residual:.2g} on this grid, above tol = "
            f"{self.tol:g}; raise tol, or leave it out for a rule that can always be met"
        )


def residual_floor(system: System, u: Array) -> float:
    """The residual that merely storing u in floating point can leave."""
    return 4 * ROUNDING * system.extent(u)[0] * (system.linear_diagonal + system.eps)


def relaxation_time(system: System) -> float:
    """The error that a unit residual causes, by the barrier across the domain's thinnest side."""
    problem = system.problem
    return problem.grid.radius**2 / (2 * problem.table.survey.lam)
